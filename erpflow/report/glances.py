"""Draw the small figure beside a finding, as a picture that needs no script and prints as it is."""

import base64
import logging
from contextlib import suppress
from typing import Any

import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import holds, is_measure
from erpflow.core.kinds import kind_of_result
from erpflow.ops.families import family_dimension
from erpflow.report.look import look
from erpflow.report.whole_maps import holds_scores

log = logging.getLogger("erpflow")

_INCHES, _DPI, _POINTS = (4.6, 2.15), 175, 9
_MOST_ROWS = 8


def glance_at_test(result: xr.Dataset, family: str) -> Any:
    """Return a test's contrast where it is strongest or, for a measure, each subject's values.

    A test that has no contrast, such as an F test, gets the map of its statistic at the peak.
    """
    from erpflow import plot

    if not result["statistic"].count() or holds_scores(result):
        return None
    if is_measure(result):
        return _glance_at_measure(result, family)
    if family_dimension(result) and not family:  # The sentence is about several of them.
        return None
    if extra_axis(result) and holds(result) == "spectrum":
        return plot.power_spectrum(result, family=family or None)
    if extra_axis(result):
        return plot.time_image(result, family=family or None)
    if "estimate" in result:
        return plot.difference_wave(result, family=family or None, positive=look.positive)
    if result.sizes["channel"] == 1:
        return plot.butterfly(result, family=family or None)
    return plot.scalp_map(result, quantity="statistic", family=family or None)


def _glance_at_measure(result: xr.Dataset, family: str) -> Any:
    from erpflow import plot

    if result.sizes["level"] <= _MOST_ROWS:
        with suppress(ErpflowError):  # The values behind a test are not always stored.
            return plot.values(result)
    if "estimate" in result and result.sizes["channel"] <= _MOST_ROWS:
        return plot.estimates(result, family=family or None)
    return None


def glance_picture(result: xr.Dataset, family: str) -> str:
    """Return a finding's small figure as the address of an inline PNG, or "" if it has none."""
    kind = kind_of_result(result)
    try:
        drawing = kind.glance(result, family) if kind and kind.glance else None
    except ErpflowError as error:  # These data cannot be drawn so, but the finding still stands.
        log.debug("A finding has no small figure: %s", error)
        return ""
    if drawing is None:
        return ""
    from erpflow.report.figures.kept_pictures import kept_picture

    return f"data:image/png;base64,{base64.b64encode(kept_picture(_png, drawing)).decode()}"


def _png(drawing: Any) -> bytes:
    from matplotlib.text import Text

    from erpflow.plot import kit
    from erpflow.plot.kit.saving import last_png

    canvas = kit.new_canvas(*_INCHES)
    kit.draw_on(canvas.add_subplot(), drawing)
    for text in canvas.findobj(Text):
        text.set_fontsize(min(float(text.get_fontsize()), _POINTS))
    return last_png(canvas, _DPI)
