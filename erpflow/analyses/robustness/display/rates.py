"""Draw the false-positive rates and the power of a calibration, from its tables."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh import models

from erpflow.analyses.robustness.calibration_findings import effect_text
from erpflow.analyses.robustness.sweep_findings import join_finding_name
from erpflow.report.figures import intervals, plots
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.number_format import percent

_INTERVAL_KEYS = {
    "above": Key("interval above alpha", plots.COLOURS[1]),
    "about": Key("interval includes alpha", plots.INK),
    "below": Key("interval below alpha", plots.COLOURS[0]),
}
_AXES = {"subjects": "Subjects", "trials": "Trials per subject and condition"}
_MOST_TICKS = 8


def false_positives(rates: pd.DataFrame) -> Figure:
    """Plot each false-positive rate with its interval, and a line at alpha.

    If one large rate makes the others hard to see, a second panel enlarges the lower rates.
    """
    rates = rates.dropna(subset="rate")
    frame = 100 * rates[["rate", "lower", "upper", "alpha"]].rename(columns={"rate": "value"})
    frame["name"] = [
        join_finding_name(*pair) for pair in zip(rates["family"], rates["method"], strict=True)
    ]
    frame["colour"] = [_INTERVAL_KEYS[side].colour for side in rates["against_alpha"]]
    keys = [key for side, key in _INTERVAL_KEYS.items() if side in set(rates["against_alpha"])]
    keys += [Key(f"alpha, {percent(a)}", plots.GREY, "dashed") for a in rates["alpha"].unique()]
    panels = [Panel("rates", _plot_rates(frame), "All methods", keys)]
    near = frame[frame["upper"] < frame["upper"].max() / 3]
    if len(near):
        panels.append(Panel("near", _plot_rates(near), "The lower rates, enlarged"))
    caption = "Each method's false-positive rate, with its 95% Clopper–Pearson interval."
    if "uncorrected" in set(rates["method"]):
        caption += " The row “uncorrected” shows what happens without any correction."
    return Figure(panels, caption)


def _plot_rates(frame: pd.DataFrame) -> Any:
    top = frame[["upper", "alpha"]].to_numpy().max()
    dashed: dict[str, Any] = {"line_dash": plots.DASHES["dashed"], "line_width": 2}
    rules = [plots.rule(hv.VLine(alpha), "alpha", **dashed) for alpha in frame["alpha"].unique()]
    axis = "Studies with a false positive (%)"
    return intervals.forest(frame, list(frame["colour"]), (-0.03 * top, 1.04 * top), axis, rules)


def power_curves(power: pd.DataFrame) -> Figure:
    """Plot power against sample size for the methods of one family, with one panel per effect size.

    Methods that are marked in the column `inflated` are dashed.
    """
    colours = dict(zip(power["method"].unique(), cycle(plots.COLOURS)))
    inflated = set(power.loc[power["inflated"], "method"])
    keys = [
        Key(f"{method} (inflated)", colour, "dashed") if method in inflated else Key(method, colour)
        for method, colour in colours.items()
    ]
    family, unit = power["family"].iloc[0], power["unit"].iloc[0]
    panels = []
    for place, size in enumerate(power["effect_size"].unique()):
        title = join_finding_name(
            family, f"{'effect' if family else 'Effect'} of {effect_text(size, unit)}"
        )
        plot = _plot_power(power[power["effect_size"] == size], colours, inflated)
        panels.append(Panel(f"power{place}", plot, title, keys))
    caption = (
        "Power, with 95% Clopper–Pearson intervals. The methods are set a little apart so that all "
        "can be seen, and lines only join the numbers that were tried."
    )
    if inflated:
        caption += " A dashed method's false-positive rate is inflated, which raises its power."
    return Figure(panels, caption)


def _plot_power(frame: pd.DataFrame, colours: dict[str, str], inflated: set[str]) -> Any:
    frame = frame.dropna(subset="power") if frame["power"].notna().any() else frame
    sizes = np.unique(frame["sample_size"])
    extent = float(np.ptp(sizes)) or 2.0
    spacing = min(0.015 * extent, 0.5 * np.diff(sizes).min(initial=extent) / len(colours))
    places = pd.Index(list(colours)).get_indexer(pd.Index(frame["method"]))
    x = frame["sample_size"].to_numpy() + spacing * (places - (len(colours) - 1) / 2)
    y, lower, upper = (100 * frame[name].to_numpy() for name in ("power", "lower", "upper"))
    own = [colours[method] for method in frame["method"]]
    tips = [
        f"{row['method']}, {row['sample_size']:,} {row['sampled']}\n{percent(row['power'])} "
        f"({percent(row['lower'])} to {percent(row['upper'])})"
        for row in frame.to_dict("records")
    ]
    layers = [
        plots.layer(
            hv.Path([(x[places == place], y[places == place])]), f"line{place}", color=colour,
            line_width=2, line_dash=plots.DASHES["dashed"] if method in inflated else "solid",
        )
        for place, (method, colour) in enumerate(colours.items())
    ]  # fmt: skip
    layers.append(intervals.bars("intervals", [x, lower, x, upper], own, line_alpha=0.45))
    layers.append(intervals.dots("power", x, y, own, tips))
    ends = (x.min() - 0.06 * extent, x.max() + 0.06 * extent)
    plot = plots.draw(layers, ends, (-3, 103), (_AXES[frame["sampled"].iloc[0]], "Power (%)"), 260)
    if sizes.size <= _MOST_TICKS:
        plot.xaxis.ticker = models.FixedTicker(ticks=sizes.tolist())
    intervals.show_tips(plot, "power")
    return plot
