"""Leave out work that HoloViews and Bokeh would repeat for every layer of a plot.

The short cuts replace private functions of these libraries. They are therefore taken only with the
versions that they were tested with, and only while erpflow itself draws. A figure is the same with
and without them.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from types import ModuleType
from typing import Any

import bokeh
import holoviews as hv
from bokeh.core.property import descriptors
from holoviews.core import data, util
from holoviews.plotting import plot
from holoviews.plotting.mpl import plot as still_plot

TESTED: dict[ModuleType, str] = {hv: "1.23.", bokeh: "3.9."}
"""How the version of each library must begin."""

_IMMUTABLE = (type(None), bool, int, float, str)
_in_use = threading.Lock()

# These two are facts about Bokeh's classes, by property and class.
_defaults: dict[tuple[Any, type], Any] = {}
_unstable: dict[tuple[Any, type], bool] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Take the short cuts while the block lasts, unless an outer block already takes them."""
    if not _in_use.acquire(blocking=False):
        yield
        return
    replaced = []
    try:
        for owner, name, quicken in _replacements():
            usual = vars(owner)[name]
            replaced.append((owner, name, usual))
            setattr(owner, name, quicken(usual))
        yield
    finally:
        for owner, name, usual in replaced:
            setattr(owner, name, usual)
        _in_use.release()


def _replacements() -> Iterator[tuple[Any, str, Callable[[Any], Any]]]:
    """Yield the owner and the name of each slow function, and what makes a quick one from it."""
    if hv.__version__.startswith(TESTED[hv]):
        yield still_plot, "_rc_context", _settings_only_if_given
        yield plot.GenericOverlayPlot, "_apply_compositor", _ranges_only_if_needed
        yield data.MultiInterface, "_inner_dataset_template", _one_template_for_all_lines
        yield util.sanitize_identifier_fn, "__call__", _each_name_once
    if bokeh.__version__.startswith(TESTED[bokeh]):
        yield descriptors.PropertyDescriptor, "has_unstable_default", _stability_once
        yield descriptors.PropertyDescriptor, "_get_default", _plain_defaults_once


def _settings_only_if_given(usual: Any) -> Any:
    """Do not copy and check all of Matplotlib's settings for a layer that changes none."""
    return lambda settings: usual(settings) if settings else nullcontext()


def _ranges_only_if_needed(usual: Any) -> Any:
    """Do not compute the ranges of all layers twice more, unless an operation will use them."""

    def apply(self: Any, frames: Any, *others: Any, **named: Any) -> Any:
        compositor: Any = hv.core.options.Compositor
        if any(compositor.strongest_match(one, "display") for one in frames.data.values()):
            return usual(self, frames, *others, **named)
        return frames.clone(list(frames.data.items()))

    return apply


def _one_template_for_all_lines(usual: Any) -> Any:
    """Copy the Dataset through which a line of a Path is read, instead of making it anew."""
    templates: dict[tuple[Any, ...], tuple[list[Any], dict[str, Any]]] = {}

    def template(cls: Any, path: Any, validate_vdims: bool = True) -> Any:
        if getattr(path, "level", None) is not None or not validate_vdims:
            return usual.__func__(cls, path, validate_vdims)
        kdims, vdims = path.kdims, path.vdims
        line, interface, _, _ = data.Interface.initialize(
            hv.Dataset, path.data[0], kdims, vdims, datatype=cls.subtypes
        )
        key = (cls, interface, len(kdims), *map(id, kdims + vdims))
        if key not in templates:  # The dimensions are kept, so that their ids stay in use.
            templates[key] = kdims + vdims, dict(vars(usual.__func__(cls, path)))
        copy = object.__new__(hv.Dataset)
        vars(copy).update(templates[key][1], data=line)
        return copy

    return classmethod(template)


def _each_name_once(usual: Any) -> Any:
    """Turn the name of a layer into an identifier only once."""
    known: dict[tuple[Any, ...], Any] = {}

    def sanitise(self: Any, name: Any, escape: bool = True) -> Any:
        if type(name) is not str:
            return usual(self, name, escape)
        if (key := (self, name, escape)) not in known:
            known[key] = usual(self, name, escape)
        return known[key]

    return sanitise


def _stability_once(usual: Any) -> Any:
    """Ask only once per class whether each of its objects needs its own default of a property."""

    def is_unstable(self: Any, model: Any) -> bool:
        if (found := _unstable.get(key := (self, type(model)))) is None:
            found = _unstable[key] = usual(self, model)
        return found

    return is_unstable


def _plain_defaults_once(usual: Any) -> Any:
    """Check a default that is a number or a text only once, unless a theme sets the property."""

    def default(self: Any, model: Any) -> Any:
        if self.name in (model.__dict__.get("__themed_values__") or ()):
            return usual(self, model)
        if (key := (self, type(model))) in _defaults:
            return _defaults[key]
        value = usual(self, model)
        if type(value) in _IMMUTABLE and not self.has_unstable_default(model):
            _defaults[key] = value
        return value

    return default
