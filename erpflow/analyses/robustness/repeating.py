"""Repeat the operators of a step in many studies, and count the studies with a hit."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import unfold
from erpflow.core.computing import compute_small_variables
from erpflow.core.errors import ErpflowError, RunFailure
from erpflow.core.progress import send_progress_to, working_on
from erpflow.engine.evidence import Finding, findings_of
from erpflow.ops.preprocessing.select import within_study
from erpflow.recipe.plan import Call, Plan

NULL, POWER = 0, 1
"""These number the two purposes of a study. Each has its own stream of random numbers."""
_RESAMPLES_BEYOND_ALPHA = {NULL: 10, POWER: 50}  # Few resamples cost power, but not validity.


@dataclass(frozen=True, eq=False)
class Repeater:
    """A repeater runs the same operator calls on one study after another."""

    plan: Plan
    """The plan gives the seed, and the place of each call in the recipe."""
    calls: list[Call]
    """These operator calls are repeated."""
    labels: pd.DataFrame
    """These are the labels of the whole study. A call may name one that a smaller study lacks."""
    resamples: int | None
    """The user asked for this many resamples per study."""
    errors: list[ErpflowError] = field(default_factory=list)
    """This holds the first error that stopped a study, if there was one."""

    def apply(self, data: Any, calls: list[Call], seed: int, purpose: int = NULL) -> xr.Dataset:
        """Apply some of the calls to one study, and return what the last one gives.

        Studies are made with any extra axis folded into the channels, so it is unfolded first.
        """
        data = unfold(data)
        for call in calls:
            own, changes = dict(call.options), {}
            if "seed" in own:
                changes["seed"] = seed
            if own.get("resamples"):
                changes["resamples"] = self.resamples_of(call, purpose)
            with self.plan.locating(*call.path), within_study(self.labels):
                data = call.operator.apply(data, call.options.model_copy(update=changes))
        return data

    def resamples_of(self, call: Call, purpose: int) -> int:
        """Return the number of resamples that a call uses in each study."""
        own = dict(call.options)
        if self.resamples or needs_all_resamples(call):
            return self.resamples or int(own["resamples"])
        beyond = _RESAMPLES_BEYOND_ALPHA[purpose if "alpha" in own else NULL]
        enough = int(np.ceil(beyond / min(own.get("alpha", 0.05), 0.05))) - 1
        return min(int(own["resamples"]), enough)

    def findings(
        self, make_study: Callable[[np.random.Generator], xr.Dataset], purpose: int, number: int
    ) -> list[Finding]:
        """Make and analyse one study, and return the findings of the tests that could run."""
        random = np.random.default_rng([self.plan.keys.seed, purpose, number])
        try:
            with send_progress_to(None):
                study = make_study(random)
                result = self.apply(study, self.calls, int(random.integers(2**62)), purpose)
                result = compute_small_variables(result, "Testing")
        except RunFailure:
            raise
        except ErpflowError as error:
            if not self.errors:
                self.errors.append(error.with_traceback(None))
            return []
        return [each for each in findings_of(result, uncorrected=True) if not np.isnan(each.p)]

    def count_hits(
        self,
        n: int,
        purpose: int,
        what: str,
        make_study: Callable[[np.random.Generator], xr.Dataset],
        is_hit: Callable[[Finding], bool],
        keys: list[tuple[str, str]],
    ) -> np.ndarray:
        """Run `n` studies, and count the hits and the studies with a result, as (finding, 2).

        `keys` gives the family and the method of each finding. `what` names the work for the user.
        """
        hits, results = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        with working_on(what) as advance:
            for number in range(n):
                for finding in self.findings(make_study, purpose, number):
                    hits[finding.family, finding.method] += is_hit(finding)
                    results[finding.family, finding.method] += 1
                advance((number + 1) / n)
        return np.array([(hits[key], results[key]) for key in keys])


def needs_all_resamples(call: Call) -> bool:
    """Return whether a call has a correction that keeps several null distributions.

    Such a correction takes the smallest p over them, so its own smallest p is many times
    1 / resamples. The cluster depth test is one.
    """
    methods = getattr(call.options, "methods", None) or ()
    return any(hasattr(method, "null_size") and method.null_size(2) > 1 for method in methods)
