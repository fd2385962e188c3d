"""Define the commands `erpflow report`, `erpflow template` and `erpflow batch`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from erpflow.cli.options import (
    Assignments,
    CacheFolder,
    Memory,
    NoCache,
    NoReport,
    ParamsFile,
    Recipe,
    Scheduler,
    Workers,
    cache_choice,
)
from erpflow.cli.terminal import print_message, print_result, show_progress
from erpflow.core.errors import ErpflowError, counted, listing


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with a run's results.")],
    figures: Annotated[
        str | None,
        typer.Option(
            metavar="FORMATS",
            help="Save the figures as svg, pdf, png, or several, as in svg,pdf. "
            "[default: the recipe's]",
        ),
    ] = None,
    no_notebooks: Annotated[
        bool,
        typer.Option("--no-notebooks", help="Do not run notebooks that came with the results."),
    ] = False,
    yes: Annotated[
        bool,
        typer.Option(
            "--yes", "-y", help="Run the notebooks that came with the results without asking."
        ),
    ] = False,
) -> None:
    """Render the report again from stored results."""
    from erpflow.api.rendering import render_again, user_notebooks
    from erpflow.report.build import options_of

    formats = None if figures is None else [part.strip().lower() for part in figures.split(",")]
    if unknown := [name for name in formats or () if name not in ("svg", "pdf", "png")]:
        raise ErpflowError(
            f"figures cannot be saved as {unknown[0]!r}.",
            "Give --figures svg, pdf, png, or several, as in svg,pdf.",
        )
    if not no_notebooks and (notebooks := user_notebooks(folder.absolute())):
        print_message(
            f"This will run {counted(len(notebooks), 'notebook')} that came with the results: "
            f"{listing(notebooks, 100)}. A notebook can do anything that you can. If the folder is "
            "someone else's, read it first, or give --no-notebooks.",
            "warning",
        )
        if not yes and sys.stdin.isatty() and sys.stderr.isatty():
            no_notebooks = not typer.confirm(
                "Run? If not, the report is made without them", err=True
            )
    with show_progress():
        render_again(folder.absolute(), formats, not no_notebooks)
    if formats or options_of(folder).paper_figures():
        print_result(f"Figures: {folder / 'figures'}")
    print_result(f"Report: {folder / 'report.html'}")


def template(
    kind: Annotated[
        str | None,
        typer.Argument(help="The kind of result, or the section. Leave it out to list them."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="Write the template to a new .py or .ipynb file."
        ),
    ] = None,
) -> None:
    """Print a template of the report, to change it and use it under `report: templates`."""
    from erpflow.api.templates import template_text, write_template
    from erpflow.recipe.templates import FRAME, template_names

    if kind is None and out:
        raise ErpflowError(
            "no template was named.", f"Name one of these: {listing(template_names(), 100)}."
        )
    if kind is None:
        kinds = [name for name in template_names() if name not in FRAME]
        print_result(f"Kinds of result: {listing(kinds, 100)}")
        print_result(f"Sections on the whole run: {listing(FRAME)}")
        print_result("Copy one with, for example: erpflow template test -o my_test.py")
    elif out:
        write_template(kind, out)
        print_result(f"Wrote {out}. To use it, give its path from the recipe's folder:")
        print_result(f"report:\n  templates:\n    {kind}: {out.as_posix()}")
    else:
        # Bytes keep a redirected copy in UTF-8, whatever the terminal's encoding is.
        typer.echo(template_text(kind).encode(), nl=False)


def batch(
    recipe: Recipe,
    each: Annotated[
        str | None, typer.Option(metavar="subject", help="Make one report per subject.")
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Make one report per row of a CSV or TSV table of parameters."
        ),
    ] = None,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The folder for the results. [default: reports/RECIPE-batch]",
        ),
    ] = None,
    no_report: NoReport = False,
    cache: CacheFolder = None,
    no_cache: NoCache = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Make one report per subject or per row of a table, and an index of them."""
    from erpflow.api.batching import run_batch
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.report.index import INDEX

    overrides = parse_overrides(param or (), params)
    with show_progress():
        run_options = not no_report, cache_choice(cache, no_cache), workers, memory, scheduler
        outcomes = run_batch(recipe, overrides, out, each, table, *run_options)
    for one in outcomes:
        for text in one.warnings:
            print_message(f"{one.name}: {text}", "warning")
        if one.error:
            print_message(f"{one.name}: {one.error}", "error")
    failed = sum(one.error is not None for one in outcomes)
    print_result(f"{len(outcomes) - failed} of {counted(len(outcomes), 'run')} succeeded.")
    print_result(f"Index: {(out or outcomes[0].folder.parent) / INDEX}")
    if failed:
        raise typer.Exit(2)
