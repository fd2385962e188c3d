"""Warn when the random part of a model leaves out what the error rate of its test depends on."""

import numpy as np
import pandas as pd

from erpflow.analyses.mixed_models.advice import Slope, slope_advice, slopes_for
from erpflow.analyses.mixed_models.design import Grouping, MixedDesign, unspanned
from erpflow.core.dataset import add_remarks, as_text
from erpflow.core.errors import in_words
from erpflow.ops.inference.formulas import Test
from erpflow.ops.inference.model_wording import remarks_on_test

_FEWEST_LEVELS = 6


def design_remarks(
    design: MixedDesign, formula: str, test: Test, labels: pd.DataFrame
) -> dict[str, list[str]]:
    """Return the `warnings` and `doubts` about a design. `labels` has one row per fitted trial."""
    remarks, subjects = remarks_on_test(design.model, test), as_text(labels["subject"])
    for grouping in design.groupings:
        remarks = add_remarks(remarks, **_missing_slopes(design, grouping, formula, test, labels))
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


def _missing_slopes(
    design: MixedDesign, grouping: Grouping, formula: str, test: Test, labels: pd.DataFrame
) -> dict[str, list[str]]:
    """Return the remarks on the terms that vary within a factor's levels and have no slope there."""
    if grouping.n_levels * (len(grouping.effects) + 1) >= len(design.matrix):
        return {}  # One more slope could not be told from the noise, which then stands for it.
    model, name = design.model, grouping.name
    lacking = _lack_a_slope(design.matrix, grouping)
    for inner in design.groupings:  # An intercept by subject:condition serves as a slope.
        if set(grouping.labels) < set(inner.labels):
            own = set(inner.labels) - set(grouping.labels)
            if own <= set(model.formula_labels):
                lacking &= _lack_a_slope(design.matrix, inner)
    shares = np.abs(design.weights).max(axis=0) * np.abs(design.matrix).max(axis=0)
    slopes, is_tested = slopes_for(model, grouping), shares > 1e-9 * shares.max()
    tested = list(dict.fromkeys(slopes[i] for i in np.flatnonzero(lacking & is_tested)))
    others = [
        s for s in dict.fromkeys(slopes[i] for i in np.flatnonzero(lacking)) if s not in tested
    ]
    remarks: dict[str, list[str]] = {"warnings": [], "doubts": []}
    if tested:
        remarks["warnings"].append(
            f"{_lack_text(tested, name)}. If the effect differs between those levels, p is too "
            f"small, even after correction. {slope_advice(formula, test, labels, grouping, tested)}"
        )
        verb = "has" if len(tested) == 1 else "have"
        remarks["doubts"].append(f"{_listed(tested)} {verb} no random slope by {name}")
    if others:
        remarks["warnings"].append(
            f"{_lack_text(others, name)} but {'is' if len(others) == 1 else 'are'} not tested "
            "here. Add a slope if its effect differs much between those levels, or before you "
            "test it."
        )
    return remarks


def _listed(slopes: list[Slope]) -> str:
    return in_words([":".join(slope) for slope in slopes])


def _lack_text(slopes: list[Slope], name: str) -> str:
    return (
        f"The model has no random slope by {name} for {_listed(slopes)}, which "
        f"{'varies' if len(slopes) == 1 else 'vary'} within the levels of {name}"
    )


def _lack_a_slope(matrix: np.ndarray, grouping: Grouping) -> np.ndarray:
    """Return a mask (coefficient,) of the columns that the random effects do not span in a level."""
    own = np.column_stack([np.ones(len(matrix)), grouping.columns])
    return unspanned(matrix, own, grouping.codes)
