"""Draw the map of the channels' noise and size, beside the waveforms of its most unusual cells."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.computing import compute
from erpflow.engine.tables import labels, milliseconds
from erpflow.ops.quality.measuring import SENSOR, SUBJECT, UNIT, subject_waves
from erpflow.ops.quality.outliers import VERDICTS
from erpflow.ops.quality.stored import (
    SHOWN,
    WAVE_TIME,
    WAVES,
    Cell,
    cells_to_show,
    quality_variables,
    ranked_cells,
)
from erpflow.plot import kit
from erpflow.plot.quality_map import MEASURES, OUTLIER_COLOUR, colour_values, read_quality
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.look import look

_MOST_OTHERS = 30
_MOST_VALUES = 150_000  # of all the waveforms together, which then take about 0.4 MB of the page


def channel_quality(result: kit.Data) -> Figure:
    """Return the map of `plot.channel_quality`, with a menu of its most unusual cells.

    The chosen cell's waveform is drawn among those of the other subjects. A click on such a cell
    of the map chooses it too.
    """
    result = kit.as_dataset(result)
    quality = read_quality(result)
    cells, channels = cells_to_show(quality)
    relative = len(set(labels(quality, UNIT))) > 1
    measure: Any = cells[0].measure if cells and cells[0].verdict else MEASURES[0]
    drawing = plot.channel_quality(quality_variables(quality), measure=measure, relative=relative)
    panels = [Panel.of("quality", drawing, live=["cells"], linked=True)]
    controls = [Control("measure", "Map of", list(MEASURES), MEASURES.index(measure))]
    data = _map_data(quality, relative)
    n = len(ranked_cells(quality))
    caption = (
        f"{'Orange frames mark the outliers.' if n else 'No channel or subject stands out.'} The "
        "size is the standard deviation over time of a subject's averages, and the noise is "
        f"{quality.attrs['noise']}. Grey cells are marked bad or have no data."
    )
    if cells:
        waves = _read_waves(result, channels)
        data |= _wave_data(quality, cells, waves)
        panels.insert(0, _wave_panel(data))
        controls.insert(0, Control("cell", "Waveform", [_option(cell) for cell in cells], 0))
        caption += (
            " The menu has the outliers and the most unusual other cells, which are dotted and can be "
            "clicked. Each waveform is the mean of all of a subject's kept trials."
        )
        if n > len(cells):
            caption += f" It has only {len(cells)} of {n:,} outliers; the table `quality` has all."
        figure_of_map: Any = panels[1].plot
        figure_of_map.scatter(
            *np.transpose([(cell["column"], -cell["row"]) for cell in data["cells"]]),
            size=4, fill_color=kit.INK, line_color="white",
        )  # fmt: skip
    return Figure(panels, caption, controls, "quality", data)


def _option(cell: Cell) -> str:
    name = f"Subject {cell.subject}, {cell.channel}"
    return f"{name}: {VERDICTS[cell.verdict]}" if cell.verdict else name


def _map_data(quality: xr.Dataset, relative: bool) -> dict[str, Any]:
    maps = []
    for measure in MEASURES:
        values, z, top = colour_values(quality, measure, relative)
        maps.append(
            {"values": values, "top": top, "name": z.label, "unit": z.unit or ""}
            | {"title": f"{measure.capitalize()} of each subject's channels"}
        )
    return {"maps": maps, "subjects": labels(quality, SUBJECT), "names": labels(quality, SENSOR)}


def _read_waves(result: xr.Dataset, channels: list[str]) -> xr.DataArray:
    """Return the subjects' waveforms at these channels, as (subject, channel, time)."""
    if WAVES in result:
        return result[WAVES].rename({SHOWN: SENSOR, WAVE_TIME: "time"}).compute()
    lazy = subject_waves(kit.observations(result).sel(channel=channels))
    return compute(lazy, what="Computing the plot")[0]


def _wave_data(quality: xr.Dataset, cells: list[Cell], waves: xr.DataArray) -> dict[str, Any]:
    """Return the waveforms that the page holds, each once, and which of them each cell shows."""
    subjects, names = labels(quality, SUBJECT), labels(quality, SENSOR)
    size: Any = quality["size"].to_pandas()
    units = quality[UNIT].to_pandas()
    room = int(np.clip(_MOST_VALUES // waves[0].size, 6, _MOST_OTHERS))
    lines: dict[tuple[str, str], int] = {}
    shown = []
    for cell in cells:
        if across := cell.is_channel or len(subjects) == 1:
            alike = [name for name in waves.indexes[SENSOR] if units[name] == cell.unit]
            others = [(cell.subject, name) for name in alike if name != cell.channel]
            among = "some other channels of this subject"
        else:
            # Subjects from the smallest to the largest show the whole range of the others.
            ranked = size[cell.channel].dropna().sort_values().index
            steps = np.linspace(0, len(ranked) - 1, min(room, len(ranked))).round().astype(int)
            others = [(name, cell.channel) for name in ranked[steps] if name != cell.subject]
            some = f"{len(others)} of the" if len(others) < len(ranked) - 1 else "the"
            among = f"{some} other subjects"
        pairs = [(cell.subject, cell.channel), *others]
        where = f"{cell.channel} of subject {cell.subject}"
        shown.append(
            {
                "row": subjects.index(cell.subject),
                "column": names.index(cell.channel),
                "allRows": cell.is_channel,
                "allColumns": cell.is_subject,
                "lines": [lines.setdefault(pair, len(lines)) for pair in pairs],
                "labels": [channel if across else f"Subject {who}" for who, channel in pairs],
                "title": f"{where} among {among}" if others else where,
                "unit": cell.unit,
            }
        )
    rows, columns = (waves.indexes[dim] for dim in (SUBJECT, SENSOR))
    values = [waves.values[rows.get_loc(who), columns.get_loc(name)] for who, name in lines]
    return {
        "cells": shown,
        "waves": np.array(values),
        "times": milliseconds(waves["time"]).tolist(),
    }


def _wave_panel(data: dict[str, Any]) -> Panel:
    first, times = data["cells"][0], np.array(data["times"])
    values = data["waves"][first["lines"]]
    y = kit.dimension("amplitude", "Amplitude", first["unit"])
    grey: dict[str, Any] = {"color": kit.GREY, "line_width": 1, "alpha": 0.8}
    layers = [
        *kit.zero_lines(),
        kit.layer(hv.Path([(times, row) for row in values], [kit.TIME, y]), "others", **grey),
        kit.layer(hv.Curve((times, values[0]), kit.TIME, y), "own", color=OUTLIER_COLOUR, line_width=2),
    ]  # fmt: skip
    drawing = kit.frame(
        layers, kit.TIME, y, title=first["title"], xlim=kit.time_range(times),
        ylim=kit.value_range(values), positive=look.positive, legend=False, height=260,
    )  # fmt: skip
    keys = [Key("The chosen cell", OUTLIER_COLOUR), Key("The others", kit.GREY)]
    return Panel.of("cell", drawing, keys=keys, live=["others", "own"], linked=True)
