"""Complete the events of the formats that erpflow reads without MNE's readers."""

import numpy as np

from erpflow.core.errors import ErpflowError, suggest
from erpflow.io.events import triggers
from erpflow.io.events.options import Trigger
from erpflow.io.header import Header, OpenRecording

SAME_SAMPLE = "on the same sample as another event"
"""The reason for which a second marker of one trial is left out."""

_VALUES_PER_READ = 1_000_000


def add_trigger_channel(header: Header, recording: OpenRecording, options: Trigger | None) -> None:
    """Add the events of a trigger channel to the header.

    The channel is decoded if the option `trigger` is given, or if the file has no other events.
    Otherwise the file's events usually come from that channel, and would be doubled.
    """
    name = options.channel if options else None
    if name and name not in header.names:
        raise ErpflowError(f"it has no channel {name!r}.", suggest(name, header.names), "trigger")
    if name is None and (options or not header.events):
        stim = [n for n, kind in zip(header.names, header.types, strict=True) if kind == "stim"]
        usual = [n for n in header.names if triggers.is_trigger_name(n)]
        name = next(iter([n for n in ("STI101", "STI 014") if n in stim] + usual + stim), None)
    if name is None:
        return
    row = header.names.index(name)
    header.types[row] = "stim"
    if header.kind != "continuous":
        if options:
            header.notes.append("The option `trigger` finds no events in epochs or averages.")
        return
    step = max(1, _VALUES_PER_READ // len(header.names))
    line = np.empty(header.n_samples)
    for first in range(0, line.size, step):
        line[first : first + step] = recording.read(first, min(first + step, line.size))[row]
    line = np.round(np.nan_to_num(line) / (header.volts[row] if header.volts else 1), 6)
    millions = line / 1e6
    if millions.max() > 0.5 and np.allclose(millions, np.rint(millions), rtol=2e-7, atol=0):
        line = np.rint(millions)  # the export took the codes for volts, and wrote them in µV
    n_before = len(header.events)
    header.codes = header.codes or [""] * n_before
    triggers.add_trigger_events(header, line, name, options)
    if len(header.events) != n_before:
        header.original_places = []


def mark_copied_epochs(header: Header, recording: OpenRecording, suspects: list[int]) -> None:
    """Find the epochs that were cut twice because two markers lay on one sample.

    `suspects` lists the epochs that may repeat the one before them. Their samples decide. Each
    copy and its original are listed in `header.extras["copies"]`.
    """
    originals: dict[int, int] = {}
    for place in suspects:
        before, epoch = recording.read(place - 1, place + 1)
        if np.array_equal(before, epoch, equal_nan=True) and np.ptp(epoch, axis=1).any():
            originals[place] = first = originals.get(place - 1, place - 1)
            if _names(header, place) <= _names(header, first):
                header.left_out.append((place, SAME_SAMPLE))
            if place in header.bad_epochs or first in header.bad_epochs:
                header.bad_epochs = sorted({*header.bad_epochs, *range(first, place + 1)})
    if originals:
        header.extras["copies"] = [list(pair) for pair in originals.items()]


def _names(header: Header, place: int) -> set[str]:
    return {header.events[place], *(header.other_names[place] if header.other_names else ())}
