"""Obtain microstate maps by fitting them to the group or to each subject, or from a model.

An *owner* is whoever has one set of maps: either the whole group or one subject.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.blocks import Block, draw_samples
from erpflow.analyses.microstates.criteria import CRITERIA, best_candidate, judged_counts
from erpflow.analyses.microstates.fit import Search, TooFewSamples, fit_candidates, grand_averages
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.template_option import state_letters
from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.ops.stored_model import places_in_model

_FITTED_ON = {"averages": "grand averages", "samples": "samples", "peaks": "GFP peaks"}


@dataclass(frozen=True, eq=False)
class Maps:
    """This holds the maps of each owner, and what the result records about their origin."""

    maps: np.ndarray
    """The maps have shape (owner, state, channel)."""
    names: list[str]
    """These are the names of the states."""
    text: str
    """This is the start of the history sentence, which says where the maps came from."""
    warnings: list[str]
    """These are the warnings about the maps."""
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    """Each variable is given as its dimensions and its values. The values have an extra first axis
    for the owners, which the dimensions do not name.
    """
    coords: dict[str, Any] = field(default_factory=dict)
    """These coordinates are added to the result."""
    attrs: dict[str, Any] = field(default_factory=dict)
    """These attributes are added to the result."""
    shared: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    """These variables have no axis for the owners."""
    sequel: str = ""
    """These sentences of the history say what was done with the maps before back-fitting."""


def fitted_maps(
    study: StateStudy,
    blocks: list[Block],
    keep: np.ndarray,
    owner_of: np.ndarray,
    owners: np.ndarray,
    search: Search,
    fit_on: str,
    max_samples: int,
    may_skip: bool = False,
) -> tuple[Maps, np.ndarray]:
    """Fit maps for each owner, choose one number of states for all, and return maps and owners.

    `keep` says which observations are not rejected, and `owner_of` gives the index in `owners` of
    each observation. A fit to samples or peaks uses at most `max_samples` of them per owner. Only
    one owner's samples are in memory at a time. If `may_skip` is true, an owner with too few samples
    is left out with a warning.
    """
    skipped = np.zeros(len(owners), bool)
    fits, used, available, rule, counts = [], 0, 0, search.rule, search.candidates
    for place, owner in enumerate(owners):
        if fit_on == "averages":
            n = 0
            sequences = rule.free_of_reference(grand_averages(study, keep & (owner_of == place))[0])
        else:
            subject_of = pd.factorize(pd.Series(study.subjects).where(owner_of == place))[0]
            samples, n = draw_samples(blocks, subject_of, rule, fit_on == "peaks", max_samples)
            sequences = samples[None]
        whose = "the data" if owner == ALL_SUBJECTS else f"subject {owner}"
        try:
            fits.append(fit_candidates(sequences, search, fit_on == "averages", whose))
            used, available = used + sequences.shape[1], available + n
        except TooFewSamples:
            skipped[place] = True
            if not may_skip or skipped.all():
                raise
    values = {name: np.array([fit.values[name] for fit in fits]) for name in fits[0].values}
    best, warnings = _choose_count(search, values[search.criterion])
    if skipped.any():
        warnings.append(
            f"No maps were fitted to subject {listing(owners[skipped])}: too few samples can be "
            "used. The group's maps rest on the other subjects."
        )
    fitted_to = (
        f"the {'averages' if len(owners) > 1 else _FITTED_ON[fit_on]} of {listing(study.levels)}"
    )
    if fit_on != "averages":
        share = f"{used:,} evenly spaced of {available:,}" if used < available else f"all {used:,}"
        fitted_to = f"{share} {_FITTED_ON[fit_on]}"
        if len(owners) < len(set(study.subjects)):
            fitted_to += " (scaled to equal power in each subject)"
        elif len(fits) > 1:
            fitted_to += " (counted over all subjects)"
    per_subject = " for each subject" if len(owners) > 1 else ""
    starts = f"{counted(search.restarts, 'restart')}, seed {search.seed}"
    text = (
        f"Fitted {counted(counts[best], 'microstate')}{per_subject} to {fitted_to} "
        f"by modified k-means ({starts if search.start is None else 'started from the template'})"
    )
    if len(counts) > 1:
        text += f", the number from {counts[0]} to {counts[-1]} with "
        text += CRITERIA[search.criterion].winner
    variables: dict[str, Any] = {"r2": ((), values["candidate_r2"][:, best])}
    variables |= {name: (("candidate",), each) for name, each in values.items()}
    averaged_subjects = sorted(set(study.subjects)) if fit_on == "averages" else []
    maps = np.array([fit.maps[best] for fit in fits])
    attrs = {"averaged_subjects": averaged_subjects, "criterion": search.criterion}
    names, coords = state_letters(counts[best]), {"candidate": list(counts)}
    return Maps(maps, names, text, warnings, variables, coords, attrs), owners[~skipped]


def _choose_count(search: Search, values: np.ndarray) -> tuple[int, list[str]]:
    """Return the index of the best number of states, and a warning if a better may lie outside."""
    counts, name = search.candidates, search.criterion
    best, criterion = best_candidate(name, values), CRITERIA[name]
    if best is None:
        problem = f"the {criterion.words} is not defined, because all samples have one state."
        raise ErpflowError(problem, "Remove `criterion`.", "criterion")
    judged, n = judged_counts(name, counts), counts[best]
    if len(counts) == 1 or not (n == judged[-1] or n == judged[0] > criterion.fewest):
        return best, []
    words = "cross-validation criterion" if name == "mcv" else criterion.words
    reach = "was tried" if judged == counts else "it can judge"
    return best, [
        f"The {words} is {criterion.best} at {counted(n, 'state')}, "
        f"which is an end of the range that {reach}."
    ]


def maps_from_model(
    study: StateStudy, model: xr.Dataset, owner_of: np.ndarray, name: str, tested: bool
) -> Maps:
    """Take the maps of each owner from a model that was fitted before.

    If a contrast is tested and the maps were fitted to averages of the same subjects, warn that the
    test is biased.
    """
    maps = model["maps"].values.reshape(-1, *model["maps"].shape[-2:])
    places = places_in_model(model, study.subjects)[np.unique(owner_of, return_index=True)[1]]
    averaged_subjects = list(model.attrs["averaged_subjects"])
    known = sorted(set(study.subjects) & set(averaged_subjects))
    bias_warning = (
        f"The maps were fitted to grand averages that include subject {listing(known)}. If those were "
        "of the same conditions, the test finds too many effects: give `contrast` to the step that fits."
    )
    text = f"Applied the {counted(maps.shape[1], 'microstate')} of {name}"
    naming = {"named_by": model.attrs["named_by"]} if "named_by" in model.attrs else {}
    is_biased = bool(known and tested)
    return Maps(
        maps[places],
        list(map(str, model["state_name"].values)),
        text,
        [bias_warning] if is_biased else [],
        attrs={"biased": is_biased, "averaged_subjects": averaged_subjects} | naming,
    )


def map_variables(
    found: Maps, owner_of: np.ndarray, sums: np.ndarray, group: bool
) -> dict[str, Any]:
    """Return the maps and the measures of their fit, for the group or for each subject."""
    _, power, explained = (np.bincount(owner_of, each) for each in segmentation.totals(sums))
    r2 = ((), explained / np.where(power > 0, power, np.nan))
    each = {"maps": (("state", CHANNEL), found.maps), "r2": r2, "r2_backfit": r2} | found.variables
    variables: dict[str, Any] = {
        name: (dims, values[0]) if group else (("subject", *dims), values)
        for name, (dims, values) in each.items()
    }
    return variables | found.shared | {"n_states": ((), found.maps.shape[1])}
