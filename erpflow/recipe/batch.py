"""List the runs of a batch: one per subject, or one per row of a table of parameters."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.options import Text
from erpflow.io.sheets.delimited import MISSING, Table, read_table
from erpflow.io.study import subjects_of
from erpflow.recipe.parameters import parse_value
from erpflow.recipe.plan import DATA, Plan, RecipeSource, load_plan, read_recipe

NAME = "name"
"""The column with this heading names the rows."""
_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)?(\s*([a-zA-Zµμ]{1,3}|%))?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}(?!\d)")
# Windows does not allow a folder to have one of these names.
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]", re.IGNORECASE)


@dataclass(frozen=True)
class Member:
    """Describe one run of a batch."""

    name: str
    """The name of the subject or row, as the user wrote it."""
    folder: str = ""
    """The name of the run's folder, which is safe on any system."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The parameters' values that the run's row sets."""
    subject: str | None = None
    """The subject to analyse, if the batch has one run per subject."""
    mistake: ErpflowError | None = None
    """The mistake in the run's row of the table, if there is one."""
    doubts: list[str] = field(default_factory=list)
    """Warnings about what had to be assumed in reading the table."""

    def plan(self, recipe: RecipeSource, overrides: Mapping[str, Any]) -> Plan:
        """Return the plan of this run, with its name in the title, or raise its row's mistake."""
        if self.mistake:
            raise self.mistake
        plan = load_plan(recipe, {**overrides, **self.settings}, self.subject)
        title = f"{self.name if self.subject is None else f'Subject {self.name}'} · {plan.title}"
        return replace(plan, keys=plan.keys.model_copy(update={"title": title}))


def plan_batch(
    recipe: RecipeSource,
    overrides: Mapping[str, Any],
    each: str | None,
    table: str | os.PathLike[str] | None,
) -> tuple[str, str, list[Member]]:
    """Return the recipe's name, the batch's title and its runs. Give either `each` or `table`."""
    if (each is None) == (table is None):
        raise ErpflowError(
            "a batch is made for each subject, or for each row of a table.",
            "Give either --each subject or --table FILE.",
        )
    if table is None:
        if each != "subject":
            raise ErpflowError(f"there is no batch for each {each!r}.", "Write --each subject.")
        plan = load_plan(recipe, overrides)
        return plan.name, plan.title, _runs_per_subject(plan)
    name, document = read_recipe(recipe)
    declared = document.content.get("parameters") if isinstance(document.content, Mapping) else None
    if not isinstance(declared, Mapping):
        load_plan(recipe, overrides)  # This raises the recipe's mistake, if it has one.
        declared = {}
    members = _runs_per_row(Path(table).expanduser(), declared)
    # The rows may supply what the recipe lacks. If nothing can run, the mistake is raised once.
    mistakes = []
    for settings in ({}, *(member.settings for member in members)):
        try:
            return name, load_plan(recipe, {**overrides, **settings}).title, members
        except ErpflowError as error:
            mistakes.append(error)
    raise mistakes[1]


def _runs_per_subject(plan: Plan) -> list[Member]:
    with plan.locating(DATA):
        found = subjects_of(plan.keys.data)
    return _assign_folders(Member(name, subject=name) for name in plan.keys.subjects or found)


def _runs_per_row(path: Path, parameters: Collection[str]) -> list[Member]:
    """Return one run per row of a table. An empty cell leaves its parameter unchanged."""
    known = {name.casefold() for name in parameters}
    try:
        table = read_table(path, fits=lambda sheet: any(n.casefold() in known for n in sheet.names))
    except ErpflowError as error:
        if "under `data`" in error.remedy:
            error.remedy = 'Give each row a cell for each column, and quote any list: "[a, b]".'
        raise
    columns = _columns(table, list(parameters))
    commas = table.stated_decimal == "comma" or any(
        _COMMA.fullmatch(c) and not _THOUSANDS.match(c) for c in map(str.strip, table.cells.flat)
    )
    doubts = list(table.doubts)
    texts = {column: table.texts(column) for column in columns}  # These know if NA is a value.
    if len(table.doubts) > len(doubts):
        doubts.append(
            f"NA in {path.name} was taken as a value. Leave the cell empty to keep the recipe's."
        )
    members: dict[str, Member] = {}
    for number, (row, line) in enumerate(zip(table.cells, table.lines, strict=True), start=1):
        where = f"{path}:{line}"
        cells = {name: " ".join(cell.split()) for name, cell in zip(table.names, row, strict=True)}
        named = next((cell for key, cell in cells.items() if key.casefold() == NAME), "")
        name = unicodedata.normalize("NFC", named) or f"row-{number}"
        if name in members:
            raise ErpflowError(f"two rows are named {name!r}.", "Rename one.", where=where)
        try:
            settings = {
                parameter: _parse_cell(cells[column], table, commas, where)
                for column, parameter in columns.items()
                if cells[column].casefold() not in MISSING - {"null"} or texts[column][number - 1]
            }
            members[name] = Member(name, settings=settings, doubts=doubts)
        except ErpflowError as error:
            error.where = where
            members[name] = Member(name, mistake=error)
    return _assign_folders(members.values())


def _columns(table: Table, parameters: list[str]) -> dict[str, str]:
    """Map each column to the parameter that it sets."""
    known = {name.casefold(): name for name in parameters} | {name: name for name in parameters}
    columns = {}
    for column in table.names:
        if parameter := known.get(column) or known.get(column.casefold()):
            columns[column] = parameter
        elif column.casefold() != NAME:
            declare = "Declare it under `parameters` in the recipe."
            raise ErpflowError(
                f"the column {column!r} is not a parameter of the recipe.",
                suggest(column, [*parameters, NAME]) if parameters else declare,
                where=str(table.path),
            )
    if not columns:
        remedy = "Name a column after each parameter that should differ between the reports."
        raise ErpflowError("no column sets a parameter.", remedy, where=str(table.path))
    return columns


def _parse_cell(cell: str, table: Table, commas: bool, where: str) -> Any:
    """Parse a cell like a value after -p. `commas` says whether the table has decimal commas."""
    grouped = _THOUSANDS.match(cell) if _COMMA.fullmatch(cell.replace(".", ",")) else None
    if grouped and (grouped[1] == ",") != commas:
        raise ErpflowError(
            f"the mark in {cell!r} may set off decimals or thousands.",
            "Write thousands without a mark, and decimals with one more zero.",
        )
    folder = table.path.absolute().parent
    value = parse_value(cell.replace(",", ".") if _COMMA.fullmatch(cell) else cell, where, folder)
    return Text(value, folder) if isinstance(value, str) else value


def _assign_folders(members: Iterable[Member]) -> list[Member]:
    """Give each run a folder of its own, even on systems that ignore the case of names."""
    taken, with_folders = set(), []
    for member in members:
        folder = next(name for name in _folder_names(member.name) if name.casefold() not in taken)
        taken.add(folder.casefold())
        with_folders.append(replace(member, folder=folder))
    return with_folders


def _folder_names(name: str) -> Iterator[str]:
    safe = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))[:60].strip("_-") or "report"
    if not _DEVICES.fullmatch(safe):
        yield safe
    yield from (f"{safe}-{number}" for number in range(2, 10**9))
