"""Give each subject a model of their own, built from the levels in their own trials."""

from typing import Any

import numpy as np
import pandas as pd

from erpflow.analyses.linear_models.confounds import check_blocks_of
from erpflow.analyses.linear_models.problem import Problem
from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, listing
from erpflow.io.coefficients import Matched, check_same_cells, match_coefficients, model_attrs
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.formulas import Model, Test


def checked_keep(model: Model, keep: Any) -> Any:
    """Return the mask `keep`, lazy or not, which refuses a kept observation that lacks a value."""
    if not model.has_gaps:
        return keep
    return apply_to_whole_arrays(model.checked_keep, keep, shape=keep.shape, dtype=bool)


def subject_problems(
    whole: Model,
    labels: pd.DataFrame,
    groups: dict[str, np.ndarray],
    method: str,
    tests: tuple[Test, ...],
    blocks: list[str] | None,
) -> list[Problem]:
    """Return one problem per subject. `whole` is the model of all trials, without the blocks.

    `groups` holds each subject's rows of `labels`.
    """
    if tests:
        whole.check_levels(f"subject {listing(groups)}", nuisances_too=True)
    problems = []
    for name, rows in groups.items():
        whose, own = f"subject {name}", labels.iloc[rows]
        for number, needed in whole.needed_levels.items():
            factor = whole.predictors[number]
            if lacking := sorted(needed - set(as_text(own[factor.label]))):
                raise ErpflowError(
                    f"{listing(f'{factor.name}[{level}]' for level in lacking)} cannot be "
                    f"estimated for {whose}: the cell is empty.",
                    "Leave the subject or the level out with `select`, before `glm`.",
                )
        model = Model(whole.formula, own, tests, blocks)
        model.check_levels(whose)
        problems.append(Problem(model, np.arange(rows.size), method, whose, tests).validate())
        check_blocks_of(problems[-1])
    return problems


def match_subjects(problems: list[Problem]) -> Matched:
    """Give common names to the subjects' coefficients, as is done for subjects fitted apart."""
    models, whose = [_describe(problem) for problem in problems], [p.whose for p in problems]
    renamed, attrs, remarks = match_coefficients(models, whose)
    if problems[0].tests:
        # Each subject is tested by itself, so no coefficient is compared with another subject's.
        return Matched(renamed, {"glm_terms": attrs["glm_terms"]}, {})
    check_same_cells(models, whose)
    return Matched(renamed, models[0] | attrs, remarks)


def _describe(problem: Problem) -> dict[str, Any]:
    model, nuisances, needed = problem.model, {}, []
    for number, levels in model.needed_levels.items():
        factor = model.predictors[number]
        if levels and not problem.tests:
            needed += [f"{factor.name}[{level}]" for level in factor.levels]
        else:
            nuisances[factor.name] = factor.levels
    return model_attrs(model.names, nuisances, needed)
