"""Define what a test passes to `correct`: its observations, and how they may be relabelled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from erpflow.core.dataset import CHANNEL, TIME
from erpflow.core.errors import ErpflowError, suggest
from erpflow.methods import student
from erpflow.methods.design import Design, Scheme
from erpflow.ops.attached import attach, attached
from erpflow.ops.families import family_dimension

Tail = Literal["both", "greater", "less"]
TAILS = {"both": student.BOTH, "greater": student.GREATER, "less": student.LESS}


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A hypothesis describes one family of tests for `correct`.

    Without a `design`, it has no relabellings. That is enough for the corrections that use only the
    p-values (FDR, Holm and Bonferroni).
    """

    observations: Any = None
    """These are the tested values, of shape (unit, channel, time). They may be lazy."""
    keep: Any = None
    """This mask (unit,) marks the units that enter the test, by default all. It may be lazy."""
    design: Callable[[np.ndarray, Scheme], Design] | None = None
    """This function takes the computed `keep` and a scheme, and returns the `Design`."""
    tail: Tail | None = None
    """If it is given, it must be the tail of the result, which is what `correct` uses."""
    schemes: tuple[Scheme, ...] = ()
    """The test allows these values of `correct`'s option `scheme`, besides `auto`."""

    def __post_init__(self) -> None:
        if self.tail and self.tail not in TAILS:
            raise ErpflowError(f"there is no tail {self.tail!r}.", suggest(self.tail, TAILS))
        if self.design and len(getattr(self.observations, "shape", ())) != 3:
            raise ErpflowError(
                "a hypothesis with a design needs observations of shape (unit, channel, time).",
                "The test's author can give it `layout.units(signal)`.",
            )
        if self.keep is None and self.observations is not None:
            object.__setattr__(self, "keep", np.ones(len(self.observations), bool))


@dataclass(frozen=True, eq=False)
class ModelHypothesis(Hypothesis):
    """This hypothesis belongs to a test whose null distribution is only known approximately.

    It is corrected in a more cautious form than it is reported in, and never by random fields.
    """

    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    """These maps (channel, time) replace the test's `statistic`, `df` and `p` in the correction."""
    sentence: str = ""
    """This sentence for the history says how they differ. It starts with a space."""
    refusal: tuple[str, str] | None = None
    """Without a `design`, this holds the reason why the test cannot be resampled, and a remedy."""

    def to_correct(self, test: xr.Dataset) -> xr.Dataset:
        """Return the test with `maps` in place of its own. Untested points stay untested."""
        tested = np.isfinite(test["statistic"].values)
        return test.assign(
            {n: ((CHANNEL, TIME), np.where(tested, v, np.nan)) for n, v in self.maps.items()}
        )


def attach_hypothesis(result: xr.Dataset, *hypotheses: Hypothesis) -> xr.Dataset:
    """Attach one hypothesis per family to a test's result, and return that result."""
    dimension = family_dimension(result)
    if len(hypotheses) != (n := result.sizes[dimension] if dimension else 1):
        raise ErpflowError(
            f"the result has {n} families of tests, but {len(hypotheses)} hypotheses are given.",
            "The test's author can attach one for each effect or subject.",
        )
    if other := {h.tail for h in hypotheses} - {None, result.attrs["tail"]}:
        raise ErpflowError(
            f"the result has the tail {result.attrs['tail']!r}, but its hypothesis {other.pop()!r}.",
            "The test's author can give the tail to `result_of_test` alone.",
        )
    return attach(result, hypotheses)


def hypotheses_of(result: xr.Dataset) -> tuple[Hypothesis, ...]:
    """Return the hypotheses that are attached to a test's result, one per family."""
    return attached(result, "observations", "Pass what the test returned straight to `correct`.")
