"""The jackknife carries its correction into t and F, and is refused where it is not valid."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.jackknife import TIMES, rejections, waves
from erpflow import ErpflowError, ops
from erpflow.methods.measures import Measure
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
ONSET = {"kind": "onset_latency", "polarity": "positive", "jackknife": True}


def study(n=12, conditions="ab"):
    k = len(conditions)
    signal = waves(np.random.default_rng(1), 1, n * k)
    subject = np.arange(n * k) // k
    labels = {"group": np.where(subject < 5, "x", "y"), "age": subject + 20.0}
    return dataset(signal, 128, 0.1, subject=subject, condition=list(conditions), **labels)


def left_out(signal):
    rule = Measure("onset_latency", TIMES, "positive", interpolate=True)
    return np.array([rule(np.delete(signal, i, 0).mean(axis=0))[0] for i in range(len(signal))])


def test_t_and_f_are_the_corrected_ones():
    data = study(conditions="abc")
    cells = np.array([left_out(data.signal.values[k::3]) for k in range(3)])
    with no_computing():
        scores = ops.measure(
            data.assign(signal=data.signal.variable.chunk({"observation": 5})), **ONSET
        )
    t = ops.ttest(scores, contrast="a - b")
    assert t.statistic.values.item() == pytest.approx(stats.ttest_rel(*cells[:2]).statistic / 11)
    assert "correction for jackknifing" in " ".join(t.history)
    centred = cells - cells.mean(axis=0)
    f = 12 * 11 * (centred.mean(axis=1) ** 2).sum() / (12 * centred.var(axis=1)).sum()
    assert ops.anova(scores, within="condition").statistic.values.item() == pytest.approx(f / 11**2)


def test_unequal_groups_get_their_own_grand_averages():
    data = study(conditions="a")
    with pytest.raises(ErpflowError, match=r"by: \[subject, group, condition\]"):
        ops.ttest(ops.measure(data, **ONSET), by="group", contrast="x - y")
    scores = ops.measure(data, by=["subject", "group", "condition"], **ONSET)
    x, y = left_out(data.signal.values[:5]), left_out(data.signal.values[5:])
    t = (x.mean() - y.mean()) / np.sqrt(4 * x.var() + 6 * y.var())
    found = ops.ttest(scores, by="group", contrast="x - y", welch=True)
    assert found.statistic.values.item() == pytest.approx(t)


@pytest.mark.parametrize("contrast", [None, "a - b"])
def test_who_lacks_a_cell_is_in_no_grand_average(contrast):
    data = study()
    data["rejected"] = ("observation", np.arange(24) == 2)
    scores = ops.measure(data.isel(observation=slice(23)), contrast=contrast, **ONSET).compute()
    whole = ops.measure(data.isel(observation=[0, 1, *range(4, 22)]), contrast=contrast, **ONSET)
    np.testing.assert_allclose(scores.value[~scores.rejected], whole.value)
    assert any("11" in text for text in scores.warnings)
    assert ops.ttest(scores, contrast="a - b").df == 9


def test_invalid_uses_are_refused():
    scores = ops.measure(study(), **ONSET)
    with pytest.raises(ErpflowError, match="subject 0 is in the jackknife"):
        ops.ttest(scores.isel(observation=slice(2, None)), contrast="a - b")
    with pytest.raises(ErpflowError, match="rejected after"):
        ops.ttest(scores.assign(rejected=scores.subject == 3), contrast="a - b").compute()
    with pytest.raises(ErpflowError, match="trimmed"):
        ops.ttest(scores, contrast="a - b", trim=0.2)
    with pytest.raises(ErpflowError, match="covariate"):
        ops.anova(scores, within="condition", covariates="age")
    with pytest.raises(ErpflowError, match="covariate"):
        ops.regress(scores, formula="age", contrast="a - b")
    with pytest.raises(ErpflowError, match="three subjects"):
        ops.measure(study(2), **ONSET)


@pytest.mark.parametrize("kind", ["onset_latency", "fractional_area_latency"])
@pytest.mark.parametrize("design", ["paired", "groups", "F"])
def test_error_rate_and_power(kind, design):
    most = stats.binom.ppf(0.999, 400, 0.05) / 400
    assert 0.01 <= rejections(kind, design, 400) <= most
    assert rejections(kind, design, 400, height=1.5) <= most
    weak, strong = (rejections(kind, design, 100, delay=delay) for delay in (0.015, 0.05))
    assert 0.05 < weak < strong > 0.8
