"""The simulated results that earlier releases stored, and how they were asked for."""

import zipfile
from pathlib import Path

import xarray as xr

import erpflow

HERE = Path(__file__).parent
ARCHIVE = HERE / "format-1.zip"
RECIPE = HERE / "format-1.yaml"
FOLDERS = ("run", "calibration")
LATER_FOLDERS = ("0.2.0", "0.3.0")  # Each has an archive, a recipe and a surface of its name.
CALIBRATION = (
    *("points", "--studies", "20", "--resamples", "39", "--power-studies", "5"),
    *("--effect", "1uV,4uV", "--time", "280ms", "--channels", "Cz,Pz", "--subjects", "6,8"),
)


def unpack(name, parent):
    """Unpack one folder of results into `parent`, and return its path."""
    with zipfile.ZipFile(HERE / f"{name}.zip" if name in LATER_FOLDERS else ARCHIVE) as archive:
        archive.extractall(parent, [n for n in archive.namelist() if n.startswith(f"{name}/")])
    return parent / name


def open_tree(folder):
    """Open a folder's results in the way that the manual shows."""
    return xr.open_datatree(folder / "results.zarr", engine="zarr")


def apply_models(folder):
    """Apply the stored models to two new subjects, and return each step's values as lists."""
    component = {"latency": "280 ms", "width": "140 ms", "amplitude": {"target": "8 uV"}}
    study = {
        "subjects": 2,
        "trials": {"target": 4, "standard": 4},
        "montage": "biosemi16",
        "rate": "50 Hz",
        "window": ["-100 ms", "400 ms"],
        "noise": "3 uV",
        "components": {"P3": component},
    }
    steps = {
        "scores": ["baseline", {"tcwt": {"model": str(folder / "classifier")}}],
        "states": ["baseline", "average", {"microstates": {"model": str(folder / "states")}}],
    }
    tree = erpflow.run({"seed": 2, "data": {"simulate": study}, "steps": steps}, cache=False)
    wanted = {"scores": ["signal"], "states": ["label", "coverage", "gev", "r2_backfit"]}
    return {
        step: {name: tree[step][name].values.ravel().tolist() for name in names}
        for step, names in wanted.items()
    }
