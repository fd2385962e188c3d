"""Run work that needs all the observations of a channel at once."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from erpflow.core.computing import compute
from erpflow.core.resources import resources
from erpflow.ops.chunks.on_disk import Spill, temporary_folder

Work = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""This function takes values (observation, channel, time) and a mask of the kept observations.

It returns an array of shape (channel, value).
"""


def over_channels(work: Work, signal: Any, keep: Any, n_values: int) -> Any:
    """Apply `work` to a few channels at a time, and return an array of shape (channel, n_values).

    `work` gets all observations of those channels from `signal` (observation, channel, time), and
    the mask `keep` (observation,). The result is lazy, unless the observations do not fit in memory
    and have to be rearranged on disk.
    """
    limits, (n, n_channels, n_samples) = resources(), signal.shape
    width = max(
        1, min(limits.chunk_bytes // 2 // (8 * n * n_samples), -(-n_channels // limits.workers))
    )
    if not isinstance(signal, da.Array):
        signal = da.from_array(signal, (-1, width, -1), name=False)
    # Each worker may be holding another subject's trials, twice while they are rearranged.
    if signal.numblocks[0] == 1 or 8 * signal.size <= 0.45 * limits.task_bytes:
        blocks = signal.rechunk(
            (-1, width, -1), method="tasks", block_size_limit=2**62, threshold=10**9
        )
        keep = da.asarray(keep).rechunk(-1)
        return da.blockwise(
            partial(_work_on_block, work), "cv", blocks, "oct", keep, "o",
            new_axes={"v": n_values}, concatenate=True, meta=np.empty((0, 0)),
        )  # fmt: skip
    with temporary_folder() as folder:
        spill = Spill(Path(folder), signal)
        keep, _ = compute(keep, spill.written, what="Rearranging on disk")
        task = dask.delayed(partial(_work_from_disk, work, spill.files, keep, n_samples))
        spans = [(first, min(first + width, n_channels)) for first in range(0, n_channels, width)]
        return np.vstack(compute(*(task(*span) for span in spans), what="Fitting"))


def _work_on_block(work: Work, block: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return work(block.astype(float, copy=False), keep)


def _work_from_disk(
    work: Work, files: Any, keep: np.ndarray, n_samples: int, start: int, stop: int
) -> np.ndarray:
    values = files.read(start * n_samples, stop * n_samples)
    return work(values.T.reshape(len(keep), stop - start, n_samples), keep)


def zero_incomplete_points(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return values (observation, point) with zeros at each point where any value is missing.

    A mask (point,) of the points where none is missing is returned too.
    """
    present = np.isfinite(values).all(axis=0)
    return (values if present.all() else np.where(present, values, 0.0)), present
