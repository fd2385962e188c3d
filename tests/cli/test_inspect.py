import re

import mne

from tests.support import NAMES, cli, make_epochs, make_raw, write_study


def squeezed(text):
    return re.sub(r"\s+", " ", text)


def test_a_continuous_recording_is_described(tmp_path):
    raw = make_raw(seconds=20).set_montage(None).rename_channels({"Fz": "EEG FZ", "Oz": "VEOG"})
    raw.info["bads"] = ["C3"]
    raw.annotations.append(5.0, 1.0, "BAD_move")
    raw.save(tmp_path / "a_raw.fif")
    outcome = cli("inspect", tmp_path / "a_raw.fif")
    assert outcome.status == 0, outcome.err
    for fact in (
        "Format .fif, continuous",
        "Rate 100 Hz",
        "Duration 20 s (2,000 samples)",
        "Gaps none",
        "Bad stretches 5 to 6 s",
        "9 eeg in µV: Fz, FC1",
        "1 eog in µV: VEOG",
        "Renamed EEG FZ → Fz",
        "Marked bad C3",
        "Positions standard, by name (9 of 9)",
        "Events 6 × a 5 × b",
    ):
        assert fact in squeezed(outcome.out)


def test_trials_show_their_epoch_and_codes_under_reader_options(tmp_path):
    make_epochs().save(tmp_path / "a-epo.fif")
    out = squeezed(cli("inspect", tmp_path / "a-epo.fif", "-d", "exclude=[Fz, Oz]").out)
    assert "(60 samples); 20 trials" in out
    assert "10 × a (code 1) 10 × b (code 2)" in out
    assert "Positions from the file (8 of 8)" in out


def test_channels_without_positions_are_said_to_have_none(tmp_path):
    info = mne.create_info([f"E{name}x" for name in NAMES], 100, "eeg")
    mne.io.RawArray(make_raw(seconds=10).get_data(), info).save(tmp_path / "a_raw.fif")
    assert "Positions none Events none" in squeezed(cli("inspect", tmp_path).out)


def test_an_unreadable_file_does_not_hide_the_others(tmp_path):
    write_study(tmp_path, 3)
    (tmp_path / "sub-02-epo.fif").write_bytes(b"")
    outcome = cli("inspect", tmp_path / "absent.fif", tmp_path / "sub-{subject}-epo.fif")
    assert outcome.status == 2
    assert re.findall(r"sub-\d+", outcome.out) == ["sub-01", "sub-03"]
    assert "absent.fif" in outcome.err
    assert "sub-02-epo.fif: the file is empty" in outcome.err


def test_a_misspelt_key_is_named(tmp_path):
    outcome = cli("inspect", tmp_path, "-d", "montag=biosemi32")
    assert outcome.status == 2
    assert "Did you mean 'montage'?" in outcome.err


def test_a_bids_root_is_described(shared):
    outcome = cli("inspect", shared / "data/formats/bids")
    assert outcome.status == 0, outcome.err
    assert "sub-01_ses-eeg_task-rest_eeg.vhdr" in outcome.out
    assert "5000 Hz" in outcome.out
