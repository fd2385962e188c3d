"""The cross-validated discriminants equal those of MNE and scikit-learn, and are at chance in noise."""

from itertools import combinations

import numpy as np
import pytest
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from scipy import ndimage, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from erpflow import ops
from erpflow.analyses.decoding.maths import scoring
from erpflow.analyses.decoding.maths.discriminant import discriminants, patterns
from erpflow.analyses.decoding.maths.folds import fold_shares, random_folds
from tests.error_rates import false_positives, likely_rates
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def lda():
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def study(sizes, n_channels=6, n_samples=3):
    """Correlated trials (trial, channel, time) that lost a rank to the average reference."""
    random = np.random.default_rng(n_channels)
    classes = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    trials = random.normal(size=(classes.size, n_channels, n_samples))
    trials += 0.4 * random.normal(size=(len(sizes), n_channels, n_samples))[classes]
    trials = random.normal(size=(n_channels, n_channels)) @ trials + 30
    trials -= trials.mean(axis=1, keepdims=True) * (n_channels > 1)
    return trials, classes, random_folds(classes, 3, 1, random)


def ours(trials, classes, folds, generalise=False):
    def read(samples):
        return trials[:, :, samples].transpose(2, 0, 1)

    n_classes = classes.max() + 1
    return scoring.cross_validate(read, trials.shape[1:], classes, n_classes, folds, generalise)[0]


@pytest.mark.parametrize("n_channels", [1, 6, 40])
@pytest.mark.parametrize("kind", [SlidingEstimator, GeneralizingEstimator])
def test_it_equals_mne(kind, n_channels):
    trials, classes, folds = study([13, 30], n_channels)
    splits = [(np.flatnonzero(~fold), np.flatnonzero(fold)) for fold in folds]
    estimator = kind(lda(), scoring="roc_auc", verbose=False)
    expected = cross_val_multiscore(estimator, trials, classes, cv=splits).mean(axis=0)
    found = ours(trials, classes, folds, kind is GeneralizingEstimator)
    np.testing.assert_allclose(found + 0.5, expected, atol=1e-12)


def test_three_classes_give_the_mean_over_pairs_of_scikit_learns_discriminants():
    trials, classes, folds = study([12, 20, 16], n_samples=1)
    expected = []
    for fold in folds:
        scores = lda().fit(trials[~fold, :, 0], classes[~fold]).decision_function(trials[:, :, 0])
        for a, b in combinations(range(3), 2):
            rows = fold & np.isin(classes, (a, b))
            expected.append(roc_auc_score(classes[rows] == a, scores[rows, a] - scores[rows, b]))
    np.testing.assert_allclose(ours(trials, classes, folds) + 0.5, np.mean(expected), atol=1e-12)


def test_a_flat_channel_has_no_weight_and_a_flat_sample_is_at_chance():
    trials, classes, folds = study([13, 30])
    trials[:, 2], trials[:, :, 1] = 0.1, 0.7
    weights = discriminants(
        trials.transpose(2, 0, 1), [np.flatnonzero(classes == k) for k in (0, 1)]
    )
    expected = -lda().fit(trials[:, :, 0], classes).coef_[0]
    np.testing.assert_allclose(weights[0, 0], expected, atol=1e-9)
    assert not weights[:, :, 2].any()
    assert ours(trials, classes, folds)[1] == 0


def test_units_and_blocks_of_samples_do_not_matter(monkeypatch):
    trials, classes, folds = study([13, 30], n_samples=7)
    whole = ours(trials, classes, folds, True)
    monkeypatch.setattr(scoring, "_BLOCK", 8)
    scaled = trials * np.logspace(-13, 3, 6)[:, None]
    np.testing.assert_allclose(ours(scaled, classes, folds, True), whole, atol=1e-12)
    np.testing.assert_allclose(ours(scaled, classes, folds), np.diag(whole), atol=1e-12)


def test_ties_count_half():
    scores, is_first = np.random.default_rng(0).integers(0, 9, (8, 6)), np.arange(6) < 2
    expected = [roc_auc_score(is_first, row) - 0.5 for row in scores]
    np.testing.assert_allclose(scoring.auc_above_chance(scores, is_first), expected, atol=1e-12)


def test_a_fold_without_one_of_the_classes_only_trains():
    classes, groups = np.r_[np.tile([0, 1], 8), 0, 0], np.r_[np.arange(16) // 8, 2, 2]
    shares = fold_shares(classes, 2, groups == np.arange(3)[:, None])
    np.testing.assert_array_equal(shares[:, 0], [0.5, 0.5, 0])


def test_the_pattern_shows_the_source_and_not_the_channel_that_cancels_noise():
    random, classes = np.random.default_rng(0), np.arange(4000) % 2
    noise = 3 * random.normal(size=(4000, 1)) + 0.3 * random.normal(size=(4000, 2))
    trials = (noise + np.outer(1 - 2 * classes, [1, 0]))[None]
    weights = discriminants(trials, [np.flatnonzero(classes == k) for k in (0, 1)])
    assert weights[0, 0, 1] < -0.9 * weights[0, 0, 0]
    np.testing.assert_allclose(patterns(trials, weights)[0, 0], [1, 0], atol=0.15)


def test_a_drift_is_not_decoded_if_the_classes_come_in_a_random_order():
    random, found = np.random.default_rng(0), []
    for _ in range(300):
        classes = random.permutation(np.arange(40) < 12).astype(int)
        trials = np.arange(40.0)[:, None, None] + random.normal(size=(40, 1, 1))
        found.append(ours(trials, classes, random_folds(classes, 3, 1, random))[0])
    assert abs(stats.ttest_1samp(found, 0).statistic) < 3


def test_two_folds_make_the_auc_of_noise_symmetric():
    trials, classes, _ = study([13, 30])
    folds = random_folds(classes, 2, 1, np.random.default_rng(0))
    mirrored = np.where(folds[0][:, None, None], -trials, trials)
    expected = -ours(trials, classes, folds, True)
    np.testing.assert_allclose(ours(mirrored, classes, folds, True), expected, atol=1e-12)


def group_test(effect, n_studies, repeats=5):
    """Test 8 subjects with 8 and 22 trials. Each study is a channel, of 4 samples."""
    random, subjects = np.random.default_rng(3), []
    for _ in range(8):
        classes = random.permutation(np.arange(30) < 8).astype(int)
        trials = random.normal(size=(30, 2, n_studies, 4))
        trials = ndimage.gaussian_filter1d(trials, 0.6, mode="wrap")
        trials[classes == 1, 0, :, -1] += effect
        folds = random_folds(classes, 2, repeats, random)
        subjects.append(ours(trials.reshape(30, 2, -1), classes, folds).reshape(n_studies, 4))
    return ops.ttest(dataset(np.array(subjects), positions=False), tail="greater")


def test_a_one_sided_test_is_exact_with_two_folds_and_conservative_with_repeats():
    once, repeated = (
        np.mean(np.array(false_positives(group_test(0, 400, n), ["tmax"], 1)[0]["tmax"]) > 0)
        for n in (1, 5)
    )
    low, high = likely_rates(400)
    assert low <= once <= high
    assert repeated <= 0.05


def test_power_grows_with_the_effect_which_does_not_spread_to_other_samples():
    weak, strong = ((group_test(effect, 100)["p"].values < 0.05) for effect in (0.3, 0.8))
    assert 0.1 < weak[:, -1].mean() < 0.8 < strong[:, -1].mean()
    assert strong[:, :-1].mean() <= likely_rates(300)[1]
