"""Following the advice on a vendor's file gives the right samples and events.

Where the advice needs the vendor's program, the form of file that it would write is read.
"""

import re
import shutil
import struct

import mne
import numpy as np
import pytest
from scipy import io

import erpflow
from erpflow import ErpflowError
from erpflow.io.formats import open_file, read_header
from erpflow.io.options import FormatOptions
from tests.io import test_more_formats
from tests.io.event_files import NAMES, RATE, ZERO, epochs_of, read_sizes
from tests.io.small_studies import expected, means, put, read, recording
from tests.io.test_more_formats import CTF, CURRY, KIT, NIHON, PLAIN
from tests.io.test_xdf import stream, write

sample = test_more_formats.sample


def replace(path, pattern, new):
    content, n = re.subn(pattern, new, path.read_bytes(), flags=re.DOTALL)
    assert n
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("setting", "value"),
    [(b"NumTrials", b"2"), (b"DataSampOrder", b"CHAN"), (b"NumSamples", b"9000")],
)
def test_curry_is_read_in_the_continuous_raw_float_format(sample, setting, value):
    path = sample(CURRY)
    replace(path.with_suffix(".cdt.dpa"), rb"(%s\s*= *)\S+" % setting, rb"\g<1>" + value)
    with pytest.raises(ErpflowError, match="continuous recording in the raw float format"):
        read_header(path, PLAIN)
    header = read_header(sample(CURRY), PLAIN)
    stored = np.fromfile(path, "<f4").reshape(header.n_samples, -1)
    np.testing.assert_allclose(open_file(path, PLAIN).read(0, 9)[0], 1e-6 * stored[:9, 0], 1e-6)
    assert len(header.events) == 18


def test_kit_epochs_are_replaced_by_the_continuous_recording(sample):
    path = sample(KIT)
    content = bytearray(path.read_bytes())
    start = mne.io.read_raw_kit(path, stim=None)._raw_extras[0]["dirs"][8]["offset"]
    struct.pack_into("<idiiii", content, start, 3, 1000.0, 100, 10, 2, 2)
    path.write_bytes(content)
    with pytest.raises(ErpflowError, match="Use the continuous recording"):
        read_header(path, PLAIN)
    assert read_header(sample(KIT), PLAIN).events == ["2"]


def test_egi_segments_are_replaced_by_their_averages_or_the_recording(shared, tmp_path):
    averages = shared / "data/formats/egi/test_egi_evoked.mff"
    path = shutil.copytree(averages, tmp_path / "s.mff", copy_function=shutil.copyfile)
    replace(path / "categories.xml", rb"(<seg .*?</seg>)", rb"\1\1")
    with pytest.raises(ErpflowError, match="Use the continuous recording, or its averages"):
        read_header(path, PLAIN)
    first = mne.read_evokeds_mff(averages)[0].data
    np.testing.assert_allclose(open_file(averages, PLAIN).read(0, 1)[0], first)
    recording = averages.with_name("test_egi.raw")
    samples = mne.io.read_raw_egi(recording).get_data()
    np.testing.assert_allclose(open_file(recording, PLAIN).read(0, 50), samples[:, :50])


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [
        (".seg", b"2\n0 0 9\n", "Copy it again"),
        (".seg", b"NumberSegments= 3\n", "Copy it again"),
        (".seg", b"NumberSegments= 2\n45518.4 0.8 99999999\n", "Copy both files again"),
        (".cnt", b"RIFF\0\0\1\0", "Copy it again"),
        (".evt", None, "Put that file beside it"),
    ],
)
def test_ant_files_that_are_copied_again_give_their_gaps_and_events(
    sample, ending, content, message
):
    name = "ant_start_stop/test_CA_208_start_stop.cnt"
    path = sample(name)
    part = path.with_suffix(ending)
    part.unlink() if content is None else part.write_bytes(content)
    try:
        said = " ".join(read_header(path, PLAIN).warnings)
    except ErpflowError as error:
        said = str(error)
    assert message in said
    after = read_header(sample(name), PLAIN)
    assert (after.events, after.breaks, after.warnings) == (["impedance"] * 6, [3828, 7656], [])


def test_fieldtrip_trials_are_cut_alike(tmp_path):
    def save(*lengths):
        trials, times = np.empty(2, object), np.empty(2, object)
        for i, (epoch, n) in enumerate(zip(epochs_of([1, 2]), lengths, strict=True)):
            trials[i], times[i] = epoch[:, :n], (np.arange(n) - ZERO) / RATE
        data = {"label": np.array(NAMES, object), "trial": trials, "time": times}
        io.savemat(tmp_path / "s.mat", {"data": data | {"trialinfo": [[7], [8]]}})
        return tmp_path / "s.mat"

    with pytest.raises(ErpflowError, match="Cut them alike"):
        erpflow.read(save(20, 17))
    assert read_sizes(save(17, 17)) == {"7": [1], "8": [2]}


def test_an_xdf_file_without_samples_is_left_out(tmp_path):
    put(tmp_path / "s1.fif")
    path = write(tmp_path / "s2.xdf", stream("m", "Markers", [101], [["a"]]))
    files = [tmp_path / "s{subject}.fif", tmp_path / "s{subject}.xdf"]
    with pytest.raises(ErpflowError, match="Leave this file out"):
        read(files)
    path.unlink()
    assert means(read(files[0])[0]) == expected("1")


@pytest.mark.parametrize(
    ("name", "part", "size"),
    [
        (CTF, "somMDYO-18av.res4", None),
        (CTF, "somMDYO-18av.meg4", 9000),
        (NIHON, "", 50_000),
        ("gdf/test_1ch.gdf", "", 2000),
        ("cnt/scan41_short.cnt", "", 50_000),
        ("brainvision/test.vhdr", "../test.eeg", 0),
    ],
)
def test_a_damaged_recording_is_copied_again(sample, name, part, size):
    path, options = sample(name), FormatOptions(sample_width=16)
    before, damaged = read_header(path, options), (path / part).resolve()
    damaged.unlink() if size is None else damaged.write_bytes(damaged.read_bytes()[:size])
    with pytest.raises(ErpflowError, match=r"Copy .* again"):
        read_header(path, options)
    sample(name)
    after = read_header(path, options)
    assert (after.events, after.extras["sizes"]) == (before.events, before.extras["sizes"])


def test_a_trigger_channel_replaces_a_nihon_kohden_log_of_whole_seconds(sample):
    path = sample(NIHON)
    log = bytearray(path.with_suffix(".LOG").read_bytes())
    block, fractions = (int.from_bytes(log[at : at + 4], "little") for at in (0x92, 0x92 + 440))
    log[block + 0x12], log[fractions + 0x12] = 4, 0
    for i in range(4):
        entry = b"tone".ljust(20, b"\0") + b"00000%d" % (i + 1)
        log[block + 0x14 + 45 * i : block + 0x14 + 45 * i + 26] = entry
    path.with_suffix(".LOG").write_bytes(log)
    raw = mne.io.read_raw_nihon(path)
    layout = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"][0]
    n = int(layout["n_channels"])
    start, shape = int(layout["address"]) + 39 + 10 * n, (raw.n_times, n + 1)
    samples = np.memmap(path, "<u2", "r+", start, shape)
    pulses = [230, 450, 610, 890]
    samples[:, n - 1] = 0x8000
    for pulse in pulses:
        samples[pulse : pulse + 6, n - 1] += 1000
    samples.flush()
    assert "only to the whole second" in " ".join(read_header(path, PLAIN).warnings)
    header = read_header(path, FormatOptions(trigger=raw.ch_names[n - 1]))
    assert "whole second" not in " ".join(header.warnings)
    events = zip(header.samples, header.events, strict=True)
    assert [at for at, label in events if label != "tone"] == pulses


def test_a_fif_file_that_lacks_its_last_bytes_is_read_once_it_is_copied_again(tmp_path):
    whole, copy = put(tmp_path / "whole_raw.fif"), tmp_path / "copy_raw.fif"
    copy.write_bytes(whole.read_bytes()[:-3])
    with pytest.raises(ErpflowError, match=r"(?s)copy_raw\.fif.* cut short.*Copy it again"):
        read(copy)
    shutil.copy(whole, copy)
    assert means(read(copy)[0]) == expected("1")


def test_conditions_that_name_nothing_are_refused_until_they_do(tmp_path):
    raw = recording()
    path = put(tmp_path / "s-epo.fif", mne.Epochs(raw, *mne.events_from_annotations(raw)))
    with pytest.raises(ErpflowError, match=r"(?s)hold no trials.*`conditions`"):
        read(path, conditions={})
    assert list(read(path, conditions={"x": "a"})[0]["condition"].values) == ["x", "x"]
