"""Join the variables and the warnings of the fitted t-CWT models into one result."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.tcwt import checks
from erpflow.analyses.tcwt.fit import Job
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, label_names
from erpflow.core.errors import listing
from erpflow.ops.chunks.on_disk import move_to_scratch
from erpflow.ops.families import stack_families
from erpflow.ops.inference.design_from_labels import subjects_of
from erpflow.ops.overview import trial_counts


def set_maps_aside(model: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Set a model's maps aside, so that memory does not grow with the number of subjects."""
    empty = {k: v for k, v in model.items() if v.sizes.get("component") == 0}  # Zarr needs one.
    model = model | {k: v.pad(component=(0, 1), constant_values=0) for k, v in empty.items()}
    return {k: v.copy(data=move_to_scratch(v.data)) if v.ndim > 1 else v for k, v in model.items()}


def assemble_result(
    data: xr.Dataset,
    rows_per_model: dict[str, np.ndarray],
    models: list[dict[str, xr.Variable]],
    levels: list[str],
    class_of: np.ndarray,
    grid: LogGrid,
) -> xr.Dataset:
    """Join the variables of all models into one Dataset, with the trials in their input order."""
    order, variables = np.argsort(np.concatenate(list(rows_per_model.values()))), {}
    for name, first in models[0].items():
        per_model = [model[name] for model in models]
        if OBSERVATION in first.dims:
            variables[name] = xr.Variable.concat(per_model, OBSERVATION)[order]
        else:
            variables[name] = _stack(per_model) if len(models) > 1 else first
    counts, cells = trial_counts(data, levels, class_of, variables.pop("used").values)
    coords: dict[Any, Any] = {
        name: variable
        for name, variable in data.coords.variables.items()
        if variable.dims in ((CHANNEL,), (TIME,))
        or (name in label_names(data) and name != "subject")
    }
    coords |= {
        "score_subject": (OBSERVATION, subjects_of(data)),
        "score_level": (OBSERVATION, np.array(levels, dtype=object)[class_of]),
        "level": np.array(levels, dtype=object),
        "epoch_time": data[TIME].values,
        "vertex_scale": ("vertex", grid.scales),
        "vertex_time": ("vertex", grid.shifts + float(data[TIME][0])),
    }
    if "spatial_filter" in variables:
        coords["filter"] = 1 + np.arange(variables["spatial_filter"].sizes["filter"])
    coords["subject"] = (
        np.array(list(rows_per_model), dtype=object)
        if len(models) > 1
        else data.variables["subject"]
    )
    result = xr.Dataset(variables | counts, coords | cells, {"kind": "tcwt"})
    return compute_small_variables(result, "Counting trials")


def _stack(variables: list[xr.Variable]) -> xr.Variable:
    """Stack a variable of the subjects' models. Those with fewer components are filled with 0."""
    if "component" in variables[0].dims:
        most = max(variable.sizes["component"] for variable in variables)
        variables = [
            v.pad(component=(0, most - v.sizes["component"]), constant_values=0) for v in variables
        ]
    return stack_families("subject", variables)


def remarks_on(
    data: xr.Dataset,
    work: list[tuple[Job, np.ndarray]],
    models: list[dict[str, xr.Variable]],
    by: str,
) -> checks.Remarks:
    """Return the warnings and doubts about the fitted models. `work` holds each one's job and rows."""
    fitted = [(*each, model) for each, model in zip(work, models, strict=True)]
    n_subjects, found, comparisons, classes = len(set(subjects_of(data))), [], [], []
    for job, rows, model in fitted:
        used = model["used"].values
        comparisons.append(job.comparison.of(used))
        classes.append(job.classes[used])
        if len(job.levels) == 2:
            n_checks = 1 if job.comparison.whole == "subject" else n_subjects
            found.append(
                checks.confound_of(data, rows[used], classes[-1], comparisons[-1], by, n_checks)
            )
    inflations = {job.whose: float(model["variance_inflation"]) for job, _, model in fitted}
    found += [checks.design_remarks(comparisons, classes), checks.variance_remarks(inflations)]
    if few := [job.whose for job, _, model in fitted if np.isnan(model.get("tmax_p", 0))]:
        warning = (
            f"For {listing(few)}, the classes can be exchanged in so few ways that no p could "
            "reach alpha. The randomisation test and tmax are therefore missing."
        )
        found.append({"warnings": [warning]})
    remarks = {
        key: [text for each in found for text in each.get(key, ())]
        for key in ("warnings", "doubts")
    }
    return {key: texts for key, texts in remarks.items() if texts}
