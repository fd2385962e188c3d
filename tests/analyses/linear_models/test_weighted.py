"""Weighted tests of one subject. benchmarks/weighted_tests.py has the long simulations."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, stats

from erpflow import ops
from erpflow.analyses.linear_models.maths import influence, weights
from erpflow.methods.influence import InfluenceDesign
from erpflow.methods.relabel import Draws
from erpflow.ops.overview import add_loss_warnings
from tests.error_rates import false_positives, likely_rates
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
weighted = pytest.mark.parametrize("method", ["wls", "irls"])


def noise(random, *shape):
    white = random.standard_normal((*shape[:-1], shape[-1] + 16))
    return ndimage.gaussian_filter1d(white, 2)[..., 8:-8] / 0.3755


def fitted(signal, sizes, method, test="a - b", names="abc"):
    data = dataset(signal, subject="s", condition=np.repeat(list(names)[: len(sizes)], sizes))
    return ops.glm(data, formula="0 + condition", method=method, test=test)


def doubts(result):
    return list(add_loss_warnings(result.compute()).attrs.get("doubts", []))


@weighted
@pytest.mark.parametrize(("n_samples", "studies"), [(1, 600), (10, 150), (100, 20)])
def test_intervals_cover_95_percent(method, n_samples, studies):
    design = np.repeat(np.eye(2), [30, 90], axis=0)
    geometry, covered = influence.Geometry(design, np.array([[1, 0], [0, 1], [1.0, -1]])), []
    for trials in noise(np.random.default_rng(0), studies, 120, n_samples):
        fit = weights.FITS[method](design, trials)
        errors, df = influence.standard_errors(geometry, trials, fit)
        covered.append(np.abs(geometry.combinations @ fit.coefficients) / errors)
        covered[-1] = covered[-1] < stats.t.isf(0.025, df)[:, None]
    assert 0.93 < np.mean(covered) < 0.97


def test_equal_weights_give_the_sandwich_of_statsmodels(random):
    design, trials = np.c_[np.ones(40), random.normal(size=(40, 2))], random.normal(size=(40, 1))
    geometry, fit = influence.Geometry(design, np.eye(3)[1:]), weights.ols(design, trials)
    theirs = sm.OLS(trials, design).fit(cov_type="HC3")
    np.testing.assert_allclose(
        influence.standard_errors(geometry, trials, fit)[0][:, 0], theirs.bse[1:]
    )
    test = influence.wald_test(geometry, trials, fit)
    np.testing.assert_allclose(
        test.statistic * (test.df + 1) / test.df, theirs.f_test(np.eye(3)[1:]).fvalue
    )
    groups = influence.Geometry(np.repeat(np.eye(2), [8, 30], axis=0), np.array([[1.0, -1]]))
    welch = stats.ttest_ind(*(stats.zscore(np.arange(n), ddof=1) for n in (8, 30)), equal_var=False)
    assert groups.joint_df == pytest.approx(welch.df)
    assert groups.fewest_trials == pytest.approx(8)


def test_the_influences_of_wls_equal_a_sum_over_pairs_of_trials(random):
    design, trials = np.c_[np.ones(30), random.normal(size=(30, 2))], noise(random, 30, 6)
    fit = weights.wls(design, trials)
    counts, scores, gradient = fit.weights[:, 0] ** 2, *fit.projection[1:]
    solved = np.linalg.solve(design.T * counts @ design, design.T)
    errors, hat = trials - design @ fit.coefficients, design @ np.linalg.pinv(design)
    expected = (solved[1] * counts / (1 - counts * np.diag(design @ solved)))[:, None] * errors
    for i, j in zip(*np.nonzero(1 - np.eye(30)), strict=True):
        shift = (hat[i, j] - 1 / 30) * (scores[i] - scores.mean(axis=0)) / (1 - hat[i, i])
        shift += np.sqrt(np.pi / 2) * np.sign(scores[i]) / 30
        expected[i] -= solved[1, j] * errors[j] * (gradient[j] @ shift)
    geometry = influence.Geometry(design, np.eye(3)[1:2])
    np.testing.assert_allclose(next(influence.influences(geometry, trials, fit, True)), expected)


@weighted
def test_t_grows_with_the_effect_and_other_samples_stay_as_they_were(random, method):
    signal = np.repeat(noise(random, 200, 1, 20), 4, axis=1)
    signal[:30, :, 5:10] += np.array([0, 2, 4, 6])[:, None]
    result = fitted(signal, (30, 170), method).compute()
    t = result.statistic.values
    assert (t[1:, 5:10].mean(axis=1) > [6, 12, 18]).all()
    np.testing.assert_allclose(t[1:, 10:], t[[0, 0, 0], 10:], rtol=1e-6)
    critical = stats.t.isf(0.025, result.df)
    np.testing.assert_allclose(result.estimate / result.estimate_ci * critical, t)


@weighted
@pytest.mark.parametrize(("sizes", "test"), [((30, 70), "a - b"), ((30, 30, 40), "condition")])
def test_an_effect_leaves_the_error_rate_at_other_samples_at_alpha(random, method, sizes, test):
    signal = noise(random, 100, 200, 12)
    signal[:30, :, :4] += 3
    result = fitted(signal, sizes, method, test)
    counts, p = false_positives(result, ["tmax"], 1)
    assert np.mean(counts["tmax"] >= 4) > 0.99
    assert 0.01 <= np.mean(counts["tmax"] > 4) <= likely_rates(200)[1]
    assert 0.03 <= (p[:, 4:] <= 0.05).mean() <= 0.07


@weighted
def test_one_question_has_one_answer(random, method):
    signal, sizes = noise(random, 90, 2, 10), (20, 30, 40)
    first, second = (
        fitted(signal, sizes, method, "condition", n).compute() for n in ("abc", "cab")
    )
    np.testing.assert_allclose(first.p, second.p, rtol=1e-6)
    mean, stored = (fitted(signal, sizes, method, test).compute() for test in ("a", None))
    np.testing.assert_allclose(mean.estimate / mean.statistic, stored.standard_error[0])
    np.testing.assert_allclose(mean.estimate_ci, mean.erp_ci[0])


@pytest.mark.parametrize("m", [1, 3])
def test_null_maps_have_the_distribution_of_the_statistic_in_any_batches(random, m):
    design, draws, out = InfluenceDesign(9, m, 6.5), Draws(4000, False, 1), np.empty((4000, 1))
    values = np.linalg.qr(random.normal(size=(9, m)))[0].reshape(-1, 1)
    multipliers = design.relabel(draws, 0, 4000)
    np.testing.assert_array_equal(design.relabel(draws, 7, 11), multipliers[7:11])
    design.score(multipliers, design.prepare(values), out)
    assert stats.kstest(out[:, 0], (stats.t(6.5) if m == 1 else stats.f(m, 6.5)).cdf).pvalue > 0.01


def test_the_common_scale_keeps_each_p_and_the_order_of_huge_values():
    t, df = np.array([-3.0, 0.0, 2.5, 40, 300, 400]), np.array([3.0, 20, 20, 20, 900, 900])
    design, common = InfluenceDesign(9, 1, 1).on_common_scale(t, df)
    np.testing.assert_allclose(stats.t.sf(common[:4], design.df), stats.t.sf(t[:4], df[:4]))
    assert (np.diff(common) > 0).all()


def test_a_channel_with_a_huge_artefact_does_not_hide_the_others(random):
    signal = noise(random, 200, 3, 10)
    signal[:100, :2] += 1.2
    signal[0, 2] *= 1e5
    result = ops.correct(fitted(signal, (100, 100), "wls"), resamples=199)
    assert result.df[2, 0] < 3
    assert result.significant[0, :2].all()


def test_every_scheme_runs_and_a_threshold_is_one_of_t(random):
    signal = noise(random, 80, 1, 30)
    signal[:40, :, 10:20] += 1
    test, methods = fitted(signal, (40, 40), "wls"), [{"cluster": {"t": 2.5}}]
    usual = ops.correct(test, methods=methods, resamples=99)
    np.testing.assert_array_equal(usual.cluster_label > 0, abs(usual.statistic) > 2.5)
    assert usual.cluster_mass.sum() == pytest.approx(
        usual.statistic.where(usual.cluster_label).sum()
    )
    assert not usual.attrs["exact"]
    for scheme in ("permutation", "flip", "bootstrap"):
        other = ops.correct(test, methods=methods, resamples=99, scheme=scheme)
        np.testing.assert_array_equal(other.p_adjusted, usual.p_adjusted)
        assert "Remove `scheme`" in str(other.attrs["warnings"])
        assert other.attrs.get("doubts") == usual.attrs.get("doubts")


@pytest.mark.parametrize(("method", "fewest"), [("wls", 15), ("irls", 30)])
def test_too_few_kept_trials_are_warned_of(random, method, fewest):
    signal = noise(random, fewest + 60, 8, 10)
    assert not doubts(fitted(signal, (fewest, 60), method))
    data = dataset(signal, subject="s", condition=np.repeat(["a", "b"], [fewest, 60]))
    data = data.assign(rejected=("observation", np.arange(len(signal)) == 0)).chunk()
    result = ops.glm(data, formula="condition", method=method, test="condition")
    assert doubts(result) == ["there are too few trials for a weighted test"]
    assert not doubts(ops.glm(data, formula="condition", test="condition"))


@weighted
def test_a_condition_with_one_trial_has_no_error_and_no_test(random, method):
    signal = noise(random, 41, 1, 5)
    assert fitted(signal, (1, 40), method).statistic.isnull().all()
    errors = fitted(signal, (1, 40), method, None).standard_error.values
    assert np.isnan(errors[0]).all()
    assert (errors[1] > 0).all()


@pytest.mark.parametrize("method", ["ols", "wls", "irls"])
def test_a_noisier_rare_condition_is_warned_of_without_computing(random, method):
    signal = noise(random, 200, 4, 20)
    signal[:30] *= 2
    data = dataset(signal, subject="s", condition=np.repeat(["a", "b"], [30, 170]))
    data = data.assign(signal=data.signal.variable.chunk(observation=50))
    with no_computing():
        result = ops.glm(data, formula="condition", method=method, test="a - b")
    assert "variances differ" in doubts(result)[0]


def test_flipping_signs_mends_a_noisier_rare_condition(random):
    signal = noise(random, 200, 200, 8)
    signal[:30] *= 2
    test = fitted(signal, (30, 170), "ols")
    usual, flipped = (false_positives(test, ["tmax"], 1, scheme=s)[0] for s in ("auto", "flip"))
    assert np.mean(flipped["tmax"] > 0) <= likely_rates(200)[1] < np.mean(usual["tmax"] > 0)
