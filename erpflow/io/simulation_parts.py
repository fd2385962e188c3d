"""Define the options for the components, bursts, items and responses of a simulated study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.names import matches
from erpflow.core.options import (
    Amplitude,
    Distance,
    Frequency,
    Label,
    Number,
    Options,
    Positive,
    Time,
)
from erpflow.core.quantities import MICROVOLT, Quantity
from erpflow.core.sensors import HEAD_RADIUS

_MOST_ITEMS = 1_000_000
_SPREADS = ("subject_sd", "subject_slope_sd", "item_sd", "item_slope_sd", "covariate_slope_sd")


def _apply_to_all_conditions(given: Any) -> Any:
    return given if isinstance(given, dict) else {"*": given}


def number_of_items(given: Any) -> Any:
    """Read a bare number as the number of items."""
    return {"number": given} if isinstance(given, int | float | str) else given


def check_voltage(amplitude: Quantity, option: str) -> None:
    """Refuse an amplitude that is not a voltage."""
    if amplitude.unit != MICROVOLT:
        raise ErpflowError(f"{amplitude} is no voltage.", "EEG is simulated: use uV.", option)


class Dipole(Options):
    """These are the options that components and bursts share."""

    latency: Time
    """The time at which the component peaks."""
    width: Annotated[Time, Field(gt=0)] = 0.05
    """The duration of the component, as the full width at half of its maximum."""
    amplitude: Annotated[
        dict[Label, Amplitude],
        Field(json_schema_extra={"orOne": True}),
        BeforeValidator(_apply_to_all_conditions),
    ]
    """The peak amplitude at the electrode where it is largest.

    Give one value, or one per condition or pattern; conditions that are not named get zero.
    """
    position: tuple[Distance, Distance, Distance] = Field(default=("0 cm", "-2 cm", "4 cm"))  # type: ignore[assignment]
    """The position of the dipole, as distances from the centre of the head: to the right, towards
    the nose and upwards.
    """
    orientation: tuple[Number, Number, Number] | None = None
    """The direction of the dipole's current. By default it is radial."""
    groups: dict[Label, Number] = {}
    """The factor by which the amplitude is multiplied in each group of subjects."""
    locked_to: Literal["stimulus", "response"] = "stimulus"
    """The event from which the latency is counted."""

    @model_validator(mode="after")
    def _check_dipole(self) -> Self:
        for amplitude in self.amplitude.values():
            check_voltage(amplitude, "amplitude")
        if sum(axis**2 for axis in self.position) > (0.9 * HEAD_RADIUS) ** 2:
            raise ErpflowError(
                "the dipole is outside the brain.",
                "Keep it within 8.5 cm of the centre.",
                "position",
            )
        if not any(self.orientation or self.position):
            raise ErpflowError("the dipole has no direction.", "Give one.", "orientation")
        return self

    def amplitude_in(self, condition: str) -> float:
        """Return the amplitude in µV that the first matching pattern gives a condition, or 0."""
        fitting = (v.value for pattern, v in self.amplitude.items() if matches(pattern, condition))
        return next(fitting, 0.0)


class Component(Dipole):
    """A current dipole whose strength follows a bell curve in time."""

    subject_sd: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The standard deviation of an amplitude that each subject adds in all conditions (a random
    intercept).
    """
    subject_slope_sd: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The standard deviation, across subjects, that is added to the difference between any two
    conditions (a random slope).
    """
    item_sd: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The standard deviation of an amplitude that each item adds, in all subjects and conditions."""
    item_slope_sd: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The standard deviation, across items, of the difference between any two conditions."""
    covariate_slope: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The amplitude that is added per unit of the items' covariate."""
    covariate_slope_sd: Amplitude = Field(default="0 uV")  # type: ignore[assignment]
    """The standard deviation of `covariate_slope` across subjects."""

    @model_validator(mode="after")
    def _check_spreads(self) -> Self:
        for name in (*_SPREADS, "covariate_slope"):
            check_voltage(getattr(self, name), name)
            if name in _SPREADS and getattr(self, name).value < 0:
                raise ErpflowError(
                    "a standard deviation cannot be negative.", "Remove the minus sign.", name
                )
        return self


class Burst(Dipole):
    """A current dipole that oscillates, with an amplitude that follows a bell curve in time."""

    latency: Time
    """The time at which the amplitude of the oscillation is largest."""
    width: Annotated[Time, Field(gt=0)] = 0.3
    """The duration of the burst, as the full width at half of its largest amplitude."""
    frequency: Frequency
    """The frequency of the oscillation."""
    phase: Literal["random", "locked"] = "random"
    """With `random`, each trial has its own phase, so the burst is induced and cancels in the
    average. With `locked`, the oscillation has a crest at `latency` in every trial.
    """


class Items(Options):
    """The items, such as words or pictures, that all subjects are shown."""

    number: Annotated[Positive, Field(ge=2, le=_MOST_ITEMS)]
    """The number of items. They are repeated if a subject has more trials than there are items."""
    design: Literal["within", "between"] = "within"
    """With `within`, each item rotates through the conditions. With `between`, each item belongs
    to one condition.
    """
    covariate: Label | None = None
    """The name of a label that gives each item a number, with a mean of 0 and a standard deviation
    of 1.
    """


class Response(Options):
    """A response that follows each stimulus after a delay that varies."""

    delay: Annotated[
        dict[Label, Annotated[Time, Field(gt=0)]],
        Field(json_schema_extra={"orOne": True}),
        BeforeValidator(_apply_to_all_conditions),
    ]
    """The mean time from the stimulus to the response. Give one, or one per condition or pattern."""
    sd: Annotated[Time, Field(ge=0)] = 0.08
    """The standard deviation of the delay across trials. Delays follow a gamma distribution."""

    def delay_in(self, condition: str) -> float:
        """Return the mean delay that the first matching pattern gives a condition, or 0."""
        return next((v for pattern, v in self.delay.items() if matches(pattern, condition)), 0.0)
