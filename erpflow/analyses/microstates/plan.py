"""Check the options that say how the maps are obtained, and then obtain them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from erpflow.analyses.microstates import criteria, naming, two_levels
from erpflow.analyses.microstates.blocks import Block
from erpflow.analyses.microstates.fit import Search
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maps import Maps, fitted_maps, maps_from_model
from erpflow.analyses.microstates.options import candidate_counts
from erpflow.analyses.microstates.placing import Placed, place_template
from erpflow.analyses.microstates.template_option import Template
from erpflow.core.errors import ErpflowError
from erpflow.ops.stored_model import ModelSource


@dataclass(frozen=True, eq=False)
class MapPlan:
    """A plan says where the maps come from, and how they are named."""

    search: Search
    """These are the settings of the fit."""
    levels: int
    """With 2, maps are fitted to each subject, and then clustered into the group's."""
    placed: Placed | None
    """This is the template, on the channels of the data."""
    model: ModelSource | None
    """This is the model whose maps are applied in place of a fit."""

    @classmethod
    def checked(
        cls,
        study: StateStudy,
        search: Search,
        *,
        states: list[int] | None,
        levels: int,
        group: bool,
        template: Template | None,
        start: str,
        model: ModelSource | None,
    ) -> "MapPlan":
        """Check the options against the data without reading a sample, and return the plan.

        `search` gains the numbers of states to try, and the maps to start from.
        """
        starts = start == "template"
        if starts and template is None:
            problem = "there is no template to start from."
            raise ErpflowError(problem, "Give a `template`, or remove `start`.", "start")
        placed = None if template is None else place_template(template, study)
        if model is not None and model.result is not None:
            used = {"levels": levels > 1, "criterion": search.criterion != "mcv", "start": starts}
            if name := next((name for name in used if used[name]), None):
                raise ErpflowError(
                    "a model's maps are not fitted again.", f"Remove `{name}`.", name
                )
            counts = range(model.result.sizes["state"], model.result.sizes["state"] + 1)
        else:
            states = states or ([len(placed.maps)] if placed else None)
            counts = candidate_counts(states, len(study.channels), search.rule.dimensions)
            criteria.check_criterion(search.criterion, counts)
        if levels > 1:
            two_levels.check_two_levels(len(set(study.subjects)), group)
        if placed:
            naming.check_counts(placed, counts, not group, starts)
        first = placed.maps if placed and starts else None
        return cls(replace(search, candidates=counts, start=first), levels, placed, model)

    def maps(
        self,
        study: StateStudy,
        blocks: list[Block],
        keep: np.ndarray,
        owner_of: np.ndarray,
        owners: np.ndarray,
        fit_on: str,
        max_samples: int,
        tested: bool,
    ) -> Maps:
        """Return the named maps of each owner. The arguments are those of `fitted_maps`.

        `tested` says whether a contrast will be tested.
        """
        search, model = self.search, self.model
        how = search, fit_on, max_samples
        if model is not None and model.result is not None:
            found = maps_from_model(study, model.result, owner_of, model.short_name, tested)
        elif self.levels > 1:
            subject_of, subjects = pd.factorize(study.subjects, sort=True)
            own, subjects = fitted_maps(study, blocks, keep, subject_of, subjects, *how, True)
            found = two_levels.group_of_subjects(own, subjects, search)
        else:
            found = fitted_maps(study, blocks, keep, owner_of, owners, *how)[0]
        if self.placed:
            found = naming.sorted_by_template(found, self.placed, search.rule, owners)
        return naming.with_correlations(found, search.rule.signed, owners)
