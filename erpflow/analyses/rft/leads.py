"""Parse the option `montage` of `rft`, which defines leads: named weighted sums of channels."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator, WithJsonSchema

from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, errors_at_option, listing
from erpflow.core.options import Accepts, as_list
from erpflow.ops.inference.contrasts import contrast_weights, parse_contrast
from erpflow.ops.neighbours import neighbour_matrix


def _parse_montage(given: Any) -> str | dict[str, Any]:
    if given == "laplacian":
        return "laplacian"
    named = given if isinstance(given, dict) else {str(lead): lead for lead in as_list(given)}
    leads = {}
    for name, lead in named.items():
        with errors_at_option(str(name)):
            is_list = isinstance(lead, list | tuple) and len(lead)
            leads[str(name)] = parse_contrast(
                dict.fromkeys(lead, 1 / len(lead)) if is_list else lead
            )
    return leads


Montage = Annotated[
    Any,
    PlainValidator(_parse_montage),
    WithJsonSchema({"kind": "`laplacian`, or leads", "type": ["string", "array", "object"]}),
    Accepts("str | Collection[Any] | Mapping[Any, Any]"),
]


def lead_weights(data: xr.Dataset, montage: str | dict[str, Any]) -> tuple[list[str], np.ndarray]:
    """Return the names of the leads, and their weights of shape (lead, channel)."""
    names = [str(name) for name in data[CHANNEL].values]
    if isinstance(montage, str):
        linked = neighbour_matrix(data, "triangulation")
        rows = np.flatnonzero(linked.any(axis=1))
        weights = np.eye(len(names))[rows] - linked[rows] / linked[rows].sum(axis=1, keepdims=True)
        return [f"{names[row]} - neighbours" for row in rows], weights
    weights = np.zeros((len(montage), len(names)))
    for row, (name, lead) in enumerate(montage.items()):
        try:
            channel_weights = contrast_weights(lead, names, "tested channel")
        except ErpflowError as error:
            raise ErpflowError(error.problem, error.remedy, ("montage", name)) from None
        columns = [names.index(channel) for channel in channel_weights]
        if len(units := dict.fromkeys(data["unit"].values[columns])) > 1:
            raise ErpflowError(
                f"this lead adds up channels of different units ({listing(units)}).",
                "Make each lead from one type of sensor.",
                ("montage", name),
            )
        weights[row, columns] = list(channel_weights.values())
    return list(montage), weights
