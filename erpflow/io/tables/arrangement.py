"""Sort the rows of a table into observations, whatever their order, with the values on disk.

Each row has a *group*, which its labels decide, and a *place* in an observation, which is its
channel, its time or both. A place that occurs again in a group starts the group's next observation.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.tables.pieces import Texts
from erpflow.io.tables.spill import Spill

_REMEDY = (
    "The file may be cut short, or a label may be spelled in two ways or vary within an epoch: "
    "rows with equal labels make up one observation."
)


class Numbering:
    """Give each distinct key a number, in the order in which the keys first occur."""

    def __init__(self) -> None:
        self.numbers: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def of_values(self, values: np.ndarray) -> np.ndarray:
        """Return the number of each value."""
        codes, distinct = pd.factorize(values)
        return self._look_up(distinct.tolist())[codes]

    def of_rows(self, columns: Sequence[Texts], n_rows: int) -> np.ndarray:
        """Return the number of each row. Its key is the tuple of its texts in these columns."""
        codes = np.zeros(n_rows, int)
        for column in columns:
            codes = pd.factorize(codes * len(column.distinct) + column.codes)[0]
        first = np.unique(codes, return_index=True)[1]
        texts = [column.distinct[column.codes[first]] for column in columns]
        return self._look_up(list(zip(*texts, strict=True)) if columns else [()])[codes]

    def _look_up(self, keys: Sequence[Hashable]) -> np.ndarray:
        return np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])


def count_earlier(keys: np.ndarray) -> np.ndarray:
    """Return for each key how often it occurs earlier in the array."""
    return np.asarray(pd.Series(keys).groupby(keys, sort=False).cumcount())


@dataclass(frozen=True, eq=False)
class Arranged:
    """The observations of a table, in the order in which they begin."""

    values: Spill
    """One row for each place of each slot."""
    n_places: int
    """The number of places in an observation."""
    slots: np.ndarray
    """The slot in which each observation is stored."""
    groups: np.ndarray
    """The group of each observation."""
    lines: np.ndarray
    """The first line of each observation."""

    def read(self, observation: int) -> np.ndarray:
        """Return one observation, of shape (place, value)."""
        first = int(self.slots[observation]) * self.n_places
        return self.values.read(first, first + self.n_places)


class Rows:
    """The parsed rows of a table, as they come."""

    def __init__(self, n_values: int) -> None:
        keys = [("line", "i8"), ("group", "i4"), ("channel", "i4"), ("time", "i4")]
        self._rows = Spill([*keys, ("values", float, (n_values,))])
        self._n_values = n_values
        self._sizes = np.zeros(0, int)  # the number of rows in each group

    def add(
        self, lines: np.ndarray, groups: np.ndarray, channels: Any, times: Any, values: np.ndarray
    ) -> None:
        """Take further rows. `channels` and `times` are numbers, and 0 where a row holds all."""
        rows = np.empty(len(lines), self._rows.row_type)
        rows["line"], rows["group"], rows["values"] = lines, groups, values
        rows["channel"], rows["time"] = channels, times
        self._rows.append(rows)
        sizes = np.bincount(groups, minlength=self._sizes.size)
        sizes[: self._sizes.size] += self._sizes
        self._sizes = sizes

    def arrange(
        self, n_channels: int, time_ranks: np.ndarray, describe: Callable[[int], str]
    ) -> Arranged:
        """Return the observations, or refuse the table if any of them lacks a place.

        `time_ranks` gives the position of each time on the axis, and `describe` names a place.
        """
        n_places = n_channels * time_ranks.size

        def places_of(rows: np.ndarray) -> np.ndarray:
            return np.asarray(
                rows["channel"].astype(int) * time_ranks.size + time_ranks[rows["time"]]
            )

        if (uneven := self._sizes % n_places != 0).any():
            suspect = np.flatnonzero(uneven)[self._sizes[uneven].argmin()]
            raise self._fault(int(suspect), n_places, places_of, describe)
        repeats = self._sizes // n_places
        first_slots = np.cumsum(repeats) - repeats
        seen = np.zeros(repeats.size * n_places, np.min_scalar_type(repeats.max()))
        lines = np.full(repeats.sum(), np.iinfo(int).max)
        values = Spill((float, (self._n_values,)))
        values.reserve(self._rows.n_rows)
        for rows in self._rows.blocks():
            groups, places = rows["group"].astype(int), places_of(rows)
            keys = groups * n_places + places
            turns = seen[keys].astype(int) + count_earlier(keys)
            if (extra := turns >= repeats[groups]).any():
                raise self._fault(int(groups[extra][0]), n_places, places_of, describe)
            np.maximum.at(seen, keys, (turns + 1).astype(seen.dtype))
            slots = first_slots[groups] + turns
            np.minimum.at(lines, slots, rows["line"])
            values.put(slots * n_places + places, rows["values"])
        order = np.argsort(lines)
        groups = np.repeat(np.arange(repeats.size), repeats)
        return Arranged(values, n_places, order, groups[order], lines[order])

    def _fault(
        self,
        group: int,
        n_places: int,
        places_of: Callable[[np.ndarray], np.ndarray],
        describe: Callable[[int], str],
    ) -> ErpflowError:
        """Return the error for a group whose places do not all occur equally often."""
        counts = np.zeros(n_places, np.int32)
        earliest: dict[int, tuple[int, int]] = {}  # the first line and place of each observation
        for block in self._rows.blocks():
            rows = block[block["group"] == group]
            places = places_of(rows)
            turns, first = np.unique(counts[places] + count_earlier(places), return_index=True)
            for turn, row in zip(turns.tolist(), first, strict=True):
                earliest.setdefault(turn, (int(rows["line"][row]), int(places[row])))
            np.add.at(counts, places, 1)
        line, place = earliest[int(counts.max()) - 1]
        absent = np.flatnonzero(counts < counts.max())
        if counts.max() > 1 and absent.size > n_places / 2:
            return ErpflowError(
                f"line {line} repeats the labels of an earlier row for {describe(place)}.",
                "Remove the repeated rows, or add a column `trial` that tells them apart.",
            )
        return ErpflowError(
            f"the observation that starts at line {line} has no row for "
            f"{listing(map(describe, absent[:5].tolist()))}, which others have.",
            _REMEDY,
        )


def refuse_scattered_labels(n_groups: int, n_places: int, n_bytes: int, line: int) -> None:
    """Stop early if the file is too small to fill all the observations that its labels imply."""
    if n_groups > 100_000 and n_groups * n_places > n_bytes:
        raise ErpflowError(
            f"up to line {line}, its rows have {n_groups} different sets of labels, and most of "
            "these lack rows that others have.",
            "A column such as a row number may differ in every row. Remove it from the file: rows "
            "with equal labels make up one observation.",
        )
