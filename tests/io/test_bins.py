"""ERPLAB's bin descriptor files, against ERPLAB's own event lists and ERP CORE's event streams."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from erpflow import ops
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.io.events.descriptors import read_descriptors
from erpflow.io.events.matching import Matcher
from erpflow.io.events.names import event_kinds
from tests.io.event_streams import cut, entry, onsets, stream

FREQUENT, RARE, SPAN = [11, 122, 22, 111], [21, 112, 12, 121], ["200 ms", "1000 ms"]
CORRECT = [{"not": 8, "within": SPAN}, {"event": 9, "within": SPAN, "delay": "rt"}]


def erplab_events(path):
    """Return the codes, times and bins that ERPLAB stored."""
    if path.suffix == ".erp":
        events = loadmat(path, simplify_cells=True)["ERP"]["EVENTLIST"]["eventinfo"]
        return [(e["code"], e["time"], np.atleast_1d(e["bini"]).tolist()) for e in events]
    lines = path.read_text(encoding="utf-8").splitlines()
    rows = [line.split("\t") for line in lines if re.match(r"\d+\s", line)]
    return [(int(r[2]), float(r[4]), list(map(int, re.findall(r"\d+", r[-1])))) for r in rows]


@pytest.mark.parametrize(
    ("events", "file", "rules"),
    [
        ("S1_ERPs.erp", "binlister_demo_1", [{"event": e, "next": 9} for e in (FREQUENT, RARE)]),
        (
            "S1_eventlist_demo_4.txt",
            "binlister_demo_4",
            [{"event": e, "next": CORRECT} for e in (FREQUENT, RARE)],
        ),
        ("1_MMN_avg.erp", "BDF_MMN", [70, {"event": 80, "previous": 80}]),
    ],
)
def test_every_event_is_in_the_bins_that_erplab_gave_it(shared, events, file, rules):
    folder = shared / "data" / "erplab_bins"
    codes, times, bins = zip(*erplab_events(folder / events), strict=True)
    samples = np.round(1000 * np.array(times)).astype(int)
    by_file = {"bins": folder / f"{file}.txt", "conditions": {"1": "bin 1", "2": "bin 2"}}
    for options in (by_file, {"conditions": dict(zip("12", rules, strict=True))}):
        recording = entry(codes, samples)
        for trials in (cut(stream(recording), **options), cut(stream(recording, **options))):
            for n in (1, 2):
                assert onsets(trials, str(n)) == samples[[n in own for own in bins]].tolist()


def test_the_counts_of_erp_core_are_right_for_every_subject_and_bin(shared):
    folder = shared / "data" / "erp_core_events"
    streams = pd.read_csv(folder / "events.csv.gz").groupby(["task", "subject"])
    files = {path.stem: read_descriptors(path).bins for path in (folder / "bins").glob("*.txt")}
    for (name, subject), rows in pd.read_csv(folder / "bin_counts.csv").groupby(["bdf", "subject"]):
        own = streams.get_group(("flankers" if name in ("ERN", "LRP") else name, subject))
        header = entry(own["value"], own["sample"], events=own["trial_type"].tolist()).header
        matcher = Matcher(header, event_kinds(header), np.array(header.samples) / 1024)
        found = matcher.find(files[f"BDF_{name}"])
        assert [len(matches) for matches in found.values()] == rows["n"].tolist(), (name, subject)


@pytest.fixture
def bins(tmp_path):
    def write(*descriptors, text=None):
        own = (f"Bin {n:02}\t\nKind {n}, correct\n{d}\n\n" for n, d in enumerate(descriptors, 1))
        (tmp_path / "bins.txt").write_text(text or "".join(own), encoding="utf-8")
        return tmp_path / "bins.txt"

    return write


def three_trials():
    return stream(entry([1, 8, 9, 1, 9, 2, 9], [1000, 1300, 1500, 3000, 3400, 5000, 5300]))


@pytest.mark.parametrize(
    ("descriptor", "expected"),
    [
        (".{1}{t<200-1000>9}", [1000, 3000]),
        (".{1}{9}", [3000]),
        (".{1}{t<200-1000>~8}{t<200-1000>9}", [3000]),
        (". {1, 2} {~8}", [3000, 5000]),
        ("{*}.{1-2:f<0>}", [3000, 5000]),
        ("{1}{8}.{9}", [1500]),
        (".{~1;8-9}", [5000]),
    ],
)
def test_descriptors_mean_what_they_mean_in_erplab(bins, descriptor, expected):
    assert onsets(cut(three_trials(), bins=bins(descriptor)), "Kind 1, correct") == expected


def test_a_flag_keeps_one_response_from_serving_two_stimuli(bins):
    data = stream(entry([1, 1, 9], [1000, 1200, 1600]))
    with pytest.warns(ErpflowWarning, match="writes flags"):
        trials = cut(data, bins=bins(".{1}{t<200-1000>9:fb<0>:wb<1>}"))
    assert onsets(trials, "Kind 1, correct") == [1000]


def test_bins_are_chosen_by_label_or_number_and_commas_do_no_harm(bins):
    file = bins('.{1;2}{t<200-1000>9:rt<"All: {x}.">}', ".{9}", ".{7}")
    with pytest.warns(ErpflowWarning, match="bin 3 of bins.txt"):
        trials = cut(three_trials(), bins=file, factors={"role": {"s": "bin 1", "r": "Kind 2*"}})
    assert trials.role.values.tolist() == ["s", "r"] * 3
    np.testing.assert_array_equal(trials.rt.values[::2], [0.5, 0.4, 0.3])
    assert set(ops.select(trials, where={"condition": "bin 2"}).bini.values) == {2}
    ops.ttest(trials, contrast="Kind 1, correct - Kind 2, correct")
    both = cut(three_trials(), bins=file, conditions={"a": ["Kind 1, correct", "bin 2"]})
    assert both.sizes["observation"] == 6
    for name, message in (("bin 4", "has no bin"), ("bin 3", "matches no event")):
        with pytest.raises(ErpflowError, match=message):
            cut(three_trials(), bins=file, conditions={"a": "bin 1", "b": name})


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("bin 1\na\n{1}{9}", 3, "full stop"),
        ("# note\n\nbin 1\na\n.{1}{9", 5, "braces"),
        ("bin 1\na\n.{1}9", 3, "outside the braces"),
        ("bin 1\na\n.{1}{t<900-200>9}", 3, "ends before"),
        ("bin 1\na\n.{1;~2}", 3, "not an event code"),
        ("bin 1\na\n.{1 2}", 3, "not an event code"),
        ("bin 1\na\n.{1:fa<1>}", 3, "artefact flag"),
        ("bin 1\na\n.{1:q<1>}", 3, "neither a flag"),
        ("bin 1\n.{1}\nbin 2\nb\n.{2}", 1, "no label"),
        ("bin 1\na\n.{1}\nbin 3\nb\n.{2}", 4, "without gaps"),
        ("bin 1\na\n.{1}\nbin 2\nb", 4, "no descriptor"),
    ],
)
def test_a_malformed_file_is_reported_with_its_line(bins, text, line, message):
    with pytest.raises(ErpflowError, match=rf"(?s)bins.txt, line {line} .*{message}"):
        read_descriptors(bins(text=text))
