"""This package implements the t-CWT method (Bostanov 2015).

It provides the operators `tcwt`, `tcwt_test`, `reject_pca` and `dft_filter`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.tcwt import (
    findings,
    fourier_operators,
    headlines,
    operator,
    stored_test,
    stored_test_findings,
    tables,
)
from erpflow.core.bundled import template
from erpflow.engine.tables.quality import trials_table
from erpflow.plugins import add_displays, result_details, result_kind

__all__ = ["fourier_operators", "operator", "stored_test"]


def _outliers(steps: Mapping[str, xr.Dataset]) -> Iterable[Any]:
    from erpflow.analyses.tcwt.display.distances import outliers

    return outliers(steps)


def _glance(result: xr.Dataset, family: str) -> Any:
    from erpflow.analyses.tcwt.display.score_plots import roc

    return roc(result)


_DISPLAY = Path(__file__).with_name("display")

result_kind(
    "tcwt",
    section=template("tcwt"),
    findings=findings.summarise_tcwt,
    headlines=headlines.headlines,
    tables={
        "trials": trials_table,
        "subjects": tables.subjects_table,
        "scores": tables.scores_table,
    },
    glance=_glance,
    evidence=findings.evidence,
    large_along=["subject"],
    scripts=[_DISPLAY / name for name in ("scalogram.js", "scores.js", "styles.css")],
)
result_kind(
    "tcwt_test",
    section=template("tcwt_test"),
    findings=stored_test_findings.summarise,
    headlines=stored_test_findings.headlines,
    tables={"trials": trials_table, "hotelling": stored_test_findings.hotelling_table},
    evidence=stored_test_findings.evidence,
)
result_details("screened_distance", quality=_outliers, scripts=[_DISPLAY / "distances.js"])

_MODULES = f"{__name__}.display"
add_displays(
    "plot",
    {
        "scalogram": f"{_MODULES}.model_plots",
        "discriminant": f"{_MODULES}.model_plots",
        "filtered_erps": f"{_MODULES}.model_plots",
        "t_curve": f"{_MODULES}.model_plots",
        "pattern_map": f"{_MODULES}.pattern_plots",
        "pattern_waves": f"{_MODULES}.pattern_plots",
        "classifier_scores": f"{_MODULES}.score_plots",
        "roc": f"{_MODULES}.score_plots",
        "trial_distances": f"{_MODULES}.distance_plots",
    },
)
add_displays(
    "figures",
    {
        "features": f"{_MODULES}.scalogram",
        "patterns": f"{_MODULES}.patterns",
        "scores": f"{_MODULES}.scores",
        "distances": f"{_MODULES}.distances",
        "training_distances": f"{_MODULES}.distances",
    },
)
add_displays(
    "listings",
    {
        "classification": f"{_MODULES}.tables",
        "hotelling_tests": f"{_MODULES}.tables",
        "classifier_tests": f"{_MODULES}.tables",
    },
)
