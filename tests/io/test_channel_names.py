"""Channels are renamed as asked, and typed by their names."""

import warnings

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError
from erpflow.io.channels.montages import biosemi_names, builtin_positions
from erpflow.io.channels.sensor_types import guess_type
from tests.io.test_channel_units import advice
from tests.support import NAMES, POSITIONS, make_epochs


def numbered(names, types="eeg", places=None, bads=()):
    """Return epochs in which each channel holds the number of its row, in µV."""
    info = mne.create_info(list(names), 100, types)
    info["bads"] = list(bads)
    for channel, place in zip(info["chs"], () if places is None else places, strict=False):
        channel["loc"][:3] = place
    return mne.EpochsArray(1e-6 * np.arange(len(names))[:, None] * np.ones((2, 1, 3)), info)


def take(epochs, **options):
    """Return the data and the text of its warnings."""
    with warnings.catch_warnings(action="ignore"):
        data = erpflow.from_mne(epochs, **options)
    return data, " ".join(data.attrs.get("warnings", ()))


def rows(data):
    return dict(zip(data.channel.values, data.signal.values[0, :, 0].round(), strict=True))


def places_of(data):
    return np.column_stack([data[axis] for axis in "xyz"])


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("eog", "biVEOG,(corr) VEOG,(uncorr) HEOG,IEOG,EOG-left,VEOL,left_eog,EEG VEOG-REF"),
        ("ecg", "EKG,bipECG"),
        ("emg", "Chin EMG"),
        ("misc", "COUNTER,EEG.Counter,INTERPOLATED,RAW_CQ,CQ_AF3,AF3_CQ,EQ.AF3,POW.AF3.Theta"),
        ("misc", "MARKER,TIME_STAMP_s,Battery Level,Sample Index,Not Used,Not Used.1,Other,-,--0"),
        ("misc", "Validation Indicator,Analog Channel 0,HSI_TP9,x_dir,MOT.Q0,Signal quality,EXG1"),
        (
            "eeg",
            "EXG Channel 0,1,64,EEG 001,Ch1,E1,Cz-0,Fp1-EOG,LO1,IO2,VREF,Nose,LM,Temporal,MiCe",
        ),
    ],
)
def test_names_tell_the_type(kind, names):
    assert {name: guess_type(name) for name in names.split(",")} == dict.fromkeys(
        names.split(","), kind
    )


def test_no_electrode_of_a_known_cap_is_retyped():
    caps = [name for name in mne.channels.get_builtin_montages() if "artinis" not in name]
    names = {name for cap in caps for name in mne.channels.make_standard_montage(cap).ch_names}
    assert [name for name in names if guess_type(name) != "eeg"] == []


def test_channel_types_overrules_a_guess():
    data, _ = take(numbered(["Cz", "Counter"]), channel_types={"Counter": "eeg"})
    assert data.channel_type.values.tolist() == ["eeg", "eeg"]


def test_new_names_bring_their_types_and_positions():
    rename = {"EXG1": "M1", "exg2": "VEOG", "T7": "T8"}
    data, said = take(numbered(["Fz", "Cz", "T3", "EXG1", "EXG2", "EXG3"]), rename=rename)
    assert rows(data) == {"Fz": 0, "Cz": 1, "T8": 2, "M1": 3, "VEOG": 4, "EXG3": 5}
    assert data.channel_type.values.tolist() == ["eeg"] * 4 + ["eog", "misc"]
    assert data.x[3] < 0 < data.x[2]
    assert not said


@pytest.mark.parametrize("measured", [False, True])
def test_in_a_swap_marks_stay_with_the_signal_and_options_mean_the_new_names(measured):
    swapped = [{"C3": "C4", "C4": "C3"}.get(name, name) for name in NAMES]
    places = POSITIONS[[NAMES.index(name) for name in swapped]]
    epochs = numbered(NAMES, places=places if measured else POSITIONS, bads=["C3"])
    rename = {"C3": "C4", "C4": "C3"}
    data, said = take(epochs, rename=rename, channel_types={"Oz": "misc"})
    assert (data.channel.values.tolist(), said) == (swapped, "")
    assert data.channel.values[data.bad.values[0]].tolist() == ["C4"]
    np.testing.assert_allclose(places_of(data), places)
    assert rows(take(epochs, rename=rename, exclude="C3")[0])["C4"] == 3
    typed = take(epochs, rename=rename, channel_types={"C3": "misc"})[0]
    assert typed.channel_type.values[5] == "misc" != typed.channel_type.values[3]


def test_a_swap_with_an_eye_channel_swaps_the_types():
    data, _ = take(numbered(["Fp1", "VEOG"], ["eeg", "eog"]), rename={"Fp1": "VEOG", "VEOG": "Fp1"})
    assert data.channel_type.values.tolist() == ["eog", "eeg"]


def test_a_renamed_channel_does_not_keep_the_place_of_its_old_name():
    epochs = numbered(NAMES, places=POSITIONS)
    data, said = take(epochs, rename={"Fz": "O1"})
    assert np.isnan(data.x[0])
    data, said = take(epochs, rename={"Fz": "O1"}, **advice(said, "montage")[0])
    assert data.y[0] < -0.05
    assert not said


@pytest.mark.parametrize(
    "text",
    ["old,new\nA1,Fz\nA2,Cz\n", "new;old\nFz;A1\nCz;A2\n;A3\n", "A1,Fz\nA2,Cz\n"],
)
def test_names_from_a_table(tmp_path, text):
    (tmp_path / "names.csv").write_text(text)
    data, _ = take(numbered(["A2", "A1", "A3"]), rename=tmp_path / "names.csv", exclude="A3")
    assert rows(data) == {"Cz": 0, "Fz": 1}


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ({"Fzz": "F1"}, "Did you mean 'Fz'", {"Fz": "F1"}),
        ({"Fz": "cz"}, "same name", {"Fz": "F1"}),
        ({"Fz": "T3", "Cz": "T7"}, "same name", {"Fz": "F1", "Cz": "T7"}),
        ({"Fz": "F1", "FZ": "F2"}, "two new names", {"Fz": "F1"}),
        ({"Fz": None}, "expected a new name", {"Fz": "F1"}),
        (["F1"], "expected old and new names", {"Fz": "F1"}),
        ("biosemi64", "10 EEG channels, but biosemi64 has 64", {"Fz": "F1"}),
        ("biosemi46", "Did you mean", {"Fz": "F1"}),
        ("a,b,c\nFz,F1,x\n", "`old` and `new`", "old,new,c\nFz,F1,x\n"),
        ("old,new\n,F1\n", "no old name", "old,new\nFz,F1\n"),
        ("a,b\nFz,F1\n", "`old` and `new`", "old,new\nFz,F1\n"),
        ("old,new\nFz,F1\nFz,F2\n", "two new names", "old,new\nFz,F1\n"),
    ],
)
def test_mistakes_in_rename_are_refused_and_can_be_corrected(tmp_path, wrong, message, right):
    def renamed(rename):
        if "\n" in rename:
            (tmp_path / "names.csv").write_text(rename)
            rename = tmp_path / "names.csv"
        return take(numbered(NAMES), rename=rename)[0]

    with pytest.raises(ErpflowError, match=message):
        renamed(wrong)
    assert rows(renamed(right))["F1"] == 0


def assert_is_the_cap(data, said, size):
    cap = builtin_positions(f"biosemi{size}")
    assert list(rows(data).items())[:size] == [(name, i) for i, name in enumerate(cap)]
    np.testing.assert_allclose(places_of(data)[:size], list(cap.values()))
    assert not said


@pytest.mark.parametrize(
    ("size", "montage"),
    [
        (64, None),
        (32, None),
        (64, "biosemi128"),
        (64, "biosemi64"),
        (64, "standard_1005"),
        (128, "biosemi160"),
        (128, "standard_1005"),
    ],
)
def test_a_numbered_biosemi_cap_is_told_how_to_get_its_positions(size, montage):
    epochs = numbered([*biosemi_names(size), "EXG1"])
    try:
        data, said = take(epochs, montage=montage)
        said = said if montage else " ".join(data.attrs["notes"])
    except ErpflowError as error:
        said = str(error)
    (options,) = advice(said, "rename") + advice(said, "montage")
    assert_is_the_cap(*take(epochs, **options), size)


def test_positions_that_were_looked_up_for_a1_and_a2_are_not_used():
    places = [builtin_positions("standard_1005")[name] for name in ("A1", "A2")]
    epochs = numbered(biosemi_names(64), places=places)
    data, said = take(epochs)
    assert np.isnan(data.x).all()
    assert_is_the_cap(*take(epochs, **advice(said, "rename")[0]), 64)


def test_a_montage_names_the_cap_among_further_channels():
    assert_is_the_cap(*take(numbered([*biosemi_names(32), "M1"]), rename="biosemi32"), 32)
    spare = numbered(biosemi_names(64))
    with pytest.raises(ErpflowError, match="`exclude`"):
        take(spare, rename="biosemi32")
    assert_is_the_cap(*take(spare, rename="biosemi32", exclude="B*"), 32)


def test_names_in_another_order_are_not_overwritten():
    cap = list(builtin_positions("biosemi32"))
    assert_is_the_cap(*take(numbered(cap), rename="biosemi32"), 32)
    for names in (cap[::-1], sorted(biosemi_names(32))):
        with pytest.raises(ErpflowError, match="order of biosemi32"):
            take(numbered(names), rename="biosemi32")
    data, _ = take(numbered(names), rename=dict(zip(biosemi_names(32), cap, strict=True)))
    assert rows(data)[cap[9]] == 1


def test_a_montage_under_the_old_names_still_places_the_channels():
    cap = builtin_positions("GSN-HydroCel-32")
    data, _ = take(numbered(cap), rename={"E17": "Fz"}, montage="GSN-HydroCel-32")
    np.testing.assert_allclose(places_of(data), list(cap.values()))


def test_a_recipe_finds_its_table_of_names_and_takes_units_by_channel(tmp_path):
    make_epochs().apply_function(lambda x: 1e3 * x, picks="Pz").save(tmp_path / "x-epo.fif")
    (tmp_path / "names.csv").write_text("old,new\nPz,CPz\n")
    (tmp_path / "recipe.yaml").write_text(
        "data: {files: x-epo.fif, rename: names.csv, units: {CPz: mV}}\nsteps: {erps: [average]}\n"
    )
    erps = erpflow.run(tmp_path / "recipe.yaml", cache=False)["erps"]
    right = 1e6 * make_epochs()["a"].get_data("Pz").mean(axis=(0, 1))
    np.testing.assert_allclose(erps["signal"].sel(channel="CPz")[0], right, atol=1e-4)
