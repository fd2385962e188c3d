"""Define the commands `erpflow run` and `erpflow check`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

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


@contextmanager
def _importing() -> Iterator[None]:
    """Keep garbage collection away from the objects of the modules that the `with` block imports."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The folder for the results. [default: reports/RECIPE]",
        ),
    ] = None,
    no_report: NoReport = False,
    cache: CacheFolder = None,
    no_cache: NoCache = False,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    watch: Annotated[
        bool,
        typer.Option("--watch", help="Run again whenever the recipe or one of its files is saved."),
    ] = False,
) -> None:
    """Compute a recipe, store its results and render its report."""
    with _importing():
        from erpflow.api.running import publish_run
        from erpflow.engine.running import explain_disk_errors
        from erpflow.engine.schedulers import use_scheduler
        from erpflow.recipe.parameters import parse_overrides
        from erpflow.recipe.plan import load_plan

    overrides = partial(parse_overrides, param or (), params)
    options = not no_report, cache_choice(cache, no_cache), workers, memory, scheduler
    if watch:
        from erpflow.api.watching import Watch
        from erpflow.cli.watching import keep_running

        watching = Watch(recipe, overrides, out, *options)
        keep_running(watching, partial(_print_run, out=watching.out, no_report=no_report))
        return
    with _importing():  # Reading the recipe imports its operators.
        plan = load_plan(recipe, overrides())
    out = out or Path("reports", plan.name)
    with show_progress(), explain_disk_errors(), use_scheduler(memory, workers, scheduler):
        brief = publish_run(plan, out, not no_report, cache_choice(cache, no_cache))
    _print_run(plan, brief, out, no_report)


def _print_run(plan: Any, brief: Any, out: Path, no_report: bool) -> None:
    from erpflow.engine.exports.writing import EXPORTS

    _print_ending(brief.warnings, brief.findings, out, no_report, in_full=False)
    if plan.exports:
        print_result(f"Exports: {out / EXPORTS}")


def print_outcome(tree: Any, out: Path, no_report: bool) -> None:
    """Print the warnings and the full findings of results, and the path of their report or folder."""
    from erpflow.api.drafting import warnings_of
    from erpflow.report import findings

    _print_ending(warnings_of(tree), findings(tree), out, no_report, in_full=True)


def _print_ending(
    warnings: list[str], findings: list[str], out: Path, no_report: bool, in_full: bool
) -> None:
    for text in warnings:
        print_message(text, "warning")
    for sentence in findings:
        print_result(sentence)
    if not in_full:
        print_result(f"Methods, and any findings in full: {out / 'methods.txt'}")
    print_result(f"Results: {out}" if no_report else f"Report: {out / 'report.html'}")


def check(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    workers: Workers = None,
    memory: Memory = None,
    cache: CacheFolder = None,
    no_cache: NoCache = False,
) -> None:
    """Check a recipe and its files' headers without running it.

    The plan is printed with the shape of each result and the memory that the run will need.
    """
    with _importing():
        from erpflow.api.checking import check_plan
        from erpflow.cli.views import show_dry_run
        from erpflow.core.resources import use_resources
        from erpflow.engine.cache import cache_at
        from erpflow.engine.schedulers import limits_for
        from erpflow.recipe.parameters import parse_overrides
        from erpflow.recipe.plan import load_plan

        plan = load_plan(recipe, parse_overrides(param or (), params))
    with show_progress(), use_resources(limits_for(memory, workers, None)):
        expected = check_plan(plan, cache_at(cache_choice(cache, no_cache)))
    show_dry_run(expected)
