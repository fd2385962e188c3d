"""Compute the power of single trials lazily, in chunks that fit in memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.graph_manipulation import bind

from erpflow.analyses.time_frequency.maths import baselines
from erpflow.analyses.time_frequency.maths.baselines import Scale
from erpflow.analyses.time_frequency.maths.transform import Transform
from erpflow.core.resources import resources
from erpflow.ops.chunks.blocks import group_moments


def without_evoked(signal: da.Array, keep: Any, cells: np.ndarray) -> da.Array:
    """Subtract from each trial (trial, channel, sample) the average of its cell.

    A trial is part of that average, so the rest has (n - 1) / n of the power. That is undone.
    """
    n, mean, _ = group_moments(signal, cells, keep)
    factor = np.sqrt(n / np.where(n > 1, n - 1.0, np.nan))
    factors = da.asarray(factor)[cells].rechunk(signal.chunks[:1])[:, None, None]
    return (_read_again(signal, mean) - _per_trial(mean, cells, signal)) * factors


def trial_power(
    signal: da.Array,
    keep: Any,
    subjects: np.ndarray,
    transform: Transform,
    baseline: slice | None,
    scale: Scale,
) -> da.Array:
    """Return each trial's power, of shape (trial, channel, frequency, time).

    For `percent` and `z`, all of a subject's kept trials give one divisor, whatever their condition.
    `subjects` (trial,) numbers the subjects from 0.
    """
    n_times = transform.kept.size
    scaled = partial(baselines.scale_trials, baseline=baseline, scale=scale)
    if baseline is None or scale not in ("percent", "z"):
        return _map_power(signal, transform, scaled, n_times)
    moments = _map_power(
        signal, transform, partial(baselines.baseline_moments, baseline=baseline), 2
    )
    flat = moments.map_blocks(
        _join_last_axes,
        drop_axis=3,
        chunks=(*moments.chunks[:2], (2 * moments.shape[2],)),
        meta=np.empty((0, 0, 0)),
    )
    mean = group_moments(flat, subjects, keep)[1]
    divisor = baselines.common_divisor(mean.reshape(-1, *moments.shape[1:]), scale)
    power = _map_power(_read_again(signal, mean), transform, scaled, n_times)
    return power / _per_trial(divisor, subjects, power)


def _map_power(
    signal: da.Array, transform: Transform, finish: Callable[[np.ndarray], np.ndarray], length: int
) -> da.Array:
    """Apply `finish` to the power of each chunk. Its result has a last axis of this `length`."""
    n_frequencies = transform.wavelets.frequencies.size
    limits = resources().chunks(signal.shape[1], n_frequencies * transform.kept.size)
    # Chunks are only split, so that none waits for its neighbour.
    split = [
        tuple(min(most, size - start) for size in sizes for start in range(0, size, most))
        for sizes, most in zip(signal.chunks, limits, strict=False)
    ]
    return signal.rechunk((*split, -1)).map_blocks(
        partial(_finished_power, transform, finish),
        new_axis=2,
        chunks=(*split, (n_frequencies,), (length,)),
        meta=np.empty((0, 0, 0, 0)),
    )


def _finished_power(
    transform: Transform, finish: Callable[[np.ndarray], np.ndarray], block: np.ndarray
) -> np.ndarray:
    return finish(transform.power(block))


def _join_last_axes(block: np.ndarray) -> np.ndarray:
    return block.reshape(*block.shape[:2], -1)


def _per_trial(values: da.Array, groups: np.ndarray, like: da.Array) -> da.Array:
    """Return the row of `values` (group, channel, ...) for each trial, in the chunks of `like`."""
    values = values.rechunk({0: -1, 1: like.chunks[1]})
    axes = "cft"[: values.ndim - 1]
    rows = da.from_array(groups, like.chunks[:1])
    return da.blockwise(
        _take, f"o{axes}", values, f"g{axes}", rows, "o", concatenate=True, meta=values._meta
    )


def _take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values[rows]


def _read_again(signal: da.Array, summary: da.Array) -> da.Array:
    """Return the signal, read a second time once its summary is known.

    Otherwise every trial would wait in memory for the summary.
    """
    return bind(signal, summary, seed=summary.name, assume_layers=False)
