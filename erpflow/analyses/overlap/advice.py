"""Name the cause when a formula does not suit the labels of a subject's events."""

import numpy as np
import pandas as pd

from erpflow.analyses.overlap.options import without_splines
from erpflow.core.dataset import as_text, find_label
from erpflow.core.errors import ErpflowError, listing
from erpflow.ops.inference.formula_syntax import parse_formula


def check_values_present(formula: str, events: pd.DataFrame, rows: np.ndarray, whose: str) -> None:
    """Refuse a formula that names a label for which some of the events in `rows` have no value."""
    plain, splines = without_splines(formula)
    conditions = as_text(events["condition"])
    for function, name in parse_formula(plain)[1]:
        label = find_label(splines[name][0] if name in splines else name, events.columns)
        blank = as_text(events[label]) == ""
        if not (n := blank[rows].sum()):
            continue
        lacking = list(dict.fromkeys(conditions[rows][blank[rows]]))
        having = list(dict.fromkeys(conditions[~blank]))
        term = f"{function}({label})" if function else label
        if having and set(lacking).isdisjoint(having):
            example = ", ".join(f"{condition}: {term}" for condition in having)
            remedy = (
                f"Write one formula per condition that has it, as in `formula: {{{example}}}`. Each "
                "then has its own slope. To compare them at one value of a covariate, give each "
                "the same spline."
            )
        else:
            remedy = (
                "Fill it in, or give those events a condition of their own, and write one formula "
                "per condition that has it."
            )
        raise ErpflowError(
            f"{label} is missing for {n:,} of the events in {listing(lacking)} of {whose}.", remedy
        )


def check_varies(label: str, events: pd.DataFrame, rows: np.ndarray, whose: str) -> None:
    """Refuse a label that has one value for all the events in `rows`."""
    values = as_text(events[label])
    if len(set(values)) == 1:
        raise ErpflowError(
            f"{label} does not vary within {whose}, so its effect cannot be estimated there.",
            "Take it out of the formula. If it describes subjects or sessions, use it in the "
            "group test, such as `anova`.",
            "formula",
        )
    if len(set(values[rows])) == 1:
        conditions = listing(dict.fromkeys(as_text(events["condition"])[rows]))
        raise ErpflowError(
            f"{label} does not vary within {conditions} of {whose}.",
            "Write one formula per condition, and use it only where it varies.",
            "formula",
        )
