"""Carry out a whole run, from a plan to results in memory or in a folder."""

import contextlib
import errno
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import add_remarks, large_variable_names
from erpflow.core.errors import ErpflowError, RunFailure, suggest
from erpflow.core.resources import resources, use_resources
from erpflow.core.version import RESULTS_FORMAT, __version__
from erpflow.engine.cache import Cache
from erpflow.engine.cache_entries import DamagedEntry
from erpflow.engine.cache_keys import Keys
from erpflow.engine.checksums import Checksums
from erpflow.engine.execution import Execution
from erpflow.engine.exports.checking import check_export, check_kind
from erpflow.engine.exports.writing import EXPORTS, stems_of, write_export
from erpflow.engine.graph import Graph, build_graph
from erpflow.engine.provenance import describe_run, write_provenance
from erpflow.engine.scratch import working_folder
from erpflow.engine.screening import Screening, probes_of
from erpflow.engine.store import STORE, as_tree, open_results, write_store
from erpflow.engine.tables.writing import write_tables
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Study, open_study, subjects_of
from erpflow.ops.overview import add_loss_warnings, with_overview
from erpflow.ops.quality.measuring import has_subject_waves, mean_squares
from erpflow.ops.registry import is_finished, kind_of
from erpflow.recipe.plan import DATA, Plan

log = logging.getLogger("erpflow")

_ATTEMPTS = 3
Steps = dict[str, xr.Dataset]
Derive = Callable[[Steps, Callable[[Plan], Steps]], Steps]
"""This function makes the results to store from the steps' results. Its second argument is a
function that runs the tests of another plan.
"""


def rehearse(plan: Plan, cache: Cache | None = None, checksums: Checksums | None = None) -> Graph:
    """Check a plan against the headers of its recordings, and return its graph.

    If `checksums` is given, it starts on each file as soon as the file's header is read.
    """

    def header_of(path: Path, options: FormatOptions) -> Header:
        header = (cache.header if cache else read_header)(path, options)
        if checksums:
            checksums.start(FileOrigin.of(path, options, header).files)
        return header

    with plan.locating(DATA):
        present = subjects_of(plan.keys.data) if plan.keys.subjects else []
    for place, name in enumerate(plan.keys.subjects or ()):
        if name not in present:
            with plan.locating("subjects", place):
                raise ErpflowError(f"there is no subject {name!r}.", suggest(name, present))
    with plan.locating(DATA):
        study = open_study(plan.keys.data, plan.keys.seed, header_of, plan.keys.subjects)
    graph = build_graph(_storing_exports(plan, study), study, cached=cache is not None)
    for name, options in plan.exports.items():
        with plan.locating("export", name):
            node = graph.stored[name]
            check_kind(name, node.kind)
            if isinstance(node.preview, xr.Dataset):
                check_export(name, node.preview, options)
    return graph


def _storing_exports(plan: Plan, study: Study) -> Plan:
    """Return the plan with its exported steps added to `save`. Continuous data is refused."""
    if not plan.exports:
        return plan
    kinds = {DATA: kind_of(study.inputs[0].data)}
    for step in plan.steps:
        given = [call.operator.gives_with(call.options) for call in step.calls]
        kinds[step.name] = next(filter(None, reversed(given)), kinds[step.source])
        if step.name in plan.exports and kinds[step.name] == "continuous":
            with plan.locating("export", step.name):
                check_kind(step.name, "continuous")
    save = list(dict.fromkeys([*(plan.keys.save or ()), *plan.exports]))
    return replace(plan, keys=plan.keys.model_copy(update={"save": save}))


@contextlib.contextmanager
def explain_disk_errors() -> Iterator[None]:
    """Turn an `OSError` inside the `with` block into a `RunFailure` that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)
        place = f" ({error.filename})" if error.filename else ""
        if full:
            problem = "the disk is full"
            remedy = "Free some space, for instance with `erpflow cache prune`"
        else:
            problem, remedy = "writing failed", "Fix that"
        raise RunFailure(
            f"{problem}: {error.strerror or error}{place}.",
            f"{remedy}, or choose other folders with -o and --cache. Earlier results are intact, "
            "and the next run resumes.",
        ) from error


@dataclass(frozen=True, eq=False)
class Run:
    """Hold a checked graph with what it needs to be computed."""

    graph: Graph
    """The units of work."""
    cache: Cache | None
    """The lasting cache. Without one, a temporary cache is used."""
    checksums: Checksums
    """The checksums of the input files, which may still be in progress."""

    def execute(self, folder: Path | None, derive: Derive | None = None) -> xr.DataTree | None:
        """Compute the results, and write everything but the report into `folder`.

        Without a folder, the results are returned in memory. `derive` makes what is stored from the
        steps' results, and may run other plans' tests.
        """
        with contextlib.ExitStack() as stack:
            cache = self.cache or Cache(
                stack.enter_context(working_folder(_temporary_parent(folder)))
            )
            scratch = stack.enter_context(working_folder(cache.scratch))
            stack.enter_context(use_resources(replace(resources(), scratch=scratch)))
            checksums: dict[Path, str] = {}

            def execution_of(graph: Graph, verify: bool) -> Execution:
                checksums.update(self.checksums.wait_for(_input_files(graph)))
                return Execution(graph, Keys(checksums), cache, scratch, verify)

            def tests_of(plan: Plan, verify: bool) -> Steps:
                graph = rehearse(plan, self.cache, self.checksums)
                graph.stored = {
                    k: node for k, node in graph.stored.items() if node.kind != "epochs"
                }
                return execution_of(graph, verify).results(quiet=True)

            probes = probes_of(self.graph)
            for attempt in range(_ATTEMPTS):
                try:
                    execution = execution_of(self.graph, attempt > 0)
                    results = execution.results(probes=probes)
                    screening = Screening(execution.probed(probes))
                    del execution  # Its lazy graphs are not needed any more.
                    if derive:
                        results = derive(results, partial(tests_of, verify=attempt > 0))
                    return self._deliver(results, screening, checksums, folder)
                except DamagedEntry as damage:
                    log.info("A cache entry is damaged or gone, and will be computed again.")
                    cache.discard(damage.args[0])
        raise RunFailure(
            f"what is written to {cache.root} does not read back.",
            "Choose another disk with --cache. On a cluster, every worker must see that folder.",
        )

    def _deliver(
        self, results: Steps, screening: Screening, checksums: dict[Path, str], folder: Path | None
    ) -> xr.DataTree | None:
        plan = self.graph.plan
        steps = {name: self._add_summaries(name, data, screening) for name, data in results.items()}
        attrs: dict[str, Any] = {
            "format": RESULTS_FORMAT,
            "erpflow": __version__,
            "title": plan.title,
            "simulated": plan.keys.data.simulate is not None,
            "steps": list(steps),
        }
        if folder is None:
            return as_tree(
                dict(zip(steps, compute(*steps.values(), what="Loading"), strict=True)), attrs
            )
        write_store(steps, attrs, folder / STORE)
        write_tables(as_tree(steps, attrs), folder / "tables")
        for name, options in plan.exports.items():
            stored, stem = open_results(folder)[name].to_dataset(), stems_of(list(steps))[name]
            with plan.locating("export", name):
                write_export(name, stored, options, folder / EXPORTS / stem)
        (folder / "recipe.yaml").write_text(plan.resolved(), encoding="utf-8")
        for original, copy in (plan.keys.report.copies() if plan.keys.report else {}).items():
            (folder / copy).parent.mkdir(exist_ok=True)
            shutil.copyfile(original, folder / copy)
        write_provenance(folder, describe_run(plan, checksums))
        return None

    def _add_summaries(self, step: str, data: xr.Dataset, screening: Screening) -> xr.Dataset:
        finished = step in self.graph.stored and is_finished(self.graph.stored[step].kind)
        # A finished result from another package may also hold a variable named `signal`.
        squares = None
        if kind_of(data) == "epochs" and not finished:
            squares = mean_squares(data) if has_subject_waves(data) else None
            data = with_overview(data)
        attrs = add_remarks(
            self.graph.study.annotated(data.attrs),
            notes=self.graph.remarks.get(step, ()),
            warnings=self.graph.plan.document.doubts,
        )
        large = {name: data.variables[name] for name in large_variable_names(data)}
        small, squares = compute(data.drop_vars(large), squares, what="Summarising")
        data = add_loss_warnings(small.assign(large).assign_attrs(attrs))
        return screening.add_to(step, data, squares)


def _input_files(graph: Graph) -> list[Path]:
    origins = [each.entry.origin for each in graph.study.inputs]
    files = [path for origin in origins if isinstance(origin, FileOrigin) for path in origin.files]
    bins = [getattr(call.options, "bins", None) for step in graph.plan.steps for call in step.calls]
    descriptors = [Path(each.path) for each in bins if each and hasattr(each, "path")]
    return list(dict.fromkeys([*files, *graph.study.tables, *descriptors]))


def _temporary_parent(folder: Path | None) -> Path:
    """Return the folder for a temporary cache, which is beside the results if there are any.

    Workers share that disk, and unlike some temporary folders it is not held in memory.
    """
    return folder.parent if folder else Path(tempfile.gettempdir())
