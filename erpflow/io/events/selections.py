"""Follow the events of one recording through the selections that MNE and EEGLAB make of them.

A file of selected epochs remembers all the original events, so that files of one recording repeat
each other's losses. MNE's `concatenate_epochs` puts several such lists end to end. An event's *fate*
is the reason why a file lacks it, and is empty if the file has it.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from erpflow.io.events.file_events import SAME_SAMPLE
from erpflow.io.header import Entry, Header

NOT_SELECTED, DROPPED = "not selected in MNE", "dropped in MNE"
NOT_CUT, REMOVED = "not cut into epochs", "removed in EEGLAB"
_PRECEDENCE = ["", DROPPED, REMOVED, SAME_SAMPLE, NOT_SELECTED, NOT_CUT]
_NOT_TRIALS = {
    "IGNORED": NOT_SELECTED,
    "MERGE DUPLICATE": SAME_SAMPLE,
    "DROP DUPLICATE": SAME_SAMPLE,
}


def fates_of(log: Sequence[Sequence[str]], places: Sequence[int]) -> list[str]:
    """Return why each event of a `drop_log` has no epoch. The text is empty for those at `places`."""
    kept = set(places)
    return [
        "" if i in kept else next((_NOT_TRIALS[r] for r in reasons if r in _NOT_TRIALS), DROPPED)
        for i, reasons in enumerate(log)
    ]


def combine_fates(selections: Sequence[Sequence[str]]) -> list[str]:
    """Return the one fate of each event, given its fate in each of several selections."""
    return [min(fates, key=_PRECEDENCE.index) for fates in zip(*selections, strict=True)]


def add_fates(header: Header, fates: Sequence[str]) -> None:
    """Record the fate of each of `header.original_events`, and count the losses."""
    header.extras["fates"] = list(fates)
    header.lost += _losses(header.original_events, fates)


def _losses(labels: Sequence[str], fates: Sequence[str]) -> list[tuple[str, str, int]]:
    pairs = Counter(zip(labels, fates, strict=True))
    return [(label, fate, n) for (label, fate), n in pairs.items() if fate]


def count_original_events(n: int, places: np.ndarray, events: np.ndarray, pause: int) -> int:
    """Return the number of events behind a `drop_log` of `n` entries, which may hold several copies.

    `events` is MNE's array of the epochs at `places`. When MNE concatenates epochs, it moves each
    part by the last sample of the parts before it and by `pause` samples. The parts come from one
    recording if their events, once moved back, fall into each other's gaps in the order of time.
    """
    for n_parts in range(min(places.size, n // 2), 1, -1):
        if n % n_parts:
            continue
        part, place = np.divmod(places, n // n_parts)
        if np.unique(part).size < n_parts or np.unique(place).size < place.size:
            continue
        samples, moved_back, offset = events[:, 0], events[:, 0].astype(int), 0
        for k in range(n_parts):
            moved_back[part == k] -= offset
            offset += int(moved_back[part == k].max()) + pause
        order = np.argsort(place)
        are_mixed = np.count_nonzero(np.diff(part[order])) >= n_parts
        own_codes = len(set(zip(part, events[:, 2], strict=True))) == len(set(events[:, 2]))
        if (are_mixed or own_codes) and _rise(moved_back[order]):
            return n // n_parts
        if _rise(samples[order]) and not _rise(samples[np.argsort(places)]):  # add_offset=False
            return n // n_parts
    return n


def _rise(samples: np.ndarray) -> bool:
    return bool(samples[0] >= 0 and (np.diff(samples) > 0).all())


def count_losses_once(entries: Sequence[Entry]) -> list[Entry]:
    """Let only one of the files that were selected from a recording tell of each loss.

    An event that one of these files holds is no loss at all.
    """
    candidates = defaultdict[object, list[list[int]]](list)
    fates = [entry.header.extras.get("fates", []) for entry in entries]
    for i, entry in enumerate(entries):
        if entry.header.kind != "trials" or not any(fates[i]):
            continue
        owner = [entry.labels.get(name) for name in ("subject", "session", "run")]
        alike = candidates[repr(owner), len(fates[i])]
        for family in alike:
            if all(_complement(entry.header, entries[j].header) for j in family):
                family.append(i)
                break
        else:
            alike.append([i])
    counted = list(entries)
    for family in (family for alike in candidates.values() for family in alike):
        untold = np.array(combine_fates([fates[i] for i in family]), object)
        for i in family:
            is_own = untold == np.array(fates[i], object)
            counted[i] = _with_fates(entries[i], np.where(is_own, untold, "").tolist())
            untold[is_own] = ""
    return counted


def _complement(one: Header, other: Header) -> bool:
    """Return whether two files hold different epochs from the same original events."""
    pairs = [p for p in zip(one.extras["fates"], other.extras["fates"], strict=True) if "" in p]
    if all(one.original_events) and one.original_events == other.original_events:
        return all(map(any, pairs))
    return all(NOT_SELECTED in pair for pair in pairs)


def _with_fates(entry: Entry, fates: Sequence[str]) -> Entry:
    """Count only these fates. What a file of one condition has removed belongs to that condition."""
    header, condition = entry.header, entry.labels.get("file_condition")
    old = _losses(header.original_events, header.extras["fates"])
    labels = [
        condition if condition and fate == REMOVED else label
        for label, fate in zip(header.original_events, fates, strict=True)
    ]
    lost = [item for item in header.lost if tuple(item) not in old] + _losses(labels, fates)
    return entry._replace(header=replace(header, lost=lost))
