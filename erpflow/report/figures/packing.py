"""Compress arrays for the page. `unpack` in runtime.js reverses this."""

import base64
import hashlib
import zlib
from typing import Any

import numpy as np

# Four significant digits need 14 of a float32's 23 bits; the rest is noise that will not compress.
_SPARE_BITS = 9


def pack(values: np.ndarray) -> str:
    """Return an array as compressed base64 text, rounded to about four significant digits.

    The bytes of the float32 values are grouped by position, which makes them compress better.
    """
    bits = np.ascontiguousarray(values, dtype="<f4").ravel().view("<u4")
    rounded = ((bits + (1 << _SPARE_BITS - 1)) >> _SPARE_BITS << _SPARE_BITS).astype("<u4")
    planes = rounded.view(np.uint8).reshape(-1, 4).T
    # Noise can compress better without references to chance repeats, so both ways are tried.
    ways = (zlib.compressobj(strategy=way) for way in (zlib.Z_DEFAULT_STRATEGY, zlib.Z_RLE))
    deflated = (way.compress(planes.tobytes()) + way.flush() for way in ways)
    return base64.b64encode(min(deflated, key=len)).decode()


def set_arrays_aside(data: Any, arrays: dict[str, str]) -> Any:
    """Return `data` with each array replaced by a name that is made from its contents.

    The packed arrays are added to `arrays` under these names.
    """
    if isinstance(data, np.ndarray):
        packed = pack(data)
        name = hashlib.sha256(packed.encode()).hexdigest()[:16]
        arrays[name] = packed
        return {"packed": name}
    if isinstance(data, dict):
        return {key: set_arrays_aside(value, arrays) for key, value in data.items()}
    if isinstance(data, list):
        return [set_arrays_aside(value, arrays) for value in data]
    return data
