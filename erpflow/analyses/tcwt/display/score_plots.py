"""Draw the distribution of a t-CWT model's held-out scores, and their ROC curve."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.display.reading import read_scores, titled
from erpflow.analyses.tcwt.maths.cross_validation import area_under_roc
from erpflow.analyses.tcwt.tables import blocks_of, classes_of
from erpflow.engine.tables import labels
from erpflow.plot import kit

SCORE = kit.dimension("score", "Held-out score")
SHARE = kit.dimension("share", "Trials of the class", "%")
RATES = [kit.dimension("false_alarms", "False alarm rate"), kit.dimension("hits", "Hit rate")]
_BINS, _MOST_THRESHOLDS = 30, 300
_EXTREME_IQRS = 3  # A score is extreme if it is this many interquartile ranges beyond a quartile.


def classifier_scores(
    data: kit.Data, *, subject: str | None = None, colours: kit.Colours = None
) -> hv.Overlay:
    """Draw a histogram of each class's held-out t-CWT scores.

    A trial to the right of the dashed line is classified as the first class. Scores far from the
    rest are counted in the outermost bars, and the title then says so.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    subject : str, optional
        The subject whose trials to draw. By default they are all trials of the first model.
    colours : mapping or list, optional
        The classes' colours.

    Returns
    -------
    holoviews.Overlay
        One Curve per class in the group "steps", and its Area in the group "areas".

    Examples
    --------
    >>> plot.classifier_scores(results["model"], subject="01")  # doctest: +SKIP
    """
    part = read_scores(data, subject)[0]
    found, names = score_data(part), labels(part, "level")
    chosen = kit.pick_colours(names, colours, kit.level_order(kit.as_dataset(data)))
    areas, steps = [], []
    for name, shares, colour in zip(names, found["shares"], chosen, strict=True):
        outline = (np.repeat(found["edges"], 2), np.r_[0, np.repeat(shares, 2), 0])
        area, line = hv.Area(outline, SCORE, SHARE), hv.Curve(outline, SCORE, SHARE)
        areas.append(kit.layer(area, "areas", color=colour, alpha=0.2, line_color=None))
        steps.append(kit.layer(line, "steps", label=name, color=colour, line_width=2))
    title = "Scores, with extreme ones in the outermost bars" if found["clipped"] else "Scores"
    return kit.frame(
        [*areas, *steps, kit.rule(hv.VLine(0), color=kit.INK, line_dash="dashed")], SCORE, SHARE,
        title=titled(part, title), xlim=found["x"], ylim=found["y"],
    )  # fmt: skip


def roc(data: kit.Data, *, subject: str | None = None) -> hv.Overlay:
    """Draw the ROC curve of the held-out t-CWT scores. The diagonal is chance.

    A hit is a trial of the first class whose score is above the threshold, and a false alarm is
    such a trial of the second class. With one class, the scores are compared with their negatives.
    A curve pools the trials of all blocks, but the AUC in the title compares trials within blocks.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    subject : str, optional
        The subject whose trials to draw. By default there is one curve per model.

    Returns
    -------
    holoviews.Overlay
        The Contours "roc", with one line per model at up to 300 thresholds.

    Examples
    --------
    >>> plot.classifier_scores(results["model"]) + plot.roc(results["model"])  # doctest: +SKIP
    """
    parts = read_scores(data, subject)
    found = [score_data(part) for part in parts]
    lines = [
        {"false_alarms": one["roc"][0], "hits": one["roc"][1]}
        | {"subject": part.attrs["whose"], "auc": one["auc"]}
        for part, one in zip(parts, found, strict=True)
        if one["roc"][0].size
    ]
    title, several = titled(parts[0], found[0]["title"]), len(parts) > 1
    if several and lines:
        median = np.median([line["auc"] for line in lines])
        title = f"ROC of each subject, median AUC = {median:.3f}"
    about = [kit.dimension("subject", "Subject"), kit.dimension("auc", "AUC")]
    layers = [
        kit.rule(hv.Curve(([0, 1], [0, 1]), *RATES), "chance"),
        kit.layer(
            hv.Contours(lines, RATES, about), "roc", hover=["subject", "auc"] if several else (),
            color=kit.COLOURS[0] if several else kit.INK, line_width=1.2 if several else 2,
            alpha=max(0.15, len(parts) ** -0.3),
        ),
    ]  # fmt: skip
    ends = (-0.02, 1.02)
    return kit.frame(layers, *RATES, title=title, xlim=ends, ylim=ends, width=360)


def score_data(model: xr.Dataset) -> dict[str, Any]:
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
        "auc": float(auc) if complete else None,
        "roc": list(_roc(groups) if complete else np.empty((2, 0))),
        "title": f"ROC, AUC = {auc:.3f}" if complete else "No ROC: no scored trials to compare",
    }


def _histogram_range(groups: list[np.ndarray]) -> kit.Range:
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
