"""Define a panel of a figure, and turn a HoloViews object into its Bokeh plot."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Self
from weakref import WeakKeyDictionary

import holoviews as hv
from bokeh import models
from bokeh.models.renderers.glyph_renderer import GlyphRenderer

from erpflow.plot import kit
from erpflow.plot.kit.frames import own_options
from erpflow.plot.kit.saving import quietly

LIVE = "live"
_TOOLBAR_PIXELS = 22

drawings: WeakKeyDictionary[models.Plot, Any] = WeakKeyDictionary()
"""The HoloViews object behind each Bokeh plot, from which its still picture is drawn."""


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    label: str
    """The text of the entry."""
    colour: str
    """The colour of its line."""
    dash: str = "solid"
    """The style of its line: `solid`, `dashed` or `dotted`."""
    ticked: bool | None = None
    """Whether its tick box is ticked at first. With None, the entry has no tick box."""


@dataclass(frozen=True)
class Panel:
    """One plot of a figure, with its title and legend. `Panel.of` makes one from HoloViews."""

    name: str
    """The name by which the figure's script finds the panel."""
    plot: models.Plot
    """The Bokeh plot."""
    title: str = ""
    """The text above the plot."""
    keys: list[Key] = field(default_factory=list)
    """The entries of the legend."""

    @classmethod
    def of(
        cls,
        name: str,
        drawing: Any,
        title: str | None = None,
        keys: Sequence[Key] | None = None,
        *,
        live: Collection[str] = (),
        scripted: Sequence[Any] = (),
        prefix: str = "",
        linked: bool = False,
        height: int | None = None,
    ) -> Self:
        """Make a panel from a HoloViews Element or Overlay, such as `erpflow.plot` returns.

        Parameters
        ----------
        name : str
            The name by which the figure's script finds the panel.
        drawing : holoviews.Element or holoviews.Overlay
            What to show. The still picture and the saved files are drawn from it.
        title : str, optional
            The text above the plot, by default the drawing's title.
        keys : sequence of Key, optional
            The legend, by default that of the drawing's labelled layers.
        live : collection of str
            The names of the layers that the figure's script fills. Their data is left out of the
            page.
        scripted : sequence of holoviews.Element
            Layers that only the browser has, and that the script fills or moves. Each takes the
            place of all the drawing's layers of its name, or else lies on top.
        prefix : str
            Text to put before the name of each layer, as a script needs names that are unique
            within the figure.
        linked : bool
            Whether the script takes the clicks and writes the tooltips.
        height : int, optional
            The height in pixels, by default the drawing's.
        """
        plot = to_bokeh(_with_scripted(drawing, scripted), height, hover=not linked)
        filled = {*live, *(one.group for one in scripted)}
        for model in (*plot.renderers, *plot.center, *plot.right, *plot.below):
            if isinstance(model, GlyphRenderer) and model.name in filled:
                model.tags = [LIVE]
            if model.name:
                model.name = prefix + model.name
        if linked:
            link(plot, name)
        drawings[plot] = drawing
        title = kit.title_of(drawing) if title is None else title
        return cls(name, plot, title, keys_of(drawing) if keys is None else list(keys))

    @property
    def drawing(self) -> Any:
        """Return the HoloViews object that the panel shows, or None if it has only a Bokeh plot."""
        return drawings.get(self.plot)


def keys_of(drawing: Any) -> list[Key]:
    """Return an entry for each labelled layer that `erpflow.plot` has drawn in one colour."""
    keys: dict[str, Key] = {}
    if own_options(drawing, "bokeh").get("show_legend") is False:
        return []
    for one in drawing.traverse(specs=[hv.Element]):
        style = own_options(one, "bokeh")
        if not (one.label and style.get("show_legend", True)):
            continue
        names = ("line_color", "color") if isinstance(one, hv.Curve) else ("fill_color", "color")
        colour = next((style[key] for key in (*names, "line_color") if style.get(key)), None)
        dash = style.get("line_dash", "solid")
        if not isinstance(dash, str):
            dash = "dashed" if dash[0] > 3 else "dotted"
        if isinstance(colour, str) and colour not in one.dimensions():
            dash = dash if dash in ("solid", "dotted") else "dashed"
            keys.setdefault(one.label, Key(one.label, colour, dash))
    return list(keys.values())


def to_bokeh(
    drawing: Any, height: int | None = None, hover: bool = True, legend: bool = False
) -> Any:
    """Return an Element or Overlay as a Bokeh plot for the page, which has no title of its own.

    It fills the available width, unless its axes have equal scales.
    """
    whole = hv.Overlay([drawing]) if isinstance(drawing, hv.Element) else drawing
    with quietly():
        if not legend:  # A clone of the whole shares its layers, which `clone=True` would copy.
            whole = whole.clone(id=whole.id)
            whole.opts(backend="bokeh", show_legend=False, default_tools=[])
        plot = hv.render(whole, backend="bokeh")
    tips = [tool for tool in plot.tools if hover and isinstance(tool, models.HoverTool)]
    for tip in tips:
        tip.visible = False
    has_axes = any(axis.visible for axis in plot.axis)
    tools = [models.BoxZoomTool(), models.ResetTool(), models.SaveTool()] if has_axes else []
    plot.update(
        title=None,
        output_backend="canvas",
        toolbar_location="above" if has_axes else None,
        toolbar=models.Toolbar(tools=[*tools, *tips], logo=None, autohide=True),
    )
    if kit.option(drawing, "data_aspect") and plot.frame_width and plot.frame_height:
        plot.update(match_aspect=False, align="center", width=None, height=None)
        if not has_axes:
            plot.update(min_border=0, min_border_left=10, min_border_right=10)
            plot.update(min_border_top=0, min_border_bottom=0)
    else:
        height = height or plot.height or (plot.frame_height or 260) + 50
        plot.update(
            max_width=own_options(drawing, "bokeh").get("width"),
            sizing_mode="stretch_width", width=None, frame_width=None, frame_height=None,
            height=height + _TOOLBAR_PIXELS,
        )  # fmt: skip
    return plot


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


def _with_scripted(drawing: Any, scripted: Sequence[Any]) -> Any:
    if not scripted:
        return drawing
    waiting, layers = {one.group: one for one in scripted}, []
    names = set(waiting)
    for one in drawing.traverse(specs=[hv.Element]):
        if one.group not in names:
            layers.append(one)
        elif one.group in waiting:
            layers.append(waiting.pop(one.group))
    whole = hv.Overlay([*layers, *waiting.values()])
    own = own_options(drawing, "bokeh") if isinstance(drawing, hv.Overlay) else {}
    return whole.opts(backend="bokeh", **own) if own else whole
