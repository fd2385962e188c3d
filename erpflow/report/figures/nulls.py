"""Draw the null distribution of each method that resamples."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.engine.tables import labels, plane
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.inference.result import is_signed
from erpflow.report.figures import plots
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.number_format import capitalised, number
from erpflow.report.whole_maps import point_noun

_BINS = 50
_CRITICAL, _OBSERVED = plots.COLOURS[:2]


def nulls(result: xr.Dataset) -> Figure:
    """Return histograms of the resampled extremes, with the critical and the observed value."""
    methods = [
        m for m in labels(result, "method") if result["null"].sel({"method": m}).notnull().any()
    ]
    caption = "The extreme of each relabelling of the data, as a magnitude."
    if (result["method_kind"].sel({"method": methods}) != "tfce").any():
        caption += " An observed value beyond the critical one is significant."
    if "tfce" in result:
        caption += (
            f" A {point_noun(result)}'s TFCE p is the share of these extremes that reach its score."
        )
    return Figure([_panel(result, method, f"null{i}") for i, method in enumerate(methods)], caption)


def _extremes(result: xr.Dataset, method: str) -> tuple[str, float, float]:
    """Return the axis label of a null distribution, its critical value and the observed value."""
    one = result.sel({"method": method})
    if one["method_kind"].item() == "cluster":
        measure = one["cluster_statistic"].item()
        of_method = np.array(labels(result, "cluster_method"), dtype=object) == method
        observed = np.abs(result[f"cluster_{measure}"].values[of_method]).max(initial=0)
        symbol = result.attrs["statistic_name"]
        summed = f"|{symbol}|" if is_signed(result) else symbol
        unit = f"{point_noun(result)}s" if measure == "size" else f"summed {summed}"
        return f"Largest cluster {measure} ({unit})", float(one["cluster_critical"]), observed
    if one["method_kind"].item() == "tfce":
        return "Largest TFCE score", np.nan, float(abs(one["tfce"]).max())
    name, rejected_outright = result.attrs["statistic_name"], outright_rejections(result, method)
    statistic = plane(result["statistic"])[~rejected_outright]
    name, strength = {
        "both": (f"|{name}|", np.abs(statistic)),
        "greater": (name, statistic),
        "less": (f"−{name}", -statistic),
    }[result.attrs["tail"]]
    critical = float(one["critical"])
    if result.attrs["tail"] == "less":
        critical = -critical
    label = f"Largest {name}" + (
        f" after the top {rejected_outright.sum()}" if rejected_outright.any() else ""
    )
    return label, critical, np.fmax.reduce(strength, initial=np.nan)


def _panel(result: xr.Dataset, method: str, name: str) -> Panel:
    null = result["null"].sel({"method": method}).values
    null = null[np.isfinite(null)]
    label, critical, observed = _extremes(result, method)
    # The observed labelling is among the resamples, and may lie so far out as to flatten the rest.
    bulk = float(np.quantile(null, 0.99)) if null.size else 0.0
    low, high = plots.value_range(null, critical, observed)
    low, high = float(null.min(initial=0)), min(high, 3 * bulk) if bulk > 0 else high
    counts, edges = np.histogram(null, _BINS, (low, high))
    bars = hv.Histogram((edges, counts))
    layers = [plots.layer(bars, "bars", fill_color=plots.GREY, line_color="white")]
    keys = []
    if np.isfinite(critical):
        layers.append(
            plots.rule(
                hv.VLine(critical), color=_CRITICAL, line_dash=plots.DASHES["dashed"], line_width=2
            )
        )
        keys.append(Key(f"critical {number(critical)}", _CRITICAL, "dashed"))
    if not np.isnan(observed):
        if observed > high:
            arrow = hv.Points([(high - 0.02 * (high - low), counts.max() / 2)])
            layers.append(
                plots.layer(arrow, "beyond", marker="triangle", angle=-90, size=14, color=_OBSERVED)
            )
        else:
            layers.append(plots.rule(hv.VLine(observed), color=_OBSERVED, line_width=2))
        beyond = ", off the scale" if observed > high else ""
        keys.append(Key(f"observed {number(observed)}{beyond}", _OBSERVED))
    y = (0, 1.08 * max(counts.max(), 1))
    plot = plots.draw(layers, (low, high), y, (label, "Relabellings"), 220)
    plots.tooltips(plot, "bars", [("Range", "@left{0.00} to @right{0.00}"), ("Count", "@top{0,0}")])
    title = result["method_text"].sel({"method": method}).item()
    return Panel(name, plot, capitalised(title), keys)
