"""Each channel's unit is read as the file spells it, and compared with the channel's size."""

import re
import warnings

import edfio
import mne
import numpy as np
import pytest
import yaml

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.channels.units import parse_voltage
from tests.support import NAMES, make_epochs

TRUE = 10 * np.random.default_rng(0).standard_normal((len(NAMES), 1000))
PZ = NAMES.index("Pz")


def write_edf(path, unit=b"uV", pz=TRUE[PZ], others=b"uV", rest=TRUE):
    """Write an EDF file in which Pz has these numbers and this unit."""
    signals = [
        edfio.EdfSignal(pz, 100, label=name, physical_dimension="PZUNIT")
        if name == "Pz"
        else edfio.EdfSignal(row, 100, label=name, physical_dimension="OTHERS")
        for name, row in zip(NAMES, rest, strict=True)
    ]
    content = edfio.Edf(signals).to_bytes()
    path.write_bytes(
        content.replace(b"PZUNIT  ", unit.ljust(8)).replace(b"OTHERS  ", others.ljust(8))
    )
    return path


def read(*files, **options):
    """Return the data and the text of its warnings."""
    with warnings.catch_warnings(action="ignore"):
        data = erpflow.read(*files, **options)
    return data, " ".join(data.attrs.get("warnings", ()))


def assert_true(data, number=0):
    stream = data.recordings[number].streams[0]
    np.testing.assert_allclose(stream.read(0, stream.n_samples), TRUE, atol=0.01)


def advice(text, option):
    """Return each value that a message offers for an option, as options."""
    return [yaml.safe_load(found) for found in re.findall(f"`({option}: [^`]+)`", text)]


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        (b"nV", 1e3),
        (b"uv", 1),
        (b"UV", 1),
        (b"mv", 1e-3),
        (b"microV", 1),
        ("µV".encode(), 1),
        ("μV".encode(), 1),
        ("µV".encode("cp437"), 1),
        ("μV".encode("gbk"), 1),
        ("μV".encode("shift_jis"), 1),
    ],
)
def test_a_unit_is_read_in_any_spelling(tmp_path, unit, factor):
    data, said = read(write_edf(tmp_path / "x.edf", unit, factor * TRUE[PZ]))
    assert_true(data)
    assert not said


@pytest.mark.parametrize("unit", ["", "n/a", "?V", "µV²", "µV/m²", "µS", "eV", "0.1µV", "mmHg"])
def test_other_units_are_no_voltages(unit):
    assert parse_voltage(unit) is None


@pytest.mark.parametrize("factor", [1, 20, 1e3, 1e-3])
def test_a_channel_without_a_unit_is_named_and_the_advice_settles_it(tmp_path, factor):
    path = write_edf(tmp_path / "x.edf", b"", factor * TRUE[PZ])
    data, said = read(path)
    assert "no usable unit for Pz" in said
    if factor == 20:
        assert "Pz was read in uV" in said
        return
    assert_true(data)
    assert len(advice(said, "units")) == 1
    for options in advice(said, "units"):
        data, again = read(path, **options)
        assert_true(data)
        assert not again


@pytest.mark.parametrize(("unit", "factor"), [(b"uV", 1e3), (b"uV", 1e-3), (b"V", 1), (b"mV", 1)])
def test_a_channel_that_is_off_by_a_units_factor_is_named(tmp_path, unit, factor):
    path = write_edf(tmp_path / "x.edf", unit, factor * TRUE[PZ])
    said = read(path)[1]
    assert re.search(r"Pz is about [\d,]+ times too", said)
    data, again = read(path, **advice(said, "units")[0])
    assert_true(data)
    assert not again
    assert not read(path, exclude="Pz")[1]
    assert not read(path, units={"Pz": unit.decode()})[1]


def test_the_few_right_channels_are_not_blamed_for_the_many_wrong_ones(tmp_path):
    path = write_edf(tmp_path / "x.edf", others=b"mV")
    assert_true(read(path, **advice(read(path)[1], "units")[0])[0])


def test_one_file_of_a_study_can_be_corrected_alone(tmp_path):
    write_edf(tmp_path / "s1.edf")
    write_edf(tmp_path / "s2.edf", pz=1e3 * TRUE[PZ])
    files = tmp_path / "s{subject}.edf"
    (for_one,) = advice(read(files)[1], "units")
    data, said = read(files, **for_one)
    assert not said
    assert_true(data, 0)
    assert_true(data, 1)


@pytest.mark.parametrize(
    ("unit", "factor"), [(b"uV", 1e3), (b"uV", 1e-3), (b"mV", 1), (b"V", 1), (b"", 1)]
)
@pytest.mark.parametrize("wrong", ["2", "13"])
def test_recordings_in_another_unit_are_named_and_corrected_alone(tmp_path, unit, factor, wrong):
    for n in "1234":
        own, values = (unit, factor * TRUE) if n in wrong else (b"uV", TRUE)
        write_edf(tmp_path / f"s{n}.edf", own, values[PZ], own, values)
    files = tmp_path / "s{subject}.edf"
    given = [options["units"] for options in advice(read(files)[1], "units")]
    units = {name: own for some in given for name, own in some.items()}
    assert sorted(units) == [f"s{n}.edf" for n in wrong]
    data, said = read(files, units=units)
    assert not said
    for number in range(4):
        assert_true(data, number)


def test_a_fault_of_all_files_takes_a_star_and_large_eeg_is_no_fault(tmp_path):
    for n, size in enumerate([1, 30]):
        write_edf(tmp_path / f"s{n}.edf", pz=1e3 * size * TRUE[PZ], rest=size * TRUE)
    assert "'*' for the file's name" in read(tmp_path / "s{subject}.edf")[1]
    data, said = read(tmp_path / "s{subject}.edf", units={"*": {"Pz": "nV"}})
    assert_true(data)
    assert not said


@pytest.mark.parametrize(
    "pz",
    [
        100 * TRUE[PZ],
        0.01 * TRUE[PZ],
        np.full(1000, 7.0),
        0.01 * (TRUE[PZ] > 0),
        1e4 * np.sign(TRUE[PZ]),
        10 * np.sin(0.002 * np.arange(1000)),
        TRUE[PZ] + np.linspace(0, 1e5, 1000),
        TRUE[PZ] + 1e4 * np.sin(2.3 * np.arange(1000)),
        TRUE[PZ] * np.where(np.arange(1000) < 100, 1e3, 1),
    ],
    ids=["noisy", "quiet", "flat", "flickering", "saturated", "slow", "drifting", "hum", "burst"],
)
def test_a_poor_channel_is_no_unit_error(tmp_path, pz):
    assert not read(write_edf(tmp_path / "x.edf", pz=pz))[1]


def test_epochs_are_checked_too_unless_the_channel_is_marked_bad(tmp_path):
    epochs = make_epochs().apply_function(lambda x: 1e6 * x, picks="Pz")
    epochs.save(tmp_path / "x-epo.fif")
    data, said = read(tmp_path / "x-epo.fif", **advice(read(tmp_path / "x-epo.fif")[1], "units")[0])
    np.testing.assert_allclose(data.signal, 1e6 * make_epochs().get_data(), rtol=1e-5)
    assert not said
    epochs.info["bads"] = ["Pz"]
    epochs.save(tmp_path / "y-epo.fif")
    assert not read(tmp_path / "y-epo.fif")[1]


@pytest.mark.parametrize("factor", [1e12, 1e-3])
def test_a_size_that_no_unit_explains_can_be_excluded(tmp_path, factor):
    make_epochs().apply_function(lambda x: factor * x, picks="Pz").save(tmp_path / "x-epo.fif")
    (options,) = advice(read(tmp_path / "x-epo.fif")[1], "exclude")
    data, said = read(tmp_path / "x-epo.fif", **options)
    assert "Pz" not in data.channel
    assert not said


@pytest.mark.parametrize("factor", [1, 1e-3, 1e-6])
def test_a_file_without_units_is_told_which_to_state(tmp_path, factor):
    path = write_edf(tmp_path / "x.edf", b"", factor * TRUE[PZ], b"", factor * TRUE)
    data, said = read(path, **advice(read(path)[1], "units")[0])
    assert_true(data)
    assert not said


def test_an_implausible_file_is_refused_with_the_right_unit(tmp_path):
    path = write_edf(tmp_path / "x.edf", b"V", others=b"V")
    with pytest.raises(ErpflowError, match="implausible") as refusal:
        assert_true(read(path)[0])
    assert_true(read(path, **advice(str(refusal.value), "units")[0])[0])


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"Pzz": "nV"}, "Did you mean 'Pz'"),
        ({"Pz": "fT"}, "not a unit of voltage"),
        ({"y.edf": {"Pz": "nV"}}, "no recording is called"),
        (["uV"], "not a unit of voltage"),
    ],
)
def test_mistakes_in_units_are_refused(tmp_path, units, message):
    with pytest.raises(ErpflowError, match=message):
        read(write_edf(tmp_path / "x.edf"), units=units)


def test_a_quantity_that_is_no_voltage_is_not_eeg(tmp_path):
    path = write_edf(tmp_path / "x.edf", b"%")
    path.write_bytes(path.read_bytes().replace(b"Pz      ", b"Oxygen  ", 1))
    data, said = read(path)
    channels = data.recordings[0].channels
    assert (channels.types[PZ], channels.units[PZ], said) == ("misc", "a.u.", "")
    assert_true(data)


@pytest.mark.parametrize(
    ("file", "channel", "options", "right"),
    [
        *(
            (f"edf-units-by-channel/{n}.edf", "Pz", {}, [5, -3])
            for n in ("nV", "mV", "lower", "blank")
        ),
        ("headset-housekeeping/s.edf", "P7", {}, [4.64, -2.79]),
        ("biosemi-ab-names/s.bdf", "Pz", {"rename": "biosemi64"}, None),
    ],
)
def test_the_shared_cases_give_their_right_values(shared, file, channel, options, right):
    data, said = read(shared / "cases" / file, **options)
    assert bool(said) == ("blank" in file)
    if right is None:
        channels = data.recordings[0].channels
        cap = mne.create_info(list(channels.names), 1, "eeg").set_montage("biosemi64")
        assert channels.names[30] == channel
        np.testing.assert_allclose(channels.positions, [each["loc"][:3] for each in cap["chs"]])
        return
    if "headset" in file:
        data = ops.reference(data, to="average")
    averages = ops.average(ops.baseline(ops.epoch(data, window=[-0.1, 0.3])))
    means = averages.signal.sel(channel=channel, time=slice(0.12, 0.18)).mean("time")
    np.testing.assert_allclose(means, right, atol=0.05)
