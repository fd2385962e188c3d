"""Build the table of a mixed model's fits."""

import numpy as np
import pandas as pd
import xarray as xr

from erpflow.engine.tables import labels
from erpflow.engine.tables.reading import point_columns

_KINDS = {
    "fixed_effect": ("coefficient", "coefficient"),
    "random_variance": ("variance_of", "variance"),
    "random_correlation": ("correlation_of", "correlation"),
}


def fits_table(result: xr.Dataset) -> pd.DataFrame:
    """List each fit's flags, criterion, coefficients and variances, with one row per point."""
    columns = point_columns(result, np.ones(result["singular"].shape, bool))
    for name in ("singular", "unconverged"):
        columns[name] = result[name].values.astype(bool).ravel()
    columns["criterion"] = result["criterion"].values.ravel()
    for name, (dim, word) in _KINDS.items():
        if name in result:
            for label, values in zip(labels(result, dim), result[name].values, strict=True):
                columns[f"{word}: {label}"] = values.ravel()
    return pd.DataFrame(columns)
