"""Read the `model` option, which names a result that was fitted elsewhere."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.core.computing import checks_passed
from erpflow.core.dataset import CHANNEL, large_variable_names
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.files import note_input
from erpflow.core.names import find_channels
from erpflow.core.options import Accepts, absolute_path
from erpflow.core.stored_names import STORED_AS, with_own_names
from erpflow.io.channels.resolve import Channels

_APPLIED = {"discriminant", "component_weights", "combined_fourier"}
"""Applying a model needs these variables, even if they are large."""


@dataclass(frozen=True, eq=False)
class ModelSource:
    """This class says where a fitted model comes from."""

    name: str
    """This is the step's name, the path of a stored step, or "a given model"."""
    result: xr.Dataset | None = None
    """This is the model. For a step of the recipe, it is None until the engine has computed it."""

    @property
    def short_name(self) -> str:
        """Return the name for the methods text, which has only the end of a path."""
        parts = [part for part in Path(self.name).parts if part != "results.zarr"]
        return "/".join(parts[-2:])


def _parse_source(given: Any) -> ModelSource:
    if isinstance(given, xr.Dataset | xr.DataTree):
        return ModelSource(
            "a given model", given.to_dataset() if isinstance(given, xr.DataTree) else given
        )
    if isinstance(given, str) and re.fullmatch(r"[\w-]+", given):
        return ModelSource(str(given))
    path = Path(absolute_path(given))
    store = path.parent if path.parent.suffix == ".zarr" else path.parent / "results.zarr"
    note_input(store)
    try:
        groups = xr.open_dataset(store, engine="zarr", chunks=None).attrs.get(STORED_AS, {})
        group = groups.get(path.name, path.name)
        stored = with_own_names(xr.open_dataset(store, engine="zarr", group=group, chunks=None))
        unused = set(large_variable_names(stored)) - _APPLIED
        return ModelSource(str(path), stored.drop_vars(unused).load())
    except (OSError, ValueError, KeyError):
        raise ErpflowError(
            f"there is no stored step {path.name!r} in {store}.",
            "Name a step of this recipe, or a run's folder and its step: reports/study/STEP.",
        ) from None


ModelOption = Annotated[
    Any,
    PlainValidator(_parse_source),
    PlainSerializer(lambda source: source.name),
    WithJsonSchema({"kind": "step, or folder/step", "type": "string"}),
    Accepts("Dataset | DataTree | str | PathLike[str]"),
]


def fitted_model(
    source: ModelSource, variable: str, operator: str, stand_in: Any = None
) -> xr.Dataset:
    """Return the model, after checking that it holds `variable`, as results of `operator` do.

    If the model is not computed yet, a dry run stops here and takes `stand_in` as the result.
    """
    if source.result is None:
        checks_passed(stand_in)
        raise ErpflowError(
            f"there is no step {source.name!r} outside a recipe.", "Pass the result.", "model"
        )
    if variable not in source.result:
        raise ErpflowError(
            f"{source.name} is not a model fitted by `{operator}`.",
            "Name a step that ends in that operator.",
            "model",
        )
    return source.result


def model_channels(channels: Channels, model: xr.Dataset) -> np.ndarray:
    """Return the indices of the model's channels among the data's `channels`.

    A channel that is missing, has another unit or is marked bad is refused.
    """
    try:
        picks = np.array(find_channels(list(model[CHANNEL].values), list(channels.names)))
    except ErpflowError as error:
        problem = f"the model has other channels than the data: {error.problem}"
        raise ErpflowError(problem, "Fit it on channels that both have.", "model") from None
    if (channels.units[picks] != model["unit"].values).any():
        problem = "the model has other units than the data."
        raise ErpflowError(problem, "Check the channels' types.", "model")
    if (bad := channels.bad[picks]).any():
        problem = f"the model needs {listing(model[CHANNEL].values[bad])}, marked bad here."
        raise ErpflowError(problem, "`interpolate` first.", "model")
    return picks


def places_in_model(model: xr.Dataset, subjects: np.ndarray) -> np.ndarray:
    """Return the index of each of `subjects` in a model that has one fit per subject.

    A model with a single fit serves all subjects, so every index is then 0.
    """
    if "subject" not in model.dims:
        return np.zeros(subjects.size, int)
    places = model.indexes["subject"].get_indexer(subjects)
    if (places < 0).any():
        raise ErpflowError(
            f"the model has nothing for subject {listing(dict.fromkeys(subjects[places < 0]))}.",
            "Fit it with `group: true` to apply it to other people.",
            "model",
        )
    return places
