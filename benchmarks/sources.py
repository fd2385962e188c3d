"""Sources and mixed sensors: python -m benchmarks.sources [rates | dipoles | showcase]...

`n1 DATA` and `meg DATA FOLDER` take the folder of the public recordings. `meg` writes trials and
head models into FOLDER, and runs the recipe `meg_sources` on them.
"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import xarray as xr
from scipy import ndimage

import erpflow
from benchmarks.common import rate_cell, table
from erpflow import ops
from erpflow.analyses.rft.head_models import sphere_grid
from erpflow.io.channels.resolve import channels_of
from erpflow.io.convert import make_info
from erpflow.io.simulator import dipole_potential

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
VISUAL = {"left": (20, -70, 0), "right": (-10, -60, 0)}  # MNE's dSPM peaks, in MRI millimetres
DIPOLES, STUDIES = 30, 400


def places(result, prefix="source"):
    """The reported peak and the place of the largest T², in millimetres."""
    grid = 1000 * np.column_stack([result[f"{prefix}_{axis}"] for axis in "xyz"])
    peak = int(result.peak_source)
    return np.array(
        [grid[peak] if peak >= 0 else [np.nan] * 3, grid[result.t2_source.values.argmax()]]
    )


def errors(result, truth, prefix="source"):
    distances = np.linalg.norm(places(result, prefix) - truth, axis=1)
    return [*distances, 1000 * float(result.peak_radius)]


def summary(rows):
    rows = np.array(rows)
    found = rows[np.isfinite(rows[:, 0])]
    cells = [f"{np.median(each):.0f} ({np.quantile(each, 0.9):.0f})" for each in found.T]
    return [f"{len(found)} of {len(rows)}", *cells]


def rates():
    kinds = np.repeat(["mag", "grad", "eeg"], [6, 12, 8])
    scale = np.select([kinds == "mag", kinds == "grad"], [300.0, 50.0], 5.0)[:, None]
    random = np.random.default_rng(0)
    mixing = np.eye(26) + random.standard_normal((26, 3)) @ random.standard_normal((3, 26)) / 3
    mixing[:6] -= mixing[:6].mean(axis=0)  # a projector

    def errs(labels, **options):
        noise = random.standard_normal((len(labels), 26, 40))
        signal = scale * (mixing @ ndimage.gaussian_filter1d(noise, 3, mode="wrap"))
        coords = {"channel": range(26), "channel_type": ("channel", kinds), "subject": "s"}
        coords |= {"condition": ("observation", labels), "time": np.arange(40) / 100}
        data = xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords)
        result = ops.rft(data, **options)
        return bool(result.significant.any()), float((result.p <= 0.05).mean())

    def row(name, labels, **options):
        found, shares = zip(*(errs(labels, **options) for _ in range(STUDIES)), strict=True)
        return name, rate_cell(found, conservative=True), f"{np.mean(shares):.1%}"

    rows = [
        row("80 trials, full rank", ["a"] * 80, contrast="a"),
        row("15 trials, 4 components", ["a"] * 15, contrast="a", components=4),
        row(
            "12 and 20 trials, 4 components",
            ["a"] * 12 + ["b"] * 20,
            contrast="a - b",
            components=4,
        ),
    ]
    table(["Design", "Any sample significant", "Uncorrected p ≤ 0.05"], rows)


def sphere_forward(data, points):
    """MNE's forward solution of the default sphere, for `points` or else for its grid."""
    centre, radius, grid = sphere_grid(channels := channels_of(data), 0.01)
    grid = grid if points is None else centre + points
    space = mne.setup_volume_source_space(pos={"rr": grid, "nn": np.ones_like(grid)})
    sphere = mne.make_sphere_model(tuple(centre), radius)
    return mne.make_forward_solution(make_info(channels, 1.0), None, space, sphere), centre


def dipoles():
    """Dipoles of 5 µV in any direction, 3 to 7 cm from the centre, in 200 trials."""
    random, rows = np.random.default_rng(1), []
    points = random.standard_normal((DIPOLES, 3))
    points[:, 2] = np.abs(points[:, 2])
    points *= (random.uniform(0.03, 0.07, DIPOLES) / np.linalg.norm(points, axis=1))[:, None]
    study = {"subjects": 1, "trials": {"a": 200}, "montage": "biosemi64", "components": {}}
    noise = erpflow.read(simulate=study | {"rate": 100, "window": [0, DIPOLES / 20]}).compute()
    for data in (noise, noise.sel(channel=TEN_TWENTY.split())):
        (forward, centre), exact = sphere_forward(data, None), sphere_forward(data, points)[0]
        found = {"the same four spheres": [], "a uniform sphere": []}
        for i, point in enumerate(points):
            moment, part = random.standard_normal(3), data.isel(time=slice(5 * i, 5 * i + 5))
            layered = exact["sol"]["data"][:, 3 * i : 3 * i + 3] @ moment
            uniform = dipole_potential(channels_of(data).positions - centre, point, moment)
            for head, values in zip(found, (layered, uniform), strict=True):
                values = values - values.mean()
                wave = np.outer(5 * values / np.abs(values).max(), [0.2, 0.7, 1, 0.7, 0.2])
                result = ops.rft(part.assign(signal=part.signal + wave), contrast="a")
                result = ops.rft_sources(result, forward=forward)
                found[head].append(errors(result, 1000 * (centre + point)))
        rows += [(data.sizes["channel"], head, *summary(each)) for head, each in found.items()]
    table(["Channels", "True head", "Found", "Peak (mm)", "Largest T² (mm)", "Radius (mm)"], rows)


def showcase():
    from ruamel.yaml import YAML

    from erpflow.recipe.plan import bundled_recipes

    recipe = YAML(typ="safe").load(bundled_recipes()["five_methods"])
    recipe["steps"] = {name: recipe["steps"][name] for name in ("trials", "erps", "sources")}
    place = recipe["data"]["simulate"]["components"]["P3"]["position"]
    result = erpflow.run(recipe)["sources"]
    truth = 1000 * np.array(result.sphere_centre) + [10 * float(x.split()[0]) for x in place]
    table(
        ["Peak (mm)", "Largest T² (mm)", "Radius (mm)"],
        [[f"{e:.0f}" for e in errors(result, truth)]],
    )


def n1(folder):
    """A real N1 has no known place, so 19 channels are compared with all, and with MNE's dipole."""
    uci = erpflow.read(f"{folder}/uci_alcoholism/sub-{{subject}}-epo.fif", exclude=["Cz"])
    uci = ops.average(ops.baseline(uci, window=[0, 0.05]))
    n400 = erpflow.read(f"{folder}/n400_sentences/sentence_n400_{{subject}}-ave.fif")
    n400 = ops.baseline(ops.select(n400, where={"condition": "Control"}, window=[-0.1, 0.25]))
    rows = []
    for name, data, contrast in (
        ("uci_alcoholism", uci, "S2_match"),
        ("n400_sentences", n400, "Control"),
    ):
        data = ops.select(data, types="eeg").compute()
        few = [c for c in TEN_TWENTY.split() if c in data.channel] + ["CPz"] * (
            "Cz" not in data.channel
        )
        for part in (data.sel(channel=few), data):
            result = ops.rft(part, contrast=contrast, window=[0.14, 0.2], components=6)
            result = ops.rft_sources(result)
            values = result.erp.sel(epoch_time=result.peak_time).values.T
            evoked = mne.EvokedArray(1e-6 * values, make_info(channels_of(result), 1.0))
            evoked.set_eeg_reference(projection=True)
            sphere = mne.make_sphere_model(tuple(result.sphere_centre), result.sphere_radius)
            fit = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)[0]
            spots = np.vstack([places(result), 1000 * fit.pos]) - 1000 * np.array(
                result.sphere_centre
            )
            cells = [", ".join(f"{x:.0f}" for x in spot) for spot in spots]
            distances = (f"{e:.0f}" for e in errors(result, 1000 * fit.pos[0]))
            rows.append((name, part.sizes["channel"], *cells, *distances))
    places_ = ["Peak", "Largest T²", "MNE's dipole"]
    table(["Recording", "Channels", *places_, "Peak to dipole", "T² to dipole", "Radius"], rows)


def write_meg_study(source, folder):
    """The file has only averages, so trials are made around them from the real noise covariance."""
    averages = mne.read_evokeds(source / "formats/fif/test-ave.fif.gz")[2:]
    averages = [each.pick(["meg", "eeg"]).crop(None, 0.125) for each in averages]
    info, cov = averages[0].info, mne.read_cov(source / "meg_sample/sample_audvis-cov.fif")
    rows = [cov.ch_names.index(name) for name in info.ch_names]
    sd = np.sqrt(cov.data.diagonal()[rows])
    variances, axes = np.linalg.eigh(cov.data[np.ix_(rows, rows)] / np.outer(sd, sd))
    root = sd[:, None] * axes * np.sqrt(np.where(variances > 1e-9, variances, 0))
    noise = np.random.default_rng(0).standard_normal((2, 72, *averages[0].data.shape))
    trials = root @ (noise - noise.mean(axis=1, keepdims=True)) + [[a.data] for a in averages]
    events = np.column_stack([1000 * np.arange(144), np.zeros(144, int), np.repeat([1, 2], 72)])
    names = {"left_visual": 1, "right_visual": 2}
    epochs = mne.EpochsArray(np.vstack(trials), info, events, averages[0].tmin, names)
    epochs.save(folder / "sample-epo.fif", overwrite=True)
    if not (folder / "sample-inv.fif").exists():
        head = mne.make_bem_solution(
            mne.read_bem_surfaces(source / "meg_sample/sample-1280-bem.fif")
        )
        to_mri = source / "meg_sample/sample_audvis_trunc-trans.fif"
        space = mne.setup_volume_source_space(pos=10.0, bem=head)
        forward = mne.make_forward_solution(info, to_mri, space, head, eeg=False)
        mne.write_forward_solution(folder / "sample-fwd.fif", forward, overwrite=True)
        inverse = mne.minimum_norm.make_inverse_operator(info, forward, cov, loose=1.0)
        mne.minimum_norm.write_inverse_operator(folder / "sample-inv.fif", inverse)


def meg(source, folder):
    (folder := Path(folder).absolute()).mkdir(exist_ok=True)
    write_meg_study(Path(source), folder)
    inverse, rows = {"inverse": str(folder / "sample-inv.fif")}, []
    models = {
        "MNE's inverse operator": inverse,
        "The same, with EEG in the test": inverse | {"types": ["mag", "grad", "eeg"]},
        "LORETA of the forward solution": {"forward": str(folder / "sample-fwd.fif")},
    }
    for name, model in models.items():
        tree = erpflow.run("meg_sources", params={"data": str(folder)} | model)
        for side, truth in VISUAL.items():
            cells = (f"{e:.0f}" for e in errors(tree[side], truth, "source_mri"))
            rows.append((name, side, f"{1000 * float(tree[side].peak_time):.0f}", *cells))
    table(["Model", "Stimulus", "At (ms)", "Peak (mm)", "Largest T² (mm)", "Radius (mm)"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", erpflow.ErpflowWarning)
    mne.set_log_level("ERROR")
    every = {case.__name__: case for case in (rates, dipoles, showcase)}
    if sys.argv[1:2] in (["n1"], ["meg"]):
        {"n1": n1, "meg": meg}[sys.argv[1]](*sys.argv[2:])
    else:
        for name in sys.argv[1:] or every:
            every[name]()
