"""Make the tables of a `measure`: each observation's value, and each condition's mean."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.holds import is_measure
from erpflow.core.kinds import Table, Tables
from erpflow.engine.tables.reading import labels
from erpflow.ops.overview import band_scale, level_names

_IN_UNITS = (
    *("signal", "value", "sme", "erp", "erp_ci", "estimate", "estimate_ci"),
    *("level_mean", "level_sd", "cohen_d_sd", "follow_up_estimate", "follow_up_ci"),
    *("equivalence_lower", "equivalence_upper", "equivalence_ci"),
)
_FLAGS = ("at_edge", "no_peak")
_RELIABILITY_COLUMNS = {
    "measure": "reliability_measure",
    "channel": "reliability_site",
    "condition": "reliability_level",
    "n": "reliability_n",
    "r": "reliability_r",
    "reliability": "reliability",
    "lower": "reliability_lower",
    "upper": "reliability_upper",
}
_TIME_COLUMNS = ("time_ms", "start_ms", "end_ms", "peak_ms")
_VALUE_COLUMNS = ("channel", "n_trials", "value", "sme", "unit", "rejected", "bad")


def in_milliseconds(result: xr.Dataset) -> xr.Dataset:
    """Return a measure with its latencies in ms and its areas in µV·ms.

    Any other result is returned unchanged.
    """
    units = labels(result, "unit")
    is_timed = [unit == "s" or unit.endswith("·s") for unit in units]
    if not is_measure(result) or not any(is_timed):
        return result
    shown = np.array(units, dtype=object)
    shown[is_timed] = [f"{unit.removesuffix('s')}ms" for unit in shown[is_timed]]
    scale = xr.Variable("channel", np.where(is_timed, 1000, 1))
    if "anchor_channel" in result.variables:  # These estimates are of one channel per finding.
        anchor = result.variables["anchor_channel"]
        in_seconds = np.isin(anchor.values, result["channel"].values[is_timed]) | all(is_timed)
        scale = xr.Variable(anchor.dims, np.where(in_seconds, 1000, 1))
    scaled = {name: result.variables[name] * scale for name in _IN_UNITS if name in result}
    return result.assign(scaled).assign_coords(unit=("channel", shown))


def timeless(build: Table) -> Table:
    """Wrap a function that tabulates a test, so that its table suits the test of a measure.

    The columns of times are dropped, because a measure's only time is the middle of its window.
    Latencies and areas are converted as in `in_milliseconds`.
    """

    def build_without_times(result: xr.Dataset) -> pd.DataFrame:
        frame = build(in_milliseconds(result))
        return frame[[name for name in frame if name not in _TIME_COLUMNS]]

    return build_without_times


def measure_tables(result: xr.Dataset) -> Tables:
    """Return the tables that a signal has for being a measure."""
    tables: Tables = {"values": values_table, "means": means_table} if is_measure(result) else {}
    return {**tables, "reliability": reliability_table} if "reliability_r" in result else tables


def values_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per observation, channel and measure.

    A rejected observation has no value.
    """
    result = in_milliseconds(result)
    value, sme = measured(result)
    row, channel = np.indices(value.shape).reshape(2, -1)
    names = [str(name) for name, v in result.coords.items() if v.dims == ("observation",)]
    names.sort(key=lambda name: (name != "subject", name != "condition", name))
    kept = ~_rejected(result)[row]
    flags = {n: result[n].values.ravel() & kept for n in _FLAGS if n in result.data_vars}
    place = _place_columns(result, channel)
    taken = {*_VALUE_COLUMNS, *flags, *place}
    columns = {f"label: {n}" if n in taken else n: result[n].values[row] for n in names} | place
    trials = result["n_trials"].values if "n_trials" in result else np.ones(len(value), int)
    own = [
        place["channel"],
        trials[row],
        value.ravel(),
        sme.ravel(),
        np.array(labels(result, "unit"), dtype=object)[channel],
        _rejected(result)[row],
        bad_channels(result).ravel(),
    ]
    return pd.DataFrame(columns | dict(zip(_VALUE_COLUMNS, own, strict=True)) | flags)


def _place_columns(result: xr.Dataset, channel: np.ndarray) -> dict[str, np.ndarray]:
    """Return the column `channel` of these channels, after `measure` if the measures have names."""
    sources = {"channel": "channel"}
    if "measure_name" in result.coords:
        sources = {"measure": "measure_name", "channel": "measure_site"}
    return {key: np.array(labels(result, n), dtype=object)[channel] for key, n in sources.items()}


def reliability_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the split-half reliability and its 95% interval, per measure, channel and condition."""
    return pd.DataFrame({key: result[name].values for key, name in _RELIABILITY_COLUMNS.items()})


def with_own_means(result: xr.Dataset) -> xr.Dataset:
    """Return a measure whose means and intervals leave out missing values.

    It has their counts as `n_values(level, channel)`. A measure that lacks none is unchanged.
    """
    if "signal" not in result or not result.attrs.get("omit_missing"):
        return result
    value = measured(result)[0]
    is_missing = np.isnan(value) & ~_rejected(result)[:, None] & ~bad_channels(result)
    if not is_missing.any():
        return result
    level, names = levels_of(result), labels(result, "level")
    frame, groups = pd.DataFrame(value), level
    if result.attrs["erp_over"] == "subjects":
        frame = frame.mask(bad_channels(result))
        frame = frame.groupby([level, np.array(labels(result, "subject"))]).mean()
        groups = frame.index.get_level_values(0).to_numpy()
    n, mean, sd = (
        frame.groupby(groups).agg(how).reindex(range(len(names))).to_numpy(float)
        for how in ("count", "mean", "std")
    )
    n, waves = np.nan_to_num(n).astype(int), ("level", "channel", "epoch_time")
    half_width = sd * np.sqrt(np.maximum(n - 1, 0)) * band_scale(n)
    return result.assign(
        erp=(waves, mean[:, :, None]),
        erp_ci=(waves, half_width[:, :, None]),
        n_values=(waves[:2], n),
    )


def means_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per channel and level.

    It gives the mean, its 95% interval, and the root mean square of the standardised measurement
    error (SME).
    """
    result = with_own_means(in_milliseconds(result))
    mean, half_width = (
        result[n].transpose("channel", "level", ...).values for n in ("erp", "erp_ci")
    )
    channel, level = np.indices(mean.shape[:2]).reshape(2, -1)
    rms = np.full(mean.shape[:2], np.nan)
    if "signal" in result:
        squares = pd.DataFrame(np.where(bad_channels(result), np.nan, measured(result)[1] ** 2))
        by_level = squares.groupby(levels_of(result)).mean().reindex(range(mean.shape[1]))
        rms = np.sqrt(by_level.to_numpy().T)
    return pd.DataFrame(
        {
            **_place_columns(result, channel),
            "condition": np.array(labels(result, "level"), dtype=object)[level],
            "n": result["n_values"].values[level, channel]
            if "n_values" in result
            else result["n"].values[level],
            "mean": mean.ravel(),
            "lower": (mean - half_width).ravel(),
            "upper": (mean + half_width).ravel(),
            "rms_sme": rms.ravel(),
            "unit": np.array(labels(result, "unit"), dtype=object)[channel],
        }
    )


def measured(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and their SMEs, each as (observation, channel), with NaN where rejected.

    The values are taken from `signal`, which a later operator may have changed. The SME of a
    changed value no longer applies, and is NaN.
    """
    value = result["signal"].transpose("observation", "channel", "time").values[:, :, 0]
    sme = np.full(value.shape, np.nan)
    if "sme" in result and "value" in result:
        first, error = (result[n].transpose("observation", ...).values for n in ("value", "sme"))
        sme = np.where(np.isclose(first, value, atol=0), error, np.nan)
    is_rejected = _rejected(result)[:, None]
    return np.where(is_rejected, np.nan, value), np.where(is_rejected, np.nan, sme)


def levels_of(result: xr.Dataset) -> np.ndarray:
    """Return each observation's position among the levels, which `with_overview` has named."""
    return pd.Index(labels(result, "level")).get_indexer(pd.Index(level_names(result)))


def bad_channels(result: xr.Dataset) -> np.ndarray:
    """Return where a channel is marked bad, as booleans of shape (observation, channel)."""
    if "bad" in result:
        return result["bad"].transpose("observation", "channel").values.astype(bool)
    return np.zeros((result.sizes["observation"], result.sizes["channel"]), bool)


def _rejected(result: xr.Dataset) -> np.ndarray:
    if "rejected" in result:
        return result["rejected"].values.astype(bool)
    return np.zeros(result.sizes["observation"], bool)
