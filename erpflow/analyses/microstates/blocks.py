"""Split epochs or continuous recordings into blocks of samples, so that both are treated alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from erpflow.analyses.microstates.maths.runs import gfp_peaks
from erpflow.analyses.microstates.maths.segmentation import Rule
from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.resources import resources
from erpflow.io.channels.resolve import Channels
from erpflow.io.continuous import Recording
from erpflow.io.streams import Stream
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials
from erpflow.plugins import Continuous, compute

DEFAULT_LABEL = "all"
"""All observations get this subject or condition if the data has no such label."""
_BLOCKS_PER_WORKER = 8  # The results of this many blocks per worker are in memory at once.


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds whole epochs, or a piece of one recording with extra samples on each side."""

    rows: np.ndarray
    """These are the indices of the block's observations: several epochs, or one recording."""
    signal: Any
    """The signal is a delayed array of shape (row, channel, time), with NaN where it is rejected.
    """
    core: slice
    """These samples belong to the block. The samples around them only give context."""
    start: int = 0
    """This is the index of the first sample of `core` within its observation."""


def epoch_blocks(data: xr.Dataset, keep: np.ndarray) -> list[Block]:
    """Split epochs into blocks of whole epochs. Epochs that are not in `keep` become NaN."""
    signal = whole_trials(np.where(keep[:, None, None], lazy_signal(data), np.nan))
    rows = np.split(np.arange(keep.size), np.cumsum(signal.chunks[0])[:-1])
    pieces = zip(rows, signal.to_delayed().ravel(), strict=True)
    return [Block(own, piece, slice(0, signal.shape[2])) for own, piece in pieces]


def recording_blocks(data: Continuous, names: Sequence[str], context: int) -> list[Block]:
    """Split recordings into blocks of the named channels, with `context` extra samples per side.

    No block, including its context, reaches across a gap in a recording.
    """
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


def map_blocks(
    work: Callable[..., Any], inputs: Sequence[tuple[Any, ...]], what: str
) -> Iterator[Any]:
    """Call `work` with each tuple of arguments in `inputs`, and yield the results in order.

    The first argument may be a delayed value. Only a few calls are computed at a time, to limit
    memory. `what` names the work in the progress display.
    """
    size = _BLOCKS_PER_WORKER * resources().workers
    for first in range(0, len(inputs), size):
        tasks = [
            dask.delayed(partial(_call, work, rest), pure=False)(lazy)
            for lazy, *rest in inputs[first : first + size]
        ]
        part = f" ({first + 1} of {len(inputs)})" if len(inputs) > size else ""
        yield from compute(*tasks, what=what + part)


def _call(work: Callable[..., Any], rest: list[Any], first: Any) -> Any:
    return work(first, *rest)


def common_channels(data: Continuous, pick: Callable[[Channels], np.ndarray]) -> Channels:
    """Return the channels that `pick` chooses, which must be the same in every recording.

    A channel is marked bad if it is bad in any recording. The sampling rates must agree too.
    """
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
    """Return each recording's value of the label `name`, as text.

    If no recording has a `condition`, they all get the same one.
    """
    known = dict.fromkeys(key for recording in recordings for key in recording.labels)
    if name == "condition" and name not in known:
        return np.full(len(recordings), DEFAULT_LABEL, dtype=object)
    with errors_at_option("by"):
        name = find_label(name, known)
    return as_text([recording.labels.get(name) for recording in recordings])


def draw_samples(
    blocks: Sequence[Block], subject_of: np.ndarray, rule: Rule, peaks: bool, max_samples: int
) -> tuple[np.ndarray, int]:
    """Draw the samples, or the GFP peaks, that the maps are fitted to.

    `subject_of` gives the subject of each observation as a number from 0, or -1 to leave the
    observation out. If a subject has more than an equal share of `max_samples`, evenly spaced
    samples are taken. All subjects are scaled to the same mean power, so that a subject with a thin
    skull has no more influence than one with a thick skull.

    Return the samples, of shape (sample, channel), and the number that were available.
    """
    blocks = [block for block in blocks if (subject_of[block.rows] >= 0).any()]
    n_subjects = subject_of.max() + 1
    counts = list(map_blocks(_count, [(b.signal, b.core, rule, peaks) for b in blocks], "Counting"))
    owners = np.concatenate([subject_of[block.rows] for block in blocks])
    subject_bins = np.where(owners >= 0, owners, n_subjects)
    totals = np.bincount(subject_bins, np.concatenate(counts), n_subjects + 1).astype(int)
    quotas = np.append(np.minimum(totals[:-1], max(1, max_samples // n_subjects)), 0)
    seen, inputs, drawn_from = np.zeros(n_subjects + 1, int), [], []
    for block, count in zip(blocks, counts, strict=True):
        places, before = [], 0
        for subject, n in zip(subject_of[block.rows], count, strict=True):
            total, quota = max(totals[subject], 1), quotas[subject]
            # Draw k takes the subject's sample k * total // quota. Find the draws that fall in
            # this row; the two minus signs make the division round up.
            first, stop = (-(-(seen[subject] + end) * quota // total) for end in (0, n))
            draws = np.arange(first, stop)
            places.append(before + draws * total // max(quota, 1) - seen[subject])
            drawn_from.append(np.full(draws.size, subject))
            seen[subject], before = seen[subject] + n, before + n
        inputs.append((block.signal, block.core, rule, peaks, np.concatenate(places)))
    samples = np.concatenate(list(map_blocks(_draw, inputs, "Drawing samples")))
    if n_subjects > 1 and len(samples):
        subjects = np.concatenate(drawn_from)
        power = np.einsum("sc,sc->s", samples, samples)
        mean = np.bincount(subjects, power) / np.maximum(np.bincount(subjects), 1)
        samples *= np.sqrt(power.mean() / mean[subjects])[:, None]
    return samples, int(totals[:-1].sum())


def _eligible_samples(samples: np.ndarray, core: slice, peaks: bool) -> np.ndarray:
    """Return a mask (row, time) of the core's samples that are not flat, or of its GFP peaks."""
    power = np.einsum("rtc,rtc->rt", samples, samples)
    return (gfp_peaks(power) if peaks else power > 0)[:, core]


def _count(signal: np.ndarray, core: slice, rule: Rule, peaks: bool) -> np.ndarray:
    return _eligible_samples(rule.free_of_reference(signal), core, peaks).sum(axis=1)


def _draw(
    signal: np.ndarray, core: slice, rule: Rule, peaks: bool, places: np.ndarray
) -> np.ndarray:
    samples = rule.free_of_reference(signal)
    rows, times = np.nonzero(_eligible_samples(samples, core, peaks))
    return samples[rows[places], core.start + times[places]]
