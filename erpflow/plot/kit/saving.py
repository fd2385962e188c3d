"""Draw HoloViews objects on Matplotlib axes, and save them with text that stays editable."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import holoviews as hv
import matplotlib as mpl
import numpy as np
from holoviews.core.data import disable_pipeline
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from erpflow.plot.kit.frames import option, own_options
from erpflow.plot.kit.layers import Finish
from erpflow.plot.kit.shortcuts import shortcuts
from erpflow.plot.kit.translation import for_matplotlib

DPI = 96
# Journals refuse Type 3 fonts. Without a date or random ids, equal figures make equal files.
_EDITABLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "erpflow"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MORE_LAYOUTS = 2
_MOST_SHAPES = 20_000
_RECTANGLE = re.compile(rb"M (\S+) (\S+) L \1 (\S+) L (\S+) \3 L \4 \2 z ?")


def new_canvas(width: float, height: float, layout: Any = "constrained") -> Canvas:
    """Return an empty Matplotlib figure of this size in inches, of which pyplot knows nothing."""
    canvas = Canvas(figsize=(width, height), dpi=DPI, layout=layout)
    FigureCanvasAgg(canvas)
    return canvas


def draw_on(axes: Any, drawing: Any) -> None:
    """Draw an Element or Overlay with HoloViews' Matplotlib backend, so that it fills `axes`.

    Options that the user has set for Bokeh are followed where Matplotlib has their like.
    """
    mpl.get_backend()  # Choosing it makes a notebook interactive, which must outlast the context.
    first = axes.figure.axes[0]  # HoloViews retitles it when it draws HLines or VSpans elsewhere
    titles = {} if first is axes else {"xlabel": first.get_xlabel(), "ylabel": first.get_ylabel()}
    with mpl.rc_context(), quietly():
        drawing = drawing.map(_with_bokeh_options, [hv.Element, hv.Overlay, hv.NdOverlay])
        hv.Store.renderers["matplotlib"].get_plot(drawing, fig=axes.figure, axis=axes)
    first.set(**titles)
    if not option(drawing, "data_aspect"):
        axes.set_aspect("auto")


def picture(drawings: Sequence[Any], columns: int = 2) -> Canvas:
    """Return a Matplotlib figure with these plots in rows, each at about its size in Bokeh."""
    columns = min(columns, len(drawings))
    rows = [drawings[start : start + columns] for start in range(0, len(drawings), columns)]
    sizes = [[size_of(one) for one in row] for row in rows]
    heights = [max(height for _, height in row) for row in sizes]
    canvas = new_canvas(max(sum(w for w, _ in row) for row in sizes) / DPI, sum(heights) / DPI)
    grid: Any = canvas.add_gridspec(len(rows), 1, height_ratios=heights)
    for place, row, own in zip(grid, rows, sizes, strict=False):
        cells = place.subgridspec(1, len(row), width_ratios=[width for width, _ in own])
        for cell, one in zip(cells, row, strict=False):
            draw_on(canvas.add_subplot(cell), one)
    if any(option(one, "data_aspect") for one in drawings):
        # Axes of a fixed shape need more rounds of layout, or a colour bar's label may be cut off.
        engine: Any = canvas.get_layout_engine()
        with quietly():
            for _ in range(_MORE_LAYOUTS):
                engine.execute(canvas)
    return canvas


def size_of(drawing: Any) -> tuple[int, int]:
    """Return the width and height of a plot in pixels, with room for its title and colour bar."""
    width, height = (
        option(drawing, f"frame_{side}") or option(drawing, side) or usual
        for side, usual in (("width", 450), ("height", 320))
    )
    return (width + 80, height + 30) if option(drawing, "data_aspect") else (width, height)


def file_of(canvas: Canvas, ending: str, dpi: float = 300, **options: Any) -> bytes:
    """Return a figure as the contents of an `svg`, `pdf` or `png` file.

    In vector files, text stays editable, and images become shapes unless that would make the file
    large. `options` go to Matplotlib's `savefig`.
    """
    file = io.BytesIO()
    with mpl.rc_context(_EDITABLE), quietly(), _images_as_shapes(canvas, ending != "png"):
        canvas.savefig(file, format=ending, dpi=dpi, metadata=_UNDATED.get(ending), **options)
    return _shortened(file.getvalue()) if ending == "svg" else file.getvalue()


def last_png(canvas: Canvas, dpi: float) -> bytes:
    """Return a PNG of a figure that is not needed afterwards.

    The figure is laid out first, or Matplotlib would draw all of it once more only for its layout.
    """
    canvas.set_dpi(dpi)
    if engine := canvas.get_layout_engine():
        with quietly():
            engine.execute(canvas)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            canvas.set_layout_engine(None)
    return file_of(canvas, "png", dpi)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings about empty layers, rare letters and crowded layouts.

    HoloViews also keeps no record of its operations meanwhile, and takes our short cuts, which
    makes drawing quicker.
    """
    with warnings.catch_warnings(), disable_pipeline(), shortcuts():
        for text in ("All-NaN", "Glyph .* missing from", "(?i).*(tight|constrained).layout"):
            warnings.filterwarnings("ignore", text)
        yield


def _shortened(svg: bytes) -> bytes:
    """Round the paths of an SVG file to a hundredth of a point, and write rectangles briefly."""

    def shorten(path: re.Match[bytes]) -> bytes:
        steps = re.sub(rb"-?\d+\.\d{3,}", lambda n: b"%g" % round(float(n[0]), 2), path[0])
        return _RECTANGLE.sub(rb"M\1 \2V\3H\4V\2z", b" ".join(steps.split()))

    return re.sub(rb'(?<=<path )d="[^"]*"', shorten, svg)


def _with_bokeh_options(part: Any) -> Any:
    """Return an object whose Matplotlib options follow those that the user gave for Bokeh."""
    bokeh, still = own_options(part, "bokeh"), own_options(part, "matplotlib")
    hooks = [hook for hook in still.get("hooks", ()) if isinstance(hook, Finish)]
    ours = hooks[0] if hooks else Finish({}, {})
    before, wanted = for_matplotlib(type(part), ours.bokeh), for_matplotlib(type(part), bokeh)
    changes = {
        key: value
        for key, value in wanted.items()
        if repr(value) != repr(before.get(key))
        and repr(still.get(key)) == repr(ours.matplotlib.get(key))
    }
    return part.opts(backend="matplotlib", clone=True, **changes) if changes else part


@contextmanager
def _images_as_shapes(canvas: Canvas, wanted: bool) -> Iterator[None]:
    """Stand shapes in for the images while the block lasts, as viewers blur small images."""
    images = [
        image for axes in canvas.axes for image in axes.images if wanted and image.get_visible()
    ]
    swapped = [(image, shapes) for image in images if (shapes := _shapes(image)) is not None]
    for image, shapes in swapped:
        image.set_visible(False)
        for shape in shapes:
            image.axes.add_artist(shape).set_in_layout(False)
    try:
        yield
    finally:
        for image, shapes in swapped:
            image.set_visible(True)
            for shape in shapes:
                shape.remove()


def _shapes(image: Any) -> list[PathPatch] | None:
    """Return one shape per colour of an image, or None if it has too many patches of colour.

    The shapes overlap very slightly, or viewers would show seams. Transparency would show the
    overlap, so a transparent image gets paler colours instead.
    """
    colours = np.ascontiguousarray(image.to_rgba(image.get_array(), bytes=True))
    codes = colours.view(np.uint32)[:: -1 if image.origin == "upper" else 1, :, 0]
    if np.count_nonzero(codes[:, 1:] != codes[:, :-1]) > _MOST_SHAPES:
        return None
    left, right, bottom, top = image.get_extent()
    x, y = np.linspace(left, right, codes.shape[1] + 1), np.linspace(bottom, top, len(codes) + 1)
    alpha, shapes = 1 if image.get_alpha() is None else image.get_alpha(), []
    for code in np.unique(codes):
        colour = np.array([code]).view(np.uint8) / 255
        if not colour[3]:
            continue
        row, edge = np.nonzero(np.diff((codes == code).astype(int), prepend=0, append=0))
        x0, x1, y0, y1 = x[edge[::2]], x[edge[1::2]], y[row[::2]], y[row[::2] + 1]
        corners = np.array([[x0, y0], [x0, y1], [x1, y1], [x1, y0]]).transpose(2, 0, 1)
        paled = 1 - alpha * (1 - colour[:3])
        path = Path.make_compound_path_from_polys(corners)
        shapes.append(PathPatch(path, fc=paled, ec=paled, lw=0.2, zorder=image.get_zorder()))
    return shapes
