"""Compute what the report shows beside any result: mean waveforms, their bands and trial counts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import extra_axis, fold, unfold
from erpflow.core.dataset import (
    CHANNEL,
    NOT_JACKKNIFED,
    OBSERVATION,
    REASONS,
    TIME,
    add_remarks,
    kept,
    label_values,
)
from erpflow.core.errors import counted, listing
from erpflow.core.holds import site_label
from erpflow.core.names import natural_order
from erpflow.methods.student import BOTH, critical_t
from erpflow.ops.chunks.blocks import apply_to_whole_arrays, group_moments, lazy_signal
from erpflow.ops.count_bias import with_count_warnings
from erpflow.ops.exclusions import excluded_subjects
from erpflow.ops.measure_tests import flag_warnings
from erpflow.ops.pending import settle_warnings
from erpflow.ops.preprocessing.average import average, count_trials, outlier_variables
from erpflow.ops.spectral import at_edges
from erpflow.ops.tally import tally_trials

WAVES = ("level", CHANNEL, "epoch_time")


def waveforms(
    data: xr.Dataset, levels: list[str], n: Any, mean: Any, squares: Any
) -> dict[str, Any]:
    """Return the variables and coordinates of each level's mean waveform and its 95% interval.

    `n` has shape (level,), and `mean` and `squares` have shape (level, channel, time).
    """
    scale = apply_to_whole_arrays(band_scale, n, shape=n.shape)[:, None, None]
    return {
        "level": np.array(levels, dtype=object),
        "epoch_time": ("epoch_time", data.variables[TIME].values, {"units": "s"}),
        "erp": (WAVES, mean),
        "erp_ci": (WAVES, np.sqrt(squares) * scale),
        "n": ("level", n),
    }


def band_scale(n: np.ndarray) -> np.ndarray:
    """Return the factor from the root of a sum of squares to half of the mean's 95% interval.

    It has the shape of the counts `n`, and is NaN where a count is below 2.
    """
    df = np.where(n > 1, n - 1.0, np.nan)
    return critical_t(0.05, df, BOTH) / np.sqrt(df * n)


def subject_cells(
    subjects: np.ndarray, level_of: np.ndarray, n_levels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each observation's cell (-1 for none), each cell's subject and each cell's level.

    A cell is one level of one subject. The inputs have shape (observation,). Empty cells are listed
    too if levels vary within subjects.
    """
    subject_of, names = pd.factorize(pd.Series(subjects).where(level_of >= 0))
    full = np.where(level_of >= 0, subject_of * n_levels + level_of, -1)
    listed = np.unique(full[full >= 0])
    if listed.size > len(names):
        listed = np.arange(len(names) * n_levels)
    cell_of = np.where(full >= 0, np.searchsorted(listed, full), -1)
    return cell_of, np.asarray(names, dtype=object)[listed // n_levels], listed % n_levels


def trial_counts(
    data: xr.Dataset, levels: list[str], level_of: np.ndarray, used: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the variables and the coordinates that count kept and dropped trials per cell.

    The cells are those of `subject_cells`. `level_of` and the mask `used` have shape
    (observation,).
    """
    has_subjects = "subject" in data.coords
    subjects = label_values(data, "subject") if has_subjects else np.full(level_of.size, "all")
    cells, cell_subjects, cell_levels = subject_cells(subjects, level_of, len(levels))
    counts = count_trials(data, cells, cell_subjects.size)
    any_used = apply_to_whole_arrays(
        _cells_in_use,
        np.arange(cell_subjects.size),
        cells,
        used,
        shape=cell_subjects.shape,
        dtype=bool,
    )
    variables = {
        "n_kept": ("cell", counts[:, 0]),
        "n_dropped": (("cell", "reason"), counts[:, 1:]),
        "cell_used": ("cell", any_used),
        **outlier_variables(data),
        **tally_trials(data, level_of >= 0, used),
    }
    return variables, {
        "reason": np.array(REASONS, dtype=object),
        "cell_subject": ("cell", cell_subjects),
        "cell_level": ("cell", np.array(levels, dtype=object)[cell_levels]),
    }


def _cells_in_use(wanted: np.ndarray, cells: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.isin(wanted, cells[used])


def with_overview(data: xr.Dataset) -> xr.Dataset:
    """Return trials or averages with the mean waveform and the trial counts of each condition."""
    if extra_axis(data):
        same = {name: data.variables[name] for name in ("signal", "standard_error") if name in data}
        return unfold(with_overview(fold(data))).assign(same)
    conditions = level_names(data)
    with_conditions = data.assign_coords(condition=(OBSERVATION, conditions))
    levels = sorted(set(conditions), key=natural_order)
    level_of = pd.Index(levels).get_indexer(conditions)
    variables, coords = trial_counts(with_conditions, levels, level_of, kept(data))
    if site_label(data):  # The regions of a condition share its trials.
        variables |= tally_trials(data, level_of >= 0, kept(data))

    several_subjects = "subject" in data.coords and len(set(label_values(data, "subject"))) > 1
    units = average(with_conditions) if several_subjects else with_conditions
    groups = pd.Index(levels).get_indexer(label_values(units, "condition"))
    signal = lazy_signal(units)
    if "bad" in units:  # A bad channel is kept out of a mean over subjects.
        signal = np.where(units["bad"].values[:, :, None] & several_subjects, np.nan, signal)
    n, mean, squares = group_moments(signal, groups, kept(units))
    over = "subjects" if several_subjects else "trials"
    if not several_subjects and groups.size == len(levels):
        over = "trials" if "standard_error" in data and "pooled" not in data.attrs else "nothing"
        if over == "trials":
            order = np.argsort(groups)
            n = data["n_trials"].data[order]
            squares = data["standard_error"].data[order] ** 2 * (n * (n - 1.0))[:, None, None]
    variables |= waveforms(data, levels, n, mean, squares)
    return data.assign_coords(coords).assign(variables).assign_attrs(kind="signal", erp_over=over)


def level_names(data: xr.Dataset) -> np.ndarray:
    """Return the name of the level under which each observation is shown, of shape (observation,).

    That is its condition. Different waves or regions of one condition are kept apart.
    """
    by = data.attrs.get("averaged_by", ["condition"])
    has_conditions = "condition" in data.coords and "condition" in by
    names = label_values(data, "condition") if has_conditions else _cell_names(data)
    for label in (*data.attrs.get("wave_labels", ()), site_label(data)):
        if label in data.coords and data[label].dims == (OBSERVATION,):
            values = label_values(data, label)
            if pd.Series(values).groupby(names).nunique().max() > 1:
                names = names + "/" + values
    return names


def _cell_names(data: xr.Dataset) -> np.ndarray:
    """Name each average after the labels that it was averaged by, other than the subject."""
    by = [name for name in data.attrs.get("averaged_by", ()) if name != "subject"]
    columns = [label_values(data, name) for name in by] or [np.full(data.sizes[OBSERVATION], "all")]
    return np.array(["/".join(parts) for parts in zip(*columns, strict=True)], dtype=object)


def add_loss_warnings(result: xr.Dataset) -> xr.Dataset:
    """Return the result with warnings about what only the computed values show.

    These are cells without trials, unequal trial counts in a test of the GFP, untested points, and
    the checks of a test's assumptions.
    """
    result = with_count_warnings(settle_warnings(result))
    warnings = flag_warnings(result)
    if "n_kept" in result:
        variables = result.variables
        emptied = (variables["n_kept"].values == 0) & variables["n_dropped"].values.any(axis=1)
        emptied &= ~np.isin(variables["cell_subject"].values, list(excluded_subjects(result)))
        aside = (
            variables["n_dropped"]
            .values[:, variables["reason"].values == NOT_JACKKNIFED]
            .any(axis=1)
        )
        emptied &= ~aside
        given = " ".join(text for text in result.attrs.get("warnings", ()) if "jackknife" in text)
        warnings += [
            f"Subject {subject} was left out of the jackknife, having no trials in some cell."
            for subject in dict.fromkeys(variables["cell_subject"].values[aside])
            if f" {subject} lacks " not in given
        ]
        cells = zip(variables["cell_subject"].values, variables["cell_level"].values, strict=True)
        names = [f"{s} in {level}" for (s, level), gone in zip(cells, emptied, strict=True) if gone]
        if names:
            noun = "average" if result.attrs.get("counts") == "averages" else "trial"
            warnings.append(f"No {noun} is left of subject {listing(names, 100)}.")
    over_subjects = result.attrs.get("sampling_unit") == "subject"
    needs_equal_noise = not result.attrs.get("allows_unequal_noise")
    if (
        result.attrs.get("rests_on_gfp")
        and needs_equal_noise
        and over_subjects
        and "n_kept" in result
    ):
        trials = pd.Series(result["n_kept"].values).groupby(result["cell_level"].values).mean()
        trials = trials[list(result.attrs.get("compared", trials.index))]
        if trials.max() > 1.25 * trials.min():
            warnings.append(
                f"The averages rest on unequal numbers of trials (about {trials.min():.0f} to "
                f"{trials.max():.0f}). Noise raises the GFP and blurs the map of the smaller ones, "
                "which this test can take for an effect. Test the voltages, which noise does not "
                "bias: use `tanova` with `normalise: false`, or `ttest` without `gfp`, and add "
                "`welch: true` between groups. Or use `select` before `average` to keep similar "
                "numbers of trials, if a label allows it."
            )
            doubts = ["the averages rest on unequal numbers of trials"]
            result = result.assign_attrs(add_remarks(result.attrs, doubts=doubts))
    if "statistic" in result and CHANNEL in result.variables["statistic"].dims:
        missing = result.variables["statistic"].isnull()
        # A point counts once, however many effects or subjects were tested at it.
        missing = missing.any([dim for dim in ("effect", "subject") if dim in missing.dims])
        missing = missing & ~(edges := at_edges(result))
        whole = (missing | edges).transpose(CHANNEL, ...).values
        untested = missing.transpose(CHANNEL, ...).values
        untested = untested.reshape(len(untested), -1)
        if untested.any():
            untested[_reported_as_bad(result, whole.reshape(len(whole), -1).all(axis=1))] = False
        if untested.any():
            channels = result[CHANNEL].values[untested.any(axis=1)]
            warnings.append(
                f"Not tested, being flat, missing or marked bad: {counted(untested.sum(), 'point')} "
                f"on {listing(channels)}."
            )
    return result.assign_attrs(add_remarks(result.attrs, warnings=warnings))


def _reported_as_bad(result: xr.Dataset, untested: np.ndarray) -> np.ndarray:
    """Return a mask (channel,) of the `untested` channels that the test has warned of as bad."""
    given = result.attrs.get("warnings", ())
    start = f"{listing(result[CHANNEL].values[untested])}: marked bad"
    if any(text.startswith(start) for text in given):
        return untested
    lists = [text.partition(": marked bad")[0] for text in given if ": marked bad" in text]
    return untested & np.isin(result[CHANNEL].values, ", ".join(lists).split(", "))
