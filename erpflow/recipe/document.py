"""Read YAML as plain lists, mappings and text, and remember the line of each part.

Scalars stay as they were written, so each option's type decides what `07`, `1e-3` or `no` means.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from erpflow.core.errors import ErpflowError, KeyPath
from erpflow.core.options import Text
from erpflow.core.text import read_text

MOST_BYTES = 256_000
MOST_DEPTH = 32
MOST_VALUES = 20_000
"""The values are counted after aliases and parameters are expanded."""

_NULLS = ("", "~", "null", "Null", "NULL")
_QUOTING_HINT = (
    "Put text in quotes if it starts with one of { [ * ? & ! % @ or holds ': ' or, in a flow, { } ,"
)


@dataclass
class Document:
    """Hold parsed YAML with what is needed to point at a line of it."""

    name: str
    """The name that error messages use, which is usually the file's path."""
    content: Any
    """The parsed lists, mappings and text."""
    lines: dict[KeyPath, int] = field(default_factory=dict)
    """The line number of each part, counted from 1, by the part's key path."""
    source: list[str] = field(default_factory=list)
    """The lines of the original text."""
    doubts: list[str] = field(default_factory=list)
    """Warnings about what had to be assumed in reading the file."""

    def locate(self, error: ErpflowError, *prefix: str | int) -> ErpflowError:
        """Add its place to an error, and return the error.

        The place is the line of its option, or of the nearest part around it. `prefix` is put in
        front of the error's option path.
        """
        if error.where:
            return error
        path = (*prefix, *error.option)
        known: KeyPath = ()
        for key in path:
            if (*known, key) in self.lines:
                known = (*known, key)
            elif key != 0:  # A list of one item may be written without its brackets.
                break
        if known:
            line = self.lines[known]
            error.where, error.quote = f"{self.name}:{line}", self.source[line - 1].strip()[:200]
        else:
            inside = not self.lines and path
            error.where = f"{self.name}, at {'.'.join(map(str, path))}" if inside else self.name
        return error


def read_document(path: Path) -> Document:
    """Read and parse a YAML file. Relative paths in it start from the file's folder."""
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise ErpflowError(
            f"{path} is larger than the limit of {MOST_BYTES // 1000} kB for a recipe.",
            "Check that it is a recipe. Tables and recordings are named under `data`.",
        )
    text, doubts = read_text(path)
    document = parse_document(text, str(path), path.absolute().parent)
    document.doubts = doubts
    return document


def parse_document(text: str, name: str, folder: Path) -> Document:
    """Parse YAML text. Errors call it `name`, and relative paths in it start from `folder`."""
    # Text from a web page may have non-breaking spaces, which YAML does not treat as spaces.
    text = text.replace("\xa0", " ")
    document = Document(name, None, source=[*text.split("\n"), ""])
    builder = _Builder(document, folder, YAML(typ="safe", pure=True).parse(text))
    try:
        for event in builder.events:
            if isinstance(event, events.NodeEvent):
                content = builder.build(event, ())
                if content is not None and document.content is not None:
                    raise builder.error(event, "a second document starts here.", "Remove `---`.")
                document.content = document.content if content is None else content
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        opened = getattr(error, "context_mark", None)
        context = f" ({error.context} from line {opened.line + 1})" if opened else ""  # type: ignore[attr-defined]
        tab = "\t" in document.source[line]
        failure = ErpflowError(
            f"this is not valid YAML: {getattr(error, 'problem', error)}{context}.",
            "Indent with spaces, not tabs."
            if tab
            else f"Check indents and brackets. {_QUOTING_HINT}",
            where=f"{name}:{line + 1}",
        )
        failure.quote = document.source[line].strip()[:200]
        raise failure from None
    return document


def too_large_error(what: str) -> ErpflowError:
    """Return the error for a recipe that exceeds a limit. `what` completes "the recipe ..."."""
    return ErpflowError(
        f"the recipe {what}.",
        f"The limits are {MOST_DEPTH} levels and {MOST_VALUES:,} values, with aliases and "
        "parameters expanded. Simplify it.",
    )


class _Builder:
    """Build lists, mappings and text from the events of a YAML parser, within the size limits."""

    def __init__(self, document: Document, folder: Path, stream: Iterator[Any]) -> None:
        self.document, self.folder, self.events = document, folder, stream
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def error(self, event: Any, problem: str, remedy: str) -> ErpflowError:
        """Return an error that points at the line of a parser event."""
        line = event.start_mark.line
        error = ErpflowError(problem, remedy, where=f"{self.document.name}:{line + 1}")
        error.quote = self.document.source[line].strip()[:200]
        return error

    def build(self, event: Any, path: KeyPath) -> Any:
        """Return the value that starts with this event, and record the lines of its parts."""
        before = self.count
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(
                    event, f"the alias *{event.anchor} has no anchor before it.", _QUOTING_HINT
                )
            value, size = self.anchors[event.anchor]
            self._count_values(event, size, path)
            return value
        self._count_values(event, 1, path)
        if event.tag and str(event.tag) != "tag:yaml.org,2002:str":
            raise self.error(event, f"tags such as {event.tag} are not allowed.", _QUOTING_HINT)
        if isinstance(event, events.ScalarEvent):
            is_null = not event.style and not event.tag and event.value in _NULLS
            value = None if is_null else Text(event.value, self.folder)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), events.SequenceEndEvent):
                self.document.lines[(*path, len(value))] = item.start_mark.line + 1
                value.append(self.build(item, (*path, len(value))))
        else:
            value = self._mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before)
        return value

    def _count_values(self, event: Any, values: int, path: KeyPath) -> None:
        self.count += values
        if self.count > MOST_VALUES or len(path) > MOST_DEPTH:
            limit = too_large_error(
                "is nested too deeply" if len(path) > MOST_DEPTH else "is too large"
            )
            raise self.error(event, limit.problem, limit.remedy)

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be plain text.", _QUOTING_HINT)
            key = str(event.value)
            if key in own:
                first = self.document.lines[(*path, key)]
                problem = f"the key {key!r} is given twice; it is a duplicate of line {first}."
                raise self.error(event, problem, "Keep one of them.")
            self.document.lines[(*path, key)] = event.start_mark.line + 1
            value = self.build(next(self.events), (*path, key))
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.error(event, "`<<` merges mappings only.", "Give it an alias.")
                merged = source | merged
        return merged | own
