"""Where microstate maps come from: a fit to everyone or to each subject, or a model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.blocks import Block, drawn_samples
from erpflow.analyses.microstates.fit import Search, chosen, fit_candidates, grand_averages
from erpflow.analyses.microstates.inputs import StateStudy
from erpflow.core.errors import counted, listing
from erpflow.ops.history_text import ALL_SUBJECTS
from erpflow.ops.stored_model import places_in_model

_FITTED_ON = {"averages": "grand averages", "samples": "samples", "peaks": "GFP peaks"}


@dataclass(frozen=True, eq=False)
class Maps:
    maps: np.ndarray
    """(owner, state, channel): of everyone, or of each subject."""
    text: str
    warnings: list[str]
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    """Each with owners along a first axis that its dimensions leave out."""
    coords: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)


def fitted_maps(
    study: StateStudy,
    blocks: list[Block],
    keep: np.ndarray,
    owner_of: np.ndarray,
    owners: np.ndarray,
    search: Search,
    fit_on: str,
    most: int,
) -> Maps:
    fits, used, available, rule, counts = [], 0, 0, search.rule, search.candidates
    for place, owner in enumerate(owners):
        if fit_on == "averages":
            sequences = rule.free_of_reference(grand_averages(study, keep & (owner_of == place))[0])
        else:
            subject_of = pd.factorize(pd.Series(study.subjects).where(owner_of == place))[0]
            samples, n = drawn_samples(blocks, subject_of, rule, fit_on == "peaks", most)
            sequences, used, available = samples[None], used + len(samples), available + n
        whose = "the data" if owner == ALL_SUBJECTS else f"subject {owner}"
        fits.append(fit_candidates(sequences, search, fit_on == "averages", whose))
    best = chosen(fits)
    on = f"the {'averages' if len(owners) > 1 else _FITTED_ON[fit_on]} of {listing(study.levels)}"
    if fit_on != "averages":
        share = f"{used:,} evenly spaced of {available:,}" if used < available else f"all {used:,}"
        on = f"{share} {_FITTED_ON[fit_on]}"
        on += " (scaled to equal power in each subject)" * (len(owners) < len(set(study.subjects)))
    text = (
        f"Fitted {counted(counts[best], 'microstate')}{' for each subject' * (len(owners) > 1)} to {on} "
        f"by modified k-means ({counted(search.restarts, 'restart')}, seed {search.seed})"
    )
    if len(counts) > 1:
        text += f", the number from {counts[0]} to {counts[-1]} with the least modified "
        text += "cross-validation criterion"
    edge = f"The criterion is least at {counted(counts[best], 'state')}, an end of the range that was tried."
    at_edge = len(counts) > 1 and (best == len(counts) - 1 or (best == 0 and counts[0] > 1))
    r2, mcv, gcv = np.array([fit[1:] for fit in fits]).swapaxes(0, 1)
    along = ("candidate",)
    variables = {
        "r2": ((), r2[:, best]),
        "candidate_r2": (along, r2),
        "mcv": (along, mcv),
        "gcv": (along, gcv),
    }
    seen = sorted(set(study.subjects)) * (fit_on == "averages")
    maps = np.array([fit.maps[best] for fit in fits])
    return Maps(
        maps,
        text,
        [edge] * at_edge,
        variables,
        {"candidate": list(counts)},
        {"averaged_subjects": seen},
    )


def applied_maps(
    study: StateStudy, model: xr.Dataset, owner_of: np.ndarray, name: str, tested: bool
) -> Maps:
    maps = model["maps"].values.reshape(-1, *model["maps"].shape[-2:])
    places = places_in_model(model, study.subjects)[np.unique(owner_of, return_index=True)[1]]
    seen = list(model.attrs["averaged_subjects"])
    known = sorted(set(study.subjects) & set(seen))
    biased = (
        f"The maps were fitted to grand averages that include subject {listing(known)}. If those were "
        "of the same conditions, the test finds too many effects: give `contrast` to the step that fits."
    )
    text = f"Applied the {counted(maps.shape[1], 'microstate')} of {name}"
    is_biased = bool(known and tested)
    return Maps(
        maps[places],
        text,
        [biased] * is_biased,
        attrs={"biased": is_biased, "averaged_subjects": seen},
    )
