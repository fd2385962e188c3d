"""Make the tables that a paper prints of a test of a measure: means, tests and follow-up tests.

Latencies are in ms, and areas in µV·ms.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables.measures import in_milliseconds
from erpflow.engine.tables.reading import labels
from erpflow.ops.inference.equivalence import tests_equivalence

_EQUIVALENCE = (
    "equivalence_lower", "equivalence_upper", "t_lower", "p_lower", "t_upper", "p_upper",
    "t_difference", "p_difference",
)  # fmt: skip
_EFFECT_SIZES = ("cohen_d", "cohen_d_lower", "cohen_d_upper", "cohen_d_sd", "partial_eta_squared")


def descriptives_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with the n, mean, SD and standard error of each level at each channel."""
    result = in_milliseconds(result)
    mean, sd, n = result["level_mean"], result["level_sd"], result["n"]
    half = result["erp_ci"].isel(epoch_time=0, drop=True)
    columns = {"level": result["level"], "n": n, "mean": mean, "sd": sd, "se": sd / np.sqrt(n)}
    columns |= {"lower": mean - half, "upper": mean + half, "unit": result["unit"]}
    return _long(result, ("channel", "level"), columns)


def statistics_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per effect and channel, with its test and its effect size.

    The degrees of freedom are those that `p` rests on, so they include any epsilon.
    """
    result = in_milliseconds(result).isel(time=0, drop=True)
    columns = {"effect": result["effect"]} if "effect" in result.dims else {}
    if "estimate" in result:
        estimate, half = result["estimate"], result["estimate_ci"]
        columns |= {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
        if tests_equivalence(result):
            half = result["equivalence_ci"]
            columns |= {"lower_90": estimate - half, "upper_90": estimate + half}
        columns["unit"] = result["unit"]
    columns["statistic"] = result["statistic"]
    columns |= {n: result[n] * result.get("epsilon", 1) for n in ("df_effect", "df") if n in result}
    columns |= {
        n: result[n] for n in ("epsilon", "p", *_EQUIVALENCE, *_EFFECT_SIZES) if n in result
    }
    for method in labels(result, "method"):
        columns[f"p_adjusted_{method}"] = result["p_adjusted"].sel({"method": method})
    return _long(result, [dim for dim in ("channel", "effect") if dim in result.dims], columns)


def follow_up_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row per channel and comparison. Its intervals are not corrected."""
    result = in_milliseconds(result)
    estimate, half = result["follow_up_estimate"], result["follow_up_ci"]
    columns = {name: result[f"comparison_{name}"] for name in ("family", "pair", "at")}
    columns |= {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
    columns["unit"] = result["unit"]
    columns |= {name: result[f"follow_up_{name}"] for name in ("t", "df", "p", "p_holm")}
    columns |= {
        f"cohen_{name}": result[f"follow_up_{name}"] for name in ("d", "d_lower", "d_upper")
    }
    columns["d_kind"] = result["comparison_d_kind"]
    return _long(result, ("channel", "comparison"), columns)


def _long(
    result: xr.Dataset, dims: list[str] | tuple[str, ...], columns: Mapping[str, xr.DataArray]
) -> pd.DataFrame:
    """Return a table with one row per combination of `dims`, which begins with the channel."""
    first = {"channel": result["channel"]}
    if "measure_name" in result.coords:
        first = {"measure": result["measure_name"], "channel": result["measure_site"]}
    sizes = {dim: result.sizes[dim] for dim in dims}
    return pd.DataFrame(
        {
            name: v.variable.set_dims(sizes).values.ravel()
            for name, v in {**first, **columns}.items()
        }
    )
