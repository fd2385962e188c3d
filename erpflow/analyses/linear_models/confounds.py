"""Check a model's test against its blocks, and against the runs and sessions."""

import numpy as np
import xarray as xr

from erpflow.analyses.linear_models.problem import Problem
from erpflow.core.dataset import OBSERVATION, label_names, label_values
from erpflow.core.errors import ErpflowError
from erpflow.methods.blocks import association_p, basis_beyond
from erpflow.ops.inference.blocking import check_blocks, confound_remarks
from erpflow.ops.inference.formulas import Term

_UNEVEN_P = 0.01
_USUAL_NUMBER_OF_SUBJECTS = 20


def check_blocks_of(problem: Problem) -> None:
    """Refuse blocks for the test of a mean, or of a term that does not vary within them."""
    model, term = problem.model, problem.term
    if model.blocks is None or term is None:
        return
    if not _is_comparison(term):
        raise ErpflowError(
            f"the test of {term.text} exchanges no labels, so it has no use for blocks.",
            "Remove `blocks`, and add its label to the formula if the model should allow for it.",
            "blocks",
        )
    name = model.margins.question(problem.tests[0]).name
    check_blocks((term.tested, term.nuisance), model.blocks, f"{name}, for {problem.whose},")


def _is_comparison(term: Term) -> bool:
    return not basis_beyond(np.ones((len(term.tested), 1)), term.nuisance).size


def confounds_of(
    data: xr.Dataset, rows: np.ndarray, problem: Problem, blocks: list[str] | None, n_subjects: int
) -> dict[str, list[str]]:
    """Return `warnings` and `doubts` if what a problem compares goes with the run or the session.

    `rows` are its observations in `data`. Without a test, the model's first factor is checked.
    The check is stricter the more subjects there are, so that chance alone seldom gives a warning.
    """
    model = problem.model
    recorded = [n for n in ("session", "run") if n in label_names(data)]
    allowed_for = [n for n in recorded if n in model.formula_labels and n not in (blocks or ())]
    recorded = [name for name in recorded if name not in allowed_for]
    compared = [n for n, need in model.needed_levels.items() if len(need) > 1]
    factors = [model.predictors[n].name for n in compared if (n,) in model.terms]
    tests = problem.tests or tuple(factors[:1])
    if not recorded or not tests:
        return {}
    term = problem.term or model.term(tests[0], problem.rows)
    if not problem.tests:
        # Coefficients are fitted subject by subject, without knowing how many there are.
        n_subjects = _USUAL_NUMBER_OF_SUBJECTS
    labels = np.array([label_values(data, name)[rows] for name in recorded], dtype=str)
    codes = [np.unique(labels[: i + 1], axis=1, return_inverse=True)[1] for i in range(len(labels))]
    p = min(association_p(term.tested, term.nuisance, each.ravel()) for each in codes)
    if p >= _UNEVEN_P / n_subjects or not _is_comparison(term):
        return {}
    own = data.drop_vars(allowed_for).isel({OBSERVATION: rows})
    what = model.margins.question(tests[0]).name
    return confound_remarks(own, (term.tested, term.nuisance), slice(None), blocks, what)
