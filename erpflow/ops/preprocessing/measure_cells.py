"""Measure the average of each cell, its halves, or the jackknife's subaverages, lazily."""

import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import kept, label_values
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.resources import resources
from erpflow.methods.jackknife import retrieved_scores, subaverages
from erpflow.methods.measures import Measure, measure_with_error
from erpflow.methods.reliability import STATISTICS, measure_halves, split_half_reliability
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments, lazy_signal
from erpflow.ops.chunks.by_channel import over_channels
from erpflow.ops.history_text import lacking_text

OUTPUTS = ("value", "sme", "at_edge", "no_peak")
"""The functions of this module return these along the last axis of (observation, channel, 4)."""


@dataclass(frozen=True, eq=False)
class Cells:
    """This says which observations make up each measured average."""

    of: np.ndarray
    """This is each observation's cell."""
    level_of: np.ndarray
    """This is each observation's place in `weights`."""
    weights: list[float]
    """These combine the levels' averages into the wave that is measured."""
    labels: pd.DataFrame
    """These are each cell's values of the labels in `by`, as text."""

    @property
    def across_subjects(self) -> tuple[np.ndarray, list[str]]:
        """Return each cell's number among those that differ in more than the subject, and names."""
        others = self.labels.drop(columns="subject", errors="ignore")
        codes, distinct = pd.factorize(pd.Series([tuple(row) for row in others.to_numpy()]))
        return codes, ["/".join(parts) or "all" for parts in distinct]


def measure_trials(data: xr.Dataset, rule: Measure) -> Any:
    """Return the `OUTPUTS` of each observation."""
    signal = lazy_signal(data)
    chunks = (*signal.chunks[:2], (len(OUTPUTS),))
    return signal.map_blocks(partial(_outputs, rule), chunks=chunks, meta=np.empty((0, 0, 0)))


def _outputs(rule: Measure, waves: np.ndarray) -> np.ndarray:
    value = rule(waves)[..., None]
    return np.concatenate([value, value * np.nan, rule.flags(waves)], axis=-1)


def measure_averages(
    data: xr.Dataset, rule: Measure, cells: Cells, resamples: int, seed: int
) -> Any:
    """Return the `OUTPUTS` of each cell's average."""
    work = partial(_measure_average, rule, cells.weights, resamples, seed)
    return _over_cells(work, data, cells, len(OUTPUTS))


def _measure_average(
    rule: Measure, weights: list[float], resamples: int, seed: int, sets: list[np.ndarray], _: int
) -> np.ndarray:
    found = measure_with_error(rule, sets, weights, resamples, seed)
    flags = np.zeros_like(found)
    if rule.seeks_peak and min(map(len, sets)):
        means = [weight * trials.mean(axis=0) for weight, trials in zip(weights, sets, strict=True)]
        flags[:] = rule.flags(np.sum(means, axis=0))
    return np.hstack([found, flags])


def reliabilities(data: xr.Dataset, rule: Measure, cells: Cells, splits: int, seed: int) -> Any:
    """Return the `STATISTICS` of split halves across subjects, as (level, channel, statistic)."""
    # A cell's splits depend on its own labels, and so not on the other subjects or their order.
    seeds = [[seed, zlib.crc32("/".join(row).encode())] for row in cells.labels.to_numpy()]
    work = partial(_measure_halves, rule, cells.weights, splits, seeds)
    halves = _over_cells(work, data, cells, 2 * max(splits, 1))
    level_of, levels = cells.across_subjects
    summarise = partial(_summarise_halves, level_of, bad_in_cells(data, cells))
    shape = (len(levels), halves.shape[1], len(STATISTICS))
    return apply_to_whole_arrays(summarise, halves, shape=shape)


def _measure_halves(
    rule: Measure,
    weights: list[float],
    splits: int,
    seeds: list[list[int]],
    sets: list[np.ndarray],
    cell: int,
) -> np.ndarray:
    halves = measure_halves(rule, sets, weights, splits, seeds[cell])
    return halves.reshape(len(halves), -1)


def _summarise_halves(level_of: np.ndarray, bad: np.ndarray, halves: np.ndarray) -> np.ndarray:
    halves = np.where(bad[:, :, None], np.nan, halves).reshape(*bad.shape, -1, 2)
    return np.array(
        [
            [split_half_reliability(own) for own in halves[level_of == level].swapaxes(0, 1)]
            for level in range(level_of.max() + 1)
        ]
    )


def bad_in_cells(data: xr.Dataset, cells: Cells) -> np.ndarray:
    """Return a mask (cell, channel) of the channels that are bad in any of a cell's observations."""
    bad = np.zeros((len(cells.labels), data.sizes["channel"]), bool)
    if "bad" in data:
        np.logical_or.at(bad, cells.of, data["bad"].values)
    return bad


def _over_cells(
    work: Callable[[list[np.ndarray], int], np.ndarray], data: xr.Dataset, cells: Cells, n: int
) -> Any:
    """Apply `work` to each cell's kept trials by level and its number, giving (cell, channel, n)."""
    signal, keep, found = lazy_signal(data), kept(data), []
    for batch in _batches(np.bincount(cells.of) * 8 * signal[0].size):
        rows = np.flatnonzero(np.isin(cells.of, batch))
        each = partial(_each_cell, work, cells.of[rows], cells.level_of[rows], len(cells.weights))
        values = over_channels(each, signal[rows], keep[rows], len(batch) * n)
        found.append(values.reshape(-1, len(batch), n).transpose(1, 0, 2))
    return np.concatenate(found)


def _batches(sizes: np.ndarray) -> Iterator[list[int]]:
    """Gather neighbouring cells of these sizes in bytes, so that small ones share their tasks."""
    limits, batch, total = resources(), list[int](), 0
    for cell, size in enumerate(sizes):
        if batch and total + size > min(limits.chunk_bytes, 0.4 * limits.task_bytes):
            yield batch
            batch, total = [], 0
        batch.append(cell)
        total += size
    yield batch


def _each_cell(
    work: Callable[[list[np.ndarray], int], np.ndarray],
    cell_of: np.ndarray,
    level_of: np.ndarray,
    n_levels: int,
    block: np.ndarray,
    keep: np.ndarray,
) -> np.ndarray:
    return np.hstack(
        [
            work([block[keep & (cell_of == cell) & (level_of == k)] for k in range(n_levels)], cell)
            for cell in np.unique(cell_of).tolist()
        ]
    )


@dataclass(frozen=True, eq=False)
class Jackknife:
    """This says whose averages make up the jackknife's grand averages."""

    between: list[str]
    """These labels of `by` define the groups of subjects."""
    groups: list[list[str]]
    """These are each group's subjects who have all of its cells."""
    used: Any
    """This mask (cell,) marks the cells of subjects who have trials left in all. It may be lazy."""
    warnings: list[str]
    """These name the subjects who lack a cell."""

    def attribute(self) -> str:
        """Return the groups as `attrs["jackknife"]` records them."""
        return json.dumps(self.groups)


def plan_jackknife(averages: xr.Dataset, cells: Cells) -> Jackknife:
    """Find the groups, and the subjects who have every cell of their group.

    The correction of a paired t or F needs the same subjects in all the cells that it compares.
    """
    labels, subjects = cells.labels, label_values(averages, "subject")
    others = [name for name in labels if name != "subject"]
    between = [n for n in others if labels[n].groupby(subjects).nunique().max() == 1]
    level_of = cells.across_subjects[0]
    group_of = np.array([", ".join(row) for row in labels[between].to_numpy()])
    groups, lacking, levels_of = [], [], dict[Any, set[int]]()
    for subject, level in zip(subjects, level_of, strict=True):
        levels_of.setdefault(subject, set()).add(level)
    for group in dict.fromkeys(group_of):
        own = group_of == group
        needed, names = set(level_of[own]), dict.fromkeys(subjects[own])
        missing = {str(name): sorted(needed - levels_of[name]) for name in names}
        groups.append([name for name, gone in missing.items() if not gone])
        present, first = np.unique(level_of[own], return_index=True)
        design = labels[others].to_numpy()[own][first].tolist()
        lacking += [
            f"{name} lacks {lacking_text(others, design, np.isin(present, gone))}"
            for name, gone in missing.items()
            if gone
        ]
        if len(groups[-1]) < 3:
            raise ErpflowError(
                "the jackknife needs three subjects per group who have every cell, but "
                f"{group or 'the study'} has {len(groups[-1])}"
                + (f" ({listing(lacking, 4)})." if lacking else "."),
                "Keep fewer labels in `by`, or `select` the conditions that the subjects share.",
                "jackknife",
            )
    complete = np.isin(subjects, [name for members in groups for name in members])
    used = apply_to_whole_arrays(
        partial(_whole_subjects, subjects, complete),
        kept(averages),
        shape=subjects.shape,
        dtype=bool,
    )
    warning = (
        f"Subjects were left out of the jackknife in every cell: {listing(lacking, 100)}. If the "
        "test does not need those cells, remove them with `select` before `measure`."
    )
    named = [name for name in between if labels[name].nunique() > 1]
    return Jackknife(named, groups, used, [warning] if lacking else [])


def _whole_subjects(subjects: np.ndarray, complete: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return complete & ~np.isin(subjects, subjects[~keep])


def cell_waves(data: xr.Dataset, cells: Cells) -> Any:
    """Return each cell's average or difference wave, of shape (cell, channel, time).

    It is NaN for a cell that lacks a level.
    """
    n_cells, n_levels = len(cells.labels), len(cells.weights)
    present, group_of = np.unique(cells.of * n_levels + cells.level_of, return_inverse=True)
    means = group_moments(lazy_signal(data), group_of, kept(data))[1]
    if n_levels == 1 and cells.weights[0] == 1:
        return means
    rows = np.searchsorted(present, np.arange(n_cells * n_levels)).clip(max=present.size - 1)
    waves = sum(weight * means[rows[k::n_levels]] for k, weight in enumerate(cells.weights))
    complete = np.bincount(present // n_levels, minlength=n_cells) == n_levels
    return waves if complete.all() else np.where(complete[:, None, None], waves, np.nan)


def measure_subaverages(data: xr.Dataset, rule: Measure, cells: Cells, used: Any) -> Any:
    """Return each cell's retrieved score, and the flags of the subaverage that leaves it out."""
    n_cells, waves, bad = len(cells.labels), cell_waves(data, cells), bad_in_cells(data, cells)
    waves = np.where(bad[:, :, None], np.nan, waves) if bad.any() else waves
    work = partial(_retrieve, rule, cells.across_subjects[0])
    found = over_channels(work, waves, used, n_cells * len(OUTPUTS))
    return found.reshape(-1, n_cells, len(OUTPUTS)).transpose(1, 0, 2)


def _retrieve(
    rule: Measure, level_of: np.ndarray, waves: np.ndarray, used: np.ndarray
) -> np.ndarray:
    found = np.tile([np.nan, np.nan, 0, 0], (*waves.shape[:2], 1))
    for level in np.unique(level_of):
        if (own := used & (level_of == level)).sum() > 1:
            found[own] = _outputs(rule, subaverages(waves[own]))
            found[own, :, 0] = retrieved_scores(found[own, :, 0])
    return found.swapaxes(0, 1).reshape(waves.shape[1], -1)
