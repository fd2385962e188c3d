"""Build the report's figures of the false-positive rates and the power of a calibration."""

import pandas as pd
import xarray as xr

from erpflow.analyses.robustness.calibration_tables import rates_table
from erpflow.analyses.robustness.display.calibration_plots import (
    draw_power,
    draw_rates,
    power_with_inflation,
)
from erpflow.analyses.robustness.sweep_findings import MOST_FINDINGS
from erpflow.plot import kit
from erpflow.report.figures.figure import Figure, Panel


def false_positives(rates: xr.Dataset | pd.DataFrame) -> Figure:
    """Plot each false-positive rate of a calibration, or of its table, with a line at alpha.

    If one large rate makes the others hard to see, a second panel enlarges the lower rates.
    """
    if isinstance(rates, xr.Dataset):
        rates = rates_table(rates).head(MOST_FINDINGS)
    rates = rates.dropna(subset="rate")
    panels = [Panel.of("rates", draw_rates(rates), "All methods")]
    near = rates[rates["upper"] < rates["upper"].max() / 3]
    if len(near):
        panels.append(Panel.of("near", draw_rates(near), "The lower rates, enlarged", []))
    caption = "Each method's false-positive rate, with its 95% Clopper–Pearson interval."
    if "uncorrected" in set(rates["method"]):
        caption += " The row “uncorrected” shows what happens without any correction."
    return Figure(panels, caption)


def power_curves(power: xr.Dataset | pd.DataFrame) -> Figure:
    """Plot power against sample size, with one panel per family and effect size.

    `power` is a calibration, or its table of power. In a table, the column `inflated` marks the
    methods to dash.
    """
    if isinstance(power, xr.Dataset):
        power = power_with_inflation(power.isel(finding=slice(MOST_FINDINGS)))
    methods, panels = list(power["method"].unique()), list[Panel]()
    for _, own in power.groupby(["family", "effect_size"], sort=False):
        colours = kit.pick_colours(list(own["method"].unique()), None, methods)
        panels.append(Panel.of(f"power{len(panels)}", draw_power(own, colours)))
    caption = (
        "Power, with 95% Clopper–Pearson intervals. The methods are set a little apart so that all "
        "can be seen, and lines only join the numbers that were tried."
    )
    if power["inflated"].any():
        caption += " A dashed method's false-positive rate is inflated, which raises its power."
    return Figure(panels, caption)
