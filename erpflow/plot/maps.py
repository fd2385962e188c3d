"""Draw scalp maps at one time or over a window."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.ops.inference.contrasts import contrast_text, contrast_weights, parse_contrast
from erpflow.ops.inference.result import is_signed
from erpflow.plot import cells, kit
from erpflow.plot.images import peak_frequency
from erpflow.plot.kit.arguments import check_limit, pick_quantity, tested_point
from erpflow.plot.power_scales import magnitude_scale

_PER_ROW, _CAPTION = 4, 0.3  # heads, and the head radii that are kept free for a name


@dataclass(frozen=True)
class _Maps:
    """What the heads show, before a time is chosen."""

    names: list[str]
    values: np.ndarray
    """The shape is (name, channel, time)."""
    seconds: xr.DataArray
    label: str
    has_unit: bool = True
    signed: bool = True
    marked: np.ndarray | None = None


def scalp_map(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    window: kit.Window = None,
    at: kit.At = None,
    conditions: kit.Names = None,
    contrast: str | Mapping[str, float] | None = None,
    quantity: Literal["estimate", "statistic"] | None = None,
    subject: str | None = None,
    correction: str | None = None,
    family: str | None = None,
    channel_type: str | None = None,
    channels: kit.Names = None,
    limit: float | None = None,
) -> hv.Overlay:
    """Draw values on the head, at one time or averaged over a window.

    The nose is up, and the left ear is on the left. Colours beyond the outermost sensors are
    extrapolated. Bad and untested channels are drawn as crosses, and the colour there comes from
    the other channels. Where a smooth map would mislead, as with very few sensors or with pairs of
    gradiometers, the sensors are coloured instead.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials, averages or a test, either stored or as an operator returned them.
    time : time, optional
        The time, such as "400 ms". By default it is that of a test's peak, or else the time at
        which the conditions differ most.
    window : pair of times, optional
        The window to average over instead, such as `["300 ms", "500 ms"]`.
    at : str or pair of str, optional
        The frequency to draw, such as "10 Hz", or a band to average over, such as
        `["8 Hz", "12 Hz"]`. For power and coherence it is by default that of the peak.
    conditions : str or list of str, optional
        The conditions to draw side by side, on one colour scale. By default, trials and averages
        show all conditions, and a test shows its own `quantity`.
    contrast : str or mapping, optional
        A difference between the conditions' means to draw instead, such as "target - standard".
    quantity : "estimate" or "statistic", optional
        What a test shows: by default its estimate, or its statistic if it has none.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    correction : str, optional
        The correction of a test, by default its first, or "uncorrected". A sensor is dark if it is
        significant at the time, or anywhere in the window and the band. Their mean was not tested.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    channel_type : str, optional
        The type of sensor to draw, such as "mag". By default it is the one that was tested.
    channels : str or list of str, optional
        Channels to circle, such as those of a region of interest.
    limit : float, optional
        The value at the end of the colour scale, by default the largest that is drawn.

    Returns
    -------
    holoviews.Overlay
        For each head, an Image in the group "map" and the sensors' values in the group "dots".

    Examples
    --------
    >>> plot.scalp_map(results["p3"], window=["300 ms", "500 ms"])  # doctest: +SKIP
    """
    if time is not None and window is not None:
        raise ErpflowError("both `time` and `window` are given.", "Give only one.", "window")
    data = kit.one_family(data, family, subject)
    if at is None and kit.spectral_kind(data) and extra_axis(data):
        at = peak_frequency(data, subject, correction)
    data = data if at is None else kit.at_axis(data, at)
    if kit.is_spectrum(data) and (time is not None or window is not None):
        raise ErpflowError("a spectrum has no times.", "Choose its frequencies with `at`.")
    notes = kit.slice_notes(data) + cells.pooling_notes(data, subject)
    data, maps = read_maps(data, conditions, contrast, quantity, subject, correction, family)
    channel, peak = _opening(data, correction)
    samples = kit.pick_window(maps.seconds, window)
    if window is None:
        sample = kit.pick_time(maps.seconds, peak if time is None else time)
        samples = slice(sample, sample + 1)

    layout, group = placed_sensors(data, channel_type, channel)
    values = maps.values[..., samples].mean(axis=-1)
    dark: Any = (
        np.zeros(values.shape[1], bool) if maps.marked is None else maps.marked[:, samples].any(1)
    )
    unit = labels(data, "unit")[group["channels"][0]] if maps.has_unit else ""
    is_mean = window is not None or kit.is_band(data)
    label = f"Mean {maps.label}" if is_mean and not maps.has_unit else maps.label
    z = kit.dimension("value", label, kit.shown_unit(unit))
    largest = check_limit(limit) or kit.magnitude(values[:, group["channels"]])
    circled = [] if channels is None else kit.pick_channels(data, channels)

    when = data.attrs["measure"] if is_measure(data) else ""
    if not when and not kit.is_spectrum(data):
        when = kit.time_text(milliseconds(maps.seconds)[samples])
    who = f"Subject {subject}" if subject is not None else ""
    who = who or (kit.family_text(data) if data.attrs.get("family_of") == "subject" else "")
    title = ", ".join(filter(None, [who, maps.names[0] if len(values) == 1 else "", when]))
    scale = kit.colour_scale(largest, maps.signed)
    if not maps.signed and maps.has_unit:
        scale = magnitude_scale(values[:, group["channels"]], unit, limit)
    heads = _heads(
        maps.names, values, dark, circled, labels(data, "channel"), layout, group, z, scale
    )
    return _framed(heads, len(values), layout["radius"], cells.titled(title, notes))


def read_maps(
    data: kit.Data,
    conditions: kit.Names,
    contrast: str | Mapping[str, float] | None,
    quantity: str | None,
    subject: str | None,
    correction: str | None,
    family: str | None,
) -> tuple[xr.Dataset, _Maps]:
    """Return the test or the means behind some maps, and what the maps show at every time."""
    data = kit.one_family(data, family, subject)
    of_test = quantity is not None or correction is not None
    if conditions is None and contrast is None and (of_test or kit.is_test(data)):
        data = kit.read_test(data, subject=subject)
        maps = _of_test(data, quantity, correction)
    elif of_test or (conditions is not None and contrast is not None):
        raise ErpflowError(
            "a map shows either `conditions`, a `contrast`, or a test's own results.",
            "Give only one of the first two, and then neither `quantity` nor `correction`.",
        )
    else:
        data = kit.read_test(data, subject=subject) if kit.is_test(data) else data
        means = kit.means(data, subject)
        maps, data = _of_means(means, conditions, contrast), data if kit.is_test(data) else means
    return data, maps


def _of_test(result: xr.Dataset, quantity: str | None, correction: str | None) -> _Maps:
    quantity = pick_quantity(result, quantity or ("estimate" if "estimate" in result else None))
    values = np.where(np.isnan(plane(result["statistic"])), np.nan, plane(result[quantity]))[None]
    effect = kit.family_text(result) if result.attrs.get("family_of") == "effect" else ""
    names, marked = [effect or result.attrs["contrast"]], kit.significant(result, correction)
    if quantity == "estimate":
        label = "Coefficient" if "r" in result else "Contrast"
        return _Maps(names, values, result["time"], label, marked=marked)
    label = f"{result.attrs['statistic_name']} statistic"
    return _Maps(names, values, result["time"], label, False, is_signed(result), marked)


def _of_means(means: xr.Dataset, conditions: kit.Names, contrast: Any) -> _Maps:
    levels, label = labels(means, "level"), kit.amplitude(means, 0).label
    erp = np.where(means["marked_bad"].values[:, None], np.nan, means["erp"].values)
    if contrast is None:
        picks = kit.pick_conditions(means, conditions)
        names, signed = [levels[pick] for pick in picks], not kit.is_magnitude(means)
        return _Maps(names, erp[picks], means["epoch_time"], label, signed=signed)
    with errors_at_option("contrast"):
        weights = contrast_weights(parse_contrast(contrast), levels, "condition")
    values = np.sum([weight * erp[levels.index(name)] for name, weight in weights.items()], axis=0)
    return _Maps([contrast_text(weights)], values[None], means["epoch_time"], "Contrast")


def _opening(data: xr.Dataset, correction: str | None) -> tuple[int, float]:
    """Return the channel whose type is drawn by default, and the default time in seconds."""
    if point := tested_point(data):
        times = data["epoch_time"].values
        return labels(data, "channel").index(point[0]), float(np.clip(point[1], *times[[0, -1]]))
    channel, sample = kit.opening(data, correction)
    return channel, float(data["time" if kit.is_test(data) else "epoch_time"].values[sample])


def placed_sensors(data: xr.Dataset, kind: str | None, channel: int) -> tuple[dict[str, Any], Any]:
    """Return the layout of all sensors, and the group of this type or else of this channel."""
    if is_decoding(data):
        raise ErpflowError(
            "decoding gives one AUC for all sensors together, so there is no scalp map of it.",
            "Use `plot.waveforms`, or draw the maps of the trials or averages before `decode`.",
        )
    if kit.is_of_whole_maps(data) or not (layout := kit.sensor_layout(data)):
        raise ErpflowError(
            "no sensor's position is known, so there is no scalp map.",
            "Give data of several channels that were read with a `montage`.",
        )
    kinds, groups = list(layout["groups"]), list(layout["groups"].values())
    group = next((group for group in groups if channel in group["channels"]), groups[0])
    if kind is not None:
        group = groups[kit.pick_names(kinds, kind, "type of placed sensor", "channel_type")[0]]
    if len(measures := dict.fromkeys(labels(data, "measure_name"))) > 1:
        raise ErpflowError(
            f"one map cannot show several measures ({listing(measures)}).",
            'Choose one first, as in `data.isel(channel=data["measure_name"] == name)`.',
        )
    return layout, group


def _heads(
    names: list[str],
    values: np.ndarray,
    dark: np.ndarray,
    circled: list[int],
    channels: list[str],
    layout: dict[str, Any],
    group: dict[str, Any],
    z: hv.Dimension,
    scale: dict[str, Any],
) -> list[Any]:
    """Return the layers of one head per name, in rows. Several heads have their names above."""
    half, shrink = kit.head_limit(layout["radius"]), 1 if len(names) == 1 else 0.65
    layers, captions = [], []
    for place, (name, own) in enumerate(zip(names, values, strict=True)):
        row, column = divmod(place, _PER_ROW)
        at = (2 * half * column, -(2 * half + _CAPTION) * row)
        layers += kit.map_layers(
            group, own, layout["radius"], z, scale, at=at, colour_bar=not place, shrink=shrink
        )
        layers += kit.sensor_layers(
            group, dark, names=channels, missing=np.isnan(own), at=at, shrink=shrink
        )
        layers += [kit.ring_layer(group, circled, at=at, shrink=shrink)] if circled else []
        captions.append((at[0], at[1] + half + _CAPTION / 2, name))
    if len(names) > 1:
        text = hv.Labels(captions, kit.PLANE, "condition")
        layers.append(kit.layer(text, "names", text_font_size="11px", text_color=kit.INK))
    return layers


def _framed(layers: list[Any], count: int, radius: float, title: str) -> hv.Overlay:
    if count == 1:
        return kit.head_frame(layers, radius, title=title)
    half, columns, rows = kit.head_limit(radius), min(count, _PER_ROW), -(-count // _PER_ROW)
    width, height = 2 * half * columns, (2 * half + _CAPTION) * rows
    pixels = 190 / (2 * half)
    return kit.frame(
        layers, *kit.PLANE, title=title, equal=True, axes=False,
        xlim=(-half, width - half), ylim=(half + _CAPTION - height, half + _CAPTION),
        width=round(pixels * width), height=round(pixels * height),
    )  # fmt: skip
