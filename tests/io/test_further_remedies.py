"""Following the advice of a warning, or of a rare refusal, gives the right values."""

import re

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io

import erpflow
from erpflow import ErpflowError
from erpflow.io.formats import read_header
from tests.io import test_logs as logs
from tests.io import test_xdf as xdf
from tests.io.event_files import (
    NAMES,
    RATE,
    ZERO,
    epochs_of,
    events_of,
    recording_of,
    sizes,
    write_fieldtrip,
    write_segments,
    write_set,
)
from tests.io.small_studies import expected, means, put, put_split, read, recording
from tests.io.test_logs import ALL
from tests.io.test_remedies import BIDS, LOG, START, Case, bids, changed, log, message_of, write

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
join = logs.join


def workbook(text, hidden=None):
    def save(path):
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append(line.split(","))
        if hidden:
            book.active.row_dimensions[hidden].hidden = True
        book.save(path)

    return save


def samples(change=lambda frame: frame):
    """Return the usual recording as a text table."""
    frame = pd.DataFrame(1e6 * recording().get_data().T, columns=NAMES)
    frame["marker"] = ""
    frame.loc[[100, 200, 300, 400], "marker"] = list("abab")
    return change(frame.assign(time=np.arange(700) / RATE)).to_csv(index=False)


def with_shield(raw):
    with raw.info._unlock():
        raw.info["maxshield"] = True
    return raw


def stream(path):
    channels = [(name, "uV") for name in NAMES]
    signal = xdf.eeg(
        stamps=xdf.TIMES[:700], values=1e6 * recording().get_data().T, channels=channels
    )
    xdf.write(path, signal, xdf.stream("m", "Markers", [101, 102, 103, 104], [*"abab"]))


def eeglab(path):
    events = [{"type": kind, "latency": 101 + 100 * i} for i, kind in enumerate("abab")]
    write_set(path, 1e6 * recording().get_data(), events)


def discontinuous(path):
    content = put(path).read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content.replace(b"+6\x14\x14", b"+2\x14\x14"))


def link(path):
    path.symlink_to("s1.fif")


CSV, XLSX, MAT, EDF = ({"files": f"s.{end}"} for end in ("csv", "xlsx", "mat", "edf"))
SHEET, AS_CSV = log(file="log.xlsx"), log()
PLACES = "name\tx\ty\tz\nFz\t0\t.06\t.07\nCz\t0\t0\t.1\nPz\t0\t-.07\t.07\n"
CAP = {f"{START}_space-CapTrak_electrodes.tsv": PLACES}
BINARY = b"\xd0\xcf\x11\xe0" + bytes(99)
SYSTEM = f"{START}_space-CapTrak_coordsystem.json"
CASES = {
    "faulty coordinates": Case("Correct it", BIDS | CAP | {SYSTEM: "{"}, bids(), {SYSTEM: "{}"}),
    "many wildcards": Case("Spell out", {}, {"files": "s" + "*x" * 9}, {}, {"files": "s1.f*"}),
    "two links": Case("remove the link", {"s2.fif": link}, {}, {"s2.fif": None}),
    "active shielding": Case("MaxFilter", {"s1.fif": changed(with_shield)}, {}, {"s1.fif": put}),
    "no structure": Case(
        "Save such a structure",
        {"s.mat": lambda path: io.savemat(path, {"x": 1})},
        MAT,
        {"s.mat": eeglab},
    ),
    "no variable": Case(
        "Did you mean 'EEG'", {"s.mat": eeglab}, MAT | {"variable": "EEg"}, {}, {"variable": "EEG"}
    ),
    "no line in a stream": Case(
        "no channel 'X'",
        {"s.xdf": stream},
        {"files": "s.xdf", "trigger": "X"},
        {},
        {"trigger": None},
    ),
    "records out of order": Case(
        "Export each stretch", {"s.edf": discontinuous}, EDF, {"s.edf": put}
    ),
    "an old workbook": Case("as .xlsx or .csv", {"l.xls": BINARY}, log(file="l.xls"), {}, AS_CSV),
    "E-Prime's own file": Case("as text", {"l.edat3": BINARY}, log(file="l.edat3"), {}, AS_CSV),
    "PsychoPy's own file": Case(
        "Give the .csv", {"l.psydat": BINARY}, log(file="l.psydat"), {}, AS_CSV
    ),
    "PsychoPy's summary": Case(
        "trial-by-trial",
        {"l.csv": "item,n,key.rt_raw,order\n1,1,0.5,3\n"},
        log(file="l.csv"),
        {},
        AS_CSV,
    ),
    "a damaged workbook": Case(
        "Save it again", {"log.xlsx": "x"}, SHEET, {"log.xlsx": workbook(LOG)}
    ),
    "an empty workbook": Case(
        "Export it again", {"log.xlsx": workbook("")}, SHEET, {"log.xlsx": workbook(LOG)}
    ),
    "a formula": Case(
        "type the values",
        {"log.xlsx": workbook(LOG.replace("0.6", "=3/5"))},
        SHEET,
        {"log.xlsx": workbook(LOG)},
    ),
    "a hidden row": Case(
        "Delete them",
        {"p.xlsx": workbook("subject,age\n1,20\n2,30", 3)},
        {"participants": "p.xlsx"},
        {"p.xlsx": workbook("subject,age\n1,20")},
    ),
    "no workbook": Case(
        "Check the path",
        {"p.xlsx": workbook("subject,age\n1,20")},
        {"participants": "q.xlsx"},
        {},
        {"participants": "p.xlsx"},
    ),
    "an endless cell": Case(
        "Export it again", {"log.csv": LOG + "x" * 200_000}, log(), {"log.csv": LOG}
    ),
    "a cell too many": Case(
        "without quotes",
        {"p.csv": "subject,city\n,Rome\n1,Ulm, Germany\n"},
        {"participants": {"file": "p.csv", "delimiter": ",", "header_line": 1}},
        {"p.csv": 'subject,city\n1,"Ulm, Germany"\n'},
    ),
    "an unclear subject": Case(
        "Spell it as in the files",
        {"p.csv": "subject,age\n01,20\nsub-1,30\n"},
        {"participants": "p.csv"},
        {"p.csv": "subject,age\n1,20\n"},
    ),
    "lines of no recording": Case(
        "Did you mean 's1.fif'",
        {"log.csv": LOG + "5,v,0.1\n"},
        log(skip_lines={"t1.fif": 6}),
        {},
        log(skip_lines={"s1.fif": 6}),
    ),
    "no number": Case(
        "Correct it",
        {"s.csv": samples(lambda f: f.assign(Fz=[*f.Fz[:-1], "1.2x"]))},
        CSV,
        {"s.csv": samples()},
    ),
    "an empty table": Case("Export it again", {"s.csv": "time,Pz\n"}, CSV, {"s.csv": samples()}),
    "a short row": Case("cut short", {"s.csv": samples() + "1,2"}, CSV, {"s.csv": samples()}),
    "another rate": Case(
        "give their rate",
        {"s.csv": samples()},
        CSV | {"table": {"rate": 200}},
        {},
        {"table": {"rate": 100}},
    ),
    "two subjects in a recording": Case(
        "its own file",
        {"s.csv": samples(lambda f: f.assign(subject=[1] * 690 + [2] * 10))},
        CSV,
        {"s.csv": samples(lambda f: f.assign(subject=1)[:690])},
    ),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(folder, case, files, options):
    write(folder, files | case.files)
    options = options | case.options
    assert re.search(case.message, said := message_of(**options), re.DOTALL), said
    write(folder, case.new_files)
    data, said = read(**options | case.new_options)
    assert not said
    return data


@pytest.mark.parametrize("name", CASES)
def test_following_advice_gives_the_right_recording(tmp_path, name):
    case = CASES[name]
    data = follow(tmp_path, case, {"s1.fif": put, "log.csv": LOG}, {"files": "s{subject}.fif"})
    assert means(data) == expected("1")
    if "log" in case.options:
        assert "".join(data.recordings[0].events["word"]) == "wxyz"


def table(change=lambda frame: frame):
    """Return the epochs a and b, of the sizes 1 and 2, as a text table."""
    frame = pd.DataFrame(recording_of([1, 2]).T, columns=NAMES)
    times = np.tile(np.arange(20) - ZERO, 2) / RATE
    return change(frame.assign(condition=np.repeat([*"ab"], 20), time=times)).to_csv(index=False)


def segments(with_zero):
    def save(path):
        write_segments(path, epochs_of([1, 2]), [["Comment,a"], ["Comment,b"]])
        if not with_zero:
            markers = path.with_suffix(".vmrk")
            markers.write_text(markers.read_text().replace("Time 0,,26", "Time 0,,27"))

    return save


def text_samples(n_channels):
    def save(path):
        segments(True)(path)
        path.write_text(path.read_text("utf-8").replace("=BINARY", "=ASCII"), "utf-8")
        np.savetxt(path.with_suffix(".eeg"), 2 * recording_of([1, 2]).T[:, :n_channels])

    return save


def fieldtrip(names):
    return lambda path: write_fieldtrip(path, epochs_of([1, 2]), names, trialinfo=[[1], [2]])


def epochs(rate=RATE, names=NAMES, size=1):
    def save(path):
        signal = size * 1e-6 * epochs_of([1, 2])[:, -len(names) :]
        events = np.array([[0, 0, 1], [50, 0, 2]])
        info = mne.create_info(names, RATE, "eeg")
        mne.EpochsArray(signal, info, events, -0.05, {"a": 1, "b": 2}).save(path, overwrite=True)

    return save


VHDR = {"files": "s.vhdr", "conditions": {"a": "Comment/a", "b": "Comment/b"}}
AXIS = {"rate": "100 Hz", "start": "-50 ms"}
EPOCH_CASES = {
    "no common zero": Case(
        "segments again", {"s.vhdr": segments(False)}, VHDR, {"s.vhdr": segments(True)}
    ),
    "a channel too few": Case(
        "Export it again", {"s.vhdr": text_samples(2)}, VHDR, {"s.vhdr": text_samples(3)}
    ),
    "a name twice": Case(
        "Rename one",
        {"s.mat": fieldtrip(["Cz", "Cz", "Pz"])},
        MAT | {"conditions": {"a": 1, "b": 2}},
        {"s.mat": fieldtrip(NAMES)},
    ),
    "a rate alone": Case(
        "with your own rate",
        {"s.csv": table(lambda f: f.drop(columns="time"))},
        {"table": {"rate": 100}},
        {},
        {"table": AXIS},
    ),
    "another axis": Case(
        "Remove those options", {}, {"table": {"rate": 500, "start": 0}}, {}, {"table": {}}
    ),
    "a repeated epoch": Case(
        "Remove the repeated rows",
        {"s.csv": table(lambda f: pd.concat([f, f[:20]]))},
        {},
        {"s.csv": table()},
    ),
    "units in the cells": Case(
        "Name them with",
        {
            "s.csv": table(
                lambda f: f.drop(columns=["Fz", "Cz"]).assign(Pz=f.Pz.astype(str) + " uV")
            )
        },
        {"table": {"layout": "channel_columns"}},
        {"s.csv": table()},
        {"table": {"channels": "Pz"}},
    ),
}


@pytest.mark.parametrize("name", EPOCH_CASES)
def test_following_advice_gives_the_right_epochs(tmp_path, name):
    assert sizes(follow(tmp_path, EPOCH_CASES[name], {"s.csv": table()}, CSV)) == {
        "a": [1],
        "b": [2],
    }


def run(data, *steps, **more):
    return erpflow.run({"data": data, "steps": {"s": [*steps, "average"]}, **more})[
        "s"
    ].to_dataset()


def test_recordings_that_differ_are_made_alike_or_left_out(tmp_path):
    write(tmp_path, {"1-epo.fif": epochs(), "2-epo.fif": epochs(names=["Cz", "Pz"])})
    files = str(tmp_path / "{subject}-epo.fif")
    assert "`exclude: [Fz]`" in message_of(files=files).replace("'", "")
    assert sizes(read(files, exclude=["Fz"])[0]) == {"a": [1, 1], "b": [2, 2]}
    write(tmp_path, {"2-epo.fif": epochs(size=1e-3)})
    assert "list the other subjects" in message_of(files=files)
    result = run({"files": files}, subjects=["1"])
    assert (sizes(result), result.attrs.get("warnings") or []) == ({"a": [1], "b": [2]}, [])
    mne.read_epochs(tmp_path / "1-epo.fif").resample(200).save("2-epo.fif", overwrite=True)
    with pytest.raises(ErpflowError, match="one rate with `resample`"):
        run({"files": files})
    steps = [{"resample": {"rate": 100}}, {"select": {"window": [0, 0.1]}}]
    assert sizes(run({"files": files}, *steps)) == {"a": [1, 1], "b": [2, 2]}


def test_a_file_that_changed_is_read_again(tmp_path):
    epochs()(path := tmp_path / "s-epo.fif")
    data = erpflow.read(path)
    epochs(names=["Pz"], size=3)(path)
    with pytest.raises(ErpflowError, match="Run again"):
        data.compute()
    assert sizes(erpflow.read(path)) == {"a": [3], "b": [6]}


def test_a_subject_with_an_empty_cell_is_left_out_before_the_model(tmp_path):
    for subject, kinds in (("1", "abab"), ("2", "bcbc")):
        events = events_of(kinds, epoch=[1, 2, 3, 4])
        write_set(tmp_path / f"{subject}.set", epochs_of([1, 4, 1, 4]), events)
    data, model = {"files": str(tmp_path / "{subject}.set")}, {"glm": {"formula": "condition"}}
    with pytest.raises(ErpflowError, match="out with `select`"):
        erpflow.run({"data": data, "steps": {"s": [model]}})
    steps = [{"select": {"where": {"subject": "1"}}}, model]
    result = erpflow.run({"data": data, "steps": {"s": steps}})["s"].to_dataset()
    assert sizes(result, "term")["condition[T.b]"] == [3]


def test_a_log_is_put_in_order_or_numbered_through(join):
    hands = ["l", "l", "r", "l", "r"] * 4
    header = logs.epochs(ALL, labels={"hand": hands})
    table = logs.log_of(hand=hands).drop(columns="trial")
    assert "Put the rows in the order" in join(header, table.sort_values("hand"))[1].warnings[0]
    items, joined = join(header, table)
    assert (items, joined.warnings) == (ALL, [])
    header = logs.epochs(ALL, labels={"block": [1] * 10 + [2] * 10})
    table = logs.log_of(block=header.labels["block"])
    options = {"on": ["block", "trial"], "code": "none"}
    with pytest.raises(ErpflowError, match="Number the trials through"):
        join(header, table.assign(trial=[*range(1, 21, 2), *range(2, 21, 2)]), **options)
    assert join(header, table, **options)[0] == ALL


def test_a_trial_that_met_an_instruction_is_skipped(join):
    table = logs.log_of(procedure=["trial"] * 19 + ["goodbye"])
    assert "skip_trials: N" in " ".join(join(logs.recording(), table)[1].warnings)
    items, header = join(logs.recording(), table, skip_trials=20)
    assert items == ALL[:-1]
    assert "seems to be no trial" not in " ".join(header.warnings)


def study_table(path, scales):
    signals = [scale * recording_of([1, 2]).T for scale in scales]
    frames = [
        pd.read_csv(put(path, table())).assign(subject=i, **dict(zip(NAMES, signal.T, strict=True)))
        for i, signal in enumerate(signals, 1)
    ]
    return put(path, pd.concat(frames).to_csv(index=False))


@pytest.mark.parametrize("scales", [(1, 1, 1e3), (1e-6, 1, 1), (1, 1e-6)])
def test_a_subject_in_another_unit_within_a_table_is_named(tmp_path, scales):
    path = study_table(tmp_path / "s.csv", scales)
    ((odd, factor),) = re.findall(r"those of subject (\d) by ([\d.,]+)\)", read(path)[1])
    others = [str(i) for i, scale in enumerate(scales, 1) if scale == 1]
    assert odd not in others
    result = run({"files": str(path)}, subjects=others)
    assert (sizes(result)["b"], result.attrs.get("warnings") or []) == ([2] * len(others), [])
    scales = [s * float(factor.replace(",", "")) if s != 1 else s for s in scales]
    data, said = read(study_table(path, scales))
    assert (sizes(data)["b"], said) == ([2] * len(scales), "")


def test_subjects_of_ordinary_sizes_within_a_table_cause_no_warning(tmp_path):
    assert not read(study_table(tmp_path / "s.csv", (1, 30, 0.5)))[1]


@pytest.mark.parametrize("form", ["bids", "fif", "set"])
def test_a_mark_that_becomes_an_event_keeps_its_columns(tmp_path, form):
    kinds, words, times = ["a", "BAD_b", "a", "BAD_b"], [*"wxyz"], [0.5, 0.4, 0.7, 0.6]
    rows = pd.DataFrame({"onset": [1, 2, 3, 4], "trial_type": kinds, "word": words, "rt": times})
    if form == "bids":
        write(tmp_path, BIDS | {f"{START}_events.tsv": rows.to_csv(sep="\t", index=False)})
    elif form == "fif":
        marks = mne.Annotations(
            rows.onset, 0, kinds, extras=rows[["word", "rt"]].to_dict("records")
        )
        put(tmp_path / "s.fif", recording().set_annotations(marks))
    else:
        events = events_of(kinds, word=words, rt=times, latency=[101, 201, 301, 401])
        write_set(tmp_path / "s.set", 1e6 * recording().get_data(), events)
    source = bids() if form == "bids" else {"files": f"s.{form}"}
    data = read(**source, marks={"BAD_b": "event"})[0]
    events = data.recordings[0].events
    assert (events["word"].tolist(), events["rt"].tolist()) == (words, times)
    assert means(data) == {"1 a": (2, 5), "1 BAD_b": (2, -3)}


def test_subjects_and_conditions_are_chosen_so_that_trials_remain(tmp_path):
    path = put(tmp_path / "s.csv", table(lambda f: f.assign(subject=np.repeat([1, 2], 20))))
    data = {"files": str(path), "conditions": {"a": "a"}, "table": {"holds": "trials"}}
    with pytest.raises(ErpflowError, match="Choose from: 1"):
        run(data, subjects=["2"])
    assert sizes(run(data, subjects=["1"])) == {"a": [1]}


def test_a_split_recording_is_named_by_its_first_part_and_kept_together(tmp_path):
    first, *_, last = put_split(tmp_path / "s.fif")
    assert "Name only the first part" in read_header(last, xdf.PLAIN).warnings[0]
    away = last.rename(tmp_path / "away")
    assert "Put that part into the same folder" in message_of(files=first)
    away.rename(last)
    assert means(read(first)[0]) == expected("1")


def test_a_renamed_channel_is_placed_by_its_new_name(tmp_path):
    raw = recording().add_reference_channels(["C3", "C4", "O1", "Fp2"]).set_montage("standard_1005")
    path, options = put(tmp_path / "s.fif", raw), {"rename": {"Fz": "T7"}}
    assert "write `montage: standard_1005`" in message_of(files=path, **options)
    data, said = read(path, montage="standard_1005", **options)
    assert (data.recordings[0].channels.positions[0, 0] < -0.07, said) == (True, "")


def test_a_file_that_is_not_there_is_put_there(tmp_path):
    with pytest.raises(ErpflowError, match="Check that it is there"):
        read_header(tmp_path / "s.edf", xdf.PLAIN)
    assert means(read(put(tmp_path / "s.edf"))[0]) == expected("1")


def test_a_column_that_only_looks_like_conditions_is_not_taken_for_codes(join):
    table = logs.log_of(condition=np.roll([f"c{code}" for code in logs.CODES], 3)[::-1])
    with pytest.raises(ErpflowError, match="code: none"):
        join(logs.recording(), table)
    assert join(logs.recording(), table, code="none")[0] == ALL
