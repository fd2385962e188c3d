"""Match the coefficients of subjects whose models were built from their own trials.

Each subject's model is described by plain lists, which travel as attributes of its coefficients.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from erpflow.core.errors import ErpflowError, listing
from erpflow.core.names import natural_order


class Matched(NamedTuple):
    """This tuple says how the coefficients of several subjects go together."""

    renamed: list[dict[str, str]]
    """This maps each subject's own names of coefficients to the common ones."""
    attrs: dict[str, Any]
    """These attributes describe the joined model."""
    remarks: dict[str, list[str]]
    """These `notes` and `warnings` name the subjects who lack a level."""


def model_attrs(
    terms: list[str], nuisances: dict[str, list[str]], needed: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the attributes that hold a model's coefficients and its nuisance factors' levels.

    `needed` holds the levels of the other factors, each written as `condition[a]`.
    """
    levels = [[factor, level] for factor, own in nuisances.items() for level in own]
    lists = {"glm_terms": terms, "glm_nuisance_levels": levels, "glm_levels": list(needed)}
    return {name: values for name, values in lists.items() if values}


def _nuisances(model: Mapping[str, Any]) -> dict[str, list[str]]:
    factors: dict[str, list[str]] = {}
    for factor, level in model.get("glm_nuisance_levels", ()):
        factors.setdefault(factor, []).append(level)
    return factors


def match_coefficients(models: Sequence[Mapping[str, Any]], whose: Sequence[str]) -> Matched:
    """Give one name to each quantity that the models estimate. `whose` names them in messages.

    `run[T.3]` compares run 3 with the first run. For a subject who lacks run 1 it is another
    quantity, and is renamed `run[3 - 2]`.
    """
    own = [_nuisances(model) for model in models]
    every = {
        factor: sorted({level for o in own for level in o.get(factor, ())}, key=natural_order)
        for factors in own
        for factor in factors
    }
    renamed, gaps = [], dict[tuple[str, tuple[str, ...], str], list[str]]()
    for model, factors, name in zip(models, own, whose, strict=True):
        names = {term: term for term in model.get("glm_terms", ())}
        for factor, levels in factors.items():
            if lacking := [level for level in every[factor] if level not in levels]:
                gaps.setdefault((factor, tuple(lacking), levels[0]), []).append(name)
            for level in levels[1:] if levels[0] != every[factor][0] else ():
                before, after = f"{factor}[T.{level}]", f"{factor}[{level} - {levels[0]}]"
                names = {term: now.replace(before, after) for term, now in names.items()}
        renamed.append(names)
    remarks = {"notes": list[str](), "warnings": list[str]()}
    for (factor, absent, first), owners in gaps.items():
        who = f"subjects {listing((each.removeprefix('subject ') for each in owners), 300)}"
        text = f"There are no trials with {factor} {listing(absent)} for {who if owners[1:] else owners[0]}."
        if first == every[factor][0]:
            remarks["notes"].append(text)
        else:
            remarks["warnings"].append(
                f"{text} The means in {'those models' if owners[1:] else 'that model'} hold where "
                f"{factor} is {first}, not {absent[0]}. Differences within a subject do not depend "
                "on that, but comparisons of the means between subjects do."
            )
    terms = list(dict.fromkeys(term for names in renamed for term in names.values()))
    return Matched(renamed, model_attrs(terms, every), remarks)


def check_same_cells(models: Sequence[Mapping[str, Any]], whose: Sequence[str]) -> None:
    """Refuse models whose coefficients differ in more than the levels of a nuisance factor."""
    nuisances = tuple(f"{factor}[" for model in models for factor in _nuisances(model))
    for key in ("glm_levels", "glm_terms"):
        needed = [[t for t in m.get(key, ()) if not t.startswith(nuisances)] for m in models]
        usual = max(needed, key=len)
        for terms, name in zip(needed, whose, strict=True):
            if terms != usual:
                raise ErpflowError(
                    f"{listing(term for term in usual if term not in terms)} cannot be estimated "
                    f"for {name}, who has {listing(terms)}: a cell is empty.",
                    "Leave the subject or the level out with `select`, before `glm` or `deconvolve`.",
                )


def check_condition_levels(models: Sequence[Mapping[str, Any]], whose: Sequence[str]) -> None:
    """Refuse a model that has a condition, but lacks a level that this condition has elsewhere."""
    pairs = [[tuple(json.loads(text)) for text in m.get("condition_levels", ())] for m in models]
    every = dict.fromkeys(pair for own in pairs for pair in own)
    for own, name in zip(pairs, whose, strict=True):
        for condition in dict.fromkeys(condition for condition, _ in own):
            if lacking := [lv for c, lv in every if c == condition and (c, lv) not in own]:
                raise ErpflowError(
                    f"{listing(lacking)} cannot be estimated in {condition} for {name}: a cell is "
                    "empty.",
                    "Leave the subject out with `select`, or take the factor out of the formula.",
                )


def with_common_names(part: xr.Dataset, renamed: dict[str, str], terms: list[str]) -> xr.Dataset:
    """Return one subject's coefficients under their common names.

    The design matrix gets one column for each of `terms`, with zeros for those that it lacks.
    """
    for name in {"term", "condition", "coefficient_kind", "coefficient"} & set(part.coords):
        values = np.array([renamed.get(value, value) for value in part[name].values], dtype=object)
        part = part.assign_coords({name: (part[name].dims, values)})
    if "coefficient" in part.coords:
        part = part.reindex(coefficient=np.array(terms, dtype=object), fill_value=0, copy=False)
    return part
