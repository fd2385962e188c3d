"""Define `erpflow inspect` and `erpflow new`, which lead from recordings to a first recipe."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from erpflow.cli.terminal import print_message, print_result, show_progress
from erpflow.core.errors import ErpflowError

DataKeys = Annotated[
    list[str] | None,
    typer.Option("--data", "-d", metavar="KEY=VALUE", help="Set a key of a recipe's `data:`."),
]


def inspect(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="The files, patterns, folders or BIDS roots to inspect."
        ),
    ],
    data: DataKeys = None,
) -> None:
    """Show the channels, rate, units, positions and events of recordings."""
    from erpflow.io import description
    from erpflow.io.search import survey

    given = _data_keys(data or ())
    failures: list[str] = []
    for argument in files:
        sources = []
        with _continue_after_error(failures):
            sources = survey.sources_at(argument, given)
        for keys in sources:
            with _continue_after_error(failures):
                study = survey.study_of(keys)
                for recording in study.inputs:
                    name = _shorten_path(keys["files"]) if "files" in keys else recording.entry.name
                    _show_facts(name, description.describe(recording))
                for text in study.warnings:
                    print_message(text, "warning")
    if failures:
        raise typer.Exit(2)


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recipe to write.")],
    more: Annotated[
        list[str] | None,
        typer.Argument(metavar="MORE", help="Further recordings, which follow --from."),
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="PATTERN",
            help="The recordings, as a pattern, files, a folder or a BIDS root. "
            "[default: simulated data]",
        ),
    ] = None,
    data: DataKeys = None,
) -> None:
    """Draft a commented recipe that is ready to run on your recordings."""
    if file.exists() or file.is_symlink():
        raise _file_exists_error(file)
    if more and not source:
        raise ErpflowError(f"{more[0]} follows the recipe's name.", "Put --from before it.")

    from erpflow.engine.rehearsing import rehearse
    from erpflow.recipe.document import parse_document
    from erpflow.recipe.draft import draft_recipe
    from erpflow.recipe.plan import load_plan

    with show_progress(), _add_data_flag_hint():
        # A shell expands a glob into the option's value and further arguments.
        draft = draft_recipe(file, [*(source or ()), *(more or ())], _data_keys(data or ()))
        rehearse(load_plan(parse_document(draft.text, "the draft", file.absolute().parent).content))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(draft.text)
    except OSError as error:
        if file.exists() and isinstance(error, FileExistsError):
            raise _file_exists_error(file) from None
        raise ErpflowError(
            f"{file} cannot be written: {error.strerror}.", "Choose another place."
        ) from None
    for text in draft.assumptions:
        print_message(text, "note")
    print_result(f"Wrote {file}. Read its comments, then: erpflow run {shlex.quote(str(file))}")


def _file_exists_error(file: Path) -> ErpflowError:
    return ErpflowError(
        f"{file} exists, and is never overwritten.",
        "Choose another name for the recipe. The recordings follow --from.",
    )


def _data_keys(assignments: Sequence[str]) -> dict[str, Any]:
    """Parse each -d KEY=VALUE.

    A value is text, or YAML on one line. Paths in it start from the current folder.
    """
    from erpflow.core.errors import suggest
    from erpflow.io.options import DataOptions
    from erpflow.recipe.document import parse_document

    keys = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not value:
            raise ErpflowError(f"-d {assignment} gives no value.", "Write -d KEY=VALUE.")
        if name not in DataOptions.model_fields:
            remedy = suggest(name, DataOptions.model_fields)
            raise ErpflowError(f"-d {name}: `data` has no such key.", remedy)
        is_flow = value[0] in "[{'\"" and value[-1] in "]}'\""
        keys[name] = parse_document(value, f"-d {name}", Path()).content if is_flow else value
    return keys


@contextmanager
def _add_data_flag_hint() -> Iterator[None]:
    try:
        yield
    except ErpflowError as error:
        if "`data" in error.remedy or "`bids" in error.remedy:
            error.remedy += " On this command line, a key of `data` is given as -d KEY=VALUE."
        raise


@contextmanager
def _continue_after_error(failures: list[str]) -> Iterator[None]:
    """Print a mistake unless it was printed before, and go on to the next file."""
    try:
        with _add_data_flag_hint():
            yield
    except ErpflowError as error:
        if str(error) not in failures:
            failures.append(str(error))
            print_message(str(error), "error")


def _shorten_path(path: str) -> str:
    inside = Path(path).is_relative_to(Path.cwd())
    return str(Path(path).relative_to(Path.cwd())) if inside else path


def _show_facts(name: str, facts: list[tuple[str, str]]) -> None:
    import textwrap

    from erpflow.cli.terminal import console

    margin = 4 + max(len(topic) for topic, _ in facts)
    lines, last = [name], ""
    for topic, text in facts:
        lines += textwrap.wrap(
            text,
            max(console().width, 60),
            initial_indent=f"  {'' if topic == last else topic}".ljust(margin),
            subsequent_indent=" " * (margin + 2),
            break_on_hyphens=False,
        )
        last = topic
    print_result("\n".join([*lines, ""]))
