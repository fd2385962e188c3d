"""Give channels the names that the option `rename` asks for."""

from collections.abc import Sequence
from pathlib import Path

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import bare_channel, electrode, natural_order
from erpflow.io.channels.montages import is_landmark, is_numbered, montage_positions
from erpflow.io.channels.options import Rename
from erpflow.io.sheets.delimited import read_table

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
_OLD = ("old", "old name", "from", "original", "original name", "name", "channel")
_NEW = ("new", "new name", "to", "rename", "renamed")


def name_pairs(rename: Rename | None, warnings: list[str] | None = None) -> dict[str, str] | None:
    """Return the new name for each old one, or None if `rename` is a montage.

    The doubts about a table are appended to `warnings`.
    """
    if not isinstance(rename, str):
        return rename or {}
    path = Path(rename)
    if not path.is_absolute() or path.suffix.lower() not in _TABLE_ENDINGS:
        return None
    if not path.is_file():
        raise ErpflowError(f"there is no file {path}.", "Give a table of old and new names.")
    table = read_table(path)
    if warnings is not None:
        warnings += table.doubts
    old, new = table.find(_OLD), table.find(_NEW)
    if old and new:
        rows = list(zip(table.texts(old), table.texts(new), strict=True))
    elif all(table.find([axis]) for axis in "xyz") or table.find(["theta"]):
        return None
    elif len(table.names) == 2 and not old and not new:  # The first row is a pair like the others.
        first, second = table.names
        rows = [(first, second), *zip(table.texts(first), table.texts(second), strict=True)]
    else:
        raise ErpflowError(
            f"{path.name} does not say which names are old and which are new.",
            "Call its two columns `old` and `new`.",
        )
    pairs: dict[str, str] = {}
    for before, after in rows:
        if after and not before:
            raise ErpflowError(f"{path.name} has no old name for {after!r}.", "Fill it in.")
        if after and pairs.setdefault(before, after) != after:
            raise ErpflowError(f"{path.name} gives {before!r} two new names.", "Keep one row.")
    return pairs


def find_row(name: str, names: Sequence[str]) -> int | None:
    """Return the row of the one channel that has this name, in any usual spelling."""
    for spelling in (str, bare_channel, electrode):
        rows = [i for i, other in enumerate(names) if spelling(other) == spelling(name)]
        if len(rows) == 1:
            return rows[0]
    return None


def rename_by_pairs(names: Sequence[str], pairs: dict[str, str]) -> list[str]:
    """Return the names after all pairs are applied at once, so that two names can be swapped."""
    new: dict[int, str] = {}
    for before, after in pairs.items():
        row = find_row(before, names)
        if row is not None and new.setdefault(row, after) != after:
            raise ErpflowError(f"{names[row]!r} is given two new names.", "Keep one.", before)
    return _without_clashes(names, new)


def rename_by_order(
    names: Sequence[str], eeg: Sequence[int], excluded: Sequence[int], montage: str
) -> list[str]:
    """Return the names after the channels in the rows `eeg` have taken those of a montage.

    If there are more of them than the montage has, the cap is taken to be the numbered ones, or
    those that are not `excluded`.
    """
    title = Path(montage).name
    wanted = [name for name in montage_positions(montage) if not is_landmark(name)]
    known = set(map(electrode, wanted))
    named = [i for i in eeg if electrode(names[i]) in known]
    numbered = [i for i in eeg if is_numbered(names[i])]
    choices = (
        eeg,
        numbered,
        named,
        *([i for i in rows if i not in excluded] for rows in (eeg, numbered)),
    )
    rows = next((rows for rows in choices if len(rows) == len(wanted)), None)
    by_pairs = "give `rename` a mapping or a table of old and new names"
    if rows is None:
        raise ErpflowError(
            f"it has {len(eeg)} EEG channels, but {title} has {len(wanted)}.",
            f"Leave out those that are not on the cap with `exclude`, or {by_pairs}.",
        )
    old = [names[i] for i in rows]
    if list(map(electrode, old)) != list(map(electrode, wanted)) and (
        len(named) >= 0.6 * len(wanted)
        or (all(map(is_numbered, old)) and old != sorted(old, key=natural_order))
    ):
        raise ErpflowError(
            f"its channels ({listing(old, 6)}) do not seem to be in the order of {title}.",
            f"If they need other names, {by_pairs}.",
        )
    return _without_clashes(names, dict(zip(rows, wanted, strict=True)))


def _without_clashes(names: Sequence[str], new: dict[int, str]) -> list[str]:
    result = [new.get(i, name) for i, name in enumerate(names)]
    sites = [electrode(name) for name in result]
    for i, name in new.items():
        if sites.count(sites[i]) > 1 and name != names[i]:
            both = [old for old, site in zip(names, sites, strict=True) if site == sites[i]]
            raise ErpflowError(
                f"the channels {' and '.join(both)} would have the same name, {name!r}.",
                "Give each of them a name of its own in `rename`.",
            )
    return result
