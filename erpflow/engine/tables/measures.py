"""Make the tables of a `measure`: each observation's value, and each condition's mean."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.holds import is_measure
from erpflow.core.kinds import Table
from erpflow.engine.tables.reading import labels

_IN_UNITS = ("signal", "value", "sme", "erp", "erp_ci", "estimate", "estimate_ci")
_TIME_COLUMNS = ("time_ms", "start_ms", "end_ms", "peak_ms")
_VALUE_COLUMNS = ("channel", "n_trials", "value", "sme", "unit", "rejected", "bad")


def in_milliseconds(result: xr.Dataset) -> xr.Dataset:
    """Return a measure with its latencies in ms and its areas in µV·ms.

    Any other result is returned unchanged.
    """
    units = labels(result, "unit")
    if not is_measure(result) or not any(unit == "s" or unit.endswith("·s") for unit in units):
        return result
    shown = np.array([unit and f"{unit.removesuffix('s')}ms" for unit in units], dtype=object)
    scaled = {name: 1000 * result.variables[name] for name in _IN_UNITS if name in result}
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


def values_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per observation and channel. A rejected one has no value."""
    result = in_milliseconds(result)
    value, sme = measured(result)
    row, channel = np.indices(value.shape).reshape(2, -1)
    names = [str(name) for name, v in result.coords.items() if v.dims == ("observation",)]
    names.sort(key=lambda name: (name != "subject", name != "condition", name))
    columns = {f"label: {n}" if n in _VALUE_COLUMNS else n: result[n].values[row] for n in names}
    trials = result["n_trials"].values if "n_trials" in result else np.ones(len(value), int)
    own = [
        np.array(labels(result, "channel"), dtype=object)[channel],
        trials[row],
        value.ravel(),
        sme.ravel(),
        np.array(labels(result, "unit"), dtype=object)[channel],
        _rejected(result)[row],
        bad_channels(result).ravel(),
    ]
    return pd.DataFrame(columns | dict(zip(_VALUE_COLUMNS, own, strict=True)))


def means_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per channel and level.

    It gives the mean, its 95% interval, and the root mean square of the standardised measurement
    error (SME).
    """
    result = in_milliseconds(result)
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
            "channel": np.array(labels(result, "channel"), dtype=object)[channel],
            "condition": np.array(labels(result, "level"), dtype=object)[level],
            "n": result["n"].values[level],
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
    by = [name for name in result.attrs.get("averaged_by", ["condition"]) if name != "subject"]
    columns = [labels(result, name) for name in (["condition"] if "condition" in by else by)]
    names = ["/".join(parts) for parts in zip(*columns, strict=True)]
    return pd.Index(labels(result, "level")).get_indexer(
        pd.Index(names or ["all"] * result.sizes["observation"])
    )


def bad_channels(result: xr.Dataset) -> np.ndarray:
    """Return where a channel is marked bad, as booleans of shape (observation, channel)."""
    if "bad" in result:
        return result["bad"].transpose("observation", "channel").values.astype(bool)
    return np.zeros((result.sizes["observation"], result.sizes["channel"]), bool)


def _rejected(result: xr.Dataset) -> np.ndarray:
    if "rejected" in result:
        return result["rejected"].values.astype(bool)
    return np.zeros(result.sizes["observation"], bool)
