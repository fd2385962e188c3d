"""The interface through which a method joins erpflow, whether it is built in or in another package.

The page "Writing an operator" of the manual explains it with examples.
"""

import xarray as xr

from erpflow.core.citations import Citation
from erpflow.core.computing import checks_passed, compute
from erpflow.core.dataset import add_remarks, kept
from erpflow.core.displays import add_displays
from erpflow.core.errors import ErpflowError
from erpflow.core.holds import holds, now_holding
from erpflow.core.kinds import result_details, result_kind
from erpflow.core.options import (
    Amplitude,
    Count,
    Distance,
    FilePath,
    Frequency,
    Label,
    Number,
    OneOrMore,
    Positive,
    Probability,
    Seed,
    Time,
    Whole,
    Window,
)
from erpflow.engine.evidence import Finding
from erpflow.io.continuous import Continuous
from erpflow.methods.design import Design, Scale
from erpflow.methods.relabel import Draws
from erpflow.ops.attached import attach, attached
from erpflow.ops.chunks.by_channel import over_channels
from erpflow.ops.inference.contrasts import Contrast
from erpflow.ops.inference.design_from_labels import Layout, read_layout
from erpflow.ops.inference.hypothesis import Hypothesis, Tail, attach_hypothesis
from erpflow.ops.inference.result import permutation_design, result_of_test
from erpflow.ops.picks import tested_part
from erpflow.ops.registry import add_history, operator
from erpflow.ops.remembered import remembered
from erpflow.report.findings_types import Headline, Summary, Verdict

__all__ = [
    "Amplitude", "Citation", "Continuous", "Contrast", "Count", "Design", "Distance", "Draws",
    "ErpflowError", "FilePath", "Finding", "Frequency", "Headline", "Hypothesis", "Label", "Layout",
    "Number", "OneOrMore", "Positive", "Probability", "Scale", "Seed", "Summary", "Tail", "Time",
    "Verdict", "Whole", "Window", "add_displays", "add_history", "as_result", "attach",
    "attach_hypothesis", "attached", "checks_passed", "compute", "holds", "kept", "now_holding",
    "operator", "over_channels", "permutation_design", "read_layout", "remembered",
    "result_details", "result_kind", "result_of_test", "tested_part", "told",
]  # fmt: skip

told = add_history  # its name in the first release

_REMARKS = ("history", "notes", "warnings", "references", "channel_log", "ica_components")


def as_result(values: xr.Dataset, kind: str, *, of: xr.Dataset) -> xr.Dataset:
    """Mark a Dataset as a result of a declared kind, and return it.

    It gains the history, references, notes and warnings of `of`, the data that it was made from.
    """
    before = {key: of.attrs[key] for key in _REMARKS if key in of.attrs}
    own = {key: values.attrs.get(key, ()) for key in ("notes", "warnings")}
    return values.assign_attrs(add_remarks(before, **own) | {"kind": kind})
