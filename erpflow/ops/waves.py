"""Combine each subject's averages into new waves, as `difference` and `lateralise` do."""

import json
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    CHANNEL,
    DIMS,
    OBSERVATION,
    REASONS,
    add_remarks,
    find_label,
    kept,
    label_array,
    label_names,
    label_values,
)
from erpflow.core.errors import ErpflowError, listing
from erpflow.ops.chunks.blocks import lazy_signal
from erpflow.ops.coefficients import check_no_slope_among_means
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.preprocessing.average import (
    compute_averages,
    count_trials,
    mark_empty,
    outlier_variables,
)
from erpflow.ops.preprocessing.select import study_subjects, study_values
from erpflow.ops.shares import KEPT, LABELLED, shares_of
from erpflow.ops.tally import carried_tally, freeze_tally
from erpflow.ops.wave_sources import (
    SOURCES,
    as_own_sources,
    count_sources,
    joined_sources,
    sources_of,
)

_OF_FILES = ("subject", "session", "task", "acquisition", "run", "condition")
_NO_VALUE = "(no value)"
_NO_ERROR = (
    "{} has no standard error, because its parts rest on the same trials. Tests over subjects do "
    "not need one."
)


class Term(NamedTuple):
    """A term is one part of a new wave."""

    level: str
    """This names the average that it takes."""
    weight: float
    """The average is multiplied by this number."""
    channels: Any = slice(None)
    """These are the indices of the channels that it takes."""


Waves = Mapping[str, list[Term]]


def known_levels(data: xr.Dataset, label: str) -> list[str]:
    """Return a label's values in the data and, in a recipe, in the study's other subjects."""
    others = [*study_values(label), *(data.attrs.get("conditions", ()) * (label == "condition"))]
    others = [] if label in data.attrs.get("wave_labels", ()) else others
    return [level for level in dict.fromkeys([*label_values(data, label), *others]) if level]


def twin_labels(data: xr.Dataset, label: str) -> list[str]:
    """Return the label and those that repeat it, as `condition` may repeat `laterality`."""
    others = [name for name in data.attrs.get("wave_labels", ()) if name in data.coords]
    values = label_values(data, label)
    twins = [name for name in others if np.array_equal(label_values(data, name), values)]
    return list(dict.fromkeys([label, *twins]))


def grouping_labels(data: xr.Dataset, label: str) -> list[str]:
    """Return the labels within which the levels of `label` are combined."""
    known = label_names(data)
    by = data.attrs.get("averaged_by", _OF_FILES) if "n_trials" in data else ("condition",)
    names = []
    for name in ("subject", *by):
        try:
            names.append(find_label(name, known))
        except ErpflowError:
            continue
    twins = twin_labels(data, label)
    return [name for name in dict.fromkeys(names) if name not in twins]


def as_averages(data: xr.Dataset, by: list[str], weights: Any = "equal") -> xr.Dataset:
    """Average by these labels. Observations that lack a value form averages of their own."""
    texts = {name: label_values(data, name) for name in by}
    gaps = [name for name in by if (texts[name] == "").any()]
    filled = {n: (OBSERVATION, np.where(texts[n] == "", _NO_VALUE, texts[n])) for n in gaps}
    averages = compute_averages(data.assign_coords(filled), by, weights)
    values = {name: averages[name].values for name in gaps}
    return averages.assign_coords(
        {n: (OBSERVATION, np.where(v == _NO_VALUE, "", v)) for n, v in values.items()}
    )


def with_fixed_counts(averages: xr.Dataset, used: np.ndarray) -> xr.Dataset:
    """Return the averages with an account of their trials that outlasts their combination."""
    frozen = freeze_tally(averages, used)
    if SOURCES not in averages:
        n = averages.sizes[OBSERVATION]
        averages = as_own_sources(averages, count_trials(averages, np.arange(n), n))
    old = {dim for v in carried_tally(averages).values() for dim in v.dims if dim.endswith("_row")}
    return averages.drop_dims(old - {"source_row"}).assign(frozen)


def combine(
    data: xr.Dataset, label: str, within: list[str], waves: Waves, new_labels: list[str]
) -> xr.Dataset:
    """Return each wave for each combination of the labels `within`.

    `data` comes from `with_fixed_counts`, and the terms name the values of its `label`. The waves'
    names go into `new_labels`. A wave that lacks a term is NaN and rejected. If terms choose
    channels, the result has the first term's.
    """
    groups = _numbered(data, within)
    names, members, warnings = _match_terms(data, label, within, groups, waves)
    terms = [waves[name] for name in names]
    rows = [np.array([row for row in own if row >= 0], dtype=int) for own, _ in members]
    slots = _slots(terms, [own for own, _ in members])
    complete = np.array([min(own) >= 0 for own, _ in members])
    empty = ~complete | np.any(np.stack([s.present & ~kept(data)[s.rows] for s in slots]), axis=0)
    picks = terms[0][0].channels
    template = data.isel({CHANNEL: picks})
    blank = np.where(empty, np.nan, 1.0)[:, None, None]
    counts = count_sources(data, rows)
    variables: dict[str, Any] = {
        "signal": (DIMS, _weighted_sum(lazy_signal(data), slots) * blank, data["signal"].attrs),
        "n_trials": (OBSERVATION, counts[:, 0]),
        "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
    }
    dependent, notes = _share_trials(data, rows), []
    if "standard_error" in data:
        squares = _weighted_sum(data["standard_error"].data ** 2, slots, power=2)
        unknown = np.where(dependent, np.nan, 1.0)[:, None, None]
        variables["standard_error"] = DIMS, np.sqrt(squares) * blank * unknown
        notes = [_NO_ERROR.format(name) for name in dict.fromkeys(np.array(names)[dependent])]
    if "bad" in data:
        variables["bad"] = DIMS[:2], _weighted_sum(data["bad"].values * 1.0, slots, power=2) > 0
    for name in (LABELLED, KEPT) if LABELLED in data else ():
        shares = _weighted_sum(shares_of(data, name), slots, by_channel=False)
        shares = shares * np.where(complete, 1.0, np.nan)[:, None]
        variables[name] = data[name].dims, shares, data[name].attrs
    coords: dict[Any, Any] = {n: v for n, v in template.coords.items() if OBSERVATION not in v.dims}
    described = [
        own if own.size else np.flatnonzero(groups == g)
        for own, (_, g) in zip(rows, members, strict=True)
    ]
    coords |= _constant_labels(data, described, {label, *twin_labels(data, label)})
    coords |= {name: (OBSERVATION, np.array(names, dtype=object)) for name in new_labels}
    earlier = [name for name in data.attrs.get("wave_labels", ()) if name in coords]
    attrs = add_remarks(data.attrs, notes=notes, warnings=warnings) | {
        "averaged_by": [*within, *new_labels],
        "wave_labels": list(dict.fromkeys([*earlier, *new_labels])),
    }
    if "condition" in new_labels:
        attrs = {k: v for k, v in attrs.items() if k not in ("conditions", "shared_conditions")}
    result = xr.Dataset(variables, coords | {"reason": list(REASONS)}, attrs)
    result = result.assign(
        outlier_variables(data) | carried_tally(data) | joined_sources(data, rows)
    )
    return mark_empty(result, empty, counts)


def _numbered(data: xr.Dataset, names: list[str]) -> np.ndarray:
    """Number each observation's combination of these labels, in the order of their appearance."""
    if not names:
        return np.zeros(data.sizes[OBSERVATION], int)
    return pd.MultiIndex.from_arrays([label_values(data, name) for name in names]).factorize()[0]


def _match_terms(
    data: xr.Dataset, label: str, within: list[str], groups: np.ndarray, waves: Waves
) -> tuple[list[str], list[tuple[list[int], int]], list[str]]:
    """Return each new observation's name, its terms' rows (-1 if missing) and group, and warnings."""
    levels, subjects = (
        label_values(data, label),
        _numbered(data, within[:1] * ("subject" in within)),
    )
    wanted = {term.level for terms in waves.values() for term in terms}
    takes_part = np.isin(levels, list(wanted))
    labels = {name: label_values(data, name) for name in within}
    names, members, warnings = [], [], []
    for group in range(groups.max() + 1):
        own = np.flatnonzero(groups == group)
        if not takes_part[own].any() and takes_part[subjects == subjects[own[0]]].any():
            continue
        whose = ", ".join(f"{name} {values[own[0]]}" for name, values in labels.items())
        whose = whose or "the data"
        row_of = {levels[row]: int(row) for row in own if takes_part[row]}
        if len(row_of) < takes_part[own].sum():
            raise ErpflowError(
                f"{whose} has several averages of one {label}.",
                f"Join them first, with `average: {{by: [{', '.join([*within, label])}]}}`.",
            )
        lacking: dict[str, list[str]] = {}
        for name, terms in waves.items():
            rows = [row_of.get(term.level, -1) for term in terms]
            check_no_slope_among_means(data, np.array([r for r in rows if r >= 0], dtype=int))
            if missing := [term.level for term in terms if term.level not in row_of]:
                lacking.setdefault(" or ".join(missing), []).append(name)
            names.append(name)
            members.append((rows, group))
        warnings += [
            f"There is no {label} {missing} for {whose}, so later steps go without its "
            f"{' and '.join(lost)}."
            for missing, lost in lacking.items()
            if "subject" not in labels or labels["subject"][own[0]] not in excluded_subjects(data)
        ]
    if not any(min(rows) >= 0 for rows, _ in members):
        _refuse_if_never_together(label, within, wanted, set(levels))
    return names, members, warnings


def _refuse_if_never_together(
    label: str, within: list[str], wanted: set[str], present: set[str]
) -> None:
    """Refuse a design that gives no wave. One subject of several may merely lack a condition."""
    others = [name for name in within if name != "subject"]
    if len(set(study_subjects())) > 1 and not (wanted <= present and "condition" in others):
        return
    remedy = f"Choose values of {label} that each subject has."
    if others:
        remedy += f" Or first use `average: {{by: [subject, {label}]}}`."
    if within == ["subject"]:
        remedy += f" For groups of subjects, first use `average: {{by: {label}}}`."
    raise ErpflowError(
        f"no wave can be made, because no {' and '.join(within) or 'average'} has all of "
        f"{listing(sorted(wanted))}.",
        remedy,
    )


class _Slot(NamedTuple):
    """This holds the first term of every new observation, or the second, and so on."""

    rows: np.ndarray
    weights: np.ndarray
    present: np.ndarray
    channels: np.ndarray | None


def _slots(terms: list[list[Term]], members: list[list[int]]) -> list[_Slot]:
    slots = []
    for k in range(max(map(len, terms))):
        rows = np.array([own[k] if k < len(own) else -1 for own in members])
        chosen = [own[min(k, len(own) - 1)] for own in terms]
        picks = None if isinstance(chosen[0].channels, slice) else [t.channels for t in chosen]
        weights = np.array([term.weight for term in chosen])
        channels = None if picks is None else np.array(picks)
        slots.append(_Slot(rows.clip(0), weights, rows >= 0, channels))
    return slots


def _weighted_sum(values: Any, slots: list[_Slot], power: int = 1, by_channel: bool = True) -> Any:
    """Return the sums (new observation, ...) of values (observation, ...), with weights ** power."""
    total: Any = 0.0
    shape = (-1, *[1] * (values.ndim - 1))
    for slot in slots:
        taken, weights = values[slot.rows], (slot.weights**power).reshape(shape)
        if slot.channels is None or not by_channel:
            total = total + np.where(slot.present.reshape(shape), taken * weights, 0)
            continue
        for picks in np.unique(slot.channels, axis=0):
            chosen = slot.present & (slot.channels == picks).all(axis=1)
            total = total + np.where(chosen.reshape(shape), taken[:, picks] * weights, 0)
    return total


def _share_trials(data: xr.Dataset, members: list[np.ndarray]) -> np.ndarray:
    """Return, for each list of observations, whether two of them have trials in common."""
    sources = sources_of(data)
    pairs = [set(pair) for pair in json.loads(data.attrs.get("shared_conditions", "[]"))]
    conditions = label_values(data, "condition") if "condition" in data.coords else None
    return np.array(
        [
            any(
                sources[a] & sources[b]
                or (conditions is not None and {conditions[a], conditions[b]} in pairs)
                for a, b in combinations(rows, 2)
            )
            for rows in members
        ]
    )


def _constant_labels(data: xr.Dataset, members: list[np.ndarray], but: set[str]) -> dict[str, Any]:
    """Return the labels that have one value within each list of observations."""
    coords = {}
    for name in (name for name in label_names(data) if name not in but):
        texts = label_values(data, name)
        if all(len(set(texts[rows])) == 1 for rows in members):
            coords[name] = OBSERVATION, label_array(data[name].values[[r[0] for r in members]])
    return coords
