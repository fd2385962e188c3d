"""Say whether the values of a decoding result can be read as an AUC, and compared with chance.

A decoding signal stores the AUC less 0.5, so that zero is chance. Figures and sentences add the 0.5
again. They must not add it to a difference between two AUCs, or to a coefficient.
"""

import xarray as xr

from erpflow.core.holds import channels_hold, is_measure

CHANCE = 0.5


def is_decoding(data: xr.Dataset) -> bool:
    """Return whether the data comes from decoding, also if it was measured or tested since."""
    return channels_hold(data) == "decoding"


def chance_level(data: xr.Dataset) -> float:
    """Return what must be added to a condition's mean to give an AUC, or 0 if it is no AUC."""
    is_derived = "wave_definitions" in data.attrs or data.attrs.get("erp_of") == "coefficients"
    if not is_decoding(data) or is_derived:
        return 0.0
    # A peak lies above chance even in noise, and a latency or an area is no AUC.
    measures = str(data.attrs.get("measure", "")).split("; ") if is_measure(data) else []
    return CHANCE if all(text.startswith("mean ") for text in measures) else 0.0


def tests_chance(result: xr.Dataset) -> bool:
    """Return whether a test compares one condition's AUC with chance."""
    levels = [str(level) for level in result["level"].values] if "level" in result.coords else []
    return (
        bool(chance_level(result))
        and result.attrs.get("design") == "one-sample"
        and levels == [result.attrs.get("contrast")]
        and "estimate" in result
        and "equivalence_lower" not in result
    )
