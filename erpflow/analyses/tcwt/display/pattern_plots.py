"""Draw the patterns of a t-CWT model and of its spatial filters, as scalp maps and time courses.

A pattern is the activity that goes with an output of the model (Haufe et al. 2014). Unlike the
weights, it can be read as a map of the effect.
"""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.display.reading import read_model, titled
from erpflow.core.errors import ErpflowError, counted
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit
from erpflow.plot.maps import placed_sensors

_OUTPUT = kit.dimension("output", "Output of the filter", "SD")


def pattern_map(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    filter: int | None = None,
    subject: str | None = None,
    channel_type: str | None = None,
) -> hv.Overlay:
    """Draw on the scalp the activity that goes with a t-CWT model's score, or with a spatial filter.

    A pattern is fitted to the training trials, so noise also gives one. It cannot show the
    differences in variance that a combined model also reads.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    time : time, optional
        The time at which to show the score's pattern, by default that at which it is strongest.
    filter : int, optional
        The spatial filter whose pattern to show instead. The best filter has the number 1.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    channel_type : str, optional
        The type of sensor to draw, such as "mag". By default it is the first.

    Returns
    -------
    holoviews.Overlay
        An Image in the group "map", and the sensors' values in the group "dots".

    Examples
    --------
    >>> plot.pattern_map(results["model"], time="350 ms")  # doctest: +SKIP
    """
    model = _read(data, subject, filter)
    layout, group = placed_sensors(model, channel_type, 0)
    picks = group["channels"]
    if filter is None:
        courses, z = plane(model["pattern"]), _pattern_dimension(model, picks[0])
        sample = int((courses[picks] ** 2).sum(axis=0).argmax())
        sample = sample if time is None else kit.pick_time(model["time"], time)
        values = courses[:, sample]
        title = f"Pattern at {kit.time_text(milliseconds(model['time'])[[sample]])}"
    elif time is None:
        values, title = model["spatial_pattern"].values, f"Pattern of filter {filter}"
        z = kit.dimension("pattern", "Pattern", labels(model, "unit")[picks[0]])
    else:
        problem = "a spatial filter has the same pattern at all times."
        raise ErpflowError(problem, "Leave out `time`.", "time")
    scale = kit.colour_scale(kit.magnitude(values[picks]), True)
    layers = kit.map_layers(group, values, layout["radius"], z, scale)
    layers += kit.sensor_layers(group, np.zeros(values.size, bool), names=labels(model, "channel"))
    return kit.head_frame(layers, layout["radius"], title=titled(model, title))


def pattern_waves(
    data: kit.Data,
    *,
    filter: int | None = None,
    subject: str | None = None,
    channel_type: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the time course of a t-CWT model's pattern, or the ERPs through a spatial filter.

    Both are fitted to the training trials, so the classes look more different than they are. The
    largest value of a filter's map is positive, so a negative wave has a negative time course.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    filter : int, optional
        The spatial filter whose ERPs to show. The best filter has the number 1.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    channel_type : str, optional
        The type of channel at which to draw the score's pattern. By default it is the first.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The classes' colours, for the ERPs through a filter.

    Returns
    -------
    holoviews.Overlay
        In the group "lines", one line per channel, or with `filter` one Curve per class.

    Examples
    --------
    >>> plot.pattern_waves(results["model"], filter=1)  # doctest: +SKIP
    """
    model = _read(data, subject, filter)
    times = milliseconds(model["time"])
    if filter is None:
        types = np.array(labels(model, "channel_type"))
        known = list(dict.fromkeys(map(str, types)))
        kind = known[kit.pick_names(known, channel_type, "type of channel", "channel_type")[0]]
        picks = np.flatnonzero(types == kind)
        values, y = plane(model["pattern"])[picks], _pattern_dimension(model, picks[0])
        names = [labels(model, "channel")[pick] for pick in picks]
        lines = kit.many_lines(times, values, y, kit.CHANNEL, names)
        layers = [kit.layer(lines, "lines", hover=["channel"], color=kit.INK, line_width=1)]
        title = "Pattern at every channel" if values.any() else "No component was selected"
    else:
        names, y, title = labels(model, "level"), _OUTPUT, f"ERPs through filter {filter}"
        chosen = kit.pick_colours(names, colours, kit.level_order(kit.as_dataset(data)))
        waves = model["filter_erp"].transpose("level", "time").values
        layers = kit.wave_layers(times, waves, None, y, names, chosen)
    return kit.frame(
        kit.zero_lines() + layers, kit.TIME, y, title=titled(model, title),
        xlim=kit.time_range(times), positive=positive,
    )  # fmt: skip


def _read(data: kit.Data, subject: str | None, number: int | None) -> xr.Dataset:
    """Return one model that has a pattern, narrowed to the filter of this number if one is given."""
    model = read_model(data, subject)
    if "pattern" not in model:
        raise ErpflowError("this model was stored without its pattern.", "Run its recipe again.")
    if number is None:
        return model
    if number not in range(1, (n := model.sizes.get("filter", 0)) + 1):
        raise ErpflowError(
            f"there is no filter {number!r}: the model has {counted(n, 'spatial filter')}.",
            f"Give a number from 1 to {n}." if n else "Fit it with `spatial_filters`, such as 4.",
            "filter",
        )
    return model.isel(filter=int(number) - 1)


def _pattern_dimension(model: xr.Dataset, channel: int) -> hv.Dimension:
    unit = labels(model, "unit")[channel]
    return kit.dimension("pattern", "Pattern", f"{unit} per unit of score" if unit else "")
