import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import roc_auc_score

from erpflow.analyses.tcwt.maths import cross_validation, pca_outliers
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.methods.relabel import Draws, shuffles
from tests.error_rates import likely_rates

GRID = LogGrid(Fourier(60, 100.0, 12.0, 0.02, 0.2), 6)


def example(random, n=80):
    classes = (np.arange(n) % 3 > 0) * 1
    signal = random.standard_normal((n, 3, 60)).cumsum(axis=2) / 3
    signal[classes == 0, :2, 20:32] += 1.5
    return signal, signal @ GRID.fourier.forward, classes


@pytest.mark.parametrize(("cutoff", "count"), [(4, 9), (10, 25), (20, 49), (25, 61), (100 / 3, 81)])
def test_coefficient_counts_are_those_of_table_2(cutoff, count):
    assert Fourier(300, 500.0, cutoff, 0.02, 0.2).basis.shape[1] == count


@pytest.mark.parametrize(("frequency", "gain"), [(5, 1), (10, 1), (15, 0.5), (20, 0), (30, 0)])
def test_the_taper_falls_over_an_octave(frequency, gain):
    fourier = Fourier(200, 200.0, 10.0, 0, 0)
    wave = np.cos(2 * np.pi * frequency * np.arange(200) / 200 + 1)
    np.testing.assert_allclose(wave @ fourier.forward @ fourier.basis.T, gain * wave, atol=1e-12)


def test_the_matrix_is_the_integral_of_equation_16():
    def wave(t):
        return np.exp(-(((t - 0.3) / 0.06) ** 2)) * np.sin(40 * t)

    def integrand(t, scale, shift):
        u = (t - shift) / scale
        return wave(t) * (1 - 16 * u**2) * np.exp(-8 * u**2) / np.sqrt(scale)

    grid = LogGrid(Fourier(300, 500.0, 25.0, 0, 0), 15)
    ours = wave(np.arange(300) / 500) @ grid.fourier.forward @ grid.transform
    places = zip(grid.scales[::97], grid.shifts[::97], strict=True)
    expected = [
        integrate.quad(integrand, 0, 0.6, (s, t), points=[min(t, 0.6)])[0] for s, t in places
    ]
    np.testing.assert_allclose(ours[::97], expected, atol=1e-4 * np.abs(ours).max())


def test_the_chained_discriminant_equals_the_steps_taken_one_by_one(random):
    signal, coefficients, classes = example(random)
    space = Space.of(coefficients, Settings(GRID))
    rows = space.training(classes, classes >= 0)
    model, y = space.fit(space.sums(classes, rows)), classes[rows]

    axes = space.axes.reshape(len(space.axes), -1)
    waves = (coefficients.reshape(80, -1) @ axes.T @ axes).reshape(80, 3, -1) @ GRID.transform
    t = stats.ttest_ind(waves[rows][y == 0], waves[rows][y == 1]).statistic
    np.testing.assert_allclose(model.scalogram, t, atol=1e-8)
    features = waves[:, *GRID.extrema(t)]
    assert np.abs(t[GRID.extrema(t)]).max() == np.abs(t).max()
    _, lengths, principal = np.linalg.svd(features[rows] - features[rows].mean(axis=0))
    q = np.searchsorted(np.cumsum(lengths**2), 0.99 * (lengths**2).sum()) + 1
    components, chosen = features @ principal[:q].T, []
    for k in range(q):  # each component's ANCOVA on those that were kept
        design = np.column_stack([y, np.ones(y.size), components[rows][:, chosen]])
        slope, squares = np.linalg.lstsq(design, components[rows, k])[:2]
        df = y.size - design.shape[1]
        f = slope[0] ** 2 / (squares[0] / df * np.linalg.inv(design.T @ design)[0, 0])
        chosen += [k] * bool(stats.f.sf(f, 1, df) < 1 - 0.7 ** (1 / q))
    assert len(chosen) == model.selected.shape[1] > 0
    selected = components[:, chosen]
    means = np.array([selected[rows][y == k].mean(axis=0) for k in (0, 1)])
    residuals = selected[rows] - means[y]
    direction = np.linalg.solve(residuals.T @ residuals / (y.size - 2), means[0] - means[1])

    discriminant, intercept = space.discriminant(model)
    np.testing.assert_allclose(
        (signal * discriminant).sum(axis=(1, 2)) + intercept,
        (selected - means.mean(axis=0)) @ direction,
        atol=1e-6,
    )


@pytest.mark.parametrize("classifier", ["stepdown", "shrinkage"])
@pytest.mark.parametrize("against_zero", [False, True])
def test_fast_hold_out_equals_refitting(random, classifier, against_zero):
    _, coefficients, classes = example(random, 45)
    classes *= not against_zero
    space = Space.of(coefficients, Settings(GRID, classifier=classifier, against_zero=against_zero))
    for trial, score in enumerate(cross_validation.leave_one_out(space, classes)):
        rows = space.training(classes, np.arange(45) != trial)
        model = space.fit(space.sums(classes, rows))
        assert score == pytest.approx(
            space.scores[trial] @ model.direction + model.offset, abs=1e-7
        )


def test_rates_agree_with_scipy_and_scikit_learn(random):
    classes = (np.arange(280) >= 38) * 1
    scores = np.round(random.standard_normal(280) + 3 * (classes == 0), 1) - 2.05
    assert cross_validation.area_under_roc(scores, classes) == pytest.approx(
        roc_auc_score(1 - classes, scores)
    )
    rates = cross_validation.error_rates(scores, classes, equal_priors=False)
    wrong = int(((scores > 0) != (classes == 0)).sum())
    assert rates.chance[-1] == pytest.approx(0.136, abs=5e-4)  # as in the paper
    assert rates.p[-1] == pytest.approx(stats.binomtest(wrong, 280, 38 / 280, "less").pvalue)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_for_outliers_ends(seed):
    random = np.random.default_rng(seed)
    trials = random.standard_cauchy((random.integers(8, 60), random.integers(1, 30)))
    trials = np.round(trials) if seed % 2 else trials
    found = pca_outliers.screen(trials, random.choice([1, 2.7]), [0.99, "average", 1][seed % 3])
    assert (~found.outlier).sum() >= 3
    assert np.isfinite(found.distance).all()


def test_a_model_that_names_one_class_always_is_at_chance_in_both():
    rates = cross_validation.error_rates(
        -np.ones(280), (np.arange(280) >= 40) * 1, equal_priors=False
    )
    assert rates.p.min() > 0.5


def test_a_ridge_gives_one_extremum_and_noise_about_as_many_as_table_3(random):
    grid = LogGrid(Fourier(300, 500.0, 25.0, 0.02, 0.2), 15)
    along = np.log2(grid.scales / 0.1) ** 2 / 8 + ((grid.shifts - 0.3) / grid.scales * 4) ** 2
    assert grid.extrema(np.exp(-along)[None])[1].size in (
        1,
        2,
    )  # the largest may be beside the crest
    waves = (
        random.standard_normal((40, 9, 300)).cumsum(axis=2) @ grid.fourier.forward @ grid.transform
    )
    assert 10 <= grid.extrema(stats.ttest_ind(waves[:20], waves[20:]).statistic)[0].size / 9 <= 35


def test_each_relabelling_gives_what_a_fit_to_those_labels_would(random):
    """So the randomisation tests hold their level exactly."""
    _, coefficients, classes = example(random, 45)
    space = Space.of(coefficients, Settings(GRID))
    rows, null = ~space.outlier, cross_validation.randomisation_null(space, classes, None, 19, 4)
    orders = shuffles(np.arange(rows.sum()), Draws(20, False, 4), 0, 20)
    for order, found in zip(orders, null.T, strict=True):
        labels = classes.copy()
        labels[rows] = classes[rows][np.argsort(order)]
        model = space.fit(space.sums(labels, rows))
        np.testing.assert_allclose(found, [model.separation, abs(model.scalogram).max()], 1e-7)


def test_held_out_tests_hold_their_level_without_an_effect(random):
    settings, classes = Settings(LogGrid(Fourier(30, 100.0, 10.0, 0.02, 0.1), 4)), np.arange(40) % 2
    folds, found = cross_validation.consecutive_folds(classes, 2), []
    for _ in range(400):
        coefficients = random.standard_normal((40, 2, 30)) @ settings.grid.fourier.forward
        scores = cross_validation.held_out_scores(coefficients, classes, folds, settings, None)
        found.append(
            [
                cross_validation.error_rates(scores, classes, True, crossed=True).p[-1],
                cross_validation.hotelling(Space.of(coefficients, settings), classes)[1],
                cross_validation.area_under_roc(scores, classes),
            ]
        )
    error_p, hotelling_p, auc = np.transpose(found)
    low, high = likely_rates(400)
    assert np.mean(error_p <= 0.05) <= high
    hotelling_p = hotelling_p[np.isfinite(hotelling_p)]  # It needs a selected component.
    low, high = likely_rates(hotelling_p.size)
    assert low <= np.mean(hotelling_p <= 0.05) <= high
    assert stats.kstest(hotelling_p, "uniform").pvalue > 0.01
    assert auc.mean() == pytest.approx(0.5, abs=0.02)
