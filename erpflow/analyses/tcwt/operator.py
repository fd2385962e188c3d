"""Define the operator `tcwt`, which runs multivariate tests and classifies single trials."""

from functools import partial
from typing import Annotated, Any, Literal

import dask
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from erpflow.analyses.tcwt import citations
from erpflow.analyses.tcwt.apply import apply_model
from erpflow.analyses.tcwt.assemble import assemble_result, remarks_on, set_maps_aside
from erpflow.analyses.tcwt.design import comparison_of
from erpflow.analyses.tcwt.fit import Job, check_job, fit_and_test
from erpflow.analyses.tcwt.fourier_space import (
    Coefficient,
    Fade,
    Variance,
    check_pca_memory,
    fourier_of,
    multiply_along_time,
)
from erpflow.analyses.tcwt.history import history_sentence
from erpflow.analyses.tcwt.maths.discriminant import Settings
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.analyses.tcwt.options import Priors, Scale, Validate, filters_of, priors_of, scaling_of
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    TIME,
    add_remarks,
    find_label,
    label_names,
    label_values,
)
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.resources import release_freed_memory, resources
from erpflow.io.channels.resolve import channels_of
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.history_text import ALL_SUBJECTS, left_out_warnings
from erpflow.ops.inference.blocking import Blocks, blocks_of
from erpflow.ops.inference.contrasts import contrast_text, contrast_weights
from erpflow.ops.inference.design_from_labels import check_distinct_trials, subjects_of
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


@operator(
    gives=lambda options: "epochs" if options.model else "result",
    lazy=lambda options: bool(options.model),
    cites=citations.cited,
)
def tcwt(
    data: xr.Dataset,
    *,
    contrast: Contrast | None = None,
    by: Label = "condition",
    cutoff: Frequency = 25,
    variance: Variance = 0.99,
    classifier: Literal["stepdown", "shrinkage", "combined"] = "stepdown",
    spatial_filters: Positive | None = None,
    validate: Validate = "leave_one_out",  # type: ignore[assignment]
    priors: Priors = "equal",
    group: bool = False,
    blocks: Blocks = None,
    scale: Scale = "auto",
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
    """Find the wavelet features that separate two conditions, and classify trials with them.

    Each subject gets a model, unless `group` pools the subjects. `score`, `auc` and `error_rate`
    come from held-out trials (cross-validation). With `model`, nothing is fitted: the trials are
    scored by that model, and the scores form a signal of one point that `average` and any test can
    take.

    Options:
        contrast: The classes to compare: `a - b` for two classes, or `a` for one class against
            zero. It is needed unless `model` is given.
        by: The label whose values the contrast names.
        cutoff: The cutoff of the low-pass filter, as in `dft_filter`. It also sets the smallest
            scale of the wavelets.
        variance: The share of the variance that each PCA keeps, or `average` to keep the components
            whose eigenvalue is above the average.
        classifier: `stepdown` runs linear discriminant analysis (LDA) on the components that a
            step-down test selects. `shrinkage` runs it on all features, with a regularised
            covariance. `combined` scores trials without wavelets, by the sum of an LDA and two
            classifiers of their covariances. It is usually the most accurate, but it is not linear,
            and needs two classes.
        spatial_filters: The number of xDAWN filters, which combine the channels into a few signals
            before the wavelet transform. They are fitted again in each fold. By default there are
            none, or four with `classifier: combined`.
        validate: The kind of cross-validation: `leave_one_out`, `split_half`, `{folds: 5}`, or
            `{leave_out: run}`.
        priors: The prior probabilities of the two classes: `equal`, `observed` for their shares of
            the trials, or a mapping from each class to its probability.
        group: Whether to fit one model to all subjects together. `validate: {leave_out: subject}`
            implies it.
        blocks: The labels, such as `session`, within whose levels the classes are compared and
            exchanged. The label that `validate` leaves out is always among them. The model, its
            tests, the AUC and the error rates all allow for the blocks.
        scale: How the channels are scaled before the PCA. `auto` gives each unit the same median
            amplitude, and brings a channel to that median if it has over twice or under a fifth of
            it. `channels` gives all channels the same variance. `none` is the paper's method.
        points_per_scale: The density of the wavelets' logarithmic grid: the number of scales per
            octave, and of time points per scale length.
        fade_in: The time at the start of the analysed window over which the signal is faded in. By
            default, it is a thirtieth of the window.
        fade_out: The time at the end of the analysed window over which the signal is faded out. By
            default, it is a third of the window.
        c: A trial is an outlier if its Mahalanobis distance is more than this many standard
            deviations above the mean. Outliers are not used for training, but are still classified.
        stepdown_alpha: The overall significance level of the step-down test that selects
            components.
        resamples: The number of relabellings (permutations) for the randomisation test and for tmax
            over the scalogram. With 0, both tests are left out.
        alpha: The significance level of the model's tests.
        seed: The seed of the random relabellings. In a recipe, the default is the recipe's `seed`.
        window: The times to use. By default, the whole epoch is used.
        channels: The channels to use. By default, these are the brain channels that are not marked
            bad.
        types: The types of channel to use. It is needed if there are several types, as in MEG.
        model: A fitted `tcwt` step to apply to the trials. It is a step of this recipe, or of a
            stored run (`reports/study/STEP`).

    Returns:
        The held-out `score(observation)`; `auc`, `error_rate`, `error_p` and `hotelling_p`;
        `scalogram(channel, vertex)` and `discriminant(channel, time)`; and, unless `resamples` is
        0, `randomisation_p` and `tmax_p`. `pattern(channel, time)` is the activity that goes with
        the score, and `spatial_pattern(filter, channel)` that of each spatial filter. If several
        subjects have a model each, all of these except `score` also have the dimension `subject`.
        With `model`, it returns the trials with `score(observation)`, and the same values as a
        `signal` of one channel and one sample.

    Example:
        >>> fitted = ops.tcwt(trials, contrast="target - standard", validate={"folds": 5})
        >>> ops.tcwt(other_trials, model=fitted)
    """
    if model is not None:
        given = {
            "contrast": contrast,
            "window": window,
            "channels": channels,
            "types": types,
            "blocks": blocks,
            "spatial_filters": spatial_filters,
        }
        return apply_model(data, model, [name for name, value in given.items() if value])
    if contrast is None:
        raise ErpflowError(
            "'contrast' is missing.", "Give one, like `a - b`; or a `model` to apply."
        )
    data, samples = tested_part(data, channels, types, window)
    with errors_at_option("by"):
        labels = label_values(data, by)
    weights = contrast_weights(contrast, dict.fromkeys(labels), by)
    if list(weights.values()) not in ([1], [1, -1]):
        raise ErpflowError("classes cannot be weighted.", "Give `a - b`, or `a`.", "contrast")
    levels, class_of = list(weights), pd.Index(list(weights)).get_indexer(labels)
    bad = marked_bad(data, class_of)
    warnings = left_out_warnings(data[CHANNEL].values[bad], "the model")
    data = data.isel({TIME: samples, OBSERVATION: class_of >= 0, CHANNEL: ~bad})
    check_distinct_trials(data)
    class_of, subjects = class_of[class_of >= 0], subjects_of(data)
    priors = priors_of(priors, levels)
    n_filters = filters_of(spatial_filters, classifier, len(levels), data.sizes[CHANNEL])
    with errors_at_option("validate"):
        label = validate.leave_out
        held_out_labels = label_values(data, label) if label and label != "trial" else None
        left_out = {}
        if label and held_out_labels is not None:
            left_out = {find_label(label, label_names(data)): held_out_labels}
    blocks_of(data, blocks)
    named = {find_label(name, label_names(data)): label_values(data, name) for name in blocks or ()}
    if len(levels) == 1 and set(named) - {"subject"}:
        raise ErpflowError(
            "a test against zero exchanges no trials.",
            "Remove `blocks`: it is for two classes.",
            "blocks",
        )
    units = channels_of(data).units
    if scale == "none" and len(set(units)) > 1:
        warnings.append(
            f"The channels are in {listing(dict.fromkeys(units))} and are not scaled, so those "
            "with the largest numbers decide the model. Use `scale: auto`."
        )

    fourier = fourier_of(data, cutoff, fade_in, fade_out)
    grid, group = LogGrid(fourier, points_per_scale), group or validate.leave_out == "subject"
    settings = Settings(
        grid,
        variance,
        c,
        classifier,
        stepdown_alpha,
        len(levels) == 1,
        scaling_of(scale, units),
        spatial_filters=n_filters,
    )
    rows_per_model = {ALL_SUBJECTS: np.arange(subjects.size)}
    if not group:
        rows_per_model = {
            name: np.flatnonzero(subjects == name) for name in dict.fromkeys(subjects)
        }
    jobs, needed = [], 0
    for name, rows in rows_per_model.items():
        whose = name if group else f"subject {name}"
        job_labels = None if held_out_labels is None else held_out_labels[rows]
        own, own_left_out = ({k: v[rows] for k, v in each.items()} for each in (named, left_out))
        jobs.append(
            Job(
                whose,
                levels,
                settings,
                class_of[rows],
                subjects[rows],
                comparison_of(class_of[rows], subjects[rows], own, own_left_out, whose),
                job_labels,
                validate,
                priors,
                resamples,
                alpha,
                seed,
                len(rows_per_model),
            )
        )
        check_job(jobs[-1], np.ones(rows.size, bool))
        needed = max(
            needed, check_pca_memory(rows.size, data.sizes[CHANNEL] * fourier.basis.shape[1])
        )
    checks_passed()

    coefficients, keep = multiply_along_time(lazy_signal(data), fourier.forward), kept(data)
    models: list[dict[str, xr.Variable]] = []
    at_once = max(1, min(resources().workers, resources().working_bytes // (2 * needed)))
    work = list(zip(jobs, rows_per_model.values(), strict=True))
    for first in range(0, len(work), at_once):
        batch = work[first : first + at_once]
        loaded = compute(
            *(array[rows] for _, rows in batch for array in (coefficients, keep)),
            what="Transforming",
        )
        tasks = [
            dask.delayed(partial(fit_and_test, job, *loaded[2 * i : 2 * i + 2]), pure=False)()
            for i, (job, _) in enumerate(batch)
        ]
        models += map(set_maps_aside, compute(*tasks, what=f"t-CWT ({first + 1} of {len(work)})"))
        del loaded, tasks  # Free these before the next subjects are read.
        release_freed_memory()

    if resamples > 0 and alpha * (resamples + 1) < 1 - 1e-9:
        warnings.append(
            f"With {resamples} resamples, no randomisation or tmax p can reach {alpha:g}."
        )
    remarks = remarks_on(data, work, models, by)
    result = assemble_result(data, rows_per_model, models, levels, class_of, grid)
    attrs: dict[str, Any] = {
        "kind": "tcwt",
        "contrast": contrast_text(weights),
        "by": by,
        "classifier": classifier,
        **({"spatial_filters": n_filters} if n_filters else {}),
        "validation": str(validate),
        "group": group,
        "alpha": alpha,
        "erp_over": "trials",
        "equal_priors": priors == "equal",
        "resamples": resamples,
        "scale": scale,
        "blocks": list(dict.fromkeys(name for job in jobs for name in job.comparison.within)),
        "relabelled_whole": next(
            (job.comparison.whole for job in jobs if job.comparison.whole), ""
        ),
    }
    result = result.assign_attrs(add_remarks(data.attrs | attrs, **remarks))
    if not attrs["blocks"]:
        result = result.drop_vars("score_block")
    return add_history(
        result,
        history_sentence(result, jobs[0], points_per_scale),
        warnings=warnings,
        notes=[] if validate.split else [_OVERLAPPING],
    )
