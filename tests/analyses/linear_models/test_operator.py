import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from statsmodels.stats.anova import AnovaRM, anova_lm

import erpflow
from erpflow import ErpflowError, ops
from erpflow.core.resources import Resources, use_resources
from erpflow.ops.families import split
from erpflow.ops.inference.correction_methods import METHODS
from tests.analyses.linear_models.studies import frame, mixed, trials
from tests.error_rates import false_positives, likely_rates
from tests.support import (
    RECIPE,
    dataset,
    groups,
    make_epochs,
    no_computing,
    paired,
    write_recipe,
    write_study,
)

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.mark.parametrize(
    ("design", "formula", "test", "key"),
    [
        ("regression", "x", "x", ""),
        ("anova", "0 + group", "group", ""),
        ("ancova", "group + x", "group", "cond_"),
        ("ancova", "0 + group + x", "x", "cov_"),
    ],
)
def test_ols_tests_match_limo(reference, design, formula, test, key):
    stored = reference("limo_glm")
    labels = {"group": stored["group"].astype(str), "x": stored[f"{design}_X"][:, -2]}
    result = ops.glm(
        dataset(stored["Y"][:, None], positions=False, subject="s", **labels),
        formula=formula,
        test=test,
    )
    f = result.statistic[0] ** (2 if result.attrs["statistic_name"] == "t" else 1)
    np.testing.assert_allclose(f, stored[f"{design}_OLS_{key}F"], atol=1e-8)
    np.testing.assert_allclose(result.p[0], stored[f"{design}_OLS_{key}p"], atol=1e-8)


@pytest.mark.parametrize("method", ["ols", "wls", "irls"])
def test_coefficients_match_limo_and_carry_their_levels(reference, method):
    stored = reference("limo_glm")
    data = dataset(
        stored["Y"][:, None],
        subject="s",
        condition=np.array(list("abc"))[stored["ancova_X"][:, :3].argmax(axis=1)],
        rt=stored["ancova_X"][:, 3],
    )
    result = ops.glm(data, formula="0 + condition + rt", method=method)
    theirs = stored[f"ancova_{method.upper()}_betas"]
    np.testing.assert_allclose(
        result.signal[:, 0], [*(theirs[:3] + theirs[4]), theirs[3]], atol=1e-8
    )
    assert result.condition.values.tolist() == ["a", "b", "c", "rt"]
    assert result.term.values.tolist() == ["condition[a]", "condition[b]", "condition[c]", "rt"]
    assert result.weight.dims == ("trial", "channel", "time")[: 3 if method == "irls" else 2]
    if method != "ols":
        np.testing.assert_allclose(
            result.weight[:, 0], stored[f"ancova_{method.upper()}_W"], atol=1e-8
        )


@pytest.mark.parametrize(("case", "levels"), [("f3x3", (3, 3)), ("f2x3", (2, 3)), ("f4", (4,))])
def test_hotellings_anova_matches_limo(reference, case, levels):
    stored = reference("limo_rep_anova")
    values = stored[f"{case}_data"].transpose(1, 2, 0)
    factors = dict(zip("ab", np.indices(levels).reshape(len(levels), -1), strict=False))
    data = dataset(
        values.reshape(-1, 1, values.shape[2]),
        subject=np.repeat(range(len(values)), values.shape[1]),
        **factors,
    )
    result = ops.anova(data, within=list(factors), statistic="hotelling")
    np.testing.assert_allclose(
        result.statistic[:, 0], stored[f"{case}_F"].reshape(-1, values.shape[2]), atol=1e-8
    )
    np.testing.assert_allclose(
        result.p[:, 0], stored[f"{case}_p"].reshape(-1, values.shape[2]), atol=1e-8
    )


@pytest.mark.parametrize("design", ["one", "paired", "independent"])
def test_trimmed_means_match_limo(reference, design):
    stored = reference("limo_robust_t")
    a, b = stored["a"].transpose(2, 0, 1), stored.get(f"b_{design}", stored["a"]).transpose(2, 0, 1)
    data = {"one": lambda a, b: dataset(a), "paired": paired, "independent": groups}[design](a, b)
    result = ops.ttest(data, contrast="a" if design == "one" else "a - b", trim=0.2)
    for ours, theirs in (("statistic", "t"), ("p", "p"), ("df", "df")):
        np.testing.assert_allclose(result[ours], stored[f"{design}_{theirs}"], atol=1e-8)
    np.testing.assert_allclose(
        result.estimate + result.estimate_ci, stored[f"{design}_ci"][..., 1], atol=1e-8
    )


def test_factorial_f_matches_statsmodels(random):
    data = mixed(random).isel(observation=random.permutation(90))
    table = frame(data)
    within = ops.anova(data.chunk(observation=7), within=["a", "b"], sphericity="none")
    within = within.isel(channel=0, time=0)
    theirs = AnovaRM(table, "y", "subject", ["a", "b"]).fit().anova_table
    assert within.effect.values.tolist() == list(theirs.index)
    np.testing.assert_allclose([within.statistic, within.df_effect, within.df, within.p], theirs.T)

    unbalanced = trials(random)
    between = ops.anova(unbalanced, between=["condition", "side"], covariates="rt").isel(
        channel=0, time=0
    )
    theirs = anova_lm(
        smf.ols("y ~ C(condition, Sum) * C(side, Sum) + rt", frame(unbalanced)).fit(), typ=3
    )
    np.testing.assert_allclose(
        between.statistic.sel(effect=["condition", "side", "condition:side", "rt"]), theirs.F[1:-1]
    )
    assert ops.glm(unbalanced, formula="condition * side + rt", test="side:condition").statistic[
        0, 0
    ].values == pytest.approx(theirs.F.iloc[3])


def test_mixed_f_matches_the_split_plot_table_of_statsmodels(random):
    data = ops.select(mixed(random, (5, 5, 5)), where={"b": "b1"})
    squares = anova_lm(smf.ols("y ~ a + C(subject) + a:group", frame(data)).fit(), typ=1)
    by_group = stats.f_oneway(
        *frame(data).groupby("subject").y.mean().values.reshape(3, 5)
    ).statistic
    error = smf.ols("y ~ C(subject) + a * group", frame(data)).fit()
    interaction = (
        (smf.ols("y ~ C(subject) + a", frame(data)).fit().ssr - error.ssr) / 4 / error.mse_resid
    )
    result = ops.anova(data, within="a", between="group").isel(channel=0, time=0)
    assert result.effect.values.tolist() == ["group", "a", "group:a"]
    np.testing.assert_allclose(
        result.statistic, [by_group, squares.mean_sq["a"] / error.mse_resid, interaction]
    )


def test_regression_and_contrasts_match_statsmodels(random):
    data = trials(random)
    fitted = smf.ols("y ~ condition + rt", frame(data)).fit()
    slope = ops.regress(data, formula="condition + rt", test="rt").isel(channel=0, time=0)
    found = [slope.estimate, slope.statistic, slope.p, slope.estimate + slope.estimate_ci]
    np.testing.assert_allclose(
        found, [fitted.params.rt, fitted.tvalues.rt, fitted.pvalues.rt, fitted.conf_int()[1].rt]
    )
    theirs = fitted.t_test([0, 1, -1, 0])
    for formula in ("condition + rt", "0 + condition + center(rt)"):
        ours = ops.glm(data, formula=formula, test="b - c").isel(channel=0, time=0)
        np.testing.assert_allclose(
            [ours.estimate, ours.statistic], [theirs.effect.item(), theirs.tvalue.item()]
        )
    side = ops.glm(data, formula="side", test="side")
    np.testing.assert_allclose(side.estimate, ops.ttest(data, contrast="r - l", by="side").estimate)


def test_a_difference_can_be_correlated_across_subjects(random):
    data = ops.select(mixed(random), where={"a": "a1"})
    result = ops.regress(data, formula="age", contrast="b2 - b1", by="b").isel(channel=0, time=0)
    theirs = stats.pearsonr(
        data.age[::2], np.diff(data.signal.values[:, 0, 0].reshape(-1, 2)).ravel()
    )
    np.testing.assert_allclose([result.r, result.p], theirs)


TESTS = {
    "trimmed": lambda r, shape=(3, 8): ops.ttest(
        paired(*r.standard_normal((2, 12, *shape))), contrast="a - b", trim="20%"
    ),
    "mixed F": lambda r, shape=(3, 8): ops.anova(
        mixed(r, shape=shape), within=["a", "b"], between="group", covariates="age"
    ),
    "Hotelling": lambda r, shape=(3, 8): ops.anova(
        mixed(r, shape=shape), within=["a", "b"], between="group", statistic="hotelling"
    ),
    "regression": lambda r, shape=(3, 8): ops.regress(
        trials(r, shape=shape), formula="rt + side", test="rt", tail="less"
    ),
    "WLS": lambda r, shape=(3, 8): ops.glm(
        trials(r, 60, 2, shape), formula="condition + rt", method="wls", test="condition"
    ),
    "IRLS": lambda r, shape=(3, 8): ops.glm(
        trials(r, 120, shape=shape), formula="0 + condition", method="irls", test="a"
    ),
}


@pytest.mark.parametrize("name", TESTS)
def test_every_method_works_on_every_test(random, name):
    methods = [m for m in METHODS if (m, name) != ("rft", "trimmed")]  # that pair is refused
    result = ops.correct(TESTS[name](random), methods=methods, resamples=99)
    for _, family in split(result):
        p = family.p_adjusted.drop_sel({"method": "gfwer"})
        assert ((p > 0) & (p <= 1)).all()
        assert np.isfinite(family.null[0]).all()
        assert set(np.unique(family.cluster_label)) - {0} == set(family.cluster.values)
        if name in ("WLS", "IRLS"):  # They are corrected at the channels' median df.
            smallest = family.p.min().item()
            df = family.df.median().item()
            size = stats.f.isf(smallest, 2, df) if name == "WLS" else stats.t.isf(smallest / 2, df)
            assert family.null[0, 0] == pytest.approx(size)
            continue
        np.testing.assert_allclose(
            family.null[0, 0],
            (-family.statistic if name == "regression" else abs(family.statistic)).max(),
        )


@pytest.mark.parametrize("name", TESTS)
def test_null_studies_hold_alpha(random, name):
    """benchmarks/linear_error_rates.py has the long version."""
    # An ANOVA has a family for each effect, and this WLS for each of two subjects.
    studies = {"mixed F": 50, "Hotelling": 150, "WLS": 200}.get(name, 400)
    test = TESTS[name](random, (3 * studies, 4 if name == "IRLS" else 8))
    resamples = 19 if name in ("WLS", "IRLS") else 39  # p can be 0.05
    found, p = false_positives(test, ["tmax", "tfce", "cluster_depth"], 3, resamples)
    for method, counts in found.items():
        assert counts.size >= 400
        assert 0.01 <= np.mean(counts > 0) <= likely_rates(counts.size)[1], method
    assert 0.04 <= (p <= 0.05).mean() <= 0.065


def test_an_effect_is_found_where_it_is_and_the_design_says_whether_it_is_exact(random):
    data = mixed(random)
    data["signal"] += 3.0 * (data.a == "a2") * (data.time > 0.035)
    result = ops.correct(ops.anova(data, within=["a", "b"]), methods="cluster_depth", resamples=500)
    np.testing.assert_array_equal(
        result.significant.sel(effect="a")[0].all("channel"), data.time > 0.035
    )
    assert result.exact.values.tolist() == [False, True, False]


@pytest.mark.parametrize("method", ["ols", "wls", "irls"])
@pytest.mark.parametrize("scheme", ["auto", "bootstrap"])
def test_an_offset_or_another_unit_changes_no_p_value(random, method, scheme):
    data = trials(random)

    def corrected(data):
        test = ops.glm(data, formula="condition + rt", method=method, test="condition")
        return ops.correct(test, methods=["tmax", "cluster"], scheme=scheme, resamples=200)

    expected, found = corrected(data), corrected(data.assign(signal=1e-6 * (data.signal + 10)))
    np.testing.assert_allclose(found.p, expected.p, rtol=1e-6)
    np.testing.assert_array_equal(found.p_adjusted, expected.p_adjusted)


@pytest.mark.parametrize("method", ["ols", "wls", "irls"])
def test_rejected_trials_and_dead_channels_take_no_part_and_disk_changes_nothing(random, method):
    data = trials(random)
    expected = ops.glm(
        data.isel(observation=slice(2, None)), formula="condition", method=method, test="a - b"
    ).compute()
    data["signal"][0], data["signal"][:, 1], data["signal"][9, 2] = np.nan, 3.3, np.nan
    data["rejected"] = ("observation", np.arange(60) < 2)
    with pytest.MonkeyPatch.context() as patch, use_resources(Resources(10**9, 2)):
        patch.setattr(Resources, "working_bytes", property(lambda self: 1000))
        result = ops.glm(
            data.chunk(observation=9), formula="condition", method=method, test="a - b"
        ).compute()
    np.testing.assert_allclose(result.statistic[0], expected.statistic[0])
    assert result.statistic[1:].isnull().all()
    assert result.weight[:2].isnull().all()


def test_outlying_trials_get_low_weights_and_differ_in_their_metrics(random):
    data = trials(random, 200, shape=(2, 40))
    data["signal"][:20, 1] *= 4
    result = ops.glm(data, formula="0 + condition", method="wls").compute()
    assert result.weight[:20, 1].max() < 0.25 < result.weight[20:, 1].median()
    assert result.fit_channel.item() == 1
    assert (
        2
        < result.metric_lower[0, 0]
        < result.metric_difference[0, 0]
        < result.metric_upper[0, 0]
        < 4
    )


def test_a_two_level_recipe_equals_its_operators_and_names_an_empty_cell(tmp_path):
    text = RECIPE.replace("- average", "- glm: {formula: 0 + condition, method: irls}")
    tree = erpflow.run(
        write_recipe(write_study(tmp_path, 3), text), out=tmp_path / "out", report=False
    )
    data = ops.baseline(
        ops.filter(erpflow.read(tmp_path / "sub-{subject}-epo.fif"), lowpass=30), window=[-0.1, 0]
    )
    expected = ops.glm(data, formula="0 + condition", method="irls")
    for name in ("signal", "weight", "metric_difference", "design_matrix"):
        xr.testing.assert_allclose(tree["erps"][name].variable, expected[name].variable)
    epochs = make_epochs(2, n=40, event_id={"a": 1, "c": 2})
    epochs.save(tmp_path / "sub-02-epo.fif", overwrite=True)
    with (
        no_computing(),
        pytest.raises(ErpflowError, match=r"condition\[b\] cannot be estimated for subject 02"),
    ):
        erpflow.run(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "rt + twice"}, "subject 0: rt, twice determine each other"),
        (
            {"formula": "0 + condition:hand"},
            r"condition\[a\]:hand\[r\].* for subject 0: the cell is empty",
        ),
        ({"formula": "condition + tr"}, "no label 'tr'"),
        ({"formula": "gappy"}, "gappy is missing for 1 observation of subject 1"),
        ({"formula": "condition", "test": "a - d"}, "no term, coefficient or level 'd'"),
        ({"formula": "condition", "test": {"a": 1, "Intercept": -1}}, "cannot be estimated"),
        ({"formula": "condition", "test": "condition", "tail": "less"}, "no direction"),
        ({"formula": "rt +"}, "not a valid formula"),
        *(
            ({"formula": code}, "cannot hold")
            for code in (
                "I(print(1))",
                "{print(1)}",
                "rt.__class__",
                "__import__('os')",
                "C(exit())",
                "log(rt.sum())",
            )
        ),
    ],
)
def test_unsound_models_are_named(random, options, message):
    data = trials(random, 30, 2)
    gappy = np.where(np.arange(60) == 40, np.nan, 1.0)
    data = data.assign_coords(
        twice=2 * data.rt, hand=("observation", ["l", "r", "r"] * 20), gappy=("observation", gappy)
    )
    with no_computing(), pytest.raises(ErpflowError, match=message):
        ops.glm(data, **options)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (
            lambda d: ops.anova(d.isel(observation=slice(1, 12)), within=["a", "b"]),
            "subject 0 lacks a a1, b b1",
        ),
        (lambda d: ops.anova(d, within="a"), "subject 0 has 2"),
        (lambda d: ops.anova(d, within=["a", "b", "group"]), "goes under `between`"),
        (
            lambda d: ops.anova(
                d.isel(observation=slice(12)), within=["a", "b"], statistic="hotelling"
            ),
            "too few subjects",
        ),
        (lambda d: ops.regress(d, formula="age"), "`contrast` regresses"),
        (
            lambda d: ops.correct(
                ops.anova(d, within=["a", "b"], statistic="hotelling"), scheme="bootstrap"
            ),
            "Choose from",
        ),
        (lambda d: ops.correct(ops.anova(d, within=["a", "b"]).sel(effect=["a"])), "sliced"),
    ],
)
def test_unsound_designs_are_named(random, run, message):
    with no_computing(), pytest.raises(ErpflowError, match=message):
        run(mixed(random))
