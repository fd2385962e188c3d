"""Draw the distribution of the held-out scores in each class, and their ROC curve."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.maths.cross_validation import area_under_roc
from erpflow.analyses.tcwt.tables import blocks_of, classes_of, scored_trials
from erpflow.engine.tables import labels
from erpflow.report.figures import plots, waveforms
from erpflow.report.figures.figure import Figure, Key, Panel, subject_picker

MOST_SUBJECTS = 200
_BINS, _MOST_THRESHOLDS = 30, 300
_EXTREME_IQRS = 3  # A score is extreme if it is this many interquartile ranges beyond a quartile.


def scores(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Draw a histogram of each class's held-out scores, and the ROC curve.

    With several subjects, the figure has a subject picker. For a pooled model, its first entry
    shows all subjects together. The classes get their colours in the sequence of `order`.
    """
    levels, parts = labels(result, "level"), scored_trials(result)
    shown = list(parts)[:MOST_SUBJECTS]
    fits = [_score_data(parts[name]) for name in shown]
    first, colours = fits[0], waveforms.level_colours(levels, order)

    steps = [
        {"x": np.repeat(first["edges"], 2), "y": np.r_[0, np.repeat(shares, 2), 0]}
        for shares in first["shares"]
    ]
    layers = [
        plots.layer(
            hv.Polygons(steps), "areas", live=True,
            each={"fill_color": colours}, line_color=None, fill_alpha=0.2,
        ),
        plots.layer(hv.Path(steps), "steps", live=True, each={"line_color": colours}, line_width=2),
        plots.rule(hv.VLine(0), color=plots.INK, line_dash=plots.DASHES["dashed"]),
    ]  # fmt: skip
    axes = ("Held-out score", "Trials of the class (%)")
    histogram = plots.draw(layers, first["x"], first["y"], axes, 290)
    plots.link(histogram, "histogram")

    layers = [
        plots.layer(hv.Path([([0, 1], [0, 1])]), "chance", color=plots.GREY, line_width=1),
        plots.layer(
            hv.Path([tuple(first["roc"])]), "roc", live=True, color=plots.INK, line_width=2
        ),
    ]
    roc = plots.draw(layers, (-0.02, 1.02), (-0.02, 1.02), ("False alarm rate", "Hit rate"), 290)

    keys = [Key(*pair) for pair in zip(levels, colours, strict=True)]
    panels = [Panel("histogram", histogram, "Scores", keys), Panel("roc", roc, first["title"])]
    other = f"a trial of {levels[1]}" if len(levels) > 1 else "such a trial with its sign reversed"
    caption = (
        f"Each trial is scored by a model that was not trained on it. Right of the dashed line it "
        f"is classified as {levels[0]}. The ROC curve shows the effect of moving that line: a hit "
        f"is a trial of {levels[0]} to its right, and a false alarm is {other}. The diagonal is "
        "chance."
    )
    if within := result.attrs.get("blocks"):
        caption += (
            f" The histograms and the curve pool all trials, but the AUC compares only trials of "
            f"the same {' and '.join(within)}."
        )
    if any(fit["clipped"] for fit in fits):
        caption += " Scores far from the rest are counted in the outermost bars."
    controls, capped = subject_picker(shown, len(parts))
    data = {"levels": levels, "colours": colours, "fits": fits}
    return Figure(panels, caption + capped, controls, "scores", data)


def _score_data(model: xr.Dataset) -> dict[str, Any]:
    """Return the histogram and the ROC curve of one model or subject."""
    scored = np.isfinite(model["score"].values)
    values, classes = model["score"].values[scored], classes_of(model)[scored]
    groups = [values[classes == k] for k in range(model.sizes["level"])]
    low, high = _histogram_range(groups)
    width = (high - low) / _BINS or 1 / _BINS
    # One edge lies at zero, where the classification changes.
    edges = width * np.arange(np.floor(low / width) - 1, np.floor(high / width) + 2)
    if not values.any():  # No component was selected. Scores of zero belong to neither side.
        edges = np.array([-1.5, -0.5, 0.5, 1.5]) * width
    counts = np.array([np.histogram(np.clip(group, low, high), edges)[0] for group in groups])
    shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    auc = area_under_roc(model["score"].values, classes_of(model), blocks_of(model))
    complete = np.isfinite(auc) and all(group.size for group in groups)
    return {
        "edges": edges,
        "counts": counts,
        "shares": shares,
        "x": [float(edges[0] - width), float(edges[-1] + width)],
        "y": [0, 1.06 * float(shares.max()) or 1],
        "clipped": bool(((values < low) | (values > high)).any()),
        "roc": list(_roc(groups) if complete else np.empty((2, 0))),
        "title": f"ROC, AUC = {auc:.3f}" if complete else "No ROC: no scored trials to compare",
    }


def _histogram_range(groups: list[np.ndarray]) -> plots.Range:
    """Return a range that covers zero and all scores except the extreme ones.

    The scores of artefacts would otherwise squeeze all other scores into one bar.
    """
    ends = [0.0]
    for group in filter(len, groups):
        lower, upper = np.quantile(group, [0.25, 0.75])
        reach = _EXTREME_IQRS * (upper - lower) or np.inf
        ends += [max(group.min(), lower - reach), min(group.max(), upper + reach)]
    return min(ends), max(ends)


def _roc(groups: list[np.ndarray]) -> np.ndarray:
    """Return the false alarm rates and the hit rates, of shape (2, threshold).

    With one class, the scores are compared with their own negatives.
    """
    hits, alarms = groups[0], groups[1] if len(groups) > 1 else -groups[0]
    thresholds = np.unique(np.r_[hits, alarms])
    picks = np.linspace(0, thresholds.size - 1, min(thresholds.size, _MOST_THRESHOLDS))
    thresholds = np.r_[thresholds[picks.round().astype(int)], np.inf][::-1]
    return np.array([1 - np.searchsorted(np.sort(g), thresholds) / g.size for g in (alarms, hits)])
