"""Draw the small figures that stand beside the findings of a sweep and of a calibration."""

import holoviews as hv
import xarray as xr

from erpflow.analyses.robustness.display.calibration_plots import false_positives
from erpflow.analyses.robustness.display.sweep_plots import specification_curve
from erpflow.analyses.robustness.sweep_findings import is_unaffected

_MOST_ROWS = 8


def sweep(result: xr.Dataset) -> hv.Overlay | None:
    """Draw the specification curve of the first finding that has a result, if any."""
    (tested,) = result["smallest_p"].notnull().any("variant").values.nonzero()
    if is_unaffected(result) or not tested.size:
        return None
    finding = result.isel(finding=tested[0])
    if (finding["estimate"].isnull() & finding["smallest_p"].notnull()).any():
        # A curve of estimates would hide these variants, so all are drawn by their p.
        finding = finding.assign(estimate=finding["estimate"].where(False))
    return specification_curve(finding)


def calibration(result: xr.Dataset) -> hv.Overlay | None:
    """Draw the false-positive rates, unless there are none or too many for a small figure."""
    if not 0 < int(result["rate"].count()) <= _MOST_ROWS:
        return None
    title = "False positives (the dashed line is alpha)"
    drawing = false_positives(result).opts(backend="bokeh", show_legend=False, title=title)
    return drawing.opts(backend="matplotlib", show_legend=False, title=title)
