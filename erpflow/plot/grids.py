"""Draw every channel's waveforms at its place on the head."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.tables import labels, milliseconds
from erpflow.plot import cells, kit, margins
from erpflow.plot.differences import refuse_measure

_WIDE, _HIGH = 0.86, 0.84  # the size of a channel's plot, as a share of its cell
_OFF_SCALE = 3  # times the upper quartile of the channels' peaks
_MOST_POINTS, _FEWEST_BINS = 24_000, 40
_TEXT = hv.Dimension("text", label="Text")
_AXES = hv.Dimension("x", label="Left to right"), hv.Dimension("y", label="Back to front")


def channel_grid(
    data: kit.Data,
    *,
    channels: kit.Names = None,
    conditions: kit.Names = None,
    by: kit.Names = None,
    where: cells.Where = None,
    subject: str | None = None,
    window: kit.Window = None,
    family: str | None = None,
    positive: kit.Positive = "up",
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw the conditions' mean waveforms of every channel, laid out as on the head.

    The nose is up. Channels without a position are drawn in rows. All share the scale at the bottom
    left. A channel that is far larger than the rest is cut off there, and its name gets a star.
    Long waveforms are thinned to the least and the greatest value of each short stretch.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        Trials, averages or a test, either stored or as an operator returned them.
    channels : str or list of str, optional
        The channels, which must share a unit. By default they are those of the first type, which is
        EEG if there is any.
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    by : str or list of str, optional
        The labels whose cells take the place of the conditions, such as `["group", "condition"]`.
        A cell is then named as in "patient/target". The title says what is averaged over.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    window : pair of times, optional
        The times to draw. By default it is the whole epoch.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
        Naming an ANOVA's effect gives its marginal means, in which the cells count equally.
    positive : "up" or "down"
        The direction of positive values.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        One Curve per condition in the group "lines", which passes through all the channels. Its
        coordinates are places on the page, and not times or amplitudes.

    Examples
    --------
    >>> plot.channel_grid(results["erps"], window=["-100 ms", "600 ms"])  # doctest: +SKIP
    """
    data = kit.one_family(data, family, subject)
    refuse_measure(data)
    if positive not in ("up", "down"):
        raise ErpflowError(f"positive cannot be {positive!r}.", "Give 'up' or 'down'.", "positive")
    tested = kit.is_test(data)
    data = kit.read_test(data, subject=subject) if tested else data
    if margin := margins.of_test(data, by, where, family):
        every, remarks = margin.means(data), margin.notes
    else:
        chosen = None if tested else cells.of_signal(data, None, by, where, subject)
        every = kit.means(chosen.waves) if chosen and chosen.changed else kit.means(data, subject)
        remarks = chosen.remarks() if chosen else []
    with cells.advice_on_labels(margins.factors(data) if tested else data, conditions):
        shown = kit.pick_conditions(every, conditions)
    picks = of_one_unit(every, channels)
    means = every.isel(
        channel=picks,
        level=shown,
        epoch_time=kit.pick_window(every["epoch_time"], window),
    )
    times, erp = milliseconds(means["epoch_time"]), means["erp"].values
    peaks = np.nan_to_num(np.abs(erp), posinf=0).max(axis=(0, 2))
    cut = (peaks > _OFF_SCALE * np.quantile(peaks, 0.75)) & (np.quantile(peaks, 0.75) > 0)
    low, high = kit.value_range(erp[:, ~cut])
    sign = -1 if kit.direction(data, positive) == "down" else 1
    start, end = kit.time_range(times)

    def across(time: Any) -> Any:
        return _WIDE * ((time - start) / (end - start) - 0.5)

    def up(value: Any) -> Any:
        return sign * _HIGH * ((np.clip(value, low, high) - low) / (high - low) - 0.5)

    centres = _places(kit.flat_positions(every)[picks])
    key = np.array([centres[:, 0].min(), centres[:, 1].min() - 1.15])
    onset = float(np.clip(0, start, end))
    tick = _round_below(high if high >= -low else low)
    rules = [
        [x + a, y + b, x + c, y + d]
        for x, y in centres
        for a, b, c, d in (
            (across(start), up(0), across(end), up(0)),
            (
                across(onset),
                up(0) - 0.07 * (onset == 0),
                across(onset),
                up(0) + 0.07 * (onset == 0),
            ),
        )
    ]
    scale = np.tile(key, 2) + np.array(
        [
            [across(start), up(0), across(end), up(0)],
            [across(onset), up(0), across(onset), up(tick)],
        ]
    )
    layers = [
        kit.layer(hv.Segments(np.array(rules)), "axes", color=kit.GREY, line_width=0.7),
        kit.layer(hv.Segments(scale), "scale", color=kit.INK, line_width=1.2),
    ]
    levels = labels(means, "level")
    own = kit.pick_colours(levels, colours, kit.level_order(data) or labels(every, "level"))
    bins = max(_FEWEST_BINS, _MOST_POINTS // (2 * len(levels) * len(picks)))
    for level, colour, waves in zip(levels, own, erp, strict=True):
        parts: list[Any] = []
        for (x, y), wave in zip(centres, waves, strict=True):
            at, values = kit.trace(*_thinned(times, wave, bins))
            parts += [np.column_stack([x + across(at), y + up(values)]), [[x, np.nan]]]
        line = hv.Curve(tuple(np.vstack(parts).astype(np.float32).T), *_AXES)
        layers.append(kit.layer(line, "lines", label=level, color=colour, line_width=1.1))

    bad = means["marked_bad"].values
    if (~bad & np.isnan(erp).all(axis=(0, 2))).any():
        remarks = [*remarks, "empty: bad or missing in some subject"]
    names = [
        name + ("*" if is_cut else "") + (" (bad)" if is_bad else "")
        for name, is_cut, is_bad in zip(labels(means, "channel"), cut, bad, strict=True)
    ]
    height = f"{tick:+g} {labels(means, 'unit')[0]}".replace("-", "−")
    notes = [
        (key[0] + across(onset) + 0.06, key[1] + up(tick), height),
        (key[0] + across(end) + 0.08, key[1] + up(0), kit.time_text(times)),
    ]
    text: dict[str, Any] = {"text_color": kit.INK, "text_align": "left", "text_baseline": "middle"}
    named = hv.Labels(
        (centres[:, 0] - _WIDE / 2, centres[:, 1] + up(0) + 0.24, names),
        list(_AXES),
        [_TEXT],
    )
    size = "10px" if len(names) <= 70 else "7px"
    layers.append(kit.layer(named, "names", text_font_size=size, **text))
    layers.append(
        kit.layer(
            hv.Labels(notes, list(_AXES), [_TEXT]), "scale text", text_font_size="11px", **text
        )
    )

    xlim = key[0] - 0.55, max(centres[:, 0].max() + 0.55, key[0] + 2)
    ylim = key[1] - 0.55, centres[:, 1].max() + 0.75
    columns, rows = xlim[1] - xlim[0], ylim[1] - ylim[0]
    cell = min(150, 820 / columns)
    title = [f"Subject {subject}"] if subject is not None else [kit.family_text(data)]
    title += ["positive down" if sign < 0 else "", "* cut off by the scale" if cut.any() else ""]
    return kit.frame(
        layers, *_AXES, title="; ".join(filter(None, title + remarks)), xlim=xlim, ylim=ylim, axes=False,
        width=round(cell * columns), height=round(0.85 * cell * rows) + 30, legend="right",
    )  # fmt: skip


def of_one_unit(means: xr.Dataset, channels: kit.Names) -> list[int]:
    """Return the indices of channels that share a unit, by default those of the first type."""
    if channels is None:
        types = labels(means, "channel_type")
        first = labels(kit.in_scalp_order(means), "channel_type")[0]
        channels_of_type = [index for index, kind in enumerate(types) if kind == first]
        units = labels(means, "unit")
        return [index for index in channels_of_type if units[index] == units[channels_of_type[0]]]
    picks = kit.pick_channels(means, channels)
    if len(found := dict.fromkeys(labels(means, "unit")[index] for index in picks)) > 1:
        raise ErpflowError(
            f"channels in {listing(found)} cannot share a scale.",
            "Choose channels of one type.",
            "channels",
        )
    return picks


def _places(flat: np.ndarray) -> np.ndarray:
    """Return the centres (channel, 2) of cells of size 1 that do not overlap."""
    known = np.isfinite(flat).all(axis=1)
    centres, columns, top = np.zeros_like(flat), int(np.ceil(np.sqrt(len(flat)))), 0.0
    if known.any():
        placed = _spread(kit.separate_coincident(flat[known]))
        centres[known] = placed - placed.min(axis=0)
        top = -1.2
    rest = np.arange((~known).sum())
    centres[~known] = np.column_stack([rest % columns, top - rest // columns])
    return centres


def _spread(flat: np.ndarray) -> np.ndarray:
    """Scale the sensors' positions to cells of size 1, and push apart those that overlap."""
    centres = flat * 0.95 * np.sqrt(len(flat)) / (np.ptp(flat, axis=0).max() or 1)
    others = ~np.eye(len(flat), dtype=bool)
    for _ in range(300):
        apart = centres[:, None] - centres
        distance = np.abs(apart).max(axis=-1)
        if (nearest := distance[others].min(initial=1)) > 0.97:
            break
        overlap = np.where(others, np.maximum(1 - distance, 0), 0) / np.maximum(distance, 1e-9)
        centres = centres + 0.3 * (overlap[..., None] * apart).sum(axis=1)
    return centres / np.clip(nearest, 0.5, 1)


def _thinned(times: np.ndarray, wave: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Keep the ends of a waveform, and the extremes of each of `bins` stretches."""
    if wave.size <= 2 * bins:
        return times, wave
    length = -(-wave.size // bins)
    blocks = np.pad(wave, (0, -wave.size % length), "edge").reshape(-1, length)
    first = np.arange(len(blocks)) * length
    chosen = np.r_[0, first + blocks.argmin(axis=1), first + blocks.argmax(axis=1), wave.size - 1]
    chosen = np.unique(np.minimum(chosen, wave.size - 1))
    return times[chosen], wave[chosen]


def _round_below(value: float) -> float:
    """Return 1, 2 or 5 times a power of ten, with the sign of `value` and no larger than it."""
    power = 10.0 ** np.floor(np.log10(abs(value)))
    return float(
        np.sign(value) * power * max(n for n in (1, 2, 5) if n * power <= 1.000001 * abs(value))
    )
