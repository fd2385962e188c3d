"""Following the advice of `erpflow new` gives a recipe that reads the right trials."""

import re
import shlex
from pathlib import Path

import mne
import pytest

import erpflow
from erpflow.recipe.plan import load_plan
from tests.io.event_files import epochs_of, events_of, write_set
from tests.io.small_studies import expected, means, put, recording
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def changed(change):
    return lambda path: put(path, change(recording()))


def with_line(raw):
    line = mne.io.RawArray(0 * raw.get_data([0]), mne.create_info(["Port"], 100, "misc"))
    for second in range(1, 5):
        line._data[0, 100 * second : 100 * second + 5] = 2 - second % 2
    return raw.set_annotations(None).add_channels([line], force_update_info=True)


def with_bad_cues(raw):
    return raw.set_annotations(
        raw.annotations + mne.Annotations([5.5, 6], [1.5, 0], ["BAD_x", "c"])
    )


def epochs(path):
    write_set(path, epochs_of([1, 2]), events_of("ab", epoch=[1, 2]))


ONE = "r.yaml --from s{subject}.fif"
NO_EVENTS = {"s1.fif": changed(lambda raw: raw.set_annotations(None))}
OTHER_CAP = changed(lambda raw: raw.rename_channels({"Fz": "F3", "Cz": "C3", "Pz": "P3"}))
CASES = {  # the message, further files, the command, the next command, and the new files
    "two sources": ("Keep one", {}, f"{ONE} -d files=s1.fif", ONE, {}),
    "no --from": ("Put --from before it", {}, "r.yaml s1.fif", "r.yaml --from s1.fif", {}),
    "a recipe exists": ("another name", {"x.yaml": "x"}, "x.yaml --from s1.fif", ONE, {}),
    "no place": ("another place", {}, "s1.fif/r.yaml --from s1.fif", ONE, {}),
    "no value": ("Write -d KEY=VALUE", {}, f"{ONE} -d exclude", f"{ONE} -d exclude=Fz", {}),
    "no key": ("mean 'exclude'", {}, f"{ONE} -d exlude=Fz", f"{ONE} -d exclude=Fz", {}),
    "two kinds": (
        "Narrow the pattern",
        {"s2.set": epochs},
        f"{ONE} --from s{{subject}}.set",
        ONE,
        {},
    ),
    "two caps": (
        "files of one study",
        {"t2.fif": OTHER_CAP},
        f"{ONE} --from t{{subject}}.fif",
        ONE,
        {},
    ),
    "no markers": ("with its markers", NO_EVENTS, ONE, ONE, {"s1.fif": put}),
    "a trigger line": (
        "-d trigger=NAME",
        {"s1.fif": changed(with_line)},
        ONE,
        f"{ONE} -d trigger=Port -d 'conditions={{a: 1, b: 2}}'",
        {},
    ),
    "events in bad stretches": (
        "name other events",
        {"s1.fif": changed(with_bad_cues)},
        f"{ONE} -d 'conditions={{c: c}}'",
        f"{ONE} -d 'conditions={{a: a, b: b}}'",
        {},
    ),
}


def said_by(command, status):
    outcome = cli("new", *shlex.split(command))
    assert outcome.status == status, outcome.err
    return " ".join(outcome.err.split())


def drafted_data():
    options = load_plan(Path("r.yaml")).keys.data
    return erpflow.read(**options.model_dump(exclude_unset=True))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", CASES)
def test_following_a_remedy_gives_the_right_draft(tmp_path, name):
    message, files, wrong, right, new_files = CASES[name]

    def write(files):
        for file, content in files.items():
            content(tmp_path / file) if callable(content) else put(tmp_path / file, content)

    write({"s1.fif": put} | files)
    assert re.search(message, said_by(wrong, 2))
    write(new_files)
    said_by(right, 0)
    assert means(drafted_data()) == expected("1")


def test_patterns_show_where_the_subject_stands(tmp_path):
    put(tmp_path / "1/eeg.fif")
    put(tmp_path / "2/late/eeg.fif")
    assert "one or more patterns" in said_by("r.yaml --from 1/eeg.fif 2/late/eeg.fif", 2)
    said_by("r.yaml --from '{subject}/eeg.fif' --from '{subject}/late/eeg.fif'", 0)
    assert means(drafted_data()) == expected("1", "2")


def test_trials_are_exported_without_their_marks(tmp_path):
    def export(**fields):
        write_set(tmp_path / "s.set", epochs_of([5, -3]), events_of("ab", epoch=[1, 2]), **fields)

    export(reject={"rejmanual": [1, 1]})
    assert "without those marks" in said_by("r.yaml --from s.set", 2)
    export()
    said_by("r.yaml --from s.set", 0)
    assert drafted_data().signal.sel(channel="Pz")[:, -1].values.round().tolist() == [5, -3]


def test_an_empty_folder_is_given_a_recording_with_a_known_ending(tmp_path):
    put(tmp_path / "study/s1.nxe", "x")
    assert "save it as a FIF file" in said_by("r.yaml --from study", 2)
    put(tmp_path / "study/s1.fif")
    said_by("r.yaml --from study", 0)
    assert means(drafted_data()) == expected("1")


@pytest.mark.parametrize(("answer", "n_subjects", "n_trials"), [(0, 2, 2), (1, 1, 4)])
def test_either_answer_on_whose_files_they_are_gives_a_draft(
    tmp_path, answer, n_subjects, n_trials
):
    for first, day in enumerate(("2024-03-01", "2024-04-09"), 1):
        put(tmp_path / f"study/eeg_{day}.fif", recording(first=first, seconds=9))
    commands = re.findall(r"use (--from '[^']+')", said_by("r.yaml --from study", 2))
    said_by(f"r.yaml {commands[answer]}", 0)
    found = sorted(means(drafted_data()).values())
    assert found == [(n_trials, -3)] * n_subjects + [(n_trials, 5)] * n_subjects


def test_a_key_of_data_is_given_as_the_hint_says(tmp_path):
    put(tmp_path / "s1.fif", recording().apply_function(lambda volts: 1e9 * volts))
    said = said_by(ONE, 2)
    assert "-d KEY=VALUE" in said
    assert "units:" in said
    said_by(f"{ONE} -d units=nV", 0)
    assert means(drafted_data()) == expected("1")


def test_a_folder_that_may_not_be_listed_is_passed_by(tmp_path, monkeypatch):
    def iterdir(folder, real=Path.iterdir):
        if folder.name == "private":
            raise PermissionError(13, "Permission denied")
        return real(folder)

    put(tmp_path / "study/s1.fif")
    (tmp_path / "study/private").mkdir()
    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert "with a pattern" in said_by("r.yaml --from study", 2)
    said_by("r.yaml --from study/s{subject}.fif", 0)
    assert means(drafted_data()) == expected("1")
