"""What a test hands to `correct`: its observations, and how they may be relabelled."""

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
    """One family of tests, as `correct` needs it. With only a `tail`, it has no relabellings.

    Corrections of the p-values alone (FDR, Holm and Bonferroni) need nothing more than the tail.
    """

    observations: Any = None
    """The tested values, of shape (unit, channel, time). They may be lazy."""
    keep: Any = None
    """Which units enter the test, of shape (unit,). It may be lazy. By default, all do."""
    design: Callable[[np.ndarray, Scheme], Design] | None = None
    """A function that takes the computed `keep` and a scheme, and returns the `Design`."""
    tail: Tail = "both"
    """Which values of the statistic speak against the null hypothesis."""
    schemes: tuple[Scheme, ...] = ()
    """The values of `correct`'s option `scheme` that it allows besides `auto`."""

    def __post_init__(self) -> None:
        if self.tail not in TAILS:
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
    return attach(result, hypotheses)


def hypotheses_of(result: xr.Dataset) -> tuple[Hypothesis, ...]:
    """Return the hypotheses that are attached to a test's result, one per family."""
    return attached(result, "observations", "Pass what the test returned straight to `correct`.")
