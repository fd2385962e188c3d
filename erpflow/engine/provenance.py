"""Record what is needed to repeat a run."""

import functools
import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from erpflow.core.version import RESULTS_FORMAT, __version__
from erpflow.recipe.plan import Plan

PROVENANCE = "provenance.json"
_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "mne",
    "pandas",
    "xarray",
    "dask",
    "zarr",
    "holoviews",
    "bokeh",
)


@functools.cache
def library_versions() -> dict[str, str]:
    """Return the versions of the libraries that a run uses, by their names."""
    return {name: version(name) for name in _LIBRARIES}


def describe_run(plan: Plan, checksums: Mapping[Path, str]) -> dict[str, Any]:
    """Return a run's provenance: its time, versions, seed, parameters and input checksums."""
    versions = {"erpflow": __version__, "python": platform.python_version()}
    return {
        "format": RESULTS_FORMAT,
        "erpflow": __version__,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | library_versions(),
        "seed": plan.keys.seed,
        "parameters": plan.parameters,
        **({"sweep": plan.keys.sweep} if plan.variants else {}),
        "inputs": [
            {"path": str(path), "size": path.stat().st_size, "sha256": checksum}
            for path, checksum in checksums.items()
        ],
    }


def write_provenance(folder: Path, provenance: Mapping[str, Any]) -> None:
    """Write the provenance into `folder` as `provenance.json`."""
    text = json.dumps(provenance, indent=2, ensure_ascii=False, default=str)
    (folder / PROVENANCE).write_text(text + "\n", encoding="utf-8")
