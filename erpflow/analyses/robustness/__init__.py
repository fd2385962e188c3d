"""This package provides sweeps and calibration, which check the tests of any other method.

They read a test only through the `evidence` function of its kind of result.
"""

from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.robustness import (
    calibration_findings,
    calibration_tables,
    headlines,
    sweep_findings,
    sweep_tables,
)
from erpflow.core.bundled import template
from erpflow.plugins import add_displays, result_kind


def _sweep_glance(result: xr.Dataset, family: str) -> Any:
    from erpflow.analyses.robustness.display import glances

    return glances.sweep(result)


def _calibration_glance(result: xr.Dataset, family: str) -> Any:
    from erpflow.analyses.robustness.display import glances

    return glances.calibration(result)


result_kind(
    "sweep",
    section=template("sweep"),
    glance=_sweep_glance,
    findings=sweep_findings.summarise_sweep,
    headlines=headlines.sweep_headlines,
    tables={
        "variants": sweep_tables.by_finding(sweep_tables.variants_table),
        "choices": sweep_tables.by_finding(sweep_tables.choices_table),
        "shares": sweep_tables.by_finding(sweep_tables.shares_table),
    },
    scripts=[Path(__file__).with_name("display") / "shares.js"],
    reviews=True,
)
result_kind(
    "calibration",
    section=template("calibration"),
    glance=_calibration_glance,
    findings=calibration_findings.summarise_calibration,
    headlines=headlines.calibration_headlines,
    tables={"rates": calibration_tables.rates_table, "power": calibration_tables.power_table},
    reviews=True,
)

_MODULES = f"{__name__}.display"
add_displays(
    "plot",
    {
        "specification_curve": f"{_MODULES}.sweep_plots",
        "variant_choices": f"{_MODULES}.sweep_plots",
        "variant_shares": f"{_MODULES}.sweep_plots",
        "false_positives": f"{_MODULES}.calibration_plots",
        "power_curves": f"{_MODULES}.calibration_plots",
    },
)
add_displays(
    "figures",
    {
        "specification_curve": f"{_MODULES}.specification_curve",
        "shares": f"{_MODULES}.shares",
        "false_positives": f"{_MODULES}.rates",
        "power_curves": f"{_MODULES}.rates",
    },
)
add_displays(
    "listings",
    {
        "sweep_cautions": f"{_MODULES}.sweep",
        "sweep_findings": f"{_MODULES}.sweep",
        "variant_tally": f"{_MODULES}.sweep",
        "variant_choices": f"{_MODULES}.sweep",
        "variants": f"{_MODULES}.sweep",
        "null_studies": f"{_MODULES}.calibration",
        "false_positive_rates": f"{_MODULES}.calibration",
        "planted_effect": f"{_MODULES}.calibration",
        "power": f"{_MODULES}.calibration",
    },
)
