"""This package separates overlapping responses by regression (Smith & Kutas; Ehinger & Dimigen).

It provides the operator `deconvolve`, which returns each subject's coefficients as a signal.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from erpflow.analyses.overlap import operator, tables
from erpflow.plugins import add_displays, result_details

__all__ = ["operator"]


def _section(result: xr.Dataset, step: str) -> Iterable[Any]:
    from erpflow.analyses.overlap.display.section import overlap_section

    return overlap_section(result, step)


result_details(
    "deconvolved_seconds",
    tables={"time_used": tables.time_table},
    section=_section,
    methods=tables.methods_text,
)
add_displays(
    "plot", dict.fromkeys(["overlap_waves", "predicted_waves"], f"{__name__}.display.wave_plots")
)
