"""Write and read the entries of the cache.

An entry holds one Dataset, as a folder of raw chunks and a manifest with their checksums. It is
written under another name, renamed when it is complete, and never changed afterwards. Every chunk
is verified as it is read, so damaged data is never used.
"""

import json
import shutil
import uuid
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import Task

from erpflow.core.files import replacing
from erpflow.core.variables import as_variable
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, in_one_chunk

MANIFEST = "manifest.json"
_SMALL = 1_000_000  # A variable with fewer bytes than this is stored as one chunk.

Writer = Callable[[np.ndarray], np.ndarray]
"""This writes a small variable and returns its checksum, or hands on a large one's checksums."""


class DamagedEntry(Exception):
    """Report that a cache entry is damaged or missing. The argument is the entry's folder."""


def write_checked_json(path: Path, content: Any) -> None:
    """Write `content` as a JSON file that includes its own checksum."""
    text = json.dumps(content, default=lambda value: np.asarray(value).tolist())
    with replacing(path) as file:
        file.write(f'{{"crc32": {zlib.crc32(text.encode())}, "content":\n{text}\n}}'.encode())


def read_checked_json(path: Path) -> Any:
    """Return the content of a JSON file with a checksum, or None if it is missing or damaged."""
    try:
        head, text, _ = path.read_bytes().split(b"\n")
        return json.loads(text) if json.loads(head + b"0}")["crc32"] == zlib.crc32(text) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_entry(data: xr.Dataset, folder: Path, scratch: Path) -> Any:
    """Return a lazy array that, when it is computed, writes `data` as an entry in `folder`.

    The entry is first written in `scratch`, which must be on the same file system.
    """
    draft = scratch / f"entry-{uuid.uuid4().hex[:12]}"
    variables, parts = [], []
    writers: list[Writer] = []
    for number, (name, variable) in enumerate(data.variables.items()):
        if variable.dtype.kind == "T":  # A stored run gives such text, whose type has no code.
            variable = variable.to_base_variable().astype(object)
        entry = {"name": name, "dims": variable.dims, "attrs": variable.attrs}
        entry |= {"dtype": variable.dtype.str, "is_coordinate": name in data.coords}
        array = variable.data
        is_text = variable.dtype.kind in "OU"
        if not variable.size or is_text or (name in data.coords and isinstance(array, np.ndarray)):
            variables.append(entry | {"shape": variable.shape, "values": variable.values})
            continue
        array = array if isinstance(array, da.Array) else da.from_array(array, -1, name=False)
        array = in_one_chunk(array) if array.nbytes < _SMALL else array
        variables.append(entry | {"chunks": array.chunks})
        write = partial(_write_chunk, draft, number, variable.dtype)
        if array.nbytes < _SMALL:  # A task of its own would take longer to plan than to run.
            writers.append(partial(write, block_id=(0,) * array.ndim))
            parts.append(array)
        else:
            meta = np.empty((0,) * array.ndim, np.int64)
            writers.append(np.asarray)
            parts.append(array.map_blocks(write, chunks=(1,) * array.ndim, meta=meta))
    manifest = {"variables": variables, "attrs": data.attrs}
    commit = partial(_commit, draft, folder, manifest, writers)
    return apply_to_whole_arrays(commit, *parts, shape=(1,), token=uuid.uuid4().hex)


def _chunk_path(folder: Path, number: int, index: tuple[int, ...]) -> Path:
    return folder / f"{'-'.join(map(str, (number, *index)))}.bin"


def _write_chunk(
    draft: Path, number: int, dtype: np.dtype, chunk: np.ndarray, block_id: Any = ()
) -> np.ndarray:
    draft.mkdir(exist_ok=True)
    raw = np.ascontiguousarray(chunk, dtype).reshape(-1).view(np.uint8).data
    with replacing(_chunk_path(draft, number, block_id)) as file:
        file.write(raw)
    return np.full((1,) * np.ndim(chunk), zlib.crc32(raw))


def _commit(
    draft: Path, folder: Path, manifest: dict[str, Any], writers: list[Writer], *parts: np.ndarray
) -> np.ndarray:
    checksums = [write(part) for write, part in zip(writers, parts, strict=True)]
    try:
        if not folder.exists():
            draft.mkdir(exist_ok=True)
            write_checked_json(
                draft / MANIFEST, manifest | {"key": folder.name, "checksums": checksums}
            )
            folder.parent.mkdir(exist_ok=True)
            draft.rename(folder)
    except OSError:
        if not folder.exists():  # If it exists, another run has written the same result first.
            raise
    shutil.rmtree(draft, ignore_errors=True)
    return np.zeros(1)


def read_entry(folder: Path, verify: bool = False) -> xr.Dataset:
    """Return the Dataset in a cache entry. Variables with a time axis or several chunks stay lazy.

    With `verify`, every chunk is read immediately, so that any damage is found at once.
    """
    manifest = read_checked_json(folder / MANIFEST)
    if manifest is None or manifest["key"] != folder.name:
        raise DamagedEntry(folder)
    checksums = iter(manifest["checksums"])
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for number, entry in enumerate(manifest["variables"]):
        dtype = np.dtype(entry["dtype"])
        if "values" in entry:
            array: Any = np.array(entry["values"], dtype).reshape(entry["shape"])
        else:
            chunks, crc = tuple(map(tuple, entry["chunks"])), np.array(next(checksums))
            name = f"cached-{folder.name}-{number}-{zlib.crc32(crc.tobytes())}"
            graph = {}
            for index in np.ndindex(crc.shape):
                shape = tuple(sizes[i] for sizes, i in zip(chunks, index, strict=True))
                path = _chunk_path(folder, number, index)
                graph[name, *index] = Task(
                    (name, *index), _read_chunk, path, dtype, shape, crc[index], _data_producer=True
                )
            if verify:
                for task in graph.values():
                    task()
            if "time" not in entry["dims"] and len(graph) == 1:
                array = next(iter(graph.values()))()
            else:
                array = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
        variable = as_variable(entry["dims"], array, entry["attrs"])
        (coords if entry["is_coordinate"] else variables)[entry["name"]] = variable
    return xr.Dataset(variables, coords, manifest["attrs"])


def _read_chunk(path: Path, dtype: np.dtype, shape: tuple[int, ...], checksum: int) -> np.ndarray:
    try:
        raw = np.fromfile(path, np.uint8)
    except OSError:
        raise DamagedEntry(path.parent) from None
    if raw.size != dtype.itemsize * np.prod(shape) or zlib.crc32(raw.data) != checksum:
        raise DamagedEntry(path.parent)
    return raw.view(dtype).reshape(shape)
