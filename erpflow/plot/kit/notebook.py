"""Show HoloViews objects in a notebook that has not called `holoviews.extension`."""

import struct
import sys
from typing import Any

import holoviews as hv

from erpflow.plot.kit.frames import option
from erpflow.plot.kit.saving import DPI, file_of, picture

MOST_FRAMES = 12
_HOOK = "erpflow"

Bundle = tuple[dict[str, Any], dict[str, Any]]


def single_plots(shown: Any, key: str = "") -> list[tuple[str, Any]]:
    """Return the plots within any HoloViews object, each with the text of its key, if it has one.

    A HoloMap gives up to 12 frames at even steps, and a DynamicMap gives its first view.
    """
    if isinstance(shown, hv.DynamicMap):
        first = shown._initial_key()
        return single_plots(shown[first], _with_key(key, shown, first))
    if isinstance(shown, hv.HoloMap | hv.NdLayout | hv.GridSpace):
        items = list(shown.data.items())
        if isinstance(shown, hv.HoloMap):
            items = items[:: -(-len(items) // MOST_FRAMES) or 1]
        return [one for at, part in items for one in single_plots(part, _with_key(key, shown, at))]
    if isinstance(shown, hv.Layout | hv.AdjointLayout):
        return [found for part in shown.data.values() for found in single_plots(part, key)]
    return [] if isinstance(shown, hv.Empty) else [(key, shown)]


def live_bundle(shown: Any) -> Bundle:
    """Return the output of HoloViews itself, whose widgets need a running kernel."""
    if not _has_extension():
        hv.extension("bokeh", inline=True, logo=False)
    return hv.Store.render(shown)


def show_in_notebooks() -> None:
    """Let HoloViews objects display as pictures until `holoviews.extension` takes over."""
    hv.Store.set_display_hook(_HOOK, hv.core.Dimensioned, _display)


def _with_key(text: str, container: Any, key: tuple[Any, ...]) -> str:
    own = (d.pprint_value_string(value) for d, value in zip(container.kdims, key, strict=False))
    return ", ".join(filter(None, [text, *own]))


def _has_extension() -> bool:
    return any(hooks for group, hooks in hv.Store._display_hooks.items() if group != _HOOK)


def _display(shown: Any) -> Bundle | None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if _has_extension() or not hasattr(shell, "kernel"):
        return None
    if shown.traverse(specs=[hv.HoloMap]):
        return live_bundle(shown)
    plots = [
        one.opts(title=key, clone=True) if key and not option(one, "title") else one
        for key, one in single_plots(shown)
        if type(one) in hv.Store.registry["matplotlib"]
    ]
    if not plots:
        return None
    png = file_of(picture(plots, getattr(shown, "_max_cols", 2)), "png", 2 * DPI)
    width, height = struct.unpack(">II", png[16:24])
    return {"image/png": png}, {"image/png": {"width": width // 2, "height": height // 2}}
