"""Show a test's statistic at every channel, against each method's critical value."""

import holoviews as hv
import xarray as xr

from erpflow import plot
from erpflow.core.axes import fold, folded_axis
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit
from erpflow.plot.thresholds import CONTEXTUAL, critical_levels
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.look import look
from erpflow.report.whole_maps import of_whole_maps, point_noun


def butterfly(result: xr.Dataset) -> Figure:
    """Return a figure of the statistic over time, with one line per channel."""
    result = kit.in_scalp_order(fold(kit.read_test(result, with_axis=True)))
    scripted = [
        kit.layer(hv.Path([]), "nearest", color=kit.INK, line_width=2.5),
    ]
    drawing = plot.butterfly(result, positive=look.positive)
    panel = Panel.of("butterfly", drawing, "", live=["lines"], scripted=scripted, linked=True)
    kinds = dict(zip(labels(result, "method"), labels(result, "method_kind"), strict=True))
    contextual = [method for method, kind in kinds.items() if kind in CONTEXTUAL]
    lacking = [m for m in kinds if m not in contextual and not critical_levels(result, m)]

    name, noun, whole = result.attrs["statistic_name"], point_noun(result), of_whole_maps(result)
    caption = [f"{name} at every {'sample' if whole else 'channel; hover to name one'}."]
    if folded_axis(result):
        whole, caption = False, [f"{name} in every row of the image; hover to name one."]
    if any(key.dash == "dashed" for key in panel.keys):
        caption.append(f"{noun.capitalize()}s beyond a dashed line are significant by that method.")
    if any(key.dash == "dotted" for key in panel.keys):
        caption.append(f"A dotted line only admits {noun}s to clusters; crossing it is no finding.")
    if lacking:
        caption.append(f"No critical value exists for {', '.join(lacking)} in these data.")
    if contextual:
        caption.append(
            f"There is no line for {', '.join(contextual)}, where a {noun}'s p depends on the "
            f"{noun}s around it."
        )
    if "method" not in result.dims:
        caption.append("The test is uncorrected, so there is no critical value.")
    data = {
        "name": name,
        "whole": whole,
        "channels": labels(result, "channel"),
        "times": milliseconds(result["time"]).tolist(),
        "statistic": plane(result["statistic"]),
    }
    return Figure([panel], " ".join(caption), [], "butterfly", data)
