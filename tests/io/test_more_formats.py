"""CTF, KIT, GDF, Curry and Nihon Kohden give MNE's values, and MNE's known slips are put right."""

import logging
import shutil
import struct

import mne
import numpy as np
import pytest

import erpflow
from erpflow.core.errors import ErpflowError
from erpflow.io.formats import format_of, open_file, read_header, report_file_errors
from erpflow.io.options import FormatOptions

PLAIN = FormatOptions()
CURRY = "curry/test_bdf_stim_channel Curry 8.cdt"
NIHON = "nihon_kohden/MB0400FU.EEG"
CTF = "ctf/somMDYO-18av.ds"
KIT = "kit/test_as-raw.con"


@pytest.fixture
def sample(shared, tmp_path):
    """Copy a vendor's file with its companions, and return the copy's path."""

    def copy(name):
        folder = name.partition("/")[0]
        source = shared / "data/formats" / folder
        shutil.copytree(
            source, tmp_path / folder, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
        for path in (tmp_path / folder, *(tmp_path / folder).rglob("*.ds")):
            path.chmod(0o755)
        return tmp_path / name

    return copy


def events_of(header):
    return sorted(zip(header.samples, header.events, strict=True))


@pytest.mark.filterwarnings("ignore:Sample distance")
@pytest.mark.parametrize(
    ("name", "reader", "companions"),
    [
        (KIT, lambda path: mne.io.read_raw_kit(path, stim=None), []),
        ("gdf/test_1ch.gdf", mne.io.read_raw_gdf, []),
        ("curry/test_sfreq_0.dat", mne.io.read_raw_curry, ["dap", "rs3"]),
        (CURRY, mne.io.read_raw_curry, ["cef", "dpa"]),
        (NIHON, mne.io.read_raw_nihon, ["21E", "LOG", "PNT"]),
    ],
)
def test_values_events_and_companions_are_those_of_mne(sample, name, reader, companions):
    path = sample(name)
    raw, header = reader(path), read_header(path, PLAIN)
    np.testing.assert_allclose(open_file(path, PLAIN).read(7, 150), raw.get_data()[:, 7:150])
    assert (header.rate, header.n_samples) == (raw.info["sfreq"], raw.n_times)
    expected = [(round(a["onset"] * header.rate), a["description"]) for a in raw.annotations]
    if name == KIT:
        found = mne.find_events(mne.io.read_raw_kit(path, slope="+"))
        expected = [(at, str(code)) for at, _, code in found]
        assert [code for _, code in expected] == ["2"]
    assert events_of(header) == sorted(expected)
    endings = {each.rpartition(".")[2] for each in header.companions} - {"pnt"}
    assert sorted(endings) == companions
    assert not header.warnings
    erpflow.read(path)


def test_a_kit_line_that_idles_high_gives_the_same_event(sample):
    path = sample(KIT)
    before, raw = events_of(read_header(path, PLAIN)), mne.io.read_raw_kit(path, stim=None)
    layout = raw._raw_extras[0]
    stored = np.memmap(path, layout["dtype"], "r+", layout["dirs"][9]["offset"], (200, 256))
    line = raw.ch_names.index("TRIGGER 002")
    stored[:, line + 1] = stored[:, line].max()
    stored[:, line] = stored[:, line].max() - stored[:, line]
    stored.flush()
    assert events_of(read_header(path, PLAIN)) == before


def test_a_ctf_average_is_read_without_its_noise_estimate(sample):
    path = sample(CTF)
    header, raw = read_header(path, PLAIN), mne.io.read_raw_ctf(path)
    assert (header.kind, header.events, header.start) == (
        "averages",
        ["Average", "PlusMinus"],
        -0.0496,
    )
    assert str(path / "somMDYO-18av.meg4") in header.companions
    data = erpflow.read(path)
    assert data["n_trials"].values.tolist() == [302]
    signal = data["signal"].isel(observation=0).sel(channel=raw.ch_names[40])
    np.testing.assert_allclose(signal, 1e15 * raw.get_data([40])[0, :313], rtol=1e-5)


def test_ctf_trials_have_gaps_markers_and_bad_stretches(sample):
    path = sample(CTF)
    with (path / "somMDYO-18av.res4").open("r+b") as file:
        file.seek(776)
        file.write(bytes(2))  # Nothing was averaged.
    (path / "ClassFile.cls").write_text("NAME:\nBAD\nLIST OF TRIALS:\nTRIAL NUMBER\n  +0\n\n")
    (path / "bad.segments").write_text("2 0.1 0.15\n")
    (path / "MarkerFile.mrk").write_text(
        "NUMBER OF MARKERS:\n1\nNAME:\ntone\nNUMBER OF SAMPLES:\n1\nLIST OF SAMPLES:\nhead\n+1 +0.008\n"
    )
    header = read_header(path, PLAIN)
    assert header.breaks == [313]
    assert (313 + 62 + 10, "tone") in events_of(header)
    np.testing.assert_allclose(sorted(header.bad_spans), [[0, 0.2496], [0.4, 0.45]], atol=1e-3)


def test_a_renamed_ctf_folder_is_read_after_following_the_advice(sample):
    path = sample(CTF)
    moved = path.rename(path.with_name("sub-01.ds"))
    with pytest.raises(ErpflowError, match=r"Rename the folder to somMDYO-18av\.ds"):
        read_header(moved, PLAIN)
    assert read_header(moved.rename(path), PLAIN).n_samples == 313


def write_gdf(path, unit, events, event_rate):
    """Write 4 s of one channel at 100 Hz in GDF 1, whose stored values count the samples."""
    head = b"GDF 1.25" + b"x x".ljust(160) + b"2020010112000000" + struct.pack("<q", 512)
    head += bytes(44) + struct.pack("<qIII", 4, 1, 1, 1)
    head += b"Cz".ljust(96) + unit.ljust(8) + struct.pack("<ddqq", -1000, 1000, -1000, 1000)
    head += b" " * 80 + struct.pack("<II", 100, 3) + bytes(32)
    places, codes, lengths = np.transpose(events)
    table = b"\3" + event_rate.to_bytes(3, "little") + struct.pack("<I", len(events))
    for column, kind in ((places + 1, "<u4"), (codes, "<u2"), (0 * codes, "<u2"), (lengths, "<u4")):
        table += column.astype(kind).tobytes()
    path.write_bytes(head + np.arange(400, dtype="<i2").tobytes() + table)
    return path


@pytest.mark.parametrize(("unit", "volts"), [(b"uV", 1e-6), (b"\xb5V", 1e-6), (b"mV", 1e-3)])
@pytest.mark.parametrize("times", [1, 10])
def test_gdf_units_event_clock_gaps_and_rejections(tmp_path, unit, volts, times):
    events = np.array([[50, 769, 0], [100, 32766, 0], [200, 1023, 50], [300, 770, 0]])
    path = write_gdf(tmp_path / "a.gdf", unit, events * [times, 1, times], 100 * times)
    header = read_header(path, PLAIN)
    assert events_of(header) == [(50, "769"), (300, "770")]
    assert (header.breaks, header.bad_spans, header.warnings) == ([100], [[2, 2.5]], [])
    np.testing.assert_allclose(open_file(path, PLAIN).read(5, 7), [[5 * volts, 6 * volts]])


def test_curry_has_c3_on_the_left_and_leaves_logging_alone(sample, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    header = read_header(sample(CURRY), PLAIN)
    assert header.positions[header.names.index("C3")][0] == pytest.approx(-0.071, abs=1e-3)
    assert not logging.root.handlers


def test_an_unreadable_curry_event_file_is_warned_of(sample):
    path = sample(CURRY)
    path.with_suffix(".cdt.cef").write_text("")
    assert "No event could be read" in read_header(path, PLAIN).warnings[0]
    assert len(read_header(sample(CURRY), PLAIN).events) == 18


def test_curry_events_survive_a_letter_in_a_windows_encoding(sample):
    path = sample(CURRY)
    before, events = events_of(read_header(path, PLAIN)), path.with_suffix(".cdt.cef")
    events.write_bytes(events.read_bytes().replace(b"event annotations", b"Erl\xe4uterungen"))
    assert events_of(read_header(path, PLAIN)) == before


def test_curry_samples_that_mne_would_misread_are_refused(sample):
    path = sample("curry/test_sfreq_0.dat")
    settings = path.with_suffix(".dap")
    settings.write_bytes(settings.read_bytes().replace(b"= SAMP", b"= CHAN"))
    with pytest.raises(ErpflowError, match="order that is not read"):
        read_header(path, PLAIN)


@pytest.mark.parametrize(
    ("name", "lacking"), [(CURRY, ".cdt.dpa"), ("curry/test_sfreq_0.dat", ".rs3")]
)
def test_a_missing_curry_file_is_named(sample, name, lacking):
    path = sample(name)
    path.with_suffix(lacking).unlink()
    with pytest.raises(ErpflowError, match=f"{lacking} is missing"):
        read_header(path, PLAIN)
    assert read_header(sample(name), PLAIN).n_samples == 5000


def test_nihon_kohden_without_its_companions_warns_and_keeps_the_midline(sample):
    path = sample(NIHON)
    for ending in (".21E", ".LOG"):
        path.with_suffix(ending).unlink()
    header = read_header(path, PLAIN)
    assert len(header.warnings) == 2
    assert header.types[header.names.index("CZ")] == "eeg"
    assert not read_header(sample(NIHON), PLAIN).warnings


def test_a_nihon_kohden_event_in_latin_1_is_kept(sample):
    path = sample(NIHON)
    log = path.with_suffix(".LOG")
    log.write_bytes(log.read_bytes().replace(b"A1+A2 OFF", b"A1+A2 \xd6FF"))
    assert (228, "A1+A2 ÖFF") in events_of(read_header(path, PLAIN))


@pytest.mark.parametrize(
    ("name", "inner"),
    [(CTF, "somMDYO-18av.meg4"), (KIT, ""), ("gdf/test_1ch.gdf", ""), (CURRY, ""), (NIHON, "")],
)
def test_a_file_that_is_cut_short_is_refused(sample, name, inner):
    path = sample(name)
    content = (path / inner).read_bytes()
    (path / inner).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(ErpflowError, match="again"):
        read_header(path, PLAIN)


def test_the_data_files_of_other_formats_are_no_recordings(tmp_path):
    for name in ("a.eeg", "a.dat"):
        (tmp_path / name).write_bytes(bytes(100))
        assert format_of(tmp_path / name) is None
        with pytest.raises(ErpflowError, match=r"Name its \.vhdr"):
            read_header(tmp_path / name, PLAIN)


def test_another_format_is_read_by_way_of_mne(tmp_path):
    with pytest.raises(ErpflowError, match=r"erpflow\.from_mne.*FIF"):
        read_header(tmp_path / "a.nxe", PLAIN)
    epochs = mne.EpochsArray(np.full((1, 1, 4), 5e-6), mne.create_info(["Cz"], 100, "eeg"))
    epochs.save(tmp_path / "a-epo.fif")
    for data in (erpflow.from_mne(epochs), erpflow.read(tmp_path / "a-epo.fif")):
        np.testing.assert_allclose(data["signal"], 5, rtol=1e-6)


def test_a_reader_that_fails_is_no_proof_of_damage(tmp_path):
    with pytest.raises(ErpflowError, match="from_mne") as raised, report_file_errors(tmp_path):
        raise NotImplementedError("two control blocks")
    assert "damaged" not in str(raised.value)
    assert "cut short" not in str(raised.value)
