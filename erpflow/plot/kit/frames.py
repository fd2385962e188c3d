"""Put layers into one plot with its axes, title and legend, and plots into a grid."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import holoviews as hv
from matplotlib.axes import Axes

from erpflow.core.errors import ErpflowError
from erpflow.plot.kit.colours import GREY
from erpflow.plot.kit.layers import Finish
from erpflow.plot.kit.translation import for_matplotlib, plain_text

FRAME = "frame"
MOST_LABELS = 66
TIME = hv.Dimension("time", label="Time", unit="ms")
_ROW_PIXELS, _PIXELS_PER_INCH = 10, 110

Range = tuple[float, float]
Positive = Literal["up", "down"]


def dimension(name: str, label: str, unit: str = "") -> hv.Dimension:
    """Return a dimension whose axis is titled "label (unit)"."""
    return hv.Dimension(name, label=label or name, unit=unit or None)


def frame(
    layers: Sequence[Any],
    x: hv.Dimension,
    y: hv.Dimension,
    *,
    title: str = "",
    xlim: Range | None = None,
    ylim: Range | None = None,
    width: int = 600,
    height: int = 340,
    rows: Sequence[str] | None = None,
    positive: Positive = "up",
    equal: bool = False,
    axes: bool = True,
    legend: bool | str = True,
    **options: Any,
) -> hv.Overlay:
    """Return the layers as one plot that looks the same in both backends.

    The options are kept by an empty first layer. They thus outlast `*`, and give way to any that
    the user sets on the result.

    Parameters
    ----------
    layers : sequence of holoviews.Element
        The layers from the lowest up, as `layer` returns them.
    x, y : holoviews.Dimension
        The axes, which are titled with their labels and units.
    title : str
        The text above the plot.
    xlim, ylim : pair of float, optional
        The ends of the axes. Without them the axes fit the data, also that of a later `*`.
    width, height : int
        The size in pixels. Matplotlib keeps their ratio.
    rows : sequence of str, optional
        The names of rows, of which row r from the top is centred on y = -r.
    positive : "up" or "down"
        With "down", the y axis is inverted and says so.
    equal : bool
        Whether a unit is as long on one axis as on the other.
    axes : bool
        Whether to draw the axes.
    legend : bool or str
        Whether to draw a legend of the labelled layers, or where, such as "right" (outside).
    **options
        Further Bokeh options of the plot, such as `logy`, `xticks`, `xlabel` or `yaxis=None`.
    """
    if positive not in ("up", "down"):
        raise ErpflowError(f"positive cannot be {positive!r}.", "Give 'up' or 'down'.", "positive")
    down = positive == "down"
    own: dict[str, Any] = {
        "title": title.replace("{", "{{").replace("}", "}}"),
        "xlabel": x.pprint_label,
        "ylabel": y.pprint_label + (", positive down" if down else ""),
        "padding": (0, 0.06),
        "show_legend": bool(legend),
    }
    row_size = 11
    if rows is not None:
        step = -(-len(rows) // MOST_LABELS)
        own["yticks"] = [(-row, str(rows[row])) for row in range(0, len(rows), step or 1)]
        ylim, row_size = ylim or (0.5 - len(rows), 0.5), 9 if len(rows) > 28 else 11
    own |= {key: tuple(ends) for key, ends in (("xlim", xlim), ("ylim", ylim)) if ends}
    if x.name == TIME.name and xlim and abs(xlim[1] - xlim[0] - 1) < 1e-6:  # a lone sample
        own["xticks"] = [sum(xlim) / 2]
    own["invert_yaxis"] = down  # With `*`, the plot that titles the axis also sets its direction.
    own |= {"data_aspect": 1} if equal else {}
    own |= {} if axes else {"xaxis": None, "yaxis": None}
    own |= options

    logarithmic = own.get("logx") or own.get("logy")  # HoloViews gets their aspect wrong
    place = legend if isinstance(legend, str) else ""
    still = for_matplotlib(hv.Points, own) | {
        "show_frame": False,
        "aspect": "equal" if equal else "auto" if logarithmic else width / height,
        "fontsize": {"title": 10, "labels": 9, "xticks": 8, "yticks": 0.73 * row_size, "legend": 8},
    }
    for key in ("title", "xlabel", "ylabel"):
        own[key] = plain_text(own[key], "bokeh")
    for key in ("xticks", "yticks"):
        if isinstance(own.get(key), list):
            own[key] = [
                (t[0], plain_text(str(t[1]), "bokeh")) if isinstance(t, tuple) else t
                for t in own[key]
            ]
    sizes = {"title": "13px", "labels": "12px", "xticks": "11px", "yticks": f"{row_size}px"}
    own = {
        "width": width,
        "height": height,
        "show_frame": False,
        "fontsize": sizes,
        "legend_position": place or "top_left",
        "default_tools": ["box_zoom", "reset", "save"] if axes else ["save"],
        "active_tools": [],
    } | own
    # Without a hook of its own, a layer would be taken for the user's when options are copied.
    hooks = [Finish(own, still), partial(_finish_frame, ratio=width / height, place=place)]
    first = hv.Points([], [x, y], group=FRAME).opts(backend="bokeh", hooks=hooks, **own)
    first.opts(backend="matplotlib", hooks=hooks, **still)
    whole = hv.Overlay([first, *layers])
    if not legend:
        whole.opts(backend="bokeh", show_legend=False)
    inches = (width / _PIXELS_PER_INCH, height / _PIXELS_PER_INCH)
    return whole.opts(backend="matplotlib", fig_inches=inches, show_legend=bool(legend))


def grid(drawings: Sequence[Any], columns: int) -> hv.Layout:
    """Return plots side by side, in rows of `columns`. Each keeps its own axes."""
    layout = hv.Layout(list(drawings)).cols(columns)
    layout.opts(backend="bokeh", shared_axes=False)
    return layout.opts(backend="matplotlib", sublabel_format="", hspace=0.4, shared_axes=False)


def rows_height(rows: int, roomy: int) -> int:
    """Return the height in pixels of a plot with named rows.

    Each row takes up to `roomy` pixels when there are few.
    """
    return 60 + max(min(rows, MOST_LABELS) * _ROW_PIXELS, min(rows * roomy, 320))


def option(drawing: Any, name: str, default: Any = None) -> Any:
    """Return a Bokeh option of a whole plot: its own, or else that of its first layer with one."""
    for part in drawing.traverse():
        if name in (options := own_options(part, "bokeh")):
            return options[name]
    return default


def own_options(part: Any, backend: str) -> dict[str, Any]:
    """Return the options that were set on one object for a backend, without the defaults."""
    if part.id not in hv.Store.custom_options(backend=backend):
        return {}
    groups = (hv.Store.lookup_options(backend, part, g, defaults=False) for g in ("plot", "style"))
    return {key: value for group in groups if group for key, value in group.kwargs.items()}


def title_of(drawing: Any) -> str:
    """Return the title of a plot as plain text."""
    title = option(drawing, "title", "{label}").replace("\u2060", "")
    try:
        return str(title.format(label=drawing.label, group="", dimensions="", type="")).strip()
    except (KeyError, IndexError, ValueError):
        return str(title)


def _finish_frame(plot: Any, _: object, *, ratio: float, place: str) -> None:
    plot.invert_yaxis = False  # The whole plot has taken it over, and there the user can undo it.
    if plot.renderer.backend == "bokeh":
        figure = plot.state
        figure.toolbar.update(logo=None, autohide=True)
        figure.min_border_right = max(figure.min_border_right or 0, 14)
        for axis in figure.axis:
            axis.update(
                axis_label_text_font_style="normal",
                axis_line_color=GREY,
                major_tick_line_color=GREY,
                major_tick_in=0,
                major_tick_out=4,
                minor_tick_line_color=None,
            )
        return
    axes = plot.handles["axis"]
    axes.tick_params(length=2.5, width=0.6)
    axes.spines[:].set_linewidth(0.6)
    axes.erpflow_ratio = ratio
    # HoloViews makes the legend after all the layers' hooks have run.
    axes.legend = partial(_plain_legend, axes, place)


def _plain_legend(axes: Axes, place: str, *entries: Any, **options: Any) -> Any:
    """Draw a legend without a box, whose text is not typeset as a formula."""
    if options.get("loc") in (None, 0, "best"):
        if place == "right":
            options |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        elif place == "bottom":
            options |= {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22)}
        elif "_" in place:
            options["loc"] = place.replace("top_", "upper ").replace("bottom_", "lower ")
    options = {"frameon": False, "fontsize": 8} | {
        k: v for k, v in options.items() if v is not None
    }
    legend = Axes.legend(axes, *entries, **options)
    legend.set_zorder(1e6)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend
