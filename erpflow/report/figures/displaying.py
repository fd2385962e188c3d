"""Show any HoloViews object that a cell displays as a figure of the report."""

from typing import Any

import holoviews as hv
from bokeh import models

from erpflow.plot import kit
from erpflow.plot.kit.notebook import MOST_FRAMES, Bundle, live_bundle, single_plots
from erpflow.report.figures.figure import Figure
from erpflow.report.figures.panels import Panel, drawings, keys_of, to_bokeh
from erpflow.report.look import look

_MOST_ROWS = 200


def figure_of(shown: Any) -> Figure:
    """Return a figure with one panel for each plot within a HoloViews object."""
    panels = [
        _panel(f"plot{place}", one, key) for place, (key, one) in enumerate(single_plots(shown))
    ]
    caption = ""
    if shown.traverse(specs=[hv.DynamicMap]):
        caption = "This is the first view. Run the notebook to choose others."
    elif (frames := max(shown.traverse(len, [hv.HoloMap]), default=0)) > MOST_FRAMES:
        caption = f"Only some of the {frames:,} frames are shown, at even steps."
    return Figure(panels, caption)


def bundle_of(shown: Any) -> Bundle:
    """Return the output of a cell that displays a HoloViews object."""
    if not look.building and shown.traverse(specs=[hv.DynamicMap]):
        return live_bundle(shown)
    if isinstance(shown, hv.Table | hv.ItemTable):  # The page lacks Bokeh's script for tables.
        return {"text/html": shown.dframe().to_html(index=False, max_rows=_MOST_ROWS)}, {}
    plots = [one for _, one in single_plots(shown)]
    if not plots or not all(_is_plot(one) for one in plots):
        return {}, {}
    return figure_of(shown)._repr_mimebundle_()


def _is_plot(one: Any) -> bool:
    others = hv.Table | hv.ItemTable | hv.Div | hv.Tiles  # Tiles come from the network.
    return type(one) in hv.Store.registry["bokeh"] and not one.traverse(
        specs=[lambda part: isinstance(part, others)]
    )


def _panel(name: str, drawing: Any, key: str) -> Panel:
    title = ", ".join(filter(None, [key, kit.title_of(drawing)]))
    labelled = {one.label for one in drawing.traverse(specs=[hv.Element]) if one.label}
    is_ours = kit.find(drawing, "frame") and not drawing.traverse(specs=[hv.NdOverlay])
    if is_ours and labelled <= {entry.label for entry in keys_of(drawing)}:
        return Panel.of(name, drawing, title)
    plot: models.Plot = to_bokeh(drawing, legend=True)  # Only Bokeh knows these layers' colours.
    drawings[plot] = drawing
    return Panel(name, plot, title)
