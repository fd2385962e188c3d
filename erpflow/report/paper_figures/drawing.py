"""Draw the panels of a figure for the paper, and arrange them on a sheet of the stated size."""

import inspect
import string
import textwrap
from dataclasses import dataclass
from typing import Any

import holoviews as hv
from matplotlib.figure import Figure as Canvas
from matplotlib.transforms import Bbox

from erpflow.core.errors import ErpflowError, errors_at_option, suggest
from erpflow.plot import kit
from erpflow.plot.kit.saving import quietly, size_of
from erpflow.recipe.paper_figure import FigureOptions, PanelEntry
from erpflow.report.look import PAPER_FIGURE
from erpflow.report.paper_figures import styling
from erpflow.report.paper_figures.arguments import panel_arguments, panel_function
from erpflow.report.results import Results

_CM_PER_INCH, _POINTS_PER_INCH = 2.54, 72
_LETTER_STEP = 2  # points by which a panel's letter is larger than the text


@dataclass(frozen=True)
class _Drawn:
    """One plot on the sheet. A panel has several if its function returns a Layout."""

    axes: Any
    drawing: Any


def draw_figure(results: Results, options: FigureOptions, positive: str, font: str) -> Canvas:
    """Return the finished figure. The option path of an error starts within `options`."""
    width, height = (side / _CM_PER_INCH for side in options.centimetres())
    canvas, size = kit.new_canvas(width, height), options.font_size
    canvas.set_gid(PAPER_FIGURE)
    foot = 1.3 * size / _POINTS_PER_INCH / height if results.simulated else 0
    engine: Any = canvas.get_layout_engine()
    engine.set(rect=(0, foot, 1, 1 - foot), w_pad=0.05, h_pad=0.05, wspace=0.03, hspace=0.03)

    grid: Any = canvas.add_gridspec(len(options.rows()), 1)
    cells = [
        (number, cell)
        for number, widths in enumerate(options.rows())
        for cell in grid[number].subgridspec(1, len(widths), width_ratios=widths)
    ]
    panels = []
    for number, (panel, (_, cell)) in enumerate(zip(options.panels, cells, strict=False)):
        with errors_at_option("panels", number, panel.function):
            panels.append(_draw_panel(canvas, cell, panel, _drawing(results, panel, positive)))
    plots = [one for panel in panels for one in panel]
    for one in plots:
        styling.set_text(one.axes, font, size)
    _arrange(canvas, plots)
    if options.letters != "none" and len(panels) > 1:
        _add_letters(canvas, panels, [row for row, _ in cells], options, font)
    if results.simulated:
        margin = 3 / _POINTS_PER_INCH
        place = 1 - margin / width, margin / height
        canvas.text(*place, "Simulated data", ha="right", va="bottom", size=size, family=font)
    return canvas


def is_crowded(canvas: Canvas) -> bool:
    """Return whether any plot, with its labels, leaves the sheet or overlaps another."""
    with quietly():
        boxes = [axes.get_tightbbox() for axes in canvas.axes]
    inner = [box.padded(-2) for box in boxes if box is not None]
    outside = any(not all(canvas.bbox.contains(*xy) for xy in box.get_points()) for box in inner)
    return outside or any(box.count_overlaps(inner) > 1 for box in inner)


def _drawing(results: Results, panel: PanelEntry, positive: str) -> Any:
    """Return the HoloViews object of a panel."""
    function, arguments = panel_function(panel.function), panel_arguments(panel)
    if (step := panel.options.step) not in results.names:
        raise ErpflowError(
            f"these results hold no step {step!r}.", suggest(step, results.names), "step"
        )
    if "positive" in inspect.signature(function).parameters:
        arguments.setdefault("positive", positive)
    return styling.with_line_styles(function(results[step], **arguments), panel.options)


def _draw_panel(canvas: Canvas, cell: Any, panel: PanelEntry, drawing: Any) -> list[_Drawn]:
    parts = list(drawing.values()) if isinstance(drawing, hv.Layout | hv.NdLayout) else [drawing]
    places = cell.subgridspec(*drawing.shape) if len(parts) > 1 else [cell]
    plots = []
    for place, part in zip(places, parts, strict=False):
        axes = canvas.add_subplot(place)
        kit.draw_on(axes, part)
        axes.set_anchor("N")
        styling.set_axes(axes, part, panel.options)
        plots.append(_Drawn(axes, part))
    styling.set_names([one.axes for one in plots], panel.options)
    for number, one in enumerate(plots):
        title = kit.title_of(one.drawing) if panel.options.title is None else panel.options.title
        if number and panel.options.title:
            title = ""
        # Even an empty title keeps a line free for the panel's letter.
        one.axes.set_title(title or " ", parse_math=False, pad=5)
    return plots


def _arrange(canvas: Canvas, plots: list[_Drawn]) -> None:
    """Fit the plots and their text on the sheet, and fix them so that all formats agree."""
    engine: Any = canvas.get_layout_engine()
    with quietly():
        engine.execute(canvas)
        for one in plots:
            room = one.axes.get_position(original=True).transformed(canvas.transFigure)
            _wrap(one.axes.title, "width", 1.05 * room.width)
            _wrap(one.axes.xaxis.label, "width", 1.15 * room.width)
            _wrap(one.axes.yaxis.label, "height", 1.25 * room.height)
        # A plot of fixed shape, such as a head, settles only after its margins have.
        for _ in range(2):
            engine.execute(canvas)
    canvas.set_layout_engine("none")
    for one in plots:
        one.axes.apply_aspect()
        styling.thin_row_names(one.axes)
        if one.axes.get_aspect() != "auto":
            styling.shrink_marks(one.axes, one.axes.bbox.width / size_of(one.drawing)[0])


def _wrap(text: Any, side: str, room: float) -> None:
    """Break a text into lines if it is longer than `room` pixels."""
    length, words = getattr(text.get_window_extent(), side), text.get_text()
    if length > room and "\n" not in words:
        letters = max(8, int(len(words) * room / length))
        text.set_text(textwrap.fill(words, letters, break_long_words=False))


def _add_letters(
    canvas: Canvas, panels: list[list[_Drawn]], rows: list[int], options: FigureOptions, font: str
) -> None:
    """Put a bold letter at the top left of each panel, at one height within a row."""
    letters = string.ascii_uppercase if options.letters == "upper" else string.ascii_lowercase
    size = options.font_size + _LETTER_STEP
    with quietly():
        boxes = [Bbox.union([one.axes.get_tightbbox() for one in panel]) for panel in panels]
    for letter, panel, box, row in zip(letters, panels, boxes, rows, strict=False):
        top = max(other.y1 for other, own in zip(boxes, rows, strict=False) if own == row)
        title = panel[0].axes.title.get_window_extent()
        left = max(1, min(box.x0, title.x0 - 1.1 * size * canvas.dpi / _POINTS_PER_INCH))
        x, y = canvas.transFigure.inverted().transform((left, top + 1))
        canvas.text(x, y, letter, va="top", size=size, weight="bold", family=font)
