"""State the test of a measure in the way that a paper does."""

import numpy as np
import xarray as xr

from erpflow.core.chance import tests_chance
from erpflow.engine.tables.effects import is_corrected_for_sphericity
from erpflow.ops.inference.result import tests_a_formula
from erpflow.report.number_format import number
from erpflow.report.spectral_wording import tests_baseline

_CORRECTIONS = {"greenhouse_geisser": "Greenhouse–Geisser", "huynh_feldt": "Huynh–Feldt"}


def estimate_noun(result: xr.Dataset) -> str:
    """Return the word for a test's estimate, such as "coefficient" or "contrast"."""
    if tests_baseline(result):
        return "change"
    return "coefficient" if tests_a_formula(result) else "contrast"


def describe_jackknife(result: xr.Dataset) -> list[str]:
    """Return the sentence that a test of jackknife scores needs, or an empty list."""
    if "jackknife" not in result.attrs:
        return []
    return [
        "The values come from jackknife grand averages, and the statistic includes the correction "
        "for that. SDs and effect sizes describe the retrieved scores, and not single subjects."
    ]


def format_df(df: float) -> str:
    """Format degrees of freedom, with up to two decimals below 10 and one above."""
    return f"{round(df, 2 if df < 10 else 1):,.10g}"


def sphericity_correction(result: xr.Dataset) -> str:
    """Return the name of the correction that changed one effect's df, or "" if none did."""
    if not is_corrected_for_sphericity(result) or not (result["epsilon"] < 1).any():
        return ""
    return _CORRECTIONS[result.attrs["sphericity"]]


def describe_df(result: xr.Dataset) -> str:
    """State the degrees of freedom of one effect's F, with any epsilon and the corrected ones."""
    if result["df"].ndim:  # Each channel of a weighted test has its own.
        ends = dict.fromkeys(
            format_df(float(df)) for df in (result["df"].min(), result["df"].max())
        )
        first = format_df(float(result["df_effect"]))
        return f"F has {first} degrees of freedom for the effect, and {' to '.join(ends)} for the error."
    effect, error = (float(result[name]) for name in ("df_effect", "df"))
    text = f"F has {format_df(effect)} and {format_df(error)} degrees of freedom"
    if not (correction := sphericity_correction(result)):
        return f"{text}."
    low, middle, high = np.nanquantile(result["epsilon"].values, [0, 0.5, 1])
    corrected = f"{format_df(middle * effect)} and {format_df(middle * error)}"
    if low == high:
        return f"{text}, which the {correction} ε of {middle:.2f} corrects to {corrected}."
    return (
        f"{text}. For its p they are multiplied by each point's {correction} ε, which runs from "
        f"{low:.2f} to {high:.2f}; the median of {middle:.2f} gives {corrected}."
    )


def format_test(point: xr.Dataset) -> str:
    """Describe one channel's estimate and interval, and its statistic and degrees of freedom."""
    correction = sphericity_correction(point)
    epsilon = point["epsilon"].item() if correction else 1
    dfs = [epsilon * point[n].item() for n in ("df_effect", "df") if n in point]
    degrees = [format_df(df).replace(",", "") for df in dfs]
    name = point.attrs["statistic_name"] + (f"({', '.join(degrees)})" if degrees else "")
    statistic = f"{name} = {number(point['statistic'].item())}"
    if correction:
        statistic += f", {correction} ε = {epsilon:.2f}"
    if "partial_eta_squared" in point:
        statistic += f", partial η² = {point['partial_eta_squared'].item():.2f}"
    if "estimate" not in point:
        return statistic
    estimate, noun = point["estimate"].item(), estimate_noun(point)
    size = f"{noun} {number(estimate)} {point['unit'].item()}"
    if tests_chance(point):
        size = f"mean {number(estimate)} AUC above chance"
    if noun == "coefficient" and not np.isin(point.get("design_matrix", 0), (-1, 0, 1)).all():
        size += ", per unit if it is a covariate's"
    if "estimate_ci" in point and np.isfinite(half := point["estimate_ci"].item()):
        sided = "" if point.attrs["tail"] == "both" else "two-sided "
        size += f" ({sided}95% CI {number(estimate - half)} to {number(estimate + half)})"
    return f"{size}, {statistic}"
