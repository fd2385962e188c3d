"""Carry out one run, from its plan to its published results and report."""

import gc
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from erpflow.analyses.robustness.sweep import run_sweep
from erpflow.api.checking import check_figures
from erpflow.core.errors import ErpflowError
from erpflow.core.progress import working_on
from erpflow.core.resources import release_freed_memory
from erpflow.engine.cache import cache_at
from erpflow.engine.checksums import Checksums
from erpflow.engine.publishing import publish_to, undo_on_failure
from erpflow.engine.running import Derive, Run, explain_disk_errors, rehearse
from erpflow.engine.schedulers import use_scheduler
from erpflow.engine.store import open_results
from erpflow.recipe.plan import Plan
from erpflow.report.methods_text import write_methods

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

PathLike = str | os.PathLike[str]


class ReportFailure(ErpflowError):
    """Say that the results were stored, but their report could not be made."""


def run_plan(
    plan: Plan,
    out: PathLike | None,
    report: bool,
    cache: PathLike | bool,
    workers: int | None,
    memory: str | int | None,
    scheduler: str | None,
    derive: Derive | None = None,
) -> xr.DataTree:
    """Set up the workers, run a plan on them, and return its results.

    The options are those of `erpflow.run`. `derive` makes what is stored from the steps' results.
    """
    with explain_disk_errors(), use_scheduler(memory, workers, scheduler):
        return run_and_publish(plan, out, report, cache, derive)


def run_and_publish(
    plan: Plan,
    out: PathLike | None,
    report: bool,
    cache: PathLike | bool,
    derive: Derive | None = None,
    kernel: "Kernel | None" = None,
) -> xr.DataTree:
    """Run a plan on the workers that the caller has set up, and return its results.

    With `out`, the results and any report are written to that folder. If only the report fails, the
    results are still stored, and `ReportFailure` is raised.
    """
    opened_cache = cache_at(cache)
    derive = derive or (partial(run_sweep, plan) if plan.variants else None)
    with Checksums(opened_cache) as checksums:
        run = Run(rehearse(plan, opened_cache, checksums), opened_cache, checksums)
        if out is None:
            tree = run.execute(None, derive)
            assert tree is not None
            return tree
        if report:
            check_figures(run.graph)
        folder = Path(out).expanduser().absolute()
        with publish_to(folder, report) as draft:
            run.execute(draft, derive)
            write_methods(draft, open_results(draft))
            del run  # The report's kernel needs the memory.
            gc.collect()
            release_freed_memory()
            failure = _try_report(draft, kernel) if report else None
    if failure:
        known = failure if isinstance(failure, ErpflowError) else ErpflowError(error_text(failure))
        stored = (
            f"The new results are stored in {folder}, without a report. Fix the cause and run "
            "again; what was cached is not computed twice."
        )
        remedy = f"{known.remedy}\n{stored}".strip()
        raise ReportFailure(known.problem, remedy, where=known.where) from failure
    return open_results(folder)


def _try_report(draft: Path, kernel: "Kernel | None") -> Exception | None:
    """Render the report. Any error is returned and not raised, so that the results are kept."""
    from erpflow.report.build import build

    try:
        with working_on("Rendering the report"), undo_on_failure(draft):
            build(draft, draft, kernel=kernel)
    except Exception as error:
        return error
    return None


def error_text(error: Exception) -> str:
    """Return an error's message, preceded by its type unless it is an `ErpflowError`."""
    return str(error) if isinstance(error, ErpflowError) else f"{type(error).__name__}: {error}"


def warnings_of(tree: xr.DataTree) -> list[str]:
    """Return the warnings of all stored steps, without repeats."""
    groups = tree.children.values()
    return list(dict.fromkeys(text for group in groups for text in group.attrs.get("warnings", ())))
