"""Error rates and power of `rft` and `tanova` with unequal noise and with blocks.

Run `python -m benchmarks.unequal_maps [studies]`. The tests run on arrays, without their labels.
"""

import sys

import numpy as np
from scipy import ndimage

from erpflow.analyses.rft.maths import groups
from erpflow.analyses.rft.maths.hotelling import Scatter
from erpflow.analyses.topography.maths.tanova import MapDesign, PooledGroups, WelchGroups
from erpflow.methods.random_fields import hotelling_densities
from erpflow.methods.relabel import Draws, sign_flips

SAMPLES = 12
DRAWS = Draws(100, False, 0)


def noise(random, n, rank, samples=SAMPLES):
    """Smooth noise (unit, channel, sample) of unit length, most of it in a few directions."""
    values = random.standard_normal((n, rank, samples))
    values = ndimage.gaussian_filter1d(values, 1.5, mode="wrap") / np.arange(1, rank + 1)[:, None]
    return values / np.sqrt((values**2).sum(axis=1).mean())


def unit_map(random, rank):
    values = random.standard_normal((rank, 1))
    return values / np.linalg.norm(values)


def two_groups(random, sizes, rank, ratio, samples=SAMPLES):
    """Noise, `ratio` times as large in the first group, and each unit's cell. `sizes` is by cell."""
    cell_of = np.repeat(np.arange(len(sizes)), sizes)
    values = noise(random, cell_of.size, rank, samples)
    values[cell_of % 2 == 0] *= ratio
    return values + (cell_of // 2)[:, None, None] * unit_map(random, rank), cell_of


def rft_p(values, cell_of, test, components=None):
    """The corrected p at each sample, for the test `pooled`, `welch` or `flips`."""
    scatter, first = (Scatter(cell_of.max() + 1, *values.shape[1:], False) for _ in range(2))
    for cell in range(cell_of.max() + 1):
        scatter.add(values, np.flatnonzero(cell_of == cell), cell)
        if cell % 2 == 0 and test != "pooled":
            first.add(values, np.flatnonzero(cell_of == cell), cell)
    if components:
        return rft_p(scatter.leading()[:, :components].T @ values, cell_of, test)
    basis = np.eye(values.shape[1])
    if test == "pooled":
        field = groups.pooled_field(scatter, 1, basis)
    else:
        field = groups.welch_field(scatter, first, 1, basis)
    if test != "flips":
        return field.region.p(hotelling_densities(field.t2, field.rank, field.df))
    signs = sign_flips(cell_of.size, DRAWS, 1, DRAWS.size)
    null = groups.flipped_t2(groups.whitened_residuals(values, cell_of), cell_of, signs)
    return (1 + (null.max(axis=1)[:, None] >= field.t2).sum(axis=0)) / DRAWS.size


def tanova_p(design, values, scaled):
    """The uncorrected and the corrected p at each sample."""
    if scaled:
        values = values / np.sqrt((values**2).mean(axis=-2, keepdims=True))
    f = np.empty((DRAWS.size, values.shape[-1]))
    prepared = design.prepare(values.reshape(-1, values.shape[-1]))
    design.score(design.relabel(DRAWS, 0, DRAWS.size), prepared, f)
    return (f >= f[0]).mean(axis=0), (f.max(axis=1)[:, None] >= f[0]).mean(axis=0)


def tanova_study(random, sizes, ratio, scaled, gain=1, effect=0, rank=15):
    """The p-values without and with `welch`. With one size, the conditions are paired."""
    shape, change = unit_map(random, rank), effect * unit_map(random, rank)
    if len(sizes) == 1:
        own, cell_of = shape + 0.7 * noise(random, *sizes, rank), np.zeros(sizes, int)
        first = gain * own + change + ratio * noise(random, *sizes, rank)
        values = np.stack([first, own + noise(random, *sizes, rank)], axis=1)
        designs = [MapDesign(cell_of, np.array([1.0, -1.0]), welch) for welch in (False, True)]
    else:
        values, cell_of = two_groups(random, sizes, rank, ratio)
        values += shape + (cell_of % 2 == 0)[:, None, None] * ((gain - 1) * shape + change)
        designs = [PooledGroups(cell_of), WelchGroups(cell_of, rescaled=scaled)]
    return [tanova_p(design, values, scaled) for design in designs]


def main(studies):
    random = np.random.default_rng(0)
    print("rft: cells, rank, SD ratio, components; % of studies in error: pooled, formula, flips")
    for sizes, rank, ratio, components in [
        ((50, 250), 31, 1.2, None),
        ((30, 90), 15, 1.5, None),
        ((19, 90), 15, 1.5, None),
        ((10, 30), 8, 2, None),
        ((10, 30), 15, 2, 2),
        ((10, 30), 5, 2, None),
        ((40, 10, 10, 40), 8, 1, None),
        ((16, 30, 4, 70), 8, 2, None),
        ((3, 12) * 5, 8, 2, None),
    ]:
        errors = [
            [rft_p(*study, test, components).min() <= 0.05 for test in ("pooled", "welch", "flips")]
            for study in (two_groups(random, sizes, rank, ratio) for _ in range(studies))
        ]
        print(sizes, rank, ratio, components, np.round(100 * np.mean(errors, axis=0), 1))
    print("tanova: cells, SD ratio, scaled, gain, effect; % of samples and of studies significant")
    for case in [
        ((10, 30), 2, False),
        ((5, 30), 2, False),
        ((8, 10, 2, 20), 2, False),
        ((2, 6) * 5, 2, False),
        ((20, 20), 1.5, True),
        ((10, 30), 2, True),
        ((20, 20), 1, True, 2),
        ((8, 10, 2, 20), 2, True),
        ((20,), 2, True),
        ((20, 20), 1, True, 1, 0.5),
        ((20,), 1, True, 1, 0.5),
    ]:
        found = np.array([tanova_study(random, *case) for _ in range(studies)]) <= 0.05
        rates = 100 * np.array([found[:, :, 0].mean(axis=(0, 2)), found[:, :, 1].any(-1).mean(0)])
        print(*case, "without welch", rates[:, 0].round(1), "with", rates[:, 1].round(1))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
