"""Work out what a run will do and how much memory it needs, from the files' headers alone."""

import math
from dataclasses import dataclass

import dask.array as da
import xarray as xr

from erpflow.core.axes import AXES, extra_axis
from erpflow.core.dataset import CHANNEL, OBSERVATION, TIME
from erpflow.core.errors import counted
from erpflow.core.resources import CHUNKS_IN_A_TASK, LIBRARY_BYTES, resources
from erpflow.engine.graph import Graph, Node
from erpflow.io.continuous import Continuous
from erpflow.ops.inference.hypothesis import hypotheses_of
from erpflow.ops.inference.null_distributions import expected_bytes, fits_in_memory


@dataclass(frozen=True)
class Stage:
    """Describe the input data, or one call of an operator, as a row of `erpflow check`."""

    step: str
    """The name of the step."""
    operator: str
    """The name of the operator. It is empty for the input data."""
    shape: str
    """The shape of the result, in words."""
    size: int
    """The bytes that the whole result would take in memory, or 0 if that is unknown."""
    chunks: str
    """The shape of the largest chunk, or words that say how the data is held."""
    working: int
    """The bytes that this stage holds in memory at one time."""


@dataclass(frozen=True)
class DryRun:
    """Describe what a run is expected to do."""

    title: str
    """The title of the recipe."""
    history: str
    """The text that describes the input data."""
    stages: list[Stage]
    """The input data and each call of an operator, in order."""
    stored: list[str]
    """The names of the steps that will be stored."""
    warnings: list[str]
    """The warnings that are known before any sample is read."""
    notes: list[str]
    """The notes that are known before any sample is read."""
    workers: int
    """The number of threads."""
    memory: int
    """The memory that the run may use, in bytes."""
    peak: int
    """The most memory that the run is expected to use, in bytes."""
    variants: int
    """The number of variants in the sweep, or 0 without a sweep."""


def dry_run(graph: Graph) -> DryRun:
    """Estimate the shapes and the memory of a run from its graph, without computing anything."""
    limits = resources()
    stages = [_describe_stage(nodes) for nodes in graph.stages]
    previews = [n.preview for nodes in graph.stages for n in nodes if n.preview is not None]
    remarks = {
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
        [*graph.plan.document.doubts, *graph.study.warnings, *remarks["warnings"]],
        remarks["notes"],
        limits.workers,
        limits.memory,
        limits.processes * LIBRARY_BYTES + working,
        len(graph.plan.variants),
    )


def _describe_stage(nodes: list[Node]) -> Stage:
    first, limits = nodes[0], resources()
    head = (first.step, first.call.operator.name if first.call else "")
    previews = [node.preview for node in nodes if node.preview is not None]
    if not previews:
        test = first.parents[0].preview
        if not isinstance(test, xr.Dataset) or first.parents[0].kind != "test":
            return Stage(*head, "known once it is computed", 0, "", limits.working_bytes // 2)
        hypothesis = hypotheses_of(test)[0]
        if hypothesis.observations is None:
            return Stage(*head, _shape_text(test), 0, "in memory", test.nbytes)
        where = "in memory" if fits_in_memory(hypothesis.observations) else "streamed from disk"
        return Stage(*head, _shape_text(test), 0, where, expected_bytes(hypothesis))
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
    if held := datasets[0].attrs.get("working_bytes"):  # An operator's placeholder states this.
        return Stage(
            *head, _shape_text(datasets[0]), 0, "in batches", held + limits.working_bytes // 4
        )
    if "signal" not in datasets[0]:
        return Stage(*head, _shape_text(datasets[0]), datasets[0].nbytes, "", datasets[0].nbytes)
    signals = [da.asarray(data["signal"].data) for data in datasets]
    largest = max((signal.chunksize for signal in signals), key=math.prod)
    n = sum(data.sizes[OBSERVATION] for data in datasets)
    return Stage(
        *head,
        f"{counted(n, 'trial' if first.holds_trials else 'average')} × {_shape_text(datasets[0])}",
        sum(signal.nbytes for signal in signals),
        " × ".join(map(str, largest)),
        limits.workers * CHUNKS_IN_A_TASK * 8 * math.prod(largest),
    )


def _shape_text(data: xr.Dataset) -> str:
    sizes = [(data.sizes.get(CHANNEL), "channel"), (data.sizes.get(TIME), "sample")]
    parts = [counted(n, noun) for n, noun in sizes if n]
    if data.attrs.get("holds") == "spectrum":
        parts = parts[:1]
    if name := extra_axis(data):
        axis, n = AXES[name], data.sizes[name]
        parts.insert(1, f"{n:,} {axis.noun if n == 1 else axis.plural}")
    return " × ".join(parts)
