"""Declare the two kinds of result that all methods share: signals and tests."""

import xarray as xr

from erpflow.core.bundled import template
from erpflow.core.dataset import OBSERVATION, large_variable_names
from erpflow.core.displays import add_displays
from erpflow.core.holds import is_measure
from erpflow.core.kinds import Tables, result_kind
from erpflow.engine.evidence import findings_of_test
from erpflow.engine.tables import effects, measures
from erpflow.engine.tables.quality import trials_table
from erpflow.engine.tables.reading import load_small_variables
from erpflow.report.correction_headlines import headlines_of_test
from erpflow.report.glances import glance_at_test
from erpflow.report.spectral_wording import has_times
from erpflow.report.summary import summarise_signal, summarise_test


def _signal_tables(result: xr.Dataset) -> Tables:
    return {"trials": trials_table, **measures.measure_tables(result)}


def _test_tables(result: xr.Dataset) -> Tables:
    tables: Tables = {
        "trials": trials_table,
        "effects": effects.by_family(effects.effects_table),
        "clusters": effects.by_family(effects.clusters_table),
        "methods": effects.by_family(effects.methods_table),
        "points": effects.by_family(effects.points_table),
    }
    if not has_times(result):
        return {name: measures.timeless(build) for name, build in tables.items()}
    return tables


def _load_without_observations(step: xr.Dataset) -> xr.Dataset:
    return (
        step.drop_vars(large_variable_names(step)).drop_dims(OBSERVATION, errors="ignore").compute()
    )


def _load_signal(step: xr.Dataset) -> xr.Dataset:
    """A measure keeps its observations, because the report shows each of them."""
    if is_measure(step):
        return load_small_variables(step, also_large=("value", "sme"))
    return _load_without_observations(step)


result_kind(
    "signal",
    section=template("signal"),
    findings=summarise_signal,
    tables=_signal_tables,
    load=_load_signal,
)
result_kind(
    "test",
    section=template("test"),
    findings=summarise_test,
    headlines=headlines_of_test,
    glance=glance_at_test,
    tables=_test_tables,
    evidence=findings_of_test,
    load=_load_without_observations,
)

_PARTS = "erpflow.report.quality_parts"
_LISTINGS = ["channel_changes", "quality_heading", "quality_steps", "trial_accounts"]
add_displays("listings", dict.fromkeys(_LISTINGS, _PARTS))
add_displays("figures", dict.fromkeys(["neighbour_graphs", "outlying_trials"], _PARTS))
add_displays("figures", {"channel_quality": "erpflow.report.figures.quality"})
