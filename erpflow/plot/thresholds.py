"""Draw a test's statistic against its critical values, and its null distributions."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.axes import fold, folded_axis
from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.inference.result import is_signed
from erpflow.plot import cells, kit
from erpflow.plot.differences import refuse_measure
from erpflow.plot.grids import of_one_unit

CONTEXTUAL = ("tfce", "cluster_depth")
"""In these corrections, a point's p depends on the points around it."""
_SIGNS = {"both": (1, -1), "greater": (1,), "less": (-1,)}
_CHANNEL = hv.Dimension("channel", label="Channel")
_COUNT = hv.Dimension("count", label="Relabellings")
_CRITICAL, _OBSERVED = kit.COLOURS[:2]
_BINS = 50


def butterfly(
    data: kit.Data,
    *,
    channels: kit.Names = None,
    conditions: kit.Names = None,
    subject: str | None = None,
    at: kit.At = None,
    window: kit.Window = None,
    correction: str | None = None,
    family: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw all channels on one pair of axes: a test's statistic, or else the mean waveforms.

    Points beyond a dashed line are significant by that correction. A dotted line only admits
    points to clusters, so crossing it is no finding.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A test, trials or averages, either stored or as an operator returned them.
    channels : str or list of str, optional
        The channels to draw. By default they are all that were tested or, for waveforms, those of
        the first type.
    conditions : str or list of str, optional
        The conditions whose waveforms to draw. With these, a test shows its waveforms too.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    at : str, optional
        The training time or frequency to draw, such as "300 ms", if the data has such an axis. For
        training times the default is "diagonal", where each classifier is tested at its own time.
    window : pair of times, optional
        The times to draw, by default all.
    correction : str, optional
        The correction whose critical value to draw. By default each one's is drawn.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    positive : "up" or "down"
        The direction of positive values. A statistic without a sign is always drawn upwards.
    colours : mapping or list, optional
        The colours of the conditions or, for a statistic, of the corrections.

    Returns
    -------
    holoviews.Overlay
        The channels are in the group "lines", and the critical values in "critical".

    Examples
    --------
    >>> plot.butterfly(results["p3"], correction="tmax")  # doctest: +SKIP
    """
    data = kit.at_axis(kit.one_family(data, family, subject), at)
    if correction is None and (conditions is not None or not kit.is_test(data)):
        return _of_waveforms(data, channels, conditions, subject, window, positive, colours)
    test = kit.read_test(data, subject=subject)
    if kit.is_band(test):
        problem = "the mean of a band was not tested, so it has no statistic."
        raise ErpflowError(problem, "Give one value for `at`.", "at")
    if conditions is not None:
        raise ErpflowError("waveforms have no critical value.", "Leave out one.", "correction")
    shown = test.isel(
        channel=kit.pick_channels(test, channels), time=kit.pick_window(test["time"], window)
    )
    times, statistic = milliseconds(shown["time"]), plane(shown["statistic"])
    y = kit.dimension("statistic", f"{test.attrs['statistic_name']} statistic")
    lines = kit.many_lines(times, statistic, y, _CHANNEL, labels(shown, "channel"))
    layers = [kit.rule(hv.HLine(0)), _channel_lines(lines, "#3e4c59", len(statistic))]
    methods = labels(test, "method")
    usual = [colour for _, colour in zip(methods, cycle(kit.COLOURS))]
    own = dict(zip(methods, kit.pick_colours(methods, colours or usual), strict=True))
    heights: list[float] = []
    for method in methods if correction is None else [kit.pick_correction(test, correction)]:
        if not (levels := critical_levels(test, method)):
            continue
        forms = test["method_kind"].sel({"method": method}).item() == "cluster"
        text = ("±" if len(levels) > 1 else "") + _number(levels[0])
        x = np.tile([*kit.time_range(times), times[-1]], len(levels))
        line = hv.Curve((x, np.outer(levels, [1, 1, np.nan]).ravel()), kit.TIME, y)
        layers.append(
            kit.layer(
                line, "critical", label=f"{method}{' forms at' if forms else ''} {text}",
                color=own[method], line_dash="dotted" if forms else "dashed", line_width=2,
            )
        )  # fmt: skip
        heights += levels
    title = cells.titled(kit.family_text(test), kit.slice_notes(test))
    upright = not is_signed(test)
    return kit.frame(
        layers, kit.TIME, y, title=title, xlim=kit.time_range(times),
        ylim=kit.value_range(statistic, heights), legend="right",
        positive="up" if upright and positive == "down" else kit.direction(data, positive),
    )  # fmt: skip


def critical_levels(test: xr.Dataset, method: str) -> list[float]:
    """Return the values of the statistic at which a correction draws its lines, if it has any."""
    if method not in labels(test, "method"):
        return []
    one, signs = test.sel({"method": method}), _SIGNS[test.attrs["tail"]]
    forms = one["method_kind"].item() == "cluster"
    value = float(one["cluster_threshold" if forms else "critical"])
    if one["method_kind"].item() in CONTEXTUAL or not np.isfinite(value):
        return []
    return [sign * abs(value) for sign in signs] if forms or len(signs) > 1 else [value]


def _of_waveforms(
    data: xr.Dataset,
    channels: kit.Names,
    conditions: kit.Names,
    subject: str | None,
    window: kit.Window,
    positive: kit.Positive,
    colours: kit.Colours,
) -> hv.Overlay:
    refuse_measure(data)
    every = kit.means(data, subject)
    means = every.isel(
        channel=of_one_unit(every, channels),
        level=kit.pick_conditions(every, conditions),
        epoch_time=kit.pick_window(every["epoch_time"], window),
    )
    times, levels = milliseconds(means["epoch_time"]), labels(means, "level")
    y, origin = kit.amplitude(means, 0), 0.0
    if is_decoding(data):
        y, origin = kit.shown_values(data, 0)
    layers = kit.zero_lines(origin)
    own = kit.pick_colours(levels, colours, kit.level_order(data) or labels(every, "level"))
    for level, colour, waves in zip(levels, own, means["erp"].values + origin, strict=True):
        lines = kit.many_lines(times, waves, y, _CHANNEL, labels(means, "channel"))
        key = hv.Curve((times[:1], [np.nan]), kit.TIME, y)
        layers.append(_channel_lines(lines, colour, len(waves)))
        layers.append(kit.layer(key, "key", label=level, color=colour, line_width=2))
    who = "" if subject is None else f"Subject {subject}"
    title = cells.titled(who, kit.slice_notes(data) + cells.pooling_notes(data, subject))
    return kit.frame(
        layers,
        kit.TIME,
        y,
        title=title,
        xlim=kit.time_range(times),
        positive=kit.direction(data, positive),
    )


def _channel_lines(lines: hv.Contours, colour: str, count: int) -> Any:
    alpha = float(np.clip(3 / np.sqrt(count), 0.2, 1))
    return kit.layer(lines, "lines", hover=["channel"], color=colour, alpha=alpha, line_width=1.2)


def null_distribution(
    data: kit.Data, *, correction: str | None = None, family: str | None = None
) -> hv.Overlay:
    """Draw a histogram of each relabelling's extreme, with the critical and the observed value.

    An observed value beyond the critical one is significant. If it lies so far out that the
    histogram could not be seen beside it, a triangle at the edge points to it.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A test after `correct`, either stored or as the operator returned it.
    correction : str, optional
        A correction that resamples, by default the first.
    family : str, optional
        The effect or subject of a test that has several, by default the first.

    Returns
    -------
    holoviews.Overlay
        Its groups are "bars", "critical" and "observed".

    Examples
    --------
    >>> plot.null_distribution(results["p3"], correction="cluster")  # doctest: +SKIP
    """
    test = fold(kit.read_test(data, family, with_axis=True))
    methods = resampled_methods(test)
    method = methods[0] if methods and correction is None else kit.pick_correction(test, correction)
    if method not in methods:
        remedy = (
            f"Choose {' or '.join(methods)}."
            if methods
            else "Use `correct` with `tmax` or `cluster`."
        )
        raise ErpflowError(
            f"{method} has no null distribution, as it resamples nothing.", remedy, "correction"
        )
    null = test["null"].sel({"method": method}).values
    null = null[np.isfinite(null)]
    label, critical, observed = _extremes(test, method)
    # The observed labelling is among the resamples, and may lie so far out as to flatten the rest.
    bulk = float(np.quantile(null, 0.99)) if null.size else 0.0
    low, high = float(null.min(initial=0)), kit.value_range(null, critical, observed)[1]
    high = min(high, 3 * bulk) if bulk > 0 else high
    counts, edges = np.histogram(null, _BINS, (low, high))
    x, top = kit.dimension("extreme", label), 1.08 * max(counts.max(), 1)
    tips = [("Range", "@left{0.00} to @right{0.00}"), ("Count", "@top{0,0}")]
    bars = hv.Histogram((edges, counts), kdims=[x], vdims=[_COUNT])
    layers = [
        kit.layer(bars, "bars", hover=tips, fill_color=kit.GREY, line_color="white", line_width=0.5)
    ]

    def line(value: float, name: str, **style: Any) -> Any:
        upright = hv.Curve(([value, value], [0, top]), x, _COUNT)
        return kit.layer(upright, name, label=f"{name} {_number(value)}", line_width=2, **style)

    if np.isfinite(critical):
        layers.append(line(critical, "critical", color=_CRITICAL, line_dash="dashed"))
    if observed > high:
        arrow = hv.Points([(high - 0.02 * (high - low), counts.max() / 2)], [x, _COUNT])
        text = f"observed {_number(observed)}, off the scale"
        arrow = kit.layer(
            arrow, "observed", label=text, marker="triangle", size=12, color=_OBSERVED
        )
        layers.append(arrow.opts(backend="bokeh", angle=-90).opts(backend="matplotlib", marker=">"))
    elif not np.isnan(observed):
        layers.append(line(observed, "observed", color=_OBSERVED))
    title = str(test["method_text"].sel({"method": method}).item())
    return kit.frame(
        layers, x, _COUNT, title=title if title.startswith("tmax") else title[:1].upper() + title[1:],
        xlim=(low, high), ylim=(0, top), width=480, height=260, legend="top_right",
    )  # fmt: skip


def resampled_methods(test: xr.Dataset) -> list[str]:
    """Return the corrections of one family of a test that have a null distribution."""
    methods = labels(test, "method") if "null" in test else []
    return [method for method in methods if test["null"].sel({"method": method}).notnull().any()]


def _extremes(test: xr.Dataset, method: str) -> tuple[str, float, float]:
    """Return the axis label of a null distribution, its critical value and the observed value."""
    one, symbol = test.sel({"method": method}), test.attrs["statistic_name"]
    if one["method_kind"].item() == "cluster":
        measure = one["cluster_statistic"].item()
        of_method = np.array(labels(test, "cluster_method"), dtype=object) == method
        observed = np.abs(test[f"cluster_{measure}"].values[of_method]).max(initial=0)
        points = (
            "channels"
            if is_measure(test)
            else "samples"
            if kit.is_of_whole_maps(test) and not folded_axis(test)
            else "points"
        )
        unit = (
            points
            if measure == "size"
            else f"summed {f'|{symbol}|' if is_signed(test) else symbol}"
        )
        return f"Largest cluster {measure} ({unit})", float(one["cluster_critical"]), observed
    if one["method_kind"].item() == "tfce":
        return "Largest TFCE score", np.nan, float(abs(one["tfce"]).max())
    outright = outright_rejections(test, method)
    statistic = plane(test["statistic"])[~outright]
    name, strength = {
        "both": (f"|{symbol}|", np.abs(statistic)),
        "greater": (symbol, statistic),
        "less": (f"−{symbol}", -statistic),
    }[test.attrs["tail"]]
    critical = float(one["critical"]) * (-1 if test.attrs["tail"] == "less" else 1)
    label = f"Largest {name}" + (f" after the top {outright.sum()}" if outright.any() else "")
    return label, critical, np.fmax.reduce(strength, initial=np.nan)


def _number(value: float) -> str:
    return (f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:,.2f}").replace("-", "−")
