"""The methods that `correct` offers: their options, and what each makes of a family of tests.

A method that resamples names one `Summary` of a map; `correct` gathers the summaries of all
methods in a single pass and hands each its null distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from erpflow.core import citations
from erpflow.core.errors import ErpflowError, concerning, counted, suggest
from erpflow.core.options import (
    Accepts,
    Count,
    Label,
    Number,
    Options,
    Probability,
    as_list,
    validated,
)
from erpflow.methods import p_adjustment
from erpflow.methods.cluster_depth import ClusterDepth
from erpflow.methods.clusters import Clusters, LargestCluster, Lattice
from erpflow.methods.design import Design
from erpflow.methods.permutation import Summary, critical_value, share_at_least
from erpflow.methods.student import extremity
from erpflow.methods.tfce import Tfce
from erpflow.methods.tmax import RankedExtreme
from erpflow.ops.inference.smoothness import Fields


@dataclass(frozen=True, eq=False)
class Family:
    """The points that could be tested. `statistic` and `p` run over them alone."""

    tested: np.ndarray
    statistic: np.ndarray
    p: np.ndarray
    tail: int
    alpha: float
    design: Design
    neighbours: np.ndarray
    fields: Fields | None = None

    @cached_property
    def extremity(self) -> np.ndarray:
        return extremity(self.statistic, self.tail)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.build(self.tested, self.neighbours)


@dataclass(frozen=True, eq=False)
class Outcome:
    """`critical` is an extremity. `cluster_p` runs over `clusters`."""

    p: np.ndarray
    critical: float = np.nan
    clusters: Clusters | None = None
    cluster_p: np.ndarray | None = None
    cluster_threshold: float = np.nan
    cluster_critical: float = np.nan
    enhanced: np.ndarray | None = None


class Method(Options):
    kind: ClassVar[str]
    title: ClassVar[str]
    cites: ClassVar[tuple[citations.Citation, ...]] = ()
    resamples: ClassVar[bool] = False
    needs_neighbours: ClassVar[bool] = False
    needs_residuals: ClassVar[bool] = False
    """Whether it models the residuals as Gaussian noise."""

    name: Label | None = None
    """Its label in the results; two methods of one kind need one each."""

    @property
    def label(self) -> str:
        return self.name or self.kind

    @property
    def text(self) -> str:
        return self.title

    def check(self, n_points: int) -> None:
        """Refuse what cannot work, before anything is computed."""

    def null_size(self, n_samples: int) -> int:
        """The numbers that it keeps of each resample."""
        return 1

    def summary(self, family: Family) -> Summary:
        """What a method that resamples needs of each resample."""
        raise NotImplementedError

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """By default, a correction of the p-values alone."""
        p = self.adjust(family)
        passing = family.extremity[p <= family.alpha]
        return Outcome(p, passing.min() if passing.size else np.nan)

    def adjust(self, family: Family) -> np.ndarray:
        raise NotImplementedError


class Bonferroni(Method):
    """Family-wise error, under any dependence; usually too strict for ERPs."""

    kind = "bonferroni"
    title = "Bonferroni"

    def adjust(self, family: Family) -> np.ndarray:
        return p_adjustment.bonferroni(family.p)


class Holm(Method):
    """Family-wise error by Holm's step-down, under any dependence."""

    kind = "holm"
    title = "Holm"

    def adjust(self, family: Family) -> np.ndarray:
        return p_adjustment.holm(family.p)


class FdrBh(Method):
    """False discovery rate, for independent or positively dependent tests."""

    kind = "fdr_bh"
    cites = (citations.BENJAMINI_1995,)
    title = "Benjamini–Hochberg FDR"

    def adjust(self, family: Family) -> np.ndarray:
        return p_adjustment.benjamini_hochberg(family.p)


class FdrBy(Method):
    """False discovery rate, under any dependence."""

    kind = "fdr_by"
    cites = (citations.BENJAMINI_2001,)
    title = "Benjamini–Yekutieli FDR"

    def adjust(self, family: Family) -> np.ndarray:
        return p_adjustment.benjamini_yekutieli(family.p)


class FdrBky(Method):
    """False discovery rate in two stages; stronger when effects are broad."""

    kind = "fdr_bky"
    cites = (citations.BENJAMINI_2006,)
    title = "Benjamini–Krieger–Yekutieli FDR"

    def adjust(self, family: Family) -> np.ndarray:
        return p_adjustment.benjamini_krieger_yekutieli(family.p, family.alpha)


class RandomField(Method):
    """Family-wise error without resampling: random fields over time, Bonferroni over channels."""

    kind = "rft"
    cites = (citations.CARBONELL,)
    needs_residuals = True
    title = "random fields over time with Bonferroni over channels"

    def adjust(self, family: Family) -> np.ndarray:
        assert family.fields
        return family.fields.region.p(family.fields.densities(family.extremity))

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        outcome, fields = super().conclude(family, null), family.fields
        if fields and fields.uniform:
            return Outcome(outcome.p, fields.region.threshold(fields.densities, family.alpha))
        return outcome


class Tmax(Method):
    """Family-wise error by permutation of the most extreme statistic; holds for each point."""

    kind = "tmax"
    cites = (citations.BLAIR, citations.GROPPE)
    title = "tmax permutation test"
    resamples = True

    def summary(self, family: Family) -> Summary:
        return RankedExtreme(1, family.tail)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        return Outcome(share_at_least(null, family.extremity), critical_value(null, family.alpha))


class Gfwer(Tmax):
    """The chance of more than `u` false discoveries, by permutation (Korn et al. 2004)."""

    kind = "gfwer"
    cites = (citations.KORN, citations.GROPPE)
    title = "GFWER permutation test"

    u: Count = 1
    """The false discoveries allowed. That many points are rejected outright."""

    @property
    def text(self) -> str:
        return f"{self.title} (u = {self.u})"

    def check(self, n_points: int) -> None:
        if self.u >= n_points:
            raise ErpflowError(
                f"u is {self.u}, with only {counted(n_points, 'point')} to test.", "Lower it.", "u"
            )

    def summary(self, family: Family) -> Summary:
        return RankedExtreme(self.u + 1, family.tail)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        outcome = super().conclude(family, null)
        outcome.p[np.argsort(-family.extremity, kind="stable")[: self.u]] = 0.0
        return outcome


class _Thresholded(Method):
    resamples = True

    p: Annotated[Probability, Field(lt=0.5)] | None = None
    """The uncorrected p at which a point enters a cluster; 0.05 unless `t` is given."""
    t: Number | None = None
    """That threshold as a value of the statistic, be it t or F."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        if self.p is not None and self.t is not None:
            raise ErpflowError("both p and t are given.", "Keep one threshold.", "t")
        if self.t is not None and abs(self.t) < 1:
            raise ErpflowError(
                f"t = {self.t:g} is implausible: most of the noise would join one cluster.",
                f"If a p-value is meant, write `p: {abs(self.t):g}`.",
                "t",
            )
        return self

    @property
    def formed(self) -> str:
        return "formed at " + (
            f"p = {self.p or 0.05:g}" if self.t is None else f"a statistic of {abs(self.t):g}"
        )

    def threshold(self, family: Family) -> float:
        return abs(self.t or family.design.threshold(self.p or 0.05, family.tail))


class Depth(_Thresholded):
    """Family-wise error at each point of a cluster over time (Frossard & Renaud 2022), so that it
    supports claims about onsets.
    """

    kind = "cluster_depth"
    cites = (citations.FROSSARD,)
    title = "cluster depth test"

    @property
    def text(self) -> str:
        return f"{self.title} ({self.formed})"

    def null_size(self, n_samples: int) -> int:
        return 2 * n_samples

    def summary(self, family: Family) -> ClusterDepth:
        return ClusterDepth(
            family.lattice, family.tested.shape[1], self.threshold(family), family.tail
        )

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        return Outcome(self.summary(family).p_values(family.statistic, null))


class Enhancement(Method):
    """Permutation of the largest threshold-free cluster enhancement, which is computed exactly."""

    kind = "tfce"
    cites = (citations.SMITH,)
    title = "TFCE permutation test"
    resamples = True
    needs_neighbours = True

    e: Annotated[Number, Field(ge=0, le=4)] = 0.5
    """The power of a cluster's extent."""
    h: Annotated[Number, Field(ge=0, le=4)] = 2
    """The power of its height."""

    @property
    def text(self) -> str:
        return f"{self.title} (E = {self.e:g}, H = {self.h:g})"

    def summary(self, family: Family) -> Tfce:
        return Tfce(family.lattice, family.tail, self.e, self.h)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        enhanced = self.summary(family).transform(family.statistic)
        return Outcome(share_at_least(null, np.abs(enhanced)), enhanced=enhanced)


class Cluster(_Thresholded):
    """Permutation of the largest cluster. It shows that there is an effect, not where or when."""

    kind = "cluster"
    cites = (citations.MARIS, citations.GROPPE)
    title = "cluster permutation test"
    needs_neighbours = True

    min_neighbours: Count = 0
    """The neighbouring channels that must be beyond the threshold too, at the same sample."""
    statistic: Literal["mass", "size"] = "mass"
    """Whether clusters are measured by their summed statistic or their number of points."""

    @property
    def text(self) -> str:
        least = f", at least {counted(self.min_neighbours, 'neighbour')}" * bool(
            self.min_neighbours
        )
        return f"cluster-{self.statistic} permutation test ({self.formed}{least})"

    def summary(self, family: Family) -> LargestCluster:
        rule = self.threshold(family), family.tail, self.min_neighbours, self.statistic == "size"
        return LargestCluster(family.lattice, *rule)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        rule = self.summary(family)
        clusters = rule.clusters(family.statistic)
        p = share_at_least(null, clusters.strength)
        return Outcome(
            np.append(1.0, p)[clusters.labels],
            clusters=clusters,
            cluster_p=p,
            cluster_threshold=rule.threshold,
            cluster_critical=critical_value(null, family.alpha),
        )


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


def _method(entry: Any) -> Method:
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
    with concerning(kind):
        return validated(METHODS[kind], {} if options is None else options)


def _methods(given: Any) -> list[Method]:
    methods: list[Method] = []
    for place, entry in enumerate(as_list(given)):
        with concerning(place):
            method = _method(entry)
            if method.label in [earlier.label for earlier in methods]:
                raise ErpflowError(
                    f"two methods are called {method.label!r}.",
                    f"Tell them apart with `name`: {{{method.kind}: {{name: strict}}}}.",
                )
        methods.append(method)
    if not methods:
        raise ErpflowError("no method is given.", suggest("", METHODS))
    return methods


def _spelled_out(methods: list[Method]) -> list[Any]:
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
    PlainValidator(_methods),
    PlainSerializer(_spelled_out),
    _Schema(),
    Accepts("str | Mapping[str, Any] | Collection[str | Mapping[str, Any]]"),
]
