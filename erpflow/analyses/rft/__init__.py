"""This package implements random-field tests (Carbonell et al. 2004).

It provides the operators `rft` and `rft_sources`.
"""

from pathlib import Path

from erpflow.analyses.rft import findings, headlines, operator, sources, tables
from erpflow.core.bundled import template
from erpflow.engine.tables.quality import trials_table
from erpflow.plugins import add_displays, result_kind

__all__ = ["operator", "sources"]

_DISPLAY = Path(__file__).with_name("display")

result_kind(
    "rft",
    section=template("rft"),
    findings=findings.summarise_rft,
    headlines=headlines.headlines,
    tables={
        "trials": trials_table,
        "intervals": tables.intervals_table,
        "samples": tables.samples_table,
        "sensors": tables.sensors_table,
        "leads": tables.leads_table,
        "sources": tables.sources_table,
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
    },
)
