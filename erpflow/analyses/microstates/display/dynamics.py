"""Build the report's figure of transitions, and its tables of entropy and of their tests."""

import xarray as xr

from erpflow.analyses.microstates import dynamics
from erpflow.analyses.microstates.display import transition_plots
from erpflow.analyses.microstates.findings import REFITTED
from erpflow.engine.tables import labels
from erpflow.report.blocks import paragraph
from erpflow.report.figures.figure import Figure, Panel
from erpflow.report.markup import Block
from erpflow.report.number_format import capitalised, count, number, p_value
from erpflow.report.table import Column, table

_MOST_PANELS = 6
_MOST_ROWS = 400


def state_transitions(result: xr.Dataset, *, subject: str | None = None) -> Figure:
    """Draw one matrix of transitions against expectation for each level."""
    levels = list(dict.fromkeys(labels(transition_plots.read_cells(result, subject), "cell_level")))
    panels = [
        Panel.of(
            f"transitions{place}",
            transition_plots.microstate_transitions(result, condition=level, subject=subject),
        )
        for place, level in enumerate(levels[:_MOST_PANELS])
    ]
    caption = (
        "How often the state of a column comes next when the state of a row ends. Red is more often "
        "than coverage predicts, and blue is less often; grey cells have no value."
    )
    if result.sizes["state"] <= transition_plots.MOST_NUMBERED:
        caption += " The numbers are the observed probability and, in brackets, the expected one."
    if "subject" in result.dims:
        caption += " Each subject has maps of their own, so only one subject is shown."
    if len(levels) > _MOST_PANELS:
        caption += f" {_MOST_PANELS} of {len(levels):,} levels are shown."
    return Figure(panels, f"{caption} This is a description, and not a test.")


def microstate_entropy(result: xr.Dataset, step: str) -> Block:
    """Return the table of entropy for each level, as the mean and SD over subjects."""
    groups = dynamics.entropy_table(result).groupby("condition", sort=False)
    frame = groups.agg(
        n=("entropy_bits", "count"),
        entropy=("entropy_bits", "mean"),
        sd=("entropy_bits", "std"),
        transitions=("transitions", "mean"),
        labelled=("labelled_ms", "mean"),
        left_out=("left_out_ms", "mean"),
    )
    frame[["labelled", "left_out"]] /= 1000
    columns = [
        Column("condition", capitalised(result.attrs["by"])),
        Column("n", "n", count),
        Column("entropy", "Entropy (bits)", "{:.3f}".format),
        *([Column("sd", "SD", "{:.3f}".format)] if frame["sd"].notna().any() else []),
        Column("transitions", "Transitions", "{:,.0f}".format),
        Column("labelled", "Labelled (s)", number),
        Column("left_out", "Left out (s)", number),
    ]
    caption = (
        "Values are means over the n subjects. Entropy is largest if all states cover the same time. "
        "Left out is the usable time to which back-fitting gave no state."
    )
    source = f"tables/{step}_entropy.csv"
    return table(frame.reset_index(), columns, caption=caption, source=source, most=_MOST_ROWS)


def microstate_dynamics_tests(result: xr.Dataset, step: str) -> Block:
    """Return the table of the tests of entropy and excess transitions, strongest first."""
    if (frame := dynamics.tests_for_display(result)).empty:
        return paragraph("Too few subjects have a value to compare entropy or excess transitions.")
    columns = [
        Column("name", "Measure", capitalised),
        Column("p_joint", "Joint p", p_value),
        Column("p_within_measure", "p within the measure", p_value),
        Column("estimate", "Difference", number),
        Column("unit", "Unit"),
        Column("t", "t", lambda t: number(t) if abs(t) < 1e6 else "−inf" if t < 0 else "inf"),
        Column("n", "Subjects", count),
    ]
    caption = [
        f"Mean differences, {result.attrs['contrast']}, strongest first.",
        dynamics.SEPARATE_FAMILY,
        "The joint p is corrected over this family, and rows are shaded where it is at most "
        f"{result.attrs['alpha']:g}.",
        *([REFITTED] if result.attrs["refitted"] else []),
        *dynamics.doubt_sentences(result.attrs),
    ]
    source = f"tables/{step}_dynamics_tests.csv"
    return table(
        frame,
        columns,
        caption=" ".join(caption),
        source=source,
        most=_MOST_ROWS,
        flag="significant",
    )
