"""Define the options that describe a simulated study."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.names import matches
from erpflow.core.options import (
    Amplitude,
    Frequency,
    Label,
    Number,
    Options,
    Positive,
    Seed,
    Time,
    Window,
)
from erpflow.io.simulation_parts import (
    Burst,
    Component,
    Dipole,
    Items,
    Response,
    check_voltage,
    number_of_items,
)

_MOST_SUBJECTS = 100_000
_MOST_TRIALS = 10_000_000
_MOST_SAMPLES_AT_ONCE = 1_000_000
_MOST_SAMPLES = 5_000_000_000
_LONGEST_DELAY = 30  # seconds
_TAKEN_NAMES = (
    "subject", "group", "condition", "trial", "item", "artefact", "rt", "stimulus", "response",
    "channel", "time", "observation", "signal", "rejected", "sample", "onset",
)  # fmt: skip

RESPONSE = "response"
"""The name of the event that follows each stimulus, if responses are simulated."""


def _check_count(count: float, limit: int, what: str, remedy: str, option: str) -> None:
    if count > limit:
        raise ErpflowError(f"at most {limit:,} {what} can be simulated.", remedy, option)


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
    items: (
        Annotated[
            Items, Field(json_schema_extra={"orName": True}), BeforeValidator(number_of_items)
        ]
        | None
    ) = None
    """The items that are crossed with the subjects, or only their number. They give the label
    `item`.
    """
    response: Response | None = None
    """A response after each stimulus. It gives the label `rt` in seconds, and in a continuous
    recording the event `response`.
    """
    jitter: Annotated[Number, Field(ge=0, lt=1)] = 0.1
    """The fraction of `interval` by which the time between two stimuli may be shorter or longer."""
    bursts: dict[Label, Burst] = {}
    """The bursts of oscillation, by name. They are induced or phase-locked."""

    @property
    def dipoles(self) -> list[tuple[str, str, Dipole]]:
        """Return each component and burst, after the name of its option and its own name."""
        return [
            *(("components", name, each) for name, each in self.components.items()),
            *(("bursts", name, each) for name, each in self.bursts.items()),
        ]

    @model_validator(mode="after")
    def _check_what_components_need(self) -> Self:
        items = self.items
        with_covariate = "items: {number: 40, covariate: frequency}"
        needs = {
            "item_sd": (items, "items: 40"),
            "item_slope_sd": (
                items and items.design == "within",
                "items: {number: 40, design: within}",
            ),
            "covariate_slope": (items and items.covariate, with_covariate),
            "covariate_slope_sd": (items and items.covariate, with_covariate),
        }
        for name, component in self.components.items():
            for key, (is_met, example) in needs.items():
                if getattr(component, key).value and not is_met:
                    raise ErpflowError(
                        f"the study has no items to which `{key}` could apply.",
                        f"Remove it, or give `simulate` a line such as `{example}`.",
                        ("components", name, key),
                    )
        for option, name, dipole in self.dipoles:
            if dipole.locked_to == RESPONSE and not self.response:
                raise ErpflowError(
                    "no responses are simulated.",
                    "Give `simulate` a line such as `response: {delay: 400 ms}`.",
                    (option, name, "locked_to"),
                )
        return self

    @model_validator(mode="after")
    def _check_bursts(self) -> Self:
        for name, burst in self.bursts.items():
            if burst.frequency >= self.rate / 2:
                raise ErpflowError(
                    f"a rate of {self.rate:g} Hz can only hold frequencies below "
                    f"{self.rate / 2:g} Hz.",
                    "Give a lower `frequency`, or a higher `rate`.",
                    ("bursts", name, "frequency"),
                )
        return self

    @model_validator(mode="after")
    def _check_items(self) -> Self:
        if not self.items:
            return self
        if self.items.design == "between" and self.items.number < len(self.trials):
            raise ErpflowError(
                "there are fewer items than conditions.", "Give more items.", ("items", "number")
            )
        name = self.items.covariate
        if name and (name.casefold() in _TAKEN_NAMES or name in self.trials):
            raise ErpflowError(
                f"the name {name!r} is already in use.",
                "Give the covariate another name.",
                ("items", "covariate"),
            )
        return self

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        if not self.response:
            return self
        if RESPONSE in self.trials:
            raise ErpflowError(
                f"a condition is called {RESPONSE!r}, as the responses are.",
                "Give the condition another name.",
                ("trials", RESPONSE),
            )
        for pattern in self.response.delay:
            if not any(matches(pattern, condition) for condition in self.trials):
                raise ErpflowError(
                    f"nothing that is simulated is called {pattern!r}.",
                    suggest(pattern, list(self.trials)),
                    ("response", "delay", pattern),
                )
        for condition in self.trials:
            if not (delay := self.response.delay_in(condition)):
                raise ErpflowError(
                    f"the condition {condition!r} has no delay.", "Give one.", ("response", "delay")
                )
            if self.response.sd > delay:
                raise ErpflowError(
                    "the standard deviation of the delay is larger than its mean.",
                    "Give a smaller `sd`. A time without a unit is in seconds.",
                    ("response", "sd"),
                )
            if delay > _LONGEST_DELAY:
                raise ErpflowError(
                    f"a delay of {delay:g} s is too long to simulate.",
                    f"Give at most {_LONGEST_DELAY} s. A time without a unit is in seconds.",
                    ("response", "delay"),
                )
        return self

    @model_validator(mode="after")
    def _check_noise_and_names(self) -> Self:
        check_voltage(self.noise, "noise")
        for option, name, dipole in self.dipoles:
            for key, known in (("amplitude", list(self.trials)), ("groups", self.groups)):
                for pattern in getattr(dipole, key):
                    if not any(matches(pattern, level) for level in known):
                        raise ErpflowError(
                            f"nothing that is simulated is called {pattern!r}.",
                            suggest(pattern, known),
                            (option, name, key, pattern),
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
            what, remedy = "samples per response", lower.format("`latency` and `width`")
            for option, _, dipole in self.dipoles:
                reach = (abs(dipole.latency) + 3 * dipole.width) * self.rate
                _check_count(reach, _MOST_SAMPLES_AT_ONCE, what, remedy, option)
        length = "interval" if self.continuous else "window"
        total = trials * (self.interval * self.rate if self.continuous else epoch)
        what = "samples per channel, in all trials together,"
        _check_count(total, _MOST_SAMPLES, what, f"{fewer}, or a shorter `{length}`.", length)
        return self

    def with_default_seed(self, default: int) -> "Simulation":
        """Return the simulation with `default` as its seed, unless it already has one."""
        return self if self.seed is not None else self.model_copy(update={"seed": default})
