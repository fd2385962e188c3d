"""`deconvolve` says what its waveforms mean, whom it counts, and why it refuses a formula."""

from dataclasses import replace

import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.overlap.tables import methods_text
from erpflow.report.methods_text import _describe_sample
from tests.analyses.overlap.test_deconvolve import WINDOW, make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def study(kinds_of_last="xyz"):
    """Subject 1 lacks the condition b, and the events r have no size."""
    rng = np.random.default_rng(0)
    raws = {
        name: make_raw(rng.standard_normal((2, 1700)), np.arange(1, 37) * 45, order * 12)
        for name, order in {"1": "aar", "2": "abr", "3": "abr", "4": "abr"}.items()
    }

    def labelled(recording):
        events = recording.events
        kinds = kinds_of_last if recording.labels["subject"] == "4" else "xyz"
        size = np.where(events["condition"] == "r", np.nan, 2 + np.arange(36) / 18)
        kind = np.resize(np.repeat(list(kinds), 3), 36).astype(object)
        return replace(recording, events=events.assign(size=size, kind=kind, age=30, group="g"))

    return erpflow.from_mne(raws).map(labelled)


@pytest.mark.parametrize(
    ("formula", "where"),
    [("kind", "kind is x"), ("spline(size, 2, 3, 4)", "size is 3"), ("size", "size is 0")],
)
def test_the_reference_is_named_in_the_methods_and_in_a_warning(formula, where):
    test = ops.ttest(
        ops.deconvolve(study(), window=WINDOW, formula={"a": formula}), contrast="b - a"
    )
    assert f"waveform of a holds where {where}" in methods_text(test)
    assert f"waveform of a holds where {where}" in " ".join(test.attrs["warnings"])
    assert "extrapolated" not in " ".join(test.attrs["warnings"])


def test_a_knot_beyond_the_values_is_warned_of():
    result = ops.deconvolve(study(), window=WINDOW, formula={"a": "spline(size, 1, 3, 4)"})
    assert "extrapolated" in " ".join(result.attrs["warnings"])


def test_a_subject_may_lack_a_condition_that_has_a_factor():
    result = ops.deconvolve(study(), window=WINDOW, formula={"b": "kind"})
    assert list(result["condition"].values[result["subject"].values == "1"]) == ["a", "r"]


@pytest.mark.parametrize(
    ("kinds", "message"),
    [("yz", r"kind\[x\].* in b for subject 4: a cell"), ("y", "not vary within subject 4")],
)
def test_a_subject_may_not_lack_a_level(kinds, message):
    with pytest.raises(ErpflowError, match=message):
        ops.deconvolve(study(kinds), window=WINDOW, formula={"b": "kind"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "0 + condition + center(size)"}, r"(?s)events in r of.*a: center\(size\)"),
        ({"formula": {"a": "age"}}, "age does not vary within subject 1"),
        ({"formula": {"a": "center(age)"}}, "age does not vary within subject 1"),
        ({"formula": {"a": "group"}}, "group does not vary within subject 1"),
        ({"formula": {"a": "size + (1 | kind)"}}, "no random terms"),
        ({"conditions": {"all": ["a", "r"], "a": "a", "r": "r"}}, "same events are in several"),
    ],
)
def test_the_advice_fits_the_case(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.deconvolve(study(), window=WINDOW, **options)


@pytest.mark.parametrize("measured", [False, True])
def test_a_slope_counts_its_own_events_and_names_the_lost_subject(measured):
    result = ops.deconvolve(study(), window=WINDOW, formula={"b": "center(size)"})
    if measured:
        result = ops.measure(result, window=[0.2, 0.4])
    test = ops.ttest(result, contrast="condition[b]:center(size)").compute()
    assert test["tally"][:, 0].sum() == 36
    assert "Subject 1 has no" in " ".join(test.attrs["warnings"])
    assert list(_describe_sample(test)) == [
        "The test was over 3 of 4 subjects.",
        "It left out subject 1 (no trials in b).",
    ]
