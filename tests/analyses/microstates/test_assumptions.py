import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import ndimage

from benchmarks.anova import microstate_groups
from erpflow import ErpflowError, ops
from erpflow.analyses.microstates.findings import summarise_microstates
from erpflow.analyses.microstates.maths.randomisation import Comparison
from erpflow.methods.relabel import Draws
from tests.support import dataset, groups, shifted

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TEST = {"states": 3, "restarts": 2, "contrast": "a - b", "resamples": 19, "fit_on": "samples"}


def test_smoothing_over_a_time_brings_durations_near_those_at_the_papers_rate(random):
    signal = ndimage.gaussian_filter1d(random.standard_normal((1, 10, 8000)), 6)
    slow, fast = dataset(signal[..., ::4], rate=250), dataset(signal, rate=1000)
    paper = ops.microstates(slow, states=4, restarts=2, fit_on="samples")
    assert not paper.attrs.get("warnings")
    default = ops.microstates(fast, model=paper)
    assert "`smoothing: {half_width: 12 ms}`" in default.warnings[0]
    assert default.duration.mean() < 0.8 * paper.duration.mean()
    timed = {"model": paper, "smoothing": {"half_width": "12 ms"}}
    xr.testing.assert_equal(ops.microstates(slow, **timed).label, paper.label)
    result = ops.microstates(fast, **timed)
    assert not result.attrs.get("warnings")
    gaps = [abs(each.duration.mean() - paper.duration.mean()) for each in (result, default)]
    assert gaps[0] < gaps[1] / 2


@pytest.mark.parametrize("width", [0.012, 0, "0 ms", "12 uV", True])
def test_a_half_width_is_samples_or_a_time(random, width):
    with pytest.raises(ErpflowError, match=r"12 ms|unit of time"):
        ops.microstates(dataset(random.random((1, 5, 9))), smoothing={"half_width": width})


def test_single_trials_have_no_onsets(random):
    data = groups(*shifted(random), subject=np.arange(4))
    result = ops.microstates(data, states=3, restarts=2)
    assert "onset" not in result
    assert any("put `average` first" in note for note in result.notes)
    tested = ops.microstates(data, model=result, contrast="a - b")
    assert not {"onset", "offset"} & set(tested.measure.values)
    averaged = ops.microstates(ops.average(data), states=3, restarts=2)
    np.testing.assert_allclose(averaged.onset[:2, 1], [0.28, 0.2])


def test_the_difference_within_blocks_is_that_of_a_linear_model(random):
    blocks, values = random.integers(0, 3, 24), random.standard_normal((24, 2))
    values[3, 1] = np.nan
    found = Comparison(np.arange(10), np.arange(10, 24), False, blocks).difference(values)
    model = np.column_stack([np.arange(24) < 10, np.eye(3)[blocks]])
    for column, y in enumerate(values.T):
        fit = sm.OLS(y, model, missing="drop").fit()
        assert (found.estimate[column], found.t[column]) == pytest.approx(
            (fit.params[0], fit.tvalues[0])
        )


def test_shuffles_within_blocks_hold_their_level_and_find_effects(random):
    blocks, sizes = (
        np.repeat([0, 1, 0, 1], [9, 3, 3, 9]),
        np.repeat([0, 0.7, 1.5], [2000, 300, 300]),
    )
    values = random.standard_normal((24, 2600)) + 3 * blocks[:, None]
    values[:12] += sizes
    comparison, draws = (
        Comparison(np.arange(12), np.arange(12, 24), False, blocks),
        Draws(100, False, 0),
    )
    t = np.abs([comparison.relabelled(draws, i).difference(values).t for i in range(100)])
    found = (t >= t[0]).mean(axis=0) <= 0.05
    null, small, large = (found[sizes == size].mean() for size in (0, 0.7, 1.5))
    assert 0.03 < null < 0.07 < small < large


def test_a_confound_is_warned_of_and_blocks_remove_it(random):
    a, b = shifted(random, n=12)
    session = np.repeat([1, 2, 1, 2], [10, 2, 2, 10])
    data = groups(np.r_[a[:10], b[:2]], np.r_[a[10:], b[2:]], session=session)
    naive = ops.microstates(data, **TEST)
    assert naive.measure_p_overall.sel(measure="coverage").min() <= 0.05
    assert "condition is confounded with session" in naive.doubts
    assert "held to" not in summarise_microstates("s", naive).verdicts[0].claim
    result = ops.microstates(data, blocks="session", **TEST)
    np.testing.assert_allclose(result.measure_estimate.sel(measure="coverage"), 0, atol=0.01)
    assert result.measure_p_overall.sel(measure="coverage").min() > 0.05
    assert "doubts" not in result.attrs


def test_groups_with_unequal_noise_are_warned_of(random):
    assert "doubts" not in ops.microstates(microstate_groups(random, (8, 8)), **TEST).attrs
    result = ops.microstates(microstate_groups(random, (8, 8), (1, 1.3)), **TEST)
    assert result.doubts == ["the groups differ in noise"]
    assert "`tanova` with `welch: true`" in " ".join(result.warnings)
    data = microstate_groups(random, (8, 8), (1, 1.3))
    assert (ops.tanova(data, contrast="a - b", welch=True, resamples=99).p <= 0.05).mean() < 0.15


def test_a_rejected_subject_spoils_no_channel(random):
    data = groups(*shifted(random))
    data["bad"] = (data.subject == 0) & (data.channel == data.channel[0])
    result = ops.microstates(data.assign(rejected=data.subject == 0), states=3, restarts=2)
    assert result.sizes["channel"] == 10
