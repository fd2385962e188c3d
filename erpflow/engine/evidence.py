"""State what a step concluded, in the same form for every kind of result."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from erpflow.core.kinds import kind_of_result
from erpflow.engine.tables import labels
from erpflow.engine.tables.effects import outright_rejections
from erpflow.ops.families import split
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.inference.equivalence import tests_equivalence

UNCORRECTED = "uncorrected"


class Finding(NamedTuple):
    """Hold one method's verdict on one family of tests."""

    family: str
    """The effect or the subject. With one family it is empty, or "equivalence" for such a test."""
    method: str
    """The test or correction. Call it "uncorrected" if its p ignores the other comparisons."""
    p: float
    """The smallest p in the family. Points that GFWER rejects outright are left out."""
    alpha: float
    """The significance level with which `p` is compared."""
    maps: xr.Dataset | None = None
    """The variables `significant` and `statistic`, and any `estimate` and `estimate_ci`, each with
    the dimensions (channel, time), and with any extra axis between them.
    """

    @property
    def evidence(self) -> bool:
        """Return whether the smallest p is at most alpha."""
        return bool(self.p <= self.alpha)


def findings_of(result: xr.Dataset, uncorrected: bool = False) -> list[Finding]:
    """Return a result's findings, or none if it tests nothing.

    Uncorrected findings are returned only if they are asked for, or if there are no others.
    """
    kind = kind_of_result(result)
    findings = list(kind.evidence(result)) if kind and kind.evidence else []
    corrected = [finding for finding in findings if finding.method != UNCORRECTED]
    return corrected if corrected and not uncorrected else findings


def findings_of_test(result: xr.Dataset) -> list[Finding]:
    """Return a test's findings: for each family, one per correction and the uncorrected one."""
    alpha, findings = float(result.attrs.get("alpha", 0.05)), []
    for label, test in split(result):
        family = "equivalence" if tests_equivalence(test) else label
        p_values = {
            method: test["p_adjusted"]
            .sel({"method": method})
            .where(~outright_rejections(test, method))
            .values
            for method in labels(test, "method")
        }
        p_values[UNCORRECTED] = test["p"].values
        maps = test[[name for name in ("statistic", "estimate", "estimate_ci") if name in test]]
        for method, kind in zip(labels(test, "method"), labels(test, "method_kind"), strict=True):
            if lacks_relabellings(test, kind):
                p_values[method] = p_values[method] * np.nan
        for method, p in p_values.items():
            marked = maps.assign(significant=(test["p"].dims, p <= alpha))
            findings.append(Finding(family, method, smallest_p_value(p), alpha, marked))
    return findings


def smallest_p_value(p: np.ndarray | xr.DataArray) -> float:
    """Return the smallest p that is not missing, or NaN if all are."""
    return float(np.fmin.reduce(np.asarray(p), axis=None))


def lacks_relabellings(test: xr.Dataset, correction: str) -> bool:
    """Return whether this kind of correction has too few relabellings to reach alpha in a family."""
    resamples = correction in METHODS and METHODS[correction].resamples
    return resamples and test.attrs.get("smallest_p", 0) > test.attrs["alpha"]
