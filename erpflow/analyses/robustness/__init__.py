"""This package provides sweeps and calibration, which check the tests of any other method.

They read a test only through the `evidence` function of its kind of result.
"""

from pathlib import Path

from erpflow.analyses.robustness import (
    calibration_findings,
    calibration_tables,
    headlines,
    sweep_findings,
    sweep_tables,
)
from erpflow.core.bundled import template
from erpflow.plugins import result_kind

result_kind(
    "sweep",
    section=template("sweep"),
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
    findings=calibration_findings.summarise_calibration,
    headlines=headlines.calibration_headlines,
    tables={"rates": calibration_tables.rates_table, "power": calibration_tables.power_table},
    reviews=True,
)
