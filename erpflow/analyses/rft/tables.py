"""Build the tables of a random-field test: samples, intervals, channels, leads and sources."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables.reading import labels, milliseconds, plane

INTERVALS = ["start_ms", "end_ms", "n_samples", "peak_ms", "t2", "p_adjusted", "gfp", "unit"]
FOLLOW_UP = ["time_ms", "estimate", "unit", "t2", "judged", "significant"]
SOURCES = ["source", "x_mm", "y_mm", "z_mm", "time_ms", "t2", "significant", "current"]


def samples_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate T² and its p-values, with one row per sample."""
    columns = {
        "time_ms": milliseconds(result["time"]),
        "t2": result["t2"].values,
        "threshold": thresholds(result),
        "p_uncorrected": result["p"].values,
        "p_adjusted": result["p_adjusted"].values,
        "significant": result["significant"].values.astype(bool),
        "gfp": result["gfp"].values,
        "unit": gfp_unit(result),
    }
    if result["df"].ndim:
        columns["df"] = result["df"].values
    if "p_permutation" in result:
        columns["p_permutation"] = result["p_permutation"].values
    return pd.DataFrame(columns)


def intervals_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate each run of significant samples, with the values at its largest T²."""
    samples, rows = samples_table(result), []
    bounds = np.flatnonzero(np.diff(samples["significant"].astype(int), prepend=0, append=0))
    for start, stop in bounds.reshape(-1, 2):
        run = samples.iloc[start:stop]
        times, peak = run["time_ms"].to_numpy(), run.iloc[int(run["t2"].argmax())]
        rows.append([times[0], times[-1], len(run), peak["time_ms"], *peak[INTERVALS[4:]]])
    return pd.DataFrame(rows, columns=INTERVALS)


def sensors_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the channel tests, with one row per channel and sample."""
    return _follow_up_table(result, "channel", plane(result["estimate"]))


def leads_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the lead tests, with one row per lead and sample. It is empty without a montage."""
    if "t2_lead" not in result:
        return pd.DataFrame(columns=["lead", *FOLLOW_UP])
    return _follow_up_table(
        result, "lead", result["estimate_lead"].transpose("lead", "time").values
    )


def sources_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the source tests, with one row per source and tested time.

    The table is empty if `rft_sources` was not run.
    """
    if "t2_source" not in result:
        return pd.DataFrame(columns=SOURCES)
    times = source_times(result)
    source, sample = np.indices((result.sizes["source"], times.size)).reshape(2, -1)
    values = [by_source(result, name).ravel() for name in ("t2_source", "significant_source")]
    columns = [source + 1, *source_places(result)[source].T, times[sample], *values]
    columns.append(by_source(result, "current").ravel())
    frame = pd.DataFrame(dict(zip(SOURCES, columns, strict=True))).astype({"significant": bool})
    if "standardised" in result:
        frame["standardised"] = by_source(result, "standardised").ravel()
    return frame.assign(**mri_columns(result, source))


def mri_columns(result: xr.Dataset, sources: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of these sources' positions in the MRI frame, if that is known."""
    if "source_mri_x" not in result.variables:
        return {}
    metres = {axis: result[f"source_mri_{axis}"].values[sources] for axis in "xyz"}
    return {f"mri_{axis}_mm": np.round(1000 * each, 3) + 0.0 for axis, each in metres.items()}


def gfp_unit(result: xr.Dataset) -> str:
    """Return the unit of the GFP. Several types of sensor are each divided by their scale first."""
    return "scaled" if "sensor_scale" in result else labels(result, "unit")[0]


def source_times(result: xr.Dataset) -> np.ndarray:
    """Return the times at which sources were tested, in milliseconds, always as a 1-D array."""
    return np.atleast_1d(milliseconds(result["source_time"]))


def source_places(result: xr.Dataset) -> np.ndarray:
    """Return the sources' positions in the head frame, in millimetres, of shape (source, 3)."""
    metres = np.column_stack([result[f"source_{axis}"].values for axis in "xyz"])
    return np.round(1000 * metres, 3) + 0.0


def by_source(result: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable in the shape (source, time), even if there is only one time."""
    return result[name].transpose("source", ...).values.reshape(result.sizes["source"], -1)


def thresholds(result: xr.Dataset) -> np.ndarray:
    """Return the threshold at each sample, of shape (time,). Only with `welch` does it vary."""
    return np.broadcast_to(result["threshold"].values, result.sizes["time"])


def peak_sample(result: xr.Dataset) -> int:
    """Return the index of the sample with the largest T²."""
    return int(np.nanargmax(result["t2"].values))


def judged_samples(result: xr.Dataset) -> np.ndarray:
    """Return a mask (time,) of the samples at which channels and leads were tested."""
    is_peak = np.arange(result.sizes["time"]) == peak_sample(result)
    return is_peak if result.attrs["at"] == "peak" else np.isfinite(result["t2"].values)


def _follow_up_table(result: xr.Dataset, noun: str, estimate: np.ndarray) -> pd.DataFrame:
    row, sample = np.indices(estimate.shape).reshape(2, -1)
    t2, marks = (result[f"{n}_{noun}"].transpose(noun, "time") for n in ("t2", "significant"))
    units = np.array(labels(result, "unit"), dtype=object)
    if noun == "lead":
        units = units[np.abs(result["lead_weight"].transpose(noun, ...).values).argmax(axis=1)]
    return pd.DataFrame(
        {
            noun: np.array(labels(result, noun), dtype=object)[row],
            "time_ms": milliseconds(result["time"])[sample],
            "estimate": estimate.ravel(),
            "unit": units[row],
            "t2": t2.values.ravel(),
            "judged": judged_samples(result)[sample],
            "significant": marks.values.ravel().astype(bool),
        }
    )
