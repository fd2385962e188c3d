"""Hold the outcome of a search for recordings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from erpflow.io.search.patterns import FoundFile

NO_RECORDING = "no recording"
PROCESSED_COPY, OTHER_FORMAT = "a processed copy", "a copy in another format"
COPIES = (PROCESSED_COPY, OTHER_FORMAT)
"""The reasons for leaving out a file whose recording is read from another file."""


class Missing(NamedTuple):
    """A subject or recording that a folder lists, but that is not used."""

    subject: str
    recording: str
    """The name of the file or folder, or empty."""
    reason: str
    """A few words for the table that accounts for every subject, such as `no recording`."""


@dataclass
class Found:
    """The recordings that a search found, and what it passed over."""

    files: list[FoundFile]
    """The recordings to read, with their labels."""
    missing: list[Missing] = field(default_factory=list)
    """The subjects and files that are listed but not used."""
    warnings: list[str] = field(default_factory=list)
    """Sentences on what was assumed or left out."""
    ids_in_group: dict[Path, str] = field(default_factory=dict)
    """The subject ID in each file's path, if the name of a group had to be put before it."""
