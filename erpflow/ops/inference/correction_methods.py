"""Define the methods that `correct` offers: their options, and how each corrects a family.

A method that resamples names one `Summary` of a map. `correct` computes the summaries of all
methods in a single pass, and gives each method its null distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from erpflow.core import citations
from erpflow.core.errors import ErpflowError, counted, errors_at_option, suggest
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
    """A family holds the points that could be tested, and that are corrected together."""

    tested: np.ndarray
    """This mask of shape (channel, time) marks the tested points."""
    statistic: np.ndarray
    """This is the statistic at the tested points, of shape (point,)."""
    p: np.ndarray
    """This is the uncorrected p at the tested points, of shape (point,)."""
    tail: int
    """The tail is 0 for both sides, 1 for greater and -1 for less."""
    alpha: float
    """This is the error rate to control."""
    design: Design
    """The design says how the observations are relabelled."""
    neighbours: np.ndarray
    """This boolean matrix of shape (channel, channel) marks the neighbours."""
    fields: Fields | None = None
    """These are the random fields, if a method needs them."""

    @cached_property
    def extremity(self) -> np.ndarray:
        """Return how far the statistic lies in the tested direction, of shape (point,)."""
        return extremity(self.statistic, self.tail)

    @cached_property
    def lattice(self) -> Lattice:
        """Return the lattice that says which tested points touch."""
        return Lattice.build(self.tested, self.neighbours)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome is what one method finds in one family. What does not apply is NaN or None."""

    p: np.ndarray
    """These are the adjusted p-values, of shape (point,)."""
    critical: float = np.nan
    """This is the extremity of the statistic at the border of significance."""
    clusters: Clusters | None = None
    """These are the clusters of the observed map."""
    cluster_p: np.ndarray | None = None
    """This is the p of each of `clusters`, of shape (cluster,)."""
    cluster_threshold: float = np.nan
    """A point enters a cluster if its statistic is at least this extreme."""
    cluster_critical: float = np.nan
    """A cluster is significant if its absolute mass, or its size, exceeds this value."""
    enhanced: np.ndarray | None = None
    """This is the TFCE of the observed map, of shape (point,)."""


class Method(Options):
    """This is the base class of the corrections. Its fields are a correction's options."""

    kind: ClassVar[str]
    """Users choose the method by this name."""
    title: ClassVar[str]
    """The history calls the method by this name."""
    cites: ClassVar[tuple[citations.Citation, ...]] = ()
    """The methods text cites these works for it."""
    resamples: ClassVar[bool] = False
    """If True, it needs a null distribution from relabellings."""
    needs_neighbours: ClassVar[bool] = False
    """If True, it needs to know which channels are neighbours."""
    needs_residuals: ClassVar[bool] = False
    """If True, it models the residuals as Gaussian noise."""

    name: Label | None = None
    """This labels the method in the results. Two methods of one kind need different names."""

    @property
    def label(self) -> str:
        """Return the method's label in the results: its `name`, or else its kind."""
        return self.name or self.kind

    @property
    def text(self) -> str:
        """Return the method and its settings in words, for the history."""
        return self.title

    def check(self, n_points: int) -> None:
        """Refuse options that cannot work with this many points, before anything is computed."""

    def obstacle(self, family: Family, null: np.ndarray) -> str:
        """Return why the method could find no effect of any size here, with a remedy, or ""."""
        return ""

    def null_size(self, n_samples: int) -> int:
        """Return how many numbers the method keeps per resample."""
        return 1

    def summary(self, family: Family) -> Summary:
        """Return the function that reduces each resampled map to what the method needs."""
        raise NotImplementedError

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Return the method's outcome, given its null distribution of shape (resample, ...).

        By default, the null distribution is not used and `adjust` corrects the p-values.
        """
        p = self.adjust(family)
        passing = family.extremity[p <= family.alpha]
        return Outcome(p, passing.min() if passing.size else np.nan)

    def adjust(self, family: Family) -> np.ndarray:
        """Return the adjusted p-values (point,), for a method that does not resample."""
        raise NotImplementedError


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


class _Thresholded(Method):
    resamples = True

    p: Annotated[Probability, Field(lt=0.5)] | None = None
    """A point enters a cluster at this uncorrected p. The default is 0.05, unless `t` is given."""
    t: Number | None = None
    """A point enters a cluster at this value of the statistic (t or F). Give either `p` or `t`."""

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
    def threshold_text(self) -> str:
        """Return the threshold in words, such as "formed at p = 0.05"."""
        return "formed at " + (
            f"p = {self.p or 0.05:g}" if self.t is None else f"a statistic of {abs(self.t):g}"
        )

    def threshold(self, family: Family) -> float:
        """Return the extremity of the statistic at which a point enters a cluster."""
        return abs(self.t or family.design.threshold(self.p or 0.05, family.tail))


class Depth(_Thresholded):
    """Control the family-wise error at each point of a cluster over time (Frossard & Renaud 2022).

    It therefore supports claims about when an effect begins.
    """

    kind = "cluster_depth"
    cites = (citations.FROSSARD,)
    title = "cluster depth test"

    @property
    def text(self) -> str:
        """Return the title with the threshold."""
        return f"{self.title} ({self.threshold_text})"

    def null_size(self, n_samples: int) -> int:
        """Return the count of numbers per resample: one per depth, from each end of a cluster."""
        return 2 * n_samples

    def summary(self, family: Family) -> ClusterDepth:
        """Return the summary that finds each map's most extreme statistic at each depth."""
        return ClusterDepth(
            family.lattice, family.tested.shape[1], self.threshold(family), family.tail
        )

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Return the outcome, given the null distribution of shape (resample, end, depth)."""
        return Outcome(self.summary(family).p_values(family.statistic, null))


class Enhancement(Method):
    """Run a permutation test of the largest threshold-free cluster enhancement (TFCE).

    The enhancement is computed exactly, without a step size.
    """

    kind = "tfce"
    cites = (citations.SMITH,)
    title = "TFCE permutation test"
    resamples = True
    needs_neighbours = True

    e: Annotated[Number, Field(ge=0, le=4)] = 0.5
    """A cluster's extent is raised to this power."""
    h: Annotated[Number, Field(ge=0, le=4)] = 2
    """A cluster's height is raised to this power."""

    @property
    def text(self) -> str:
        """Return the title with the two exponents."""
        return f"{self.title} (E = {self.e:g}, H = {self.h:g})"

    def summary(self, family: Family) -> Tfce:
        """Return the summary that finds each map's largest TFCE."""
        return Tfce(family.lattice, family.tail, self.e, self.h)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Compare each point's TFCE with the null distribution, and return the outcome."""
        enhanced = self.summary(family).transform(family.statistic)
        return Outcome(share_at_least(null, np.abs(enhanced)), enhanced=enhanced)


class Cluster(_Thresholded):
    """Run a permutation test of the largest cluster.

    It shows that there is an effect, but not where or when.
    """

    kind = "cluster"
    cites = (citations.MARIS, citations.GROPPE)
    title = "cluster permutation test"
    needs_neighbours = True

    min_neighbours: Count = 0
    """A point needs this many neighbouring channels beyond the threshold at the same sample."""
    statistic: Literal["mass", "size"] = "mass"
    """A cluster is measured by its summed statistic (`mass`) or its number of points (`size`)."""

    @property
    def text(self) -> str:
        """Return the test's name with its threshold and any least number of neighbours."""
        neighbours = counted(self.min_neighbours, "neighbour")
        least = f", at least {neighbours}" if self.min_neighbours else ""
        return f"cluster-{self.statistic} permutation test ({self.threshold_text}{least})"

    def obstacle(self, family: Family, null: np.ndarray) -> str:
        """Return why not even an effect at every point would make a significant cluster, or ""."""
        strongest = np.full(
            family.statistic.size, (family.tail or 1) * (self.threshold(family) + 1)
        )
        sizes = self.summary(family).clusters(strongest).size
        if not sizes.size:
            most = int((family.neighbours[:, family.tested.any(axis=1)]).sum(axis=1).max())
            return (
                f"no tested channel has {counted(self.min_neighbours, 'tested neighbour')}. Give "
                f"`min_neighbours: {min(most, self.min_neighbours - 1)}` or fewer."
            )
        best_p = share_at_least(null, sizes.max(keepdims=True))[0]
        is_limited = best_p > max(family.alpha, 2 / null.size)  # and not for want of relabellings
        if self.statistic == "size" and (sizes.max() == 1 or is_limited):
            return (
                f"no cluster can have more than {counted(int(sizes.max()), 'point')}, which chance "
                "gives too often. Use `statistic: mass`, or `tmax`."
            )
        return ""

    def summary(self, family: Family) -> LargestCluster:
        """Return the summary that finds each map's largest cluster mass or size."""
        rule = self.threshold(family), family.tail, self.min_neighbours, self.statistic == "size"
        return LargestCluster(family.lattice, *rule)

    def conclude(self, family: Family, null: np.ndarray) -> Outcome:
        """Return the outcome, in which a point has the p of its cluster, or 1 outside any."""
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
