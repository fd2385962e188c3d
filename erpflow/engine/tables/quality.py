"""Make the tables of what happened to trials and channels, which any result may have."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.core.axes import extra_axis
from erpflow.engine.tables.reading import labels
from erpflow.ops.exclusions import BY_NAME, exclusion_reasons, exclusion_record
from erpflow.ops.quality.stored import quality_frame, stored_quality

CHANNELS = ["subject", "recording", "channel", "action", "detail"]
_FLAG_COUNTS = ("checked", "flagged", "rejected")


def trials_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table of the trials kept and dropped, with one row per subject and condition."""
    if "n_kept" not in result:
        return pd.DataFrame(columns=["subject", "condition", "used", "kept", "dropped"])
    dropped = result["n_dropped"].transpose("cell", "reason").values.astype(int)
    table = pd.DataFrame(
        {
            "subject": labels(result, "cell_subject"),
            "condition": labels(result, "cell_level"),
            "used": result["cell_used"].values.astype(bool),
            "kept": result["n_kept"].values.astype(int),
            "dropped": dropped.sum(axis=1),
        }
        | {f"dropped: {why}": dropped[:, i] for i, why in enumerate(labels(result, "reason"))}
    )
    return _with_names_of_tests(table, flags_table(result))


def _with_names_of_tests(trials: pd.DataFrame, flags: pd.DataFrame) -> pd.DataFrame:
    """Move each count of a kind of artefact to the tests of that kind, where their shares are known."""
    flags = flags[(flags["channel"] == "") & (flags["rejected"] > 0)]
    for kind in flags.loc[flags["test"] != flags["kind"], "kind"].unique():
        tests, column = flags[flags["kind"] == kind], f"dropped: {kind}"
        trials = trials.assign(**{f"dropped: {t}": 0 for t in tests["test"].unique() if t != kind})
        rows_of = tests.groupby("subject").indices
        for row in trials.index[trials[column] > 0]:
            subject, condition, n = trials.loc[row, ["subject", "condition", column]]
            own = tests.iloc[rows_of[subject]] if subject in rows_of else tests
            shares = own[own["condition"] == condition].groupby("test")["rejected"].sum().to_dict()
            if own["test"].nunique() == 1:
                shares = {own["test"].iloc[0]: n}
            if sum(shares.values()) == n:
                trials.loc[row, column] = 0
                for test, share in shares.items():
                    trials.loc[row, f"dropped: {test}"] = share
    return trials


def channels_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table of what was done to channels.

    A channel may have been renamed, given another type, marked bad, interpolated or cleaned.
    """
    entries = [json.loads(entry) for entry in result.attrs.get("channel_log", ())]
    rows = [[str(entry.get(name, "")) for name in CHANNELS] for entry in entries]
    return pd.DataFrame(rows, columns=CHANNELS).drop_duplicates(ignore_index=True)


def channel_quality_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the noise and the size of each subject's channels, and which of them stand out."""
    return quality_frame(stored_quality(result))


def flags_table(result: xr.Dataset, only_conditions: bool = False) -> pd.DataFrame:
    """Return how many trials each artefact test checked, flagged and was the first to reject.

    A row without a channel is of the whole test. A row without a condition is of all the subject's
    trials, each counted once. `only_conditions` leaves those rows out, which are the most.
    """
    keys, counts = ["subject", "condition", "test", "kind", "channel", "limit"], list(_FLAG_COUNTS)
    if "flag_row" not in result.dims:
        return pd.DataFrame(columns=[*keys, *counts])
    columns = {name: result.variables[f"flag_{name}"].values for name in (*keys, *counts)}
    rows = columns["condition"] != "" if only_conditions else slice(None)
    table = pd.DataFrame(
        {key: list(map(str, columns[key][rows].tolist())) for key in keys}
        | {name: columns[name][rows].astype(int) for name in counts}
    )
    present = set(labels(result, "tally_subject")) if "tally" in result else {""}
    table = table if "" in present else table[table["subject"].isin(present)]
    return table.groupby(keys, sort=False, as_index=False)[counts].sum()


def exclusions_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each subject's figures for each rule of exclusion, and whether it excludes them."""
    record = exclusion_record(result).reset_index(drop=True)
    rows = record[(record["rule"] != BY_NAME) | (record["applies"] > 0)]
    return pd.DataFrame(
        {
            **{key: rows[key] for key in ("subject", "rule", "condition")},
            "limit": rows["limit"].where(rows["rule"] != BY_NAME),
            "trials": rows["found"],
            "left": rows["left"],
            "share_lost": 1 - rows["left"] / rows["found"].where(rows["found"] > 0),
            "excludes": rows["applies"] > 0,
            "subject_excluded": rows["subject"].isin(list(exclusion_reasons(record))),
            "remark": rows["remark"],
        }
    ).reset_index(drop=True)


def trial_weights(result: xr.Dataset) -> np.ndarray | None:
    """Return a model's weights as (trial, channel), or None if the result has none.

    The weights are averaged over time and any extra axis, and are NaN for rejected trials.
    """
    name = next((name for name in ("mean_weight", "weight") if name in result.data_vars), None)
    if name is None:
        return None
    axis = extra_axis(weights := result[name])
    return (weights.mean(axis) if axis else weights).transpose("trial", "channel").values
