"""Run all artefact tests on each block of trials, decide each trial's fate, and count the flags.

Every lazy operation takes time to plan, for each recording anew, so the tests share their tasks.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from erpflow.core.dataset import (
    OBSERVATION,
    label_values,
    mark_rejected,
    reason_code,
    rejection_codes,
)
from erpflow.core.variables import as_variable, with_variables
from erpflow.ops.artefact_tests import (
    BY_TEST,
    FLAG_COUNTS,
    FLAG_KEYS,
    FLAGGED,
    MISSING,
    Check,
    Outcome,
    names_of_tests,
)
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, lazy_signal
from erpflow.ops.per_subject import subjects_in
from erpflow.ops.tally import extend_record, repeated_trials


def with_verdicts(data: xr.Dataset, outcomes: list[Outcome], counts_flags: bool) -> xr.Dataset:
    """Return the data with each trial rejected under the first of these tests that it fails."""
    bad = data["bad"].values if "bad" in data else np.zeros(data["signal"].shape[:2], bool)
    states = _lazy_states(data, [each.check for each in outcomes], bad)
    before = _in_chunks(rejection_codes(data), states)
    meta = np.empty(0, np.int16)
    failed = da.blockwise(
        _first_failed, "o", states, "oct", before, "o", concatenate=True, meta=meta
    )
    if counts_flags:
        data = extend_record(data, _flag_record(data, outcomes, bad, states, before, failed))
    if any(each.name != each.kind for each in outcomes):
        names = names_of_tests(data)
        places = [0 if each.name == each.kind else names.index(each.name) + 1 for each in outcomes]
        earlier = data[BY_TEST].data if BY_TEST in data else np.zeros(len(bad), np.int16)
        by_test = _entered(failed, [0, *places, 0], _in_chunks(earlier, states))
        data = with_variables(data, {BY_TEST: (OBSERVATION, by_test)})
    codes = [0, *(reason_code(each.kind) for each in outcomes), reason_code("missing values")]
    return mark_rejected(data, _entered(failed, codes, before))


def _in_chunks(values: Any, states: da.Array) -> da.Array:
    """Return values (observation,) in the signal's chunks, so that no task waits for its piece."""
    if isinstance(values, da.Array):
        return values.rechunk(states.chunks[:1])
    return da.from_array(values, states.chunks[:1])


def _lazy_states(data: xr.Dataset, checks: list[Check], bad: np.ndarray) -> da.Array:
    """Return `FLAGGED`, `MISSING` or 0, of shape (observation, channel, test)."""
    signal, subject_of = lazy_signal(data), pd.factorize(subjects_in(data))[0]
    name = f"artefacts-{tokenize(signal, checks, subject_of, bad)}"
    rows, columns = (
        [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        for sizes in signal.chunks[:2]
    )
    tasks = {}
    for i, c in np.ndindex(signal.numblocks[:2]):
        own = subject_of[rows[i]], columns[c], bad[rows[i], columns[c]]
        key = (name, i, c, 0)
        tasks[key] = Task(key, _block_states, TaskRef((signal.name, i, c, 0)), *own, checks)
    graph = HighLevelGraph.from_collections(name, tasks, [signal])
    return da.Array(
        graph, name, (*signal.chunks[:2], (len(checks),)), meta=np.empty((0,) * 3, "i1")
    )


def _block_states(
    block: np.ndarray, subject_of: np.ndarray, channels: slice, bad: np.ndarray, checks: list[Check]
) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # Infinite samples count as missing.
        states = np.stack([check(block, subject_of, channels) for check in checks], axis=2)
    states[bad] = 0
    return states


def _first_failed(states: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the number, from 1, of the first test that each trial fails.

    It is −1 if a value is missing, and 0 if the trial passes or was rejected before.
    """
    fails = (states == FLAGGED).any(axis=1)
    cases = [before != 0, (states == MISSING).any(axis=(1, 2)), fails.any(axis=1)]
    return np.select(cases, [0, -1, fails.argmax(axis=1) + 1]).astype(np.int16)


def _entered(failed: da.Array, entries: list[Any], earlier: da.Array) -> da.Array:
    """Look up each trial's entry by its number in `failed`. An entry of 0 keeps the earlier value."""
    enter = partial(_enter, entries=np.array(entries, np.int16))
    return da.blockwise(enter, "o", failed, "o", earlier, "o", meta=np.empty(0, np.int16))


def _enter(failed: np.ndarray, earlier: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return np.where(entries[failed] != 0, entries[failed], earlier).astype(np.int16)


def _flag_record(
    data: xr.Dataset, outcomes: list[Outcome], bad: np.ndarray, *verdicts: da.Array
) -> dict[str, xr.Variable]:
    """Return the counts of the tests' flags, as variables along `flag_row`.

    For each test, each subject has a row per condition, whose channel is empty. Rows without a
    condition count each trial once: one for the whole test, and one per channel.
    """
    subjects = subjects_in(data)
    conditions = label_values(data, "condition") if "condition" in data.coords else subjects[:0]
    subject_of, names = pd.factorize(subjects)
    cell_of, cells = pd.factorize(pd.Series(list(zip(subjects, conditions, strict=False))))
    rows, sites = [], data["channel"].values
    for each in outcomes:
        channels = ["", *sites[each.watched]]
        keys = [(*cell, "") for cell in cells] + [(s, "", c) for s in names for c in channels]
        rows += [(s, c, each.name, each.kind, site, each.limits[s]) for s, c, site in keys]
    watched = np.array([each.watched for each in outcomes])
    arrays = (cell_of, subject_of, ~repeated_trials(data), watched, bad, *verdicts)
    counts = apply_to_whole_arrays(_count_flags, *arrays, shape=(len(rows), 3), dtype=int)
    columns = dict(zip(FLAG_KEYS, np.array(rows, dtype=object).T, strict=True))
    columns |= {name: counts[:, i] for i, name in enumerate(FLAG_COUNTS)}
    return {f"flag_{name}": as_variable("flag_row", values) for name, values in columns.items()}


def _count_flags(
    cell_of: np.ndarray,
    subject_of: np.ndarray,
    once: np.ndarray,
    watched: np.ndarray,
    bad: np.ndarray,
    states: np.ndarray,
    before: np.ndarray,
    failed: np.ndarray,
) -> np.ndarray:
    counts = []
    for test, channels in enumerate(watched):
        masks = ~bad[:, channels], states[:, channels, test] == FLAGGED
        good, flags = (np.column_stack([mask.any(axis=1), mask]) for mask in masks)
        each = np.stack([good, flags, flags & (failed == test + 1)[:, None]], axis=2)
        each &= (before == 0)[:, None, None]
        by_cell = np.zeros((cell_of.max(initial=-1) + 1, 3), int)
        np.add.at(by_cell, cell_of, each[: cell_of.size, 0])
        by_subject = np.zeros((subject_of.max() + 1, *each.shape[1:]), int)
        np.add.at(by_subject, subject_of[once], each[once])
        counts += [by_cell, by_subject.reshape(-1, 3)]
    return np.concatenate(counts)
