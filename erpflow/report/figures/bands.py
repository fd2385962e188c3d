"""Make the menus of bands and windows, and the scalp map, that go with a figure of frequencies."""

from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.axes import AXES, fold
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.plot.images import Images
from erpflow.plot.spectrum_lines import is_floating
from erpflow.report.figures import scalp
from erpflow.report.figures.figure import Control, Panel
from erpflow.report.number_format import time

# Each band includes its lower end, in Hz, and not its upper one.
_BANDS = {"Delta": (1, 4), "Theta": (4, 8), "Alpha": (8, 13), "Beta": (13, 30), "Gamma": (30, 100)}
_HALF_WIDTHS = (0, 50, 100, 200)  # ms


@dataclass(frozen=True)
class Linked:
    """This class holds what a figure of frequencies gains."""

    panels: list[Panel]
    controls: list[Control]
    data: dict[str, Any]
    caption: str


def region_layer() -> Any:
    """Return the box that the script draws around the points behind the scalp map."""
    box = hv.Path([{"x": [0, 0], "y": [0, 0]}])
    return kit.layer(box, "region", color=kit.COLOURS[2], line_width=2)


def linked_parts(
    result: xr.Dataset, images: Images, channel: int, row: int, of_test: bool
) -> Linked:
    """Return the menus and the map, which opens on the peak of this channel and row."""
    hertz, axis = result["frequency"].values, AXES["frequency"]
    bands, names = [], ["The chosen frequency"]
    for name, (low, high) in _BANDS.items():
        rows = np.flatnonzero((hertz.round(6) >= low) & (hertz.round(6) < high))
        if rows.size > 1:
            bands.append({"rows": rows.tolist(), "text": axis.text(*hertz[rows[[0, -1]]])})
            names.append(f"{name} ({bands[-1]['text']})")
    controls = [Control("band", "Band", names, 0)] if bands else []
    data: dict[str, Any] = {"bands": bands, "widths": list(_HALF_WIDTHS)}
    caption = (
        " The mean of several frequencies has no interval."
        if bands and images.times.size > 1
        else ""
    )
    if caption and of_test:
        caption += " It was not tested, and is yellow where any of them is outlined."

    if result.sizes["channel"] == 1 or not (layout := kit.sensor_layout(result)):
        return Linked([], controls, data, caption)

    sample = int(np.nan_to_num(np.abs(images.values[0, channel, row]), nan=-1).argmax())
    if of_test:
        sample = kit.opening(fold(result))[1]
    if images.times.size > 1:
        widths = [f"± {half} ms" if half else "The chosen time" for half in _HALF_WIDTHS]
        times = [f"{time(value)} ms" for value in images.times]
        controls += [
            Control("time", "Time", times, sample, slider=True),
            Control("width", "Window", widths, 0),
        ]

    drawing = plot.scalp_map(
        result,
        at=f"{hertz[row]} Hz",
        time=None if kit.is_spectrum(result) else f"{images.times[sample]} ms",
        conditions=None if of_test else images.names[0],
        channels=labels(result, "channel")[channel],
    )
    title = axis.text(hertz[row])
    title += "" if kit.is_spectrum(result) else f", {time(images.times[sample])} ms"
    signed = images.signed and not images.magnitudes
    scale = "signed" if signed else "floating" if is_floating(images) else "positive"
    where = "at the chosen frequencies" if kit.is_spectrum(result) else "within the green box"
    caption += (
        f" The map shows the mean {where}, on a scale of its own. Click it to choose a channel."
    )
    if of_test:
        caption += " A dark sensor is significant somewhere in there."
    data |= {"layout": layout, "mapScale": scale}
    return Linked([scalp.head_panel(drawing, title)], controls, data, caption)
