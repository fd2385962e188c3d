"""Define the option `where`, which says which values of the labels to keep."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from erpflow.core.dataset import (
    as_text,
    without_leading_zeros,
)
from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import natural_order
from erpflow.core.options import Accepts, Label, Number, OneOrMore, Options
from erpflow.io.events.ranges import matches_or_spans


class Criterion(Options):
    """A criterion says which values of a label to keep. A bare value or list stands for `is`."""

    is_: OneOrMore[Label] | None = Field(None, alias="is")
    """These values, patterns or ranges such as `11..55` are kept."""
    not_: OneOrMore[Label] | None = Field(None, alias="not")
    """These values or patterns are left out."""
    min: Number | None = None
    """Numbers below this one are left out."""
    max: Number | None = None
    """Numbers above this one are left out."""

    def __str__(self) -> str:
        parts = []
        for values, equals, matches in (
            (self.is_, "is", "matches"),
            (self.not_, "is not", "does not match"),
        ):
            if values == ["*"]:
                parts.append(f"{equals} known")
            elif values:
                is_pattern = any(sign in value for value in values for sign in "*?")
                words = (re.sub(r"^(\d+)\.\.(\d+)$", r"from \1 to \2", value) for value in values)
                parts.append(f"{matches if is_pattern else equals} {' or '.join(words)}")
        limits = {"at least": self.min, "at most": self.max}
        parts += [f"is {word} {limit:g}" for word, limit in limits.items() if limit is not None]
        return " and ".join(parts)

    def for_numbers(self) -> "Criterion":
        """Return the criterion for a label of numbers, in which `09` means 9."""
        lists = {"is_": self.is_, "not_": self.not_}
        changed = {key: list(map(without_leading_zeros, v)) for key, v in lists.items() if v}
        return self.model_copy(update=changed)

    def check(self, name: str, column: pd.Series) -> None:
        """Refuse a pattern that matches no value of the label, or a range on a label of text."""
        column = _members(name, column)
        values = np.array(sorted(set(as_text(column)) - {""}, key=natural_order), dtype=object)
        for pattern in (*(self.is_ or ()), *(self.not_ or ())):
            if not _match_any(values, [pattern]).any():
                raise ErpflowError(f"there is no {name} {pattern!r}.", suggest(pattern, values))
        ranged = self.min is not None or self.max is not None
        if ranged and pd.isna(pd.to_numeric(values, errors="coerce")).any():
            raise ErpflowError(f"{name} is not a number: {listing(values, 5)}.", "List its values.")

    def holds(self, column: pd.Series) -> np.ndarray:
        """Return a mask of the values in `column` that meet the criterion.

        A trial in several bins is kept if any of them is wanted and none is unwanted.
        """
        members = _members(str(column.name), column.reset_index(drop=True))
        if len(members) > len(column):
            unwanted = pd.Series(_match_any(as_text(members), self.not_ or []), members.index)
            wanted = pd.Series(self.holds(members.rename(None)), members.index)
            return (wanted.groupby(level=0).any() & ~unwanted.groupby(level=0).any()).to_numpy()
        texts, numbers = as_text(column), pd.to_numeric(column, errors="coerce").to_numpy(float)
        holds = ~_match_any(texts, self.not_ or [])
        holds &= self.is_ is None or _match_any(texts, self.is_) & (texts != "")
        holds &= self.min is None or numbers >= self.min
        holds &= self.max is None or numbers <= self.max
        return holds


def _match_any(values: np.ndarray, patterns: Sequence[str]) -> np.ndarray:
    """Return a mask of the texts that match any of the patterns, or lie in any of the ranges."""
    fitting = {value for value in set(values) if any(matches_or_spans(p, value) for p in patterns)}
    return np.array([value in fitting for value in values], dtype=bool)


def _members(name: str, column: pd.Series) -> pd.Series:
    """Return one row per bin for ERPLAB's label `bini`, which lists a trial's bins as in `2,3`."""
    if name != "bini":
        return column
    return pd.Series(as_text(column), column.index).str.split(",").explode()


def _as_criterion(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {"is": given}


Where = dict[
    Label,
    Annotated[
        Criterion,
        Field(json_schema_extra={"orValues": True}),
        BeforeValidator(_as_criterion),
        Accepts("Any"),
    ],
]
