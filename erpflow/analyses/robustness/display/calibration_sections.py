"""Build whole parts of a calibration's section, as stored notebooks ask for them."""

import xarray as xr

from erpflow.analyses.robustness.display import calibration
from erpflow.analyses.robustness.display.rates import false_positives, power_curves
from erpflow.report.figures.figure import Parts


def rates(result: xr.Dataset, step: str) -> Parts:
    """Yield the text, figure and table that compare each false-positive rate with alpha."""
    yield calibration.null_studies(result)
    yield false_positives(result)
    yield calibration.false_positive_rates(result, step)


def power(result: xr.Dataset, step: str) -> Parts:
    """Yield the text, figure and table of power against sample size."""
    yield calibration.planted_effect(result)
    yield power_curves(result)
    yield calibration.power(result, step)
