"""Obtain microstate maps by fitting them to the group or to each subject, or from a model.

An *owner* is whoever has one set of maps: either the whole group or one subject.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.blocks import Block, draw_samples
from erpflow.analyses.microstates.fit import Search, best_candidate, fit_candidates, grand_averages
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.core.errors import counted, listing
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.ops.stored_model import places_in_model

_FITTED_ON = {"averages": "grand averages", "samples": "samples", "peaks": "GFP peaks"}


@dataclass(frozen=True, eq=False)
class Maps:
    """This holds the maps of each owner, and what the result records about their origin."""

    maps: np.ndarray
    """The maps have shape (owner, state, channel)."""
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


def fitted_maps(
    study: StateStudy,
    blocks: list[Block],
    keep: np.ndarray,
    owner_of: np.ndarray,
    owners: np.ndarray,
    search: Search,
    fit_on: str,
    max_samples: int,
) -> Maps:
    """Fit maps for each owner, and choose one number of states for all of them.

    `keep` says which observations are not rejected, and `owner_of` gives the index in `owners` of
    each observation. A fit to samples or peaks uses at most `max_samples` of them per owner.
    """
    fits, used, available, rule, counts = [], 0, 0, search.rule, search.candidates
    for place, owner in enumerate(owners):
        if fit_on == "averages":
            sequences = rule.free_of_reference(grand_averages(study, keep & (owner_of == place))[0])
        else:
            subject_of = pd.factorize(pd.Series(study.subjects).where(owner_of == place))[0]
            samples, n = draw_samples(blocks, subject_of, rule, fit_on == "peaks", max_samples)
            sequences, used, available = samples[None], used + len(samples), available + n
        whose = "the data" if owner == ALL_SUBJECTS else f"subject {owner}"
        fits.append(fit_candidates(sequences, search, fit_on == "averages", whose))
    best = best_candidate(fits)
    fitted_to = (
        f"the {'averages' if len(owners) > 1 else _FITTED_ON[fit_on]} of {listing(study.levels)}"
    )
    if fit_on != "averages":
        share = f"{used:,} evenly spaced of {available:,}" if used < available else f"all {used:,}"
        fitted_to = f"{share} {_FITTED_ON[fit_on]}"
        if len(owners) < len(set(study.subjects)):
            fitted_to += " (scaled to equal power in each subject)"
    per_subject = " for each subject" if len(owners) > 1 else ""
    text = (
        f"Fitted {counted(counts[best], 'microstate')}{per_subject} to {fitted_to} "
        f"by modified k-means ({counted(search.restarts, 'restart')}, seed {search.seed})"
    )
    if len(counts) > 1:
        text += f", the number from {counts[0]} to {counts[-1]} with the smallest modified "
        text += "cross-validation criterion"
    edge_warning = (
        f"The cross-validation criterion is smallest at {counted(counts[best], 'state')}, "
        "which is an end of the range that was tried."
    )
    at_edge = len(counts) > 1 and (best == len(counts) - 1 or (best == 0 and counts[0] > 1))
    r2, mcv, gcv = np.array([fit[1:] for fit in fits]).swapaxes(0, 1)
    along = ("candidate",)
    variables = {
        "r2": ((), r2[:, best]),
        "candidate_r2": (along, r2),
        "mcv": (along, mcv),
        "gcv": (along, gcv),
    }
    averaged_subjects = sorted(set(study.subjects)) if fit_on == "averages" else []
    maps = np.array([fit.maps[best] for fit in fits])
    return Maps(
        maps,
        text,
        [edge_warning] if at_edge else [],
        variables,
        {"candidate": list(counts)},
        {"averaged_subjects": averaged_subjects},
    )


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
    is_biased = bool(known and tested)
    return Maps(
        maps[places],
        text,
        [bias_warning] if is_biased else [],
        attrs={"biased": is_biased, "averaged_subjects": averaged_subjects},
    )
