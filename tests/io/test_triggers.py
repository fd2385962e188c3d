"""Trigger lines of every kind give the right events, and each remedy that is offered works."""

import re

import mne
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import erpflow
from erpflow import ErpflowError
from erpflow.io.events.marks import add_annotation
from erpflow.io.events.options import Trigger
from erpflow.io.events.triggers import add_trigger_events
from erpflow.io.header import Header
from tests.support import cli

ONSETS = [100, 200, 300, 400, 500, 600]
CODES = [1, 2, 3, 2, 1, 3]
RIGHT = list(zip(ONSETS, map(str, CODES), strict=True))


def line(codes=CODES, length=10, idle=0, changes=()):
    """Pulses at `ONSETS`, and then each (start, stop, value) of `changes`."""
    values = np.full(700, float(idle))
    for start, stop, value in [
        *((o, o + length, c) for o, c in zip(ONSETS, codes, strict=True)),
        *changes,
    ]:
        values[start:stop] = value
    return values


def decode(values, name="Trigger", annotations=(), **options):
    header = Header("continuous", 250.0, 700, [], [], [], [])
    for sample, label in annotations:
        add_annotation(header, label, sample / 250, 0)
    add_trigger_events(header, values, name, Trigger(**options))
    return header


def events(header):
    return sorted(zip(header.samples, header.events, strict=True))


def named(*codes):
    return list(zip(ONSETS, map(str, codes), strict=True))


NOISE = np.random.default_rng(0).normal(0, 0.03, 700)
CLEAR = {
    "pulses": (line(), RIGHT),
    "one sample each": (line(length=1), RIGHT),
    "long pulses": (line(length=95), RIGHT),
    "held codes": (line(length=100), RIGHT),
    "held after a stale code": (line(length=100, idle=7), RIGHT),
    "a cue before a lower code": (line(changes=[(190, 200, 100)]), sorted([*RIGHT, (190, "100")])),
    "a dropout": (line(changes=[(104, 105, 0)]), RIGHT),
    "dropouts in brief pulses": (line(length=5, changes=[(102, 103, 0), (201, 202, 0)]), RIGHT),
    "two dropouts in a pulse": (line(length=30, changes=[(104, 105, 0), (110, 114, 0)]), RIGHT),
    "a response replaces the code": (
        line(length=30, changes=[(110, 115, 64), (320, 325, 64)]),
        sorted([*RIGHT, (110, "64"), (320, "64")]),
    ),
    "a stimulus again after another": (
        line(changes=[(110, 120, 64), (120, 130, 1)]),
        sorted([*RIGHT, (110, "64"), (120, "1")]),
    ),
    "a stimulus again after a rest": (line(changes=[(113, 123, 1)]), sorted([*RIGHT, (113, "1")])),
    "a held code that comes back": (line([1, 64] * 3, length=100), named(*[1, 64] * 3)),
    "bits rise apart": (line(changes=[(300, 301, 1), (600, 601, 2)]), RIGHT),
    "bits rise apart in a brief pulse": (line(length=2, changes=[(300, 301, 1)]), RIGHT),
    "bits fall apart": (line(changes=[(310, 311, 2)]), RIGHT),
    "held bits change apart": (line(length=100, changes=[(200, 201, 3)]), RIGHT),
    "neighbouring markers": (line(length=1, changes=[(101, 102, 3)]), sorted([*RIGHT, (101, "3")])),
    "a gain": (0.99945 * line(), RIGHT),
    "a gain on large codes": (
        0.99945 * line([1, 2, 2000, 2, 1, 255]),
        named(1, 2, 2000, 2, 1, 255),
    ),
    "codes in volts": (1e-6 * line(), RIGHT),
    "noise": (line() + NOISE, RIGHT),
    "a light sensor": (3.4 * line([1] * 6) + 3 * NOISE, named(*[1] * 6)),
    "empty cells": (line(idle=np.nan), RIGHT),
    "idles at 255": (line(idle=255), RIGHT),
    "idles at 255 once started": (line(idle=255, changes=[(0, 30, 0)]), RIGHT),
    "idles at 255 with slow bits": (line(idle=255, changes=[(100, 101, 15)]), RIGHT),
    "idles at 1": (line([0] * 6, idle=1), named(*[1] * 6)),
    "a high byte": (line() + 65280, RIGHT),
    "a high byte and held codes": (line(length=100) + 65280, RIGHT),
    "a high byte over 255": (line(idle=255) + 65280, RIGHT),
    "a negative offset": (line() - 32768, RIGHT),
    "a decimal offset": (line() + 1000, RIGHT),
    "large codes": (line([258, 257, 300, 2, 1, 256]), named(258, 257, 300, 2, 1, 256)),
    "negative codes": (line([-1, 1] * 3), named(*[-1, 1] * 3)),
    "a pulse at the start": (line(changes=[(0, 10, 2)]), [(0, "2"), *RIGHT]),
    "a constant": (np.full(700, 255), []),
}


@pytest.mark.parametrize("kind", CLEAR)
def test_a_clear_line_is_read_without_a_warning_in_any_pieces(kind):
    values, right = CLEAR[kind]
    header = decode(values)
    assert (events(header), header.warnings) == (right, [])
    assert decode(iter(np.split(values, [0, 1, 100, 301, 305]))) == header


@given(
    st.lists(st.integers(1, 255), min_size=6, max_size=6),
    st.integers(1, 99),
    st.sampled_from([0, 65280]),
)
def test_separate_pulses_are_always_their_codes(codes, length, offset):
    assert events(decode(line(codes, length) + offset)) == named(*codes)


BUTTON = line(
    changes=[(190, 200, 256), (200, 210, 258), (210, 220, 256), (405, 410, 258), (410, 420, 256)]
)
LOW_BUTTON = line(changes=[(190, 200, 8), (200, 205, 10)])
SPIKE = line(changes=[(150, 151, 2)])
HIGH = line([0] * 6, idle=1, length=40)
INTERRUPTED = line(changes=[(o + 3, o + 7, 64) for o in ONSETS])
RESPONSES = [(o + 3, "64") for o in ONSETS]
DOUBTFUL = [  # a line, the place of a remedy in its warning, and what following it gives
    (BUTTON, 0, RIGHT),
    (BUTTON, 1, sorted([*RIGHT, (190, "256"), (405, "256")])),
    (BUTTON.astype(int) ^ 65280, 0, RIGHT),
    (LOW_BUTTON, 0, RIGHT),
    (line(changes=[(105, 108, 3), (108, 112, 2)]), 2, sorted([*RIGHT, (105, "3"), (108, "2")])),
    (SPIKE, 0, RIGHT),
    (line(changes=[(198, 200, 4)]), 0, RIGHT),
    (SPIKE, 1, sorted([*RIGHT, (150, "2")])),
    (line(changes=[(o + 4, o + 5, 0) for o in ONSETS]), 0, RIGHT),
    (line(length=5, changes=[(o + 2, o + 3, 0) for o in ONSETS]), 0, RIGHT),
    (line(length=5, changes=[(o + 1, o + 2, 0) for o in ONSETS]), 0, RIGHT),
    (line(changes=[(111, 121, 1)]), 1, sorted([*RIGHT, (111, "1")])),
    (INTERRUPTED, 0, sorted([*RIGHT, *RESPONSES])),
    (INTERRUPTED, 1, sorted([*RIGHT, *RESPONSES, *((o + 7, code) for o, code in RIGHT)])),
    (HIGH, 0, [(onset + 40, "1") for onset in ONSETS]),
    (HIGH, 1, named(*[1] * 6)),
    (line(idle=9, changes=[(0, 20, 0)]), 0, RIGHT),
    (
        line(idle=9, changes=[(0, 20, 0)]),
        1,
        sorted([(20, "9"), *RIGHT, *((o + 10, "9") for o in ONSETS)]),
    ),
    (line() + 128, 0, RIGHT),
    (
        line() + 128,
        1,
        sorted([*named(129, 130, 131, 130, 129, 131), *((o + 10, "128") for o in ONSETS)]),
    ),
]


def remedies(header):
    (warning,) = header.warnings
    return [yaml.safe_load(text) for text in re.findall(r"`trigger: (.*?)`", warning)]


@pytest.mark.parametrize(("values", "place", "right"), DOUBTFUL)
def test_each_remedy_for_a_doubtful_line_settles_it(values, place, right):
    header = decode(values, **remedies(decode(values))[place])
    assert events(header) == right
    assert not header.warnings


def test_lost_pulses_are_counted():
    assert decode(SPIKE, min_duration="8 ms").lost == [("2", "too short a pulse", 1)]
    assert decode(line(changes=[(0, 3, 2)])).lost == [("2", "began before the recording", 1)]


def test_inverted_codes_keep_their_value_and_gain_the_bits_that_fell():
    header = decode(255 - line())
    assert (header.events[:2], header.codes[:2]) == (["254", "253"], ["1", "2"])


def test_a_wrong_idle_is_reported_and_fractions_keep_their_names():
    assert "Remove `idle`" in decode(line(), idle=255).warnings[0]
    assert events(decode(line(), idle=255)) == RIGHT
    assert events(decode(line() / 2)) == named(0.5, 1, 1.5, 1, 0.5, 1.5)
    with pytest.raises(ErpflowError, match="Remove `mask`"):
        decode(line() / 2, mask="0xFF")


@pytest.mark.parametrize("label", ["{}", "Stimulus/S  {}", "{}.0"])
@pytest.mark.parametrize("delay", [0, 1, 5])
def test_an_annotation_and_its_pulse_are_one_event(label, delay):
    marks = [(sample + delay, label.format(code)) for sample, code in RIGHT]
    header = decode(line(), annotations=marks)
    assert header.codes == [code for _, code in RIGHT]
    assert bool(header.warnings) == (delay == 5)
    if header.warnings:
        assert header.samples == ONSETS
        assert events(decode(line(), annotations=marks, **remedies(header)[0])) == marks


def test_a_status_word_gives_pauses_and_no_events_from_its_high_bits():
    state = np.where((np.arange(700) % 350) < 50, 0x110000, 0x100000)
    header = decode(line() + state, "Status")
    assert (events(header), header.breaks) == (RIGHT, [350])


def test_a_signal_gives_no_events_and_the_right_channel_can_be_named():
    info = mne.create_info(["Cz", "Trigger", "DC1"], 250, ["eeg", "stim", "misc"])
    raw = mne.io.RawArray([1e-4 * NOISE, 1000 * NOISE, line()], info)
    assert "trigger: {channel: NAME}" in erpflow.from_mne(raw).attrs["warnings"][0]
    (recording,) = erpflow.from_mne(raw, trigger={"channel": "DC1"}).recordings
    assert recording.events.condition.tolist() == [code for _, code in RIGHT]


def test_inspect_shows_pulse_lengths_and_oddities(tmp_path):
    values = 0.99945 * line(changes=[(300, 301, 1), (150, 151, 4), (600, 620, 3)])
    info = mne.create_info(["Cz", "Status"], 250, ["eeg", "misc"])
    mne.io.RawArray([1e-4 * NOISE, values], info).save(tmp_path / "a_raw.fif")
    out = " ".join(
        cli("inspect", tmp_path / "a_raw.fif", "-d", "trigger={min_duration: 8 ms}").out.split()
    )
    for fact in (
        "6 pulses of 40 to 80 ms",
        "rounded",
        "1 brief value",
        "1 event: too short a pulse",
    ):
        assert fact in out
