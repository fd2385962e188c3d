"""Translate the options of HoloViews' Bokeh backend into those of its Matplotlib backend."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # the first backend to be imported is the one that `.opts` means
import holoviews.plotting.mpl

hv.Store.set_current_backend(hv.Store.current_backend)  # which makes `hv.opts.Curve` exist

POINT = 0.75
"""The size of a pixel in points."""

_FILLED = (
    *(hv.Area, hv.Spread, hv.Polygons, hv.Rectangles, hv.Histogram, hv.Bars),
    *(hv.VSpan, hv.HSpan, hv.VSpans, hv.HSpans),
)
_SPANS = hv.VSpan | hv.HSpan | hv.VSpans | hv.HSpans
ONE_COLOUR = hv.Area | hv.Spread | hv.Polygons | _SPANS
"""For these elements, Matplotlib's `color` overrides that of the face and the edge."""
_MARKERS = {
    "circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v", "diamond": "D",
    "cross": "+", "plus": "P", "x": "x", "star": "*", "dash": "_", "dot": ".", "hex": "h",
}  # fmt: skip
_TURNED_TRIANGLES = {-90: ">", 90: "<", 180: "v"}
_SAME = (
    *("cmap", "clim", "clipping_colors", "cnorm", "logz", "symmetric", "visible", "colorbar"),
    *("xlim", "ylim", "logx", "logy", "invert_xaxis", "invert_yaxis", "invert_axes", "padding"),
    *("xaxis", "yaxis", "xrotation", "yrotation", "show_legend", "show_grid", "data_aspect"),
    *("apply_ranges", "bgcolor", "fontscale", "legend_cols", "xoffset", "yoffset"),
)
_TEXTS = ("title", "xlabel", "ylabel", "clabel")
_CORNERS = (
    "top_left",
    "top_right",
    "bottom_left",
    "bottom_right",
    "right",
    "left",
    "top",
    "bottom",
)


def plain_text(text: str, backend: str) -> str:
    """Return text that this backend shows as it is, and does not typeset as a formula."""
    if backend == "matplotlib":
        return text.replace("\u2060", "").replace("$", r"\$")
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u2060", text)  # an invisible joiner


def for_matplotlib(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the Matplotlib options that look like these Bokeh options on an element of this type.

    Options that have no counterpart are left out.
    """
    found = {key: options[key] for key in _SAME if key in options}
    found |= {
        key: plain_text(options[key], "matplotlib")
        for key in _TEXTS
        if isinstance(options.get(key), str)
    }
    for key in ("xticks", "yticks"):
        if isinstance(ticks := options.get(key), list | tuple):
            found[key] = [
                (tick[0], plain_text(str(tick[1]), "matplotlib"))
                if isinstance(tick, tuple)
                else tick
                for tick in ticks
            ]
    if options.get("legend_position") in _CORNERS:
        found["legend_position"] = options["legend_position"]
    if issubclass(kind, hv.Labels | hv.Text):
        found |= _text_style(options)
    else:
        found |= _shape_style(kind, options)
    return {key: value for key, value in found.items() if key in _allowed(kind)}


def _shape_style(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    def first(**sources: tuple[str, ...]) -> dict[str, Any]:
        """Return each target's value from the first of its sources that is given."""
        given = {to: [options[k] for k in keys if k in options] for to, keys in sources.items()}
        return {to: "none" if v[0] is None else v[0] for to, v in given.items() if v}

    fill, line = ("fill_color", "color"), ("line_color", "color")
    if issubclass(kind, hv.Points | hv.Scatter):
        style = first(color=fill, edgecolors=line, alpha=("fill_alpha", "alpha"))
        if "cmap" in options and "line_color" not in options:
            style.pop("edgecolors", None)
        if isinstance(size := options.get("size"), int | float):
            style["s"] = (POINT * size) ** 2
        if isinstance(marker := options.get("marker"), str):
            turned = _TURNED_TRIANGLES.get(options.get("angle", 0)) if marker == "triangle" else ""
            turned = "X" if marker == "plus" and options.get("angle") == 45 else turned
            style["marker"] = turned or _MARKERS.get(marker, "o")
    elif issubclass(kind, _FILLED):
        # HoloViews mixes Bokeh's default `color` into Matplotlib's options, so it is always set.
        style = first(color=fill, facecolor=fill, edgecolor=line, alpha=("fill_alpha", "alpha"))
        if "cmap" in options:
            style = first(color=fill, edgecolor=("line_color",), alpha=("fill_alpha", "alpha"))
        elif issubclass(kind, hv.Rectangles):
            style.pop("color", None)
        elif issubclass(kind, _SPANS) and "color" in style:
            style |= {"facecolor": None, "edgecolor": None}
    elif issubclass(kind, hv.ErrorBars):
        style = first(edgecolor=line, alpha=("line_alpha", "alpha"))
    else:
        style = first(color=line, alpha=("line_alpha", "alpha"))
    if isinstance(width := options.get("line_width"), int | float):
        style["linewidth"] = POINT * width
    if issubclass(kind, _FILLED) and options.get("line_color", "") is None:
        style["linewidth"] = 0
    if dash := options.get("line_dash"):
        if isinstance(dash, list | tuple):
            dash = "dashed" if dash[0] > 3 else "dotted"
        style["linestyle"] = "dashdot" if dash == "dotdash" else dash
    return style


def _text_style(options: Mapping[str, Any]) -> dict[str, Any]:
    names = {
        "text_color": "color", "text_alpha": "alpha", "text_align": "horizontalalignment",
        "text_baseline": "verticalalignment", "angle": "rotation",
    }  # fmt: skip
    style = {to: options[key] for key, to in names.items() if key in options}
    if style.get("verticalalignment") == "middle":
        style["verticalalignment"] = "center"
    if size := re.fullmatch(r"([\d.]+)(px|pt)", str(options.get("text_font_size"))):
        style["size"] = float(size[1]) * (POINT if size[2] == "px" else 1)
    if options.get("text_font_style") == "bold":
        style["weight"] = "bold"
    return style


@cache
def _allowed(kind: type) -> frozenset[str]:
    """Return the names of the options that the Matplotlib backend has for this type."""
    tree = hv.Store.options(backend="matplotlib")
    if kind.__name__ not in tree:
        return frozenset()
    groups = tree[kind.__name__].groups.values()
    return frozenset(key for group in groups for key in group.allowed_keywords.values)
