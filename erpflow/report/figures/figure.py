"""Define a figure as Bokeh plots with the controls, legends and caption around them.

Users' labels stay in the HTML around the plots, or reach them as data, because Bokeh would
typeset a title or legend such as $$x$$.
"""

import gc
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import psutil
from bokeh.document import Document

from erpflow.core.resources import release_freed_memory
from erpflow.plot.kit.shortcuts import shortcuts
from erpflow.report.figures.packing import set_arrays_aside
from erpflow.report.figures.panels import LIVE, Key, Panel
from erpflow.report.figures.pictures import saved_files, still_png
from erpflow.report.look import VECTORS, look
from erpflow.report.markup import Block, block
from erpflow.report.runtime import SCRIPT, figure_script

__all__ = ["Control", "Figure", "Key", "Panel", "Parts", "subject_picker"]

_MOST_GROWTH = 40e6  # bytes


@dataclass(frozen=True)
class Control:
    """A menu or a slider with which the reader chooses what a figure shows."""

    name: str
    """The name by which the figure's script finds the control."""
    label: str
    """The text beside the control."""
    options: list[str]
    """The choices, as the reader sees them."""
    chosen: int
    """The index of the option that is chosen at first."""
    slider: bool = False
    """Whether to show a slider instead of a menu."""


def subject_picker(shown: list[str], total: int) -> tuple[list[Control], str]:
    """Return a menu of the `shown` subjects, and a sentence for the caption.

    There is no menu if `total` is 1, and the sentence is empty unless some subjects are left out.
    """
    rest = f" The menu has the first {len(shown)} of {total:,} subjects; results.zarr has all."
    controls = [Control("subject", "Subject", shown, 0)] if total > 1 else []
    return controls, rest if len(shown) < total else ""


@dataclass(frozen=True)
class Figure:
    """A set of panels that a notebook can display."""

    panels: list[Panel]
    """The plots, in order."""
    caption: str
    """The text beneath the figure."""
    controls: list[Control] = field(default_factory=list)
    """The menus and sliders above the panels."""
    behaviour: str = ""
    """The name of the function in a browser script that links the panels."""
    data: dict[str, Any] = field(default_factory=dict)
    """The values from which that function fills the live layers, so that none is embedded twice."""
    tall: bool = False
    """Whether the first panel is tall, and stands beside the next two."""

    def __repr__(self) -> str:
        return f"<Figure: {self.caption}>"

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, Any], dict[str, Any]]:
        arrays: dict[str, str] = {}
        description = {
            "html": block("figure", figure=self)._repr_html_(),
            "behaviour": self.behaviour,
            "data": set_arrays_aside(self.data, arrays),
            "arrays": arrays,
            "roots": {panel.name: panel.plot.id for panel in self.panels},
            "document": self._document(),
        }
        bundle: dict[str, Any] = {SCRIPT: figure_script(description)}
        if os.environ.get("ERPFLOW_STILL_PICTURES") != "0" and (picture := still_png(self)):
            bundle["image/png"] = picture
        if look.formats and (files := saved_files(self)):
            bundle[VECTORS] = files
        if look.building:
            _garbage.collect_if_grown()
        return bundle, {"erpflow": "figure"}

    @shortcuts()
    def _document(self) -> dict[str, Any]:
        """Return the plots as Bokeh JSON, with their live layers empty."""
        document = Document()
        with document.models.freeze():  # or it would list all its models after each panel
            for panel in self.panels:
                document.add_root(panel.plot)
        sources = [layer.data_source for layer in document.select({"tags": LIVE})]  # type: ignore[attr-defined]
        contents = [dict(source.data) for source in sources]
        for source in sources:
            source.data = {column: [] for column in source.data}
        serialised = dict(document.to_json(deferred=False))
        for source, content in zip(sources, contents, strict=True):
            source.data = content
        document.clear()
        serialised.pop("defs", None)  # Panel's models, which HoloViews registers and we do not use
        return serialised


class _Garbage:
    """The large cycles of objects that drawing leaves behind, and that would add up."""

    def __init__(self) -> None:
        self._memory = 0

    def collect_if_grown(self) -> None:
        """Collect them if the process has grown much since they were last collected."""
        process = psutil.Process()
        if process.memory_info().rss > self._memory + _MOST_GROWTH:
            gc.collect()
            release_freed_memory()
            self._memory = process.memory_info().rss


_garbage = _Garbage()

Parts = Iterator[Block | Figure]
"""The blocks and figures that a section displays, in order."""
