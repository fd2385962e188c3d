import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

from benchmarks.anova import SPREADS, repeated_measures
from erpflow import ErpflowError, ops
from erpflow.engine.tables.effects import points_table
from erpflow.ops.overview import add_loss_warnings
from erpflow.ops.tally import FATES, INCOMPLETE
from erpflow.report import measure_parts
from erpflow.report.measure_wording import describe_df, format_test
from tests.analyses.linear_models.studies import frame, mixed, trials
from tests.support import dataset, groups, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def doubts(result):
    return add_loss_warnings(result.compute()).attrs.get("doubts", [])


@pytest.mark.parametrize("case", ["within", "mixed", "three"])
def test_sphericity_corrections_match_r(reference, case):
    stored = reference("r_sphericity")
    n, a, b = (y := stored[f"{case}_y"]).shape
    data = dataset(
        y.reshape(-1, 1, 1),
        subject=np.repeat(range(n), a * b),
        group=np.repeat(stored[f"{case}_group"], a * b),
        condition=np.repeat(range(a), b),
        electrode=range(b),
    )
    theirs = pd.DataFrame(stored[f"{case}_table"], stored[f"{case}_effects"], stored["columns"])
    options = {
        "within": ["condition", "electrode"],
        "between": None if case == "within" else "group",
    }
    for method, epsilon, p in (
        ("greenhouse_geisser", theirs.gg.fillna(1), theirs.p_gg.fillna(theirs.p)),
        ("huynh_feldt", theirs.hf.fillna(1).clip(upper=1), theirs.p_hf.fillna(theirs.p)),
        ("none", 1, theirs.p),
    ):
        ours = (
            ops.anova(data, sphericity=method, **options).compute().sel(effect=list(theirs.index))
        )
        expected = {"statistic": theirs.F, "df_effect": theirs.df1, "df": theirs.df2, "p": p}
        expected |= {"epsilon": epsilon, "partial_eta_squared": theirs.eta2_partial}
        for name, values in expected.items():
            np.testing.assert_allclose(ours[name].squeeze(), values, rtol=1e-8)


def test_the_default_holds_its_level_without_sphericity_and_finds_effects(random):
    signal = random.standard_normal((75, 1, 3000)) * np.resize(SPREADS["severe"], (75, 1, 1))
    data = dataset(signal, subject=np.repeat(range(15), 5), condition=range(5))
    uncorrected = ops.anova(data, within="condition", sphericity="none")
    assert (uncorrected.p <= 0.05).mean() > 0.09
    assert doubts(uncorrected) == ["sphericity does not hold"]
    sizes = np.repeat([0, 2, 4], [2000, 500, 500])
    data["signal"] += (data.condition.values == 0)[:, None, None] * sizes
    result = ops.anova(data, within="condition")
    null, small, large = (np.mean(result.p.values.ravel()[sizes == s] <= 0.05) for s in (0, 2, 4))
    assert 0.035 < null < 0.07 < small < large
    assert not doubts(result)


def test_epsilon_is_used_by_the_corrections_and_is_stated(random):
    data = repeated_measures(random, SPREADS["severe"], [4], 2, 12)
    with no_computing():
        test = ops.anova(data.assign(signal=data.signal.chunk(observation=7)), within="condition")
    result = ops.correct(test, methods=["holm", "fdr_bh", "rft"]).isel(effect=0)
    f, epsilon = result.statistic.values.ravel(), result.epsilon.values.ravel()
    p = stats.f.sf(f, 4 * epsilon, 12 * epsilon)
    for place, name in enumerate(["holm", "fdr_bh"]):
        np.testing.assert_allclose(
            result.p_adjusted[place].values.ravel(), multipletests(p, method=name)[1]
        )
    assert (result.p_adjusted[2].values.ravel() >= p).all()
    np.testing.assert_allclose(points_table(result).df_corrected, 12 * epsilon)
    point = result.isel(channel=0, time=0)
    assert f"F({round(4 * epsilon[0], 2):g}, {round(12 * epsilon[0], 2):g})" in format_test(point)
    assert f"Greenhouse–Geisser ε = {epsilon[0]:.2f}" in format_test(point)
    assert f"median of {np.median(epsilon):.2f}" in describe_df(result)
    assert describe_df(result.drop_vars("epsilon")) == "F has 4 and 12 degrees of freedom."
    assert "Greenhouse–Geisser" in test.history[-1]
    measured = ops.anova(ops.measure(data), within="condition").compute().isel(effect=0)
    assert "df × ε, error" in list(measure_parts.tests(measured, "step"))[-1].html


def test_two_levels_and_hotelling_need_no_correction(random):
    data = mixed(random, shape=(1, 2))
    for result in (
        ops.anova(data.isel(observation=data.a == "a1"), within="b"),
        ops.anova(data, within=["a", "b"], statistic="hotelling"),
    ):
        assert (result.epsilon == 1).all()
        assert result.attrs["sphericity"] == "none"


def test_a_subject_who_lacks_a_cell_is_named_and_counted_and_spoils_no_channel(random):
    data, options = mixed(random, shape=(2, 2)), {"within": ["a", "b"], "between": "group"}
    data["bad"] = (data.subject == 0) & (data.channel == data.channel[0])
    result = ops.anova(data.isel(observation=slice(1, None)), **options).compute()
    xr.testing.assert_allclose(
        result.p, ops.anova(data.isel(observation=slice(6, None)), **options).p
    )
    assert result.p.notnull().all()
    assert "subject 0 lacks a a1, b b1" in result.warnings[0]
    assert result.tally[:, FATES.index(INCOMPLETE)].sum() == 5


def test_a_covariate_may_be_missing_on_rejected_trials(random):
    data, options = trials(random, shape=(1, 1)), {"between": "condition", "covariates": "rt"}
    data["rt"] = data.rt.where(np.arange(60) > 1)
    with pytest.raises(ErpflowError, match="rt is missing"):
        ops.anova(data, **options)
    result = ops.anova(data.assign(rejected=data.rt.isnull()), **options)
    np.testing.assert_allclose(
        result.p, ops.anova(data.isel(observation=slice(2, None)), **options).p
    )


def test_a_confound_with_the_session_is_warned_of_and_blocks_remove_it(random):
    condition = np.repeat(list("abcabc"), [25, 10, 5, 5, 10, 25])
    session, sizes = np.repeat([1, 2], 40), np.repeat([0, 0.5, 1], [1000, 200, 200])
    signal = random.standard_normal((80, 1, 1400)) + 2 * session[:, None, None]
    signal += (condition == "b")[:, None, None] * sizes
    data = dataset(signal, subject=0, condition=condition, session=session)
    naive = ops.anova(data, between="condition")
    assert "condition is confounded with session" in doubts(naive)
    assert "`blocks: session`" in naive.warnings[0]
    result = ops.anova(data, between="condition", blocks="session")
    assert not doubts(result)
    theirs = anova_lm(smf.ols("y ~ C(session) + condition", frame(data)).fit(), typ=2)
    assert result.p[0, 0, 0] == pytest.approx(theirs["PR(>F)"]["condition"])
    null, small, large = (np.mean(result.p.values.ravel()[sizes == s] <= 0.05) for s in (0, 0.5, 1))
    assert 0.03 < null < 0.07 < small < large


def test_a_fixed_order_of_sessions_is_a_confound_within_subjects(random):
    data, options = mixed(random, shape=(1, 1)), {"within": ["a", "b"]}
    data = data.assign_coords(session=data.b)
    assert doubts(ops.anova(data, **options)) == ["b is confounded with session"]
    assert not doubts(ops.anova(data, within=["a", "session"]))
    with pytest.raises(ErpflowError, match="a block holds whole subjects"):
        ops.anova(data, blocks="session", **options)


def test_unequal_variances_are_warned_of(random):
    a, b, c = (random.standard_normal((n, 3, 20)) for n in (8, 20, 20))
    assert not doubts(ops.anova(groups(a, b, c), between="condition"))
    assert doubts(ops.anova(groups(2 * a, b, c), between="condition"))
    data = mixed(random, (8, 24))
    data["signal"] = data.signal * xr.where(data.group == "x", 2, 1)
    result = add_loss_warnings(ops.anova(data, within=["a", "b"], between="group").compute())
    assert any("test of group:a pools" in text for text in result.warnings)


def test_real_averages_with_missing_and_repeated_cells(shared):
    stored = np.load(shared / "data/jager_mmn/averages.npz")
    table = pd.read_csv(shared / "data/jager_mmn/design.csv")
    labels = {"subject": table.Subject, "session": table.Session, "condition": table.Deviant}
    data = dataset(stored["uv"][:, stored["channels"] == "Fz"], **labels)
    data, window = data.assign_coords(time=stored["times"]), [0.171, 0.265]
    t = ops.ttest(ops.measure(data, window=window), contrast="1 - 0").statistic
    assert float(t.squeeze()) == pytest.approx(-8.22, abs=0.005)
    with pytest.raises(ErpflowError, match=r"by: \[subject, session, condition\]"):
        ops.anova(data, within=["session", "condition"])
    cells = ops.measure(data, window=window, by=["subject", "session", "condition"])
    f = ops.anova(cells, within=["session", "condition"]).compute()
    assert (f.df == 19).all()
    waves = ops.measure(data, window=window, by=["subject", "session"], contrast="1 - 0")
    assert "no 0 for subject 9, session 1" in waves.warnings[0]
    t = ops.ttest(waves, by="session", contrast="1 - 0").statistic
    assert float(t.squeeze()) ** 2 == pytest.approx(f.statistic[2].item(), rel=1e-3)
