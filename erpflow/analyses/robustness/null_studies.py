"""Studies without an effect, or with a known one, made from real observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, TIME, label_names, label_values
from erpflow.core.errors import ErpflowError, concerning, counted, listing, suggest
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.engine.tables import labels
from erpflow.io.channels import channels_of
from erpflow.io.simulator import bell
from erpflow.ops.inference.result import is_factorial
from erpflow.ops.picks import pick_channels


@dataclass(frozen=True, eq=False)
class Relabelling:
    """Labels that vary within a subject are shuffled together among that subject's `movable`
    observations, and the others among the subjects. A mean against zero needs `flips` of sign too.
    """

    data: xr.Dataset
    subject_of: np.ndarray
    movable: np.ndarray
    within: list[str]
    between: list[str]
    flips: bool
    label: str | None
    levels: list[str]
    """Those of `label` that the test compares, if it is of one label."""

    @classmethod
    def for_test(cls, data: xr.Dataset, result: xr.Dataset) -> "Relabelling":
        subject_of, attrs = pd.factorize(label_values(data, "subject"))[0], result.attrs
        names = [name for name in label_names(data) if name != "subject"]
        first = np.unique(subject_of, return_index=True)[1][subject_of]
        between = [n for n in names if ((v := label_values(data, n)) == v[first]).all()]
        label = attrs["by"] if attrs.get("by") in names else None
        levels = [str(level) for level in attrs.get("compared", labels(result, "level"))]
        if not label or not levels or not set(levels) <= set(label_values(data, label)):
            label, levels = None, []
        movable = (
            np.isin(label_values(data, label), levels)
            if label and len(levels) > 1
            else subject_of >= 0
        )
        is_difference = len(levels) == 2 and attrs.get("contrast") == " - ".join(levels)
        compares = is_difference or is_factorial(result)
        within = [name for name in names if name not in between] * (len(levels) != 1)
        return cls(data, subject_of, movable, within, between, not compares, label, levels)

    @property
    def text(self) -> str:
        parts = []
        what = "averages" if "n_trials" in self.data else "trials"
        if self.within:
            of = f" of {listing(self.levels)}" * (self.label in self.within)
            parts.append(f"shuffling the labels of each subject's {what}{of}")
        if varying := [n for n in self.between if len(set(label_values(self.data, n))) > 1]:
            parts.append(f"shuffling {listing(varying)} among the subjects")
        return " and ".join(parts + [f"flipping the signs of the {what} at random"] * self.flips)

    def null(self, random: np.random.Generator) -> xr.Dataset:
        n, rows = self.subject_of.size, np.flatnonzero(self.movable)
        source = np.arange(n)
        by_subject = rows[np.argsort(self.subject_of[rows], kind="stable")]
        source[by_subject] = rows[np.lexsort((random.random(rows.size), self.subject_of[rows]))]
        other = random.permutation(np.unique(self.subject_of, return_index=True)[1])[
            self.subject_of
        ]
        moves = dict.fromkeys(self.within, source) | dict.fromkeys(self.between, other)
        data = self.data.assign_coords(
            {k: (OBSERVATION, self.data[k].values[v]) for k, v in moves.items()}
        )
        if not self.flips:
            return data
        signs = random.choice([-1.0, 1.0], n)[:, None, None]
        return data.assign(signal=data["signal"].copy(data=data["signal"].data * signs))


def subsample(
    data: xr.Dataset, unit: str, size: int, label: str, random: np.random.Generator
) -> xr.Dataset:
    """So many subjects, dealt evenly from the groups of `label`; or trials of each subject and level."""
    subjects = label_values(data, "subject")
    levels = label_values(data, label)
    table = pd.DataFrame({"subject": subjects, "level": levels}).iloc[
        random.permutation(subjects.size)
    ]
    if unit == "trials":
        return data.isel(
            {OBSERVATION: np.sort(table.groupby(["subject", "level"]).head(size).index)}
        )
    people = table.drop_duplicates("subject")
    chosen = people["subject"].to_numpy()[
        np.argsort(people.groupby("level").cumcount(), kind="stable")[:size]
    ]
    return data.isel({OBSERVATION: np.isin(subjects, chosen)})


@dataclass(frozen=True, eq=False)
class Effect:
    """A bell curve in time, alike on some channels, in the observations of one level."""

    shape: np.ndarray
    """(channel, time), with a peak of 1."""
    label: str
    level: str
    channels: list[str]
    span: tuple[float, float]
    """Where the bell is above half its height."""

    @classmethod
    def placed(
        cls,
        relabelling: Relabelling,
        sizes: list[Quantity],
        peak: float,
        width: float,
        channels: list[str] | None,
        where: dict[str, str] | None,
    ) -> "Effect":
        data, table = relabelling.data, channels_of(relabelling.data)
        times, picks = data[TIME].values, pick_channels(table, channels)
        if not channels and len(table) > 1:  # alike everywhere, it would be a change of reference
            raise ErpflowError(
                "the effect has no place.", "Give its channels, like Cz,Pz.", "channels"
            )
        if {size.unit for size in sizes} | set(table.units[picks]) != {sizes[0].unit}:
            problem = (
                f"the effect is in {listing({size.unit for size in sizes})}, and the channels are "
                "not all."
            )
            raise ErpflowError(problem, "Give it in their unit, or name the channels.", "effect")
        if not times[0] <= peak <= times[-1]:
            problem = (
                f"{milliseconds(peak)} lies outside the epoch, {milliseconds(times[0], times[-1])}."
            )
            raise ErpflowError(problem, "A time without a unit is in seconds.", "time")
        if not where and not relabelling.label:
            problem = "this test has no one contrast that says which observations get the effect."
            raise ErpflowError(problem, "Name them, as in --where condition=target.", "where")
        ((label, level),) = (where or {str(relabelling.label): relabelling.levels[0]}).items()
        with concerning("where"):
            if level not in (known := dict.fromkeys(label_values(data, label))):
                raise ErpflowError(f"there is no {label} {level!r}.", suggest(level, known))
        shape = np.outer(np.isin(np.arange(len(table)), picks), bell(times, peak, width))
        return cls(
            shape, label, level, list(table.names[picks]), (peak - width / 2, peak + width / 2)
        )

    @property
    def text(self) -> str:
        middle, width = np.mean(self.span).item(), self.span[1] - self.span[0]
        where = (
            listing(self.channels)
            if len(self.channels) <= 12
            else counted(len(self.channels), "channel")
        )
        return (
            f"a bell curve that peaks at {milliseconds(middle)} and is {milliseconds(width)} wide at half "
            f"its height, on {where}, in {self.label} {self.level}"
        )

    def planted(self, data: xr.Dataset, size: float) -> xr.Dataset:
        gets = (label_values(data, self.label) == self.level)[:, None, None]
        return data.assign(
            signal=(DIMS, data["signal"].data + gets * (size * self.shape), data["signal"].attrs)
        )

    def found_in(self, significant: Any) -> bool:
        """Whether a point at its place and time is significant; of a map of one channel or sample,
        such as the GFP or a measure, that one counts.
        """
        names, times = significant[CHANNEL].values, significant[TIME].values
        rows = np.isin(names, self.channels) | (names.size == 1)
        columns = ((times >= self.span[0] - 1e-9) & (times <= self.span[1] + 1e-9)) | (
            times.size == 1
        )
        return bool(significant.values[np.ix_(rows, columns)].any())
