"""Spread the resamples of a test over the workers, with its observations in memory or on disk."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from erpflow.core.computing import active_client, compute
from erpflow.core.errors import ErpflowError
from erpflow.core.quantities import size_text
from erpflow.core.resources import resources
from erpflow.methods.design import Design, Scale
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.permutation import Summary, summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.methods.tfce import Tfce
from erpflow.ops.chunks.on_disk import Spill, prepared_blocks, temporary_folder
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.hypothesis import Hypothesis

_COPIES = 4  # Loading and preparing the observations holds up to this many copies in memory.
_BYTES_PER_POINT = 400  # This covers the test's maps, and each method's outputs and workspace.
_BATCH_POINTS = 2**22
_TASK_SECONDS = 0.5


def fits_in_memory(*observations: Any) -> bool:
    """Return whether these observations can be resampled in memory.

    On a cluster they always go to its shared disk, so that losing a worker loses no data.
    """
    if active_client() and resources().scratch:
        return False
    return _COPIES * 8 * sum(each.size for each in observations) <= resources().working_bytes


def expected_bytes(hypothesis: Hypothesis) -> int:
    """Return an estimate of the most memory that resampling this hypothesis takes, in bytes."""
    observations = hypothesis.observations
    held = _COPIES * 8 * observations.size
    streamed = resources().workers * min(resources().task_bytes // 2, 300_000_000)
    maps = _BYTES_PER_POINT * int(np.prod(observations.shape[1:]))
    return maps + (held if fits_in_memory(observations) else streamed)


def check_room(hypothesis: Hypothesis, resamples: int, n_values: int) -> None:
    """Refuse a test whose maps and null distributions do not fit in memory.

    `n_values` numbers are kept per resample. Observations do not count, since they can be read from
    disk.
    """
    n_points = int(np.prod(hypothesis.observations.shape[1:]))
    null_bytes = 32 * resamples * n_values
    needed = _BYTES_PER_POINT * n_points + null_bytes
    if needed > resources().working_bytes:
        raise ErpflowError(
            f"{n_points:,} points and {resamples:,} resamples need {size_text(needed)} of memory, "
            f"and {size_text(resources().working_bytes)} is free for data.",
            "Raise --memory, use fewer `resamples`, narrow the `window`, or `resample` the data.",
            "resamples" if null_bytes > needed / 2 else (),
        )


@contextmanager
def compute_test_and_observations(
    result: xr.Dataset, hypotheses: Sequence[Hypothesis], with_observations: bool
) -> Iterator[tuple[xr.Dataset, list[tuple[np.ndarray, Any]]]]:
    """Compute a test and its observations in one pass over the samples.

    This context manager yields the computed result, and one pair per family: the mask of its kept
    units, and its observations. These are an array, a `Spill` that lasts until the context ends, or
    None if `with_observations` is False.
    """
    keeps = [hypothesis.keep for hypothesis in hypotheses]
    observations = [h.observations if with_observations else None for h in hypotheses]
    if not with_observations or fits_in_memory(*observations):
        result, *values = compute(result, *keeps, *observations, what="Testing")
        yield result, list(zip(values[: len(keeps)], values[len(keeps) :], strict=True))
        return
    with ExitStack() as stack:
        spills = [
            Spill(Path(stack.enter_context(temporary_folder())), each) for each in observations
        ]
        result, *values = compute(
            result, *keeps, *(spill.written for spill in spills), what="Testing"
        )
        yield result, list(zip(values, spills, strict=False))


def on_common_scale(design: Any, statistic: np.ndarray, test: xr.Dataset) -> tuple[Any, np.ndarray]:
    """Return the design and the test's statistic (point,), on the scale on which it is corrected.

    The channels of a weighted test differ in their degrees of freedom, so its statistic is
    converted to their median. Any other test is returned as it is.
    """
    if not isinstance(design, InfluenceDesign):
        return design, statistic
    return design.on_common_scale(
        statistic, test["df"].values[np.isfinite(test["statistic"].values)]
    )


def null_distributions(
    observations: np.ndarray | Spill,
    keep: np.ndarray,
    family: Family,
    summaries: Sequence[Summary],
    draws: Draws,
) -> list[np.ndarray]:
    """Return one null distribution per summary, each of shape (resample, ...).

    `observations` has shape (unit, channel, time), and the mask `keep` has shape (unit,). Resample
    0 is the observed map itself, so that it ties exactly.
    """
    limits, design = resources(), family.design
    points = np.flatnonzero(family.tested)
    blocks = prepared_blocks(observations, keep, points, design.prepare)
    # A batch of very large maps is slow, since it does not stay in the processor's cache.
    batch = min(64, max(16, _BATCH_POINTS // points.size)) if keep.sum() < 100 else 256
    if isinstance(observations, Spill):
        batch = 512  # Every batch reads all blocks from disk again, so batches are large.
    relabelling_size = design.relabel(draws, 0, 1).size
    batch = max(1, min(batch, limits.task_bytes // 3 // (8 * points.size + 32 * relabelling_size)))
    if design.includes_observed:
        _check_unchanged(design, blocks, family.statistic, draws)

    seconds = (
        draws.size
        * points.size
        * (sum(map(_seconds_per_point, summaries)) + 3e-11 * relabelling_size)
    )
    n_tasks = limits.workers * int(np.ceil(seconds / _TASK_SECONDS / limits.workers))
    n_tasks = min(n_tasks if seconds > 0.01 else 1, -(-draws.size // batch))
    n_tasks = max(n_tasks, draws.size // 20_000)  # A task may hold all its relabellings at once.
    edges = np.linspace(0, draws.size, n_tasks + 1).astype(int).tolist()
    work = partial(summarise_resamples, design, blocks, points.size, summaries, draws, batch=batch)
    shared = dask.delayed(_Opaque(work), name=f"design-{uuid.uuid4().hex}")
    spans = [dask.delayed(_resample)(shared, *edges[i : i + 2]) for i in range(n_tasks)]
    nulls = [
        np.concatenate(parts) for parts in zip(*compute(*spans, what="Resampling"), strict=True)
    ]
    for null, summary in zip(nulls, summaries, strict=True):
        null[0] = summary(family.statistic[None], Scale())[0]
    return nulls


def _seconds_per_point(summary: Summary) -> float:
    """Return the rough time per point in seconds, which decides the size of the tasks."""
    return 6e-8 if isinstance(summary, Tfce) else 1e-9


class _Opaque:
    """This wrapper keeps dask from searching or hashing what all the tasks share."""

    def __init__(self, work: Any) -> None:
        self.work = work


def _resample(shared: _Opaque, start: int, stop: int) -> list[np.ndarray]:
    return shared.work((start, stop))


def _check_unchanged(
    design: Design, blocks: Iterable[np.ndarray], statistic: np.ndarray, draws: Draws
) -> None:
    """Check on the first block that the observed labelling gives the test's own statistic."""
    block = next(iter(blocks))
    scores = np.empty((1, block.shape[-1]), design.dtype)
    design.score(design.relabel(draws, 0, 1), block, scores)
    found, stated = design.scale.statistic(scores[0]), statistic[: block.shape[-1]]
    if not np.allclose(np.arctan(found), np.arctan(stated), rtol=0, atol=0.01):
        raise ErpflowError(
            "the statistic no longer matches the observations: one was changed after the test.",
            "Run the test again, and pass its result straight to `correct`.",
        )


def check_centred(observations: np.ndarray | Spill, keep: np.ndarray, family: Family) -> None:
    """Refuse a signed statistic whose null distribution does not lie around zero.

    Tails and clusters go by its sign, so its p-values would depend on the order of the contrast.
    """
    design, points = family.design, np.flatnonzero(family.tested)[:64]
    block = next(iter(prepared_blocks(observations, keep, points, design.prepare)))
    scores = np.empty((200, block.shape[-1]), design.dtype)
    design.score(design.relabel(Draws(201, False, 0), 1, 201), block, scores)
    scores = scores[np.isfinite(scores)]
    if scores.any() and (abs(scores.mean()) > scores.std() or scores.min() * scores.max() >= 0):
        raise ErpflowError(
            "the test's statistic does not lie around zero when there is no effect.",
            "Its author can subtract its expected value, or give `signed=False` if only large "
            "values speak against the null hypothesis.",
        )
