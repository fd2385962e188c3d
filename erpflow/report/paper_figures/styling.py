"""Apply the options that every panel has: its lines, axes, names, legend and text."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import holoviews as hv
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import ScaledTranslation

from erpflow.core.errors import ErpflowError, errors_at_option, suggest
from erpflow.core.quantities import normalise_symbols, parse_quantity, parse_unit
from erpflow.plot.kit.frames import own_options
from erpflow.plot.kit.translation import plain_text
from erpflow.recipe.paper_figure import EVERY_LINE, PanelOptions

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_USUAL_TEXT = 8  # points; what a plot writes smaller than this stays smaller in proportion
_SMALLEST_TEXT = 5  # points; journals accept nothing smaller
_FOR_PRINT = 0.75  # the share of their width on a screen at which lines are printed


def with_line_styles(drawing: Any, options: PanelOptions) -> Any:
    """Return a HoloViews object whose lines have the panel's styles and widths."""
    kinds = [hv.Curve, hv.Contours]

    def is_line(element: Any) -> bool:
        return not isinstance(element, hv.Polygons)

    names = [one.label for one in drawing.traverse(specs=kinds) if one.label and is_line(one)]
    asked: dict[str, Any] = {
        "linestyle": options.line_styles or {},
        "linewidth": options.line_widths or {},
    }
    for option, given in zip(("line_styles", "line_widths"), asked.values(), strict=True):
        _check_names(set(given) - {EVERY_LINE}, names, "line", option)

    def restyle(line: Any) -> Any:
        if not is_line(line):
            return line
        width = own_options(line, "matplotlib").get("linewidth")
        style = {"linewidth": _FOR_PRINT * width} if isinstance(width, int | float) else {}
        for key, given in asked.items():
            if (value := given.get(line.label, given.get(EVERY_LINE))) is not None:
                style[key] = value
        return line.opts(backend="matplotlib", clone=True, **style) if style else line

    return drawing.map(restyle, kinds)


def set_axes(axes: Any, drawing: Any, options: PanelOptions) -> None:
    """Set the limits and the labels of a plot's axes."""
    dimensions = drawing.traverse(specs=[hv.Element])[0].dimensions()
    for side, axis, dimension in zip("xy", (axes.xaxis, axes.yaxis), dimensions, strict=False):
        if (label := getattr(options, f"{side}_label")) is not None:
            axis.set_label_text(label, parse_math=False)
        if (limits := getattr(options, f"{side}_limits")) is not None:
            with errors_at_option(f"{side}_limits"):
                low, high = (_in_unit(end, dimension.unit or "") for end in limits)
                if low >= high:
                    raise ErpflowError(
                        "the first limit is not below the second.",
                        "Give the lower one first. To plot negative up, write `positive: down`.",
                    )
            axes.set(**{f"{side}lim": (high, low) if axis.get_inverted() else (low, high)})


def _in_unit(given: str, unit: str) -> float:
    """Return a limit as a number in the unit of its axis."""
    if _NUMBER.fullmatch(text := normalise_symbols(given)):
        if parse_unit(unit, "time") and float(text):
            # Elsewhere in a recipe it would be in seconds, but this axis may show milliseconds.
            raise ErpflowError(f"the time {given} has no unit.", "Write it like 800 ms or 0.8 s.")
        return float(text)
    for kind in ("time", "frequency", "amplitude", "distance"):
        if (one := parse_unit(unit, kind)) and (
            found := parse_quantity(text, kind)
        ).unit == one.unit:
            return found.value / one.value
    shown = f"is in {unit}" if unit else "has no unit"
    raise ErpflowError(f"{given!r} does not suit this axis, which {shown}.", "Give a plain number.")


def set_names(plots: Sequence[Any], options: PanelOptions) -> None:
    """Show the display names in the legends and on the ticks, and put the legends in place."""
    names, known = options.names or {}, []

    def shown(text: Text) -> str:
        known.append(name := text.get_text().replace(r"\$", "$"))
        return names.get(name, name)

    for axes in plots:
        for axis in (axes.xaxis, axes.yaxis) if names else ():
            ticks = axis.get_ticklabels()
            if not all(_NUMBER.fullmatch(normalise_symbols(t.get_text())) for t in ticks) or any(
                tick.get_text() in names for tick in ticks
            ):
                labels = [plain_text(shown(tick), "matplotlib") for tick in ticks]
                ends = axis.get_view_interval().copy()
                axis.set_ticks(axis.get_ticklocs(), labels)
                axis.set_view_interval(*ends, ignore=True)
        for text in axes.texts:
            text.set(text=shown(text), parse_math=False)
        if legend := axes.get_legend():
            labels = [shown(text) for text in legend.get_texts()]
            legend.remove()
            _draw_legend(axes, legend.legend_handles, labels, options.legend)
    _check_names(names, known, "name", "names")


def _draw_legend(axes: Any, handles: list[Any], labels: list[str], place: Any) -> None:
    style: dict[str, Any] = {"frameon": False, "fontsize": _USUAL_TEXT, "handlelength": 1.8}
    style |= {"borderaxespad": 0.3, "labelspacing": 0.3, "handletextpad": 0.5, "columnspacing": 1}
    if place == "none":
        return
    for line in (handle for handle in handles if isinstance(handle, Line2D)):
        line.set_solid_capstyle("butt")
    if place == "best":  # The plot's own method puts a long legend beside the axes.
        legend = axes.legend(handles, labels, loc="best", **style)
    elif place == "below":
        drop = ScaledTranslation(0, -0.36 if axes.get_xlabel() else 0, axes.figure.dpi_scale_trans)
        style |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + drop, "ncols": 2}
        legend = Axes.legend(axes, handles, labels, loc="upper center", **style)
    else:
        legend = Axes.legend(axes, handles, labels, loc=place, **style)
    legend.set_zorder(1e6)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _check_names(given: Collection[str], known: Sequence[str], noun: str, option: str) -> None:
    for name in given:
        if name not in known:
            remedy = (
                suggest(name, dict.fromkeys(known)) if known else f"It shows no {noun} by name."
            )
            raise ErpflowError(f"this panel has no {noun} {name!r}.", remedy, (option, name))


def set_text(axes: Any, font: str, size: float) -> None:
    """Give all the text of a plot and of its colour bar one font and size."""

    def scaled(text: Text) -> float:
        return size * min(1, float(text.get_fontsize()) / _USUAL_TEXT)

    sizes = {text: scaled(text) for text in axes.findobj(Text)}
    for text, own in sizes.items():
        text.set(fontsize=own, fontfamily=font)
    # Ticks are made anew whenever the axes change in size.
    for axis in (axis for one in (axes, *axes.child_axes) for axis in (one.xaxis, one.yaxis)):
        own = sizes.get(axis.majorTicks[0].label1, size)
        axis.set_tick_params(labelsize=own, labelfontfamily=font, pad=2)
        axis.labelpad = 2.5


def thin_row_names(axes: Any) -> None:
    """Make overlapping names of rows smaller, or else name only every second or third row."""
    places, names = axes.get_yticks(), axes.get_yticklabels()
    if not isinstance(axes.yaxis.get_major_locator(), FixedLocator) or len(names) < 2:
        return
    heights = axes.get_yaxis_transform().transform([(0, place) for place in places])[:, 1]
    needed = 0.95 * names[0].get_fontsize() * axes.figure.dpi / 72
    crowding = needed / max(np.median(np.abs(np.diff(heights))), 0.1)
    if crowding > 1 and (size := names[0].get_fontsize() / crowding) >= _SMALLEST_TEXT:
        axes.tick_params(axis="y", labelsize=size)
    elif (step := int(np.ceil(crowding))) > 1:
        ends = axes.get_ylim()
        axes.set_yticks(places[::step], [name.get_text() for name in names[::step]])
        axes.set_ylim(ends)


def shrink_marks(axes: Any, share: float) -> None:
    """Make the dots and lines of a plot smaller, as it is only `share` of its size on a screen."""
    share = float(np.clip(share * 1.2, 0.4, 1))
    for marks in axes.collections:
        if isinstance(marks, LineCollection):
            widths: Any = np.multiply(marks.get_linewidth(), share)
            marks.set_linewidth(widths)
        if isinstance(marks, PathCollection):
            marks.set_sizes(marks.get_sizes() * share**2)
            widths = np.maximum(np.multiply(marks.get_linewidth(), share), 0.3)
            marks.set_linewidth(widths)
