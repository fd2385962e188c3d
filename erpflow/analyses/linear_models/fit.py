"""Fit one linear model at every channel, and test one of its terms."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from erpflow.analyses.linear_models.maths import influence, trial_metrics, weights
from erpflow.analyses.linear_models.problem import Problem
from erpflow.core.dataset import CHANNEL, TIME
from erpflow.methods import student
from erpflow.methods.design import Scheme
from erpflow.ops.chunks.blocks import apply_to_whole_arrays
from erpflow.ops.chunks.by_channel import zero_incomplete_points
from erpflow.ops.inference.hypothesis import TAILS
from erpflow.ops.inference.statistic_maps import contrast_maps, linear_maps, tail_of
from erpflow.ops.overview import WAVES
from erpflow.plugins import Hypothesis, Tail, over_channels

_COMPARED = ("high", "low", "difference", "lower", "upper")
_PER_SAMPLE = ("fitted", "erps", "statistic", "mean", "influences", "weight")
_SCHEMES: tuple[Scheme, ...] = ("permutation", "flip", "bootstrap")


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
    def half_widths(self) -> Any:
        """Return half of each 95% interval, of shape (coefficient + 1, channel, time).

        The last one is that of the tested combination.
        """
        df = self.parts["df"]
        critical = apply_to_whole_arrays(_critical_t, df, shape=df.shape)
        return (self.parts["fitted"][:, 1] * critical[:, :, None]).swapaxes(0, 1)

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
        if problem.method == "ols":
            variables = linear_maps(problem.design, self.signal, keep, tail, units, bad)
            hypothesis = Hypothesis(self.signal, keep, problem.design, tail, _SCHEMES)
        else:
            variables, hypothesis = self._weighted_test(tail, units, bad)
        half_widths = self.half_widths
        if design.statistic == "t":
            variables["estimate"] = xr.Variable((CHANNEL, TIME), self.parts["fitted"][:, 0, -1])
            variables["estimate_ci"] = xr.Variable((CHANNEL, TIME), half_widths[-1])
        variables |= {
            "erp": xr.Variable(WAVES, self.coefficients),
            "erp_ci": xr.Variable(WAVES, half_widths[:-1]),
            "n": xr.Variable("level", (keep[:, None] & (problem.matrix != 0)).sum(axis=0)),
        }
        return variables, hypothesis, tail

    def _weighted_test(
        self, tail: Tail, units: np.ndarray, bad: np.ndarray
    ) -> tuple[dict[str, xr.Variable], Hypothesis]:
        """Return the maps of a weighted test, and the hypothesis that holds its influences."""
        parts, m, (n, *shape) = self.parts, self.problem.n_tested, self.signal.shape
        maps = apply_to_whole_arrays(
            partial(_weighted_maps, m, TAILS[tail], units),
            *(
                parts["statistic"],
                parts["fitted"][:, 1, -1],
                parts["df"][:, -1:],
                parts["mean"],
                bad,
            ),
            shape=(3, *shape),
        )
        variables = {
            name: xr.Variable((CHANNEL, TIME), maps[i])
            for i, name in enumerate(("statistic", "p", "df"))
        }
        if m > 1:
            variables["df_effect"] = xr.Variable((), float(m))
        values = parts["influences"].reshape(shape[0], n * m, shape[1]).swapaxes(0, 1)
        keep = self.keep[np.arange(n * m) // m]
        return variables, Hypothesis(values, keep, self.problem.influence_design, tail, _SCHEMES)


def fit(problem: Problem, signal: Any, keep: Any, n_joined: int = 1) -> Fitted:
    """Fit the problem at every channel of a signal (observation, channel, time).

    The mask `keep` (observation,) marks the observations that are not rejected. If the signal has
    one sample, `n_joined` consecutive channels can be fitted as the samples of one channel, so that
    they share the trials' weights.
    """
    if n_joined > 1:
        joined = fit(problem, signal[:, :, 0].reshape(len(signal), -1, n_joined), keep)
        parts = {
            name: np.moveaxis(part, -1, 1).reshape(-1, *part.shape[1:-1])[..., None]
            if name in _PER_SAMPLE
            else part[np.arange(signal.shape[1]) // n_joined]
            for name, part in joined.parts.items()
        }
        return Fitted(problem, signal, keep, parts)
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
                parts,
            )
        rows.append(np.concatenate([part.ravel() for part in parts.values()]))
    return np.array(rows)


def _fit_channel(
    problem: Problem,
    trials: np.ndarray,
    keep: np.ndarray,
    present: np.ndarray,
    parts: dict[str, np.ndarray],
) -> None:
    """Fit one channel's trials at the `present` samples, and write the results into `parts`."""
    # A constant signal varies only by rounding error, which must not decide the trials' weights.
    flat = np.ptp(trials, axis=0).max() <= 1e-12 * np.abs(trials).max()
    method, rows = "ols" if flat else problem.method, np.flatnonzero(problem.columns)
    estimates = weights.FITS[method](problem.fitted_matrix, trials)
    errors_of = influence.ordinary_errors if method == "ols" else influence.standard_errors
    (values, errors), df = parts["fitted"], parts["df"]
    values[np.ix_(rows, present)] = estimates.coefficients
    errors[np.ix_(rows, present)], df[rows] = errors_of(problem.of_coefficients, trials, estimates)
    if problem.term is not None:
        values[-1, present] = problem.of_term.combinations[0] @ estimates.coefficients
        if method == "ols":
            errors[-1, present], df[-1] = (
                x[0] for x in errors_of(problem.of_term, trials, estimates)
            )
        else:
            test = influence.wald_test(problem.of_term, trials, estimates)
            errors[-1, present], df[-1] = test.error, test.df
            parts["statistic"][present], parts["mean"][present] = (
                test.statistic,
                trials.mean(axis=0),
            )
            parts["influences"][np.ix_(keep, np.arange(problem.n_tested), present)] = (
                test.influences
            )
    parts["mean_weight"][keep] = mean = estimates.weights.mean(axis=1)
    if "weight" in parts:
        parts["weight"][np.ix_(keep, present)] = estimates.weights
    if "erps" in parts:
        tenth, order = max(1, len(trials) // 10), np.argsort(np.round(mean, 9), kind="stable")
        parts["variance"][:] = trials.var(axis=0).mean()
        for side, extreme_trials in enumerate((trials[order[-tenth:]], trials[order[:tenth]])):
            parts["erps"][side, present] = extreme_trials.mean(axis=0)
            parts["metrics"][side, :, :tenth] = trial_metrics.trial_metrics(extreme_trials)


def _weighted_maps(
    n_tested: int,
    tail: int,
    units: np.ndarray,
    statistic: np.ndarray,
    error: np.ndarray,
    df: np.ndarray,
    mean: np.ndarray,
    bad: np.ndarray,
) -> np.ndarray:
    """Return the statistic, its p and its df, of shape (3, channel, time), and NaN for no test."""
    size = error * (statistic if n_tested == 1 else np.sqrt(statistic))
    *_, t, p, df = contrast_maps(student.Contrast(size, error, df), mean[None], tail, units, bad)
    untested = np.isnan(t)
    if n_tested > 1:
        p = np.clip(special.fdtrc(n_tested, df, statistic), np.finfo(float).tiny, 1.0)
    return np.where(untested, np.nan, [statistic, p, df])


def _critical_t(df: np.ndarray) -> np.ndarray:
    return student.critical_t(0.05, df, student.BOTH)


def _most_variable(variance: np.ndarray) -> np.ndarray:
    return np.nan_to_num(variance).argmax(axis=0)


def _compare_metrics(step: float, metrics: np.ndarray, channel: np.ndarray) -> np.ndarray:
    high, low = metrics[channel[0]] * np.array([1, 1, 1000 * step])[:, None]
    n = max(1, np.isfinite(high[0]).sum())
    return trial_metrics.compare(high[:, :n], low[:, :n])[:, None]
