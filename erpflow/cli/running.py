"""`erpflow run` and `erpflow check`."""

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
from erpflow.cli.terminal import narrating, say, show


def run(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="[default: reports/RECIPE]")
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
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    plan = load_plan(recipe, parse_overrides(param or (), params))
    out = out or Path("reports", plan.name)
    with narrating():
        choice = cache_choice(cache, no_cache)
        tree = run_plan(plan, out, not no_report, choice, workers, memory, scheduler)
    conclude(tree, out, no_report)


def conclude(tree: Any, out: Path, no_report: bool) -> None:
    from erpflow.api.running import warnings_of
    from erpflow.report import findings

    for text in warnings_of(tree):
        say(text, "warning")
    for sentence in findings(tree):
        show(sentence)
    show(f"Results: {out}" if no_report else f"Report: {out / 'report.html'}")


def check(
    recipe: Recipe,
    param: Assignments = None,
    params: ParamsFile = None,
    workers: Workers = None,
    memory: Memory = None,
) -> None:
    """Validate a recipe and its files' headers; print the plan, its shapes and its memory."""
    from erpflow.cli.views import show_dry_run
    from erpflow.core.resources import using
    from erpflow.engine.dry_run import dry_run
    from erpflow.engine.running import rehearse
    from erpflow.engine.schedulers import limits_for
    from erpflow.recipe.parameters import parse_overrides
    from erpflow.recipe.plan import load_plan

    plan = load_plan(recipe, parse_overrides(param or (), params))
    with narrating(), using(limits_for(memory, workers, None)):
        expected = dry_run(rehearse(plan))
    show_dry_run(expected)
