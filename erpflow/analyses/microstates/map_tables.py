"""Build the tables that compare microstate maps: with each other, a template, and subjects' own."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.analyses.microstates.tables import long_table, subject_column
from erpflow.core.kinds import Tables
from erpflow.engine.tables import labels


def available_tables(result: xr.Dataset) -> Tables:
    """Return those of this module's tables for which the result has the variables."""
    needs = {
        "map_correlations": ("map_correlation", correlations_table),
        "template": ("template_correlation", template_table),
        "subjects": ("subject_maps", subjects_table),
        "subject_maps": ("subject_maps", subject_maps_table),
    }
    return {name: make for name, (variable, make) in needs.items() if variable in result}


def correlations_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the spatial correlation of each pair of maps."""
    r = result["map_correlation"].transpose(..., "state", "other_state")
    others = xr.DataArray(labels(result, "state_name"), dims="other_state")
    columns = {"state": result["state_name"], "other_state": others, "correlation": r}
    columns["once"] = result["state"] < result["other_state"]
    frame = long_table(subject_column(result) | columns, r)
    return frame[frame.pop("once")].reset_index(drop=True)


def template_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the correlation of each map with each of the template's, and mark the pairs."""
    r = result["template_correlation"].transpose(..., "state", "template")
    columns = {"state": result["state_name"], "template": result["template"], "correlation": r}
    frame = long_table(subject_column(result) | columns, r)
    return frame.assign(paired=frame["state"] == frame["template"])


def own_match(result: xr.Dataset) -> xr.DataArray:
    """Return each state's correlation with the template's map of its name, or NaN if it has none."""
    paired = np.equal.outer(*(np.array(labels(result, n)) for n in ("state_name", "template")))
    r = result["template_correlation"].where(xr.DataArray(paired, dims=("state", "template")))
    return r.sum("template", min_count=1)


def subjects_table(result: xr.Dataset) -> pd.DataFrame:
    """Return how well each subject's own map of each state agrees with the other subjects'."""
    r = result["subject_correlation"].transpose("fitted_subject", "state")
    columns = {
        "subject": result["fitted_subject"],
        "state": result["state_name"],
        "correlation": r,
        "mean_correlation": r.mean("state"),
        "r2": result["subject_r2"],
        "outlier": result["subject_outlier"].astype(bool),
    }
    return long_table(columns, r)


def subject_maps_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the value of each subject's own maps, aligned to the group's, at each channel."""
    names = {"subject": "fitted_subject", "state": "state_name", "channel": "channel"}
    maps = result["subject_maps"].transpose("fitted_subject", "state", "channel")
    return long_table(
        {column: result[name] for column, name in names.items()} | {"value": maps}, maps
    )
