"""This package provides the operator `microstates` (Pascual-Marqui, Michel & Lehmann 1995)."""

from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.microstates import dynamics, findings, headlines, operator, tables
from erpflow.analyses.microstates.map_tables import available_tables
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
        **available_tables(result),
        "measures": tables.measures_table,
        "transitions": tables.transitions_table,
        "entropy": dynamics.entropy_table,
        "tests": tables.tests_table,
        "dynamics_tests": dynamics.tests_table,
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
        "microstate_correlations": f"{__name__}.display.match_tables",
        "microstate_choices": f"{__name__}.display.match_tables",
        "microstate_tests": f"{__name__}.display.tables",
        "microstate_entropy": f"{__name__}.display.dynamics",
        "microstate_dynamics_tests": f"{__name__}.display.dynamics",
    },
)
add_displays(
    "plot",
    {
        "microstate_maps": f"{__name__}.display.map_plots",
        "microstate_template": f"{__name__}.display.match_plots",
        "microstate_subjects": f"{__name__}.display.match_plots",
        "microstate_indices": f"{__name__}.display.criteria_plots",
        "microstate_fit": f"{__name__}.display.map_plots",
        "microstate_segments": f"{__name__}.display.segment_plots",
        "microstate_transitions": f"{__name__}.display.transition_plots",
        "microstate_criteria": f"{__name__}.display.criteria_plots",
        "microstate_variance": f"{__name__}.display.criteria_plots",
    },
)
add_displays(
    "figures",
    {
        "state_maps": f"{__name__}.display.maps",
        "state_template": f"{__name__}.display.maps",
        "state_subjects": f"{__name__}.display.maps",
        "state_criteria": f"{__name__}.display.maps",
        "segments": f"{__name__}.display.segments",
        "state_transitions": f"{__name__}.display.dynamics",
    },
)
