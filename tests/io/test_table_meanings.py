"""What the columns and rows of a table mean, and that the advice about them works."""

import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.formats import open_file
from erpflow.io.options import FormatOptions

VALUES = np.round(10 * np.random.default_rng(1).standard_normal((2, 4, 30)), 3)
NAMES = ["T3", "T4", "T5", "T6"]
TIMES = np.arange(-8, 112, 4)
AXIS = {"rate": "250 Hz", "start": "-8 ms"}
WIDE = pd.DataFrame(np.concatenate(VALUES, axis=1).T, columns=NAMES).assign(
    condition=np.repeat(["a", "b"], 30), time=np.tile(TIMES, 2)
)
LONG = WIDE.melt(["condition", "time"], var_name="channel")
ROWS = pd.DataFrame(VALUES.reshape(8, 30), columns=TIMES).assign(
    condition=np.repeat(["a", "b"], 4), channel=NAMES * 2
)
NUMBERS = np.tile(np.arange(1, 31), 2)


def text(frame, **how):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | how)


def numbered(pattern):
    return text(ROWS.rename(columns={t: pattern.format(i) for i, t in enumerate(TIMES, 1)}))


@pytest.fixture
def read(tmp_path):
    def read(content, trigger=None, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        opened = open_file(path, FormatOptions(table=options, trigger=trigger))
        return opened.header(), 1e6 * opened.read(0, 10**6)

    return read


BARE = {"channels": NAMES, **AXIS}
# Each row has a table, the options at first, a part of the refusal, and the options that it advises.
ADVICE = {
    "no time column": (text(WIDE.drop(columns="time")), {}, "start: ", AXIS),
    "long without times": (text(LONG.drop(columns="time")), {}, "start: ", AXIS),
    "a rate alone": (text(LONG.drop(columns="time")), {"rate": 250}, "start: ", AXIS),
    "sample numbers": (text(WIDE.assign(time=NUMBERS)), {}, "sample numbers", AXIS),
    "a counter": (text(WIDE.drop(columns="time").assign(sample=NUMBERS)), {}, "start: ", AXIS),
    "numbered columns": (numbered("{}"), {}, "sample numbers", AXIS),
    "columns T1 to T30": (numbered("T{}"), {}, "sample numbers", AXIS),
    "columns V1 to V30": (numbered("V{}"), {}, "start: ", AXIS),
    "named rows": (text(ROWS[["channel", *TIMES]], header=False, sep=" "), {}, "start: ", AXIS),
    "bare rows": (
        text(ROWS[TIMES], header=False),
        BARE,
        "layout: time_columns",
        BARE | {"layout": "time_columns"},
    ),
    "an odd time column": (
        text(LONG.rename(columns={"time": "when"})),
        {},
        "time: ",
        {"time": "when"},
    ),
    "an odd value column": (
        text(LONG.rename(columns={"value": "amp"})),
        {"layout": "long"},
        "value: ",
        {"layout": "long", "value": "amp"},
    ),
    "a wrong layout": (text(WIDE), {"layout": "long"}, "channel: ", {}),
    "a wide title": ("a,b,c,d,e,f,g\n" + text(WIDE), {}, "header_line", {"header_line": 2}),
    "a delimiter": (text(WIDE, sep="\t"), {"delimiter": "tabs"}, "`tab`", {"delimiter": "tab"}),
    "an encoding": (text(WIDE), {"encoding": "czech"}, "cp1250", {"encoding": "cp1250"}),
}


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_gives_the_right_epochs(read, case):
    content, at_first, message, advised = ADVICE[case]
    with pytest.raises(ErpflowError, match=message):
        read(content, **at_first)
    header, samples = read(content, **advised)
    np.testing.assert_allclose(samples, VALUES)
    assert (header.names, header.rate, header.start) == (NAMES, 250, pytest.approx(-0.008))
    assert not header.warnings


# Each row has a faulty table, a part of the refusal, and the table after the advised edit.
EDITS = {
    "a repeated row": (text(pd.concat([LONG, LONG[:1]])), "Remove the repeated", text(LONG)),
    "a missing row": (text(LONG[:-1]), "cut short", text(LONG)),
    "no time": (text(WIDE).replace(",b,4\n", ",b,\n"), "Fill it in", text(WIDE)),
    "no name": (text(WIDE).replace("T4", ""), "Name it", text(WIDE)),
    "a name twice": (text(WIDE).replace("T4", "T3"), "Rename one", text(WIDE)),
    "a stray byte": (text(WIDE.assign(x="é")).encode() + b"\xe9", "as UTF-8", text(WIDE)),
    "uneven times": (text(WIDE[WIDE.time != 4]), "every sample", text(WIDE)),
    "no count": (text(WIDE.assign(nave=0)), "remove the column", text(WIDE)),
    "a skipped column": (numbered("V{}").replace("V30", "V31"), "every sample", numbered("V{}")),
    "mixed rows": (
        text(WIDE.sort_values(["time", "condition"]).drop(columns="time")),
        "a column `sample`",
        text(WIDE.assign(sample=NUMBERS).sort_values(["time", "condition"]).drop(columns="time")),
    ),
}


@pytest.mark.parametrize("case", EDITS)
def test_the_advised_edit_gives_the_right_epochs(read, case):
    faulty, message, mended = EDITS[case]
    with pytest.raises(ErpflowError, match=message):
        read(faulty, **AXIS)
    np.testing.assert_allclose(read(mended, **AXIS)[1], VALUES)


def test_bare_columns_take_the_given_names(read):
    content = text(WIDE[NAMES][:30], header=False)
    with pytest.raises(ErpflowError, match="one name for each column"):
        read(content, layout="channel_columns", channels=["Cz"], **AXIS)
    header, samples = read(content, layout="channel_columns", **BARE)
    np.testing.assert_allclose(samples, VALUES[:1])
    assert (header.names, header.kind) == (NAMES, "averages")


def test_a_numeric_label_separates_epochs_without_times(read):
    header, samples = read(text(WIDE[NAMES].assign(side=np.repeat([1, 2], 30))), **AXIS)
    np.testing.assert_allclose(samples, VALUES)
    assert header.labels == {"side": [1, 2]}


def test_a_rate_alone_warns_if_the_rows_look_like_epochs(read):
    assert "start: " in read(text(WIDE.drop(columns="time")), rate=250)[0].warnings[0]


def test_a_stated_axis_is_compared_with_the_times(read):
    header, _ = read(text(WIDE), rate=500, start=0)
    assert (header.rate, header.start) == (250, pytest.approx(-0.008))
    assert "Its own times" in header.warnings[0]
    assert read(text(WIDE.assign(time=NUMBERS)), time_unit="ms")[0].rate == 1000


def test_the_negative_times_of_r_are_times(read):
    header, samples = read(text(ROWS.rename(columns={t: f"X{t}".replace("-", ".") for t in TIMES})))
    np.testing.assert_allclose(samples, VALUES)
    assert header.start == pytest.approx(-0.008)


def test_unusual_spellings_in_a_header_keep_their_meaning(read):
    content = text(ROWS.rename(columns={t: f"{t:.2E}" for t in TIMES}))
    np.testing.assert_allclose(read(content)[1], VALUES)
    _, samples = read(text(WIDE).replace("T3", "T3\uff08nV\uff09"))
    np.testing.assert_allclose(1000 * samples[:, 0], VALUES[:, 0])
    header, _ = read(text(WIDE[["time", *NAMES]]).replace("T3,T4,T5,T6", "62,24,11,7"))
    assert header.names == ["62", "24", "11", "7"]


def test_a_flat_channel_can_be_named(read):
    content = text(WIDE.assign(E1=0.0))
    assert "read as labels: E1" in " ".join(read(content)[0].notes)
    assert read(content, channels=["E1", "T3"])[0].names == ["E1", "T3"]
    alone = text(WIDE.drop(columns=NAMES).assign(E1=2.0))
    with pytest.raises(ErpflowError, match="channels: "):
        read(alone)
    with pytest.raises(ErpflowError, match="another `layout`"):
        read(alone, layout="time_columns", channels="E1")
    np.testing.assert_allclose(read(alone, layout="channel_columns", channels="E1")[1], 2)


def test_each_channel_has_its_own_unit(read):
    is_t3 = LONG.channel == "T3"
    frame = LONG.assign(
        value=LONG.value / np.where(is_t3, 1e3, 1), unit=np.where(is_t3, "mV", "uV")
    )
    header, samples = read(text(frame))
    np.testing.assert_allclose(samples, VALUES)
    assert header.stated_units == ["mV", "uV", "uV", "uV"]
    assert read(text(WIDE).replace("T4", "T4 [nV]"))[0].stated_units == ["", "nV", "", ""]


def test_averages_are_not_called_trials(read):
    header, _ = read(text(WIDE))
    assert (header.kind, header.extras) == ("averages", {"trials_unknown": True})
    header, _ = read(text(WIDE.assign(nave=np.repeat([40, 12], 30))))
    assert (header.kind, header.n_trials, header.extras) == ("averages", [40, 12], {})
    cells = text(pd.concat(WIDE.assign(subject=s, side=side) for s in "12" for side in "lr"))
    assert read(cells)[0].kind == "averages"
    assert read(cells, holds="trials")[0].kind == "trials"
    assert read(text(WIDE.assign(trial=1)))[0].kind == "trials"


def test_a_repeated_epoch_is_pointed_out(read):
    header, _ = read(text(pd.concat([WIDE, WIDE[:30]])))
    assert "line 62 repeats the one at line 2" in header.warnings[0]
    first, second = WIDE.assign(trial=1), WIDE.assign(trial=1, T3=-WIDE.T3)
    assert "lines 2 and 62" in read(text(pd.concat([first, second])))[0].warnings[0]
    header, samples = read(text(pd.concat([first.assign(block=1), second.assign(block=2)])))
    assert (header.warnings, len(samples)) == ([], 4)


RECORDING = pd.DataFrame(np.tile(VALUES[0], 20).T, columns=NAMES)
SECONDS = np.arange(600) / 250


@pytest.mark.parametrize("clock", [{"time": SECONDS}, {"sample": np.arange(600) % 256}])
@pytest.mark.parametrize("rows", [np.r_[:300, 301:600], np.r_[:300, 299:600]])
def test_a_missing_or_repeated_sample_is_a_gap(read, clock, rows):
    assert not read(text(RECORDING.assign(**clock)), rate=250)[0].warnings
    header, _ = read(text(RECORDING.assign(**clock).iloc[rows]), rate=250)
    assert (header.names, header.breaks) == (NAMES, [300])
    assert "line 302" in header.warnings[0]


@pytest.mark.parametrize("stamps", [{}, {"time": 0}, {"time": np.arange(600)}])
def test_a_recording_without_useful_stamps_needs_a_rate(read, stamps):
    content = text(RECORDING.assign(**stamps))
    with pytest.raises(ErpflowError, match="rate: "):
        read(content)
    header, samples = read(content, rate=250)
    np.testing.assert_allclose(samples, RECORDING.T)
    assert (header.kind, header.rate, header.warnings) == ("continuous", 250, [])


def test_a_recording_is_checked_against_its_options_and_its_subjects(read):
    frame = RECORDING.assign(time=SECONDS)
    assert "suggest 250 Hz" in read(text(frame), rate=500)[0].warnings[0]
    assert "own file" in read(text(frame.assign(subject=np.repeat([1, 2], 300))))[0].warnings[0]
    assert not read(text(frame.assign(subject=1)), rate=250)[0].warnings
    assert read(text(frame.assign(block=1)))[0].types == ["eeg"] * 4 + ["misc"]
    with pytest.raises(ErpflowError, match="layout: channel_columns"):
        read(text(frame), holds="averages")
    assert read(text(frame), holds="averages", layout="channel_columns")[0].kind == "averages"


def test_codes_go_through_the_decoder_and_words_through_the_rule_for_marks(read):
    line = np.full(600, 255)
    line[100:105], line[300:305] = 254, 254
    header, _ = read(text(RECORDING.assign(time=SECONDS, trigger=line)))
    assert header.samples == [100, 300]
    words = np.full(600, "", object)
    words[[50, 100, 150, 200]], words[400:450] = ["badge", "007", "bad", "x"], "BAD_blink"
    header, _ = read(text(RECORDING.assign(time=SECONDS, marker=words)))
    assert (header.events, header.samples) == (["badge", "007", "bad", "x"], [50, 100, 150, 200])
    np.testing.assert_allclose(header.bad_spans, [[1.6, 1.8]])


def openbci(version, rows=slice(None), pause=0.0):
    arrival = 1.7e9 + np.arange(600) // 120 * 0.48 + pause * (np.arange(600) >= 360)
    frame = pd.concat([pd.Series(np.arange(600) % 256), RECORDING], axis=1)
    frame = frame.assign(x=0.1, y=0.2, z=0.9)
    top = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
    if version in (3, 4):
        frame = frame.assign(day="18:51:16.059")
    if version == 4:
        frame = frame.assign(stamp=(1000 * arrival).astype(int))
    if version == 6:
        frame = frame.assign(
            a=192, b=0, t=arrival, m=np.arange(600) == 99, day="2024-01-01 10:00:00"
        )
        frame = frame.astype({"m": float})
        top += "Sample Index, " + "".join(f"EXG Channel {i}, " for i in range(4))
        top += "".join(f"Accel Channel {i}, " for i in range(3))
        top += "Other, Other, Timestamp, Marker Channel, Timestamp (Formatted)\n"
    return top + text(frame.iloc[rows], header=False).replace(",", ", ")


@pytest.mark.parametrize("version", [2, 3, 4, 6])
def test_every_version_of_openbci_has_four_electrodes(read, version):
    header, samples = read(openbci(version))
    np.testing.assert_allclose(samples[:4], RECORDING.T)
    assert header.names[:4] == [f"EXG Channel {i}" for i in range(4)]
    assert header.types == ["eeg"] * 4 + ["misc"] * (5 if version == 6 else 3)
    assert (header.rate, header.breaks, header.warnings) == (250, [], [])
    assert header.samples == ([99] if version == 6 else [])
    assert read(openbci(version, np.r_[:200, 203:600]))[0].breaks == [200]
    assert read(openbci(version, pause=3))[0].breaks == ([360] if version >= 4 else [])


def test_openbci_with_decimal_commas_needs_semicolons(read):
    content = openbci(2).replace(".", ",")
    with pytest.raises(ErpflowError, match="semicolon"):
        read(content)
    np.testing.assert_allclose(read(content.replace(", ", ";"))[1][:4], RECORDING.T)


@pytest.mark.parametrize("name", ["gui.txt", "unique.txt"])
def test_the_shared_openbci_case(shared, name):
    recording = erpflow.read(shared / "cases/openbci-text" / name, conditions={"a": 1, "b": 2})
    averages = ops.average(ops.baseline(ops.epoch(recording, window=[-0.1, 0.3])))
    assert averages.n_trials.values.tolist() == [3, 3]
    assert (averages.channel_type == "eeg").sum() == 4
    found = averages.signal.sel(channel="EXG Channel 0", time=slice(0.12, 0.18)).mean("time")
    np.testing.assert_allclose(found, [5, -3], atol=0.05)


@pytest.mark.parametrize(
    ("filler", "markers", "options", "events", "remark"),
    [
        ("", "NA EU NA", {}, "NA EU NA", "missing: 'NA'"),
        ("", "NA EU NA", {"missing": "NA"}, "EU", ""),
        ("0", "null go null", {}, "null go null", ""),
        ("NA", "1 2 1", {}, "1 2 1", ""),
        ("NA", "go stop go", {}, "go stop go", ""),
        ("", "1 NA 2", {}, "1 2", "missing: []"),
        ("", "1 NA 2", {"missing": []}, "1 NA 2", ""),
        ("", "0 1 0", {}, "0 1 0", "idle: 0"),
        ("NA", "0.0 1.0 0.0", {}, "0 1 0", "idle: 0"),
        ("", "0 1 0", {"trigger": {"idle": 0}}, "1", ""),
        ("0", "1 NA 2", {}, "1 2", ""),
    ],
)
def test_na_and_zero_are_markers_unless_they_fill_the_column(
    read, filler, markers, options, events, remark
):
    column = np.full(600, filler, object)
    column[[100, 200, 300]] = markers.split()
    header, _ = read(text(RECORDING.assign(time=SECONDS, marker=column)), **options)
    assert header.events == events.split()
    assert len(header.events) < 3 or header.samples == [100, 200, 300]
    assert remark in " ".join(header.notes + header.warnings)
    assert bool(header.warnings) == (remark == "missing: []")
