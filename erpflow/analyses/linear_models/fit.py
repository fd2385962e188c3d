"""One linear model at every channel: its coefficients, its weights, and the test of a term."""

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
from erpflow.ops.chunks.blocks import in_one_piece
from erpflow.ops.chunks.by_channel import complete
from erpflow.ops.inference.formulas import Keep, Model, Term, Test
from erpflow.ops.inference.statistic_maps import linear_maps, tail_of
from erpflow.ops.overview import WAVES
from erpflow.plugins import Hypothesis, Tail, over_channels

_COMPARED = ("high", "low", "difference", "lower", "upper")
_FEWEST_WEIGHTED = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """A model of some `rows` of its observations. `whose` names them in messages."""

    model: Model
    rows: np.ndarray
    method: str
    whose: str
    tests: tuple[Test, ...] = ()
    """None, or one."""
    keep: Keep = field(default_factory=lambda: slice(None))
    _given: dict[bytes, "Problem"] = field(default_factory=dict, init=False)

    @cached_property
    def matrix(self) -> np.ndarray:
        matrix = self.model.matrix(self.rows, self.keep)
        self.model.check(matrix[self.keep], self.whose)
        n, k = matrix[self.keep].shape
        if self.method != "ols" and n < max(_FEWEST_WEIGHTED, 2 * k):
            raise ErpflowError(
                f"{self.whose} has {n} trials for {k} coefficients, too few to weigh.",
                f"Weights need {_FEWEST_WEIGHTED} trials, and two a coefficient. Use `method: ols`.",
                "method",
            )
        return matrix

    @cached_property
    def term(self) -> Term | None:
        return self.model.term(self.tests[0], self.rows, self.keep) if self.tests else None

    def checked(self) -> Self:
        _ = self.matrix, self.term
        return self

    def given(self, keep: np.ndarray) -> "Problem":
        """As if the rejected observations had never been there, though they keep their rows."""
        if keep.all():
            return self
        if (key := keep.tobytes()) not in self._given:
            whose = f"{self.whose}, after rejection,"
            if keep.sum() < 2:
                self.model.check(self.matrix[keep], whose)
            self._given[key] = replace(self, keep=keep, whose=whose).checked()
        return self._given[key]

    def kept_matrix(self, keep: np.ndarray) -> np.ndarray:
        return self.given(keep).matrix

    def design(self, keep: np.ndarray, scheme: Scheme) -> LinearDesign:
        term = self.given(keep).term
        assert term is not None
        statistic: Any = "t" if term.tested.shape[1] == 1 else "f"
        return LinearDesign(term.tested[keep], term.nuisance[keep], statistic, 1, scheme)

    def shapes(self, n_samples: int) -> dict[str, tuple[int, ...]]:
        """What is found for each channel."""
        n, k = self.matrix.shape
        shapes: dict[str, tuple[int, ...]] = {"fitted": (2, k + 1, n_samples), "mean_weight": (n,)}
        if self.method != "ols":
            shapes |= {"variance": (1,), "erps": (2, n_samples), "metrics": (2, 3, n // 10 + 1)}
            shapes |= {"scores": (n, n_samples)} if self.term else {}
        return shapes | ({"weight": (n, n_samples)} if self.method == "irls" else {})


@dataclass(frozen=True, eq=False)
class Fitted:
    """Arrays with channels first, lazy or not."""

    problem: Problem
    signal: Any
    keep: Any
    parts: dict[str, Any]

    @property
    def coefficients(self) -> Any:
        """(coefficient, channel, time)"""
        return self.parts["fitted"][:, 0, :-1].swapaxes(0, 1)

    @property
    def errors(self) -> Any:
        return self.parts["fitted"][:, 1, :-1].swapaxes(0, 1)

    @property
    def matrix(self) -> Any:
        return in_one_piece(self.problem.kept_matrix, self.keep, shape=self.problem.matrix.shape)

    @property
    def critical(self) -> Any:
        """What makes a standard error half of a 95% interval."""
        return in_one_piece(
            partial(_critical, self.problem.matrix.shape[1]), self.keep, shape=(1,)
        )[0]

    def weight_variables(self, step: float, units: np.ndarray) -> dict[str, xr.Variable]:
        """Along `trial` and `fit`. `step` is the time between samples.

        Trials are compared at the most variable of the channels that have the first one's unit.
        """
        mean = xr.Variable(("trial", CHANNEL), self.parts["mean_weight"].T)
        variables = {"weight": mean}
        if self.problem.method == "irls":
            each = xr.Variable(("trial", CHANNEL, TIME), self.parts["weight"].swapaxes(0, 1))
            variables = {"weight": each, "mean_weight": mean}
        if self.problem.method == "ols":
            return variables
        variance, erps, metrics = (self.parts[name] for name in ("variance", "erps", "metrics"))
        channel = in_one_piece(
            _most_variable, variance * (units == units[0])[:, None], shape=(1,), dtype=int
        )
        chosen = in_one_piece(partial(np.take, axis=0), erps, channel, shape=(1, *erps.shape[1:]))
        compared = in_one_piece(partial(_compare, step), metrics, channel, shape=(5, 1, 3))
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
        """The maps of the problem's term, with the coefficients as the waveforms beside them."""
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
    centred = problem.term is not None and problem.design(keep, "auto").centred
    problem = problem.given(keep)
    rows = []
    for channel in range(block.shape[1]):
        parts = {
            name: np.full(shape, np.nan) for name, shape in problem.shapes(block.shape[2]).items()
        }
        trials, present = complete(block[keep, channel])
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
    matrix, method, term = problem.matrix[keep], problem.method, problem.term
    # Rounding error on a constant must not be mistaken for a spread to weigh trials by.
    flat = np.ptp(trials, axis=0).max() <= 1e-12 * np.abs(trials).max()
    method = "ols" if flat else method
    found = weights.FITS[method](matrix, trials)
    combinations = np.eye(matrix.shape[1] + 1, matrix.shape[1])  # the last row is the tested one
    if term is not None:
        combinations[-1] = (
            weights.inverse(np.hstack([term.tested, term.nuisance])[keep]) @ matrix
        )[0]
    errors = weights.standard_errors(method, matrix, trials, found, combinations)
    parts["fitted"][..., present] = combinations @ found.coefficients, errors
    parts["mean_weight"][keep] = mean = found.weights.mean(axis=1)
    if "weight" in parts:
        parts["weight"][np.ix_(keep, present)] = found.weights
    if "scores" in parts and term is not None:
        parts["scores"][np.ix_(keep, present)] = weights.scores_for_testing(
            method, term.nuisance[keep], trials, centred
        )
    if "erps" in parts:
        tenth, order = max(1, len(trials) // 10), np.argsort(np.round(mean, 9), kind="stable")
        parts["variance"][:] = trials.var(axis=0).mean()
        for side, some in enumerate((trials[order[-tenth:]], trials[order[:tenth]])):
            parts["erps"][side, present] = some.mean(axis=0)
            parts["metrics"][side, :, :tenth] = trial_metrics.trial_metrics(some)


def _critical(n_coefficients: int, keep: np.ndarray) -> np.ndarray:
    return critical_t(0.05, np.array([keep.sum() - n_coefficients]), BOTH)


def _most_variable(variance: np.ndarray) -> np.ndarray:
    return np.nan_to_num(variance).argmax(axis=0)


def _compare(step: float, metrics: np.ndarray, channel: np.ndarray) -> np.ndarray:
    high, low = metrics[channel[0]] * np.array([1, 1, 1000 * step])[:, None]
    n = max(1, np.isfinite(high[0]).sum())
    return trial_metrics.compare(high[:, :n], low[:, :n])[:, None]
