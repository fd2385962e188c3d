"""t tests with unequal variances, blocks and skewed noise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from erpflow import ErpflowError, ErpflowWarning, ops, plugins
from erpflow.methods.assumptions import harmful_skewness, variance_inflation
from erpflow.methods.blocks import group_model
from erpflow.methods.relabel import Draws, count_shuffles_within, shuffles, sign_flips
from erpflow.methods.t_designs import t_design
from erpflow.methods.trimmed import TrimmedDesign
from erpflow.ops.overview import add_loss_warnings
from tests.support import dataset, groups, no_computing, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
DIFFERENCE = np.array([1.0, -1.0])
SESSION = np.repeat([1, 2, 1, 2], [16, 4, 5, 15])


def doubts(result):
    return result.attrs.get("doubts", [])


def unequal(random, sizes=(10, 30), **labels):
    return groups(
        *(random.normal(0, sd, (n, 3, 12)) for n, sd in zip(sizes, (2, 1), strict=True)), **labels
    )


def confounded(random, **labels):
    values = random.normal(size=(40, 3, 6)) + 4 * SESSION[:, None, None]
    return groups(values[:20], values[20:], session=SESSION, **labels)


@pytest.mark.parametrize("options", [{}, {"trim": 0.2}, {"contrast": {"a": -0.5, "b": 0.5}}])
@pytest.mark.parametrize("labels", [{}, {"subject": "s"}])
def test_unequal_variances_are_warned_of_until_welch_is_set(random, options, labels):
    data, options = unequal(random, **labels), {"contrast": "a - b"} | options
    with pytest.warns(ErpflowWarning, match="variances differ.*`welch: true`"):
        assert doubts(ops.ttest(data, **options)) == ["the groups' variances differ"]
    mended = ops.correct(ops.ttest(data, welch=True, **options), resamples=99)
    assert not mended.attrs["warnings"]
    assert "flipped signs of residuals" in mended.attrs["history"][-1]


def test_a_lazy_test_warns_when_it_is_corrected_or_stored(random):
    data = unequal(random)
    chunked = data.assign(signal=data["signal"].variable.chunk({"observation": 7, "channel": 2}))
    with no_computing():
        lazy = ops.ttest(chunked, contrast="a - b")
    with pytest.warns(ErpflowWarning, match="variances differ"):
        corrected = ops.correct(lazy, methods="holm")
    at_once, stored = ops.ttest(data, contrast="a - b"), add_loss_warnings(lazy.compute())
    assert corrected.attrs["warnings"] == stored.attrs["warnings"] == at_once.attrs["warnings"]
    assert set(stored.data_vars) == set(at_once.data_vars)


def test_welch_warns_of_parametric_corrections_if_the_small_group_is_noisy(random):
    test = ops.ttest(unequal(random), contrast="a - b", welch=True)
    with pytest.warns(ErpflowWarning, match="smallest p-values.*tmax"):
        assert doubts(ops.correct(test, methods="fdr_bh"))


def test_yuen_warns_of_parametric_corrections_if_a_group_is_small(random):
    data = groups(*(random.normal(size=(n, 3, 12)) for n in (10, 30)))
    test = ops.ttest(data, contrast="a - b", trim=0.2, welch=True)
    assert doubts(ops.correct(test, methods="holm")) == ["a group is small for Yuen's test"]


def test_another_packages_test_is_checked_too(random):
    data = ops.select(unequal(random, run=np.repeat([1, 2], [12, 28])), types="eeg")
    layout = plugins.read_layout(data, "a - b", "condition")
    maps = {"statistic": np.ones((3, 12)), "p": np.ones((3, 12))}
    result = plugins.result_of_test(data, layout, maps, name="Own", statistic_name="z")
    assert doubts(result) == ["condition is confounded with run", "the groups' variances differ"]


@pytest.mark.parametrize(
    ("sizes", "sds", "low", "high"),
    [
        ((10, 30), (1, 1), 0, 0.1),
        ((20, 20), (1, 1), 0, 0.03),
        ((10, 30), (1, 2), 0, 0),
        ((10, 30), (1.3, 1), 0.9, 1),
        ((20, 20), (2, 1), 0.9, 1),
        ((8, 20, 20), (1.5, 1, 1), 0.9, 1),
    ],
)
def test_how_often_the_variance_check_fires(random, sizes, sds, low, high):
    group = np.repeat(range(len(sizes)), sizes)
    studies = random.normal(size=(200, group.size, 30)) * np.array(sds)[group, None]
    fired = [variance_inflation(x + group[:, None], *group_model(group)) > 1 for x in studies]
    assert low <= np.mean(fired) <= high


def test_the_inflation_is_the_ratio_of_welchs_variance_to_the_pooled_one(random):
    a, b = random.normal(0, 3, (10, 1)), random.normal(0, 1, (30, 1))
    ratio = stats.ttest_ind(a, b).statistic / stats.ttest_ind(a, b, equal_var=False).statistic
    model = group_model(np.repeat([0, 1], [10, 30]))
    assert variance_inflation(np.vstack([a, b]), *model) == pytest.approx(ratio[0] ** 2)


@pytest.mark.parametrize("labels", [{}, {"subject": "s"}])
def test_a_confound_is_warned_of_and_blocks_match_statsmodels(random, labels):
    data = confounded(random, **labels)
    with pytest.warns(ErpflowWarning, match="unevenly.*`blocks: session`"):
        assert "condition is confounded with session" in doubts(ops.ttest(data, contrast="a - b"))
    data["rejected"] = ("observation", np.arange(40) == 3)
    lazy = ops.ttest(data.chunk(observation=7), contrast="a - b", blocks="session")
    result = ops.correct(lazy, methods=["tmax", "cluster"], resamples=99)
    table = pd.DataFrame({"y": data.signal[:, 1, 2], "a": 1.0 * (np.arange(40) < 20), "s": SESSION})
    fit = smf.ols("y ~ a + C(s)", table.drop(3)).fit()
    found = [result[name].values[1, 2] for name in ("estimate", "statistic", "p")]
    np.testing.assert_allclose(found, [fit.params["a"], fit.tvalues["a"], fit.pvalues["a"]])
    assert result.df == fit.df_resid
    assert "within blocks" in result.attrs["history"][-1]
    assert "condition is confounded with session" not in doubts(result)


def test_welch_in_blocks_ignores_a_block_with_one_group(random):
    data = unequal(random, run=np.repeat([1, 2], [39, 1]))
    result = ops.correct(ops.ttest(data, contrast="a - b", welch=True, blocks="run"), resamples=19)
    expected = stats.ttest_ind(data.signal[:10], data.signal[10:39], equal_var=False)
    np.testing.assert_allclose(result.p, expected.pvalue)


def test_blocks_that_cannot_work_are_refused(random):
    values = random.normal(size=(6, 3, 4))
    for data, options, message in [
        (confounded(random), {"trim": 0.2}, "Remove `trim`"),
        (paired(values, -values, session=1), {}, "design is paired"),
        (groups(values, values, session=np.repeat([1, 2], 6)), {}, "does not vary enough"),
        (groups(values, values, session=[1] * 5 + [2] * 7), {"welch": True}, "only one subject"),
    ]:
        with pytest.raises(ErpflowError, match=message):
            ops.ttest(data, contrast="a - b", blocks="session", **options)


def test_a_paired_test_warns_unless_the_order_of_sessions_is_balanced(random):
    a, b = random.normal(size=(2, 8, 3, 4))
    for first, expected in [(np.zeros(8, int), 1), (np.arange(8) % 2, 0)]:
        data = paired(a, b, session=np.r_[first, 1 - first])
        assert len(doubts(ops.ttest(data, contrast="a - b"))) == expected


def test_shuffles_stay_in_their_blocks():
    group, block = np.array([0, 1, 0, 1, 1, 0, 1]), np.array([0, 5, 0, 5, 0, 5, 5])
    assert count_shuffles_within(group, block) == 12
    for draws in (Draws(12, True, 0), Draws(200, False, 3)):
        dealt = shuffles(group, draws, 0, draws.size, block)
        assert (dealt[0] == group).all()
        assert len(np.unique(dealt, axis=0)) == 12
        assert (dealt[:, block == 0].sum(axis=1) == 1).all()
        assert (shuffles(group, draws, 5, 9, block) == dealt[5:9]).all()


def scores_of(design, values, draws):
    scores = np.empty((draws.size, values.shape[1]))
    design.score(design.relabel(draws, 0, draws.size), design.prepare(values), scores)
    return scores


def test_flipped_trimmed_means_match_scipy(random):
    group, values = random.permutation(np.repeat([0, 1], [10, 15])), random.normal(3, 1, (25, 2))
    draws, residuals = Draws(4, False, 0), values - stats.trim_mean(values, 0.2)
    scores = scores_of(TrimmedDesign("independent", group, 0.2, True, True), values, draws)
    for score, signs in zip(scores, sign_flips(25, draws, 0, 4), strict=True):
        x = residuals * signs[:, None]
        expected = stats.ttest_ind(x[group == 0], x[group == 1], equal_var=False, trim=0.2)
        np.testing.assert_allclose(score, expected.statistic)


@pytest.mark.parametrize("kind", ["blocks", "welch in blocks", "trimmed welch"])
def test_tmax_holds_beside_a_true_effect_and_its_power_grows(random, kind):
    group, block = np.repeat([0, 1], [12, 28]), np.repeat([0, 1, 0, 1], [8, 4, 8, 20])
    design = t_design(group, DIFFERENCE, kind != "blocks", "auto", block)
    if kind == "trimmed welch":
        design, block = TrimmedDesign("independent", group, 0.2, True, True), 0 * block
    rates = []
    for effect in (0, 1, 3):
        found = []
        for seed in range(300):
            values = random.normal(size=(40, 6)) * (1 if kind == "blocks" else 2 - group[:, None])
            values += 5 * block[:, None]
            values[group == 0, 0] += effect
            scores = np.abs(scores_of(design, values, Draws(40, False, seed)))
            significant = (scores.max(axis=1)[:, None] >= scores[0]).mean(axis=0) <= 0.05
            found.append([significant[0], significant[1:].any()])
        rates.append(np.mean(found, axis=0))
    power, errors = np.transpose(rates)
    assert errors.max() < 0.09
    assert power[0] < power[1] < power[2]
    assert power[2] > 0.7


def test_skewed_noise_is_warned_of_unless_labels_are_shuffled(random):
    a, b = (random.exponential(size=(n, 3, 30)) - 1 for n in (12, 40))
    for data, options in [(dataset(b), {}), (groups(a, b), {"contrast": "a - b", "welch": True})]:
        with pytest.warns(ErpflowWarning, match="skewed"):
            ops.ttest(data, **{"contrast": "a"} | options)
    assert "the noise is skewed" not in doubts(ops.ttest(groups(a, b), contrast="a - b"))
    assert not doubts(ops.ttest(dataset(b), contrast="a", tail="greater"))


def test_skew_of_either_sign_is_found_and_heavy_tails_are_not(random):
    def rate(studies):
        one = np.zeros(30, int), np.ones(1)
        return np.mean([harmful_skewness(x, *one, 0, 300) > 0 for x in studies])

    assert rate(random.exponential(size=(40, 30, 60)) * np.tile([1, -1], 30)) >= 0.9
    assert rate(random.standard_t(3, size=(150, 30, 60))) < 0.07


@pytest.mark.parametrize("options", [{}, {"trim": 0.2}, {"welch": True}, {"blocks": "session"}])
def test_every_spelling_of_a_contrast_gives_one_p(random, options):
    data = confounded(random)
    first, *others = (
        ops.correct(ops.ttest(data, contrast=contrast, tail="less", **options), resamples=49)
        for contrast in ("a - b", {"a": 1, "b": -1}, {"b": -0.5, "a": 0.5})
    )
    for other, size in zip(others, (1, 0.5), strict=True):
        np.testing.assert_allclose(other.p, first.p)
        np.testing.assert_allclose(other.p_adjusted, first.p_adjusted)
        np.testing.assert_allclose(other.estimate, size * first.estimate)


def test_the_refusal_of_a_mixed_design_leads_to_the_interaction(random):
    a, b = random.normal(size=(2, 12, 3, 4))
    data = paired(a, b, group=np.tile(np.repeat(["x", "y"], [5, 7]), 2))
    data["n_trials"] = ("observation", np.full(24, 30))
    with pytest.raises(ErpflowError, match=r"anova: \{within: condition, between: group\}"):
        ops.ttest(data, contrast="x - y", by="group")
    result = ops.anova(data, within="condition", between="group")
    expected = stats.ttest_ind((a - b)[:5], (a - b)[5:]).pvalue
    np.testing.assert_allclose(result.p.isel(effect=-1), expected)


def test_a_bad_channel_is_warned_of_once_and_only_for_tested_subjects(random):
    data = paired(*random.normal(size=(2, 8, 3, 4))).isel(observation=slice(15))
    bad = np.zeros((15, 3), bool)
    bad[0, 0] = bad[7, 1] = True
    data["bad"] = (("observation", "channel"), bad)
    result = ops.correct(ops.ttest(data, contrast="a - b"), methods="holm")
    assert np.isnan(result.p).all("time").values.tolist() == [True, False, False]
    assert sum("marked bad" in text for text in result.attrs["warnings"]) == 1
