"""Open a plan's recordings, and check the plan against their headers."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from erpflow.core.errors import ErpflowError, suggest
from erpflow.core.files import note_input
from erpflow.engine.cache import Cache, Listings
from erpflow.engine.checksums import Checksums
from erpflow.engine.exports.checking import check_export, check_kind
from erpflow.engine.fingerprints import Fingerprint, fingerprint_of
from erpflow.engine.graph import Graph, Rehearsals, build_graph
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Study, open_study, subjects_of
from erpflow.ops.registry import kind_of
from erpflow.recipe.plan import DATA, Plan


@dataclass(frozen=True, eq=False)
class Opened:
    """Hold a plan whose recordings are opened, but whose operators are not yet rehearsed."""

    plan: Plan
    """The checked recipe."""
    study: Study
    """The opened recordings."""
    fingerprint: Fingerprint | None
    """Their digests, if work that is unchanged may be skipped."""

    def rehearse(self, cached: bool, rehearsals: Rehearsals | None = None) -> Graph:
        """Rehearse the operators and return the graph. `build_graph` explains the arguments."""
        plan = _storing_exports(self.plan, self.study)
        graph = build_graph(plan, self.study, cached, self.fingerprint, rehearsals)
        for name, options in plan.exports.items():
            with plan.locating("export", name):
                node = graph.stored[name]
                check_kind(name, node.kind)
                if isinstance(node.preview, xr.Dataset):
                    check_export(name, node.preview, options)
        return graph


def rehearse(plan: Plan, cache: Cache | None = None, checksums: Checksums | None = None) -> Graph:
    """Check a plan against the headers of its recordings, and return its graph."""
    return open_recordings(plan, cache, checksums).rehearse(cache is not None)


def open_recordings(
    plan: Plan, cache: Cache | None, checksums: Checksums | None = None, may_skip: bool = False
) -> Opened:
    """Read the headers of a plan's recordings, and the tables that accompany them.

    If `checksums` is given, it starts on each file as soon as the file's header is read. With
    `may_skip` and a cache, the fingerprint is taken.
    """

    listings: Listings = {}

    def header_of(path: Path, options: FormatOptions) -> Header:
        note_input(path)
        header = cache.header(path, options, listings) if cache else read_header(path, options)
        for name in (*header.companions, *header.absent):
            note_input(Path(name))
        if checksums:
            checksums.start(FileOrigin.of(path, options, header).files)
        return header

    started = time.time_ns()
    with plan.locating(DATA):
        present = subjects_of(plan.keys.data) if plan.keys.subjects else []
    for place, name in enumerate(plan.keys.subjects or ()):
        if name not in present:
            with plan.locating("subjects", place):
                raise ErpflowError(f"there is no subject {name!r}.", suggest(name, present))
    with plan.locating(DATA):
        study = open_study(plan.keys.data, plan.keys.seed, header_of, plan.keys.subjects)
    is_wanted = may_skip and cache is not None
    return Opened(plan, study, fingerprint_of(plan, study, started) if is_wanted else None)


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
