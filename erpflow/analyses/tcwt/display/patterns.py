"""Build the report's figures of the patterns of t-CWT models."""

from collections.abc import Sequence

import xarray as xr

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.display.pattern_plots import pattern_map, pattern_waves
from erpflow.analyses.tcwt.tables import classifiers
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.look import look

MOST_FILTERS = 4


def patterns(result: xr.Dataset, order: Sequence[str] = ()) -> list[Figure]:
    """Draw the pattern of the first model's score, and those of its spatial filters if it has any.

    The list is empty for a model that was stored without a pattern. The classes get their colours
    in the sequence of `order`.
    """
    if "pattern" not in result:
        return []
    colours = kit.pick_colours(labels(result, "level"), None, order or kit.level_order(result))
    has_maps, subjects = bool(kit.sensor_layout(result)), list(classifiers(result))

    def figure(filters: Sequence[int | None], caption: str) -> Figure:
        drawings = []
        for number in filters:
            drawings += [pattern_map(result, filter=number)] if has_maps else []
            drawings.append(
                pattern_waves(result, filter=number, positive=look.positive, colours=colours)
            )
        if len(subjects) > 1:
            caption += (
                f" This is subject {subjects[0]}; plot.pattern_map and plot.pattern_waves draw the "
                "others."
            )
        panels = [Panel.of(f"panel_{k}", each, height=250) for k, each in enumerate(drawings)]
        return Figure(panels, caption)

    caption = (
        "The pattern is the change in the filtered training trials that goes with a rise of the "
        "score by 1. It is not a test."
    )
    if is_combined(result):
        caption += " It cannot show a difference in variance, which this classifier also reads."
    drawn = [figure([None], caption)]
    if n := result.sizes.get("filter"):
        caption = (
            "Each spatial filter has a scalp pattern, and gives one ERP per class. The best filter "
            "comes first. The filters were fitted to these trials, so the classes look more "
            "different than they are, and the later filters may show only noise."
        )
        if n > MOST_FILTERS:
            caption += f" The first {MOST_FILTERS} of {n} are shown."
        if is_combined(result):
            caption += " These are the filters of the tests. The score has filters of its own."
        drawn.append(figure(range(1, min(n, MOST_FILTERS) + 1), caption))
    return drawn
