"""Read the section `figure`, which declares a figure for the paper.

The arguments of a panel's function are kept as they were written. `report/paper_figures` checks
them, because that needs the plotting libraries.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    RootModel,
    model_validator,
)

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.options import Distance, Label, Number, OneOrMore, Options, Positive, as_list

Words = Annotated[Label, Field(json_schema_extra={"kind": "text"})]
EVERY_LINE = "*"
"""This key stands for all lines in `line_styles` and `line_widths`."""
_EXAMPLE = "`- waveforms: {step: erps, channel: Pz}`"


def _points(given: Any) -> Any:
    return given.removesuffix("pt").strip() if isinstance(given, str) else given


def _two_ends(given: Any) -> Any:
    if len(ends := as_list(given)) != 2:
        raise ErpflowError(
            f"expected two limits, found {given!r}.", "Write them like [-5, 5] or [0 ms, 800 ms]."
        )
    return ends


def _printable(metres: float) -> float:
    if not 0.02 <= metres <= 0.6:
        raise ErpflowError(
            f"a figure cannot measure {metres * 100:g} cm.",
            "Give 2 cm to 60 cm. One column of a journal is about 8.5 cm wide, and two are 18 cm.",
        )
    return metres


_Points = Annotated[Number, Field(gt=0, le=72), BeforeValidator(_points)]
_Length = Annotated[
    Distance, AfterValidator(_printable), PlainSerializer(lambda metres: f"{metres * 100:.10g} cm")
]
_Limits = Annotated[
    tuple[Label, Label],
    Field(json_schema_extra={"kind": "[low, high]"}),
    BeforeValidator(_two_ends),
]
_Share = Annotated[Number, Field(gt=0)]
_FOR_ALL = BeforeValidator(lambda v: v if isinstance(v, Mapping) else {EVERY_LINE: v})
_OR_VALUE = Field(json_schema_extra={"orValues": True, "kind": "value or mapping"})
_Style = Literal["solid", "dashed", "dotted", "dashdot"]
_Place = Literal["best", "upper left", "upper right", "lower left", "lower right", "below", "none"]


class PanelOptions(Options):
    """Describe one panel. Any other key is an argument of the panel's function."""

    model_config = ConfigDict(extra="allow")

    step: Label
    """The stored step to draw."""
    title: Words | None = None
    """The text above the panel, in place of the function's own. Give `""` for none."""
    x_limits: _Limits | None = None
    """The ends of the horizontal axis, such as `[-100 ms, 800 ms]`. A time needs its unit. Any
    other plain number is in the unit that the axis shows.
    """
    y_limits: _Limits | None = None
    """The ends of the vertical axis, such as `[-4 uV, 4 uV]`. `positive` decides which is on top."""
    x_label: Words | None = None
    """The label of the horizontal axis."""
    y_label: Words | None = None
    """The label of the vertical axis."""
    names: dict[Label, Words] | None = None
    """The names to show in place of those in the data, as in `{viol: Violation}`. They apply to
    entries of the legend and to named ticks.
    """
    line_styles: Annotated[dict[Label, _Style], _OR_VALUE, _FOR_ALL] | None = None
    """The style of all lines, or of each line by its name in the data. A style is `solid`,
    `dashed`, `dotted` or `dashdot`.
    """
    line_widths: Annotated[dict[Label, _Points], _OR_VALUE, _FOR_ALL] | None = None
    """The width in points of all lines, or of each line by its name in the data."""
    legend: _Place = "best"
    """The place of the legend. `best` is where it hides least."""

    @property
    def arguments(self) -> dict[str, Any]:
        """Return the arguments for the panel's function, as they were written."""
        return dict(self.model_extra or {})


class PanelEntry(RootModel[dict[Label, PanelOptions]]):
    """Name a function of `erpflow.plot`, and give the panel's options under that name."""

    model_config = ConfigDict(defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_form(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or len(given) != 1:
            found = listing(given) if isinstance(given, Mapping) else given
            raise ErpflowError(
                f"expected one function of erpflow.plot with its options, found {found}.",
                f"Write each panel like {_EXAMPLE}.",
            )
        ((function, options),) = given.items()
        if not isinstance(options, Mapping) or "step" not in options:
            raise ErpflowError(
                f"the panel {function} does not say which step to draw.",
                f"Add `step`, as in {_EXAMPLE}.",
            )
        return given

    @property
    def function(self) -> str:
        """Return the name of the function that draws the panel."""
        return next(iter(self.root))

    @property
    def options(self) -> PanelOptions:
        """Return the panel's options."""
        return self.root[self.function]


class FigureOptions(Options):
    """Describe a figure for the paper, which is saved as SVG, PDF and PNG."""

    name: Label
    """The name of the figure's files in `figures/`, without an ending."""
    panels: OneOrMore[PanelEntry]
    """The panels, in reading order. Each is the name of a function of `erpflow.plot`, with `step`,
    the function's arguments and the options of a panel.
    """
    caption: Words | None = None
    """The plain text beneath the figure in the report. It is not part of the files."""
    columns: Positive | None = None
    """The number of panels in each row, all equally wide. By default, there are up to three."""
    layout: OneOrMore[OneOrMore[_Share]] | None = None
    """The relative widths of the panels, row by row, in place of `columns`. `[[2, 1], [1]]` puts a
    wide and a narrow panel above a third. A flat list is one row.
    """
    width: _Length = "18 cm"  # type: ignore[assignment]
    """The width of the figure."""
    height: _Length | None = None
    """The height of the figure. By default, each row is 5.5 cm high."""
    font: Words | None = None
    """The name of an installed font. By default, it is Arial or the most similar one installed."""
    font_size: _Points = 8
    """The size of the text in points. Panel letters are two points larger."""
    letters: Literal["upper", "lower", "none"] = "upper"
    """Whether the panels are lettered A, B, C or a, b, c. A single panel has no letter."""
    positive: Literal["up", "down"] | None = None
    """The direction in which waveforms plot positive values. By default, it is the report's."""
    dpi: Annotated[Positive, Field(ge=72, le=1200)] = 600
    """The dots per inch of the PNG file, and of any image within the SVG and PDF files."""

    @model_validator(mode="before")
    @classmethod
    def _read_flat_layout(cls, given: Any) -> Any:
        layout = given.get("layout") if isinstance(given, Mapping) else None
        is_flat = isinstance(layout, list) and not any(isinstance(row, list) for row in layout)
        return {**given, "layout": [layout]} if is_flat else given

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if not re.fullmatch(r"[^\W_][\w-]{0,79}", self.name):
            remedy = "Use letters, digits, _ and -, as in `figure-2`, and give no ending."
            raise ErpflowError(f"{self.name!r} cannot name a figure's files.", remedy, "name")
        if len(self.panels) > 26:
            raise ErpflowError("a figure has at most 26 panels.", "Make two figures.", "panels")
        if self.layout and self.columns:
            raise ErpflowError("the figure has both columns and layout.", "Keep one.", "layout")
        if (places := sum(map(len, self.layout or ()))) and places != len(self.panels):
            raise ErpflowError(
                f"the layout has {counted(places, 'width')} for "
                f"{counted(len(self.panels), 'panel')}.",
                "Give one width per panel, row by row, as in [[2, 1], [1]].",
                "layout",
            )
        return self

    def rows(self) -> list[list[float]]:
        """Return the relative widths of each row's places. The last places may stay empty."""
        count = len(self.panels)
        columns = self.columns or (2 if count == 4 else min(count, 3))
        return self.layout or [[1.0] * columns for _ in range(0, count, columns)]

    def centimetres(self) -> tuple[float, float]:
        """Return the width and the height of the figure."""
        return self.width * 100, self.height * 100 if self.height else 5.5 * len(self.rows())
