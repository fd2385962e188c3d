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
from erpflow.core.errors import RunFailure
from erpflow.core.resources import resources, use_resources
from erpflow.core.version import RESULTS_FORMAT, __version__
from erpflow.engine.cache import Cache
from erpflow.engine.cache_entries import DamagedEntry
from erpflow.engine.cache_keys import Keys, digest
from erpflow.engine.checksums import Checksums
from erpflow.engine.earlier_files import EarlierFiles
from erpflow.engine.execution import Execution
from erpflow.engine.exports.writing import EXPORTS, stems_of, write_export
from erpflow.engine.fingerprints import input_files
from erpflow.engine.graph import Graph
from erpflow.engine.provenance import describe_run, write_provenance
from erpflow.engine.rehearsing import rehearse
from erpflow.engine.scratch import working_folder
from erpflow.engine.screening import Probe, Screening, probes_of
from erpflow.engine.store import STORE, as_tree, new_store, open_results, write_step
from erpflow.engine.tables.writing import write_step_tables
from erpflow.ops.overview import add_loss_warnings, with_overview
from erpflow.ops.quality.measuring import has_subject_waves, mean_squares
from erpflow.ops.registry import is_finished, kind_of
from erpflow.recipe.plan import Plan

log = logging.getLogger("erpflow")

_ATTEMPTS = 3
Steps = dict[str, xr.Dataset]
Derive = Callable[[Steps, Callable[[Plan], Steps]], Steps]
"""This function makes the results to store from the steps' results. Its second argument is a
function that runs the tests of another plan.
"""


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
    earlier: EarlierFiles | None = None
    """The files of the last run, if those of unchanged steps may be taken over."""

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
                checksums.update(self.checksums.wait_for(input_files(graph.plan, graph.study)))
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
                    keys = {} if derive else self._step_keys(execution.keys, probes)
                    del execution  # Its lazy graphs are not needed any more.
                    if derive:
                        results = derive(results, partial(tests_of, verify=attempt > 0))
                    return self._deliver(results, screening, keys, checksums, folder)
                except DamagedEntry as damage:
                    log.info("A cache entry is damaged or gone, and will be computed again.")
                    cache.discard(damage.args[0])
        raise RunFailure(
            f"what is written to {cache.root} does not read back.",
            "Choose another disk with --cache. On a cluster, every worker must see that folder.",
        )

    def _step_keys(self, keys: Keys, probes: list[Probe]) -> dict[str, str]:
        """Return a digest of what each step's files depend on, apart from the steps before it."""
        graph = self.graph
        if self.earlier is None or graph.fingerprint is None:
            return {}
        shared = [graph.fingerprint.study, graph.plan.document.doubts, list(graph.stored)]
        return {
            name: digest(
                [
                    shared,
                    name,
                    graph.remarks[name],
                    [keys.key(node), node.identity],
                    [keys.key(probe) for probe in probes if probe.step == name],
                ]
            )
            for name, node in graph.stored.items()
        }

    def _deliver(
        self,
        results: Steps,
        screening: Screening,
        keys: dict[str, str],
        checksums: dict[Path, str],
        folder: Path | None,
    ) -> xr.DataTree | None:
        plan = self.graph.plan
        attrs: dict[str, Any] = {
            "format": RESULTS_FORMAT,
            "erpflow": __version__,
            "title": plan.title,
            "simulated": plan.keys.data.simulate is not None,
            "steps": list(results),
        }
        if folder is None:
            steps = {k: self._add_summaries(k, data, screening) for k, data in results.items()}
            return as_tree(
                dict(zip(steps, compute(*steps.values(), what="Loading"), strict=True)), attrs
            )
        self._write_steps(results, screening, keys, attrs, folder)
        for name, options in plan.exports.items():
            stored, stem = open_results(folder)[name].to_dataset(), stems_of(list(results))[name]
            with plan.locating("export", name):
                write_export(name, stored, options, folder / EXPORTS / stem)
        (folder / "recipe.yaml").write_text(plan.resolved(), encoding="utf-8")
        for original, copy in (plan.keys.report.copies() if plan.keys.report else {}).items():
            (folder / copy).parent.mkdir(exist_ok=True)
            shutil.copyfile(original, folder / copy)
        write_provenance(folder, describe_run(plan, checksums))
        return None

    def _write_steps(
        self,
        results: Steps,
        screening: Screening,
        keys: dict[str, str],
        attrs: dict[str, Any],
        folder: Path,
    ) -> None:
        """Write the store and the tables. Steps that have `keys` may be taken from the last run."""
        earlier, stems = self.earlier if keys else None, list[str]()
        shutil.rmtree(folder / "tables", ignore_errors=True)  # An earlier attempt may have failed.
        if earlier:
            earlier.forget()
        with new_store(folder / STORE, list(results), attrs) as groups:
            for name, result in results.items():
                key = digest([keys.get(name), sorted(screening.named), stems])
                if not (note := earlier and earlier.take(key, folder)):
                    data = self._add_summaries(name, result, screening)
                    write_step(name, data, groups[name])
                    tree = as_tree({name: data}, attrs)
                    tables = write_step_tables(tree, name, folder / "tables", stems)
                    note = {"named": sorted(screening.named), "stems": [p.stem for p in tables]}
                    if earlier:
                        earlier.add(key, folder, [groups[name], *tables], note)
                screening.named.update(map(tuple, note["named"]))
                stems += note["stems"]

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


def _temporary_parent(folder: Path | None) -> Path:
    """Return the folder for a temporary cache, which is beside the results if there are any.

    Workers share that disk, and unlike some temporary folders it is not held in memory.
    """
    return folder.parent if folder else Path(tempfile.gettempdir())
