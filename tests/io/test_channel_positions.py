"""Positions are compared with the channels' names, whatever their source."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from erpflow import ErpflowError
from erpflow.io.channels.montages import biosemi_names, builtin_positions
from erpflow.io.channels.position_files import rotate_about_vertical
from erpflow.io.continuous import first_channels
from tests.io.test_channel_names import numbered, places_of, take
from tests.io.test_channel_units import advice, read

CAP = builtin_positions("biosemi32")
PLACES = np.array(list(CAP.values()))


def write_positions(path, names, places):
    pd.DataFrame(places, pd.Index(names, name="name"), list("xyz")).to_csv(
        path, sep="\t" if path.suffix == ".tsv" else ","
    )
    return path


@pytest.mark.parametrize("cap", ["biosemi32", "biosemi128", "GSN-HydroCel-129", "A1 to B32"])
@pytest.mark.parametrize(("quarters", "side"), [(0, 1), (1, 1), (2, 1), (3, 1), (0, -1), (1, -1)])
def test_a_turned_or_mirrored_head_is_mended_and_reported(tmp_path, cap, quarters, side):
    table = builtin_positions("biosemi64" if " " in cap else cap)
    names, right = biosemi_names(64) if " " in cap else list(table), np.array(list(table.values()))
    wrong = rotate_about_vertical(right * [side, 1, 1], quarters)
    file = write_positions(tmp_path / "cap.csv", names, 1000 * wrong)
    for data, said in (take(numbered(names, places=wrong)), take(numbered(names), montage=file)):
        np.testing.assert_allclose(places_of(data), right, atol=1e-9)
        assert ("mirror" in said) if side < 0 else not said
        assert side < 0 or ("turned" in " ".join(data.attrs.get("notes", ()))) == bool(quarters)


def test_names_on_the_wrong_side_can_be_swapped():
    names = ["Fz", "C3", "C4", "Pz"]
    places = np.array([CAP[name] for name in ("Fz", "C4", "C3", "Pz")])
    data, said = take(numbered(names, places=places), rename={"C3": "C4", "C4": "C3"})
    np.testing.assert_allclose(places_of(data), places, atol=1e-9)
    assert not said


@pytest.mark.parametrize("names", ["Fz Cz Pz", "O1 Oz O2", "C3 Cz C4", "Fp1 Fp2 F3 F4", "T7 T8"])
def test_a_few_right_positions_are_left_alone(names):
    places = np.array([CAP[name] for name in names.split()])
    data, said = take(numbered(names.split(), places=places))
    np.testing.assert_allclose(places_of(data), places)
    assert not said


@pytest.mark.parametrize(
    "wrong",
    [
        PLACES[np.random.default_rng(0).permutation(32)],
        PLACES[:, [0, 2, 1]],
        PLACES * [1, 1, -1],
        PLACES @ np.array([[0.707, 0.707, 0], [-0.707, 0.707, 0], [0, 0, 1]]),
        PLACES[[15, *range(1, 15), 0, *range(16, 32)]],
    ],
    ids=["shuffled", "y is up", "upside down", "45 degrees", "two exchanged"],
)
def test_positions_that_no_turn_mends_get_a_warning_whose_advice_works(wrong):
    epochs = numbered(CAP, places=wrong)
    data, said = take(epochs, **advice(take(epochs)[1], "montage")[0])
    np.testing.assert_allclose(
        places_of(data), [builtin_positions("standard_1005")[n] for n in CAP]
    )
    assert not said


def test_fiducials_turn_a_cap_with_names_of_its_own(tmp_path):
    names = [f"site{i}" for i in range(32)]
    rows = np.vstack([PLACES, [[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]]])
    file = tmp_path / "cap.csv"
    write_positions(file, [*names, "Nz", "LPA", "RPA"], rotate_about_vertical(rows, 3))
    np.testing.assert_allclose(places_of(take(numbered(names), montage=file)[0]), PLACES)


def test_an_unknown_direction_that_no_name_settles_is_pointed_out(tmp_path):
    names, folder = [f"site{i}" for i in range(32)], tmp_path / "sub-1" / "eeg"
    folder.mkdir(parents=True)
    mne.io.RawArray(np.zeros((32, 9)), mne.create_info(names, 100, "eeg")).export(
        folder / "sub-1_task-t_eeg.vhdr"
    )
    (folder / "sub-1_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": "Other"}))
    rows = rotate_about_vertical(np.vstack([PLACES, [[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]]]), 3)
    write_positions(folder / "sub-1_electrodes.tsv", names, rows[:32])
    assert "rows for Nz, LPA and RPA" in read(bids=tmp_path)[1]
    file = write_positions(tmp_path / "cap.csv", [*names, "Nz", "LPA", "RPA"], rows)
    data, said = read(bids=tmp_path, montage=file)
    np.testing.assert_allclose(first_channels(data).positions, PLACES)
    assert "nose" not in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no file"),
        ("x,y,z\n0,0,9\n", "Add a column `name`"),
        ("name,x,y,z\nCz,0,0,9\nCz,0,9,0\n", "several rows for Cz"),
        ("name,x,y,z\nCz,,,\n", "no named position"),
        ("name,x,y,z\nE1,0,0,9\n", "none of the channels"),
        ("Cz is on top\n", "no named position"),
    ],
)
def test_a_faulty_file_of_positions_is_refused_and_a_table_mends_it(tmp_path, text, message):
    file, epochs = tmp_path / "cap.csv", numbered(["Cz", "Pz"])
    if text:
        file.write_text(text)
    with pytest.raises(ErpflowError, match=message):
        take(epochs, montage=file)
    file.write_text("name,x,y,z\nCz,0,0,9\n")
    data, _ = take(epochs, montage=file)
    np.testing.assert_allclose(data.z, [0.09, np.nan])
    assert "no position for Pz" in " ".join(data.attrs["notes"])


def test_a_spreadsheet_gives_names_and_positions(tmp_path):
    pd.DataFrame(PLACES, pd.Index(list(CAP), name="name"), list("xyz")).to_excel(
        tmp_path / "cap.xlsx"
    )
    data, _ = take(numbered(biosemi_names(32)), rename=tmp_path / "cap.xlsx")
    assert data.channel.values.tolist() == list(CAP)
    np.testing.assert_allclose(places_of(data), PLACES, atol=1e-9)


@pytest.mark.parametrize("case", ["y.set", "x.set", "first.set", "ft.mat", "bids"])
def test_the_shared_cases_face_forward(shared, case):
    if case == "bids":
        data, said = read(bids=shared / "cases/bids-positions")
    else:
        data, said = read(shared / "cases/nose-direction" / case)
    channels = first_channels(data)
    place = dict(zip(channels.names, channels.positions, strict=True))
    if case == "bids":
        assert place["C17"][1] > abs(place["C17"][0]) or "nose" in said
    else:
        assert place["Fz"][1] > 0.04
        assert place["T7"][0] < -0.06
