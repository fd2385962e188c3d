"""Read the option `blocks`, and warn when what is tested goes with the run or the session."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import find_label, label_names, label_values
from erpflow.core.errors import ErpflowError, counted, errors_at_option
from erpflow.core.options import Label, OneOrMore
from erpflow.methods.blocks import (
    association_p,
    group_model,
    indicators,
    is_estimable,
    with_block_columns,
)
from erpflow.ops.inference.design_from_labels import Layout
from erpflow.ops.inference.pooled_confounds import Effect, share_remarks
from erpflow.ops.inference.variances import Model
from erpflow.ops.shares import parts_of

Blocks = OneOrMore[Label] | None

_UNEVEN_P = 0.01


def blocks_of(
    data: xr.Dataset, blocks: Sequence[str] | None, used: Any = slice(None)
) -> np.ndarray | None:
    """Return each observation's block as a number, of shape (observation,), or None without blocks.

    Each combination of the labels' values is a block. The observations that `used` picks must
    have a value of every label.
    """
    if not blocks:
        return None
    with errors_at_option("blocks"):
        for name in blocks:
            if n := int((label_values(data, name)[used] == "").sum()):
                raise ErpflowError(
                    f"the label {name} is missing for {counted(n, 'observation')} of the test.",
                    "Give them a value, or leave them out with `select`.",
                )
    return _combinations(data, blocks)


def _combinations(data: xr.Dataset, names: Sequence[str]) -> np.ndarray:
    codes = [pd.factorize(label_values(data, name), sort=True)[0] for name in names]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def unit_blocks(
    data: xr.Dataset, blocks: Sequence[str] | None, layout: Layout
) -> np.ndarray | None:
    """Return the block of each of a layout's units, of shape (unit,), or None without blocks.

    Only independent groups have blocks. A paired test already stays within each subject.
    """
    if not blocks:
        return None
    if layout.design != "independent":
        with errors_at_option("blocks"):
            names = {find_label(name, label_names(data)) for name in blocks}
        if names == {"subject"}:
            return None
        raise ErpflowError(
            f"the design is {layout.design}, so no labels are exchanged between "
            f"{layout.sampling_unit}s.",
            "Remove `blocks`: it is for independent groups.",
            "blocks",
        )
    used = layout.level_of >= 0
    codes = blocks_of(data, blocks, used)
    assert codes is not None
    check_blocks(group_model(layout.groups[used], layout.group_weights), codes[used], layout.by)
    return codes


def check_blocks(model: Model, blocks: np.ndarray | None, what: str) -> None:
    """Refuse blocks (unit,) within which the effect, called `what`, cannot be estimated."""
    if blocks is not None and not is_estimable(*model, blocks):
        raise ErpflowError(
            f"{what} does not vary enough within the blocks, so its effect cannot be told from "
            "the differences between them.",
            "Give `blocks` a label whose levels each hold the things that are compared.",
            "blocks",
        )


def blocks_text(blocks: Sequence[str] | None) -> str:
    """Return a sentence on the blocks for a history, with a leading space, or an empty string."""
    if not blocks:
        return ""
    return f" Comparisons were made within each {' and '.join(blocks)}."


def confound_remarks(
    data: xr.Dataset,
    model: Model,
    rows: Any,
    blocks: Sequence[str] | None,
    what: str,
    remedy: str | None = None,
) -> dict[str, list[str]]:
    """Return `warnings` and `doubts` if the tested columns are uneven over sessions or runs.

    `rows` picks the observations that the model's rows stand for, and `what` names the effect.
    There is no warning about what the model or `blocks` allows for. `remedy` replaces the advice
    to set `blocks`.
    """
    tested, nuisance = model
    given = [find_label(name, label_names(data)) for name in blocks or ()]
    if given:
        nuisance = with_block_columns(nuisance, _combinations(data, given)[rows])
    known = [name for name in ("session", "run") if name in label_names(data)]
    # Run 1 of one session is not run 1 of another, so runs are told apart by their session.
    candidates = [known[: i + 1] for i in range(len(known))]
    for names in candidates:
        if what in names:
            continue  # The sessions or runs are what is compared.
        codes = _combinations(data, names)[rows]
        if association_p(tested, nuisance, codes) >= _UNEVEN_P:
            continue
        label = names[-1]
        varying = [name for name in names if len(set(label_values(data, name)[rows])) > 1]
        wanted = list(dict.fromkeys([*given, *varying]))
        option = wanted[0] if len(wanted) == 1 else f"[{', '.join(wanted)}]"
        advice = remedy or f"Add `blocks: {option}` to compare within each {label}."
        if not is_estimable(tested, nuisance, codes):
            advice = (
                f"No option can separate the two, because {what} does not vary within a {label}."
            )
        warning = (
            f"The values of {what} are spread unevenly over the {label}s, so a difference between "
            f"{label}s can pass for an effect. {advice}"
        )
        return {"warnings": [warning], "doubts": [f"{what} is confounded with {label}"]}
    return {"warnings": [], "doubts": []}


def layout_confounds(
    data: xr.Dataset, layout: Layout, blocks: Sequence[str] | None, remedy: str | None = None
) -> dict[str, list[str]]:
    """Return `warnings` and `doubts` about a contrast's confounds, in labels or within averages."""
    remarks = _label_confounds(data, layout, blocks, remedy)
    if not remarks["warnings"] and parts_of(data):
        remarks = share_remarks(data, layout_effect(data, layout, blocks))
    return remarks


def layout_effect(data: xr.Dataset, layout: Layout, blocks: Sequence[str] | None) -> Effect:
    """Return a contrast in the form that the check of the averages' shares takes."""
    if layout.rows is not None:
        model = np.ones((len(layout.rows), 1)), np.zeros((len(layout.rows), 0))
        return Effect(layout.by, model, layout.rows, np.array([list(layout.weights.values())]))
    rows = np.flatnonzero(layout.level_of >= 0)
    codes = _combinations(data, blocks)[rows] if blocks else None
    model = group_model(layout.level_of[rows], layout.group_weights, codes)
    return Effect(layout.by, model, rows[:, None])


def _label_confounds(
    data: xr.Dataset, layout: Layout, blocks: Sequence[str] | None, remedy: str | None
) -> dict[str, list[str]]:
    if layout.design == "one-sample" or not {"session", "run"} & set(label_names(data)):
        return {"warnings": [], "doubts": []}
    rows = np.flatnonzero(layout.level_of >= 0) if layout.rows is None else layout.rows.ravel()
    tested, nuisance = group_model(layout.level_of[rows], np.array(list(layout.weights.values())))
    if layout.rows is not None:
        subjects = np.repeat(np.arange(len(layout.rows)), layout.rows.shape[1])
        nuisance, blocks = np.hstack([nuisance, indicators(subjects)]), None
        remedy = "Use `select` to keep subjects among whom the order is balanced."
    return confound_remarks(data, (tested, nuisance), rows, blocks, layout.by, remedy)
