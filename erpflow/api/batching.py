"""Carry out the runs of a batch, which share their workers and one Jupyter kernel."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erpflow.api.drafting import warnings_of
from erpflow.api.running import PathLike, ReportFailure, error_text, run_and_publish
from erpflow.engine.edited_files import keep_edited_page
from erpflow.engine.publishing import check_destination
from erpflow.engine.running import explain_disk_errors
from erpflow.engine.schedulers import use_scheduler
from erpflow.engine.store import open_results
from erpflow.recipe.batch import Member, plan_batch
from erpflow.recipe.plan import RecipeSource
from erpflow.recipe.sweep import setting_text
from erpflow.report.index import INDEX, Outcome, check_index, write_index
from erpflow.report.summary import summarise

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

log = logging.getLogger("erpflow")


def run_batch(
    recipe: RecipeSource,
    params: Mapping[str, Any],
    out: PathLike | None,
    each: str | None,
    table: PathLike | None,
    report: bool,
    cache: PathLike | bool,
    workers: int | None,
    memory: str | int | None,
    scheduler: str | None,
) -> list[Outcome]:
    """Carry out every run of a batch, and return one outcome per run.

    The arguments are those of `erpflow.batch`. The index page is rewritten after each run.
    """
    from erpflow.report.kernel import Kernel

    name, title, members = plan_batch(recipe, params, each, table)
    folder = Path(out or Path("reports", f"{name}-batch")).expanduser().absolute()
    check_destination(folder, ())
    check_index(folder)
    outcomes: list[Outcome] = []
    with (
        explain_disk_errors(),
        use_scheduler(memory, workers, scheduler),
        Kernel() if report else nullcontext() as kernel,
    ):
        for done, member in enumerate(members):
            with keep_edited_page(folder / INDEX):
                write_index(folder, title, outcomes, [other.name for other in members[done:]])
            log.info("Run %d of %d: %s", done + 1, len(members), member.name)
            outcomes.append(_run_member(member, recipe, params, folder, cache, kernel))
        with keep_edited_page(folder / INDEX):
            write_index(folder, title, outcomes, [])
    return outcomes


def _run_member(
    member: Member,
    recipe: RecipeSource,
    params: Mapping[str, Any],
    parent: Path,
    cache: PathLike | bool,
    kernel: "Kernel | None",
) -> Outcome:
    """Carry out one run. Any error is recorded in its outcome, so that the other runs go on."""
    given = {**params, **member.settings}
    settings = {} if member.subject is None else {"subject": member.subject}
    settings |= {name: setting_text(value) for name, value in given.items()}
    outcome = Outcome(member.name, parent / member.folder, settings)
    try:
        plan = member.plan(recipe, params)
        outcome = replace(outcome, simulated=plan.keys.data.simulate is not None)
        try:
            with explain_disk_errors():
                run_and_publish(plan, outcome.folder, kernel is not None, cache, kernel=kernel)
            outcome = replace(outcome, report=outcome.folder / "report.html" if kernel else None)
        except ReportFailure as failure:
            outcome = replace(outcome, error=str(failure))
        tree = open_results(outcome.folder)
        warning_texts = [*member.doubts, *warnings_of(tree)]
        return replace(outcome, summaries=summarise(tree), warnings=warning_texts)
    except Exception as error:
        return replace(outcome, error=error_text(error))
