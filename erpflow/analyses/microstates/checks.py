"""Check what misleads the comparison of two groups: unequal noise or variance, and their blocks."""

import numpy as np
from scipy import special

from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths.randomisation import Comparison
from erpflow.analyses.microstates.maths.segmentation import totals
from erpflow.core.errors import listing
from erpflow.methods.assumptions import variance_inflation
from erpflow.ops.inference.blocking import blocks_text
from erpflow.ops.inference.variances import group_model

_UNEQUAL_NOISE_P = 0.02
_HARMLESS_NOISE_RATIO = 1.05
_REMEDY = "`tanova` with `welch: true` compares the groups' maps without assuming this."
_REMEDY_AT_REST = (
    "No option mends this test. Report the doubt, and look at each subject's measures."
)


def block_remarks(
    study: StateStudy, comparison: Comparison, names: list[str] | None
) -> tuple[str, list[str]]:
    """Return the history's sentence on the blocks, and a warning if one holds only one group."""
    if not names or comparison.blocks is None:
        return blocks_text(names), []
    text = blocks_text(names)
    if study.pooled_labels(names):
        text = (
            " Subjects were compared only with those who had the same set of values of "
            f"{' and '.join(names)}."
        )
    cells = np.concatenate([comparison.first, comparison.second])
    shared = np.intersect1d(*(comparison.blocks[c] for c in (comparison.first, comparison.second)))
    idle = study.cells()[1][cells[~np.isin(comparison.blocks[cells], shared)]]
    warning = (
        f"Subject {listing(idle)} adds nothing to the difference between the groups, because no "
        f"subject of the other group has the same values of {' and '.join(names)}."
    )
    return text, [warning] if idle.size else []


def group_remarks(
    comparison: Comparison, sums: np.ndarray, values: np.ndarray, names: list[str], continuous: bool
) -> dict[str, list[str]]:
    """Return the `warnings` and `doubts` of a comparison of the two groups called `names`.

    `sums` holds the tallies (cell, state, sum), and `values` the tested measures (cell, ...).
    """
    remarks: dict[str, list[str]] = {"warnings": [], "doubts": []}
    if comparison.paired:
        return remarks
    remedy = _REMEDY_AT_REST if continuous else _REMEDY
    if np.isfinite(ratio := noise_ratio(comparison, sums)):
        noisier, other = names if ratio > 1 else names[::-1]
        remarks["warnings"].append(
            f"The variance that the microstates leave unexplained is {max(ratio, 1 / ratio):.3g} "
            f"times as large in {noisier} as in {other}. Noise shortens segments and lowers the "
            "GEV, so the test can find a difference between groups that have the same microstates. "
            f"It assumes that they are equally noisy. {remedy}"
        )
        remarks["doubts"].append("the groups differ in noise")
    cells = np.concatenate([comparison.first, comparison.second])
    groups = (np.arange(cells.size) >= comparison.first.size).astype(int)
    blocks = None if comparison.blocks is None else comparison.blocks[cells]
    model = group_model(groups, blocks=blocks)
    if np.isfinite(variance_inflation(values[cells].reshape(cells.size, -1), *model, checks=2)):
        remarks["warnings"].append(
            "The microstate measures vary more in the smaller group, so the test finds false "
            f"effects more often than alpha. It assumes that the groups vary alike. {remedy}"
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
