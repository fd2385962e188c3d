"""Samples in text tables, however they are laid out and saved."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpflow
from erpflow import ErpflowError, ops
from erpflow.io.sheets.delimited import read_table
from erpflow.io.tables.clock import epoch_grid, recording_clock

VALUES = np.round(10 * np.random.default_rng(0).standard_normal((8, 2, 6)), 4)
TIMES = np.arange(-2, 4) * 4
LABELS = pd.DataFrame(
    {
        "subject": np.repeat(["01", "02"], 4),
        "condition": ["café", "b"] * 4,
        "trial": [1, 2, 3, 4] * 2,
        "rt": np.arange(8) / 4,
    }
)
LONG = LABELS.loc[np.repeat(range(8), 12)].assign(
    channel=np.tile(np.repeat(["Cz", "Pz"], 6), 8), time=np.tile(TIMES, 16), value=VALUES.ravel()
)
LAYOUTS = {
    "long": LONG,
    "long, shuffled": LONG.sort_values(["time", "channel"], kind="stable"),
    "time columns": LONG.pivot_table(
        "value", [*LABELS, "channel"], "time", sort=False
    ).reset_index(),
    "channel columns": LONG.pivot_table(
        "value", [*LABELS, "time"], "channel", sort=False
    ).reset_index(),
}
LAYOUTS |= {
    name: LAYOUTS[name].sort_values("rt", kind="stable")
    for name in ("time columns", "channel columns")
}
SAVED = {
    "plain": lambda table: table.to_csv(index=False).encode(),
    "with row numbers": lambda table: table.to_csv().encode(),
    "Excel, Germany": lambda t: t.to_csv(
        index=False, sep=";", decimal=",", lineterminator="\r\n"
    ).encode("cp1252"),
    "Unicode text": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "quoted commas": lambda table: table.to_csv(index=False, decimal=",").encode("utf-8-sig"),
    "a title and gaps": lambda t: (
        "My study, 2020\n,,\n\n" + t.to_csv(index=False).replace("\n", "\n\n,,,\n", 3)
    ).encode(),
    "spaces and a minus": lambda t: (
        t.to_csv(index=False).replace(",", " , ").replace("-", "−").encode()
    ),
    "capitals": lambda table: (
        table.rename(columns=lambda n: str(n).replace("rt", "RT") if n == "rt" else str(n).title())
        .to_csv(index=False)
        .encode()
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_and_dialect_gives_the_same_trials(tmp_path, layout, saved):
    path = tmp_path / "données brutes.csv"
    path.write_bytes(SAVED[saved](LAYOUTS[layout]))
    data = erpflow.read(path)
    np.testing.assert_allclose(data.signal, VALUES)
    np.testing.assert_allclose(1000 * data.time, TIMES, atol=1e-9)
    assert data.channel.values.tolist() == ["Cz", "Pz"]
    assert data.subject.values.tolist() == LABELS.subject.tolist()
    assert data.condition.values.tolist() == LABELS.condition.tolist()
    assert ops.select(data, where={"rt": {"min": 1.25}}).sizes["observation"] == 3


@pytest.mark.parametrize(
    ("unit", "factor"), [("µV", 1), ("μV", 1), ("uV", 1), ("mV", 1e-3), ("V", 1e-6)]
)
def test_units_in_a_header_are_followed(tmp_path, unit, factor):
    table = LONG.assign(value=LONG.value * factor, time=LONG.time / 1000)
    table.rename(columns={"value": f"Amplitude [{unit}]", "time": "Time (s)"}).to_csv(
        tmp_path / "x.csv"
    )
    np.testing.assert_allclose(erpflow.read(tmp_path / "x.csv").signal, VALUES)


def test_unusual_names_can_be_spelled_out(tmp_path):
    LONG.set_axis(list("abcdefg"), axis=1).to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(ErpflowError, match="table: "):
        erpflow.read(tmp_path / "x.csv")
    table = {"subject": "a", "condition": "b", "channel": "e", "time": "f", "value": "g"}
    np.testing.assert_allclose(erpflow.read(tmp_path / "x.csv", table=table).signal, VALUES)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.rsplit("\n", 3)[0], "line 86 has no row for Pz at 8"),
        (lambda text: text[:-12], "line 97: there are"),
        (lambda text: text.replace(str(VALUES[0, 0, 1]), "1.2x"), "line 3: '1.2x' under 'value'"),
        (lambda text: text.replace("trial", "RT"), "two columns named 'rt'"),
        (lambda text: text.replace(",12,", ",40,"), "not evenly spaced"),
        (lambda text: text.replace("01,b,", "01,,"), "no condition"),
    ],
)
def test_damage_names_its_line(tmp_path, spoil, message):
    (tmp_path / "x.csv").write_text(spoil(LONG.to_csv(index=False)), "utf-8")
    with pytest.raises(ErpflowError, match=message):
        erpflow.read(tmp_path / "x.csv")


def test_a_comma_that_could_mean_two_things_is_not_guessed(tmp_path):
    (tmp_path / "x.tsv").write_text("a\tb\n1,234\t5\n2,500\t6\n")
    with pytest.raises(ErpflowError, match="decimals or thousands"):
        read_table(tmp_path / "x.tsv").numbers("a")


def test_a_continuous_table_is_cut_at_its_markers_and_not_across_a_gap(tmp_path, random):
    stamps = (
        1.7e9
        + np.arange(3000) / 250
        + random.uniform(0, 0.01, 3000)
        + 0.2 * (np.arange(3000) >= 1520)
    )
    table = pd.DataFrame({"Timestamp": stamps, "Cz": random.normal(0, 9, 3000), "Marker": 0})
    table.loc[[500, 501, 1500, 2000], "Marker"] = 3, 3, 4, 4
    table.to_csv(tmp_path / "x.csv", index=False)
    trials = ops.epoch(erpflow.read(tmp_path / "x.csv"), window=[0, 0.2])
    assert trials.condition.values.tolist() == ["3", "4", "4"]
    assert trials.rejected.values.tolist() == [False, True, False]
    np.testing.assert_allclose(trials.signal[2, 0], table.Cz[2000:2051])


cells = st.text(
    st.characters(codec="utf-8", exclude_categories=["C", "Z", "M"]), min_size=1, max_size=6
)


@given(
    st.lists(st.tuples(cells.map("w{}".format), st.floats(-1e9, 1e9)), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_any_table_that_pandas_writes_reads_back(tmp_path_factory, rows, marks, encoding):
    path, rows = tmp_path_factory.getbasetemp() / "table.csv", [("first", 0.5), *rows]
    table = pd.DataFrame(rows, columns=["word", "number"])
    table.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding, index=False, quoting=0)
    found = read_table(path)
    assert found.cells[:, 0].tolist() == table.word.tolist()
    np.testing.assert_array_equal(found.numbers("number"), table.number)


@given(st.text(',;\t"\n 1.a-#', max_size=60))
def test_any_text_is_a_table_or_a_clear_refusal(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text(text)
    try:
        table = read_table(path)
        assert [len(table.label(name)) for name in table.names] == [len(table.lines)] * len(
            table.names
        )
    except ErpflowError as error:
        assert "noise.csv" in error.problem
        assert error.remedy


@given(st.sampled_from([100, 128, 250, 256, 500, 512]), st.integers(-100, 0), st.integers(200, 600))
def test_times_rounded_to_a_tenth_of_a_millisecond_give_back_their_grid(rate, first, n):
    times = (first + np.arange(n)) / rate
    assert epoch_grid(np.round(times, 4)) == pytest.approx((times[0], rate), abs=1e-9)
    assert recording_clock(np.round(times, 3))[:2] == (rate, [])


def test_a_word_among_numbers_is_pointed_out(tmp_path):
    (tmp_path / "x.csv").write_text("a,b\n1.5,x\n#DIV/0!,y\n2,z\n")
    table = read_table(tmp_path / "x.csv")
    assert table.label("a").tolist() == ["1.5", "#DIV/0!", "2"]
    assert "line 3: '#DIV/0!' is no number" in table.doubts[0]


def test_a_rate_is_not_guessed_from_a_few_jittered_stamps(tmp_path, random):
    stamps = 100 + np.arange(200) / 256 + random.uniform(0, 0.03, 200)
    pd.DataFrame({"time": stamps, "Cz": random.normal(0, 9, 200)}).to_csv(tmp_path / "x.csv")
    with pytest.raises(ErpflowError, match="too uneven"):
        erpflow.read(tmp_path / "x.csv")
    assert erpflow.read(tmp_path / "x.csv", table={"rate": 256}).recordings[0].rate == 256


def test_a_stray_byte_in_unicode_is_not_taken_for_another_code_page(tmp_path):
    (tmp_path / "x.csv").write_bytes("a,b\ncafé,1\n".encode() + b"th\xe9,2\n")
    with pytest.raises(ErpflowError, match="line 3: the text is not UTF-8"):
        read_table(tmp_path / "x.csv")
