"""Find the peak of the sources, and describe it in a table and in words."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.head_models import Sources
from erpflow.analyses.rft.maths.hotelling import principal_axes, reference_free
from erpflow.analyses.rft.maths.standardised import find_peak, standardised_power
from erpflow.analyses.rft.t2_field import SensorField

PEAKS = ["time_ms", "source", "x_mm", "y_mm", "z_mm", "radius_mm", "n_half", "standardised", "t2"]


def locate(
    scaled: SensorField,
    head: Sources,
    electrodes: np.ndarray,
    samples: np.ndarray,
    eligible: np.ndarray,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the standardised power (source, sample), and the peak's variables, each (sample,).

    `head` holds the lead field, which is NaN for channels that it does not know. `electrodes` is a
    mask (channel,) of the channels with a reference, and `eligible` (source, sample) marks the
    sources that may be the peak. The whole map is used, even if the test was in a few components,
    because those are too few to fix a place.
    """
    known = np.isfinite(head.matrix[:, 0, 0])
    noise = scaled.noise[np.ix_(known, known)]
    basis = reference_free(principal_axes(noise), electrodes[known])
    power = standardised_power(
        np.tensordot(basis.T / scaled.scale[known], head.matrix[known], 1),
        basis.T @ noise @ basis,
        scaled.contrast[samples][:, known] @ basis,
    )
    found = [find_peak(*pair, head.positions) for pair in zip(power.T, eligible.T, strict=True)]
    source, radius = (np.array(each) for each in zip(*found, strict=True))
    places = np.where(source >= 0, head.positions[source].T, np.nan)
    variables = {f"peak_{axis}": place for axis, place in zip("xyz", places, strict=True)}
    return power, variables | {"peak_source": source, "peak_radius": radius}


def peaks_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the peak of the sources, with one row per tested time that has one.

    The table is empty without `rft_sources`, and for results that were stored without a peak.
    """
    if "peak_source" not in result:
        return pd.DataFrame(columns=PEAKS)
    sources = np.atleast_1d(result["peak_source"].values).astype(int)
    samples = np.flatnonzero(sources >= 0)
    sources, power = sources[samples], tables.by_source(result, "standardised")
    height = power[sources, samples]
    columns = [
        tables.source_times(result)[samples],
        sources + 1,
        *tables.source_places(result)[sources].T,
        1000 * np.atleast_1d(result["peak_radius"].values)[samples],
        (power[:, samples] >= height / 2).sum(axis=0),
        height,
        tables.by_source(result, "t2_source")[sources, samples],
    ]
    frame = pd.DataFrame(dict(zip(PEAKS, columns, strict=True)))
    return frame.assign(**tables.mri_columns(result, sources))


def main_peak(result: xr.Dataset) -> Any:
    """Return the row of `peaks_table` at the largest T² of the sensors, or None if it is empty."""
    if (frame := peaks_table(result)).empty:
        return None
    t2 = result["t2"].sel(time=frame["time_ms"].to_numpy() / 1000, method="nearest")
    return frame.iloc[int(t2.values.argmax())]


def is_below_sensors(result: xr.Dataset, peak: Any) -> bool:
    """Return whether a peak lies over 1 cm below every sensor, where its place is poorly known."""
    if "z" not in result.variables or not np.isfinite(heights := result["z"].values).all():
        return False
    return bool(peak["z_mm"] < 1000 * heights.min() - 10)
