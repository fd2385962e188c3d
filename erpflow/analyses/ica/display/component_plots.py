"""Draw the maps and the spectra of independent components."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.ica.options import CLASSES
from erpflow.analyses.ica.records import SPECTRUM_DECIBELS, records_of, unpacked
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.continuous import Continuous
from erpflow.plot import kit

Components = int | Sequence[int] | None

_COMPONENT = kit.dimension("component", "Component")
_WEIGHT = kit.dimension("weight", "Share of the map's largest value")
_FIRST_SHOWN, _COLUMNS, _HEAD_PIXELS = 12, 5, 160
_SIDE_GAP, _TEXT_GAP = 20, 66  # in pixels of a map, beside it and above it
_REMOVED = "#b2182b"


def ica_components(
    data: kit.Data | Continuous,
    *,
    components: Components = None,
    subject: str | None = None,
    recording: str | None = None,
) -> hv.Overlay:
    """Draw the scalp maps of the independent components of one decomposition.

    Each map is scaled to its own largest value, and its sign means nothing. Above it are the
    component's number, its share of the variance, and ICLabel's most probable class if it was
    labelled. Without positions of the channels, each component is a column of an image instead.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataTree or a continuous recording
        Any data that has been through `ica`, either stored or as an operator returned it.
    components : int or list of int, optional
        The components' numbers, from 1. By default they are the first 12 and all removed ones.
    subject, recording : str, optional
        The subject and the recording whose decomposition to draw, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Image "maps", the Points "sensors" with each component's value at each channel, and the
        Labels "names". The values are stored to within 0.4% of a map's largest.

    Examples
    --------
    >>> plot.ica_components(results["erps"], subject="03", components=[1, 2, 5])  # doctest: +SKIP
    """
    record, numbers = _read(data, components, subject, recording)
    maps, title = unpacked(record["maps"])[numbers - 1], f"Components of {record['name']}"
    if (layout := sensor_layout(record)) is None:
        return _without_positions(record, numbers, maps, title)
    (group,), radius = layout["groups"].values(), layout["radius"]
    side, columns = layout["pixels"], min(len(numbers), _COLUMNS)
    rows, pixel = -(-len(numbers) // columns), 2 * radius / side
    wide, high = side + 2 * _SIDE_GAP, side + _TEXT_GAP + _SIDE_GAP
    mosaic = np.full((rows * high, columns * wide), np.nan)
    row, column = np.divmod(np.arange(len(numbers)), columns)
    tops, lefts = row * high + _TEXT_GAP, column * wide + _SIDE_GAP
    for values, top, left in zip(maps, tops, lefts, strict=True):
        mosaic[top : top + side, left : left + side] = kit.interpolate(group, values, radius)[::-1]
    centres = pixel * np.column_stack([lefts + side / 2, -tops - side / 2])
    x, y = (0, pixel * columns * wide), (-pixel * rows * high, 0)

    image = hv.Image(mosaic, kit.PLANE, [_WEIGHT], bounds=(x[0], y[0], x[1], y[1]))
    around = np.linspace(0, 2 * np.pi, 91)
    rim = radius * np.column_stack([np.cos(around), np.sin(around)])
    places = (centres[:, None] + np.column_stack([group["x"], group["y"]])).reshape(-1, 2)
    about = (maps.ravel(), record["channels"] * len(maps), numbers.repeat(maps.shape[1]))
    sensors = hv.Points((*places.T, *about), kit.PLANE, [_WEIGHT, kit.CHANNEL, _COMPONENT])
    scale = kit.colour_scale(1, signed=True)
    dots: dict[str, Any] = {"color": kit.INK, "size": 2, "line_color": None}
    if not group["reach"]:
        dots = {"color": _WEIGHT.name, "size": 10, "line_color": kit.GREY, **scale}
    texts = [_caption(record, number) for number in numbers]
    names = hv.Labels((centres[:, 0], centres[:, 1] + radius + 12 * pixel, texts), kit.PLANE)
    inks = [_REMOVED if number in record["removed"] else kit.INK for number in numbers]
    layers = [
        kit.layer(image, "maps", **scale),
        kit.layer(hv.Path([rim + at for at in centres], kit.PLANE), "rim", color="white", line_width=2),
        kit.head_outline(*map(tuple, centres)),
        kit.layer(sensors, "sensors", hover=["component", "channel", "weight"], **dots),
        kit.layer(
            names, "names", each={"text_color": inks}, text_font_size="10px", text_align="center",
            text_baseline="bottom",
        ),
    ]  # fmt: skip
    return kit.frame(
        layers, *kit.PLANE, title=title, xlim=x, ylim=y, equal=True, axes=False,
        width=columns * _HEAD_PIXELS, height=round(rows * _HEAD_PIXELS * high / wide),
    )  # fmt: skip


def ica_spectra(
    data: kit.Data | Continuous,
    *,
    components: Components = None,
    subject: str | None = None,
    recording: str | None = None,
) -> hv.Overlay:
    """Draw the spectra of independent components, each relative to its own peak.

    Removed components are in colour, and the others are grey. A spectrum is stored up to 65 Hz, and
    down to 45 dB below its peak.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataTree or a continuous recording
        Any data that has been through `ica`, either stored or as an operator returned it.
    components : int or list of int, optional
        The components' numbers, from 1. By default they are the first 12 and all removed ones.
        Components that you choose are all in colour.
    subject, recording : str, optional
        The subject and the recording whose decomposition to draw, by default the first.

    Returns
    -------
    holoviews.Overlay
        One Curve per component in the group "lines".

    Examples
    --------
    >>> plot.ica_spectra(results["erps"], subject="03", components=[1, 2, 5])  # doctest: +SKIP
    """
    record, numbers = _read(data, components, subject, recording)
    decibels = (unpacked(record["spectra"]) - 1) * SPECTRUM_DECIBELS / 2
    low, high = record["frequencies"]
    frequencies = np.linspace(low, high, decibels.shape[1])
    x = kit.dimension("frequency", "Frequency", "Hz")
    y = kit.dimension("power", "Power relative to the peak", "dB")
    named = [n for n in numbers if components is not None or n in record["removed"]]
    layers = []
    for number in sorted(numbers, key=named.__contains__):
        label, colour = "kept", kit.GREY
        if number in named:
            removed = "removed" if number in record["removed"] else ""
            label = ", ".join(filter(None, [str(number), class_text(record, number), removed]))
            colour = kit.COLOURS[named.index(number) % len(kit.COLOURS)]
        columns = (frequencies, decibels[number - 1], np.full(frequencies.size, number))
        layers.append(
            kit.layer(
                hv.Curve(columns, x, [y, _COMPONENT]), "lines", label=label, color=colour,
                hover=["component", "frequency", "power"], line_width=2 if number in named else 0.8,
            )
        )  # fmt: skip
    title = f"Spectra of the components of {record['name']}"
    return kit.frame(layers, x, y, title=title, width=700, legend="right")


def class_text(record: dict[str, Any], number: int) -> str:
    """Return ICLabel's most probable class with its probability, or "" if there is none."""
    if record["probability"] is None:
        return ""
    probability = record["probability"][number - 1]
    return f"{CLASSES[np.argmax(probability)].replace('_', ' ')} {max(probability):.2f}"


def sensor_layout(record: dict[str, Any]) -> dict[str, Any] | None:
    """Return where to draw a record's channels, or None if their positions are unknown."""
    if record["positions"] is None:
        return None
    axes = dict(zip("xyz", np.transpose(record["positions"]), strict=True))
    axes["channel_type"] = [record["channel_type"]] * len(record["channels"])
    return kit.sensor_layout(xr.Dataset(coords={k: ("channel", v) for k, v in axes.items()}))


def _read(
    data: kit.Data | Continuous, components: Components, subject: str | None, recording: str | None
) -> tuple[dict[str, Any], np.ndarray]:
    """Return the record of one decomposition, and the numbers of the components to draw."""
    records = records_of(data if isinstance(data, Continuous) else kit.as_dataset(data))
    if not records:
        raise ErpflowError(
            "these data hold no independent components.", "Give data that has been through `ica`."
        )
    for option, key, wanted in (("subject", "subject", subject), ("recording", "name", recording)):
        known = list(dict.fromkeys(str(record[key]) for record in records))
        name = known[kit.pick_names(known, wanted, option, option)[0]]
        records = [r for r in records if wanted is None or str(r[key]) == name]
    record, count = records[0], len(records[0]["variance"])
    if components is None:
        return record, np.union1d(
            np.arange(min(count, _FIRST_SHOWN)) + 1, record["removed"]
        ).astype(int)
    numbers = np.atleast_1d(components)
    if (
        not numbers.size
        or numbers.dtype.kind not in "iu"
        or not np.isin(numbers - 1, range(count)).all()
    ):
        raise ErpflowError(
            f"{record['name']} has {count} components, so [{listing(map(str, numbers))}] cannot be drawn.",
            f"Give whole numbers from 1 to {count}.",
            "components",
        )
    return record, numbers


def _caption(record: dict[str, Any], number: int) -> str:
    first = f"{number} ({100 * record['variance'][number - 1]:.1f}%)"
    removed = "removed" if number in record["removed"] else ""
    return "\n".join(filter(None, [first, class_text(record, number), removed]))


def _without_positions(
    record: dict[str, Any], numbers: np.ndarray, maps: np.ndarray, title: str
) -> hv.Overlay:
    x, y = kit.dimension("column", "Component"), kit.ROW.clone(label="Channel")
    ends, rows = (0.5, len(numbers) + 0.5), record["channels"]
    image = kit.row_image(maps.T, ends, _WEIGHT, x, y)
    layer = kit.layer(image, "maps", colour_bar=_WEIGHT.label, **kit.colour_scale(1, signed=True))
    ticks = [(k, f"{n}*" if n in record["removed"] else str(n)) for k, n in enumerate(numbers, 1)]
    return kit.frame(
        [layer], x, y, title=title, xlim=ends, rows=rows, xticks=ticks,
        xlabel="Component (* removed)", height=max(kit.rows_height(len(rows), 20), 280),
    )  # fmt: skip
