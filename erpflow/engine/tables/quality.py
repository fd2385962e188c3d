"""Make the tables of what happened to trials and channels, which any result may have."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables.reading import labels

CHANNELS = ["subject", "recording", "channel", "action", "detail"]


def trials_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table of the trials kept and dropped, with one row per subject and condition."""
    if "n_kept" not in result:
        return pd.DataFrame(columns=["subject", "condition", "used", "kept", "dropped"])
    dropped = result["n_dropped"].transpose("cell", "reason").values.astype(int)
    return pd.DataFrame(
        {
            "subject": labels(result, "cell_subject"),
            "condition": labels(result, "cell_level"),
            "used": result["cell_used"].values.astype(bool),
            "kept": result["n_kept"].values.astype(int),
            "dropped": dropped.sum(axis=1),
        }
        | {f"dropped: {why}": dropped[:, i] for i, why in enumerate(labels(result, "reason"))}
    )


def channels_table(result: xr.Dataset) -> pd.DataFrame:
    """Return a table of what was done to channels.

    A channel may have been renamed, given another type, marked bad, interpolated or cleaned.
    """
    entries = [json.loads(entry) for entry in result.attrs.get("channel_log", ())]
    rows = [[str(entry.get(name, "")) for name in CHANNELS] for entry in entries]
    return pd.DataFrame(rows, columns=CHANNELS).drop_duplicates(ignore_index=True)


def trial_weights(result: xr.Dataset) -> np.ndarray | None:
    """Return a model's weights as (trial, channel), or None if the result has none.

    The weights are averaged over time, and are NaN for rejected trials.
    """
    name = next((name for name in ("mean_weight", "weight") if name in result.data_vars), None)
    return None if name is None else result[name].transpose("trial", "channel").values
