"""Draw a measure's values in each condition, and a test's estimate at each channel."""

from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.chance import chance_level, tests_chance
from erpflow.core.computing import compute
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, measures, milliseconds, plane
from erpflow.ops.inference.result import tests_a_formula
from erpflow.ops.overview import with_overview
from erpflow.plot import cells, kit, margins, sampled
from erpflow.plot.grids import of_one_unit

MOST_DOTS, MOST_VALUES = 200, 300_000
BELOW = 0.22  # how far a condition's mean is drawn below its dots, in rows
_LONGEST = 22
_ROW, _NAME = hv.Dimension("row", label="Row"), hv.Dimension("name", label="Name")


@dataclass(frozen=True)
class Dots:
    """The numbers that the plot of a measure's values shows, at every channel."""

    levels: list[str]
    """The conditions, from the top row down."""
    names: list[str]
    """The name of each dot, which is empty for a trial."""
    values: np.ndarray
    """The dots' values, of shape (channel, dot, level)."""
    heights: np.ndarray
    """The dots' places on the y axis, of shape (dot, level)."""
    mean: np.ndarray
    """The means, of shape (channel, level)."""
    half: np.ndarray
    """Half of the means' 95% intervals, of shape (channel, level)."""
    total: int
    """The number of dots per level, counting those that are not drawn."""
    by_subject: bool
    """Whether a dot is a subject."""
    paired: bool
    """Whether lines join a subject's dots."""
    quantity: str
    """The title of the x axis, without the unit."""

    def limits(self, channel: int) -> tuple[float, float]:
        """Return a range around the values. It need not hold zero, which is far from a latency."""
        mean, half = self.mean[channel], self.half[channel]
        every = np.r_[self.values[channel].ravel(), mean - half, mean + half]
        every = every[np.isfinite(every)] if np.isfinite(every).any() else np.zeros(1)
        margin = 0.06 * np.ptp(every) or 1.0
        return float(every.min() - margin), float(every.max() + margin)


def values(
    data: kit.Data,
    *,
    channel: kit.Names = None,
    conditions: kit.Names = None,
    by: kit.Names = None,
    where: cells.Where = None,
    subject: str | None = None,
    family: str | None = None,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw a measure's values with one row per condition, and each mean with its 95% interval.

    A dot is a subject or, if there is only one subject, a trial. Lines join a subject's dots. At
    most 200 dots per condition are drawn, but the means include all. Latencies are in ms.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `measure`, or a stored test of a measure that is stored too.
    channel : str or list of str, optional
        A channel, or several whose mean is drawn. By default it is the first. If several measures
        were taken, each is a channel such as "P3 at Pz".
    conditions : str or list of str, optional
        The conditions to draw, by default all.
    by : str or list of str, optional
        The labels whose cells take the place of the conditions, such as `["group", "condition"]`.
        A cell is then named as in "patient/target". The title says what is averaged over.
    where : mapping, optional
        The observations to keep, written as for `select`, such as `{"session": "post"}`.
    subject : str, optional
        One subject to draw alone.
    family : str, optional
        An ANOVA's effect, whose marginal means are drawn. In those, the cells count equally.
    colours : mapping or list, optional
        The conditions' colours.

    Returns
    -------
    holoviews.Overlay
        Its groups are "dots", "pairs", "means" and "intervals".

    Examples
    --------
    >>> plot.values(results["amplitude"], channel="Pz")  # doctest: +SKIP
    """
    data = kit.as_dataset(data) if family is None else kit.one_family(data, family)
    if not is_measure(data):
        raise ErpflowError(
            "these data hold no measure.", "Give the result of `measure`, or use `plot.waveforms`."
        )
    picks, place = (
        ([0], labels(data, "channel")[0]) if channel is None else kit.pick_mean(data, channel)
    )
    if (chosen := margins.observed(data, picks, by, where, family, subject)) is None:
        raise ErpflowError(
            "the values behind this test are not stored with it.",
            "Give the result of `measure`, or list its step under `save`.",
        )
    result = with_overview(sampled.mean_of_channels(chosen.waves, place))
    (result,) = compute(result, what="Computing the plot")
    if subject is None and (margin := margins.of_test(data, by, where, family)):
        means = margin.means(kit.computed(data), picks).sel(level=labels(result, "level"))
        result = result.assign({name: means[name].variable for name in ("erp", "erp_ci")})
    result = measures.with_own_means(measures.in_milliseconds(result))
    with cells.advice_on_labels(margins.factors(data) if kit.is_test(data) else data, conditions):
        found = measure_dots(result, kit.pick_conditions(result, conditions))
    own = kit.pick_colours(found.levels, colours, kit.level_order(data) or labels(result, "level"))
    title = place if subject is None else f"Subject {subject}: {place}"
    title = cells.titled(title, chosen.remarks() + cells.band_note(chosen.waves))
    return draw_dots(found, own, labels(result, "unit")[0], title)


def measure_dots(result: xr.Dataset, chosen: list[int]) -> Dots:
    """Return the dots and the means of the `chosen` levels of a measure that is in memory."""
    value = measures.measured(result)[0]
    level, n_levels = pd.Index(chosen).get_indexer(measures.levels_of(result)), len(chosen)
    usable = np.isfinite(value).any(axis=1) & (level >= 0)
    if by_subject := len(set(labels(result, "subject"))) > 1:
        value = np.where(measures.bad_channels(result), np.nan, value)
        dot, subjects = pd.factorize(pd.Series(labels(result, "subject")))
        names = [f"Subject {name}" for name in subjects]
    else:
        dot = pd.Series(usable).groupby(level).cumsum().to_numpy() - 1
        names = [""] * max(1, int(dot[usable].max(initial=0)) + 1)
    n_shown = min(len(names), MOST_DOTS, max(1, MOST_VALUES // (value.shape[1] * n_levels)))
    shown = np.linspace(0, len(names) - 1, n_shown).round().astype(int)
    means = pd.DataFrame(value[usable]).groupby([dot[usable], level[usable]]).mean()
    cells = means.reindex(pd.MultiIndex.from_product([shown.tolist(), range(n_levels)]))
    dots = cells.to_numpy().T.reshape(-1, n_shown, n_levels)
    some = result.isel(level=chosen)
    mean, half = (
        some[n].transpose("channel", "level", ...).values[..., 0] for n in ("erp", "erp_ci")
    )
    paired = by_subject and result.attrs.get("erp_of") != "coefficients"
    paired = paired and bool((np.isfinite(dots).any(axis=0).sum(axis=1) > 1).any())
    # The golden ratio spreads any number of dots evenly, and keeps each one's place in all rows.
    offsets = 0.08 + 0.3 * ((0.5 + 0.618 * np.arange(n_shown)) % 1 - 0.5)
    return Dots(
        labels(some, "level"), [names[place] for place in shown], dots,
        offsets[:, None] - np.arange(n_levels), mean, half, len(names), by_subject, paired,
        _quantity(result),
    )  # fmt: skip


def draw_dots(found: Dots, colours: list[str], unit: str, title: str) -> hv.Overlay:
    """Draw the first channel of a measure's dots."""
    own, mean, half = found.values[0], found.mean[0], found.half[0]
    x = kit.dimension("value", found.quantity, unit)
    rows, many = -np.arange(len(found.levels)) - BELOW, len(own) > 40
    lines = list(zip(own, found.heights, strict=True)) if found.paired else []
    faint, means = 0.25 if many else 0.55, hv.Points((mean, rows), [x, _ROW])
    names = np.repeat(found.names, len(found.levels))
    dots = hv.Points((own.ravel(), found.heights.ravel(), names), [x, _ROW], [_NAME])
    layers = [
        kit.rule(hv.VLine(0)),
        kit.layer(hv.Path(lines, [x, _ROW]), "pairs", color=kit.GREY, line_width=1, alpha=faint),
        kit.layer(
            dots, "dots", each={"fill_color": colours * len(own)}, hover=["name", "value"],
            size=5 if many else 7, alpha=0.7, line_color=None,
        ),
        _intervals(mean - half, mean + half, rows, 3),
        kit.layer(means, "means", fill_color=kit.INK, size=11, line_color="white"),
    ]  # fmt: skip
    height = max(kit.rows_height(rows.size, 100), 60 + 50 * rows.size)
    return _on_rows(layers, x, found.levels, found.limits(0), height, title)


def estimates(
    data: kit.Data,
    *,
    channels: kit.Names = None,
    time: kit.Time | None = None,
    family: str | None = None,
) -> hv.Overlay:
    """Draw a test's estimate at each channel, with its 95% interval.

    The intervals are not corrected, so one that leaves out zero is no finding.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        A t test, usually of a measure, either stored or as an operator returned it.
    channels : str or list of str, optional
        The channels, which must share a unit. By default they are those with the unit of the first.
    time : str, optional
        For a test of waveforms, the time to show. By default it is that of the test's peak.
    family : str, optional
        The effect or subject of a test that has several, by default the first.

    Returns
    -------
    holoviews.Overlay
        Its groups are "values" and "intervals".

    Examples
    --------
    >>> plot.estimates(results["amplitude_test"])  # doctest: +SKIP
    """
    test = measures.in_milliseconds(kit.read_test(data, family))
    if "estimate" not in test:
        raise ErpflowError(
            f"this test's {test.attrs['statistic_name']} has no direction, and so no estimate.",
            "Give the result of `ttest`, or draw the conditions with `plot.values`.",
        )
    sample = kit.opening(test)[1] if time is None else kit.pick_time(test["time"], time)
    shown = test.isel(channel=of_one_unit(test, channels), time=[sample])
    value = plane(shown["estimate"])[:, 0]
    half = plane(shown["estimate_ci"])[:, 0] if "estimate_ci" in shown else value * np.nan
    noun = "Coefficient" if tests_a_formula(test) else "Contrast"
    noun = "Above chance" if tests_chance(test) else noun
    x = kit.dimension("estimate", noun, labels(shown, "unit")[0])
    when = "" if is_measure(test) else f" at {kit.time_text(milliseconds(shown['time']))}"
    title = sampled.with_minus(test.attrs["contrast"]) + when
    return forest(labels(shown, "channel"), value, value - half, value + half, x, title)


def forest(
    names: list[str],
    value: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    x: hv.Dimension,
    title: str = "",
) -> hv.Overlay:
    """Draw one row per name, with its value and the interval from `lower` to `upper`."""
    rows = -np.arange(len(names))
    described = [
        kit.dimension("channel", "Channel"),
        kit.dimension("lower", "95% from"),
        kit.dimension("upper", "95% to"),
    ]
    points = hv.Points((value, rows, names, lower, upper), [x, _ROW], described)
    tips = ["channel", x.name, "lower", "upper"]
    layers = [
        kit.rule(hv.VLine(0)),
        _intervals(lower, upper, rows, 2),
        kit.layer(points, "values", hover=tips, color=kit.INK, size=8),
    ]
    limits = kit.value_range(value, lower, upper)
    return _on_rows(layers, x, names, limits, kit.rows_height(len(names), 30) + 30, title)


def shortened(name: str) -> str:
    """Cut the middle out of a long label, to leave room for the plot on a narrow screen."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 10]}…{name[-9:]}"


def _intervals(lower: Any, upper: Any, rows: np.ndarray, width: float) -> Any:
    return kit.layer(
        hv.Segments((lower, rows, upper, rows)), "intervals", line_color=kit.INK, line_width=width
    )


def _on_rows(
    layers: list[Any], x: hv.Dimension, names: list[str], limits: Any, height: int, title: str
) -> hv.Overlay:
    short = [shortened(name) for name in names]
    rows = short if len(set(short)) == len(set(names)) else names
    return kit.frame(
        layers, x, _ROW, title=title, xlim=limits, rows=rows, height=height, ylabel="", legend=False
    )


def _quantity(result: xr.Dataset) -> str:
    if result.attrs.get("erp_of") == "coefficients":
        return "Coefficient"
    if len(set(labels(result, "measure_name"))) > 1:
        return "Value"
    if set(labels(result, "unit")) == {"ms"}:
        return "Latency"
    if chance_level(result):
        return "Above chance"
    what = result.attrs["measure"]
    found = [name for name in ("latency", "area", "amplitude") if name in what]
    return found[0].title() if len(found) == 1 else "Value"
