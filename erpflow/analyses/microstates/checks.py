"""Check whether two groups differ in noise or in variance, which misleads their comparison."""

import numpy as np
from scipy import special

from erpflow.analyses.microstates.maths.randomisation import Comparison
from erpflow.analyses.microstates.maths.segmentation import totals
from erpflow.methods.assumptions import variance_inflation
from erpflow.ops.inference.variances import group_model

_UNEQUAL_NOISE_P = 0.02
_HARMLESS_NOISE_RATIO = 1.05
_REMEDY = "`tanova` with `welch: true` compares the groups' maps without assuming this."


def group_remarks(
    comparison: Comparison, sums: np.ndarray, values: np.ndarray, names: list[str]
) -> dict[str, list[str]]:
    """Return the `warnings` and `doubts` of a comparison of the two groups called `names`.

    `sums` holds the tallies (cell, state, sum), and `values` the tested measures (cell, ...).
    """
    remarks: dict[str, list[str]] = {"warnings": [], "doubts": []}
    if comparison.paired:
        return remarks
    if np.isfinite(ratio := noise_ratio(comparison, sums)):
        noisier, other = names if ratio > 1 else names[::-1]
        remarks["warnings"].append(
            f"The variance that the microstates leave unexplained is {max(ratio, 1 / ratio):.3g} "
            f"times as large in {noisier} as in {other}. Noise shortens segments and lowers the "
            "GEV, so the test can find a difference between groups that have the same microstates. "
            f"It assumes that they are equally noisy. {_REMEDY}"
        )
        remarks["doubts"].append("the groups differ in noise")
    cells = np.concatenate([comparison.first, comparison.second])
    groups = (np.arange(cells.size) >= comparison.first.size).astype(int)
    blocks = None if comparison.blocks is None else comparison.blocks[cells]
    model = group_model(groups, blocks=blocks)
    if np.isfinite(variance_inflation(values[cells].reshape(cells.size, -1), *model, checks=2)):
        remarks["warnings"].append(
            "The microstate measures vary more in the smaller group, so the test finds false "
            f"effects more often than alpha. It assumes that the groups vary alike. {_REMEDY}"
        )
        remarks["doubts"].append("the groups' variances differ")
    return remarks


def noise_ratio(comparison: Comparison, sums: np.ndarray) -> float:
    """Return the first group's residual variance over the second's, as a ratio of geometric means.

    The result is NaN unless a t test of the subjects' logarithms shows that they differ.
    """
    n, power, explained = totals(sums)
    residual = np.maximum(power - explained, 1e-12 * power) / np.maximum(n, 1)
    found = comparison.difference(np.log(np.where(n > 0, residual, np.nan)))
    p = 2 * special.stdtr(found.n - 2, -abs(found.t))
    differs = p < _UNEQUAL_NOISE_P and abs(found.estimate) > np.log(_HARMLESS_NOISE_RATIO)
    return float(np.exp(found.estimate)) if differs else np.nan
