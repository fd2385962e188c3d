"""Build the table that compares a model's trials of high and low weight."""

import numpy as np
import pandas as pd
import xarray as xr

_COMPARED = ["high", "low", "difference", "lower", "upper"]


def weight_metrics_table(result: xr.Dataset) -> pd.DataFrame:
    """Compare the trials of high and low weight, with one row per subject and metric."""
    fit, metric = np.indices((result.sizes["fit"], result.sizes["metric"])).reshape(2, -1)
    return pd.DataFrame(
        {
            "subject": result["fit_subject"].values[fit],
            "channel": result["channel"].values[result["fit_channel"].values[fit]],
            "metric": result["metric"].values[metric],
            "unit": result["metric_unit"].values[metric],
        }
        | {n: result[f"metric_{n}"].transpose("fit", "metric").values.ravel() for n in _COMPARED}
    )
