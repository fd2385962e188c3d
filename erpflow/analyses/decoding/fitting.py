"""Decode one cell's trials within the limit on memory."""

from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from erpflow.analyses.decoding.design import Cell
from erpflow.analyses.decoding.maths.scoring import Read, cross_validate
from erpflow.core.resources import resources
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.chunks.on_disk import Spill, temporary_folder
from erpflow.plugins import compute

_SHARE_OF_MEMORY = 0.3  # The trials are held twice while their chunks are joined.


def decode_cell(cell: Cell, signal: da.Array, keep: Any, generalise: bool) -> tuple[Any, Any]:
    """Return a cell's AUC less 0.5, as (training time or 1, time), and its patterns.

    `signal` (observation, channel, time) and the mask `keep` cover all the data. The patterns have
    the shape (class, channel, time). The results are lazy, unless the trials do not fit in memory
    and have to go through the disk.
    """
    n_channels, n_samples = signal.shape[1:]
    n_training = n_samples if generalise else 1
    shape = (n_training + cell.n_classes * n_channels, n_samples)
    if not cell.rows.size:
        packed: Any = np.full(shape, np.nan)
    elif 8 * cell.rows.size * n_channels * n_samples <= _SHARE_OF_MEMORY * resources().task_bytes:
        work = partial(_from_memory, cell, generalise)
        packed = apply_to_whole_arrays(work, signal[cell.rows], keep[cell.rows], shape=shape)
    else:
        with temporary_folder() as folder:
            spill = Spill(Path(folder), signal[cell.rows].transpose(0, 2, 1))
            own, _ = compute(keep[cell.rows], spill.written, what="Rearranging on disk")
            task = dask.delayed(partial(_from_disk, cell, generalise, spill.files, n_samples))
            (packed,) = compute(task(own), what="Decoding")
    return packed[:n_training], packed[n_training:].reshape(cell.n_classes, n_channels, n_samples)


def _from_memory(cell: Cell, generalise: bool, trials: np.ndarray, keep: np.ndarray) -> np.ndarray:
    def read(samples: slice) -> np.ndarray:
        return trials[:, :, samples].transpose(2, 0, 1)

    return _decode(cell, generalise, read, trials.shape[2], keep)


def _from_disk(
    cell: Cell, generalise: bool, files: Any, n_samples: int, keep: np.ndarray
) -> np.ndarray:
    def read(samples: slice) -> np.ndarray:
        values = files.read(samples.start * cell.good.size, samples.stop * cell.good.size)
        return np.asarray(values.reshape(-1, cell.good.size, keep.size).transpose(0, 2, 1))

    return _decode(cell, generalise, read, n_samples, keep)


def _decode(
    cell: Cell, generalise: bool, read: Read, n_samples: int, keep: np.ndarray
) -> np.ndarray:
    """Return the rows of the AUC and of the patterns below each other, as (row, time)."""
    maps = np.full((cell.n_classes, cell.good.size, n_samples), np.nan)
    auc = np.full((n_samples if generalise else 1, n_samples), np.nan)

    def read_used(samples: slice) -> np.ndarray:
        trials = read(samples)
        trials = trials if keep.all() else trials[:, keep]
        return np.ascontiguousarray(trials if cell.good.all() else trials[:, :, cell.good])

    if cell.count_folds(keep):
        shape, classes = (int(cell.good.sum()), n_samples), cell.classes[keep]
        auc[:], maps[:, cell.good] = cross_validate(
            read_used, shape, classes, cell.n_classes, cell.folds(keep), generalise
        )
    return np.vstack([auc, maps.reshape(-1, n_samples)])
