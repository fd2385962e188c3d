"""Decide which trials a file's events make: one for each sample and condition."""

from typing import NamedTuple

from erpflow.io.events.names import BIN_LABEL, Kind, find_levels
from erpflow.io.header import Header
from erpflow.io.options import DataOptions


class Trial(NamedTuple):
    """One trial in one condition."""

    place: int
    """The place in the header of the event that stands for the trial."""
    condition: str
    event: str
    """The label by which the trial came into its condition."""
    bins: tuple[int, ...]
    """The ERPLAB bins by which it came into its condition, or else all of its bins."""
    markers: list[int]
    """The places of all the events on the same sample."""
    aliases: tuple[str, ...] = ()
    """Further names of its condition, such as `bin 2`, which a factor may use."""


def find_trials(header: Header, kinds: list[Kind], options: DataOptions) -> list[Trial]:
    """Return one trial per sample and condition, in the order of the header."""
    choices = _conditions_of(set(kinds), options)
    left_out = dict(header.left_out)
    on_sample: dict[int, list[int]] = {}
    for place, sample in enumerate(header.samples or range(len(kinds))):
        on_sample.setdefault(sample, []).append(place)
    for copy, original in header.extras.get("copies", ()):
        on_sample[original] += on_sample.pop(copy)
    trials: list[Trial] = []
    for markers in on_sample.values():
        found: dict[str, Trial] = {}
        for place in sorted(markers, key=left_out.__contains__):
            for condition, event, bins in choices[kinds[place]]:
                found.setdefault(condition, Trial(place, condition, event, bins, markers))
        trials += found.values()
    return sorted(trials, key=lambda trial: trial.place)


def _conditions_of(
    kinds: set[Kind], options: DataOptions
) -> dict[Kind, list[tuple[str, str, tuple[int, ...]]]]:
    """Return the conditions of each kind of event, each with the label and bins that lead to it."""
    found: dict[Kind, list[tuple[str, str, tuple[int, ...]]]] = {kind: [] for kind in kinds}
    if options.conditions is None:
        for kind in kinds:
            if len(kind.bins) > 1 and (binned := BIN_LABEL.fullmatch(kind.label)):
                found[kind] = [(f"B{n}({binned[2]})", kind.label, (n,)) for n in kind.bins]
            else:
                found[kind] = [(kind.label, kind.label, kind.bins)]
        return found
    for kind, levels in find_levels(kinds, options.locking_events(), ("conditions",)).items():
        for condition, hits in levels.items():
            event = next((name for name in (kind.label, *kind.others) if name in hits), kind.label)
            bins = tuple(number for number in kind.bins if number in hits)
            found[kind].append((condition, event, bins or kind.bins))
    return found
