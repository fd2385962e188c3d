"""Find the recordings of a BIDS data set, and the sidecar files that each inherits."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from erpflow.core.errors import ErpflowError, listing, suggest
from erpflow.core.names import natural_order
from erpflow.io import formats
from erpflow.io.bids.options import Bids
from erpflow.io.logs.side_tables import normalise_id
from erpflow.io.search.found import NO_RECORDING, OTHER_FORMAT, PROCESSED_COPY, Found, Missing
from erpflow.io.search.patterns import FoundFile, visible_children
from erpflow.io.search.versions import later_parts_among

_LABELS = {"sub": "subject", "ses": "session", "task": "task", "acq": "acquisition", "run": "run"}
_VERSIONS = {"proc": "processing", "desc": "description"}
_DATATYPES = ("eeg", "meg")
_PREFERRED = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_NOT_IN_BIDS = (".csv", ".tsv", ".txt", ".mat", ".erp")


class Name(NamedTuple):
    """A file of a BIDS data set, with the parts of its name."""

    path: Path
    entities: dict[str, str]
    """The pairs in the name, such as `{"sub": "01"}`."""
    suffix: str
    """The last word of the name, such as `events`."""
    ending: str

    @classmethod
    def of(cls, path: Path) -> "Name":
        """Split the name of a file into its parts."""
        *pairs, last = path.name.split("_")
        suffix, dot, ending = last.partition(".")
        entities = {key: value for key, _, value in (pair.partition("-") for pair in pairs)}
        return cls(path, entities, suffix, dot + ending.lower())

    @property
    def labels(self) -> dict[str, str]:
        """Return the labels that the name gives to the recording's trials."""
        return {label: self.entities[key] for key, label in _LABELS.items() if key in self.entities}

    def applies_to(self, other: "Name", ignoring: tuple[str, ...] = ()) -> bool:
        """Return whether the other name has every entity of this one, with the same value."""
        return all(
            key in ignoring or _value(key, other.entities.get(key, "")) == _value(key, value)
            for key, value in self.entities.items()
        )


def _value(key: str, text: str) -> str:
    return str(int(text)) if key in ("run", "split") and text.isdecimal() else text


def sidecars(
    recording: Name, root: Path, suffix: str, ending: str, ignoring: tuple[str, ...] = ()
) -> list[list[Name]]:
    """Return the sidecars that apply to a recording, from the most general to the most specific.

    The files in one inner list are equally specific. The entities in `ignoring` need not match.
    """
    ranked = defaultdict(list)
    for depth, folder in enumerate(reversed(recording.path.relative_to(root).parents)):
        for name in map(Name.of, sorted(visible_children(root / folder))):
            if (name.suffix, name.ending) == (suffix, ending) and name.applies_to(
                recording, ignoring
            ):
                ranked[depth, len(name.entities.keys() - ignoring)].append(name)
    return [ranked[rank] for rank in sorted(ranked)]


def nearest_table(recording: Name, root: Path, suffix: str) -> Path | None:
    """Return the one table with this suffix that a recording inherits, or None."""
    *_, nearest = [[], *sidecars(recording, root, suffix, ".tsv")]
    if len(nearest) > 1:
        raise ErpflowError(
            f"{listing(name.path.name for name in nearest)} apply equally to {recording.path.name}.",
            f"Name the right one {sidecar_name(recording, suffix)}.",
        )
    return nearest[0].path if nearest else None


def sidecar_name(recording: Name, suffix: str) -> str:
    """Return the name of the table with this suffix that belongs to this recording alone."""
    return f"{recording.path.name.rpartition('_')[0]}_{suffix}.tsv"


def _subfolders(folder: Path, start: str) -> list[Path]:
    return [p for p in visible_children(folder) if p.name.startswith(start) and p.is_dir()]


def _data_files(root: Path) -> Iterator[Name]:
    """Yield the recordings and their sidecars. Folders such as `derivatives` are passed over."""
    for subject in _subfolders(root, "sub-"):
        for folder in (subject, *_subfolders(subject, "ses-")):
            for datatype in _DATATYPES:
                for name in map(Name.of, visible_children(folder / datatype)):
                    if name.entities.get("sub", "emptyroom") != "emptyroom" and name.entities.get(
                        "acq"
                    ) not in ("crosstalk", "calibration"):
                        yield name


def _is_recording(name: Name) -> bool:
    if name.suffix not in _DATATYPES or name.ending in _NOT_IN_BIDS:
        return False
    return name.ending in formats.ENDINGS or formats.format_of(name.path) is not None


def recordings_in(root: Path) -> list[Name]:
    """Return all the EEG and MEG recordings of a data set, in natural order."""
    found = filter(_is_recording, _data_files(root))
    return sorted(found, key=lambda name: natural_order(str(name.path)))


def find_recordings(bids: Bids) -> Found:
    """Return the recordings that `bids` selects, in natural order, with their BIDS labels.

    If the data set has several tasks, acquisitions or data types, `bids` must choose among them.
    """
    root = Path(bids.root)
    everything = recordings_in(root)
    if not everything:
        raise ErpflowError(
            f"there is no EEG or MEG recording in a BIDS layout under {root}.",
            "Give the folder that holds dataset_description.json and the sub-* folders.",
        )
    found = Found([])
    chosen = _one_version_each(_without_later_parts(_choose(everything, bids)), bids, found)
    found.files = [FoundFile(name.path, name.labels) for name in chosen]
    found.missing += _without_recording(root, bids, everything, chosen)
    return found


def _facts(name: Name) -> dict[str, str]:
    return name.labels | {"datatype": name.path.parent.name}


def _is_wanted(facts: dict[str, str], bids: Bids) -> bool:
    return all(
        not (wanted := getattr(bids, f"{entity}s"))
        or normalise_id(value) in map(normalise_id, wanted)
        for entity, value in facts.items()
    )


def _example(bids: Bids, key: str, value: str) -> str:
    """Write the option `bids` as it was given, with one more key."""
    keys = bids.model_dump(mode="json", exclude_none=True) | {key: value}
    pairs = (f"{name}: {json.dumps(each, ensure_ascii=False)}" for name, each in keys.items())
    return f"`bids: {{{', '.join(pairs)}}}` under `data`"


def _choose(names: list[Name], bids: Bids) -> list[Name]:
    for entity in (*_LABELS.values(), "datatype"):
        values = [_facts(name).get(entity, "") for name in names]
        present = sorted(set(values) - {""}, key=natural_order)
        wanted = getattr(bids, f"{entity}s")
        for place, text in enumerate(wanted or ()):
            if normalise_id(text) not in map(normalise_id, present):
                raise ErpflowError(
                    f"there is no {entity} {text!r}.", suggest(text, present), (f"{entity}s", place)
                )
        if not wanted and len(present) > 1 and entity in ("task", "acquisition", "datatype"):
            raise ErpflowError(
                f"the data set has several {entity}s ({listing(present)}), and none was chosen.",
                f"Choose one, as in {_example(bids, f'{entity}s', present[0])}.",
            )
        names = [n for n, v in zip(names, values, strict=True) if _is_wanted({entity: v}, bids)]
    return names


def _without_later_parts(names: list[Name]) -> list[Name]:
    later = later_parts_among([name.path for name in names])
    names = [name for name in names if name.path not in later]
    for name in names:
        if _value("split", name.entities.get("split", "1")) not in ("0", "1"):
            raise ErpflowError(
                f"{name.path.name} is a later part of a split recording, but no first part leads "
                "to it.",
                "Put all the parts in that folder, under the names with which they were saved.",
            )
    return names


def _one_version_each(names: list[Name], bids: Bids, found: Found) -> list[Name]:
    """Keep one file for each recording, and warn in `found` of those that were left out."""
    for key, option in _VERSIONS.items():
        present = sorted({name.entities[key] for name in names if key in name.entities})
        if wanted := getattr(bids, option):
            if wanted not in present:
                remedy = suggest(wanted, present) if present else f"Remove `{option}`."
                raise ErpflowError(
                    f"no recording has `{key}-{wanted}` in its name.", remedy, option
                )
            names = [name for name in names if name.entities.get(key) == wanted]
    versions = defaultdict(list)
    for name in names:
        versions[repr({k: _value(k, v) for k, v in _facts(name).items()})].append(name)
    chosen: list[Name] = []
    copies: list[Name] = []
    doubles: list[Name] = []
    for members in versions.values():
        first, *others = sorted(members, key=_preference)
        chosen.append(first)
        for other in others:
            is_copy = len(_version(other)) > len(_version(first))
            if not is_copy and _version(other) != _version(first):
                raise _several_versions_error(first, other, bids)
            (copies if is_copy else doubles).append(other)
    for reason, unread in ((PROCESSED_COPY, copies), (OTHER_FORMAT, doubles)):
        found.missing += [Missing(n.labels["subject"], n.path.name, reason) for n in unread]
    if copies:
        key = next((key for key in _VERSIONS if key in copies[0].entities), "")
        how = key and _example(bids, _VERSIONS[key], copies[0].entities[key])
        found.warnings.append(
            f"Processed copies were left out: {listing((n.path.name for n in copies), 4)}."
            + (f" To read them instead of the originals, write {how}." if how else "")
        )
    if doubles:
        found.warnings.append(
            "These files were left out, as the same recording was read in another format: "
            f"{listing((name.path.name for name in doubles), 4)}."
        )
    if len(kinds := {repr(_version(name)): name.path.name for name in chosen}) > 1:
        found.warnings.append(
            f"The recordings are not all processed alike: compare {listing(kinds.values(), 4)}."
        )
    return chosen


def _version(name: Name) -> dict[str, str]:
    return {k: v for k, v in name.entities.items() if k not in _LABELS and k != "split"}


def _preference(name: Name) -> tuple[int, int]:
    return len(_version(name)), [*_PREFERRED, name.ending].index(name.ending)


def _several_versions_error(one: Name, other: Name, bids: Bids) -> ErpflowError:
    key = next((k for k in _VERSIONS if one.entities.get(k) != other.entities.get(k)), None)
    value = key and (one.entities.get(key) or other.entities[key])
    return ErpflowError(
        f"{one.path.name} and {other.path.name} are versions of one recording.",
        f"Choose one, as in {_example(bids, _VERSIONS[key], value)}."
        if key and value
        else "Move one of them to the folder `derivatives`.",
    )


def _without_recording(
    root: Path, bids: Bids, everything: list[Name], chosen: list[Name]
) -> list[Missing]:
    """Return the recordings of which only sidecars exist, and the subjects who have none."""
    read = {key: {_facts(name).get(key) for name in chosen} for key in ("task", "datatype")}
    by_subject = defaultdict(list)
    for name in everything:
        by_subject[name.entities["sub"]].append(name)
    missing = {
        Missing(name.entities["sub"], re.sub(r"_[^_]*$", "", name.path.name), NO_RECORDING)
        for name in _data_files(root)
        if name.suffix in (*_DATATYPES, "events")
        and _is_wanted(_facts(name), bids)
        and all(_facts(name).get(key) in values for key, values in read.items())
        and not any(
            name.applies_to(other, ("split", *_VERSIONS))
            for other in by_subject[name.entities["sub"]]
        )
    }
    named = {name.entities["sub"] for name in chosen} | {row.subject for row in missing}
    for folder in _subfolders(root, "sub-"):
        subject = folder.name.removeprefix("sub-")
        if subject not in {*named, "emptyroom"} and _is_wanted({"subject": subject}, bids):
            missing.add(Missing(subject, folder.name, NO_RECORDING))
    return sorted(missing)
