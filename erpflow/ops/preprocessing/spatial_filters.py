"""Apply linear maps over channels that are fitted to each recording on its own."""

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
from erpflow.core.dataset import (
    CHANNEL,
    OBSERVATION,
    add_remarks,
    kept,
    label_values,
    sampling_rate,
)
from erpflow.core.errors import ErpflowError
from erpflow.io.channels.resolve import Channels, channels_of
from erpflow.io.continuous import Continuous, Data, Recording
from erpflow.io.streams import Mapped, Stream
from erpflow.ops.chunks.blocks import lazy_signal, whole_trials, with_signal

# A fit sees at most this many values. The number is fixed, so that no fit depends on the memory.
_MOST_VALUES = 6_000_000
_PIECE_SECONDS = 10
_LEAST_RATE = 125  # Skipping samples down to this rate does not change a fit over channels.
RECORDING_LABELS = ("subject", "session", "task", "acquisition", "run")


@dataclass(frozen=True, eq=False)
class RecordingToFit:
    """This class gives a fit what it needs of one recording, whether continuous or in epochs."""

    name: str
    """Messages call the recording by this name."""
    subject: str
    """This is the recording's subject."""
    channels: Channels
    """These are its channels, with its own marks of bad ones."""
    sample: Callable[[], tuple[list[np.ndarray], float]]
    """This function returns evenly spread, centred pieces (channel, time) and their rate."""
    source: Recording | np.ndarray
    """This is the continuous recording, or the indices of the recording's observations."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit holds the linear map of one recording, and what to tell the user about it."""

    matrix: np.ndarray
    """This is the map, of shape (new channel, old channel)."""
    mended: Any = False
    """The channels in this mask (channel,) are no longer bad. False stands for none."""
    log: list[str] = field(default_factory=list)
    """These entries are added to the attribute `channel_log`."""
    notes: list[str] = field(default_factory=list)
    """These notes are added to the result."""
    warnings: list[str] = field(default_factory=list)
    """These warnings are added to the result."""


def recordings_to_fit(data: Data) -> list[RecordingToFit]:
    """Return each recording in the data. For epochs, recordings are told apart by their labels."""
    if isinstance(data, Continuous):
        return [
            RecordingToFit(
                r.name, str(r.labels["subject"]), r.channels, partial(_sample_recording, r), r
            )
            for r in data.recordings
        ]
    recordings, channels = [], channels_of(data)
    for labels, rows in _recordings_in(data):
        own = (
            replace(channels, bad=data["bad"].values[rows].any(axis=0))
            if "bad" in data
            else channels
        )
        name = ", ".join(f"{key} {value}" for key, value in labels.items()) or "the data"
        recordings.append(
            RecordingToFit(
                name, labels.get("subject", ""), own, partial(_sample_epochs, data, rows), rows
            )
        )
    return recordings


def apply_fits(data: Data, fits: list[Fit]) -> Data:
    """Return the data with each recording multiplied by the matrix of its fit.

    `fits` are in the order of `recordings_to_fit(data)`.
    """
    remarks = {
        key: [text for fit in fits for text in getattr(fit, name)]
        for key, name in (("channel_log", "log"), ("notes", "notes"), ("warnings", "warnings"))
    }
    if isinstance(data, Continuous):
        recordings = tuple(map(_transform_recording, data.recordings, fits))
        return Continuous(recordings, add_remarks(data.attrs, **remarks))
    signal, recording_of = whole_trials(lazy_signal(data)), np.zeros(data.sizes[OBSERVATION], int)
    for number, (_, rows) in enumerate(_recordings_in(data)):
        recording_of[rows] = number
    matrices = np.array([fit.matrix for fit in fits])
    if (matrices != np.eye(data.sizes[CHANNEL])).any():
        which = da.from_array(recording_of[:, None, None], (signal.chunks[0], 1, 1))
        apply = partial(_transform_epochs, matrices=matrices)
        signal = da.map_blocks(apply, signal, which, meta=signal._meta)
    result = with_signal(data, signal)
    if "bad" in data:
        mended = np.array([np.broadcast_to(fit.mended, data.sizes[CHANNEL]) for fit in fits])
        result["bad"] = data["bad"] & ~mended[recording_of]
    return result.assign_attrs(add_remarks(data.attrs, **remarks))


def _recordings_in(data: xr.Dataset) -> Iterator[tuple[dict[str, str], np.ndarray]]:
    names = [name for name in RECORDING_LABELS if name in data.coords]
    rows: dict[tuple[str, ...], list[int]] = {}
    columns = [label_values(data, name) for name in names]
    for row in range(data.sizes[OBSERVATION]):
        rows.setdefault(tuple(column[row] for column in columns), []).append(row)
    return ((dict(zip(names, key, strict=True)), np.array(some)) for key, some in rows.items())


def _apply_matrix(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply the matrix in place. Channels without weight are skipped, since they may hold NaN."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    columns = np.flatnonzero(matrix[rows].any(axis=0))
    samples[..., rows, :] = matrix[np.ix_(rows, columns)] @ samples[..., columns, :]
    return samples


def _transform_epochs(epochs: np.ndarray, which: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    if np.unique(which).size == 1:
        return _apply_matrix(epochs.copy(), matrices[which.flat[0]])
    result = np.empty_like(epochs)
    for number in np.unique(which):
        rows = which.ravel() == number
        result[rows] = _apply_matrix(epochs[rows], matrices[number])
    return result


def _transform_recording(recording: Recording, fit: Fit) -> Recording:
    apply, channels = partial(_apply_matrix, matrix=fit.matrix), recording.channels
    return recording.through(
        lambda stream: Mapped(stream, apply, len(channels)),
        tokenize(fit.matrix),
        channels=replace(channels, bad=channels.bad & ~np.asarray(fit.mended)),
    )


def evenly_spaced(n: int, most: int) -> np.ndarray:
    """Return up to `most` of the indices below `n`, spread evenly from the first to the last."""
    return np.unique(np.linspace(0, n - 1, min(n, max(most, 1))).round().astype(int))


def _decimation_step(n_values: int, rate: float) -> int:
    return max(1, int(rate // _LEAST_RATE)) if n_values > _MOST_VALUES else 1


def _sample_epochs(data: xr.Dataset, rows: np.ndarray) -> tuple[list[np.ndarray], float]:
    signal, rate = lazy_signal(data), sampling_rate(data)
    step = _decimation_step(rows.size * signal[0].size, rate)
    rows = rows[evenly_spaced(rows.size, _MOST_VALUES * step // signal[0].size)]
    epochs, keep = compute(signal[:, :, ::step][rows], kept(data)[rows], what="Sampling the data")
    return _usable_pieces(list(epochs[keep])), rate / step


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
    step = _decimation_step(recording.n_samples * len(recording.channels), rate)
    most = _MOST_VALUES * step // (length * len(recording.channels))
    reads = [
        dask.delayed(partial(_read_piece, pieces[i], step))()
        for i in evenly_spaced(len(pieces), most)
    ]
    return _usable_pieces(list(compute(*reads, what=f"Sampling {recording.name}"))), rate / step


def _read_piece(piece: tuple[Stream, int, int], step: int) -> np.ndarray:
    stream, start, stop = piece
    return stream.read(start, stop)[:, ::step].copy()


def _usable_pieces(pieces: list[np.ndarray]) -> list[np.ndarray]:
    """Return the pieces without missing values, centred.

    A channel that has missing values in every piece does not count against them.
    """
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
