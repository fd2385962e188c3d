"""Check that the wavelets and the baseline fit the epochs. No check reads a sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.time_frequency.maths.baselines import Scale
from erpflow.analyses.time_frequency.maths.transform import Transform
from erpflow.analyses.time_frequency.maths.wavelets import Wavelets
from erpflow.analyses.time_frequency.options import Kind
from erpflow.core.axes import AXES
from erpflow.core.dataset import kept, label_values
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.quantities import milliseconds
from erpflow.ops.count_bias import UNEQUAL, bias_of
from erpflow.ops.filter_records import applied_filters
from erpflow.ops.preprocessing.average import number_cells

_hertz = AXES["frequency"].text
_LEAST_GAIN = 0.51  # A filter has a gain of one half at its cutoff.


def check_options(kind: Kind, scale: Scale, has_baseline: bool, average: bool) -> None:
    """Refuse options that do not go together."""
    if kind != "itc" and scale == "ppc":
        raise ErpflowError(
            "`scale: ppc` is for inter-trial coherence, not for power.",
            "Add `kind: itc`, or choose another scale.",
            "scale",
        )
    if kind == "itc" and scale not in ("absolute", "ppc"):
        raise ErpflowError(
            f"`scale: {scale}` is for power, but inter-trial coherence is a number from 0 to 1.",
            "Remove `scale`. A `baseline` is then subtracted.",
            "scale",
        )
    if scale in ("percent", "z") and not has_baseline:
        raise ErpflowError(
            f"`scale: {scale}` needs a baseline.",
            "Add one, as in `baseline: [-500 ms, -200 ms]`.",
            "scale",
        )
    if not average and kind in ("evoked", "itc"):
        raise ErpflowError(
            f"`kind: {kind}` describes a set of trials, so a single trial has no value.",
            "Remove `average: false`, or use `kind: total`.",
            "average",
        )


def check_wavelets(transform: Transform, times: np.ndarray) -> None:
    """Refuse frequencies that the sampling rate or the length of the epoch does not allow."""
    wavelets = transform.wavelets
    if (highest := wavelets.frequencies[-1]) >= wavelets.rate / 2:
        raise ErpflowError(
            f"{_hertz(highest)} is not below the Nyquist frequency, {_hertz(wavelets.rate / 2)}, "
            f"which is half of the sampling rate.",
            f"Choose frequencies below {_hertz(wavelets.rate / 2)}, or keep a higher sampling rate. "
            "To make the result smaller, use `decimate` here in place of `resample`.",
            "frequencies",
        )
    longest, room = int(wavelets.edge.argmax()), (times.size - 1) // 2
    if (edge := wavelets.edge[longest]) > room:
        frequency, cycles = wavelets.frequencies[longest], wavelets.cycles[longest]
        exact = 3 * wavelets.sd[longest] * wavelets.rate
        lowest = np.ceil(100 * frequency * exact / max(room, 1)) / 100
        most = np.floor(10 * cycles * room / exact) / 10
        fewer = f", or at most {most:g} cycles at {_hertz(frequency)}" if most >= 1 else ""
        raise ErpflowError(
            f"the wavelet of {cycles:.3g} cycles at {_hertz(frequency)} is "
            f"{milliseconds(2 * edge / wavelets.rate)} long, but the epoch is only "
            f"{milliseconds(times[-1] - times[0])} long.",
            f"Cut longer epochs, with {milliseconds(edge / wavelets.rate)} more at each end than "
            f"you want to analyse. This epoch allows frequencies from {_hertz(lowest)} with "
            f"{cycles:.3g} cycles{fewer}.",
            "frequencies",
        )
    if transform.kept.size < 2 or not transform.valid.any(axis=1).all():
        raise ErpflowError(
            f"`decimate: {transform.step}` leaves too few samples outside the edges of the epoch.",
            f"Use at most `decimate: {max(1, min(times.size - 2 * edge, room))}`, or cut longer "
            "epochs.",
            "decimate",
        )


def baseline_samples(
    transform: Transform, times: np.ndarray, baseline: tuple[float, float], scale: Scale
) -> slice:
    """Return the slice of the kept samples in a baseline, which no edge may reach."""
    wavelets, (start, end) = transform.wavelets, baseline
    longest = int(wavelets.edge.argmax())
    edge, tolerance = wavelets.edge[longest], 1e-3 / wavelets.rate
    first, last, margin = times[edge], times[-1 - edge], edge / wavelets.rate
    overhang = 1 / wavelets.rate - tolerance  # Epochs are cut at whole samples.
    if start < first - overhang or end > last + overhang:
        needed = min(start - margin, times[0]), max(end + margin, times[-1])
        if max(abs(start), abs(end)) > 10 * np.abs(times).max():
            raise ErpflowError(
                f"the baseline, {milliseconds(start, end)}, lies far outside the epoch, "
                f"{milliseconds(times[0], times[-1])}.",
                "A time without a unit is in seconds. Write the unit, as in [-500 ms, -200 ms].",
                "baseline",
            )
        raise ErpflowError(
            f"the baseline, {milliseconds(start, end)}, reaches into the edge of the epoch. At "
            f"{_hertz(wavelets.frequencies[longest])}, only {milliseconds(first, last)} can be used, "
            f"because the wavelet needs {milliseconds(margin)} on each side.",
            f"Cut epochs of at least {milliseconds(*needed)}, or move the baseline. Higher "
            "frequencies and fewer cycles also have shorter edges.",
            "baseline",
        )
    limits = np.searchsorted(times[transform.kept], [start - tolerance, end + tolerance])
    if (n := limits[1] - limits[0]) < (least := 3 if scale == "z" else 1):
        raise ErpflowError(
            f"the baseline, {milliseconds(start, end)}, holds {n} of the samples that are kept, but "
            f"needs {least}.",
            f"Widen it, or lower `decimate`: samples are "
            f"{milliseconds(transform.step / wavelets.rate)} apart.",
            "baseline",
        )
    return slice(int(limits[0]), int(limits[1]))


def baseline_warnings(baseline: tuple[float, float] | None) -> list[str]:
    """Return a warning if a baseline begins before the event and ends after it."""
    if not baseline or not baseline[0] < 0 < baseline[1]:
        return []
    return [
        f"The baseline, {milliseconds(*baseline)}, reaches past the event. A response in it then "
        "shows as the opposite change at other times. Unless you intend that, end the `baseline` "
        "before the event."
    ]


def filter_warnings(attrs: Mapping[str, Any], frequencies: np.ndarray) -> list[str]:
    """Return a warning if earlier filters leave half of the amplitude or less at some frequency."""
    gains: dict[int, np.ndarray] = {}
    for applied in applied_filters(attrs):
        gain = abs(applied.gain(frequencies))
        gains[applied.place] = np.minimum(gains.get(applied.place, gain), gain)
    removed = np.prod([np.ones(frequencies.size), *gains.values()], axis=0) < _LEAST_GAIN
    if not removed.any():
        return []
    runs = np.split(np.arange(removed.size), np.flatnonzero(np.diff(removed)) + 1)
    where = listing(_hertz(*frequencies[run[[0, -1]]]) for run in runs if removed[run[0]])
    return [
        f"An earlier `filter` has removed half or more of the amplitude at {where}. The result "
        "there mostly shows neighbouring frequencies, and a baseline hides the loss. Change the "
        "filter, or leave these frequencies out of `time_frequency`."
    ]


def count_warnings(trials: xr.Dataset, by: list[str], attrs: Mapping[str, Any]) -> list[str]:
    """Return a warning if one subject's averages have unequal numbers of trials, and that matters.

    Rejections that are not computed yet are not counted here. A later test checks the final counts.
    """
    if not (bias := bias_of(attrs)) or "n_trials" in trials:
        return []
    (cells, first), keep = number_cells(trials, by), kept(trials)
    counts = np.bincount(cells[keep] if isinstance(keep, np.ndarray) else cells, None, first.size)
    subjects = label_values(trials, "subject")[first] if "subject" in by else np.zeros(first.size)
    own = pd.Series(counts[counts > 0]).groupby(subjects[counts > 0])
    if not (own.max() > UNEQUAL * own.min()).any():
        return []
    return [
        f"The averages have unequal numbers of trials, and {bias[0]} depends on that number even in "
        f"pure noise. {bias[1]}"
    ]


def sampling_warnings(transform: Transform) -> list[str]:
    """Return warnings if the samples are too far apart for the wavelets or for their result."""
    wavelets, texts = transform.wavelets, []
    if (near := _near_nyquist(wavelets)).size:
        texts.append(
            f"The wavelets at {_hertz(near[0], near[-1])} reach beyond the Nyquist frequency, "
            f"{_hertz(wavelets.rate / 2)}, so their power and phase are distorted. Use lower "
            "frequencies, more cycles or a higher sampling rate."
        )
    shortest = wavelets.fwhm_time.min()
    if transform.step > (most := max(1, int(shortest * wavelets.rate))):
        texts.append(
            f"With `decimate: {transform.step}`, samples are "
            f"{milliseconds(transform.step / wavelets.rate)} apart, but the shortest wavelet is "
            f"{milliseconds(shortest)} wide. A short burst can fall between them. Use at most "
            f"`decimate: {most}`."
        )
    return texts


def _near_nyquist(wavelets: Wavelets) -> np.ndarray:
    """Return the frequencies whose wavelet has more than half of its gain at Nyquist's."""
    upper = wavelets.frequencies + wavelets.fwhm_frequency / 2
    return wavelets.frequencies[upper > wavelets.rate / 2]
