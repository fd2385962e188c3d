import mne
import numpy as np
import pytest
from scipy import stats

import erpflow
from erpflow import ErpflowError, ops
from erpflow.engine.tables.accounting import accounting_table
from tests.support import dataset, make_epochs, no_computing, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def test_means_peaks_and_errors_agree_with_mne():
    epochs = make_epochs(n=40)
    data, own, window = erpflow.from_mne(epochs), epochs["a"].crop(0.2, 0.3), [0.2, 0.3]
    mean = ops.measure(data, kind="mean", window=window).isel(observation=0)
    np.testing.assert_allclose(mean.value, 1e6 * own.average().data.mean(axis=1))
    np.testing.assert_allclose(
        mean.sme, 1e6 * mne.stats.erp.compute_sme(epochs["a"], 0.2, 0.31) * np.sqrt(20 / 19)
    )
    for polarity, mode in (("positive", "pos"), ("both", "abs")):
        _, latency, amplitude = own.average().pick("Cz").get_peak(mode=mode, return_amplitude=True)
        options = {"window": window, "channels": "Cz", "polarity": polarity}
        assert ops.measure(data, kind="peak_latency", **options).value[0, 0] == pytest.approx(
            latency
        )
        assert ops.measure(data, kind="peak", **options).value[0, 0] == pytest.approx(
            1e6 * amplitude
        )


@pytest.mark.parametrize(
    ("options", "expected", "unit"),
    [
        ({"kind": "area"}, 2 - 1, "µV·s"),
        ({"kind": "area", "polarity": "positive"}, 2, "µV·s"),
        ({"kind": "area", "polarity": "negative"}, 1, "µV·s"),
        ({"kind": "peak_amplitude", "polarity": "negative"}, -stats.norm(0, 0.03).pdf(0), "µV"),
        ({"kind": "peak_latency", "polarity": "negative"}, 0.7, "s"),
        ({"kind": "fractional_area_latency"}, stats.norm(0.3, 0.03).ppf(0.75), "s"),
        (
            {"kind": "fractional_area_latency", "polarity": "negative", "fraction": "20%"},
            stats.norm(0.7, 0.03).ppf(0.2),
            "s",
        ),
    ],
)
def test_measures_of_two_bell_curves(options, expected, unit):
    times = np.arange(1000) / 1000
    wave = 2 * stats.norm(0.3, 0.03).pdf(times) - stats.norm(0.7, 0.03).pdf(times)
    result = ops.measure(dataset(wave[None, None], rate=1000), **options).compute()
    assert result.value.item() == pytest.approx(expected, rel=1e-4)
    assert result.unit.item() == unit


@pytest.mark.parametrize("kind", ["mean_amplitude", "peak_amplitude", "fractional_area_latency"])
def test_the_error_is_the_spread_of_the_value_over_repeated_studies(random, kind):
    signal = (
        random.standard_normal((10, 80, 10, 20))
        + 2 * np.hanning(20) * np.resize([1, 0], 80)[:, None, None]
    )
    data = dataset(
        signal.reshape(800, 10, 20), subject=np.repeat(range(10), 80), condition=list("ab")
    )
    result = ops.measure(
        data, kind=kind, contrast="a - b", polarity="positive", resamples=200
    ).compute()
    assert np.sqrt((result.sme**2).mean()) == pytest.approx(result.value.std().item(), rel=0.25)
    assert ops.ttest(result, contrast="a - b").design == "one-sample"


def test_rejected_trials_have_no_part_and_an_emptied_level_is_marked(random):
    data = dataset(
        random.standard_normal((24, 3, 10)), subject=np.arange(24) // 8, condition=list("ab")
    )
    data["rejected"] = ("observation", np.isin(np.arange(24), [0, 16, 18, 20, 22]))
    result = ops.measure(data, contrast="a - b", pool=True).compute()
    values = data.signal.values.mean(axis=(1, 2))
    assert result.value[0, 0] == pytest.approx(values[2:8:2].mean() - values[1:8:2].mean())
    assert result.rejected.values.tolist() == [False, False, True]
    np.testing.assert_allclose(ops.measure(data, by="trial", pool=True).value[:, 0], values)


def test_the_classic_window_analysis_gives_the_f_of_groppe_et_al(shared):
    data = erpflow.read(
        shared / "data/groppe_oddball/sub-{subject}-ave.fif",
        conditions={"t": "case_target", "s": "case_standard"},
    )
    values = ops.measure(data, window=[0.3, 0.6], pool=True)
    assert values.sme.isnull().all()
    assert float(ops.anova(values, within="condition").statistic.squeeze()) == pytest.approx(
        56.14, abs=0.005
    )


def test_tests_of_a_latency_hold_their_level(random):
    data = dataset(
        random.standard_normal((24, 10, 600)), subject=np.arange(24) // 2, condition=list("ab")
    )
    windows = ([start, start + 0.19] for start in np.arange(0, 6, 0.2))
    options = {"kind": "fractional_area_latency", "by": "trial"}
    p = [
        ops.ttest(ops.measure(data, window=w, **options), contrast="a - b").p.values
        for w in windows
    ]
    assert stats.kstest(np.ravel(p), "uniform").pvalue > 0.001


def test_a_window_of_one_sample_has_no_peak(random):
    with no_computing(), pytest.raises(ErpflowError, match="holds one sample"):
        ops.measure(dataset(random.standard_normal((4, 3, 10))), kind="peak", window=[0.05, 0.05])


def test_a_region_uses_the_good_channels_of_each_subject(random):
    signal = random.standard_normal((12, 3, 4))
    signal[0, 1] = np.nan
    data = dataset(signal, subject=np.arange(12) // 2, condition=list("ab"))
    data["bad"] = (("observation", "channel"), np.isnan(signal).any(axis=2))
    with no_computing():
        result = ops.measure(data.assign(signal=data.signal.chunk()), pool=True)
    expected = np.r_[signal[:2, [0, 2]].mean(axis=(1, 2)), signal[2:].mean(axis=(1, 2))]
    np.testing.assert_allclose(result.value[:, 0], expected)
    assert "subject 0, the region is the mean of 2 of its 3" in result.warnings[0]
    p = ops.ttest(result, contrast="a - b").p.values.item()
    assert p == pytest.approx(stats.ttest_rel(expected[::2], expected[1::2]).pvalue)
    void = ops.measure(data, pool=True, channels=data.channel.values[1])
    assert "Every channel of the region" in void.warnings[0]
    assert void.bad.values[:2].all()


LACKING = """\
erpflow: 1
data: {files: "sub-{subject}-epo.fif"}
steps:
  test: [measure: {contrast: a - b, channels: Cz}, ttest: {contrast: a - b}]
"""


def test_a_subject_who_lacks_a_condition_is_named_and_accounted_for(tmp_path):
    write_study(tmp_path, 4)
    make_epochs(5)["a"].save(tmp_path / "sub-05-epo.fif")
    result = erpflow.run(write_recipe(tmp_path, LACKING), report=False)["test"].to_dataset()
    assert result.df == 3
    assert any("no b for subject 05" in text for text in result.warnings)
    own = accounting_table(result).query("subject == '05'")
    assert (own.used.sum(), own["left out: no trials left"].sum()) == (0, 10)
    with pytest.raises(ErpflowError, match="no condition 'c'"):
        erpflow.run(write_recipe(tmp_path, LACKING.replace("a - b", "a - c")), report=False)
