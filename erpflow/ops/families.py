"""A result may hold several families of tests: one an effect, or one a subject."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

_DIMENSIONS = ("effect", "subject")
PER_FAMILY = ("n_resamples", "enumerated", "exact", "smallest_p", "scheme_text")
"""Attributes of a single family's correction, which are variables where there are several."""


def family_dimension(result: xr.Dataset) -> str | None:
    return next((name for name in _DIMENSIONS if name in result.dims), None)


def split(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each family with its label, as a result of one family."""
    if (dimension := family_dimension(result)) is None:
        return [("", result)]
    families = []
    for place, label in enumerate(result[dimension].values):
        one = result.isel({dimension: place}, drop=True)
        if "cluster" in one.dims:
            one = one.isel(cluster=one[f"cluster_{dimension}"].values == label)
        for name, along in (
            ("cell", "cell_subject"),
            ("trial", "trial_subject"),
            ("fit", "fit_subject"),
        ):
            if dimension == "subject" and name in one.dims:
                one = one.isel({name: one[along].values == label})
        attrs = {name: one[name].values.item() for name in PER_FAMILY if name in one}
        if "resample" in one.dims:
            one = one.isel(resample=slice(attrs["n_resamples"]))
        families.append((str(label), one.drop_vars(attrs).assign_attrs(attrs)))
    return families


def stacked(dimension: str, variables: Sequence[xr.Variable]) -> xr.Variable:
    """One variable of each family, along a new first dimension; shorter nulls are padded."""
    if "resample" in variables[0].dims:
        most = max(variable.sizes["resample"] for variable in variables)
        variables = [
            v.pad(resample=(0, most - v.sizes["resample"]), constant_values=np.nan)
            for v in variables
        ]
    return xr.Variable.concat(variables, dimension)
