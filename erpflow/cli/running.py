"""Define the commands `erpflow run` and `erpflow check`."""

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
) -> None:
    """Compute a recipe, store its results and render its report."""
    from erpflow.api.running import run_plan
    from erpflow.engine.exports.writing import EXPORTS
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    plan = load_plan(recipe, parse_overrides(param or (), params))
    out = out or Path("reports", plan.name)
    with show_progress():
        choice = cache_choice(cache, no_cache)
        tree = run_plan(plan, out, not no_report, choice, workers, memory, scheduler)
    print_outcome(tree, out, no_report)
    if plan.exports:
        print_result(f"Exports: {out / EXPORTS}")


def print_outcome(tree: Any, out: Path, no_report: bool, in_full: bool = False) -> None:
    """Print a run's warnings and findings, and the path of its report or results.

    Each finding takes one sentence, unless `in_full` is true.
    """
    from erpflow.api.running import warnings_of
    from erpflow.report import findings
    from erpflow.report.answers import short_findings

    for text in warnings_of(tree):
        print_message(text, "warning")
    for sentence in findings(tree) if in_full else short_findings(tree):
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
) -> None:
    """Check a recipe and its files' headers without running it.

    The plan is printed with the shape of each result and the memory that the run will need.
    """
    from erpflow.api.checking import check_figures
    from erpflow.cli.views import show_dry_run
    from erpflow.core.resources import use_resources
    from erpflow.engine.dry_run import dry_run
    from erpflow.engine.running import rehearse
    from erpflow.engine.schedulers import limits_for
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    plan = load_plan(recipe, parse_overrides(param or (), params))
    with show_progress(), use_resources(limits_for(memory, workers, None)):
        graph = rehearse(plan)
        check_figures(graph)
        expected = dry_run(graph)
    show_dry_run(expected)
