"""Read the text of a model formula, and expand it into terms and coefficients.

The library formulaic expands a formula. It sees only placeholder names that are made here, so no
formula can run code.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from typing import Annotated, NamedTuple

import pandas as pd
from pydantic import AfterValidator

from erpflow.core.dataset import find_label
from erpflow.core.errors import ErpflowError
from erpflow.core.options import Accepts, Label

_FUNCTIONS = ("C", "center", "scale", "log")
NAME = r"[^\W\d]\w*|`[^`]+`"
"""This pattern matches the name of a label in a formula."""
_TOKEN = re.compile(
    rf"\s*(?:({'|'.join(_FUNCTIONS)})\(\s*({NAME})\s*\)"  # a function of a label
    rf"|({NAME})(?![\w.]|\s*\()"  # a label
    r"|([01](?![\w.])|[-+*:()]))"
)
_MOST_VARIABLES = 10
_SYNTAX = (
    "Use labels with + - * : ( ), 0 to drop the intercept, and C(), center(), scale() or log()."
)


def right_side(formula: str) -> str:
    """Return the formula without a name and `~` at its start. Any other left side is refused."""
    text = re.sub(r"^\s*\w*\s*~", "", formula).strip()
    if "~" in re.sub(r"`[^`]+`", "", text):
        raise ErpflowError(
            f"the formula cannot hold {formula[: formula.rindex('~') + 1].strip()[:40]!r}, because "
            "the response is always the signal.",
            "Remove `~` and all that stands before it.",
        )
    return text


def label_on_the_left(formula: str, labels: Iterable[str]) -> str:
    """Return the label that stands before `~` in the formula, or "" if there is none."""
    if found := re.match(r"\s*(\w+)\s*~", formula):
        with suppress(ErpflowError):
            return find_label(found[1], labels)
    return ""


def parse_formula(formula: str) -> tuple[str, list[tuple[str, str]]]:
    """Return the formula with the placeholders v0, v1, ..., and what each placeholder stands for.

    Each stands for the name of a function (or an empty string) and a label.
    """
    text = right_side(formula)
    pieces, variables, place = [], list[tuple[str, str]](), 0
    while place < len(text):
        if not (token := _TOKEN.match(text, place)):
            raise ErpflowError(f"the formula cannot hold {text[place:].strip()[:40]!r}.", _SYNTAX)
        place, variable = token.end(), (token[1] or "", (token[2] or token[3] or "").strip("`"))
        if variable[1] and variable not in variables:
            variables.append(variable)
        pieces.append(token[4] or f"v{variables.index(variable)}")
    if len(variables) > _MOST_VARIABLES or len(pieces) > 200:
        raise ErpflowError("the formula is too long.", f"Use at most {_MOST_VARIABLES} labels.")
    return " ".join(pieces), variables


def check_formula(formula: str) -> str:
    """Return the formula, or refuse it if it is not valid or has no term."""
    import formulaic  # It is slow to import.

    safe = parse_formula(formula)[0]
    try:
        if re.search(r"[\w)] [\w(]", safe) or not safe or not len(formulaic.Formula(safe)):
            raise ValueError
    except (ValueError, formulaic.errors.FormulaicError):
        raise ErpflowError(
            f"{formula!r} is not a valid formula with at least one term.", _SYNTAX
        ) from None
    return formula


Formula = Annotated[Label, AfterValidator(check_formula), Accepts("str")]


class Part(NamedTuple):
    """A part is one variable's share in a coefficient, whose column is the product of its parts."""

    variable: int
    """This is the variable's number in the formula."""
    level: int | None
    """This is the number of the factor's level, or None for a covariate."""
    is_difference: bool
    """This says whether the coefficient compares that level with the first."""


def expand_coefficients(safe_formula: str, n_levels: list[int]) -> list[tuple[Part, ...]]:
    """Return the parts of each coefficient. `n_levels` is 0 for the variables that are covariates."""
    import formulaic

    frame = pd.DataFrame(
        {f"v{i}": pd.Categorical([0], range(n)) if n else [1.0] for i, n in enumerate(n_levels)},
        index=[0],
    )
    matrix = formulaic.model_matrix(safe_formula, frame, context={}, output="numpy")
    return [
        tuple(
            Part(int(variable), int(level) if level else None, bool(mark))
            for variable, mark, level in re.findall(r"v(\d+)(?:\[(T\.)?(\d+)\])?", name)
        )
        for name in matrix.model_spec.column_names
    ]


def expand_terms(safe_formula: str, n_levels: list[int]) -> list[tuple[int, ...]]:
    """Return the variables of each term, with the implied terms: `a:b` also spans 1, a and b."""
    import formulaic

    terms: dict[frozenset[int], tuple[int, ...]] = {}
    for term in formulaic.Formula(safe_formula):
        variables = [int(number) for number in re.findall(r"v(\d+)", str(term))]
        factors = [number for number in variables if n_levels[number]]
        for n in range(len(factors) + 1):
            for dropped in combinations(factors, n):
                left = tuple(number for number in variables if number not in dropped)
                terms.setdefault(frozenset(left), left)
    return sorted(terms.values(), key=len)
