"""This package provides the operator `microstates` (Pascual-Marqui, Michel & Lehmann 1995)."""

from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.microstates import findings, headlines, operator, tables
from erpflow.core.bundled import template
from erpflow.core.kinds import Tables
from erpflow.engine.tables.quality import trials_table
from erpflow.plugins import add_displays, result_kind

__all__ = ["operator"]


def _tables(result: xr.Dataset) -> Tables:
    return {
        **({} if result.attrs.get("continuous") else {"trials": trials_table}),
        "maps": tables.maps_table,
        "criteria": tables.criteria_table,
        "measures": tables.measures_table,
        "transitions": tables.transitions_table,
        "tests": tables.tests_table,
    }


def _without_observations(step: xr.Dataset) -> xr.Dataset:
    return step.drop_dims(["observation", "time", "gap"], errors="ignore").compute()


def _glance(result: xr.Dataset, _family: str) -> Any:
    from erpflow.analyses.microstates.display.segment_plots import glance

    return glance(result)


_DISPLAY = Path(__file__).with_name("display")

result_kind(
    "microstates",
    section=template("microstates"),
    findings=findings.summarise_microstates,
    headlines=headlines.headlines,
    glance=_glance,
    tables=_tables,
    evidence=findings.evidence,
    load=_without_observations,
    scripts=[_DISPLAY / name for name in ("small_maps.js", "maps.js", "styles.css")],
)
add_displays(
    "listings",
    {
        "microstate_measures": f"{__name__}.display.tables",
        "microstate_transitions": f"{__name__}.display.tables",
        "microstate_tests": f"{__name__}.display.tables",
    },
)
add_displays(
    "plot",
    {
        "microstate_maps": f"{__name__}.display.map_plots",
        "microstate_fit": f"{__name__}.display.map_plots",
        "microstate_segments": f"{__name__}.display.segment_plots",
        "microstate_criteria": f"{__name__}.display.criteria_plots",
        "microstate_variance": f"{__name__}.display.criteria_plots",
    },
)
add_displays(
    "figures",
    {
        "state_maps": f"{__name__}.display.maps",
        "state_criteria": f"{__name__}.display.maps",
        "segments": f"{__name__}.display.segments",
    },
)
