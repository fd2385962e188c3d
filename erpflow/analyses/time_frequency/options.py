"""Define the options that choose the wavelets' frequencies and cycles."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from erpflow.core.options import Accepts, Options, as_list
from erpflow.plugins import ErpflowError, Frequency, Number, OneOrMore, Positive

Kind = Literal["total", "induced", "evoked", "itc"]
_FORMS = "Write a range like {from: 4 Hz, to: 40 Hz, number: 20}, or list single frequencies."


class FrequencySteps(Options):
    """This gives the frequencies of the wavelets, as a range or as a list of `values`."""

    start: Frequency | None = Field(None, alias="from")
    """The lowest frequency."""
    to: Frequency | None = None
    """The highest frequency."""
    number: Annotated[Positive, Field(ge=2, le=1000)] | None = None
    """The number of frequencies, including both ends."""
    spacing: Literal["log", "linear"] = "log"
    """With `log`, neighbours have the same ratio. With `linear`, they have the same difference."""
    values: OneOrMore[Frequency] | None = None
    """Single frequencies, in place of a range. A plain list means the same."""

    @model_validator(mode="after")
    def _check(self) -> "FrequencySteps":
        parts = {"from": self.start, "to": self.to, "number": self.number}
        missing = [name for name, value in parts.items() if value is None]
        if self.values is not None:
            if len(missing) < len(parts):
                raise ErpflowError("both a range and single frequencies are given.", _FORMS)
            if len(set(self.values)) < len(self.values):
                raise ErpflowError("a frequency is listed twice.", "List each frequency once.")
        elif missing:
            raise ErpflowError(f"the range of frequencies lacks `{missing[0]}`.", _FORMS)
        elif self.start and self.to and self.start >= self.to:
            raise ErpflowError(
                f"the range starts at {self.start:g} Hz, which is not below its end, {self.to:g} Hz.",
                "Give the lower frequency as `from`.",
            )
        return self

    def hertz(self) -> np.ndarray:
        """Return the frequencies in rising order."""
        if self.values is not None:
            return np.sort(self.values)
        spaced: Any = np.geomspace if self.spacing == "log" else np.linspace
        # Rounding makes 8 Hz exactly 8, so that it can be selected by its value.
        return np.round(spaced(self.start, self.to, self.number), 10)


def _expand_list(given: Any) -> Any:
    return given if isinstance(given, Mapping | FrequencySteps) else {"values": as_list(given)}


def _check_cycles(cycles: list[float]) -> list[float]:
    if len(cycles) > 2:
        raise ErpflowError(
            f"{len(cycles)} numbers of cycles are given.",
            "Give one number, or those of the lowest and the highest frequency, as in [3, 7].",
        )
    if min(cycles) < 1:
        raise ErpflowError(
            f"a wavelet needs at least 1 cycle, but {min(cycles):g} is given.",
            "Usual values are 3 to 7.",
        )
    return cycles


def cycles_at(frequencies: np.ndarray, cycles: list[float]) -> np.ndarray:
    """Return the cycles of each frequency. They lie on a straight line over frequency in Hz."""
    if frequencies.size == 1:
        return np.array(cycles[:1], float)
    return np.interp(frequencies, frequencies[[0, -1]], [cycles[0], cycles[-1]])


Frequencies = Annotated[
    FrequencySteps,
    Field(json_schema_extra={"orValues": True, "kind": "list or mapping"}),
    BeforeValidator(_expand_list),
    Accepts("str | float | Collection[str | float] | Mapping[str, Any]"),
]
Cycles = Annotated[OneOrMore[Number], AfterValidator(_check_cycles)]
