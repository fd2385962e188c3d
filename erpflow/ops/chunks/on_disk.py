"""Keep arrays on disk, to free memory or to rechunk them from observations to points."""

import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from erpflow.core.computing import compute
from erpflow.core.files import replacing
from erpflow.core.resources import resources


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder in the run's scratch folder, or dask's, or the system's."""
    parent = resources().scratch or dask.config.get("temporary-directory", None)
    return tempfile.TemporaryDirectory(prefix="erpflow-", dir=parent, ignore_cleanup_errors=True)


def move_to_scratch(values: np.ndarray) -> Any:
    """Save an array to the run's scratch folder, and return a lazy array that reads it back.

    Outside a run, the array is returned as it is.
    """
    if (folder := resources().scratch) is None:
        return values
    path = folder / f"aside-{uuid.uuid4().hex}.npy"
    np.save(path, values)
    return da.from_delayed(dask.delayed(np.load)(path), values.shape, values.dtype)


@dataclass(frozen=True)
class StoredBlocks:
    """This class reads arrays from disk one by one. It can be iterated any number of times."""

    paths: tuple[Path, ...]
    """These are the files, one per array."""

    def __iter__(self) -> Iterator[np.ndarray]:
        return (np.load(path) for path in self.paths)


class Spill:
    """A spill writes observations (observation, channel, time) to disk when `written` is computed.

    Each block is a file with points as its first axis, so that a run of points takes one read. No
    two tasks write to one file, which keeps this safe on network file systems.
    """

    def __init__(self, folder: Path, observations: Any) -> None:
        if not isinstance(observations, da.Array):
            chunks = (*resources().chunks(*observations.shape[1:]), -1)
            observations = da.from_array(observations, chunks, name=False)
        observations = observations.rechunk({2: -1})
        rows, channels, (n_samples,) = observations.chunks
        self.files = _SpillFiles(folder, np.array(rows), np.cumsum([0, *channels]) * n_samples)
        self.written = observations.map_blocks(
            partial(_write_block, folder), chunks=(1, 1, 1), meta=np.empty((0, 0, 0), bool)
        )

    def by_points(
        self,
        keep: np.ndarray,
        points: np.ndarray,
        width: int,
        prepare: Callable[[np.ndarray], np.ndarray],
        again: bool = False,
    ) -> StoredBlocks:
        """Rearrange the kept observations into blocks of up to `width` points, and return them.

        `points` holds increasing indices. Each block (observation, point) is passed through
        `prepare` and stored. The spill's own files are then deleted, unless they are needed
        `again`.
        """
        runs = np.split(points, np.flatnonzero(np.diff(points // width)) + 1)
        gather = dask.delayed(
            partial(_store_prepared_block, self.files, keep, prepare), name=uuid.uuid4().hex
        )
        paths = compute(*(gather(run) for run in runs), what="Rearranging on disk")
        for path in () if again else self.files.folder.glob("block-*"):
            path.unlink()
        return StoredBlocks(paths)


def prepared_blocks(
    observations: np.ndarray | Spill,
    keep: np.ndarray,
    points: np.ndarray,
    prepare: Callable[[np.ndarray], np.ndarray],
    again: bool = False,
) -> Iterable[np.ndarray]:
    """Return the kept observations at these points, as blocks of a few points each.

    Each block (observation, point) is passed through `prepare`. The files of a spill are deleted,
    unless they are needed `again`.
    """
    n = int(keep.sum())
    if isinstance(observations, Spill):
        width = max(1, min(resources().task_bytes // 10, 64_000_000) // (8 * n))
        return observations.by_points(keep, points, width, prepare, again)
    flat, width = observations.reshape(len(observations), -1), max(256, 2**18 // n)
    flat = flat if keep.all() else flat[keep]
    flat = flat if points.size == flat.shape[1] else flat[:, points]
    return [
        prepare(flat[:, first : first + width].astype(float, copy=False))
        for first in range(0, points.size, width)
    ]


@dataclass(frozen=True, eq=False)
class _SpillFiles:
    folder: Path
    rows: np.ndarray
    point_edges: np.ndarray

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the points from `start` up to `stop`, of shape (point, observation)."""
        values = np.empty((stop - start, self.rows.sum()))
        ends = np.cumsum(self.rows)
        for j, first in enumerate(self.point_edges[:-1]):
            low, high = max(start, first), min(stop, self.point_edges[j + 1])
            for i, n in enumerate(self.rows if low < high else ()):
                path, offset = self.folder / f"block-{i}-{j}", 8 * n * (low - first)
                piece = np.fromfile(path, float, n * (high - low), offset=offset)
                values[low - start : high - start, ends[i] - n : ends[i]] = piece.reshape(-1, n)
        return values


def _write_block(folder: Path, block: np.ndarray, block_id: Any = None) -> np.ndarray:
    by_points = np.ascontiguousarray(block.reshape(len(block), -1).T, dtype=float)
    with replacing(folder / f"block-{block_id[0]}-{block_id[1]}") as file:
        file.write(by_points.data)
    return np.ones((1, 1, 1), bool)


def _store_prepared_block(
    files: _SpillFiles,
    keep: np.ndarray,
    prepare: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
) -> Path:
    values = files.read(points[0], points[-1] + 1)[np.ix_(points - points[0], keep)].T
    path = files.folder / f"points-{points[0]}.npy"
    with replacing(path) as file:
        np.save(file, prepare(np.ascontiguousarray(values)))
    return path
