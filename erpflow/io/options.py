"""The options of a recipe's `data:` and of `erpflow.read`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import FilePath, Label, OneOrMore, Options
from erpflow.core.quantities import MICROVOLT, parse_unit
from erpflow.io.simulation import Simulation

ChannelType = Literal["eeg", "eog", "ecg", "emg", "misc", "ecog", "seeg", "dbs"]


def _voltage(spelling: str) -> str:
    unit = parse_unit(spelling, "amplitude")
    if unit is None or unit.unit != MICROVOLT:
        raise ErpflowError(f"{spelling!r} is not a unit of voltage.", "Use V, mV, uV or nV.")
    return spelling


class FormatOptions(Options):
    """Those that bear on how a file is opened."""


class DataOptions(FormatOptions):
    """Where the recordings are, and how to label them."""

    files: OneOrMore[FilePath] | None = None
    """A pattern or a list of them. `{name}` captures a label and `*` matches anything."""
    simulate: Simulation | None = None
    """A simulated study, in place of files."""
    conditions: dict[Label, OneOrMore[Label]] | None = None
    """Each condition's event labels or codes, exact or with `*`. Other events are left out."""
    factors: dict[Label, dict[Label, OneOrMore[Label]]] = {}
    """Further labels: for each, its levels and their conditions or events."""
    montage: Label | None = None
    """The name of one of MNE's montages, to replace the file's positions."""
    units: Annotated[str, AfterValidator(_voltage)] | None = None
    """The unit of the voltages in the files, where their headers lack it or are wrong."""
    channel_types: dict[Label, ChannelType] = {}
    """Types of channels, by name or pattern. Only brain channels are tested."""
    exclude: OneOrMore[Label] | None = None
    """Channels to leave out, by name or pattern, in every file that has them."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("files", "simulate") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ErpflowError(f"both {given[0]} and {given[1]} are given.", "Keep one.", given[1])
        return self

    def format_options(self) -> FormatOptions:
        given: dict[str, Any] = {name: getattr(self, name) for name in FormatOptions.model_fields}
        return FormatOptions.model_construct(**given)
