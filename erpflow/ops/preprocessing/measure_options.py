"""Read the options of `measure` into one definition per measure."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from erpflow.core.dataset import window_slice
from erpflow.core.errors import ErpflowError, KeyPath
from erpflow.core.options import (
    Accepts,
    Band,
    Count,
    Label,
    OneOrMore,
    Options,
    Probability,
    Window,
    as_share_below_one,
)
from erpflow.methods.measures import PEAK_KINDS, Kind, Measure, Polarity

_SHORT = {"mean": "mean_amplitude", "peak": "peak_amplitude"}


def _splits(given: object) -> str | int:
    if given == "odd_even":
        return "odd_even"
    if not str(given).isdecimal() or not 1 <= int(str(given)) <= 100_000:
        raise ErpflowError(
            f"expected a way to split the trials, found {given!r}.",
            "Give `odd_even`, or a number of random splits up to 100000, such as 1000.",
        )
    return int(str(given))


KindName = Annotated[
    Kind,
    BeforeValidator(lambda given: _SHORT.get(str(given), given)),
    Accepts("{declared} | Literal['mean', 'peak']"),
]
Fraction = Annotated[Probability, BeforeValidator(as_share_below_one), Accepts("float | str")]
NoPeak = Annotated[Literal["nan", "extreme"], BeforeValidator(lambda given: str(given).lower())]
Ends = Literal["inside", "nearest"]
Splits = Annotated[
    Any,
    PlainValidator(_splits),
    WithJsonSchema({"kind": "odd_even or a number", "type": ["string", "integer"]}),
    Accepts("Literal['odd_even'] | int"),
]


class NamedMeasure(Options):
    """A named measure takes from `measure` every option that it does not set itself."""

    kind: OneOrMore[KindName] | None = None
    """What to measure."""
    window: Window | None = None
    """The times to measure."""
    training_time: Window | None = None
    """The training times to average over."""
    frequency: Band | None = None
    """The frequencies to average over."""
    channels: OneOrMore[Label] | None = None
    """The channels to measure."""
    types: OneOrMore[Label] | None = None
    """The types of channel to measure."""
    pool: bool | None = None
    """Whether to average the channels into one waveform first."""
    polarity: Polarity | None = None
    """The side of zero on which peaks and areas are measured."""
    fraction: Fraction | None = None
    """The share of the area or of the peak whose time is the latency."""
    local: Count | None = None
    """The number of samples on each side that a local peak must exceed."""
    no_peak: NoPeak | None = None
    """What is measured where there is no local peak."""
    ends: Ends | None = None
    """Which samples the ends of the window take."""


@dataclass(frozen=True)
class Definition:
    """This holds the settings of one measure. They mean what the options of `measure` mean."""

    name: str
    """This is empty if the step has a single measure without a name."""
    path: KeyPath
    """These keys lead from the operator to the measure's options."""
    kind: Kind
    window: tuple[float, float] | None
    channels: list[str] | None
    types: list[str] | None
    pool: bool
    polarity: Polarity
    fraction: float
    local: int
    no_peak: str
    ends: str
    training_time: tuple[float, float] | None = None
    frequency: tuple[float, float] | None = None

    def rule(self, times: np.ndarray, interpolate: bool) -> tuple[Measure, slice]:
        """Return the measure for an epoch with these times, and the samples that it reads."""
        start, stop, _ = self.samples(times).indices(times.size)
        if stop - start < 2 and self.kind != "mean_amplitude":
            raise ErpflowError(
                "the window holds one sample.", "Widen it, or take the mean.", "window"
            )
        local = self.local if self.kind in PEAK_KINDS else 0
        if max(start, local) >= min(stop, times.size - local):
            raise ErpflowError(
                f"no sample of the window has {local} samples of the epoch on each side.",
                "Lower `local`, which counts samples and not milliseconds.",
                "local",
            )
        margins = min(local, start), min(local, times.size - stop)
        rule = Measure(
            self.kind,
            times[start:stop],
            self.polarity,
            self.fraction,
            local,
            self.no_peak == "extreme",
            margins,
            interpolate,
        )
        return rule, slice(start - margins[0], stop + margins[1])

    def samples(self, times: np.ndarray) -> slice:
        """Return the samples of the window, in an epoch with these times."""
        if self.window is None or self.ends == "inside":
            return window_slice(times, self.window)
        if self.window[0] < times[0] or self.window[1] > times[-1]:
            window_slice(times, self.window)  # This refuses a window far outside the epoch.
        places = np.interp(self.window, times, np.arange(times.size))
        first, last = np.ceil(places - 0.5 - 1e-6).astype(int).tolist()  # A tie goes back.
        return slice(first, last + 1)


def definitions(shared: dict[str, Any], named: dict[str, NamedMeasure] | None) -> list[Definition]:
    """Return one definition per measure and kind, from the step's options and its `measures`."""
    found = []
    for name, own in (named or {"": NamedMeasure()}).items():
        settings = shared | {key: value for key, value in own if value is not None}
        kinds = list(dict.fromkeys(settings.pop("kind")))
        for kind in kinds:
            full = name if len(kinds) == 1 else f"{name}_{kind}" if name else kind
            found.append(Definition(full, ("measures", name) if named else (), kind, **settings))
    names = [each.name for each in found]
    if len(set(names)) < len(names) or (named and "" in named):
        problem = "each measure needs a name of its own."
        raise ErpflowError(problem, "Rename one of them.", "measures")
    if any(each.local for each in found) and not any(each.kind in PEAK_KINDS for each in found):
        problem = "`local` is for peaks and onsets, and none is measured."
        raise ErpflowError(problem, "Remove `local`, or change the `kind`.", "local")
    return found
