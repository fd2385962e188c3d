"""Describe a t or F map as random fields over time, one per channel."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.methods import random_fields
from erpflow.methods.design import Design
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.linear import LinearDesign
from erpflow.methods.random_fields import Densities, Region
from erpflow.methods.student import BOTH
from erpflow.ops.chunks.on_disk import Spill, prepared_blocks


@dataclass(frozen=True, eq=False)
class Fields:
    """This class holds the random fields of all channels of one family."""

    region: Region
    """The region adds up the channels' runs and resels, which is Bonferroni over channels."""
    densities: partial[Densities]
    """This function returns the densities of extremities (point,), or of any shape if `uniform`."""
    uniform: bool
    """If True, all points have the same degrees of freedom."""


def check_smooth(design: Design) -> None:
    """Refuse a design whose statistic random field theory does not cover."""
    is_trace = (
        isinstance(design, LinearDesign)
        and design.statistic == "hotelling"
        and min(design.tested.shape[1], design.n_contrasts) > 1
    )
    if is_trace or not hasattr(design, "residuals"):
        raise ErpflowError(
            "random fields need a t, F or T² of known distribution, and this test has none.",
            "Use `tmax`.",
            "methods",
        )


def fields_of(
    test: xr.Dataset, design: Any, tail: int, observations: np.ndarray | Spill, keep: np.ndarray
) -> Fields:
    """Return a test's random fields, with their smoothness estimated from its residuals.

    `observations` has shape (unit, channel, time), and the mask `keep` has shape (unit,).
    """
    tested = np.isfinite(test["statistic"].values)
    points, correlations, last = np.flatnonzero(tested), [], None
    for block in prepared_blocks(
        observations, keep, points, partial(_normalised_residuals, design), True
    ):
        joined = block if last is None else np.hstack([last, block])
        correlations.append(np.einsum("op,op->p", joined[:, 1:], joined[:, :-1]))
        last = block[:, -1:]
    adjacent = (np.diff(points) == 1) & (points[1:] % tested.shape[1] > 0)
    resels = random_fields.resels_of(np.concatenate(correlations)[adjacent]).sum()
    region = Region(points.size, points.size - int(adjacent.sum()), float(resels))
    df = np.broadcast_to(test["df"].values, tested.shape)[tested]
    if isinstance(design, InfluenceDesign):  # Its statistic is corrected at the median df.
        df = np.full(points.size, np.median(df))
    epsilon: Any = test["epsilon"].values[tested] if "epsilon" in test else np.ones(points.size)
    df, df_effect = epsilon * df, epsilon * float(test.get("df_effect", 1))
    if uniform := not np.ptp(df):
        df, df_effect = float(df[0]), float(df_effect[0])
    if test.attrs["statistic_name"] == "t":
        densities = partial(random_fields.t_densities, df=df, sides=2 if tail == BOTH else 1)
    elif design.statistic == "hotelling" and design.n_contrasts > 1:
        densities = partial(_hotelling_densities_from_f, *design.df)
    else:
        densities = partial(random_fields.f_densities, df_effect=df_effect, df=df)
    return Fields(region, densities, uniform)


def _hotelling_densities_from_f(rank: int, df_error: int, f: Any) -> Densities:
    df = df_error + rank - 1
    return random_fields.hotelling_densities(f * rank * df / df_error, rank, df)


def _normalised_residuals(design: Any, values: np.ndarray) -> np.ndarray:
    residuals = design.residuals(values)
    return residuals / np.linalg.norm(residuals, axis=0)
