"""Build one subject's coefficients as a signal, with the account of its events and its time."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.overlap.fitting import FATES, Fit
from erpflow.analyses.overlap.maths.regression import Solution
from erpflow.analyses.overlap.problem import Problem
from erpflow.core.dataset import (
    DIMS,
    OBSERVATION,
    REASONS,
    as_text,
    label_array,
    mark_rejected,
    reason_code,
)
from erpflow.io.assemble import make_epochs_dataset
from erpflow.io.coefficients import model_attrs
from erpflow.ops.coefficients import FACTORS, PLAIN
from erpflow.ops.tally import SEPARATE, tally_trials

ROW = "deconvolved_row"


def stand_in(problem: Problem) -> Fit:
    """Return a fit of the right shape, with which the operators that follow can be checked."""
    lags = problem.expansion.lags
    zeros: Any = da.zeros((len(lags), len(problem.channels), lags.shape[1]), chunks=-1)
    solution = Solution(zeros, zeros, np.ones(lags.shape), False)
    no_offset = np.zeros(len(problem.channels), bool)
    return Fit(solution, np.zeros(len(problem.events), int), 0, np.ones(len(FATES)), no_offset)


def coefficients_result(problem: Problem, fit: Fit) -> xr.Dataset:
    """Return the coefficients as observations."""
    events, model = problem.events, problem.coefficients
    own = pd.DataFrame(model.labels).fillna("").astype(object)
    constant = {
        str(name): label_array(column.iloc[:1]).repeat(len(own))
        for name, column in events.items()
        if name in problem.recordings[0].labels or name == "subject"
        if len(set(as_text(column))) == 1
    }
    signal: Any = fit.solution.coefficients
    labels = pd.DataFrame(constant | {str(name): own[name].to_numpy() for name in own})
    result = make_epochs_dataset(signal, labels, problem.channels, problem.times)

    has_code = fit.codes[:, None] == np.arange(1 + len(REASONS))
    counts = (problem.expansion.matrix != 0).T.astype(int) @ has_code
    names = {name: (OBSERVATION, as_text(events[name])) for name in ("subject", "condition")}
    if "shared_trial" in events:
        names["shared_trial"] = (OBSERVATION, as_text(events["shared_trial"]))
    trials = mark_rejected(xr.Dataset(coords=names), fit.codes)
    result = result.assign(
        {
            PLAIN: (DIMS, fit.solution.plain),
            FACTORS: ((OBSERVATION, "factor_list"), np.array(model.descriptions, object)[:, None]),
            "n_trials": (OBSERVATION, counts[:, 0]),
            "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
            **tally_trials(trials, np.ones(len(events), bool), fit.codes == 0),
            "deconvolved_subject": (ROW, as_text(events["subject"][:1])),
            "deconvolved_name": (ROW, as_text([problem.whose])),
            "deconvolved_seconds": ((ROW, "time_fate"), fit.seconds[None], {"fates": list(FATES)}),
            "deconvolved_references": (ROW, as_text(["\n".join(model.references)])),
            "deconvolved_partial": (ROW, [fit.n_partial]),
            "deconvolved_inflation": (ROW, [fit.solution.inflation.max()]),
        }
    ).assign_coords(reason=list(REASONS))
    result = mark_rejected(result, (counts[:, 0] == 0) * reason_code("no trials left"))
    if not model.is_joint:
        result["tally"].attrs[SEPARATE] = 1
    if model.condition_levels:
        result.attrs["condition_levels"] = model.condition_levels
    remarks = {"notes": model.notes, "warnings": model.warnings}
    return result.assign_attrs(model_attrs(model.levels, {}) | remarks)
