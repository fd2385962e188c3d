"""Define the options that describe a simulated study."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import matches
from erpflow.core.options import (
    Amplitude,
    Distance,
    Frequency,
    Label,
    Number,
    Options,
    Positive,
    Seed,
    Time,
    Window,
)
from erpflow.core.quantities import MICROVOLT, Quantity
from erpflow.core.sensors import HEAD_RADIUS

_MOST_SUBJECTS = 100_000
_MOST_TRIALS = 10_000_000
_MOST_SAMPLES_AT_ONCE = 1_000_000
_MOST_SAMPLES = 5_000_000_000


def _check_count(count: float, limit: int, what: str, remedy: str, option: str) -> None:
    if count > limit:
        raise ErpflowError(f"at most {limit:,} {what} can be simulated.", remedy, option)


def _apply_to_all_conditions(given: Any) -> Any:
    return given if isinstance(given, dict) else {"*": given}


def _check_voltage(amplitude: Quantity, option: str) -> None:
    if amplitude.unit != MICROVOLT:
        raise ErpflowError(f"{amplitude} is no voltage.", "EEG is simulated: use uV.", option)


class Component(Options):
    """A current dipole whose strength follows a bell curve in time."""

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

    @model_validator(mode="after")
    def _check_dipole(self) -> Self:
        for amplitude in self.amplitude.values():
            _check_voltage(amplitude, "amplitude")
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


class Simulation(Options):
    """A seeded, simulated EEG study whose ground truth is known."""

    subjects: Positive = 12
    """The number of subjects."""
    trials: Annotated[dict[Label, Positive], Field(min_length=1)] = {"target": 30, "standard": 90}
    """The conditions, each with its number of trials per subject."""
    components: dict[Label, Component] = {}
    """The components of the evoked response, by name. Without any, the data is only noise."""
    groups: list[Label] = []
    """The values of the label `group`. Subjects are assigned to them in turn."""
    montage: Label = "biosemi32"
    """The name of the MNE montage that gives the electrodes."""
    rate: Frequency = 250
    """The sampling rate of the simulated data."""
    window: Window = (-0.2, 0.8)
    """The start and end of each epoch, if the data is not continuous."""
    continuous: bool = False
    """Whether to simulate continuous recordings with events instead of epochs."""
    interval: Annotated[Time, Field(gt=0)] = 1.2
    """The mean time between events in a continuous recording."""
    noise: Amplitude = Field(default="8 uV")  # type: ignore[assignment]
    """The standard deviation of the 1/f noise, which is correlated across channels."""
    variability: Annotated[Number, Field(ge=0)] = 0.25
    """The standard deviation of a component's amplitude across subjects, as a fraction of it."""
    artefacts: Annotated[Number, Field(ge=0, le=1)] = 0
    """The fraction of trials that have a blink, an electrode jump or a muscle burst."""
    seed: Seed | None = None
    """The seed of the random numbers. By default it is the recipe's seed."""

    @model_validator(mode="after")
    def _check_noise_and_names(self) -> Self:
        _check_voltage(self.noise, "noise")
        for name, component in self.components.items():
            for key, known in (("amplitude", list(self.trials)), ("groups", self.groups)):
                for pattern in getattr(component, key):
                    if not any(matches(pattern, level) for level in known):
                        raise ErpflowError(
                            f"nothing that is simulated is called {pattern!r}.",
                            suggest(pattern, known),
                            ("components", name, key, pattern),
                        )
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        """Refuse a study that no computer could hold, before any of it is made."""
        _check_count(
            self.subjects, _MOST_SUBJECTS, "subjects", "Give fewer `subjects`.", "subjects"
        )
        trials, fewer = (
            self.subjects * sum(self.trials.values()),
            "Give fewer `trials` or `subjects`",
        )
        _check_count(trials, _MOST_TRIALS, "trials of all subjects together", f"{fewer}.", "trials")
        lower = "Lower the `rate`, or shorten {}. A time without a unit is in seconds."
        _check_count(self.rate, _MOST_SAMPLES_AT_ONCE, "samples per second", "Lower it.", "rate")
        epoch = (self.window[1] - self.window[0]) * self.rate
        what = "samples per epoch"
        _check_count(epoch, _MOST_SAMPLES_AT_ONCE, what, lower.format("the `window`"), "window")
        if self.continuous:
            ends = [abs(each.latency) + 3 * each.width for each in self.components.values()]
            what, remedy = "samples per response", lower.format("`latency` and `width`")
            reach = max(ends, default=0) * self.rate
            _check_count(reach, _MOST_SAMPLES_AT_ONCE, what, remedy, "components")
        length = "interval" if self.continuous else "window"
        total = trials * (self.interval * self.rate if self.continuous else epoch)
        what = "samples per channel, in all trials together,"
        _check_count(total, _MOST_SAMPLES, what, f"{fewer}, or a shorter `{length}`.", length)
        return self

    def with_default_seed(self, default: int) -> "Simulation":
        """Return the simulation with `default` as its seed, unless it already has one."""
        return self if self.seed is not None else self.model_copy(update={"seed": default})
