"""Offer notebooks the parts of the data-quality section, through `listings` and `figures`."""

from typing import Literal

import numpy as np
import xarray as xr
from markupsafe import Markup

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.holds import is_measure
from erpflow.core.reads import noted_answer
from erpflow.engine.tables import labels
from erpflow.engine.tables.measures import measured
from erpflow.engine.tables.quality import trials_table
from erpflow.ops.inference.result import counts_coefficients
from erpflow.ops.quality.measuring import has_subject_waves
from erpflow.ops.quality.stored import VALUES
from erpflow.report import quality
from erpflow.report.figures.figure import Figure
from erpflow.report.markup import Block
from erpflow.report.results import Results

_MOST_CONDITIONS = 9


def quality_steps(
    results: Results, figure: Literal["channel_quality", "trials_lost", "measurement_error"]
) -> list[str]:
    """Return the few steps for which the function `figure` of `erpflow.plot` is worth drawing."""
    choosers = {
        "channel_quality": _steps_with_channels,
        "trials_lost": _steps_with_losses,
        "measurement_error": _steps_with_errors,
    }
    if figure not in choosers:
        raise ErpflowError(f"{figure!r} is no figure of quality.", suggest(figure, choosers))
    return noted_answer(lambda: choosers[figure](results), "quality_steps", figure)


def _whole(results: Results, step: str) -> xr.Dataset:
    return results.tree.children[step].to_dataset()


def _steps_with_channels(results: Results) -> list[str]:
    """Return the steps that warn of outliers, or else the first that has subjects' channels."""
    steps = [name for name in results.names if VALUES in results[name]] or [
        name
        for name in results.names
        if results.kind(name) == "signal" and has_subject_waves(_whole(results, name))
    ]
    return [name for name in steps if quality.outlier_warnings_of(results[name])] or steps[:1]


def _has_few_cells(result: xr.Dataset) -> bool:
    """Return whether there are several subjects, and few enough conditions for one figure."""
    subjects, levels = (set(labels(result, name)) for name in ("cell_subject", "cell_level"))
    return len(subjects) > 1 and len(levels) <= _MOST_CONDITIONS


def _steps_with_losses(results: Results) -> list[str]:
    """Return the first of the steps that lost the most trials."""
    lost = {
        name: trials_table(result)["dropped"].sum()
        for name in results.names
        if _has_few_cells(result := results[name]) and not counts_coefficients(result)
    }
    return [name for name, n in lost.items() if n and n == max(lost.values())][:1]


def _steps_with_errors(results: Results) -> list[str]:
    """Return the first measure with an SME, or else the first averages with standard errors."""
    steps = [n for n in results.names if results.kind(n) == "signal" and _has_few_cells(results[n])]
    for name in steps:
        if is_measure(results[name]) and np.isfinite(measured(results[name])[1][:, 0]).any():
            return [name]
    for name in steps:
        whole = _whole(results, name)
        if has_subject_waves(whole) and "standard_error" in whole:
            first_sample = whole["standard_error"].isel(channel=0, time=0).values
            if np.isfinite(first_sample).any():
                return [name]
    return []


def quality_heading(text: str) -> Block:
    """Return a heading within the section on data quality."""
    return quality.heading(text)


def trial_accounts(results: Results) -> Block:
    """Return the text and tables that say what became of every subject and trial."""
    return Block(Markup().join(part.html for part in quality.trials(results)))


def channel_changes(results: Results) -> Block:
    """Return the text and tables on the channels that were changed or marked bad."""
    return Block(Markup().join(part.html for part in quality.channels(results)))


def outlying_trials(results: Results) -> list[Block | Figure]:
    """Return the figures of any search for outlying trials, each with its introduction."""
    return list(quality.outliers(results))


def neighbour_graphs(results: Results) -> list[Block | Figure]:
    """Return a figure of each neighbour graph that the run used, with its introduction."""
    return list(quality.neighbours(results))
