"""Say how much of each subject's recording `deconvolve` used, as a table and in words."""

import pandas as pd
import xarray as xr

from erpflow.analyses.overlap.fitting import LOSSES
from erpflow.engine.tables import labels


def time_table(result: xr.Dataset) -> pd.DataFrame:
    """Return one row per fit, with the seconds that were recorded, used and left out."""
    seconds = result["deconvolved_seconds"]
    table = pd.DataFrame(seconds.values, columns=[f"{fate} (s)" for fate in seconds.attrs["fates"]])
    table.insert(0, "recorded (s)", seconds.values.sum(axis=1))
    table.insert(0, "fit", labels(result, "deconvolved_name"))
    table.insert(0, "subject", labels(result, "deconvolved_subject"))
    table["events used in part"] = result["deconvolved_partial"].values
    table["noise inflation"] = result["deconvolved_inflation"].values
    if "tally" in result:  # A later operator may have left subjects out.
        used = pd.Series(labels(result, "tally_subject"))[result["tally"].values[:, 0] > 0]
        if table["subject"].isin(used).any():
            table = table[table["subject"].isin(used)]
    return table.reset_index(drop=True)


def methods_text(result: xr.Dataset) -> str:
    """Return sentences on where the waveforms hold, and on the time that was left out."""
    stored = labels(result, "deconvolved_references") if "deconvolved_references" in result else []
    references = dict.fromkeys(line for text in stored for line in text.splitlines())
    return " ".join([*references, time_text(result)])


def time_text(result: xr.Dataset) -> str:
    """Return a sentence for the methods text on the time that was left out."""
    table = time_table(result)
    lost = table[[f"{reason} (s)" for reason in LOSSES]].sum(axis=1)
    if not lost.any():
        return "The deconvolution used all recorded samples within the events' windows."
    shares = lost / (lost + table["used (s)"])
    spread = (
        f" on average (range {shares.min():.1%} to {shares.max():.1%})" if len(lost) > 1 else ""
    )
    return f"The deconvolution left out {shares.mean():.1%} of the time within the windows{spread}."
