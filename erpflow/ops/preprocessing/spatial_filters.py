"""Linear maps over channels that are fitted to each recording on its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from erpflow.core.computing import compute
from erpflow.core.dataset import CHANNEL, OBSERVATION, kept, label_values, remarked, sampling_rate
from erpflow.core.errors import ErpflowError
from erpflow.io.channels import Channels, channels_of
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.streams import Mapped, Stream
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials, with_signal

_MOST_VALUES = 6_000_000  # that a fit sees; fixed, so that it does not depend on the memory
_PIECE_SECONDS = 10
_LEAST_RATE = 125  # thinning a sample in time does not change what is fitted over channels
_RECORDING_LABELS = ("subject", "session", "task", "acquisition", "run")


@dataclass(frozen=True, eq=False)
class Unit:
    """One recording. `sample` computes evenly spread pieces of it, and their sampling rate."""

    name: str
    subject: str
    channels: Channels
    sample: Callable[[], tuple[list[np.ndarray], float]]


@dataclass(frozen=True, eq=False)
class Fit:
    """`matrix` is (new channel, old channel). `mended` channels are no longer bad."""

    matrix: np.ndarray
    mended: Any = False
    log: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def units_of(data: Data) -> list[Unit]:
    if isinstance(data, Continuous):
        return [
            Unit(r.name, str(r.labels["subject"]), r.channels, partial(_sample_recording, r))
            for r in data.recordings
        ]
    units, channels = [], channels_of(data)
    for labels, rows in _recordings_in(data):
        own = (
            replace(channels, bad=data["bad"].values[rows].any(axis=0))
            if "bad" in data
            else channels
        )
        name = ", ".join(f"{key} {value}" for key, value in labels.items()) or "the data"
        units.append(
            Unit(name, labels.get("subject", ""), own, partial(_sample_epochs, data, rows))
        )
    return units


def transformed(data: Data, fits: list[Fit]) -> Data:
    """`fits` go with `units_of(data)`."""
    remarks = {
        key: [text for fit in fits for text in getattr(fit, name)]
        for key, name in (("channel_log", "log"), ("notes", "notes"), ("warnings", "warnings"))
    }
    if isinstance(data, Continuous):
        recordings = tuple(map(_transform_recording, data.recordings, fits))
        return Continuous(recordings, remarked(data.attrs, **remarks))
    signal, unit_of = whole_trials(lazy_signal(data)), np.zeros(data.sizes[OBSERVATION], int)
    for number, (_, rows) in enumerate(_recordings_in(data)):
        unit_of[rows] = number
    which = da.from_array(unit_of[:, None, None], (signal.chunks[0], 1, 1))
    apply = partial(_transform_epochs, matrices=np.array([fit.matrix for fit in fits]))
    result = with_signal(data, da.map_blocks(apply, signal, which, meta=signal._meta))
    if "bad" in data:
        mended = np.array([np.broadcast_to(fit.mended, data.sizes[CHANNEL]) for fit in fits])
        result["bad"] = data["bad"] & ~mended[unit_of]
    return result.assign_attrs(remarked(data.attrs, **remarks))


def _recordings_in(data: xr.Dataset) -> Iterator[tuple[dict[str, str], np.ndarray]]:
    names = [name for name in _RECORDING_LABELS if name in data.coords]
    rows: dict[tuple[str, ...], list[int]] = {}
    columns = [label_values(data, name) for name in names]
    for row in range(data.sizes[OBSERVATION]):
        rows.setdefault(tuple(column[row] for column in columns), []).append(row)
    return ((dict(zip(names, key, strict=True)), np.array(some)) for key, some in rows.items())


def _apply(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """In place, and without a channel that has no weight, since it may hold missing values."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    columns = np.flatnonzero(matrix[rows].any(axis=0))
    samples[..., rows, :] = matrix[np.ix_(rows, columns)] @ samples[..., columns, :]
    return samples


def _transform_epochs(epochs: np.ndarray, which: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    result = np.empty_like(epochs)
    for number in np.unique(which):
        rows = which.ravel() == number
        result[rows] = _apply(epochs[rows], matrices[number])
    return result


def _transform_recording(recording: Recording, fit: Fit) -> Recording:
    apply, channels = partial(_apply, matrix=fit.matrix), recording.channels
    return recording.through(
        lambda stream: Mapped(stream, apply, len(channels)),
        tokenize(fit.matrix),
        channels=replace(channels, bad=channels.bad & ~np.asarray(fit.mended)),
    )


def _spread(n: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, n - 1, min(n, max(most, 1))).round().astype(int))


def _thinning(n_values: int, rate: float) -> int:
    return max(1, int(rate // _LEAST_RATE)) if n_values > _MOST_VALUES else 1


def _sample_epochs(data: xr.Dataset, rows: np.ndarray) -> tuple[list[np.ndarray], float]:
    signal, rate = lazy_signal(data), sampling_rate(data)
    step = _thinning(rows.size * signal[0].size, rate)
    rows = rows[_spread(rows.size, _MOST_VALUES * step // signal[0].size)]
    epochs, keep = compute(signal[:, :, ::step][rows], kept(data)[rows], what="Sampling the data")
    return _usable(list(epochs[keep])), rate / step


def _sample_recording(recording: Recording) -> tuple[list[np.ndarray], float]:
    rate, length = recording.rate, round(_PIECE_SECONDS * recording.rate)
    bad_from, bad_to = recording.bad_spans.T
    pieces = [
        (stream, first, end)
        for stream, start in zip(recording.streams, recording.starts, strict=True)
        for first in range(0, stream.n_samples, length)
        for end in [min(first + length, stream.n_samples)]
        if not ((bad_from < start + end / rate) & (bad_to > start + first / rate)).any()
    ]
    step = _thinning(recording.n_samples * len(recording.channels), rate)
    most = _MOST_VALUES * step // (length * len(recording.channels))
    reads = [dask.delayed(partial(_read, pieces[i], step))() for i in _spread(len(pieces), most)]
    return _usable(list(compute(*reads, what=f"Sampling {recording.name}"))), rate / step


def _read(piece: tuple[Stream, int, int], step: int) -> np.ndarray:
    stream, start, stop = piece
    return stream.read(start, stop)[:, ::step].copy()


def _usable(pieces: list[np.ndarray]) -> list[np.ndarray]:
    """Those without missing values, but for channels that are missing throughout."""
    pieces = [piece for piece in pieces if piece.shape[1] > 1 and np.isfinite(piece).any()]
    present = np.any([np.isfinite(piece).all(axis=1) for piece in pieces], axis=0)
    pieces = [
        piece - piece.mean(axis=1, keepdims=True)
        for piece in pieces
        if np.isfinite(piece[present]).all()
    ]
    if not pieces:
        raise ErpflowError(
            "all of a recording is rejected, marked bad or missing, so nothing can be fitted to it.",
            "Move this operator before `reject`, or leave the recording out.",
        )
    return pieces
