"""Magnetometers, gradiometers and EEG are tested together, whatever their units."""

import numpy as np
import pytest
from scipy import ndimage, stats
from statsmodels.stats import multivariate

from erpflow import ErpflowError, ops, plot
from erpflow.analyses.rft import tables
from erpflow.plot import kit
from erpflow.report import figures
from tests.support import dataset, groups

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

KINDS = np.repeat(["mag", "grad", "eeg"], [3, 3, 4])
UNITS = np.repeat(["fT", "fT/cm", "µV"], [3, 3, 4])
SIZES = np.repeat([1e7, 50, 1], [3, 3, 4])[:, None]  # Unscaled, the EEG would pass for rounding.


def noise(random, n, n_samples=8):
    signal = ndimage.gaussian_filter1d(random.standard_normal((n, 10, n_samples)), 2, mode="wrap")
    signal[:, :3] -= signal[:, :3].mean(axis=1, keepdims=True)  # as a projector does
    return signal


def rft(*samples, sizes=SIZES, **options):
    make = dataset if len(samples) == 1 else groups
    data = make(*(sizes * each for each in samples))
    data = data.assign_coords(channel_type=("channel", KINDS), unit=("channel", UNITS))
    contrast = "a" if len(samples) == 1 else "a - b"
    return ops.rft(data, contrast=contrast, reference="average", **options)


def test_t2_has_the_true_rank_and_only_eeg_is_referenced(random):
    signal = noise(random, 40) + 0.1
    signal[:, :3] -= 0.1
    result = rft(signal)
    independent = np.hstack([signal[:, 1:6, 3], np.diff(signal[:, 6:, 3])])
    expected = multivariate.test_mvmean(independent)
    assert result["rank"] == 8
    assert (result.t2[3], result.p[3]) == pytest.approx((expected.t2, expected.pvalue))
    mean = (SIZES * signal).mean(axis=0)
    mean[6:] -= mean[6:].mean(axis=0)
    np.testing.assert_allclose(result.estimate, mean, rtol=1e-6)
    np.testing.assert_allclose(result.erp[0], mean, rtol=1e-6)
    assert "3 magnetometers, 3 gradiometers and 4 EEG channels together" in result.history[-1]


@pytest.mark.parametrize("options", [{"components": 3}, {"welch": True}])
def test_nothing_depends_on_the_units(random, options):
    a, b = noise(random, 14), noise(random, 20)
    ours, plain = (rft(a, b, sizes=sizes, resamples=39, **options) for sizes in (SIZES, 1))
    for name in ("t2", "p_adjusted", "null", "t2_channel", "gfp"):
        np.testing.assert_allclose(ours[name], plain[name], rtol=1e-6)
    np.testing.assert_allclose(ours.estimate, SIZES * plain.estimate.values, rtol=1e-6)


def test_components_hold_their_level_beside_an_effect_and_find_larger_effects_more(random):
    assert np.mean([rft(noise(random, 10, 400), components=3).p <= 0.05 for _ in range(10)]) == (
        pytest.approx(0.05, abs=0.015)
    )
    found, signal = [], noise(random, 12, 1000)
    for size in (0.2, 0.6):
        effect = np.zeros((10, 1000))
        effect[9, :200] = size
        small = rft(signal + effect, components=3).p.values <= 0.05
        found.append(small[:200].mean())
        assert small[200:].mean() < 0.08
    assert found[0] + 0.2 < found[1]


def test_leads_tables_and_maps_keep_each_types_unit(random):
    signal = noise(random, 30)
    names = dataset(signal).channel.values
    result = rft(signal, montage={"m": f"{names[0]} - {names[1]}", "e": f"{names[8]} - {names[9]}"})
    np.testing.assert_allclose(
        result.t2_lead[1, 0], stats.ttest_rel(*signal[:, 8:, 0].T).statistic ** 2
    )
    assert tables.leads_table(result).groupby("lead")["unit"].first().tolist() == ["µV", "fT"]
    assert list(tables.sensors_table(result)["unit"][::8]) == list(UNITS)
    dots = kit.find(plot.t2_map(result, quantity="estimate", channel_type="grad"), "dots")[0]
    assert (len(dots), dots.vdims[0].unit) == (3, "fT/cm")
    assert set(figures.detection(result).data["limits"]) == set(UNITS)
    with pytest.raises(ErpflowError, match="different units"):
        rft(signal, montage=[f"{names[0]} - {names[9]}"])
    with pytest.raises(ErpflowError, match="`types: eeg`"):
        ops.rft_sources(result)
