"""Find the threshold and the p-values of a T² field, by random field theory or by relabelling."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.rft.maths.groups import flipped_t2, whitened_residuals
from erpflow.analyses.rft.maths.hotelling import Field
from erpflow.core.dataset import TIME
from erpflow.methods.linear import LinearDesign
from erpflow.methods.permutation import critical_value, share_at_least, smallest_p
from erpflow.methods.random_fields import hotelling_densities
from erpflow.methods.relabel import Draws, sign_flips
from erpflow.methods.student import GREATER
from erpflow.methods.tmax import RankedExtreme
from erpflow.methods.two_groups import Cells
from erpflow.ops.chunks.blocks import whole_trials
from erpflow.ops.chunks.on_disk import prepared_blocks
from erpflow.ops.history_text import draws_text
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.null_distributions import (
    compute_test_and_observations,
    null_distributions,
)
from erpflow.plugins import Hypothesis

BY_FLIPS = "flipped signs of residuals"
_DEFAULT_FLIPS = 2000


@dataclass(frozen=True, eq=False)
class FieldTest:
    """This holds the threshold of a field, its p-values, and what the result says about them."""

    threshold: Any
    """This is one number or, with two covariances, an array of shape (time,)."""
    p: np.ndarray
    """These are the uncorrected p-values, of shape (time,)."""
    p_adjusted: np.ndarray
    """These are the corrected p-values, of shape (time,)."""
    attrs: dict[str, Any]
    """These are attributes of the result."""
    variables: dict[str, Any]
    """These are further variables of the result."""
    warnings: list[str]
    """These are warnings for the user."""
    sentence: str = ""
    """This describes the relabellings for the history, and starts with a space."""


def random_field_test(field: Field, alpha: float) -> FieldTest:
    """Test a field by random field theory, or by Bonferroni's bound where that is lower."""
    region, rank, df = field.region, field.rank, np.atleast_1d(field.df)
    heights = np.full(df.size, np.nan)
    for i in np.flatnonzero(np.isfinite(df)):
        heights[i] = region.threshold(partial(hotelling_densities, rank=rank, df=df[i]), alpha)
    chances = hotelling_densities(heights, rank, df)[0][np.isfinite(df)]
    bonferroni = (region.samples * chances < alpha * (1 + 1e-9)).all()
    observed = hotelling_densities(field.t2, rank, field.df)
    return FieldTest(
        heights if np.ndim(field.df) else float(heights[0]),
        np.maximum(observed[0], np.finfo(float).tiny),
        region.p(observed),
        {"threshold_by": "Bonferroni" if bonferroni else "random field theory"},
        {},
        [],
    )


def needs_flips(field: Field) -> bool:
    """Return whether a field has two covariances, and a group too small for their formula."""
    if not np.ndim(field.df):
        return False
    return Cells(field.scatter.n.reshape(-1, 2)).smaller_size < 2 * field.rank


def permutation_test(
    test: FieldTest,
    field: Field,
    units: Any,
    keep: Any,
    cell_of: np.ndarray,
    alpha: float,
    resamples: int,
    seed: int,
    scale: np.ndarray,
) -> FieldTest:
    """Add a threshold from relabellings to `test`, as a cross-check.

    If the field `needs_flips`, it replaces the parametric threshold and p-values instead. `units`
    has the shape (unit, channel, time), and `keep` and `cell_of` have the shape (unit,). The field
    is that of the units divided by `scale` (channel,).
    """
    tested, resamples = np.isfinite(field.t2), resamples or _DEFAULT_FLIPS
    weights = field.basis.T / scale
    scores = weights @ (units if isinstance(units, np.ndarray) else whole_trials(units))
    hypothesis = Hypothesis(scores.reshape(-1, 1, tested.size), np.repeat(keep, field.rank))
    p = np.full(tested.size, np.nan)
    with compute_test_and_observations(xr.Dataset(), [hypothesis], True) as (
        _,
        [(keep, observations)],
    ):
        cell_of = cell_of[keep[:: field.rank]]
        if np.ndim(field.df):
            draws, scheme = Draws.choose(2**cell_of.size, resamples, seed), BY_FLIPS
            prepare = partial(_prepare_residuals, cell_of)
            parts = prepared_blocks(observations, keep, np.flatnonzero(tested), prepare)
            null, p[tested] = _flip_residuals(parts, cell_of, field.t2[tested], draws)
            lowest_p = 1 / draws.size
        else:
            design = _linear_design(cell_of, field.rank)
            draws, scheme = Draws.choose(design.n_relabellings, resamples, seed), design.description
            null = _relabel_pooled(field, design, observations, keep, draws)
            lowest_p = smallest_p(design, draws, True)

    threshold = critical_value(null, alpha)
    p_adjusted = np.where(tested, share_at_least(null, field.t2), np.nan)
    attrs = test.attrs | {"n_resamples": draws.size, "enumerated": draws.enumerated}
    attrs |= {"smallest_p": lowest_p, "scheme_text": scheme}
    variables: dict[str, Any] = {"null": ("resample", null)}
    if not needs_flips(field):
        variables |= {"permutation_threshold": threshold, "p_permutation": (TIME, p_adjusted)}
        how = draws_text(draws).capitalize()
        sentence = f" {how} relabellings ({scheme}) gave a threshold of {threshold:.4g}."
        return replace(test, attrs=attrs, variables=variables, sentence=sentence)
    too_few = (
        f"With so few resamples, the smallest p is {lowest_p:.3g}, above alpha = {alpha:g}: the "
        "test cannot find an effect. Raise `resamples`."
    )
    return FieldTest(
        np.where(tested, np.nextafter(threshold, np.inf), np.nan),
        p,
        p_adjusted,
        attrs | {"threshold_by": BY_FLIPS},
        variables,
        [too_few] if lowest_p > alpha else [],
        f" The threshold and p-values came from {draws_text(draws)} flips, because the smaller "
        "group was less than twice as large as the rank.",
    )


def _linear_design(cell_of: np.ndarray, rank: int) -> LinearDesign:
    """Return the design that flips the signs of one group, or shuffles two within their blocks."""
    ones = np.ones((cell_of.size, 1))
    if not cell_of.any():
        return LinearDesign(ones, ones[:, :0], "hotelling", rank)
    blocks = cell_of // 2 if cell_of.max() > 1 else None
    return LinearDesign(ones * (cell_of % 2)[:, None], ones, "hotelling", rank, blocks=blocks)


def _relabel_pooled(
    field: Field, design: LinearDesign, observations: Any, keep: np.ndarray, draws: Draws
) -> np.ndarray:
    """Return the largest T² of each relabelling, of shape (resample,)."""
    tested, to_f = np.isfinite(field.t2), design.df[1] / (field.rank * field.df)
    f = field.t2[tested] * to_f
    family = Family(tested[None], f, f * np.nan, GREATER, np.nan, design, np.zeros((1, 1), bool))
    (null,) = null_distributions(observations, keep, family, [RankedExtreme(1, GREATER)], draws)
    return null / to_f * (1 + 1e-8)


def _prepare_residuals(cell_of: np.ndarray, values: np.ndarray) -> np.ndarray:
    return whitened_residuals(values.reshape(cell_of.size, -1, values.shape[1]), cell_of)


def _flip_residuals(
    parts: Iterable[np.ndarray], cell_of: np.ndarray, t2: np.ndarray, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest T² of each resample (resample,), and the uncorrected p of `t2` (sample,).

    `parts` are the whitened residuals, split along time. Resample 0 is the observed field.
    """
    null, counts, start = np.zeros(draws.size), np.ones(t2.size), 0
    for part in parts:
        samples = slice(start, start + part.shape[2])
        start = samples.stop
        batch = max(1, 2**20 // max(part[0].size, cell_of.size))
        for first in range(1, draws.size, batch):
            rows = slice(first, min(first + batch, draws.size))
            signs = sign_flips(cell_of.size, draws, rows.start, rows.stop)
            flipped = flipped_t2(part, cell_of, signs)
            null[rows] = np.maximum(null[rows], flipped.max(axis=1))
            counts[samples] += (flipped >= t2[samples]).sum(axis=0)
    null[0] = t2.max()
    return null, counts / draws.size
