"""Measure the noise and the size of each subject's channels, in one lazy pass over the signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import BRAIN_TYPES, CHANNEL, OBSERVATION, TIME, kept, label_values
from erpflow.core.holds import holds
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments, lazy_signal
from erpflow.ops.overview import level_names
from erpflow.ops.preprocessing.average import number_cells

CELLS = SUBJECT, SENSOR = ("quality_subject", "quality_channel")
"""The stored measures have dimensions of their own, since a test may have fewer channels."""
UNIT, TYPE = "quality_unit", "quality_channel_type"
SQUARES = "quality_squares"

NOISE_KINDS = (
    "the standard error of the averages",
    "the standard deviation of the averages before time zero",
    "the change of the averages from one sample to the next",
)
"""Noise is the first of these that the data allows."""
_FEWEST_SAMPLES = 8
_MEDIAN_DEVIATE = 0.6745  # This is the median absolute value of a standard normal variable.


@dataclass(frozen=True)
class Averages:
    """Hold the lazy averages of some data, each of which belongs to one subject and condition."""

    subjects: np.ndarray
    """The subject of each average."""
    levels: np.ndarray
    """The condition of each average."""
    weights: Any
    """The trials in each average, as (average, channel). It is 0 if rejected or marked bad."""
    mean: Any
    """The waveforms, as (average, channel, time)."""
    error: Any
    """Their standard errors in the same shape, which are NaN if they are unknown."""


def brain_channels(data: xr.Dataset) -> np.ndarray:
    """Return the positions of the channels that record the brain."""
    return np.flatnonzero(np.isin(data["channel_type"].values, BRAIN_TYPES))


def has_subject_waves(data: object) -> bool:
    """Return whether the data holds trials or averages of known subjects at brain channels."""
    return (
        isinstance(data, xr.Dataset)
        and {"signal", "subject", "channel_type"} <= set(data.variables)
        and data["signal"].dims == (OBSERVATION, CHANNEL, TIME)
        and data["subject"].dims == (OBSERVATION,)
        and holds(data) == "waveform"
        and data.attrs.get("erp_of") != "coefficients"
        and data.sizes[TIME] >= _FEWEST_SAMPLES
        and brain_channels(data).size > 0
    )


def averages_of(data: xr.Dataset) -> Averages:
    """Return the data's own averages, or those of its trials per subject and condition."""
    subjects, levels = label_values(data, "subject"), level_names(data)
    shape = data["signal"].shape
    bad = data["bad"].values.astype(bool) if "bad" in data else np.zeros(shape[:2], bool)
    mean = lazy_signal(data)
    if "n_trials" in data:
        n = np.maximum(data["n_trials"].data, 1) * kept(data)
        error = data["standard_error"].data if "standard_error" in data else mean * np.nan
        return Averages(subjects, levels, n[:, None] * ~bad, mean, error)
    named = {"subject": subjects, "condition": levels}
    labels = {key: (OBSERVATION, np.where(v == "", "?", v)) for key, v in named.items()}
    cells, first = number_cells(xr.Dataset(coords=labels), list(labels))
    n, mean, squares = group_moments(mean, cells, kept(data), subjects[first])
    error = np.sqrt(squares / np.where(n > 1, n * (n - 1.0), np.nan)[:, None, None])
    marked = np.zeros((first.size, shape[1]), bool)
    np.logical_or.at(marked, cells, bad)
    return Averages(subjects[first], levels[first], n[:, None] * ~marked, mean, error)


def mean_squares(data: xr.Dataset) -> xr.Dataset:
    """Return the lazy sums from which `pool_squares` makes the noise and the size.

    The variable `SQUARES` has the shape (average, brain channel, part). Its parts are the weight,
    and the mean squares over time of the waveform, of its standard error and of its scatter.
    """
    averages, brain = averages_of(data), brain_channels(data)
    mean, before = averages.mean, int((data[TIME].values < 0).sum())
    has_baseline = before >= _FEWEST_SAMPLES
    scatter = mean[:, :, :before].var(axis=2) if has_baseline else _roughness(mean)
    parts = (averages.weights, mean.var(axis=2), (averages.error**2).mean(axis=2), scatter)
    squares = apply_to_whole_arrays(_stack, brain, *parts, shape=(len(mean), brain.size, 4))
    coords = {
        "owner": ("average", averages.subjects),
        SENSOR: data[CHANNEL].values[brain].astype(object),
        UNIT: (SENSOR, data["unit"].values[brain].astype(object)),
        TYPE: (SENSOR, data["channel_type"].values[brain].astype(object)),
    }
    for axis in "xyz":
        known = data[axis].values[brain] if axis in data.variables else np.full(brain.size, np.nan)
        coords[axis] = (SENSOR, known.astype(float))
    variables = {SQUARES: (("average", SENSOR, "part"), squares)}
    return xr.Dataset(variables, coords, {"has_baseline": int(has_baseline)})


def _stack(brain: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    return np.stack(parts, axis=2, dtype=float)[:, brain]


def _roughness(waves: Any) -> Any:
    """Return the variance of white noise that would change as much between samples.

    The median change is used, so that the steep flank of a response does not pass for noise.
    """
    return (np.median(np.abs(np.diff(waves, axis=2)), axis=2) / _MEDIAN_DEVIATE) ** 2 / 2


def pool_squares(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the `noise` and the `size` of every subject and channel, in the channel's unit.

    `pieces` are computed results of `mean_squares`, such as one per recording. The size is the
    standard deviation over time of the subject's averages, and the noise is one of `NOISE_KINDS`.
    Both are root mean squares over the averages, each of which counts by its trials. They are NaN
    where all of a subject's data is rejected or marked bad.
    """
    sensors = pd.concat([piece[SENSOR].coords.to_dataset().to_dataframe() for piece in pieces])
    sensors = sensors[~sensors.index.duplicated()]
    squares = np.concatenate([p[SQUARES].reindex({SENSOR: sensors.index}).values for p in pieces])
    subject_of, subjects = pd.factorize(np.concatenate([p["owner"].values for p in pieces]))
    weights = np.nan_to_num(squares[:, :, 0])
    size, error, scatter = (root_mean(squares[:, :, i], weights, subject_of) for i in (1, 2, 3))
    # One kind of noise serves the whole study, so that subjects can be compared.
    has_errors = 2 * np.isfinite(error).sum() > np.isfinite(size).sum()
    kind = 0 if has_errors else 1 if pieces[0].attrs["has_baseline"] else 2
    return xr.Dataset(
        {"noise": (CELLS, error if has_errors else scatter), "size": (CELLS, size)},
        {SUBJECT: np.asarray(subjects, dtype=object), SENSOR: sensors.index.to_numpy(object)}
        | {name: (SENSOR, sensors[name].to_numpy()) for name in sensors},
        {"noise": NOISE_KINDS[kind]},
    )


def root_mean(squares: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the root of each group's weighted mean of `squares`, as (group, channel).

    `squares` and `weights` have shape (average, channel). Missing values are left out.
    """
    weights = np.where(np.isfinite(squares), weights, 0)
    sums = np.zeros((2, groups.max() + 1, squares.shape[1]))
    np.add.at(sums[0], groups, np.where(weights > 0, squares, 0) * weights)
    np.add.at(sums[1], groups, weights)
    return np.sqrt(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))


def subject_waves(data: xr.Dataset) -> xr.DataArray:
    """Return each subject's lazy mean of all kept trials, as (subject, brain channel, time)."""
    averages, brain = averages_of(data), brain_channels(data)
    subject_of, subjects = pd.factorize(averages.subjects)
    mean = da.asarray(averages.mean)
    weights = da.asarray(averages.weights).rechunk(mean.chunks[:2])[:, :, None] * np.isfinite(mean)
    everyone = np.ones(subject_of.size, bool)
    total, count = (
        group_moments(each, subject_of, everyone, np.arange(subjects.size))[1]
        for each in (np.where(weights > 0, mean, 0) * weights, weights)
    )
    waves = (total / np.where(count > 0, count, np.nan))[:, brain].astype(np.float32)
    coords = {
        SUBJECT: np.asarray(subjects, dtype=object),
        SENSOR: data[CHANNEL].values[brain].astype(object),
        TIME: data[TIME].values,
    }
    return xr.DataArray(waves, coords, (*CELLS, TIME))
