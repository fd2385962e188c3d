"""Define the methods of `correct` that draw on neighbouring points: clusters, depth and TFCE."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from erpflow.core import citations
from erpflow.core.errors import ErpflowError, counted
from erpflow.core.options import (
    Count,
    Number,
    Probability,
)
from erpflow.methods.cluster_depth import ClusterDepth
from erpflow.methods.clusters import LargestCluster
from erpflow.methods.permutation import critical_value, share_at_least
from erpflow.methods.tfce import Tfce
from erpflow.ops.inference.correction_base import Family, Method, Outcome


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
    over_time_only = True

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
            is_tested = family.tested.reshape(len(family.neighbours), -1).any(axis=1)
            most = int(family.neighbours[:, is_tested].sum(axis=1).max())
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
