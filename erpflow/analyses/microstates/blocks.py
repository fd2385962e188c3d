"""Epochs and continuous recordings alike, as blocks of samples for microstates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, concerning, listing
from erpflow.core.resources import resources
from erpflow.io.channels import Channels
from erpflow.io.continuous import Recording
from erpflow.io.streams import Stream
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials
from erpflow.plugins import Continuous, compute

EVERYTHING = "all"
_BLOCKS_A_WORKER = 8  # whose results are in memory at once


@dataclass(frozen=True, eq=False)
class Block:
    """Whole epochs, or a piece of one recording with some context on each side of its `core`."""

    rows: np.ndarray
    """The observations: epochs, or one recording."""
    signal: Any
    """Delayed (row, channel, time), with NaN for what is rejected."""
    core: slice
    start: int = 0
    """The place of the core's first sample in its observation."""


def epoch_blocks(data: xr.Dataset, keep: np.ndarray) -> list[Block]:
    signal = whole_trials(np.where(keep[:, None, None], lazy_signal(data), np.nan))
    rows = np.split(np.arange(keep.size), np.cumsum(signal.chunks[0])[:-1])
    pieces = zip(rows, signal.to_delayed().ravel(), strict=True)
    return [Block(own, piece, slice(0, signal.shape[2])) for own, piece in pieces]


def recording_blocks(data: Continuous, names: Sequence[str], context: int) -> list[Block]:
    """No block, with its context, reaches across a gap."""
    blocks = []
    for row, recording in enumerate(data.recordings):
        picks, before = [list(recording.channels.names).index(name) for name in names], 0
        for stream, start in zip(recording.streams, recording.starts, strict=True):
            bad = np.ceil((recording.bad_spans - start) * recording.rate - 1e-6).astype(int)
            size = max(resources().chunks(stream.n_channels, 1)[0], 4 * stream.margin, 2 * context)
            for first in range(0, stream.n_samples, size):
                last = min(first + size, stream.n_samples)
                low, high = max(first - context, 0), min(last + context, stream.n_samples)
                read = dask.delayed(partial(_read, stream, picks, low, high, bad), pure=False)
                core = slice(first - low, last - low)
                blocks.append(Block(np.array([row]), read(), core, before + first))
            before += stream.n_samples
    return blocks


def _read(stream: Stream, picks: list[int], low: int, high: int, bad: np.ndarray) -> np.ndarray:
    signal = stream.read(low, high)
    signal = signal if picks == list(range(len(signal))) else signal[picks]
    for first, end in np.clip(bad - low, 0, None):
        signal[:, first:end] = np.nan
    return signal[None]


def over_blocks(
    work: Callable[..., Any], inputs: Sequence[tuple[Any, ...]], what: str
) -> Iterator[Any]:
    """`work` on each set of arguments, of which the first may be delayed; a few at a time."""
    size = _BLOCKS_A_WORKER * resources().workers
    for first in range(0, len(inputs), size):
        tasks = [
            dask.delayed(partial(_call, work, rest), pure=False)(lazy)
            for lazy, *rest in inputs[first : first + size]
        ]
        part = f" ({first + 1} of {len(inputs)})" * (len(inputs) > size)
        yield from compute(*tasks, what=what + part)


def _call(work: Callable[..., Any], rest: list[Any], first: Any) -> Any:
    return work(first, *rest)


def common_channels(data: Continuous, pick: Callable[[Channels], np.ndarray]) -> Channels:
    """Those that `pick` chooses, which every recording must have; bad where any has them so."""
    first, *others = data.recordings
    channels = first.channels.take(pick(first.channels))
    for other in others:
        own = other.channels.take(pick(other.channels))
        if differing := set(own.names) ^ set(channels.names):
            raise ErpflowError(
                f"only one of {first.name} and {other.name} has {listing(sorted(differing))}.",
                "Leave such channels out for all, with `exclude` under `data`.",
            )
        if abs(other.rate - first.rate) > 1e-6 * first.rate:
            raise ErpflowError(
                f"{first.name} has a sampling rate of {first.rate:g} Hz, but {other.name} of "
                f"{other.rate:g} Hz.",
                "Bring them to one rate with `resample`.",
            )
        channels = replace(channels, bad=channels.bad | np.isin(channels.names, own.names[own.bad]))
    return channels


def recording_labels(recordings: Sequence[Recording], name: str) -> np.ndarray:
    """A label of whole recordings, as text. Without a `condition`, they have one in common."""
    known = dict.fromkeys(key for recording in recordings for key in recording.labels)
    if name == "condition" and name not in known:
        return np.full(len(recordings), EVERYTHING, dtype=object)
    with concerning("by"):
        name = find_label(name, known)
    return as_text([recording.labels.get(name) for recording in recordings])


def drawn_samples(
    blocks: Sequence[Block], subject_of: np.ndarray, rule: Rule, peaks: bool, most: int
) -> tuple[np.ndarray, int]:
    """The samples, or GFP peaks, to fit to, and how many there are in all.

    `subject_of` numbers the observations' subjects from 0, with -1 for none. Where a subject has
    more than an equal share of `most`, they are thinned evenly. Subjects are scaled to one mean
    power, so that a thin skull has no more say than a thick one.
    """
    blocks = [block for block in blocks if (subject_of[block.rows] >= 0).any()]
    n_subjects = subject_of.max() + 1
    counts = list(
        over_blocks(_count, [(b.signal, b.core, rule, peaks) for b in blocks], "Counting")
    )
    owners = np.concatenate([subject_of[block.rows] for block in blocks])
    whose = np.where(owners >= 0, owners, n_subjects)
    totals = np.bincount(whose, np.concatenate(counts), n_subjects + 1).astype(int)
    quotas = np.append(np.minimum(totals[:-1], max(1, most // n_subjects)), 0)
    seen, inputs, drawn_from = np.zeros(n_subjects + 1, int), [], []
    for block, count in zip(blocks, counts, strict=True):
        places, before = [], 0
        for subject, n in zip(subject_of[block.rows], count, strict=True):
            total, quota = max(totals[subject], 1), quotas[subject]
            turns = np.arange(*(-(-(seen[subject] + end) * quota // total) for end in (0, n)))
            places.append(before + turns * total // max(quota, 1) - seen[subject])
            drawn_from.append(np.full(turns.size, subject))
            seen[subject], before = seen[subject] + n, before + n
        inputs.append((block.signal, block.core, rule, peaks, np.concatenate(places)))
    samples = np.concatenate(list(over_blocks(_draw, inputs, "Drawing samples")))
    if n_subjects > 1 and len(samples):
        subjects = np.concatenate(drawn_from)
        power = np.einsum("sc,sc->s", samples, samples)
        mean = np.bincount(subjects, power) / np.maximum(np.bincount(subjects), 1)
        samples *= np.sqrt(power.mean() / mean[subjects])[:, None]
    return samples, int(totals[:-1].sum())


def _eligible(samples: np.ndarray, core: slice, peaks: bool) -> np.ndarray:
    power = np.einsum("rtc,rtc->rt", samples, samples)
    if peaks:
        beside = np.pad(
            np.where(power > 0, power, np.inf), ((0, 0), (1, 1)), constant_values=np.inf
        )
        power = power * ((power > beside[:, :-2]) & (power >= beside[:, 2:]))
    return power[:, core] > 0


def _count(signal: np.ndarray, core: slice, rule: Rule, peaks: bool) -> np.ndarray:
    return _eligible(rule.free_of_reference(signal), core, peaks).sum(axis=1)


def _draw(
    signal: np.ndarray, core: slice, rule: Rule, peaks: bool, places: np.ndarray
) -> np.ndarray:
    samples = rule.free_of_reference(signal)
    rows, times = np.nonzero(_eligible(samples, core, peaks))
    return samples[rows[places], core.start + times[places]]
