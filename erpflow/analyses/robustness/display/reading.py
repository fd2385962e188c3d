"""Read the findings of a sweep or a calibration that a plot shows."""

import numpy as np
import xarray as xr

from erpflow.analyses.robustness import sweep_tables
from erpflow.core.axes import AXES
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels
from erpflow.plot import kit

_LONGEST = 30


def read_finding(data: kit.Data, correction: str | None, family: str | None) -> xr.Dataset:
    """Return one finding of a sweep, by default the first."""
    result = kit.as_dataset(data)
    if "variant" not in result.dims:
        raise ErpflowError(
            "these data hold no sweep.",
            'Add `sweep` to the recipe, and give the step that it stores, like `results["p3-sweep"]`.',
        )
    if "finding" not in result.dims:
        result = result.assign_coords(
            {
                name: ("finding", [result[name].item()])
                for name in ("finding_family", "finding_method")
            }
        )
    return kit.computed(_pick(result, correction, family, "correction").isel(finding=0))


def read_calibration(data: kit.Data, corrections: kit.Names, family: str | None) -> xr.Dataset:
    """Return some findings of a calibration, by default all."""
    result = kit.as_dataset(data)
    if "rate_studies" not in result:
        raise ErpflowError(
            "these data hold no calibration.",
            "Give the result of `erpflow.calibrate`, or the step that it stored.",
        )
    return kit.computed(_pick(result, corrections, family, "corrections"))


def at_anchor(finding: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return a finding at its anchor's value of any extra axis, and a phrase that names it."""
    for name, value in sweep_tables.anchor_along(finding).items():
        phrase = f", at the {AXES[name].noun} {AXES[name].text(value)}"
        return finding.sel({name: value}, method="nearest", drop=True), phrase
    return finding, ""


def shortened(name: str) -> str:
    """Cut the middle out of a long label, to leave room for the plot."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 14]}…{name[-13:]}"


def _pick(result: xr.Dataset, methods: kit.Names, family: str | None, option: str) -> xr.Dataset:
    if family is not None and not any(labels(result, "finding_family")):
        problem = "this test does not have several effects or subjects."
        raise ErpflowError(problem, "Leave out `family`.", "family")
    for label, wanted, noun, argument in (
        ("finding_family", family, "effect or subject", "family"),
        ("finding_method", methods, "correction", option),
    ):
        known = list(dict.fromkeys(labels(result, label)))
        chosen = [known[place] for place in kit.pick_names(known, wanted, noun, argument)]
        result = result.isel(finding=np.isin(labels(result, label), chosen))
    return result
