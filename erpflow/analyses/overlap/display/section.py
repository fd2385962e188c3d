"""Build the part of a step's section that shows what the correction for overlap did."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import xarray as xr
from markupsafe import Markup

from erpflow.analyses.overlap.display.wave_plots import has_fit, overlap_waves, predicted_waves
from erpflow.analyses.overlap.prediction import covariates
from erpflow.analyses.overlap.tables import time_table
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit
from erpflow.report import blocks
from erpflow.report.markup import Block
from erpflow.report.number_format import number
from erpflow.report.table import Column, table

_GUIDE = (
    "A plain average holds the response to its own event, and also parts of the responses to the "
    "events before and after it. The regression estimates all responses together, and so gives each "
    "part of the signal to the event that it follows in time.",
    "The solid lines are the separated responses. The dashed lines come from the same samples and "
    "the same model, without the correction. Where they differ, other responses overlapped. An "
    "effect that only the dashed lines show may come from a difference in timing, such as slower "
    "button presses in one condition.",
    "A solid line should be near zero at both ends. If it is not, the response may be longer than "
    "its window. The figure shows the channel that the correction changed most. It is not a test.",
)
_MOST_PREDICTIONS = 4


def overlap_section(result: xr.Dataset, step: str) -> Iterator[Any]:
    """Yield the figures of the separated responses, and the table of the time that was used."""
    yield blocks.heading("Overlapping responses", step)
    if has_fit(result):
        guide = Markup().join(blocks.paragraph(text).html for text in _GUIDE)
        yield blocks.folded("How to read this", Block(guide))
        yield overlap_waves(result)
        for covariate, condition in list(covariates(kit.observations(result)))[:_MOST_PREDICTIONS]:
            with suppress(ErpflowError):  # `select` may have removed some of the coefficients.
                figure = predicted_waves(result, covariate=covariate, condition=condition)
                yield blocks.paragraph(
                    f"The model predicts these responses to {condition} at a low, a middle and a "
                    f"high value of {covariate}, with the other predictors at their means."
                )
                yield figure
    frame = time_table(result).drop(columns="subject")
    columns = [
        Column("fit", "Fit"),
        *(Column(n, n.capitalize(), number) for n in frame.columns[1:]),
    ]
    columns[-2] = Column("events used in part", "Events used in part")
    caption = (
        "The table says what became of each recording's time. An event counts as used if any sample "
        "of its window was. The noise inflation says how many times noisier than a plain average "
        "the least certain part of a waveform is."
    )
    yield table(frame, columns, caption=caption, source=f"tables/{step}_time_used.csv")
