"""Make panels of the small maps of microstates, which small_maps.js redraws in the browser."""

from typing import Any

import xarray as xr
from bokeh.core.properties import field

from erpflow.analyses.microstates.display.map_plots import SIGN_COLOURS
from erpflow.analyses.microstates.display.reading import state_colours
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.figures.figure import Panel


def state_data(result: xr.Dataset) -> dict[str, Any]:
    """Return what the scripts need to know about the states and the channels."""
    return {
        "channels": labels(result, "channel"),
        "layout": kit.sensor_layout(result),
        "signs": SIGN_COLOURS,
        "states": labels(result, "state_name"),
        "colours": state_colours(result),
    }


def map_caption(data: dict[str, Any]) -> str:
    """Return the sentences of a caption that explain how to read the pictures."""
    scale = "Red is positive and blue negative, each map on a scale of its own; hover for values."
    if not data["layout"]:
        return f"No sensor position is known, so a map is drawn as a bar for each channel. {scale}"
    sensors = next(iter(data["layout"]["groups"].values()))
    if sensors["reach"]:
        scale += " Beyond the outermost sensors, colours are extrapolated."
    if unplaced := len(data["channels"]) - len(sensors["channels"]):
        scale += f" Channels without a position ({unplaced}) are not drawn."
    return scale


def map_panel(name: str, drawing: Any, title: str | None = None) -> Panel:
    """Return a panel of one small map. The names of its layers begin with `name`."""
    live = ("map", "dots", "bars")
    panel = Panel.of(name, drawing, title, [], live=live, prefix=f"{name} ", linked=True)
    image: Any = panel.plot.select_one({"name": f"{name} map"})
    if image:
        dots: Any = panel.plot.select_one({"name": f"{name} dots"})
        dots.glyph.fill_color = field("fill_color", image.glyph.color_mapper)
        dots.glyph.hatch_color = None
        dots.data_source.data["fill_color"] = kit.find(drawing, "dots")[0]["relative"]
    return panel
