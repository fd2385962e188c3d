"""Run Yuen's test of trimmed means, which is the option `trim` of `ttest`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from erpflow.core.errors import ErpflowError
from erpflow.core.options import Accepts, Number, as_share
from erpflow.methods.design import Scheme
from erpflow.methods.student import Contrast
from erpflow.methods.t_designs import flips_residuals
from erpflow.methods.trimmed import TrimmedDesign
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.inference.hypothesis import TAILS, Hypothesis, Tail
from erpflow.ops.inference.statistic_maps import contrast_maps, observed_maps


def _parse_trim(given: Any) -> Any:
    """Read the share to trim. `true` stands for the usual 20%."""
    return {"true": 0.2, "false": 0}.get(str(given).strip().casefold(), as_share(given))


Trim = Annotated[Number, Field(ge=0, le=0.25), BeforeValidator(_parse_trim), Accepts("float | str")]


def trimmed_test(
    layout: Layout,
    trim: float,
    welch: bool,
    signal: Any,
    keep: Any,
    tail: Tail,
    units: np.ndarray,
    bad: np.ndarray,
) -> tuple[Any, Hypothesis]:
    """Test trimmed means, and return the maps of `contrast_maps` and the hypothesis.

    `signal` has shape (observation, channel, time), and the mask `keep` has shape (unit,).
    """
    size = max(map(abs, layout.weights.values()))
    if list(layout.weights.values()) == [-size]:
        signal = -signal
    elif list(layout.weights.values()) == [-size, size]:
        layout = replace(
            layout,
            weights=dict(reversed(layout.weights.items())),
            level_of=np.where(layout.level_of < 0, -1, 1 - layout.level_of),
            rows=None if layout.rows is None else layout.rows[:, ::-1],
        )
    if list(layout.weights.values()) not in ([size], [-size], [size, -size]):
        raise ErpflowError(
            "trimmed means do not add up, so a contrast cannot give them weights.",
            "Test `a` or `a - b`.",
            "contrast",
        )
    if layout.rows is not None:
        signal = signal[layout.rows.ravel()]
        keep = keep[np.repeat(np.arange(len(layout.rows)), layout.rows.shape[1])]
    design, n_samples = partial(_design, layout, trim, welch), signal.shape[2]
    observed = observed_maps(design, signal, keep)
    maps = apply_to_whole_arrays(
        partial(_trimmed_maps, size, TAILS[tail], units, bad),
        observed,
        shape=(5, len(units), n_samples),
    )
    schemes: tuple[Scheme, ...] = ("permutation",)
    schemes += ("flip",) if layout.design == "independent" else ()
    return maps, Hypothesis(signal, keep, design, tail, schemes)


def _design(
    layout: Layout, trim: float, welch: bool, keep: np.ndarray, scheme: Scheme
) -> TrimmedDesign:
    kept_units = keep[:: 2 if layout.design == "paired" else 1]
    layout.check_sizes(layout.sizes(kept_units))
    kind: Any = layout.design
    groups = layout.groups[kept_units]
    return TrimmedDesign(kind, groups, trim, welch, flips_residuals(groups, welch, scheme))


def _trimmed_maps(
    size: float, tail: int, units: np.ndarray, bad: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    estimate, error, df, mean = observed
    return contrast_maps(
        Contrast(size * estimate, size * error, df), size * mean[None], tail, units, bad
    )
