"""Write a small variable as an array of Zarr's version 3, in the form that xarray would give it.

The libraries take several milliseconds for an array of any size, and a step has dozens of them.
"""

import base64
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

_LARGEST = 2**18  # Zarr divides an array of many more bytes into chunks.
_NOT_ENCODED = {"coordinates", "units", "long_name"}


def is_small_and_plain(variable: xr.Variable) -> bool:
    """Return whether a variable is small, is in memory, and holds only plain numbers or text."""
    values = variable.data
    if not isinstance(values, np.ndarray) or not values.ndim or not 0 < values.nbytes <= _LARGEST:
        return False
    if not all(k in _NOT_ENCODED and type(v) is str for k, v in variable.attrs.items()):
        return False
    if values.dtype.kind == "O":
        return all(isinstance(value, str) for value in values.flat)
    return values.dtype.kind in "biuf" and values.dtype.str[0] in "<|" and values.itemsize <= 8


def write_small_array(variable: xr.Variable, folder: Path) -> None:
    """Write a variable that `is_small_and_plain` as an array of one chunk, in a new folder."""
    from numcodecs import VLenUTF8, Zstd

    values, attrs = np.ascontiguousarray(variable.data), dict(variable.attrs)
    kind = values.dtype.kind
    codec: dict[str, Any] = {"name": "bytes"}
    if kind == "O":
        codec = {"name": "vlen-utf8", "configuration": {}}
    elif values.itemsize > 1:
        codec["configuration"] = {"endian": "little"}
    if kind == "f":
        attrs["_FillValue"] = base64.b64encode(struct.pack("<d", np.nan)).decode()
    metadata = {
        "shape": values.shape,
        "data_type": "string" if kind == "O" else values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": values.shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"O": "", "b": False, "f": "NaN"}.get(kind, 0),
        "codecs": [codec, {"name": "zstd", "configuration": {"level": 0, "checksum": False}}],
        "attributes": attrs,
        "dimension_names": variable.dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    chunk = folder.joinpath("c", *"0" * values.ndim)
    chunk.parent.mkdir(parents=True)
    raw = VLenUTF8().encode(values.ravel()) if kind == "O" else values.tobytes()
    chunk.write_bytes(Zstd(level=0, checksum=False).encode(raw))
    (folder / "zarr.json").write_text(json.dumps(metadata, indent=2), encoding="utf-8")
