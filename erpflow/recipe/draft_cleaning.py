"""Choose the operators of a draft that produce clean trials, to suit the recordings."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import OBSERVATION, TIME, is_brain, kept, label_values
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.options import validated
from erpflow.core.quantities import FEMTOTESLA, FEMTOTESLA_PER_CM, MICROVOLT
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous, Data
from erpflow.io.description import channels_in
from erpflow.io.study import Input
from erpflow.ops.registry import operators
from erpflow.recipe.draft_text import Line

_WINDOWS_MS = ((-200, 800), (-100, 400), (-50, 200), (0, 400), (0, 100), (-100, 0))
_HIGHPASSES = (0.1, 0.5, 1.0)
_FILTER_CYCLES = 3.4  # A high-pass filter lasts just under this many periods of its cutoff.
_HIGHEST_RATE_HZ = 1100  # A draft resamples recordings with a higher rate.
_USUAL_LIMITS = {MICROVOLT: 100, FEMTOTESLA: 4000, FEMTOTESLA_PER_CM: 4000}
_LIMIT_FACTORS = (1, 1.5, 2, 3, 5, 10)
_PROBED_RECORDINGS, _PROBED_TRIALS, _PROBED_BYTES = 24, 30, 100e6
_FEWEST_TO_REJECT = 6
_FEWEST_TO_INTERPOLATE = 6


def apply_lines(data: Data, lines: list[Line]) -> Any:
    """Apply a draft's operators to the data, and return the lazy result."""
    for line in lines:
        if line.name:
            operator = operators()[line.name]
            data = operator.apply(data, validated(operator.options, line.value or {}))
    return data


def has_positions(channels: Channels) -> np.ndarray:
    """Return, per channel, whether it has a position that could be on a head."""
    placed = np.isfinite(channels.positions).all(axis=1)
    return placed & (placed.any() and 0 < np.ptp(channels.positions[placed], axis=0).max() <= 0.5)


def in_ms(start: float, end: float) -> list[str]:
    """Write a window in seconds as a recipe's two times in ms, rounded inwards to 0.1 ms."""
    ends = math.ceil(round(start * 1e4, 2)), math.floor(round(end * 1e4, 2))
    return [f"{tenths / 10:.10g} ms" for tenths in ends]


def epoching_lines(inputs: list[Input]) -> list[Line]:
    """Return the lines that give every recording the same sampling rate and the same epoch.

    Continuous recordings are also filtered.
    """
    headers = [each.entry.header for each in inputs]
    rates = sorted({header.rate for header in headers})
    lines, rate = [], rates[0]
    if len(rates) > 1:
        comment_text = f"The recordings differ in rate: {listing(f'{r:g} Hz' for r in rates)}."
        lines.append(Line("resample", {"rate": f"{rate:.12g} Hz"}, comment_text))
    recordings = [each.data for each in inputs if isinstance(each.data, Continuous)]
    if not recordings:
        spans = {(h.start, h.start + (h.n_samples - 1) / h.rate) for h in headers}
        if len(spans) > 1:
            starts, ends = zip(*spans, strict=True)
            window = {"window": in_ms(max(starts), min(ends))}
            lines.append(Line("select", window, "The times that all recordings have."))
        return lines
    if rate > _HIGHEST_RATE_HZ and (lower := next((r for r in (500, 512) if rate % r == 0), None)):
        comment_text = f"Recorded at {rate:g} Hz, which is more than an ERP needs."
        lines, rate = [Line("resample", {"rate": f"{lower} Hz"}, comment_text)], lower
    return [*lines, _filter_line(recordings, rate), _epoch_line(recordings)]


def _filter_line(data: list[Continuous], rate: float) -> Line:
    recordings = [recording for each in data for recording in each.recordings]
    seconds = min(max(s.n_samples for s in r.streams) / r.rate for r in recordings)
    lowpass = 30.0 if rate >= 80 else float(f"{rate / 3:.2g}")
    edges = {"lowpass": f"{lowpass:g} Hz"}
    highpass = next((f for f in _HIGHPASSES if _FILTER_CYCLES / f < seconds and f < lowpass), None)
    if highpass:
        edges = {"highpass": f"{highpass:g} Hz"} | edges
    short = f"An unbroken stretch of {seconds:.3g} s is too short for a high-pass at 0.1 Hz."
    return Line("filter", edges, "" if highpass == _HIGHPASSES[0] else short)


def _epoch_line(data: list[Continuous]) -> Line:
    """Choose the first usual window that fits around half of the events, or else the best one."""
    shares, failures = {}, []
    for window in _WINDOWS_MS:
        line = Line("epoch", {"window": [f"{end} ms" for end in window]})
        try:
            shares[window] = np.concatenate([kept(apply_lines(d, [line])) for d in data]).mean()
        except ErpflowError as error:
            failures.append(error)
            continue
        if shares[window] >= 0.5:
            break
    if not any(shares.values()):
        raise ErpflowError(
            failures[0].problem if failures else "every event lies in a stretch marked bad.",
            "An ERP needs at least 100 ms beside an event. Leave out that recording, or name other "
            "events with -d 'conditions={name: label}'.",
        )
    best = max(shares, key=shares.__getitem__)
    comment_text = (
        "" if best == _WINDOWS_MS[0] else "Longer epochs would run past an end or across a gap."
    )
    return Line("epoch", {"window": [f"{end} ms" for end in best]}, comment_text)


def bad_channel_lines(inputs: list[Input]) -> list[Line]:
    """Return the lines that deal with the channels that the files mark as bad.

    EEG channels are interpolated if enough positions are known. Otherwise there is only a comment.
    """
    tables = [channels_in(each) for each in inputs]
    bad = dict.fromkeys(name for t in tables for name in t.names[t.bad & is_brain(t.types)])
    if not bad:
        return []
    caps = [table.take(table.types == "eeg") for table in tables]
    can_interpolate = any(cap.bad.any() for cap in caps) and all(
        has_positions(cap)[cap.bad].all()
        and (has_positions(cap) & ~cap.bad).sum() >= _FEWEST_TO_INTERPOLATE
        for cap in caps
        if cap.bad.any()
    )
    comment_text = f"Marked bad in the files: {listing(bad)}."
    if can_interpolate:
        return [
            Line(
                "interpolate", comment=f"{comment_text} EEG channels are estimated from the others."
            )
        ]
    return [Line("", comment=f"{comment_text} They are not tested.")]


def baseline_line(trials: xr.Dataset) -> Line:
    """Return the line that subtracts a baseline, or a comment if no sample precedes time zero."""
    if trials[TIME].values[0] > -1e-4:
        return Line("", comment="No baseline: the epochs have no samples before time zero.")
    return Line("baseline", comment="From the epoch's start to time zero, unless given a `window`.")


def window_after_onset(trials: xr.Dataset) -> list[str] | None:
    """Return the window from time zero to a round time at the end of the epoch.

    None is returned if time zero does not lie inside the epoch.
    """
    times = trials[TIME].values
    if not times[0] < 0 < times[-1]:
        return None
    step = times[1] - times[0]
    ends = (round(times[-1], digits) for digits in (1, 2, 3))
    return in_ms(0, next((end for end in ends if abs(end - times[-1]) < 0.9 * step), times[-1]))


def sample_ranges(parts: list[xr.Dataset]) -> pd.DataFrame:
    """Measure peak-to-peak amplitudes in a sample of the observations.

    The table has one row per sampled observation, indexed by recording and condition, and one
    column per unit. It holds the largest range among that unit's good brain channels. Missing
    values count as an infinite range.
    """
    tables, most = [], _PROBED_TRIALS * max(1, 6 // len(parts))
    for number in _evenly_spaced(np.arange(len(parts)), _PROBED_RECORDINGS):
        part = parts[number]
        conditions, usable = label_values(part, "condition"), np.asarray(kept(part))
        cells = [np.flatnonzero(usable & (conditions == c)) for c in dict.fromkeys(conditions)]
        small = part["signal"].nbytes < _PROBED_BYTES
        some = [_evenly_spaced(rows, most) if small else rows[:most] for rows in cells]
        rows = np.sort(np.concatenate(some))
        if not rows.size:
            continue
        signal = part["signal"].isel({OBSERVATION: rows}).data
        (ranges,) = compute(signal.max(axis=2) - signal.min(axis=2), what="Sampling amplitudes")
        ranges = np.where(np.isfinite(ranges), ranges, np.inf)
        channels = channels_of(part)
        good = is_brain(channels.types) & ~channels.bad
        largest = {
            unit: ranges[:, good & (channels.units == unit)].max(axis=1)
            for unit in dict.fromkeys(channels.units[good])
        }
        tables.append(pd.DataFrame(largest, index=[f"{number} {c}" for c in conditions[rows]]))
    return pd.concat(tables) if tables else pd.DataFrame()


def _evenly_spaced(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def rejection_line(ranges: pd.DataFrame, fewest: int) -> Line:
    """Return the line that rejects trials, or a comment that says why there is none.

    The limit is the strictest usual one that keeps 80% of the sampled trials in `ranges`, and half
    of each condition in each recording (one trial, if few were sampled). `fewest` is the number of
    trials in the smallest condition.
    """
    units = [unit for unit in _USUAL_LIMITS if unit in ranges]
    if fewest < _FEWEST_TO_REJECT or not units:
        cause = "there are too few trials to lose any" if units else "no channel has a usual unit"
        return Line("", comment=f"No `reject`: {cause}.")
    factor_index = dict.fromkeys(units, 0)
    while max(factor_index.values()) < len(_LIMIT_FACTORS):
        limits = pd.Series(
            {u: _USUAL_LIMITS[u] * _LIMIT_FACTORS[i] for u, i in factor_index.items()}
        )
        beyond = ranges[units] > limits
        passing = ~beyond.any(axis=1)
        cells = passing.groupby(level=0).agg(["mean", "size"])
        keeps_half = cells["mean"][cells["size"] >= _FEWEST_TO_REJECT] >= 0.5
        if passing.mean() >= 0.8 and keeps_half.all() and cells["mean"].all():
            texts = [f"{limit:g} {unit}".replace("µ", "u") for unit, limit in limits.items()]
            comment_text = (
                f"This limit keeps {passing.mean():.0%} of {counted(len(passing), 'trial')} that "
                "were sampled. Set the one that your lab uses."
            )
            return Line(
                "reject", {"peak_to_peak": texts if len(texts) > 1 else texts[0]}, comment_text
            )
        factor_index[str(beyond.sum().idxmax())] += 1
    return Line(
        "",
        comment="No `reject`: any usual limit would drop much of the data. Look for a broken "
        "channel or a wrong unit, then add `- reject: {peak_to_peak: 100 uV}`.",
    )
