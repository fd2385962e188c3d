"""State the test of a measure as a paper prints it, with means, SDs and an effect size.

The functions take results whose latencies are already in ms. A *point* is a result of one family
at one channel. Results without `level_sd`, such as those of earlier releases, get a shorter form.
"""

import math
from typing import Any

import xarray as xr

from erpflow.engine.tables import labels
from erpflow.ops.inference.equivalence import tests_equivalence
from erpflow.report.chance_wording import effect_claim
from erpflow.report.measure_wording import format_df, format_test, sphericity_correction
from erpflow.report.number_format import number, p_is

_MOST_LEVELS = 12


def paper_p(p: float, name: str = "p") -> str:
    """Format a p-value as "p = .012" or "p < .001". One that would round to .050 has more digits."""
    if p < 0.001 or p > 0.999:
        return f"{name} < .001" if p < 0.001 else f"{name} > .999"
    return f"{name} = {f'{p:.{5 if round(p, 3) == 0.05 else 3}f}'.removeprefix('0')}"


def state_test(point: xr.Dataset, p: float, name: str = "p") -> str:
    """State one channel's test with this p, which is called `name`, without a full stop."""
    if "level_sd" not in point:
        return f"{format_test(point)}, {p_is(p).replace('p', name, 1)}"
    if "estimate" not in point:
        return _state_f(point, paper_p(p, name))
    value = {str(key): point[key].item() for key in point.data_vars if not point[key].ndim}
    means, unit = state_means(point), point["unit"].item()
    test = f"t({_df(value['df'])}) = {number(value['statistic'])}, {paper_p(p, name)}"
    sided = "two-sided " if point.attrs["tail"] != "both" else ""
    size = f"{_estimate_noun(point)} {_amount(value['estimate'], unit)}"
    if point.attrs["design"] == "paired" and "cohen_d_sd" in value:
        size += f" (SD {number(value['cohen_d_sd'])})"
    is_mean = _estimate_noun(point) == "mean"
    size = means if is_mean else f"{means}; {size}" if means else size
    if tests_equivalence(point):
        ends = _around(value["estimate"], value["equivalence_ci"])
        return f"{size}, 90% CI {ends}, TOST {test}"
    if not is_mean:
        size += f", {sided}95% CI {_around(value['estimate'], value['estimate_ci'])}"
    if "cohen_d" not in value:
        return f"{size}, {test}"
    symbol = "d_z" if point.attrs["design"] == "paired" else "d"
    ends = _interval(value["cohen_d_lower"], value["cohen_d_upper"])
    return f"{size}, {test}, {symbol} = {_fixed(value['cohen_d'])}, {sided}95% CI {ends}"


def conclusion(point: xr.Dataset, p: float, alpha: float, name: str = "p") -> str:
    """Say in whole sentences what may be concluded from one channel's test, and state that test."""
    stated = state_test(point, p, name)
    if not tests_equivalence(point):
        what = effect_claim(point, point["statistic"].item() if p <= alpha else math.nan)
        return f"{'There is evidence' if p <= alpha else 'No evidence'} {what}: {stated}."
    low, high = (point[f"equivalence_{end}"].item() for end in ("lower", "upper"))
    bounds = f"between {low:g} and {high:g} {point['unit'].item()}".replace("-", "−").strip()
    against_zero = (
        f"The usual test against zero gives t({_df(point['df'].item())}) = "
        f"{number(point['t_difference'].item())}, {paper_p(point['p_difference'].item())}."
    )
    if p <= alpha:
        return (
            f"There is evidence that the effect lies {bounds}: {stated}. That does not show that "
            f"it is zero. {against_zero}"
        )
    return (
        f"Equivalence is not shown, so the effect need not lie {bounds}: {stated}. That is no "
        f"evidence of an effect either. {against_zero}"
    )


def state_means(point: xr.Dataset) -> str:
    """State the mean and the SD of each level, or return "" if there are too many levels."""
    names, unit = labels(point, "level"), point["unit"].item()
    if len(names) > _MOST_LEVELS:
        return ""
    texts = [
        f"M = {_amount(mean, unit)}" + ("" if math.isnan(sd) else f" (SD {number(sd)})")
        for mean, sd in zip(point["level_mean"].values, point["level_sd"].values, strict=True)
    ]
    if len(names) == 1:
        return texts[0]
    return ", ".join(f"{name} {text}" for name, text in zip(names, texts, strict=True))


def state_comparison(row: Any) -> str:
    """State one row of the table of follow-up comparisons as a sentence."""
    if math.isnan(row.t):
        return "This could not be tested, because its values are too few, missing or constant."
    return (
        f"Difference {_amount(row.estimate, row.unit)}, 95% CI {_interval(row.lower, row.upper)}, "
        f"t({_df(row.df)}) = {number(row.t)}, {paper_p(row.p_holm, 'Holm p')}, "
        f"{row.d_kind} = {_fixed(row.cohen_d)}, "
        f"95% CI {_interval(row.cohen_d_lower, row.cohen_d_upper)}."
    )


def _state_f(point: xr.Dataset, p_text: str) -> str:
    epsilon = point["epsilon"].item()
    degrees = ", ".join(_df(epsilon * point[name].item()) for name in ("df_effect", "df"))
    text = f"F({degrees}) = {number(point['statistic'].item())}, {p_text}"
    if correction := sphericity_correction(point):
        text += f", {correction} ε = {epsilon:.2f}"
    return f"{text}, partial η² = {point['partial_eta_squared'].item():.2f}"


def _estimate_noun(point: xr.Dataset) -> str:
    levels, contrast = labels(point, "level"), point.attrs["contrast"]
    trimmed = "cohen_d" not in point
    if levels == [contrast]:
        return "trimmed mean" if trimmed else "mean"
    noun = "difference" if contrast == " - ".join(levels) and len(levels) == 2 else "contrast"
    return f"{noun} of trimmed means" if trimmed else noun


def _df(df: float) -> str:
    return format_df(df).replace(",", "")


def _fixed(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")


def _amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".strip()


def _interval(low: float, high: float) -> str:
    return f"[{number(low).replace(',', '')}, {number(high).replace(',', '')}]"


def _around(centre: float, half_width: float) -> str:
    return _interval(centre - half_width, centre + half_width)
