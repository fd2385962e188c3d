"""Run an erpflow command, and write what its stages and its dask graphs cost to a JSON file.

    python -m benchmarks.run_costs costs.json run recipe.yaml ...

A stage's cost is the processor time of the main thread, without the stages inside it. The
scheduler's cost is that of preparing the graphs and handing out their tasks. On threads the main
thread does that. With `--scheduler local`, the main process does nothing else meanwhile.
"""

import json
import os
import resource
import runpy
import sys
import time
from functools import wraps
from pathlib import Path

import cloudpickle
import dask.callbacks

from erpflow.core import computing
from erpflow.engine import execution, rehearsing, running

STAGES = {
    "opening": [(rehearsing, "open_study")],
    "rehearsing": [(rehearsing, "build_graph"), (running, "probes_of")],
    "keys, cache entries and merging": [(execution.Execution, "results")],
    "summaries": [(running.Run, "_add_summaries")],
    "storing": [(running, "write_step")],
    "tables": [(running, "write_step_tables")],
}
stages = dict.fromkeys(STAGES, 0.0)
graphs = []
_inner = [0.0]


def timed(function, stage=None):
    @wraps(function)
    def call(*arguments, **options):
        started = time.thread_time()
        _inner.append(0.0)
        try:
            return function(*arguments, **options)
        finally:
            spent, inner = time.thread_time() - started, _inner.pop()
            _inner[-1] += spent
            if stage:
                stages[stage] += spent - inner

    return call


class _Counter:
    """Count the bytes that are written, without keeping them."""

    size = 0

    def write(self, piece):
        self.size += memoryview(piece).nbytes


def _pickled_size(graph):
    cloudpickle.dump(graph, counter := _Counter())
    return counter.size


def observed(compute):
    def call(lazy, what):
        if not any(map(dask.is_dask_collection, lazy)):
            return compute(lazy, what)
        graph = {"what": what, "tasks": 0, "bytes": _pickled_size(lazy)}
        client = computing.active_client()
        clock = time.process_time if client else time.thread_time
        started, before = clock(), client.cluster.scheduler.n_tasks if client else 0
        with dask.callbacks.Callback(start=lambda tasks: graph.update(tasks=len(tasks))):
            result = compute(lazy, what)
        if client:
            graph["tasks"] = client.cluster.scheduler.n_tasks - before
        graphs.append(graph | {"seconds": clock() - started})
        return result

    return call


def main():
    for stage, places in STAGES.items():
        for owner, name in places:
            setattr(owner, name, timed(getattr(owner, name), stage))
    computing._compute = timed(observed(computing._compute))
    path = Path(sys.argv.pop(1))
    try:
        runpy.run_module("erpflow", run_name="__main__")
    finally:
        costs = {"processor": sum(os.times()[:4]), "stages": stages, "graphs": graphs}
        own, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        costs["system"] = own.ru_stime + workers.ru_stime
        costs["page_faults"] = own.ru_minflt + workers.ru_minflt
        costs["largest_process"] = max(own.ru_maxrss, workers.ru_maxrss) * 1024 / 1e6
        costs["scheduler"] = sum(graph["seconds"] for graph in graphs)
        for name in ("tasks", "bytes"):
            sizes = [graph[name] for graph in graphs]
            costs |= {name: sum(sizes), f"most_{name}": max(sizes, default=0)}
        path.write_text(json.dumps(costs))


if __name__ == "__main__":
    main()
