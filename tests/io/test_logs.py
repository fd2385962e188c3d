"""A log's rows reach their own trials, or the reader says why they cannot."""

import re
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import yaml

import erpflow
from erpflow import ops
from erpflow.core.errors import ErpflowError
from erpflow.core.options import validated
from erpflow.io.header import Entry, Header
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.options import DataOptions

CODES = [1, 2, 3, 1, 3, 2, 1, 2, 1, 3, 2, 3, 1, 3, 1, 2, 3, 2, 1, 2]
ALL = list(range(20))
EVEN = 2.0 + np.arange(20)
JITTERED = 2 + np.cumsum(np.random.default_rng(0).uniform(1, 2, 20))


def without(*gone):
    return [i for i in ALL if i not in gone]


def recording(kept=ALL, codes=CODES, times=EVEN, **fields):
    events = [f"Stimulus/S{codes[i]:3}" for i in kept]
    samples = [round(500 * times[i]) for i in kept]
    return Header("continuous", 500.0, 10**7, [], [], [], events, samples=samples, **fields)


def epochs(kept, **fields):
    return Header("trials", 500.0, 9, [], [], [], [str(CODES[i]) for i in kept], **fields)


def log_of(kept=ALL, **columns):
    return pd.DataFrame({"trial": np.add(ALL, 1), "item": ALL, **columns}).iloc[kept]


@pytest.fixture
def join(tmp_path):
    """Return the item of each trial that remains, and the header."""

    def run(header, table, key="log", conditions=None, **log):
        path = tmp_path / "log.csv"
        path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
        given = {key: {"file": path, **log}, "conditions": conditions}
        tables = SideTables(validated(DataOptions, given))
        found = tables.add_labels(Entry("a.vhdr", header, None, {"subject": "07"})).header
        found.warnings += tables.doubts
        gone = dict(found.left_out)
        return [item for i, item in enumerate(found.labels["item"]) if i not in gone], found

    return run


def advised(message):
    """Return the settings of the first piece of advice in a message."""
    return yaml.load(
        re.search(r"`log: (\{.*?\})` under", str(message))[1].replace("file: ...,", ""),
        yaml.BaseLoader,
    )


@pytest.mark.parametrize("on", [None, "trial"])
@pytest.mark.parametrize(
    ("recorded", "logged", "report"),
    [
        (ALL, ALL, None),
        (without(0), ALL, r"lacks 1 trial of the table \(line 2\)"),
        (without(5, 12), ALL, r"line 7, 14"),
        (ALL[:15], ALL, r"line 17\.\.21"),
        (ALL[4:], ALL, r"line 2\.\.5"),
        (ALL, without(9), r"no row for 1 trial \(number 10\)"),
        (without(0), without(19), r"line 2\).*number 19"),
    ],
)
@pytest.mark.parametrize("evidence", ["trigger", "stim", "onset", "Stim.OnsetTime"])
def test_codes_or_times_show_what_each_side_lacks(join, recorded, logged, report, evidence, on):
    values = {"onset": JITTERED * 1.0001 + 55.5, "Stim.OnsetTime": np.round(1000 * JITTERED) + 9e4}
    codes = CODES if evidence not in values else [9] * 20
    table = log_of(logged, **{evidence: values.get(evidence, CODES)})
    items, header = join(recording(recorded, codes, JITTERED), table, on=on)
    assert items == [i for i in recorded if i in logged]
    assert [why for _, why in header.left_out] == ["no row in the log"] * (
        len(recorded) - len(items)
    )
    assert re.search(report, header.warnings[0]) if report else not header.warnings


@pytest.mark.parametrize("on", [None, "trial"])
@pytest.mark.parametrize("columns", [{}, {"code": 9}, {"onset": EVEN}])
def test_without_evidence_a_lost_trial_is_refused_and_the_advice_settles_it(join, columns, on):
    late, early = recording(ALL[1:], [9] * 20), recording(ALL[:-1], [9] * 20)
    with pytest.raises(ErpflowError, match=r"20 rows for a.vhdr, which has 19") as refusal:
        join(late, log_of(**columns), on=on)
    assert "on: trial" not in refusal.value.remedy
    assert join(late, log_of(**columns), on=on, **advised(refusal.value))[0] == ALL[1:]
    assert "`[21]` if it ended early" in refusal.value.remedy
    assert join(early, log_of(**columns), on=on, skip_lines={"7": 21})[0] == ALL[:-1]
    assert join(early, log_of(**columns), on=on, where={"trial": "1..19"})[0] == ALL[:-1]


def test_trials_that_the_log_lacks_can_be_named(join):
    with pytest.raises(ErpflowError, match="18 rows") as refusal:
        join(recording(), log_of(ALL[2:]))
    assert join(recording(), log_of(ALL[2:]), **advised(refusal.value))[0] == ALL[2:]
    assert join(recording(), log_of(without(6)), on="trial")[0] == without(6)
    ones = [i for i in ALL if CODES[i] == 1]
    items, _ = join(recording(), log_of(ones), conditions={"a": 1}, on="trial")
    assert [item for item in items if item is not None] == ones


def test_a_loss_within_a_run_of_equal_codes_needs_the_times(join):
    codes = [1, 2, 1, 1, 1, *CODES[5:]]
    header, table = recording(without(3), codes, JITTERED), log_of(marker=codes, t0=JITTERED)
    with pytest.raises(ErpflowError, match=r"trial 3\.\.4 .*different rows"):
        join(header, table)
    assert join(header, table, onset="t0")[0] == without(3)
    assert join(header, table, skip_lines=5)[0] == without(3)


def test_a_column_of_codes_can_be_named_or_switched_off(join):
    assert join(recording(ALL[1:]), log_of(key_sent=CODES), code="key_sent")[0] == ALL[1:]
    unrelated = log_of(code=sorted(CODES))
    with pytest.raises(ErpflowError, match=r"out of step(.|\n)*code: none"):
        join(recording(), unrelated)
    assert join(recording(), unrelated, code="none")[0] == ALL
    with pytest.raises(ErpflowError, match="are not events"):
        join(recording(), log_of(word="x"), code="word")


def test_columns_that_only_look_like_evidence_change_nothing(join):
    table = log_of(
        block=sorted(CODES), response=[2, *CODES[1:]], guess=[*CODES[:-1], 3], code=np.add(CODES, 1)
    )
    items, header = join(recording(times=JITTERED), table.assign(rt_time=JITTERED[::-1]))
    assert (items, header.warnings) == (ALL, [])


def test_equal_counts_do_not_hide_a_slip_or_a_wrong_log(join):
    table = log_of(ALL[:-1], word=[f"w{code}" for code in CODES])
    assert "moved up by 1" in join(recording(ALL[1:]), table)[1].warnings[0]
    items, header = join(recording(ALL[1:]), table, skip_lines=2, skip_trials=19)
    assert (items, header.warnings) == (ALL[1:-1], [])
    (warning,) = join(recording(), log_of(onset=JITTERED))[1].warnings
    assert not join(recording(), log_of(onset=JITTERED), **advised(warning))[1].warnings


def test_times_are_matched_across_a_pause_and_among_other_events(join):
    paused = JITTERED - 0.7 * (np.arange(20) > 9)
    header = recording(without(3), [9] * 20, paused, breaks=[round(500 * paused[10]) - 9])
    assert join(header, log_of(onset=JITTERED))[0] == without(3)
    items, header = join(
        recording(ALL[1:], times=JITTERED), log_of(onset=JITTERED), conditions={"a": [1, 2]}
    )
    assert [i for i in items if i is not None] == [i for i in ALL[1:] if CODES[i] < 3]
    assert "lacks 1 trial" in header.warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_random_losses_are_found_or_refused(join, seed):
    random = np.random.default_rng(seed)
    codes, times = random.integers(1, 6, 200), np.cumsum(random.uniform(0.9, 1.3, 200))
    kept, logged = (np.sort(random.permutation(200)[random.integers(3) :]) for _ in range(2))
    stamps = times * 1.0001 + random.uniform(0, 0.017, 200)
    table = pd.DataFrame({"item": range(200), "code": codes, "onset": stamps}).iloc[logged]
    header, right = recording(kept, codes, times), np.intersect1d(kept, logged).tolist()
    assert join(header, table)[0] == join(header, table, code="none")[0] == right
    try:
        assert join(header, table, onset="none")[0] == right
    except ErpflowError as error:
        assert "different rows" in error.problem


@pytest.mark.parametrize("on", [None, "trial"])
def test_the_original_places_of_epochs_are_used(join, on):
    kept = without(0, 7, 8)
    header = epochs(kept, original_places=kept, n_original=20)
    for table in (log_of(), log_of(code=CODES), log_of(kept)):
        items, found = join(header, table, on=on)
        assert (items, found.warnings) == (kept, [])
    events = [str(event) for code in CODES for event in (code, "press")]
    header = epochs(kept, original_places=[2 * i for i in kept], original_events=events)
    assert join(header, log_of(), on=on)[0] == kept


def test_a_shortened_log_and_sorted_epochs_are_not_taken_on_trust(join):
    header, table = (
        epochs(ALL[1:], original_places=ALL[1:], n_original=20),
        log_of(ALL[1:])[["item"]],
    )
    assert "give it as `design`" in join(header, table)[1].warnings[0]
    assert not join(header, table, "design")[1].warnings
    order = np.argsort(CODES, kind="stable").tolist()
    header = epochs(order, original_places=order, n_original=20)
    with pytest.raises(ErpflowError, match="two ways"):
        join(header, log_of())
    assert (
        join(header, log_of(), on="trial")[0] == join(header, log_of(order), "design")[0] == order
    )


def test_epochs_that_mne_dropped_keep_their_rows(tmp_path):
    raw = mne.io.RawArray(
        np.random.default_rng(0).normal(0, 1e-5, (1, 4400)), mne.create_info(["Cz"], 100, "eeg")
    )
    events = [[100 * (2 * i + k + 1), 0, (CODES[i], 64)[k]] for i in ALL for k in (0, 1)]
    cut = mne.Epochs(raw, np.array(events), [1, 2, 3], preload=True).drop([0, 5])
    log_of().to_csv(tmp_path / "log.csv")
    for log in (tmp_path / "log.csv", {"file": tmp_path / "log.csv", "on": "trial"}):
        assert erpflow.from_mne(cut, log=log).item.values.tolist() == without(0, 5)


def test_a_label_of_the_recording_joins_and_is_checked(join):
    header = epochs(without(4), labels={"trial": [i + 1 for i in without(4)]})
    assert join(header, log_of(ALL[::-1], code=CODES), on="trial")[0] == without(4)
    with pytest.raises(ErpflowError, match="no rows with trial 3") as refusal:
        join(header, log_of(without(2)), on="trial")
    assert join(header, log_of(without(2)), on="trial", **advised(refusal.value))[0] == without(
        2, 4
    )
    shifted = log_of(code=CODES).assign(trial=np.roll(np.add(ALL, 1), 1))
    with pytest.raises(ErpflowError, match="Remove `on`"):
        join(header, shifted, on="trial")
    assert join(header, shifted)[0] == without(4)
    (warning,) = join(header, log_of(without(4)[::-1]))[1].warnings
    assert join(header, log_of(without(4)[::-1]), **advised(warning))[0] == without(4)


@pytest.mark.parametrize(
    "columns", [["phase", "item"], ["item", "code"], ["phase", "trial", "item"]]
)
def test_instruction_and_practice_rows_are_passed_over(join, columns):
    before = {"phase": ["instructions", *["practice"] * 3], "trial": ["", 1, 2, 3]}
    before = pd.DataFrame(before | {"item": ["read me", 90, 91, 92], "code": ["", 1, 2, 1]})
    table = pd.concat([before, log_of(phase="test", code=CODES)])[columns]
    assert join(recording(), table, on="trial" if "trial" in columns else None)[0] == ALL
    practised = recording(range(23), [1, 2, 1, *CODES], np.arange(23))
    assert join(practised, table)[0] == [90, 91, 92, *ALL]
    if "phase" in columns:
        items, header = join(practised, table, where={"phase": "test"})
        assert (items, header.left_out[0]) == (ALL, (0, "not chosen in the log"))


PSYCHOPY = (
    "\ufeffitem,practice.thisN,blocks.thisN,trials.thisN,text,key.keys,key.rt,participant,\n"
    ',,,,"Welcome,\npress a key",space,3.1,007,\n99,0,,,,left,0.4,007,\n'
    + "".join(
        f"{i},,{i // 10},{i % 10},,"
        + ("None,,007,\n" if i == 1 else f"['left'],[0.{i + 10}],007,\n")
        + (f",,{i // 10},,,space,9,007,\n" if i % 10 == 9 else "")
        for i in ALL
    )
)


def test_psychopy_rows_outside_the_trials_never_count(join):
    items, header = join(recording(), PSYCHOPY)
    assert (items, header.warnings) == (ALL, [])
    assert header.labels["key.keys"][:2] == ["left", ""]
    np.testing.assert_array_equal(header.labels["key.rt"][:3], [0.1, np.nan, 0.12])
    with pytest.raises(ErpflowError, match="20 rows"):
        join(recording(range(24), [9] * 24, np.arange(24)), PSYCHOPY)
    unnamed = PSYCHOPY.replace("practice.", "loop.")
    assert join(recording(), unnamed, where={"trials.thisN": "*"})[0] == ALL
    with pytest.raises(ErpflowError, match="trial-by-trial"):
        join(recording(), "item,n,key.rt_raw,order\n1,1,0.5,3\n")


def eprime_log():
    def frame(level, **values):
        body = [f"{key.replace('_', '.')}: {value}" for key, value in values.items()]
        lines = [f"Level: {level}", "*** LogFrame Start ***", *body, "*** LogFrame End ***"]
        return ["\t" * (level - 1) + line for line in lines]

    lines = ["*** Header Start ***", *(f"LevelName: {n}" for n in ("Session", "Block", "Trial"))]
    lines += ["Subject: 7", "Session: 1", "*** Header End ***"]
    lines += frame(3, Procedure="TrialProc", Running="PracList", item=99)
    lines += frame(2, Procedure="PracProc", hand="none")
    for i in ALL:
        lines += frame(3, Procedure="TrialProc", Running="List", item=i, Stim_RT=400 + i)
        lines += frame(2, Procedure="BlockProc", hand="LR"[i // 10]) if i % 10 == 9 else []
    return "\r\n".join(lines + frame(1, Subject=7))


def test_eprime_logs_and_exports_are_read(tmp_path):
    (tmp_path / "log.txt").write_text(eprime_log(), "utf-16")
    rows = "".join(f"Words\t7\t{i}\t{400 + i}\t{'LR'[i // 10]}\r\n" for i in ALL)
    title = "C:\\Words-7-1.edat2\r\nExperimentName\tSubject\titem\tStim.RT\thand\r\n"
    (tmp_path / "export.txt").write_text(title + rows, "utf-16")
    for name in ("log.txt", "export.txt"):
        tables = SideTables(validated(DataOptions, {"log": tmp_path / name}))
        labels = tables.add_labels(Entry("a", recording(), None, {"subject": "07"})).header.labels
        assert (labels["item"], labels["Stim.RT"]) == (ALL, [400 + i for i in ALL])
        assert (labels["hand"], tables.doubts) == (["L"] * 10 + ["R"] * 10, [])


@pytest.mark.parametrize(("name", "more"), [("short", {}), ("late", {"skip_lines": 2})])
def test_the_log_after_a_lost_trial(shared, name, more):
    folder = shared / "cases" / "log-after-lost-trial"
    log = {"file": folder / "log.tsv", "on": "trial"}
    if more:
        with pytest.raises(ErpflowError, match=r"20 rows for late.vhdr, which has 19"):
            erpflow.read(folder / "late.vhdr", log=log)
    with warnings.catch_warnings(action="error", category=erpflow.ErpflowWarning):
        data = erpflow.read(folder / f"{name}.vhdr", log=log | more)
    trials = ops.baseline(ops.epoch(data, window=["-100 ms", "300 ms"]))
    sizes = trials.signal.sel(channel="Pz", time=slice(0.12, 0.18)).mean("time").values
    right = np.where(trials.word == "frequent", 5, -3)
    np.testing.assert_allclose(sizes[:19], right[:19], atol=0.1)  # `short` ends in its 20th trial.


def test_a_trial_without_a_row_is_left_out_of_a_workbook_s_labels(tmp_path):
    codes = np.array(CODES)
    events = np.column_stack([np.arange(20) * 10, 0 * codes, codes])
    values = np.random.default_rng(0).normal(0, 1e-5, (20, 1, 9))
    cut = mne.EpochsArray(values, mne.create_info(["Cz"], 100, "eeg"), events)
    log_of(without(9), trigger=CODES).to_excel(tmp_path / "log.xlsx", index=False)
    with pytest.warns(erpflow.ErpflowWarning, match="no row for 1 trial"):
        data = erpflow.from_mne(cut, log=tmp_path / "log.xlsx")
    assert data.item.values.tolist() == without(9)
    np.testing.assert_allclose(data.signal, 1e6 * values[without(9)])


def test_a_gap_in_even_times_is_seen_although_the_numbers_agree(join):
    items, _ = join(recording(without(4), [9] * 20), log_of(without(12), onset=EVEN))
    assert items == without(4, 12)


SORTED = [*ALL[::3], *(i for i in ALL if i % 3)]


@pytest.mark.parametrize("header", [recording(), epochs(ALL), recording(codes=sorted(CODES))])
def test_a_sorted_log_is_noticed_by_its_trial_numbers(join, header):
    (warning,) = join(header, log_of(SORTED))[1].warnings
    items, found = join(header, log_of(SORTED), **advised(warning))
    assert (items, found.warnings) == (ALL, [])
    assert not join(header, log_of(SORTED).rename(columns={"trial": "picture"}))[1].warnings


@pytest.mark.parametrize(
    ("columns", "options"),
    [({"code": CODES}, {}), ({"code": CODES, "onset": JITTERED}, {"code": "none"})],
)
@pytest.mark.parametrize("kept", [ALL, without(5)])
def test_a_sorted_log_with_codes_or_onsets_is_refused_with_the_remedy(join, columns, options, kept):
    header, table = recording(kept, times=JITTERED), log_of(SORTED, **columns)
    with pytest.raises(ErpflowError, match="on: trial") as refusal:
        join(header, table, **options)
    assert join(header, table, **options, **advised(refusal.value))[0] == kept


def test_a_sorted_log_without_numbers_of_its_own_must_be_sorted_back(join):
    header, table = recording(times=JITTERED), log_of(SORTED, onset=JITTERED).drop(columns="trial")
    with pytest.raises(ErpflowError, match="Sort the rows by onset"):
        join(header, table)
    assert join(header, table.sort_values("onset"))[0] == ALL
    assert join(header, table, onset="none")[0] == SORTED
    table = log_of(SORTED, block=np.repeat([1, 2], 10), trial=[*range(1, 11)] * 2)
    assert "sort it by block and trial" in join(header, table)[1].warnings[0]
    items, found = join(header, table.sort_values(["block", "trial"]))
    assert (items, found.warnings) == (ALL, [])


@pytest.mark.parametrize("columns", [{"code": CODES}, {"onset": JITTERED}])
def test_shuffled_numbers_are_no_fault_if_codes_or_times_confirm_the_order(join, columns):
    items, header = join(recording(times=JITTERED), log_of(trial=SORTED, **columns))
    assert (items, header.warnings) == (ALL, [])
