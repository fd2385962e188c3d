"""Build the report's figure of the held-out scores and their ROC curve."""

from collections.abc import Sequence

import holoviews as hv
import xarray as xr

from erpflow.analyses.tcwt.display.score_plots import classifier_scores, roc, score_data
from erpflow.analyses.tcwt.tables import scored_trials
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel, subject_picker

MOST_SUBJECTS = 200


def scores(result: xr.Dataset, order: Sequence[str] = ()) -> Figure:
    """Draw a histogram of each class's held-out scores, and the ROC curve.

    With several subjects, the figure has a subject picker. For a pooled model, its first entry
    shows all subjects together. The classes get their colours in the sequence of `order`.
    """
    levels, parts = labels(result, "level"), scored_trials(result)
    shown = list(parts)[:MOST_SUBJECTS]
    fits = [score_data(parts[name]) for name in shown]
    colours = kit.pick_colours(levels, None, order or kit.level_order(result))
    empty = [{"x": [0, 0, 0], "y": [0, 0, 0]}]
    for_all_classes = [
        kit.layer(
            hv.Polygons(empty), "areas", each={"fill_color": [kit.INK]}, line_color=None,
            fill_alpha=0.2,
        ),
        kit.layer(hv.Path(empty), "steps", each={"line_color": [kit.INK]}, line_width=2),
    ]  # fmt: skip
    histogram = classifier_scores(result, subject=shown[0], colours=colours)
    curve = roc(result, subject=shown[0])
    panels = [
        Panel.of(
            "histogram", histogram, "Scores", scripted=for_all_classes, linked=True, height=290
        ),
        Panel.of("roc", curve, fits[0]["title"], live=["roc"], height=290),
    ]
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
