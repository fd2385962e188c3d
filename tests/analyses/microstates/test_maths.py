import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from erpflow.analyses.microstates.maths import kmeans, segmentation
from erpflow.analyses.microstates.maths.randomisation import Comparison
from erpflow.analyses.microstates.maths.segmentation import Rule


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("k", range(2, 8))
def test_fits_and_criteria_match_the_toolbox(reference, k):
    known = reference("microstates_mst")
    samples = np.ascontiguousarray(known["X"].T)
    starts = samples[known["init_index"][:, :k]]
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)  # as the toolbox does, by mistake
    fit = kmeans.best_fit(samples, starts, signed=False)
    alike = fit.maps @ known[f"k{k}_maps"]
    theirs = np.abs(alike).argmax(axis=1)
    signs = np.sign(alike[range(k), theirs])
    np.testing.assert_allclose(signs * fit.maps.T, known[f"k{k}_maps"][:, theirs], atol=1e-8)
    found = segmentation.segment(samples[None], fit.maps, Rule(20, True))
    np.testing.assert_array_equal(theirs[found.label[0]], known[f"k{k}_labels"])
    _, power, explained = segmentation.totals(found.sums[0])
    variance = (power - explained) / (256 * 20)
    ours = variance, explained / power, kmeans.cross_validated(variance, k, 20)
    expected = [known[f"k{k}_{name}"].item() for name in ("sigma2", "R2", "mcv")]
    np.testing.assert_allclose(ours, expected, rtol=1e-8)


def test_smoothing_matches_the_toolbox(reference):
    known = reference("microstates_mst")
    for (b, penalty), expected in zip(known["smooth_params"], known["smooth_labels"], strict=True):
        rule = Rule(20, True, False, int(b), float(penalty))
        found = segmentation.segment(known["X"].T[None], known["true_maps"].T, rule)
        np.testing.assert_array_equal(found.label[0], expected)


def test_the_criterion_of_table_3_follows_from_its_explained_variance():
    r2 = np.array([53.39, 81.99, 87.51, 89.63, 90.98, 91.80, 92.25, 92.88, 93.20]) / 100
    printed = np.array([1.5355, 0.6609, 0.5137, 0.4817, 0.4765, 0.4973, 0.5450, 0.5873, 0.6681])
    ours = kmeans.cross_validated(1 - r2, np.arange(1, 10), 20)
    np.testing.assert_allclose(ours * (printed / ours).mean(), printed, rtol=1e-3)


def plain_descent(samples, maps, signed):
    labels = None
    while True:
        sizes = samples @ maps.T if signed else np.abs(samples @ maps.T)
        new = np.where(sizes.max(axis=1) > 0, sizes.argmax(axis=1), -1)
        if np.array_equal(new, labels):
            return maps
        labels, members = new, [samples[new == k] for k in range(len(maps))]
        leading = np.array([np.linalg.eigh(x.T @ x)[1][:, -1] for x in members])
        maps = leading * np.sign((leading * maps).sum(axis=1))[:, None]


@given(st.integers(0, 999), st.integers(1, 4), st.booleans())
def test_a_fit_is_a_fixed_point_of_table_1(seed, k, signed):
    random = np.random.default_rng(seed)
    samples = random.standard_normal((400, 6)) * [4, 3, 2, 1, 1, 1]
    maps = kmeans.fit_maps(samples, k, 2, seed, signed).maps
    np.testing.assert_allclose(maps, plain_descent(samples, maps, signed), atol=1e-8)


def plain_smoothing(samples, maps, b, penalty):
    usable, n = samples.any(axis=1), len(samples)
    stretch = np.cumsum(~usable)
    misfit = (samples**2).sum(axis=1)[:, None] - (samples @ maps.T) ** 2
    history = [np.where(usable, misfit.argmin(axis=1), -1)]
    residuals = [misfit[range(n), history[0]].sum()]
    apart = np.abs(np.arange(n)[:, None] - np.arange(n))
    near = (apart > 0) & (apart <= b) & (stretch[:, None] == stretch)
    while True:
        alike = near @ (1.0 * (history[-1][:, None] == np.arange(len(maps))))
        cost = misfit / (2 * residuals[0] / usable.sum()) - penalty * alike
        history.append(np.where(usable, cost.argmin(axis=1), -1))
        residuals.append(misfit[range(n), history[-1]].sum())
        settled = abs(residuals[-1] - residuals[-2]) < 1e-6 * residuals[-1]
        if len(history) > 2 and (settled or np.array_equal(history[-1], history[-3])):
            return history[-1]


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([0.1, 1.0, 5.0]))
def test_smoothing_equals_its_plain_twin_and_stops_at_gaps(seed, b, penalty):
    random = np.random.default_rng(seed)
    samples = random.standard_normal((90, 5)) * (random.random((90, 1)) > 0.05)
    maps = unit(random.standard_normal((3, 5)))
    found = segmentation.segment(samples[None], maps, Rule(5, False, False, b, penalty))
    np.testing.assert_array_equal(found.label[0], plain_smoothing(samples, maps, b, penalty))


def test_an_emptied_state_takes_the_sample_that_fits_worst(random):
    samples = np.repeat(np.eye(4)[:3], 20, axis=0) * random.uniform(1, 2, (60, 1))
    fit = kmeans.best_fit(samples, unit(np.ones((1, 3, 4))), signed=False)
    assert fit.explained == pytest.approx((samples**2).sum())


def test_measures_of_a_known_sequence():
    labels = np.array([0, 0, 1, 1, 1, -1, 1, 0, 0, 0])
    samples = np.eye(4)[labels] * np.where(labels < 0, 0, 2 + 2 * labels)[:, None]
    sums = segmentation.segment(samples[None], np.eye(4)[:3], Rule(4, False)).sums[0]
    expected = {
        "onset": [-0.1, 0.1, np.nan],
        "offset": [0.8, 0.5, np.nan],
        "duration": [0.25, 0.2, np.nan],
        "coverage": [5 / 9, 4 / 9, 0],
        "occurrence": [2 / 0.9, 2 / 0.9, 0],
        "mean_gfp": [1, 2, np.nan],
        "gev": [20 / 84, 64 / 84, 0],
    }
    assert tuple(expected) == segmentation.MEASURES
    np.testing.assert_allclose(segmentation.measures(sums, 10, 4, -0.1), list(expected.values()))
    np.testing.assert_allclose(segmentation.transitions(sums), [[0, 1, 0], [1, 0, 0], [np.nan] * 3])


@pytest.mark.parametrize("paired", [True, False])
def test_t_leaves_out_subjects_without_the_state_as_scipy_does(random, paired):
    values = random.standard_normal((20, 3))
    values[[2, 13], 1] = values[:6, 2] = np.nan
    test = stats.ttest_rel if paired else stats.ttest_ind
    expected = test(values[:10], values[10:], nan_policy="omit").statistic
    ours = Comparison(np.arange(10), np.arange(10, 20), paired).difference(values).t
    np.testing.assert_allclose(ours, [*expected[:2], np.nan])
