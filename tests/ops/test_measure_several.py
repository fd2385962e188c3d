"""Several measures, regions, flags, missing values and reliability."""

import numpy as np
import pytest
from scipy import stats

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.engine.tables import measures
from erpflow.engine.tables.accounting import accounting_table
from erpflow.methods.reliability import split_half_reliability
from erpflow.ops.overview import with_overview
from erpflow.report import measure_parts
from tests.support import NAMES, dataset, no_computing, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
REGIONS = {"front": NAMES[:2], "back": NAMES[2:4]}


@pytest.fixture
def trials(random):
    signal = random.standard_normal((96, 4, 20))
    return dataset(signal, subject=np.arange(96) // 12, condition=list("ab"))


def test_each_of_several_measures_is_what_it_is_alone(trials):
    own = {"N1": {"kind": "peak_latency", "window": [0.02, 0.1]}, "P3": {"pool": True}}
    with no_computing():
        both = ops.measure(
            trials.assign(signal=trials.signal.variable.chunk({"observation": 7})),
            measures=own,
            resamples=20,
        )
    assert both.unit.values.tolist() == ["s"] * 4 + ["µV"]
    for name, options in own.items():
        alone = ops.measure(trials, resamples=20, **options)
        np.testing.assert_allclose(both.sme[:, both.measure_name == name], alone.sme)
        np.testing.assert_allclose(
            ops.ttest(both, contrast="a - b", measure=name).p, ops.ttest(alone, contrast="a - b").p
        )
    test = ops.ttest(both, contrast="a - b")
    assert any("corrected together" in w for w in ops.correct(test, methods="holm").warnings)
    with pytest.raises(ErpflowError, match="form no clusters"):
        ops.correct(test, methods="cluster")
    shown = measures.in_milliseconds(both)
    np.testing.assert_allclose(shown.value, both.value * [1000, 1000, 1000, 1000, 1])


@pytest.mark.parametrize("by", ["trial", ["subject", "condition"]])
def test_regions_and_electrodes_become_labels(trials, by):
    options = {"kind": ["mean", "area"], "by": by}
    result = ops.measure(trials, regions=REGIONS, **options)
    back = ops.measure(trials, channels=REGIONS["back"], pool=True, **options)
    np.testing.assert_allclose(result.value[result.region == "back"], back.value)
    sites = ops.measure(trials, electrodes=NAMES[:3], **options)
    one = ops.measure(trials, channels=NAMES[1], **options)
    np.testing.assert_allclose(sites.value[sites.electrode == NAMES[1]], one.value)
    assert len(measures.values_table(result)) == 2 * 2 * back.sizes["observation"]


def test_one_subjects_trials_do_not_count_once_per_region(trials):
    values = ops.measure(trials.isel(observation=slice(12)), regions=REGIONS, by="trial")
    with pytest.raises(ErpflowError, match="once per region"):
        ops.ttest(values, contrast="a - b")
    assert ops.ttest(ops.select(values, where={"region": "front"}), contrast="a - b").df == 10


def test_a_subject_without_a_peak_is_flagged_and_left_out_by_name(random):
    signal = np.hanning(21) * random.uniform(1, 2, (12, 1, 1))
    signal[4, 0] = np.arange(21)
    data = dataset(signal, subject=np.arange(12) // 2, condition=list("ab"))
    with pytest.warns(
        ErpflowWarning, match="In 1 of the measured values, the peak lies on the edge"
    ):
        plain = ops.measure(data, kind="peak").compute()
    assert np.flatnonzero(measures.values_table(plain).at_edge).tolist() == [4]
    local = ops.measure(data, kind="peak", local=3).compute()
    assert np.flatnonzero(local.no_peak).tolist() == [4]
    test = ops.ttest(local, contrast="a - b")
    heights = np.delete(signal[:, 0, 10].reshape(6, 2), 2, 0)
    assert test.p.values.item() == pytest.approx(stats.ttest_rel(*heights.T).pvalue)
    means = measures.means_table(with_overview(local).compute())
    assert (means.n.tolist(), means["mean"][0]) == ([5, 6], pytest.approx(heights[:, 0].mean()))
    assert any("Subject 2 was left out" in text for text in test.warnings)


def test_odd_and_even_trials_give_pearsons_r_stepped_up(trials):
    result = ops.measure(trials, contrast="a - b", pool=True, reliability="odd_even")
    means = trials.signal.values.mean(axis=(1, 2)).reshape(8, 3, 2, 2).mean(axis=1)
    r = stats.pearsonr(*(means[..., 0] - means[..., 1]).T)
    row = measures.reliability_table(result).iloc[0]
    ends = np.maximum([r.statistic, *r.confidence_interval()], -1 / 3)
    assert row.r == pytest.approx(r.statistic)
    np.testing.assert_allclose([row.reliability, row.lower, row.upper], 2 * ends / (1 + ends))


def test_the_interval_covers_the_true_reliability(random):
    halves = random.standard_normal((1000, 30, 1, 1)) + random.standard_normal((1000, 30, 1, 2))
    lower, upper = np.array([split_half_reliability(study)[3:] for study in halves]).T
    assert np.mean((lower < 2 / 3) & (upper > 2 / 3)) == pytest.approx(0.95, abs=0.02)


def test_random_splits_find_the_share_of_true_variance(random):
    signal = np.repeat(random.standard_normal(200), 8) + np.sqrt(8) * random.standard_normal(1600)
    data = dataset(signal[:, None, None], subject=np.arange(1600) // 8)
    assert ops.measure(data, reliability=30).reliability.values.item() == pytest.approx(
        0.5, abs=0.15
    )


RECIPE = """\
erpflow: 1
data: {files: "sub-{subject}-epo.fif"}
steps:
  scores:
    - measure:
        kind: [mean, peak_latency]
        window: [100 ms, 150 ms]
        regions: {front: [Fz, FC1], back: Cz}
        resamples: 0
        reliability: 5
  test: [from: scores, anova: {within: [condition, region], measure: mean_amplitude}]
  onset:
    - measure: {kind: fractional_area_latency, channels: Cz, jackknife: true}
    - ttest: {contrast: a - b}
"""


def test_a_recipe_stores_tables_and_counts_each_trial_once(tmp_path):
    write_study(tmp_path, 4)
    results = erpflow.run(write_recipe(tmp_path, RECIPE), report=False)
    scores, test = results["scores"].to_dataset(), results["test"].to_dataset()
    means, values = measures.means_table(scores), measures.values_table(scores)
    own = values.query("measure == 'peak_latency' and condition == 'a' and region == 'back'")
    row = means.query("measure == 'peak_latency' and condition == 'a/back'").iloc[0]
    assert (row["mean"], row.n, row.unit) == (pytest.approx(own.value.mean()), 4, "ms")
    assert any(f"In {values.at_edge.sum()} of the measured" in text for text in scores.warnings)
    assert len(list(measure_parts.values(scores.compute(), "scores", ()))) == 6
    assert len(measures.reliability_table(scores)) == 8
    assert test.effect.values.tolist() == ["condition", "region", "condition:region"]
    assert results["onset"].to_dataset().df == 3
    for step in (scores, test):
        assert accounting_table(step).used.sum() == 4 * 20
