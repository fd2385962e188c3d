"""Store results in Zarr with one group per step, so that `xarray.open_datatree` can open them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.conventions import encode_dataset_coordinates

from erpflow.core.axes import extra_axis
from erpflow.core.computing import compute
from erpflow.core.dataset import OBSERVATION, with_correction_labels
from erpflow.core.errors import ErpflowError
from erpflow.core.resources import resources
from erpflow.core.stored_names import STORED_AS, safe_names, with_own_names, with_safe_names
from erpflow.core.version import RESULTS_FORMAT
from erpflow.engine.small_arrays import is_small_and_plain, write_small_array

STORE = "results.zarr"
_OFTEN_READ = 2**20  # A variable of up to so many bytes is kept in memory for the summaries.


@contextmanager
def new_store(path: Path, steps: list[str], attrs: dict[str, Any]) -> Iterator[dict[str, Path]]:
    """Begin a store, and yield the folder for each step. The store is finished afterwards.

    Steps and variables become folders. A name that some disk would refuse is stored under another.
    """
    import zarr

    groups = safe_names(steps)
    attrs = attrs | ({STORED_AS: groups} if groups else {})
    xr.Dataset(attrs=attrs).to_zarr(path, mode="w", consolidated=False)
    yield {name: path / groups.get(name, name) for name in steps}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(path)


def write_step(name: str, data: xr.Dataset, folder: Path) -> None:
    """Compute a step, and write it into the folder that `new_store` gave for it."""
    variables, attrs = encode_dataset_coordinates(with_safe_names(_storable(data)))
    has_usual_format = (folder.parent / "zarr.json").exists()
    small = {k: v for k, v in variables.items() if has_usual_format and is_small_and_plain(v)}
    others = xr.Dataset({k: v for k, v in variables.items() if k not in small}, attrs=attrs)
    rest = others.to_zarr(
        folder.parent,
        group=folder.name,
        mode="a",
        consolidated=False,
        compute=False,
        write_empty_chunks=True,
    )
    compute(rest, what=f"Storing {name}")
    for key, variable in small.items():
        write_small_array(variable, folder / key)


def _storable(data: xr.Dataset) -> xr.Dataset:
    """Prepare a Dataset for Zarr.

    Text becomes objects, which may have any length. Chunks are made even, and any earlier encoding
    is dropped.
    """

    def storable_variable(variable: xr.Variable) -> xr.Variable:
        values = variable.data
        if variable.dtype.kind in "OUT":
            values = np.asarray(variable.values, dtype=object)
            values = values if values.size else values.astype(np.dtypes.StringDType())
        elif isinstance(values, da.Array):
            values = values.rechunk(_even_chunks(variable))
        return xr.Variable(variable.dims, values, variable.attrs)

    return xr.Dataset(
        {name: storable_variable(variable) for name, variable in data.data_vars.variables.items()},
        {name: storable_variable(variable) for name, variable in data.coords.variables.items()},
        data.attrs,
    )


def _even_chunks(variable: xr.Variable) -> tuple[int, ...]:
    if variable.ndim == 3 and variable.dims[0] != "subject":
        return (*resources().chunks(*variable.shape[1:]), -1)
    if variable.ndim == 4 and variable.dims[0] in ("observation", "trial") and extra_axis(variable):
        _, n_channels, n_values, n_samples = variable.shape
        return (*resources().chunks(n_channels, n_values * n_samples), -1, -1)
    if variable.ndim == 2:
        return (resources().chunks(1, variable.shape[1])[0], resources().chunks(1, 1)[0])
    return (1, *[-1] * (variable.ndim - 1))


def open_stored(path: Path) -> xr.DataTree:
    """Open a Zarr store lazily, and give its steps and variables their own names again."""
    tree = xr.open_datatree(path, engine="zarr", chunks=None)
    attrs = dict(tree.attrs)
    own = {group: name for name, group in attrs.pop(STORED_AS, {}).items()}
    groups = tree.children.items()
    return as_tree({own.get(k, k): with_own_names(v.to_dataset()) for k, v in groups}, attrs)


def open_results(folder: Path) -> xr.DataTree:
    """Open the stored results of a run, with their steps in order.

    Values load when they are used.
    """
    path = folder if folder.name == STORE else folder / STORE
    try:
        tree = open_stored(path)
        number = tree.attrs["format"]
    except (OSError, ValueError, KeyError) as error:
        raise ErpflowError(
            f"there are no readable results in {folder}.",
            f"Give the folder that `erpflow run` wrote; it holds {STORE}.",
        ) from error
    if number > RESULTS_FORMAT:
        raise ErpflowError(
            f"{path} has format {number}, from a later release of erpflow.", "Upgrade erpflow."
        )
    steps = {name: with_correction_labels(tree[name].to_dataset()) for name in tree.attrs["steps"]}
    return as_tree(steps, tree.attrs)


def open_for_summaries(folder: Path) -> xr.DataTree:
    """Open the stored results with their small variables in memory, to be read many times."""
    tree = open_results(folder)
    for step in tree.children.values():
        for variable in step.variables.values():
            if variable.nbytes <= _OFTEN_READ and OBSERVATION not in variable.dims:
                variable.load()
    return tree


def as_tree(steps: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> xr.DataTree:
    """Return a DataTree that has one group per step, and `attrs` on its root."""
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **steps})
