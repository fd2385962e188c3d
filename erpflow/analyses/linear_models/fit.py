"""Fit one linear model at every channel, and test one of its terms."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from erpflow.analyses.linear_models.maths import trial_metrics, weights
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError
from erpflow.methods.design import Scheme
from erpflow.methods.linear import LinearDesign
from erpflow.methods.student import BOTH, critical_t
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.chunks.by_channel import zero_incomplete_points
from erpflow.ops.inference.formulas import Keep, Model, Term, Test
from erpflow.ops.inference.statistic_maps import linear_maps, tail_of
from erpflow.ops.overview import WAVES
from erpflow.plugins import Hypothesis, Tail, over_channels

_COMPARED = ("high", "low", "difference", "lower", "upper")
_MIN_WEIGHTED_TRIALS = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """This describes one model to fit to a set of observations."""

    model: Model
    """This holds the formula and the labels of all observations."""
    rows: np.ndarray
    """These are the indices of the observations to fit."""
    method: str
    """This is "ols", "wls" or "irls"."""
    whose: str
    """Messages name the observations with this text, such as "subject 3"."""
    tests: tuple[Test, ...] = ()
    """This holds the one test to run, or is empty if there is none."""
    keep: Keep = field(default_factory=lambda: slice(None))
    """This selects the `rows` that are not rejected. By default, it selects all of them."""
    _cache_by_keep: dict[bytes, "Problem"] = field(default_factory=dict, init=False)

    @cached_property
    def matrix(self) -> np.ndarray:
        """Return the design matrix (row, coefficient), or raise an error if it cannot be fitted."""
        matrix = self.model.matrix(self.rows, self.keep)
        self.model.check(matrix[self.keep], self.whose)
        n, k = matrix[self.keep].shape
        if self.method != "ols" and n < max(_MIN_WEIGHTED_TRIALS, 2 * k):
            raise ErpflowError(
                f"{self.whose} has {n} trials for {k} coefficients, too few to weigh.",
                f"Weights need at least {_MIN_WEIGHTED_TRIALS} trials, and two per coefficient. "
                "Use `method: ols`.",
                "method",
            )
        return matrix

    @cached_property
    def term(self) -> Term | None:
        """Return the term that is tested, or None if there is no test."""
        return self.model.term(self.tests[0], self.rows, self.keep) if self.tests else None

    def validate(self) -> Self:
        """Build the matrix and the term, so that any error is raised early, and return self."""
        _ = self.matrix, self.term
        return self

    def after_rejection(self, keep: np.ndarray) -> "Problem":
        """Return the problem in which only the rows in the mask `keep` count.

        The model is built as if the rejected observations did not exist, but they keep their rows
        in the matrix.
        """
        if keep.all():
            return self
        if (key := keep.tobytes()) not in self._cache_by_keep:
            whose = f"{self.whose}, after rejection,"
            if keep.sum() < 2:
                self.model.check(self.matrix[keep], whose)
            self._cache_by_keep[key] = replace(self, keep=keep, whose=whose).validate()
        return self._cache_by_keep[key]

    def kept_matrix(self, keep: np.ndarray) -> np.ndarray:
        """Return the design matrix (row, coefficient) that is built from the kept rows."""
        return self.after_rejection(keep).matrix

    def design(self, keep: np.ndarray, scheme: Scheme) -> LinearDesign:
        """Return the design that tests the term on the kept rows, by t (one column) or by F."""
        term = self.after_rejection(keep).term
        assert term is not None
        statistic: Any = "t" if term.tested.shape[1] == 1 else "f"
        return LinearDesign(term.tested[keep], term.nuisance[keep], statistic, 1, scheme)

    def shapes(self, n_samples: int) -> dict[str, tuple[int, ...]]:
        """Return the name and the shape of each array that is computed for one channel.

        `fitted` holds the estimates and their standard errors. It has one row per coefficient, and
        a last row for the tested combination.
        """
        n, k = self.matrix.shape
        shapes: dict[str, tuple[int, ...]] = {"fitted": (2, k + 1, n_samples), "mean_weight": (n,)}
        if self.method != "ols":
            shapes |= {"variance": (1,), "erps": (2, n_samples), "metrics": (2, 3, n // 10 + 1)}
            shapes |= {"scores": (n, n_samples)} if self.term else {}
        return shapes | ({"weight": (n, n_samples)} if self.method == "irls" else {})


@dataclass(frozen=True, eq=False)
class Fitted:
    """This is a model that was fitted at every channel. Its arrays may be lazy."""

    problem: Problem
    """This describes the model that was fitted."""
    signal: Any
    """These are the data, of shape (observation, channel, time)."""
    keep: Any
    """This mask of shape (observation,) marks the observations that are not rejected."""
    parts: dict[str, Any]
    """These are the arrays that `Problem.shapes` lists, each with the channel as a first axis."""

    @property
    def coefficients(self) -> Any:
        """Return the estimates, of shape (coefficient, channel, time)."""
        return self.parts["fitted"][:, 0, :-1].swapaxes(0, 1)

    @property
    def errors(self) -> Any:
        """Return the standard errors, of shape (coefficient, channel, time)."""
        return self.parts["fitted"][:, 1, :-1].swapaxes(0, 1)

    @property
    def matrix(self) -> Any:
        """Return the design matrix after rejection, of shape (observation, coefficient)."""
        return apply_to_whole_arrays(
            self.problem.kept_matrix, self.keep, shape=self.problem.matrix.shape
        )

    @property
    def critical(self) -> Any:
        """Return the critical t that turns a standard error into half of a 95% interval."""
        return apply_to_whole_arrays(
            partial(_critical_t, self.problem.matrix.shape[1]), self.keep, shape=(1,)
        )[0]

    def weight_variables(self, step: float, units: np.ndarray) -> dict[str, xr.Variable]:
        """Return the variables that describe the weights, along the dimension `trial` or `fit`.

        `step` is the time between samples in seconds, and `units` holds each channel's unit. Trials
        of high and low weight are compared at the most variable channel among those with the same
        unit as the first channel.
        """
        mean = xr.Variable(("trial", CHANNEL), self.parts["mean_weight"].T)
        variables = {"weight": mean}
        if self.problem.method == "irls":
            per_sample = xr.Variable(("trial", CHANNEL, TIME), self.parts["weight"].swapaxes(0, 1))
            variables = {"weight": per_sample, "mean_weight": mean}
        if self.problem.method == "ols":
            return variables
        variance, erps, metrics = (self.parts[name] for name in ("variance", "erps", "metrics"))
        channel = apply_to_whole_arrays(
            _most_variable, variance * (units == units[0])[:, None], shape=(1,), dtype=int
        )
        chosen = apply_to_whole_arrays(
            partial(np.take, axis=0), erps, channel, shape=(1, *erps.shape[1:])
        )
        compared = apply_to_whole_arrays(
            partial(_compare_metrics, step), metrics, channel, shape=(5, 1, 3)
        )
        return variables | {
            "fit_channel": xr.Variable("fit", channel),
            "weight_erp": xr.Variable(("fit", "weight_class", TIME), chosen),
            **{
                f"metric_{name}": xr.Variable(("fit", "metric"), compared[i])
                for i, name in enumerate(_COMPARED)
            },
        }

    def test(
        self, tail: Tail, units: np.ndarray, bad: np.ndarray
    ) -> tuple[dict[str, xr.Variable], Hypothesis, Tail]:
        """Test the problem's term at every channel and sample.

        It returns the result's variables, the hypothesis for `correct`, and the tail that was used.
        The variables are the maps (channel, time), and the coefficients as waveforms. `units` and
        the mask `bad` have the shape (channel,).
        """
        problem, keep = self.problem, self.keep
        assert problem.term is not None
        design = problem.design(np.ones(keep.shape, bool), "auto")
        tail = tail_of(design, tail, problem.term.text)
        values = self.parts["scores"].swapaxes(0, 1) if "scores" in self.parts else self.signal
        variables = linear_maps(problem.design, values, keep, tail, units, bad)
        if design.statistic == "t":
            variables["estimate"] = xr.Variable((CHANNEL, TIME), self.parts["fitted"][:, 0, -1])
            variables["estimate_ci"] = xr.Variable(
                (CHANNEL, TIME), self.parts["fitted"][:, 1, -1] * self.critical
            )
        variables |= {
            "erp": xr.Variable(WAVES, self.coefficients),
            "erp_ci": xr.Variable(WAVES, self.errors * self.critical),
            "n": xr.Variable("level", (keep[:, None] & (problem.matrix != 0)).sum(axis=0)),
        }
        schemes: tuple[Scheme, ...] = ("permutation", "flip", "bootstrap")
        return variables, Hypothesis(values, keep, problem.design, tail, schemes), tail


def fit(problem: Problem, signal: Any, keep: Any) -> Fitted:
    """Fit the problem at every channel of a signal (observation, channel, time).

    The mask `keep` (observation,) marks the observations that are not rejected.
    """
    shapes = problem.shapes(signal.shape[2])
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    packed = over_channels(partial(_fit_channels, problem), signal, keep, sum(sizes))
    parts = {
        name: packed[:, end - size : end].reshape(len(packed), *shape)
        for (name, shape), size, end in zip(
            shapes.items(), sizes, np.cumsum(sizes).tolist(), strict=True
        )
    }
    return Fitted(problem, signal, keep, parts)


def _fit_channels(problem: Problem, block: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Fit each channel of a block, and return its flattened arrays as one row per channel."""
    centred = problem.term is not None and problem.design(keep, "auto").centred
    problem = problem.after_rejection(keep)
    rows = []
    for channel in range(block.shape[1]):
        parts = {
            name: np.full(shape, np.nan) for name, shape in problem.shapes(block.shape[2]).items()
        }
        trials, present = zero_incomplete_points(block[keep, channel])
        if present.any():
            _fit_channel(
                problem,
                trials if present.all() else trials[:, present],
                keep,
                present,
                centred,
                parts,
            )
        rows.append(np.concatenate([part.ravel() for part in parts.values()]))
    return np.array(rows)


def _fit_channel(
    problem: Problem,
    trials: np.ndarray,
    keep: np.ndarray,
    present: np.ndarray,
    centred: bool,
    parts: dict[str, np.ndarray],
) -> None:
    """Fit one channel's trials at the `present` samples, and write the results into `parts`."""
    matrix, method, term = problem.matrix[keep], problem.method, problem.term
    # A constant signal varies only by rounding error, which must not decide the trials' weights.
    flat = np.ptp(trials, axis=0).max() <= 1e-12 * np.abs(trials).max()
    method = "ols" if flat else method
    estimates = weights.FITS[method](matrix, trials)
    # There is one row per coefficient, and a last row for the tested combination.
    combinations = np.eye(matrix.shape[1] + 1, matrix.shape[1])
    if term is not None:
        combinations[-1] = (
            weights.inverse(np.hstack([term.tested, term.nuisance])[keep]) @ matrix
        )[0]
    errors = weights.standard_errors(method, matrix, trials, estimates, combinations)
    parts["fitted"][..., present] = combinations @ estimates.coefficients, errors
    parts["mean_weight"][keep] = mean = estimates.weights.mean(axis=1)
    if "weight" in parts:
        parts["weight"][np.ix_(keep, present)] = estimates.weights
    if "scores" in parts and term is not None:
        parts["scores"][np.ix_(keep, present)] = weights.scores_for_testing(
            method, term.nuisance[keep], trials, centred
        )
    if "erps" in parts:
        tenth, order = max(1, len(trials) // 10), np.argsort(np.round(mean, 9), kind="stable")
        parts["variance"][:] = trials.var(axis=0).mean()
        for side, extreme_trials in enumerate((trials[order[-tenth:]], trials[order[:tenth]])):
            parts["erps"][side, present] = extreme_trials.mean(axis=0)
            parts["metrics"][side, :, :tenth] = trial_metrics.trial_metrics(extreme_trials)


def _critical_t(n_coefficients: int, keep: np.ndarray) -> np.ndarray:
    return critical_t(0.05, np.array([keep.sum() - n_coefficients]), BOTH)


def _most_variable(variance: np.ndarray) -> np.ndarray:
    return np.nan_to_num(variance).argmax(axis=0)


def _compare_metrics(step: float, metrics: np.ndarray, channel: np.ndarray) -> np.ndarray:
    high, low = metrics[channel[0]] * np.array([1, 1, 1000 * step])[:, None]
    n = max(1, np.isfinite(high[0]).sum())
    return trial_metrics.compare(high[:, :n], low[:, :n])[:, None]
