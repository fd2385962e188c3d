"""Make studies that keep the random intercepts and slopes of the real data, but no fixed effect.

No shuffle of a predictor that varies within subjects and items keeps its slopes in both. So each
trial is split by least squares into fixed effects, one part per grouping factor, and a residual.
The fixed effects are dropped. Each level's part and each residual get independent random signs, as
in the wild bootstrap. A level's estimated part also holds noise, which would be counted twice. So
it is shrunk to the variance that the method of moments gives at that point.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from erpflow.analyses.robustness.mixed_design import MixedDesign
from erpflow.analyses.robustness.planted_effect import Effect
from erpflow.analyses.robustness.power_studies import draw
from erpflow.core.dataset import DIMS, OBSERVATION
from erpflow.core.errors import ErpflowError
from erpflow.plugins import compute

_MOST_EFFECTS = 6000
_ROWS_AT_ONCE = 256
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class MixedNoise:
    """This holds the real observations, split into fixed effects, random effects and residuals."""

    design: MixedDesign
    """The design holds the observations and their grouping factors."""
    columns: sparse.csr_array
    """The design matrix (observation, effect) has the fixed effects first."""
    fitted: np.ndarray
    """The least-squares effects have the shape (effect, channel, time)."""
    shrunk: np.ndarray
    """These are the effects that a study gets before their signs are drawn. Fixed ones are zero."""
    common: np.ndarray
    """All observations keep this response, of shape (channel, time)."""
    widths: list[int]
    """Each level of each grouping factor has this many effects."""
    scale: float
    """This factor gives the residuals back the variance that the fit took."""

    @classmethod
    def of(cls, design: MixedDesign) -> Self:
        """Fit the fixed effects, and each level's intercept and slopes on the tested term."""
        question = design.question
        keep, signal = question.kept & question.used, question.data["signal"].data
        fixed = _fixed_columns(design, keep)
        random, widths = _random_columns(design, keep)
        columns, p = sparse.hstack([sparse.csr_array(fixed), random], format="csr"), fixed.shape[1]
        sums, squares = _sums(signal, columns, keep)
        # The fixed columns are orthonormal, so their sums are their coefficients.
        overlap = random.T @ fixed
        gram = (random.T @ random).toarray()
        inverse = np.linalg.pinv(gram, rcond=_TINY, hermitian=True)
        remaining, left = sums[p:] - overlap @ sums[:p], gram - overlap @ overlap.T
        effects = inverse @ remaining
        df = keep.sum() - p - (inverse * left).sum()
        squares -= (sums[:p] ** 2).sum(axis=0) + (effects * remaining).sum(axis=0)
        noise = np.maximum(squares, 0) / df if df >= 1 else np.zeros_like(squares)
        errors = ((inverse @ left) * inverse).sum(axis=1)
        shrunk, start = np.zeros_like(sums), 0
        for codes, width in zip(design.groupings.values(), widths, strict=True):
            for _ in range(width):
                own = np.arange(start, start := start + codes.max() + 1)
                own = own[errors[own] > _TINY * errors.max()]
                shrunk[p + own] = _shrink(effects[own], errors[own, None], noise)
        mean = fixed.sum(axis=0) @ sums[:p] / keep.sum()
        shape = signal.shape[1:]
        return cls(
            design,
            columns,
            np.vstack([sums[:p], effects]).reshape(-1, *shape),
            shrunk.reshape(-1, *shape),
            (mean if question.compares else 0 * mean).reshape(shape),
            widths,
            float(np.sqrt(keep.sum() / df)) if df >= 1 else 1.0,
        )

    @property
    def text(self) -> str:
        """Return a phrase that says how the studies are made."""
        factors = " and ".join(self.design.groupings)
        return (
            "subtracting the real fixed effects, and giving random signs to the estimated "
            f"intercept and slopes of each level of {factors}, and to each residual"
        )

    def null(self, random: np.random.Generator) -> xr.Dataset:
        """Return one null study."""
        return self._made(np.arange(self.columns.shape[0]), random)

    def study(
        self, sampled: str, size: int, effect: Effect, amplitude: float, random: np.random.Generator
    ) -> xr.Dataset:
        """Return a study of `size` "subjects" or "trials" whose only effect is the planted one."""
        data = self._made(draw(self.design.question, sampled, size, random), random)
        signal, amplitudes = data["signal"].data, amplitude * effect.falls_on(data)[:, None, None]
        if isinstance(signal, da.Array):
            amplitudes = da.from_array(amplitudes, chunks=(signal.chunks[0], 1, 1))
        return data.assign(signal=data["signal"].copy(data=signal + amplitudes * effect.shape))

    def _made(self, rows: np.ndarray, random: np.random.Generator) -> xr.Dataset:
        factors = []
        for codes, width in zip(self.design.groupings.values(), self.widths, strict=True):
            n = codes.max() + 1
            # Signs alone would give every study the same sum of squares, which should vary as χ².
            signs = np.sqrt(random.chisquare(n) / n) * random.choice([-1.0, 1.0], n)
            factors += [signs] * width
        drawn = np.concatenate(factors)
        drawn = np.concatenate([np.zeros(len(self.shrunk) - drawn.size), drawn])
        signs = self.scale * random.choice([-1.0, 1.0], rows.size)
        data = self.design.question.data.isel({OBSERVATION: rows})
        rebuild, signal = partial(self._rebuild, rows, signs, drawn), data["signal"].data
        if isinstance(signal, da.Array):
            signal = signal.map_blocks(rebuild, meta=np.empty((0, 0, 0)))
        else:
            signal = rebuild(signal)
        return data.assign(signal=(DIMS, signal, data["signal"].attrs))

    def _rebuild(
        self,
        rows: np.ndarray,
        signs: np.ndarray,
        drawn: np.ndarray,
        block: np.ndarray,
        block_info: Any = None,
    ) -> np.ndarray:
        """Return one block (observation, channel, time) of a study, from that of the real data."""
        ends = block_info[0]["array-location"] if block_info else [(0, n) for n in block.shape]
        own, channels, times = (slice(*pair) for pair in ends)
        columns = self.columns[rows[own]]

        def predicted(weights: Any, effects: np.ndarray) -> np.ndarray:
            flat = effects[:, channels, times].reshape(len(effects), -1)
            return (weights @ flat).reshape(block.shape)

        study = signs[own, None, None] * (block - predicted(columns, self.fitted))
        study += predicted(columns @ sparse.diags_array(drawn), self.shrunk)
        return study + self.common[channels, times]


def _shrink(effects: np.ndarray, errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Scale estimated effects (level, point) to the variance of the true ones.

    The noise in an estimate has the variance `errors` (level, 1) times `noise` (point,).
    """
    if (n := len(effects)) < 2:
        return np.zeros_like(effects)
    between = np.maximum((effects**2 / errors - noise).sum(axis=0) / (1 / errors).sum(), 0)
    total = between + errors * noise
    return effects * np.sqrt(n / (n - 1) * between / np.where(total > 0, total, 1))


def _sums(signal: Any, columns: Any, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of products (effect, point) and of squares (point,) of the kept rows."""
    n_points = signal.shape[1] * signal.shape[2]
    sums, squares = np.zeros((columns.shape[1], n_points)), np.zeros(n_points)
    edges = [*range(0, keep.size, _ROWS_AT_ONCE), keep.size]
    if is_lazy := isinstance(signal, da.Array):
        edges = [0, *np.cumsum(signal.chunks[0])]
    for start, stop in pairwise(edges):
        block = signal[start:stop]
        if is_lazy:
            (block,) = compute(block, what="Fitting the means")
        values = np.nan_to_num(block.reshape(-1, n_points).astype(float)) * keep[start:stop, None]
        sums += columns[start:stop].T @ values
        squares += (values**2).sum(axis=0)
    return sums, squares


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > _TINY * max(sizes.max(initial=0), 1)]


def _contrasts(design: MixedDesign, name: str, keep: np.ndarray) -> np.ndarray:
    """Return a label's columns (observation, column), centred and scaled over the kept rows."""
    question = design.question
    if name in question.factors:
        codes = question.cells([name])
        values = (codes[:, None] == np.arange(codes.max() + 1)).astype(float)
    else:
        values = question.data[name].values.astype(float)[:, None]
    centred = np.nan_to_num(values - np.nanmean(values[keep], axis=0)) * keep[:, None]
    return _orthonormal(centred) * np.sqrt(keep.sum())


def _crossed(design: MixedDesign, names: list[str], keep: np.ndarray) -> np.ndarray:
    """Return the columns of an intercept, of some labels, and of all their interactions."""
    columns = keep[:, None].astype(float)
    for name in names:
        products = columns[:, :, None] * _contrasts(design, name, keep)[:, None, :]
        columns = np.hstack([columns, products.reshape(keep.size, -1)])
    return columns


def _fixed_columns(design: MixedDesign, keep: np.ndarray) -> np.ndarray:
    """Return orthonormal columns for the tested term, and for every other predictor crossed with it."""
    others = [name for name in design.question.tested if name not in design.term]
    parts = [_crossed(design, [*design.term, name], keep) for name in others]
    return _orthonormal(np.hstack(parts or [_crossed(design, design.term, keep)]))


def _random_columns(design: MixedDesign, keep: np.ndarray) -> tuple[sparse.csr_array, list[int]]:
    """Return the columns of all levels' effects, and the number of effects per level of a factor.

    A level has a slope for each tested label that varies within it, even if the model has none.
    """
    parts, widths, rows = [], [], np.arange(keep.size)
    for factor, codes in design.groupings.items():
        constant = design.belonging_to(factor, design.term)
        own = _crossed(design, [name for name in design.term if name not in constant], keep)
        parts += [sparse.csr_array((column, (rows, codes))) for column in own.T]
        widths.append(own.shape[1])
    if (n := sum(part.shape[1] for part in parts)) > _MOST_EFFECTS:
        raise ErpflowError(
            f"the studies would need {n:,} random effects, and at most {_MOST_EFFECTS:,} can be kept.",
            "Calibrate the step on a part of the subjects or items, which `select` can choose.",
        )
    return sparse.hstack(parts, format="csr"), widths
