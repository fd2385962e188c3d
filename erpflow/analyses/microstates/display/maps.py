"""Build the report's figures of the microstate maps, and of the criteria for their number."""

import xarray as xr

from erpflow.analyses.microstates.criteria import CRITERIA
from erpflow.analyses.microstates.display import small_maps
from erpflow.analyses.microstates.display.criteria_plots import (
    microstate_criteria,
    microstate_indices,
    microstate_variance,
)
from erpflow.analyses.microstates.display.map_plots import microstate_maps
from erpflow.analyses.microstates.display.match_plots import (
    microstate_subjects,
    microstate_template,
)
from erpflow.analyses.microstates.display.reading import read_states
from erpflow.analyses.microstates.map_findings import describe_names, describe_subjects
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel, subject_picker

_MOST_OUTLIERS = 3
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
    caption += f" {describe_names(result)}"
    controls, menu_note = subject_picker(labels(result, "subject")[:shown], len(maps))
    if len(maps) > 1:
        caption += menu_note
    return Figure(panels, caption, controls, "states", data | {"maps": maps[:shown]})


def state_criteria(result: xr.Dataset) -> Figure:
    """Plot the criteria and R² against the number of states."""
    result = read_states(result)
    caption = (
        f"The number with {CRITERIA[result.attrs.get('criterion', 'mcv')].winner} was chosen; the "
        "other criteria are shown "
        "for comparison. R² is computed on the data that were fitted, so more states tend to raise "
        "it whether or not they are real."
    )
    if "subject" in result.dims or "subject_maps" in result:
        caption += " R² and the silhouette are means over subjects, and the rest geometric means."
    panels = [
        Panel.of("criteria", microstate_criteria(result), height=220),
        Panel.of("explained", microstate_variance(result), height=220),
    ]
    if "silhouette" in result:
        panels.append(Panel.of("indices", microstate_indices(result), height=220))
    return Figure(panels, caption)


def state_template(result: xr.Dataset) -> Figure:
    """Draw each state's map above the template's map that it was named after."""
    result = read_states(result)
    caption = (
        f"The fitted maps (above) and {result.attrs['named_by']} (below), with the spatial "
        "correlation r of each pair. Each map has a scale of its own."
    )
    if "subject" in result.dims:
        caption += " Only the first subject is shown."
    return Figure([Panel.of("template", microstate_template(result))], caption)


def state_subjects(result: xr.Dataset) -> Figure:
    """Plot how well the subjects' own maps agree, and draw the maps of the clearest outliers."""
    result = read_states(result)
    caption = (
        "Each dot is the correlation of a subject's own map with the mean of the other subjects' "
        f"maps of that state. {describe_subjects(result)[0]}"
    )
    panels, subjects = (
        [Panel.of("subjects", microstate_subjects(result))],
        labels(result, "fitted_subject"),
    )
    n_outliers = int(result["subject_outlier"].sum())
    order = result["subject_correlation"].mean("state").values.argsort()
    panels += [
        Panel.of(f"outlier{i}", microstate_maps(result, subject=subjects[i]))
        for i in order[: min(n_outliers, _MOST_OUTLIERS)]
    ]
    if n_outliers:
        caption += f" The own maps of up to {_MOST_OUTLIERS} outliers are drawn too."
    return Figure(panels, caption)
