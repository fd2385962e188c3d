"""Conditions by ranges and rules, shifted events, and the accounting of both."""

import warnings

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.engine.tables.accounting import accounting_table
from erpflow.io.accounts import from_attribute
from tests.io.event_streams import cut, entry, onsets, stream
from tests.support import make_epochs, make_raw

CODES = [11, 201, 12, 202, 12, 201, 12, 11, 202, 201]
TIMES = [1000, 1210, 3000, 3400, 5000, 6000, 7000, 9000, 9300, 9500]
IN_TIME = {"event": 201, "within": ["200 ms", "1000 ms"], "delay": "rt"}


def session(subject="1", **fields):
    return entry(CODES, TIMES, subject, **fields)


def fates(data):
    rows = from_attribute(data.attrs["found"])
    return {(row.condition or row.event, row.reason): row.n for row in rows}


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("11..12", [1000, 3000, 5000, 7000, 9000]),
        ({"event": "11..12", "next": 201}, [1000, 5000]),
        ({"event": "11..12", "next": [201, 202]}, [1000, 3000, 5000, 9000]),
        ({"event": "11..12", "next": IN_TIME}, [1000, 5000, 9000]),
        ({"event": "11..12", "next": [{"not": 202, "within": [0.2, 1]}, IN_TIME]}, [1000, 5000]),
        ({"event": "11..12", "next": {"not": "201..202", "within": [0, 1]}}, [7000]),
        ({"event": "11..12", "previous": {"not": 201}}, [5000, 9000]),
        ({"event": 12, "previous": [{"event": 201}, {"event": 11}]}, [3000]),
        ({"event": 11, "next": [{"event": 202, "within": [0, 1]}, 201]}, [9000]),
        ({"event": 201, "previous": {"event": 11, "within": [0.21, 0.5]}}, [1210, 9500]),
        ([{"event": 11, "next": 201}, {"event": 12, "next": 202}], [1000, 3000]),
    ],
)
def test_a_rule_finds_the_same_trials_under_data_and_in_epoch(rule, expected):
    assert onsets(cut(stream(session(), conditions={"a": rule})), "a") == expected
    trials = cut(stream(session(), conditions={"other": 202}), conditions={"a": rule})
    assert onsets(trials, "a") == expected
    np.testing.assert_allclose(trials.signal.values[:, 0, 0], expected)


def test_trials_carry_their_delay_number_and_onset_and_every_event_is_counted():
    data = stream(session(events=["stimulus" if c < 99 else "response" for c in CODES]))
    trials = cut(data, conditions={"a": {"event": "11..12", "next": IN_TIME}})
    assert trials.rt.values.tolist() == [0.21, 1.0, 0.5]
    assert trials.trial_number.values.tolist() == [1, 3, 5]
    assert fates(trials) == {
        ("a", ""): 3,
        ("stimulus", "did not meet a rule"): 2,
        ("response", "in no condition"): 5,
    }
    assert "a = 11 to 12, if followed by 201, 200 to 1000 ms later" in trials.attrs["history"][-1]
    assert not {"rt", "trial_number", "trial_onset"} & set(ops.average(trials).coords)


def test_a_label_of_the_user_keeps_its_name():
    data = stream(session(labels={"Trial_Number": list(range(10, 20)), "rt": [1] * 10}))
    trials = cut(data, conditions={"a": 11})
    assert trials.recorded_trial_number.values.tolist() == [1, 2]
    assert ops.select(trials, where={"trial_number": 17}).sizes["observation"] == 1
    with pytest.raises(ErpflowError, match="rt_from_events"):
        cut(data, conditions={"a": {"event": 11, "next": IN_TIME}})
    cut(data, conditions={"a": {"event": 11, "next": IN_TIME | {"delay": "rt_from_events"}}})
    assert erpflow.from_mne(make_epochs(n=4)).trial_number.values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("under_data", [True, False])
def test_rules_see_the_shifted_times(under_data):
    rules = {"conditions": {"a": {"event": "11..12", "next": IN_TIME}}}
    data = ops.shift_events(stream(session(), **rules if under_data else {}), by=0.026, events=11)
    trials = cut(data, **{} if under_data else rules)
    assert onsets(trials, "a") == [5000, 9026]
    assert trials.rt.values.tolist() == [1.0, 0.474]
    assert fates(trials)["a", ""] == 2


@pytest.mark.parametrize(
    ("by", "rounding", "n"),
    [(26, "nearest", 27), (26, "earlier", 26), (26, "later", 27), (-26, "earlier", -27)],
)
def test_a_shift_is_rounded_to_the_samples_of_the_file(by, rounding, n):
    data = stream(entry([1], [2048], rate=1024.0))
    trials = cut(ops.shift_events(data, by=f"{by} ms", rounding=rounding))
    assert trials.signal.values[0, 0, 0] == pytest.approx(2048 + n)
    assert f"{abs(n)} samples at 1024 Hz" in trials.attrs["history"][-2]


def test_an_event_that_is_shifted_past_a_gap_or_the_end_is_rejected():
    data = stream(entry([1, 1, 1], [500, 990, 1990], breaks=[1000], n_samples=2000))
    with pytest.warns(ErpflowWarning, match="past an end"):
        averages = ops.average(cut(ops.shift_events(data, by="50 ms"))).compute()
    lost = averages.n_rejected.sel(reason=["across a gap", "outside the recording"])
    assert (averages.n_trials.item(), lost.values.tolist()) == (1, [[1, 1]])


def test_no_rule_looks_across_a_gap_or_at_a_second_marker_of_the_same_sample():
    data = stream(entry([1, 1, 1, 9, 1, 9], [100, 100, 400, 600, 900, 1100], breaks=[1000]))
    rules = {"a": {"event": 1, "next": {"event": 9, "within": [0, 0.3]}}}
    assert onsets(cut(data, conditions=rules), "a") == [400]
    assert onsets(cut(data, conditions={"a": {"event": 1, "previous": 1}}), "a") == [400]


def test_responses_take_the_labels_of_their_stimulus_but_stimuli_never_those_of_another():
    words = ["cat", None, None, None, "dog", None, None, "owl", None, None]
    data = stream(
        session(labels={"word": words}, left_out=[(7, "skipped")]),
        conditions={"rare": 11, "frequent": 12},
        factors={"kind": {"target": "rare", "standard": "frequent"}},
    )
    before = {"event": "11..12", "within": [0.2, 1]}
    trials = cut(data, conditions={"correct": {"event": 201, "previous": before}})
    assert trials.word.values.tolist() == ["cat", "dog"]
    assert trials.kind.values.tolist() == ["target", "standard"]
    assert fates(trials)["correct", "skipped"] == 1
    trials = cut(data, conditions={"a": {"event": 12, "previous": before | {"within": [1, 2]}}})
    assert trials.word.values.tolist() == ["", "dog", ""]
    assert set(trials.kind.values) == {"standard"}


def test_ranges_serve_factors_and_select_and_a_selection_outlasts_a_new_choice():
    data = stream(session(), factors={"role": {"stimulus": "1..99", "response": "201..202"}})
    data = ops.select(data, where={"condition": {"not": "12..20"}})
    trials = cut(ops.shift_events(data, by=0.001), conditions={"a": "11..201"})
    assert onsets(trials, "a") == [1001, 1211, 6001, 9001, 9501]
    assert set(ops.select(trials, where={"event": "200..300"}).role.values) == {"response"}
    trials = cut(data, conditions={"a": 11, "b": 201})
    assert ops.select(trials, where={"role": "response"}).attrs["conditions"] == ["b"]


def test_a_range_does_not_take_a_numbered_label_by_the_code_that_mne_gave_it():
    data = stream(entry([1, 2], [100, 200], events=["11", "201"]))
    assert onsets(cut(data, conditions={"a": "1..40"}), "a") == [100]


@pytest.mark.parametrize("under_data", [True, False])
def test_conditions_may_overlap_without_a_warning_but_their_trials_cannot_be_compared(under_data):
    rules = {"conditions": {"all": "11..12", "rare": 11, "frequent": 12}}
    with warnings.catch_warnings(action="error"):
        trials = cut(stream(session(), **rules)) if under_data else cut(stream(session()), **rules)
    assert ops.average(trials).n_trials.values.tolist() == [5, 3, 2]
    ops.ttest(trials, contrast="rare - frequent")
    with pytest.raises(ErpflowError, match="enter the test twice"):
        ops.ttest(trials, contrast="all - rare")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("11-12", r"as 11\.\.12"),
        ({"event": 11, "next": 203}, "No recording has the event 203"),
        ({"event": 11, "next": 12}, "201: 1 time"),
        ({"event": 11, "next": IN_TIME | {"within": [0.6, 1]}}, "210 to 500 ms away"),
        ({"event": 11, "next": IN_TIME | {"within": [200, 1000]}}, "Write `200 ms`"),
        ({"event": 11, "previous": IN_TIME | {"within": [-1, 0]}}, "negative"),
        ({"event": 11, "next": IN_TIME | {"delay": "time"}}, "cannot be the name"),
        ({"event": 11, "nxt": 201}, "Did you mean 'next'"),
        ({"event": 11, "next": {"within": [0, 1]}}, "either `event` or `not`"),
    ],
)
def test_a_mistaken_rule_is_explained(rule, message):
    with pytest.raises(ErpflowError, match=message):
        cut(stream(session()), conditions={"a": rule, "b": 12})
    with pytest.raises(ErpflowError, match=message):
        stream(session(), conditions={"a": rule, "b": 12})


def test_a_misspelt_negation_is_warned_of_and_epochs_have_no_neighbours():
    with pytest.warns(ErpflowWarning, match="'220', which no recording has"):
        cut(stream(session()), conditions={"a": {"event": 11, "next": {"not": 220}}})
    with pytest.raises(ErpflowError, match="already cut"):
        erpflow.from_mne(make_epochs(), conditions={"a": {"event": "a", "next": "b"}})


RECIPE = """\
data:
  files: s{subject}_raw.fif
  conditions: {stimulus: 11..12}
  log: log{subject}.csv
steps:
  clean:
    - shift_events: {by: 10 ms, events: 11..12}
  stimuli:
    - from: clean
    - epoch: {window: [0 ms, 50 ms], bins: bins.txt}
    - average
  responses:
    - from: clean
    - epoch:
        window: [0 ms, 50 ms]
        conditions:
          correct: {event: 201, previous: {event: 11..12, within: [200 ms, 1 s]}}
          error: {event: 202, previous: {event: 11, within: [200 ms, 1 s]}}
    - select: {where: {condition: [correct, error], word: {not: cat}}}
    - average
  test:
    - from: responses
    - ttest: {contrast: correct}
"""


def test_a_recipe_locks_two_steps_to_different_events_and_accounts_for_all(tmp_path):
    for subject in "123":
        codes = [201 if subject == "3" and code == 202 else code for code in CODES]
        marks = mne.Annotations(np.array(TIMES) / 1000, 0, list(map(str, codes)))
        raw = make_raw(int(subject), 12).set_annotations(marks)
        raw.save(tmp_path / f"s{subject}_raw.fif")
        (tmp_path / f"log{subject}.csv").write_text("word\ncat\nelk\ndog\nhen\nowl\n")
    recipe = tmp_path / "recipe.yaml"

    def run(text, response):
        recipe.write_text(text)
        (tmp_path / "bins.txt").write_text(f"bin 1\nRare, any\n.{{11}}{{{response}}}\n")
        with warnings.catch_warnings(action="ignore"):
            return erpflow.run(recipe, out=tmp_path / "out", cache=tmp_path / "c", report=False)

    results = run(RECIPE, 201)
    for step in ("responses", "test"):
        table = accounting_table(results[step]).set_index(["subject", "condition", "event"])
        assert table.groupby("subject")["found"].sum().tolist() == [10, 10, 10]
        assert table.loc[("1", "correct", ""), ["found", "used"]].tolist() == [3, 2]
        assert table.loc[("1", "", "202"), "left out: did not meet a rule"] == 1
    assert any("no 'error' trial for subject 3" in w for w in results["test"].attrs["warnings"])
    assert results["stimuli"].n_trials.values.tolist() == [1, 1, 2]
    results = run(RECIPE, "201;202")
    assert results["stimuli"].n_trials.values.tolist() == [2, 2, 2]
    with pytest.raises(ErpflowError, match=r"(?s)recipe.yaml:18.*matches no event.*`within`"):
        run(RECIPE.replace("11, within: [200", "11, within: [900"), 201)
    with pytest.raises(ErpflowError, match=r"recipe.yaml:10: bins.txt, line 3"):
        run(RECIPE, "t<200>201")
