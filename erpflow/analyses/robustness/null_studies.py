"""Make studies without an effect, or with a known effect, from real observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import CHANNEL, DIMS, OBSERVATION, TIME, label_names, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing, suggest
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.engine.tables import labels
from erpflow.io.channels.resolve import channels_of
from erpflow.io.simulator import bell
from erpflow.ops.inference.result import is_factorial
from erpflow.ops.picks import pick_channels


@dataclass(frozen=True, eq=False)
class Relabelling:
    """A relabelling removes any effect from the data by shuffling its labels.

    Labels that vary within a subject are shuffled together among that subject's `movable`
    observations. The other labels are shuffled among the subjects. A test of a mean against zero
    also needs random flips of sign.
    """

    data: xr.Dataset
    """These are the real observations."""
    subject_of: np.ndarray
    """This gives the subject of each observation, as a number from 0."""
    movable: np.ndarray
    """This mask marks the observations that may exchange labels within their subject."""
    within: list[str]
    """These labels are shuffled within each subject."""
    between: list[str]
    """These labels are shuffled among the subjects."""
    flips: bool
    """This says whether the sign of each observation is flipped at random."""
    label: str | None
    """This is the label whose levels the test compares, or None if there is no single such label.
    """
    levels: list[str]
    """These are the levels of `label` that the test compares. The list is empty without `label`."""

    @classmethod
    def for_test(cls, data: xr.Dataset, result: xr.Dataset) -> "Relabelling":
        """Return the relabelling of `data` that makes the null hypothesis of the test in `result`
        true.
        """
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
        within = [] if len(levels) == 1 else [name for name in names if name not in between]
        return cls(data, subject_of, movable, within, between, not compares, label, levels)

    @property
    def text(self) -> str:
        """Return a phrase that says how the null studies are made."""
        parts = []
        what = "averages" if "n_trials" in self.data else "trials"
        if self.within:
            of = f" of {listing(self.levels)}" if self.label in self.within else ""
            parts.append(f"shuffling the labels of each subject's {what}{of}")
        if varying := [n for n in self.between if len(set(label_values(self.data, n))) > 1]:
            parts.append(f"shuffling {listing(varying)} among the subjects")
        if self.flips:
            parts.append(f"flipping the signs of the {what} at random")
        return " and ".join(parts)

    def null(self, random: np.random.Generator) -> xr.Dataset:
        """Return one null study: the data with shuffled labels and, if needed, flipped signs."""
        n, rows = self.subject_of.size, np.flatnonzero(self.movable)
        source = np.arange(n)
        by_subject = rows[np.argsort(self.subject_of[rows], kind="stable")]
        source[by_subject] = rows[np.lexsort((random.random(rows.size), self.subject_of[rows]))]
        first_rows = np.unique(self.subject_of, return_index=True)[1]
        other = random.permutation(first_rows)[self.subject_of]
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
    """Draw a smaller study at random, without replacement.

    If `unit` is "trials", keep up to `size` trials per subject and level of `label`. Otherwise keep
    `size` subjects, taken evenly from the groups that `label` defines.
    """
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
    rank_in_group = people.groupby("level").cumcount()
    chosen = people["subject"].to_numpy()[np.argsort(rank_in_group, kind="stable")[:size]]
    return data.isel({OBSERVATION: np.isin(subjects, chosen)})


@dataclass(frozen=True, eq=False)
class Effect:
    """An effect is a bell curve in time that is added to the observations of one level.

    It has the same size on all of its channels.
    """

    shape: np.ndarray
    """The waveform has shape (channel, time), and its peak is 1."""
    label: str
    """This label selects the observations that get the effect."""
    level: str
    """The observations with this value of `label` get the effect."""
    channels: list[str]
    """These are the names of the channels that get the effect."""
    span: tuple[float, float]
    """Between these two times, in seconds, the curve is above half of its height."""

    @classmethod
    def from_settings(
        cls,
        relabelling: Relabelling,
        sizes: list[Quantity],
        peak: float,
        width: float,
        channels: list[str] | None,
        where: dict[str, str] | None,
    ) -> "Effect":
        """Check the settings of an effect against the data, and return the effect.

        `peak` and `width` are in seconds. `sizes` is used only to check the units.
        """
        data, table = relabelling.data, channels_of(relabelling.data)
        times, picks = data[TIME].values, pick_channels(table, channels)
        # An effect that is the same on all channels would only be a change of reference.
        if not channels and len(table) > 1:
            raise ErpflowError(
                "the effect has no place.", "Give its channels, like Cz,Pz.", "channels"
            )
        if {size.unit for size in sizes} | set(table.units[picks]) != {sizes[0].unit}:
            problem = (
                f"the effect is in {listing({size.unit for size in sizes})}, but not all of its "
                "channels have that unit."
            )
            raise ErpflowError(problem, "Give it in their unit, or name the channels.", "effect")
        if not times[0] <= peak <= times[-1]:
            problem = (
                f"{milliseconds(peak)} lies outside the epoch, {milliseconds(times[0], times[-1])}."
            )
            raise ErpflowError(problem, "A time without a unit is in seconds.", "time")
        if not where and not relabelling.label:
            problem = (
                "this test has no single contrast that says which observations get the effect."
            )
            raise ErpflowError(problem, "Name them, as in --where condition=target.", "where")
        ((label, level),) = (where or {str(relabelling.label): relabelling.levels[0]}).items()
        with errors_at_option("where"):
            if level not in (known := dict.fromkeys(label_values(data, label))):
                raise ErpflowError(f"there is no {label} {level!r}.", suggest(level, known))
        shape = np.outer(np.isin(np.arange(len(table)), picks), bell(times, peak, width))
        return cls(
            shape, label, level, list(table.names[picks]), (peak - width / 2, peak + width / 2)
        )

    @property
    def text(self) -> str:
        """Return a phrase that describes the time, the channels and the level of the effect."""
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

    def add_to(self, data: xr.Dataset, size: float) -> xr.Dataset:
        """Return the data with the effect added, scaled to a peak of `size`."""
        gets_effect = (label_values(data, self.label) == self.level)[:, None, None]
        return data.assign(
            signal=(
                DIMS,
                data["signal"].data + gets_effect * (size * self.shape),
                data["signal"].attrs,
            )
        )

    def found_in(self, significant: Any) -> bool:
        """Return whether `significant` (channel, time) is true within the effect's channels and
        span.

        If the map has only one channel or one sample, as for the GFP or a measure, that channel or
        sample always counts.
        """
        names, times = significant[CHANNEL].values, significant[TIME].values
        rows = np.isin(names, self.channels) | (names.size == 1)
        in_span = (times >= self.span[0] - 1e-9) & (times <= self.span[1] + 1e-9)
        columns = in_span | (times.size == 1)
        return bool(significant.values[np.ix_(rows, columns)].any())
