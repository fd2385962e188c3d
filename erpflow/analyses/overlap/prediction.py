"""Predict each subject's waveform at a value of a covariate, from the stored coefficients."""

import json
from typing import Any

import numpy as np
import xarray as xr

from erpflow.analyses.overlap.maths.splines import cardinal_basis
from erpflow.core.errors import ErpflowError
from erpflow.ops.coefficients import FACTORS


def descriptions(data: xr.Dataset) -> list[dict[str, Any]]:
    """Return what `deconvolve` stored about each coefficient's part in a prediction."""
    return [json.loads(str(text)) for text in data[FACTORS].values[:, 0]]


def covariates(data: xr.Dataset) -> dict[tuple[str, str], list[float]]:
    """Return a low, a middle and a high value for each pair of a covariate and a condition.

    They are the medians over subjects of the 10th, 50th and 90th percentiles.
    """
    found: dict[tuple[str, str], list[list[float]]] = {}
    for about in descriptions(data):
        for factor in about["factors"]:
            for condition in about["conditions"] if "usual" in factor else ():
                found.setdefault((factor["label"], condition), []).append(factor["usual"])
    return {
        key: list(dict.fromkeys(float(f"{value:.3g}") for value in np.median(usual, axis=0)))
        for key, usual in found.items()
    }


def weights(
    described: list[dict[str, Any]], condition: str, covariate: str, values: np.ndarray
) -> np.ndarray:
    """Return the weights (value, coefficient) that turn one fit's coefficients into predictions.

    Other predictors are held at their means over the events.
    """
    found = np.zeros((values.size, len(described)))
    own = [i for i, about in enumerate(described) if condition in about["conditions"]]
    if own and len(own) != described[own[0]]["size"]:
        raise ErpflowError(
            f"some coefficients of {condition} were removed, so nothing can be predicted.",
            "Give the result of `deconvolve` before `select` chose among its coefficients.",
        )
    for i in own:
        found[:, i] = 1
        for factor in described[i]["factors"]:
            found[:, i] *= _value(factor, condition, covariate, values)
    return found


def _value(factor: dict[str, Any], condition: str, covariate: str, values: np.ndarray) -> Any:
    if factor["label"] == "condition":
        return factor["level"] == condition
    if factor["label"] != covariate or "level" in factor:
        return factor["mean"]
    if "knots" in factor:
        return cardinal_basis(values, factor["knots"])[:, factor["knot"]]
    if factor["log"] and (values <= 0).any():
        raise ErpflowError(f"the model has log({covariate}).", "Give positive values.", "values")
    return ((np.log(values) if factor["log"] else values) - factor["shift"]) / factor["spread"]
