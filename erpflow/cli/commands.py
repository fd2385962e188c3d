"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import json
from pathlib import Path
from typing import Annotated

import typer

from erpflow.cli import caching, starting
from erpflow.cli.terminal import console, narrating, say, show
from erpflow.core.errors import ErpflowError
from erpflow.core.version import __version__

app = typer.Typer(
    help="Statistics of event-related brain potentials, from a YAML recipe to a report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(caching.app, name="cache")

Recipe = Annotated[str, typer.Argument(help="A YAML file, or a bundled recipe such as oddball.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--param", "-p", metavar="NAME=VALUE", help="Set a parameter.")
]
ParamsFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Parameters in a YAML file.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Threads. [default: one a core]")]
Memory = Annotated[
    str | None, typer.Option(metavar="SIZE", help="Such as 2GB. [default: half the machine's]")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A dask.distributed scheduler, or `local` to start one."),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither read nor keep cached results.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"erpflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the release.")
    ] = False,
) -> None:
    pass


def _cache_choice(cache: Path | None, no_cache: bool) -> Path | bool:
    if cache and no_cache:
        raise ErpflowError("both --cache and --no-cache are given.", "Keep one.")
    return cache or not no_cache


@app.command()
def run(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="[default: reports/RECIPE]")
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Store results only.")] = False,
    cache: caching.Folder = None,
    no_cache: NoCache = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute a recipe, store its results and render its report."""
    from erpflow import api
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan
    from erpflow.report import findings

    plan = load_plan(recipe, parse_overrides(param or (), params))
    out = out or Path("reports", plan.name)
    with narrating():
        choice = _cache_choice(cache, no_cache)
        tree = api.run_plan(plan, out, not no_report, choice, workers, memory, scheduler)
    for text in api.warnings_of(tree):
        say(text, "warning")
    for sentence in findings(tree):
        show(sentence)
    show(f"Results: {out}" if no_report else f"Report: {out / 'report.html'}")


@app.command()
def check(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    workers: Workers = None,
    memory: Memory = None,
) -> None:
    """Validate a recipe and its files' headers; print the plan, its shapes and its memory."""
    from erpflow.cli.views import show_outlook
    from erpflow.core.resources import using
    from erpflow.engine.machines import limits_for
    from erpflow.engine.outlook import outlook
    from erpflow.engine.running import rehearse
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    plan = load_plan(recipe, parse_overrides(param or (), params))
    with narrating(), using(limits_for(memory, workers, None)):
        expected = outlook(rehearse(plan))
    show_outlook(expected)


app.command()(starting.inspect)
app.command()(starting.new)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Render the report again from stored results."""
    from erpflow.api import render_again

    with narrating():
        render_again(folder.absolute())
    show(f"Report: {folder / 'report.html'}")


@app.command()
def operators(name: Annotated[str | None, typer.Argument(help="An operator.")] = None) -> None:
    """List the operators, or describe one with its options."""
    from rich.markdown import Markdown

    from erpflow.recipe.reference import operator_page, operator_summary

    text = operator_page(name) if name else operator_summary()
    if console().is_terminal:
        console().print(Markdown(text))
    else:
        show(text)


@app.command()
def schema() -> None:
    """Print a JSON Schema of recipes, for completion and checking in an editor."""
    from erpflow.recipe.schema import recipe_schema

    show(json.dumps(recipe_schema(), indent=2))
