"""The scores and null maps of a mixed model, at the level of arrays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.lmm_error_rates import (
    MAIN,
    MORE,
    Study,
    mixed_families,
    significant,
    simulate,
    trials,
)
from erpflow.analyses.mixed_models.maths import nulls
from erpflow.analyses.mixed_models.maths.fitting import fit
from erpflow.analyses.mixed_models.maths.model import MixedModel, RandomTerm
from erpflow.analyses.mixed_models.maths.nulls_scores import MOST_UNITS, Scorer
from erpflow.analyses.mixed_models.resampling import hypothesis_of
from erpflow.methods.relabel import Draws

STUDIES = MAIN | MORE
SMALL = (1, 2, 3)


def scored(model, y, contrasts):
    scorer = Scorer(model, contrasts)
    sums = scorer.sums(y)
    fits = fit(model, scorer.for_fit(sums), effects=True)
    return scorer.scores(sums, fits), fits


def study_of(study):
    study, random = replace(study, grid=SMALL), np.random.default_rng(1)
    model = trials(study, random)[0]
    return model, simulate(study, model, random), np.eye(study.conditions)[1:]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("within items", {"subject": 19}),
        ("between items", {"subject": 19, "item": 38}),
        ("mostly between items", {"subject": 19, "item": 39}),
        ("between subjects", {"subject": 18}),
        ("between subjects, item slopes", {"subject": 18, "item": 39}),
        ("F, between items", {"subject": 19, "item": 37}),
        ("three factors", {"subject": 19, "item": 38, "talker": 10}),
        ("subjects in sites", {"site": 10}),
    ],
)
def test_the_bearing_factors_and_their_df_follow_from_the_design(name, expected):
    scores = scored(*study_of(STUDIES[name]))[0]
    assert {factor.name: factor.df for factor in scores.factors} == expected


def test_scores_equal_their_definition_by_whole_matrices_in_a_balanced_design():
    random = np.random.default_rng(2)
    subject, item = np.indices((8, 10)).reshape(2, -1)
    x = np.column_stack([np.ones(80), item % 2])
    model = MixedModel(x, [RandomTerm("subject", subject, x), RandomTerm("item", item, x[:, :1])])
    z = model.random.toarray()
    y = z @ random.standard_normal((z.shape[1], 1)) + random.standard_normal((80, 1))
    scores, fits = scored(model, y, [0, 1])

    effects = np.zeros((z.shape[1],) * 2)
    for columns, covariance, n in zip(model.slices, fits.components, (8, 10), strict=True):
        effects[columns, columns] = np.kron(covariance[0], np.eye(n))
    precision = np.linalg.inv(z @ effects @ z.T + fits.residual_variance[0] * np.eye(80))
    weights = np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    residual = y[:, 0] - x @ weights @ y[:, 0]
    predicted = effects @ z.T @ precision @ residual
    expected = np.concatenate(
        [
            np.bincount(codes, weights[1] * (residual - z[:, other] @ predicted[other]))
            for codes, other in zip((subject, item), model.slices[::-1], strict=True)
        ]
    )
    found = np.concatenate(scores.values).ravel()
    found *= np.sign(found @ expected)
    np.testing.assert_allclose(found, expected / np.linalg.norm(expected), atol=1e-9)


def null_maps(scores, n=50):
    ones = np.ones((2, 3))
    hypothesis = hypothesis_of([(np.arange(6), scores)], ones, ones)
    design, maps = replace(hypothesis.design(None, "auto"), df=30.0), np.empty((n, 6))
    prepared = design.prepare(hypothesis.observations.reshape(-1, 6))
    design.score(design.relabel(Draws(n, False, 0), 0, n), prepared, maps)
    return maps


@pytest.mark.parametrize("name", ["within items", "three factors", "F, between items"])
def test_each_point_of_a_null_map_has_the_distribution_of_the_statistic(name):
    model, y, contrasts = study_of(STUDIES[name])
    maps = null_maps(scored(model, y, contrasts)[0], 20_000)
    law = stats.t(30) if len(contrasts) == 1 else stats.f(2, 30)
    assert stats.kstest(maps[:, 0], law.cdf).pvalue > 0.001
    assert 0.007 < np.mean(maps > law.isf(0.01)) < 0.013


def test_null_maps_ignore_true_effects_units_and_the_choice_of_contrasts():
    model, y, contrasts = study_of(STUDIES["F, between items"])
    changed = (y + model.fixed @ np.arange(18).reshape(3, 6)) * np.logspace(-12, 3, 6)
    expected = null_maps(scored(model, y, contrasts)[0])
    found = null_maps(scored(model, changed, [[1, 3], [-2, 1]] @ contrasts)[0])
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_scores_do_not_depend_on_blocks_of_trials_or_points():
    model, y, contrasts = study_of(STUDIES["between items"])
    scorer, pieces = Scorer(model, contrasts), []
    for points in (np.array([4, 5]), np.arange(4)):
        blocks = np.array_split(np.arange(len(y)), 7)
        sums = sum(scorer.sums(y[rows][:, points], rows) for rows in blocks)
        pieces.append((points, scorer.scores(sums, fit(model, scorer.for_fit(sums), effects=True))))
    tested = np.ones((2, 3), bool)
    whole = nulls.joined_scores([(np.arange(6), scored(model, y, contrasts)[0])], tested)
    for name, values in nulls.joined_scores(pieces, tested).items():
        np.testing.assert_allclose(values, whole[name], atol=1e-7)


def test_noise_is_counted_once_over_channels_and_over_time():
    study = Study("item", ("subject",), subjects=30, items=60, grid=(1, 6, 6))
    random, products = np.random.default_rng(3), []
    model = trials(study, random)[0]
    for _ in range(12):
        scores = scored(model, simulate(study, model, random), [0, 1])[0]
        joined = nulls.joined_scores([(np.arange(36), scores)], np.ones((6, 6), bool))
        maps = np.concatenate(list(joined.values())).reshape(-1, 6, 6)
        products.append(
            [maps[:, 2:] * maps[:, :-2], (maps[..., 2:] * maps[..., :-2]).swapaxes(1, 2)]
        )
    effects, noise = 0.09 / 30 + 2 * 0.09 / 30, 4 / model.n_trials
    true = (effects * np.exp(-4 / 18) + noise * np.exp(-4 / 1.28)) / (effects + noise)
    # Counted twice, the noise would lower this correlation at a distance of 2 by about 0.1.
    np.testing.assert_allclose(np.sum(products, axis=2).mean(axis=(0, 2, 3)), true, atol=0.04)


def test_many_levels_are_pooled():
    model, y, contrasts = study_of(Study("item", subjects=3, items=600))
    pieces = [(np.arange(6), scored(model, y, contrasts)[0])]
    assert len(nulls.joined_scores(pieces, np.ones((2, 3), bool))["item"]) == MOST_UNITS


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (Study("within"), "has no random slope"),
        (Study("subject", subjects=3), "subject has only 3 levels"),
    ],
)
def test_resampling_is_refused_without_enough_independent_units(study, reason):
    pieces, ones = [(np.arange(6), scored(*study_of(study))[0])], np.ones((2, 3))
    hypothesis = hypothesis_of(pieces, ones, ones)
    assert hypothesis.design is None
    assert reason in hypothesis.refusal[0]


def test_errors_are_rare_also_beside_an_effect_and_power_grows():
    study, random = (
        replace(MAIN["between items"], subjects=12, items=24, grid=(1, 3, 2)),
        np.random.default_rng(4),
    )
    model = trials(study, random)[0]
    scorer, first = Scorer(model, [0, 1]), np.arange(6) < 2
    found = []
    for seed in range(200):
        y = simulate(study, model, random)
        families, scores, _ = mixed_families(study, scorer, y, (0, 0.4 * first, 1.1 * first))
        found.append(significant(families, scores, seed, ("tmax", "cluster")))
    found = np.array(found)
    none, weak, strong = found.any(axis=3).mean(axis=0)
    assert ((none > 0.01) & (none < 0.085)).all()  # 5% and 2.3 standard errors
    assert found[:, 2, 0, ~first].any(axis=1).mean() < 0.085
    assert ((weak > 2 * none) & (strong > 2 * weak) & (strong > 0.85)).all()
