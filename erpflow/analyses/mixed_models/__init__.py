"""This package fits a linear mixed model at every channel and sample.

It provides the operator `lmm`, which returns a test and adds the model's variance components to it.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from erpflow.analyses.mixed_models import operator, tables
from erpflow.plugins import add_displays, result_details

__all__ = ["operator"]


def _random_effects(result: xr.Dataset, step: str) -> Iterable[Any]:
    from erpflow.analyses.mixed_models.display.section import random_effects

    return random_effects(result, step)


result_details("random_variance", tables={"fits": tables.fits_table}, section=_random_effects)
add_displays("plot", {"variance_components": f"{__name__}.display.components"})
