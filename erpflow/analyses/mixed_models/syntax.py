"""Split the formula of a mixed model into its fixed part and its random terms.

Each part then goes through the same filter as any other formula, so none of them can run code.
"""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import Accepts, Label
from erpflow.ops.inference.formula_syntax import NAME, check_formula, right_side

_EXAMPLE = "Add each random term in brackets, as in `condition + (1 + condition | subject)`."
_GROUPING = re.compile(rf"\s*(?:{NAME})(?:\s*[:/]\s*(?:{NAME}))*\s*")
_MOST_TERMS = 10


class RandomTerm(NamedTuple):
    """A random term says which effects differ between the levels of a grouping factor."""

    effects: str
    """This is the formula on the left of the bar."""
    grouping: tuple[str, ...]
    """These labels, taken together, tell the levels of the grouping factor apart."""
    correlated: bool
    """This is True for `|`, and False for `||`."""


def split_formula(formula: str) -> tuple[str, list[RandomTerm]]:
    """Return the formula of the fixed effects, and the random terms. `a/b` gives two terms."""
    text = right_side(formula)
    fixed, terms = "", list[RandomTerm]()
    for sign, piece in _summands(text):
        if "|" not in _masked(piece):
            fixed += f" {sign} {piece}" if fixed or sign == "-" else piece
        elif sign == "-":
            raise ErpflowError(f"the random term {piece} cannot be subtracted.", _EXAMPLE)
        else:
            terms += _random_terms(piece)
    if not terms:
        raise ErpflowError(
            "the formula has no random term.",
            f"{_EXAMPLE} For a model without one, use `glm` or `regress`.",
        )
    if len(terms) > _MOST_TERMS:
        raise ErpflowError("the formula is too long.", f"Use at most {_MOST_TERMS} random terms.")
    return check_formula(fixed.strip() or "1"), terms


def _masked(text: str) -> str:
    """Return the text with names in backticks blanked out, since they may hold any character."""
    return re.sub(r"`[^`]+`", lambda name: "x" * len(name[0]), text)


def _summands(text: str) -> list[tuple[str, str]]:
    """Return the sign and the text of each piece that is added or subtracted outside brackets."""
    pieces, depth, start, sign = [], 0, 0, "+"
    for place, character in enumerate(_masked(text)):
        depth += (character == "(") - (character == ")")
        if depth < 0:
            break
        if character in "+-" and not depth:
            if place or character == "+":
                pieces.append((sign, text[start:place].strip()))
            sign, start = character, place + 1
    pieces.append((sign, text[start:].strip()))
    if depth:
        raise ErpflowError("the brackets of the formula do not match.", _EXAMPLE)
    if not all(piece for _, piece in pieces):
        raise ErpflowError("a term is missing beside a + or - of the formula.", _EXAMPLE)
    return pieces


def _random_terms(piece: str) -> list[RandomTerm]:
    found = re.fullmatch(r"\(([^|]+)(\|\|?)([^|()]+)\)", _masked(piece))
    if not found:
        raise ErpflowError(f"{piece[:60]!r} is not a random term.", _EXAMPLE)
    effects, grouping = (piece[slice(*found.span(i))].strip() for i in (1, 3))
    if not _GROUPING.fullmatch(grouping):
        raise ErpflowError(
            f"{grouping[:60]!r} is not a grouping factor.",
            "After the bar, give one label, `a:b` for the combinations of two, or `a/b` for b "
            "within a. Give crossed factors a term each: `(1 | subject) + (1 | item)`.",
        )
    check_formula(effects)
    terms, labels = [], list[str]()
    for name, separator in re.findall(rf"({NAME})\s*([:/]?)", grouping):
        labels.append(name.strip("`"))
        if separator != ":":
            terms.append(RandomTerm(effects, tuple(labels), found[2] == "|"))
    return terms


def _checked(formula: str) -> str:
    split_formula(formula)
    return formula


MixedFormula = Annotated[Label, AfterValidator(_checked), Accepts("str")]
