"""Set up the regression of one subject from the recordings' events, without reading a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erpflow.analyses.overlap.maths.regression import Expansion
from erpflow.analyses.overlap.model import Coefficients, build_coefficients
from erpflow.core.dataset import as_text, is_brain
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.quantities import Quantity, size_text
from erpflow.core.resources import LIBRARY_BYTES, resources
from erpflow.io.channels.resolve import Channels
from erpflow.io.continuous import Recording


@dataclass(frozen=True, eq=False)
class Problem:
    """This is the regression of one subject, or of one of a subject's sessions."""

    whose: str
    """This names the subject in messages."""
    recordings: Sequence[Recording]
    events: pd.DataFrame
    """These are the labels of the events of all the recordings, in their order."""
    coefficients: Coefficients
    expansion: Expansion
    first_lag: int
    """This is the start of the earliest window, in samples after the event."""
    channels: Channels
    """These are the channels that all recordings have. One that is bad in any of them is bad."""
    limits: np.ndarray
    """This is each channel's limit of peak-to-peak amplitude, which is infinite if it has none."""

    @property
    def rate(self) -> float:
        """Return the sampling rate in hertz."""
        return self.recordings[0].rate

    @property
    def times(self) -> np.ndarray:
        """Return the time of each lag in seconds."""
        return (self.first_lag + np.arange(self.expansion.lags.shape[1])) / self.rate


def good_channels(channels: Channels) -> np.ndarray:
    """Return a mask of the channels that decide which samples are left out."""
    brain = is_brain(channels.types)
    return (brain if brain.any() else ~brain) & ~channels.bad


def set_up(
    whose: str,
    recordings: Sequence[Recording],
    order: list[str],
    windows: dict[str, tuple[float, float]],
    formula: Any,
    reject: Sequence[Quantity],
) -> Problem:
    """Return the regression of these recordings. `order` lists the conditions of the study."""
    channels, rate = _common_channels(recordings), recordings[0].rate
    events = pd.concat([recording.events for recording in recordings], ignore_index=True)
    condition_of = as_text(events["condition"])
    conditions = [name for name in order if name in set(condition_of)]
    coefficients = build_coefficients(events, conditions, formula, whose)
    matrix = np.column_stack(coefficients.columns)

    spans = {name: (round(a * rate), round(b * rate) + 1) for name, (a, b) in windows.items()}
    first, end = min(a for a, _ in spans.values()), max(b for _, b in spans.values())
    longest = max(stream.n_samples for each in recordings for stream in each.streams)
    if end - first > longest:
        raise ErpflowError(
            f"the window is longer than the longest unbroken stretch of {whose}, "
            f"{longest / rate:.4g} s.",
            "Choose a shorter window. A time without a unit is in seconds.",
            "window",
        )
    event_lags = np.array([spans[name] for name in condition_of]) - first
    lags = np.zeros((matrix.shape[1], end - first), bool)
    for own, column, name in zip(lags, matrix.T, coefficients.names, strict=True):
        distinct = np.unique(event_lags[column != 0], axis=0)
        if len(distinct) > 1:
            raise ErpflowError(
                f"the coefficient {name} is shared by conditions whose windows differ.",
                "Give them one window, or write one formula per condition.",
                "formula",
            )
        own[slice(*distinct[0])] = True
    _check_memory(int(lags.sum()), whose)
    expansion = Expansion(matrix, event_lags, lags)
    limits = _limits(channels, reject, whose)
    return Problem(whose, recordings, events, coefficients, expansion, first, channels, limits)


def _common_channels(recordings: Sequence[Recording]) -> Channels:
    first = recordings[0]
    names = [n for n in first.channels.names if all(n in r.channels.names for r in recordings)]
    own = first.channels
    rows = pd.Index(own.names).get_indexer(names)
    bad = np.zeros(len(names), bool)
    for each in recordings:
        if not np.isclose(each.rate, first.rate, rtol=1e-6):
            raise ErpflowError(
                f"{each.name} is sampled at {each.rate:g} Hz, but {first.name} at "
                f"{first.rate:g} Hz.",
                "Put `resample` before `deconvolve`.",
            )
        places = pd.Index(each.channels.names).get_indexer(names)
        odd = [n for n in each.channels.names[is_brain(each.channels.types)] if n not in names]
        odd += list(own.names[rows][each.channels.units[places] != own.units[rows]])
        if odd:
            raise ErpflowError(
                f"{each.name} has {listing(odd)}, which another recording of the subject lacks or "
                "has in another unit.",
                f"Leave them out for all, with `exclude: [{listing(odd, 300)}]` under `data`.",
            )
        bad |= each.channels.bad[places]
    return Channels(own.names[rows], own.types[rows], own.units[rows], own.positions[rows], bad)


def _limits(channels: Channels, reject: Sequence[Quantity], whose: str) -> np.ndarray:
    limits = np.full(len(channels), np.inf)
    for limit in reject:
        tested = good_channels(channels) & (channels.units == limit.unit)
        if limit.value <= 0 or not tested.any() or np.isfinite(limits[tested]).any():
            units = listing(dict.fromkeys(channels.units[good_channels(channels)]))
            raise ErpflowError(
                f"the limit {limit} cannot be used for {whose}.",
                f"Give one positive limit per unit of the good brain channels: {units}.",
                "reject",
            )
        limits[tested] = limit.value
    return limits


def _check_memory(n_unknowns: int, whose: str) -> None:
    limits, needed = resources(), 3 * 8 * n_unknowns**2
    if needed > limits.task_bytes:
        total = limits.processes * LIBRARY_BYTES + limits.workers * needed
        raise ErpflowError(
            f"the model of {whose} has {n_unknowns:,} unknowns and takes {size_text(needed)}, but "
            f"each of {counted(limits.workers, 'worker')} has {size_text(limits.task_bytes)}.",
            "Put `resample` before `deconvolve`, shorten the windows, or give "
            f"--memory {size_text(1.05 * total)} or fewer --workers.",
        )
