"""The markers of an XDF file land on the right samples, whatever the clocks did."""

import gzip
import struct

import numpy as np
import pytest
import pyxdf

import erpflow
from erpflow.core.errors import ErpflowError
from erpflow.io.formats import open_file, read_header
from erpflow.io.options import FormatOptions

PLAIN = FormatOptions()
TIMES = 100 + np.arange(1000) / 100
RAMP = np.arange(1000.0)[:, None]


def chunk(tag, content):
    return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content


def stream(name, kind, stamps, values, rate=0, offset=0.0, channels=()):
    """Return a function that writes a stream whose own clock is behind by `offset`."""
    is_text = isinstance(values[0][0], str)
    described = "".join(
        f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label, unit in channels
    )
    about = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(values[0])}"
        f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>"
        f"{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    samples = b"\4" + struct.pack("<I", len(stamps))
    for stamp, row in zip(stamps, values, strict=True):
        samples += b"\10" + struct.pack("<d", stamp - (offset or 0))
        for value in row:
            samples += (
                bytes([1, len(value)]) + value.encode() if is_text else struct.pack("<f", value)
            )
    clocks = [] if offset is None else [(4, struct.pack("<dd", 100 - offset, offset))]
    return [(2, about.encode()), (3, samples), *clocks]


def write(path, *streams):
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, chunks in enumerate(streams, 1):
        content += b"".join(chunk(tag, struct.pack("<I", number) + rest) for tag, rest in chunks)
    path.write_bytes(content if path.suffix == ".xdf" else gzip.compress(content))
    return path


def eeg(name="amp", stamps=TIMES, values=RAMP, offset=0.0, channels=(("Cz", "microvolts"),)):
    return stream(name, "EEG", stamps, values, 100, offset, channels)


def events_of(header):
    return list(zip(header.samples, header.events, strict=True))


@pytest.mark.parametrize("name", ["a.xdf", "a.xdfz", "a.1.xdf.gz"])
def test_markers_of_several_clocks_meet_jittered_samples(tmp_path, name):
    jitter = np.random.default_rng(0).uniform(-0.004, 0.004, 1000)
    path = write(
        tmp_path / name,
        eeg(stamps=TIMES + jitter, offset=40.0),
        stream("words", "Markers", [101, 105], [["badge"], ["edge"]], offset=-7.0),
        stream("keys", "Markers", [103], [[2.0]]),
        stream("motion", "Mocap", TIMES, RAMP, 100),
    )
    header = read_header(path, PLAIN)
    assert events_of(header) == [(100, "badge"), (300, "2"), (500, "edge")]
    assert header.labels == {"stream": ["words", "keys", "words"]}
    assert (header.rate, header.breaks, header.warnings) == (100, [], [])
    trials = erpflow.ops.epoch(erpflow.read(path), window=[0, 0.1])
    np.testing.assert_allclose(trials["signal"][:, 0, 0], [100, 300, 500], rtol=1e-6)


@pytest.mark.parametrize("gap", [0.05, 0.5, 20])
def test_lost_samples_are_a_gap_and_shift_no_marker(tmp_path, gap):
    stamps = TIMES + np.where(np.arange(1000) >= 400, gap, 0)
    moments = [99, stamps[390], stamps[399] + gap / 2, stamps[410]]
    markers = stream("m", "Markers", moments, [["early"], ["a"], ["unseen"], ["b"]])
    header = read_header(write(tmp_path / "a.xdf", eeg(stamps=stamps), markers), PLAIN)
    assert (events_of(header), header.breaks) == ([(390, "a"), (410, "b")], [400])
    assert header.lost == [("early", "outside the recording", 1), ("unseen", "in a gap", 1)]


def test_trigger_lines_are_decoded_in_the_stream_and_beside_it(tmp_path):
    line = np.zeros((1000, 1))
    line[200:205] = 7
    inside = eeg(values=np.hstack([RAMP, line]), channels=[("Cz", "mV"), ("Trigger", "")])
    beside = stream("port", "Markers", TIMES + 1, line, 100)
    path = write(tmp_path / "a.xdf", inside, beside)
    assert sorted(events_of(read_header(path, PLAIN))) == [(200, "7"), (300, "7")]
    assert open_file(path, PLAIN).read(3, 4)[0, 0] == pytest.approx(3e-3)


@pytest.mark.parametrize(("second", "option"), [("other", "other"), ("amp", "amp 2")])
def test_one_of_two_amplifiers_must_be_named(tmp_path, second, option):
    path = write(tmp_path / "a.xdf", eeg(), eeg(second, values=-RAMP))
    with pytest.raises(ErpflowError, match=f"(?s){option}.*`stream: amp"):
        read_header(path, PLAIN)
    assert open_file(path, FormatOptions(stream=option)).read(3, 4) == pytest.approx(-3e-6)
    with pytest.raises(ErpflowError, match="no stream of signals"):
        read_header(path, FormatOptions(stream="ampp"))


def test_units_settles_a_stream_without_a_unit(tmp_path):
    markers = stream("m", "Markers", [101], [["a"]])
    path = write(tmp_path / "a.xdf", eeg(values=RAMP * 1e-6, channels=()), markers)
    trials = erpflow.ops.epoch(erpflow.read(path, units="V"), window=[0, 0.1])
    assert float(trials["signal"][0, 0, 0]) == pytest.approx(100)


def test_doubts_about_the_timing_are_warned_of(tmp_path):
    def warnings_of(signal, offset=0.0, end=None):
        path = write(tmp_path / "a.xdf", signal, stream("m", "Markers", [101], [["a"]], 0, offset))
        path.write_bytes(path.read_bytes()[:end])
        return " ".join(read_header(path, PLAIN).warnings)

    assert "lacks the clock offsets" in warnings_of(eeg(offset=3.0), None)
    assert "show 80 Hz" in warnings_of(eeg(stamps=100 + np.arange(1000) / 80))
    assert "wander" in warnings_of(eeg(stamps=TIMES + 0.05 * np.sin(TIMES)))
    assert "cut off" in warnings_of(eeg(), None, -8)


@pytest.mark.parametrize("name", ["minimal", "clock_resets"])
def test_the_example_files_agree_with_pyxdf(shared, name):
    path = shared / f"data/formats/xdf/{name}.xdf"
    markers, signal = sorted(pyxdf.load_xdf(path)[0], key=lambda s: s["info"]["type"] == ["EEG"])
    header = read_header(path, PLAIN)
    values = open_file(path, PLAIN).read(0, header.n_samples)
    np.testing.assert_allclose(values * 1e6, signal["time_series"].T, rtol=1e-6)
    assert header.breaks == [start for start, _ in signal["info"]["segments"][1:]]
    expected = []
    for stamp, (label,) in zip(markers["time_stamps"], markers["time_series"], strict=True):
        distance = np.abs(signal["time_stamps"] - stamp)
        if distance.min() < 0.6 / header.rate:
            expected.append((distance.argmin(), label))
    assert events_of(header) == expected
    assert len(expected) + sum(n for *_, n in header.lost) == len(markers["time_stamps"])
