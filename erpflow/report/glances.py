"""Draw the small figure beside a finding, as a picture that needs no script and prints as it is."""

import base64
import io
import logging
from typing import Any

import xarray as xr

from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.core.kinds import kind_of_result
from erpflow.ops.families import family_dimension
from erpflow.report.look import look

log = logging.getLogger("erpflow")

_INCHES, _DPI, _POINTS = (4.6, 2.15), 175, 9


def glance_at_test(result: xr.Dataset, family: str) -> Any:
    """Return a test's contrast where it is strongest or, for a measure, each subject's values."""
    from erpflow import plot

    if not result["statistic"].count():
        return None
    if is_measure(result):
        return plot.values(result)
    if family_dimension(result) and not family:  # The sentence is about several of them.
        return None
    if "estimate" not in result:
        return plot.raster(result, family=family or None)
    return plot.difference_wave(result, family=family or None, positive=look.positive)


def glance_picture(result: xr.Dataset, family: str) -> str:
    """Return a finding's small figure as the address of an inline PNG, or "" if it has none."""
    kind = kind_of_result(result)
    try:
        drawing = kind.glance(result, family) if kind and kind.glance else None
    except (
        ErpflowError,
        AttributeError,
        ImportError,
    ) as error:  # These data cannot be drawn so, but the finding still stands.
        log.debug("A finding has no small figure: %s", error)
        return ""
    if drawing is None:
        return ""
    return f"data:image/png;base64,{base64.b64encode(_png(drawing)).decode()}"


def _png(drawing: Any) -> bytes:
    import holoviews as hv
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    figure = Figure(figsize=_INCHES)
    axis = figure.add_subplot()
    hv.renderer("matplotlib").get_plot(drawing, fig=figure, axis=axis)
    figure.set_size_inches(_INCHES)
    for text in figure.findobj(Text):
        text.set_fontsize(min(text.get_fontsize(), _POINTS))
    figure.set_layout_engine("constrained")
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    return file.getvalue()
