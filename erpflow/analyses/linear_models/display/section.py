"""Build the part of a step's section that shows how its linear model was fitted."""

import xarray as xr
from markupsafe import Markup

from erpflow.analyses.linear_models.display.design import model
from erpflow.analyses.linear_models.tables import weight_metrics_table
from erpflow.report import blocks
from erpflow.report.figures.figure import Parts
from erpflow.report.markup import Block
from erpflow.report.number_format import number
from erpflow.report.table import Column, table

_DESIGN = (
    "A linear model explains each trial, or each subject, as a sum of coefficients. The design "
    "matrix says how much of each coefficient goes into it: a condition is either on or off, and a "
    "covariate has a shade for each value.",
    "Use it to check that the model is the one that you meant. A row with few coloured columns rests "
    "on few observations. If two rows look alike, the model can hardly tell their effects apart. If "
    "the columns are in the order of recording and a condition fills only one end, its effect cannot "
    "be told from a change over time.",
)
_WEIGHTS = (
    "A weighted fit lets unusual trials count for less, instead of rejecting them. A dark column is "
    "a trial that is unusual at many channels, as after a movement. A dark stretch of one row is a "
    "channel that was noisy for a while. Scattered dark cells are normal, also in clean data.",
    "Compare the weights with the design matrix above them. If the dark trials gather in one "
    "condition, that condition may be noisier, and a test of this subject's trials can then give "
    "too many false positives.",
    "The waveforms and the table describe what the weights respond to. They do not test an effect, "
    "and a low weight does not prove an artefact. Choose between a weighted and an ordinary fit "
    "before you see their results.",
)


def design_and_weights(result: xr.Dataset, step: str) -> Parts:
    """Yield the figure of the design matrix and any weights, and the table of the weights."""
    weighted = "metric_difference" in result
    yield blocks.heading("Design and weights" if weighted else "Design matrix", step)
    paragraphs = map(blocks.paragraph, _DESIGN + _WEIGHTS if weighted else _DESIGN)
    yield blocks.folded("How to read this", Block(Markup().join(one.html for one in paragraphs)))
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
