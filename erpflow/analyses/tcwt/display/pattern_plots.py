"""Draw the patterns of a t-CWT model and of its spatial filters, as scalp maps and time courses.

A pattern is the activity that goes with an output of the model (Haufe et al. 2014). Unlike the
weights, it can be read as a map of the effect.
"""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.display.reading import read_model, titled
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit

_OUTPUT = kit.dimension("output", "Output", "SD")


def pattern(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    subject: str | None = None,
    channel_type: str | None = None,
    positive: kit.Positive = "up",
) -> hv.Layout:
    """Draw the activity that goes with a t-CWT model's score, on the scalp and over time.

    The pattern is fitted to the training trials, so noise also gives one. It cannot show the
    differences in variance that a combined model also reads. If no sensor's position is known, the
    map is left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    time : time, optional
        The time of the map, by default that at which the pattern is strongest.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    channel_type : str, optional
        The type of sensor to draw, such as "mag". By default it is the first.
    positive : "up" or "down"
        The direction of positive values.

    Returns
    -------
    holoviews.Layout
        The map, and the pattern's time course at every channel.

    Examples
    --------
    >>> plot.pattern(results["model"], time="350 ms")  # doctest: +SKIP
    """
    model = read_model(data, subject)
    if "pattern" not in model:
        raise ErpflowError("this model was stored without its pattern.", "Run its recipe again.")
    picks = _channels(model, channel_type)
    values, times = plane(model["pattern"]), milliseconds(model["time"])
    strongest = int((values[picks] ** 2).sum(axis=0).argmax())
    sample = strongest if time is None else kit.pick_time(model["time"], time)
    unit = labels(model, "unit")[picks[0]]
    y = kit.dimension("pattern", "Pattern", f"{unit} per unit of score" if unit else "")
    names = [labels(model, "channel")[pick] for pick in picks]
    lines = kit.many_lines(times, values[picks], y, kit.CHANNEL, names)
    layers = [
        *kit.zero_lines(),
        kit.layer(lines, "lines", hover=["channel"], color=kit.INK, line_width=1, alpha=0.6),
    ]
    title = "Pattern at every channel" if values.any() else "No component was selected"
    courses = kit.frame(
        layers, kit.TIME, y, title=titled(model, title), xlim=kit.time_range(times),
        positive=positive,
    )  # fmt: skip
    when = f"Pattern at {kit.time_text(times[[sample]])}"
    return kit.grid([*_head(model, values[:, sample], picks, y, when), courses], 2)


def filter_patterns(
    data: kit.Data,
    *,
    subject: str | None = None,
    channel_type: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Layout:
    """Draw the scalp pattern of each spatial filter of a t-CWT model, and the ERPs that it gives.

    The filters were fitted to these trials, so the classes look more different than they are. Each
    map's largest value is made positive, so a negative wave has a negative time course.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt` with `spatial_filters` or `classifier: combined`.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    channel_type : str, optional
        The type of sensor to draw, such as "mag". By default it is the first.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The classes' colours.

    Returns
    -------
    holoviews.Layout
        One row per filter, the best first: its map, and one Curve per class. If no sensor's
        position is known, the maps are left out.

    Examples
    --------
    >>> plot.filter_patterns(results["model"])  # doctest: +SKIP
    """
    model = read_model(data, subject)
    if "spatial_pattern" not in model:
        raise ErpflowError(
            "this model has no spatial filters.", "Fit it with `spatial_filters`, such as 4."
        )
    picks, times = _channels(model, channel_type), milliseconds(model["time"])
    names, drawings = labels(model, "level"), []
    chosen = kit.pick_colours(names, colours, kit.level_order(kit.as_dataset(data)))
    z = kit.dimension("pattern", "Pattern", labels(model, "unit")[picks[0]])
    maps = model["spatial_pattern"].transpose("filter", "channel").values
    waves = model["filter_erp"].transpose("filter", "level", "time").values
    for k in np.flatnonzero(maps.any(axis=1)):
        drawings += _head(model, maps[k], picks, z, f"Pattern of filter {k + 1}")
        layers = kit.zero_lines() + kit.wave_layers(times, waves[k], None, _OUTPUT, names, chosen)
        drawings.append(
            kit.frame(
                layers, kit.TIME, _OUTPUT, title=titled(model, f"ERPs through filter {k + 1}"),
                xlim=kit.time_range(times), positive=positive,
            )
        )  # fmt: skip
    return kit.grid(drawings, 2)


def _channels(model: xr.Dataset, channel_type: str | None) -> np.ndarray:
    """Return the indices of the channels of one type, by default the first type."""
    types = np.array(labels(model, "channel_type"))
    known = list(dict.fromkeys(map(str, types)))
    place = kit.pick_names(known, channel_type, "type of channel", "channel_type")[0]
    return np.flatnonzero(types == known[place])


def _head(
    model: xr.Dataset, values: np.ndarray, picks: np.ndarray, z: hv.Dimension, title: str
) -> list[hv.Overlay]:
    """Return a list with the map of values (channel,), or an empty list without positions."""
    layout = kit.sensor_layout(model)
    group = layout and layout["groups"].get(labels(model, "channel_type")[picks[0]])
    if not (layout and group):
        return []
    scale = kit.colour_scale(kit.magnitude(values[picks]), True)
    layers = kit.map_layers(group, values, layout["radius"], z, scale)
    layers += kit.sensor_layers(group, np.zeros(values.size, bool), names=labels(model, "channel"))
    return [kit.head_frame(layers, layout["radius"], title=titled(model, title))]
