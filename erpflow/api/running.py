"""Carry out one run, from its plan to its published results and report."""

import gc
import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from erpflow.api.drafting import Brief, Drafting, findings_of
from erpflow.core.errors import ErpflowError
from erpflow.core.progress import working_on
from erpflow.core.resources import release_freed_memory
from erpflow.engine.cache import Cache, cache_at
from erpflow.engine.checksums import Checksums
from erpflow.engine.graph import Rehearsals
from erpflow.engine.publishing import publish_to, undo_on_failure
from erpflow.engine.rehearsing import open_recordings, rehearse
from erpflow.engine.running import Derive, Run, explain_disk_errors
from erpflow.engine.schedulers import use_scheduler
from erpflow.engine.store import open_results
from erpflow.recipe.plan import Plan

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
    keep_earlier: bool = False,
) -> xr.DataTree:
    """Run a plan on the workers that the caller has set up, and return its results.

    With `out`, the results and any report are written to that folder. If only the report fails, the
    results are still stored, and `ReportFailure` is raised. With `keep_earlier`, any earlier results
    stay in that case, and the report's own error is raised.
    """
    if out is not None:
        publish_run(plan, out, report, cache, derive, kernel, keep_earlier, findings=False)
        return open_results(Path(out).expanduser().absolute())
    opened_cache = cache_at(cache)
    with Checksums(opened_cache) as checksums:
        run = Run(rehearse(plan, opened_cache, checksums), opened_cache, checksums)
        tree = run.execute(None, derive or _sweep_of(plan))
    assert tree is not None
    return tree


def publish_run(
    plan: Plan,
    out: PathLike,
    report: bool,
    cache: PathLike | bool,
    derive: Derive | None = None,
    kernel: "Kernel | None" = None,
    keep_earlier: bool = False,
    findings: bool = True,
    rehearsals: Rehearsals | None = None,
) -> Brief:
    """Run a plan into a folder as `run_and_publish` does, and return what to tell the user.

    Without `findings`, only the warnings are returned. A caller that runs a recipe many times may
    pass the same `rehearsals` each time.
    """
    opened_cache, folder = cache_at(cache), Path(out).expanduser().absolute()
    derive = derive or _sweep_of(plan)
    with Checksums(opened_cache) as checksums, ExitStack() as stack:
        opened = open_recordings(plan, opened_cache, checksums, may_skip=derive is None)
        drafting = Drafting(opened, opened_cache, checksums, folder, rehearsals)
        drafting.check(report)
        if report:
            from erpflow.report.early_kernel import early_kernel

            kernel = stack.enter_context(early_kernel(opened, opened_cache, kernel))
        with publish_to(folder, report) as draft:
            brief = drafting.write(draft, derive, findings)
            tree = drafting.tree
            del opened, drafting
            failure = None
            if report:
                gc.collect()  # The report's kernel needs the memory.
                release_freed_memory()
                failure = _try_report(draft, kernel, opened_cache, tree)
            if failure and keep_earlier and (folder / "provenance.json").exists():
                raise failure
    if failure:
        known = failure if isinstance(failure, ErpflowError) else ErpflowError(error_text(failure))
        stored = (
            f"The new results are stored in {folder}, without a report. Fix the cause and run "
            "again; what was cached is not computed twice."
        )
        remedy = f"{known.remedy}\n{stored}".strip()
        raise ReportFailure(known.problem, remedy, where=known.where) from failure
    if findings and not brief.findings:
        return brief._replace(findings=findings_of(open_results(folder)))
    return brief


def _sweep_of(plan: Plan) -> Derive | None:
    if not plan.variants:
        return None
    from erpflow.analyses.robustness.sweep import run_sweep

    return partial(run_sweep, plan)


def _try_report(
    draft: Path, kernel: "Kernel | None", cache: Cache | None, tree: xr.DataTree | None
) -> Exception | None:
    """Render the report. Any error is returned and not raised, so that the results are kept."""
    from erpflow.report.build import build

    try:
        with working_on("Rendering the report"), undo_on_failure(draft):
            build(draft, draft, kernel=kernel, cache=cache, opened=tree)
    except Exception as error:
        return error
    return None


def error_text(error: Exception) -> str:
    """Return an error's message, preceded by its type unless it is an `ErpflowError`."""
    return str(error) if isinstance(error, ErpflowError) else f"{type(error).__name__}: {error}"
