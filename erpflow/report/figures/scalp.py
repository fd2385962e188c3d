"""Make the panel with a head, whose sensors and map scalp.js redraws."""

from typing import Any

from bokeh.core.properties import field

from erpflow.report.figures.panels import Panel


def head_panel(drawing: Any, title: str, ring: Any = None, name: str = "head") -> Panel:
    """Return the panel "head", which `sensorPanel` and `mapPanel` of scalp.js redraw.

    `drawing` has the layers of one head, and `ring` is one from `ring_layer` if it lacks that.
    Another `name` than "head" is also put before the names of the layers.
    """
    drawing = drawing if ring is None else drawing * ring
    live = ("map", "dots", "sensors", "missing", "ring")
    prefix = "" if name == "head" else f"{name} "
    panel = Panel.of(name, drawing, title, [], live=live, prefix=prefix, linked=True)
    image: Any = panel.plot.select_one({"name": f"{prefix}map"})
    if image:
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
