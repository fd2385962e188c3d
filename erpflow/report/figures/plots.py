"""Turn HoloViews elements into Bokeh plots, in the style that all figures share."""

import warnings
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh import models
from bokeh.core.properties import field
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.renderers.glyph_renderer import GlyphRenderer
from bokeh.palettes import RdBu11, YlOrRd9, interp_palette

from erpflow.report.look import look

LIVE = "live"
INK, GREY, MISSING = "#1f2933", "#9aa5b1", "#c8c8c8"
DIVERGING = list(interp_palette(RdBu11, 65))
# Colours change fastest near zero, so that one huge F does not blank the rest.
_WARM = interp_palette(("#ffffff", *YlOrRd9[:0:-1]), 256)
SEQUENTIAL = [_WARM[round(255 * share**0.6)] for share in np.linspace(0, 1, 97)]
# Okabe and Ito's colours, then Paul Tol's: both sets were chosen for colour-blind readers.
COLOURS = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999933",
    "#332288", "#882255", "#44aa99", "#cc6677", "#117733", "#aa4499", "#ddcc77", "#777777",
]  # fmt: skip
DASHES = {"dashed": (9, 5), "dotted": (2, 4)}
TIME_AXIS = "Time (ms)"
MOST_LABELS = 66
_ROW_PIXELS, _TOOLBAR_PIXELS = 10, 22

Range = tuple[float, float]


def layer(
    element: Any, name: str, *, live: bool = False, each: dict[str, Any] | None = None, **style: Any
) -> Any:
    """Return a styled element that scripts can find by `name`.

    A script supplies the data of a `live` layer. `each` maps a style to one value per item. These
    values stay columns, which a script can change; HoloViews would make a constant of equal values.
    """

    def mark(plot: Any, _: object) -> None:
        drawn = plot.handles.get("glyph_renderer") or plot.handles["glyph"]
        drawn.name = name
        if isinstance(drawn, GlyphRenderer):
            drawn.update(selection_glyph=None, nonselection_glyph=None, muted_glyph=None)
            drawn.tags = [LIVE] if live else []
        for key, values in (each or {}).items():
            drawn.data_source.data[key] = list(values)
            setattr(drawn.glyph, key, field(key))

    return element.opts(hooks=[mark], backend="bokeh", **style)


def rule(element: Any, name: str = "rule", **style: Any) -> Any:
    """Return a layer with a thin line across the plot, from an HLine or a VLine."""
    thin: dict[str, Any] = {"color": GREY, "line_width": 1}
    return layer(element, name, **thin | style)


def draw(layers: list[Any], x: Range, y: Range, labels: tuple[str, str], height: int) -> Any:
    """Return the layers as one Bokeh plot that fills the available width.

    `x` and `y` are the ranges of the axes, `labels` their titles, and `height` is in pixels.
    """
    overlay = hv.Overlay(layers).opts(show_legend=False, default_tools=[], backend="bokeh")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # a layer may have nothing to show
        plot = hv.render(overlay, backend="bokeh")
    zoom = models.BoxZoomTool()
    plot.update(
        x_range=models.Range1d(start=x[0], end=x[1]),
        y_range=models.Range1d(start=y[0], end=y[1]),
        sizing_mode="stretch_width",
        width=None,
        height=height + _TOOLBAR_PIXELS,
        title=None,
        output_backend="canvas",
        outline_line_color=None,
        min_border_right=14,
        toolbar_location="above",
        toolbar=models.Toolbar(
            tools=[zoom, models.ResetTool(), models.SaveTool()], logo=None, autohide=True
        ),
    )
    plot.xaxis.axis_label, plot.yaxis.axis_label = labels
    if labels[0] == TIME_AXIS and np.isclose(x[1] - x[0], 1):  # a lone sample
        plot.xaxis.ticker = [sum(x) / 2]
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
            axis_line_color=GREY,
            major_tick_line_color=GREY,
            major_tick_in=0,
            minor_tick_line_color=None,
        )
    return plot


def orient(plot: Any) -> None:
    """Flip the y axis of signed waveforms, and label it so, if the report has positive down."""
    if look.positive == "down":
        plot.y_range.update(start=plot.y_range.end, end=plot.y_range.start)
        plot.yaxis[0].axis_label += ", positive down"


def colour_scale(limit: float, signed: bool) -> dict[str, Any]:
    """Return the style of an image whose colours run up to `limit`.

    They start at `-limit` if `signed` is true, and otherwise at zero.
    """
    if signed:
        return {"cmap": DIVERGING, "clim": (-limit, limit)}
    return {"cmap": SEQUENTIAL, "clim": (0, limit)}


def rows_height(rows: int, roomy: int) -> int:
    """Return the height in pixels of a plot with named rows.

    Each row takes up to `roomy` pixels when there are few.
    """
    return 60 + max(min(rows, MOST_LABELS) * _ROW_PIXELS, min(rows * roomy, 320))


def name_rows(plot: Any, names: list[str]) -> None:
    """Label the rows of a plot in which row r from the top is centred on y = -r."""
    rows = len(names)
    plot.yaxis.update(
        ticker=models.FixedTicker(ticks=list(range(0, -rows, (-rows) // MOST_LABELS))),
        formatter=models.CustomJSTickFormatter(
            args={"names": names}, code="return names[0 - tick]"
        ),
        major_label_text_font_size="9px" if rows > 28 else "11px",
        major_tick_out=2,
    )


def colour_bar(plot: Any, image: str, title: str, side: str) -> None:
    """Add a colour bar for the layer named `image` on this side of the plot."""
    thickness: dict[str, Any] = {"width": 10} if side == "right" else {"height": 10}
    bar = ColorBar(
        name=f"{image} bar",
        color_mapper=plot.select_one({"name": image}).glyph.color_mapper,
        title=title,
        title_text_font_style="normal",
        title_text_font_size="12px",
        ticker=models.BasicTicker(desired_num_ticks=5),
        padding=8,
        **thickness,
    )
    plot.add_layout(bar, side)


def tooltips(plot: Any, name: str, rows: list[tuple[str, str]]) -> None:
    """Show columns of the layer called `name` on hovering."""
    layers = [plot.select_one({"name": name})]
    plot.add_tools(models.HoverTool(renderers=layers, tooltips=rows, visible=False))


def link(plot: Any, panel: str) -> None:
    """Pass clicks on to the figure's script, and let it write the tooltip of any position."""
    x, y = plot.x_range, plot.y_range
    cover = models.ColumnDataSource(
        {"left": [x.start], "right": [x.end], "bottom": [y.start], "top": [y.end]}
    )
    whole = models.Quad(
        left="left", right="right", bottom="bottom", top="top", fill_color=None, line_color=None
    )
    args = {"cover": cover, "panel": panel}
    text = models.CustomJSHover(
        args=args, code="return erpflow.describe(cover, panel, special_vars)"
    )
    hover = models.HoverTool(
        renderers=[plot.add_glyph(cover, whole, name=f"{panel} cover")],
        tooltips='<div class="ef-tip" style="white-space: pre; font-size: 12px">@left{text}</div>',
        formatters={"@left": text},
        point_policy="follow_mouse",
        visible=False,
    )
    plot.add_tools(hover)
    plot.js_on_event("tap", models.CustomJS(args=args, code="erpflow.tap(cover, panel, cb_obj)"))


def time_range(times: np.ndarray) -> Range:
    """Return the range from half a sample before the first time to half a sample after the last."""
    half = (times[-1] - times[0]) / (times.size - 1) / 2 if times.size > 1 else 0.5
    return float(times[0] - half), float(times[-1] + half)


def value_range(*values: Any) -> Range:
    """Return an axis range that holds zero and every finite value, with a margin."""
    finite = np.concatenate([[0.0], *(np.ravel(part) for part in values)])
    finite = finite[np.isfinite(finite)]
    margin = 0.06 * np.ptp(finite) or 1.0
    return float(finite.min() - margin), float(finite.max() + margin)


def magnitude(values: np.ndarray) -> float:
    """Return the largest finite absolute value, or 1 if that is 0, to end a colour scale."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def trace(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y vertices of a waveform.

    A single sample becomes a short dash, or it would not be seen.
    """
    if times.size > 1:
        return times, values
    return times[0] + np.array([-0.3, 0.3]), np.repeat(values, 2)


def spans(times: np.ndarray, marked: np.ndarray) -> Any:
    """Return an element with a vertical band over each run of marked samples."""
    edges = np.linspace(*time_range(times), times.size + 1)
    bounds = edges[np.flatnonzero(np.diff(marked.astype(int), prepend=0, append=0))]
    return hv.VSpans((bounds[::2], bounds[1::2]))


def outlines(marked: np.ndarray, x: Range) -> Any:
    """Return the edges between marked and unmarked cells, as segments.

    `marked` has the shape (row, time), and `x` is the range of the time axis.
    """
    edges, cells = np.linspace(*x, marked.shape[1] + 1), marked.astype(int)
    row, sample = np.nonzero(np.diff(cells, axis=0, prepend=0, append=0))
    horizontal = np.column_stack([edges[sample], 0.5 - row, edges[sample + 1], 0.5 - row])
    row, sample = np.nonzero(np.diff(cells, axis=1, prepend=0, append=0))
    vertical = np.column_stack([edges[sample], 0.5 - row, edges[sample], -0.5 - row])
    return hv.Segments(np.vstack([horizontal, vertical]))
