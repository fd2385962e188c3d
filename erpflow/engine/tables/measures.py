"""Tables of a `measure`: each observation's value, and each condition's mean."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.holds import is_measure
from erpflow.core.kinds import Table
from erpflow.engine.tables.reading import labels

_IN_UNITS = ("signal", "value", "sme", "erp", "erp_ci", "estimate", "estimate_ci")
_TIMES = ("time_ms", "start_ms", "end_ms", "peak_ms")
_OWN = ("channel", "n_trials", "value", "sme", "unit", "rejected", "bad")


def in_milliseconds(result: xr.Dataset) -> xr.Dataset:
    """A measure with its latencies in ms and its areas in µV·ms. Anything else is unchanged."""
    units = labels(result, "unit")
    if not is_measure(result) or not any(unit == "s" or unit.endswith("·s") for unit in units):
        return result
    shown = np.array([unit and f"{unit.removesuffix('s')}ms" for unit in units], dtype=object)
    scaled = {name: 1000 * result.variables[name] for name in _IN_UNITS if name in result}
    return result.assign(scaled).assign_coords(unit=("channel", shown))


def timeless(build: Table) -> Table:
    """A test's table without its times, which for a measure are only the window's middle."""

    def built(result: xr.Dataset) -> pd.DataFrame:
        frame = build(in_milliseconds(result))
        return frame[[name for name in frame if name not in _TIMES]]

    return built


def values_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each observation and channel. A rejected one has no value."""
    result = in_milliseconds(result)
    value, sme = measured(result)
    row, channel = np.indices(value.shape).reshape(2, -1)
    names = [str(name) for name, v in result.coords.items() if v.dims == ("observation",)]
    names.sort(key=lambda name: (name != "subject", name != "condition", name))
    columns = {f"label: {n}" if n in _OWN else n: result[n].values[row] for n in names}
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
    return pd.DataFrame(columns | dict(zip(_OWN, own, strict=True)))


def means_table(result: xr.Dataset) -> pd.DataFrame:
    """Each level's mean at each channel, with its 95% interval and the root mean square SME."""
    result = in_milliseconds(result)
    mean, half = (result[n].transpose("channel", "level", ...).values for n in ("erp", "erp_ci"))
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
            "lower": (mean - half).ravel(),
            "upper": (mean + half).ravel(),
            "rms_sme": rms.ravel(),
            "unit": np.array(labels(result, "unit"), dtype=object)[channel],
        }
    )


def measured(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Values and their SMEs (observation, channel), NaN where rejected.

    The values are the signal's, which a later operator may have changed. The SME then lapses.
    """
    value = result["signal"].transpose("observation", "channel", "time").values[:, :, 0]
    sme = np.full(value.shape, np.nan)
    if "sme" in result and "value" in result:
        first, error = (result[n].transpose("observation", ...).values for n in ("value", "sme"))
        sme = np.where(np.isclose(first, value, atol=0), error, np.nan)
    lost = _rejected(result)[:, None]
    return np.where(lost, np.nan, value), np.where(lost, np.nan, sme)


def levels_of(result: xr.Dataset) -> np.ndarray:
    """Each observation's position among the levels, which are named as by `with_overview`."""
    by = [name for name in result.attrs.get("averaged_by", ["condition"]) if name != "subject"]
    columns = [labels(result, name) for name in (["condition"] if "condition" in by else by)]
    names = ["/".join(parts) for parts in zip(*columns, strict=True)]
    return pd.Index(labels(result, "level")).get_indexer(
        pd.Index(names or ["all"] * result.sizes["observation"])
    )


def bad_channels(result: xr.Dataset) -> np.ndarray:
    """Where (observation, channel) the channel is marked bad."""
    if "bad" in result:
        return result["bad"].transpose("observation", "channel").values.astype(bool)
    return np.zeros((result.sizes["observation"], result.sizes["channel"]), bool)


def _rejected(result: xr.Dataset) -> np.ndarray:
    if "rejected" in result:
        return result["rejected"].values.astype(bool)
    return np.zeros(result.sizes["observation"], bool)
