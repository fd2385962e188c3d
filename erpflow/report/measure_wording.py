"""State the test of a measure in the way that a paper does."""

import numpy as np
import xarray as xr

from erpflow.ops.inference.result import tests_a_formula
from erpflow.report.number_format import number


def estimate_noun(result: xr.Dataset) -> str:
    """Return the word for a test's estimate, which is "coefficient" or "contrast"."""
    return "coefficient" if tests_a_formula(result) else "contrast"


def format_test(point: xr.Dataset) -> str:
    """Describe one channel's estimate and interval, and its statistic and degrees of freedom."""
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
        sided = "" if point.attrs["tail"] == "both" else "two-sided "
        size += f" ({sided}95% CI {number(estimate - half)} to {number(estimate + half)})"
    return f"{size}, {statistic}"
