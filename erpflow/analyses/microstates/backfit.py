"""Label every sample with a microstate map (back-fitting), one block at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from erpflow.analyses.microstates.blocks import Block, map_blocks
from erpflow.analyses.microstates.maths import runs, segmentation
from erpflow.analyses.microstates.maths.segmentation import MOST_PASSES, Passes, Rule, Segmented
from erpflow.core.files import replacing
from erpflow.ops.chunks.on_disk import move_to_scratch, temporary_folder

SERIES: dict[str, Any] = {
    "label": np.int8(-1),
    "intensity": np.float32(np.nan),
    "gfp": np.float32(np.nan),
}
"""These are the series that are stored per sample, each with its value for unlabelled samples."""


class BackFit(NamedTuple):
    """This holds the result of labelling all observations."""

    series: dict[str, Any]
    """Each of `SERIES` has shape (observation, time). In a run, the arrays are lazy."""
    sums: np.ndarray
    """This is the tally of each observation, with shape (observation, state, sum)."""
    labelled: list[np.ndarray]
    """For each block, this says which of its rows have at least one labelled sample."""
    left_out: np.ndarray
    """This counts the usable samples of each observation that the rule left without a state."""


def back_fit(blocks: Sequence[Block], maps: np.ndarray, rule: Rule, continuous: bool) -> BackFit:
    """Label the samples of all blocks with `maps`, of shape (observation, state, channel).

    Each epoch is smoothed separately. A recording is smoothed as a whole, so its labels do not
    depend on where it was cut into blocks.
    """
    if continuous:
        found = _label_recordings(blocks, maps, rule)
    else:
        found = map_blocks(
            _label_epochs, [(b.signal, maps[b.rows], rule) for b in blocks], "Labelling"
        )
    sums, labelled = segmentation.empty_tally(*maps.shape[:2]), []
    left_out = np.zeros(len(maps), np.int64)
    pieces: dict[int, list[dict[str, Any]]] = {}
    for block, each in zip(blocks, found, strict=True):
        sums[block.rows] += each.sums
        left_out[block.rows] += ((each.label < 0) & (each.power > 0)).sum(axis=1)
        labelled.append(each.label.max(axis=1) >= 0)
        own = sample_series(each, maps.shape[2])
        pieces.setdefault(block.rows[0], []).append({k: move_to_scratch(v) for k, v in own.items()})
    series = {}
    for name, fill_value in SERIES.items():
        rows = [np.concatenate([piece[name] for piece in row], axis=1) for row in pieces.values()]
        longest = max(row.shape[1] for row in rows)
        padding = [((0, 0), (0, longest - row.shape[1])) for row in rows]
        padded = zip(rows, padding, strict=True)
        series[name] = np.concatenate(
            [np.pad(r, ends, constant_values=fill_value) if ends[1][1] else r for r, ends in padded]
        )
    return BackFit(series, sums, labelled, left_out)


def sample_series(found: Segmented, n_channels: int) -> dict[str, np.ndarray]:
    """Return the label, intensity and GFP of each sample, each with shape (sequence, time)."""
    values = found.label, found.intensity, np.sqrt(found.power / n_channels)
    return {
        name: np.where(found.label >= 0, each, fill_value).astype(fill_value.dtype)
        for (name, fill_value), each in zip(SERIES.items(), values, strict=True)
    }


def _label_epochs(signal: np.ndarray, maps: np.ndarray, rule: Rule) -> Segmented:
    return segmentation.back_fit_each(rule.free_of_reference(signal), maps, rule)


def _label_recordings(blocks: Sequence[Block], maps: np.ndarray, rule: Rule) -> Iterator[Segmented]:
    """Yield the labels of each block of continuous data.

    Smoothing first needs the residual variance of the whole recording, and then the pass at which
    to stop. The projections are kept on disk between these stages, so the signal is read only once.
    """
    rows = np.array([block.rows[0] for block in blocks])
    with temporary_folder() as folder:
        paths = [Path(folder, f"{number}.npy") for number in range(len(blocks))]
        cores = [block.core for block in blocks]
        inputs = [
            (block.signal, block.core, maps[row], rule, path)
            for block, row, path in zip(blocks, rows, paths, strict=True)
        ]
        totals = np.zeros((len(maps), 3))
        np.add.at(totals, rows, list(map_blocks(_project, inputs, "Projecting")))
        weights = [segmentation.neighbour_weight(rule.penalty, *own) for own in totals[rows]]
        work = list(zip(paths, cores, [rule] * len(blocks), weights, strict=True))
        n_passes = [0] * len(maps)
        if rule.half_width:
            history = np.zeros((len(maps), 2, MOST_PASSES + 1))
            np.add.at(
                history, rows, np.array(list(map_blocks(_smoothing_progress, work, "Smoothing")))
            )
            n_passes = [Passes(*own).last() for own in history]
        final = [(*each, n_passes[row]) for each, row in zip(work, rows, strict=True)]
        if rule.changes_segments:
            yield from _final_segments(map_blocks(_core_labels, final, "Labelling"), final, rule)
        else:
            yield from map_blocks(_label_block, final, "Labelling")


def _final_segments(
    labels: Iterator[np.ndarray], blocks: Sequence[tuple[Any, ...]], rule: Rule
) -> Iterator[Segmented]:
    """Follow the rule on peaks, short segments and edges, and yield the result for each block.

    Each of `blocks` begins with its path and its core. Only a block that starts a recording or
    follows a gap has no context before its core. No other border of a block is an edge.
    """
    starts = [number for number, (_, core, *_) in enumerate(blocks) if not core.start]
    for first, stop in pairwise([*starts, len(blocks)]):
        sizes = [core.stop - core.start for _, core, *_ in blocks[first:stop]]
        final = runs.final_labels(islice(labels, len(sizes)), sizes, rule.shortest, rule.drop_edges)
        before = -1
        for (path, core, *_), own in zip(blocks[first:stop], final, strict=True):
            projections, power = (each[None, core] for each in _load_projections(path))
            yield segmentation.tally_labels(
                projections, power, own[None], signed=rule.signed, before=before
            )
            before = int(own[-1])


def _project(
    signal: np.ndarray, core: slice, maps: np.ndarray, rule: Rule, path: Path
) -> tuple[float, float, int]:
    """Save a block's projections, and return the residual, power and sample count of its core."""
    projections, power = segmentation.project(rule.free_of_reference(signal[0]), maps)
    with replacing(path) as file:
        np.save(file, projections)
        np.save(file, power)
    residual = segmentation.smooth(projections, power, rule, 0.0, 0, core)[1].residual[0]
    return residual, power[core].sum(), int(np.count_nonzero(power[core]))


def _load_projections(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with path.open("rb") as file:
        return np.load(file), np.load(file)


def _smoothing_progress(path: Path, core: slice, rule: Rule, weight: float) -> Passes:
    return segmentation.smooth(*_load_projections(path), rule, weight, MOST_PASSES, core)[1]


def _core_labels(path: Path, core: slice, rule: Rule, weight: float, n_passes: int) -> np.ndarray:
    projections, power = _load_projections(path)
    labels = segmentation.smooth(projections, power, rule, weight, n_passes, core)[0]
    return (runs.only_at_peaks(labels, power) if rule.at_peaks else labels)[core]


def _label_block(path: Path, core: slice, rule: Rule, weight: float, n_passes: int) -> Segmented:
    projections, power = _load_projections(path)
    labels = segmentation.smooth(projections, power, rule, weight, n_passes, core)[0]
    before = int(labels[core.start - 1]) if core.start else -1
    parts = (each[None, core] for each in (projections, power, labels))
    return segmentation.tally_labels(*parts, signed=rule.signed, before=before)
