"""Define the operator `tcwt_test`, which is Hotelling's test on the components of a stored model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.tcwt import checks, citations
from erpflow.analyses.tcwt.apply import model_components, model_scores
from erpflow.analyses.tcwt.design import Comparison
from erpflow.analyses.tcwt.hotelling import Hotelling, hotelling_test
from erpflow.analyses.tcwt.independence import refuse_training_data, shared_subject_warnings
from erpflow.analyses.tcwt.maths.blocks import Exchange
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME, add_remarks, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing
from erpflow.ops.inference.blocking import (
    Blocks,
    blocks_text,
    layout_confounds,
    unit_blocks,
)
from erpflow.ops.inference.contrasts import contrast_text, contrast_weights
from erpflow.ops.inference.design_from_labels import Layout, check_distinct_trials, subjects_of
from erpflow.ops.overview import trial_counts
from erpflow.ops.stored_model import ModelOption, ModelSource, fitted_model, places_in_model
from erpflow.plugins import (
    Contrast,
    Label,
    Probability,
    add_history,
    checks_passed,
    compute,
    kept,
    operator,
    read_layout,
)

_DESIGNS = {"one-sample": "one-sample", "paired": "paired", "independent": "two-sample"}


class _Units(NamedTuple):
    """These are the subjects or trials that enter one test."""

    rows: np.ndarray
    """These are the units' indices, of shape (unit,)."""
    classes: np.ndarray | None
    """This is each unit's group, or None if the mean is tested against zero."""
    blocks: np.ndarray
    """This is each unit's block, as a number from 0."""


@operator(gives="result", lazy=False, cites=[citations.BOSTANOV])
def tcwt_test(
    data: xr.Dataset,
    *,
    model: ModelOption,
    contrast: Contrast,
    by: Label = "condition",
    blocks: Blocks = None,
    alpha: Probability = 0.05,
) -> xr.Dataset:
    """Run Hotelling's T² test on the components that a t-CWT model selected in other data.

    Single trials are tested for each subject. Averages of several subjects are tested over the
    subjects, as paired or independent groups. The data must be independent of those that the model
    was fitted to.

    Options:
        model: A fitted `tcwt` step. It is a step of this recipe, or of a stored run
            (`reports/study/STEP`).
        contrast: What to test: `a - b`, or `a` against zero. It need not be the model's contrast.
        by: The label whose values the contrast names.
        blocks: The labels, such as `session`, within whose levels independent groups are compared.
        alpha: The significance level.

    Returns:
        `hotelling_t2` and `hotelling_p`; `hotelling_f`, whose degrees of freedom are `n_tested` and
        `hotelling_df`; and the distance `mahalanobis`. If the trials of several subjects are
        tested, these have the dimension `subject`.

    Example:
        >>> fitted = ops.tcwt(trials, contrast="target - standard")
        >>> ops.tcwt_test(other_trials, model=fitted, contrast="target - standard")
    """
    layout = _layout(data, contrast, by)
    codes, over_trials = _block_codes(data, blocks, layout), layout.sampling_unit == "trial"
    fitted = _model_with_components(model, over_trials)
    chosen, subjects = layout.level_of >= 0, subjects_of(data)
    tested = data.isel({OBSERVATION: chosen})
    lazy = model_components(tested, fitted), model_scores(tested, fitted), kept(data)
    checks_passed()
    components, scores, keep = compute(*lazy, what="Testing")
    refuse_training_data(tested, scores, fitted)
    values = np.full((chosen.size, components.shape[1]), np.nan)
    values[chosen] = components
    keep = keep & np.isfinite(values).all(axis=1)
    values, usable = layout.units(values), layout.kept_units(keep)

    names = list(dict.fromkeys(subjects[chosen])) if over_trials else [""]
    families = {}
    for name in names:
        rows = np.flatnonzero(usable & (subjects == name) if over_trials else usable)
        classes = layout.groups[rows] if layout.design == "independent" else None
        families[name] = _Units(rows, classes, pd.factorize(codes[rows])[0])
    sizes = np.array([layout.sizes(np.isin(range(usable.size), u.rows)) for u in families.values()])
    if len(names) == 1:
        layout.check_sizes(sizes[0])
    outcomes = [
        hotelling_test(values[units.rows], units.classes, units.blocks)
        if n.min() >= 2
        else Hotelling()
        for units, n in zip(families.values(), sizes, strict=True)
    ]
    frame = pd.DataFrame(outcomes, index=names)
    available = np.nan_to_num(fitted["component_weights"].values).any(axis=(-2, -1)).sum(axis=-1)
    frame["n_available"] = available.reshape(-1)[places_in_model(fitted, np.array(names, object))]
    frame["n_units"] = sizes.sum(axis=1)

    remarks = [
        {"warnings": layout.warnings + shared_subject_warnings(tested, fitted, over_trials)},
        {"warnings": _component_warnings(frame, layout.sampling_unit)},
        *_assumptions(data, layout, values, families, frame, blocks),
    ]
    attrs = data.attrs | {
        "kind": "tcwt_test",
        "contrast": contrast_text(layout.weights),
        "by": by,
        "alpha": alpha,
        "design": layout.design,
        "sampling_unit": layout.sampling_unit,
        "blocks": list(blocks or ()),
        "model": model.name,
        "model_contrast": fitted.attrs["contrast"],
    }
    for each in remarks:
        attrs = add_remarks(attrs, **{key: texts for key, texts in each.items() if texts})
    over = "each subject's trials" if len(names) > 1 else f"{layout.sampling_unit}s"
    return add_history(
        _assemble(data, fitted, layout, keep, frame).assign_attrs(attrs),
        f"Tested {attrs['contrast']} (by {by}) over {over} by Hotelling's "
        f"{_DESIGNS[layout.design]} T² test at alpha = {alpha:g}, in the components that a t-CWT "
        f"of {fitted.attrs['contrast']} had selected in other data ({model.short_name})."
        + blocks_text(blocks),
    )


def _layout(data: xr.Dataset, contrast: Contrast, by: str) -> Layout:
    """Return the design. The single trials of several subjects are laid out as those of one."""
    with errors_at_option("by"):
        labels = label_values(data, by)
    weights = contrast_weights(contrast, dict.fromkeys(labels), by)
    level_of = pd.Index(list(weights)).get_indexer(labels)
    cells = pd.DataFrame({"subject": subjects_of(data), "level": level_of})[level_of >= 0]
    if "n_trials" in data or cells["subject"].nunique() == 1 or not cells.duplicated().any():
        layout = read_layout(data, contrast, by)
    elif len(weights) > 1 and cells.groupby("subject")["level"].nunique().max() == 1:
        raise ErpflowError(
            f"each subject has only one {by}, so the trials of no subject can be compared.",
            "Use `average` first, to test over subjects.",
            "contrast",
        )
    else:
        check_distinct_trials(data, level_of >= 0)
        layout = Layout(by, weights, "trial", level_of, None, [])
    layout.check_two_groups(f"{layout.sampling_unit}s")
    layout.check_sizes()
    return layout


def _block_codes(data: xr.Dataset, blocks: Blocks, layout: Layout) -> np.ndarray:
    """Return each unit's block as a number, of shape (unit,). Without blocks, all are 0."""
    codes = unit_blocks(data, blocks, layout)
    return np.zeros(layout.groups.size, int) if codes is None else codes


def _model_with_components(source: ModelSource, over_trials: bool) -> xr.Dataset:
    """Return the fitted model, or raise an error if this test cannot use it."""
    model = fitted_model(source, "discriminant", "tcwt")
    if "component_weights" not in model:
        raise ErpflowError(
            f"{source.name} was stored by an earlier version, which did not keep its components.",
            "Fit it again. Or test its scores, with `tcwt: {model: ...}` and then `ttest`.",
            "model",
        )
    if not np.nan_to_num(model["component_weights"].values).any():
        raise ErpflowError(
            f"{source.name} selected no component, so there is nothing to test.",
            "That is usual if its own data had no effect. Fit it to more trials, or with "
            "`classifier: shrinkage`.",
            "model",
        )
    if "subject" in model.dims and not over_trials:
        raise ErpflowError(
            "each subject's model has other components, so they cannot be tested over subjects.",
            "Fit the model with `group: true`, or test single trials, without `average`.",
            "model",
        )
    return model


def _component_warnings(frame: pd.DataFrame, unit: str) -> list[str]:
    """Return warnings about tests that took only some of the components, or could not run."""

    def whose(mask: pd.Series) -> str:
        return f" for subject {listing(frame.index[mask])}" if len(frame) > 1 else ""

    warnings, ran = [], frame["n_tested"] > 0
    if (cut := ran & (frame["n_tested"] < frame["n_available"])).any():
        warnings.append(
            f"Not all of the model's {counted(frame['n_available'][cut].max(), 'component')} could "
            f"be tested{whose(cut)}, because a test needs two {unit}s per component. The first "
            "components were tested, and an effect in the others is missed."
        )
    if not ran.all():
        warnings.append(
            f"Hotelling's test could not run{whose(~ran)}: the model has no component, or too few "
            f"{unit}s could be compared."
        )
    return warnings


def _assumptions(
    data: xr.Dataset,
    layout: Layout,
    values: np.ndarray,
    families: dict[str, _Units],
    frame: pd.DataFrame,
    blocks: Blocks,
) -> list[checks.Remarks]:
    """Return the warnings and doubts about confounds with runs, and about unequal variances."""
    found, noisier, n = [], [], len(families)
    if n == 1:
        found.append(layout_confounds(data, layout, blocks))
    for (name, units), q in zip(families.items(), frame["n_tested"], strict=True):
        if units.classes is None or not q:
            continue
        comparison = Comparison(Exchange(units.blocks), units.blocks, tuple(blocks or ()))
        if n > 1:
            found.append(
                checks.confound_of(data, units.rows, units.classes, comparison, layout.by, n)
            )
        own, none = values[units.rows, :q], np.zeros(units.rows.size, bool)
        if np.isfinite(checks.inflation_of(own, units.classes, comparison, none, n)):
            noisier.append(name)
    if noisier:
        warning = (
            "The smaller group varies more than the larger one"
            + (f" for subject {listing(noisier)}" if n > 1 else "")
            + ". Hotelling's test pools the variances, so it can find a difference between equal "
            "ERPs. Test the scores instead, with `tcwt: {model: ...}` and then `ttest` with "
            "`welch: true`."
        )
        found.append({"warnings": [warning], "doubts": ["the groups' variances differ"]})
    return found


def _assemble(
    data: xr.Dataset, model: xr.Dataset, layout: Layout, keep: np.ndarray, frame: pd.DataFrame
) -> xr.Dataset:
    """Return the tests, with the trial counts and the model's channels and times."""
    levels = list(layout.weights)
    variables, coords = trial_counts(data, levels, layout.level_of, layout.used(keep))
    several = len(frame) > 1
    for name, column in frame.items():
        variables[str(name)] = ("subject", column.to_numpy()) if several else column.iloc[0]
    axes: dict[Any, Any] = {
        name: variable
        for name, variable in model.coords.variables.items()
        if variable.dims in ((CHANNEL,), (TIME,))
    }
    axes["level"] = np.array(levels, dtype=object)
    if layout.sampling_unit == "trial":
        axes["subject"] = frame.index.to_numpy(object) if several else frame.index[0]
    result = xr.Dataset(variables, axes | coords, {"kind": "tcwt_test"})
    return compute_small_variables(result, "Counting trials")
