"""Draw a specification curve: one finding in every variant, above the choices of each variant."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models

from erpflow.analyses.robustness import sweep_findings as words
from erpflow.analyses.robustness import sweep_tables
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels
from erpflow.report.figures import intervals, plots
from erpflow.report.figures.figure import Figure, Key, Panel
from erpflow.report.number_format import number, p_value

FOUND, NOT_FOUND, NO_RESULT, MAIN = plots.COLOURS[0], plots.GREY, plots.COLOURS[1], "#f0c400"
SMALL_SAMPLE = plots.COLOURS[2]
_ROW_PIXELS, _LETTER_PIXELS = 17, 6.5
_LEAST_P = 1e-300


def specification_curve(finding: xr.Dataset) -> Figure:
    """Plot the variants sorted by their estimate, or by p if there is no estimate.

    A second panel marks the parameter values of each variant.
    """
    frame, parameters = sweep_tables.variants_table(finding), labels(finding, "parameter")
    has_estimates = bool(frame["estimate"].notna().any())
    frame["strength"] = -np.log10(frame["smallest_p"].clip(lower=_LEAST_P))
    frame["y"] = frame["estimate" if has_estimates else "strength"]
    frame = frame.sort_values(["y", "strength"], kind="stable", ignore_index=True)
    frame["x"] = frame.index + 1
    kinds = [
        frame["smallest_p"].isna(),
        frame["small_sample"],
        frame["significant"].fillna(False).astype(bool),
    ]
    frame["colour"] = np.select(kinds, [NO_RESULT, SMALL_SAMPLE, FOUND], NOT_FOUND)
    frame["tip"] = [
        _tooltip(row, parameters, words.sampled(finding)) for row in frame.to_dict("records")
    ]

    curve, (matrix, longest) = _plot_curve(frame, has_estimates), _plot_choices(frame, finding)
    matrix.x_range = curve.x_range
    for plot in (curve, matrix):
        plot.min_border_left = max(80, round(16 + _LETTER_PIXELS * longest))
        plot.xaxis.ticker = models.BasicTicker(min_interval=1)
    order = "estimate" if has_estimates else "p"
    matrix.xaxis.axis_label = f"Rank of the variant, by {order}"

    keys = [Key(words.significance_label(finding), FOUND), Key("not significant", NOT_FOUND)]
    if frame["smallest_p"].isna().any():
        keys.append(Key("failed, or no result", NO_RESULT))
    if frame["small_sample"].any():
        keys.append(Key("small sample, not tallied", SMALL_SAMPLE))
    if frame["is_main"].any():
        keys.append(Key("main analysis", MAIN))
    title = "The p of each variant"
    if has_estimates:
        anchor = words.anchor_text(finding)
        title = f"Estimate at {anchor}" if anchor else "Estimate"
    panels = [Panel("curve", curve, title), Panel("matrix", matrix, "Choices", keys)]
    return Figure(panels, _caption(finding, frame, has_estimates))


def _tooltip(row: dict[Any, Any], parameters: list[str], sampled: str) -> str:
    main = ", the main analysis" if row["is_main"] else ""
    lines = [f"Variant {row['variant']}{main}"]
    lines += [f"{name} = {row[sweep_tables.SETTING + name]}" for name in parameters]
    if np.isfinite(row["n"]):
        lines.append(f"{row['n']:,.0f} {sampled}" + (", with warnings" if row["warnings"] else ""))
    if np.isfinite(row["estimate"]):
        lines.append(f"estimate {number(row['estimate'])} {row['unit']}")
    missing = "failed" if row["failure"] else "no result"
    p = p_value(row["smallest_p"])
    return "\n".join([*lines, f"smallest p = {p}" if p else missing])


def _dot_size(frame: pd.DataFrame) -> float:
    return float(np.clip(700 / len(frame), 3.5, 9))


def _main_analysis_lines(frame: pd.DataFrame) -> list[Any]:
    width = max(3, 1.6 * _dot_size(frame))
    return [
        plots.rule(
            hv.VLine(x), "main", color=MAIN, line_width=width, line_alpha=0.5, level="underlay"
        )
        for x in frame.loc[frame["is_main"], "x"]
    ]


def _plot_curve(frame: pd.DataFrame, has_estimates: bool) -> Any:
    drawn = frame.dropna(subset="y")
    x, colours, layers = drawn["x"], drawn["colour"], _main_analysis_lines(frame)
    if has_estimates:
        unit = frame["unit"].iloc[0]
        axis = f"Estimate ({unit})" if unit else "Estimate"
        y = plots.value_range(drawn[["y", "lower", "upper"]].to_numpy(float))
        ends = [x, drawn["lower"], x, drawn["upper"]]
        width = 2 if len(frame) <= 64 else 1
        layers.append(plots.rule(hv.HLine(0)))
        layers.append(intervals.bars("intervals", ends, colours, line_width=width, line_alpha=0.6))
    else:
        levels = -np.log10(drawn["alpha"].unique())
        top = int(np.ceil(max(drawn["y"].max(), levels.max())))
        axis, y = "Smallest p (log scale)", (-0.05 * top, 1.05 * top)
        dashed: dict[str, Any] = {"color": plots.INK, "line_dash": plots.DASHES["dashed"]}
        layers += [plots.rule(hv.HLine(level), "alpha", **dashed) for level in levels]
    layers.append(
        intervals.dots("variants", x, drawn["y"], colours, drawn["tip"], size=_dot_size(frame))
    )
    plot = plots.draw(layers, (0.4, len(frame) + 0.6), y, ("", axis), 240)
    if not has_estimates:
        ticks = list(range(0, top + 1, -(-top // 6)))
        plot.yaxis.ticker = models.FixedTicker(ticks=ticks)
        plot.yaxis.major_label_overrides = {tick: f"{10.0**-tick:g}" for tick in ticks}
    intervals.show_tips(plot, "variants")
    return plot


def _plot_choices(frame: pd.DataFrame, finding: xr.Dataset) -> tuple[Any, int]:
    """Return the plot of the choices, and the length of its longest label.

    Each parameter has a row with its name, followed by one row per value.
    """
    names: list[str] = []
    rows, headings = [], []
    for parameter in labels(finding, "parameter"):
        column = sweep_tables.SETTING + parameter
        values = pd.Index(frame.sort_values("variant")[column].unique())
        headings.append(-len(names))
        rows.append(-len(names) - 1 - values.get_indexer(pd.Index(frame[column])))
        names += [f"{parameter}:", *values]
    n, names = len(rows), [intervals.shortened(name) for name in names]
    guides = [-row for row in range(len(names)) if -row not in headings]
    layers = [
        plots.layer(hv.HLines(guides), "guides", color="#e8ecf0", line_width=1),
        plots.layer(hv.HLines(headings), "headings", color="#f0f3f6", line_width=_ROW_PIXELS - 4),
        *_main_analysis_lines(frame),
        intervals.dots(
            "choices", np.tile(frame["x"], n), np.concatenate(rows), list(frame["colour"]) * n,
            size=_dot_size(frame),
        ),
    ]  # fmt: skip
    height = 50 + _ROW_PIXELS * min(len(names), plots.MOST_LABELS)
    plot = plots.draw(layers, (0.4, len(frame) + 0.6), (0.5 - len(names), 0.5), ("", ""), height)
    plots.name_rows(plot, names)
    return plot, max(map(len, names))


def _caption(finding: xr.Dataset, frame: pd.DataFrame, has_estimates: bool) -> str:
    parts = ["Each column is a variant, and the dots beneath mark its choices."]
    if not has_estimates:
        parts.append("There is no estimate, so they are sorted by p; the dashed line is alpha.")
    if frame["lower"].notna().any():
        parts.append("Bars are 95% intervals, without any correction.")
    if has_estimates and words.anchor_text(finding):
        parts.append(
            f"Estimates are at {words.anchor_text(finding)}. {words.anchor_bias_note(finding)}"
        )
        parts.append("Colour is the verdict of a variant's whole test, not of that point.")
    if has_estimates and is_measure(finding):
        parts.append("Estimates can be compared only among variants of one kind of measure.")
    if frame["y"].isna().any():
        lacking = "an estimate there" if has_estimates else "a result"
        parts.append(f"Variants without {lacking} come last, and have only their choices drawn.")
    return " ".join(
        [
            *parts,
            *words.sample_notes(finding),
            "Hover over the upper dots for values; drag to zoom.",
        ]
    )
