"""Define what every method of `correct` is given, what it returns, and what it must offer.

A method that resamples names one `Summary` of a map. `correct` computes the summaries of all
methods in a single pass, and gives each method its null distribution.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from erpflow.core import citations
from erpflow.core.options import (
    Label,
    Options,
)
from erpflow.methods.clusters import Clusters, Lattice
from erpflow.methods.design import Design
from erpflow.methods.permutation import Summary
from erpflow.methods.student import extremity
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
    n_values: int = 1
    """With an extra axis, `tested` has this many rows for each channel of `neighbours`."""

    @cached_property
    def extremity(self) -> np.ndarray:
        """Return how far the statistic lies in the tested direction, of shape (point,)."""
        return extremity(self.statistic, self.tail)

    @cached_property
    def lattice(self) -> Lattice:
        """Return the lattice that says which tested points touch."""
        return Lattice.build(self.tested, self.neighbours, self.n_values)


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
    over_time_only: ClassVar[bool] = False
    """If True, it is defined for time courses, and refuses a test with one more axis."""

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
