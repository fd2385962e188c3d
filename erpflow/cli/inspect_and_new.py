"""`erpflow inspect` and `erpflow new`: from recordings to a first recipe."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from erpflow.cli.terminal import narrating, say, show
from erpflow.core.errors import ErpflowError

DataKeys = Annotated[
    list[str] | None,
    typer.Option("--data", "-d", metavar="KEY=VALUE", help="A key of a recipe's `data:`."),
]


def inspect(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, patterns, folders or BIDS roots.")
    ],
    data: DataKeys = None,
) -> None:
    """Show the channels, rate, units, positions and events of recordings."""
    from erpflow.io import survey

    given = _data_keys(data or ())
    failures: list[str] = []
    for argument in files:
        sources = []
        with _carrying_on(failures):
            sources = survey.sources_at(argument, given)
        for keys in sources:
            with _carrying_on(failures):
                study = survey.study_of(keys)
                for recording in study.inputs:
                    name = _shortened(keys["files"]) if "files" in keys else recording.entry.name
                    _show_facts(name, survey.describe(recording))
                for text in study.warnings:
                    say(text, "warning")
    if failures:
        raise typer.Exit(2)


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recipe to write.")],
    more: Annotated[
        list[str] | None, typer.Argument(metavar="MORE", help="Further recordings, after --from.")
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="PATTERN",
            help="A pattern, files, a folder or a BIDS root. [default: simulated data]",
        ),
    ] = None,
    data: DataKeys = None,
) -> None:
    """Draft a commented recipe that runs as it is on your recordings."""
    if file.exists() or file.is_symlink():
        raise _taken(file)
    if more and not source:
        raise ErpflowError(f"{more[0]} follows the recipe's name.", "Put --from before it.")

    from erpflow.engine.running import rehearse
    from erpflow.recipe.document import parse_document
    from erpflow.recipe.draft import draft_recipe
    from erpflow.recipe.plan import load_plan

    with narrating(), _pointing_to_the_flag():
        # A shell expands a glob into the option's value and further arguments.
        draft = draft_recipe(file, [*(source or ()), *(more or ())], _data_keys(data or ()))
        rehearse(load_plan(parse_document(draft.text, "the draft", file.absolute().parent).content))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(draft.text)
    except OSError as error:
        if file.exists() and isinstance(error, FileExistsError):
            raise _taken(file) from None
        raise ErpflowError(
            f"{file} cannot be written: {error.strerror}.", "Choose another place."
        ) from None
    for text in draft.assumptions:
        say(text, "note")
    show(f"Wrote {file}. Read its comments, then: erpflow run {shlex.quote(str(file))}")


def _taken(file: Path) -> ErpflowError:
    return ErpflowError(
        f"{file} exists, and is never overwritten.",
        "Choose another name for the recipe. The recordings follow --from.",
    )


def _data_keys(assignments: Sequence[str]) -> dict[str, Any]:
    """A value is text or a YAML flow. Paths in it start from the current folder."""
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
def _pointing_to_the_flag() -> Iterator[None]:
    try:
        yield
    except ErpflowError as error:
        if "`data" in error.remedy:
            error.remedy += " On this command line, a key of `data` is given as -d KEY=VALUE."
        raise


@contextmanager
def _carrying_on(failures: list[str]) -> Iterator[None]:
    """Tell of a mistake, once, and go on to the next file."""
    try:
        with _pointing_to_the_flag():
            yield
    except ErpflowError as error:
        if str(error) not in failures:
            failures.append(str(error))
            say(str(error), "error")


def _shortened(path: str) -> str:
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
    show("\n".join([*lines, ""]))
