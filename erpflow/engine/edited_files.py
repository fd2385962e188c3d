"""Keep a copy of each file of ours that the user has edited, before it is replaced or removed.

An edit is recognised by the checksums in `provenance.json`. Results of the first release have none,
so all their files are kept, together in one folder.
"""

import contextlib
import hashlib
import json
import logging
import os
import shutil
from collections.abc import Collection, Iterator
from itertools import count
from pathlib import Path
from typing import Any

from erpflow.core.errors import listing
from erpflow.core.files import checksum_of, replacing
from erpflow.engine.provenance import PROVENANCE

log = logging.getLogger("erpflow")

_CHECKSUMS = "file_checksums"


def _checksum(path: Path) -> str | None:
    return checksum_of(path) if path.is_file() else None


def _own_checksum(provenance: dict[str, Any]) -> str:
    """Return a checksum of the provenance, without the parts that a later report changes."""
    rest = {key: value for key, value in provenance.items() if key not in ("files", _CHECKSUMS)}
    return hashlib.sha256(json.dumps(rest).encode()).hexdigest()


def with_checksums(
    provenance: dict[str, Any], folder: Path, written: Collection[str]
) -> dict[str, Any]:
    """Return the provenance with the checksums of the files that were just written in `folder`."""
    known = provenance.get(_CHECKSUMS, {}) | {name: _checksum(folder / name) for name in written}
    if PROVENANCE in written:
        known[PROVENANCE] = _own_checksum(provenance)
    listed = set(provenance.get("files", ()))
    return provenance | {_CHECKSUMS: {k: v for k, v in sorted(known.items()) if v and k in listed}}


def _copy_path(path: Path) -> Path:
    """Return a free name beside a file, where a notebook's copy still finds the results."""
    names = (f"{path.stem}.edited-{number}{path.suffix}" for number in count(1))
    return next(path.with_name(name) for name in names if not os.path.lexists(path.with_name(name)))


@contextlib.contextmanager
def keep_edited_files(folder: Path, names: Collection[str]) -> Iterator[None]:
    """Keep copies of those edited files among `names` that the `with` block replaces or removes.

    The copies are made first, so that nothing is lost if the process is killed.
    """
    provenance = json.loads((folder / PROVENANCE).read_bytes()) if names else {}
    known = provenance.get(_CHECKSUMS, {})
    places = (folder / f"earlier-{number}" for number in count(1))
    earlier = next(place for place in places if not os.path.lexists(place))
    copies = {}
    for name in sorted(names):
        now = _own_checksum(provenance) if name == PROVENANCE else _checksum(folder / name)
        if now and now != known.get(name):
            copies[name] = _copy_path(folder / name) if name in known else earlier / name
            copies[name].parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, copies[name])
    try:
        yield
    finally:
        for name, copy in list(copies.items()):
            if _is_still_there(folder / name, copy):
                copies.pop(name).unlink()
        for inner in sorted([earlier, *earlier.rglob("*")], reverse=True):
            with contextlib.suppress(OSError):  # This succeeds only for an empty folder.
                inner.rmdir()
        for name in (name for name in copies if name in known):
            log.warning("You had edited %s. Your version is kept as %s.", name, copies[name])
        if unknown := [name for name in copies if name not in known]:
            log.warning(
                "An earlier release wrote %s, so erpflow cannot tell whether you edited them. They "
                "are kept in %s, which you may delete.",
                listing(unknown),
                earlier,
            )


def _is_still_there(path: Path, copy: Path) -> bool:
    if path.name == PROVENANCE and path.is_file():
        contents = (json.loads(each.read_bytes()) for each in (path, copy))
        return len(set(map(_own_checksum, contents))) == 1
    return _checksum(path) == _checksum(copy)


def _seal(content: bytes) -> bytes:
    return f"<!-- sha256 {hashlib.sha256(content).hexdigest()} -->\n".encode()


@contextlib.contextmanager
def keep_edited_page(path: Path) -> Iterator[None]:
    """Keep a copy of an edited HTML page that the `with` block writes again.

    The page has no provenance, so its last line holds the checksum of the rest.
    """
    if path.is_file():
        content, length = path.read_bytes(), len(_seal(b""))
        if content[-length:] != _seal(content[:-length]):
            copy = shutil.copyfile(path, _copy_path(path))
            log.warning("You may have edited %s. That version is kept as %s.", path.name, copy)
    yield
    content = path.read_bytes()
    with replacing(path) as file:
        file.write(content + _seal(content))
