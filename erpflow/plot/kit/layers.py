"""Style and name the layers of a plot, for Bokeh and Matplotlib at once."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.core.properties import field as column
from bokeh.models.annotations.geometry import Span
from bokeh.models.renderers.glyph_renderer import GlyphRenderer
from matplotlib import ticker
from matplotlib.colors import is_color_like
from matplotlib.text import Text

from erpflow.plot.kit.colours import GREY
from erpflow.plot.kit.translation import ONE_COLOUR, POINT, for_matplotlib, plain_text

# A layer may have no values, as the map of very few sensors has. `hv.save` would warn of each.
warnings.filterwarnings("ignore", "All-NaN slice", RuntimeWarning, r"holoviews\.")

_LIKE = {"fill_color": "color", "line_color": "color", "text_color": "color"}


def layer(
    element: Any,
    name: str,
    *,
    label: str = "",
    each: Mapping[str, Sequence[Any] | np.ndarray] | None = None,
    hover: Sequence[str | tuple[str, str]] = (),
    colour_bar: str | None = None,
    **style: Any,
) -> Any:
    """Return a copy of an element that is named, and styled for both backends.

    Parameters
    ----------
    element : holoviews.Element
        What to draw. Use `Labels` for text.
    name : str
        The element's group, by which `find` and the browser's scripts find it.
    label : str
        Its entry in the legend. Without one it has no entry.
    each : mapping, optional
        One value per item for `fill_color`, `line_color`, `text_color` or `size`.
    hover : sequence
        The dimensions to show on hovering, or pairs of a label and a Bokeh field such as
        `("Count", "@top{0,0}")`.
    colour_bar : str, optional
        The title of a colour bar, which is then drawn.
    **style
        Options as HoloViews' Bokeh backend spells them. They are translated for Matplotlib.
    """
    if isinstance(element, hv.VSpan | hv.HSpan):  # HoloViews cannot relabel these
        element = type(element)(*element.data, label=label, group=name)
    else:
        element = element.relabel(label=label, group=name)
    options: dict[str, Any] = {"show_legend": bool(label), **style}
    if hover:
        options |= {"tools": ["hover"], "hover_tooltips": [_tip(element, row) for row in hover]}
    if colour_bar is not None:
        options["clabel"] = plain_text(colour_bar, "bokeh")
    still = for_matplotlib(type(element), options)
    if colour_bar is not None:
        options = {"colorbar": True, "colorbar_opts": _bar_style(options)} | options
    finish = Finish(options, still, dict(each or {}), colour_bar is not None)
    element.opts(backend="bokeh", hooks=[finish], **options)
    return element.opts(backend="matplotlib", hooks=[finish], **still)


def rule(element: Any, name: str = "rule", **style: Any) -> Any:
    """Return a layer with a thin line across the plot, from an HLine or a VLine."""
    thin: dict[str, Any] = {"color": GREY, "line_width": 1}
    return layer(element, name, **thin | style)


def find(drawing: Any, name: str) -> list[Any]:
    """Return the layers of this name, in the order in which they are drawn."""
    return [one for one in drawing.traverse(specs=[hv.Element]) if one.group == name]


@dataclass(eq=False)
class Finish:
    """The hook that does for a layer what HoloViews has no option for."""

    bokeh: dict[str, Any]
    """The Bokeh options that the layer was given. Any that differ later are the user's."""
    matplotlib: dict[str, Any]
    """The Matplotlib options that it was given."""
    each: dict[str, Any] = field(default_factory=dict)
    """The styles that have one value per item."""
    colour_bar: bool = False
    """Whether the layer has a colour bar."""

    def __call__(self, plot: Any, element: Any) -> None:
        """Finish the layer that HoloViews has just drawn."""
        if plot.renderer.backend == "bokeh":
            self._in_bokeh(plot, element)
        else:
            self._in_matplotlib(plot, element)

    def _unchanged(self, plot: Any, element: Any) -> dict[str, Any]:
        """Return the styles of `each` that the user has not set since."""
        backend = plot.renderer.backend
        now = hv.Store.lookup_options(backend, element, "style", defaults=False)
        given = getattr(self, backend)
        own = {
            key for key, value in (now.kwargs if now else {}).items() if value is not given.get(key)
        }
        own = {
            key
            for key in own
            if key not in given or not np.array_equal(now.kwargs[key], given[key])
        }
        own |= {"color"} if own & {"c", "facecolor", "facecolors"} else set()
        own |= {"size"} if "s" in own else set()
        return {key: v for key, v in self.each.items() if not own & {key, _LIKE.get(key)}}

    def _in_bokeh(self, plot: Any, element: Any) -> None:
        drawn = plot.handles.get("glyph_renderer") or plot.handles.get("glyph")
        if drawn is None:
            return
        drawn.name = element.group
        if bar := plot.handles.get("colorbar"):
            bar.update(name=f"{element.group} bar", ticker=bar.ticker.clone(desired_num_ticks=5))
        if isinstance(drawn, GlyphRenderer):
            drawn.update(selection_glyph=None, nonselection_glyph=None, hover_glyph=None)
            drawn.muted_glyph = drawn.muted_glyph if element.label else None
            source: Any = drawn.data_source
            for key, values in (self._unchanged(plot, element) if self.each else {}).items():
                source.data[key] = list(values)
                setattr(drawn.glyph, key, column(key))
        elif isinstance(drawn, Span):
            drawn.level = "glyph"

    def _face_and_edge(self, plot: Any) -> dict[str, str]:
        """Return the colours that `color` has overridden: our edge's, and any that the user set."""
        edge = {"edgecolor": self.bokeh["line_color"]} if self.bokeh.get("line_color") else {}
        now = {key: plot.style.kwargs.get(key) for key in ("facecolor", "edgecolor")}
        return edge | {
            key: colour
            for key, colour in now.items()
            if key in self.matplotlib and colour != self.matplotlib[key] and is_color_like(colour)
        }

    def _in_matplotlib(self, plot: Any, element: Any) -> None:
        made = plot.handles.get("artist", plot.handles.get("annotations"))
        artists = list(made) if isinstance(made, list | tuple) else [] if made is None else [made]
        # Otherwise HoloViews lets HLines and VSpans retitle the axes of the figure's first plot.
        plot.subplot = plot.subplot or bool(plot.overlaid)
        colours = self._face_and_edge(plot) if isinstance(element, ONE_COLOUR) else {}
        for artist in artists:
            artist.set(**colours)
            if isinstance(artist, Text):
                artist.set_parse_math(False)
            if self.bokeh.get("visible") is False and "visible" not in self.matplotlib:
                artist.set_visible(False)
        for key, values in (self._unchanged(plot, element) if self.each else {}).items():
            if key != "size" and np.asarray(values).dtype.kind == "f":
                continue  # numbers that only a colour scale in the browser reads
            _style_items(artists, key, ["none" if value is None else value for value in values])
        options = hv.Store.lookup_options("matplotlib", element, "plot").kwargs
        if self.colour_bar and artists and "colorbar" not in options:
            _draw_colour_bar(plot, artists[0])


def _style_items(artists: list[Any], key: str, values: list[Any]) -> None:
    """Give each item its own style, whether the items are artists or one collection."""
    setter = {"fill_color": "facecolor", "line_color": "edgecolor", "text_color": "color"}.get(key)
    if len(artists) == 1 and hasattr(artists[0], "get_offsets") and values:
        if key == "size":
            artists[0].set_sizes((POINT * np.array(values)) ** 2)
        elif setter:
            artists[0].set_array(None)
            artists[0].set(**{setter: values})
    elif setter:
        for artist, value in zip(artists, values, strict=False):
            artist.set(**{setter if hasattr(artist, f"set_{setter}") else "color": value})


def _draw_colour_bar(plot: Any, artist: Any) -> None:
    """Draw a bar that moves with its axes. HoloViews' own is fixed, and draws the figure twice."""
    axes = plot.handles["axis"]
    ratio = plot.handles["axis"].__dict__.get("erpflow_ratio", 1.0)
    place = axes.inset_axes([1 + 0.04 / ratio, 0.12, 0.04 / ratio, 0.76])
    bar = axes.figure.colorbar(artist, cax=place, extend=_exceeded_ends(artist))
    if not plot.logz:
        bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.set_label(plot.clabel or "", size=9)
    bar.ax.tick_params(labelsize=8, length=2, width=0.6)
    bar.outline.set_linewidth(0.4)
    bar.solids.set(rasterized=False, edgecolor="face", alpha=1)
    plot.handles["bbox_extra_artists"].append(place)


def _exceeded_ends(artist: Any) -> str:
    """Return the ends of a colour bar that get an arrow, because some value lies beyond them."""
    values, (low, high) = np.ma.masked_invalid(artist.get_array()).compressed(), artist.get_clim()
    slack = 1e-6 * (high - low)
    below, above = (values < low - slack).any(), (values > high + slack).any()
    return "both" if below and above else "min" if below else "max" if above else "neither"


def _bar_style(options: Mapping[str, Any]) -> dict[str, Any]:
    lying = options.get("colorbar_position") in ("top", "bottom")
    return {
        "height" if lying else "width": 10,
        "title_text_font_style": "normal",
        "title_text_font_size": "12px",
        "title_standoff": 8,
        "bar_line_color": None,
        "padding": 8,
    }


def _tip(element: Any, row: str | tuple[str, str]) -> tuple[str, str]:
    if not isinstance(row, str):
        return row
    dimension = element.get_dimension(row, strict=True)
    is_image = isinstance(element, hv.Image)
    if is_image and dimension in element.kdims:
        return dimension.pprint_label, "$x" if dimension == element.kdims[0] else "$y"
    name = "image" if is_image and dimension == element.vdims[0] else dimension.name
    return dimension.pprint_label, f"@{{{name}}}"
