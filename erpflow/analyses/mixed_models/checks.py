"""Warn when the random part of a model leaves out what the error rate of its test depends on."""

import numpy as np

from erpflow.analyses.mixed_models.design import Grouping, MixedDesign
from erpflow.core.dataset import add_remarks
from erpflow.core.errors import listing
from erpflow.ops.inference.formulas import Test
from erpflow.ops.inference.model_wording import remarks_on_test

_FEWEST_LEVELS = 6


def design_remarks(design: MixedDesign, test: Test, subjects: np.ndarray) -> dict[str, list[str]]:
    """Return the `warnings` and `doubts` about a design. `subjects` has one name per trial."""
    remarks = remarks_on_test(design.model, test)
    for grouping in design.groupings:
        remarks = add_remarks(remarks, **_missing_slopes(design, grouping))
        if grouping.n_levels < _FEWEST_LEVELS:
            warning = (
                f"The grouping factor {grouping.name} has only {grouping.n_levels} levels. With "
                f"fewer than {_FEWEST_LEVELS}, its variance is estimated poorly, and p may be too "
                "small or too large. If you need not generalise to other levels, make it a fixed "
                "factor instead."
            )
            doubt = f"{grouping.name} has too few levels for a grouping factor"
            remarks = add_remarks(remarks, warnings=[warning], doubts=[doubt])
    names, codes = np.unique(subjects, return_inverse=True)
    if names.size > 1 and not any(each.divides_like(codes) for each in design.groupings):
        warning = (
            f"There are {names.size} subjects, but subject is no grouping factor. The model takes "
            "one person's trials to be as independent as those of different people, so p may be "
            "far too small. Add a term such as `(1 + condition | subject)` to the formula."
        )
        doubt = "the model does not allow for differences between subjects"
        remarks = add_remarks(remarks, warnings=[warning], doubts=[doubt])
    return remarks


def _missing_slopes(design: MixedDesign, grouping: Grouping) -> dict[str, list[str]]:
    """Return the remarks on the terms that vary within a factor's levels and have no slope there."""
    if grouping.n_levels * (len(grouping.effects) + 1) >= len(design.matrix):
        return {}  # One more slope could not be told from the noise, which then stands for it.
    model, name = design.model, grouping.name
    terms = np.array(
        [
            ":".join(model.predictors[part.variable].name for part in parts)
            for parts in model.coefficients
        ]
    )
    lacking = _lack_a_slope(design.matrix, grouping)
    for inner in design.groupings:  # An intercept by subject:condition serves as a slope.
        if set(grouping.labels) < set(inner.labels):
            own = set(inner.labels) - set(grouping.labels)
            if own <= set(model.formula_labels):
                lacking &= _lack_a_slope(design.matrix, inner)
    shares = np.abs(design.weights).max(axis=0) * np.abs(design.matrix).max(axis=0)
    tested = list(dict.fromkeys(terms[lacking & (shares > 1e-9 * shares.max())]))
    others = [term for term in dict.fromkeys(terms[lacking]) if term not in tested]
    remarks: dict[str, list[str]] = {"warnings": [], "doubts": []}
    if tested:
        remarks["warnings"].append(
            f"The model has no random slope by {name} for {listing(tested)}, which varies within "
            f"the levels of {name}. If the effect differs between those levels, p is too small, "
            f"even after correction. Add it, as in `(1 + {' + '.join(tested)} | {name})`."
        )
        remarks["doubts"].append(f"{listing(tested)} has no random slope by {name}")
    if others:
        remarks["warnings"].append(
            f"The model has no random slope by {name} for {listing(others)}, which varies within "
            f"the levels of {name} but is not tested here. Add the slope if that effect differs "
            "much between those levels, or before you test it."
        )
    return remarks


def _lack_a_slope(matrix: np.ndarray, grouping: Grouping) -> np.ndarray:
    """Return a mask (coefficient,) of the columns that the random effects do not span in a level."""
    own = np.column_stack([np.ones(len(matrix)), grouping.columns])
    own, largest = own / np.abs(own).max(axis=0), np.zeros(matrix.shape[1])
    order = np.argsort(grouping.codes, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(grouping.codes))[:-1]):
        rest = matrix[rows] - own[rows] @ np.linalg.lstsq(own[rows], matrix[rows], rcond=1e-10)[0]
        largest = np.maximum(largest, np.abs(rest).max(axis=0))
    return np.asarray(largest > 1e-7 * np.abs(matrix).max(axis=0))
