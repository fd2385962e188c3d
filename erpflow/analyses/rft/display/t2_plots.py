"""Draw a random-field test: T² and the GFP over time, and the scalp maps of one time."""

from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.rft import tables
from erpflow.analyses.rft.findings import threshold_text
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit

T2 = kit.dimension("t2", "T²")
CHANNEL_COLOUR = kit.COLOURS[2]
_THRESHOLDS = {
    "threshold": ("threshold", kit.COLOURS[1], "dashed"),
    "permutation_threshold": ("permutation threshold", kit.COLOURS[0], "dotted"),
}


def t2_curve(
    data: kit.Data,
    *,
    channel: str | None = None,
    lead: str | None = None,
    window: kit.Window = None,
) -> hv.Overlay:
    """Draw Hotelling's T² over time with its threshold, and shade the significant samples.

    The shading belongs to the test of all channels together. A permutation threshold is drawn too,
    if there is one. An effect may begin before its first significant sample.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `rft` or `rft_sources`, either stored or as the operator returned it.
    channel : str, optional
        One channel whose own T² is drawn as well. The same threshold applies to it.
    lead : str, optional
        One lead of the test's `montage` whose own T² is drawn as well.
    window : pair of times, optional
        The times to draw, such as `["0 ms", "400 ms"]`. By default they are all that were tested.

    Returns
    -------
    holoviews.Overlay
        Curves in the groups "t2 line" and "threshold", and the shading in "intervals".

    Examples
    --------
    >>> plot.t2_curve(results["response"], channel="Pz")  # doctest: +SKIP
    """
    result = _in_window(read_rft(data), window)
    layers = [_line(result, result["t2"], T2, "t2 line", "all channels", color=kit.INK)]
    if channel is not None:
        own = result["t2_channel"].isel(channel=(index := pick_one(result, channel)))
        name = labels(result, "channel")[index]
        layers.append(
            _line(result, own, T2, "channel line", name, color=CHANNEL_COLOUR, line_width=1.5)
        )
    if lead is not None:
        if "t2_lead" not in result:
            raise ErpflowError("no lead was tested.", "Give `rft` a `montage`.", "lead")
        index = kit.pick_names(labels(result, "lead"), str(lead), "lead", "lead")[0]
        own = result["t2_lead"].isel(lead=index)
        layers.append(
            _line(result, own, T2, "lead line", str(lead), color=kit.COLOURS[3], line_width=1.5)
        )
    for name, (label, colour, dash) in _THRESHOLDS.items():
        if name in result and np.isfinite(float(result[name].max())):
            label = f"{label} {threshold_text(result, name)}"
            layers.append(
                _line(result, result[name], T2, name, label, color=colour, line_dash=dash)
            )
    return _over_time(result, layers, T2, "Hotelling's T²")


def t2_gfp(data: kit.Data, *, window: kit.Window = None) -> hv.Overlay:
    """Draw the global field power (GFP) of the contrast that Hotelling's T² tested.

    The samples at which T² is significant are shaded. The GFP shows the size of the contrast, and
    is not itself tested.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `rft` or `rft_sources`, either stored or as the operator returned it.
    window : pair of times, optional
        The times to draw, such as `["0 ms", "400 ms"]`. By default they are all that were tested.

    Returns
    -------
    holoviews.Overlay
        A Curve in the group "gfp line", and the shading in "intervals".

    Examples
    --------
    >>> plot.t2_curve(results["response"]) + plot.t2_gfp(results["response"])  # doctest: +SKIP
    """
    result = _in_window(read_rft(data), window)
    y = kit.dimension("gfp", "GFP", tables.gfp_unit(result))
    line = _line(result, result["gfp"], y, "gfp line", "", color=kit.INK)
    return _over_time(result, [line], y, f"GFP of {result.attrs['contrast']}")


def t2_map(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    quantity: Literal["statistic", "estimate"] = "statistic",
    channel_type: str | None = None,
) -> hv.Overlay:
    """Draw a scalp map of each channel's own T², or of the contrast, at one time.

    Dark sensors are significant at that time. The colour scale is the same for all times. With
    `components`, the map describes the data within the components, not the data as recorded.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `rft` or `rft_sources`, either stored or as the operator returned it.
    time : str, optional
        The time, such as "400 ms". By default it is the peak of T².
    quantity : "statistic" or "estimate"
        Whether the colours show the channels' T² or the estimate of the contrast.
    channel_type : str, optional
        The type of sensor to draw, such as "mag", if several were tested. By default it is that of
        the channel with the largest T² at that time.

    Returns
    -------
    holoviews.Overlay
        An Image in the group "map", the channels' values in "dots", and their marks in "sensors".

    Examples
    --------
    >>> plot.t2_map(results["response"], time="400 ms", quantity="estimate")  # doctest: +SKIP
    """
    signed = bool(kit.pick_names(["statistic", "estimate"], quantity, "quantity", "quantity")[0])
    result = read_rft(data)
    if not (layout := kit.sensor_layout(result)):
        raise ErpflowError(
            "no sensor position is known, so there is no scalp map.",
            "Give the data a montage, or draw one channel with `plot.t2_curve`.",
        )
    sample = tables.peak_sample(result) if time is None else kit.pick_time(result["time"], time)
    values = plane(result["estimate" if signed else "t2_channel"])
    kinds, types = list(layout["groups"]), np.array(labels(result, "channel_type"))
    strength = np.nan_to_num(plane(result["t2_channel"])[:, sample])
    kind = str(types[np.where(np.isin(types, kinds), strength, -1).argmax()])
    if channel_type is not None:
        kind = kinds[
            kit.pick_names(kinds, channel_type, "type of placed sensor", "channel_type")[0]
        ]
    group, radius = layout["groups"][kind], layout["radius"]
    units = np.array(labels(result, "unit"))
    unit = str(units[group["channels"][0]])
    limit = max(kit.magnitude(values), largest_threshold(result))
    z = kit.dimension("t2", "T² of the channel")
    if signed:
        z = kit.dimension("estimate", "Estimate", unit)
        limit = kit.magnitude(values[units == unit])
    marks = plane(result["significant_channel"])[:, sample]
    untested = np.isnan(plane(result["t2_channel"])[:, sample])
    layers = [
        *kit.map_layers(group, values[:, sample], radius, z, kit.colour_scale(limit, signed)),
        *kit.sensor_layers(group, marks, names=labels(result, "channel"), missing=untested),
    ]
    title = f"{'Estimate' if signed else 'Channel tests'} at "
    title += kit.time_text(milliseconds(result["time"])[[sample]])
    title += "" if tables.judged_samples(result)[sample] else " (not judged)"
    title += f", {kind}" if "sensor_scale" in result else ""
    return kit.head_frame(layers, radius, title=title)


def read_rft(data: kit.Data) -> xr.Dataset:
    """Return the result of a random-field test in memory. Anything else is refused."""
    result = kit.as_dataset(data)
    if result.attrs.get("kind") != "rft":
        raise ErpflowError(
            "these data hold no test by Hotelling's T².",
            "Give the result of the operator `rft`. For a t or F test, use `plot.raster`.",
        )
    return kit.computed(result)


def pick_one(result: xr.Dataset, channel: str) -> int:
    """Return the index of one tested channel."""
    index, *others = kit.pick_channels(result, channel, "channel")
    if others:
        raise ErpflowError(
            "the mean of these channels was not tested, so it has no T².",
            "Choose one channel, or give `rft` their mean as a lead of its `montage`.",
            "channel",
        )
    return index


def largest_threshold(result: xr.Dataset) -> float:
    """Return the largest finite threshold, or 0, which a colour scale of T² should reach."""
    heights = tables.thresholds(result)
    return float(heights[np.isfinite(heights)].max(initial=0))


def _in_window(result: xr.Dataset, window: kit.Window) -> xr.Dataset:
    return result.isel(time=kit.pick_window(result["time"], window))


def _line(
    result: xr.Dataset, values: xr.DataArray, y: hv.Dimension, name: str, label: str, **style: Any
) -> Any:
    times = milliseconds(result["time"])
    curve = hv.Curve(
        kit.trace(times, np.broadcast_to(values.values, times.size).astype(float)), kit.TIME, y
    )
    return kit.layer(
        curve, name, label=label, hover=[kit.TIME.name, y.name], **{"line_width": 2} | style
    )


def _over_time(result: xr.Dataset, lines: list[Any], y: hv.Dimension, title: str) -> hv.Overlay:
    """Put lines on an axis from zero, over the shading of the significant samples."""
    times = milliseconds(result["time"])
    spans = kit.spans(times, result["significant"].values)
    shading = kit.layer(spans, "intervals", color=kit.HIGHLIGHT, alpha=0.35, line_color=None)
    top = kit.value_range(*(line[y.name] for line in lines))[1]
    # The legend goes to the side on which T² is lower.
    early = np.nan_to_num(lines[0][y.name]).argmax() < times.size / 2
    return kit.frame(
        [shading, *lines], kit.TIME, y, title=title, xlim=kit.time_range(times), ylim=(0, top),
        legend="top_right" if early else "top_left",
    )  # fmt: skip
