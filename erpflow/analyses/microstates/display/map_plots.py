"""Draw the maps of microstates, and the measured map beside that of its state.

Each picture is a scalp map or, if no sensor has a position, one bar per channel. Each is scaled to
its own largest magnitude, so that shapes can be compared.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.analyses.microstates.display import reading
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import kit

SIGN_COLOURS = [kit.DIVERGING[6], kit.DIVERGING[-7]]
_RELATIVE = kit.dimension("relative", "Share of the largest value")
_WEIGHT = kit.dimension("value", "Value of the map")
_SIZE, _MOST_IN_ROW = 150, 5
_NOSE = 1.15  # The nose reaches this far from the centre, in head radii.
_TITLE_ROOM = 0.4  # head radii


class Picture(NamedTuple):
    """A picture is one map to draw."""

    title: str
    """This is written above the map."""
    values: np.ndarray
    """The map has one value per channel."""
    colour: str
    """This is the colour of its frame."""


def microstate_maps(
    data: kit.Data,
    *,
    states: kit.Names = None,
    subject: str | None = None,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the map of each microstate, framed in the state's colour.

    Red is positive and blue negative, and each map has its own scale. If polarity was ignored, a
    map and its inverse are the same state. Without sensor positions, each channel is a bar.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    states : str or list of str, optional
        The letters of the states to draw, by default all.
    subject : str, optional
        Whose maps to draw if each subject has their own, by default the first subject's. After
        `levels: 2`, this draws the subject's own maps in place of the group's.
    colours : mapping or list, optional
        The colours of the states.

    Returns
    -------
    holoviews.Overlay
        One Image per state in the group "map". The group "dots" holds the values at the sensors.

    Examples
    --------
    >>> plot.microstate_maps(results["states"], states=["A", "C"])  # doctest: +SKIP
    """
    result = reading.read_states(data)
    if subject is not None and "subject_maps" in result:
        subjects = labels(result, "fitted_subject")
        place = kit.pick_names(subjects, subject, "subject", "subject")[0]
        own = result["subject_maps"].isel(fitted_subject=place, drop=True)
        result = result.assign(maps=own).assign_attrs(owner=subjects[place])
    else:
        result = reading.of_subject(result, subject)
    known, maps = labels(result, "state_name"), result["maps"].transpose("state", "channel").values
    picks = kit.pick_names(known, states, "state", "states")
    chosen = reading.state_colours(result, colours, [known[k] for k in picks])
    pictures = [
        Picture(f"State {known[k]}", maps[k], colour)
        for k, colour in zip(picks, chosen, strict=True)
    ]
    return draw_pictures(result, pictures, reading.owner_title(result))


def microstate_fit(
    data: kit.Data,
    *,
    time: kit.Time | None = None,
    condition: str | None = None,
    subject: str | None = None,
    show: Literal["both", "measured", "state"] = "both",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the measured map at one time, beside the map of the microstate that labels it.

    The time is one of those that `microstate_segments` draws. Each map has its own scale. The
    state's map is inverted if it fits with the opposite polarity.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `microstates`, either stored or as the operator returned it.
    time : str, optional
        The time, such as "300 ms". By default it is that of the largest global field power.
    condition : str, optional
        The condition, by default the first.
    subject : str, optional
        The subject if each has their own maps, by default the first.
    show : "both", "measured" or "state"
        Which of the two maps to draw.
    colours : mapping or list, optional
        The colours of the states.

    Returns
    -------
    holoviews.Overlay
        One Image per map in the group "map". The group "dots" holds the values at the sensors.

    Examples
    --------
    >>> plot.microstate_fit(results["states"], time="300 ms", condition="target")  # doctest: +SKIP
    """
    kit.pick_names(["both", "measured", "state"], show, "choice", "show")
    result = reading.of_subject(reading.read_states(data), subject)
    traces = reading.read_traces(result)
    trace = traces[reading.pick_traces(traces, condition, "condition")[0]]
    seconds = result["trace_time"]
    at = reading.strongest_sample(trace) if time is None else kit.pick_time(seconds, time)
    when = kit.time_text(milliseconds(seconds)[[at]])
    measured = Picture(f"Map at {when}", trace["signal"][at], "white")
    fitted = Picture("No state", measured.values * np.nan, "white")
    if (state := int(trace["label"][at])) >= 0:
        inverted, own = trace["fitted"][at] < 0, result["maps"].isel(state=state).values
        fitted = Picture(
            f"State {labels(result, 'state_name')[state]}{', inverted' if inverted else ''}",
            -own if inverted else own,
            reading.state_colours(result, colours)[state],
        )
    pictures = {"both": [measured, fitted], "measured": [measured], "state": [fitted]}[show]
    return draw_pictures(result, pictures, trace["title"] if show == "both" else "")


def draw_pictures(
    result: xr.Dataset, pictures: Sequence[Picture], title: str, n_rows: int = 0
) -> hv.Overlay:
    """Lay the pictures out in rows within one plot. A lone picture gives the plot its title."""
    layout, alone = kit.sensor_layout(result), len(pictures) == 1
    border = max(layout["radius"] if layout else 0, _NOSE) + 0.04
    half, room = border + 0.08, 0 if alone else _TITLE_ROOM
    n_rows = n_rows or -(-len(pictures) // _MOST_IN_ROW)
    n_columns = -(-len(pictures) // n_rows)
    row, column = np.divmod(np.arange(len(pictures)), n_columns)
    centres = np.column_stack([2 * half * column, -(2 * half + room) * row])
    if layout:
        layers = _heads(layout, labels(result, "channel"), pictures, centres)
        around = np.linspace(0, 2 * np.pi, 73)
        shape = border * np.column_stack([np.cos(around), np.sin(around)])
    else:
        layers = _bars(labels(result, "channel"), pictures, centres)
        shape = hv.Bounds((-1.12, -1.12, 1.12, 1.12)).array()
    layers += [
        kit.layer(hv.Path([shape + at], kit.PLANE), "border", color=one.colour, line_width=4)
        for one, at in zip(pictures, centres, strict=True)
    ]
    if alone:
        title = ": ".join(part for part in (title, pictures[0].title) if part)
    else:
        names = [one.title for one in pictures]
        texts = hv.Labels((centres[:, 0], centres[:, 1] + half + room / 3, names), kit.PLANE)
        layers.append(kit.layer(texts, "titles", text_font_size="12px", text_color=kit.INK))
    xlim, ylim = (-half, centres[:, 0].max() + half), (centres[-1, 1] - half, half + room)
    width, height = (round(_SIZE * np.ptp(ends) / (2 * half)) for ends in (xlim, ylim))
    return kit.frame(
        layers, *kit.PLANE, title=title, xlim=xlim, ylim=ylim, width=width, height=height,
        equal=True, axes=False,
    )  # fmt: skip


def _heads(
    layout: dict[str, Any], channels: list[str], pictures: Sequence[Picture], centres: np.ndarray
) -> list[Any]:
    group, radius = next(iter(layout["groups"].values())), layout["radius"]
    scale, placed, layers, sensors = kit.colour_scale(1, True), group["channels"], [], []
    for one, (x, y) in zip(pictures, centres, strict=True):
        relative = one.values / kit.magnitude(one.values)
        layers += kit.map_layers(
            group, relative, radius, _RELATIVE, scale, at=(x, y), colour_bar=False, shrink=0.5
        )[:2]
        sensors += [
            (x + across, y + up, relative[i], one.values[i], channels[i])
            for across, up, i in zip(group["x"], group["y"], placed, strict=True)
        ]
    dots = kit.layer(
        hv.Points(sensors, kit.PLANE, [_RELATIVE, _WEIGHT, kit.CHANNEL]), "dots",
        hover=[kit.CHANNEL.name, _WEIGHT.name], color=_RELATIVE.name, line_color=kit.INK,
        line_width=0.5, size=2 if group["reach"] else group["size"] + 2, **scale,
    )  # fmt: skip
    return [*layers, kit.head_outline(*centres), dots]


def _bars(channels: list[str], pictures: Sequence[Picture], centres: np.ndarray) -> list[Any]:
    places = (2 * np.arange(len(channels)) + 1) / len(channels) - 1
    bars = [
        (x + place, y, x + place, y + value / kit.magnitude(one.values), value, name)
        for one, (x, y) in zip(pictures, centres, strict=True)
        for place, value, name in zip(places, np.nan_to_num(one.values), channels, strict=True)
    ]
    ends = [
        *kit.PLANE,
        *(axis.clone(f"{axis.name}1", label=f"{axis.label}, end") for axis in kit.PLANE),
    ]
    zeros = hv.Path([[(x - 1, y), (x + 1, y)] for x, y in centres], kit.PLANE)
    return [
        kit.rule(zeros, "zero"),
        kit.layer(
            hv.Segments(bars, ends, [_WEIGHT, kit.CHANNEL]), "bars",
            each={"line_color": [SIGN_COLOURS[int(bar[4] > 0)] for bar in bars]},
            hover=[kit.CHANNEL.name, _WEIGHT.name],
            line_width=float(np.clip(90 / len(channels), 1, 10)),
        ),
    ]  # fmt: skip
