"""Following the remedy of a message gives the right trials.

The remedies for triggers, units, text tables and the vendors' formats are followed beside the other
tests of those topics.
"""

import re
from typing import NamedTuple

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError
from tests.io.event_files import epochs_of, events_of, recording_of, sizes, structs, write_set
from tests.io.small_studies import expected, means, put, read, recording

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


class Case(NamedTuple):
    """A message, the files and options that cause it, and the changes that it asks for.

    A file or an option that becomes None is removed. An intact `s1.fif` and `log.csv` are there.
    """

    message: str
    files: dict = {}
    options: dict = {}
    new_files: dict = {}
    new_options: dict = {}


def changed(change):
    return lambda path: put(path, change(recording()))


def cut_short(path):
    content = put(path).read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])


def log(**options):
    return {"log": {"file": "log.csv", **options}}


def bids(**options):
    return {"files": None, "bids": {"root": "study", **options}}


LOG = "trial,word,rt\n1,w,0.5\n2,x,0.4\n3,y,0.7\n4,z,0.6\n"
START = "study/sub-1/eeg/sub-1_task-t"
EVENTS = "onset\tduration\ttrial_type\n1\t0\ta\n2\t0\tb\n3\t0\ta\n4\t0\tb\n"
BIDS = {"study/dataset_description.json": "{}", f"{START}_eeg.fif": put}
BIDS |= {f"{START}_events.tsv": EVENTS}
NAMELESS = changed(lambda raw: raw.rename_channels({"Pz": "X"}))
CASES = {
    "no recordings": Case("Give `files`", {}, {"files": None}, {}, {"files": "s1.fif"}),
    "two sources": Case("Keep one", BIDS, {"bids": "study"}, {}, {"bids": None}),
    "a wrong pattern": Case(
        r"holds: .*s1.fif", {}, {"files": "p{subject}.fif"}, {}, {"files": "s{subject}.fif"}
    ),
    "an empty file": Case("Copy it again", {"s1.fif": ""}, {}, {"s1.fif": put}),
    "an empty file, left out": Case("leave it out", {"s2.fif": ""}, {}, {"s2.fif": None}),
    "a short FIF": Case(
        "[Cc]opy (it|or export it) again", {"s1.fif": cut_short}, {}, {"s1.fif": put}
    ),
    "a short EDF": Case("Copy it again", {"s.edf": cut_short}, {"files": "s.edf"}, {"s.edf": put}),
    "an unknown event": Case(
        "Did you mean 'b'",
        options={"conditions": {"a": "a", "b": "B"}},
        new_options={"conditions": {"a": "a", "b": "b"}},
    ),
    "all channels excluded": Case("Exclude fewer", {}, {"exclude": "*"}, {}, {"exclude": "Fz"}),
    "an unknown trigger": Case("no channel 'X'", {}, {"trigger": "X"}, {}, {"trigger": None}),
    "no table of names": Case(
        "table of old and new",
        {"s1.fif": NAMELESS},
        {"rename": "n.csv"},
        {"n.csv": "old,new\nX,Pz\n"},
    ),
    "the encoding of names": Case(
        "n.csv is not UTF-8.*save it as UTF-8",
        {"s1.fif": NAMELESS, "n.csv": "old,new,cap\nX,Pz,é\n".encode("cp1252")},
        {"rename": "n.csv"},
        {"n.csv": "old,new\nX,Pz\n"},
    ),
    "unreadable positions": Case(
        "columns name, x, y and z",
        {"cap.elc": "nothing"},
        {"montage": "cap.elc"},
        {"cap.csv": "name,x,y,z\nFz,0,0.06,0.07\nCz,0,0,0.1\nPz,0,-0.07,0.07\n"},
        {"montage": "cap.csv"},
    ),
    "a subject without a row": Case(
        "Give each subject one row",
        {"p.csv": "subject,age\n2,30\n"},
        {"participants": "p.csv"},
        {"p.csv": "subject,age\n1,30\n"},
    ),
    "no BIDS root": Case("Give the folder that holds", BIDS, bids(root="."), {}, bids()),
    "an unknown task": Case("Choose from: t", BIDS, bids(tasks="u"), {}, bids(tasks="t")),
    "no processed copy": Case("Remove `processing`", BIDS, bids(processing="x"), {}, bids()),
    "no samples": Case("Remove `event_times`", BIDS, bids(event_times="sample"), {}, bids()),
    "a faulty sidecar": Case(
        "Correct it", BIDS | {f"{START}_eeg.json": "{"}, bids(), {f"{START}_eeg.json": "{}"}
    ),
    "no log": Case(
        "Give each recording one", {"l2.csv": LOG}, log(file="l{subject}.csv"), {"l1.csv": LOG}
    ),
    "another session": Case(
        "rename it if it means something else",
        {"log.csv": LOG.replace("rt", "subject")},
        log(),
        {"log.csv": LOG},
    ),
    "no onsets": Case("remove `onset`", {}, log(onset="rt"), {}, log()),
    "no codes": Case("remove `code`", {}, log(code="word"), {}, log()),
    "an unknown column": Case(
        "Did you mean 'word'", {}, log(where={"wort": "*"}), {}, log(where={"word": "*"})
    ),
    "an unknown level": Case(
        "Choose from: w, x, y, z", {}, log(where={"word": "v"}), {}, log(where={"word": [*"wxyz"]})
    ),
    "an unknown label": Case("Remove `on`", {}, log(on="word"), {}, log()),
    "repeated numbers": Case(
        "remove `on`", {"log.csv": LOG.replace("\n3", "\n1")}, log(on="trial"), {}, log()
    ),
    "everything skipped": Case("Skip less", {}, log(skip_lines="2..5"), {}, log()),
    "no such line": Case(
        r"Choose from: 2\.\.6",
        {"log.csv": LOG + "5,v,0.1\n"},
        log(skip_lines={"1": 9}),
        {},
        log(skip_lines=6),
    ),
    "no range": Case(
        r"like 7 or 1\.\.8",
        {"log.csv": LOG + "5,v,0.1\n6,u,0.2\n"},
        log(skip_lines="6-7"),
        {},
        log(skip_lines="6..7"),
    ),
    "a sheet of a text": Case("Remove `sheet`", {}, log(sheet="Main"), {}, log()),
    "no delimiter": Case("one character", {}, log(delimiter="comma"), {}, log(delimiter=",")),
    "two columns alike": Case(
        "Rename one", {"log.csv": LOG.replace("rt", "word")}, log(), {"log.csv": LOG}
    ),
    "a binary log": Case("plain text", {"log.csv": LOG * 3 + "\0"}, log(), {"log.csv": LOG}),
    "an empty log": Case("Export it again", {"log.csv": "trial,word\n"}, log(), {"log.csv": LOG}),
    "two decimal marks": Case(
        "write them all with one mark",
        {"log.csv": "word;rt;x;y\nw;0,5;1.1;5.5\nx;0,4;1.2;6.5\ny;0,7;1.3;7.5\nz;0,6;1.4;8.5\n"},
        log(),
        {"log.csv": "word;rt;x\nw;0,5;1,1\nx;0,4;1,2\ny;0,7;1,3\nz;0,6;1,4\n"},
    ),
    "levels almost alike": Case(
        "Use one spelling",
        {"p.csv": "subject,hand\n1,left\n,left.\n"},
        {"participants": "p.csv"},
        {"p.csv": "subject,hand\n1,left\n"},
    ),
    "a row too many": Case(
        "where: {COLUMN: VALUE}",
        {"log.csv": LOG + "5,end,0.1\n"},
        log(),
        {},
        log(where={"trial": "1..4"}),
    ),
    "an open quote": Case(
        "Remove it if", {"log.csv": LOG.replace("x", '"x')}, log(), {"log.csv": LOG}
    ),
    "a word among numbers": Case(
        "missing: 'late'", {"log.csv": LOG.replace("0.6", "late")}, log(), {}, log(missing="late")
    ),
}


def write(folder, files):
    for name, content in files.items():
        if content is None:
            (folder / name).unlink()
        elif callable(content):
            content(folder / name)
        elif isinstance(content, bytes):
            (folder / name).write_bytes(content)
        else:
            put(folder / name, content)


def message_of(**options):
    try:
        return read(**options)[1]
    except ErpflowError as error:
        return str(error)


@pytest.mark.parametrize("name", CASES)
def test_following_a_remedy_gives_the_right_trials(tmp_path, monkeypatch, name):
    case = CASES[name]
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"s1.fif": put, "log.csv": LOG} | case.files)
    options = {"files": "s{subject}.fif"} | case.options
    assert re.search(case.message, message_of(**options), re.DOTALL)
    write(tmp_path, case.new_files)
    data, said = read(**options | case.new_options)
    assert (means(data), said) == (expected("1"), "")
    if "log" in options:
        events = data.recordings[0].events
        assert ("".join(events["word"]), events["rt"].tolist()[:3]) == ("wxyz", [0.5, 0.4, 0.7])


def test_listing_the_subjects_settles_a_missing_one(tmp_path):
    put(tmp_path / "s1.fif")
    people = put(tmp_path / "p.csv", "subject,age\n1,20\n2,30\n")
    data = {"files": tmp_path / "s{subject}.fif", "participants": people}
    assert "under the recipe's `subjects`" in message_of(**data)
    steps = {"s": [{"epoch": {"window": [0, 0.3]}}, "average"]}
    result = erpflow.run({"data": data, "subjects": ["1"], "steps": steps})["s"]
    assert (result.n_trials.values.tolist(), result.attrs.get("warnings") or []) == ([2, 2], [])


def test_files_of_several_kinds_or_types_are_brought_to_one(tmp_path):
    write_set(tmp_path / "s1.set", epochs_of([1, 2]), events_of("ab", epoch=[1, 2]))
    write_set(tmp_path / "s2.set", recording_of([3, 4]), events_of("ab"))
    assert "Narrow the pattern" in message_of(files=tmp_path / "s{subject}.set")
    assert sizes(read(tmp_path / "s2.set")[0]) == {"a": [3], "b": [4]}
    for name, kind in (("1", "eeg"), ("2", "eog")):
        info = mne.create_info(["Fz", "Cz", "Pz"], 100, [kind, "eeg", "eeg"])
        mne.EpochsArray(1e-6 * epochs_of([5]), info, tmin=-0.05).save(tmp_path / f"{name}-epo.fif")
    files = tmp_path / "{subject}-epo.fif"
    assert "`channel_types`" in message_of(files=files)
    assert sizes(read(files, channel_types={"Fz": "eeg"})[0], "subject") == {"1": [5], "2": [5]}


def test_mne_objects_are_passed_as_advised():
    for wrong, message in (([recording()] * 2, "Pass a mapping"), (np.zeros(3), "Pass one of")):
        with pytest.raises(ErpflowError, match=message):
            erpflow.from_mne(wrong)
    assert means(erpflow.from_mne({"1": recording(), "2": recording()})) == expected("1", "2")


def test_averages_are_saved_as_advised(tmp_path):
    path, info = tmp_path / "s-ave.fif", mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")

    def save(start=-0.05, kind="average"):
        a, b = 1e-6 * epochs_of([1, 2])
        one = mne.EvokedArray(a, info, -0.05, "a", kind=kind)
        mne.write_evokeds(
            path, [one, mne.EvokedArray(b, info, start, "b", kind=kind)], overwrite=True
        )

    save(start=0)
    assert "the same epoch" in message_of(files=path)
    save(kind="standard_error")
    assert "the file with the averages" in message_of(files=path)
    save()
    assert sizes(read(path)[0]) == {"a": [1], "b": [2]}


def test_a_set_file_whose_positions_are_only_zeros_has_none(tmp_path):
    unknown = {"X": np.nan, "Y": np.nan, "Z": np.nan, "theta": 0.0, "radius": 0.0}
    chanlocs = structs([{"labels": name, **unknown} for name in ("Fz", "Cz", "Pz")])
    path = write_set(tmp_path / "s.set", recording_of([1]), events_of("a"), chanlocs=chanlocs)
    data, said = read(path)
    by_name = read(path, montage="standard_1005")[0].recordings[0].channels.positions
    np.testing.assert_allclose(data.recordings[0].channels.positions, by_name)
    assert not said


PEAK = {"amplitude": "5 uV", "latency": "100 ms"}


@pytest.mark.parametrize(
    ("study", "peak", "message"),
    [
        ({}, {"amplitude": "5 fT"}, "use uV"),
        ({}, {"position": ["0 cm", "0 cm", "12 cm"]}, "within 8.5 cm"),
        ({}, {"orientation": [0, 0, 0]}, "Give one"),
        ({}, {"amplitude": {"A": "5 uV"}}, "Did you mean 'a'"),
        ({"subjects": 10**9}, {}, "fewer `subjects`"),
        ({"trials": {"a": 10**10}}, {}, "fewer `trials`"),
        ({"window": [-200, 80000]}, {}, "shorten the `window`"),
        ({"continuous": True}, {"latency": 10**5}, "shorten `latency`"),
    ],
)
def test_a_simulation_runs_once_it_is_corrected(study, peak, message):
    def recipe(study, peak):
        simulate = {"subjects": 1, "trials": {"a": 2}, "components": {"p": PEAK | peak}} | study
        return {"data": {"simulate": simulate}, "steps": {"s": ["average"]}}

    with pytest.raises(ErpflowError, match=message):
        erpflow.run(recipe(study, peak))
    at_the_limit = {"position": ["0 cm", "0 cm", "8.5 cm"]}
    assert erpflow.run(recipe({}, at_the_limit))["s"].n_trials.values.tolist() == [2]
