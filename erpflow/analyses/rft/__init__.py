"""This package implements random-field tests (Carbonell et al. 2004).

It provides the operators `rft` and `rft_sources`.
"""

from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.rft import findings, headlines, operator, peaks, sources, tables
from erpflow.core.bundled import template
from erpflow.engine.tables.quality import trials_table
from erpflow.plugins import add_displays, result_kind

__all__ = ["operator", "sources"]


def _glance(result: xr.Dataset, _family: str) -> Any:
    from erpflow.analyses.rft.display.t2_plots import t2_curve

    return t2_curve(result)


_DISPLAY = Path(__file__).with_name("display")

result_kind(
    "rft",
    section=template("rft"),
    findings=findings.summarise_rft,
    headlines=headlines.headlines,
    glance=_glance,
    tables={
        "trials": trials_table,
        "intervals": tables.intervals_table,
        "samples": tables.samples_table,
        "sensors": tables.sensors_table,
        "leads": tables.leads_table,
        "sources": tables.sources_table,
        "source_peaks": peaks.peaks_table,
    },
    evidence=findings.evidence,
    scripts=[_DISPLAY / name for name in ("t2.js", "slices.js", "styles.css")],
)
add_displays(
    "listings",
    {
        "t2_intervals": f"{__name__}.display.tables",
        "t2_channels": f"{__name__}.display.tables",
        "t2_leads": f"{__name__}.display.tables",
        "t2_sources": f"{__name__}.display.tables",
        "source_peaks": f"{__name__}.display.tables",
    },
)
add_displays(
    "plot",
    {
        "t2_curve": f"{__name__}.display.t2_plots",
        "t2_gfp": f"{__name__}.display.t2_plots",
        "t2_map": f"{__name__}.display.t2_plots",
        "source_slices": f"{__name__}.display.source_plots",
    },
)
add_displays(
    "figures",
    {
        "detection": f"{__name__}.display.t2",
        "slices": f"{__name__}.display.slices",
    },
)
