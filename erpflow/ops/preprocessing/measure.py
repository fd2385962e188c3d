"""Reduce each waveform to one number, as in the classic analysis of a time window."""

from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator

from erpflow.core.citations import LUCK
from erpflow.core.dataset import (
    CHANNEL,
    DIMS,
    OBSERVATION,
    TIME,
    kept,
    label_values,
    mark_rejected,
    reason_code,
)
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.holds import now_holding
from erpflow.core.options import (
    Accepts,
    Count,
    Label,
    OneOrMore,
    Probability,
    Seed,
    Window,
    as_share,
)
from erpflow.core.quantities import milliseconds
from erpflow.methods.measures import Kind, Measure, Polarity, measure_with_error
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, lazy_signal, with_signal
from erpflow.ops.chunks.by_channel import over_channels
from erpflow.ops.coefficients import check_no_slope_among_means, without_mixed_kinds
from erpflow.ops.history_text import channels_text
from erpflow.ops.inference.contrasts import Contrast, contrast_text, contrast_weights
from erpflow.ops.picks import tested_part
from erpflow.ops.preprocessing.average import compute_averages, number_cells
from erpflow.ops.preprocessing.regions import pool_channels
from erpflow.ops.preprocessing.select import NothingSelected, study_values
from erpflow.ops.registry import add_history, operator
from erpflow.ops.shares import pooled_shares
from erpflow.ops.tally import mark_removal

_TRIAL = ["trial"]
_SHORT = {"mean": "mean_amplitude", "peak": "peak_amplitude"}
_NO_ERROR = (
    "Averages were measured, so there is no measurement error: that needs their single trials."
)
_NOISE_BIAS = "Noise makes peaks and one-sided areas larger, especially when there are few trials."


@operator(
    scope=lambda options: "subject" if "subject" in options.by or options.by == _TRIAL else "study",
)
def measure(
    data: xr.Dataset,
    *,
    kind: Annotated[
        Kind,
        BeforeValidator(lambda given: _SHORT.get(str(given), given)),
        Accepts("{declared} | Literal['mean', 'peak']"),
    ] = "mean_amplitude",
    window: Window | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    pool: bool = False,
    polarity: Polarity = "both",
    fraction: Annotated[Probability, BeforeValidator(as_share), Accepts("float | str")] = 0.5,
    by: OneOrMore[Label] = ("subject", "condition"),  # type: ignore[assignment]
    contrast: Contrast | None = None,
    resamples: Count = 1000,
    seed: Seed = 0,
) -> xr.Dataset:
    """Average the trials and measure each average, with its standardised measurement error.

    The result is also a signal of one sample, so any test can follow. Latencies are in seconds, and
    areas in the signal's unit times seconds. Averages can be measured too, but their `sme` is NaN.

    Options:
        kind: What to measure. `mean` is short for `mean_amplitude`, and `peak` for
            `peak_amplitude`.
        window: The times to measure. By default, the whole epoch.
        channels: The channels to measure. By default, the brain channels.
        types: The types of channel to measure. This is needed if there are several, as in MEG.
        pool: Whether to average the channels into one waveform first, as for a region of interest
            (ROI). A subject's bad channels are left out of their mean, with a warning.
        polarity: The side of zero on which peaks and areas are measured. With `both`, the peak is
            the value of largest magnitude, the area is signed, and the fractional area is
            rectified.
        fraction: For `fractional_area_latency`, the share of the area that lies before the latency.
        by: The labels to group by, with one average per combination of their values. `trial`
            measures every single trial instead.
        contrast: The conditions whose difference wave is measured, such as `a - b`. The contrast
            is then the name of the result's condition. A subject who lacks one of the conditions is
            named in a warning, and left out.
        resamples: The number of bootstrap resamples for the measurement error of peaks, latencies
            and one-sided areas.
        seed: The random seed of the bootstrap. In a recipe, the default is the recipe's `seed`.

    Returns:
        The measures as `value(observation, channel)`, and their standardised measurement errors as
        `sme(observation, channel)`. `signal(observation, channel, time)` holds the same values at
        one sample.

    Example:
        >>> ops.measure(trials, window=["300 ms", "500 ms"], channels=["Cz", "Pz"], pool=True)
        >>> ops.measure(trials, kind="peak_latency", polarity="positive", contrast="a - b")
    """
    data, samples = tested_part(data, channels, types, window)
    data, where = data.isel({TIME: samples}), channels_text(data)
    times = data[TIME].values.astype(float)
    if times.size < 2 and kind != "mean_amplitude":
        raise ErpflowError("the window holds one sample.", "Widen it, or take the mean.", "window")
    rule = Measure(kind, times, polarity, fraction)
    weights, warnings, notes = dict[str, float](), list[str](), list[str]()
    if contrast is not None:
        if by == _TRIAL:
            raise ErpflowError(
                "a single trial has one condition.", "Remove `contrast`.", "contrast"
            )
        weights = contrast_weights(contrast, _known_conditions(data), "condition")
        data, warnings = _keep_contrast(data, weights)
        warnings += _lacking_warnings(data, by, weights)
        check_no_slope_among_means(data, np.arange(data.sizes[OBSERVATION]))
    elif by != _TRIAL:
        data, notes = without_mixed_kinds(data, by)
    if pool:
        data, about_channels = pool_channels(data)
        warnings += about_channels
    if by == _TRIAL:
        value = lazy_signal(data).map_blocks(rule, drop_axis=2, meta=np.empty((0, 0)))
        result, error = data, value * np.nan
    else:
        result, value, error = _measure_averages(data, rule, by, weights, resamples, seed)

    units: Any = result["unit"].values
    if kind == "area":
        units = [f"{unit}·s" for unit in units]
    elif "latency" in kind:
        units = ["s"] * len(units)
    result = with_signal(result, value[:, :, None], times[[0, -1]].mean(keepdims=True))
    result = result.assign_coords(unit=(CHANNEL, np.array(units, dtype=object))).assign(
        signal=(DIMS, value[:, :, None]), value=(DIMS[:2], value), sme=(DIMS[:2], error)
    )
    if by != _TRIAL:
        result = result.assign(standard_error=(DIMS, error[:, :, None]))
    what = f"{_describe_measure(rule)} from {milliseconds(times[0], times[-1])}"
    of = "each trial" if by == _TRIAL else f"the averages by {' and '.join(by)}"
    if weights:
        of += f", in the difference wave {contrast_text(weights)}"
    has_error = by != _TRIAL and "n_trials" not in data and (rule.is_linear or resamples > 1)
    how = (
        "analytic" if rule.is_linear else f"{counted(resamples, 'bootstrap resample')}, seed {seed}"
    )
    notes += [_NO_ERROR] if "n_trials" in data else []
    if not rule.is_linear and "latency" not in kind:
        notes.append(_NOISE_BIAS)
    return add_history(
        now_holding(result, "measure").assign_attrs(measure=what),
        f"Measured the {what} {'on the mean of' if pool else 'at'} {where}, of {of}"
        + (
            f", with its standardised measurement error ({how}; {LUCK.short})."
            if has_error
            else "."
        ),
        references=[LUCK.stored()] if has_error else [],
        notes=notes,
        warnings=warnings,
    )


def _describe_measure(rule: Measure) -> str:
    if rule.is_linear:
        return "mean amplitude" if rule.kind == "mean_amplitude" else "signed area"
    side = rule.polarity
    if rule.kind.startswith("peak"):
        return f"{rule.kind.partition('_')[2]} of the {side.replace('both', 'largest')} peak"
    area = f"{side.replace('both', 'rectified')} area"
    return area if rule.kind == "area" else f"latency of {100 * rule.fraction:g}% of the {area}"


def _keep_contrast(data: xr.Dataset, weights: dict[str, float]) -> tuple[xr.Dataset, list[str]]:
    """Return the observations of the contrast, and warnings about subjects who have none."""
    in_contrast = np.isin(label_values(data, "condition"), list(weights))
    if in_contrast.all():
        return data, []
    if not in_contrast.any():
        raise NothingSelected(
            f"there is no trial of {' or '.join(weights)}.",
            "Name conditions that the data still has at this step.",
            "contrast",
        )
    subjects = label_values(data, "subject") if "subject" in data.coords else np.array([])
    present = set(subjects[in_contrast]) if subjects.size else set()
    warnings = [
        f"Subject {subject} has no {' or '.join(weights)}, and was left out of the measure."
        for subject in dict.fromkeys(subjects)
        if subject not in present
    ]
    return mark_removal(data.isel({OBSERVATION: in_contrast}), "measure"), warnings


def _lacking_warnings(data: xr.Dataset, by: list[str], weights: dict[str, float]) -> list[str]:
    """Return a warning for each average that lacks a condition of the contrast."""
    by = [name for name in by if name != "condition"]
    if not by:
        return []
    (cells, first), conditions = number_cells(data, by), label_values(data, "condition")
    labels, warnings = {name: label_values(data, name) for name in by}, []
    for cell, row in enumerate(first):
        if lacking := [level for level in weights if level not in conditions[cells == cell]]:
            whose = ", ".join(f"{name} {values[row]}" for name, values in labels.items())
            warnings.append(
                f"There is no {' or '.join(lacking)} for {whose}, which was left out of the "
                f"measure of {contrast_text(weights)}."
            )
    return warnings


def _known_conditions(data: xr.Dataset) -> dict[str, None]:
    """Return the conditions of the data and, in a recipe, those of the study's other subjects."""
    return dict.fromkeys([*label_values(data, "condition"), *study_values("condition")])


def _measure_averages(
    data: xr.Dataset,
    rule: Measure,
    by: list[str],
    weights: dict[str, float],
    resamples: int,
    seed: int,
) -> tuple[xr.Dataset, Any, Any]:
    """Return the averages, and their values and errors of shape (observation, channel)."""
    level_of = np.zeros(data.sizes[OBSERVATION], int)
    if weights:
        level_of = pd.Index(list(weights)).get_indexer(label_values(data, "condition"))
        data = data.assign_coords(
            condition=(OBSERVATION, np.full(level_of.size, contrast_text(weights), dtype=object))
        )
    result = compute_averages(data, by)
    cells, first = number_cells(data, by)
    signal, keep = lazy_signal(data), kept(data)
    factors, already_averaged = list(weights.values()) or [1.0], "n_trials" in data
    found = []
    for rows in (np.flatnonzero(cells == cell) for cell in range(first.size)):
        work = partial(
            _measure_cell, rule, level_of[rows], factors, 0 if already_averaged else resamples, seed
        )
        found.append(over_channels(work, signal[rows], keep[rows], 2))
    value, error = np.stack(found).transpose(2, 0, 1)
    if weights:
        lacking = apply_to_whole_arrays(
            _cells_lacking_a_level,
            cells,
            level_of,
            np.arange(len(factors)),
            keep,
            shape=first.shape,
            dtype=bool,
        )
        result = result.assign(pooled_shares(data, cells, by, level_of, factors))
        result = mark_rejected(result, lacking * reason_code("no trials left"))
    return result, value, error * np.nan if already_averaged else error


def _measure_cell(
    rule: Measure,
    level_of: np.ndarray,
    weights: list[float],
    resamples: int,
    seed: int,
    block: np.ndarray,
    keep: np.ndarray,
) -> np.ndarray:
    sets = [block[keep & (level_of == level)] for level in range(len(weights))]
    return measure_with_error(rule, sets, weights, resamples, seed)


def _cells_lacking_a_level(
    cells: np.ndarray, level_of: np.ndarray, levels: np.ndarray, keep: np.ndarray
) -> np.ndarray:
    present = np.zeros((cells.max() + 1, levels.size), bool)
    present[cells[keep], level_of[keep]] = True
    return np.logical_not(present.all(axis=1))
