"""Work out which labels a mixed model tests, and to which grouping factor they belong."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.question import Question, is_quantity, labels_in
from erpflow.core.dataset import label_names, label_values
from erpflow.core.errors import ErpflowError
from erpflow.ops.inference.contrasts import contrast_weights
from erpflow.recipe.plan import Call

_NO_INTERCEPT = re.compile(r"(^|[+~])\s*0\s*(\+|$)|-\s*1\s*(\+|$)")


@dataclass(frozen=True, eq=False)
class MixedDesign:
    """This is the design of a test whose model has grouping factors, such as subjects and items."""

    question: Question
    """The question's `tested` labels are all the predictors of the fixed part."""
    term: list[str]
    """The tested term is made of these labels."""
    groupings: dict[str, np.ndarray]
    """For each grouping factor, this gives the level of each observation, as a number from 0."""

    @classmethod
    def read(cls, question: Question, test: Call, result: xr.Dataset) -> Self | None:
        """Return the design of the call `test`, or None if its `result` has no grouping factors."""
        if not len(factors := result.attrs.get("grouping_factors", ())):
            return None
        data, options = question.data, test.options.model_dump()
        names, groupings = label_names(data), {}
        for factor in map(str, factors):
            parts = [labels_in(part, names) for part in factor.split(":")]
            if not all(parts):
                raise ErpflowError(
                    f"the grouping factor {factor} is made inside the step, so null studies "
                    "cannot keep its variance.",
                    "Calibrate a model whose grouping factors are labels of the trials.",
                )
            groupings[factor] = question.cells([part[0] for part in parts])
        formula = _fixed_part(str(options.get("formula", "")))
        fixed, asked = labels_in(formula, names), options.get("test") or formula
        term, compares = _read_test(asked, data, fixed, not _NO_INTERCEPT.search(formula))
        question = replace(
            question,
            tested=fixed,
            factors=[name for name in fixed if not is_quantity(data, name)],
            compares=compares,
            has_model=True,
        )
        return cls(question, term, groupings)

    @cached_property
    def owner(self) -> str | None:
        """Return the coarsest grouping factor within whose levels the tested term is constant."""
        if not self.question.compares:
            return None
        codes = self.question.cells(self.term)
        owners = [name for name in self.groupings if self.is_constant(codes, name)]
        return min(owners, key=lambda name: self.groupings[name].max(), default=None)

    def is_constant(self, codes: np.ndarray, factor: str) -> bool:
        """Return whether `codes` (observation,) have one value within each level of a factor."""
        used = self.question.used
        return bool(
            pd.Series(codes[used]).groupby(self.groupings[factor][used]).nunique().max() <= 1
        )

    def belonging_to(self, factor: str, names: Sequence[str]) -> list[str]:
        """Return those of the labels `names` that are constant within each level of a factor."""
        return [name for name in names if self.is_constant(self.question.cells([name]), factor)]

    def refuse_power_for_a_slope(self) -> None:
        """Refuse to plant an effect if the tested term has a covariate."""
        for name in self.term:
            if name not in self.question.factors:
                raise ErpflowError(
                    f"the test is of a slope on {name}, but an effect can be planted only in "
                    "conditions or groups.",
                    "Leave out `effect` to get the false-positive rate alone. To try a slope of a "
                    "known size, simulate a study with `covariate_slope`.",
                    "effect",
                )


def _read_test(
    asked: Any, data: xr.Dataset, fixed: list[str], has_intercept: bool
) -> tuple[list[str], bool]:
    """Return the tested labels, and whether a response that all trials share is surely no effect."""
    text = " ".join(asked) if isinstance(asked, Mapping) else str(asked)
    if term := labels_in(re.sub(r"\[.*?\]", " ", text), fixed):
        names_a_mean = "Intercept" in text or re.search(r"\[(?!T\.)", text)
        return term, has_intercept and not names_a_mean
    for name in fixed:
        try:
            weights = contrast_weights(asked, dict.fromkeys(label_values(data, name)), name)
        except ErpflowError:
            continue
        return [name], bool(np.isclose(sum(weights.values()), 0, atol=1e-6))
    return [] if "Intercept" in text else fixed, False


def _fixed_part(formula: str) -> str:
    """Return a formula without its random terms, which are the brackets that hold a bar."""
    kept, opened = "", []
    for character in formula:
        kept += character
        if character == "(":
            opened.append(len(kept) - 1)
        elif character == ")" and opened and "|" in kept[(start := opened.pop()) :]:
            kept = kept[:start]
    return kept
