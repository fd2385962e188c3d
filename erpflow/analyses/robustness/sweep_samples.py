"""Count the sample of each variant of a sweep, and mark those too small to tally with the rest."""

from typing import Any

import numpy as np
import xarray as xr

from erpflow.core.errors import listing
from erpflow.ops.inference.result import counts_coefficients

SAMPLE = ("n_subjects", "n_trials")
_LEAST_SHARE = 0.75


def sample_of(result: xr.Dataset, family: str) -> dict[str, float]:
    """Return the numbers of subjects and trials in one family of a test, where they are known."""
    if not {"cell_used", "cell_subject", "n_kept"} <= set(result.variables):
        return {}
    subjects, used = result["cell_subject"].values, result["cell_used"].values.astype(bool)
    if "subject" in result.dims and family in subjects:
        used = used & (subjects == family)
    trials = np.nan if counts_coefficients(result) else result["n_kept"].values[used].sum()
    return {"n_subjects": float(len(set(subjects[used]))), "n_trials": float(trials)}


def sample_variables(
    variables: dict[str, Any], main: xr.Dataset, families: list[str]
) -> dict[str, Any]:
    """Return `n`, which counts what the main test samples, and the mask `small_sample`.

    Both have the shape (finding, variant), as `variables` have. A sample is small if it is below
    three quarters of the largest one, among the variants and the main analysis.
    """
    name = "n_trials" if main.attrs.get("sampling_unit") == "trial" else "n_subjects"
    dims, n = variables[name][0], np.array(variables[name][1])
    planned = [sample_of(main, family).get(name, np.nan) for family in families]
    has_result = ~np.isnan(variables["smallest_p"][1])
    largest = np.fmax.reduce(np.column_stack([np.where(has_result, n, np.nan), planned]), axis=1)
    small = has_result & (n < _LEAST_SHARE * largest[:, None])
    return {"n": (dims, n), "small_sample": (dims, small)}


def variant_warnings(small: np.ndarray, warnings: list[list[str]], main: xr.Dataset) -> list[str]:
    """Return warnings that name the variants with a small sample, or with warnings of their own.

    `small` has the shape (finding, variant), and `warnings` has one list per variant.
    """
    known, found = set(main.attrs.get("warnings", ())), []
    if few := [str(place + 1) for place in np.flatnonzero(small.any(axis=0))]:
        found.append(
            "These variants of the sweep have less than three quarters of the largest sample, and "
            f"are not tallied with the rest: {listing(few)}."
        )
    if warned := [str(place) for place, own in enumerate(warnings, 1) if set(own) - known]:
        found.append(
            "These variants of the sweep have warnings that the main analysis does not have: "
            f"{listing(warned)}. The table of variants lists them."
        )
    return found
