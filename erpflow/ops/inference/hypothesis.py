"""Define what a test passes to `correct`: its observations, and how they may be relabelled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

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
