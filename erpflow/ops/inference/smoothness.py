"""A t or F map as random fields over time, one a channel."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.methods import random_fields
from erpflow.methods.design import Design
from erpflow.methods.linear import LinearDesign
from erpflow.methods.random_fields import Densities, Region
from erpflow.methods.student import BOTH
from erpflow.ops.chunks.on_disk import Spill, prepared_blocks


@dataclass(frozen=True, eq=False)
class Fields:
    """Adding up the channels' runs and resels is Bonferroni's correction over channels."""

    region: Region
    densities: partial[Densities]
    """Of the extremities at the tested points or, if `uniform`, of any."""
    uniform: bool


def check_smooth(design: Design) -> None:
    is_trace = (
        isinstance(design, LinearDesign)
        and design.statistic == "hotelling"
        and min(design.tested.shape[1], design.n_contrasts) > 1
    )
    if is_trace or not hasattr(design, "residuals"):
        raise ErpflowError(
            "this test's statistic is no t, F or T² of known distribution, which random fields need.",
            "Use `tmax`.",
            "methods",
        )


def fields_of(
    test: xr.Dataset, design: Any, tail: int, observations: np.ndarray | Spill, keep: np.ndarray
) -> Fields:
    tested = np.isfinite(test["statistic"].values)
    points, correlations, last = np.flatnonzero(tested), [], None
    for block in prepared_blocks(
        observations, keep, points, partial(_unit_residuals, design), True
    ):
        joined = block if last is None else np.hstack([last, block])
        correlations.append(np.einsum("op,op->p", joined[:, 1:], joined[:, :-1]))
        last = block[:, -1:]
    adjacent = (np.diff(points) == 1) & (points[1:] % tested.shape[1] > 0)
    resels = random_fields.resels_of(np.concatenate(correlations)[adjacent]).sum()
    region = Region(points.size, points.size - int(adjacent.sum()), float(resels))
    df = np.broadcast_to(test["df"].values, tested.shape)[tested]
    df = float(df[0]) if (uniform := not np.ptp(df)) else df
    if test.attrs["statistic_name"] == "t":
        densities = partial(random_fields.t_densities, df=df, sides=1 + (tail == BOTH))
    elif design.statistic == "hotelling" and design.n_contrasts > 1:
        densities = partial(_of_hotelling, *design.df)
    else:
        densities = partial(random_fields.f_densities, df_effect=float(test["df_effect"]), df=df)
    return Fields(region, densities, uniform)


def _of_hotelling(rank: int, df_error: int, f: Any) -> Densities:
    df = df_error + rank - 1
    return random_fields.hotelling_densities(f * rank * df / df_error, rank, df)


def _unit_residuals(design: Any, values: np.ndarray) -> np.ndarray:
    residuals = design.residuals(values)
    return residuals / np.linalg.norm(residuals, axis=0)
