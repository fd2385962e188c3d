import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.unequal_maps import noise, tanova_study, two_groups, unit_map
from erpflow import ErpflowError, ops
from tests.error_rates import likely_rates
from tests.support import dataset, groups, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
QUICK = {"contrast": "a - b", "resamples": 199}


@pytest.mark.parametrize(
    "case", [((10, 30), 2, False), ((20, 20), 2, True), ((20, 20), 1, True, 2), ((20,), 2, True)]
)
def test_welch_holds_the_level_that_unequal_noise_or_strength_breaks(random, case):
    found = np.array([tanova_study(random, *case) for _ in range(80)]) <= 0.05
    without, mended = found[:, :, 0].mean(axis=(0, 2))
    assert 0.02 < mended < 0.08 < 0.12 < without
    assert found[:, 1, 1].any(axis=1).mean() <= likely_rates(80)[1]


@pytest.mark.parametrize("sizes", [(20,), (20, 20)])
def test_power_grows_with_the_change_of_shape_and_is_not_lost(random, sizes):
    exact, mended = np.transpose(
        [
            (np.array([tanova_study(random, sizes, 1, True, 1, x) for _ in range(20)]) <= 0.05)[
                :, :, 0
            ].mean(axis=(0, 2))
            for x in (0.2, 0.5, 1)
        ]
    )
    assert (np.diff(mended) > 0.15).all()
    assert (mended > exact - 0.06).all()


@pytest.mark.parametrize("design", [paired, groups])
def test_scaled_maps_allow_for_noise_by_default_and_are_checked_otherwise(random, design):
    shape = unit_map(random, 10)
    a, b = (shape + size * random.standard_normal((30, 10, 12)) for size in (0.6, 0.2))
    a[:, :, 5] -= 2 * shape[:, 0]
    result = ops.correct(ops.tanova(design(a, b), **QUICK), resamples=199)
    assert np.flatnonzero(result.significant).tolist() == [5]
    assert not result.attrs["exact"]
    assert not result.attrs.get("doubts")
    fooled = ops.tanova(design(a, b), welch=False, **QUICK)
    assert (fooled.p <= 0.05).mean() > 0.5
    assert fooled.attrs["doubts"] == ["the scaled maps differ in their noise"]
    assert "Set `welch: true`" in fooled.attrs["warnings"][0]


def test_unscaled_groups_are_checked_and_two_channels_give_welchs_t(random):
    a, b = 2 * noise(random, 10, 2), noise(random, 30, 2)
    options = QUICK | {"normalise": False, "reference": "average"}
    assert ops.tanova(groups(a, b), **options).attrs["doubts"] == ["the groups' variances differ"]
    result = ops.tanova(groups(a, b), welch=True, **options)
    t = stats.ttest_ind(a[:, 0] - a[:, 1], b[:, 0] - b[:, 1], equal_var=False).statistic
    np.testing.assert_allclose(result.statistic[0], t**2)
    with pytest.raises(ErpflowError, match="needs 5 subjects"):
        ops.tanova(groups(a[:4], b), welch=True, **options)
    with pytest.raises(ErpflowError, match="does not assume equal noise"):
        ops.tanova(paired(a, b[:10]), welch=True, **options)


@pytest.mark.parametrize("welch", [False, True])
def test_blocks_remove_a_session_effect(random, welch):
    values, cell_of = two_groups(random, (40, 10, 10, 40), 2, 1)
    values[cell_of > 1, 0] += 3
    labels = {"condition": np.array(["a", "b"])[cell_of % 2], "session": cell_of // 2}
    data = dataset(values, subject="s", **labels)
    options = QUICK | {"normalise": False, "reference": "average", "welch": welch}
    fooled = ops.tanova(data, **options)
    assert (fooled.p <= 0.05).all()
    assert "Add `blocks: session`" in " ".join(fooled.attrs["warnings"])
    result = ops.correct(ops.tanova(data, blocks="session", **options), resamples=199)
    assert not result.significant.any()
    model = np.column_stack([cell_of % 2, cell_of // 2, np.ones(100)])
    fit = sm.OLS(values[:, 0, 0] - values[:, 1, 0], model).fit()
    assert result.dissimilarity[0, 0] == pytest.approx(abs(fit.params[0]) / 2)
    if not welch:
        assert result.statistic[0, 0] == pytest.approx(fit.tvalues[0] ** 2)


def test_a_few_channels_keep_their_common_response(random):
    a, b = random.standard_normal((2, 12, 10, 3))
    a[:, 6:9] += 3
    data, few = paired(a, b), ["CP1", "CP2", "Pz"]
    for chosen, channels in ((data, few), (ops.select(data, channels=few), None)):
        strength = ops.gfp(chosen, channels=channels).signal[:12, 0]
        np.testing.assert_allclose(strength, np.sqrt((a[:, 6:9] ** 2).mean(axis=1)))
        assert (ops.tanova(chosen, channels=channels, normalise=False, **QUICK).p < 0.01).all()


def test_the_gfp_names_its_bad_channels(random):
    bad = np.tile(np.arange(10) == 4, (3, 1))
    data = dataset(random.standard_normal((3, 10, 2))).assign(bad=(("observation", "channel"), bad))
    assert ops.gfp(data).attrs["warnings"] == ["Left out of the GFP, being marked bad: Cz."]
