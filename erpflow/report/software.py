"""Compute a digest of all that bears on a report apart from the results and the templates."""

import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.metadata import distributions
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_SWITCHES = (
    *("ERPFLOW_", "BOKEH_", "MPL", "MATPLOTLIB", "HOLOVIEWS", "HV_", "PANEL_", "PARAM_", "DASK_"),
    *("PANDAS_", "ZARR_", "NPY_", "PYTHON", "LANG", "LC_", "TZ", "SOURCE_DATE_EPOCH"),
)
_BESIDE_A_MODULE = (".py", ".js", ".css", ".j2", ".html", ".json")


def software_digest() -> str:
    """Return a digest of the code, assets, libraries and settings that a new kernel would use."""
    given = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    folders = list(dict.fromkeys(entry for entry in (*given, *sys.path) if entry))
    plugins = _plugin_names(folders)
    prefixes = (*_SWITCHES, *(name.upper() for name in plugins))
    switches = {k: v for k, v in os.environ.items() if k.startswith(prefixes)}
    switches.pop("ERPFLOW_CACHE", None)
    # The name of a library's record holds its version.
    libraries = [name for folder in folders for name in _listed(folder) if name.endswith("-info")]
    digest = hashlib.sha256(repr([sys.version, libraries, sorted(switches.items())]).encode())
    files = [*_files_in(PACKAGE), *_settings_files()]
    for path in [*files, *(file for name in plugins for file in _plugin_files(name, folders))]:
        digest.update(os.fsencode(path) + file_digest(path))
    return digest.hexdigest()


first_software_digest = functools.cache(software_digest)
"""This returns the digest as this process first found it, which tells the code that it runs."""


def file_digest(path: Path) -> bytes:
    """Return the SHA-256 of a file, or nothing if it cannot be read."""
    try:
        with path.open("rb", buffering=0) as file:
            digest = hashlib.sha256()
            while piece := file.read(1 << 16):
                digest.update(piece)
            return digest.digest()
    except OSError:
        return b""


def _listed(folder: str | Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208  (faster)
    except OSError:
        return []


def _files_in(package: Path) -> Iterator[Path]:
    for folder, inner, names in os.walk(package):
        inner[:] = sorted(name for name in inner if name != "__pycache__" and name[0] != ".")
        yield from (Path(folder, name) for name in sorted(names) if name[0] != ".")


def _plugin_names(folders: list[str]) -> list[str]:
    entries = (entry for each in distributions(path=folders) for entry in each.entry_points)
    return sorted({e.module.partition(".")[0] for e in entries if e.group == "erpflow.operators"})


def _plugin_files(name: str, folders: list[str]) -> list[Path]:
    """Return the files of a plug-in's package, or its single module and the code beside it."""
    spec = PathFinder.find_spec(name, folders) or importlib.util.find_spec(name)
    if spec and spec.submodule_search_locations:
        return [file for own in spec.submodule_search_locations for file in _files_in(Path(own))]
    if not spec or not spec.origin:
        return []
    folder = Path(spec.origin).parent
    beside = [folder / each for each in _listed(folder) if each.endswith(_BESIDE_A_MODULE)]
    return [Path(spec.origin), *beside]


def _settings_files() -> list[Path]:
    """Return the places of the plotting libraries' settings, and of Matplotlib's list of fonts."""
    home, setting = Path(os.path.expanduser("~")), os.environ.get  # noqa: PTH111  (never raises)
    parents = [setting("XDG_CONFIG_HOME") or home / ".config", setting("LOCALAPPDATA")]
    parents.append(setting("XDG_CACHE_HOME") or home / ".cache")
    folders = [Path(parent, "matplotlib") for parent in parents if parent]
    folders.append(home / ".matplotlib")
    folders += [Path(given) for given in map(setting, ("MPLCONFIGDIR", "MATPLOTLIBRC")) if given]
    files = [
        Path(folder, name)
        for folder in folders
        for name in _listed(folder)
        if name == "matplotlibrc" or (name.startswith("fontlist") and name.endswith(".json"))
    ]
    files += map(Path, filter(None, map(setting, ("MATPLOTLIBRC", "HOLOVIEWSRC"))))
    return [*files, home / ".bokeh/bokeh.yaml", home / ".holoviews.rc"]
