"""The mathematics of spatial filters and of the combined classifier."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg
from sklearn.linear_model import RidgeCV

from erpflow.analyses.tcwt.maths import combined, tangent
from erpflow.analyses.tcwt.maths import cross_validation as cv
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fitting import fit_features, reducer_of
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.scaling import Scaling
from erpflow.analyses.tcwt.maths.wavelets import LogGrid

GRID = LogGrid(Fourier(30, 60.0, 8.0, 0.02, 0.1), 3)
FORWARD = GRID.fourier.forward
FILTERS = Settings(GRID, classifier="shrinkage", scaling=Scaling(), spatial_filters=2)
COMBINED = Settings(GRID, classifier="combined", scaling=Scaling())
MAP = np.array([1.0, 0.6, 0.1, -0.4, -0.8, -0.5])


def study(seed, n=90, effect=0.0):
    """Epochs of six correlated channels. Every third trial is of class 0, and has the effect."""
    random = np.random.default_rng(seed)
    epochs = (np.eye(6) + 0.4) @ random.standard_normal((n, 6, 30))
    classes = (np.arange(n) % 3 > 0).astype(int)
    epochs[classes == 0] += effect * np.outer(MAP, np.exp(-(np.linspace(-3, 4, 30) ** 2)))
    return epochs, classes


def held_out(epochs, classes, settings, blocks=None, n_folds=2):
    folds = np.arange(classes.size) * n_folds // classes.size
    return cv.held_out_scores(epochs @ FORWARD, classes, folds, settings, None, blocks)


def fitted_combined(epochs, classes):
    return combined.fit(epochs @ FORWARD, classes, classes >= 0, COMBINED)


def test_filters_solve_the_generalised_eigenproblem_and_patterns_show_the_source():
    epochs, classes = study(0, 900, 1.5)
    coefficients = epochs @ FORWARD
    space = Space.of(coefficients, FILTERS)
    rows = ~space.outlier
    filters = reducer_of(space, coefficients).filters(classes, rows)
    a, b = (coefficients[rows & (classes == k)].mean(axis=0) for k in (0, 1))
    samples = np.hstack(coefficients[rows] - coefficients[rows].mean(axis=0))
    covariance = samples @ samples.T / (rows.sum() * 30)
    expected = linalg.eigh((a - b) @ (a - b).T, covariance)[1][:, ::-1][:, :2]
    np.testing.assert_allclose(
        np.abs(filters.weights @ covariance @ expected), np.eye(2), atol=0.01
    )
    np.testing.assert_allclose(filters.weights @ filters.patterns.T, np.eye(2), atol=1e-9)
    assert np.corrcoef(filters.patterns[0], MAP)[0, 1] > 0.98


def test_a_model_with_filters_is_linear_in_the_epochs():
    epochs, classes = study(1, effect=1)
    epochs[:, 2] *= 50
    coefficients = epochs @ FORWARD
    space = Space.of(coefficients, FILTERS)
    fitted = fit_features(space, reducer_of(space, coefficients), classes, ~space.outlier)
    weights, constant = fitted.discriminant()
    expected = fitted.space.scores @ fitted.model.direction + fitted.model.offset
    np.testing.assert_allclose(np.tensordot(epochs, weights, 2) + constant, expected, atol=1e-8)
    np.testing.assert_allclose(fitted.scores(coefficients), expected, atol=1e-8)
    np.testing.assert_allclose(fitted.component_weights()[0], weights, atol=1e-10)


def test_tangent_vectors_are_as_long_as_the_riemannian_distance():
    a, b = (x @ x.T for x in np.random.default_rng(0).standard_normal((2, 4, 9)))
    vector = tangent.tangent_vectors(a[None], linalg.inv(linalg.sqrtm(b)))
    assert np.linalg.norm(vector) == pytest.approx(np.linalg.norm(np.log(linalg.eigvalsh(a, b))))


def test_the_ridge_and_its_penalty_are_those_of_scikit_learn():
    classes = np.arange(60) % 2
    features = np.random.default_rng(0).standard_normal((60, 12)) + 0.4 * classes[:, None]
    penalties = np.logspace(-2, 2.5, 10) * 60 * features.var(axis=0).mean()
    expected = RidgeCV(penalties).fit(features, classes == 0).coef_
    found = tangent.ridge_direction(features, classes, np.ones(60), 0 * classes)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("settings", [FILTERS, COMBINED])
def test_a_fold_is_scored_without_its_own_classes(settings):
    epochs, classes = study(2, effect=1)
    changed = np.concatenate([np.roll(classes[:45], 1), classes[45:]])
    before, after = (held_out(epochs, each, settings) for each in (classes, changed))
    np.testing.assert_allclose(before[:45], after[:45], atol=1e-10)
    assert not np.allclose(before[45:], after[45:])


def test_a_left_out_trial_does_not_train_the_filters():
    epochs, classes = study(3, effect=1)
    space = Space.of(epochs @ FORWARD, FILTERS)
    reducer, changed = reducer_of(space, epochs @ FORWARD), np.append(1, classes[1:])
    before, after = (cv.leave_one_out(space, c, np.arange(2), reducer) for c in (classes, changed))
    assert before[0] == pytest.approx(after[0])
    assert before[1] != pytest.approx(after[1])


@pytest.mark.parametrize("settings", [FILTERS, COMBINED])
def test_the_auc_is_at_chance_without_an_effect_and_grows_with_it(settings):
    def auc(seed, effect):
        epochs, classes = study(seed, effect=effect)
        return cv.area_under_roc(held_out(epochs, classes, settings), classes)

    assert np.mean([auc(seed, 0) for seed in range(6)]) == pytest.approx(0.5, abs=0.08)
    assert 0.6 < auc(0, 0.6) < auc(0, 1.5)


@pytest.mark.parametrize("against_zero", [False, True])
def test_the_tests_fit_the_filters_again_and_keep_their_level(against_zero):
    def p_values(seed, effect):
        epochs, classes = study(seed, 108 if against_zero else 36, effect)
        if against_zero:
            epochs, classes = epochs[classes == 0], classes[classes == 0]
        else:
            epochs += 3 * MAP[:, None]  # Both classes share this response.
        space = Space.of(epochs @ FORWARD, replace(FILTERS, against_zero=against_zero))
        reducer = reducer_of(space, epochs @ FORWARD)
        null = cv.randomisation_null(space, classes, None, 9, seed, reducer)[0]
        return (null >= null[0]).mean(), cv.hotelling(space, classes, None, reducer)[1]

    means = np.mean([p_values(seed, 0) for seed in range(25)], axis=0)
    np.testing.assert_allclose(means, [0.55, 0.5], atol=0.17)  # This is three standard errors.
    assert (np.array(p_values(0, 4)) <= [0.1, 0.05]).all()


@pytest.mark.parametrize("settings", [FILTERS, COMBINED])
def test_a_difference_between_blocks_is_not_learned(settings):
    epochs, _ = study(4, 240)
    blocks = np.arange(240) % 2
    classes = np.where(np.arange(240) % 10 < 2, 1 - blocks, blocks)
    epochs += 0.5 * blocks[:, None, None] * MAP[:, None]
    naive, aware = (held_out(epochs, classes, settings, each) for each in (None, blocks))
    assert cv.area_under_roc(naive, classes) > 0.7
    assert cv.area_under_roc(aware, classes, blocks) == pytest.approx(0.5, abs=0.12)


def test_combined_scores_are_log_odds_of_new_trials_one_by_one():
    model, (epochs, classes) = fitted_combined(*study(5, 450, 0.6)), study(6, 1500, 0.6)
    assert {k: np.ndim(v) for k, v in model.items()} == {
        k: len(dims) for k, dims in combined.STORED.items()
    }
    scores = combined.score_epochs(epochs, model)
    a, b = scores[classes == 0], scores[classes == 1]
    # Normal log odds have the means +v/2 and -v/2, where v is their variance.
    assert (a.mean() - b.mean()) / b.var() == pytest.approx(1, abs=0.25)
    assert abs(a.mean() + b.mean()) < 0.25 * (a.mean() - b.mean())
    epochs[1, 0, 0] = np.nan
    np.testing.assert_allclose(
        combined.score_epochs(epochs[:3], model), [scores[0], np.nan, scores[2]]
    )
    assert np.isnan(combined.score_epochs(epochs[1:2], model)).all()


def test_undoing_the_fades_gives_the_plain_coefficients_without_the_mean():
    fourier = Fourier(72, 120.0, 25.0, 0.02, 0.2)
    unfading = fourier.forward @ combined.without_fades(fourier)
    wave = np.sin(2 * np.pi * 3 * np.arange(72) / 72)
    found = (wave + 1e4) @ unfading @ fourier.basis.T
    np.testing.assert_allclose(found[1:-1], wave[1:-1], atol=0.1)  # The ends are faded to nothing.
    np.testing.assert_allclose(
        FORWARD.sum(axis=0) @ combined.without_fades(GRID.fourier), 0, atol=1e-9
    )


def test_combined_has_filters_for_the_erp_of_each_class():
    epochs, classes = study(10, 300)
    waves = np.sin(np.outer([2, 3], np.arange(30)) * 2 * np.pi / 30)
    epochs += 2 * np.array([np.outer(MAP, waves[0]), np.outer(MAP[::-1] ** 2, waves[1])])[classes]
    first_of_each = fitted_combined(epochs, classes)["combined_classes_prototypes"][[0, 3]]
    for found, wave in zip(first_of_each @ GRID.fourier.basis.T, waves, strict=True):
        assert abs(np.corrcoef(found, wave)[0, 1]) > 0.95


def test_combined_does_not_depend_on_the_unit_and_withstands_artefacts():
    (epochs, classes), (new, truth) = study(7, 150, 1), study(8, 300, 1)
    clean = combined.score_epochs(new, fitted_combined(epochs, classes))
    tiny = combined.score_epochs(1e-13 * new, fitted_combined(1e-13 * epochs, classes))
    np.testing.assert_allclose(tiny, clean, atol=1e-6)
    epochs[::14, :2] += 300 * np.random.default_rng(0).standard_normal((11, 2, 30))
    spoiled = combined.score_epochs(new, fitted_combined(epochs, classes))
    assert cv.area_under_roc(spoiled, truth) > cv.area_under_roc(clean, truth) - 0.03


@pytest.mark.parametrize("settings", [replace(FILTERS, spatial_filters=6), COMBINED])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: (x - x.mean(axis=1, keepdims=True)).astype(np.float32),
        lambda x: x * np.array([1, 1, 0, 1, 1, 0])[:, None],
        lambda x: x[:, [0, 0, 0]],
        lambda x: x[:, :1],
        lambda x: x[:24],
    ],
    ids=["average reference", "flat channels", "rank one", "one channel", "few trials"],
)
def test_untidy_data_are_classified(settings, spoil):
    epochs, classes = study(9, 60, 3)
    epochs = spoil(epochs)
    scores = held_out(epochs, classes[: len(epochs)], settings)
    assert np.isfinite(scores).all()
    assert cv.area_under_roc(scores, classes[: len(epochs)]) > 0.9


def test_combined_needs_less_than_two_more_copies_of_the_coefficients():
    coefficients, classes = np.random.default_rng(0).normal(size=(900, 32, 17)), np.arange(900) % 2
    fitted_combined(*study(0, 12))  # This imports what the fit needs.
    tracemalloc.start()
    combined.fit(coefficients, classes, classes >= 0, COMBINED)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * coefficients.nbytes
