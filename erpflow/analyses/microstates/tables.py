"""Tables of microstates: maps, criteria, measures, transitions and their tests."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables.reading import labels

TIMED = ("onset", "offset", "duration")
"""The measures that are stored in seconds, and tabulated in milliseconds."""

MEASURES = {name: f"{name}_ms" for name in TIMED} | {
    "coverage": "coverage",
    "occurrence": "occurrence_per_s",
    "mean_gfp": "mean_gfp",
    "gev": "gev",
}
"""Each stored measure's column."""

CRITERIA = ["n_states", "mcv", "gcv", "r2", "chosen"]
TESTS = [
    "measure", "state", "next_state", "estimate", "unit", "t", "n",
    "p_within_measure", "p_overall", "significant",
]  # fmt: skip
_TESTED = {
    "estimate": "estimate",
    "t": "t",
    "n": "n",
    "p_within_measure": "p",
    "p_overall": "p_overall",
}


def maps_table(result: xr.Dataset) -> pd.DataFrame:
    """Each map's value at each channel. A map has unit length."""
    columns = {"state": result["state_name"], "channel": result["channel"], "value": result["maps"]}
    return _long(_owner(result) | columns, result["maps"].transpose(..., "state", "channel"))


def criteria_table(result: xr.Dataset) -> pd.DataFrame:
    """Each number of states that was tried; empty for a model that was applied."""
    if "mcv" not in result:
        return pd.DataFrame(columns=[*_owner(result), *CRITERIA])
    values = [result[name] for name in ("candidate", "mcv", "gcv", "candidate_r2")]
    columns = dict(zip(CRITERIA, [*values, values[0] == result["n_states"]], strict=True))
    return _long(_owner(result) | columns, result["mcv"].transpose(..., "candidate"))


def measures_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each state in each subject and level that has a labelled sample."""
    result = _filled(result)
    columns = _cell(result) | {
        column: result[name] * (1000 if name in TIMED else 1)
        for name, column in MEASURES.items()
        if name in result
    }
    columns |= {
        "gfp_unit": xr.DataArray(labels(result, "unit")[0]),
        "labelled_ms": 1000 * result["cell_seconds"],
        "r2": result["cell_r2"],
    }
    return _long(columns, result["coverage"].transpose("cell", "state"))


def transitions_table(result: xr.Dataset) -> pd.DataFrame:
    """The share of a state's endings that lead to each other state; empty if it never ends."""
    result = _filled(result)
    shares = result["transition"].transpose("cell", "state", "next_state")
    frame = _long(_cell(result) | {"next_state": _next(result), "probability": shares}, shares)
    return frame[frame["state"] != frame["next_state"]].reset_index(drop=True)


def tests_table(result: xr.Dataset) -> pd.DataFrame:
    """The contrast of each measure of each state, then of each transition."""
    if "measure_p" not in result:
        return pd.DataFrame(columns=TESTS)

    def tested(prefix: str, dims: tuple[str, str], **names: xr.DataArray) -> pd.DataFrame:
        columns = {column: result[f"{prefix}_{name}"] for column, name in _TESTED.items()}
        columns |= names | {"state": result["state_name"]}
        return _long(columns, columns["t"].transpose(*dims))

    measures = tested("measure", ("measure", "state"), measure=result["measure"])
    moves = tested("transition", ("state", "next_state"), next_state=_next(result))
    moves = moves[moves["state"] != moves["next_state"]].assign(measure="transition")
    frame = pd.concat([measures.assign(next_state=""), moves], ignore_index=True)
    frame.loc[frame["measure"].isin(TIMED), "estimate"] *= 1000
    units = dict.fromkeys(TIMED, "ms") | {
        "occurrence": "1/s",
        "mean_gfp": labels(result, "unit")[0],
    }
    frame["unit"] = [units.get(name, "share") for name in frame["measure"]]
    return frame.assign(significant=frame["p_overall"] <= result.attrs["alpha"])[TESTS]


def _filled(result: xr.Dataset) -> xr.Dataset:
    return result.isel(cell=np.flatnonzero(result["cell_seconds"].values > 0))


def _owner(result: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"subject": result["subject"]} if "subject" in result.dims else {}


def _cell(result: xr.Dataset) -> dict[str, xr.DataArray]:
    names = {"subject": "cell_subject", "condition": "cell_level", "state": "state_name"}
    return {column: result[name] for column, name in names.items()}


def _next(result: xr.Dataset) -> xr.DataArray:
    return xr.DataArray(labels(result, "state_name"), dims="next_state")


def _long(columns: dict[str, xr.DataArray], like: xr.DataArray) -> pd.DataFrame:
    """A row for each element of `like`."""
    sizes = dict(like.sizes)
    return pd.DataFrame(
        {name: values.variable.set_dims(sizes).values.ravel() for name, values in columns.items()}
    )
