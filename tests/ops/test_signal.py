"""The signal operators against MNE."""

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.core.resources import Resources, use_resources
from tests.support import dataset, make_epochs, make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TINY = Resources(10**9, 2, worker_bytes=1_200_000)


def same(ours, theirs):
    np.testing.assert_allclose(ours.signal, 1e6 * theirs.get_data(), atol=1e-8)
    np.testing.assert_allclose(ours.time, theirs.times, atol=1e-12)


def cut(raw, window=(-0.204, 0.506)):
    events, _ = mne.events_from_annotations(raw)
    return mne.Epochs(raw, events, tmin=window[0], tmax=window[1], baseline=None, preload=True)


def kept(data):
    return data.isel(observation=~data.rejected.values)


@pytest.mark.parametrize("band", [(0.1, 30), (1, None), (None, 12), (0.02, None)])
def test_filters_match_mne_in_any_pieces(band):
    raw, epochs = make_raw(), make_epochs()
    options = {"highpass": band[0], "lowpass": band[1]}
    filtered = ops.filter(erpflow.from_mne(raw), **options)
    whole = raw.copy().filter(*band).get_data()
    stream = filtered.recordings[0].streams[0]
    pieces = [stream.read(start, min(start + 700, 6000)) for start in range(0, 6000, 700)]
    np.testing.assert_allclose(np.hstack(pieces), 1e6 * whole, atol=1e-9)
    same(ops.filter(erpflow.from_mne(epochs), **options), epochs.copy().filter(*band))


def test_notch_matches_mne():
    raw = make_raw(rate=250)
    ours = erpflow.to_mne(ops.filter(erpflow.from_mne(raw), notch=["50 Hz", 100]))
    np.testing.assert_allclose(ours.get_data(), raw.notch_filter([50, 100]).get_data(), atol=1e-15)


def test_a_filter_longer_than_the_epoch_is_warned_of():
    with pytest.warns(ErpflowWarning, match="longer than the epochs"):
        ops.filter(erpflow.from_mne(make_epochs()), highpass=0.1)


@pytest.mark.parametrize("rate", [50, 40, 250])
def test_resampling_matches_mne_in_any_pieces(rate):
    raw, epochs = make_raw(), make_epochs()
    stream = ops.resample(erpflow.from_mne(raw), rate=rate).recordings[0].streams[0]
    n = stream.n_samples
    pieces = np.hstack([stream.read(start, min(start + 333, n)) for start in range(0, n, 333)])

    def by_mne(data):
        """Resample, and divide by the ripple that MNE makes of a constant."""
        ripple = (
            data.copy().apply_function(lambda x: np.ones_like(x)).resample(rate, method="polyphase")
        )
        resampled = data.copy().resample(rate, method="polyphase")
        return resampled.apply_function(lambda x: x / ripple.get_data(), channel_wise=False)

    np.testing.assert_allclose(pieces, 1e6 * by_mne(raw).get_data(), atol=1e-9)
    same(ops.resample(erpflow.from_mne(epochs), rate=rate), by_mne(epochs))


def test_resampling_keeps_time_when_the_length_does_not_divide():
    data = dataset(np.sin(2 * np.pi * 7 * np.arange(615) / 512)[None, None], rate=512)
    result = ops.resample(data, rate=200).isel(time=slice(15, -15))
    np.testing.assert_allclose(result.signal[0, 0], np.sin(2 * np.pi * 7 * result.time), atol=2e-3)


@pytest.mark.parametrize("to", ["average", ["Cz"], ["C3", "C4"]])
def test_references_match_mne_and_spare_other_types(to):
    raw = make_raw().set_channel_types({"Oz": "eog"})
    expected = cut(raw.copy().set_eeg_reference(to))
    same(ops.epoch(ops.reference(erpflow.from_mne(raw), to=to), window=[-0.204, 0.506]), expected)
    same(ops.reference(erpflow.from_mne(cut(raw)), to=to), expected)


def test_a_bad_channel_stays_out_of_the_reference_the_rejection_and_the_test():
    epochs = make_epochs().apply_function(lambda x: 100 * x, picks="Oz")
    epochs.info["bads"] = ["Oz"]
    data = ops.reject(ops.reference(erpflow.from_mne(epochs)), peak_to_peak="200 uV")
    same(data.drop_sel(channel="Oz"), epochs.copy().set_eeg_reference().drop_channels("Oz"))
    assert not data.rejected.any()
    assert ops.ttest(data, contrast="a - b").statistic.isnull().all("time").values.tolist() == [
        False
    ] * 9 + [True]


def test_a_whole_chain_matches_mne_under_small_chunks():
    raw = make_raw(seconds=120)
    with use_resources(TINY):
        data = ops.select(ops.filter(erpflow.from_mne(raw), highpass=1, lowpass=20), exclude="Pz")
        data = ops.baseline(ops.epoch(data, window=["-204 ms", "506 ms"]), window=[-0.2, 0])
        data = ops.reject(data, peak_to_peak="42 uV", flat="19 uV")
        averages = ops.average(data)
    assert len(data.chunks["observation"]) > 3
    epochs = cut(raw.filter(1, 20).drop_channels("Pz")).apply_baseline((-0.2, 0))
    epochs.drop_bad(reject={"eeg": 42e-6}, flat={"eeg": 19e-6})
    assert 10 < len(epochs) < 70
    same(kept(data), epochs)
    for ours, code in zip(erpflow.to_mne(averages), "12", strict=True):
        np.testing.assert_allclose(ours.data, epochs[code].average().data, atol=1e-15)
        assert ours.nave == len(epochs[code])
    assert averages.n_trials.sum() + averages.n_rejected.sum() == data.sizes["observation"]


def test_nothing_is_filtered_or_cut_across_a_gap():
    second = make_raw(2, 20).apply_function(lambda x: x + 1e-3)
    raw = mne.concatenate_raws([make_raw(1, 20), second])
    raw.annotations.append([19.9, 0.1, 39.9, 5.2], [0, 0, 0, 0.1], ["a", "a", "b", "BAD_blink"])
    data = ops.epoch(ops.filter(erpflow.from_mne(raw), highpass=1), window=[-0.204, 0.506])
    same(kept(data), cut(raw.filter(1, None)))
    lost = ops.average(data).n_rejected.sum("observation").to_series()
    assert lost[lost > 0].to_dict() == {
        "outside the recording": 2,
        "across a gap": 1,
        "in a stretch marked bad": 1,
    }


def test_a_missing_sample_spoils_only_what_the_filter_reaches():
    raw = make_raw()
    clean = ops.epoch(ops.filter(erpflow.from_mne(raw.copy()), lowpass=20), window=[0, 0.5])
    raw[0, 510] = np.nan
    data = ops.epoch(ops.filter(erpflow.from_mne(raw), lowpass=20), window=[0, 0.5])
    data = ops.reject(data, peak_to_peak="1 mV")
    assert np.flatnonzero(data.rejected).tolist() == [2]
    np.testing.assert_allclose(kept(data).signal, clean.signal.drop_isel(observation=2), atol=1e-9)
    assert np.isfinite(ops.average(data).signal).all()


def test_an_average_without_trials_is_marked_and_keeps_constant_labels(random):
    data = dataset(
        random.standard_normal((8, 2, 3)),
        subject=[1, 1, 2, 2],
        condition=["a", "b"],
        rt=range(8),
        age=[30, 30, 40, 40],
    )
    data["rejected"] = (data.subject == 2) & (data.condition == "b")
    averages = ops.average(data)
    assert averages.n_trials.values.tolist() == [2, 2, 2, 0]
    assert averages.rejected.values.tolist() == [False, False, False, True]
    assert averages.age.values.tolist() == [30, 30, 40, 40]
    assert "rt" not in averages.coords


def test_selection_by_values_patterns_and_ranges(random):
    data = dataset(
        random.standard_normal((6, 3, 9)),
        condition=["go/l", "go/r", "stop"],
        rt=[1, 2, 3, 4, np.nan, 6],
    )

    def rows(where):
        return ops.select(data, where=where).subject.values.tolist()

    assert rows({"condition": "go/*", "rt": {"min": 2}}) == [1, 3]
    assert rows({"condition": {"not": "go/l"}, "rt": [2, "3"]}) == [1, 2]
    assert rows({"rt": "*"}) == [0, 1, 2, 3, 5]
    with pytest.raises(ErpflowError, match="no condition 'go'"):
        rows({"condition": "go"})


def test_a_window_includes_ends_stored_in_single_precision(random):
    data = dataset(random.standard_normal((2, 1, 50)))
    data = data.assign_coords(time=data.time.astype(np.float32))
    assert ops.select(data, window=["100 ms", "300 ms"]).sizes["time"] == 21
