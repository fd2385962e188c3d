"""Make null studies for a predictor that belongs to the levels of a grouping factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from erpflow.analyses.robustness.mixed_design import MixedDesign
from erpflow.analyses.robustness.null_studies import shuffled
from erpflow.core.dataset import OBSERVATION
from erpflow.core.errors import listing


@dataclass(frozen=True, eq=False)
class Exchange:
    """An exchange shuffles the predictors of items among whole items, or those of subjects among
    whole subjects.

    If the factor is nested in another, such as runs in subjects, labels stay in that other's level.
    """

    design: MixedDesign
    """The design says which predictors there are."""
    factor: str
    """The tested predictors are constant within each level of this grouping factor."""

    @cached_property
    def _outer(self) -> list[str]:
        """Return the grouping factors in which the factor is nested."""
        groupings = self.design.groupings
        return [
            name
            for name, codes in groupings.items()
            if codes.max() < groupings[self.factor].max()
            and self.design.is_constant(codes, self.factor)
        ]

    @cached_property
    def _moved(self) -> list[str]:
        """Return the factor's predictors. They move together, which keeps their correlations."""
        return self.design.belonging_to(self.factor, self.design.question.tested)

    @property
    def text(self) -> str:
        """Return a phrase that says how the null studies are made."""
        inside = f" within each {' and '.join(self._outer)}" if self._outer else ""
        return f"shuffling {listing(self._moved)} among the whole levels of {self.factor}{inside}"

    def null(self, random: np.random.Generator) -> xr.Dataset:
        """Return one null study, in which all trials of a level get the labels of another."""
        question, groupings = self.design.question, self.design.groupings
        data, rows = question.data, np.flatnonzero(question.used)
        levels = groupings[self.factor][rows]
        _, first, place = np.unique(levels, return_index=True, return_inverse=True)
        outer = np.column_stack([0 * levels, *(groupings[name][rows] for name in self._outer)])
        blocks = np.unique(outer[first], axis=0, return_inverse=True)[1].ravel()
        source = np.arange(question.used.size)
        source[rows] = shuffled(rows[first], blocks, random)[place]
        return data.assign_coords({k: (OBSERVATION, data[k].values[source]) for k in self._moved})
