"""Define the methods of `correct` that judge each point alone, and list all methods by name."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from erpflow.core import citations
from erpflow.core.errors import ErpflowError, counted, errors_at_option, suggest
from erpflow.core.options import (
    Accepts,
    Count,
    as_list,
    validated,
)
from erpflow.methods import p_adjustment
from erpflow.methods.permutation import Summary, critical_value, share_at_least
from erpflow.methods.tmax import RankedExtreme
from erpflow.ops.inference.cluster_corrections import Cluster, Depth, Enhancement
from erpflow.ops.inference.correction_base import Family, Method, Outcome


class Bonferroni(Method):
    """Control the family-wise error under any dependence. This is usually too strict for ERPs."""

    kind = "bonferroni"
    title = "Bonferroni"

    def adjust(self, family: Family) -> np.ndarray:
        """Return Bonferroni's adjusted p-values, of shape (point,)."""
        return p_adjustment.bonferroni(family.p)


class Holm(Method):
    """Control the family-wise error by Holm's step-down procedure, under any dependence."""

    kind = "holm"
    title = "Holm"

    def adjust(self, family: Family) -> np.ndarray:
        """Return Holm's adjusted p-values, of shape (point,)."""
        return p_adjustment.holm(family.p)


class FdrBh(Method):
    """Control the false discovery rate, for independent or positively dependent tests."""

    kind = "fdr_bh"
    cites = (citations.BENJAMINI_1995,)
    title = "Benjamini–Hochberg FDR"

    def adjust(self, family: Family) -> np.ndarray:
        """Return the adjusted p-values of Benjamini and Hochberg, of shape (point,)."""
        return p_adjustment.benjamini_hochberg(family.p)


class FdrBy(Method):
    """Control the false discovery rate under any dependence."""

    kind = "fdr_by"
    cites = (citations.BENJAMINI_2001,)
    title = "Benjamini–Yekutieli FDR"

    def adjust(self, family: Family) -> np.ndarray:
        """Return the adjusted p-values of Benjamini and Yekutieli, of shape (point,)."""
        return p_adjustment.benjamini_yekutieli(family.p)


class FdrBky(Method):
    """Control the false discovery rate in two stages, with more power for broad effects."""

    kind = "fdr_bky"
    cites = (citations.BENJAMINI_2006,)
    title = "Benjamini–Krieger–Yekutieli FDR"

    def adjust(self, family: Family) -> np.ndarray:
        """Return the adjusted p-values of Benjamini, Krieger and Yekutieli, of shape (point,)."""
        return p_adjustment.benjamini_krieger_yekutieli(family.p, family.alpha)


class RandomField(Method):
    """Control the family-wise error without resampling.

    It uses random field theory over time, and Bonferroni's correction over channels.
    """

    kind = "rft"
    cites = (citations.CARBONELL,)
    needs_residuals = True
    over_time_only = True
    title = "random fields over time with Bonferroni over channels"

    def adjust(self, family: Family) -> np.ndarray:
        """Return the p-values that random field theory gives, of shape (point,)."""
        assert family.fields
        return family.fields.region.p(family.fields.densities(family.extremity))

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Return the outcome, with the field's own threshold if all points have the same df."""
        outcome, fields = super().conclude(family, null), family.fields
        if fields and fields.uniform:
            return Outcome(outcome.p, fields.region.threshold(fields.densities, family.alpha))
        return outcome


class Tmax(Method):
    """Control the family-wise error by a permutation test of the most extreme statistic.

    The conclusion holds for each single point.
    """

    kind = "tmax"
    cites = (citations.BLAIR, citations.GROPPE)
    title = "tmax permutation test"
    resamples = True

    def summary(self, family: Family) -> Summary:
        """Return the summary that finds each map's most extreme statistic."""
        return RankedExtreme(1, family.tail)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Compare each point with the null distribution (resample,), and return the outcome."""
        return Outcome(share_at_least(null, family.extremity), critical_value(null, family.alpha))


class Gfwer(Tmax):
    """Control the chance of more than `u` false discoveries, by permutation (Korn et al. 2004)."""

    kind = "gfwer"
    cites = (citations.KORN, citations.GROPPE)
    title = "GFWER permutation test"

    u: Count = 1
    """This many false discoveries are allowed.

    The `u` most extreme points are always significant.
    """

    @property
    def text(self) -> str:
        """Return the title with the value of `u`."""
        return f"{self.title} (u = {self.u})"

    def check(self, n_points: int) -> None:
        """Refuse a `u` that is not below the number of points."""
        if self.u >= n_points:
            raise ErpflowError(
                f"u is {self.u}, with only {counted(n_points, 'point')} to test.", "Lower it.", "u"
            )

    def summary(self, family: Family) -> Summary:
        """Return the summary that finds each map's (u + 1)-th most extreme statistic."""
        return RankedExtreme(self.u + 1, family.tail)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Return the outcome, in which the `u` most extreme points have a p of 0."""
        outcome = super().conclude(family, null)
        outcome.p[np.argsort(-family.extremity, kind="stable")[: self.u]] = 0.0
        return outcome


METHODS: dict[str, type[Method]] = {
    method.kind: method
    for method in (
        Tmax,
        Cluster,
        Enhancement,
        Depth,
        FdrBh,
        FdrBy,
        FdrBky,
        Gfwer,
        Bonferroni,
        Holm,
        RandomField,
    )
}


def _parse_method(entry: Any) -> Method:
    if isinstance(entry, Mapping) and len(entry) == 1:
        ((kind, options),) = entry.items()
    elif isinstance(entry, str):
        kind, options = entry, None
    else:
        raise ErpflowError(
            f"expected one method, found {entry!r}.",
            "Write its name, or its name with its options: {cluster: {p: 0.01}}.",
        )
    if kind not in METHODS:
        raise ErpflowError(f"there is no method {kind!r}.", suggest(kind, METHODS))
    with errors_at_option(kind):
        return validated(METHODS[kind], {} if options is None else options)


def _parse_methods(given: Any) -> list[Method]:
    methods: list[Method] = []
    for place, entry in enumerate(as_list(given)):
        with errors_at_option(place):
            method = _parse_method(entry)
            if method.label in [earlier.label for earlier in methods]:
                raise ErpflowError(
                    f"two methods are called {method.label!r}.",
                    f"Tell them apart with `name`: {{{method.kind}: {{name: strict}}}}.",
                )
        methods.append(method)
    if not methods:
        raise ErpflowError("no method is given.", suggest("", METHODS))
    return methods


def _serialise_methods(methods: list[Method]) -> list[Any]:
    settings = [method.model_dump(mode="json", exclude_none=True) for method in methods]
    return [{m.kind: s} if s else m.kind for m, s in zip(methods, settings, strict=True)]


class _Schema:
    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        each = {kind: method.model_json_schema() for kind, method in METHODS.items()}
        entry = {"type": "object", "properties": each, "additionalProperties": False}
        items = {"kind": "method", "anyOf": [{"enum": list(METHODS)}, entry]}
        return {"type": "array", "items": items, "orOne": True}


Methods = Annotated[
    Any,
    PlainValidator(_parse_methods),
    PlainSerializer(_serialise_methods),
    _Schema(),
    Accepts("str | Mapping[str, Any] | Collection[str | Mapping[str, Any]]"),
]
