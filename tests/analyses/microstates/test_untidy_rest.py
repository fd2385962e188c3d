"""Resting studies with bad stretches, sessions and missing cells are described truly."""

import mne
import pytest

import erpflow
from erpflow import ErpflowError, ops
from tests.support import make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
FEW = {"states": 2, "restarts": 1, "max_samples": 200, "smoothing": False}


@pytest.mark.parametrize(
    ("size", "spare", "warned"), [(1e-3, 0, True), (1e-3, 1, False), (0, 0, False)]
)
def test_an_artefact_that_a_filter_spreads_is_named_until_its_mark_is_longer(size, spare, warned):
    raw = make_raw(seconds=12)
    raw[0, 500:700] = raw.get_data()[0, 500:700] + size
    raw.set_annotations(mne.Annotations(5 - spare, 2 + 2 * spare, "BAD_move"))
    result = ops.microstates(ops.filter(erpflow.from_mne(raw), highpass="2 Hz"), **FEW)
    assert ("a filter spread" in str(result.attrs.get("warnings"))) == warned


@pytest.mark.parametrize("fit_on", ["samples", "averages"])
def test_an_artefact_that_a_filter_spreads_into_trials_is_named_until_a_remedy_is_used(fit_on):
    def trials(spare):
        raw = make_raw(seconds=20)
        raw[0, 900:1100] = raw.get_data()[0, 900:1100] + 1e-3
        marks = mne.Annotations(range(1, 19), 0, "a")
        raw.set_annotations(marks + mne.Annotations(9 - spare, 2 + 2 * spare, "BAD_move"))
        return ops.epoch(ops.filter(erpflow.from_mne(raw), highpass="2 Hz"), window=[0, 0.98])

    def fitted(data):
        result = ops.microstates(data, **FEW, fit_on=fit_on)
        return result["gev"].max().item(), str(result.attrs.get("warnings"))

    gev, warnings = fitted(trials(0))
    assert gev > 0.5
    assert "subject 1 lies in 2 trials" in warnings
    for mended in (trials(1), ops.reject(trials(0), peak_to_peak="150 uV")):
        gev, warnings = fitted(mended)
        assert gev < 0.3
        assert "a filter spread" not in warnings


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rest")
    for subject in range(7):
        for session in (1, 2) if subject else (1,):
            name = f"{'ab'[subject % 2]}_{subject}_{session}_raw.fif"
            make_raw(2 * subject + session, seconds=5).save(folder / name)
    return erpflow.read(str(folder / "{group}_{subject}_{session}_raw.fif"))


def test_sessions_can_be_compared(study):
    result = ops.microstates(study, by="session", contrast="2 - 1", levels=2, **FEW)
    assert "confounded" not in str(result.attrs)
    assert "pooled" not in result.history[-1]
    assert "(counted over all subjects)" in result.history[-1]


def test_pooled_sessions_are_stated_and_a_subject_alone_in_a_block_is_named(study):
    result = ops.microstates(study, by="group", contrast="a - b", blocks="session", **FEW)
    assert "sessions were pooled" in result.history[-1]
    assert "within each session" not in result.history[-1]
    assert "Subject 0 adds nothing" in str(result.attrs["warnings"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contrast": "a - b"}, "put `epoch` first"),
        ({"states": 3, "criterion": "silhouette"}, "fixes the number at 3"),
    ],
)
def test_mistakes_name_their_cause(study, options, words):
    with pytest.raises(ErpflowError, match=words):
        ops.microstates(study, **options)
