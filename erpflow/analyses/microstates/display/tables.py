"""Build the report's tables of a microstates step, from the same data frames as the CSV files."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr
from markupsafe import Markup

from erpflow.analyses.microstates import tables as microstates
from erpflow.analyses.microstates.findings import MEASURE_NAMES, REFITTED, tests_for_display
from erpflow.engine.tables import labels
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import capitalised, count, number, p_value
from erpflow.report.table import Column, table

_MOST_ROWS = 400
_OWN_MAPS = "Each subject has maps of their own, so states are not averaged over subjects."


def _one_decimal(value: float) -> str:
    return f"{value:,.1f}".replace("-", "−")


def microstate_measures(result: xr.Dataset, step: str) -> Block:
    """Return the table of measures for each level and state.

    If several subjects share their maps, it shows the mean and SD over subjects. Otherwise it lists
    each subject.
    """
    frame = microstates.measures_table(result)
    frame[["coverage", "gev"]] *= 100
    units = dict.fromkeys(microstates.TIMED, "ms") | {"coverage": "%", "gev": "%"}
    units |= {"occurrence": "1/s", "mean_gfp": labels(result, "unit")[0]}
    shown = [
        Column(
            column,
            f"{MEASURE_NAMES[name]} ({units[name]})",
            _one_decimal if units[name] in ("ms", "%") else number,
        )
        for name, column in microstates.MEASURES.items()
        if column in frame
    ]
    caption = (
        "Duration is the mean length of a segment, coverage the share of the labelled time, and GEV the "
        "share of all variance that the state explains."
    )
    if "onset" in result:
        caption += " Onset and offset are the state's first and last sample."
    make_table = partial(table, source=f"tables/{step}_measures.csv", most=_MOST_ROWS)
    if not _can_average(result, frame):
        if "subject" in result.dims:
            caption += f" {_OWN_MAPS}"
        columns = [Column("subject", "Subject"), *_key_columns(result), *shown]
        return _narrow(make_table(frame, columns, caption=caption))
    groups = frame.assign(seen=frame["coverage"] > 0).groupby(["condition", "state"], sort=False)
    means = pd.DataFrame({"n": groups.size(), "seen": groups["seen"].sum()})
    columns = [*_key_columns(result), Column("n", "n", count), Column("seen", "Seen in", count)]
    for column in shown:
        means[column.name] = groups[column.name].agg(partial(_mean_and_sd, column.format or str))
        columns.append(replace(column, format=str))
    caption = (
        "Values are the mean ± SD over the n subjects. Times and GFP include only the subjects in "
        f"whom the state is seen. {caption}"
    )
    return _narrow(make_table(means.reset_index(), columns, caption=caption))


def microstate_transitions(result: xr.Dataset, step: str) -> Block:
    """Return a matrix of transition probabilities per level, or per subject and level."""
    frame, states = microstates.transitions_table(result), labels(result, "state_name")
    averaged = _can_average(result, frame)
    keys = [*([] if averaged else [Column("subject", "Subject")]), *_key_columns(result, "From")]
    rows = [key.name for key in keys]
    order = pd.MultiIndex.from_frame(frame[rows].drop_duplicates())
    groups = frame.groupby([*rows, "next_state"])["probability"]
    wide = groups.mean().unstack().reindex(order)
    wide["n"] = groups.count().groupby(rows).max()
    columns = [
        *keys,
        *([Column("n", "n", count)] if averaged else []),
        *(Column(state, f"To {state}", "{:.2f}".format) for state in states),
    ]
    caption = "Each value is the share of the transitions from a state that lead to another state"
    caption += ", as a mean over the n subjects who leave that state." if averaged else "."
    caption += " It is not adjusted for how common the next state is."
    if "subject" in result.dims:
        caption += f" {_OWN_MAPS}"
    source = f"tables/{step}_transitions.csv"
    return table(wide.reset_index(), columns, caption=caption, source=source, most=_MOST_ROWS)


def microstate_tests(result: xr.Dataset, step: str) -> Block:
    """Return the table of all comparisons that could be tested, sorted by falling absolute t."""
    all_tests = tests_for_display(result)
    frame = all_tests.dropna(subset="p_overall").sort_values("t", key=abs, ascending=False)
    if frame.empty:
        return paragraph("Too few subjects have a value for any comparison.")
    frame["measure"] = frame["measure"].map(MEASURE_NAMES)
    columns = [
        Column("measure", "Measure"),
        Column("state", "State"),
        Column("p_overall", "Overall p", p_value),
        Column("p_within_measure", "p within the measure", p_value),
        Column("estimate", "Difference", number),
        Column("unit", "Unit"),
        Column("t", "t", lambda t: number(t) if abs(t) < 1e6 else "−inf" if t < 0 else "inf"),
        Column("n", "Subjects", count),
    ]
    caption = (
        f"Mean differences, {result.attrs['contrast']}, strongest first. The overall p is corrected "
        "over all states, measures and transitions, and rows are shaded where it is at most "
        f"{result.attrs['alpha']:g}. The p within a measure is corrected over its states only (or "
        "over the transitions), and counts only for a measure that was chosen beforehand."
    )
    if result.attrs["refitted"]:
        caption += f" {REFITTED}"
    if untested := len(all_tests) - len(frame):
        caption += f" Too few subjects have a value for {untested:,} more."
    source = f"tables/{step}_tests.csv"
    return table(
        frame, columns, caption=caption, source=source, most=_MOST_ROWS, flag="significant"
    )


def _mean_and_sd(text: Callable[[float], str], values: pd.Series) -> str:
    """Return the mean and the SD as text that can break only before the ± sign."""
    both = (values.mean(), values.std())
    return " ±\N{NO-BREAK SPACE}".join(text(value) for value in both if pd.notna(value))


def _narrow(wide: Block) -> Block:
    """Mark a table of many columns, so that styles.css fits it into the width of the page."""
    return Block(Markup('<div class="ef-state-measures">{}</div>').format(wide.html))


def _can_average(result: xr.Dataset, frame: pd.DataFrame) -> bool:
    return "subject" not in result.dims and frame["subject"].nunique() > 1


def _key_columns(result: xr.Dataset, state: str = "State") -> list[Column]:
    return [Column("condition", capitalised(result.attrs["by"])), Column("state", state)]
