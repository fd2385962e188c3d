"""Check the assumptions of t-CWT's tests, and word the warnings.

A study with one model per subject is checked many times. The level of each check is divided by
that number, so that a study with nothing wrong is still seldom warned.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.design import Comparison
from erpflow.analyses.tcwt.maths.blocks import cell_counts, noisier_class_p
from erpflow.core.dataset import label_names, label_values
from erpflow.core.errors import counted, listing
from erpflow.methods.assumptions import variance_inflation
from erpflow.methods.blocks import association_p, indicators
from erpflow.ops.inference.blocking import confound_remarks

Remarks = dict[str, list[str]]

_MOST_VALUES = 2**19
_VARIANCE_LEVEL, _CONFOUND_LEVEL = 0.05, 0.01


def inflation_of(
    coefficients: np.ndarray,
    classes: np.ndarray,
    comparison: Comparison,
    outlier: np.ndarray,
    n_models: int,
) -> float:
    """Return the factor by which unequal variances inflate t² and T², or NaN if they do not.

    `coefficients` has the shape (trial, channel, coefficient). Hotelling's test takes the outliers
    and the randomisation tests do not, so the trials are checked both with and without them.
    """
    flat = coefficients.reshape(classes.size, -1)
    flat = flat[:, :: -(-flat.size // _MOST_VALUES)]
    factors = []
    for rows in (~outlier, np.ones(classes.size, bool)):
        exchange = comparison.exchange.of(rows)
        first, unit_of = exchange.units()
        values, own, blocks = flat[rows], classes[rows][first], exchange.blocks[first]
        if exchange.wholes is not None:
            values = indicators(unit_of).T @ values / np.bincount(unit_of)[:, None]
        if noisier_class_p(values, own, blocks) < _VARIANCE_LEVEL / (2 * n_models):
            factors.append(variance_inflation(values, 1.0 * own[:, None], indicators(blocks)))
    return float(np.fmax.reduce(factors, initial=np.nan))


def variance_remarks(inflations: dict[str, float]) -> Remarks:
    """Return a warning and a doubt for the models, given by name, whose inflation is not NaN."""
    found = {whose: factor for whose, factor in inflations.items() if np.isfinite(factor)}
    if not found:
        return {}
    warning = (
        f"The smaller class varies more than the larger one for {listing(found)}. The "
        "randomisation test, tmax and Hotelling's test pool the variances, so they can find a "
        "difference between equal ERPs: the true variance of the difference is up to "
        f"{max(found.values()):.3g} times what they assume. The AUC and the binomial test do not "
        "pool them. To test the ERPs, use `ttest` with `welch: true`."
    )
    return {"warnings": [warning], "doubts": ["the classes' variances differ"]}


def confound_of(
    data: xr.Dataset,
    rows: np.ndarray,
    classes: np.ndarray,
    comparison: Comparison,
    by: str,
    n_subjects: int,
) -> Remarks:
    """Return a warning and a doubt if the classes go with runs or sessions that are not blocks.

    `rows` (trial,) gives the places of the model's trials in `data`. Subjects are checked one by
    one, because opposite imbalances in two subjects would otherwise hide each other.
    """
    known = [name for name in ("session", "run") if name in label_names(data)]
    if not known:
        return {}
    first, _ = comparison.exchange.units()
    rows, classes, blocks = rows[first], classes[first], comparison.exchange.blocks[first]
    within = [name for name in comparison.within if name != "subject"]
    subjects = label_values(data, "subject")[rows]
    if comparison.whole == "subject":
        subjects = np.zeros(rows.size)
    places = np.column_stack(
        [np.unique(label_values(data, name)[rows], return_inverse=True)[1] for name in known]
    )
    for own in (subjects == subject for subject in dict.fromkeys(subjects)):
        model = 1.0 * classes[own, None], indicators(blocks[own])
        candidates = (
            np.unique(places[own, : k + 1], axis=0, return_inverse=True)[1].ravel()
            for k in range(len(known))
        )
        if min(association_p(*model, codes) for codes in candidates) < _CONFOUND_LEVEL / n_subjects:
            return confound_remarks(data, model, rows[own], within, by)
    return {}


def design_remarks(comparisons: Sequence[Comparison], classes: Sequence[np.ndarray]) -> Remarks:
    """Return remarks on whole subjects or runs, and on blocks that hold only one class."""
    warnings = [
        f"Each {whole} has only one class, so the trials of a class are not independent. The "
        f"randomisation test and tmax relabel whole {whole}s. There is no Hotelling test and no "
        f"binomial p, and the AUC and the error rates are only as sure as the number of {whole}s."
        for whole in dict.fromkeys(each.whole for each in comparisons if each.whole)
    ]
    lost = 0
    for each, own in zip(comparisons, classes, strict=True):
        if each.blocks is not None:
            counts = cell_counts(own, each.blocks)
            lost += int(counts[~counts.all(axis=1)].sum())
    if lost:
        warnings.append(
            f"Some blocks hold only one class. Their {counted(lost, 'trial')} do not count in the "
            "difference between the classes, the AUC or the error rates."
        )
    return {"warnings": warnings}
