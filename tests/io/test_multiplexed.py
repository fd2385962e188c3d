"""Samples that are read by a file's layout are those that its reader gives, to the last bit."""

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.core.errors import ErpflowError
from erpflow.io import streams
from erpflow.io.formats import multiplexed
from tests.io.event_files import write_set, write_vhdr

SAMPLES = np.random.default_rng(0).integers(-300, 300, (3, 1000)) / 2
MARKERS = ["Stimulus,S  1,300,1,0", "Stimulus,S  1,995,1,0"]


def brainvision(folder, number_type="<f4", offset=0):
    binary = [f"DataOffset={offset}", f"UseBigEndianOrder={'YES' if '>' in number_type else 'NO'}"]
    path = write_vhdr(folder / "a.vhdr", SAMPLES, MARKERS, binary=binary)
    text = path.read_text("utf-8").replace("Cz,,0.5", "Cz,,0.1")
    path.write_text(
        text.replace("IEEE_FLOAT_32", "INT_16") if "i" in number_type else text, "utf-8"
    )
    path.with_suffix(".eeg").write_bytes(
        bytes(offset) + (2 * SAMPLES).T.astype(number_type).tobytes()
    )
    return path


def eeglab(folder):
    SAMPLES.T.astype("<f4").tofile(folder / "a.fdt")
    return write_set(folder / "a.set", SAMPLES, [{"type": "a", "latency": 300.0}], data="a.fdt")


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("form", [None, ("<f4", 0), ("<f4", 10), ("<i2", 0), (">i2", 6)])
def test_any_stretch_of_any_channels_equals_that_of_the_reader(
    tmp_path, monkeypatch, form, is_long
):
    monkeypatch.setattr(streams, "PIECE", 3 * 300)
    monkeypatch.setattr(multiplexed, "_LONG_FILE", 0 if is_long else 10**6)
    path = brainvision(tmp_path, *form) if form else eeglab(tmp_path)
    expected = SAMPLES * [[1], [0.2 if form else 1], [1]]
    for exclude, rows in ((None, [0, 1, 2]), (["Fz"], [1, 2]), (["Pz"], [0, 1])):
        (stream,) = erpflow.read(path, exclude=exclude).recordings[0].streams
        assert stream.source.origin.layout
        for start, stop in ((0, 1000), (7, 8), (131, 790)):
            samples = stream.read(start, stop)
            np.testing.assert_array_equal(samples, stream.source.read(start, stop))
            np.testing.assert_allclose(samples, expected[rows, start:stop], rtol=1e-14)


def test_a_file_that_changes_after_its_header_was_read_is_refused(tmp_path):
    (stream,) = erpflow.read(brainvision(tmp_path)).recordings[0].streams
    (tmp_path / "a.eeg").write_bytes(bytes(120))
    with pytest.raises(ErpflowError, match=r"a\.vhdr.*changed while"):
        stream.read(0, 5)


@pytest.mark.parametrize("channels", [["Fz", "Pz"], ["Cz", "Pz"], ["Pz", "Fz"]])
def test_selected_and_derived_channels_are_those_of_mne(tmp_path, channels):
    path = write_vhdr(tmp_path / "a.vhdr", SAMPLES, MARKERS)
    data = ops.select(erpflow.read(path), channels=channels)
    data = ops.derive(data, channels={"d": " - ".join(channels)})
    data = ops.derive(data, channels={"e": "d + Pz"})
    with pytest.warns(UserWarning, match="ran past an end"):
        signal = ops.epoch(data, window=[0, 0.1])["signal"].sel(channel=[*channels, "d", "e"])
    raw = mne.io.read_raw_brainvision(path, verbose="error")
    a, b, pz = (1e6 * raw.get_data(name, 299, 310)[0] for name in (*channels, "Pz"))
    np.testing.assert_allclose(signal[0], [a, b, a - b, a - b + pz], atol=1e-10)
    assert np.isnan(signal[1]).all()
