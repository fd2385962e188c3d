"""A model's numbers are those that its names promise."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from tests.analyses.linear_models.studies import frame, trials
from tests.support import RECIPE, dataset, make_epochs, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def first(result, name="statistic"):
    return result[name].values[..., 0, 0]


def rejecting(data, rows):
    data = data.copy(deep=True)
    data["signal"][rows, 0, 0] = 1e4
    return ops.reject(data, peak_to_peak="1000 uV")


@pytest.mark.parametrize("method", ["ols", "wls"])
@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("0 + condition + scale(rt)", "rt"),
        ("side * center(rt)", "side"),
        ("0 + condition + rt", "a"),
    ],
)
def test_rejected_trials_have_no_part_in_a_model(random, formula, test, method):
    data = trials(random)
    data = data.assign_coords(rt=data.rt.where(np.arange(60) >= 6, 30))
    marked, dropped = (
        ops.glm(each, formula=formula, test=test, method=method)
        for each in (
            rejecting(data.chunk(observation=20), slice(6)),
            data.isel(observation=slice(6, None)),
        )
    )
    for name in ("statistic", "estimate", "erp"):
        np.testing.assert_allclose(marked[name], dropped[name], atol=1e-9)
    np.testing.assert_allclose(marked.design_matrix[6:], dropped.design_matrix)


def test_rejected_trials_do_not_count_towards_weighing(random):
    for left, message in ((4, "has 4 trials for 3"), (0, "after rejection, has 0")):
        with pytest.raises(ErpflowError, match=message):
            data = rejecting(trials(random), slice(left, None))
            ops.glm(data, formula="0 + condition", method="wls").compute()


def subjects(random):
    subject = np.repeat(np.arange(10), 2)
    signal = random.standard_normal((20, 2, 4))
    return dataset(
        signal, subject=subject, condition=list("ab"), age=subject**2.0, dose=subject % 3
    )


def test_a_rejected_subject_has_no_part_in_a_covariate(random):
    data = subjects(random)
    marked, dropped = (
        ops.anova(each, within="condition", covariates="age").statistic
        for each in (rejecting(data, [19]), data.isel(observation=slice(18)))
    )
    np.testing.assert_allclose(marked, dropped)
    with pytest.raises(ErpflowError, match="dose is in the model twice"):
        ops.anova(data, within="condition", between="dose", covariates="dose")


def test_subjects_without_a_level_are_named(random):
    data = subjects(random)
    data = data.assign_coords(load=data.condition.where(np.arange(20) >= 4, ""))
    with pytest.warns(ErpflowWarning, match="Subject 0, 1 has no a or b"):
        ops.ttest(data, contrast="a - b", by="load")
    with pytest.warns(ErpflowWarning, match="subject 0 lacks load a"):
        ops.anova(data, within="load")


@pytest.mark.parametrize("test", ["condition:side", "condition"])
def test_cell_means_have_the_effects_of_the_crossed_factors(random, test):
    data = trials(random)
    table = anova_lm(smf.ols("y ~ C(condition, Sum) * C(side, Sum)", frame(data)).fit(), typ=3)
    expected = table.F[":".join(f"C({name}, Sum)" for name in test.split(":"))]
    assert first(ops.glm(data, formula="0 + condition:side", test=test)) == pytest.approx(expected)


def test_a_term_is_not_mistaken_for_a_function_of_it(random):
    data = trials(random)
    expected = smf.ols("y ~ rt + np.log(rt)", frame(data)).fit().tvalues
    for test, name in (("rt", "rt"), ("log(rt)", "np.log(rt)")):
        ours = ops.regress(data, formula="rt + log(rt)", test=test)
        assert first(ours) == pytest.approx(expected[name])
    with pytest.raises(ErpflowError, match="no term"):
        ops.regress(data, formula="rt", test="log(rt)")


@pytest.mark.parametrize("method", ["ols", "wls", "irls"])
@pytest.mark.parametrize("test", ["onset", "a - b"])
def test_a_covariate_may_be_far_from_zero(random, method, test):
    data, onset = trials(random), 3.0 * np.arange(60)
    near, far = (
        ops.glm(
            data.assign_coords(onset=("observation", start + onset)),
            formula="condition + onset",
            test=test,
            method=method,
        )
        for start in (0, 1.7e9)
    )
    for name in ("statistic", "estimate", "estimate_ci"):
        np.testing.assert_allclose(far[name], near[name], atol=1e-4 * abs(near[name].values).max())


def test_coefficients_say_where_they_hold(random):
    data = trials(random)
    with pytest.warns(ErpflowWarning, match="hold where side is l. Their differences are simple"):
        ops.glm(data, formula="0 + condition * side")
    assert "hold where rt is 0." in ops.glm(data, formula="0 + condition + rt").notes[0]
    assert not ops.glm(data, formula="0 + condition + scale(rt)").attrs.get("notes")
    assert (
        ops.glm(data, formula="side * rt", test="rt").contrast == "rt (averaged equally over side)"
    )


def test_numbered_conditions_are_levels(random):
    codes = ("observation", [1, 2, 3] * 20)
    data = trials(random).assign_coords(condition=codes, block=codes)
    assert list(ops.glm(data, formula="0 + condition").condition.values) == ["1", "2", "3"]
    assert "write C(block)" in ops.glm(data, formula="block").notes[0]


@pytest.mark.parametrize("by", ["condition", "dose"])
def test_a_trimmed_contrast_may_be_written_in_either_order(random, by):
    data, (a, b) = subjects(random), "ab" if by == "condition" else "01"
    data = data if by == "condition" else data.isel(observation=slice(None, None, 2))
    forward, backward = (
        ops.ttest(data, contrast=contrast, by=by, trim=0.2).statistic
        for contrast in ({a: 1, b: -1}, {b: -1, a: 1})
    )
    np.testing.assert_array_equal(forward, backward)


def test_other_operators_after_glm_keep_its_labels_and_its_checks(tmp_path):
    steps = "- glm: {formula: condition}\n    - select: {where: {condition: {not: Intercept}}}"
    text = RECIPE.replace("- average", steps).replace("a - b", "{'condition[T.b]': 1}")
    recipe = write_recipe(write_study(tmp_path, 3), text)
    tree = erpflow.run(recipe, out=tmp_path / "out", report=False)
    assert set(tree["erps"].term.values) == {"condition[T.b]"}
    epochs = make_epochs(2, n=40, event_id={"b": 1, "c": 2})
    epochs.save(tmp_path / "sub-02-epo.fif", overwrite=True)
    with pytest.raises(ErpflowError, match="cannot be estimated for subject 02"):
        erpflow.run(recipe, out=tmp_path / "out", report=False)
