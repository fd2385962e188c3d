"""Describe what a recording holds, for `erpflow inspect`."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from erpflow.core.dataset import as_text, is_brain
from erpflow.core.errors import counted, listing
from erpflow.core.names import natural_order
from erpflow.core.quantities import milliseconds
from erpflow.io.channels.montages import standard_names
from erpflow.io.channels.resolve import Channels
from erpflow.io.continuous import first_channels, label_table
from erpflow.io.header import Header
from erpflow.io.search.survey import ending_of
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Input

_KINDS = {"continuous": "continuous", "trials": "single trials", "averages": "averages"}


_MOST_LEVELS = 8


def channels_in(recording: Input) -> Channels:
    """Return the channels of one recording."""
    return first_channels(recording.data)


def describe(recording: Input) -> list[tuple[str, str]]:
    """Return the facts about a recording as (topic, text) pairs.

    A topic that needs several lines appears once per line.
    """
    header, origin = recording.entry.header, recording.entry.origin
    ending = ending_of(origin.path) if isinstance(origin, FileOrigin) else "simulated"
    facts = [("Format", f"{ending}, {_KINDS[header.kind]}"), ("Rate", f"{header.rate:.7g} Hz")]
    if header.kind == "continuous":
        length = f"{header.n_samples / header.rate:,.6g} s"
        facts.append(("Duration", f"{length} ({counted(header.n_samples, 'sample')})"))
        facts += _describe_gaps(header)
    else:
        span = milliseconds(header.start, header.start + (header.n_samples - 1) / header.rate)
        n = counted(len(header.events), header.kind.removesuffix("s"))
        facts.append(("Epoch", f"{span} ({counted(header.n_samples, 'sample')}); {n}"))
        if header.bad_epochs:
            facts.append(("Rejected", f"{counted(len(header.bad_epochs), 'trial')}, in the file"))
    facts += _describe_channels(header, channels_in(recording))
    facts += [("Events", line) for line in _describe_events(header)]
    facts += [("Triggers", line) for line in header.trigger_facts]
    facts += [("Left out", line) for line in _describe_losses(header)]
    facts += [("Labels", line) for line in _describe_labels(label_table(recording.data))]
    for topic, key in (("Notes", "notes"), ("Warnings", "warnings")):
        texts = dict.fromkeys(recording.data.attrs.get(key, ()))
        facts += [(topic, text) for text in texts if not text.startswith("Channels were renamed")]
    return facts


def _describe_gaps(header: Header) -> Iterator[tuple[str, str]]:
    gaps = sorted({s / header.rate for s in header.breaks if 0 < s < header.n_samples})
    yield "Gaps", f"{len(gaps)}, at {listing(f'{t:.6g} s' for t in gaps)}" if gaps else "none"
    if header.bad_spans:
        yield "Bad stretches", listing(f"{a:.6g} to {b:.6g} s" for a, b in header.bad_spans)


def _describe_channels(header: Header, channels: Channels) -> Iterator[tuple[str, str]]:
    for (kind, unit), n in Counter(zip(channels.types, channels.units, strict=True)).items():
        names = channels.names[(channels.types == kind) & (channels.units == unit)]
        yield "Channels", f"{n} {kind} in {unit}: {listing(names, 70)}"
    if triggers := [n for n, t in zip(header.names, header.types, strict=True) if t == "stim"]:
        yield "Channels", f"{len(triggers)} stim, read for events only: {listing(triggers)}"
    pairs = list(zip(header.names, standard_names(header.names, header.types), strict=True))
    if renamed := [f"{old} → {new}" for old, new in pairs if old != new]:
        yield "Renamed", listing(renamed, 70)
    yield "Marked bad", listing(channels.names[channels.bad], 70)

    brain = is_brain(channels.types)
    placed = brain & channels.placed
    if not placed.any():
        yield "Positions", "none"
        return
    recorded = {tuple(place) for place in header.positions}
    from_file = any(tuple(place) in recorded for place in channels.positions[placed].tolist())
    text = (
        f"{'from the file' if from_file else 'standard, by name'} ({placed.sum()} of {brain.sum()})"
    )
    lacking = channels.names[brain & ~placed]
    yield "Positions", text + (f"; none for {listing(lacking)}" if lacking.size else "")


def _describe_events(header: Header) -> list[str]:
    codes = header.codes or [""] * len(header.events)
    kinds = list(zip(header.events, codes, strict=True))
    counts = Counter(kinds)
    trials: Counter[tuple[str, str]] = Counter()
    for kind, n in zip(kinds, header.n_trials, strict=False):
        trials[kind] += n
    width = len(f"{max(counts.values(), default=0):,}")
    lines = []
    for kind in sorted(counts, key=lambda kind: natural_order(kind[0])):
        label, code = kind
        remarks = [f"code {code}"] if code else []
        remarks += [f"of {counted(trials[kind], 'trial')}"] if trials[kind] > 1 else []
        ending = f"  ({', '.join(remarks)})" if remarks else ""
        lines.append(f"{counts[kind]:>{width},} × {label}{ending}")
    return lines or ["none"]


def _describe_losses(header: Header) -> list[str]:
    counts = Counter(reason for _, reason in header.left_out)
    for _, reason, n in header.lost:
        counts[reason] += n
    return [f"{counted(n, 'event')}: {reason}" for reason, n in counts.items()]


def _describe_labels(table: pd.DataFrame) -> Iterator[str]:
    for name, column in table.items():
        values = sorted(set(as_text(column)) - {""}, key=natural_order)
        if name == "condition" or not values or (name == "subject" and values == ["1"]):
            continue
        if len(values) > _MOST_LEVELS and pd.api.types.is_float_dtype(column):
            yield f"{name}: numbers from {column.min():.6g} to {column.max():.6g}"
        else:
            yield f"{name}: {listing(values, _MOST_LEVELS)}"
