"""Tables are read in pieces, with the same values and the same errors as in one piece."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from erpflow import ErpflowError
from erpflow.io.formats import open_file, table
from erpflow.io.options import FormatOptions
from erpflow.io.tables import form, pieces, spill, text_pieces
from tests.io.test_tables import LAYOUTS, LONG, SAVED, VALUES


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(text_pieces, "PIECE_CHARACTERS", 300)
    monkeypatch.setattr(spill, "_BLOCK_BYTES", 400)
    monkeypatch.setattr(form, "_HEAD_LINES", 10)


def read(path, **options):
    opened = open_file(path, FormatOptions(table=options))
    return opened.header(), 1e6 * opened.read(0, 10**6)


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_small_pieces_give_the_same_trials(tmp_path, layout, saved):
    (tmp_path / "x.csv").write_bytes(SAVED[saved](LAYOUTS[layout]))
    header, samples = read(tmp_path / "x.csv")
    np.testing.assert_allclose(samples, VALUES)
    assert header.events == ["café", "b"] * 4
    assert header.labels.get("rt", header.labels.get("RT")) == (np.arange(8) / 4).tolist()


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("02,b,4,1.75,Cz,0,1.2x", "line 88: '1.2x' under 'value'"),
        ("02,b,4,1.75,Cz,0", "line 88: there are 6 cells"),
        ("02,b,4,1.75,Cz,0,1,5", "line 88: there are 8 cells"),
        ("02,b,4,1.75,Cz,,1", "line 88 has no time"),
        ("", "line 86 has no row for Cz at 0"),
        ("02,b,4,1.75,Cz,0,1\n02,b,4,1.75,Cz,0,1", "line 89 repeats .* Cz at 0"),
        ("02,b,4,1.75,Cz,-4,1", "line 88 repeats .* Cz at -4"),
    ],
)
def test_a_fault_in_a_late_piece_names_its_line(tmp_path, row, message):
    lines = LONG.to_csv(index=False).splitlines()
    lines[87] = row
    (tmp_path / "x.csv").write_text("\n".join(lines), "utf-8")
    with pytest.raises(ErpflowError, match=message):
        read(tmp_path / "x.csv")


@pytest.mark.usefixtures("tiny_pieces")
def test_a_decimal_comma_is_found_after_many_whole_numbers(tmp_path):
    values = ["1,250", *map(str, range(200)), "0,5"]
    (tmp_path / "x.tsv").write_text("Cz\tPz\n" + "".join(f"{v}\t1\n" for v in values))
    np.testing.assert_allclose(read(tmp_path / "x.tsv", rate=100)[1][0, [0, -1]], [1.25, 0.5])


@pytest.mark.usefixtures("tiny_pieces")
def test_a_quoted_line_break_and_an_empty_value_survive(tmp_path):
    frame = LONG.assign(note="two\nlines", value=LONG.value.where(LONG.time != 4))
    frame.to_csv(tmp_path / "x.csv", index=False)
    header, samples = read(tmp_path / "x.csv")
    np.testing.assert_allclose(samples, np.where(np.arange(6) == 3, np.nan, VALUES))
    assert header.labels["note"] == ["two lines"] * 8


@pytest.mark.usefixtures("tiny_pieces")
def test_epochs_without_times_or_trial_numbers_continue_across_pieces(tmp_path):
    LONG.drop(columns="time").to_csv(tmp_path / "x.csv", index=False)
    np.testing.assert_allclose(read(tmp_path / "x.csv", rate=250, start=0)[1], VALUES)
    LONG[["channel", "time", "value"]].to_csv(tmp_path / "y.csv", index=False)
    np.testing.assert_allclose(read(tmp_path / "y.csv")[1], VALUES)


def test_a_tidy_table_is_parsed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    calls, parse = [], table._parse
    monkeypatch.setattr(table, "_parse", lambda *given: calls.append(1) or parse(*given))
    monkeypatch.setattr(table, "is_stamp_reliable", lambda *_: True)
    monkeypatch.setattr(pieces, "_parse_any", None)
    LONG.to_csv(tmp_path / "x.csv", index=False)
    read(tmp_path / "x.csv")[0].events.clear()
    assert len(read(tmp_path / "x.csv")[0].events) == 8
    assert len(calls) == 1
    LONG.assign(value=-LONG.value).to_csv(tmp_path / "x.csv", index=False)
    np.testing.assert_allclose(read(tmp_path / "x.csv")[1], -VALUES)


def test_memory_does_not_grow_with_a_long_table(tmp_path, monkeypatch):
    monkeypatch.setattr(text_pieces, "PIECE_CHARACTERS", 20_000)
    monkeypatch.setattr("erpflow.core.text._BLOCK_BYTES", 20_000)
    monkeypatch.setattr(spill, "_BLOCK_BYTES", 20_000)
    peaks = []
    for n in (1, 15, 40):  # The first table pays for imports. The others fill every buffer.
        index = pd.MultiIndex.from_product([range(n), ["Cz", "Pz"], range(0, 2000, 2)])
        frame = pd.DataFrame({"value": 1.5}, index.set_names(["trial", "channel", "time"]))
        frame.to_csv(tmp_path / f"{n}.csv")
        tracemalloc.start()
        open_file(tmp_path / f"{n}.csv", FormatOptions())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * 50_000  # bytes for each further row


def test_a_label_that_differs_in_every_row_is_refused_early(tmp_path):
    rows = "".join(f"{i},Cz,{i % 500},1\n" for i in range(110_000))
    (tmp_path / "x.csv").write_text("row,channel,time,value\n" + rows)
    with pytest.raises(ErpflowError, match="different sets of labels"):
        read(tmp_path / "x.csv")
    rows = "".join(f"{i // 500},Cz,{i % 500},{i % 7}\n" for i in range(1000))
    (tmp_path / "x.csv").write_text("trial,channel,time,value\n" + rows)  # without the row number
    _, values = read(tmp_path / "x.csv", time_unit="ms")
    np.testing.assert_allclose(values.ravel(), np.arange(1000) % 7, atol=1e-5)


def test_another_temporary_folder_helps_if_one_cannot_be_written(tmp_path, monkeypatch):
    LONG.to_csv(tmp_path / "x.csv", index=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(ErpflowError, match="TMPDIR"):
        read(tmp_path / "x.csv")
    monkeypatch.setattr("tempfile.tempdir", None)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    np.testing.assert_allclose(read(tmp_path / "x.csv")[1], VALUES)
