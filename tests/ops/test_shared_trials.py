"""A trial may be in several conditions or bins, but never twice in one test."""

import pytest

from erpflow import ErpflowError, ops
from tests.support import dataset


@pytest.fixture
def trials(random):
    """The first trial of `b` is the first trial of `a`."""
    shared = ["x", "x", *[""] * 28]
    labels = {"subject": "s", "condition": ["a", "b", "c"], "shared_trial": shared}
    return dataset(random.normal(size=(30, 3, 30)), bini=["1", "2,3", "3"], **labels)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ttest", {"contrast": "a - b"}),
        ("rft", {"contrast": "a - b"}),
        ("tcwt", {"contrast": "a - b"}),
        ("anova", {"between": "condition"}),
        ("glm", {"formula": "condition", "test": "condition"}),
        ("regress", {"formula": "condition", "test": "condition"}),
    ],
)
def test_a_test_over_trials_refuses_conditions_that_share_one(trials, name, options):
    with pytest.raises(ErpflowError, match="1 trial would enter the test twice"):
        getattr(ops, name)(trials, **options)


def test_conditions_that_share_none_are_tested(trials):
    assert ops.ttest(trials, contrast="a - c")["df"] == 18


@pytest.mark.parametrize(
    ("criterion", "conditions"), [(2, "b"), (3, "bc"), ({"not": 2}, "ac"), ({"max": 2}, "ab")]
)
def test_a_trial_in_several_bins_is_selected_by_each(trials, criterion, conditions):
    kept = ops.select(trials, where={"bini": criterion})
    assert sorted(set(kept["condition"].values)) == list(conditions)
