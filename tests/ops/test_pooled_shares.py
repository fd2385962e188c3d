"""Tests warn when the compared averages hold sessions, runs or conditions in different shares."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import erpflow
from erpflow import ops
from erpflow.core.dataset import label_names, standardise
from erpflow.io.merge import merge
from erpflow.methods.uneven_shares import uneven_shares_p
from erpflow.ops.overview import add_loss_warnings

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

PAIRED = {"contrast": "c - a"}
GROUPS = {"contrast": "pat - ctl", "by": "group"}
UNEVEN, EVEN = ("aaac" * 3, "accc" * 3), ("ac" * 6, "ac" * 6)


def study(plan, n=12, label="session"):
    """Return trials without an effect. `plan` gives a subject's conditions in each session."""
    rows = [
        (f"{s:02}", "pat" if s < n // 2 else "ctl", str(k + 1), condition)
        for s in range(n)
        for k, conditions in enumerate(plan(s))
        for condition in conditions
    ]
    table = pd.DataFrame(rows, columns=["subject", "group", label, "condition"])
    signal = np.random.default_rng(0).standard_normal((len(table), 4, 6))
    offset = 3.0 * (table[label] == "2") + 10.0 * (table["condition"] == "b")
    signal[:, 0] += offset.to_numpy()[:, None]
    coords = {name: ("observation", table[name].to_numpy(object)) for name in table}
    coords |= {"channel": ["Fz", "Cz", "Pz", "Oz"], "time": np.arange(6) / 50}
    return standardise(xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords))


def confounds(result):
    doubts = add_loss_warnings(result.compute()).attrs.get("doubts", [])
    return [doubt for doubt in doubts if "confounded" in doubt]


@pytest.mark.parametrize("label", ["session", "run"])
@pytest.mark.parametrize(
    "test",
    [
        lambda x: ops.ttest(ops.average(x), **PAIRED),
        lambda x: ops.ttest(ops.average(ops.average(x)), **PAIRED),
        lambda x: ops.ttest(ops.measure(x), **PAIRED),
        lambda x: ops.ttest(ops.measure(x, **PAIRED), contrast={"c - a": 1}),
        lambda x: ops.ttest(ops.gfp(ops.average(x)), **PAIRED),
        lambda x: ops.anova(ops.average(x), within="condition", between="group"),
        lambda x: ops.tanova(ops.average(x), resamples=19, **PAIRED),
        lambda x: ops.microstates(ops.average(x), states=2, restarts=1, resamples=3, **PAIRED),
        lambda x: ops.microstates(x, states=2, fit_on="samples", resamples=3, **PAIRED),
        lambda x: ops.rft(ops.average(x), **PAIRED),
    ],
)
def test_only_a_systematic_imbalance_is_warned_of(test, label):
    confounded = study(lambda s: UNEVEN, label=label)
    assert confounds(test(confounded)) == [f"condition is confounded with {label}"]
    assert not confounds(test(study(lambda s: UNEVEN[:: (-1) ** s], label=label)))


def test_the_remedies_end_the_warning_and_the_bias():
    trials = study(lambda s: UNEVEN)
    biased = ops.ttest(ops.average(trials), **PAIRED)
    assert "`average: {by: [subject, condition, session]}`" in biased.warnings[0]
    assert float(biased.estimate[0].mean()) == pytest.approx(1.5, abs=0.2)
    for mended in (
        ops.average(ops.average(trials, by=["subject", "condition", "session"])),
        ops.glm(trials, formula="0 + condition", blocks="session"),
    ):
        result = ops.ttest(mended, **PAIRED)
        assert not confounds(result) and abs(result.estimate[0].mean()) < 0.2
    assert not confounds(ops.ttest(ops.average(trials), contrast="a"))


def test_groups_with_other_sessions_are_warned_of_after_merging():
    trials = study(lambda s: ("", "ac", "ac") if s < 6 else ("ac", "ac"))
    parts = [ops.average(part, by="subject") for _, part in trials.groupby("subject")]
    merged = merge(parts, ["part"] * len(parts))
    assert set(label_names(merged)) == {"subject", "group"}
    assert confounds(ops.ttest(merged, **GROUPS)) == ["group is confounded with session"]
    assert confounds(ops.regress(merged, formula="group")) == [
        "group (pat - ctl) is confounded with session"
    ]
    common = ops.average(ops.select(trials, where={"session": "2"}), by="subject")
    assert not confounds(ops.ttest(common, **GROUPS))
    assert not confounds(ops.regress(common, formula="group"))


def test_groups_with_other_conditions_are_warned_of_after_merging():
    trials = study(lambda s: ["a" if s < 6 else "ab"], n=24)
    parts = [ops.average(part, by="subject") for _, part in trials.groupby("subject")]
    result = ops.ttest(merge(parts, ["part"] * 24), welch=True, **GROUPS)
    assert confounds(result) == ["group is confounded with condition"]
    complete = ops.select(trials, where={"subject": {"min": 6}})
    result = ops.ttest(ops.average(complete, by="subject"), welch=True, **GROUPS)
    assert not confounds(result) and abs(result.estimate[0].mean()) < 0.5


def test_the_advice_of_anova_leaves_out_incomplete_subjects():
    trials = study(lambda s: ["a" if s < 12 else "ab"], n=40)
    trials["signal"] = trials.signal * xr.where(trials.group == "pat", 5, 1)
    result = add_loss_warnings(ops.anova(trials, within="condition", between="group").compute())
    advice = [text for text in result.warnings if "without pooling" in text]
    assert advice and all("subjects who have every cell" in text for text in advice)


def test_conditions_that_make_up_the_compared_levels_are_no_confound():
    trials = study(lambda s: ["abcd", "abcd"])
    face = np.where(trials.condition.isin(["a", "b"]), "old", "new")
    averages = ops.average(
        trials.assign_coords(face=("observation", face)), by=["subject", "face", "session"]
    )
    assert not confounds(ops.anova(averages, within=["face", "session"], between="group"))


def test_sessions_can_be_compared_although_their_runs_were_pooled():
    trials = study(lambda s: EVEN)
    trials = trials.assign_coords(run=("observation", np.arange(288) // 6 % 2))
    averages = ops.average(trials, by=["subject", "session"])
    assert not confounds(ops.anova(averages, within="session"))


def test_an_imbalance_from_lazy_rejection_is_warned_of():
    trials = study(lambda s: EVEN)
    lost = (trials.condition == "a") & (trials.session == "2") & (np.arange(288) % 12 > 3)
    result = ops.ttest(ops.average(trials.assign(rejected=lost).chunk(observation=50)), **PAIRED)
    assert result.p.chunks and not result.attrs.get("doubts")
    assert confounds(result) == ["condition is confounded with session"]


@pytest.mark.parametrize("n_runs", [2, 8])
def test_randomised_runs_seldom_warn_and_a_drift_does(n_runs):
    random, model = np.random.default_rng(1), (np.ones((16, 1)), np.zeros((16, 0)))

    def rate(drift):
        chances = (1 + drift * np.linspace(-1, 1, n_runs)) / n_runs
        first, second = (random.multinomial(40, p, (400, 16)) for p in (chances, chances[::-1]))
        return np.mean([uneven_shares_p(x / 40, *model) < 0.005 for x in first - second])

    assert rate(0) < 0.02 < rate(0.1) < 0.95 < rate(0.4)


def test_unequal_counts_give_a_doubt_and_advice_that_ends_it():
    averages = ops.average(study(lambda s: ["a" * 4 + "c" * 40]))
    result = ops.correct(ops.ttest(ops.gfp(averages), **PAIRED), resamples=99)
    assert "the averages rest on unequal numbers of trials" in result.doubts
    assert "`normalise: false`" in " ".join(result.warnings) and result.significant.any()
    with warnings.catch_warnings(action="error", category=erpflow.ErpflowWarning):
        followed = ops.tanova(averages, normalise=False, resamples=99, **PAIRED)
        assert not ops.correct(followed, resamples=99).significant.any()
