"""Files as vendors and tools write them, against MNE and SciPy."""

import re
import shutil

import mne
import numpy as np
import pytest
from scipy import io

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.continuous import Continuous
from erpflow.io.formats import read_header
from erpflow.io.options import FormatOptions
from tests.support import make_epochs, make_raw

pytestmark = pytest.mark.filterwarnings("ignore")
FROM_SI = {"µV": 1e6, "fT": 1e15, "fT/cm": 1e13, "a.u.": 1}
CONTINUOUS = [
    *(f"formats/brainvision/{n}" for n in ("Analyzer_nV_Export.vhdr", "test.vhdr", "test_NO.vhdr")),
    *(
        f"formats/brainvision/test_{n}"
        for n in ("VAmp.ahdr", "old_layout_latin1_software_filter.vhdr")
    ),
    *(
        f"formats/edf/{n}.edf"
        for n in ("chtypes_edf", "subsecond_starttime", "test", "test_reduced")
    ),
    *(
        f"formats/edf/{n}.bdf"
        for n in ("multiple_annotation_chans", "test", "test_bdf_stim_channel")
    ),
    *(f"formats/eeglab/test_raw_{n}.set" for n in ("2021", "chanloc_fids", "event_duration", "h5")),
    *(
        f"formats/cnt/{n}.cnt"
        for n in ("scan41_short", "test_CA_208", "test_CNT_events_mne_JWoess_clipped")
    ),
    *("formats/egi/test_egi.raw", "formats/fif/test_ctf_comp_raw.fif", "rest/test.edf"),
    *("eeglab_sample/eeglab_data.set", "bci2003_p300/AAS010R01_raw.fif"),
]
WIDTHS = {"scan41_short": 16, "test_CNT_events_mne_JWoess_clipped": 32}


def everything(path, **options):
    data = erpflow.read(path, **options)
    return erpflow.to_mne(data).get_data() if isinstance(data, Continuous) else data.signal.values


@pytest.mark.parametrize("name", CONTINUOUS)
def test_recordings_give_mnes_samples_and_events_in_any_pieces(shared, name):
    path = shared / "data" / name
    width = WIDTHS.get(path.stem)
    if width:
        with pytest.raises(ErpflowError, match=f"sample_width.*with {width}"):
            erpflow.read(path)
        raw = mne.io.read_raw_cnt(path, data_format=f"int{width}", preload=True)
    else:
        raw = {".cnt": mne.io.read_raw_ant, ".raw": mne.io.read_raw_egi}.get(
            path.suffix, mne.io.read_raw
        )(path, preload=True)
    (ours,) = erpflow.read(path, sample_width=width).recordings
    pieces = [
        s.read(i, min(i + 997, s.n_samples))
        for s in ours.streams
        for i in range(0, s.n_samples, 997)
    ]
    theirs = raw.get_data(np.flatnonzero(np.array(raw.get_channel_types()) != "stim"))
    factors = np.array([FROM_SI[unit] for unit in ours.channels.units])[:, None]
    np.testing.assert_allclose(np.hstack(pieces), factors * theirs, rtol=1e-6, atol=1e-9)
    assert ours.rate == raw.info["sfreq"]
    assert set(ours.channels.units[ours.channels.types == "eeg"]) <= {"µV"}
    found = set(zip(np.round(ours.events.index * ours.rate), ours.events.condition, strict=True))
    for mark in raw.annotations:
        if not mark["description"].startswith(("BAD", "New Segment")):
            assert (
                round((mark["onset"] - raw.first_time) * ours.rate),
                mark["description"],
            ) in found
    if "Status" in raw.ch_names:
        steps = mne.find_events(raw, mask=0xFFFF, shortest_event=1)
        assert {(sample, str(code)) for sample, _, code in steps} <= found


@pytest.mark.parametrize("version", ["v7", "v73"])
@pytest.mark.parametrize(("kind", "field"), [("averaged", "avg"), ("epoched", "trial")])
@pytest.mark.parametrize("system", ["EGI", "neuromag306"])
def test_fieldtrip_data_is_found_unasked(shared, system, kind, field, version):
    folder = shared / "data/formats/fieldtrip" / system
    theirs = io.loadmat(folder / f"{kind}_v7.mat", simplify_cells=True)["data"]
    ours = erpflow.read(folder / f"{kind}_{version}.mat")
    rows = [list(theirs["label"]).index(name) for name in ours.channel.values]
    values = np.stack(theirs[field]).reshape(ours.sizes["observation"], len(theirs["label"]), -1)[
        :, rows
    ]
    factors = (
        1 if system == "EGI" else np.array([FROM_SI[unit] for unit in ours.unit.values])[:, None]
    )
    np.testing.assert_allclose(ours.signal, factors * values)
    np.testing.assert_allclose(
        ours.time, theirs["time"] if kind == "averaged" else theirs["time"][0], atol=1e-9
    )


def test_a_matlab_file_with_two_data_sets_asks_which(tmp_path):
    data = {"label": np.array(["Cz", "Pz"], object), "time": [0, 0.01, 0.02], "avg": np.eye(2, 3)}
    io.savemat(
        tmp_path / "x.mat", {"left": data, "right": data | {"avg": 2 * np.eye(2, 3)}, "n": 3}
    )
    with pytest.raises(ErpflowError, match="variable: left"):
        erpflow.read(tmp_path / "x.mat")
    np.testing.assert_allclose(
        everything(tmp_path / "x.mat", variable="right")[0], 2 * np.eye(2, 3)
    )


def test_erplab_bins_are_averages_with_their_counts(shared):
    folder = shared / "data/formats/erplab"
    theirs = io.loadmat(folder / "s1_with_locs.erp", simplify_cells=True)["ERP"]
    ours = erpflow.read(folder / "s{subject}_with_locs.erp").isel(observation=[0, 1])
    np.testing.assert_allclose(ours.signal, theirs["bindata"].transpose(2, 0, 1))
    np.testing.assert_allclose(1000 * ours.time, theirs["times"], atol=1e-9)
    assert ours.condition.values.tolist() == list(theirs["bindescr"])
    assert ours.n_trials.values.tolist() == [175, 48]
    assert ours.n_rejected.sum("reason").values.tolist() == [81, 16]


def test_egi_averages(shared):
    path = shared / "data/formats/egi/test_egi_evoked.mff"
    ours = erpflow.run({"data": {"files": path}, "steps": {"s": ["select"]}})["s"]
    for row, evoked in zip(ours.signal.values, mne.read_evokeds_mff(path), strict=True):
        np.testing.assert_allclose(row[:, : len(evoked.times)], 1e6 * evoked.data)


def test_meg_types_keep_their_units_and_neighbours_and_are_not_mixed_unasked(shared, random):
    path = shared / "data/formats/fif/test-ave.fif.gz"
    data, evoked = erpflow.read(path), mne.read_evokeds(path)[0]
    for kind, unit in (("mag", "fT"), ("grad", "fT/cm"), ("eeg", "µV")):
        part = ops.select(data, types=kind)
        assert set(part.unit.values) == {unit}
        np.testing.assert_allclose(
            part.signal[0], evoked.get_data(kind, units=unit.replace("µ", "u")), atol=1e-9
        )
    data = data.assign_coords(
        subject=("observation", list("abcd")), condition=("observation", ["x"] * 4)
    )
    with pytest.raises(ErpflowError, match="not mixed by default"):
        ops.ttest(data, contrast="x")
    result = ops.correct(ops.ttest(data, contrast="x", types=["mag", "grad"]), methods="cluster")
    kinds = result.channel_type.values
    assert not result.neighbours.values[kinds[:, None] != kinds].any()
    assert result.neighbours.sum("neighbour").min() >= 2
    assert np.isfinite(result.statistic).all()


def write_brainvision(folder, values, common, markers=(), unit="µV", encoding="utf-8"):
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "DataFile=x.dat", "MarkerFile=x.vmrk", "SamplingInterval=4000"),
        *("NumberOfChannels=2", *common, "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"),
        *("[Channel Infos]", f"Ch1=Cz,,1,{unit}", f"Ch2=Pz,,1,{unit}"),
    ]
    (folder / "x.vhdr").write_text("\r\n".join(lines), encoding)
    (folder / "x.vmrk").write_text(
        "\n".join(["[Marker Infos]", *(f"Mk{i}={m}" for i, m in enumerate(markers, 1))])
    )
    (folder / "x.dat").write_bytes(
        values.encode() if isinstance(values, str) else values.T.astype("<f4").tobytes()
    )
    return folder / "x.vhdr"


BINARY = ["DataFormat=BINARY", "DataOrientation=MULTIPLEXED"]


@pytest.mark.parametrize(
    ("order", "text", "infos"),
    [
        ("MULTIPLEXED", "Cz Pz\n1.5 -4\n2 5\n3 6\n", ["SkipLines=1"]),
        ("VECTORIZED", "Cz\t1,5\t2\t3\r\nPz\t-4\t5\t6\r\n", ["SkipColumns=1", "DecimalSymbol=,"]),
    ],
)
def test_brainvision_text_in_either_order(tmp_path, order, text, infos):
    path = write_brainvision(
        tmp_path, text, ["DataFormat=ASCII", f"DataOrientation={order}", "[ASCII Infos]", *infos]
    )
    np.testing.assert_allclose(1e6 * everything(path), [[1.5, 2, 3], [-4, 5, 6]])


def test_a_segmented_brainvision_export_is_epochs(tmp_path):
    markers = [
        marker
        for first, code in ((1, 1), (11, 2), (21, 1))
        for marker in (
            f"New Segment,,{first},1,0",
            f"Time 0,,{first + 2},1,0",
            f"Stimulus,S  {code},{first + 2},1,0",
            f"Response,R  9,{first + 7},1,0",
        )
    ]
    values = np.arange(60.0).reshape(2, 30)
    common = [*BINARY, "SegmentationType=MARKERBASED", "SegmentDataPoints=10"]
    path = write_brainvision(tmp_path, values, common, [*markers, "Bad Interval,,25,2,0"])
    data = erpflow.read(path, conditions={"a": "S 1", "b": "S 2"})
    np.testing.assert_allclose(data.signal, values.reshape(2, 3, 10).swapaxes(0, 1))
    assert (data.time[0], list(data.condition.values)) == (-0.008, ["a", "b", "a"])
    assert data.rejected.values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("unit", "encoding"),
    [
        ("µV", "latin-1"),
        ("μV", "utf-8-sig"),
        ("uV", "utf-16"),
        ("ÂµV", "utf-8"),
        ("?V", "ascii"),
        ("\ufffdV", "utf-8"),
    ],
)
def test_a_mangled_microvolt_is_not_read_as_volts(tmp_path, random, unit, encoding):
    values = 10 * random.standard_normal((2, 50))
    path = write_brainvision(tmp_path, values, BINARY, unit=unit, encoding=encoding)
    np.testing.assert_allclose(1e6 * everything(path), values, rtol=1e-6)


def test_an_implausible_amplitude_is_refused_and_units_settles_it(tmp_path):
    make_raw().export(tmp_path / "x.edf")
    right = everything(tmp_path / "x.edf")
    (tmp_path / "y.edf").write_bytes(
        (tmp_path / "x.edf").read_bytes().replace(b"uV      ", b"?V      ")
    )
    with pytest.raises(ErpflowError, match="units: uV"):
        everything(tmp_path / "y.edf")
    np.testing.assert_allclose(everything(tmp_path / "y.edf", units="µV"), right)


@pytest.mark.parametrize(
    ("folder", "stem", "endings"),
    [
        ("formats/brainvision", "test", (".vhdr", ".eeg", ".vmrk")),
        ("eeglab_sample", "eeglab_data", (".set", ".fdt")),
    ],
)
def test_renamed_files_fall_back_to_their_stem_or_name_both(
    shared, tmp_path, folder, stem, endings
):
    original = shared / "data" / folder / stem
    for ending in endings:
        shutil.copyfile(original.with_suffix(ending), tmp_path / f"new{ending}")
    path = tmp_path / f"new{endings[0]}"
    np.testing.assert_array_equal(everything(path), everything(original.with_suffix(endings[0])))
    assert f"new{endings[1]} was read" in " ".join(erpflow.read(path).attrs["notes"])
    shutil.copyfile(path.with_suffix(endings[1]), tmp_path / f"{stem}{endings[1]}")
    with pytest.raises(ErpflowError, match=f"{stem}{endings[1]}, but new{endings[1]}"):
        erpflow.read(path)
    for name in (stem, "new"):
        (tmp_path / f"{name}{endings[1]}").unlink()
    with pytest.raises(ErpflowError, match=f"{endings[1]} is missing"):
        erpflow.read(path)


@pytest.mark.parametrize(
    ("name", "cut"),
    [
        ("bci2003_p300/AAS010R01_raw.fif", ".fif"),
        ("uci_alcoholism/sub-co2a0000364-epo.fif", ".fif"),
        ("groppe_oddball/sub-01-ave.fif", ".fif"),
        ("formats/brainvision/test.vhdr", ".eeg"),
        ("eeglab_sample/eeglab_data.set", ".fdt"),
        ("eeglab_sample/eeglab_data.set", ".set"),
        ("formats/edf/test.edf", ".edf"),
        ("formats/edf/test_bdf_stim_channel.bdf", ".bdf"),
        ("formats/cnt/test_CA_208.cnt", ".cnt"),
        ("formats/cnt/scan41_short.cnt", ".cnt"),
        ("formats/egi/test_egi.raw", ".raw"),
        ("formats/erplab/s1_with_locs.erp", ".erp"),
        ("attention_shifting/signal.csv", ".csv"),
    ],
)
def test_a_truncated_or_empty_file_is_named(shared, tmp_path, name, cut):
    original = shared / "data" / name
    for part in original.parent.glob(f"{original.stem}.*"):
        shutil.copyfile(part, tmp_path / part.name)
    path, width = tmp_path / original.name, WIDTHS.get(original.stem)
    assert everything(path, sample_width=width).size  # so only the cut can be to blame
    content = path.with_suffix(cut).read_bytes()
    for share in (0, 0.0021, 0.3331):
        path.with_suffix(cut).write_bytes(content[: int(share * len(content))])
        names = "|".join(re.escape(path.with_suffix(each).name) for each in (path.suffix, cut))
        with pytest.raises(ErpflowError, match=names):
            everything(path, sample_width=width)


def test_an_edf_whose_records_are_out_of_order_is_refused(tmp_path):
    make_raw(seconds=20).export(tmp_path / "x.edf")
    content = (tmp_path / "x.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    (tmp_path / "y.edf").write_bytes(content)
    assert read_header(tmp_path / "y.edf", FormatOptions()).n_samples == 2000
    (tmp_path / "z.edf").write_bytes(content.replace(b"+19\x14\x14", b"+11\x14\x14"))
    with pytest.raises(ErpflowError, match="discontinuous"):
        erpflow.read(tmp_path / "z.edf")


def test_one_file_eeglab_epochs(tmp_path):
    epochs = make_epochs()
    epochs.export(tmp_path / "x.set")
    data = erpflow.read(tmp_path / "x.set")
    np.testing.assert_allclose(data.signal, 1e6 * epochs.get_data(), rtol=1e-6)
    assert data.condition.values[:2].tolist() == ["a", "b"]
