"""A table's `09` is a number, and recipes may still spell it as the table does."""

import pytest

import erpflow
from erpflow import ErpflowError, ops
from tests.support import make_epochs


@pytest.fixture
def options(tmp_path):
    make_epochs(n=8).save(tmp_path / "s-epo.fif")
    (tmp_path / "log.csv").write_text("list,rt\n" + "09,1\n09,2\n10,3\n10,4\n" * 2)
    return {"files": tmp_path / "s-epo.fif", "log": {"file": tmp_path / "log.csv"}}


@pytest.mark.parametrize("nine", ["09", "9"])
def test_either_spelling_selects_and_contrasts(options, nine):
    data = erpflow.read(**options)
    assert ops.select(data, where={"list": nine})["list"].values.tolist() == [9] * 4
    assert ops.ttest(data, contrast=f"{nine} - 10", by="list")["n"].values.tolist() == [4, 4]


def test_lines_cannot_be_skipped_for_a_recording_that_does_not_exist(options):
    options["log"]["skip_lines"] = {"t-epo.fif": 2}
    with pytest.raises(ErpflowError, match=r"Did you mean 's-epo\.fif'"):
        erpflow.read(**options)
