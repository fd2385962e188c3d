"""Intact BrainVision files are read whole, however they were written."""

import numpy as np
import pytest

import erpflow
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.io.formats import read_header
from erpflow.io.options import FormatOptions
from tests.io.event_files import (
    AB,
    epochs_of,
    place,
    read_sizes,
    recording_of,
    write_segments,
    write_vhdr,
)

pytestmark = pytest.mark.filterwarnings("error::erpflow.core.errors.ErpflowWarning")
MARKERS = [f"Stimulus,S  {code},{place(i)},1,0" for i, code in enumerate([1, 2, 1])]
RIGHT = {"a": [1, 3], "b": [2]}


@pytest.fixture
def path(tmp_path):
    return write_vhdr(tmp_path / "x.vhdr", recording_of([1, 2, 3]), MARKERS)


def change(path, ending, old, new):
    file = path.with_suffix(ending)
    content = file.read_bytes()
    assert old in content
    file.write_bytes(content.replace(old, new))


@pytest.mark.parametrize(
    ("ending", "old", "new"),
    [
        (".vmrk", b"Mk3", b"Mk1"),
        (".vmrk", b"[Marker Infos]", b""),
        (".vmrk", b"Stimulus,S  2,26,1,0", b'"Stimulus,S  2,26,1,0"'),
        (".vmrk", b",26,", b",26.0,"),
        (".vhdr", b",0.5,", b",0,5,"),
        (".vhdr", b"=10000", b"=10000,0"),
        (".vhdr", b"MarkerFile=x.vmrk", b""),
    ],
)
def test_irregular_lines_lose_nothing(path, ending, old, new):
    change(path, ending, old, new)
    assert read_sizes(path, conditions=AB) == RIGHT


@pytest.mark.parametrize(
    ("text", "encoding"), [("Größe", "cp1252"), ("被験者、瞬き", "shift_jis"), ("Ѓђ шум", "cp1251")]
)
def test_comments_may_have_any_encoding(path, text, encoding):
    with path.open("ab") as file:
        file.write(f"; {text}\n[Comment]\n{text}\nx=1\nx=2\n".encode(encoding))
    with path.with_suffix(".vmrk").open("ab") as file:
        file.write(f"Mk4=Comment,{text},3,1,0\n".encode(encoding))
    assert read_sizes(path, conditions=AB) == RIGHT


def test_a_name_in_an_unknown_encoding_is_pointed_out(path):
    change(path, ".vmrk", b"S  2", "шум".encode("cp1251"))
    with pytest.warns(ErpflowWarning, match="save it as UTF-8"):
        erpflow.read(path)
    change(path, ".vmrk", "шум".encode("cp1251"), "шум".encode())
    assert read_sizes(path, conditions={"b": "шум"}) == {"b": [2]}


@pytest.mark.parametrize("order", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize(("offset", "trailer"), [(24, 0), (7, 5)])
def test_bytes_before_and_after_the_samples_are_passed_over(path, order, offset, trailer):
    samples = recording_of([1, 2, 3])
    write_vhdr(path, samples, MARKERS, binary=[f"DataOffset={offset}", f"TrailerSize={trailer}"])
    change(path, ".vhdr", b"MULTIPLEXED", order.encode())
    values = (2 * (samples.T if order == "MULTIPLEXED" else samples)).astype("<f4").tobytes()
    path.with_suffix(".eeg").write_bytes(b"x" * offset + values + b"x" * trailer)
    assert read_sizes(path, conditions=AB) == RIGHT


@pytest.mark.parametrize(
    ("ending", "right", "wrong", "remedy", "mended"),
    [
        (".vhdr", b"Ch2=", b"Ch1=Oz,,1\nCh2=", "Delete the wrong line", b"Ch2="),
        (".vhdr", b"MULTIPLEXED", b"MULTI", "Correct it to MULTIPLEXED", b"MULTIPLEXED"),
        (".vhdr", b"[Common Infos]", b"[Infos]", "needs a .Common Infos.", b"[Common Infos]"),
        (".vhdr", b"NumberOfChannels=3", b";", "export it again", b"NumberOfChannels=3"),
        (".vhdr", b"_32", b"_32\nSegmentHeaderSize=4", "plain binary", b"_32"),
        (".vhdr", b"=10000", b"=10000\nDataType=FREQUENCYDOMAIN", "time domain", b"=10000"),
        (".vhdr", b"=10000", b"=10000\nDataPoints=70", "belong together", b"=10000"),
        (".vmrk", b"Mk1", b"Mk=Comment,a,b,3\nMk1", "comma as", b"Mk=Comment,a\\1b,3\nMk1"),
    ],
)
def test_remedies_give_the_right_result(path, ending, right, wrong, remedy, mended):
    change(path, ending, right, wrong)
    with pytest.raises(ErpflowError, match=remedy):
        erpflow.read(path)
    change(path, ending, wrong, mended)
    assert read_sizes(path, conditions=AB) == RIGHT


def test_companions_that_would_matter_are_listed_and_their_remedies_work(path):
    renamed, stray = path.rename(path.with_name("y.vhdr")), path.with_name("y.eeg")
    assert str(stray) in read_header(renamed, FormatOptions()).absent
    stray.write_bytes(b"other")
    with pytest.raises(ErpflowError, match="move away"):
        erpflow.read(renamed)
    stray.unlink()
    elsewhere = path.with_suffix(".eeg").rename(path.with_name("elsewhere"))
    with pytest.raises(ErpflowError, match="same folder"):
        erpflow.read(renamed)
    elsewhere.rename(stray)
    assert str(path.with_suffix(".eeg")) in read_header(renamed, FormatOptions()).absent
    assert read_sizes(renamed, conditions=AB) == RIGHT


def test_units_are_kept_as_stated(path):
    change(path, ".vhdr", "Pz,,0.5,µV".encode(), b"Pz,,500,nV")
    assert read_header(path, FormatOptions()).stated_units == ["µV", "µV", "nV"]
    assert read_sizes(path, conditions=AB) == RIGHT


def test_a_bad_interval_rejects_every_segment_that_it_touches(path):
    write_segments(path, epochs_of([1, 2, 3]), [["Stimulus,S  1"]] * 3)
    change(path, ".vmrk", b"Mk1=", b"Mk0=Bad Interval,,15,26,0\nMk1=")
    assert read_sizes(path, conditions={"a": 1}) == {"a": [3]}


def test_a_segment_without_a_name_is_pointed_out(path):
    write_segments(path, epochs_of([1, 2]), [["Stimulus,S  1"], []])
    with pytest.warns(ErpflowWarning, match="1 segment without a marker"):
        found = read_sizes(path, conditions={"a": 1, "b": "all"})
    np.testing.assert_equal(found, {"a": [1], "b": [2]})
