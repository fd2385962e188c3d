"""Warn when the test of a linear model cannot be trusted to hold its error rate."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.linear_models.fit import Fitted
from erpflow.analyses.linear_models.problem import Problem
from erpflow.methods.assumptions import variance_inflation
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.inference.variances import FLIP_REMEDY, check_variances, on_some_points
from erpflow.ops.pending import warn_when_computed

_FEWEST_TRIALS = {"wls": 15, "irls": 30}
# A weighted test pools no variance, so it fails only if the variances differ by much.
_TOLERATED_INFLATION = 1.5
_UNEQUAL_REMEDY = "To compare two {}, use `ttest` with `welch: true`. Otherwise " + FLIP_REMEDY


def with_fit_warnings(
    result: xr.Dataset, fits: list[Fitted], unit: str, bad: list[Any]
) -> xr.Dataset:
    """Return a test's result with the warnings and doubts about its fits, which may be lazy.

    There is one fit per family of tests, and one mask (channel,) in `bad`. `unit` is "trial" or
    "subject".
    """
    for fitted, untested in zip(fits, bad, strict=True):
        problem, term = fitted.problem, fitted.problem.term
        assert term is not None
        effect = f"{term.text} in {problem.whose}" if len(fits) > 1 else term.text
        if problem.method != "ols":
            result = _check_weighted(result, fitted, effect, untested, len(fits))
            continue
        n_distinct = len(np.unique(np.round(term.tested / np.abs(term.tested).max(), 9), axis=0))
        result = check_variances(
            result,
            fitted.signal,
            fitted.keep,
            (term.tested, term.nuisance),
            _UNEQUAL_REMEDY.format("conditions" if unit == "trial" else "groups"),
            bad=untested,
            checks=len(fits),
            effect=effect,
            predictor=problem.n_tested == 1 and n_distinct > max(2, len(term.tested) / 4),
        )
    return result


def _check_weighted(
    result: xr.Dataset, fitted: Fitted, effect: str, untested: Any, checks: int
) -> xr.Dataset:
    """Return the result with warnings about too few trials, and about very unequal variances."""
    problem, name = fitted.problem, fitted.problem.method.upper()
    result = warn_when_computed(
        result,
        apply_to_whole_arrays(partial(_too_few_trials, problem), fitted.keep, shape=()),
        f"The {name} test of {effect} rests on few trials: its smallest condition counts as "
        f"{{figure}}. With fewer than {_FEWEST_TRIALS[problem.method]}, it may find false effects "
        "more often than alpha, even after correction. Use `method: ols`.",
        "there are too few trials for a weighted test",
    )
    return warn_when_computed(
        result,
        on_some_points(
            partial(_large_inflation, problem, checks), fitted.signal, fitted.keep, untested
        ),
        f"The trials that weigh most in the {name} test of {effect}, such as those of a rare "
        "condition, vary much more than the others. The weights take many of them for outliers, so "
        "the test may find false effects more often than alpha, even after correction. To "
        "compare two conditions, use `ttest` with `welch: true`. Otherwise use `method: ols`, and "
        "give `correct` the option `scheme: flip`.",
        "the trials' variances differ too much for a weighted test",
    )


def _too_few_trials(problem: Problem, keep: np.ndarray) -> np.ndarray:
    """Return the number of trials that the smallest condition counts as, or NaN if it is enough."""
    count = round(problem.after_rejection(keep).of_term.fewest_trials)
    return np.array(count if count < _FEWEST_TRIALS[problem.method] else np.nan, dtype=float)


def _large_inflation(problem: Problem, checks: int, values: np.ndarray, keep: np.ndarray) -> float:
    """Return how much unequal variances would inflate a pooled test, or NaN if it is not much."""
    term = problem.after_rejection(keep).term
    assert term is not None
    inflation = variance_inflation(values, term.tested[keep], term.nuisance[keep], checks)
    return inflation if inflation > _TOLERATED_INFLATION else np.nan
