"""Name what a waveform's values are, and where their origin lies."""

from collections.abc import Mapping

import holoviews as hv
import xarray as xr

from erpflow.core.chance import chance_level, is_decoding
from erpflow.core.holds import channels_hold
from erpflow.engine.tables import labels
from erpflow.plot.kit.frames import Positive, dimension

_SPECTRAL = {"power": "Power", "spectrum": "Power", "itc": "Inter-trial coherence"}


def spectral_kind(data: xr.Dataset) -> str | None:
    """Return "power", "itc" or "spectrum" if the data holds one of these or a measure of it."""
    held = channels_hold(data)
    return held if held in _SPECTRAL else None


def is_spectrum(data: xr.Dataset) -> bool:
    """Return whether the data comes from a spectrum, whose one sample of time has no meaning."""
    return data.attrs.get("holds") == "spectrum"


def is_magnitude(data: xr.Dataset) -> bool:
    """Return whether the conditions' values are power or coherence that has no baseline.

    Zero then does not mean "no change", so colours must not diverge from it.
    """
    is_derived = "wave_definitions" in data.attrs or data.attrs.get("erp_of") == "coefficients"
    return bool(spectral_kind(data)) and not is_derived and not _has_baseline(data)


def direction(data: xr.Dataset, positive: Positive) -> Positive:
    """Return the direction of positive values. Only a voltage or a field is ever drawn downwards."""
    has_polarity = not (is_of_whole_maps(data) or spectral_kind(data))
    return "up" if positive == "down" and not has_polarity else positive


def _has_baseline(data: xr.Dataset) -> bool:
    return "tf_baseline" in data.attrs


def amplitude(data: xr.Dataset, channel: int) -> hv.Dimension:
    """Return the dimension of a waveform's values, as stored, at the channel with this index."""
    unit = labels(data, "unit")[channel]
    if data.attrs.get("erp_of") == "coefficients":
        return dimension("coefficient", "Coefficient", unit)
    if is_decoding(data):
        is_derived = "wave_definitions" in data.attrs
        return dimension("auc", "Contrast of AUC − 0.5" if is_derived else "AUC − 0.5")
    if kind := spectral_kind(data):
        label = "Pairwise phase consistency" if unit == "PPC" else _SPECTRAL[kind]
        if _has_baseline(data):
            label = "Change in coherence" if kind == "itc" else "Change in power"
        return dimension("itc" if kind == "itc" else "power", label, shown_unit(unit))
    label = "GFP" if is_of_whole_maps(data) else "Amplitude"
    return dimension(label.lower(), label, unit)


def shown_unit(unit: str) -> str:
    """Return the unit for an axis, which is empty for coherence."""
    return "" if unit in ("ITC", "PPC") else unit


def shown_values(
    data: xr.Dataset, channel: int, weights: Mapping[str, float] | None = None
) -> tuple[hv.Dimension, float]:
    """Return the dimension in which to draw the conditions or their contrast, and its origin.

    The origin must be added to the stored values. It is chance for an AUC, and otherwise zero.
    `weights` are those of a contrast, and are empty if they are not known.
    """
    y, origin = amplitude(data, channel), chance_level(data)
    total = 1.0 if weights is None else round(sum(weights.values()), 3)
    if origin and total == 1:
        y = dimension("auc", "AUC")
    elif origin:
        is_difference = bool(weights) and total == 0
        y = dimension("auc", "Difference in AUC" if is_difference else "Contrast of AUC − 0.5")
        origin = 0.0
    elif weights is not None and is_of_whole_maps(data) and not is_decoding(data):
        y = y.clone(label="Contrast of GFP")
    elif weights is not None and total != 1 and y.name in ("power", "itc"):
        noun = "coherence" if y.name == "itc" else "power"
        y = y.clone(label=f"{'Difference in' if weights and not total else 'Contrast of'} {noun}")
    return y.clone(soft_range=(origin, origin)), origin


def is_of_whole_maps(data: xr.Dataset) -> bool:
    """Return whether the single channel stands for all sensors, and so has no polarity."""
    return channels_hold(data) in ("gfp", "map", "decoding")
