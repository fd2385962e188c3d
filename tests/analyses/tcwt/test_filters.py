"""What `dft_filter` and `reject_pca` leave for later steps."""

import numpy as np
import pytest
from scipy import stats

from erpflow import ops
from erpflow.analyses.tcwt.maths.pca_outliers import filter_axes
from tests.error_rates import likely_rates
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def test_the_pca_filter_treats_the_mean_like_the_noise(random):
    data = dataset(random.standard_normal((30, 6, 50)), subject=0)
    filtered = ops.reject_pca(data, filter=True, variance=0.5).signal.values.reshape(30, -1)
    assert np.linalg.matrix_rank(filtered) == np.linalg.matrix_rank(filtered - filtered.mean(0))


def test_filtered_noise_is_not_a_response_and_a_response_survives(random):
    found = np.zeros((400, 3), bool)
    for study, k in np.ndindex(found.shape):
        trials = random.standard_normal((30, 40))
        trials[:, :10] += (0, 0.3, 0.6)[k]
        axes = filter_axes(trials, "average")
        found[study, k] = stats.ttest_1samp(trials @ axes.T @ axes[:, 0], 0).pvalue <= 0.05
    low, high = likely_rates(400)
    null, weak, strong = found.mean(axis=0)
    assert low <= null <= high < weak < strong


def test_neither_an_offset_nor_a_noisy_channel_uses_up_the_components(random):
    signal = random.standard_normal((80, 4, 50))
    signal[:, 0] *= 100
    data = dataset(signal + 1e4, subject=0)
    filtered = ops.reject_pca(data, filter=True, cutoff=5).signal.values[:, 1:, 25]
    plain = ops.dft_filter(data, cutoff=5, fade_out=0.5 / 30).signal.values[:, 1:, 25]
    assert np.corrcoef(filtered.ravel(), plain.ravel())[0, 1] > 0.95


def test_a_window_in_the_fade_is_warned_of():
    data = dataset(np.ones((4, 2, 100)))

    def measured(window, **options):
        return ops.measure(ops.average(ops.dft_filter(data, **options)), window=window)

    late = measured([0.8, 0.9])
    assert late.signal.mean() < 0.5
    assert "shorter `fade_out`" in late.attrs["warnings"][0]
    for sound in (measured([0.3, 0.6]), measured([0.8, 0.9], fade_out=0.03)):
        assert not sound.attrs.get("warnings")
        np.testing.assert_allclose(sound.signal, 1, atol=0.02)
