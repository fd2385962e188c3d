"""Read a weighted sum of channels, such as `F9 - F10` or `(A + B)/2 - C`. No code is run."""

import re
from collections.abc import Sequence

from erpflow.core.errors import ErpflowError
from erpflow.core.names import find_channels

_FORMS = "Write it like `F9 - F10` or `(P3 + P4)/2 - Pz`, or give weights like {F9: 1, F10: -1}."
_SIGNS = str.maketrans("−–×", "--*")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?(?=\s*([-+*/()]|$))", re.IGNORECASE)
_QUOTED = re.compile(r"""(["'`])(.+?)\1""")
_WORD = re.compile(r"[^-+*/()]+")
_NAME_END = r"(?=\s*([-+*/)]|$))"
_DEEPEST = 50

Sum = dict[int, float]
"""A sum maps the indices of channels to their weights."""


def formula_weights(formula: str, names: Sequence[str]) -> Sum:
    """Return the weights that a formula gives to the channels with these names.

    Where a name holds a hyphen, a space or a slash, the longest name that fits is taken. A name in
    quotes is always a name, and a bare number is always a number.
    """
    reader = _Reader(formula, [str(name) for name in names])
    value = reader.sum()
    if reader.rest:
        raise reader.error(f"has {reader.rest!r} where +, -, * or / should stand")
    if not isinstance(value, dict):
        raise reader.error("names no channel", numbers=True)
    return value


class _Reader:
    """This class reads a formula from the left, and keeps the unread part in `rest`."""

    def __init__(self, formula: str, names: list[str]) -> None:
        self.formula, self.names = formula, names
        self.rest = formula.translate(_SIGNS).strip()
        if formula.count("(") > _DEEPEST:
            raise self.error("has too many brackets")

    def error(self, problem: str, numbers: bool = False) -> ErpflowError:
        hint = " Put quotes around a channel whose name is a number." if numbers else ""
        return ErpflowError(f"the formula {self.formula!r} {problem}.", _FORMS + hint)

    def advance(self, n: int) -> None:
        self.rest = self.rest[n:].lstrip()

    def take(self, signs: str) -> str:
        """Read and return the next character if it is one of these, and else return ""."""
        if not self.rest or (sign := self.rest[0]) not in signs:
            return ""
        self.advance(1)
        return sign

    def sum(self) -> Sum | float:
        total = self.product()
        while sign := self.take("+-"):
            term = _scaled(self.product(), -1 if sign == "-" else 1)
            if isinstance(total, dict) and isinstance(term, dict):
                total = {i: total.get(i, 0) + term.get(i, 0) for i in total | term}
            elif isinstance(total, dict) or isinstance(term, dict):
                raise self.error("adds a number to a channel", numbers=True)
            else:
                total += term
        return total

    def product(self) -> Sum | float:
        value = self.factor()
        while sign := self.take("*/"):
            other = self.factor()
            if not isinstance(other, dict):
                if sign == "/" and not other:
                    raise self.error("divides by zero")
                value = _scaled(value, 1 / other if sign == "/" else other)
            elif sign == "*" and not isinstance(value, dict):
                value = _scaled(other, value)
            else:
                raise self.error("multiplies or divides by a channel, so it is no weighted sum")
        return value

    def factor(self) -> Sum | float:
        sign = -1 if self.take("+-") == "-" else 1
        return _scaled(self.item(), sign)

    def item(self) -> Sum | float:
        if quoted := _QUOTED.match(self.rest):
            return self.channel(quoted[2], quoted.end())
        if number := _NUMBER.match(self.rest):
            self.advance(number.end())
            return float(number[0])
        for name in sorted(self.names, key=len, reverse=True):
            if re.match(re.escape(name.translate(_SIGNS)) + _NAME_END, self.rest, re.IGNORECASE):
                written = self.rest[: len(name)]
                return self.channel(written if written in self.names else name, len(name))
        if self.take("("):
            value = self.sum()
            if not self.take(")"):
                raise self.error("has a bracket that is not closed")
            return value
        if not (word := _WORD.match(self.rest)):
            raise self.error("lacks a channel or a number next to one of its signs")
        if self.rest[word.end() :].startswith("("):
            raise self.error(f"has {word[0].strip()!r} before a bracket, but knows no functions")
        return self.channel(word[0].strip(), word.end())

    def channel(self, name: str, length: int) -> Sum:
        self.advance(length)
        try:
            return {find_channels([name], self.names)[0]: 1.0}
        except ErpflowError as error:
            raise ErpflowError(error.problem, error.remedy) from None


def _scaled(value: Sum | float, factor: float) -> Sum | float:
    if isinstance(value, dict):
        return {index: weight * factor for index, weight in value.items()}
    return value * factor
