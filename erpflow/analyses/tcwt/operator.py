"""t-CWT: multivariate assessment and single-trial classification."""

from functools import partial
from typing import Annotated, Any, Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from erpflow.analyses.tcwt import citations
from erpflow.analyses.tcwt.apply import apply_model
from erpflow.analyses.tcwt.fit import Job, assess, check_job
from erpflow.analyses.tcwt.fourier_space import (
    Coefficient,
    Fade,
    Variance,
    along_time,
    check_decomposable,
    criterion_text,
    fourier_of,
    fourier_text,
)
from erpflow.analyses.tcwt.maths.discriminant import Settings
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.analyses.tcwt.options import Priors, Validate
from erpflow.core.computing import loaded_but_bulk
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, label_names, label_values
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.core.resources import release_freed_memory, resources
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.chunks.on_disk import set_aside
from erpflow.ops.families import stacked
from erpflow.ops.history_text import ALL_SUBJECTS, extent_text, left_out_warnings
from erpflow.ops.inference.contrasts import contrast_text, contrast_weights
from erpflow.ops.inference.design_from_labels import subjects_of
from erpflow.ops.overview import trial_counts
from erpflow.ops.picks import marked_bad
from erpflow.ops.stored_model import ModelOption
from erpflow.plugins import (
    Contrast,
    Count,
    Frequency,
    Label,
    OneOrMore,
    Positive,
    Probability,
    Seed,
    Window,
    add_history,
    checks_passed,
    compute,
    kept,
    operator,
    tested_part,
)

_OVERLAPPING = (
    "Held-out trials are not independent when they train each other's models, so each counts half "
    "in the binomial p-values, which are approximate."
)
_CONFOUNDED = (
    "The classes' shares differ between subjects, so telling subjects apart can pass for telling "
    "classes apart in the AUC and the error rates, and these get no binomial p. The randomisation "
    "test and tmax allow for it."
)


@operator(
    gives=lambda options: "epochs" if options.model else "result",
    lazy=lambda options: bool(options.model),
    cites=[citations.BOSTANOV],
)
def tcwt(
    data: xr.Dataset,
    *,
    contrast: Contrast | None = None,
    by: Label = "condition",
    cutoff: Frequency = 25,
    variance: Variance = 0.99,
    classifier: Literal["stepdown", "shrinkage"] = "stepdown",
    validate: Validate = "leave_one_out",  # type: ignore[assignment]
    priors: Priors = "equal",
    group: bool = False,
    points_per_scale: Annotated[Positive, Field(le=50)] = 15,
    fade_in: Fade | None = None,
    fade_out: Fade | None = None,
    c: Coefficient = 2.7,
    stepdown_alpha: Probability = 0.3,
    resamples: Count = 199,
    alpha: Probability = 0.05,
    seed: Seed = 0,
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    model: ModelOption | None = None,
) -> xr.Dataset:
    """Find the wavelet features that tell two conditions' trials apart, and classify with them.

    Each subject gets a model, unless `group` pools them. `score`, `auc` and `error_rate` are of
    held-out trials. With `model`, nothing is fitted: the trials get that model's scores, as a
    signal of one point that `average` and any test can take.

    Options:
        contrast: `a - b`, or `a` against zero.
        by: The label whose values the contrast names.
        cutoff: As in `dft_filter`; it also sets the smallest scale.
        variance: The share of variance that each PCA keeps, or `average`, as in `reject_pca`.
        classifier: LDA on the components that a `stepdown` test selects, or on all the features
            with a covariance that `shrinkage` regularises.
        validate: `leave_one_out`, `split_half`, `{folds: 5}`, or `{leave_out: run}`.
        priors: Of the two classes: `equal`, as `observed`, or a mapping from each to its own.
        group: Whether to fit one model to all subjects. `{leave_out: subject}` implies it.
        points_per_scale: The density of the logarithmic grid.
        fade_in: As in `dft_filter`.
        fade_out: As in `dft_filter`.
        c: As in `reject_pca`. Outliers do not train, but are still classified.
        stepdown_alpha: The overall level of the step-down test.
        resamples: For the randomisation test and tmax over the scalogram; 0 leaves them out.
        alpha: The level of those tests.
        seed: Of their relabellings. In a recipe, its `seed` by default.
        window: The times to use. By default, the whole epoch.
        channels: The channels to use. By default, the brain channels that are not marked bad.
        types: The types of channel to use. Needed where there are several, as in MEG.
        model: A `tcwt` step to apply, of this recipe or of a stored run (`reports/study/STEP`).
    """
    if model is not None:
        given = {"contrast": contrast, "window": window, "channels": channels, "types": types}
        return apply_model(data, model, [name for name, value in given.items() if value])
    if contrast is None:
        raise ErpflowError(
            "'contrast' is missing.", "Give one, like `a - b`; or a `model` to apply."
        )
    data, samples = tested_part(data, channels, types, window)
    with concerning("by"):
        labels = label_values(data, by)
    weights = contrast_weights(contrast, dict.fromkeys(labels), by)
    if list(weights.values()) not in ([1], [1, -1]):
        raise ErpflowError("classes cannot be weighted.", "Give `a - b`, or `a`.", "contrast")
    levels, class_of = list(weights), pd.Index(list(weights)).get_indexer(labels)
    bad = marked_bad(data, class_of)
    dropped = left_out_warnings(data[CHANNEL].values[bad], "the model")
    data = data.isel({TIME: samples, OBSERVATION: class_of >= 0, CHANNEL: ~bad})
    class_of, subjects = class_of[class_of >= 0], subjects_of(data)
    if isinstance(priors, dict) and (
        set(priors) != set(levels) or abs(sum(priors.values()) - 1) > 0.01
    ):
        raise ErpflowError(
            "the priors do not fit.", f"Give {listing(levels)} one each, summing to 1.", "priors"
        )
    if len(levels) == 1 or (isinstance(priors, dict) and len(set(priors.values())) == 1):
        priors = "equal"
    with concerning("validate"):
        label = validate.leave_out
        held = label_values(data, label) if label and label != "trial" else None

    fourier = fourier_of(data, cutoff, fade_in, fade_out)
    grid, group = LogGrid(fourier, points_per_scale), group or validate.leave_out == "subject"
    settings = Settings(grid, variance, c, classifier, stepdown_alpha, len(levels) == 1)
    owners = {ALL_SUBJECTS: np.arange(subjects.size)}
    if not group:
        owners = {name: np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)}
    jobs, needed = [], 0
    for name, rows in owners.items():
        whose, own = name if group else f"subject {name}", None if held is None else held[rows]
        jobs.append(
            Job(
                whose,
                levels,
                settings,
                class_of[rows],
                subjects[rows],
                own,
                validate,
                priors,
                resamples,
                alpha,
                seed,
            )
        )
        check_job(jobs[-1], np.ones(rows.size, bool))
        needed = max(
            needed, check_decomposable(rows.size, data.sizes[CHANNEL] * fourier.basis.shape[1])
        )
    checks_passed()

    coefficients, keep = along_time(lazy_signal(data), fourier.forward), kept(data)
    found: list[dict[str, xr.Variable]] = []
    at_once = max(1, min(resources().workers, resources().working_bytes // (2 * needed)))
    work = list(zip(jobs, owners.values(), strict=True))
    for first in range(0, len(work), at_once):
        some = work[first : first + at_once]
        loaded = compute(
            *(array[rows] for _, rows in some for array in (coefficients, keep)),
            what="Transforming",
        )
        tasks = [
            dask.delayed(partial(assess, job, *loaded[2 * i : 2 * i + 2]), pure=False)()
            for i, (job, _) in enumerate(some)
        ]
        found += map(_light, compute(*tasks, what=f"t-CWT ({first + 1} of {len(work)})"))
        del loaded, tasks  # before the next subjects are read
        release_freed_memory()

    futile = f"With {resamples} resamples, no randomisation or tmax p can reach {alpha:g}."
    result = _assembled(data, owners, found, levels, class_of, grid)
    how = (
        f"step-down selection (overall alpha {stepdown_alpha:g})"
        if classifier == "stepdown"
        else "a shrunk covariance"
    )
    attrs = {
        "kind": "tcwt",
        "contrast": contrast_text(weights),
        "by": by,
        "classifier": classifier,
        "validation": str(validate),
        "group": group,
        "alpha": alpha,
        "erp_over": "trials",
        "equal_priors": priors == "equal",
    }
    result = result.assign_attrs(data.attrs | attrs)
    whom = "all subjects together" if group else "each subject"
    odds = priors if isinstance(priors, str) else listing(f"{p:g} ({k})" for k, p in priors.items())
    return add_history(
        result,
        f"Classified {attrs['contrast']} (by {by}) by t-CWT for {whom} "
        f"{extent_text(result)}: {fourier_text(fourier)}, {points_per_scale} points a scale, components "
        f"{criterion_text(variance)}, outliers at {c:g} SD, and LDA with {how} and "
        f"{odds} priors; validated by "
        f"{validate}, at alpha = {alpha:g}"
        + (f", and tested by {resamples:,} relabellings (seed {seed})." if resamples else "."),
        warnings=dropped
        + [_CONFOUNDED] * jobs[0].confounded
        + [futile] * (resamples > 0 and alpha * (resamples + 1) < 1 - 1e-9),
        notes=[_OVERLAPPING] * (not validate.split),
    )


def _light(model: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """A model with its maps set aside, so that memory does not grow with the subjects."""
    return {k: v.copy(data=set_aside(v.data)) if v.ndim > 1 else v for k, v in model.items()}


def _assembled(
    data: xr.Dataset,
    owners: dict[str, np.ndarray],
    found: list[dict[str, xr.Variable]],
    levels: list[str],
    class_of: np.ndarray,
    grid: LogGrid,
) -> xr.Dataset:
    order, variables = np.argsort(np.concatenate(list(owners.values()))), {}
    for name, first in found[0].items():
        each = [one[name] for one in found]
        if OBSERVATION in first.dims:
            variables[name] = xr.Variable.concat(each, OBSERVATION)[order]
        else:
            variables[name] = stacked("subject", each) if len(found) > 1 else first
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
    coords["subject"] = (
        np.array(list(owners), dtype=object) if len(found) > 1 else data.variables["subject"]
    )
    result = xr.Dataset(variables | counts, coords | cells, {"kind": "tcwt"})
    return loaded_but_bulk(result, "Counting trials")
