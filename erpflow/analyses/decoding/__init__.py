"""This package classifies single trials at every sample (decoding, temporal generalisation).

It provides the operator `decode`, which returns each subject's held-out AUC less 0.5 as a signal.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from erpflow.analyses.decoding import operator
from erpflow.plugins import add_displays, result_details

__all__ = ["operator"]


def _section(result: xr.Dataset, step: str) -> Iterable[Any]:
    from erpflow.analyses.decoding.display.section import patterns_section

    return patterns_section(result, step)


# A loaded step has the patterns' coordinates, but leaves the patterns themselves in the store.
result_details("pattern_class", section=_section)
add_displays("plot", {"decoding_patterns": f"{__name__}.display.pattern_plots"})
