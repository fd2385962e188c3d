"""Take the high-passed sample of the data from which components are found and described.

Its size is bounded by fixed numbers, so it depends neither on the memory nor on the chunks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise

import dask
import mne
import numpy as np
import xarray as xr

from erpflow.analyses.ica.groups import Group
from erpflow.core.computing import compute
from erpflow.core.dataset import TIME, kept, sampling_rate
from erpflow.core.errors import ErpflowError
from erpflow.core.quantities import FEMTOTESLA, FEMTOTESLA_PER_CM, MICROVOLT, Quantity
from erpflow.io.continuous import Data, Recording
from erpflow.io.quiet import quietly
from erpflow.io.streams import Filtered, Resampled, Stream
from erpflow.methods import fir
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials
from erpflow.ops.preprocessing.spatial_filters import evenly_spaced

GROSS = {MICROVOLT: 1000.0, FEMTOTESLA: 20_000.0, FEMTOTESLA_PER_CM: 8000.0}
"""A peak-to-peak amplitude above these values is a gross artefact. Blinks stay below them."""

_MOST_VALUES = 12_000_000
_LEAST_RATE = 250  # ICLabel uses the spectrum up to 100 Hz.
_LEAST_STRETCHES = 24
_STRETCH_SECONDS = (6, 60)
_PIECE_SECONDS = 2
_TIMES_THE_USUAL = 5  # A channel that is always large makes a piece gross only above this factor.


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample holds pieces of the recordings, joined end to end."""

    values: np.ndarray
    """These are the values, of shape (channel, time), in single precision."""
    rate: float
    """This is their sampling rate in Hz."""
    epoch_length: int
    """This is the number of samples per trial, or 0 for continuous data."""
    present: np.ndarray
    """The channels outside this mask are mostly missing. Their values are set to zero."""
    gross_share: float
    """This share of the pieces was left out for gross artefacts."""


def rate_of(data: Data, group: Group) -> float:
    """Return the sampling rate of a group's recordings."""
    source = group.members[0].source
    return source.rate if isinstance(source, Recording) else sampling_rate(data)  # type: ignore[arg-type]


def take_sample(
    data: Data, group: Group, rows: np.ndarray, highpass: float, gross: Quantity | None
) -> Sample:
    """Return a sample of the channels at the indices `rows`, spread evenly over the recordings.

    Stretches that are marked bad, rejected trials, missing values and gross artefacts are left out.
    """
    ratio = Fraction(1, max(1, int(rate_of(data, group) // _LEAST_RATE)))
    rate = float(rate_of(data, group) * ratio)
    with quietly():
        kernel = mne.filter.create_filter(None, rate, highpass, None) if highpass else np.ones(1)
    if isinstance(data, xr.Dataset):
        pieces = _trials(data, group, rows, ratio, kernel)
    else:
        pieces = _stretches(group, rows, ratio, kernel, rate)
    ranges = np.array([np.ptp(piece, axis=1) for piece in pieces]).reshape(-1, rows.size)
    ranges[~np.isfinite(ranges)] = np.nan
    has_values = np.isfinite(ranges).any(axis=1)
    present = 2 * np.isfinite(ranges).sum(axis=0) > has_values.sum()
    whole = has_values & np.isfinite(ranges[:, present]).all(axis=1)
    usable = whole
    if whole.any():
        by_unit = GROSS | ({gross.unit: gross.value} if gross else {})
        limits = [by_unit.get(unit, np.inf) for unit in group.channels.units[rows]]
        limits = np.fmax(limits, _TIMES_THE_USUAL * np.median(ranges[whole], axis=0))
        usable = whole & ~(ranges > limits)[:, present].any(axis=1)
    if not usable.any() or not present.any():
        raise ErpflowError(
            f"all of {group.name} is rejected, marked bad or missing, so it has no components.",
            "Move `ica` before `reject`, or leave the recording out.",
        )
    values = np.hstack([piece for piece, use in zip(pieces, usable, strict=True) if use])
    values[~present] = 0
    length = pieces[0].shape[1] if isinstance(data, xr.Dataset) else 0
    return Sample(values, rate, length, present, float(1 - usable.sum() / whole.sum()))


def _trials(
    data: xr.Dataset, group: Group, rows: np.ndarray, ratio: Fraction, kernel: np.ndarray
) -> list[np.ndarray]:
    trials = np.concatenate([member.source for member in group.members])
    if isinstance(keep := kept(data), np.ndarray):
        trials = trials[keep[trials]]
    if not trials.size:
        return []
    most = int(_MOST_VALUES / (rows.size * data.sizes[TIME] * ratio))
    trials = trials[evenly_spaced(trials.size, most)]
    prepare = dask.delayed(partial(_prepare_trials, rows=rows, ratio=ratio, kernel=kernel))
    blocks = whole_trials(lazy_signal(data)[trials]).to_delayed().ravel()
    keep, *parts = compute(keep[trials], *map(prepare, blocks), what=f"Sampling {group.name}")
    epochs = (trial for part in parts for trial in part)
    return [trial for trial, use in zip(epochs, keep, strict=True) if use]


def _prepare_trials(
    trials: np.ndarray, rows: np.ndarray, ratio: Fraction, kernel: np.ndarray
) -> np.ndarray:
    trials = trials[:, rows].astype(float)
    if ratio != 1:
        trials = fir.resample(trials, ratio, "reflect")
    if kernel.size > 1:
        trials = fir.filter_epochs(trials - trials.mean(axis=-1, keepdims=True), kernel)
        trials -= trials.mean(axis=-1, keepdims=True)
    return trials.astype(np.float32)


def _stretches(
    group: Group, rows: np.ndarray, ratio: Fraction, kernel: np.ndarray, rate: float
) -> list[np.ndarray]:
    most = _MOST_VALUES // rows.size
    shortest, longest = _STRETCH_SECONDS
    length = int(np.clip(most / _LEAST_STRETCHES, rate * shortest, rate * longest))
    stretches: list[tuple[Stream, int, int]] = []
    for recording in (m.source for m in group.members if isinstance(m.source, Recording)):
        for stream, start in zip(recording.streams, recording.starts, strict=True):
            stream = Resampled(stream, ratio) if ratio != 1 else stream
            stream = Filtered(stream, kernel) if kernel.size > 1 else stream
            bad = (recording.bad_spans - start) * rate + np.array([-1, 1]) * (kernel.size // 2)
            for first, stop in _good_spans(stream.n_samples, bad):
                edges = np.linspace(first, stop, -((first - stop) // length) + 1).astype(int)
                if stop - first >= rate / 2:
                    stretches += [(stream, a, b) for a, b in pairwise(edges)]
    if not stretches:
        return []
    sizes = np.array([stop - first for _, first, stop in stretches])
    chosen = evenly_spaced(sizes.size, int(most / sizes.mean()))
    reads = [dask.delayed(partial(_read, *stretches[i], rows))() for i in map(int, chosen)]
    return [
        piece
        for values in compute(*reads, what=f"Sampling {group.name}")
        for piece in np.array_split(values, max(1, values.shape[1] // (_PIECE_SECONDS * rate)), 1)
    ]


def _good_spans(n_samples: int, bad: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first and the end sample of each span between the `bad` ones, of shape (span, 2)."""
    first = 0
    for start, stop in np.clip(sorted(bad.tolist()), 0, n_samples):
        if start > first:
            yield first, int(start)
        first = max(first, int(np.ceil(stop)))
    if first < n_samples:
        yield first, n_samples


def _read(stream: Stream, start: int, stop: int, rows: np.ndarray) -> np.ndarray:
    return stream.read(int(start), int(stop))[rows].astype(np.float32)
