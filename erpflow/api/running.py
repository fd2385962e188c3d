"""One run, from its plan to its published results and report."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from erpflow.analyses.robustness.sweep import swept
from erpflow.core.errors import ErpflowError
from erpflow.core.progress import working_on
from erpflow.engine.cache import cache_at
from erpflow.engine.checksums import Checksums
from erpflow.engine.publishing import publishing, undone_on_failure
from erpflow.engine.running import Derive, Run, disk_errors_explained, rehearse
from erpflow.engine.schedulers import computing_on
from erpflow.engine.store import open_results
from erpflow.recipe.plan import Plan
from erpflow.report.methods_text import write_methods

if TYPE_CHECKING:
    from erpflow.report.kernel import Kernel

PathLike = str | os.PathLike[str]


class ReportFailure(ErpflowError):
    """The results were stored, but their report could not be made."""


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
    with disk_errors_explained(), computing_on(memory, workers, scheduler):
        return carry_out(plan, out, report, cache, derive)


def carry_out(
    plan: Plan,
    out: PathLike | None,
    report: bool,
    cache: PathLike | bool,
    derive: Derive | None = None,
    kernel: "Kernel | None" = None,
) -> xr.DataTree:
    """As `run_plan`, on the machines that the caller has set up."""
    place = cache_at(cache)
    derive = derive or (partial(swept, plan) if plan.variants else None)
    with Checksums(place) as checksums:
        run = Run(rehearse(plan, place, checksums), place, checksums)
        if out is None:
            tree = run.into(None, derive)
            assert tree is not None
            return tree
        folder = Path(out).expanduser().absolute()
        with publishing(folder, report) as draft:
            run.into(draft, derive)
            write_methods(draft, open_results(draft))
            failure = _report_draft(draft, kernel) if report else None
    if failure:
        known = failure if isinstance(failure, ErpflowError) else ErpflowError(error_text(failure))
        stored = (
            f"The new results are stored in {folder}, without a report. Mend the cause and run "
            "again; what was cached is not computed twice."
        )
        remedy = f"{known.remedy}\n{stored}".strip()
        raise ReportFailure(known.problem, remedy, where=known.where) from failure
    return open_results(folder)


def _report_draft(draft: Path, kernel: "Kernel | None") -> Exception | None:
    """A report that fails must not cost the results, so its error is returned."""
    from erpflow.report.build import build

    try:
        with working_on("Rendering the report"), undone_on_failure(draft):
            build(draft, draft, kernel=kernel)
    except Exception as error:
        return error
    return None


def error_text(error: Exception) -> str:
    return str(error) if isinstance(error, ErpflowError) else f"{type(error).__name__}: {error}"


def warnings_of(tree: xr.DataTree) -> list[str]:
    groups = tree.children.values()
    return list(dict.fromkeys(text for group in groups for text in group.attrs.get("warnings", ())))
