"""Work out which random slopes a model lacks, and a term with them that can be fitted."""

import re
from collections.abc import Iterable
from itertools import combinations

import pandas as pd

from erpflow.analyses.mixed_models.design import Grouping, read_design
from erpflow.analyses.mixed_models.points import model_of
from erpflow.analyses.mixed_models.syntax import split_formula
from erpflow.core.dataset import find_label
from erpflow.core.errors import ErpflowError
from erpflow.ops.inference.formulas import Model, Test

Slope = tuple[str, ...]
"""These are the variables of one term, sorted as in the formula and written as it needs them."""


def slopes_for(model: Model, grouping: Grouping) -> list[Slope]:
    """Return the slope that each coefficient needs, without the variables constant in a level."""
    names = _variables(model)
    varies = [
        pd.Series(each.values).groupby(grouping.codes).nunique().max() > 1
        for each in model.predictors
    ]
    return [
        tuple(names[n] for n in sorted(part.variable for part in parts) if varies[n])
        for parts in model.coefficients
    ]


def slope_advice(
    formula: str, test: Test, labels: pd.DataFrame, grouping: Grouping, slopes: list[Slope]
) -> str:
    """Return a sentence on how to add these slopes. A term is advised only if it can be fitted."""
    fixed, terms = split_formula(formula)
    present, others, bars = list[Slope](), list[str](), list[str]()
    for term in terms:
        bar = "|" if term.correlated else "||"
        if {find_label(name, labels.columns) for name in term.grouping} == set(grouping.labels):
            model = Model(term.effects, labels)
            names = _variables(model)
            present += [tuple(names[p.variable] for p in parts) for parts in model.coefficients]
            bars.append(bar)
        else:
            others.append(f"({term.effects} {bar} {_factor(term.grouping)})")
    implied = [c for s in slopes for n in range(len(s)) for c in combinations(s, n + 1)]
    for added in (implied, slopes):
        distinct = {frozenset(s): s for s in [*present, *added] if s}.values()
        effects = " + ".join(["1", *(":".join(s) for s in sorted(distinct, key=len))])
        advised = f"({effects} {'|' if bars == ['|'] else '||'} {_factor(grouping.labels)})"
        whole = " + ".join([fixed, advised, *others])
        try:
            model_of(read_design(whole, test, labels, "the sample"))
        except ErpflowError:
            continue
        if "/" in formula or len(bars) > 1:
            return f"Write the formula as `{whole}`."
        return f"Write the term of {grouping.name} as `{advised}`."
    return (
        "These trials cannot estimate the model with that added. Simplify the model, or report "
        "this limit."
    )


def _variables(model: Model) -> list[str]:
    return [
        f"{each.function}({_quoted(each.label)})" if each.function else _quoted(each.label)
        for each in model.predictors
    ]


def _factor(labels: Iterable[str]) -> str:
    return ":".join(map(_quoted, labels))


def _quoted(label: str) -> str:
    return label if re.fullmatch(r"[^\W\d]\w*", label) else f"`{label}`"
