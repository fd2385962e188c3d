"""Whole subjects are excluded, left out of what follows, and named with their figures."""

import re

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.engine.tables.accounting import accounting_table, trial_losses
from erpflow.engine.tables.quality import exclusions_table
from erpflow.engine.tables.reading import load_step
from erpflow.ops.exclusions import excluded_subjects
from erpflow.report.accounts import account_blocks, describe_exclusions
from tests.support import NAMES, dataset

LOST = {"1": [], "2": [0, 1], "3": [0, 2, 4], "4": [1]}  # of 8 trials, in which a and b alternate


def trials(**labels):
    signal = np.random.default_rng(0).standard_normal((32, 2, 10))
    for number, lost in enumerate(LOST.values()):
        signal[8 * number + np.array(lost, int), 0, 5] = 500
    data = dataset(signal, subject=np.repeat(list(LOST), 8), condition=["a", "b"], **labels)
    return ops.reject(data, absolute="100 uV")


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_rejected": "25%"}, {"3": "3 of 8 trials lost, 37.5%"}),
        ({"max_rejected_per_condition": 0.5}, {"3": "3 of 4 trials lost in a, 75.0%"}),
        ({"min_trials": 2}, {"3": "1 trial left in a"}),
        ({"min_trials": {"b": 4}}, {"2": "3 trials left in b", "4": "3 trials left in b"}),
        ({"min_trials": 2, "conditions": "b"}, {}),
        ({"subjects": {"01": "fell asleep"}}, {"1": "fell asleep"}),
    ],
)
def test_subjects_are_excluded_lazily(averaged, options, expected):
    result = ops.reject_subjects(ops.average(trials()) if averaged else trials(), **options)
    assert result["rejected"].chunks is not None
    result = ops.average(result).compute()
    assert excluded_subjects(result) == expected
    assert set(result["subject"].values[result["rejected"]]) == set(expected)


def test_an_absent_condition_has_no_trials():
    data = trials().isel(observation=[0, 2, *range(8, 32)])
    result = ops.reject_subjects(data, min_trials=1).compute()
    assert excluded_subjects(result) == {"1": "0 trials left in b"}


def test_a_trial_in_two_conditions_counts_once():
    data = trials(shared_trial=["x", "x", *[""] * 6])
    data = data.isel(observation=slice(16))
    for each in (data, ops.average(data)):
        result = ops.reject_subjects(each, max_rejected="10%").compute()
        assert excluded_subjects(result) == {"2": "1 of 7 trials lost, 14.3%"}
    with pytest.raises(ErpflowError, match="before `average`"):
        ops.reject_subjects(ops.average(data), max_rejected="10%", conditions="a").compute()


def test_tests_and_grand_averages_leave_the_subject_out():
    excluded = ops.average(ops.reject_subjects(trials(), max_rejected="25%"))
    without = ops.average(ops.select(trials(), where={"subject": {"not": "3"}}))
    for step, name in (
        (lambda data: ops.ttest(data, contrast="a - b"), "p"),
        (lambda data: ops.average(data, by="condition"), "signal"),
    ):
        np.testing.assert_allclose(step(excluded)[name], step(without)[name])


def test_an_excluded_subject_leaves_no_bad_channel_in_the_grand_average():
    data = ops.reject_subjects(ops.mark_bad(trials(), channels={"1": NAMES[1]}), subjects=1)
    assert not ops.average(ops.average(data).compute(), by="condition")["bad"].any()


def test_after_a_difference_the_trials_behind_it_are_counted():
    waves = ops.difference(trials(), waves={"d": "a - b"})
    result = ops.reject_subjects(waves, min_trials=2).compute()
    assert excluded_subjects(result) == {"3": "1 trial left in a"}
    assert result["rejected"].values.tolist() == [False, False, True, False]


def test_excluding_everyone_is_refused():
    with pytest.raises(ErpflowError, match=r"(?s)every subject.*all have 1 or more"):
        ops.reject_subjects(trials(), min_trials=5).compute()
    with pytest.raises(ErpflowError, match="every subject is excluded by name"):
        ops.reject_subjects(trials(), subjects=[1, 2, 3, 4])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    data = trials()
    for subject in [*LOST, "5"]:
        signal = data["signal"].values[data["subject"] == min(subject, "4")]
        n = 1 if subject == "5" else 8
        events = np.column_stack([20 * np.arange(n), np.zeros(n, int), 1 + np.arange(n) % 2])
        info, codes = mne.create_info(["Fz", "Cz"], 100, "eeg"), dict([("a", 1), ("b", 2)][:n])
        epochs = mne.EpochsArray(1e-6 * signal[:n], info, events, event_id=codes, verbose="error")
        epochs.save(folder / f"s{subject}-epo.fif", verbose="error")
    (folder / "people.csv").write_text("subject,limit\n1,\n2,600\n3,\n4,90\n5,\n")
    return folder


def run(folder, rule, *later):
    (folder / "r.yaml").write_text(f"""\
data: {{files: "s{{subject}}-epo.fif", participants: people.csv}}
steps:
  erps:
    - reject: {{absolute: {{limit: {{column: limit, default: 100 uV}}, name: spikes}}}}
    - reject_subjects: {rule}
    - average
  test: [{{from: erps}}, {", ".join(later or ["ttest: {contrast: a - b}"])}]
""")
    return erpflow.run(folder / "r.yaml")


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
@pytest.mark.parametrize(
    "later",
    [
        ["ttest: {contrast: a - b}"],
        ["difference: {waves: {d: a - b, e: b - a}}", "ttest: {contrast: d}"],
        ["measure: {window: [0, 0.05]}", "anova: {within: condition}"],
    ],
)
def test_the_account_names_tests_and_excluded_subjects(folder, later):
    tree = run(folder, "{min_trials: 2}", *later)
    for step in (load_step(tree, name) for name in ("erps", "test")):
        table = accounting_table(step)
        totals = table.filter(regex="found|used|left out").sum().to_dict()
        lost = {"left out: spikes": 4, "left out: subject excluded": 6}
        assert totals == {"found": 33, "used": 23, **lost}
        assert table.query("subject == '3'")["remark"].iloc[0] == "excluded: 1 trial left in a"
        assert trial_losses(step) == (23, {"spikes": 1})
        assert describe_exclusions(step).startswith(
            "Of 5 subjects, 2 were excluded: subject 3 (1 trial left in a); subject 5 (1 trial "
            "left in a and 0 trials left in b)."
        )
        assert exclusions_table(step)["excludes"].sum() == 3
        assert len(list(account_blocks(step, ["erps"], "erps"))) == 5
        assert not [
            text
            for text in step.attrs["warnings"]
            if re.search(r"ubjects? [35]|3, 5|3 and 5", text)
        ]


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_a_recipe_that_excludes_too_many_shows_the_line_and_a_remedy(folder):
    with pytest.raises(ErpflowError, match=r"(?s)r.yaml:5: every subject is.*4 trials left in a"):
        run(folder, "{min_trials: 5}")
    with pytest.raises(ErpflowError, match=r"(?s)too few.*r.yaml:5, where 4 of 5 subjects.*38%"):
        run(folder, "{max_rejected: 10%, subjects: [2, 5]}")
