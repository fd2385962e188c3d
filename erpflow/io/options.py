"""Define the options of a recipe's `data:` section and of `erpflow.read`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from erpflow.core.errors import ErpflowError
from erpflow.core.options import (
    FilePath,
    Label,
    OneOrMore,
    Options,
)
from erpflow.io.bids.options import BidsOption
from erpflow.io.channels.options import ChannelType, MontageOption, RenameOption, UnitsOption
from erpflow.io.events.options import MarkKind, TriggerOption
from erpflow.io.events.rules import Bins, Conditions, Factors, Rule, make_choice
from erpflow.io.events.sequences import Choice, FrozenFactors
from erpflow.io.logs.options import LogOption, ParticipantsOption
from erpflow.io.simulation import Simulation
from erpflow.io.tables.options import TableOptions


class FormatOptions(Options):
    """The options that affect how a file is opened."""

    trigger: TriggerOption | None = None
    """The channel or column that holds the event codes, if its name is not a usual one.

    A mapping can also say how to decode it, as in `{channel: Status, mask: 255}`.
    """
    table: TableOptions = {}  # type: ignore[assignment]
    """How the samples are laid out in text tables, if erpflow does not recognise it."""
    variable: Label | None = None
    """The variable to read, in a MATLAB file that holds several data sets."""
    stream: Label | None = None
    """The name of the stream to read, in an XDF file that holds several streams of signals."""
    sample_width: Annotated[Literal[16, 32], BeforeValidator(int)] | None = None
    """The number of bits per sample in a Neuroscan file, if its header does not tell."""


class DataOptions(FormatOptions):
    """The options that say where the recordings are and how to label them."""

    files: OneOrMore[FilePath] | None = None
    """The files to read, as a pattern or a list of patterns.

    In a pattern, `{name}` captures a label and `*` matches any part of a name.
    """
    bids: BidsOption | None = None
    """A BIDS data set to read instead of `files`."""
    simulate: Simulation | None = None
    """A study to simulate instead of reading `files`."""
    conditions: Conditions | None = None
    """The events of each condition: labels, codes, ranges such as `11..15`, or patterns with `*`.

    A rule such as `{event: 11, previous: 12, next: {event: 201, within: [200 ms, 1 s], delay: rt}}`
    also tests the events around them. Other events are left out, unless `epoch` chooses them.
    """
    bins: Bins | None = None
    """An ERPLAB bin descriptor file. Each bin becomes a condition that is named by its label.

    With `conditions`, only the bins named there are used, as in `{rare: bin 1}`.
    """
    factors: Factors = {}
    """Further labels of the trials. Each factor maps its levels to their conditions or events."""
    marks: dict[Label, MarkKind] = {}
    """What the annotations with these labels are, where erpflow guesses wrongly: an `event`, a `bad`
    stretch or a `gap`.
    """
    participants: ParticipantsOption | None = None
    """A table with one row per subject, whose columns become labels."""
    design: LogOption | None = None
    """A table with one row per observation, in the same order, whose columns become labels."""
    log: LogOption | None = None
    """A behavioural log, whose columns become labels of the trials."""
    montage: MontageOption | None = None
    """The name of one of MNE's montages, or a file of electrode positions.

    It replaces the positions in the recordings.
    """
    units: UnitsOption | None = None
    """The unit of the voltages in the files, where their headers lack it or are wrong.

    A mapping gives it for some channels, as in `{Pz: nV}`, or for one file, as in
    `{s1.edf: {Pz: nV}}`.
    """
    rename: RenameOption | None = None
    """New names for channels: a mapping from old to new names, a table of them, or a montage whose
    order the channels follow.
    """
    channel_types: dict[Label, ChannelType] = {}
    """The types to give to channels, by name or pattern. Only brain channels are tested."""
    exclude: OneOrMore[Label] | None = None
    """The channels to leave out, by name or pattern, in every file that has them."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        given = [name for name in ("files", "bids", "simulate") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ErpflowError(f"both {given[0]} and {given[1]} are given.", "Keep one.", given[1])
        self.choice()  # This refuses a bin that the descriptor file does not have.
        return self

    @property
    def has_conditions(self) -> bool:
        """Return whether the conditions are defined here, and not by the files' own labels."""
        return self.conditions is not None or self.bins is not None

    def choice(self) -> Choice | None:
        """Return the conditions if they need rules or bins, and None if events are only named."""
        entries = [entry for some in (self.conditions or {}).values() for entry in some]
        if self.bins is None and not any(isinstance(entry, Rule) for entry in entries):
            return None
        return make_choice(self.conditions, self.bins, self.factors)

    def frozen_factors(self) -> FrozenFactors:
        """Return `factors` in the form that a choice of conditions holds."""
        return make_choice(None, None, self.factors).factors

    def condition_names(self) -> list[str]:
        """Return all the names by which a factor may refer to the conditions."""
        return make_choice(self.conditions, self.bins).names

    def locking_events(self) -> dict[str, list[str]]:
        """Return the time-locking events of each condition, whatever its rules ask besides."""
        return {
            condition.name: [
                pattern
                for each in condition.sequences
                for pattern in (["*"] if each.home.negated else each.home.events)
            ]
            for condition in make_choice(self.conditions, self.bins).conditions
        }

    def without_rules(self) -> Self:
        """Return the options by which logs are matched. A log also has the trials that meet no rule."""
        if self.choice() is None:
            return self
        return self.model_copy(update={"conditions": self.locking_events(), "bins": None})

    def format_options(self) -> FormatOptions:
        """Return only the options that affect how a file is opened."""
        given: dict[str, Any] = {name: getattr(self, name) for name in FormatOptions.model_fields}
        return FormatOptions.model_construct(**given)
