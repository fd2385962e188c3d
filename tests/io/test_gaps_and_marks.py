"""Stimuli, bad stretches and gaps are told apart by one rule in all formats."""

import re
import shutil

import mne
import numpy as np
import pytest
import yaml

import erpflow
from erpflow.io.events.marks import Annotation, add_annotations, overrule
from erpflow.io.formats import read_header
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions
from tests.support import make_raw

pytestmark = pytest.mark.filterwarnings("ignore")
WORDS = ["apple", "cloud", "drum", "fern", "goat", "inch", "jar", "kite", "lamp"]


def judged(label, length, others=("a", "b", "a"), their_length=0, onset=10):
    header = Header("continuous", 100.0, 2000, [], [], [], [])
    rest = [Annotation(other, 9 - i, their_length) for i, other in enumerate(others)]
    add_annotations(header, [Annotation(label, onset, length), *rest])
    return header


def kind_in(header, label):
    kinds = {
        "event": any(
            e == label and i not in dict(header.left_out) for i, e in enumerate(header.events)
        ),
        "gap": header.breaks,
        "bad": header.bad_spans,
    }
    return "+".join(kind for kind, found in kinds.items() if found)


@pytest.mark.parametrize(
    ("arguments", "kind", "remark"),
    [
        *(
            ((word, 0.2), "event", "")
            for word in ("badge", "BADGE", "edge", "edge left", "Stimulus/bad")
        ),
        *(
            ((mark, 0), "bad", "")
            for mark in ("BAD_blink", "Comment/BAD_x", "Bad Interval/", "bad_blink")
        ),
        *(
            ((gap, 0), "gap", "")
            for gap in ("EDGE boundary", "Comment/BAD boundary", "New Segment/")
        ),
        (("Comment/BAD_ACQ_SKIP", 1), "gap+bad", ""),
        (("bad", 0), "event", "note"),
        (("Comment/bad", 0.01), "event", "note"),
        (("bad/left", 0), "event", "note"),
        (("bad", 1.3), "bad", "note"),
        (("bad", 1.3, ["a"], 0.2), "bad", "note"),
        (("bad", 0.2, ["good"], 0.2), "event", "note"),
        (("BAD_news", 0, ["GOOD_news"]), "event", "note"),
        (("bad", 0.2, ["a"], 0.2), "event", "warning"),
        (("bad", 1.3, ["good"], 0.2), "bad", "warning"),
        (("bad_thing", 0), "bad", "warning"),
        (("boundary", 0), "gap", "note"),
        (("boundary", 0.2, WORDS, 0.2), "event", "note"),
        (("boundary", 0, WORDS), "event", "warning"),
        (("boundary", 0, WORDS, 0, 5.3), "gap", "warning"),
    ],
)
def test_each_label_has_its_kind_and_a_guess_can_be_overruled(arguments, kind, remark):
    header, label = judged(*arguments), arguments[0]
    assert kind_in(header, label) == kind
    assert (bool(header.notes), bool(header.warnings)) == (remark == "note", remark == "warning")
    for text in header.notes + header.warnings:
        advice = yaml.safe_load(re.search(r"`marks: (.*?)`", text)[1])
        settled = overrule(header, advice)
        assert kind_in(settled, label) == advice[label] != kind
        assert settled.notes + settled.warnings == []
        assert settled.bad_spans in ([], [[10, 10 + arguments[1]]])


def test_the_option_marks_reaches_the_recording():
    raw = make_raw(seconds=10)
    raw.annotations.append([1.0, 4.0], [0.7, 0], ["bad", "pause"])
    (recording,) = erpflow.from_mne(raw, marks={"bad": "event", "pause": "gap"}).recordings
    assert recording.events.condition.tolist() == ["bad", "a", "b", "a", "b"]
    assert (recording.starts.tolist(), recording.bad_spans.size) == ([0, 4], 0)


def test_a_stretch_that_is_called_a_gap_is_warned_of():
    header = judged("BAD_move", 1.3)
    (warning,) = overrule(header, {"BAD_move": "gap"}).warnings
    settled = overrule(header, yaml.safe_load(re.search(r"`marks: (.*?)`", warning)[1]))
    assert (settled.bad_spans, settled.warnings) == ([[10, 11.3]], [])


@pytest.mark.parametrize("name", ["x_raw.fif", "x.vhdr", "x.edf", "x.bdf", "x.set"])
def test_mnes_marks_survive_export(tmp_path, name):
    raw = mne.concatenate_raws([make_raw(0, 6), make_raw(1, 6)])
    raw.annotations.append([1.0, 7.0], [0.5, 0], ["BAD_blink", "badge"])
    (raw.save if name.endswith("fif") else raw.export)(tmp_path / name)
    (recording,) = erpflow.read(tmp_path / name).recordings
    assert recording.starts.tolist() == [0, 6]
    np.testing.assert_allclose(recording.bad_spans, [[1, 1.5]])
    assert [label.split("/")[-1] for label in recording.events.condition] == [
        "a",
        "b",
        "badge",
        "a",
        "b",
    ]


def test_ant_segments_are_gaps_and_their_list_is_missed(shared, tmp_path):
    original, path = (
        shared / "data/formats/ant_start_stop/test_CA_208_start_stop",
        tmp_path / "x.cnt",
    )
    for ending in (".cnt", ".evt"):
        shutil.copyfile(original.with_suffix(ending), path.with_suffix(ending))
    assert "x.seg is missing" in read_header(path, FormatOptions()).warnings[0]
    shutil.copyfile(original.with_suffix(".seg"), path.with_suffix(".seg"))
    header = read_header(path, FormatOptions())
    assert (header.breaks, header.warnings) == ([3828, 7656], [])
