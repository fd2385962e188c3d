"""Save figures as SVG and PDF for publication, with text that stays editable."""

import base64
import io
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import cm, patches
from matplotlib.figure import Figure as Canvas
from matplotlib.path import Path

from erpflow.report.look import look

# Journals refuse Type 3 fonts. Without a date or random ids, equal figures make equal files.
_EDITABLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "erpflow"}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def vectors_of(canvas: Canvas, name: str) -> dict[str, Any]:
    """Return the figure's `name`, and its `files` in the report's formats as base64 text."""
    files = {}
    remark = "Simulated data" if look.simulated else ""
    label = canvas.text(1, 1, remark, ha="right", va="bottom", size=7)
    with mpl.rc_context(_EDITABLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for ending in look.formats:
            file = io.BytesIO()
            canvas.savefig(file, format=ending, metadata=_UNDATED[ending], bbox_inches="tight")
            files[ending] = base64.b64encode(file.getvalue()).decode()
    label.remove()
    return {"name": name, "files": files}


def draw_vector_image(
    axes: Any, values: np.ndarray, extent: tuple[float, ...], alpha: float, **scale: Any
) -> cm.ScalarMappable:
    """Draw an image as one vector shape per colour, and return its colour scale.

    Such an image stays sharp and small. The shapes overlap very slightly, or viewers would show
    seams. Transparency would show the overlap, so `alpha` makes the colours paler instead.
    """
    mappable = cm.ScalarMappable(**scale)
    colours: Any = mappable.to_rgba(np.ma.masked_invalid(values), bytes=True)
    palette, codes = np.unique(colours.reshape(-1, 4), axis=0, return_inverse=True)
    rows, columns = colours.shape[:2]
    codes = codes.reshape(rows, columns)
    x, y = (
        np.linspace(extent[0], extent[1], columns + 1),
        np.linspace(extent[2], extent[3], rows + 1),
    )
    for code, colour in enumerate(palette / 255):
        if not colour[3]:
            continue
        row, edge = np.nonzero(np.diff((codes == code).astype(int), prepend=0, append=0))
        left, right, low, high = x[edge[::2]], x[edge[1::2]], y[row[::2]], y[row[::2] + 1]
        corners = np.array([[left, low], [left, high], [right, high], [right, low]])
        shape = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
        paled = 1 - alpha * (1 - colour[:3])
        axes.add_artist(
            patches.PathPatch(shape, fc=paled, ec=paled, lw=0.2, zorder=-1)
        ).set_in_layout(False)
    return mappable
