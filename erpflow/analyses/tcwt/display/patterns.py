"""Build the report's figures of the patterns of t-CWT models."""

from collections.abc import Sequence

import holoviews as hv
import xarray as xr

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.display.pattern_plots import filter_patterns, pattern
from erpflow.analyses.tcwt.tables import classifiers
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.look import look


def patterns(result: xr.Dataset, order: Sequence[str] = ()) -> list[Figure]:
    """Draw the pattern of the first model's score, and those of its spatial filters if it has any.

    The list is empty for a model that was stored without a pattern. The classes get their colours
    in the sequence of `order`.
    """
    if "pattern" not in result:
        return []
    others = ""
    if len(names := list(classifiers(result))) > 1:
        others = f" This is subject {names[0]}. For another, give a subject to the function plot."
    caption = (
        "The pattern is the change in the filtered training trials that goes with a rise of the score "
        "by 1. The map shows it at the time when it is strongest. It is not a test."
    )
    if is_combined(result):
        caption += " It cannot show a difference in variance, which this classifier also reads."
    drawn = [
        _figure(pattern(result, positive=look.positive), caption + (others and f"{others}pattern."))
    ]
    if "spatial_pattern" in result:
        colours = kit.pick_colours(labels(result, "level"), None, order or kit.level_order(result))
        caption = (
            "Each spatial filter has a scalp pattern, and gives one ERP per class. The best filter "
            "comes first. The filters were fitted to these trials, so the classes look more "
            "different than they are, and the later filters may show only noise."
        )
        layout = filter_patterns(result, positive=look.positive, colours=colours)
        drawn.append(_figure(layout, caption + (others and f"{others}filter_patterns.")))
    return drawn


def _figure(layout: hv.Layout, caption: str) -> Figure:
    panels = [Panel.of(f"panel_{k}", drawing, height=250) for k, drawing in enumerate(layout)]
    return Figure(panels, caption)
