"""Draw the scalp map. Python draws the first one, and scalp.js the others in the same way."""

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.core.properties import field

from erpflow.plot.kit.scalp import interpolate, sensor_layout
from erpflow.report.figures import head, plots
from erpflow.report.figures.panels import Panel

__all__ = ["head_panel", "interpolate", "sensor_layout"]


def head_panel(drawing: Any, title: str, ring: Any = None, name: str = "head") -> Panel:
    """Return the panel "head", which `sensorPanel` and `mapPanel` of scalp.js redraw.

    `drawing` has the layers of one head, and `ring` is one from `ring_layer` if it lacks that.
    Another `name` than "head" is also put before the names of the layers.
    """
    drawing = drawing if ring is None else drawing * ring
    live = ("map", "dots", "sensors", "ring")
    prefix = "" if name == "head" else f"{name} "
    panel = Panel.of(name, drawing, title, [], live=live, prefix=prefix, linked=True)
    if image := panel.plot.select_one({"name": f"{prefix}map"}):
        dots: Any = panel.plot.select_one({"name": f"{prefix}dots"})
        dots.glyph.fill_color = field("fill_color", image.glyph.color_mapper)
        dots.glyph.hatch_color = None
        dots.data_source.data["fill_color"] = [0.0] * len(dots.data_source.data["x"])
        bar = panel.plot.select_one({"name": f"{prefix}map bar"})
        if bar in panel.plot.right:
            panel.plot.right.remove(bar)
            panel.plot.add_layout(bar, "below")
            bar.update(width="auto", height=10, orientation="horizontal", location="center")
    return panel


def sensor_layers(group: dict[str, Any], filled: np.ndarray, chosen: int) -> list[Any]:
    """Return layers for the head, its sensors and a ring around the chosen channel.

    A sensor is dark where `filled` is true for its channel.
    """
    x, y = np.array(group["x"]), np.array(group["y"])
    fill = np.where(filled[group["channels"]], plots.INK, "white")
    ring = np.array(group["channels"]) == chosen
    return [
        head.outline(),
        plots.layer(
            hv.Points((x, y)), "sensors", live=True, each={"fill_color": fill.tolist()},
            line_color=plots.INK, line_width=0.7, size=min(group["size"], 7),
        ),
        plots.layer(
            hv.Points((x[ring], y[ring])), "ring", live=True,
            fill_color=None, line_color=plots.INK, line_width=2, size=group["size"] + 9,
        ),
    ]  # fmt: skip


def scalp_plot(
    layout: dict[str, Any],
    values: np.ndarray,
    filled: np.ndarray,
    chosen: int,
    colours: dict[str, Any],
) -> Any:
    """Return a map of `values` (one per channel) for the chosen channel's type of sensor."""
    groups = list(layout["groups"].values())
    group = next((group for group in groups if chosen in group["channels"]), groups[0])
    radius, values = layout["radius"], values[group["channels"]]
    image = hv.Image(
        interpolate(group, values, radius)[::-1], bounds=(-radius, -radius, radius, radius)
    )
    dots = hv.Points((group["x"], group["y"]))
    layers = [
        plots.layer(image, "map", live=True, **colours),
        # A white rim hides the steps of the pixels.
        plots.layer(hv.Ellipse(0, 0, 2 * radius), "rim", color="white", line_width=4),
        plots.layer(
            dots, "dots", live=True, each={"fill_color": values}, line_color=plots.GREY,
            size=group["size"] + 6, visible=not group["reach"],
        ),
        *sensor_layers(group, filled, chosen),
    ]  # fmt: skip
    plot = head.draw_head(layers, radius, 270)
    scale = plot.select_one({"name": "map"}).glyph.color_mapper
    plot.select_one({"name": "dots"}).glyph.fill_color = field("fill_color", scale)
    return plot
