"""Means and SDs, Cohen's d, equivalence tests and follow-up comparisons of a measure."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats import weightstats
from statsmodels.stats.multitest import multipletests

from benchmarks.equivalence import DESIGNS, coverage, equivalence_rate, follow_up_rates, scores
from erpflow import ops
from erpflow.core.errors import ErpflowError
from erpflow.core.kinds import tables_of
from erpflow.engine.evidence import findings_of
from erpflow.methods.effect_sizes import d_interval
from erpflow.ops.inference.equivalence import refuse_calibration
from erpflow.report import outcomes
from erpflow.report.paper_wording import paper_p
from erpflow.report.summary import summarise_test
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")


def said(result):
    return " ".join(summarise_test("step", result).sentences())


def table(result, name):
    return tables_of(result)[name](result)


def two(a, b, paired=False, **labels):
    labels |= {"subject": np.arange(len(a))} if paired else {}
    return scores(np.r_[a, b][:, None], condition=np.repeat(["a", "b"], [len(a), len(b)]), **labels)


def mixed(random, n_channels=1):
    """Groups of 5, 7 and 9 in three conditions."""
    labels = {"subject": np.arange(63) // 3, "group": np.repeat(list("xyz"), [15, 21, 27])}
    labels["age"] = np.repeat(random.normal(40, 9, 21), 3)
    return scores(random.normal(size=(63, n_channels)), condition=list("abc"), **labels)


def test_a_bare_test_of_one_wave_reads_as_a_paper_prints_it(random):
    values = 4.2 + 2.1 * stats.zscore(random.normal(size=(34, 1)), ddof=1)
    result = ops.ttest(scores(values))
    text = "M = 4.20 µV (SD 2.10), t(33) = 11.66, p < .001, d = 2.00, 95% CI [1.41, 2.58]"
    assert text in said(result)
    assert table(result, "statistics")["text"].item() == text
    latency = ops.ttest(scores(values / 1000, unit="s"))
    assert text.replace("µV", "ms") in said(latency)
    assert "even in noise" in said(latency)
    np.testing.assert_allclose(
        table(latency, "descriptives")[["n", "mean", "sd"]], [[34, 4.2, 2.1]]
    )
    assert "contrast 4.20 µV" in said(result.drop_vars(["level_sd", "level_mean"]))


def test_a_bare_test_of_two_conditions_asks_for_the_contrast(random):
    data = two(*random.normal(size=(2, 6)))
    with pytest.raises(ErpflowError, match="contrast: a - b"):
        ops.ttest(data)
    assert "a M = " in said(ops.ttest(data, contrast="a - b"))


def test_a_p_near_alpha_shows_its_side():
    assert [paper_p(p) for p in (0.0123, 0.0502, 1)] == ["p = .012", "p = .05020", "p > .999"]


def test_d_has_the_stated_standardiser(random):
    a, b = random.normal(1, 2, 9), random.normal(0, 1, 14)
    site = np.arange(23) % 3
    frame = pd.DataFrame({"y": np.r_[a, b], "is_a": np.arange(23) < 9, "site": site})
    fit = ols("y ~ is_a + C(site)", frame).fit()
    difference, variances = a.mean() - b.mean(), [a.var(ddof=1), b.var(ddof=1)]
    for data, options, expected in [
        (two(a, b[:9], True), {}, np.mean(a - b[:9]) / np.std(a - b[:9], ddof=1)),
        (two(a, b), {}, difference / np.sqrt(np.average(variances, weights=[8, 13]))),
        (two(a, b), {"welch": True}, difference / np.sqrt(np.mean(variances))),
        (two(a, b, site=site), {"blocks": "site"}, fit.params["is_a[T.True]"] / np.sqrt(fit.scale)),
    ]:
        result = ops.ttest(data, contrast="a - b", **options)
        np.testing.assert_allclose(result["cohen_d"].item(), expected)
        waves = ops.ttest(data.drop_attrs(), contrast="a - b", **options)
        np.testing.assert_allclose(waves["cohen_d"].item(), expected)
    trimmed = ops.ttest(two(a, b), contrast="a - b", trim=0.2).compute()
    assert "cohen_d" not in trimmed
    assert "difference of trimmed means" in said(trimmed)


def test_the_interval_of_d_inverts_the_noncentral_t():
    t, df = np.meshgrid([-60, -3, 0, 0.5, 11.66, 300], [1, 2, 9.5, 33, 5000])
    lower, upper = d_interval(t, np.ones(()), df)
    np.testing.assert_allclose(stats.nct.cdf(t, df, lower), 0.975, atol=1e-7)
    np.testing.assert_allclose(stats.nct.cdf(t, df, upper), 0.025, atol=1e-7)


@pytest.mark.parametrize("design", ["paired, 20", "Welch, the 10 vary more"])
def test_the_interval_of_d_covers(random, design):
    assert 0.93 < coverage(random, design, 0.8, 1500) < 0.97


def test_equivalence_agrees_with_statsmodels(random):
    a, b = random.normal(0.3, 2, 9), random.normal(0, 1, 14)
    both = {"contrast": "a - b"}
    for data, options, expected in [
        (scores(a[:, None]), {}, weightstats.DescrStatsW(a).ttost_mean(-1, 2)),
        (two(a, b[:9], True), both, weightstats.ttost_paired(a, b[:9], -1, 2)),
        (two(a, b), both, weightstats.ttost_ind(a, b, -1, 2)),
        (two(a, b), both | {"welch": True}, weightstats.ttost_ind(a, b, -1, 2, "unequal")),
    ]:
        with no_computing():
            chunked = data.assign(signal=data.signal.chunk(observation=4))
            lazy = ops.ttest(chunked, equivalence=["-1 uV", "0.002 mV"], **options)
        row = table(lazy.compute(), "statistics").iloc[0]
        ours = row[["p", "t_lower", "p_lower", "t_upper", "p_upper"]].astype(float)
        np.testing.assert_allclose(ours, [expected[0], *expected[1][:2], *expected[2][:2]])
    interval = stats.ttest_ind(a, b, equal_var=False).confidence_interval(0.9)
    np.testing.assert_allclose([row.lower_90, row.upper_90], interval)


@pytest.mark.parametrize("design", [list(DESIGNS)[i] for i in (0, 1, 3)])
def test_equivalence_is_calibrated_and_gains_power(random, design):
    lower, upper, outside = (equivalence_rate(random, design, size, 1000) for size in (-2, 3, 3.5))
    assert outside < 0.025 < min(lower, upper) <= max(lower, upper) < 0.072
    small, large = (equivalence_rate(random, design, 0, 200, "0.75 uV", times) for times in (1, 8))
    assert small + 0.03 < large > 0.85


def test_equivalence_of_latencies_is_stated_plainly(random):
    data = scores(random.normal(0, 0.005, (20, 1)), unit="s")
    result = ops.ttest(data, equivalence="10 ms")
    assert "There is evidence that the effect lies between −10 and 10 ms" in said(result)
    assert "evidence of an effect" not in said(result)
    assert "Equivalence is not shown" in said(ops.ttest(data, equivalence="0.1 ms"))
    assert "-10 ms and 10 ms" in result.history[-1]
    assert findings_of(result)[0].family == "equivalence"
    assert "90% from" in "".join(part.html for part in outcomes.single(result, "step", []))
    with pytest.raises(ErpflowError, match="without `equivalence`"):
        refuse_calibration(result)
    refuse_calibration(ops.ttest(data))
    area = ops.ttest(scores(random.normal(size=(5, 1)), unit="µV·s"), equivalence="50 uV*ms")
    np.testing.assert_allclose(area["equivalence_upper"], 0.05)


def test_equivalence_is_corrected_only_from_its_p_values(random):
    test = ops.ttest(scores(random.normal(size=(30, 3)) + np.array([0, 0, 2])), equivalence="1 uV")
    assert "methods: holm" in said(test)
    with pytest.raises(ErpflowError, match="holm"):
        ops.correct(test)
    result = ops.correct(test, methods="holm")
    expected = multipletests(test.p.values.ravel(), method="holm")[1]
    np.testing.assert_allclose(table(result, "statistics")["p_adjusted_holm"], expected)
    assert "lies between −1 and 1 µV at 2 of 3 channels (E0, E1)" in said(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"equivalence": "10 ms"}, "measured in µV"),
        ({"equivalence": 1}, "measured in µV"),
        ({"equivalence": "0 uV"}, "above zero"),
        ({"equivalence": "1,5 uV"}, "number with a unit"),
        ({"equivalence": ["1 uV", "-1 uV"]}, "lower bound first"),
        ({"equivalence": ["-1 uV", "1 ms"]}, "kind of unit"),
        ({"equivalence": "1 uV", "tail": "less"}, "Remove `tail`"),
    ],
)
def test_unsuitable_bounds_are_refused(random, options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.ttest(scores(random.normal(size=(6, 1))), **options)


def test_waveforms_are_measured_first(random):
    waves = dataset(random.normal(size=(8, 1, 5)), subject=np.arange(8) // 2, condition=["a", "b"])
    for test, options in [
        (ops.ttest, {"contrast": "a", "equivalence": "1 uV"}),
        (ops.anova, {"within": "condition", "follow_up": True}),
    ]:
        with pytest.raises(ErpflowError, match="Put `measure` before"):
            test(waves, **options)
        assert "level_sd" in test(ops.measure(waves), **options)


def test_follow_up_agrees_with_scipy_when_groups_differ_and_a_cell_is_missing(random):
    data = mixed(random)
    values, group = data.signal.values.reshape(21, 3)[1:], data.group.values[3::3]
    with no_computing():
        lazy = data.isel(observation=slice(1, None))
        lazy = lazy.assign(signal=lazy.signal.chunk(observation=9))
        result = ops.anova(lazy, within="condition", between="group", follow_up=True)
    frame = table(result := result.compute(), "follow_up")
    assert frame.groupby("family").size().to_dict() == {
        "group": 3,
        "condition": 3,
        "group:condition": 18,
    }
    x, y, z = (values[group == name] for name in "xyz")
    rows = frame.set_index(["pair", "at"])
    for key, theirs in {
        ("x - z", ""): stats.ttest_ind(x.mean(axis=1), z.mean(axis=1)),
        ("y - z", "condition b"): stats.ttest_ind(y[:, 1], z[:, 1]),
        ("a - c", "group x"): stats.ttest_rel(x[:, 0], x[:, 2]),
    }.items():
        ours = rows.loc[key, ["t", "p", "df", "lower", "upper"]].astype(float)
        np.testing.assert_allclose(ours, [*theirs, theirs.df, *theirs.confidence_interval()])
    fit = ols("y ~ C(g, Sum)", pd.DataFrame({"y": values[:, 0] - values[:, 1], "g": group})).fit()
    np.testing.assert_allclose(rows.loc[("a - b", ""), "t"], fit.tvalues["Intercept"])
    for _, family in frame.groupby("family"):
        np.testing.assert_allclose(family["p_holm"], multipletests(family["p"], method="holm")[1])
    cell = table(result, "descriptives").set_index("level").loc["x/b", ["n", "mean", "sd"]]
    np.testing.assert_allclose(cell.astype(float), [4, x[:, 1].mean(), x[:, 1].std(ddof=1)])
    assert "family of 18 comparisons" in said(result)
    assert said(result).count("partial η²") == 3
    assert "p, Holm" in "".join(part.html for part in outcomes.several(result, "step", []))


def test_follow_up_adjusts_for_covariates_and_survives_correct(random):
    data = mixed(random, 2).isel(observation=slice(None, None, 3))
    test = ops.anova(data, between="group", covariates="age", follow_up="group")
    frame = pd.DataFrame(
        {"y": data.signal.values[:, 0, 0], "g": data.group.values, "age": data.age.values}
    )
    fit = ols("y ~ g + age", frame).fit()
    row = table(ops.correct(test, methods="holm"), "follow_up").iloc[0]
    expected = [fit.tvalues["g[T.y]"], fit.params["g[T.y]"] / np.sqrt(fit.scale)]
    np.testing.assert_allclose([-row.t, -row.cohen_d], expected)
    with pytest.raises(ErpflowError, match="'age' is not a factor"):
        ops.anova(data, between="group", covariates="age", follow_up="age")


def test_follow_up_holds_its_level_beside_a_true_effect_and_gains_power(random):
    (null, _), (beside, small), (_, large) = (follow_up_rates(random, e, 600) for e in (0, 3, 6))
    assert 0.02 < null < 0.07
    assert beside < 0.07 < small < large


def test_the_f_of_a_regression_has_its_partial_eta_squared(random):
    data = mixed(random).isel(observation=slice(None, None, 3))
    fit = ols(
        "y ~ g", pd.DataFrame({"y": data.signal.values.ravel(), "g": data.group.values})
    ).fit()
    result = ops.regress(data, formula="group", test="group").compute()
    np.testing.assert_allclose(result["partial_eta_squared"].item(), fit.rsquared)
