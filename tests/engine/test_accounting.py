"""Every subject and event is followed from found to used, with a reason for each loss."""

import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow.engine.tables.accounting import _split_by_test, accounting_table
from erpflow.report import findings, quality
from erpflow.report.results import Results
from tests.support import NAMES, info

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

CLEAN = [{"epoch": {"window": [-0.1, 0.3]}}, {"reject": {"peak_to_peak": "500 uV"}}]
STEPS = {
    "trials": CLEAN,
    "erps": [{"from": "trials"}, "average"],
    "chosen": [{"from": "trials"}, {"select": {"where": {"run": 1}}}, "average"],
    "late": [{"from": "erps"}, {"select": {"where": {"subject": {"not": "1"}}}}],
    "paired": [{"from": "erps"}, {"ttest": {"contrast": "a - b"}}],
    "fitted": [
        {"from": "trials"},
        {"select": {"where": {"subject": {"not": "4"}}}},
        {"glm": {"formula": "condition"}},
        {"ttest": {"contrast": "Intercept", "by": "term"}},
    ],
    "means": [{"from": "trials"}, {"average": {"by": "subject"}}],
    "grand": [{"from": "erps"}, {"average": {"by": "condition"}}],
    "wave": [{"from": "trials"}, {"measure": {"contrast": "a - c"}}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four simulated subjects with two runs of four trials in each of a, b and c, and a key press.

    The first `a` of each run has an artefact. Subject 4 has no `b`, and subject 5 no recording.
    """
    home = tmp_path_factory.mktemp("accounting")
    for subject in range(1, 5):
        for run in (1, 2):
            samples = 1e-5 * np.random.default_rng([subject, run]).normal(size=(3, 1600))
            samples[0, 105] = 1e-3
            events = [*["a", "b" if subject < 4 else "key", "c"] * 4, "key"]
            raw = mne.io.RawArray(samples, info(NAMES[:3]))
            raw.set_annotations(mne.Annotations(np.arange(1, 14), 0, events))
            raw.save(home / f"s{subject}_r{run}_raw.fif")
    (home / "people.csv").write_text("subject,age\n" + "".join(f"{s},2{s}\n" for s in range(1, 6)))
    data = {
        "files": home / "s{subject}_r{run}_raw.fif",
        "conditions": {name: name for name in "abc"},
        "participants": home / "people.csv",
    }
    with pytest.warns(erpflow.ErpflowWarning, match="subject 5: in the participants table"):
        tree = erpflow.run(
            {"data": data, "steps": STEPS}, out=home / "out", report=False, cache=False
        )
    return home / "out", tree, data


def read(folder, step):
    table = pd.read_csv(folder[0] / f"tables/{step}_accounting.csv", dtype={"subject": str})
    return table.fillna("")


def reasons(table):
    return {
        c.removeprefix("left out: "): table[c].sum() for c in table if c.startswith("left out: ")
    }


@pytest.mark.parametrize(
    ("step", "used", "lost"),
    [
        ("erps", 80, {"peak-to-peak": 8}),
        ("means", 80, {"peak-to-peak": 8}),
        ("grand", 80, {"peak-to-peak": 8}),
        ("chosen", 40, {"peak-to-peak": 4, "removed by select": 44}),
        ("late", 58, {"peak-to-peak": 6, "removed by select": 24}),
        (
            "paired",
            42,
            {"peak-to-peak": 8, "not in the contrast": 32, "subject left out of the test": 6},
        ),
        ("fitted", 66, {"peak-to-peak": 6, "removed by select": 16}),
        ("wave", 56, {"peak-to-peak": 8, "removed by measure": 24}),
    ],
)
def test_what_is_found_is_used_or_left_out_for_a_reason(folder, step, used, lost):
    table = read(folder, step)
    assert (table["found"].sum(), table["used"].sum()) == (104, used)
    assert reasons(table) == lost | {"in no condition": 16}
    assert (table["found"] == table["used"] + table["left_out"]).all()
    assert table.iloc[-1][["subject", "found"]].tolist() == ["5", 0]
    assert "no recording" in table.iloc[-1]["remark"]


def test_each_subject_and_event_has_its_own_row(folder):
    table = read(folder, "chosen")
    rows = table.loc[table["subject"] == "4", ["condition", "event", "found", "used"]]
    assert rows.values.tolist() == [["a", "", 8, 3], ["c", "", 8, 4], ["", "key", 10, 0]]


def test_the_findings_and_the_methods_text_count_what_select_removed(folder):
    assert any("40 trials kept, 48 (54.5%) dropped" in line for line in findings(folder[1]))
    methods = (folder[0] / "methods.txt").read_text(encoding="utf-8")
    assert "Of 88 trials, 48 (54.5%) were left out (not selected: 44; peak-to-peak: 4)" in methods
    assert "We chose 3 of the 4 subjects. Of their 72 trials, 6 (8.3%) were rejected" in methods
    assert "Recordings of 1 listed subject were missing (5)." in methods


def test_the_report_shows_the_table_and_names_whom_to_look_at(folder):
    page = "".join(block.html for block in quality.trials(Results(folder[0])))
    assert "Step chosen: of 104 events found, 40 were used." in page
    assert "removed by select 44" in page
    assert "Subject 5: in the participants table" in page
    assert "Subject 1: nothing was used." in page
    assert "Subject 4: a, left out of the test; b, no trials." in page
    assert "_trials.csv" not in page


def test_choosing_the_subjects_ends_the_warning(folder):
    recipe = {"data": folder[2], "subjects": [1, 2, 3], "steps": {"erps": [*CLEAN, "average"]}}
    result = erpflow.run(recipe, cache=False)["erps"].to_dataset()
    assert result.attrs["warnings"] == []
    assert accounting_table(result)["found"].sum() == 78


@pytest.mark.parametrize(("nave", "text"), [(1, "2 averages kept"), (30, "60 trials kept")])
def test_averages_are_not_called_trials(tmp_path, nave, text):
    evokeds = [
        mne.EvokedArray(np.eye(3) * 1e-5, info(NAMES[:3]), comment=c, nave=nave) for c in "ab"
    ]
    mne.write_evokeds(tmp_path / "s-ave.fif", evokeds)
    recipe = {"data": {"files": tmp_path / "s-ave.fif"}, "steps": {"erps": ["average"]}}
    tree = erpflow.run(recipe, out=tmp_path / "out", report=False, cache=False)
    assert text in findings(tree)[0]
    methods = (tmp_path / "out/methods.txt").read_text(encoding="utf-8")
    assert ("trial" in methods.partition("REFERENCES")[0]) == (nave > 1)


@pytest.mark.parametrize(
    ("rejected", "expected"),
    [
        ({"blinks": 3}, {"blinks": 3}),
        ({"blinks": 5}, {"blinks": 3}),
        ({"blinks": 2}, {"step": 3}),
        ({"blinks": 2, "gaze": 1}, {"blinks": 2, "gaze": 1}),
        ({"blinks": 4, "gaze": 1}, {"step": 3}),
    ],
)
def test_a_count_has_the_name_of_its_test_wherever_that_is_known(rejected, expected):
    """Three trials with a step are left after a selection, of those that the tests `rejected`."""
    rows = pd.DataFrame([{"subject": "1", "condition": "a", "event": "", "reason": "step", "n": 3}])
    split = _split_by_test(rows, tuple(("1", "a", "step", *each) for each in rejected.items()))
    assert dict(zip(split["reason"], split["n"], strict=True)) == expected
