"""Give a run's steps the noise and size of each subject's channels, and warn of outliers once.

A stored signal is measured with its overview. Where only a test, a model or a measure is stored,
probes measure the last waveforms on the way to it, while these are being read anyway.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from erpflow.core.computing import compute
from erpflow.core.dataset import TIME, add_remarks
from erpflow.engine.graph import Graph, Node
from erpflow.io.continuous import Data
from erpflow.ops.quality.measuring import (
    SENSOR,
    SQUARES,
    SUBJECT,
    TYPE,
    has_subject_waves,
    mean_squares,
    pool_squares,
    subject_waves,
)
from erpflow.ops.quality.outliers import find_outliers
from erpflow.ops.quality.stored import (
    SHOWN,
    WAVE_TIME,
    WAVES,
    cells_to_show,
    quality_variables,
    ranked_cells,
)
from erpflow.ops.quality.wording import outlier_warnings

_FEWEST_TO_INTERPOLATE = 8


class Probe(Node):
    """Measure the waveforms of a node that is not stored, for the stored step `step`."""

    def measure(self, data: Data) -> xr.Dataset:
        """Return the lazy mean squares and each subject's waveforms, or nothing for other data."""
        if not isinstance(data, xr.Dataset) or not has_subject_waves(data):
            return xr.Dataset()
        return mean_squares(data).assign({WAVES: subject_waves(data)})


def probes_of(graph: Graph) -> list[Probe]:
    """Return the probes of the waveforms that no stored signal stands for.

    A calibration, which runs only a part of its recipe, has none.
    """
    if graph.plan.whole:
        return []
    covered: set[Node] = set()
    probes = []
    for step, stored in sorted(graph.stored.items(), key=lambda item: not _holds_waves(item[1])):
        for node in _last_waves(stored):
            if not _holds_waves(stored) and not _descends_from(node, covered):
                probe = Probe(node.name, step, "epochs", node.subjects, (node,), is_cached=True)
                probe.preview_is_result = node.preview_is_result
                probes.append(probe)
            covered.update(_with_averaged(node))
    return probes


def _holds_waves(node: Node) -> bool:
    return node.kind == "epochs" and (node.preview is None or has_subject_waves(node.preview))


def _last_waves(node: Node) -> Iterator[Node]:
    """Yield the last nodes up to this one that hold subjects' waveforms, before any merging."""
    if node.kind != "continuous":
        if (node.call or node.input) and _holds_waves(node):
            yield node
            return
        for parent in _data_parents(node):
            yield from _last_waves(parent)


def _data_parents(node: Node) -> tuple[Node, ...]:
    """Return a node's parents, without the model that an operator may take."""
    return node.parents[:1] if node.call else node.parents


def _with_averaged(node: Node) -> Iterator[Node]:
    """Yield a node, and those of which it is only the average or the merger."""
    yield node
    if not node.call or node.call.operator.name == "average":
        for parent in node.parents:
            yield from _with_averaged(parent)


def _descends_from(node: Node, covered: set[Node]) -> bool:
    parents = _data_parents(node)
    return node in covered or (bool(parents) and all(_descends_from(p, covered) for p in parents))


@dataclass
class Screening:
    """Add the channels' quality to the steps of one run, and remember what has been warned of."""

    probed: Mapping[str, Sequence[xr.Dataset]]
    """What the probes have measured, by step."""
    named: set[tuple[str, str]] = field(default_factory=set)
    """The outliers that the warnings of earlier steps name."""

    def add_to(self, step: str, result: xr.Dataset, squares: xr.Dataset | None) -> xr.Dataset:
        """Return a step with its quality and warnings. `squares` are those of its own signal."""
        pieces = [squares] if squares is not None else self.probed.get(step)
        if not pieces:
            return result
        quality = find_outliers(pool_squares(pieces))
        added = quality_variables(quality)
        if squares is None:
            added[WAVES] = _joined_waves(pieces, quality, cells_to_show(quality)[1])
        cells = [cell for cell in ranked_cells(quality) if cell.key not in self.named]
        self.named.update(cell.key for cell in cells)
        if warnings := outlier_warnings(cells, _replaceable(quality), step):
            result = result.assign_attrs(add_remarks(result.attrs, warnings=warnings))
        return result.assign_coords(added.coords).assign(added.data_vars)


def _replaceable(quality: xr.Dataset) -> set[str]:
    """Return the channels that `interpolate` can replace: EEG in a montage with positions."""
    eeg = quality[TYPE].values == "eeg"
    is_placed = eeg.sum() >= _FEWEST_TO_INTERPOLATE and np.isfinite(quality["x"].values[eeg]).all()
    return set(quality[SENSOR].values[eeg]) if is_placed else set()


def _joined_waves(
    pieces: Sequence[xr.Dataset], quality: xr.Dataset, channels: list[str]
) -> xr.DataArray:
    """Return every subject's waveform at these channels, with its recordings weighted by trials."""
    times = pieces[0][TIME].values
    pieces = [piece for piece in pieces if piece.sizes[TIME] == times.size]
    chosen = [piece.reindex({SENSOR: channels}) for piece in pieces]
    total, count = np.zeros((2, quality.sizes[SUBJECT], len(channels), times.size))
    for piece in compute(*chosen, what="Summarising"):
        for subject, wave in zip(piece[SUBJECT].values, piece[WAVES].values, strict=True):
            trials = np.nansum(piece[SQUARES].values[piece["owner"].values == subject, :, 0], 0)
            row = quality.indexes[SUBJECT].get_loc(subject)
            total[row] += np.nan_to_num(wave) * trials[:, None]
            count[row] += np.isfinite(wave) * trials[:, None]
    waves = (total / np.where(count > 0, count, np.nan)).astype(np.float32)
    coords = {SHOWN: np.array(channels, object), WAVE_TIME: (WAVE_TIME, times, {"units": "s"})}
    return xr.DataArray(waves, coords, (SUBJECT, SHOWN, WAVE_TIME))
