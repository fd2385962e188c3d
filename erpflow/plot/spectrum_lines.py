"""Draw the result of `spectrum`, or a test of it, as lines over frequency."""

from typing import Any

import holoviews as hv
import numpy as np

from erpflow.core.axes import extra_axis
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import labels
from erpflow.plot import cells, kit, sampled
from erpflow.plot.images import (
    Images,
    images_of_means,
    images_of_test,
    marked_points,
    opening_point,
)
from erpflow.plot.power_scales import is_logarithmic

FREQUENCY = hv.Dimension("frequency", label="Frequency", unit="Hz")


def power_spectrum(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    band: kit.Window = None,
    subject: str | None = None,
    correction: str | None = None,
    family: str | None = None,
    bands: bool = True,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each condition's power over frequency, or a test's contrast with what is significant.

    The shading around a line is its pointwise 95% confidence interval, without any correction.
    Significant frequencies are yellow. The ends of a cluster do not show at which frequency an
    effect begins or ends. To see what a filter does to a recording, use `plot.spectra`.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `spectrum`, or of an average, a model or a test of it.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn, without an interval. By default it is the channel
        of a test's peak, or else the one where the conditions differ most.
    conditions : str or list of str, optional
        The conditions to draw. By default a signal shows all, and a test shows its estimate, or its
        statistic if it has none.
    band : pair of str, optional
        The frequencies to draw, such as `["4 Hz", "30 Hz"]`, by default all.
    subject : str, optional
        One subject to draw instead of the mean over subjects.
    correction : str, optional
        The correction whose findings are yellow, by default the test's first, or "uncorrected".
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    bands : bool
        Whether to draw the confidence intervals.
    colours : mapping or list, optional
        The colours of the lines.

    Returns
    -------
    holoviews.Overlay
        Its groups are "lines", "bands" and "marked frequencies".

    Examples
    --------
    >>> plot.power_spectrum(results["spectra"], channel="Oz")  # doctest: +SKIP
    """
    data = kit.one_family(data, family, subject)
    if extra_axis(data) != "frequency" or data.sizes.get("epoch_time", data.sizes["time"]) > 1:
        raise ErpflowError(
            "these data are not a spectrum.",
            "Give the result of `spectrum`. For recordings or trials use `plot.spectra`, and for "
            "the result of `time_frequency` use `plot.time_image`.",
        )
    if (tested := kit.is_test(data)) or correction is not None:
        data = kit.read_test(data, subject=subject, with_axis=True)
    of_test = tested and conditions is None
    lines = images_of_test(data) if of_test else images_of_means(data, subject)
    if channel is None:
        channel = labels(data, "channel")[opening_point(data, lines, tested, correction)[0]]
    picks, place = kit.pick_mean(data, channel)
    if len(picks) > 1 and (correction is not None or lines.limit):
        problem = "the mean of these channels was not tested."
        raise ErpflowError(problem, "Choose one channel.", "channel")
    levels = kit.pick_names(lines.names, conditions, "condition", "conditions")
    rows = kit.pick_band(data, band, "band")
    hertz, y = data["frequency"].values[rows], lines.z[picks[0]]
    means = lines.values[levels][..., rows, 0][:, picks].mean(axis=1)
    halves = lines.halves[levels][:, picks[0], rows, 0] if bands and len(picks) == 1 else None

    names = [lines.names[level] for level in levels]
    title = place[:1].upper() + place[1:] if picks[1:] else place
    layers: list[Any] = []
    if of_test:
        title = f"{sampled.with_minus(names[0])} at {'the ' if picks[1:] else ''}{place}"
        palette, names = kit.pick_colours(names, colours or kit.INK), [""]
    else:
        palette = kit.pick_colours(names, colours, kit.level_order(data))
    if tested and len(picks) == 1:
        marked = marked_points(data, correction)[picks[0], rows, 0]
        layers.append(marked_layer(hertz, marked))
        title += f" ({kit.pick_correction(data, correction)})"
    if is_floating(lines):
        y = y.clone(soft_range=(None, None))
    else:
        layers.append(kit.rule(hv.HLine(0)))
    layers += kit.wave_layers(hertz, means, halves, y, names, palette, along=FREQUENCY)
    if subject is not None or data.attrs.get("family_of") == "subject":
        title = f"Subject {subject or data.attrs['family']}: {title}"
    notes = [] if tested else cells.pooling_notes(data.isel(frequency=0), subject)
    edges = cell_edges(hertz)
    return kit.frame(
        layers, FREQUENCY, y, title=cells.titled(title, notes), xlim=(edges[0], edges[-1]),
        legend="top_right",
    )  # fmt: skip


def is_floating(lines: Images) -> bool:
    """Return whether the values are logarithms of power, whose axis need not include zero."""
    return lines.magnitudes and is_logarithmic(lines.z[0].unit)


def cell_edges(hertz: np.ndarray) -> np.ndarray:
    """Return the borders between the frequencies, with one beyond each end."""
    if hertz.size == 1:
        return hertz[0] + np.array([-0.5, 0.5])
    middles = (hertz[1:] + hertz[:-1]) / 2
    return np.r_[2 * hertz[0] - middles[0], middles, 2 * hertz[-1] - middles[-1]]


def marked_layer(hertz: np.ndarray, marked: np.ndarray) -> Any:
    """Return the layer that shades each run of significant frequencies."""
    bounds = cell_edges(hertz)[np.flatnonzero(np.diff(marked.astype(int), prepend=0, append=0))]
    spans = hv.VSpans((bounds[::2], bounds[1::2]))
    return kit.layer(spans, "marked frequencies", color=kit.HIGHLIGHT, alpha=0.35, line_color=None)
