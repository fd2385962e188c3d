"""Build the part of a step's section that shows how its linear model was fitted."""

import xarray as xr

from erpflow.analyses.linear_models.display.design import model
from erpflow.analyses.linear_models.tables import weight_metrics_table
from erpflow.report import blocks
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.number_format import number
from erpflow.report.table import Column, table


def design_and_weights(result: xr.Dataset, step: str) -> Parts:
    """Yield the figure of the design matrix and any weights, and the table of the weights."""
    weighted = "metric_difference" in result
    yield blocks.heading("Design and weights" if weighted else "Design matrix", step)
    yield model(result)
    if weighted:
        yield weight_metrics(result, step)


def weight_metrics(result: xr.Dataset, step: str) -> Block:
    """Tabulate how each subject's trials of high and low weight differ."""
    frame = weight_metrics_table(result)
    frame["metric"] += " (" + frame["unit"] + ")"
    titles = {
        "high": "High weight",
        "low": "Low weight",
        "difference": "Low − high",
        "lower": "95% from",
        "upper": "95% to",
    }
    columns = [
        *(Column(name, name.capitalize()) for name in ("subject", "channel", "metric")),
        *(Column(name, title, number) for name, title in titles.items()),
    ]
    caption = (
        "The table gives 20% trimmed means over the tenth of trials with the highest and the "
        "lowest weights, and the percentile bootstrap interval of their difference. They describe "
        "what the weights respond to, and do not test an effect."
    )
    return table(frame, columns, caption=caption, source=f"tables/{step}_weight_metrics.csv")
