"""The `model` option: a result that was fitted elsewhere."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from erpflow.core.errors import ErpflowError
from erpflow.core.options import absolute_path


@dataclass(frozen=True, eq=False)
class ModelSource:
    """`result` is None for a step of the recipe, until the engine has computed it."""

    name: str
    result: xr.Dataset | None = None


def _source(given: Any) -> ModelSource:
    if isinstance(given, xr.Dataset | xr.DataTree):
        return ModelSource(
            "a given model", given.to_dataset() if isinstance(given, xr.DataTree) else given
        )
    if isinstance(given, str) and re.fullmatch(r"[\w-]+", given):
        return ModelSource(str(given))
    path = Path(absolute_path(given))
    store = path.parent if path.parent.suffix == ".zarr" else path.parent / "results.zarr"
    try:
        return ModelSource(
            str(path), xr.open_dataset(store, engine="zarr", group=path.name, chunks=None).load()
        )
    except (OSError, ValueError, KeyError):
        raise ErpflowError(
            f"there is no stored step {path.name!r} in {store}.",
            "Name a step of this recipe, or a run's folder and its step: reports/study/STEP.",
        ) from None


ModelOption = Annotated[
    Any,
    PlainValidator(_source),
    PlainSerializer(lambda source: source.name),
    WithJsonSchema({"kind": "step, or folder/step", "type": "string"}),
]
