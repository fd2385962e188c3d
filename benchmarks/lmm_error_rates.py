"""Error rates and power of the corrections after `lmm`, beside those of the two-level `glm`.

    python -m benchmarks.lmm_error_rates [main | more | large | DESIGN]... [number of studies]

Studies of 20 subjects and 40 items lack 10% of their trials. Random effects are much smoother than
the noise, over both channels and time, which is the hard case for clusters. The studies are fitted
and corrected by the functions that the operators use, without their labels. A true effect moves the
estimate and nothing else, so one fit gives both the error rate and the power.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from benchmarks.common import rate_cell, table
from erpflow.analyses.mixed_models.maths.fitting import fit
from erpflow.analyses.mixed_models.maths.model import MixedModel, RandomTerm
from erpflow.analyses.mixed_models.maths.nulls_scores import Scorer
from erpflow.analyses.mixed_models.resampling import hypothesis_of
from erpflow.methods.design import Scale
from erpflow.methods.linear import LinearDesign
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS

KINDS = ("tmax", "cluster", "tfce", "holm", "fdr_bh")
DRAWS = 200
INTERCEPT_SD, SLOPE_SD = {"subject": 0.5}, 0.3  # Other intercepts have 0.3, and the noise has 1.


@dataclass(frozen=True)
class Study:
    """A design: where the predictor varies, and which factors have intercepts and slopes."""

    predictor: str
    slopes: tuple[str, ...] = ()
    factors: tuple[str, ...] = ("subject", "item")
    conditions: int = 2
    subjects: int = 20
    items: int = 40
    effect: float = 0.4
    grid: tuple[int, int, int] = (2, 4, 8)  # rows and columns of channels, and samples


MAIN = {
    "within items": Study("within", ("subject",)),
    "between items": Study("item", ("subject",), effect=0.5),
    "between subjects": Study("subject", effect=0.8),
    "within items, item slopes": Study("within", ("subject", "item")),
    "between subjects, item slopes": Study("subject", ("item",), effect=0.8),
}
MORE = {
    "F, within items": Study("within", ("subject",), conditions=3, effect=0.5),
    "F, between items": Study("item", ("subject",), conditions=3, effect=0.6),
    "mostly between items": Study("mostly item", ("subject",), effect=0.5),
    "three factors": Study("item", ("subject",), ("subject", "item", "talker"), effect=0.6),
    "subjects in sites": Study("site", (), ("site", "subject", "item"), subjects=36, effect=0.9),
    "cells in subjects": Study("within", (), ("subject", "cell", "item"), effect=0.5),
    "8 subjects, 12 items": Study("item", ("subject",), subjects=8, items=12, effect=1.0),
    "one sample": Study("item", ("subject",), effect=0.5, grid=(4, 8, 1)),
}
LARGE = {"large map": Study("item", ("subject",), effect=0.5, grid=(4, 8, 16))}


def trials(study, random):
    """Return a study's model, and each trial's level of every factor."""
    subject, item = np.indices((study.subjects, study.items)).reshape(2, -1)
    kept = random.random(subject.size) > 0.1
    subject, item = subject[kept], item[kept]
    codes = {"subject": subject, "item": item, "site": subject // 3, "within": subject + item}
    codes["mostly item"] = item + ((3 * subject + item) % 20 == 0)
    condition = codes[study.predictor] % study.conditions
    codes["talker"] = (item // 2 + subject) % 6 * study.conditions + condition
    codes["cell"] = subject * study.conditions + condition
    columns = linalg.helmert(study.conditions).T[condition] / np.sqrt(2)
    design = np.column_stack([np.ones(subject.size), columns])
    terms = [
        RandomTerm(name, codes[name], design if name in study.slopes else design[:, :1])
        for name in study.factors
    ]
    return MixedModel(design, terms), codes


def distances(grid):
    """Return the squared distances between channels, and between samples."""
    places = np.indices(grid[:2]).reshape(2, -1).T
    samples = np.arange(grid[2])
    return ((places[:, None] - places) ** 2).sum(axis=2), (samples[:, None] - samples) ** 2


def fields(random, n, grid, width):
    """Return `n` Gaussian maps (map, point) of variance 1, correlated over about this width."""
    space, time = (
        np.linalg.cholesky(np.exp(-each / (2 * width**2)) + 1e-9 * np.eye(len(each)))
        for each in distances(grid)
    )
    return (space @ random.standard_normal((n, len(space), len(time))) @ time.T).reshape(n, -1)


def simulate(study, model, random):
    """Return trials (trial, point) without any fixed effect."""
    y = fields(random, model.n_trials, study.grid, 0.8)
    for term, codes, n in zip(model.terms, model.codes, model.n_levels, strict=True):
        for place, column in enumerate(term.columns.T):
            sd = SLOPE_SD if place else INTERCEPT_SD.get(term.name, 0.3)
            y += sd * column[:, None] * fields(random, n, study.grid, 3.0)[codes]
    return y


def true_effect(study):
    """Return an effect (point,) that peaks in the middle of the map."""
    space, time = (each[len(each) // 2] for each in distances(study.grid))
    return study.effect * np.exp(-(space[:, None] + time) / 8).ravel()


def mixed_families(study, scorer, y, effects):
    """Return one family per true effect (point,), the scores, and the uncorrected p without one."""
    sums, weights = scorer.sums(y), np.eye(study.conditions)[1:]
    fits = fit(scorer.model, scorer.for_fit(sums), effects=True)
    pieces = [(np.arange(len(sums)), scorer.scores(sums, fits))]
    shape, is_t = (-1, study.grid[2]), study.conditions == 2
    families, uncorrected = [], []
    for effect in effects:
        fits.coefficients[:, 1] += effect
        test = fits.t_test(weights[0]) if is_t else fits.f_test(weights)
        fits.coefficients[:, 1] -= effect
        hypothesis = hypothesis_of(pieces, test.statistic.reshape(shape), test.df.reshape(shape))
        tested = np.isfinite(hypothesis.maps["statistic"])
        statistic, df, p = (hypothesis.maps[name][tested] for name in ("statistic", "df", "p"))
        design, statistic = hypothesis.design(None, "auto").on_common_scale(statistic, df)
        families.append(Family(tested, statistic, p, int(not is_t), 0.05, design, linked(study)))
        uncorrected.append(test.p)
    return families, hypothesis.observations[:, tested], uncorrected[0]


def two_level_families(study, model, codes, y, effects):
    """Return the same for a t test of each subject's coefficient, or of each subject's mean."""
    rows, x = [codes["subject"] == s for s in range(study.subjects)], model.fixed
    ones = np.ones((study.subjects, 1))
    if study.predictor == "subject":
        groups = np.array([x[each][0, 1:] for each in rows])
        design, values = LinearDesign(groups, ones, "t"), [y[each].mean(axis=0) for each in rows]
    else:
        design = LinearDesign(ones, ones[:, :0], "t")
        values = [np.linalg.pinv(x[each])[1] @ y[each] for each in rows]
    tested = np.ones((y.shape[1] // study.grid[2], study.grid[2]), bool)
    for effect in effects:
        shifted = np.array(values) + design.tested * effect
        t = design.observe(shifted).statistic
        yield Family(tested, t, design.p_value(t, 0), 0, 0.05, design, linked(study)), shifted


def linked(study):
    """Return which channels are neighbours: those side by side in the grid."""
    return distances(study.grid)[0] == 1


def significant(families, values, seed, kinds=KINDS):
    """Return masks (family, kind, point) of what is found. The families share their null maps."""
    methods, design = [METHODS[kind]() for kind in kinds], families[0].design
    summaries = {m.kind: m.summary(families[0]) for m in methods if m.resamples}
    blocks, draws = [design.prepare(values)], Draws(DRAWS, False, seed)
    found = summarise_resamples(
        design, blocks, values.shape[1], [*summaries.values()], draws, (0, DRAWS), DRAWS
    )
    nulls, masks = dict(zip(summaries, found, strict=True)), []
    for family in families:
        for kind, summary in summaries.items():
            nulls[kind][0] = summary(family.statistic[None], Scale())[0]
        masks.append([m.conclude(family, nulls.get(m.kind)).p <= 0.05 for m in methods])
    return np.array(masks)


def run(study, n_studies, seed=0):
    """Return, per study, the pointwise error, and whether each test found anything."""
    random, effects = np.random.default_rng(seed), (0, true_effect(study))
    compared = study.conditions == 2 and study.predictor != "site"
    pointwise, mixed, two_level = [], [], []
    for number in range(n_studies):
        if number % 20 == 0:  # Other trials go missing.
            model, codes = trials(study, random)
            scorer = Scorer(model, np.eye(study.conditions)[1:])
        y = simulate(study, model, random)
        families, scores, p = mixed_families(study, scorer, y, effects)
        pointwise.append(np.mean(p[np.isfinite(p)] <= 0.05))
        mixed.append(significant(families, scores, number).any(axis=2))
        if compared:
            pairs = two_level_families(study, model, codes, y, effects)
            found = [significant([f], values, number, KINDS[:2])[0] for f, values in pairs]
            two_level.append(np.any(found, axis=2))
    return np.array(pointwise), np.array(mixed), np.array(two_level)


def row(name, study, n_studies):
    start = time.process_time()
    pointwise, mixed, two_level = run(study, n_studies, seed=sum(map(ord, name)))
    errors = [rate_cell(each, conservative=True) for each in (pointwise, *mixed[:, 0].T)]
    pairs = [mixed[:, 1, :2], *(two_level.swapaxes(0, 1) if two_level.size else ())]
    shares = [" / ".join(f"{100 * share:.0f}" for share in each.mean(axis=0)) for each in pairs]
    return [name, n_studies, *errors, *[*shares, "", ""][:3], f"{time.process_time() - start:.0f}"]


def main(arguments):
    n_studies = int(next((each for each in arguments if each.isdigit()), 500))
    known = MAIN | MORE | LARGE
    groups = {"main": MAIN, "more": MORE, "large": LARGE}
    names = [each for each in arguments if not each.isdigit()] or groups
    chosen = [name for each in names for name in groups.get(each, [each])]
    header = ["Design", "Studies", "Pointwise", *KINDS, "Power: tmax / cluster"]
    header += ["Two-level error", "Two-level power", "CPU s"]
    table(header, (row(name, known[name], n_studies) for name in chosen))


if __name__ == "__main__":
    main(sys.argv[1:])
