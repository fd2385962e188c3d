"""Draw one channel of a t-CWT model: its scalogram, its discriminant, the ERPs and their t."""

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.tcwt.apply import is_combined
from erpflow.analyses.tcwt.display.reading import read_model, titled
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit

T = kit.dimension("t", "t statistic")
LOG_SCALE = kit.dimension("log_scale", "Logarithm of the scale", "log₁₀ ms")
SCALE = kit.dimension("scale", "Scale", "ms")
_COLUMNS = 480
_MIN_COLOUR_LIMIT = 4.0  # On a shorter colour scale, noise would look like an effect.


def scalogram(
    data: kit.Data, *, channel: str | None = None, subject: str | None = None
) -> hv.Overlay:
    """Draw the t of a t-CWT model's wavelet transform, by time and scale.

    Dots mark the extrema, which are the model's features. They are filled if they lie beyond
    tmax's critical value. All channels of a model share one colour scale. With spatial filters,
    the scalogram is still that of a channel, but the features come from the filters. The score of a
    combined model takes no wavelet features, so the scalogram then shows only where the ERPs differ.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    channel : str, optional
        The channel, by default the one with the largest |t| in its scalogram.
    subject : str, optional
        The subject, if each has a model. By default it is the first.

    Returns
    -------
    holoviews.Overlay
        The Image "scalogram", which is interpolated in time, and the Points "extrema". Their y is
        log10 of the scale in ms.

    Examples
    --------
    >>> plot.scalogram(results["model"], channel="Pz", subject="01")  # doctest: +SKIP
    """
    model, index, place = _read_channel(data, channel, subject)
    t, times = scalogram_values(model), milliseconds(model["vertex_time"])
    scales, x = 1000 * model["vertex_scale"].values, kit.time_range(milliseconds(model["time"]))
    edges, lines = np.linspace(*x, _COLUMNS + 1), np.unique(scales)
    pixels = [
        np.interp((edges[1:] + edges[:-1]) / 2, times[scales == line], t[index, scales == line])
        for line in lines[::-1]
    ]
    y = log_range(lines)
    image = hv.Image(np.array(pixels), [kit.TIME, LOG_SCALE], [T], bounds=(x[0], y[0], x[1], y[1]))
    at = model["extremum"].isel(channel=index).values.astype(bool)
    columns = (times[at], np.log10(scales[at]), scales[at], t[index, at])
    beyond = is_beyond(model, t[index, at])
    fills, rims = (np.where(filled, kit.INK, "#ffffff").tolist() for filled in (beyond, ~beyond))
    layers = [
        kit.layer(image, "scalogram", colour_bar=T.label, **kit.colour_scale(colour_limit(t), True)),
        kit.layer(
            hv.Points(columns, [kit.TIME, LOG_SCALE], [SCALE, T]), "extrema",
            each={"fill_color": fills, "line_color": rims}, hover=["time", "scale", "t"],
            line_width=1, size=7,
        ),
    ]  # fmt: skip
    round_scales = (digit * 10**power for power in range(6) for digit in (1, 2, 5))
    ticks = [(float(np.log10(s)), str(s)) for s in round_scales if y[0] <= np.log10(s) <= y[1]]
    return kit.frame(
        layers, kit.TIME, LOG_SCALE, title=titled(model, f"Scalogram at {place}"), xlim=x, ylim=y,
        yticks=ticks, ylabel=SCALE.pprint_label,
    )  # fmt: skip


def discriminant(
    data: kit.Data,
    *,
    channel: str | None = None,
    subject: str | None = None,
    positive: kit.Positive = "up",
) -> hv.Overlay:
    """Draw the weight that each sample of one channel has in a t-CWT model's score.

    Weights also cancel noise, so they do not show where the effect is; `pattern_map` does. Of
    a combined model, these weights give only the linear part of the score.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    channel : str, optional
        The channel, by default the one with the largest |t| in its scalogram.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    positive : "up" or "down"
        The direction of positive values.

    Returns
    -------
    holoviews.Overlay
        One Curve in the group "lines".

    Examples
    --------
    >>> plot.discriminant(results["model"], channel="Pz")  # doctest: +SKIP
    """
    model, index, place = _read_channel(data, channel, subject)
    weights, unit = plane(model["discriminant"]), labels(model, "unit")[index]
    y = kit.dimension("weight", "Weight", f"per {unit}" if unit else "")
    name = "Linear part of the model" if is_combined(model) else "Discriminant"
    title = f"{name} at {place}" + ("" if weights.any() else ": no component was selected")
    return _curve(model, weights[index], y, title, positive)


def t_curve(
    data: kit.Data,
    *,
    channel: str | None = None,
    subject: str | None = None,
    positive: kit.Positive = "up",
) -> hv.Overlay:
    """Draw the t of a t-CWT model's windowed and filtered training trials at each sample.

    It is not corrected for multiple comparisons.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    channel : str, optional
        The channel, by default the one with the largest |t| in its scalogram.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    positive : "up" or "down"
        The direction of positive values.

    Returns
    -------
    holoviews.Overlay
        One Curve in the group "lines".

    Examples
    --------
    >>> plot.t_curve(results["model"], channel="Pz")  # doctest: +SKIP
    """
    model, index, place = _read_channel(data, channel, subject)
    return _curve(model, plane(model["t_curve"])[index], T, f"t curve at {place}", positive)


def filtered_erps(
    data: kit.Data,
    *,
    channel: str | None = None,
    subject: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each class's mean of a t-CWT model's windowed and filtered training trials.

    The bands are pointwise 95% confidence intervals over trials.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `tcwt`, either stored or as the operator returned it.
    channel : str, optional
        The channel, by default the one with the largest |t| in its scalogram.
    subject : str, optional
        The subject, if each has a model. By default it is the first.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The classes' colours.

    Returns
    -------
    holoviews.Overlay
        One Curve per class in the group "lines", and its Area in the group "bands".

    Examples
    --------
    >>> plot.filtered_erps(results["model"], channel="Pz")  # doctest: +SKIP
    """
    model, index, place = _read_channel(data, channel, subject)
    times, names = milliseconds(model["time"]), labels(model, "level")
    means, halves = (model[name].isel(channel=index).values for name in ("erp", "erp_ci"))
    chosen = kit.pick_colours(names, colours, kit.level_order(kit.as_dataset(data)))
    y = kit.amplitude(model, index)
    return kit.frame(
        kit.zero_lines() + kit.wave_layers(times, means, halves, y, names, chosen), kit.TIME, y,
        title=titled(model, f"Filtered ERPs at {place}"), xlim=kit.time_range(times),
        positive=positive,
    )  # fmt: skip


def scalogram_values(model: xr.Dataset) -> np.ndarray:
    """Return one model's t, of shape (channel, vertex)."""
    return model["scalogram"].transpose("channel", "vertex").values


def strongest_channel(model: xr.Dataset) -> int:
    """Return the index of the channel with the largest |t| in its scalogram."""
    return int(np.nan_to_num(np.abs(scalogram_values(model))).max(axis=1).argmax())


def colour_limit(t: np.ndarray) -> float:
    """Return the |t| at which the colour scale of a model's scalograms ends."""
    return max(kit.magnitude(t), _MIN_COLOUR_LIMIT)


def is_beyond(model: xr.Dataset, t: np.ndarray) -> np.ndarray:
    """Return whether each t lies beyond tmax's critical value. None does if tmax did not run."""
    return np.abs(t) > float(model.get("tmax_critical", np.inf))


def log_range(scales: np.ndarray) -> kit.Range:
    """Return the lower and upper edge, as log10, of an image with one row per scale."""
    heights = np.log10(scales)
    half = (heights[1] - heights[0]) / 2
    return float(heights[0] - half), float(heights[-1] + half)


def _read_channel(
    data: kit.Data, channel: str | None, subject: str | None
) -> tuple[xr.Dataset, int, str]:
    """Return one model, and the index and the name of the channel to draw."""
    model = read_model(data, subject)
    picks = (
        [strongest_channel(model)]
        if channel is None
        else kit.pick_channels(model, channel, "channel")
    )
    if len(picks) > 1:
        problem = "a t-CWT model has no mean of several channels."
        raise ErpflowError(problem, "Choose one channel.", "channel")
    return model, picks[0], labels(model, "channel")[picks[0]]


def _curve(
    model: xr.Dataset, values: np.ndarray, y: hv.Dimension, title: str, positive: kit.Positive
) -> hv.Overlay:
    times = milliseconds(model["time"])
    layers = kit.zero_lines() + kit.wave_layers(times, values[None], None, y, [""], [kit.INK])
    return kit.frame(
        layers, kit.TIME, y, title=titled(model, title), xlim=kit.time_range(times),
        positive=positive,
    )  # fmt: skip
