"""Draw the false-positive rates and the power of a calibration."""

import re

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_findings import effect_text
from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.analyses.robustness.display.reading import read_calibration, shortened
from erpflow.analyses.robustness.sweep_findings import join_finding_name
from erpflow.core.errors import ErpflowError, listing
from erpflow.engine.tables import labels
from erpflow.plot import kit
from erpflow.report.number_format import percent

_VERDICTS = {
    "above": ("interval above alpha", kit.COLOURS[1]),
    "about": ("interval includes alpha", kit.INK),
    "below": ("interval below alpha", kit.COLOURS[0]),
}
_AXES = {"subjects": "Subjects", "trials": "Trials per subject and condition"}
_ABOUT = [
    kit.dimension("method", "Method"),
    kit.dimension("lower", "95% from", "%"),
    kit.dimension("upper", "95% to", "%"),
]
_MOST_TICKS = 8


def false_positives(
    data: kit.Data, *, corrections: kit.Names = None, family: str | None = None
) -> hv.Overlay:
    """Draw the share of a calibration's null studies in which each method found anything.

    The bars are 95% Clopper–Pearson intervals, and the dashed line is alpha. A method that has no
    result in any null study is left out.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `erpflow.calibrate`, or the step that it stored.
    corrections : str or list of str, optional
        The corrections or tests to draw, by default all.
    family : str, optional
        One effect or subject of a test that has several, by default all.

    Returns
    -------
    holoviews.Overlay
        The Points "values", one layer per verdict, and the Segments "intervals".

    Examples
    --------
    >>> plot.false_positives(erpflow.calibrate("study.yaml", "p3"))  # doctest: +SKIP
    """
    rates = rates_table(read_calibration(data, corrections, family)).dropna(subset="rate")
    if rates.empty:
        raise ErpflowError("no null study has a result.", "See the calibration's warnings.")
    return draw_rates(rates)


def power_curves(
    data: kit.Data,
    *,
    effect: str | float | None = None,
    corrections: kit.Names = None,
    family: str | None = None,
    colours: kit.Colours = None,
) -> hv.Overlay:
    """Draw each method's power against the sample size, for one effect that a calibration planted.

    The bars are 95% Clopper–Pearson intervals. The methods are set a little apart, so that all can
    be seen. A method whose false-positive rate is inflated is dashed.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataTree
        The result of `erpflow.calibrate` with an `effect`, or the step that it stored.
    effect : str or float, optional
        One of the planted sizes, in the unit in which it was given, such as "2 uV" or 2. By default
        it is the first.
    corrections : str or list of str, optional
        The corrections or tests to draw, by default all.
    family : str, optional
        The effect or subject of a test that has several, by default the first.
    colours : mapping or list, optional
        The methods' colours.

    Returns
    -------
    holoviews.Overlay
        One Curve per method in the group "lines", and the Points "values", whose dimension `n` is
        the exact sample size.

    Examples
    --------
    >>> found = erpflow.calibrate("study.yaml", "p3", effect="2 uV", time="400 ms")  # doctest: +SKIP
    >>> plot.power_curves(found)  # doctest: +SKIP
    """
    result = read_calibration(data, corrections, family)
    if "power" not in result:
        raise ErpflowError("this calibration planted no effect.", "Calibrate with an `effect`.")
    frame = power_with_inflation(result)
    frame = frame[frame["family"] == frame["family"].iloc[0]]
    frame = frame[frame["effect_size"] == _pick_effect(frame, effect)]
    among = list(dict.fromkeys(labels(kit.as_dataset(data), "finding_method")))
    return draw_power(frame, kit.pick_colours(list(frame["method"].unique()), colours, among))


def power_with_inflation(result: xr.Dataset) -> pd.DataFrame:
    """Return the table of power, with the column `inflated` for the false-positive rate."""
    keys, rates = ["family", "method"], rates_table(result)
    inflation = rates[keys].assign(inflated=rates["against_alpha"] == "above")
    return power_table(result).merge(inflation, on=keys)


def draw_rates(rates: pd.DataFrame) -> hv.Overlay:
    """Draw rows of the table of false-positive rates."""
    x = kit.dimension("rate", "Studies with a false positive", "%")
    names = np.array(list(map(join_finding_name, rates["family"], rates["method"])))
    rate, lower, upper = (100 * rates[name].to_numpy() for name in ("rate", "lower", "upper"))
    y, layers = -np.arange(len(rates)), []
    for alpha in rates["alpha"].unique():
        line = hv.Curve(([100 * alpha] * 2, [0.5 - len(rates), 0.5]), x, kit.ROW)
        layers.append(kit.rule(line, "alpha", label=f"alpha, {percent(alpha)}", line_dash="dashed"))
    for side, (label, colour) in _VERDICTS.items():
        if (own := (rates["against_alpha"] == side).to_numpy()).any():
            bars = hv.Segments((lower[own], y[own], upper[own], y[own]))
            columns = tuple(column[own] for column in (rate, y, names, lower, upper))
            layers += [
                kit.layer(bars, "intervals", color=colour, line_width=2),
                kit.layer(
                    hv.Points(columns, [x, kit.ROW], _ABOUT), "values", label=label, color=colour,
                    hover=["method", "rate", "lower", "upper"], size=8,
                ),
            ]  # fmt: skip
    top = 100 * rates[["upper", "alpha"]].to_numpy().max(initial=0.01)
    return kit.frame(
        layers, x, kit.ROW, title="False positives", xlim=(-0.03 * top, 1.04 * top), ylabel="",
        rows=[shortened(name) for name in names] or [""], legend="right", width=680,
        height=30 + max(kit.rows_height(len(names), 30), 130),
    )  # fmt: skip


def draw_power(frame: pd.DataFrame, colours: list[str]) -> hv.Overlay:
    """Draw the rows of `power_with_inflation` for one family and effect size."""
    first, methods = frame.iloc[0], pd.Index(frame["method"].unique())
    x, y = kit.dimension("size", _AXES[first["sampled"]]), kit.dimension("power", "Power", "%")
    frame = frame.dropna(subset="power") if frame["power"].notna().any() else frame
    sizes = np.unique(frame["sample_size"])
    extent = float(np.ptp(sizes)) or 2.0
    spacing = min(0.015 * extent, 0.5 * np.diff(sizes).min(initial=extent) / len(methods))
    places = methods.get_indexer(pd.Index(frame["method"]))
    n = frame["sample_size"].to_numpy()
    at = n + spacing * (places - (len(methods) - 1) / 2)
    power, lower, upper = (
        100 * frame[name].to_numpy(float) for name in ("power", "lower", "upper")
    )
    layers = []
    for place in np.unique(places):
        own = places == place
        inflated = frame["inflated"][own].any()
        layers.append(
            kit.layer(
                hv.Curve((at[own], power[own]), x, y), "lines", color=colours[place], line_width=2,
                label=methods[place] + (" (inflated)" if inflated else ""),
                line_dash="dashed" if inflated else "solid",
            )
        )  # fmt: skip
    inks = [colours[place] for place in places]
    columns = (at, power, frame["method"].to_numpy(), lower, upper, n)
    dots = hv.Points(columns, [x, y], [*_ABOUT, kit.dimension("n", "n")])
    layers += [
        kit.layer(
            hv.Segments((at, lower, at, upper)), "intervals", each={"line_color": inks},
            line_width=2, alpha=0.45,
        ),
        kit.layer(
            dots, "values", each={"fill_color": inks}, line_color=None, size=8,
            hover=["method", "n", "power", "lower", "upper"],
        ),
    ]  # fmt: skip
    size = effect_text(first["effect_size"], first["unit"])
    title = join_finding_name(
        first["family"], f"{'effect' if first['family'] else 'Effect'} of {size}"
    )
    return kit.frame(
        layers, x, y, title=title, xlim=(at.min() - 0.06 * extent, at.max() + 0.06 * extent),
        ylim=(-3, 103), height=300, legend="right",
        xticks=sizes.tolist() if sizes.size <= _MOST_TICKS else _MOST_TICKS,
    )  # fmt: skip


def _pick_effect(frame: pd.DataFrame, effect: str | float | None) -> float:
    sizes, unit = frame["effect_size"].unique(), frame["unit"].iloc[0]
    if effect is None:
        return float(sizes[0])
    micro = str.maketrans({"µ": "u", "μ": "u", "−": "-", " ": None})
    number = str(effect).translate(micro).removesuffix(unit.translate(micro))
    if re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", number):
        for size in sizes[np.isclose(sizes, float(number), rtol=1e-5, atol=0)]:
            return float(size)
    planted = listing(effect_text(size, unit) for size in sizes)
    raise ErpflowError(f"no effect of {effect} was planted.", f"Choose among {planted}.", "effect")
