"""Produce the results of a graph, by reading them from the cache or else by computing them."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.errors import counted, listing
from erpflow.core.resources import resources
from erpflow.engine.cache import Cache
from erpflow.engine.cache_entries import DamagedEntry, read_entry, write_entry
from erpflow.engine.cache_keys import Keys, digest, explain_miss
from erpflow.engine.code_digests import code_digest
from erpflow.engine.exclusions import explain_exclusions
from erpflow.engine.graph import STUDY, Graph, Node
from erpflow.engine.screening import Probe
from erpflow.io.continuous import Data
from erpflow.ops.registry import has_attachments
from erpflow.ops.remembered import Arrays, kept_by

log = logging.getLogger("erpflow")

# One dask graph holds this many nodes per worker. More would only make the graph larger.
_NODES_PER_WORKER = 8


class Execution:
    """Make one attempt at producing a graph's results.

    With `verify`, every cached entry is read completely before it is used.
    """

    def __init__(self, graph: Graph, keys: Keys, cache: Cache, scratch: Path, verify: bool) -> None:
        self.graph, self.keys, self.cache, self.scratch = graph, keys, cache, scratch
        self.verify = verify
        self._quiet = False
        self._loaded: dict[Node, xr.Dataset] = {}
        self._built: dict[Node, Data] = {}
        self._passed_on: dict[Node, None] = {}
        """The nodes that are needed but not cached, in order."""
        self._waves: dict[Node, int] = {}
        """The wave in which each missing result is computed. A wave needs only earlier waves."""

    def results(self, quiet: bool = False, probes: Sequence[Probe] = ()) -> dict[str, xr.Dataset]:
        """Compute what is not cached, and return the result of each stored step by its name.

        The results are lazy and read from the cache. With `quiet`, the reasons for computing or
        reusing them are not logged. The `probes` are computed along the way, for `probed`.
        """
        self._quiet = quiet
        for node in self.graph.stored.values():
            self._assign_waves(node)
        if not quiet:
            self._log()
        for probe in probes:
            self._assign_waves(probe)
        with explain_exclusions(self.graph, self._loaded, self._build):
            for wave in sorted(set(self._waves.values())):
                self._compute([node for node, number in self._waves.items() if number == wave])
            results = {}
            for name, node in self.graph.stored.items():
                data = self._loaded[node] if node.is_cached else self._build(node)
                assert isinstance(data, xr.Dataset)
                results[name] = data
        return results

    def probed(self, probes: Sequence[Probe]) -> dict[str, list[xr.Dataset]]:
        """Return what the probes that were given to `results` have measured, by their step."""
        found: dict[str, list[xr.Dataset]] = defaultdict(list)
        for probe in probes:
            if self._loaded[probe].data_vars:
                found[probe.step].append(self._loaded[probe])
        return found

    def _assign_waves(self, node: Node) -> int:
        """Find what is cached on the way to a node, and return how many waves the node needs."""
        if node in self._waves:
            return self._waves[node]
        if node.is_cached and (node in self._loaded or self._load(node)):
            return 0
        wave = self._assign_parent_waves(node)
        if node.is_cached:
            self._waves[node] = wave = wave + 1
        else:
            self._passed_on[node] = None
        return wave

    def _assign_parent_waves(self, node: Node) -> int:
        # A stored test has lost its observations, so what follows it starts further back.
        waves = [
            self._assign_parent_waves(p) if has_attachments(p.kind) else self._assign_waves(p)
            for p in node.parents
        ]
        return max(waves, default=0)

    def _load(self, node: Node) -> bool:
        entry = self.cache.entry(self.keys.key(node))
        if not entry.exists():
            return False
        try:
            self._loaded[node] = read_entry(entry, self.verify)
        except DamagedEntry:
            self.cache.discard(entry)
            return False
        self.cache.mark_used(entry)
        return True

    def _build(self, node: Node) -> Data:
        if node not in self._built:
            parents = [
                self._loaded[parent]
                if parent.is_cached and not has_attachments(parent.kind)
                else self._build(parent)
                for parent in node.parents
            ]
            rehearsed = all(d is p.preview for d, p in zip(parents, node.parents, strict=True))
            if isinstance(node, Probe):
                self._built[node] = node.measure(parents[0])
            elif rehearsed and node.preview_is_result and node.preview is not None:
                self._built[node] = node.preview
            else:
                with kept_by(partial(self._keep, node)):
                    self._built[node] = self.graph.evaluate(node, parents)
        return self._built[node]

    def _keep(self, node: Node, what: str, key: str, make: Callable[[], Arrays]) -> Arrays:
        """Return what an operator asked to have `remembered`, from a cache entry of its own."""
        entry = self.cache.entry(digest([code_digest(), key]))
        level = logging.DEBUG if self._quiet else logging.INFO
        if entry.exists():
            try:
                kept = read_entry(entry, verify=True)
            except DamagedEntry:
                self.cache.discard(entry)
            else:
                self.cache.mark_used(entry)
                log.log(level, "%s: %s: reused from the cache", node.step, what)
                return {str(name): np.array(v.values) for name, v in kept.variables.items()}
        log.log(level, "%s: %s: computing", node.step, what)
        arrays = make()
        variables = {
            name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
        }
        compute(write_entry(xr.Dataset(variables), entry, self.scratch), what=f"Caching {what}")
        return arrays

    def _compute(self, nodes: list[Node]) -> None:
        """Compute and cache these nodes.

        Nodes of one recording are computed together, so that steps which branch from it read it
        only once.
        """
        units: dict[frozenset[str], list[Node]] = defaultdict(list)
        for node in nodes:
            units[node.subjects].append(node)
        lazy = [node for unit in units.values() for node in unit if node.preview_is_result]
        size = _NODES_PER_WORKER * resources().workers
        batches = [lazy[first : first + size] for first in range(0, len(lazy), size)]
        done = 0
        for batch in (*batches, *([node] for node in nodes if not node.preview_is_result)):
            entries = {self.cache.entry(self.keys.key(node)): node for node in batch}
            writes = []
            for entry, node in entries.items():
                data = self._build(node)
                assert isinstance(data, xr.Dataset)
                writes.append(write_entry(data, entry, self.scratch))
            is_partial = len(batch) < len(nodes)
            part = f" ({done + 1}–{done + len(batch)} of {len(nodes)})" if is_partial else ""
            with self.graph.plan.locating(*(batch[0].path if len(batch) == 1 else ())):
                compute(*writes, what=f"Computing {listing({n.step: 0 for n in batch})}{part}")
            for node in batch:
                self._loaded[node] = read_entry(self.cache.entry(self.keys.key(node)))
                self._built.pop(node, None)
            done += len(batch)

    def _log(self) -> None:
        reasons: dict[tuple[str, str], list[Node]] = defaultdict(list)
        for node in (*self._loaded, *self._waves):
            name = [self.graph.plan.title, node.path, node.name]
            before, now = self.cache.recall("reasons", name), self.keys.dependencies(node)
            if before != now:
                self.cache.remember("reasons", name, now)
            why = (
                f"computing, because {explain_miss(before, now)}"
                if node in self._waves
                else _REUSED
            )
            reasons[node.step, why.replace(node.name, "the recording")].append(node)
        for step in ("data", *(step.name for step in self.graph.plan.steps)):
            lines = [(why, nodes) for (name, why), nodes in reasons.items() if name == step]
            computed = [node for why, nodes in lines if why != _REUSED for node in nodes]
            for why, nodes in lines:
                prefix = _names_prefix(nodes, computed if why == _REUSED else [])
                log.info("%s: %s%s", step, prefix, why)
            told = frozenset().union(*(node.subjects for _, nodes in lines for node in nodes))
            rest = [n for n in self._passed_on if n.step == step and not n.subjects & told]
            if lines and (prefix := _names_prefix(rest, [])):
                log.info("%s: %s%s", step, prefix, _PASSED_ON)
            if not lines and step != "data":
                log.info("%s: %s", step, _PASSED_ON if self._waves else _NOT_NEEDED)


_REUSED = "reused from the cache, as inputs, options and code are the same"
_PASSED_ON = "not cached itself; it runs for whatever is computed from it"
_NOT_NEEDED = "not run, as all that follows from it is reused from the cache"


def _subjects_of(nodes: list[Node]) -> frozenset[str]:
    return frozenset().union(*(node.subjects for node in nodes if node.name != STUDY))


def _names_prefix(nodes: list[Node], others: list[Node]) -> str:
    """Name or count the nodes. A subject who also has one of the `others` is not counted."""
    names = list(dict.fromkeys(node.name for node in nodes if node.name != STUDY))
    if not names:
        return ""
    n_subjects = len(_subjects_of(nodes) - _subjects_of(others) or _subjects_of(nodes))
    is_merged = any(name.startswith("subject ") for name in names)
    many = counted(n_subjects, "subject") if is_merged else counted(len(names), "recording")
    return f"{listing(names) if len(names) <= 2 else many}: "
