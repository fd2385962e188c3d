"""This package implements linear models with trial weights (Pernet et al.).

It provides the operators `glm`, `regress` and `anova`. They return signals or tests. `glm` and
`regress` add their design matrix to the result, and `glm` also adds the trials' weights.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.analyses.linear_models import anova, glm, tables
from erpflow.plugins import add_displays, result_details

__all__ = ["anova", "glm"]


def _design_and_weights(result: xr.Dataset, step: str) -> Iterable[Any]:
    from erpflow.analyses.linear_models.display.section import design_and_weights

    return design_and_weights(result, step)


_DISPLAY = Path(__file__).with_name("display")

result_details(
    "design_matrix",
    section=_design_and_weights,
    scripts=[_DISPLAY / "design.js", _DISPLAY / "styles.css"],
)
result_details("metric_difference", tables={"weight_metrics": tables.weight_metrics_table})

_MODULES = f"{__name__}.display"
add_displays(
    "plot",
    {
        "design_matrix": f"{_MODULES}.model_plots",
        "trial_weights": f"{_MODULES}.model_plots",
        "weight_waves": f"{_MODULES}.model_plots",
    },
)
add_displays(
    "figures",
    {
        "model": f"{_MODULES}.design",
    },
)
add_displays(
    "listings",
    {
        "weight_metrics": f"{_MODULES}.section",
    },
)
