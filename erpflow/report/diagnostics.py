"""Show the part of a step's section that methods add with `result_details`."""

import xarray as xr

from erpflow.core.kinds import details_of
from erpflow.report.figures.figure import Parts


def model(result: xr.Dataset, step: str) -> Parts:
    """Yield the figures and tables that methods have declared for this result's variables."""
    for declared in details_of(result):
        if declared.section:
            yield from declared.section(result, step)
