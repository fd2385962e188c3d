"""Tests of power and coherence say when their finding is in doubt, and what they could not test."""

import numpy as np
import pytest

from erpflow import ops
from erpflow.ops.overview import add_loss_warnings
from tests.ops.test_spectral import power
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def remarks(result, kind="doubts"):
    return " ".join(add_loss_warnings(result.compute()).attrs.get(kind, ()))


def coherence(count, **options):
    """Return eight subjects' coherence in two blocks, from `count(subject, condition)` trials."""
    rows = [(s, c, k) for s in range(8) for c in "ab" for k in "xy" for _ in range(count(s, c))]
    subject, condition, block = map(np.array, zip(*rows, strict=True))
    data = dataset(
        np.random.default_rng(0).standard_normal((len(rows), 1, 30)),
        subject=subject,
        condition=condition,
        block=block,
        group=np.where(subject < 4, "p", "q"),
        age=subject * 1.0,
        unrelated=np.abs(subject - 3.5),
        late=(block == "y") * 1.0,
    )
    return ops.time_frequency(data, frequencies=[20], cycles=3, kind="itc", **options).compute()


@pytest.mark.parametrize("term", ["group", "age", "unrelated"])
def test_a_term_that_goes_with_the_numbers_of_trials_is_in_doubt(term):
    data = coherence(lambda subject, _: 4 if subject < 4 else 10)
    regression = ops.regress(data, formula=term, contrast="a")
    for test in (regression, ops.lmm(data, formula=f"{term} + (1 | subject)", test=term)):
        assert ("unequal numbers" in remarks(test)) == (term != "unrelated")
    assert ("factor of about 2.5" in remarks(regression, "warnings")) == (term == "group")


@pytest.mark.parametrize("n_b", [4, 10])
def test_models_of_averages_do_not_hide_unequal_numbers(n_b):
    by = ["subject", "condition", "block"]
    data = coherence(lambda _, condition: 4 if condition == "a" else n_b, by=by)
    means = ops.glm(data, formula="0 + condition")
    for test in (
        ops.ttest(means, contrast="a - b"),
        ops.anova(means, within="condition"),
        ops.glm(data, formula="condition", test="condition"),
    ):
        assert ("unequal numbers" in remarks(test)) == (n_b != 4)


def test_a_peak_against_zero_is_in_doubt_but_a_comparison_of_peaks_is_not():
    data, peak = power(tf_baseline=[0.05, 0.07]), {"kind": "peak", "polarity": "positive"}
    peaks, each = ops.measure(data, **peak), ops.measure(data, by="trial", **peak)
    for test in (
        ops.ttest(peaks, contrast="a"),
        ops.ttest(ops.measure(data, contrast="a - b", **peak), contrast="a - b"),
        ops.ttest(ops.measure(data, kind="area", polarity="positive"), contrast="a"),
        ops.glm(each, formula="rt", test="Intercept"),
    ):
        assert "away from zero" in remarks(test) and "pure noise" in remarks(test, "warnings")
    for test in (
        ops.ttest(peaks, contrast="a - b"),
        ops.ttest(ops.measure(data), contrast="a"),
        ops.ttest(ops.glm(each, formula="rt"), contrast="rt", by="term"),
    ):
        assert "away from zero" not in remarks(test)


def test_a_missing_point_counts_once_and_is_explained_by_what_was_measured():
    data = power().assign_coords(block=("observation", np.tile(list("xxyy"), 6)))
    data["signal"][:, 1, 0, 10] = np.nan
    averages = ops.average(data, by=["subject", "condition", "block"])
    for test in (
        ops.anova(averages, within=["condition", "block"]),
        ops.glm(data, formula="condition", test="condition"),
    ):
        assert "marked bad: 1 point on" in remarks(test, "warnings")
    text = remarks(ops.measure(data), "warnings")
    assert "channel is flat" in text and "peak" not in text and "onset" not in text
    assert "has no onset" in remarks(ops.measure(data, kind="onset_latency"), "warnings")
