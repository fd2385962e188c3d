"""Keep the pictures that a kernel has drawn, so that its next report need not draw them again.

A picture is known by all that it is drawn from: the values, the labels and the options of every
layer, and Matplotlib's settings. A picture of anything else than plain data is never kept.
"""

import hashlib
import io
import pickle
from collections.abc import Callable
from enum import Enum
from functools import partial
from types import FunctionType
from typing import Any

import holoviews as hv
import matplotlib as mpl
import param

from erpflow.plot.kit.layers import Finish
from erpflow.report.look import look

_MOST_PICTURES = 200
_DATA_PACKAGES = ("builtins", "collections", "cycler", "numpy", "pandas", "pathlib", "pyarrow")
_GROUPS = ("plot", "style", "norm")

_pictures: dict[bytes, bytes] = {}
"""The pictures by their digests, from the least to the most recently used."""


def kept_picture(draw: Callable[..., bytes], *inputs: Any) -> bytes:
    """Return `draw(*inputs)`, or what it gave for equal inputs if this report may use a cache.

    The function `draw` must use nothing but its arguments.
    """
    name = f"{draw.__module__}.{draw.__qualname__}"
    if not look.keeps_pictures or (key := _digest(name, inputs)) is None:
        return draw(*inputs)
    _pictures[key] = picture = _pictures.pop(key, None) or draw(*inputs)
    if len(_pictures) > _MOST_PICTURES:
        del _pictures[next(iter(_pictures))]
    return picture


def _digest(*inputs: Any) -> bytes | None:
    """Return a digest of the inputs and the settings, or None if it could miss a difference."""
    settings = {k: v for k, v in dict.items(mpl.rcParams) if k not in ("backend", "interactive")}
    file = io.BytesIO()
    describer = _Describer(file)
    describer.fast = True  # so that it does not matter which equal objects are the same object
    try:
        describer.dump((inputs, settings))
    except (pickle.PicklingError, RecursionError, TypeError, ValueError, AttributeError):
        return None
    return hashlib.sha256(file.getvalue()).digest()


class _Describer(pickle.Pickler):
    """A writer of what decides how a drawing looks. What it writes is never loaded."""

    def reducer_override(self, one: Any) -> Any:
        """Describe a part of a drawing by its contents, and refuse code that is not ours."""
        if isinstance(one, hv.Element | hv.Overlay | hv.NdOverlay):
            options = [
                hv.Store.lookup_options(backend, one, group, defaults).kwargs
                for backend in ("bokeh", "matplotlib")
                for group in _GROUPS
                for defaults in (True, False)
            ]
            return _described(one, _parameters(one), one.data, options)
        if isinstance(one, hv.Dimension | hv.Cycle):
            return _described(one, _parameters(one))
        if isinstance(one, hv.core.BoundingBox):
            return _described(one, one.lbrt())
        if isinstance(one, Enum):
            return tuple, ((repr(one),),)
        if type(one) is Finish:
            return _described(one, vars(one))
        if isinstance(one, FunctionType) and one.__module__.startswith("erpflow."):
            return NotImplemented
        origin = one if isinstance(one, type) or hasattr(one, "__name__") else type(one)
        package = str(getattr(origin, "__module__", "")).partition(".")[0]
        if package in _DATA_PACKAGES or origin is partial:
            return NotImplemented
        raise pickle.PicklingError(f"{type(one).__name__} is not plain data.")


def _described(one: Any, *contents: Any) -> Any:
    kind = type(one)
    if not kind.__module__.startswith(("holoviews.", "erpflow.")):
        raise pickle.PicklingError(f"{kind.__name__} may be drawn by other code.")
    return tuple, ((kind.__module__, kind.__name__, *contents),)


def _parameters(one: param.Parameterized) -> dict[str, Any]:
    """Return the parameters, without the name where it only counts the objects."""
    named = isinstance(one, hv.Dimension)
    return {k: v for k, v in one.param.values().items() if named or k != "name"}
