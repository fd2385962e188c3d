"""The runs of a batch, which share their machines and one kernel."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erpflow.api.running import PathLike, ReportFailure, carry_out, error_text, warnings_of
from erpflow.engine.publishing import check_destination
from erpflow.engine.running import disk_errors_explained
from erpflow.engine.schedulers import computing_on
from erpflow.engine.store import open_results
from erpflow.recipe.batch import Member, plan_batch
from erpflow.recipe.plan import RecipeSource
from erpflow.recipe.sweep import setting_text
from erpflow.report.index import Outcome, check_index, write_index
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
    from erpflow.report.kernel import Kernel

    name, title, members = plan_batch(recipe, params, each, table)
    folder = Path(out or Path("reports", f"{name}-batch")).expanduser().absolute()
    check_destination(folder, ())
    check_index(folder)
    outcomes: list[Outcome] = []
    with (
        disk_errors_explained(),
        computing_on(memory, workers, scheduler),
        Kernel() if report else nullcontext() as kernel,
    ):
        for done, member in enumerate(members):
            write_index(folder, title, outcomes, [other.name for other in members[done:]])
            log.info("Run %d of %d: %s", done + 1, len(members), member.name)
            outcomes.append(_run_member(member, recipe, params, folder, cache, kernel))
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
    """Whatever goes wrong is told in the outcome, so that the other runs go on."""
    given = {**params, **member.settings}
    settings = {} if member.subject is None else {"subject": member.subject}
    settings |= {name: setting_text(value) for name, value in given.items()}
    outcome = Outcome(member.name, parent / member.folder, settings)
    try:
        plan = member.plan(recipe, params)
        outcome = replace(outcome, simulated=plan.keys.data.simulate is not None)
        try:
            with disk_errors_explained():
                carry_out(plan, outcome.folder, kernel is not None, cache, kernel=kernel)
            outcome = replace(outcome, report=outcome.folder / "report.html" if kernel else None)
        except ReportFailure as failure:
            outcome = replace(outcome, error=str(failure))
        tree = open_results(outcome.folder)
        said = [*member.doubts, *warnings_of(tree)]
        return replace(outcome, summaries=summarise(tree), warnings=said)
    except Exception as error:
        return replace(outcome, error=error_text(error))
