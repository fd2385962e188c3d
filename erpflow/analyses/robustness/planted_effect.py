"""Describe the effect that is planted in studies to estimate power, and say when it is found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.question import Question
from erpflow.core.axes import AXES, extra_axis, folded_axis, real_channels, values_per_channel
from erpflow.core.dataset import CHANNEL, TIME, find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option, listing, suggest
from erpflow.core.quantities import Quantity, milliseconds
from erpflow.io.channels.resolve import channels_of
from erpflow.io.simulator import bell
from erpflow.ops.picks import pick_channels

WHERE_REMEDY = (
    "Name them, as in --where condition=target, or --where group=patient,condition=target for an "
    "interaction."
)


@dataclass(frozen=True, eq=False)
class Effect:
    """An effect is a bell curve in time that is added to some of the observations.

    It has the same size on all of its channels, and at all values of any extra axis.
    """

    shape: np.ndarray
    """The waveform has shape (channel, time), and its peak is 1."""
    where: dict[str, str]
    """The observations that have all of these labels and values get the effect."""
    channels: list[str]
    """These are the names of the channels that get the effect."""
    span: tuple[float, float]
    """Between these two times, in seconds, the curve is above half of its height."""
    axis: str | None = None
    """This names the extra axis that is folded into the channels of `shape`, if there is one."""

    @classmethod
    def from_settings(
        cls,
        question: Question,
        sizes: list[Quantity],
        peak: float,
        width: float,
        channels: list[str] | None,
        where: dict[str, str] | None,
    ) -> "Effect":
        """Check the settings of an effect against the data, and return the effect.

        `peak` and `width` are in seconds. `sizes` is used only to check the units.
        """
        data, table = question.data, channels_of(real_channels(question.data))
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
        where = where or _first_levels(question)
        with errors_at_option("where"):
            where = {find_label(name, label_names(data)): level for name, level in where.items()}
            for label, level in where.items():
                if level not in (known := dict.fromkeys(label_values(data, label))):
                    raise ErpflowError(f"there is no {label} {level!r}.", suggest(level, known))
            if not (_having(data, where) & question.used).any():
                raise ErpflowError(
                    f"no observation in the test has {_where_text(where)}.",
                    "Name values that the step keeps and that occur together.",
                )
        shape = np.outer(np.isin(np.arange(len(table)), picks), bell(times, peak, width))
        shape = shape.repeat(values_per_channel(data), axis=0)
        span = peak - width / 2, peak + width / 2
        return cls(shape, where, list(table.names[picks]), span, folded_axis(data))

    @property
    def text(self) -> str:
        """Return a phrase that describes the time, the channels and the level of the effect."""
        middle, width = np.mean(self.span).item(), self.span[1] - self.span[0]
        where = (
            listing(self.channels)
            if len(self.channels) <= 12
            else counted(len(self.channels), "channel")
        )
        where += f" at every {AXES[self.axis].noun}" if self.axis else ""
        return (
            f"a bell curve that peaks at {milliseconds(middle)} and is {milliseconds(width)} wide at half "
            f"its height, on {where}, in {_where_text(self.where)}"
        )

    def falls_on(self, data: xr.Dataset) -> np.ndarray:
        """Return a mask of the observations that get the effect."""
        return _having(data, self.where)

    def found_in(self, significant: Any) -> bool:
        """Return whether `significant` (channel, time) is true within the effect's channels and
        span.

        If the map has only one channel or one sample, as for the GFP or a measure, that channel or
        sample always counts. So does every value of an extra axis.
        """
        if axis := extra_axis(significant):
            significant = significant.any(axis)
        names, times = significant[CHANNEL].values, significant[TIME].values
        rows = np.isin(names, self.channels) | (names.size == 1)
        in_span = (times >= self.span[0] - 1e-9) & (times <= self.span[1] + 1e-9)
        columns = in_span | (times.size == 1)
        return bool(significant.values[np.ix_(rows, columns)].any())


def _first_levels(question: Question) -> dict[str, str]:
    """Return the first level with a positive weight in each contrast of the step."""
    if question.has_model or not question.weights:
        problem = "this test has no single contrast that says which observations get the effect."
        raise ErpflowError(problem, WHERE_REMEDY, "where")
    return {
        label: max(weights, key=lambda level: weights[level] > 0)
        for label, weights in question.weights.items()
    }


def _having(data: xr.Dataset, where: dict[str, str]) -> np.ndarray:
    return np.all([label_values(data, name) == level for name, level in where.items()], axis=0)


def _where_text(where: dict[str, str]) -> str:
    return " and ".join(f"{label} {level}" for label, level in where.items())
