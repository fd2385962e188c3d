"""Average trials, and count those that were kept or rejected."""

import json
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.dataset import (
    CHANNEL,
    DIMS,
    EXCLUDED,
    OBSERVATION,
    REASONS,
    as_text,
    kept,
    label_names,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.core.errors import ErpflowError, errors_at_option, in_words, listing
from erpflow.core.holds import is_repeat, site_label, with_site_name
from erpflow.core.names import natural_order
from erpflow.core.options import Label, OneOrMore
from erpflow.core.variables import as_variable
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments, lazy_signal
from erpflow.ops.coefficients import kinds_of, remedy_for_mixed_kinds, without_mixed_kinds
from erpflow.ops.count_bias import pooling_warnings
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.registry import Scope, add_history, operator
from erpflow.ops.shares import pooled_shares
from erpflow.ops.tally import carried_tally
from erpflow.ops.wave_sources import SOURCES, count_sources, joined_sources

Weights = Literal["equal", "trials"]

_NOT_POOLED = (
    "The mean of several values of coherence or evoked power is not the value of all their trials "
    "together. For that, set `by` in `time_frequency`."
)


def _scope(options: Any) -> Scope:
    return "subject" if "subject" in options.by else "study"


@operator(scope=_scope, pointwise=True)
def average(
    data: xr.Dataset,
    *,
    by: OneOrMore[Label] = ("subject", "condition"),  # type: ignore[assignment]
    weights: Weights = "equal",
) -> xr.Dataset:
    """Average the observations that share some labels, leaving out the rejected ones.

    By default each observation counts once, even if it is itself an average. Other labels are kept
    where they are constant within every average. One with no trial left is marked as rejected. After
    `glm`, slopes and differences are never averaged with means: they are left out, with a note.
    A later test warns if the averages that it compares hold the sessions, runs or conditions in
    systematically different shares.

    Options:
        by: The labels to group by. There is one average per combination of their values.
        weights: How averages are pooled. With `equal`, each counts once. With `trials`, each counts
            by its number of trials, which gives the mean and standard error of all those trials.

    Returns:
        The averages as `signal(observation, channel, time)`, with their `standard_error` in the
        same shape. `n_trials(observation)` and `n_rejected(observation, reason)` count the trials.

    Example:
        >>> ops.average(trials)
        >>> ops.average(trials, by=["subject", "session", "condition"])
    """
    data, notes = without_mixed_kinds(data, by)
    is_weighted = weights == "trials" and "n_trials" in data
    if is_weighted:
        _check_weighable(data)
    averages = compute_averages(data, by, weights)
    pools = "subject" in by and averages.sizes[OBSERVATION] < data.sizes[OBSERVATION]
    if pools and data.attrs.get("tf_kind") in ("itc", "evoked"):
        notes.append(_NOT_POOLED)
    texts = mixed_wave_warnings(data, by)
    if pools and "tf_kind" in data.attrs:
        texts += pooling_warnings(data.attrs, number_cells(data, by)[0])
    return add_history(
        averages,
        f"Averaged the {'averages' if 'n_trials' in data else 'trials'} by {in_words(by)}"
        + (", weighting each by its number of trials." if is_weighted else "."),
        notes=notes,
        **({"warnings": texts} if texts else {}),
    )


def _check_weighable(data: xr.Dataset) -> None:
    if data.attrs.get("counts") == "averages":
        problem = "the files do not say how many trials each average has."
    elif data.attrs.get("erp_of") == "coefficients":
        problem = "a model's coefficients are no averages of separate trials."
    elif "value" in data:
        problem = "measures cannot be weighted by their trials; pool the waves before `measure`."
    else:
        return
    raise ErpflowError(problem, "Use `weights: equal` here.", "weights")


def mixed_wave_warnings(data: xr.Dataset, by: list[str]) -> list[str]:
    """Return a warning if averaging by these labels mixes different waves, as contra and ipsi."""
    names = [n for n in data.attrs.get("wave_labels", ()) if n in data.coords and n != "condition"]
    if not names:
        return []
    cells, first = number_cells(data, by)
    return [
        f"Different waves ({listing(dict.fromkeys(values))}) were averaged together. To keep them "
        f"apart, write `by: [{', '.join([*by, name])}]`."
        for name in names
        if ((values := label_values(data, name)) != values[first][cells]).any()
    ]


def compute_averages(data: xr.Dataset, by: list[str], weights: Weights = "equal") -> xr.Dataset:
    """Return what `average` returns, but without adding to the history."""
    cells, first = number_cells(data, by)
    if (mixed := (kinds := kinds_of(data)) != kinds[first][cells]).any():
        raise ErpflowError(
            "coefficients of different kinds would be averaged.",
            remedy_for_mixed_kinds(data, cells == cells[mixed][0], by),
        )
    subjects = label_values(data, "subject")[first] if "subject" in by else None
    sizes, attrs = 1, data.attrs | {"averaged_by": by} | _shared_conditions(data)
    if weights == "trials" and "n_trials" in data:
        sizes = data["n_trials"].data
        n, mean, squares = _moments_of_trials(data, cells, subjects)
    else:
        n, mean, squares = group_moments(lazy_signal(data), cells, kept(data), subjects)
        attrs |= {"error_over": "averages"} if "n_trials" in data else {}
    counts = count_trials(data, cells, first.size)
    pairs = apply_to_whole_arrays(_ordered_pairs, n, shape=(first.size, 1, 1))
    coords: dict[Any, Any] = {
        name: data[name] for name, v in data.coords.variables.items() if OBSERVATION not in v.dims
    }
    for name in label_names(data):
        texts = as_text(values := data.variables[name].values)
        if np.array_equal(texts, texts[first][cells]):
            coords[name] = as_variable(OBSERVATION, values[first])
    averages = xr.Dataset(
        {
            "signal": (DIMS, mean, data["signal"].attrs),
            "standard_error": (DIMS, np.sqrt(squares / pairs)),
            "n_trials": (OBSERVATION, counts[:, 0]),
            "n_rejected": ((OBSERVATION, "reason"), counts[:, 1:]),
        },
        coords | {"reason": list(REASONS)},
        attrs | ({} if "subject" in coords else {"pooled": 1}),
    )
    if "bad" in data:
        bad = np.zeros((first.size, data.sizes[CHANNEL]), bool)
        marks = data["bad"].values
        if "subject" not in by and (gone := list(excluded_subjects(data))) and "subject" in data:
            marks = marks & ~np.isin(label_values(data, "subject"), gone)[:, None]
        np.logical_or.at(bad, cells, marks)
        averages["bad"] = ((OBSERVATION, CHANNEL), bad)
    averages = averages.assign(
        outlier_variables(data)
        | carried_tally(data)
        | pooled_shares(data, cells, by, sizes=sizes)
        | joined_sources(data, (np.flatnonzero(cells == cell) for cell in range(first.size)))
    )
    if (site := site_label(data)) and site not in coords:
        pooled = listing(dict.fromkeys(label_values(data, site)), 6)
        averages = with_site_name(averages, f"mean of {site}s {pooled}")
    return mark_empty(averages, n == 0, counts)


def mark_empty(averages: xr.Dataset, empty: Any, counts: Any) -> xr.Dataset:
    """Reject the averages in the mask `empty`, whose `counts` are those of `count_trials`."""
    codes = apply_to_whole_arrays(_codes_of_empty, empty, counts, shape=empty.shape, dtype=np.int8)
    return mark_rejected(averages, codes)


def _codes_of_empty(empty: np.ndarray, counts: np.ndarray) -> np.ndarray:
    excluded = counts[:, int(reason_code(EXCLUDED))] > 0
    return empty * np.where(excluded, reason_code(EXCLUDED), reason_code("no trials left"))


def _ordered_pairs(n: np.ndarray) -> np.ndarray:
    return np.where(n > 1, n * (n - 1.0), np.nan)[:, None, None]


def _moments_of_trials(
    data: xr.Dataset, cells: np.ndarray, subjects: np.ndarray | None
) -> tuple[Any, Any, Any]:
    """Return what `group_moments` would return for the trials behind these averages.

    The sum of squares is that within the averages plus that between them. It is NaN unless the
    standard errors are those of plain means of trials.
    """
    sizes, signal = data["n_trials"].data, lazy_signal(data)
    keep, size = kept(data) & (sizes > 0), sizes[:, None, None]
    shape = (int(cells.max()) + 1,)
    n = apply_to_whole_arrays(np.bincount, cells, sizes * keep, shape=shape)

    def total(values: Any) -> Any:
        n_averages, mean, _ = group_moments(values, cells, keep, subjects)
        return mean * n_averages[:, None, None]

    mean = total(signal * size) / np.where(n > 0, n, np.nan)[:, None, None]
    if "standard_error" not in data or {"error_over", "wave_labels"} & data.attrs.keys():
        return n, mean, mean * np.nan
    within = np.where(size > 1, data["standard_error"].data ** 2 * size * (size - 1.0), 0)
    return n, mean, total(size * (signal - mean[cells]) ** 2 + within)


def _shared_conditions(data: xr.Dataset) -> dict[str, str]:
    """Return the attribute that lists the pairs of conditions with trials in common, if any."""
    if not {"shared_trial", "condition"} <= set(data.coords) or "n_trials" in data:
        return {}
    names = [name for name in ("shared_trial", "subject", "session", "run") if name in data.coords]
    table = pd.DataFrame({name: label_values(data, name) for name in [*names, "condition"]})
    groups = table[table["shared_trial"] != ""].groupby(names)["condition"].agg(frozenset)
    pairs = {pair for group in set(groups) for pair in combinations(sorted(group), 2)}
    return {"shared_conditions": json.dumps(sorted(pairs))} if pairs else {}


def outlier_variables(data: xr.Dataset) -> dict[str, Any]:
    """Return the variables that record a search for outlying trials, if there was one.

    They lie along the dimension `screened`, which remains after the trials are averaged.
    """
    if "screened" in data.dims or "distance_limit" not in data:
        return {str(name): v for name, v in data.variables.items() if "screened" in v.dims}
    subjects = label_values(data, "subject")
    sources = {"distance": data["distance"].data, "limit": data["distance_limit"].data}
    sources |= {"rejected": ~kept(data), "subject": subjects}
    return {f"screened_{name}": ("screened", values) for name, values in sources.items()}


def number_cells(data: xr.Dataset, by: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each observation's cell, and the index of each cell's first observation.

    A cell is one combination of the labels in `by`. Subjects keep their order, and the cells of one
    subject are sorted.
    """
    ranks = []
    for name in sorted(dict.fromkeys(by), key=lambda name: name != "subject"):
        with errors_at_option("by"):
            texts = label_values(data, name)
        if (texts == "").any():
            whose = listing(dict.fromkeys(data["subject"].values[texts == ""]))
            raise ErpflowError(
                f"{name} is missing for {(texts == '').sum()} observations, of subject {whose}.",
                f"Give them a value, or leave them out with `select: {{where: {{{name}: '*'}}}}`.",
                "by",
            )
        levels = list(dict.fromkeys(texts))
        levels = levels if name == "subject" else sorted(levels, key=natural_order)
        rank_of = {level: rank for rank, level in enumerate(levels)}
        ranks.append(np.array([rank_of[text] for text in texts], np.intp))
    _, first, cells = np.unique(np.transpose(ranks), axis=0, return_index=True, return_inverse=True)
    return cells.ravel(), first


def count_trials(data: xr.Dataset, cells: np.ndarray, n_cells: int) -> Any:
    """Count the trials per cell, and return an array of shape (cell, 1 + reason).

    The first column counts the kept trials, and the others those rejected for each reason. `cells`
    (observation,) is -1 for the observations that are not counted.
    """
    if SOURCES in data:
        return count_sources(data, [np.flatnonzero(cells == cell) for cell in range(n_cells)])
    n, cells = data.sizes[OBSERVATION], np.where(is_repeat(data, cells), -1, cells)
    n_trials = data["n_trials"].data if "n_trials" in data else np.ones(n, int)
    n_rejected_before = data["n_rejected"].data if "n_rejected" in data else np.zeros((n, 0), int)
    shape = (n_cells, 1 + len(REASONS))
    arrays = (np.array(shape), cells, rejection_codes(data), n_trials, n_rejected_before)
    return apply_to_whole_arrays(_add_up_counts, *arrays, shape=shape, dtype=int)


def _add_up_counts(
    shape: np.ndarray,
    cells: np.ndarray,
    codes: np.ndarray,
    n_trials: np.ndarray,
    n_rejected_before: np.ndarray,
) -> np.ndarray:
    counts, used = np.zeros(shape, int), cells >= 0
    np.add.at(counts, (cells[used], codes[used]), n_trials[used])
    np.add.at(counts[:, 1 : 1 + n_rejected_before.shape[1]], cells[used], n_rejected_before[used])
    return counts
