"""Draw a spectrum or its test as lines over frequency, linked to a scalp map."""

import xarray as xr

from erpflow import plot
from erpflow.core.axes import AXES, fold
from erpflow.engine.tables import labels
from erpflow.plot import kit, sampled
from erpflow.plot.images import bar_title, images_of_means, images_of_test, opening_point
from erpflow.plot.spectrum_lines import cell_edges, is_floating
from erpflow.report.figures import bands, waveforms
from erpflow.report.figures.explorer import method_marks
from erpflow.report.figures.figure import Control, Figure, Key


def spectrum(result: xr.Dataset, *, channel: str | None = None) -> Figure:
    """Return the conditions' spectra, or a test's contrast, with a menu of channels and a map.

    Of several effects or subjects, the figure shows the first.
    """
    result = kit.one_family(result)
    if of_test := kit.is_test(result):
        result = kit.read_test(result, with_axis=True)
    lines = images_of_test(result) if of_test else images_of_means(result)
    chosen, row = opening_point(result, lines, of_test)
    if channel is not None:
        chosen = kit.pick_channels(result, channel, "channel")[0]
    names = lines.names[: waveforms.MOST_CONDITIONS]
    colours = [kit.INK] if of_test else waveforms.level_colours(names, kit.level_order(result))
    drawing = plot.power_spectrum(
        result,
        channel=labels(result, "channel")[chosen],
        conditions=None if of_test else names,
        colours=colours,
    )
    keys = [] if of_test else [Key(*key, ticked=True) for key in zip(names, colours, strict=True)]
    panel = waveforms.wave_panel(
        "spectrum", drawing, kit.title_of(drawing), keys, len(names),
        scripted=kit.find(drawing, "marked frequencies"),
    )  # fmt: skip
    linked = bands.linked_parts(result, lines, chosen, row, of_test)
    methods = method_marks(fold(result)) if of_test else []
    hertz = result["frequency"].values
    values = [AXES["frequency"].text(value) for value in hertz]
    controls = [*waveforms.channel_picker(result, chosen)]
    if of_test:
        controls.insert(0, Control("method", "Method", [one["label"] for one in methods], 0))
    elif linked.panels and names[1:]:
        controls.append(Control("condition", "Map of", names, 0))
    if linked.panels:
        controls += [Control("row", "Frequency", values, row, slider=True), *linked.controls]
    data = waveforms.channel_data(result) | linked.data
    data |= {
        "values": values,
        "edges": cell_edges(hertz).tolist(),
        "bars": [bar_title(z, 0) for z in lines.z],
        "methods": methods,
        "title": sampled.with_minus(names[0]) if of_test else "Spectra",
        "lines": {
            "times": hertz.tolist(),
            "names": names,
            "colours": colours,
            "quantity": lines.z[chosen].label,
            "unitless": not lines.z[chosen].unit,
            "floating": is_floating(lines),
            "mean": lines.values[: len(names)],
            "interval": lines.halves[: len(names)],
        },
    }
    caption = "Shading around a line is its pointwise 95% confidence interval, uncorrected. "
    caption += "Significant frequencies are yellow." if of_test else "The figure is not a test."
    if len(lines.names) > len(names):
        caption += f" {len(names)} of {len(lines.names)} lines are shown; results.zarr has all."
    return Figure([panel, *linked.panels], caption + linked.caption, controls, "spectrum", data)
