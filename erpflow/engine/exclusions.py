"""Explain a run that fails, or that has nothing to show, because subjects were excluded.

Exclusions are decided for one subject at a time, so only the engine sees how many are left.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import pandas as pd
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.errors import ErpflowError, RunFailure
from erpflow.engine.graph import Graph, Node
from erpflow.io.continuous import Data
from erpflow.ops.exclusions import (
    ROW,
    exclusion_record,
    is_everyone_excluded,
    summarise_exclusions,
)


@contextmanager
def explain_exclusions(
    graph: Graph, loaded: Mapping[Node, xr.Dataset], build: Callable[[Node], Data]
) -> Iterator[None]:
    """Refuse a stored step without subjects, and tell of exclusions in a later step's error.

    The `with` block computes the nodes, and puts their results into `loaded`. `build` returns a
    node's lazy result.
    """

    def check(last: Node) -> ErpflowError | None:
        if not (source := _excluding_node(last, set())):
            return None
        records = list(_records(last, loaded, build))
        record = pd.concat(records) if records else exclusion_record(xr.Dataset())
        if not (summary := summarise_exclusions(record)):
            return None
        summary = graph.plan.document.locate(summary, *source.path)
        if is_everyone_excluded(record):
            raise summary from None
        return summary

    try:
        yield
    except RunFailure:
        raise
    except ErpflowError as error:
        for last in graph.stored.values():
            failed = last not in loaded and last.kind != "epochs"
            if (summary := check(last)) and failed:
                cause = f"This follows {summary.where}, where {summary.problem}"
                error.remedy = "\n".join(filter(None, [error.remedy, cause, summary.remedy]))
                break
        raise
    for last in graph.stored.values():
        check(last)


def _n_rows(node: Node) -> int:
    return node.preview.sizes.get(ROW, 0) if isinstance(node.preview, xr.Dataset) else 0


def _excludes(node: Node) -> bool:
    return node.call is not None and _n_rows(node) > _n_rows(node.parents[0])


def _sources(node: Node) -> tuple[Node, ...]:
    """Return the parents whose data a node takes, which a fitted model is not."""
    return node.parents[:1] if node.call else node.parents


def _excluding_node(node: Node, seen: set[Node]) -> Node | None:
    """Return the last node on the way to this one whose operator excludes subjects."""
    if _excludes(node):
        return node
    seen.add(node)
    found = (_excluding_node(parent, seen) for parent in _sources(node) if parent not in seen)
    return next(filter(None, found), None)


def _is_at_hand(node: Node, loaded: Mapping[Node, xr.Dataset]) -> bool:
    parents = _sources(node)
    return node in loaded or (bool(parents) and all(_is_at_hand(p, loaded) for p in parents))


def _records(
    node: Node, loaded: Mapping[Node, xr.Dataset], build: Callable[[Node], Data]
) -> Iterator[pd.DataFrame]:
    """Yield the latest records on the way to a node that can be had without reading a recording."""
    if node in loaded or (_excludes(node) and _is_at_hand(node, loaded)):
        data = loaded[node] if node in loaded else build(node)
        assert isinstance(data, xr.Dataset)
        small = [name for name, variable in data.variables.items() if ROW in variable.dims]
        subjects = {n: data.variables[n] for n in ("subject", "tally_subject") if n in data}
        record = xr.Dataset({name: data.variables[name] for name in small} | subjects)
        yield exclusion_record(compute(record, what="Counting subjects")[0])
    elif not _excludes(node):
        for parent in _sources(node):
            yield from _records(parent, loaded, build)
