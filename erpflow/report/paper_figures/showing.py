"""Save a figure for the paper in its three formats, and show it with its caption."""

import base64
from dataclasses import dataclass
from typing import Any

from erpflow.core.errors import ErpflowError, suggest
from erpflow.plot import kit
from erpflow.recipe.document import read_document
from erpflow.recipe.paper_figure import FigureOptions
from erpflow.recipe.report import stored_report
from erpflow.report.look import VECTORS
from erpflow.report.markup import block
from erpflow.report.paper_figures.drawing import draw_figure, is_crowded
from erpflow.report.paper_figures.fonts import choose_font
from erpflow.report.results import Results

_ENDINGS = ("svg", "pdf", "png")
_PREVIEW_PIXELS = 1600
_CROWDED = (
    "Some text is cut off or overlaps. Make the figure larger, or its text smaller or shorter."
)


@dataclass(frozen=True)
class PaperFigure:
    """A finished figure, which a notebook can display."""

    options: FigureOptions
    """The figure's declaration in the recipe."""
    files: dict[str, bytes]
    """The contents of its files, by their endings: `svg`, `pdf` and `png`."""
    preview: bytes
    """The smaller PNG image that the page shows."""
    warning: str
    """What differs from the declaration, if anything does."""

    def __repr__(self) -> str:
        return f"<Figure for the paper: {self.options.name}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        width, height = self.options.centimetres()
        shown = block(
            "paper_figure",
            name=self.options.name,
            image=base64.b64encode(self.preview).decode(),
            width=f"{width:.4g}",
            height=f"{height:.4g}",
            caption=self.options.caption or "",
            warning=self.warning,
        )
        files = {ending: base64.b64encode(data).decode() for ending, data in self.files.items()}
        saved = {"name": self.options.name, "files": files, "exact": True}
        return {"text/html": shown._repr_html_(), VECTORS: saved}


def paper_figure(results: Results, name: str) -> PaperFigure:
    """Draw the figure of this name, as the `recipe.yaml` among the results declares it."""
    recipe = results.folder / "recipe.yaml"
    report = stored_report(recipe)
    declared = {figure.name: (place, figure) for place, figure in report.paper_figures()}
    if name not in declared:
        raise ErpflowError(f"recipe.yaml declares no figure {name!r}.", suggest(name, declared))
    place, options = declared[name]
    font, warning = choose_font(options.font)
    try:
        canvas = draw_figure(results, options, options.positive or report.positive, font)
    except ErpflowError as error:
        document = read_document(recipe)
        document.name = recipe.name
        raise document.locate(error, "report", "sections", place, "figure") from None
    if is_crowded(canvas):
        warning = f"{warning} {_CROWDED}".strip()
    files = {ending: kit.file_of(canvas, ending, options.dpi) for ending in _ENDINGS}
    preview = kit.file_of(canvas, "png", _PREVIEW_PIXELS / max(*canvas.get_size_inches(), 7))
    return PaperFigure(options, files, preview, warning)
