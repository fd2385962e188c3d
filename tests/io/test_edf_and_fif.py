"""Unusual but intact EDF, BDF and FIF files are read rightly."""

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.formats import read_header
from erpflow.io.options import FormatOptions
from tests.support import make_epochs, make_raw

pytestmark = pytest.mark.filterwarnings("ignore")
EEG = np.random.default_rng(0).integers(-20, 20, 400)
CODES = np.zeros(400, int)
CODES[50:60], CODES[250:260] = 1, 2


def write_edf(path, signals, texts=(), *, width=2, count=4, kind="+C"):
    """Write four records of 1 s. A signal is (label, unit, gain, stored numbers)."""
    blocks = [
        np.asarray(stored, "<i4").view("u1").reshape(-1, 4)[:, :width].reshape(4, -1)
        for *_, stored in signals
    ]
    rows = [
        (label, "", unit, -1000 * gain, 1000 * gain, -1000, 1000, "", len(stored) // 4, "")
        for label, unit, gain, stored in signals
    ]
    if texts:
        blocks.append(np.array([list(text.ljust(60 * width, b"\0")) for text in texts], "u1"))
        rows.append(("EDF Annotations", "", "", -1, 1, -1000, 1000, "", 60, ""))
    head = f"{'X':160}01.01.2000.00.00{256 * (len(rows) + 1):<8}"
    head += f"{'EDF' + kind:44}{count:<8}1{'':7}{len(rows):<4}"
    for column, size in zip(
        zip(*rows, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True
    ):
        head += "".join(str(cell)[:size].ljust(size) for cell in column)
    start = b"0       " if width == 2 else b"\xffBIOSEMI"
    path.write_bytes(start + head.encode("latin-1") + np.hstack(blocks).tobytes())
    return path


def header_of(path):
    return read_header(path, FormatOptions())


@pytest.mark.parametrize(
    ("width", "name", "gain", "stored"),
    [
        (2, "Status", 0.99945, CODES),
        (2, "Status", 0.01, 100 * CODES),
        (2, "Status", 0.0977, CODES),
        (2, "STI 014", 1, CODES),
        (2, "Trigger", 1, CODES[::2]),
        (2, "Trigger", 1, CODES - 256),
        (3, "Status", 0.001, 1000 * CODES),
        (3, "Status", 0.03125, CODES + 0x980000),
    ],
)
def test_codes_are_found_however_they_are_scaled(tmp_path, width, name, gain, stored):
    path = tmp_path / ("x.edf" if width == 2 else "x.bdf")
    header = header_of(
        write_edf(path, [("Cz", "uV", 1, EEG), (name, "uV", gain, stored)], width=width)
    )
    assert (header.events, header.samples, header.warnings) == (["1", "2"], [50, 250], [])
    assert header.types == ["eeg", "stim"]


def test_a_trigger_that_is_faster_than_the_eeg_keeps_the_times(tmp_path):
    header = header_of(
        write_edf(tmp_path / "x.edf", [("Cz", "uV", 1, EEG[::2]), ("Status", "", 1, CODES)])
    )
    assert [sample / header.rate for sample in (*header.samples, header.n_samples)] == [0.5, 2.5, 4]


@pytest.mark.parametrize(
    ("count", "extra", "warns"), [(-1, b"", 0), (0, b"", 0), (-1, b"abc", 1), (3, b"", 1)]
)
@pytest.mark.parametrize("name", ["x.bdf", "misnamed.edf"])
def test_a_file_without_its_length_is_read_whole(tmp_path, name, count, extra, warns):
    path = write_edf(tmp_path / name, [("Cz", "uV", 1, EEG)], width=3, count=count)
    path.write_bytes(path.read_bytes() + extra)
    np.testing.assert_allclose(
        1e6 * erpflow.to_mne(erpflow.read(path)).get_data()[0], EEG, atol=1e-9
    )
    assert len(header_of(path).warnings) == warns


def test_units_names_and_texts_are_kept_as_written(tmp_path):
    signals = [("Cz", "µV", 1, EEG), ("Cz", "nV", 1, EEG), ("Pz", "", 1, EEG)]
    texts = [
        b"+0\x14\x14\0+0.5\x14Ger\xe4usch\x14",
        "+1\x14\x14\0+1.5\x14Tür\x14".encode(),
        b"+2\x14\x14",
        b"+3\x14\x14",
    ]
    header = header_of(write_edf(tmp_path / "x.edf", signals, texts))
    assert (header.stated_units, header.events) == (["µV", "nV", ""], ["Geräusch", "Tür"])
    assert "Cz-0, Cz-1" in header.notes[0]
    data = erpflow.read(tmp_path / "x.edf", rename={"Cz-0": "Cz"}, exclude=["Cz-1", "Pz"])
    assert data.recordings[0].channels.names.tolist() == ["Cz"]


def test_an_interrupted_edf_has_gaps_and_its_events_stay_with_their_samples(tmp_path):
    texts = [
        b"+0.25\x14\x14\0+0.75\x14a\x14",
        b"+1.25\x14\x14\0+2\x159\x14BAD_move\x14\0+5\x14lost\x14",
        b"+10.5\x14\x14\0+10.5\x14b\x14",
        b"+11.5\x14\x14\0+12\x14c\x14",
    ]
    header = header_of(write_edf(tmp_path / "x.edf", [("Cz", "uV", 1, EEG)], texts, kind="+D"))
    assert (header.events, header.samples, header.breaks) == (
        ["a", "b", "c"],
        [50, 200, 350],
        [200],
    )
    assert (header.bad_spans, header.warnings) == ([[1.75, 2.5]], [])
    assert header.lost == [("lost", "in a gap of the recording", 1)]


@pytest.mark.parametrize("kind", ["raw", "epo", "ave"])
@pytest.mark.parametrize("how", ["bad", "exclude"])
def test_projectors_leave_out_bad_and_excluded_channels(tmp_path, kind, how):
    made = make_raw(seconds=6) if kind == "raw" else make_epochs(n=4)
    made = (made.average() if kind == "ave" else made).set_eeg_reference(projection=True)
    made.info["bads"] = ["Oz"] if how == "bad" else []
    made.save(path := tmp_path / f"x_{kind}.fif")
    options = {"exclude": "Oz"} if how == "exclude" else {}
    good = [name for name in made.ch_names if name != "Oz"]
    right = made.get_data(good) - made.get_data(good).mean(axis=-2, keepdims=True)
    for data in (erpflow.read(path, **options), erpflow.from_mne(made, **options)):
        back = erpflow.to_mne(data)
        np.testing.assert_allclose(
            (back[0] if kind == "ave" else back).get_data(good), right, atol=1e-11
        )
    if how == "exclude":
        with pytest.raises(ErpflowError, match="Keep more channels"):
            erpflow.read(path, exclude=made.ch_names[1:])


def test_the_parts_of_a_split_file_belong_to_the_first(tmp_path):
    raw = make_raw(seconds=20)
    first, *rest = raw.save(tmp_path / "x_raw.fif", split_size=2**20 + 40_000, buffer_size_sec=1)
    header = header_of(first)
    assert (header.companions, header.n_samples, header.warnings) == (
        [str(p) for p in rest],
        2000,
        [],
    )
    assert "Name only the first part" in header_of(rest[0]).warnings[0]
    rest[-1].rename(tmp_path / "away")
    with pytest.raises(ErpflowError, match=f"{rest[-1].name} is missing"):
        header_of(first)


def test_active_shielding_is_named_and_its_eeg_can_be_taken_from_mne(tmp_path):
    raw = make_raw(seconds=6)
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(path := tmp_path / "x_raw.fif")
    with pytest.raises(ErpflowError, match="needs MaxFilter"):
        erpflow.read(path)
    data = erpflow.from_mne(mne.io.read_raw_fif(path, allow_maxshield=True).pick("eeg"))
    np.testing.assert_allclose(erpflow.to_mne(data).get_data(), raw.get_data(), rtol=1e-6)


AB = {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("name", "options", "counts", "values"),
    [
        ("falling-trigger/held.bdf", {"conditions": AB | {"c": 3}}, [10, 10, 10], [5, -3, 10]),
        ("falling-trigger/cue.bdf", {}, [20, 20], [5, -3]),
        ("button-overlaps-stimulus/s.bdf", {"trigger": {"mask": 255}}, [20, 20], [5, -3]),
        ("biosemi-high-byte/s{subject}.bdf", {}, [10] * 4, [5, -3] * 2),
        ("active-low-trigger/s.bdf", {}, [10, 10], [5, -3]),
        ("active-low-trigger/s_raw.fif", {"conditions": {"a": 1}}, [20], [5]),
        ("biosemi-pause/s.bdf", {}, [15, 16], [5, -3]),
        ("condition-called-bad", {"bids": {"task": "words"}, "conditions": {"a": "*"}}, [20], [5]),
        (
            "condition-called-bad",
            {"bids": {"task": "feedback"}, "conditions": {"a": "good", "b": "bad"}},
            [10, 10],
            [5, -3],
        ),
        (
            "projector-and-bids-bads",
            {"bids": {}, "conditions": {"a": "a", "b": "b"}},
            [10, 10],
            [3.34, -2],
        ),
        ("bdf-records-minus-one/s.bdf", {}, [10, 10], [5, -3]),
        ("edf-latin1-annotation/s.edf", {}, [10, 10], [5, -3]),
        ("edf-duplicate-names/s.edf", {}, [10, 10], [5, -3]),
        ("fif-split-parts/s01_raw.fif", {}, [20, 20], [5, -3]),
    ],
)
def test_reported_cases_give_their_right_values(shared, name, options, counts, values):
    path = shared / "cases" / name
    source = {"bids": options["bids"] | {"root": path}} if "bids" in options else {"files": path}
    data = erpflow.read(**{"conditions": AB} | options | source)
    assert not data.attrs["warnings"]
    averages = ops.average(ops.baseline(ops.epoch(data, window=[-0.1, 0.3])))
    assert averages.n_trials.values.tolist() == counts
    found = averages.signal.sel(channel="Pz", time=slice(0.12, 0.18)).mean("time")
    np.testing.assert_allclose(found, values, atol=0.05)
