"""Draw one finding of a sweep: its estimates, the choices behind them, and its map of shares."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.palettes import Blues9, interp_palette

from erpflow.analyses.robustness import sweep_findings as words
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.display.reading import at_anchor, read_finding, shortened
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import is_measure
from erpflow.engine.tables import labels, milliseconds, plane
from erpflow.plot import kit
from erpflow.report.number_format import p_value

FOUND, NOT_FOUND, NO_RESULT, MAIN = kit.COLOURS[0], kit.GREY, kit.COLOURS[1], "#f0c400"
SMALL_SAMPLE = kit.COLOURS[2]
_PALETTE = list(interp_palette(("#ffffff", *Blues9[-3::-1]), 101))
_ABOUT = {"variant": "Variant", "settings": "Settings", "sample": "Sample", "p": "Smallest p"}
_ROW_PIXELS, _LEAST_P = 17, 1e-300


def specification_curve(
    data: kit.Data, *, correction: str | None = None, family: str | None = None
) -> hv.Overlay:
    """Draw the estimate of each variant of a sweep, from the lowest to the highest.

    The bars are uncorrected 95% intervals. Colour is the verdict of a variant's whole test. If the
    test has no estimate, its smallest p is drawn instead. Variants that lack the estimate leave an
    empty place at the end. `variant_choices` has the same x axis.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The stored sweep of a step, such as `results["p3-sweep"]`.
    correction : str, optional
        The correction or test whose finding to draw, by default the first.
    family : str, optional
        The effect or subject of a test that has several, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Points "variants", one layer per verdict, and the Segments "intervals".

    Examples
    --------
    >>> sweep = results["p3-sweep"]  # doctest: +SKIP
    >>> (plot.specification_curve(sweep) + plot.variant_choices(sweep)).cols(1)  # doctest: +SKIP
    """
    finding = read_finding(data, correction, family)
    frame = ranked_variants(finding)
    drawn, x = frame.dropna(subset="y"), _rank(frame)
    if drawn.empty:
        raise ErpflowError(
            f"no variant has a result for {words.finding_name(finding)}.",
            "Choose another `correction`, or see the table of variants for the reasons.",
        )
    options: dict[str, Any] = {}
    if frame["estimate"].notna().any():
        y = kit.dimension("estimate", "Estimate", frame["unit"].iloc[0])
        ends = kit.value_range(drawn[["y", "lower", "upper"]].to_numpy(float))
        layers = [kit.rule(hv.HLine(0))]
        if len(barred := drawn.dropna(subset=["lower", "upper"])):
            bars = hv.Segments(barred[["rank", "lower", "rank", "upper"]].to_numpy(float))
            style: dict[str, Any] = {"line_width": 2 if len(frame) <= 64 else 1, "alpha": 0.6}
            layers.append(
                kit.layer(bars, "intervals", each={"line_color": barred["colour"]}, **style)
            )
    else:
        y, levels = kit.dimension("strength", "−log₁₀ p"), -np.log10(drawn["alpha"].unique())
        top = int(np.ceil(max(drawn["y"].max(), levels.max())))
        ends = (-0.05 * top, 1.05 * top)
        layers = [kit.rule(hv.HLine(a), "alpha", color=kit.INK, line_dash="dashed") for a in levels]
        ticks = [(tick, f"{10.0**-tick:g}") for tick in range(0, top + 1, -(-top // 6))]
        options = {"yticks": ticks, "ylabel": "Smallest p (log scale)"}
    corner = "bottom_right" if len(drawn) < len(frame) or drawn["y"].median() > 0 else "top_left"
    about = [kit.dimension(*pair) for pair in _ABOUT.items()]
    for verdict, own in drawn.groupby("verdict", sort=False):
        columns = tuple(own[name].to_numpy() for name in ("rank", "y", *_ABOUT))
        layers.append(
            kit.layer(
                hv.Points(columns, [x, y], about), "variants", label=str(verdict),
                hover=[*_ABOUT, y.name], color=own["colour"].iloc[0], line_color=None,
                size=_dot_size(frame),
            )
        )  # fmt: skip
    return kit.frame(
        [*_main_analysis(frame, [x, y], ends, "main analysis"), *layers], x, y, ylim=ends,
        title=f"{curve_title(finding)} ({words.finding_name(finding)})", height=270,
        legend=corner, **_rank_axis(frame),
        **options,
    )  # fmt: skip


def variant_choices(
    data: kit.Data, *, correction: str | None = None, family: str | None = None
) -> hv.Overlay:
    """Mark the value that each variant of a sweep has for each parameter.

    The variants have the order and the colours of `specification_curve`. Those without a result
    come last.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The stored sweep of a step, such as `results["p3-sweep"]`.
    correction : str, optional
        The correction or test whose finding sorts the variants, by default the first.
    family : str, optional
        The effect or subject of a test that has several, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Points "choices", with one point per variant and parameter.

    Examples
    --------
    >>> plot.variant_choices(results["p3-sweep"], correction="cluster")  # doctest: +SKIP
    """
    finding = read_finding(data, correction, family)
    frame, names = ranked_variants(finding), list[str]()
    marks, headings = [], []
    for parameter in labels(finding, "parameter"):
        column = frame[sweep_tables.SETTING + parameter]
        values = pd.Index(column[frame["variant"].argsort()].unique())
        rows = -len(names) - 1 - values.get_indexer(pd.Index(column))
        marks.append(frame.assign(row=rows, choice=[f"{parameter} = {v}" for v in column]))
        headings.append(-len(names))
        names += [f"{parameter}:", *values]
    dots, axes = pd.concat(marks), [_rank(frame), kit.ROW]
    about = [kit.dimension("variant", "Variant"), kit.dimension("choice", "Choice")]
    columns = tuple(dots[name].to_numpy() for name in ("rank", "row", "variant", "choice"))
    left, right = _rank_axis(frame)["xlim"]
    guides = [(left, -row, right, -row) for row in range(len(names)) if -row not in headings]
    bands = [(left, row - 0.35, right, row + 0.35) for row in headings]
    layers = [
        kit.layer(hv.Segments(guides), "guides", color="#e8ecf0", line_width=1),
        kit.layer(hv.Rectangles(bands), "headings", color="#f0f3f6", line_color=None),
        *_main_analysis(frame, axes, (0.5 - len(names), 0.5), ""),
        kit.layer(
            hv.Points(columns, axes, about), "choices", each={"fill_color": dots["colour"]},
            hover=["variant", "choice"], line_color=None, size=_dot_size(frame),
        ),
    ]  # fmt: skip
    return kit.frame(
        layers, *axes, title="Choices", rows=[shortened(name) for name in names], ylabel="",
        height=70 + _ROW_PIXELS * min(len(names), kit.MOST_LABELS), **_rank_axis(frame),
    )  # fmt: skip


def variant_shares(
    data: kit.Data, *, correction: str | None = None, family: str | None = None
) -> hv.Overlay:
    """Draw the share of a sweep's variants in which each point is significant.

    Each share is of the variants that test the point, and points that none tests are grey. A share
    is not a probability, and does not establish where or when there is an effect. With one more axis,
    such as frequency, the map is drawn at the value that has the strongest effect.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The stored sweep of a step, such as `results["p3-sweep"]`.
    correction : str, optional
        The correction or test whose finding to draw, by default the first.
    family : str, optional
        The effect or subject of a test that has several, by default the first.

    Returns
    -------
    holoviews.Overlay
        The Image "share" of channels and times. With one time, as for a measure, it is Points.

    Examples
    --------
    >>> plot.variant_shares(results["p3-sweep"], correction="cluster")  # doctest: +SKIP
    """
    finding = read_finding(data, correction, family)
    if "share" not in finding or not finding["n_covering"].any():
        raise ErpflowError(
            f"the finding {words.finding_name(finding)} has no map of channels and times.",
            "Draw it with `plot.specification_curve`.",
        )
    finding, where = at_anchor(finding)
    finding = kit.in_scalp_order(finding)
    share, z = 100 * plane(finding["share"]), kit.dimension("share", "Variants", "%")
    channels, times = labels(finding, "channel"), milliseconds(finding["time"])
    noun = "channel" if is_measure(finding) else "point"
    state = "has an uncorrected p ≤ alpha" if words.lacks_correction(finding) else "is significant"
    options: dict[str, Any] = {
        "title": f"Share of variants in which each {noun} {state}{where}",
        "rows": channels,
        "ylabel": "",
        "height": 30 + max(kit.rows_height(len(channels), 24), 120),
    }
    if times.size > 1:
        layer = kit.layer(
            kit.row_image(share, kit.time_range(times), z), "share", colour_bar=z.pprint_label,
            hover=["time", "share"], cmap=_PALETTE, clim=(0, 100),
            clipping_colors={"NaN": kit.MISSING},
        )  # fmt: skip
        return kit.frame([layer], kit.TIME, kit.ROW, xlim=kit.time_range(times), **options)
    y, about = -np.arange(len(channels)), [kit.CHANNEL, kit.dimension("n", "Variants that test it")]
    columns = (share[:, 0], y, channels, plane(finding["n_covering"])[:, 0])
    layers = [
        kit.layer(hv.Segments((0 * y, y, share[:, 0], y)), "stems", color=FOUND, line_width=2),
        kit.layer(
            hv.Points(columns, [z, kit.ROW], about), "share", hover=["channel", "share", "n"],
            color=FOUND, size=8,
        ),
    ]  # fmt: skip
    return kit.frame(layers, z, kit.ROW, xlim=(-2, 102), **options)


def ranked_variants(finding: xr.Dataset) -> pd.DataFrame:
    """Return the table of variants sorted by `y`, which is the estimate or else −log10 p."""
    frame, parameters = sweep_tables.variants_table(finding), labels(finding, "parameter")
    frame["strength"] = -np.log10(frame["smallest_p"].clip(lower=_LEAST_P))
    frame["y"] = frame["estimate" if frame["estimate"].notna().any() else "strength"]
    frame = frame.sort_values(["y", "strength"], kind="stable", ignore_index=True)
    kinds = [
        frame["smallest_p"].isna(),
        frame["small_sample"],
        frame["significant"].fillna(False).astype(bool),
    ]
    verdicts = [
        "failed, or no result",
        "small sample, not tallied",
        words.significance_label(finding),
    ]
    settings = frame[[sweep_tables.SETTING + name for name in parameters]].to_numpy()
    sizes = [
        f"{n:,.0f} {words.sampled(finding)}" if np.isfinite(n) else "unknown" for n in frame["n"]
    ]
    return frame.assign(
        rank=frame.index + 1,
        colour=np.select(kinds, [NO_RESULT, SMALL_SAMPLE, FOUND], NOT_FOUND),
        verdict=np.select(kinds, verdicts, "not significant"),
        settings=["; ".join(map("{} = {}".format, parameters, row)) for row in settings],
        sample=np.char.add(sizes, np.where(frame["warnings"] != "", ", with warnings", "")),
        p=[p_value(p) or "no result" for p in frame["smallest_p"]],
    )


def curve_title(finding: xr.Dataset) -> str:
    """Return the words that say what the specification curve shows."""
    if finding["estimate"].isnull().all():
        return "The p of each variant"
    anchor = words.anchor_text(finding)
    return f"Estimate at {anchor}" if anchor else "Estimate"


def _rank(frame: pd.DataFrame) -> hv.Dimension:
    order = "estimate" if frame["estimate"].notna().any() else "p"
    return kit.dimension("rank", f"Rank of the variant, by {order}")


def _rank_axis(frame: pd.DataFrame) -> dict[str, Any]:
    ticks = {"xticks": frame["rank"].tolist()} if len(frame) <= 20 else {}
    return {"xlim": (0.4, len(frame) + 0.6), **ticks}


def _dot_size(frame: pd.DataFrame) -> float:
    return float(np.clip(700 / len(frame), 3.5, 9))


def _main_analysis(
    frame: pd.DataFrame, axes: list[hv.Dimension], ends: kit.Range, label: str
) -> list[Any]:
    style: dict[str, Any] = {"color": MAIN, "line_width": max(3, 1.4 * _dot_size(frame))}
    return [
        kit.layer(
            hv.Curve(([rank, rank], list(ends)), *axes), "main", label=label, alpha=0.4, **style
        )
        for rank in frame.loc[frame["is_main"], "rank"]
    ]
