"""Tables are read as people keep them: in workbooks, under titles and with their own spellings."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import erpflow
from erpflow.core.errors import ErpflowError
from erpflow.core.options import validated
from erpflow.io.header import Entry, Header
from erpflow.io.logs.side_tables import SideTables
from erpflow.io.options import DataOptions
from erpflow.io.sheets.delimited import Dialect, read_table
from erpflow.recipe.batch import _runs_per_row
from tests.support import make_epochs

PEOPLE = [["subject", "group", "age"], [1, "old", 70.5], [2, "young", 9]]


def workbook(path, edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    book.save(path)
    return path


def labels_of(path, labels=None, extras=None, **settings):
    """Return the labels of subject 02, and the warnings."""
    tables = SideTables(validated(DataOptions, {"participants": {"file": path, **settings}}))
    header = Header("trials", 1.0, 1, [], [], [], ["a"], extras=extras or {})
    entry = tables.add_labels(Entry("x", header, None, labels or {"subject": "02"}))
    return {key: value for key, value in entry.labels.items() if key != "subject"}, tables.doubts


def test_a_workbook_keeps_its_numbers_dates_and_merged_cells(tmp_path):
    def edit(sheet):
        sheet.merge_cells("A1:D1")
        sheet.merge_cells("B4:B5")
        sheet["A5"].number_format = "000"

    rows = [["My study"], [], ["ID", "group", "tested", "score", "dose"]]
    rows += [[1, "old", datetime.datetime(2024, 1, 2), 1.234, "0,5"]]
    rows += [[2.0, None, datetime.datetime(2024, 2, 1), 2.125, "1,5"]]
    path = workbook(tmp_path / "p.xlsx", edit, People=rows, Notes=[["Ask Ann"]], Empty=[])
    right = {"group": "old", "tested": "2024-02-01", "score": 2.125, "dose": 1.5}
    assert labels_of(path) == (right, [])
    assert read_table(path).label("ID").tolist() == ["1", "002"]


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path / "p.xlsx", Pilot=[*PEOPLE[:2], [2, "old", 80]], Main=PEOPLE)
    with pytest.raises(ErpflowError, match=r"participants: \{file: ..., sheet: Pilot\}"):
        labels_of(path)
    assert [labels_of(path, sheet=s)[0]["age"] for s in ("Pilot", "main", 2)] == [80, 9, 9]
    with pytest.raises(ErpflowError, match="Did you mean 'Main'"):
        labels_of(path, sheet="Mian")


@pytest.mark.parametrize(("stored", "age"), [(None, None), (0, None), (9, 9)])
def test_a_formula_needs_its_result(tmp_path, stored, age):
    path = workbook(tmp_path / "f.xlsx", S=[*PEOPLE[:2], [2, "young", "=4+5"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "p.xlsx", "w") as new:
        for name in old.namelist():
            value = b"</f>" if stored is None else b"</f><v>%d</v>" % stored
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", value, old.read(name)))
    if age:
        assert labels_of(tmp_path / "p.xlsx")[0]["age"] == age
    else:
        with pytest.raises(ErpflowError, match="formulas in C3"):
            labels_of(tmp_path / "p.xlsx")


@pytest.mark.parametrize(
    ("name", "message"),
    [("p.xlsx", "not an intact"), ("p.xls", "as .xlsx"), ("p.edat2", "E-DataAid")],
)
def test_a_file_that_cannot_be_read_says_what_to_give(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0" + bytes(99))
    with pytest.raises(ErpflowError, match=message):
        labels_of(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message", "settings", "right"),
    [
        ("by,Ann\nid,x\n1,5\n2,6", "header_line", {"header_line": 2}, 6),
        ("A,,B\nid,x,\n1,5,\n2,6,", "header_line", {"header_line": 2}, 6),
        ("id:x\n1:5\n2:6", "delimiter", {"delimiter": ":"}, 6),
        ("id\tx\n1\t1,234\n2\t2,500", "decimal: comma", {"decimal": "comma"}, 2.5),
        ("id\tx\n1\t1,234\n2\t2,500", "decimal: point", {"decimal": "point"}, 2500),
        ("id,x\n1,left\n2,NA", r"missing: \[\]", {"missing": []}, "NA"),
        ("id,x\n1,left\n2,NA", "missing: NA", {"missing": "NA"}, ""),
        ("id,x\n1,?\n2,6\n3,7", r"missing: '\?'", {"missing": "?"}, 6),
    ],
)
def test_the_advice_about_a_table_settles_it(tmp_path, text, message, settings, right):
    (path := tmp_path / "p.csv").write_text(text)
    try:
        (said,) = labels_of(path)[1]
    except ErpflowError as error:
        said = error.remedy
    assert re.search(message, said)
    assert labels_of(path, **settings) == ({"x": right}, [])


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("id,x\n1,09\n2,10", [9, 10]),
        ("id,x\n1,.\n2,1.5", [np.nan, 1.5]),
        ("id,x\n1,NA\n2,1.5", [np.nan, 1.5]),
        ("id,x\n1,.\n2,dog", [".", "dog"]),
        ("id,x\n1,NA\n2,PA", ["NA", "PA"]),
        ("id,x\n1,NA\n2,Europe\n3,n/a", ["NA", "Europe", ""]),
        ("id,x\n1,na\n2,ba", ["na", "ba"]),
        ("id,x,age\n1,NA,NA\n2,left,30", ["", "left"]),
        ('"id","x"\n1,NA\n2,"PA"', ["", "PA"]),
        ('"id","x"\n1,"NA"\n2,"left"', ["NA", "left"]),
        ("id,x\n1,01\n2,001", ["01", "001"]),
    ],
)
def test_cells_mean_what_their_column_shows(tmp_path, text, right):
    (tmp_path / "p.csv").write_text(text)
    table = read_table(tmp_path / "p.csv")
    np.testing.assert_equal(table.label("x").tolist(), right)
    assert not table.doubts


def test_a_number_can_mean_missing(tmp_path):
    (tmp_path / "p.csv").write_text("id,x\n1,-999\n2,5")
    table = read_table(tmp_path / "p.csv", Dialect(missing=-999))
    np.testing.assert_equal(table.label("x"), [np.nan, 5])


@pytest.mark.parametrize(
    "words",
    [['"a', "b", "c", "d"], ["a", "b", "c", '"d'], ['"a', "b", 'c"', "d"], ['"', "b", '"', "d"]],
)
@pytest.mark.parametrize("last", ["", "\tz"])
def test_an_unclosed_quote_loses_no_row(tmp_path, words, last):
    rows = "".join(f"{i}\t{word}{last}\n" for i, word in enumerate(words))
    (tmp_path / "events.tsv").write_text(f"onset\tword{last}\n{rows}")
    table = read_table(tmp_path / "events.tsv")
    assert table.texts("word").tolist() == words
    assert "quote is not closed" in table.doubts[0]


def test_a_quoted_cell_may_hold_line_breaks(tmp_path):
    (tmp_path / "p.csv").write_text('id,note,x\n1,"late,\n\ntired",5\n2,"a ""b""",6\n')
    table = read_table(tmp_path / "p.csv")
    assert (table.texts("note").tolist(), table.doubts) == (["late, tired", 'a "b"'], [])


@pytest.mark.parametrize("column", ["condition", "Condition"])
@pytest.mark.parametrize("conditions", [None, {"a": "a", "b": "b"}])
def test_a_participants_column_does_not_displace_the_conditions(tmp_path, column, conditions):
    (tmp_path / "p.csv").write_text(f"subject,{column}\n1,placebo")
    data = erpflow.from_mne(make_epochs(), participants=tmp_path / "p.csv", conditions=conditions)
    assert set(data.condition.values) == {"a", "b"}
    assert set(data[f"{column}_"].values) == {"placebo"}


def test_an_id_in_two_groups_is_found_with_its_group(tmp_path):
    (tmp_path / "p.csv").write_text("id,group,age\n1,old,70\n1,young,20")
    labels = {"subject": "young-01", "group": "young"}
    assert labels_of(tmp_path / "p.csv", labels, {"id_in_group": "01"})[0]["age"] == 20


def test_a_batch_is_read_from_a_workbook(tmp_path):
    rows = [["name", "alpha", "region"], [1, 0.05, "NA"], ["b", 1.125, "EU"], ["c", None, "n/a"]]
    path = workbook(tmp_path / "runs.xlsx", People=PEOPLE, Runs=rows)
    assert {run.name: run.settings for run in _runs_per_row(path, ["alpha", "region"])} == {
        "1": {"alpha": "0.05", "region": "NA"},
        "b": {"alpha": "1.125", "region": "EU"},
        "c": {},
    }


@pytest.mark.parametrize("spelling", ["Old", "old.", "\uff4fld"])
def test_levels_that_are_almost_alike_are_pointed_out(tmp_path, spelling):
    (tmp_path / "p.csv").write_text(f"id,group\n1,old\n2,{spelling}", "utf-8")
    assert "Levels of group" in labels_of(tmp_path / "p.csv")[1][0]
