"""Reduce each waveform to one number, as in the classic analysis of a time window."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from erpflow.core.citations import LUCK
from erpflow.core.dataset import (
    DIMS,
    NOT_JACKKNIFED,
    OBSERVATION,
    add_remarks,
    find_label,
    kept,
    label_names,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.core.errors import errors_at_option, in_words
from erpflow.core.holds import now_holding
from erpflow.core.options import Band, Count, Label, OneOrMore, Seed, Window
from erpflow.methods.measures import Polarity
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.contrasts import Contrast, contrast_text
from erpflow.ops.measure_tests import warn_of_flags
from erpflow.ops.preprocessing import measure_cells, measure_contrast, measure_history
from erpflow.ops.preprocessing.average import compute_averages, mixed_wave_warnings, number_cells
from erpflow.ops.preprocessing.measure_cells import Cells
from erpflow.ops.preprocessing.measure_inputs import (
    TRIAL,
    check_across_subjects,
    label_of_sites,
    measured_observations,
    measured_part,
)
from erpflow.ops.preprocessing.measure_layout import Part, as_signal, reliability_variables
from erpflow.ops.preprocessing.measure_options import (
    Ends,
    Fraction,
    KindName,
    NamedMeasure,
    NoPeak,
    Splits,
    definitions,
)
from erpflow.ops.preprocessing.measure_waves import with_measured_waves
from erpflow.ops.preprocessing.select import study_subjects
from erpflow.ops.registry import Scope, add_history, operator
from erpflow.ops.shares import pooled_shares
from erpflow.ops.spectral import with_differences


def _scope(options: Any) -> Scope:
    if options.jackknife or options.reliability:
        return "study"
    return "subject" if "subject" in options.by or options.by == TRIAL else "study"


@operator(scope=_scope, sees_axis=True)
def measure(
    data: xr.Dataset,
    *,
    kind: OneOrMore[KindName] = "mean_amplitude",  # type: ignore[assignment]
    window: Window | None = None,
    training_time: Window | None = None,
    frequency: Band | None = None,
    channels: OneOrMore[Label] | None = None,
    types: OneOrMore[Label] | None = None,
    pool: bool = False,
    polarity: Polarity = "both",
    fraction: Fraction = 0.5,
    local: Count = 0,
    no_peak: NoPeak = "nan",
    ends: Ends = "inside",
    measures: Annotated[dict[Label, NamedMeasure], Field(min_length=1)] | None = None,
    regions: Annotated[dict[Label, OneOrMore[Label]], Field(min_length=1)] | None = None,
    electrodes: OneOrMore[Label] | None = None,
    by: OneOrMore[Label] = ("subject", "condition"),  # type: ignore[assignment]
    contrast: Contrast | None = None,
    jackknife: bool = False,
    reliability: Splits | None = None,
    resamples: Count = 1000,
    seed: Seed = 0,
) -> xr.Dataset:
    """Average the trials and measure each average, with its standardised measurement error.

    The result is also a signal of one sample, so any test can follow. Latencies are in seconds, and
    areas in the signal's unit times seconds. Averages can be measured too, but their `sme` is NaN.

    Options:
        kind: What to measure, or a list of several kinds. `mean` is short for `mean_amplitude`, and
            `peak` for `peak_amplitude`.
        window: The times to measure. By default, the whole epoch or, after `time_frequency`, the
            times that have a value at every frequency of the band. A spectrum takes no window.
        training_time: The range of training times, if the signal has that axis. The signal is
            averaged over it before it is measured. By default, all of them are averaged.
        frequency: The band of frequencies, if the signal has that axis. It is averaged likewise.
        channels: The channels to measure. By default, the brain channels.
        types: The types of channel to measure. This is needed if there are several, as in MEG.
        pool: Whether to average the channels into one waveform first, as for a region of interest
            (ROI). A subject's bad channels are left out of their mean, with a warning.
        polarity: The side of zero on which peaks and areas are measured. With `both`, the peak is
            the value of largest magnitude, the area is signed, and the fractional area is
            rectified.
        fraction: For `fractional_area_latency`, the share of the area that lies before the latency.
            For `onset_latency`, the share of the peak's amplitude that marks the onset.
        local: A local peak must exceed both adjacent samples, and the mean of this many samples on
            each side. With 0, the peak is the window's plain extreme.
        no_peak: What a wave without a local peak gives: `nan` for no value, or the window's
            `extreme`. Either way it is flagged and counted.
        ends: `inside` takes the samples within the window. `nearest` moves each end to the nearest
            sample, as ERPLAB does.
        measures: Names for several measures, each with its own `kind`, `window`, `channels` and so
            on. What a measure does not set, it takes from the options above.
        regions: Names for lists of channels. Each region of interest (ROI) is averaged and
            measured, and the names become the label `region`, a within factor for `anova`.
        electrodes: The channels to measure, whose names become the label `electrode`, a within
            factor for `anova`.
        by: The labels to group by, with one average per combination of their values. `trial`
            measures every single trial instead.
        contrast: The conditions whose difference wave is measured, such as `a - b`. The contrast
            is then the name of the result's condition. A subject who lacks one of the conditions is
            named in a warning, and left out.
        jackknife: Whether to measure the grand averages that each leave out one subject. The
            scores that are retrieved from them give the corrected t and F in a later test. Add any
            label of groups to `by`.
        reliability: How to split the trials for the split-half reliability across subjects:
            `odd_even`, or a number of random splits.
        resamples: The number of bootstrap resamples for the measurement error of peaks, latencies
            and one-sided areas.
        seed: The random seed of the bootstrap and the splits. In a recipe, the default is the
            recipe's `seed`.

    Returns:
        The measures as `value(observation, channel)`, and their standardised measurement errors as
        `sme(observation, channel)`. `signal(observation, channel, time)` holds the same values at
        one sample. `at_edge` and `no_peak` flag peaks. Several measures lie along `channel`, with
        names such as `P3 at Pz`, and with `measure_name(channel)` and `measure_site(channel)`.
        Unless single trials are measured, `measured_wave(observation, channel, measured_time)`
        keeps the averages for `plot.measure_waves`.

    Example:
        >>> ops.measure(trials, window=["300 ms", "500 ms"], channels=["Cz", "Pz"], pool=True)
        >>> ops.measure(trials, kind="peak_latency", polarity="positive", contrast="a - b")
    """
    shared: dict[str, Any] = {"kind": kind, "window": window, "channels": channels, "types": types}
    shared |= {"pool": pool, "polarity": polarity, "fraction": fraction, "local": local}
    shared |= {"training_time": training_time, "frequency": frequency}
    defined = definitions(shared | {"no_peak": no_peak, "ends": ends}, measures)
    label = label_of_sites(data, defined, regions, electrodes)
    check_across_subjects(data, by, jackknife, reliability)
    data, weights, warnings, notes = measured_observations(data, by, contrast)
    parts = []
    for each in defined:
        with errors_at_option(*each.path):
            part, remarks = measured_part(data, each, regions, electrodes, jackknife)
        parts.append(part)
        warnings += remarks

    sentences, is_averaged = list[str](), "n_trials" in data
    if by == TRIAL:
        rows = parts[0].data
        found = [measure_cells.measure_trials(part.data, part.rule) for part in parts]
        none = np.zeros((data.sizes[OBSERVATION], 1), bool)
        bad = [
            p.data["bad"].values if "bad" in data else none.repeat(len(p.units), 1) for p in parts
        ]
    else:
        rows, cells = _averages(parts[0].data, by, weights)
        warnings += mixed_wave_warnings(data, by)
        bad = [measure_cells.bad_in_cells(part.data, cells) for part in parts]
        if jackknife:
            rows, found, sentences, remarks = _jackknifed(rows, parts, cells)
            warnings += remarks
        else:
            draws = 0 if is_averaged else resamples
            found = [
                measure_cells.measure_averages(p.data, p.rule, cells, draws, seed) for p in parts
            ]
            found = [own * [1, np.nan, 1, 1] if is_averaged else own for own in found]
    rows = now_holding(rows, "measure")
    if weights:
        rows = with_differences(rows, data, "condition", {contrast_text(weights): weights})
    result = as_signal(rows, parts, np.concatenate(found, axis=1), np.hstack(bad), label)
    if by != TRIAL:
        result = result.assign(standard_error=(DIMS, result["sme"].data[:, :, None]))
        result = with_measured_waves(result, parts, cells, kept(rows) if jackknife else None)
    if reliability:
        splits = 0 if reliability == "odd_even" else reliability
        halves = [measure_cells.reliabilities(p.data, p.rule, cells, splits, seed) for p in parts]
        levels = cells.across_subjects[1]
        result = result.assign(reliability_variables(parts, levels, np.concatenate(halves, axis=1)))
        sentences.append(measure_history.reliability_sentence(splits, seed))
    may_lack = parts[0].name or label or any(p.rule.local or "onset" in p.rule.kind for p in parts)
    if may_lack and not jackknife:
        result = result.assign_attrs(omit_missing=1)
    if not study_subjects():  # A run counts the flags later, over all subjects.
        result = warn_of_flags(result, result)

    has_errors = by != TRIAL and not is_averaged and not jackknife
    rules = [part.rule for part in parts]
    error = measure_history.error_text(rules, resamples, seed) if has_errors else ""
    of = "each trial" if by == TRIAL else f"the averages by {in_words(by)}"
    of += f", in the difference wave {contrast_text(weights)}" if weights else ""
    what = measure_history.measured_text(
        [(part.name, part.rule, part.where + part.over) for part in parts], parts[0].is_timed
    )
    what = what.replace("amplitude", parts[0].quantity)
    defining = dict.fromkeys(
        s for rule in rules for s in measure_history.definition_sentences(rule)
    )
    if jackknife:
        notes.append(measure_history.JACKKNIFE_SCORES)
    elif is_averaged:
        notes.append(measure_history.NO_ERROR)
    if any(not rule.is_linear and "latency" not in rule.kind for rule in rules):
        notes.append(measure_history.NOISE_BIAS)
    works = measure_history.JACKKNIFE_SOURCES if jackknife else [LUCK] if error else []
    return add_history(
        result,
        " ".join([f"Measured {what}, of {of}{error}.", *defining, *sentences]),
        references=[work.stored() for work in works],
        notes=notes,
        warnings=warnings,
    )


def _averages(
    data: xr.Dataset, by: list[str], weights: dict[str, float]
) -> tuple[xr.Dataset, Cells]:
    """Return the averages with their labels and counts, and the cells that they are made of."""
    level_of, factors = np.zeros(data.sizes[OBSERVATION], int), list(weights.values()) or [1.0]
    if weights:
        level_of = pd.Index(list(weights)).get_indexer(label_values(data, "condition"))
        data = data.assign_coords(
            condition=(OBSERVATION, np.full(level_of.size, contrast_text(weights), dtype=object))
        )
    result, (cell_of, first) = compute_averages(data, by), number_cells(data, by)
    if weights:
        arrays = cell_of, level_of, np.arange(len(factors)), kept(data)
        lacking = apply_to_whole_arrays(
            measure_contrast.cells_lacking_a_level, *arrays, shape=first.shape, dtype=bool
        )
        result = result.assign(pooled_shares(data, cell_of, by, level_of, factors))
        result = mark_rejected(result, lacking * reason_code("no trials left"))
    labels = {find_label(name, label_names(data)): label_values(data, name)[first] for name in by}
    return result, Cells(cell_of, level_of, factors, pd.DataFrame(labels))


def _jackknifed(
    rows: xr.Dataset, parts: list[Part], cells: Cells
) -> tuple[xr.Dataset, list[Any], list[str], list[str]]:
    """Return the averages without those who lack a cell, the outputs, a sentence and warnings."""
    plan = measure_cells.plan_jackknife(rows, cells)
    found = [measure_cells.measure_subaverages(p.data, p.rule, cells, plan.used) for p in parts]
    codes = rejection_codes(rows) + (kept(rows) & ~plan.used) * reason_code(NOT_JACKKNIFED)
    rows = mark_rejected(rows, codes).assign_attrs(jackknife=plan.attribute())
    has_peak = any(part.rule.kind == "peak_latency" for part in parts)
    if has_peak:
        doubts = ["the jackknife gives too small a p for the latency of a peak"]
        rows = rows.assign_attrs(add_remarks(rows.attrs, doubts=doubts))
    warnings = plan.warnings + ([measure_history.JACKKNIFE_PEAK] if has_peak else [])
    return rows, found, [measure_history.jackknife_sentence(plan.between)], warnings
