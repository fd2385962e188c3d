import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

from benchmarks.unequal_maps import noise, rft_p, two_groups
from erpflow import ErpflowError, ops
from erpflow.analyses.rft import findings, tables
from erpflow.analyses.rft.maths.groups import flipped_t2, whitened_residuals
from tests.error_rates import likely_rates
from tests.support import dataset, groups, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def in_sessions(values, cell_of):
    conditions = np.array(["a", "b"])[cell_of % 2]
    return dataset(values, subject="s", condition=conditions, session=cell_of // 2 + 1)


def test_welch_gives_each_channel_and_lead_welchs_t(random):
    a, b = 2 * noise(random, 20, 10), noise(random, 60, 10)
    a[:, 0, 5] += 4
    result = ops.rft(groups(a, b), contrast="a - b", welch=True, montage="Fz - Oz", resamples=999)
    centred = [x - x.mean(axis=1, keepdims=True) for x in (a, b)]
    t = stats.ttest_ind(*centred, equal_var=False).statistic
    np.testing.assert_allclose(result.t2_channel, t**2)
    lead = stats.ttest_ind(a[:, 0] - a[:, 9], b[:, 0] - b[:, 9], equal_var=False)
    np.testing.assert_allclose(result.t2_lead[0], lead.statistic**2)
    np.testing.assert_array_equal(result.significant, result.t2 >= result.threshold)
    assert result.permutation_threshold == pytest.approx(result.threshold.mean().item(), rel=0.25)
    assert not result.attrs.get("doubts")
    assert " to " in findings.summarise_rft("", result).basis[2]
    assert tables.samples_table(result)["df"].between(19, 78).all()

    pair = ops.rft(
        groups(a, b), contrast="a - b", welch=True, channels=["Fz", "Oz"], reference="average"
    )
    np.testing.assert_allclose([pair.p, pair.df], [lead.pvalue, lead.df])


def test_sources_are_tested_with_both_covariances(random):
    a, b = 2 * noise(random, 20, 10), noise(random, 60, 10)
    field = (
        ops.rft(groups(a, b), contrast="a - b", welch=True).encoding["erpflow_attached"].state.field
    )
    inverse = random.standard_normal((1, 3, 10))
    inverse -= inverse.mean(axis=2, keepdims=True)
    x, y = (each[:, :, 4] @ inverse[0].T for each in (a, b))
    d = x.mean(axis=0) - y.mean(axis=0)
    expected = d @ np.linalg.solve(np.cov(x.T) / 20 + np.cov(y.T) / 60, d)
    assert field.t2_of_sources(inverse, 4)[0] == pytest.approx(expected)


def test_flipped_residuals_match_a_plain_computation(random):
    values, cell_of = two_groups(random, (7, 12), 3, 2, samples=1)
    signs = random.choice([-1, 1], (1, 19))
    sides = []
    for group, n in enumerate((7, 12)):
        # This reflection turns the mean into the last row, and leaves independent residuals.
        axis = np.ones(n) / np.sqrt(n) + np.eye(n)[-1]
        reflection = np.eye(n) - 2 * np.outer(axis, axis) / (axis @ axis)
        x = (signs[0, cell_of == group, None] * (reflection @ values[cell_of == group, :, 0]))[:-1]
        sides.append((x.mean(axis=0) * np.sqrt((n - 1) / n), np.cov(x.T) / n))
    d = sides[0][0] - sides[1][0]
    expected = d @ np.linalg.solve(sides[0][1] + sides[1][1], d)
    found = flipped_t2(whitened_residuals(values, cell_of), cell_of, signs)
    assert found.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("test", "sizes"), [("welch", (12, 40)), ("flips", (10, 40)), ("welch", (12, 10, 4, 40))]
)
def test_welch_holds_its_level_beside_an_effect_and_finds_larger_effects_more(random, test, sizes):
    errors, power = [], []
    for _ in range(100):
        values, cell_of = two_groups(random, sizes, 5, 2, samples=6)
        values[cell_of % 2 == 0, 0, :2] += [1.5, 6]
        found = rft_p(values, cell_of, test) <= 0.05
        errors.append([found[2:].any(), (rft_p(values, cell_of, "pooled")[2:] <= 0.05).any()])
        power.append(found[:2])
    ours, pooled = np.mean(errors, axis=0)
    assert ours <= likely_rates(100)[1] < pooled
    assert np.mean(power, axis=0)[0] + 0.2 < np.mean(power, axis=0)[1]


def test_unequal_variances_are_warned_of_and_the_remedy_works(random):
    a, b = 2 * noise(random, 10, 10), noise(random, 40, 10)
    a[:, 0, 5] += 9
    pooled = ops.rft(data := groups(a, b), contrast="a - b")
    assert "`welch: true` and `components: 2`" in pooled.attrs["warnings"][0]
    claim = findings.summarise_rft("", pooled).verdicts[0].claim
    assert "variances differ" in claim
    assert "holds the chance" not in claim
    lazy = ops.rft(data.chunk(observation=7), contrast="a - b")
    assert lazy.attrs["warnings"] == pooled.attrs["warnings"]
    with pytest.raises(ErpflowError, match=r"(?s)needs 12 subjects.*components: 2"):
        ops.rft(data, contrast="a - b", welch=True)
    mended = ops.rft(data, contrast="a - b", welch=True, components=2)
    assert np.flatnonzero(mended.significant).tolist() == [5]
    with pytest.raises(ErpflowError, match="only one covariance"):
        ops.rft(paired(b, b[::-1]), contrast="a - b", welch=True)
    with pytest.raises(ErpflowError, match="needs 10 subjects"):
        ops.rft(groups(a[:9], b), contrast="a - b", welch=True, components=1)


def test_a_group_under_twice_the_rank_gets_its_threshold_from_flips(random):
    a, b = 2 * noise(random, 14, 10), noise(random, 40, 10)
    a[:, 0, 5] += 20
    a[0, 0, 0] = np.nan
    result = ops.rft(groups(a, b), contrast="a - b", welch=True, resamples=199)
    assert result.attrs["threshold_by"] == "flipped signs of residuals"
    assert np.flatnonzero(result.significant).tolist() == [5]
    np.testing.assert_array_equal(result.significant, result.t2 >= result.threshold)
    assert np.isnan(result.p_adjusted[0])
    too_few = ops.rft(groups(a, b), contrast="a - b", welch=True, resamples=9)
    assert "could not be tested" in findings.summarise_rft("", too_few).verdicts[0].text
    assert np.isnan(findings.evidence(too_few)[0].p)


@pytest.mark.parametrize("welch", [False, True])
def test_blocks_remove_a_session_effect_from_the_threshold_and_the_shuffles(random, welch):
    values, cell_of = two_groups(random, (40, 10, 10, 40, 3), 10, 1)
    data, options = in_sessions(values, cell_of), {"contrast": "a - b", "welch": welch}
    fooled = ops.rft(data, **options)
    assert fooled.significant.any()
    assert "Add `blocks: session`" in " ".join(fooled.attrs["warnings"])
    assert "condition is confounded with session" in fooled.attrs["doubts"]
    result = ops.rft(data, blocks="session", resamples=499, **options)
    assert not result.significant.any()
    assert "condition is confounded with session" not in result.attrs.get("doubts", [])
    assert result.permutation_threshold == pytest.approx(result.threshold.mean().item(), rel=0.15)
    values[cell_of > 1] += random.standard_normal((10, 12))
    moved = ops.rft(in_sessions(values, cell_of), blocks="session", resamples=499, **options)
    for name in ("t2", "estimate", "threshold", "null"):
        np.testing.assert_allclose(moved[name], result[name], rtol=1e-6)
    if not welch:
        model = np.column_stack([cell_of % 2, *(cell_of // 2 == b for b in range(3))])
        test = MANOVA(np.diff(values[:, :, 3]), 1.0 * model).mv_test([("", np.eye(4)[:1])])
        assert result.p[3] == pytest.approx(test.results[""]["stat"]["Pr > F"].iloc[0])


def test_a_few_channels_keep_their_common_response_however_they_are_chosen(random):
    signal = random.standard_normal((40, 10, 5))
    signal[:, 6:9, 2] += 2.5
    data, few = dataset(signal), ["CP1", "CP2", "Pz"]
    result = ops.rft(data, contrast="a", channels=few)
    np.testing.assert_allclose(result.estimate, signal[:, 6:9].mean(axis=0))
    assert result.significant[2]
    xr.testing.assert_allclose(ops.rft(ops.select(data, channels=few), contrast="a"), result)
    averaged = ops.rft(data, contrast="a", channels=few, reference="average")
    assert not averaged.significant.any()
    assert "removes any response" in averaged.attrs["notes"][-1]


def test_sources_do_not_depend_on_a_kept_reference(random):
    data = dataset(random.standard_normal((40, 10, 2)) + random.standard_normal((10, 1)))
    kept, averaged = (
        ops.rft(data.isel(time=[0]), contrast="a", reference=name) for name in ("keep", "average")
    )
    kept, averaged = (ops.rft_sources(each, spacing="30 mm") for each in (kept, averaged))
    np.testing.assert_allclose(kept.t2_source, averaged.t2_source, rtol=1e-5)


@pytest.mark.parametrize("test", [ops.rft, ops.tanova])
def test_a_channel_that_is_bad_only_in_an_untested_subject_is_used(random, test):
    data = paired(*random.standard_normal((2, 14, 10, 3))).isel(observation=slice(1, None))
    bad = np.zeros((27, 10), bool)
    bad[13, 4] = True
    result = test(data.assign(bad=(("observation", "channel"), bad)), contrast="a - b")
    np.testing.assert_allclose(result.p, test(data, contrast="a - b").p)


@pytest.mark.parametrize("first", ["dft_filter", "reject_pca"])
def test_filtered_noise_is_no_response(random, first):
    options = {"filter": True} if first == "reject_pca" else {}
    errors = 0
    for _ in range(10):
        data = dataset(random.standard_normal((60, 6, 50)), subject="s")
        errors += ops.rft(getattr(ops, first)(data, **options), contrast="a").significant.any()
    assert errors <= 2
