"""What a run will do and need, worked out from headers alone."""

import math
from dataclasses import dataclass

import dask.array as da
import xarray as xr

from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME
from erpflow.core.errors import counted
from erpflow.core.resources import CHUNKS_IN_A_TASK, LIBRARY_BYTES, resources
from erpflow.engine.graph import Graph, Node
from erpflow.io.continuous import Continuous
from erpflow.ops.inference.hypothesis import hypotheses_of
from erpflow.ops.inference.null_distributions import expected_bytes, fits_in_memory


@dataclass(frozen=True)
class Stage:
    step: str
    operator: str
    shape: str
    size: int
    """Of its result, were it all in memory."""
    chunks: str
    working: int
    """What it holds in memory at once."""


@dataclass(frozen=True)
class DryRun:
    title: str
    history: str
    stages: list[Stage]
    stored: list[str]
    warnings: list[str]
    notes: list[str]
    workers: int
    memory: int
    peak: int
    variants: int


def dry_run(graph: Graph) -> DryRun:
    limits = resources()
    stages = [_stage(nodes) for nodes in graph.stages]
    previews = [n.preview for nodes in graph.stages for n in nodes if n.preview is not None]
    said = {
        key: list(
            dict.fromkeys(text for preview in previews for text in preview.attrs.get(key, ()))
        )
        for key in ("warnings", "notes")
    }
    working = min(max(stage.working for stage in stages), limits.working_bytes)
    return DryRun(
        graph.plan.title,
        graph.study.history,
        stages,
        list(graph.stored),
        [*graph.plan.document.doubts, *graph.study.warnings, *said["warnings"]],
        said["notes"],
        limits.workers,
        limits.memory,
        limits.processes * LIBRARY_BYTES + working,
        len(graph.plan.variants),
    )


def _stage(nodes: list[Node]) -> Stage:
    first, limits = nodes[0], resources()
    head = (first.step, first.call.operator.name if first.call else "")
    previews = [node.preview for node in nodes if node.preview is not None]
    if not previews:
        test = first.parents[0].preview
        if not isinstance(test, xr.Dataset) or first.parents[0].kind != "test":
            return Stage(*head, "known once it is computed", 0, "", limits.working_bytes // 2)
        hypothesis = hypotheses_of(test)[0]
        if hypothesis.observations is None:
            return Stage(*head, _maps(test), 0, "in memory", test.nbytes)
        where = "in memory" if fits_in_memory(hypothesis.observations) else "streamed from disk"
        return Stage(*head, _maps(test), 0, where, expected_bytes(hypothesis))
    if recordings := [r for p in previews if isinstance(p, Continuous) for r in p.recordings]:
        seconds = sum(recording.n_samples / recording.rate for recording in recordings)
        channels, rate = len(recordings[0].channels), recordings[0].rate
        shape = (
            f"{counted(len(recordings), 'recording')}, {seconds:,.0f} s, {channels} ch, {rate:g} Hz"
        )
        size = sum(8 * recording.n_samples * len(recording.channels) for recording in recordings)
        streams = [stream for recording in recordings for stream in recording.streams]
        span = max(
            s.footprint(max(limits.chunks(s.n_channels, 1)[0], 24 * s.margin)) for s in streams
        )
        return Stage(*head, shape, size, "streamed", limits.workers * 2 * span)
    datasets = [preview for preview in previews if isinstance(preview, xr.Dataset)]
    if held := datasets[0].attrs.get("working_bytes"):  # stated by an operator's stand-in
        return Stage(*head, _maps(datasets[0]), 0, "in batches", held + limits.working_bytes // 4)
    if "signal" not in datasets[0]:
        return Stage(*head, _maps(datasets[0]), datasets[0].nbytes, "", datasets[0].nbytes)
    signals = [da.asarray(data["signal"].data) for data in datasets]
    largest = max((signal.chunksize for signal in signals), key=math.prod)
    n = sum(data.sizes[OBSERVATION] for data in datasets)
    return Stage(
        *head,
        f"{counted(n, 'trial' if first.holds_trials else 'average')} × {_maps(datasets[0])}",
        sum(signal.nbytes for signal in signals),
        " × ".join(map(str, largest)),
        limits.workers * CHUNKS_IN_A_TASK * 8 * math.prod(largest),
    )


def _maps(data: xr.Dataset) -> str:
    sizes = [(data.sizes.get(CHANNEL), "channel"), (data.sizes.get(TIME), "sample")]
    return " × ".join(counted(n, noun) for n, noun in sizes if n)
