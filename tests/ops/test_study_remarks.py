"""Names, keys, totals and advice of a classic study agree with what was done."""

import warnings

import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.core.errors import StudyError
from erpflow.engine.exports.measures import write_measures
from erpflow.engine.exports.writing import write_export
from erpflow.engine.tables.quality import trials_table
from erpflow.io.accounts import from_attribute
from erpflow.io.sheets.cells import Table
from erpflow.ops.overview import with_overview
from erpflow.recipe.export import ExportOptions
from tests.io.event_streams import cut, entry, stream
from tests.support import dataset, make_epochs


def events(**fields):
    """The response to the second stimulus is missing."""
    return entry([11, 201, 21, 11, 201], [1000, 1300, 3000, 5000, 5400], **fields)


def test_tables_and_exports_name_the_test_that_rejected_a_trial(tmp_path):
    signal = np.zeros((4, 1, 20))
    signal[:, 0, 5] = 300, 150, 150, 0
    data = dataset(signal, subject="s", condition=["a"] * 4)
    data = ops.reject(data, absolute=[{"limit": "200 uV"}, {"limit": "100 uV", "name": "blinks"}])
    scores = ops.measure(data, window=data.time.values[[0, -1]].tolist(), by="trial")
    write_export("s", scores, ExportOptions(formats=["csv"]), tmp_path / "s")
    reasons = pd.read_csv(tmp_path / "s_measures.csv")["reason"].fillna("").tolist()
    assert reasons == ["absolute limit", "blinks", "blinks", ""]
    row = trials_table(with_overview(data).compute()).iloc[0]
    assert (row["dropped: absolute limit"], row["dropped: blinks"], row["dropped"]) == (1, 2, 3)


def test_the_history_gives_the_times_that_were_used():
    test = {"limit": "9 uV", "width": "175 ms", "every": "10 ms", "window": ["25 ms", "225 ms"]}
    text = ops.reject(dataset(np.zeros((1, 1, 99)), 250, 0), moving_window=test).history[-1]
    assert "from 24 to 224 ms" in text and "window of 172 ms, moved in steps of 8 ms" in text


def test_a_shortened_column_is_suggested_and_no_interpolation_is_claimed():
    data = erpflow.from_mne(make_epochs(n=2)).assign_coords(bad_=("observation", ["Cz", "Cz"]))
    with pytest.warns(ErpflowWarning, match="Did you mean 'bad'"):
        result = ops.interpolate(data, channels={"column": "bad_channels", "default": []})
    assert result.history[-1].startswith("Interpolated no channel")


def test_a_response_has_the_number_of_its_stimulus():
    data = stream(events(), conditions={"stimulus": "11..21"})
    responses = cut(data, conditions={"a": {"event": 201, "previous": "11..21"}})
    stimuli = cut(data, conditions={"a": 11})
    assert responses.trial_number.values.tolist() == [1, 2]
    assert responses.source_trial_number.values.tolist() == [1, 3]
    assert stimuli.source_trial_number.values.tolist() == [1, 3]
    assert pd.isna(cut(data, conditions={"a": 201}).source_trial_number.values).all()


@pytest.mark.parametrize(
    ("cell", "key", "warns"),
    [
        ("0.09 mV", "subject", False),
        ("1 3", "subject", False),
        ("unknown", "subject", True),
        ("0.09 mV", "trial", True),
    ],
)
def test_a_subject_s_setting_is_not_taken_for_a_missing_value(tmp_path, cell, key, warns):
    cells = np.array([["1", "150"], ["2", cell]], dtype=object)
    table = Table(tmp_path / "p.csv", [key, "lim"], cells, np.array([2, 3]), ",", None, [])
    table.label("lim")
    assert bool(table.doubts) == warns


def test_a_delay_that_clashes_with_the_log_names_its_column():
    rule = {"event": 11, "next": {"event": 201, "delay": "rt"}}
    with pytest.raises(ErpflowError, match="'RT' from the log"):
        cut(stream(events(labels={"RT": [1] * 5})), conditions={"a": rule})


def test_the_advice_on_excluded_subjects_can_be_followed():
    signal = np.zeros((4, 1, 20))
    signal[:3, 0, 5] = 300
    data = dataset(signal, subject=["1", "1", "2", "2"], condition=["a"] * 4)
    data = ops.reject(data, absolute="100 uV")
    with pytest.raises(ErpflowError, match="write 25%"):
        ops.reject_subjects(data, max_rejected=25)
    with pytest.raises(ErpflowError, match="50% keeps all but"):
        ops.reject_subjects(data, max_rejected="25%").compute()
    assert not ops.reject_subjects(data, max_rejected="50%").rejected.values[3]
    with pytest.raises(StudyError, match="no subject '9'"):
        ops.reject_subjects(data, subjects=[9])


def test_csd_speaks_of_removed_channels_only_if_there_are_any():
    data = erpflow.from_mne(make_epochs(n=2))
    with pytest.warns(ErpflowWarning, match=r"rough estimate\.$"):
        ops.csd(data)
    with pytest.warns(ErpflowWarning, match="put `csd` before"):
        ops.csd(ops.select(data, exclude="Cz"))


def test_a_lost_event_is_not_put_into_a_condition_whose_rule_it_cannot_meet():
    data = stream(events(lost=[("11", "not recorded", 1)]), conditions={"a": 11})
    for rule, expected in ((11, "a"), ({"event": 11, "next": 201}, "")):
        rows = from_attribute(cut(data, conditions={"a": rule}).attrs["found"])
        assert [row.condition for row in rows if row.reason == "not recorded"] == [expected]


def test_only_peaks_have_flags_in_an_export(tmp_path):
    data = dataset(np.random.default_rng(0).normal(size=(2, 1, 50)), 100, 0)
    peak = {"kind": "peak_latency", "polarity": "positive", "local": 1}
    measures = {"P3": {"kind": "mean_amplitude"}, "lat": peak}
    with warnings.catch_warnings(action="ignore"):
        scores = ops.measure(data, window=[0.1, 0.4], measures=measures, by="trial").compute()
    write_measures(scores, tmp_path / "m.csv")
    flags = pd.read_csv(tmp_path / "m.csv").filter(regex="at_edge|no_peak")
    assert list(flags) == ["lat_at_edge", "lat_no_peak"]


@pytest.mark.parametrize(
    "rule", [[11, "55..21"], {"event": [11, "55..21"]}, {"event": 11, "next": [201, "55..21"]}]
)
def test_a_backward_range_in_a_list_is_refused(rule):
    with pytest.raises(ErpflowError, match=r"write 21\.\.55"):
        stream(events(), conditions={"a": rule})
    with pytest.raises(ErpflowError, match=r"write 21\.\.55"):
        cut(stream(events()), conditions={"a": rule})
    with pytest.raises(ErpflowError, match=r"write 21\.\.55"):
        ops.shift_events(stream(events()), by="4 ms", events=[11, "55..21"])


def test_one_absent_code_is_a_warning_and_a_list_of_them_is_an_error():
    with pytest.warns(ErpflowWarning, match="'99', which no recording has"):
        cut(stream(events()), conditions={"a": {"event": [11, 99], "next": 201}})
    with pytest.raises(ErpflowError, match="98"):
        cut(stream(events()), conditions={"a": {"event": [98, 99], "next": 201}})


def test_wildcards_name_channels():
    data = dataset(np.arange(4.0)[None, :, None] * np.ones((1, 4, 20)), 100, 0)
    data = data.assign_coords(channel=["P3", "P4", "PO7", "Cz"])
    assert ops.select(data, channels="P?").channel.values.tolist() == ["P3", "P4"]
    assert ops.select(data, channels="P*").channel.values.tolist() == ["P3", "P4", "PO7"]
    assert ops.select(data, exclude=["P?", "*z"]).channel.values.tolist() == ["PO7"]
    scores = ops.measure(data, window=[0, 0.1], regions={"a": "P?", "b": "P*"}, by="trial")
    assert scores.value.values.ravel().tolist() == [0.5, 1]


@pytest.mark.parametrize(("to", "expected"), [(["M1", "M2"], 4.00), ("average", 3.83)])
def test_the_online_reference_counts_as_an_electrode(shared, to, expected):
    data = erpflow.read(files=str(shared / "cases/implicit-reference/s.vhdr"))
    trials = ops.epoch(ops.reference(data, to=to, online="M1"), window=[-0.1, 0.3])
    wave = ops.average(ops.baseline(trials)).signal.sel(channel="Pz", time=slice(0.12, 0.18))
    assert wave.values[0].mean() == pytest.approx(expected, abs=0.02)
