"""The tables of a microstates step, from the same data frames as the CSV files."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from erpflow.analyses.microstates import tables as microstates
from erpflow.analyses.microstates.findings import MEASURE_NAMES, REFITTED, shown_tests
from erpflow.engine.tables import labels
from erpflow.report.blocks import paragraph
from erpflow.report.markup import Block
from erpflow.report.number_format import capitalised, count, number, p_value
from erpflow.report.table import Column, table

_MOST_ROWS = 400
_OWN_MAPS = "Each subject has maps of their own, so states are not averaged over subjects."


def _tenths(value: float) -> str:
    return f"{value:,.1f}".replace("-", "−")


def measures(result: xr.Dataset, step: str) -> Block:
    """Each level's and state's mean and SD over subjects, if they share their maps."""
    frame = microstates.measures_table(result)
    frame[["coverage", "gev"]] *= 100
    units = dict.fromkeys(microstates.TIMED, "ms") | {"coverage": "%", "gev": "%"}
    units |= {"occurrence": "1/s", "mean_gfp": labels(result, "unit")[0]}
    shown = [
        Column(
            column,
            f"{MEASURE_NAMES[name]} ({units[name]})",
            _tenths if units[name] in ("ms", "%") else number,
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
    listed = partial(table, source=f"tables/{step}_measures.csv", most=_MOST_ROWS)
    if not _averaged(result, frame):
        caption += f" {_OWN_MAPS}" * ("subject" in result.dims)
        return listed(
            frame, [Column("subject", "Subject"), *_keys(result), *shown], caption=caption
        )
    groups = frame.assign(seen=frame["coverage"] > 0).groupby(["condition", "state"], sort=False)
    means = pd.DataFrame({"n": groups.size(), "seen": groups["seen"].sum()})
    columns = [*_keys(result), Column("n", "n", count), Column("seen", "Seen in", count)]
    for column in shown:
        means[column.name] = groups[column.name].agg(partial(_mean_and_sd, column.format or str))
        columns.append(replace(column, format=str))
    caption = (
        "Mean ± SD over the n subjects; times and GFP are only of those in whom the state is "
        f"seen. {caption}"
    )
    return listed(means.reset_index(), columns, caption=caption)


def transitions(result: xr.Dataset, step: str) -> Block:
    """A matrix of transition probabilities for each level, or for each subject and level."""
    frame, states = microstates.transitions_table(result), labels(result, "state_name")
    averaged = _averaged(result, frame)
    keys = [*([] if averaged else [Column("subject", "Subject")]), *_keys(result, "From")]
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
    caption = "The share of a state's endings that lead to each other state"
    caption += ", as a mean over the n subjects in whom it ends." if averaged else "."
    caption += " It is not adjusted for how common the next state is."
    caption += f" {_OWN_MAPS}" * ("subject" in result.dims)
    source = f"tables/{step}_transitions.csv"
    return table(wide.reset_index(), columns, caption=caption, source=source, most=_MOST_ROWS)


def tests(result: xr.Dataset, step: str) -> Block:
    """Every comparison that could be made, the strongest first."""
    every = shown_tests(result)
    frame = every.dropna(subset="p_overall").sort_values("t", key=abs, ascending=False)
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
    caption += f" {REFITTED}" * bool(result.attrs["refitted"])
    if untested := len(every) - len(frame):
        caption += f" Too few subjects have a value for {untested:,} more."
    source = f"tables/{step}_tests.csv"
    return table(
        frame, columns, caption=caption, source=source, most=_MOST_ROWS, flag="significant"
    )


def _mean_and_sd(text: Callable[[float], str], values: pd.Series) -> str:
    return " ± ".join(text(value) for value in (values.mean(), values.std()) if pd.notna(value))


def _averaged(result: xr.Dataset, frame: pd.DataFrame) -> bool:
    return "subject" not in result.dims and frame["subject"].nunique() > 1


def _keys(result: xr.Dataset, state: str = "State") -> list[Column]:
    return [Column("condition", capitalised(result.attrs["by"])), Column("state", state)]
