"""EEGLAB's and FieldTrip's structures are read with all that they say."""

import numpy as np
import pytest
from scipy import io

import erpflow
from erpflow import ops
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.io.continuous import Continuous, first_channels
from erpflow.io.formats import open_file, read_header
from erpflow.io.options import FormatOptions
from tests.io.event_files import (
    AB,
    NAMES,
    epochs_of,
    events_of,
    place,
    read_sizes,
    recording_of,
    sizes,
    structs,
    write_fieldtrip,
    write_set,
    write_vhdr,
)

EVENTS = events_of(["1", "2", "1"])
METHODS = ["manual", "thresh", "const", "jp", "kurt", "freq", "global"]


def header_of(path):
    return read_header(path, FormatOptions())


@pytest.mark.parametrize("make", [recording_of, epochs_of])
def test_an_older_dat_file_is_stored_channel_after_channel(tmp_path, make):
    path = write_set(tmp_path / "x.set", make([1, 2, 3]), EVENTS, data="x.dat")
    recording_of([1, 2, 3]).astype("<f4").tofile(tmp_path / "x.dat")
    assert read_sizes(path, conditions=AB) == {"a": [1, 3], "b": [2]}
    whole = make([1, 2, 3])
    part = whole[1:3] if whole.ndim == 3 else whole[:, 1:3]
    np.testing.assert_allclose(1e6 * open_file(path, FormatOptions()).read(1, 3), part, rtol=1e-6)


@pytest.mark.parametrize(
    "field", [f"{ica}rej{method}" for ica in ("", "ica") for method in METHODS] + ["rejjpE"]
)
def test_every_rejection_field_counts(tmp_path, field):
    marked = np.outer([0, 1, 0], [0, 0, 1]) if field.endswith("E") else [0, 0, 1]
    marks = {field: marked, "rejmanualcol": [1, 1, 0.8], "threshold": [0.8] * 3}
    path = write_set(tmp_path / "x.set", epochs_of([1, 2, 300]), EVENTS, reject=marks)
    assert header_of(path).bad_epochs == [2]


def test_marks_of_another_length_are_pointed_out(tmp_path):
    marks = {"rejthresh": [0, 0, 0, 1]}
    path = write_set(tmp_path / "x.set", epochs_of([1, 2, 300]), EVENTS, reject=marks)
    with pytest.warns(ErpflowWarning, match="rejthresh are for 4 epochs.*`reject`"):
        data = erpflow.read(path, conditions=AB)
    assert sizes(ops.reject(data, peak_to_peak="100 uV")) == {"a": [1], "b": [2]}


@pytest.mark.parametrize(("flags", "noted"), [([0, 1, 0], True), ([0, 0], False)])
def test_flagged_components_are_noted_until_they_are_removed(tmp_path, flags, noted):
    marks = {"gcompreject": flags}
    data = erpflow.read(write_set(tmp_path / "x.set", epochs_of([1, 2, 3]), EVENTS, reject=marks))
    assert ("not been removed" in " ".join(data.attrs["notes"])) == noted
    assert sizes(data) == {"1": [1, 3], "2": [2]}


@pytest.mark.parametrize("make", [recording_of, epochs_of])
def test_original_events_tell_what_was_removed(tmp_path, make):
    originals = structs(events_of(["boundary", "1", "2", "1", "2", "1"]))
    events = events_of(["1", "2", "1"], urevent=[2, 5, 6])
    header = header_of(write_set(tmp_path / "x.set", make([1, 2, 3]), events, urevent=originals))
    assert (header.original_events, header.n_original) == (["1", "2", "1", "2", "1"], 5)
    assert header.original_places == [0, 3, 4]
    assert sorted(header.lost) == [("1", "removed in EEGLAB", 1), ("2", "removed in EEGLAB", 1)]


def test_an_epoch_without_an_event_at_time_zero_is_refused(tmp_path):
    with pytest.raises(ErpflowError, match="epoch 3 has no event at time zero"):
        erpflow.read(write_set(tmp_path / "x.set", epochs_of([1, 2, 3]), EVENTS[:2]))
    kept = write_set(tmp_path / "y.set", epochs_of([1, 2, 3]), EVENTS)
    assert read_sizes(kept) == {"1": [1, 3], "2": [2]}


@pytest.mark.parametrize("ending", [".set", ".mat", ".vhdr"])
def test_gaps_and_bad_stretches_are_told_from_stimuli(tmp_path, ending):
    marks = [("badge", 6, 0), ("bad", 26, 0), ("EDGE boundary", 41, 0), ("BAD_blink", 46, 10)]
    marks += [("edge", 46, 0), ("boundary", 61, 0)]
    path, samples = tmp_path / f"x{ending}", recording_of([1, 2, 3, 4])
    if ending == ".set":
        write_set(path, samples, [{"type": t, "latency": s, "duration": n} for t, s, n in marks])
    elif ending == ".mat":
        rows = [{"type": t, "value": [], "sample": s, "duration": n} for t, s, n in marks]
        write_fieldtrip(path, samples, cfg={"event": structs(rows)})
    else:
        write_vhdr(path, samples, [f"Comment,{t},{s},{n},0" for t, s, n in marks])
    header = header_of(path)
    assert [label.removeprefix("Comment/") for label in header.events] == ["badge", "bad", "edge"]
    assert (header.samples, sorted(header.breaks)) == ([5, 25, 45], [40, 60])
    np.testing.assert_allclose(header.bad_spans, [[0.45, 0.55]])


def test_a_boundary_inside_an_epoch_rejects_it(tmp_path):
    events = [*EVENTS, {"type": "boundary", "latency": place(1) + 4.5}]
    assert read_sizes(write_set(tmp_path / "x.set", epochs_of([1, 2, 3]), events)) == {"1": [1, 3]}


@pytest.mark.parametrize("ending", [".set", ".mat", ".vhdr"])
@pytest.mark.parametrize(("name", "gain"), [("Status", 1), ("line", 1), ("Status", 1e6)])
def test_a_trigger_channel_gives_events(tmp_path, ending, name, gain):
    line = np.zeros(60)
    for i, code in enumerate([1, 2, 1]):
        line[place(i) - 1 : place(i) + 2] = gain * code
    path, samples = tmp_path / f"x{ending}", np.vstack([recording_of([1, 2, 3]), line])
    if ending == ".mat":
        write_fieldtrip(path, samples, [*NAMES, name])
    else:
        (write_set if ending == ".set" else write_vhdr)(path, samples, [], names=[*NAMES, name])
    if name == "line":
        with pytest.raises(ErpflowError, match="Did you mean 'line'"):
            erpflow.read(path, trigger="lime")
    trigger = "line" if name == "line" else None
    assert read_sizes(path, conditions=AB, trigger=trigger) == {"a": [1, 3], "b": [2]}


HEAD = np.array([[0, 0.06, 0.08], [-0.1, 0, 0], [0.06, -0.08, 0]])  # right, front, up
RIGHT, FRONT, UP = HEAD.T


@pytest.mark.parametrize("polar", [False, True])
@pytest.mark.parametrize(
    ("nose", "x", "y"),
    [("+X", FRONT, -RIGHT), ("+Y", RIGHT, FRONT), ("-X", -FRONT, RIGHT), ("-Y", -RIGHT, -FRONT)],
)
def test_eeglabs_nose_direction(tmp_path, nose, x, y, polar):
    fields = {"X": 1000 * x, "Y": 1000 * y, "Z": 1000 * UP}
    if polar:
        fields = {"theta": -np.degrees(np.arctan2(y, x)), "radius": np.arccos(UP / 0.1) / np.pi}
    rows = [{"labels": f"E{i}", **{k: v[i] for k, v in fields.items()}} for i in range(3)]
    more = {"chanlocs": structs(rows), "chaninfo": {"nosedir": nose}}
    found = np.array(
        header_of(write_set(tmp_path / "x.set", epochs_of([1])[0], [], **more)).positions
    )
    np.testing.assert_allclose(found / np.linalg.norm(found[0]), HEAD / 0.1, atol=1e-6)


@pytest.mark.parametrize(
    ("system", "axes"),
    [
        *((name, [FRONT, -RIGHT, UP]) for name in ("ctf", "ALS", "eeglab")),
        *((name, [RIGHT, FRONT, UP]) for name in ("neuromag", "mni", "ras")),
        ("lps", [-RIGHT, -FRONT, UP]),
        ("paxinos", [RIGHT, UP, -FRONT]),
    ],
)
def test_fieldtrips_coordinate_systems(tmp_path, system, axes):
    elec = {"label": np.array(NAMES, object), "elecpos": np.transpose(axes), "coordsys": system}
    path = write_fieldtrip(tmp_path / "x.mat", epochs_of([1, 2]), elec=elec)
    np.testing.assert_allclose(header_of(path).positions, HEAD, atol=1e-9)


def test_a_fieldtrip_average_without_dof_does_not_know_its_trials(tmp_path):
    data = {"label": np.array(NAMES, object), "time": np.arange(20) / 100, "avg": epochs_of([1])[0]}
    io.savemat(tmp_path / "x.mat", {"one": data, "other": data | {"dof": np.full((3, 20), 7)}})
    for variable, n in (("one", 1), ("other", 7)):
        header = read_header(tmp_path / "x.mat", FormatOptions(variable=variable))
        assert (header.n_trials, "trials_unknown" in header.extras) == ([n], n == 1)


@pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")
@pytest.mark.parametrize(
    ("name", "conditions", "where", "expected"),
    [
        ("eeglab-dat-file/s.set", AB, None, {"a": (10, 5), "b": (10, -3)}),
        ("eeglab-rejection-marks/s.set", AB, None, {"a": (8, 5), "b": (10, -3)}),
        ("eeglab-ica-flagged/s.set", {"a": 1}, None, {"a": (10, 25)}),
        ("erplab-bin-labels/s.set", None, {"bini": 2}, {"B2(21)": (10, -3)}),
        ("erplab-bin-labels/s.set", {"b": "B2"}, None, {"b": (10, -3)}),
        ("biosemi-pause/control.vhdr", AB, None, {"a": (15, 5), "b": (16, -3)}),
    ],
)
def test_reported_cases(shared, name, conditions, where, expected):
    data = erpflow.read(shared / "cases" / name, conditions=conditions)
    data = ops.epoch(data, window=[-0.1, 0.3]) if isinstance(data, Continuous) else data
    averages = ops.average(ops.baseline(ops.select(data, where=where))).compute()
    values = averages.signal.sel(channel="Pz", time=slice(0.12, 0.18)).mean("time").values
    found = zip(averages.condition.values, averages.n_trials.values, values.round(1), strict=True)
    assert {condition: (n, value) for condition, n, value in found} == expected


@pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")
@pytest.mark.parametrize("name", ["x.set", "y.set", "first.set", "polar.set", "ft.mat"])
def test_reported_nose_directions(shared, name):
    channels = first_channels(erpflow.read(shared / "cases/nose-direction" / name))
    where = dict(zip(channels.names, channels.positions, strict=True))
    assert where["Fz"][1] > 0.05 > abs(where["Fz"][0])
    assert where["T7"][0] < -0.05 < -abs(where["T7"][1])
