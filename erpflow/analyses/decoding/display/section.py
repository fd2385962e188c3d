"""Build the part of a step's section that explains a decoding and shows its patterns."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import xarray as xr

from erpflow.analyses.decoding.display.pattern_plots import decoding_patterns
from erpflow.core.errors import ErpflowError
from erpflow.report import blocks

_GUIDE = (
    "The map shows the activity that the classifiers picked up at the time of the highest mean AUC. "
    "It is the change at each channel that goes with one standard deviation of the classifier's "
    "score, towards the named class. It is not a test, and it shows only noise if the AUC is at "
    "chance. Check that it does not look like a blink or an eye movement, since a classifier uses "
    "whatever differs between the classes."
)


def patterns_section(result: xr.Dataset, step: str) -> Iterator[Any]:
    """Yield the map of the patterns, if the channels have positions and someone was decoded."""
    with suppress(ErpflowError):
        figure = decoding_patterns(result)
        yield blocks.heading("What the classifiers used", step)
        yield blocks.paragraph(_GUIDE)
        yield figure
