"""Read the `template` option: given maps, from a table, a stored run or an array."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, WithJsonSchema

from erpflow.core.dataset import CHANNEL
from erpflow.core.errors import ErpflowError, listing
from erpflow.core.options import Accepts, absolute_path
from erpflow.io.sheets.delimited import read_table
from erpflow.ops.stored_model import ModelOption

IDEALISED = "idealised"
_FORMS = (
    f"Give `{IDEALISED}`, a table of maps, or a run's folder and its step: reports/study/STEP. "
    "A step of the same recipe cannot be a template."
)
_TABLE_FORM = (
    "Give it a column `channel` and one column per map, or the columns `state`, `channel` and "
    "`value`."
)


@dataclass(frozen=True, eq=False)
class Template:
    """A template is a set of named maps, as the user gave it."""

    written: Any
    """This is the option's value, as a recipe would have it."""
    title: str
    """This names the template in a sentence."""
    names: list[str]
    """These are the names of the maps."""
    maps: np.ndarray | None = None
    """The maps have shape (state, channel). Idealised maps are made later, and are None here."""
    channels: list[str] | None = None
    """These are the names of the channels. Without them, the channels are those of the data."""
    positions: np.ndarray | None = None
    """These are the positions (channel, 3), if the template has its own."""

    @property
    def fingerprint(self) -> str:
        """Return a checksum of the content, by which the cache notices a changed file."""
        arrays = [None if a is None else a.tolist() for a in (self.maps, self.positions)]
        return hashlib.sha256(repr([self.names, self.channels, arrays]).encode()).hexdigest()

    @property
    def cited(self) -> str:
        """Return the words that identify the template in the methods text."""
        if self.maps is None:
            return f"{self.title}, which erpflow makes by a formula"
        return f"{self.title} (checksum {self.fingerprint[:12]})"


def state_letters(n_states: int) -> list[str]:
    """Return A to Z for the first 26 states, then A2 to Z2, and so on."""
    return [chr(ord("A") + k % 26) + (str(k // 26 + 1) if k >= 26 else "") for k in range(n_states)]


def _parse_template(given: Any) -> Template:
    if isinstance(given, Template):
        return given
    if isinstance(given, str) and given.casefold() in (IDEALISED, "idealized"):
        return Template(IDEALISED, "idealised maps of the classes A to D", state_letters(4))
    if isinstance(given, str | os.PathLike):
        path = Path(absolute_path(given))
        return _checked(_from_file(path) if path.is_file() else _from_run(path))
    if isinstance(given, xr.Dataset | xr.DataTree):
        return _checked(_from_result(given, "a given result", "the maps of a given result"))
    if isinstance(given, xr.DataArray):
        return _checked(_from_labelled(given, "given maps", "given maps"))
    if isinstance(given, pd.DataFrame):
        frame = given if CHANNEL in given else given.rename_axis(CHANNEL).reset_index()
        return _checked(_from_frame(frame, "a given table", "the maps of a given table"))
    maps = _as_matrix(given)
    return _checked(Template(maps.tolist(), "given maps", state_letters(len(maps)), maps))


def _as_matrix(given: Any) -> np.ndarray:
    try:
        maps = np.array(given, dtype=float)
    except (TypeError, ValueError):
        maps = np.zeros(0)
    if maps.ndim != 2 or not maps.size:
        raise ErpflowError("the template is not numbers of the shape (state, channel).", _FORMS)
    return maps


def _from_run(path: Path) -> Template:
    try:
        stored = TypeAdapter(ModelOption).validate_python(str(path)).result
    except (ErpflowError, ValueError):
        raise ErpflowError(f"there is no file or stored step {path}.", _FORMS) from None
    return _from_result(stored, str(path), f"the maps of {path.parent.name}/{path.name}")


def _from_result(result: Any, written: str, title: str) -> Template:
    if result.attrs.get("kind") != "microstates":
        raise ErpflowError(f"{written} holds no microstates.", "Name a step of `microstates`.")
    if "subject" in result["maps"].dims:
        problem = f"in {written}, each subject has their own maps."
        raise ErpflowError(problem, "Fit the template with `group: true`.")
    return _from_labelled(result["maps"], written, title)


def _from_labelled(maps: xr.DataArray, written: str, title: str) -> Template:
    if maps.ndim != 2 or CHANNEL not in maps.indexes:
        problem = "the template must have two dimensions, and names along `channel`."
        raise ErpflowError(problem, "Give it the dimensions (state, channel).")
    maps = maps.transpose(..., CHANNEL)
    names = maps.coords["state_name"] if "state_name" in maps.coords else maps[maps.dims[0]]
    placed = all(axis in maps.coords for axis in "xyz")
    return Template(
        written,
        title,
        state_letters(len(maps)) if names.dtype.kind in "iuf" else list(map(str, names.values)),
        _as_matrix(maps.values),
        list(map(str, maps[CHANNEL].values)),
        np.column_stack([maps[axis].values for axis in "xyz"]) if placed else None,
    )


def _from_file(path: Path) -> Template:
    table, columns = read_table(path, option="template"), {}
    roles = {table.find([role]): role for role in (CHANNEL, "state", "value", "subject")}
    for name in table.names:
        is_text = roles.get(name) in (CHANNEL, "state", "subject") or CHANNEL not in roles.values()
        columns[roles.get(name, name)] = table.texts(name) if is_text else table.numbers(name)
    return _from_frame(pd.DataFrame(columns), str(path), f"the maps of {path.name}")


def _from_frame(frame: pd.DataFrame, written: str, title: str) -> Template:
    if CHANNEL not in frame or ("state" in frame) != ("value" in frame):
        raise ErpflowError(f"the template has the columns {listing(frame.columns)}.", _TABLE_FORM)
    if "state" in frame:
        if frame.duplicated(["state", CHANNEL]).any():
            problem = "the template has several values for one state and channel."
            raise ErpflowError(problem, "Keep one set of maps, such as one subject's.")
        wide = frame.pivot(index=CHANNEL, columns="state", values="value")
        wide = wide.loc[frame[CHANNEL].unique(), frame["state"].unique()]
    else:
        wide = frame.set_index(CHANNEL)
        if {"x", "y", "z"} <= {str(name).casefold() for name in wide.columns}:
            problem = "the template's columns x, y and z look like positions, and not like maps."
            raise ErpflowError(
                problem, "Remove them. A table's channels are placed by their names."
            )
    names, channels = (list(map(str, each)) for each in (wide.columns, wide.index))
    return Template(written, title, names, _as_matrix(wide.to_numpy().T), channels)


def _checked(template: Template) -> Template:
    assert template.maps is not None
    for what, names in (("maps", template.names), ("channels", template.channels or [])):
        if "" in names or len(set(names)) < len(names):
            problem = f"some of the template's {what} have no name, or the same name."
            raise ErpflowError(problem, "Give each a name of its own.")
    for name, values in zip(template.names, template.maps, strict=True):
        if not np.isfinite(values).all():
            problem = f"the template's map {name} has missing values."
            raise ErpflowError(problem, "Fill them in, or remove those channels from all maps.")
    return template


TemplateOption = Annotated[
    Any,
    PlainValidator(_parse_template),
    PlainSerializer(lambda template: template.written),
    WithJsonSchema({"kind": "idealised, a table, or folder/step", "type": ["string", "array"]}),
    Accepts("str | PathLike[str] | Dataset | DataTree | DataArray | Collection[Any]"),
]
