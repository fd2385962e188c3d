"""Draw one more axis, such as training time or frequency, against time."""

from dataclasses import dataclass
from typing import Any, Literal

import holoviews as hv
import numpy as np
import xarray as xr

from erpflow.core.axes import AXES, extra_axis, fold
from erpflow.core.chance import is_decoding
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels, milliseconds
from erpflow.ops.inference.result import is_signed
from erpflow.plot import cells, kit, sampled
from erpflow.plot.kit.arguments import check_limit, pick_quantity
from erpflow.plot.kit.slices import is_timed
from erpflow.plot.power_scales import has_edges, magnitude_scale, round_ticks
from erpflow.plot.rasters import statistic_limit

_SIDE, _MOST_TICKS = 340, 8


@dataclass(frozen=True)
class Images:
    """This class holds the images of a step at all its channels, and their colour scale."""

    names: list[str]
    """These are the conditions, or the one name of what was tested."""
    times: np.ndarray
    """The times are in ms."""
    values: np.ndarray
    """They have the shape (name, channel, axis, time), and include the origin."""
    halves: np.ndarray
    """Half of each value's 95% interval has the same shape, and is NaN where there is none."""
    z: list[hv.Dimension]
    """Each channel has its own dimension, because the units may differ."""
    origin: float = 0.0
    """This value means no effect. For an AUC it is chance."""
    signed: bool = True
    """If the values have a sign, their colours diverge from the origin."""
    limit: float | None = None
    """A statistic has one scale for all channels, which ends here."""

    magnitudes: bool = False
    """Power and coherence without a baseline have a scale that starts at their low end."""

    def scale(self, channels: list[int], limit: float | None = None) -> dict[str, Any]:
        """Return the colours and the two ends of the scale that some channels share."""
        if self.magnitudes:
            return magnitude_scale(self.values[:, channels], self.z[channels[0]].unit, limit)
        scale = kit.colour_scale(limit or max(map(self.reach, channels)), self.signed)
        return scale | {"clim": tuple(self.origin + end for end in scale["clim"])}

    def reach(self, channel: int) -> float:
        """Return how far the colour scale of a channel reaches from the origin."""
        return self.limit or kit.magnitude(self.values[:, channel] - self.origin)


def time_image(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    condition: str | None = None,
    window: kit.Window = None,
    band: kit.Window = None,
    quantity: Literal["estimate", "statistic"] | None = None,
    subject: str | None = None,
    correction: str | None = None,
    family: str | None = None,
    limit: float | None = None,
) -> hv.Overlay:
    """Draw training time or frequency against time, and outline what a test finds significant.

    For temporal generalisation, each row is one classifier, which was tested at every time. On the
    dashed diagonal it was tested at its own training time. White is chance, or no effect, and points
    without a value are grey. The edges of a cluster do not show where an effect begins or ends,
    along either axis.

    A change in power from its baseline is red for more and blue for less. Power and coherence
    without a baseline run from white to dark red. Grey margins are the times at which a wavelet
    reaches beyond the epoch.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A signal or a test with such an axis, as from `time_frequency`, or `decode` with `generalise`.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the channel of a test's peak, or
        else the one with the largest values. The mean of several was not tested, so it has no outlines.
    condition : str, optional
        The condition whose mean to draw. By default a signal shows its first, and a test shows its
        own `quantity`.
    window : pair of times, optional
        The times to draw, such as `["0 ms", "500 ms"]`, by default all.
    band : pair of str, optional
        The frequencies or training times to draw, such as `["4 Hz", "30 Hz"]`, by default all.
    quantity : "estimate" or "statistic", optional
        What a test shows: by default its estimate, or its statistic if it has none.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    correction : str, optional
        The correction whose findings are outlined, by default the first, or "uncorrected".
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    limit : float, optional
        How far the colour scale reaches from zero or from chance. By default it holds every value
        of this channel, in all conditions.

    Returns
    -------
    holoviews.Overlay
        Its groups are "image", "outlines" and "diagonal". If the axis' values are not evenly spaced,
        row r from the bottom is centred on y = r, and the ticks give the values.

    Examples
    --------
    >>> plot.time_image(results["generalisation"], correction="cluster")  # doctest: +SKIP
    """
    data = kit.one_family(data, family, subject)
    if (name := extra_axis(data)) is None:
        raise ErpflowError(
            "these data have no axis besides channels and times.",
            "Use `plot.waveforms` or `plot.raster`, or give the result of `time_frequency`, or of "
            "`decode` with `generalise`.",
        )
    if kit.is_spectrum(data):
        raise ErpflowError("a spectrum has no times.", "Use `plot.power_spectrum`.")
    of_test = condition is None and kit.is_test(data)
    if not of_test and (quantity is not None or correction is not None):
        raise ErpflowError(
            "a condition's mean is no test, so it has no statistic and no significant points.",
            "Give a test without `condition`, or leave out `quantity` and `correction`.",
        )
    if of_test:
        data = kit.read_test(data, subject=subject, with_axis=True)
    images = images_of_test(data, quantity) if of_test else images_of_means(data, subject)
    level = kit.pick_names(images.names, condition, "condition", "condition")[0]
    if channel is None:
        channel = labels(data, "channel")[opening_point(data, images, of_test, correction)[0]]
    picks, place = kit.pick_mean(data, channel)
    if len(picks) > 1 and (correction is not None or images.limit):
        raise ErpflowError(
            "the mean of these channels was not tested, so it has no statistic and no outlines.",
            "Choose one channel.",
            "channel",
        )
    is_epoch = not of_test and "epoch_time" in data.coords
    samples = kit.pick_window(data["epoch_time" if is_epoch else "time"], window)
    rows = kit.pick_band(data, band, "band")
    values, z = images.values[level, picks].mean(axis=0)[rows, samples], images.z[picks[0]]
    scale = images.scale(picks, check_limit(limit))

    axis, (centres, ticks) = AXES[name], row_centres(data.isel({name: rows}))
    x = kit.TIME.clone(label="Test time") if is_timed(name) else kit.TIME
    y = kit.dimension(name, axis.noun.capitalize(), axis.shown_unit)
    across, up = kit.time_range(images.times[samples]), kit.time_range(centres)
    image = hv.Image(
        np.asarray(values[::-1], float), [x, y], [z], bounds=(across[0], up[0], across[1], up[1])
    )
    layers = [
        kit.layer(
            image, "image", hover=[x.name, *([] if ticks else [name]), z.name],
            colour_bar=bar_title(z, images.origin), clipping_colors={"NaN": kit.MISSING}, **scale,
        ),
        kit.rule(hv.VLine(0)),
    ]  # fmt: skip
    has_diagonal = is_timed(name) and not ticks
    if has_diagonal:
        line = hv.Curve((across, across), x, y)
        layers += [
            kit.rule(hv.HLine(0)),
            kit.rule(line, "diagonal", color=kit.INK, line_dash="dashed"),
        ]

    title = sampled.with_minus(images.names[level])
    if not kit.is_of_whole_maps(data):
        title += f" at the {place}" if len(picks) > 1 else f" at {place}"
    if of_test and len(picks) == 1:
        marked = marked_points(data, correction)[picks[0], rows, samples]
        layers.append(
            kit.layer(_outlines(marked, across, up), "outlines", color=kit.INK, line_width=1.2)
        )
        title += f" ({kit.pick_correction(data, correction)})"
    if subject is not None or data.attrs.get("family_of") == "subject":
        title = f"Subject {subject or data.attrs['family']}: {title}"
    notes = [] if of_test else cells.pooling_notes(data.isel({name: 0}), subject)
    notes += ["grey: too near an edge of the epoch"] if has_edges(data, values) else []
    ratio = np.ptp(across) / np.ptp(up)
    shape: dict[str, Any] = {"yticks": ticks} if ticks else {}
    if has_diagonal and 0.5 <= ratio <= 2:
        shape = {
            "equal": True,
            "width": round(_SIDE * ratio**0.5),
            "height": round(_SIDE / ratio**0.5),
        }
    return kit.frame(
        layers, x, y, title=cells.titled(title, notes), xlim=across, ylim=up, legend=False, **shape
    )


def peak_frequency(data: xr.Dataset, subject: str | None, correction: str | None) -> str:
    """Return the frequency of a test's peak or of the largest mean, written as for `at`."""
    if of_test := kit.is_test(data):
        data = kit.read_test(data, subject=subject, with_axis=True)
    images = images_of_test(data) if of_test else images_of_means(data, subject)
    return f"{data['frequency'].values[opening_point(data, images, of_test, correction)[1]]} Hz"


def bar_title(z: hv.Dimension, origin: float) -> str:
    """Return the title of a colour bar, which names the level of chance if there is one."""
    return str(z.pprint_label) + (f" (chance is {origin:g})" if origin else "")


def images_of_test(test: xr.Dataset, quantity: str | None = None) -> Images:
    """Return the estimate or the statistic of one family of a test, which is in memory."""
    quantity = pick_quantity(test, quantity or ("estimate" if "estimate" in test else None))
    statistic, channels = _cube(test["statistic"]), range(test.sizes["channel"])
    is_effect = test.attrs.get("family_of") == "effect"
    names = [kit.family_text(test) if is_effect else str(test.attrs["contrast"])]
    times, nothing = milliseconds(test["time"]), np.full((1, *statistic.shape), np.nan)
    if quantity == "statistic":
        z = [kit.dimension(quantity, f"{test.attrs['statistic_name']} statistic") for _ in channels]
        limit = statistic_limit(test)
        return Images(names, times, statistic[None], nothing, z, 0.0, is_signed(test), limit)
    origin = sampled.tested_quantity(test)[1]
    z = [sampled.tested_quantity(test, channel)[0] for channel in channels]
    if "r" in test or not (is_decoding(test) or kit.spectral_kind(test)):
        z = [one.clone(label="Coefficient" if "r" in test else "Contrast") for one in z]
    values = np.where(np.isnan(statistic), np.nan, _cube(test["estimate"]) + origin)
    halves = _cube(test["estimate_ci"])[None] if "estimate_ci" in test else nothing
    return Images(names, times, values[None], halves, z, origin)


def images_of_means(data: xr.Dataset, subject: str | None = None) -> Images:
    """Return the mean of each condition of a signal, or of one family of a test."""
    means = kit.means(data, subject, with_axis=True)
    shown = [kit.shown_values(data, channel) for channel in range(means.sizes["channel"])]
    origin = shown[0][1]
    return Images(
        labels(means, "level"), milliseconds(means["epoch_time"]), means["erp"].values + origin,
        means["erp_ci"].values, [z for z, _ in shown], origin, magnitudes=kit.is_magnitude(data),
    )  # fmt: skip


def marked_points(test: xr.Dataset, correction: str | None) -> np.ndarray:
    """Return which points are significant, as booleans of shape (channel, axis, time)."""
    shape = (test.sizes["channel"], -1, test.sizes["time"])
    return kit.significant(fold(test), correction).reshape(shape)


def opening_point(
    data: xr.Dataset, images: Images, of_test: bool, correction: str | None = None
) -> tuple[int, int]:
    """Return the indices of the channel and the row of a test's peak, or of the largest mean.

    For power without a baseline, it is where the conditions differ most.
    """
    if of_test:
        return divmod(kit.opening(fold(data), correction)[0], images.values.shape[2])
    lowest = images.values[np.isfinite(images.values)].min(initial=0) if images.magnitudes else 0
    size = np.nan_to_num(np.abs(images.values - images.origin - lowest)).max(axis=(0, 3))
    if images.magnitudes and len(images.names) > 1:  # The lowest frequency would always win.
        size = np.nan_to_num(np.ptp(images.values, axis=0)).max(axis=2)
    units = np.array(labels(data, "unit"))
    return divmod(int(np.where((units == units[0])[:, None], size, -1).argmax()), size.shape[1])


def row_centres(data: xr.Dataset) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """Return the height of each row, and the ticks that an axis with uneven steps needs."""
    name = str(extra_axis(data))
    shown = AXES[name].shown(data[name].values)
    steps = np.diff(shown)
    if steps.size and np.allclose(steps, steps.mean(), rtol=1e-2):
        return shown, []
    if name == "frequency" and (ticks := round_ticks(shown)):
        return np.arange(float(shown.size)), ticks
    rows = range(0, shown.size, -(-shown.size // _MOST_TICKS))
    return np.arange(float(shown.size)), [(r, f"{shown[r]:.4g}".replace("-", "−")) for r in rows]


def _cube(values: xr.DataArray) -> np.ndarray:
    """Return the values with the shape (channel, axis, time)."""
    return values.transpose("channel", ..., "time").values


def _outlines(marked: np.ndarray, across: kit.Range, up: kit.Range) -> hv.Segments:
    """Return the edges of the marked points (row, time), whose first row is the lowest."""
    segments = kit.outlines(marked, across).array().astype(float)
    segments[:, 1::2] = up[0] + (0.5 - segments[:, 1::2]) * np.ptp(up) / len(marked)
    return hv.Segments(segments)
