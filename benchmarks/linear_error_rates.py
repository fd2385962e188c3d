"""Error rates and power of linear models, on simulated studies.

    python -m benchmarks.linear_error_rates [subject | weighted | group | levels | power]... [studies]

The families of a table are computed by the designs and corrections that the operators use, without
their labels, which would take most of the time.
"""

import sys
from functools import cache

import numpy as np
from scipy.linalg import helmert

from benchmarks.common import cap, rate_cell, smooth_noise, table
from benchmarks.weighted_tests import weighted_family
from erpflow.analyses.linear_models.maths.influence import Geometry
from erpflow.analyses.linear_models.maths.weights import FITS
from erpflow.core.sensors import delaunay_neighbours
from erpflow.methods import p_adjustment
from erpflow.methods.design import Scale
from erpflow.methods.linear import LinearDesign
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.methods.student import p_value
from erpflow.methods.trimmed import TrimmedDesign
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS

STUDIES, TRIALS, SAMPLES = 1000, 120, 40
POSITIONS = cap(32)[1][[31, 12, 8]]  # Cz, Pz and CP1
NEIGHBOURS = delaunay_neighbours(POSITIONS)
GROUPS = np.repeat(np.eye(3), TRIALS // 3, axis=0)
KINDS = ["tmax", "cluster", "tfce", "cluster_depth"]
BUMP = np.exp(-(((np.arange(SAMPLES) - 20) / 4) ** 2))


def rejections(design, values, statistic, seed, kinds):
    """Whether each resampling method finds anything, with 99 resamples."""
    tail = int(getattr(design, "statistic", "t") != "t")
    tested = np.ones((len(POSITIONS), SAMPLES), bool)
    family = Family(tested, statistic, statistic, tail, 0.05, design, NEIGHBOURS)
    methods = [METHODS[kind]() for kind in kinds]
    summaries = [method.summary(family) for method in methods]
    draws = Draws(100, False, seed)
    nulls = summarise_resamples(
        design, [design.prepare(values)], tested.size, summaries, draws, (0, 100), 100
    )
    for null, summary in zip(nulls, summaries, strict=True):
        null[0] = summary(statistic[None], Scale())[0]
    return [
        method.conclude(family, null).p.min() <= 0.05
        for method, null in zip(methods, nulls, strict=True)
    ]


def parametric(p):
    return [
        np.mean(p <= 0.05),
        p_adjustment.holm(p).min() <= 0.05,
        p_adjustment.benjamini_hochberg(p).min() <= 0.05,
    ]


def one_subject(number, model, method, outliers, effect=0.0):
    """An offset of 10 SD throughout, and a true covariate effect where there is a nuisance term."""
    random = np.random.default_rng([number, len(model)])
    data = smooth_noise(random, TRIALS, POSITIONS, SAMPLES, 2)
    ones, x = np.ones((TRIALS, 1)), random.standard_normal((TRIALS, 1)) + 0.5 * GROUPS[:, :1]
    data = with_outliers(random, data) if outliers else data
    tested, nuisance = {
        "regression": (x, ones),
        "ANOVA": (GROUPS[:, :2], ones),
        "ANCOVA": (GROUPS[:, :2], np.c_[ones, x]),
    }[model]
    covariate_effect = x[:, None] * BUMP if model == "ANCOVA" else 0
    data += 10 + covariate_effect + effect * tested[:, :1, None] * BUMP
    if method != "ols":
        matrix = np.c_[tested, nuisance]
        geometry = Geometry(matrix, np.eye(tested.shape[1], matrix.shape[1]))
        family, values = weighted_family(geometry, data.swapaxes(0, 1), method)
        found = rejections(family.design, values, family.statistic, number, ["tmax", "cluster"])
        return [*parametric(family.p), *found, np.nan, np.nan]  # It has no bootstrap.
    values = data.reshape(TRIALS, -1)
    designs = [
        LinearDesign(tested, nuisance, "t" if model == "regression" else "f", 1, s)
        for s in ("auto", "bootstrap")
    ]
    statistic = designs[0].observe(values).statistic
    found = [
        rejections(design, values, statistic, number, ["tmax", "cluster"]) for design in designs
    ]
    return [*parametric(designs[0].p_value(statistic, 0)), *found[0], *found[1]]


def subject(methods=("ols", "wls", "irls")):
    header = [
        "Model",
        "Method",
        "Outliers",
        "Pointwise",
        "Holm",
        "BH",
        "tmax",
        "cluster",
        "tmax, bootstrap",
        "cluster, bootstrap",
    ]
    cases = [(m, k, o) for m in ("regression", "ANOVA", "ANCOVA") for k in methods for o in (0, 1)]
    rows = (
        (
            m,
            k.upper(),
            "15%" if o else "none",
            *rates([one_subject(i, m, k, o) for i in range(STUDIES)], (1, 2)),
        )
        for m, k, o in cases
    )
    table(header, rows)


def weighted():
    subject(("wls", "irls"))


def rates(errors, conservative):
    return [
        "–" if np.isnan(column).all() else rate_cell(column, i in conservative)
        for i, column in enumerate(np.transpose(errors))
    ]


def power():
    def found(method, outliers):
        studies = range(min(STUDIES, 300))
        hits = [one_subject(i, "ANOVA", method, outliers, 0.7)[4] for i in studies]
        return f"{100 * np.mean(hits):.0f}"

    rows = (
        ("15%" if o else "none", *(found(k, o) for k in ("ols", "wls", "irls"))) for o in (0, 1)
    )
    table(["Outliers", "OLS", "WLS", "IRLS"], rows)


@cache
def fitted_subjects(method):
    """The noise in 1,200 subjects' coefficients, from 60 trials with outliers. Every fit moves with
    its true coefficients, so effects can be added afterwards.
    """
    random, design, found = np.random.default_rng(5), np.repeat(np.eye(3), 20, axis=0), []
    for _ in range(1200):
        data = with_outliers(random, 10 + smooth_noise(random, 60, POSITIONS, SAMPLES, 2))
        found.append(
            np.hstack([FITS[method](design, each).coefficients for each in data.swapaxes(0, 1)])
        )
    return (np.array(found) - 10) / np.std(found)


def with_outliers(random, data):
    rows = random.random(len(data)) < 0.15
    data[rows] += 4 * random.standard_normal((rows.sum(), 1, SAMPLES))
    return data


def one_study(number, effect, statistic, method=None):
    """10 and 14 subjects in 3 conditions, with an offset of 10 SD and the other two effects."""
    random = np.random.default_rng([number, 1])
    group, ones = np.repeat([[1.0], [-1.0]], [10, 14], axis=0), np.ones((24, 1))
    data = smooth_noise(random, 72, POSITIONS, SAMPLES, 2).reshape(24, 3, -1)
    if method:
        data = random.choice(fitted_subjects(method), 24, replace=False)
    data += 10 + smooth_noise(random, 24, POSITIONS, SAMPLES, 2).reshape(24, 1, -1)
    slope = np.array([-1.0, 0, 1])
    for name, pattern in {
        "group": group * np.ones(3),
        "condition": ones * slope,
        "interaction": group * slope,
    }.items():
        if name != effect:
            data += 2 * pattern[:, :, None] * np.tile(BUMP, len(POSITIONS))
    contrasts = np.ones((1, 3)) if effect == "group" else helmert(3)
    values = (contrasts @ data).reshape(-1, data.shape[2])
    design = LinearDesign(
        *((ones, group) if effect == "condition" else (group, ones)), statistic, len(contrasts)
    )
    observed = design.observe(values).statistic
    return [
        *parametric(design.p_value(observed, 1)),
        *rejections(design, values, observed, number, KINDS),
    ]


def trimmed(number, kind):
    random = np.random.default_rng([number, 2])
    groups = (
        np.repeat([0, 1], 20)
        if kind == "independent"
        else np.zeros(40 if kind == "one-sample" else 20, int)
    )
    design, values = (
        TrimmedDesign(kind, groups, 0.2),
        smooth_noise(random, 40, POSITIONS, SAMPLES, 2).reshape(40, -1),
    )
    estimate, error, df = design.observe(values)
    return [
        *parametric(p_value(estimate / error, df, 0)),
        *rejections(design, values, estimate / error, number, KINDS),
    ]


def levels():
    cases = [(e, "f", k) for k in FITS for e in ("group", "condition", "interaction")]
    rows = (
        (c[2].upper(), c[0], *rates([one_study(i, *c) for i in range(STUDIES)], (1, 2, 6)))
        for c in cases
    )
    table(
        [
            "First level",
            "Effect",
            "Pointwise",
            "Holm",
            "BH",
            "tmax",
            "cluster",
            "TFCE",
            "cluster depth",
        ],
        rows,
    )


def group():
    cases = [
        ("group", "f"),
        *((e, s) for e in ("condition", "interaction") for s in ("f", "hotelling")),
    ]
    rows = [
        (f"Mixed design, {e}, {'F' if s == 'f' else 'T²'}", one_study, (e, s)) for e, s in cases
    ]
    rows += [
        (f"Trimmed means, {kind}", trimmed, (kind,))
        for kind in ("one-sample", "paired", "independent")
    ]
    found = (
        (name, *rates([run(i, *case) for i in range(STUDIES)], (1, 2, 6)))
        for name, run, case in rows
    )
    table(["Test", "Pointwise", "Holm", "BH", "tmax", "cluster", "TFCE", "cluster depth"], found)


if __name__ == "__main__":
    every = {part.__name__: part for part in (subject, weighted, group, levels, power)}
    STUDIES = next((int(word) for word in sys.argv[1:] if word.isdigit()), STUDIES)
    names = [word for word in sys.argv[1:] if not word.isdigit()]
    for name in names or ["subject", "group", "levels", "power"]:
        every[name]()
