"""Keep rendered sections in the cache, and find them again while their inputs are the same.

A section's identity covers what is known before it runs: its template, parameters and options, and
the software. While it runs, the kernel notes which parts of the results it reads. A memo lists these
records for each identity, and an entry of the cache holds the cells of each record.
"""

import contextlib
import hashlib
import importlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erpflow.core.files import stamp
from erpflow.core.resources import resources
from erpflow.core.source import PACKAGE, file_digest
from erpflow.core.stored_names import STORED_AS
from erpflow.engine.cache import Cache
from erpflow.engine.cache_entries import read_checked_json, write_checked_json
from erpflow.engine.cache_keys import digest
from erpflow.engine.store import STORE
from erpflow.report.software import first_software_digest, software_digest

if TYPE_CHECKING:
    from erpflow.report.results import Results
    from erpflow.report.sections import Section

MEMOS = "sections"
ROOMY_BYTES = 1_600_000_000
"""With this much memory, a run can spare some for the libraries that draw figures."""
_CELLS = "section.json"
_MOST_RECORDS = 200
_LARGEST_STEP = 2_000_000_000  # Reading more bytes than this takes longer than drawing them.
_NEVER_SHOWN = ("created", "files", "file_checksums")
_QUESTIONS = {
    "levels": ("erpflow.plot.kit.reading", "stored_levels"),
    "peak": ("erpflow.plot.kit.arguments", "related_peak"),
    "quality_steps": ("erpflow.report.quality_parts", "quality_steps"),
}
"""The module and the function that answer each question. They are imported only when needed."""


class KeptSections:
    """Find and keep the sections of one report."""

    def __init__(
        self, cache: Cache, results: "Results", formats: list[str], positive: str = "up"
    ) -> None:
        self._cache, self._results = cache, results
        self._store = results.folder / STORE
        self._stamp = self._stamp_now()
        self._software = software_digest()
        look = [formats, positive, results.simulated]  # These are set once for all the sections.
        self._common = [first_software_digest(), self._software, look]
        self._root = json.loads((self._store / "zarr.json").read_bytes())
        self._digests: dict[str, str] = {}

    def identity(self, section: "Section", piece: int, first_id: int) -> str:
        """Return a digest of all that is known of a section, or a piece of it, before it runs."""
        described = asdict(section) | {
            "template": section.template and [str(section.template), _hex(section.template)],
            "traits": None if section.traits is None else sorted(section.traits),
        }
        return digest([self._common, described, piece, first_id])

    def find(self, identity: str) -> dict[str, Any] | None:
        """Return what was kept of a section, if all that it read is still the same."""
        for record in self._cache.recall(MEMOS, identity) or ():
            if all(self._digest(part) == earlier for part, earlier in record):
                entry = self._cache.entry(digest([identity, record]))
                kept = read_checked_json(entry / _CELLS)
                if kept and kept.get("key") == entry.name:
                    self._cache.mark_used(entry)
                    return kept
        return None

    def keep(self, rendered: Mapping[str, tuple[Mapping[str, Any], dict[str, Any]]]) -> None:
        """Keep sections, given by identity with what each read and what it is made of.

        Nothing is kept if the results or the software changed while they were rendered.
        """
        records = {identity: self._record(reads) for identity, (reads, _) in rendered.items()}
        if not records or (self._stamp, self._software) != (self._stamp_now(), software_digest()):
            return
        for identity, record in records.items():
            entry = self._cache.entry(digest([identity, record]))
            with contextlib.suppress(OSError):  # Keeping a section only saves time.
                entry.mkdir(parents=True, exist_ok=True)
                write_checked_json(entry / _CELLS, rendered[identity][1] | {"key": entry.name})
            others = [each for each in self._cache.recall(MEMOS, identity) or () if each != record]
            self._cache.remember(MEMOS, identity, [record, *others][:_MOST_RECORDS])

    def _record(self, reads: Mapping[str, Any]) -> list[list[str]]:
        """Return the parts with their digests. Questions come last, as they are slow to answer."""
        for part in filter(_is_question, reads):
            self._digests[part] = digest(reads[part])
            self._cache.remember(MEMOS, self._answer_name(part), self._digests[part])
        return [[p, self._digest(p)] for p in sorted(reads, key=lambda p: (_is_question(p), p))]

    def _digest(self, part: str) -> str:
        if part not in self._digests:
            found = self._answer(part) if _is_question(part) else digest(self._value(part))
            self._digests[part] = found
        return self._digests[part]

    def _value(self, part: str) -> Any:
        """Return what stands for a part of the results, as they are now."""
        results = self._results
        match json.loads(part):
            case ["step" | "kind", name] if name not in results.names:
                return None
            case ["step", name]:
                return self._step_digest(name)
            case ["kind", name]:
                return results.kind(name)
            case ["names" | "unknown"]:
                return [[name, results.kind(name)] for name in results.names]
            case ["title" | "recipe" as name]:
                return getattr(results, name)
            case ["provenance"]:
                return {k: v for k, v in results.provenance.items() if k not in _NEVER_SHOWN}
            case ["package", path] if path == os.path.realpath(PACKAGE):
                return path  # The kernel may have found another copy of erpflow than this one.
            case ["tree"]:
                steps = [self._digest(json.dumps(["step", name])) for name in results.names]
                return [self._root["attributes"], steps]
            case ["folder"]:
                return [self._digest(json.dumps([n])) for n in ("tree", "recipe", "provenance")]
        return _unknown()

    def _step_digest(self, name: str) -> str:
        """Return a digest of a step's files, and of the copy of its labels in the store's root."""
        group = self._root["attributes"].get(STORED_AS, {}).get(name, name)
        files = _files_in(self._store / group)
        if sum(path.stat().st_size for path in files) > _LARGEST_STEP:
            return _unknown()
        copied = (self._root.get("consolidated_metadata") or {}).get("metadata", {})
        own = [[key, copied[key]] for key in sorted(copied) if key.partition("/")[0] == group]
        found = hashlib.sha256(json.dumps(own).encode())
        for path in files:
            found.update(os.fsencode(path)[len(os.fsencode(self._store)) :] + file_digest(path))
        return found.hexdigest()

    def _answer(self, part: str) -> str:
        """Return a digest of the answer to a question that a section asks about all the steps."""
        if known := self._cache.recall(MEMOS, self._answer_name(part)):
            return str(known)
        if resources().memory < ROOMY_BYTES:
            return _unknown()
        question, *arguments = json.loads(part)
        module, function = _QUESTIONS[question]
        asked = self._results.tree if module.startswith("erpflow.plot.") else self._results
        answer = digest(getattr(importlib.import_module(module), function)(asked, *arguments))
        self._cache.remember(MEMOS, self._answer_name(part), answer)
        return answer

    def _answer_name(self, part: str) -> list[Any]:
        return [self._common, self._digest(json.dumps(["tree"])), part]

    def _stamp_now(self) -> str:
        others = [self._results.folder / name for name in ("recipe.yaml", "provenance.json")]
        try:
            return stamp([*others, *_files_in(self._store)])
        except OSError:
            return _unknown()


def _is_question(part: str) -> bool:
    return json.loads(part)[0] in _QUESTIONS


def _files_in(folder: Path) -> list[Path]:
    found = (os.path.join(at, name) for at, _, names in os.walk(folder) for name in names)  # noqa: PTH118
    return [Path(name) for name in sorted(found)]


def _hex(path: Path) -> str:
    return file_digest(path).hex()


def _unknown() -> str:
    """Return a digest that equals no other, so that nothing kept is used."""
    return os.urandom(20).hex()
