"""The test of a measure as a paper states it."""

import numpy as np
import xarray as xr

from erpflow.ops.inference.result import tests_a_formula
from erpflow.report.number_format import number


def estimate_noun(result: xr.Dataset) -> str:
    """What a test's estimate is."""
    return "coefficient" if tests_a_formula(result) else "contrast"


def classic(point: xr.Dataset) -> str:
    """One channel's estimate with its interval, and its statistic with the degrees of freedom."""
    degrees = [f"{round(point[n].item(), 1):.10g}" for n in ("df_effect", "df") if n in point]
    name = point.attrs["statistic_name"] + (f"({', '.join(degrees)})" if degrees else "")
    statistic = f"{name} = {number(point['statistic'].item())}"
    if "estimate" not in point:
        return statistic
    estimate, noun = point["estimate"].item(), estimate_noun(point)
    size = f"{noun} {number(estimate)} {point['unit'].item()}"
    if noun == "coefficient" and not np.isin(point.get("design_matrix", 0), (-1, 0, 1)).all():
        size += ", per unit if it is a covariate's"
    if "estimate_ci" in point and np.isfinite(half := point["estimate_ci"].item()):
        sided = "two-sided " * (point.attrs["tail"] != "both")
        size += f" ({sided}95% CI {number(estimate - half)} to {number(estimate + half)})"
    return f"{size}, {statistic}"
