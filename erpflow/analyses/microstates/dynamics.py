"""Store, tabulate and describe the entropy, and the transitions against those expected.

Their tests are a family of their own, beside that of the measures and the plain transitions.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.maths import dynamics, segmentation
from erpflow.core.errors import listing
from erpflow.engine.tables.reading import labels
from erpflow.report.number_format import number, p_value

ENTROPY = ["subject", "condition", "entropy_bits", "transitions", "labelled_ms", "left_out_ms"]
TESTS = [
    "measure", "state", "next_state", "estimate", "unit", "t", "n",
    "p_within_measure", "p_joint", "significant", "doubt",
]  # fmt: skip
SEPARATE_FAMILY = (
    "Entropy and the excess of transitions over those expected from coverage are tested as a "
    "separate family, which counts only if it was chosen before seeing the results."
)
_TEST_COLUMNS = {
    "estimate": "estimate", "t": "t", "n": "n", "p_within_measure": "p", "p_joint": "p_joint",
}  # fmt: skip
_MOST_NAMED = 4


def dynamics_variables(sums: np.ndarray, left_out: np.ndarray, rate: float) -> dict[str, Any]:
    """Return the variables that follow from the tallies (cell, state, sum).

    `left_out` counts the usable samples of each cell that have no state.
    """
    pairs = ("cell", "state", "next_state")
    return {
        "transition_count": (pairs, segmentation.transition_counts(sums).astype(np.int64)),
        "transition_expected": (pairs, dynamics.expected_transitions(sums)),
        "entropy": ("cell", dynamics.entropy(sums)),
        "cell_left_out_seconds": ("cell", left_out / rate),
    }


def transition_columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the further columns of the table of transitions. Older results have none."""
    if "transition_expected" not in result:
        return {}
    expected = result["transition_expected"]
    excess = result["transition"] - expected
    return {"count": result["transition_count"], "expected": expected, "excess": excess}


def entropy_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the entropy and the amount of data, with one row per subject and level with data."""
    if "entropy" not in result:
        return pd.DataFrame(columns=ENTROPY)
    values = [
        result["cell_subject"],
        result["cell_level"],
        result["entropy"],
        result["transition_count"].sum(["state", "next_state"]),
        1000 * result["cell_seconds"],
        1000 * result["cell_left_out_seconds"],
    ]
    frame = pd.DataFrame({name: each.values for name, each in zip(ENTROPY, values, strict=True)})
    return frame[frame["labelled_ms"] + frame["left_out_ms"] > 0].reset_index(drop=True)


def tests_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the test of the entropy, followed by one row per excess of a transition.

    The table is empty if no contrast was tested.
    """
    if "entropy_p" not in result:
        return pd.DataFrame(columns=TESTS)
    names = np.array(labels(result, "state_name"), dtype=object)
    pairs = np.nonzero(~np.eye(names.size, dtype=bool))
    frame = pd.DataFrame(
        {
            column: np.r_[
                result[f"entropy_{name}"].values,
                result[f"excess_{name}"].transpose("state", "next_state").values[pairs],
            ]
            for column, name in _TEST_COLUMNS.items()
        }
    )
    n, doubts = pairs[0].size, [result.attrs[f"{name}_doubt"] for name in ("entropy", "excess")]
    return frame.assign(
        measure=["entropy", *["excess"] * n],
        state=["", *names[pairs[0]]],
        next_state=["", *names[pairs[1]]],
        unit=["bits", *["share"] * n],
        significant=frame["p_joint"] <= result.attrs["alpha"],
        doubt=[doubts[0], *[doubts[1]] * n],
    )[TESTS]


def tests_for_display(result: xr.Dataset) -> pd.DataFrame:
    """Return the tests that could run, strongest first, with a `name` and in percentage points."""
    tests = tests_table(result).dropna(subset="p_joint").sort_values("t", key=abs, ascending=False)
    moves = tests["measure"] == "excess"
    tests["name"] = ("excess of " + tests["state"] + " → " + tests["next_state"]).where(
        moves, "entropy"
    )
    tests.loc[moves, "estimate"] *= 100
    tests.loc[moves, "unit"] = "percentage points"
    return tests


def doubt_sentences(attrs: dict[str, Any]) -> list[str]:
    """Return a sentence for each of the two tests whose assumptions the data contradicts."""
    return [
        f"The test of {what} may give a false finding, because {attrs[key]}."
        for key, what in (("entropy_doubt", "entropy"), ("excess_doubt", "excess transitions"))
        if attrs.get(key)
    ]


def doubt_warnings(result: xr.Dataset) -> list[str]:
    """Warn if a test of this family is significant although its assumptions are in doubt."""
    return [
        f"{sentence} Do not report it as evidence."
        for name in ("entropy", "excess")
        if f"{name}_p" in result and (result[f"{name}_p"] <= result.attrs["alpha"]).any()
        for sentence in doubt_sentences({f"{name}_doubt": result.attrs[f"{name}_doubt"]})
    ]


def describe_dynamics(result: xr.Dataset) -> list[str]:
    """Say how the samples were labelled, and describe the entropy and the transitions."""
    if "entropy" not in result:
        return []
    sentences = _describe_labelling(result)
    if (n_states := result.sizes["state"]) < 2:
        return sentences
    values = result["entropy"].values[result["cell_seconds"].values > 0]
    sentences.append(
        f"The entropy of the states is {'on average ' if values.size > 1 else ''}"
        f"{values.mean():.2f} bits; equal coverage would give {np.log2(n_states):.2f}."
    )
    excess = transition_columns(result)["excess"].transpose("cell", "state", "next_state")
    if n_states > 2 and "subject" not in result.dims and np.nan_to_num(excess.values).any():
        mean, names = excess.mean("cell").values, labels(result, "state_name")
        first, second = np.unravel_index(np.nanargmax(np.abs(mean)), mean.shape)
        sentences.append(
            f"The transition {names[first]} → {names[second]} is furthest from what coverage "
            f"predicts, at {100 * abs(mean[first, second]):.1f} percentage points "
            f"{'above' if mean[first, second] > 0 else 'below'} it; this is a description, not a test."
        )
    return sentences


def describe_dynamics_tests(result: xr.Dataset) -> list[str]:
    """Say whether the entropy or the excess of a transition differs between the levels."""
    if "entropy_p" not in result or result.sizes["state"] < 2:
        return []
    if (tests := tests_for_display(result)).empty:
        return []
    found = [
        f"{row['name']} ({'+' if row['estimate'] > 0 else ''}{number(row['estimate'])} "
        f"{row['unit']}, joint p = {p_value(row['p_joint'])})"
        for row in tests[tests["significant"]].to_dict("records")
    ]
    outcome = f"None is significant (smallest joint p = {p_value(tests['p_joint'].min())})."
    if found:
        outcome = f"In that family, the difference shows in {listing(found, _MOST_NAMED)}."
    return [f"{SEPARATE_FAMILY} {outcome}", *doubt_sentences(result.attrs)]


def _describe_labelling(result: xr.Dataset) -> list[str]:
    attrs, sentences = result.attrs, []
    if attrs["backfit"] == "peaks":
        sentences.append("Each sample has the state of the nearest GFP peak.")
    if attrs["min_duration"]:
        shortest = f"{1000 * attrs['min_duration']:.4g} ms"
        sentences.append(f"Segments shorter than {shortest} were merged into their neighbours.")
    if attrs["edge_segments"] == "drop":
        sentences.append("Segments that an edge cuts were left out.")
    if left_out := float(result["cell_left_out_seconds"].sum()):
        share = 100 * left_out / (left_out + float(result["cell_seconds"].sum()))
        sentences.append(f"Of the usable time, {share:.3g}% has no state.")
    return sentences
