"""Draw a figure's first view with matplotlib, for publication and for viewers without scripts.

The picture is copied from the Bokeh plots themselves, so that the two always agree.
"""

import io
import re
import textwrap
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh import models
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import ColorBar
from matplotlib import collections, colors, lines
from matplotlib.artist import Artist
from matplotlib.figure import Figure as Canvas
from matplotlib.transforms import ScaledTranslation

from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.report.figures.vectors import draw_vector_image, vectors_of

if TYPE_CHECKING:
    from erpflow.report.figures.figure import Figure, Panel

_DPI = 96
_PAGE_INCHES = 7.2  # two columns of a journal
_POINT = 72 / _DPI
_PLAIN: dict[str, Any] = {"parse_math": False, "fontsize": 9}


def still_png(figure: "Figure") -> bytes:
    """Return the figure as a PNG image, which Jupyter shows in a notebook that is not trusted."""
    canvas = _canvas(figure, vector=False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a label in another script
        warnings.filterwarnings("ignore", "(?i).*tight.layout")
        canvas.savefig(picture, format="png")
    return picture.getvalue()


def still_vectors(figure: "Figure") -> dict[str, Any]:
    """Return the figure as vector graphics for publication, in the form that `vectors_of` gives.

    Nothing is drawn as pixels, and legends lie below the plots, where they hide no data.
    """
    canvas = _canvas(figure, vector=True)
    if subjects := next((item for item in figure.controls if item.name == "subject"), None):
        name = subjects.options[subjects.chosen]
        canvas.suptitle(name.capitalize() if name == ALL_SUBJECTS else f"Subject {name}", **_PLAIN)
    return vectors_of(canvas, figure.behaviour or re.sub(r"\W*\d+$", "", figure.panels[0].name))


def _canvas(figure: "Figure", vector: bool) -> Canvas:
    """Draw the panels, two per row."""
    rows = [figure.panels[start : start + 2] for start in range(0, len(figure.panels), 2)]
    heights = [max(p.plot.height or p.plot.frame_height or 0 for p in row) + 50 for row in rows]
    width = _PAGE_INCHES if vector else 10
    layout: Any = "constrained" if vector else "tight"  # "tight" measures labels only once
    canvas = Canvas(figsize=(width, sum(heights) / _DPI), dpi=_DPI, layout=layout)
    grid = canvas.add_gridspec(len(rows), 2, height_ratios=heights)
    for index, row in enumerate(rows):
        for column, panel in enumerate(row):
            place = grid[index, column] if len(figure.panels) > 1 else grid[:, :]
            _draw_panel(canvas.add_subplot(place), panel, vector)
    return canvas


def _draw_panel(axes: Any, panel: "Panel", vector: bool) -> None:
    plot: Any = panel.plot
    images = {}
    for order, layer in enumerate(plot.renderers):
        if not layer.visible:
            continue
        if isinstance(layer, Span):
            across = axes.axhline if layer.dimension == "width" else axes.axvline
            across(
                layer.location,
                color=layer.line_color,
                lw=layer.line_width * _POINT,
                ls=_dash(layer),
            )
        elif artist := _draw_glyph(axes, layer.glyph, layer.data_source.data, vector):
            if isinstance(artist, Artist):
                artist.set_zorder(order / 100)
            images[f"{layer.name} bar"] = artist
    for bar in plot.select(ColorBar):
        drawn = axes.figure.colorbar(images[bar.name], ax=axes, shrink=0.8, aspect=30)
        drawn.set_label(bar.title, **_PLAIN)
        drawn.ax.tick_params(labelsize=8)
        drawn.solids.set(rasterized=False, edgecolor="face")
    axes.tick_params(labelsize=8)
    ticks = plot.yaxis[0]
    if isinstance(ticks.formatter, models.CustomJSTickFormatter):
        names = [ticks.formatter.args["names"][-tick] for tick in ticks.ticker.ticks]
        axes.set_yticks(ticks.ticker.ticks, names, parse_math=False, fontsize=7)
    elif ticks.major_label_overrides:
        axes.set_yticks(list(ticks.major_label_overrides), ticks.major_label_overrides.values())
    if isinstance(plot.y_scale, models.LogScale):
        axes.set_yscale("log")
    axes.set_xlim(plot.x_range.start, plot.x_range.end)
    axes.set_ylim(plot.y_range.start, plot.y_range.end)
    axes.set_xlabel(plot.xaxis[0].axis_label, **_PLAIN)
    axes.set_ylabel(ticks.axis_label, **_PLAIN)
    title = "" if panel.title.startswith("Click ") else panel.title  # a picture takes no clicks
    axes.set_title(textwrap.fill(title, 44 if vector else 60), **_PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    if "(mm)" in (ticks.axis_label or ""):  # a slice of the head keeps its shape
        axes.set_aspect("equal")
    if not ticks.visible:
        axes.set_aspect("equal")
        axes.set_axis_off()
    if keys := [key for key in panel.keys if key.ticked is not False]:
        handles = [lines.Line2D([], [], color=key.colour, ls=key.dash) for key in keys]
        place: dict[str, Any] = {"loc": "upper left"}
        if vector:
            below = axes.transAxes + ScaledTranslation(0, -0.4, axes.figure.dpi_scale_trans)
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
            short_labels = max(len(key.label) for key in keys) < 24
            place |= {"frameon": False, "ncols": 2 if short_labels else 1}
        legend = axes.legend(handles, [key.label for key in keys], fontsize=8, **place)
        legend.set_in_layout(vector)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _dash(model: Any) -> Any:
    pattern = model.line_dash
    return pattern if isinstance(pattern, str) else (0, tuple(pattern)) if pattern else "solid"


def _scale(mapper: Any) -> dict[str, Any]:
    missing = (
        "none"
        if str(mapper.nan_color).startswith(("rgba", "(", "transparent"))
        else mapper.nan_color
    )
    return {
        "cmap": colors.ListedColormap(mapper.palette).with_extremes(bad=missing),
        "norm": colors.Normalize(mapper.low, mapper.high),
    }


def _draw_glyph(axes: Any, glyph: Any, data: dict[str, Any], vector: bool) -> Any:
    """Draw one glyph. Kinds that no figure uses are left out."""

    def get(name: str) -> Any:
        spec = glyph.lookup(name).property.to_serializable(glyph, name, getattr(glyph, name))
        if not hasattr(spec, "field"):
            return "none" if spec.value is None else spec.value
        if isinstance(spec.transform, models.LinearColorMapper):
            scale = _scale(spec.transform)
            return scale["cmap"](scale["norm"](data[spec.field]))
        return data[spec.field]

    def stroke() -> dict[str, Any]:
        width, alpha = get("line_width") * _POINT, get("line_alpha")
        return {"colors": get("line_color"), "lw": width, "alpha": alpha, "ls": _dash(glyph)}

    def paths() -> list[np.ndarray]:
        pairs = zip(get("xs"), get("ys"), strict=True)
        return [np.column_stack([np.ravel(x), np.ravel(y)]) for x, y in pairs]

    def fill(shapes: Any, **where: Any) -> Any:
        style = {"facecolors": get("fill_color"), "alpha": get("fill_alpha"), "lw": 0}
        return axes.add_collection(collections.PolyCollection(shapes, **style, **where))

    if not any(len(column) for column in data.values()):
        return None
    match glyph:
        case models.Image():
            x, y, width, height = (np.ravel(get(name))[0] for name in ("x", "y", "dw", "dh"))
            extent = (x, x + width, y, y + height)
            if vector:
                scale = _scale(glyph.color_mapper)
                return draw_vector_image(
                    axes, get("image")[0], extent, get("global_alpha"), **scale
                )
            return axes.imshow(
                get("image")[0], extent=extent, origin="lower",
                aspect="auto", interpolation="nearest", alpha=get("global_alpha"),
                **_scale(glyph.color_mapper),
            )  # fmt: skip
        case models.MultiLine():
            return axes.add_collection(collections.LineCollection(paths(), **stroke()))
        case models.Segment():
            ends = np.column_stack([get(name) for name in ("x0", "y0", "x1", "y1")])
            return axes.add_collection(
                collections.LineCollection(list(ends.reshape(-1, 2, 2)), **stroke())
            )
        case models.HSpan():
            return axes.hlines(get("y"), 0, 1, transform=axes.get_yaxis_transform(), **stroke())
        case models.VStrip():
            boxes = [_box(x0, x1, 1) for x0, x1 in zip(get("x0"), get("x1"), strict=True)]
            return fill(boxes, transform=axes.get_xaxis_transform())
        case models.Quad() if glyph.fill_color:
            return fill(
                [_box(*bar) for bar in zip(get("left"), get("right"), get("top"), strict=True)]
            )
        case models.MultiPolygons():
            return fill(paths())
        case models.Text():
            for x, y, text in zip(get("x"), get("y"), get("text"), strict=True):
                axes.text(x, y, text, ha="center", va="center", **_PLAIN)
        case models.Scatter():
            return axes.scatter(
                get("x"), get("y"), s=(get("size") * _POINT) ** 2, facecolors=get("fill_color"),
                edgecolors=get("line_color"), lw=get("line_width") * _POINT,
                marker=">" if get("marker") == "triangle" else "o",
            )  # fmt: skip
    return None


def _box(left: float, right: float, top: float) -> list[tuple[float, float]]:
    return [(left, 0), (left, top), (right, top), (right, 0)]
