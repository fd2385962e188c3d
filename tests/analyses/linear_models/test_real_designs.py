"""Models cope with missing levels and values, with sessions, and with the steps that follow."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.merge import merge
from erpflow.ops.overview import add_loss_warnings
from tests.analyses.linear_models.studies import frame, trials
from tests.error_rates import false_positives
from tests.support import RECIPE, dataset, make_epochs, no_computing, write_recipe

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def lazily(data):
    return data.assign(signal=data.signal.variable.chunk({"observation": 60}))


def rejecting(data, rows):
    """Reject these rows lazily, so that the model cannot know of it in advance."""
    data = data.copy(deep=True)
    data["signal"][rows, 0, 0] = 1e4
    return ops.reject(lazily(data), peak_to_peak="1000 uV")


def of_subject(data, subject):
    return data.isel(observation=np.flatnonzero(data.subject.astype(str) == str(subject)))


@pytest.fixture
def coefficients(random):
    """Two groups have the same means, but only one has a slope."""
    data = trials(random, 60, 12, (1, 2))
    patient = data.subject.astype(int) >= 6
    data["signal"] += (
        5
        * patient
        * (data.rt - data.rt.groupby(data.subject).mean().sel(subject=data.subject).values)
    )
    data = data.assign_coords(group=("observation", np.where(patient, "pat", "ctl")))
    return ops.glm(data, formula="0 + condition + scale(rt)")


@pytest.mark.parametrize("steps", [[["subject"]], [["subject", "condition"], ["subject", "group"]]])
def test_average_leaves_a_slope_out_of_the_means(coefficients, steps):
    result = coefficients
    for by in steps:
        result = ops.average(result, by=by)
    means = coefficients.signal.values.reshape(12, 4, 1, 2)[:, :3].mean(axis=1)
    np.testing.assert_allclose(result.signal, means)
    assert "without its other coefficients (slope of scale(rt))" in result.notes[-1]


def test_the_remedy_for_several_coefficients_makes_no_group_effect(coefficients):
    with pytest.raises(ErpflowError, match=r"average: \{by: \[subject, group\]\}`, which leaves"):
        ops.ttest(coefficients, contrast="pat - ctl", by="group")
    means = ops.average(coefficients, by=["subject", "group"])
    assert abs(ops.ttest(means, contrast="pat - ctl", by="group").estimate).max() < 0.3


def test_no_test_or_measure_combines_a_slope_with_means(coefficients):
    means = ops.select(coefficients, where={"coefficient_kind": "mean"})
    with pytest.raises(ErpflowError, match="would be combined with means"):
        ops.ttest(coefficients, contrast="a - scale(rt)")
    with pytest.raises(ErpflowError, match="would be combined with means"):
        ops.anova(coefficients, within="term")
    np.testing.assert_allclose(
        *(
            ops.anova(x, within="condition", between="group").statistic
            for x in (coefficients, means)
        )
    )
    np.testing.assert_allclose(
        *(ops.measure(x, window=[0, 0.01], by="subject").signal for x in (coefficients, means))
    )


def test_slopes_are_averaged_only_with_slopes_of_the_same_covariate(random):
    data = trials(random, 60, 2)
    fitted = ops.glm(data, formula="0 + condition + condition:scale(rt)")
    slopes = ops.select(fitted, where={"coefficient_kind": "slope of scale(rt)"})
    expected = fitted.signal.values.reshape(2, 6, 3, 8)[:, 3:].mean(axis=1)
    np.testing.assert_allclose(ops.average(slopes, by="subject").signal, expected)
    fitted = ops.glm(data, formula="side")
    with pytest.raises(ErpflowError, match=r"(?s)different kinds.*coefficient_kind: 'side\[T.r\]'"):
        ops.average(fitted, by="subject")
    chosen = ops.select(fitted, where={"coefficient_kind": "side[T.r]"})
    np.testing.assert_allclose(ops.average(chosen, by="subject").signal, fitted.signal[1::2])


@pytest.fixture
def runs(random):
    """The subjects have the runs 1 to 3, 1 and 2, 2 and 3, and only 3."""
    own = [np.repeat(list(each), 60 // len(each)) for each in ("123", "12", "23", "3")]
    run = np.char.add("r", np.concatenate(own)).astype(object)
    return trials(random, 60, 4).assign_coords(run=("observation", run))


@pytest.mark.parametrize("lazy", [False, True])
def test_subjects_may_lack_levels_of_a_nuisance_whether_fitted_together_or_apart(runs, lazy):
    runs, formula = lazily(runs) if lazy else runs, "0 + condition + run"
    with no_computing():
        together = ops.glm(runs, formula=formula)
        apart = merge([ops.glm(of_subject(runs, s), formula=formula) for s in range(4)], "abcd")
    for name in ("signal", "term", "condition", "coefficient_kind", "design_matrix", "coefficient"):
        xr.testing.assert_equal(together[name].variable, apart[name].variable)
    assert set(together.warnings) == set(apart.warnings)
    assert "subject 2. The means in that model hold where run is r2" in " ".join(apart.warnings)
    nuisances = together.term.values[together.coefficient_kind != "mean"]
    assert nuisances.tolist() == ["run[T.r2]", "run[T.r3]", "run[T.r2]", "run[r3 - r2]"]
    for subject in range(4):
        expected = smf.ols(f"y ~ {formula}", frame(of_subject(runs, subject))).fit().params
        np.testing.assert_allclose(of_subject(together, subject).signal[:, 0, 0], expected)


@pytest.mark.parametrize("formula", ["condition + run", "condition * run"])
def test_each_subject_is_tested_with_their_own_levels(runs, formula):
    result = ops.glm(runs, formula=formula, test="b - a")
    for subject in range(4):
        own = formula if subject < 3 else "condition"
        alone = ops.glm(of_subject(runs, subject), formula=own, test="b - a")
        np.testing.assert_allclose(result.statistic[subject], alone.statistic)
    with pytest.raises(ErpflowError, match=r"run\[r3\] cannot be estimated for subject 1"):
        ops.glm(runs, formula=formula, test="run")


def test_differences_from_different_first_levels_are_not_merged(random):
    data = trials(random, 60, 2)
    parts = [
        ops.glm(ops.select(of_subject(data, s), where={"condition": [x, "c"]}), formula="condition")
        for s, x in enumerate("ab")
    ]
    with pytest.raises(ErpflowError, match=r"condition\[a\] cannot be estimated for subject 1"):
        merge(parts, ["first", "second"])


def test_a_recipe_joins_subjects_with_different_runs(tmp_path):
    for subject, own in enumerate(["123", "23", "1"]):
        for run in own:
            make_epochs(subject * 9 + int(run), n=20).save(
                tmp_path / f"sub-{subject}_{run}-epo.fif"
            )
    text = RECIPE.replace("- average", "- glm: {formula: 0 + condition + C(run)}")
    recipe = write_recipe(tmp_path, text.replace("{subject}-epo", "{subject}_{run}-epo"))
    tree = erpflow.run(recipe, out=tmp_path / "out", report=False)
    assert tree["erps"].coefficient.values[2:].tolist() == ["run[T.2]", "run[T.3]", "run[3 - 2]"]


@pytest.mark.parametrize(
    ("run", "options", "method"),
    [
        ("r1", {"formula": "condition + run"}, "wls"),
        ("r1", {"blocks": "run"}, "ols"),
        ("r3", {"blocks": "run"}, "ols"),
    ],
)
def test_rejection_may_remove_a_whole_run(runs, run, options, method):
    data, options = of_subject(runs, 0), {"formula": "condition", "method": method} | options
    gone = data.run.values == run
    marked, dropped = (
        ops.glm(each, test="a - b", **options)
        for each in (rejecting(data, gone), data.isel(observation=~gone))
    )
    for name in ("statistic", "estimate", "p"):
        np.testing.assert_allclose(marked[name], dropped[name], atol=1e-9)
    lost = ops.glm(rejecting(data, gone), **options).rejected.values
    assert lost.tolist() == [False, False, False, run == "r1", True]


@pytest.mark.parametrize(
    ("operator", "label", "gap", "formula"),
    [
        ("glm", "rt", np.nan, "side * scale(rt)"),
        ("regress", "rt", 0, "side * log(rt)"),
        ("glm", "side", "", "side + rt"),
    ],
)
def test_only_rejected_trials_may_lack_a_value(random, operator, label, gap, formula):
    data = trials(random)
    data = data.assign_coords({label: data[label].where(np.arange(60) >= 6, gap)})

    def test(data):
        return getattr(ops, operator)(data, formula=formula, test="side")

    with no_computing():
        marked = test(rejecting(data, slice(6)))
    np.testing.assert_allclose(
        marked.statistic, test(data.isel(observation=slice(6, None))).statistic
    )
    with pytest.raises(ErpflowError, match=r"missing for 1 observation of subject 0|positive"):
        test(rejecting(data, slice(5))).compute()


def sessions(random, n_studies, effect=0.0):
    """Each channel is a study. Session 2 is 2 higher, and holds most trials of b."""
    condition = np.repeat(list("abab"), [30, 10, 10, 30])
    session = np.repeat([1, 2], 40)
    mean = 2.0 * session + effect * (condition == "b")
    signal = mean[:, None, None] + random.standard_normal((80, n_studies, 1))
    return dataset(signal, positions=False, subject="s", condition=condition, session=session)


@pytest.mark.parametrize("operator", ["glm", "regress"])
def test_a_session_confound_is_warned_of_and_blocks_remove_it(random, operator):
    data = sessions(random, 400)

    def test(data, formula="condition", **options):
        return getattr(ops, operator)(data, formula=formula, test="b - a", **options)

    naive, blocked = test(data), test(data, blocks="session")
    assert (naive.p < 0.05).mean() > 0.9
    assert "Add `blocks: session`" in naive.warnings[0]
    assert naive.doubts == ["b - a is confounded with session"]
    assert 0.025 < (blocked.p < 0.05).mean() < 0.08
    fitted = smf.ols("y ~ condition + C(session)", frame(data)).fit()
    np.testing.assert_allclose(
        [blocked[name].values[0, 0] for name in ("estimate", "p")],
        [fitted.params.iloc[1], fitted.pvalues.iloc[1]],
    )
    for result in (
        blocked,
        test(data, "condition + session"),
        test(data, "condition + C(session)", blocks="session"),
    ):
        np.testing.assert_allclose(result.p, blocked.p)
        assert "confounded" not in " ".join(result.attrs.get("doubts", ()))
    powers = [(test(sessions(random, 100, d), blocks="session").p < 0.05).mean() for d in (0.4, 1)]
    assert 0.15 < powers[0] < 0.8 < powers[1]


def test_blocks_are_shuffled_within_and_refused_where_they_cannot_help(random):
    data = sessions(random, 2)
    test = ops.glm(data, formula="condition", test="condition", blocks="session")
    assert ops.correct(test, methods="tmax", resamples=99).exact
    assert "Add `blocks: session`" in ops.glm(data, formula="0 + condition").warnings[0]
    assert not ops.glm(data, formula="0 + condition", blocks="session").attrs.get("warnings")
    with pytest.raises(ErpflowError, match="does not vary enough within the blocks"):
        ops.regress(data, formula="condition", blocks="condition")
    with pytest.raises(ErpflowError, match="no use for blocks"):
        ops.glm(data, formula="0 + condition", test="a", blocks="session")


@pytest.mark.parametrize(
    ("operator", "formula", "doubt"),
    [("glm", "rare", "the groups' variances differ"), ("regress", "x", "depends on the predictor")],
)
def test_unequal_variances_are_warned_of_and_flipping_helps(random, operator, formula, doubt):
    x = np.linspace(-2, 2, 80)
    noise = random.standard_normal((80, 200, 1))
    labels = {"subject": "s", "x": x, "rare": np.where(abs(x) > 1.5, "yes", "no")}
    equal, unequal = (
        getattr(ops, operator)(
            dataset(signal, positions=False, **labels), formula=formula, test=formula
        )
        for signal in (noise, noise * (1 + abs(x) ** 2)[:, None, None])
    )
    assert not add_loss_warnings(equal.compute()).attrs.get("doubts")
    warned = add_loss_warnings(unequal.compute())
    assert doubt in warned.doubts[0]
    assert "`scheme: flip`" in warned.warnings[0]
    shuffled, flipped = (
        false_positives(unequal, ["tmax"], 2, 99, scheme=scheme)[0]["tmax"] > 0
        for scheme in ("auto", "flip")
    )
    assert flipped.mean() < 0.12 < shuffled.mean()
