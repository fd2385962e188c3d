"""Draw a figure's first view with HoloViews' Matplotlib backend, to print or to publish."""

import base64
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.plot import kit
from erpflow.plot.kit.saving import DPI, last_png, size_of
from erpflow.report.figures.kept_pictures import kept_picture
from erpflow.report.look import look

if TYPE_CHECKING:
    from erpflow.report.figures.figure import Figure

_PAGE_INCHES, _SCREEN_INCHES = 7.2, 10  # the first is two columns of a journal
_SMALL = 200  # pixels

_Entry = tuple[str, str, str]
"""The label, the colour and the dash of an entry in a legend."""
_Shown = tuple[Any, str, list[_Entry]]
"""The HoloViews object, the title and the legend of a panel."""


def still_png(figure: "Figure") -> bytes | None:
    """Return the picture that Jupyter shows in a notebook that is not trusted, if there is one."""
    return kept_picture(_png, panels) if (panels := _shown(figure)) else None


def saved_files(figure: "Figure") -> dict[str, Any] | None:
    """Return the figure for publication, in the form that `files_of` gives, if it can be drawn.

    Legends lie below the plots, where they hide no data.
    """
    if not (panels := _shown(figure)):
        return None
    canvas = _canvas(panels, for_paper=True)
    if subjects := next((item for item in figure.controls if item.name == "subject"), None):
        name = subjects.options[subjects.chosen]
        title = name.capitalize() if name == ALL_SUBJECTS else f"Subject {name}"
        canvas.suptitle(title, parse_math=False, fontsize=9)
    return files_of(canvas, figure.behaviour or re.sub(r"\W*\d+$", "", figure.panels[0].name))


def files_of(canvas: Canvas, name: str) -> dict[str, Any]:
    """Return the figure's `name`, and its `files` in the report's formats as base64 text."""
    remark = "Simulated data" if look.simulated else ""
    label = canvas.text(1, 1, remark, ha="right", va="bottom", size=7)
    files = {
        ending: base64.b64encode(kit.file_of(canvas, ending, bbox_inches="tight")).decode()
        for ending in look.formats
    }
    label.remove()
    return {"name": name, "files": files}


def _shown(figure: "Figure") -> list[_Shown]:
    """Return all that a picture shows of the panels that have a HoloViews object."""
    return [
        (
            panel.drawing,
            "" if panel.title.startswith("Click ") else panel.title,  # a picture takes no clicks
            [(key.label, key.colour, key.dash) for key in panel.keys if key.ticked is not False],
        )
        for panel in figure.panels
        if panel.drawing is not None
    ]


def _png(panels: list[_Shown]) -> bytes:
    return last_png(_canvas(panels, for_paper=False), DPI)


def _canvas(panels: list[_Shown], for_paper: bool) -> Canvas:
    """Draw the panels, two per row or more if they are small."""
    small = all(size_of(drawing)[0] <= _SMALL + 80 for drawing, _, _ in panels)
    columns = min(len(panels), 4 if small else 2)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    heights = [max(size_of(drawing)[1] for drawing, _, _ in row) + 30 for row in rows]
    width, scale = (_PAGE_INCHES, 0.85) if for_paper else (_SCREEN_INCHES, 1)
    # The tight layout measures the labels only once, and so is quicker.
    canvas = kit.new_canvas(
        width, scale * sum(heights) / DPI, "constrained" if for_paper else "tight"
    )
    grid = canvas.add_gridspec(len(rows), columns, height_ratios=heights)
    for index, (drawing, title, entries) in enumerate(panels):
        axes = canvas.add_subplot(grid[divmod(index, columns)])
        kit.draw_on(axes, drawing)
        axes.set_title(
            textwrap.fill(title, int(12 * width / columns)), parse_math=False, fontsize=9
        )
        _draw_legend(axes, entries, for_paper)
    return canvas


def _draw_legend(axes: Any, entries: Sequence[_Entry], below: bool) -> None:
    if not entries:
        return
    handles = [Line2D([], [], color=colour, ls=dash) for _, colour, dash in entries]
    texts = [label for label, _, _ in entries]
    place: dict[str, Any] = {"loc": "upper left"}
    if below:
        drop = ScaledTranslation(
            0, -0.4 if axes.xaxis.get_visible() else 0, axes.figure.dpi_scale_trans
        )
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        place |= {"bbox_transform": axes.transAxes + drop}
        place |= {"ncols": 2 if max(map(len, texts)) < 24 else 1}
    legend = axes.legend(handles, texts, fontsize=8, frameon=False, **place)
    legend.set_in_layout(below)
    for text in legend.get_texts():
        text.set_parse_math(False)
