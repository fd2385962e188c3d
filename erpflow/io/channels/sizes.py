"""Measure how large each channel's signal is, from a few short stretches of a recording."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erpflow.io.header import Header, OpenRecording

# People, amplifiers, rates and filters make recordings differ, but not by these factors.
ODD_STEP, ODD_SPREAD = 100.0, 10.0
_STRETCH = 512
_FEWEST_VALUES = 8  # A dead or saturated channel only flips between a few values.
_ROUNDING = 1e-10


class Sizes(NamedTuple):
    """Three measures of size. Each has one value per channel, which is NaN if it is unknown."""

    spread: np.ndarray
    """The standard deviation."""
    step: np.ndarray
    """The usual change from one sample to the next, which drifts and artefacts hardly affect."""
    floor: np.ndarray
    """The median of the amplitude spectrum, which mains hum hardly affects."""


def add_sizes(header: Header, opened: OpenRecording) -> None:
    """Measure the channels at the start, middle and end of a recording, and keep that in `header`.

    The sizes are cached with the header, so units can be checked without opening the file again.
    """
    is_continuous = header.kind == "continuous"
    total = header.n_samples if is_continuous else len(header.events)
    length = min(total, _STRETCH if is_continuous else 1)
    if not length or header.n_samples < 2:
        return
    header.extras["sizes"] = _measure_thrice(opened, range(total - length + 1), length)
    places: dict[str, list[int]] = {}
    for place, subject in enumerate([] if is_continuous else header.labels.get("subject", [])):
        places.setdefault(str(subject), []).append(place)
    if len(places) > 1:
        own = {subject: _measure_thrice(opened, some, 1) for subject, some in places.items()}
        header.extras["subject_sizes"] = own
        _prefer_usual_subject(header, list(own.values()))


def _prefer_usual_subject(header: Header, sizes: list[list[list[float]]]) -> None:
    """Keep a subject in another unit from standing for the whole file."""
    steps = {i: np.median(s) for i, own in enumerate(sizes) if (s := [v for v in own[1] if v])}
    order = sorted(steps, key=steps.__getitem__)
    if order and steps[order[-1]] > ODD_STEP * steps[order[0]]:
        middle = (order[(len(order) - 1) // 2], order[len(order) // 2])
        header.extras["sizes"] = sizes[min(middle, key=lambda i: abs(np.log(1e6 * steps[i])))]


def _measure_thrice(opened: OpenRecording, places: Sequence[int], length: int) -> list[list[float]]:
    """Return the median sizes of the stretches at the first, middle and last of these places."""
    starts = sorted({places[0], places[(len(places) - 1) // 2], places[-1]})
    stretches = (opened.read(start, start + length) for start in starts)
    measures = [_measure(each.reshape(-1, each.shape[-1])[:, :_STRETCH]) for each in stretches]
    ordered = np.sort(np.nan_to_num(measures, nan=0, posinf=0), axis=0)
    middle = ordered[len(starts) // 2]
    return list(np.where(middle > 0, middle, ordered[-1]).tolist())


def _measure(samples: np.ndarray) -> np.ndarray:
    """Return the three `Sizes` of samples (channel, time) as (3, channel), with 0 for unknown."""
    with np.errstate(all="ignore"):
        spread = samples.std(axis=1)
        step = np.quantile(np.abs(np.diff(samples)), 0.75, axis=1)
        centred = samples - samples.mean(axis=1, keepdims=True)
        floor = np.median(np.abs(np.fft.rfft(centred * np.hanning(samples.shape[1]))), axis=1)
        varies = spread > _ROUNDING * np.abs(samples).max(axis=1)
        is_alive = varies & (np.count_nonzero(np.diff(np.sort(samples)), axis=1) >= _FEWEST_VALUES)
    return np.where([varies, is_alive, is_alive], [spread, step, floor], 0.0)


def sizes_of(header: Header, factors: np.ndarray) -> Sizes:
    """Return the sizes of all the file's channels, after multiplying them by `factors`."""
    stored = np.array(header.extras.get("sizes", np.zeros((3, len(factors)))), dtype=float)
    return Sizes(*np.where(stored > 0, stored * np.abs(factors), np.nan))
