"""A figure: Bokeh plots with the controls, legends and caption around them.

Users' labels stay in the HTML around the plots, or reach them as data, because Bokeh would
typeset a title or legend such as $$x$$.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from bokeh.document import Document
from bokeh.models import Plot

from erpflow.report.figures.packing import set_arrays_aside
from erpflow.report.figures.plots import LIVE
from erpflow.report.figures.static import still_png, still_vectors
from erpflow.report.look import VECTORS, look
from erpflow.report.markup import Block, block
from erpflow.report.runtime import SCRIPT, figure_script


@dataclass(frozen=True)
class Key:
    """An entry of a legend. It is a tick box unless `ticked` is None."""

    label: str
    colour: str
    dash: str = "solid"
    ticked: bool | None = None


@dataclass(frozen=True)
class Panel:
    """One plot, with a name by which the figure's script finds it."""

    name: str
    plot: Plot
    title: str = ""
    keys: list[Key] = field(default_factory=list)


@dataclass(frozen=True)
class Control:
    """A menu of `options`, or a slider over their positions."""

    name: str
    label: str
    options: list[str]
    chosen: int
    slider: bool = False


def subject_picker(shown: list[str], total: int) -> tuple[list[Control], str]:
    """A menu if there is a choice, and a sentence for the caption if some are left out."""
    rest = f" The menu has the first {len(shown)} of {total:,} subjects; results.zarr has all."
    controls = [Control("subject", "Subject", shown, 0)] if total > 1 else []
    return controls, rest if len(shown) < total else ""


@dataclass(frozen=True)
class Figure:
    """Panels that a notebook can display.

    `behaviour` names the function of a browser script that links them. It is given `data`, and fills the
    live layers from it, so that no number is embedded twice. A `tall` first panel stands beside
    the next two.
    """

    panels: list[Panel]
    caption: str
    controls: list[Control] = field(default_factory=list)
    behaviour: str = ""
    data: dict[str, Any] = field(default_factory=dict)
    tall: bool = False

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
        bundle: dict[str, Any] = {SCRIPT: figure_script(description), "image/png": still_png(self)}
        if look.formats:
            bundle[VECTORS] = still_vectors(self)
        return bundle, {"erpflow": "figure"}

    def _document(self) -> dict[str, Any]:
        """The plots as Bokeh JSON, with their live layers empty."""
        document = Document()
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


Parts = Iterator[Block | Figure]
"""What a section displays, in order."""
