"""Brings a graph's results into being: from the cache where it can, by computing where it must."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.errors import counted, listing
from erpflow.core.resources import resources
from erpflow.engine.cache import Cache
from erpflow.engine.cache_entries import DamagedEntry, read_entry, write_entry
from erpflow.engine.cache_keys import Keys, explain_miss
from erpflow.engine.graph import STUDY, Graph, Node
from erpflow.io.continuous import Data
from erpflow.ops.registry import has_attachments

log = logging.getLogger("erpflow")

_UNITS_A_WORKER = 8  # in one dask graph; more would only make the graph larger


class Execution:
    """One attempt. `verify` reads cached entries through before relying on them."""

    def __init__(self, graph: Graph, keys: Keys, cache: Cache, scratch: Path, verify: bool) -> None:
        self.graph, self.keys, self.cache, self.scratch = graph, keys, cache, scratch
        self.verify = verify
        self._loaded: dict[Node, xr.Dataset] = {}
        self._built: dict[Node, Data] = {}
        self._waves: dict[Node, int] = {}
        """For each result to compute, how many others lie before it in a row."""

    def results(self, quiet: bool = False) -> dict[str, xr.Dataset]:
        """Of the stored steps; lazy, on the cache."""
        for node in self.graph.stored.values():
            self._survey(node)
        if not quiet:
            self._log()
        for wave in sorted(set(self._waves.values())):
            self._compute([node for node, number in self._waves.items() if number == wave])
        results = {}
        for name, node in self.graph.stored.items():
            data = self._loaded[node] if node.kept else self._build(node)
            assert isinstance(data, xr.Dataset)
            results[name] = data
        return results

    def _survey(self, node: Node) -> int:
        """Find what is cached on the way to a node. Returns the waves needed to have it."""
        if node in self._waves:
            return self._waves[node]
        if node.kept and (node in self._loaded or self._load(node)):
            return 0
        wave = self._survey_parents(node)
        if node.kept:
            self._waves[node] = wave = wave + 1
        return wave

    def _survey_parents(self, node: Node) -> int:
        # A stored test has lost its observations, so what follows it starts further back.
        waves = [
            self._survey_parents(p) if has_attachments(p.kind) else self._survey(p)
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
                if parent.kept and not has_attachments(parent.kind)
                else self._build(parent)
                for parent in node.parents
            ]
            rehearsed = all(d is p.preview for d, p in zip(parents, node.parents, strict=True))
            if rehearsed and node.final and node.preview is not None:
                self._built[node] = node.preview
            else:
                self._built[node] = self.graph.evaluate(node, parents)
        return self._built[node]

    def _compute(self, nodes: list[Node]) -> None:
        """Nodes of one recording go together, so that steps which branch share their reading."""
        units: dict[frozenset[str], list[Node]] = defaultdict(list)
        for node in nodes:
            units[node.subjects].append(node)
        lazy = [node for unit in units.values() for node in unit if node.final]
        size = _UNITS_A_WORKER * resources().workers
        batches = [lazy[first : first + size] for first in range(0, len(lazy), size)]
        done = 0
        for batch in (*batches, *([node] for node in nodes if not node.final)):
            entries = {self.cache.entry(self.keys.key(node)): node for node in batch}
            writes = []
            for entry, node in entries.items():
                data = self._build(node)
                assert isinstance(data, xr.Dataset)
                writes.append(write_entry(data, entry, self.scratch))
            part = f" ({done + 1}–{done + len(batch)} of {len(nodes)})" * (len(batch) < len(nodes))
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
            before, now = self.cache.recall("reasons", name), self.keys.ingredients(node)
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
            for why, nodes in lines:
                log.info("%s: %s%s", step, _named(nodes), why)
            if not lines and step != "data":
                log.info("%s: %s", step, _PASSED_ON if self._waves else _NOT_NEEDED)


_REUSED = "reused from the cache, as inputs, options and code are the same"
_PASSED_ON = "not cached itself; it runs for whatever is computed from it"
_NOT_NEEDED = "not run, as all that follows from it is reused from the cache"


def _named(nodes: Iterable[Node]) -> str:
    names = list(dict.fromkeys(node.name for node in nodes if node.name != STUDY))
    names = [name for name in names if not name.startswith("subject ")] or names
    if not names:
        return ""
    return f"{listing(names) if len(names) <= 2 else counted(len(names), 'recording')}: "
