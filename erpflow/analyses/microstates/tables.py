"""Build the tables of microstates: maps, criteria, measures, transitions and their tests."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.criteria import CLUSTER_CRITERIA
from erpflow.analyses.microstates.dynamics import transition_columns
from erpflow.engine.tables.reading import labels

TIMED = ("onset", "offset", "duration")
"""These measures are stored in seconds, but the tables give them in milliseconds."""

MEASURES = {name: f"{name}_ms" for name in TIMED} | {
    "coverage": "coverage",
    "occurrence": "occurrence_per_s",
    "mean_gfp": "mean_gfp",
    "gev": "gev",
}
"""This gives the column name of each stored measure."""

CRITERIA = ["n_states", "mcv", "gcv", "r2", "chosen"]
TESTS = [
    "measure", "state", "next_state", "estimate", "unit", "t", "n",
    "p_within_measure", "p_overall", "significant",
]  # fmt: skip
_TEST_COLUMNS = {
    "estimate": "estimate",
    "t": "t",
    "n": "n",
    "p_within_measure": "p",
    "p_overall": "p_overall",
}


def maps_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the value of each map at each channel. Each map has unit length."""
    columns = {"state": result["state_name"], "channel": result["channel"], "value": result["maps"]}
    return long_table(
        subject_column(result) | columns, result["maps"].transpose(..., "state", "channel")
    )


def criteria_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the criteria for each number of states that was tried.

    The table is empty if the maps came from a model.
    """
    if "mcv" not in result:
        return pd.DataFrame(columns=[*subject_column(result), *CRITERIA])
    values = [result[name] for name in ("candidate", "mcv", "gcv", "candidate_r2")]
    columns = dict(zip(CRITERIA, [*values, values[0] == result["n_states"]], strict=True))
    columns |= {name: result[name] for name in CLUSTER_CRITERIA if name in result}
    return long_table(subject_column(result) | columns, result["mcv"].transpose(..., "candidate"))


def measures_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the measures, with one row per subject, level and state.

    A subject's level is left out if it has no labelled sample.
    """
    result = _drop_empty_cells(result)
    columns = _cell_columns(result) | {
        column: result[name] * (1000 if name in TIMED else 1)
        for name, column in MEASURES.items()
        if name in result
    }
    columns |= {
        "gfp_unit": xr.DataArray(labels(result, "unit")[0]),
        "labelled_ms": 1000 * result["cell_seconds"],
        "r2": result["cell_r2"],
    }
    return long_table(columns, result["coverage"].transpose("cell", "state"))


def transitions_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the transition probabilities, with one row per subject, level and pair of states.

    A probability is the share of the transitions from a state that lead to the next state. It is
    missing if there is no transition from that state.
    """
    result = _drop_empty_cells(result)
    shares = result["transition"].transpose("cell", "state", "next_state")
    columns = {"next_state": _next_state_names(result), "probability": shares}
    frame = long_table(_cell_columns(result) | columns | transition_columns(result), shares)
    return frame[frame["state"] != frame["next_state"]].reset_index(drop=True)


def tests_table(result: xr.Dataset) -> pd.DataFrame:
    """Return one row per tested measure and state, followed by one row per transition.

    The table is empty if no contrast was tested.
    """
    if "measure_p" not in result:
        return pd.DataFrame(columns=TESTS)

    def test_rows(prefix: str, dims: tuple[str, str], **names: xr.DataArray) -> pd.DataFrame:
        """Return the rows of the tests whose variables begin with `prefix`."""
        columns = {column: result[f"{prefix}_{name}"] for column, name in _TEST_COLUMNS.items()}
        columns |= names | {"state": result["state_name"]}
        return long_table(columns, columns["t"].transpose(*dims))

    measures = test_rows("measure", ("measure", "state"), measure=result["measure"])
    moves = test_rows("transition", ("state", "next_state"), next_state=_next_state_names(result))
    moves = moves[moves["state"] != moves["next_state"]].assign(measure="transition")
    frame = pd.concat([measures.assign(next_state=""), moves], ignore_index=True)
    frame.loc[frame["measure"].isin(TIMED), "estimate"] *= 1000
    units = dict.fromkeys(TIMED, "ms") | {
        "occurrence": "1/s",
        "mean_gfp": labels(result, "unit")[0],
    }
    frame["unit"] = [units.get(name, "share") for name in frame["measure"]]
    return frame.assign(significant=frame["p_overall"] <= result.attrs["alpha"])[TESTS]


def _drop_empty_cells(result: xr.Dataset) -> xr.Dataset:
    return result.isel(cell=np.flatnonzero(result["cell_seconds"].values > 0))


def subject_column(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the column `subject` if each subject has their own maps, and otherwise no column."""
    return {"subject": result["subject"]} if "subject" in result.dims else {}


def _cell_columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    names = {"subject": "cell_subject", "condition": "cell_level", "state": "state_name"}
    return {column: result[name] for column, name in names.items()}


def _next_state_names(result: xr.Dataset) -> xr.DataArray:
    return xr.DataArray(labels(result, "state_name"), dims="next_state")


def long_table(columns: dict[str, xr.DataArray], like: xr.DataArray) -> pd.DataFrame:
    """Return a table with one row per element of `like`."""
    sizes = dict(like.sizes)
    return pd.DataFrame(
        {name: values.variable.set_dims(sizes).values.ravel() for name, values in columns.items()}
    )
