"""Draw the image of one more axis against time, linked to the time course of one of its rows."""

from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow import plot
from erpflow.core.axes import AXES, extra_axis, fold
from erpflow.engine.tables import labels
from erpflow.plot import cells, kit
from erpflow.plot.images import (
    Images,
    bar_title,
    images_of_means,
    images_of_test,
    opening_point,
    row_centres,
)
from erpflow.plot.kit.slices import diagonal_rows, is_timed
from erpflow.plot.power_scales import has_edges
from erpflow.report.figures import bands, waveforms
from erpflow.report.figures.explorer import method_marks
from erpflow.report.figures.figure import Control, Figure, Key, Panel
from erpflow.report.figures.spectra import spectrum
from erpflow.report.whole_maps import of_whole_maps

_MOST_VALUES = 1_500_000  # These take about 4 MB of the page, and their intervals as much again.
_MOST_INTERVALS = 300_000  # Larger images of power go without, to keep the page small.
_LINE = kit.COLOURS[0]


def time_image(result: xr.Dataset, *, channel: str | None = None) -> Figure:
    """Return the image of a signal or a test with one more axis, beside one row's time course.

    A signal has a menu of conditions, and a test one of corrections. There is a menu of channels
    if there are several. Of several effects or subjects, the figure shows the first.
    """
    result = kit.one_family(result)
    if not extra_axis(result):
        plot.time_image(result)  # This explains what to use instead.
    if kit.is_spectrum(result):
        return spectrum(result, channel=channel)
    if not kit.is_test(result):
        return of_conditions(result, channel)
    test = kit.read_test(result, with_axis=True)
    images = images_of_test(test)
    methods = method_marks(fold(test))
    menu = Control("method", "Method", [method["label"] for method in methods], 0)
    caption = "Outlined points are yellow behind the line."
    if np.isfinite(images.halves).any():
        caption += " Its band is a pointwise 95% confidence interval, uncorrected."
    return _figure(test, images, channel, [menu], methods, caption)


def of_conditions(result: xr.Dataset, channel: str | None = None) -> Figure:
    """Return the figure of the conditions' means, of a signal or of a test."""
    result = kit.one_family(result)
    if kit.is_spectrum(result):
        return spectrum(result, channel=channel)
    images = images_of_means(result)
    if kit.spectral_kind(result) and images.values.size > _MOST_INTERVALS:
        images = replace(images, halves=np.full_like(images.halves, np.nan))
    most = min(max(_MOST_VALUES // images.values[0].size, 1), waveforms.MOST_CONDITIONS)
    caption = "The figure describes the data, and is not a test."
    if np.isfinite(images.halves).any():
        over = result.attrs.get("erp_over", "observations")
        caption += f" The band is a pointwise 95% confidence interval over {over}."
    if notes := cells.pooling_notes(result.isel({str(extra_axis(result)): 0}), None):
        caption += f" Each image is a {'; '.join(notes)}."
    if len(images.names) > most:
        caption += f" {most} of {len(images.names)} conditions are shown; results.zarr has all."
    names = images.names[:most]
    menus = [Control("condition", "Condition", names, 0)] if names[1:] else []
    return _figure(result, images, channel, menus, [], caption, most)


def _figure(
    result: xr.Dataset,
    images: Images,
    channel: str | None,
    menus: list[Control],
    methods: list[dict[str, Any]],
    caption: str,
    most: int = 1,
) -> Figure:
    """Return the figure of the first `most` images. Only that of a test has `methods`."""
    name = str(extra_axis(result))
    axis, channels = AXES[name], labels(result, "channel")
    chosen, row = opening_point(result, images, bool(methods))
    if channel is not None:
        chosen = kit.pick_channels(result, channel, "channel")[0]
    values = [axis.text(value) for value in result[name].values]
    rows = [f"{axis.noun} {value}" for value in values]
    diagonal = diagonal_rows(result[name].values, images.times / 1000) if is_timed(name) else None

    level = 0
    if kit.spectral_kind(result) and not methods and menus:  # Open on the strongest condition.
        level = int(np.nan_to_num(np.abs(images.values[:most, chosen, row])).max(axis=1).argmax())
        menus = [replace(menus[0], chosen=level)]
    own = slice(level, level + 1)
    first = replace(
        images, names=images.names[own], values=images.values[own], halves=images.halves[own]
    )
    drawing = plot.time_image(
        result, channel=channels[chosen], condition=None if methods else first.names[0]
    )
    cursor = kit.rule(hv.HLine(0), "row cursor", color=_LINE, line_width=1.5, visible=False)
    scripted = [cursor, bands.region_layer()] if name == "frequency" else [cursor]
    image = Panel.of("image", drawing, live=("image", "outlines"), scripted=scripted, linked=True)
    marked = methods[0]["marks"][chosen * len(rows) + row] > 0 if methods else None
    course = _course_panel(first, chosen, row, rows[row], diagonal, marked)

    z = images.z[chosen]
    data = (
        waveforms.channel_data(result)
        | {
            "whole": False,  # The tooltips name the row where they would name a channel.
            "rows": rows,
            "values": values,
            "centres": row_centres(result)[0].tolist(),
            "diagonal": None if diagonal is None else diagonal.tolist(),
            "scales": [list(images.scale([index])["clim"]) for index in range(len(channels))],
            "bars": [bar_title(one, images.origin) for one in images.z],
            "methods": methods,
            "titles": [title.replace(" - ", " − ") for title in images.names[:most]],
            "where": "" if of_whole_maps(result) else None,
            "course": {
                "times": images.times.tolist(),
                "names": [z.label],
                "colours": [_LINE],
                "quantity": z.label,
                "unitless": not z.unit,
                "origin": images.origin,
                "mean": images.values[:most],
                "interval": images.halves[:most],
            },
        }
    )
    controls = [
        *menus,
        *waveforms.channel_picker(result, chosen),
        Control("row", axis.noun.capitalize(), values, row, slider=True),
    ]
    panels, choice = [image, course], axis.noun
    if name == "frequency":
        linked = bands.linked_parts(result, first, chosen, row, bool(methods))
        panels[1:1], choice = linked.panels, "frequency and a time" if linked.panels else choice
        controls, data = controls + linked.controls, data | linked.data
        caption += linked.caption
    caption = f"Click the image to choose a {choice}; drag to zoom. {caption}"
    if has_edges(result, images.values):
        caption += " In the grey margins, a wavelet reaches beyond the epoch, so there is no value."
    elif np.isnan(images.values[:most]).any():
        caption += f" Grey points {'could not be tested' if methods else 'have no value'}."
    return Figure(panels, caption, controls, "time_image", data)


def _course_panel(
    images: Images,
    channel: int,
    row: int,
    place: str,
    diagonal: np.ndarray | None,
    marked: np.ndarray | None,
) -> Panel:
    """Draw one row of the first image, with the diagonal and the significant times."""
    times, y, values = images.times, images.z[channel], images.values[0, channel]
    scripted, keys = [], [Key("The chosen row", _LINE)] if diagonal is not None else []
    if marked is not None:
        shade = kit.spans(times, marked)
        scripted.append(
            kit.layer(shade, "marked times", color=kit.HIGHLIGHT, alpha=0.35, line_color=None)
        )
    if diagonal is not None:
        along = np.where(diagonal >= 0, values[diagonal, np.arange(times.size)], np.nan)
        line = hv.Path([(times, along)], [kit.TIME, y])
        scripted.append(kit.layer(line, "diagonal", color=kit.GREY, line_width=2))
        keys.append(Key("The diagonal", kit.GREY))
    if images.origin:
        keys.append(Key("Chance", kit.INK, "dashed"))
    halves = images.halves[0, channel, [row]]
    layers = [
        *scripted,
        *kit.zero_lines(images.origin),
        *kit.wave_layers(times, values[[row]], halves, y, [""], [_LINE]),
    ]
    x = kit.TIME if diagonal is None else kit.TIME.clone(label="Test time")
    drawing = kit.frame(
        layers, kit.TIME, y, xlim=kit.time_range(times), legend=False, xlabel=x.pprint_label
    )
    return waveforms.wave_panel("course", drawing, f"At the {place}", keys, scripted=scripted)
