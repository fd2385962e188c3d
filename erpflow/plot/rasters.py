"""Draw a test's results at every channel and time."""

from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.holds import channels_hold, is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.ops.inference.result import is_signed
from erpflow.plot import cells, kit, sampled
from erpflow.plot.kit.arguments import check_limit, pick_quantity

# On a shorter colour scale, noise would look like an effect.
_LEAST_SIGNED, _LEAST_UNSIGNED = 4.0, 12.0


def raster(
    data: kit.Data,
    *,
    channels: kit.Names = None,
    window: kit.Window = None,
    quantity: Literal["statistic", "estimate"] = "statistic",
    subject: str | None = None,
    correction: str | None = None,
    family: str | None = None,
    limit: float | None = None,
) -> hv.Overlay:
    """Draw a test's statistic as an image of channels and times, and outline what is significant.

    Rows run from front to back over the left side, the midline and the right side. Points that are
    not significant are paler, and those that could not be tested are grey. The edges of a
    significant cluster do not show where or when an effect begins.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A test, either stored or as an operator returned it.
    channels : str or list of str, optional
        The channels to draw, by default all that were tested.
    window : pair of times, optional
        The times to draw, such as `["300 ms", "500 ms"]`, by default all that were tested.
    quantity : "statistic" or "estimate"
        What the colours show.
    subject : str, optional
        The subject, if each was tested alone.
    correction : str, optional
        The correction whose findings are outlined, by default the first, or "uncorrected".
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    limit : float, optional
        The value at the end of the colour scale, by default the largest in the whole test.

    Returns
    -------
    holoviews.Overlay
        An Image of every point in the group "all", and one of the significant points in "marked".
        Row r from the top is centred on y = -r.

    Examples
    --------
    >>> plot.raster(results["p3"], correction="cluster")  # doctest: +SKIP
    """
    result = kit.in_scalp_order(kit.read_test(data, family, subject))
    rows, regions = sorted(kit.pick_channels(result, channels)), kit.regions(result)
    samples = kit.pick_window(result["time"], window)
    z, signed, largest = _colours(result, pick_quantity(result, quantity), rows)
    scale = kit.colour_scale(check_limit(limit) or largest, signed)
    untested = np.isnan(plane(result["statistic"]))
    values = np.where(untested, np.nan, plane(result[z.name]))[rows, samples]
    marked = kit.significant(result, correction)[rows, samples]
    ends = kit.time_range(milliseconds(result["time"])[samples])
    borders = [0.5 - r for r in range(1, len(rows)) if regions[rows[r]] != regions[rows[r - 1]]]
    y = kit.dimension("channel", "Channel")
    layers = [
        kit.layer(
            kit.row_image(values, ends, z, y=y), "all", hover=["time", z.name],
            alpha=0.5, clipping_colors={"NaN": "#707070"}, **scale,
        ),
        kit.layer(
            kit.row_image(np.where(marked, values, np.nan), ends, z, y=y), "marked",
            colour_bar=z.pprint_label, **scale,
        ),
        kit.rule(hv.HLines(borders), "borders"),
        kit.layer(
            kit.outlines(marked, ends), "outlines", color=kit.INK,
            line_width=0.8 if len(rows) <= kit.MOST_LABELS else 0.25,
        ),
    ]  # fmt: skip
    names = [labels(result, "channel")[row] for row in rows]
    topic = kit.family_text(result) or result.attrs["contrast"]
    title = f"{topic} ({kit.pick_correction(result, correction)})"
    title = cells.titled(title, kit.slice_notes(result))
    axis: dict[str, Any] = {"xaxis": None} if is_measure(result) else {}
    return kit.frame(
        layers, kit.TIME, y, title=title,
        xlim=ends, rows=["Maps"] if channels_hold(result) == "map" else names,
        height=kit.rows_height(len(rows), 60), legend=False,
        ylabel="" if kit.is_of_whole_maps(result) else y.label,
        **axis,
    )  # fmt: skip


def statistic_limit(result: xr.Dataset) -> float:
    """Return the value at the end of the colour scale of a test's statistic."""
    least = _LEAST_SIGNED if is_signed(result) else _LEAST_UNSIGNED
    return max(kit.magnitude(result["statistic"].values), least)


def _colours(
    result: xr.Dataset, quantity: str, rows: list[int]
) -> tuple[hv.Dimension, bool, float]:
    """Return the dimension of the colours, whether it has a sign, and its largest size."""
    if quantity == "statistic":
        z = kit.dimension(quantity, f"{result.attrs['statistic_name']} statistic")
        return z, is_signed(result), statistic_limit(result)
    units = np.array(labels(result, "unit"))
    if len(set(units[rows])) > 1:
        raise ErpflowError(
            f"estimates in {listing(dict.fromkeys(units[rows]))} cannot share a colour scale.",
            "Choose `channels` of one type, or draw the statistic.",
            "quantity",
        )
    z = kit.dimension(quantity, "Coefficient" if "r" in result else "Contrast", str(units[rows[0]]))
    if is_decoding(result) and "r" not in result:
        shown, origin = sampled.tested_quantity(result)
        z = kit.dimension(quantity, "AUC − 0.5" if origin else shown.label)
    own = (units == units[rows[0]])[:, None] & ~np.isnan(plane(result["statistic"]))
    return z, True, kit.magnitude(plane(result[quantity])[own])
