"""Transitions against those expected from coverage, the entropy, and their tests."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.microstates import chain_tallies, dynamics_test, null_erps
from erpflow import ErpflowError, ops, plot
from erpflow.analyses.microstates import dynamics, tables
from erpflow.analyses.microstates.findings import summarise_microstates
from erpflow.analyses.microstates.maths import segmentation
from erpflow.analyses.microstates.maths.dynamics import entropy, expected_transitions
from erpflow.plot import kit
from erpflow.report import figures, listings

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture(scope="module")
def result():
    data = null_erps(0, n=6).isel(observation=slice(1, None))  # One subject lacks a condition.
    return ops.microstates(data, states=3, restarts=1, fit_on="samples", contrast="a - b")


def tally(labels, n_states):
    labels = np.array([labels], np.int8)
    ones = np.ones((*labels.shape, n_states))
    return segmentation.tally_labels(ones, np.ones(labels.shape), labels, signed=False).sums


def test_measures_equal_those_of_pycrostates():
    """The numbers come from pycrostates 0.6.1, which gives 0 for a state that never occurs."""
    sums = tally([0, 0, 0, 1, 2, 2, -1, 1, 1, 0, 2, 2, 2, 0, 0, 1], 4)
    theirs = [[0, 4 / 9, 5 / 9, 0], [6 / 11, 0, 5 / 11, 0], [0.6, 0.4, 0, 0], [np.nan] * 4]
    np.testing.assert_allclose(expected_transitions(sums)[0], theirs)
    counts = [[0, 2, 1, 0], [1, 0, 1, 0], [1, 0, 0, 0], [0] * 4]
    np.testing.assert_array_equal(segmentation.transition_counts(sums)[0], counts)
    assert entropy(sums)[0] == pytest.approx(stats.entropy([6, 4, 5], base=2))


def test_samples_in_random_order_have_no_excess(random):
    sums = tally(random.choice(3, 100_000, p=[0.6, 0.3, 0.1]), 3)
    np.testing.assert_allclose(
        segmentation.transitions(sums), expected_transitions(sums), atol=0.015
    )
    sums = chain_tallies(random, 1, 5000, cycle=0.6)
    excess = segmentation.transitions(sums) - expected_transitions(sums)
    np.testing.assert_allclose(excess[0, 0], [0, 0.2, 0, -0.2], atol=0.04)


def test_one_state_and_no_data_have_no_expectation():
    assert entropy(tally([1, 1], 2)) == 0
    assert np.isnan(entropy(tally([-1], 2)))
    assert np.isnan(expected_transitions(tally([1, 1], 2))).all()


def test_the_family_holds_its_level_and_finds_what_is_there():
    def rates(n, **second):
        tests = [dynamics_test(seed, **second) for seed in range(n)]
        ps = [(t.entropy_p_joint.item(), np.nanmin(t.excess_p_joint)) for t in tests]
        return np.array(ps) <= 0.05

    assert 1 <= rates(60).any(axis=1).sum() <= 7
    weak, strong = (rates(10, cycle=cycle).sum(axis=0) for cycle in (0.1, 0.5))
    assert weak[1] < strong[1] >= 9
    assert strong[0] <= 1  # The order of the states does not change their coverage.
    assert dynamics_test(0, resamples=99, stretch=3).entropy_p <= 0.05


def test_unequal_amounts_of_data_put_the_test_of_entropy_in_doubt():
    assert not dynamics_test(0).entropy_doubt
    (warning,) = dynamics.doubt_warnings(dynamics_test(0, resamples=99, segments=30))
    assert "unequal amounts" in warning


def test_the_statistics_are_paired_t_of_the_stored_values(result):
    both = result.isel(cell=(result.cell_subject != "0").values)
    a, b = (both.isel(cell=(both.cell_level == level).values) for level in "ab")
    assert result.entropy_t == pytest.approx(stats.ttest_rel(a.entropy, b.entropy).statistic)
    excess = [(each.transition - each.transition_expected)[:, 0, 1] for each in (a, b)]
    theirs = stats.ttest_rel(*excess, nan_policy="omit").statistic
    assert result.excess_t[0, 1] == pytest.approx(theirs)
    assert result.entropy_p_joint >= result.entropy_p


def test_tables_findings_and_figures_show_the_stored_values(result):
    moves = tables.transitions_table(result)
    np.testing.assert_allclose(moves["excess"], moves["probability"] - moves["expected"])
    assert len(dynamics.entropy_table(result)) == 11
    tests = dynamics.tests_table(result).set_index(["state", "next_state"])
    assert tests.loc[("B", "A"), "p_joint"] == result.excess_p_joint[1, 0]
    assert "separate family" in " ".join(summarise_microstates("s", result).sentences())
    assert "Excess of A → B" in listings.microstate_dynamics_tests(result, "s").html
    assert "Entropy (bits)" in listings.microstate_entropy(result, "s").html
    (cells,) = kit.find(plot.microstate_transitions(result, condition="b"), "cells")
    own = moves.query("condition == 'b' and state == 'A' and next_state == 'C'")
    assert cells.data[0, 2] == pytest.approx(100 * own["excess"].mean())
    assert len(figures.state_transitions(result).panels) == 2


def test_older_results_still_have_tables_and_findings(result):
    new = ("entropy", "excess_", "transition_count", "transition_expected", "cell_left_out")
    old = result.drop_vars([name for name in result if name.startswith(new)])
    assert "expected" not in tables.transitions_table(old)
    assert dynamics.entropy_table(old).empty and dynamics.tests_table(old).empty
    assert "entropy" not in " ".join(summarise_microstates("s", old).sentences()).casefold()
    with pytest.raises(ErpflowError, match="Run the recipe again"):
        plot.microstate_transitions(old)
