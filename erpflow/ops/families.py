"""Split and join results that hold several families of tests, one per effect or one per subject."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

_DIMENSIONS = ("effect", "subject")
PER_FAMILY = ("n_resamples", "enumerated", "exact", "smallest_p", "scheme_text")
"""These are attributes of a corrected result with one family, and variables if it has several."""


def family_dimension(result: xr.Dataset) -> str | None:
    """Return the dimension along which a result's families lie, or None if it has one family."""
    return next((name for name in _DIMENSIONS if name in result.dims), None)


def split(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Return each family's label and its own result. A result of one family has the label ""."""
    if (dimension := family_dimension(result)) is None:
        return [("", result)]
    families = []
    for place, label in enumerate(result[dimension].values):
        family = result.isel({dimension: place}, drop=True)
        if "cluster" in family.dims:
            family = family.isel(cluster=family[f"cluster_{dimension}"].values == label)
        for name, subject_coordinate in (
            ("cell", "cell_subject"),
            ("trial", "trial_subject"),
            ("fit", "fit_subject"),
        ):
            if dimension == "subject" and name in family.dims:
                family = family.isel({name: family[subject_coordinate].values == label})
        attrs = {name: family[name].values.item() for name in PER_FAMILY if name in family}
        if "resample" in family.dims:
            family = family.isel(resample=slice(attrs["n_resamples"]))
        families.append((str(label), family.drop_vars(attrs).assign_attrs(attrs)))
    return families


def stack_families(dimension: str, variables: Sequence[xr.Variable]) -> xr.Variable:
    """Stack one variable per family along a new first dimension, and return the result.

    Shorter null distributions are padded with NaN.
    """
    if "resample" in variables[0].dims:
        most = max(variable.sizes["resample"] for variable in variables)
        variables = [
            v.pad(resample=(0, most - v.sizes["resample"]), constant_values=np.nan)
            for v in variables
        ]
    return xr.Variable.concat(variables, dimension)
