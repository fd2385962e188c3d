"""Apply a recording's projection vectors once its bad and excluded channels are known.

Each item of `Header.projectors` is one vector. It has a `name`, the `rows` of its channels in the
file, and their `weights`.
"""

from dataclasses import dataclass

import numpy as np
from dask.base import tokenize

from erpflow.core.errors import ErpflowError, listing
from erpflow.io.channels.resolve import Channels
from erpflow.io.header import Header, Origin

_DEPENDENT = 1e-2  # MNE's limit on the singular values, so that both remove the same directions


@dataclass(frozen=True, eq=False)
class _Projected:
    """An origin from whose channels `rows` the part `patterns @ filters @ samples` is removed."""

    origin: Origin
    rows: np.ndarray
    patterns: np.ndarray
    filters: np.ndarray

    @property
    def identity(self) -> str:
        """Return a text that changes with the origin and with the projection."""
        return f"{self.origin.identity} {tokenize(self.rows, self.patterns, self.filters)}"

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the projected samples or epochs from `start` up to `stop`."""
        samples = self.origin.read(start, stop)
        samples[..., self.rows, :] -= self.patterns @ (self.filters @ samples[..., self.rows, :])
        return samples


def with_projectors(
    origin: Origin,
    header: Header,
    channels: Channels,
    rows: np.ndarray,
    notes: list[str],
    factors: np.ndarray | None = None,
) -> Origin:
    """Return an origin whose samples are projected. `rows` are the places of `channels` in the file.

    Bad and excluded channels take no part, so their noise does not spread to the others. `factors`
    convert the channels to their units, and may correct a unit that the file has wrong.
    """
    vectors = np.zeros((len(header.names), len(header.projectors)))
    for column, projector in zip(vectors.T, header.projectors, strict=True):
        column[projector["rows"]] = projector["weights"]
    used = np.intersect1d(rows[~channels.bad], np.flatnonzero(vectors.any(axis=1)))
    if not used.size:
        return origin
    sizes = np.linalg.norm(vectors[used], axis=0)
    directions, strengths, _ = np.linalg.svd(
        vectors[used][:, sizes > 0] / sizes[sizes > 0], full_matrices=False
    )
    basis = directions[:, strengths > _DEPENDENT * strengths[0]]
    if basis.shape[1] >= used.size:
        raise ErpflowError(
            "its projection vectors would remove all the signal of the good channels that are left.",
            "Keep more channels under `exclude`, and choose channels later with the step `select`.",
        )
    names = dict.fromkeys(
        p["name"] for p, size in zip(header.projectors, sizes, strict=True) if size
    )
    notes.append(
        f"The recording's projection vectors were applied ({listing(names, 6)}), without any bad or "
        "excluded channels."
    )
    gains = np.array(header.gains or np.ones(len(header.names)))
    if factors is not None:
        gains[rows] = factors / channels.from_si
    gains = gains[used, None]
    return _Projected(origin, used, basis / gains, (basis * gains).T)
