"""Fit the components of one group of recordings, or take them from the cache."""

from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from erpflow.analyses.ica.groups import Group
from erpflow.analyses.ica.maths import infomax
from erpflow.analyses.ica.options import library_version
from erpflow.analyses.ica.sampling import Sample
from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.core.progress import working_on
from erpflow.io.quiet import quietly
from erpflow.ops.preprocessing.spatial_filters import evenly_spaced
from erpflow.plugins import remembered

_MOST_VALUES = 5_000_000  # Picard holds about eight copies of them.
_ENOUGH_SAMPLES = 50_000
_ENOUGH_PER_WEIGHT = 30  # The unmixing of n components has n² weights.
_LEAST_PER_WEIGHT = 10
_FLAT = 1e-6  # of the standard deviation of all channels with the same unit


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A decomposition holds the components of one group of recordings."""

    rows: np.ndarray
    """These are the indices of the channels that were decomposed."""
    unmixing: np.ndarray
    """These weights give the components from those channels, of shape (component, channel)."""
    mixing: np.ndarray
    """These are the components' maps, of shape (channel, component)."""
    origin: str
    """This is `fitted`, or the name of the file that the components were read from."""
    flagged: list[int] = field(default_factory=list)
    """These are the indices of the components that the file marks for removal."""
    claims_average: bool = False
    """If True, the file says that the maps have an average reference."""
    notes: list[str] = field(default_factory=list)
    """These notes are added to the result."""
    warnings: list[str] = field(default_factory=list)
    """These warnings are added to the result."""


def type_scales(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return, per channel, the standard deviation of all the channels that have its unit."""
    variances = np.array([row.var(dtype=float) for row in values])
    return np.array([np.sqrt(variances[units == unit].mean()) or 1.0 for unit in units])


def fit(
    group: Group, rows: np.ndarray, sample: Sample, components: int | None, seed: int
) -> Decomposition:
    """Return the extended Infomax decomposition of a sample of the channels at `rows`."""
    names, units = group.channels.names[rows], group.channels.units[rows]
    n_samples = sample.values.shape[1]
    enough = max(_ENOUGH_SAMPLES, _ENOUGH_PER_WEIGHT * min(components or rows.size, rows.size) ** 2)
    values = sample.values[:, evenly_spaced(n_samples, min(enough, _MOST_VALUES // rows.size))]
    scales = type_scales(values, units)
    varies = values.std(axis=1) > _FLAT * scales
    scaled = values[varies] / scales[varies, None]
    rank = infomax.rank(scaled) if varies.sum() > 1 and values.shape[1] > 1 else 0
    allowed = int(np.sqrt(values.shape[1] / _LEAST_PER_WEIGHT))
    if (n := min(components or rank, rank, allowed)) < 2:
        raise ErpflowError(
            f"{group.name} has {counted(values.shape[1], 'usable sample')} of "
            f"{counted(rank, 'independent channel')}, which is too little for ICA.",
            "Put `ica` before the steps that select channels, trials or times.",
        )

    def decompose() -> dict[str, np.ndarray]:
        # With one thread, sums are always taken in the same order.
        with working_on(f"ICA of {group.name}"), quietly(), threadpool_limits(1):
            unmixing, mixing, converged = infomax.decompose(scaled, n, seed)
        return {"unmixing": unmixing, "mixing": mixing, "converged": np.array([converged])}

    inputs = ["infomax", library_version("python-picard"), values, units.tolist(), n, seed]
    found = remembered(f"the ICA of {group.name}", inputs, decompose)
    unmixing, mixing = np.zeros((n, rows.size)), np.zeros((rows.size, n))
    unmixing[:, varies] = found["unmixing"] / scales[varies]
    mixing[varies] = found["mixing"] * scales[varies, None]
    notes, warnings = [], []
    if n < min(components or rank, rank):
        notes.append(
            f"ICA of {group.name} has {n} components, not {min(components or rank, rank)}, because "
            f"the {values.shape[1]:,} samples of the fit are too few for more."
        )
    if not found["converged"][0]:
        notes.append(
            f"ICA of {group.name} stopped after {infomax.MOST_ITERATIONS} iterations without "
            "converging. This is usual if some components hold only noise; look at the removed ones."
        )
    if not sample.present.all():
        warnings.append(
            f"ICA did not correct {listing(names[~sample.present])} of {group.name}, where most "
            "values are missing. Replace them with `interpolate` after `ica`."
        )
    return Decomposition(rows, unmixing, mixing, "fitted", notes=notes, warnings=warnings)
