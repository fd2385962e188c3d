"""Keep a slow part of an operator's work, such as a fit, apart from the operator's result.

The part is found again by the values that it was made from. So it is reused when only the
operator's other options change, and when its result is continuous data, which is never cached.
"""

import hashlib
import json
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from erpflow.core.computing import checks_passed

Arrays = dict[str, np.ndarray]
Keeper = Callable[[str, str, Callable[[], Arrays]], Arrays]
"""A keeper takes a description, a key and a function, and returns the kept or the new arrays."""

_MOST_BYTES = 50_000_000
_in_memory: OrderedDict[str, Arrays] = OrderedDict()


def _keep_in_memory(what: str, key: str, make: Callable[[], Arrays]) -> Arrays:
    arrays = _in_memory[key] = _in_memory.pop(key) if key in _in_memory else make()
    while sum(a.nbytes for kept in _in_memory.values() for a in kept.values()) > _MOST_BYTES:
        _in_memory.popitem(last=False)
    return {name: array.copy() for name, array in arrays.items()}


_keeper: ContextVar[Keeper] = ContextVar("keeper", default=_keep_in_memory)


@contextmanager
def kept_by(keeper: Keeper) -> Iterator[None]:
    """Let `remembered` use this keeper inside the `with` block, as a run does with its cache."""
    token = _keeper.set(keeper)
    try:
        yield
    finally:
        _keeper.reset(token)


def remembered(what: str, depends_on: Sequence[Any], make: Callable[[], Arrays]) -> Arrays:
    """Return the arrays that `make` gives, and call it only if they are not kept already.

    `depends_on` lists everything that they depend on, as numeric arrays and plain values. `what`
    names them in the log. A run keeps them in its cache. Otherwise they are kept in memory.
    """
    checks_passed()
    digest = hashlib.sha256()
    for value in depends_on:
        if isinstance(value, np.ndarray):
            digest.update(repr((value.dtype.str, value.shape)).encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(json.dumps([value]).encode())
    return _keeper.get()(what, digest.hexdigest(), make)
