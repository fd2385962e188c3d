"""Every spelling of one question has one answer: the comparison of marginal means."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from erpflow import ErpflowWarning, ops
from tests.analyses.linear_models.studies import frame
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture
def data(random):
    """Patients are 3 above controls at the mean age, and 7 below at age 0. Sides are 80 to 20."""
    n = 100
    age, side = random.normal(40, 8, n), np.where(np.arange(n) % 5, "l", "r")
    group = np.where(np.arange(n) % 3, "ctl", "pat")
    effect = (group == "pat") * (3 + (age - age.mean()) / 4 + np.where(side == "l", -1, 1))
    signal = effect[:, None, None] + 0.5 * random.standard_normal((n, 1, 2))
    return dataset(signal, subject="s", group=group, age=age, side=side)


def marginal_test(data, formula, weights, slope=False):
    """Average statsmodels' predictions over a grid of all cells, at the mean age."""
    table = frame(data)
    fitted = smf.ols(f"y ~ {formula}", table).fit()
    cells = pd.MultiIndex.from_product([["ctl", "pat"], ["l", "r"]], names=["group", "side"])
    grid = cells.to_frame(index=False)

    def predicted(age):
        return np.asarray(smf.ols(f"y ~ {formula}", grid.assign(age=age, y=0.0)).exog)

    exog = predicted(1.0) - predicted(0.0) if slope else predicted(table.age.mean())
    test = fitted.t_test(np.array(weights) @ exog)
    return [test.effect.item(), test.tvalue.item(), test.pvalue.item()]


def answer(result):
    return [result[name].values[0, 0] for name in ("estimate", "statistic", "p")]


_GROUP = [-0.5, -0.5, 0.5, 0.5]
_SPELLINGS = {
    "group * age": ["group * scale(age)", "0 + group + group:age"],
    "group * side": ["0 + group:side", "0 + side + side:group"],
    "group * side * age": ["0 + group:side + group:side:center(age)"],
    "group + side + age": ["0 + side + group + age"],
}


@pytest.mark.parametrize("model", _SPELLINGS)
def test_terms_and_contrasts_compare_marginal_means(data, model):
    operators = cycle([ops.glm, ops.regress, ops.regress])
    questions = [
        (_GROUP, ["group", "pat - ctl", {"group[pat]": 1, "group[ctl]": -1}]),
        ([0.25] * 4, ["Intercept", {"pat": 0.5, "ctl": 0.5}]),
        ([0, 0, 0.5, 0.5], ["pat"]),
    ]
    for weights, tests in questions:
        expected = marginal_test(data, model, weights)
        for formula in [model, *_SPELLINGS[model]]:
            for test in tests:
                result = next(operators)(data, formula=formula, test=test)
                np.testing.assert_allclose(answer(result), expected, rtol=1e-7)


@pytest.mark.parametrize("formula", ["group * side * age", "0 + group:side + group:side:age"])
def test_slopes_and_interactions_are_marginal_too(data, formula):
    for weights, slope, tests in [
        ([0.25] * 4, True, ["age", {"age": 1}]),
        (_GROUP, True, ["age:group", "group[pat]:age - group[ctl]:age"]),
        ([1, -1, -1, 1], False, ["group:side", {"pat/r": 1, "pat/l": -1, "ctl/r": -1, "ctl/l": 1}]),
    ]:
        expected = marginal_test(data, "group * side * age", weights, slope)
        for test in tests:
            result = ops.regress(data, formula=formula, test=test)
            np.testing.assert_allclose(answer(result), expected, rtol=1e-7)


def test_a_model_without_a_main_effect_is_not_changed_by_the_test(data):
    expected = marginal_test(data, "group:age", _GROUP)
    result = ops.regress(data, formula="group:age", test="pat - ctl")
    np.testing.assert_allclose(answer(result), expected)


def test_the_result_says_what_it_estimates(data):
    term, contrast = (
        ops.regress(data, formula="group * (age + side)", test=test)
        for test in ("group", "pat - ctl")
    )
    assert term.estimate[0, 0] == pytest.approx(3, abs=0.4)
    assert term.contrast == "group (pat - ctl, averaged equally over side, at the mean of age)"
    assert contrast.contrast == "pat - ctl (averaged equally over side, at the mean of age)"
    assert ops.regress(data, formula="group + age + side", test="pat - ctl").contrast == "pat - ctl"


def test_a_coefficient_that_is_a_simple_effect_is_named_and_warned_of(data):
    fitted = smf.ols("y ~ group * age", frame(data)).fit()
    with pytest.warns(ErpflowWarning, match="holds only where age is 0"):
        result = ops.regress(data, formula="group * age", test="group[T.pat]")
    assert result.contrast == "group[T.pat] (where age is 0)"
    assert result.estimate[0, 0] == pytest.approx(fitted.params["group[T.pat]"])
    with pytest.warns(ErpflowWarning, match="holds only where age is 0 and group is ctl"):
        result = ops.regress(data, formula="age + group", test={"Intercept": 1})
    fitted = smf.ols("y ~ group + age", frame(data)).fit()
    assert result.estimate[0, 0] == pytest.approx(fitted.params["Intercept"])
    with pytest.warns(ErpflowWarning, match=r"group\[T.pat\] holds where age is 0"):
        ops.glm(data, formula="group * age")


def test_anova_asks_the_same_question(data):
    effects = ops.anova(data, between=["group", "side"], covariates="age")
    result = ops.regress(data, formula="group * side + age", test="pat - ctl")
    np.testing.assert_allclose(effects.statistic.sel(effect="group"), result.statistic**2)
