"""Keep the table of the kinds of result, which says how each is loaded, tabulated and reported.

Shared code looks a result up here by its `attrs["kind"]`. It never tests for a kind by name.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from erpflow.core.bundled import is_bundled
from erpflow.core.errors import ErpflowError
from erpflow.core.extensions import load_all, load_built_in, load_declaring, load_other_packages

PathLike = str | os.PathLike[str]
Table = Callable[[xr.Dataset], pd.DataFrame]
Tables = Mapping[str, Table]

GENERAL_TEMPLATES = ("overview", "findings", "quality", "methods", "provenance", "other")
"""These bundled templates belong to no kind of result."""

_NAME = re.compile(r"[a-z][a-z0-9_]*")
_RESERVED = (*GENERAL_TEMPLATES, "continuous", "epochs", "result")


@dataclass(frozen=True, eq=False)
class ResultKind:
    """Describe a declared kind of result. `result_kind` explains the fields in full."""

    name: str
    """The name that results of this kind carry in `attrs["kind"]`."""
    section: Path | None
    """The template notebook of the kind's section in the report."""
    findings: Callable[[str, xr.Dataset], Any] | None
    """The function that summarises a result in words."""
    tables: Tables | Callable[[xr.Dataset], Tables]
    """The functions that make a result's tables, or a function that returns them."""
    evidence: Callable[[xr.Dataset], Sequence[Any]] | None
    """The function that lists a result's findings, for sweeps and calibration."""
    load: Callable[[xr.Dataset], xr.Dataset] | None
    """The function that loads a stored result."""
    large_along: tuple[str, ...]
    """Further dimensions along which a variable with a time axis grows with the study."""
    scripts: tuple[Path, ...]
    """The JavaScript and style files that the kind's figures need."""
    reviews: bool
    """Whether results of this kind judge another step's test."""
    headlines: Callable[[xr.Dataset], Sequence[Any]] | None = None
    """The function that states each finding of a result in one sentence."""
    glance: Callable[[xr.Dataset, str], Any] | None = None
    """The function that draws the small figure beside a finding."""


@dataclass(frozen=True, eq=False)
class Details:
    """Describe what a method adds to results of any kind. `result_details` explains it in full."""

    variable: str
    """The variable or attribute that marks the results to which the details apply."""
    tables: Tables
    """The functions that make the added tables, by the tables' names."""
    section: Callable[[xr.Dataset, str], Iterable[Any]] | None
    """The function that yields what to display in the step's section."""
    quality: Callable[[Mapping[str, xr.Dataset]], Iterable[Any]] | None
    """The function that yields what to display in the section on data quality."""
    scripts: tuple[Path, ...]
    """The JavaScript and style files that the added figures need."""
    methods: Callable[[xr.Dataset], str] | None = None
    """The function that returns the sentences to add to the methods text."""


_kinds: dict[str, ResultKind] = {}
_details: dict[str, Details] = {}


def result_kind(
    kind: str,
    *,
    section: PathLike | None = None,
    findings: Callable[[str, xr.Dataset], Any] | None = None,
    tables: Tables | Callable[[xr.Dataset], Tables] | None = None,
    evidence: Callable[[xr.Dataset], Sequence[Any]] | None = None,
    load: Callable[[xr.Dataset], xr.Dataset] | None = None,
    large_along: Sequence[str] = (),
    scripts: Sequence[PathLike] = (),
    reviews: bool = False,
    headlines: Callable[[xr.Dataset], Sequence[Any]] | None = None,
    glance: Callable[[xr.Dataset, str], Any] | None = None,
) -> None:
    """Declare a kind of result. Call this in the module that declares its operator.

    Parameters
    ----------
    kind : str
        The name, which results carry in `attrs["kind"]`.
    section : path, optional
        The template notebook of the kind's section in the report. It has the parameter `step`.
    findings : function, optional
        Takes a step's name and its result, and returns a `Summary` in words.
    tables : mapping or function, optional
        Names, each with a function from the result to a data frame, which is written to
        `tables/<step>_<name>.csv`. If the set of tables depends on the result, give a function
        that takes the result and returns this mapping.
    evidence : function, optional
        Takes the result and returns a list of `Finding`. Sweeps and `calibrate` need it.
    load : function, optional
        Takes the stored step, which is still on disk, and returns what `results[step]` holds.
    large_along : sequence of str
        More dimensions along which a variable with a time axis grows with the study. Such
        variables stay on disk until they are used, as those along `observation` always do.
    scripts : sequence of paths
        JavaScript (`.js`) and style (`.css`) files that the kind's figures need in the browser.
    reviews : bool
        Whether results of this kind judge another step's test, and so are not tests themselves.
    headlines : function, optional
        Takes the result, and returns a list with one `Headline` per finding, which is empty if
        nothing was tested. The report opens with these sentences, and the terminal prints them.
        Without this function, the verdicts of `findings` are shown in full.
    glance : function, optional
        Takes the result and a headline's `family`, and returns the small figure for that finding as
        one HoloViews element or overlay, or None. Import `erpflow.plot` inside the function, so
        that computing loads no plotting library.
    """
    _check_names(kind, *(tables if isinstance(tables, Mapping) else ()))
    if section is None or not is_bundled(Path(section)):
        load_built_in()  # Another package must not take the name of a built-in kind first.
    if kind in _RESERVED or kind in _kinds:
        raise ErpflowError(f"the kind {kind!r} is taken.", "Begin it with your package's name.")
    _kinds[kind] = ResultKind(
        kind,
        None if section is None else _require_file(section, "template", kind),
        findings,
        tables or {},
        evidence,
        load,
        tuple(large_along),
        _check_scripts(scripts, kind),
        reviews,
        headlines,
        glance,
    )


def result_details(
    variable: str,
    *,
    tables: Tables | None = None,
    section: Callable[[xr.Dataset, str], Iterable[Any]] | None = None,
    quality: Callable[[Mapping[str, xr.Dataset]], Iterable[Any]] | None = None,
    scripts: Sequence[PathLike] = (),
    methods: Callable[[xr.Dataset], str] | None = None,
) -> None:
    """Add tables or figures to every stored signal or test that has a certain variable.

    This is for a method that gives a signal or a test, and stores more about its own work there.

    Parameters
    ----------
    variable : str
        The variable or attribute that marks the results to which the details apply.
    tables : mapping, optional
        More tables, as for `result_kind`.
    section : function, optional
        Takes the result and the step's name, and yields what to display in that step's section.
    quality : function, optional
        Takes a mapping from the names of all such steps to their results, and yields what to
        display in the section on data quality.
    scripts : sequence of paths
        JavaScript and style files, as for `result_kind`.
    methods : function, optional
        Takes the result, and returns sentences on the whole study for the methods text.
    """
    _check_names(*(tables or ()))
    if variable in _details:
        raise ErpflowError(
            f"details are already declared for the variable {variable!r}.",
            "Store a variable whose name begins with your package's name.",
        )
    _details[variable] = Details(
        variable, tables or {}, section, quality, _check_scripts(scripts, variable), methods
    )


def find_kind(name: object) -> ResultKind | None:
    """Return the kind of this name, or None if no installed package declares it."""
    if not isinstance(name, str):
        return None
    for load in (partial(load_declaring, "kind", name), load_built_in, load_all):
        if name not in _kinds:
            load()
    return _kinds.get(name)


def kind_names() -> list[str]:
    """Return the names of all the kinds that installed packages declare."""
    load_all()
    return sorted(_kinds)


def kind_of_result(result: xr.Dataset) -> ResultKind | None:
    """Return the declared kind of a result, or None if it has none."""
    return find_kind(result.attrs.get("kind"))


def is_review(result: xr.Dataset) -> bool:
    """Return whether a result judges another step's test."""
    kind = kind_of_result(result)
    return bool(kind and kind.reviews)


def all_details() -> list[Details]:
    """Return the details that are declared, in the order of their variables' names."""
    load_all()
    return [_details[variable] for variable in sorted(_details)]


def details_of(result: xr.Dataset) -> list[Details]:
    """Return the declared details that apply to a result."""
    names = {str(name) for name in (*result.variables, *result.attrs)}
    load_declaring("details", "", *sorted(names))
    load_other_packages()
    return [_details[variable] for variable in sorted(names & set(_details))]


def has_foreign_details() -> bool:
    """Return whether code outside erpflow adds tables or methods text to results."""
    functions = (f for d in _details.values() for f in (*d.tables.values(), d.methods) if f)
    return any(not getattr(f, "__module__", "").startswith("erpflow.") for f in functions)


def tables_of(result: xr.Dataset) -> dict[str, Table]:
    """Return the functions that make a result's tables, by the tables' names."""
    declared = kind.tables if (kind := kind_of_result(result)) else {}
    tables = dict(declared(result) if callable(declared) else declared)
    for details in details_of(result):
        tables |= details.tables
    _check_names(*tables)
    return tables


def declared_scripts(ending: str) -> list[Path]:
    """Return every declared browser file with this ending, in the same order in any process."""
    owners: list[ResultKind | Details] = [*all_details(), *(_kinds[k] for k in sorted(_kinds))]
    paths = (path for owner in owners for path in owner.scripts if path.suffix == ending)
    return list(dict.fromkeys(paths))


def _check_names(*names: str) -> None:
    for name in names:
        if not _NAME.fullmatch(name):
            remedy = "Use small letters, digits and underscores, starting with a letter."
            raise ErpflowError(f"{name!r} cannot name a kind of result or a table.", remedy)


def _check_scripts(paths: Sequence[PathLike], owner: str) -> tuple[Path, ...]:
    for path in paths:
        if Path(path).suffix not in (".js", ".css"):
            raise ErpflowError(
                f"{path} is neither a script nor a style sheet.",
                "Give `scripts` a list of files that end in .js or .css.",
            )
    return tuple(_require_file(path, "script", owner) for path in paths)


def _require_file(path: PathLike, what: str, owner: str) -> Path:
    if not Path(path).is_file():
        raise ErpflowError(
            f"there is no {what} {path} for {owner!r}.",
            "Ship it in the package, and give its path from `Path(__file__)`.",
        )
    return Path(path).absolute()
