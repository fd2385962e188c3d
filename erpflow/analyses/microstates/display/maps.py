"""Build the report's figures of the microstate maps, and of the criteria for their number."""

import xarray as xr

from erpflow.analyses.microstates.display import small_maps
from erpflow.analyses.microstates.display.criteria_plots import (
    microstate_criteria,
    microstate_variance,
)
from erpflow.analyses.microstates.display.map_plots import microstate_maps
from erpflow.analyses.microstates.display.reading import read_states
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel, subject_picker

MOST_VALUES = 300_000
"""A figure embeds the maps of only as many subjects as fit into this number of values."""


def state_maps(result: xr.Dataset) -> Figure:
    """Draw the map of each state, with a menu of subjects if each subject has their own maps."""
    result = kit.in_scalp_order(read_states(result))
    data, maps = (
        small_maps.state_data(result),
        result["maps"].transpose(..., "state", "channel").values,
    )
    maps = maps.reshape(-1, *maps.shape[-2:])
    shown = max(1, MOST_VALUES // maps[0].size)
    panels = [
        small_maps.map_panel(f"state{k}", microstate_maps(result, states=name), f"State {name}")
        for k, name in enumerate(data["states"])
    ]
    caption = (
        f"Each state's map, of unit length, framed in its colour. {small_maps.map_caption(data)}"
    )
    if result.attrs["polarity"] == "ignore":
        caption += " Polarity is ignored, so a map and its inverse are the same state."
    caption += " The letters are only labels: they are not matched to published classes"
    caption += ", and differ in meaning between subjects." if len(maps) > 1 else "."
    controls, menu_note = subject_picker(labels(result, "subject")[:shown], len(maps))
    if len(maps) > 1:
        caption += menu_note
    return Figure(panels, caption, controls, "states", data | {"maps": maps[:shown]})


def state_criteria(result: xr.Dataset) -> Figure:
    """Plot both cross-validation criteria and R² against the number of states."""
    result = read_states(result)
    caption = (
        "The number with the smallest modified criterion was chosen; the generalised one is shown "
        "for comparison. R² is computed on the data that were fitted, so more states tend to raise "
        "it whether or not they are real."
    )
    if "subject" in result.dims:
        caption += " The criteria are geometric means over subjects, and R² is their mean."
    panels = [
        Panel.of("criteria", microstate_criteria(result), height=220),
        Panel.of("explained", microstate_variance(result), height=220),
    ]
    return Figure(panels, caption)
