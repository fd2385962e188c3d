"""Error rates, coverage and power of weighted tests of one subject, on simulated studies.

    python -m benchmarks.weighted_tests [coverage | errors | power]... [number of studies]

The studies are fitted and corrected by the functions that the operators use, without their labels.
"""

import sys
from functools import partial

import numpy as np
from scipy import ndimage, special

from benchmarks.common import rate_cell, table
from erpflow.analyses.linear_models.maths import influence
from erpflow.analyses.linear_models.maths.weights import FITS
from erpflow.methods import random_fields
from erpflow.methods.design import Scale
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.linear import LinearDesign
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.inference.smoothness import Fields

KINDS = ["tmax", "cluster", "tfce", "cluster_depth", "rft", "fdr_bh"]
WEIGHTED = ("wls", "irls")


def differences(sizes):
    """Return the geometry of a test that the means of conditions of these sizes are equal."""
    design = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    return influence.Geometry(design, -np.diff(np.eye(len(sizes)), axis=0))


def noise(random, sizes, n_channels, n_samples, kind="normal"):
    """Return smooth noise (channel, trial, sample) at independent channels."""
    white = random.standard_normal((n_channels, sum(sizes), n_samples + 16))
    values = ndimage.gaussian_filter1d(white, 2)[..., 8:-8] / 0.3755
    if kind == "skewed":
        return (np.exp(0.5 * values) - np.exp(0.125)) / 0.604
    if kind == "15% outliers":
        values[:, random.random(sum(sizes)) < 0.15] *= 4
    if kind.startswith("SD"):
        values[:, : sizes[0]] *= float(kind.split()[1])
    return values


def weighted_family(geometry, data, method):
    """Return the family of a weighted test of data (channel, trial, sample), and its influences."""
    tests = [influence.wald_test(geometry, x, FITS[method](geometry.design, x)) for x in data]
    (n_channels, n, n_samples), m = data.shape, len(geometry.combinations)
    raw, df = np.ravel([t.statistic for t in tests]), np.repeat([t.df for t in tests], n_samples)
    design, statistic = InfluenceDesign(n, m, 1).on_common_scale(raw, df)
    values = np.concatenate([t.influences for t in tests], axis=2).reshape(n * m, -1)
    unit = values.reshape(n * m, n_channels, -1) / np.sqrt(m)
    resels = random_fields.resels_of((unit[..., 1:] * unit[..., :-1]).sum(axis=0)).sum()
    densities = partial(random_fields.t_densities, df=design.df, sides=2)
    if m > 1:
        densities = partial(random_fields.f_densities, df_effect=m, df=design.df)
    fields = Fields(random_fields.Region(raw.size, n_channels, resels), densities, False)
    p = special.fdtrc(m, df, raw**2 if m == 1 else raw)
    tested, linked = np.ones((n_channels, n_samples), bool), np.zeros((n_channels,) * 2, bool)
    return Family(tested, statistic, p, int(m > 1), 0.05, design, linked, fields), values


def ordinary_family(geometry, data):
    design = LinearDesign(geometry.design[:, :1], np.ones((data.shape[1], 1)), "t")
    values, tested = np.hstack(list(data)), np.ones(data.shape[::2], bool)
    t, linked = design.observe(values).statistic, np.zeros((len(data),) * 2, bool)
    return Family(tested, t, design.p_value(t, 0), 0, 0.05, design, linked), values


def significant(family, values, seed, kinds):
    """Return the masks (kind, point) of the points that each correction finds, with 99 resamples."""
    methods = [METHODS[kind]() for kind in kinds]
    summaries = {method.kind: method.summary(family) for method in methods if method.resamples}
    design, draws = family.design, Draws(100, False, seed)
    found = summarise_resamples(
        design, [design.prepare(values)], family.p.size, [*summaries.values()], draws, (0, 100), 100
    )
    nulls = dict(zip(summaries, found, strict=True))
    for kind, summary in summaries.items():
        nulls[kind][0] = summary(family.statistic[None], Scale())[0]
    return np.array([m.conclude(family, nulls.get(m.kind)).p <= 0.05 for m in methods])


def covered(geometry, method, n_samples, studies, kind="normal"):
    """Return the share of 95% intervals that cover the truth, for each combination."""
    random, shares = np.random.default_rng([n_samples, len(geometry.design)]), []
    for _ in range(studies):
        trials = noise(random, [len(geometry.design)], 1, n_samples, kind)[0]
        fit = FITS[method](geometry.design, trials)
        errors, df = influence.standard_errors(geometry, trials, fit)
        half = errors * special.stdtrit(df, 0.975)[:, None]
        shares.append((np.abs(geometry.combinations @ fit.coefficients) < half).mean(axis=1))
    return np.mean(shares, axis=0)


def coverage(studies):
    cells = np.repeat(np.eye(3), [30, 50, 70], axis=0)
    covariate = np.random.default_rng(0).standard_normal((150, 1)) + cells[:, :1]
    designs = {
        "30 v 170": differences((30, 170)),
        "15 v 15": differences((15, 15)),
        "Three means and a slope": influence.Geometry(np.hstack([cells, covariate]), np.eye(4)),
    }
    windows = (1, 10, 100)

    def cell(geometry, method, n_samples):
        shares = 100 * covered(
            geometry, method, n_samples, studies // (10 if n_samples > 50 else 1)
        )
        return "–".join(dict.fromkeys(f"{share:.1f}" for share in (shares.min(), shares.max())))

    rows = (
        (name, method.upper(), *(cell(geometry, method, n) for n in windows))
        for name, geometry in designs.items()
        for method in WEIGHTED
    )
    table(["Trials", "Method", *(f"{n} samples" for n in windows)], rows)


def null_rates(sizes, kind, method, studies, n_channels=2):
    geometry, random, found = differences(sizes), np.random.default_rng([*sizes, len(kind)]), []
    for seed in range(studies):
        family, values = weighted_family(
            geometry, noise(random, sizes, n_channels, 30, kind), method
        )
        found.append(
            [np.mean(family.p <= 0.05), *significant(family, values, seed, KINDS).any(axis=1)]
        )
    return [rate_cell(column, i > 3) for i, column in enumerate(np.transpose(found))]


def errors(studies):
    cases = [
        ((30, 170), "normal"),
        ((30, 170), "15% outliers"),
        ((30, 170), "SD 1.3 in the first"),
        ((30, 170), "SD 2 in the first"),
        ((30, 170), "skewed"),
        ((15, 15), "normal"),
        ((8, 40), "normal"),
        ((30, 60, 90), "normal"),
        ((15, 15, 15, 15), "normal"),
    ]
    rows = (
        (
            " v ".join(map(str, sizes)),
            kind,
            method.upper(),
            *null_rates(sizes, kind, method, studies),
        )
        for sizes, kind in cases
        for method in WEIGHTED
    )
    table(["Trials", "Noise", "Method", "Pointwise", *KINDS], rows)


def power(studies):
    sizes, bump = (30, 170), np.exp(-(((np.arange(30) - 15) / 4) ** 2))
    geometry = differences(sizes)

    def share(kind, method):
        random, found = np.random.default_rng(1), []
        for seed in range(studies):
            data = noise(random, sizes, 1, 30, kind) + 0.7 * geometry.design[:, :1] * bump
            tested = (
                ordinary_family(geometry, data)
                if method == "ols"
                else weighted_family(geometry, data, method)
            )
            found.append(significant(*tested, seed, ["tmax"])[0, bump > 0.1].any())
        return f"{100 * np.mean(found):.0f}"

    rows = ((kind, *(share(kind, m) for m in FITS)) for kind in ("normal", "15% outliers"))
    table(["Noise", *(method.upper() for method in FITS)], rows)


if __name__ == "__main__":
    every = {part.__name__: part for part in (coverage, errors, power)}
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000)
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or every:
        every[name](count)
