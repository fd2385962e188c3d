import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from erpflow import ErpflowError, ErpflowWarning, ops
from tests.support import dataset, groups, paired

SIDES = {"both": "two-sided", "greater": "greater", "less": "less"}


@pytest.mark.parametrize("tail", SIDES)
@pytest.mark.parametrize("lazy", [False, True])
def test_every_design_matches_scipy(random, tail, lazy):
    a, b, c = (random.normal(0.4, sd, (n, 3, 5)) for n, sd in ((9, 1), (9, 2), (14, 3)))
    side = {"alternative": SIDES[tail]}
    for data, options, design, expected in [
        (dataset(a), {"contrast": "a"}, "one-sample", stats.ttest_1samp(a, 0, **side)),
        (paired(a, b), {"contrast": "b - a"}, "paired", stats.ttest_rel(b, a, **side)),
        (groups(a, c), {"contrast": "a - b"}, "independent", stats.ttest_ind(a, c, **side)),
        (
            groups(a, c, subject="s"),
            {"contrast": "a - b"},
            "independent",
            stats.ttest_ind(a, c, **side),
        ),
        (
            groups(a, c),
            {"contrast": "a - b", "welch": True},
            "independent",
            stats.ttest_ind(a, c, equal_var=False, **side),
        ),
    ]:
        data = data.isel(observation=random.permutation(data.sizes["observation"]))
        data = data.chunk(observation=4, channel=2, time=3) if lazy else data
        result = ops.ttest(data, tail=tail, **options)
        assert result.attrs["design"] == design
        np.testing.assert_allclose(result.statistic, expected.statistic)
        np.testing.assert_allclose(result.p, expected.pvalue)
        np.testing.assert_allclose(result.df, expected.df)
        if tail == "both":
            upper = expected.confidence_interval().high
            np.testing.assert_allclose(result.estimate + result.estimate_ci, upper)


def test_weights_on_three_groups_match_a_linear_model(random):
    data = groups(*(random.standard_normal((n, 1, 1)) for n in (5, 8, 6)))
    result = ops.ttest(data, contrast={"a": "1/2", "b": 0.5, "c": -1})
    dummies = 1.0 * (data.condition.values[:, None] == list("abc"))
    expected = sm.OLS(data.signal.values.ravel(), dummies).fit().t_test([0.5, 0.5, -1])
    assert result.statistic.item() == pytest.approx(expected.tvalue.item())
    assert result.p.item() == pytest.approx(expected.pvalue)


def test_bands_are_students_intervals_over_the_whole_epoch(random):
    a, b = random.standard_normal((2, 8, 2, 10))
    result = ops.ttest(paired(a, b), contrast="a - b", window=["20 ms", "50 ms"])
    assert result.sizes["time"] == 4
    upper = stats.ttest_1samp(b, 0).confidence_interval().high
    np.testing.assert_allclose((result.erp + result.erp_ci).sel(level="b"), upper)


def test_a_subject_without_both_conditions_is_left_out_and_named(random):
    a, b = random.standard_normal((2, 8, 2, 3))
    data = paired(a, b).isel(observation=slice(1, None))
    data["rejected"] = (data.subject == 1) & (data.condition == "b")
    with pytest.warns(ErpflowWarning, match="0 lacks a"):
        result = ops.ttest(data, contrast="a - b")
    np.testing.assert_allclose(result.statistic, stats.ttest_rel(a[2:], b[2:]).statistic)
    assert set(result.cell_subject.values[~result.cell_used.values]) == {"0", "1"}


def test_labels_may_hold_a_minus(random):
    data = dataset(random.standard_normal((8, 1, 1)), condition=["go - left", "no-go"])
    assert ops.ttest(data, contrast="go - left − no-go").level.values.tolist() == [
        "go - left",
        "no-go",
    ]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ({"subject": [1, 1, 2, 2], "condition": ["a", "b"]}, {}, "average.*glm"),
        ({"condition": ["a"] + ["b"] * 11}, {}, "too few subjects"),
        ({"subject": [0, *range(11)], "condition": ["a", "b"]}, {}, "neither paired nor"),
        ({"subject": np.repeat(range(6), 2), "condition": ["a", "b"]}, {"welch": True}, "Remove"),
        ({"condition": ["a", "b"]}, {"contrast": "a-b"}, "spaces"),
        ({"condition": ["a", "b"]}, {"contrast": "a - a"}, "itself"),
        ({"condition": ["a", "b"]}, {"contrast": {"a": 0.99, "b": -1}}, "sum to"),
        ({"condition": ["a", "b"]}, {"by": "conditon"}, "Did you mean 'condition'"),
    ],
)
def test_unsound_designs_are_refused(random, labels, options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.ttest(
            dataset(random.standard_normal((12, 2, 3)), **labels), **{"contrast": "a - b"} | options
        )
