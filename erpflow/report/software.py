"""Compute a digest of all that bears on a report apart from the results and the templates."""

import functools
import hashlib
import importlib.util
import os
import sys
from importlib.machinery import PathFinder
from importlib.metadata import distributions
from pathlib import Path

from erpflow.core.source import PACKAGE, file_digest, source_digests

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
    ours = [PACKAGE, source_digests(PACKAGE), _digests(_settings_files())]
    theirs = [_plugin_digests(name, folders) for name in plugins]
    parts = [sys.version, libraries, sorted(switches.items()), ours, theirs]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


first_software_digest = functools.cache(software_digest)
"""This returns the digest as this process first found it, which tells the code that it runs."""


def _digests(files: list[Path]) -> list[object]:
    return [(path, file_digest(path)) for path in files]


def _listed(folder: str | Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208  (faster)
    except OSError:
        return []


def _plugin_names(folders: list[str]) -> list[str]:
    entries = (entry for each in distributions(path=folders) for entry in each.entry_points)
    return sorted({e.module.partition(".")[0] for e in entries if e.group == "erpflow.operators"})


def _plugin_digests(name: str, folders: list[str]) -> list[object]:
    """Return the digests of a plug-in's package, or of its single module and the code beside it."""
    spec = PathFinder.find_spec(name, folders) or importlib.util.find_spec(name)
    if spec and spec.submodule_search_locations:
        return [(own, source_digests(Path(own))) for own in spec.submodule_search_locations]
    if not spec or not spec.origin:
        return []
    folder = Path(spec.origin).parent
    beside = [folder / each for each in _listed(folder) if each.endswith(_BESIDE_A_MODULE)]
    return _digests([Path(spec.origin), *beside])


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
