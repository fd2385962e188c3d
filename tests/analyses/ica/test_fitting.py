import mne
import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.analyses.ica import components_table, sampling
from erpflow.analyses.ica.maths import infomax
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.io.merge import merge
from tests.support import NAMES

pytestmark = pytest.mark.usefixtures("unlabelled")


def values(data, number=0):
    (stream,) = data.recordings[number].streams
    return stream.read(0, stream.n_samples)


def error(cleaned, truth):
    return np.std(cleaned - truth, axis=-1).max()


def study(blinking, *labels):
    parts = [erpflow.from_mne(blinking(seed)[0]) for seed in range(len(labels))]
    for part, own in zip(parts, labels, strict=True):
        part.recordings[0].labels.update(own)
        object.__setattr__(part.recordings[0], "name", "_".join(own.values()))
    return merge(parts, [str(own) for own in labels])


def test_the_components_are_those_of_mnes_extended_infomax(random):
    sources = np.vstack([random.laplace(size=(3, 5000)), random.uniform(-1, 1, (1, 5000))])
    samples = random.standard_normal((4, 4)) @ sources
    unmixing, mixing, converged = infomax.decompose(samples, 4, 0)
    raw = mne.io.RawArray(samples, mne.create_info(4, 100, "eeg"))
    with raw.info._unlock():
        raw.info["highpass"] = 1
    settings = {"method": "picard", "fit_params": {"ortho": False, "extended": True}}
    theirs = mne.preprocessing.ICA(4, rng=1, **settings).fit(raw).get_sources(raw).get_data()
    assert converged
    assert np.abs(np.corrcoef(unmixing @ samples, theirs)[:4, 4:]).max(axis=1).min() > 0.99999
    assert (np.diff((mixing**2).sum(axis=0)) < 0).all()
    np.testing.assert_allclose(infomax.decompose(samples, 4, 7)[1], mixing, atol=1e-3)


@pytest.mark.parametrize("rate", [100.0, 512.0])
def test_blinks_go_and_slow_activity_stays(blinking, rate):
    raw, clean = blinking(rate=rate)
    data = ops.ica(erpflow.from_mne(raw), remove=[1])
    assert error(raw.get_data() * 1e6, clean) > 35
    assert error(values(data), clean) < 1.5
    assert components_table(data).iloc[0][["removed", "largest_at"]].tolist() == [True, "Fz"]


def test_an_average_reference_and_an_interpolated_channel_each_cost_a_component(blinking):
    data = ops.interpolate(erpflow.from_mne(blinking()[0]), channels="C3")
    data = ops.ica(ops.reference(data), remove=1)
    assert len(components_table(data)) == len(NAMES) - 2
    np.testing.assert_allclose(values(data).mean(axis=0), 0, atol=1e-4)


def test_bad_stretches_gross_artefacts_and_missing_values_do_not_spoil_the_fit(blinking, random):
    raw, clean = blinking()
    raw[:, 1000:1100] = 5e-4 * random.uniform(-1, 1, (10, 100))
    raw.annotations.append(10, 1, "BAD_movement")
    raw[3, 2000:2050] = 5e-2 * random.standard_normal(50)
    raw[5, 2500:2510] = np.nan
    data = ops.ica(erpflow.from_mne(raw), remove=1)
    assert error(values(data)[:, 3000:], clean[:, 3000:]) < 1.5


def test_bad_uncorrected_and_derived_channels_pass_through(blinking):
    raw = blinking()[0]
    raw.info["bads"] = ["C4"]
    before = ops.derive(erpflow.from_mne(raw), channels={"VEOG": "Fz - Oz"}, type="eog")
    after = ops.ica(before, remove=1, uncorrected="FC*")
    same = (values(before) == values(after)).all(axis=1)
    assert after.recordings[0].channels.names[same].tolist() == ["FC1", "FC2", "C4", "VEOG"]
    assert "FC1, FC2, VEOG were left uncorrected" in after.attrs["history"][-1]


def test_trials_give_one_fit_whatever_their_chunks(blinking, fits):
    trials = ops.epoch(erpflow.from_mne(blinking()[0]), window=[-0.2, 1.2]).load()
    pieces = trials.assign(signal=trials["signal"].variable.chunk({"observation": 7, "channel": 3}))
    one, other = (ops.ica(data, remove=1)["signal"].values for data in (trials, pieces))
    np.testing.assert_allclose(one, other, atol=1e-10)
    assert len(fits) == 1
    assert np.ptp(one, axis=-1).max() < 60 < np.ptp(trials["signal"].values, axis=-1).max()


def test_the_sample_of_a_long_recording_is_bounded(blinking, fits, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_VALUES", 40_000)
    ops.ica(erpflow.from_mne(blinking(seconds=200)[0]), remove=1)
    assert 3000 < fits[0][1] <= 4000


def test_runs_share_a_fit_and_sessions_do_not(blinking):
    places = [("pre", "1"), ("pre", "2"), ("post", "1")]
    data = study(blinking, *({"subject": "01", "session": s, "run": r} for s, r in places))
    with pytest.raises(ErpflowError, match=r"2 decompositions(.|\n)*per: subject.*01/p"):
        ops.ica(data, remove=[1])
    table = components_table(ops.ica(data, remove={"01/pre": [1], "01/post": [1, 4]}))
    assert table.groupby("decomposition")["removed"].sum().to_dict() == {"01/post": 2, "01/pre": 1}
    pooled = ops.ica(data, remove=[1], per="subject")
    assert len(components_table(pooled)) == len(NAMES)
    assert error(values(pooled, 2), blinking(2)[1]) < 1.5


def test_each_subject_has_its_own_list(blinking):
    data = study(blinking, {"subject": "01", "ics": "1, 3"}, {"subject": "02", "ics": ""})
    for remove in ({"column": "ics"}, {1: [1, 3], "02": []}):
        result = ops.ica(data, remove=remove)
        removed = components_table(result).query("removed")
        assert removed[["subject", "component"]].values.tolist() == [["01", 1], ["01", 3]]
        assert any("No component was removed from 02" in note for note in result.attrs["notes"])
    with pytest.raises(ErpflowError, match="no components are listed for 02"):
        ops.ica(data, remove={"01": [1]})
    with pytest.warns(ErpflowWarning, match="same components"):
        ops.ica(data, remove=[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"remove": [0]}, "counted from 1"),
        ({"remove": [11]}, "at most 10 components"),
        ({"remove": {"eyes": 0.8}}, "Did you mean 'eye'"),
        ({"remove": {"eye": 80}}, "not a probability"),
        ({"remove": "eye"}, r"like \{eye: 0.8\}"),
        ({"remove": {"eye": 0.8}}, r"\.\[iclabel\]"),
        ({"remove": "stored"}, "decomposition:"),
        ({"remove": 1, "uncorrected": "raw_*"}, "there is no channel"),
        ({"remove": 1, "decomposition": "absent-ica.fif"}, "does not exist"),
    ],
)
def test_mistakes_are_found_before_any_fit(blinking, fits, options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.ica(erpflow.from_mne(blinking(seconds=10)[0]), **options)
    assert not fits
