"""Butterworth filters, transition widths and detrending, and what the history says of filters."""

import pickle
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from fractions import Fraction

import mne
import numpy as np
import pytest
from scipy import signal

import erpflow
from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.io import far_streams
from erpflow.io.far_streams import ButterworthFiltered, Detrended
from erpflow.methods import butterworth, fir
from tests.support import dataset, make_epochs, make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@dataclass
class Held:
    """A stream of an array, which lists the lengths of its requests."""

    values: np.ndarray
    requests: list = field(default_factory=list)
    margin = 0
    n_channels = property(lambda self: len(self.values))
    n_samples = property(lambda self: self.values.shape[1])

    def footprint(self, n):
        return 8 * self.n_channels * n

    def read(self, start, stop):
        assert 0 <= start < stop <= self.n_samples
        self.requests.append(stop - start)
        return self.values[:, start:stop].copy()


def continuous(values, rate, breaks=()):
    info = mne.create_info(len(values), rate, "eeg")
    data = erpflow.from_mne(mne.io.RawArray(np.ones((len(values), 9)), info))
    streams = tuple(Held(piece) for piece in np.split(values, breaks, axis=1))
    return data.map(lambda r: replace(r, streams=streams, starts=np.array([0, *breaks]) / rate))


def in_pieces(data, size):
    return np.hstack(
        [
            stream.read(start, min(start + size, stream.n_samples))
            for stream in data.recordings[0].streams
            for start in range(0, stream.n_samples, size)
        ]
    )


def by_scipy(values, kind, cutoff, order, rate):
    sections = signal.butter(order // 2, cutoff, kind, fs=rate, output="sos")
    out = np.full(values.shape, np.nan)
    for row, result in zip(values, out, strict=True):
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(row)):
            pad, level = min(3 * order // 2, row[run].size - 1), row[run].mean()
            result[run] = signal.sosfiltfilt(sections, row[run] - level, padlen=pad)
            result[run] += level if kind == "lowpass" else 0
    return out


def drifting(random, *shape):
    return 3e4 + 20 * random.standard_normal(shape) + random.standard_normal(shape).cumsum(axis=-1)


@pytest.mark.parametrize("case", range(6))
def test_butterworth_matches_erplab_on_every_sample(reference, case):
    cases = reference("erplab_filter")
    name, expected = str(cases["input"][case]), cases[f"output_{case}"]
    values, rate = cases[name].astype(float), float(cases[f"{name}_rate"])
    options = {edge: float(cases[edge][case]) or None for edge in ("highpass", "lowpass")}
    options |= {"design": "butterworth", "order": int(cases["order"][case])}
    breaks = [split] if (split := int(cases["split"][case])) else []
    filtered = ops.filter(continuous(values, rate, breaks), **options)
    np.testing.assert_allclose(in_pieces(filtered, 777), expected, atol=1e-6, rtol=0)
    if not breaks:
        epochs = ops.filter(dataset(values[:, None], rate), **options)
        np.testing.assert_allclose(epochs.signal[:, 0], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("order", [2, 4, 6, 8, 24])
@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
@pytest.mark.parametrize("cutoff", [0.3, 25, 49.8])
def test_missing_samples_act_as_gaps_in_their_channel_in_any_pieces(random, order, kind, cutoff):
    values = drifting(random, 6, 12_000)
    data = continuous(values, 100)
    filtered = ops.filter(data, design="butterworth", order=order, **{kind: cutoff})
    block = min(filtered.recordings[0].streams[0].block, 3000)
    values[1, [0, 2, 5, block - 1, 2 * block, 3 * block + 2, -2]] = np.nan
    values[2, block - 3 : 2 * block + 9] = np.nan
    values[3, [block - 3, block + 2, 2 * block - 2, 2 * block + 1]] = np.inf
    values[4] = np.nan
    expected = by_scipy(values, kind, cutoff, order, 100)
    np.testing.assert_allclose(in_pieces(filtered, 1700), expected, atol=1e-6, rtol=0)


def test_stretches_shorter_than_the_pad_are_filtered_and_warned_of(random):
    values, breaks = drifting(random, 2, 400), [1, 3, 10]
    with pytest.warns(ErpflowWarning, match="longer than the stretches between gaps"):
        data = ops.filter(
            continuous(values, 100, breaks), lowpass=20, design="butterworth", order=8
        )
    pieces = [by_scipy(each, "lowpass", 20, 8, 100) for each in np.split(values, breaks, axis=1)]
    np.testing.assert_allclose(in_pieces(data, 50), np.hstack(pieces), atol=1e-8, rtol=0)


@pytest.mark.parametrize(("cutoff", "order"), [(0.1, 2), (0.1, 8), (0.01, 2)])
def test_the_middle_of_a_long_recording_takes_little_memory(random, cutoff, order, monkeypatch):
    monkeypatch.setattr(far_streams, "PIECE", 8192)
    source = Held(drifting(random, 1, 1_500_000))
    design = butterworth.design("highpass", cutoff, order, 1024)
    whole = butterworth.filter_epochs(source.values, design)
    stream = ButterworthFiltered(source, design)
    tracemalloc.start()
    middle = stream.read(750_000, 751_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(middle, whole[:, 750_000:751_000], atol=2e-8, rtol=0)
    assert peak < 2 * stream.footprint(1000) < 1_000_000
    assert sum(source.requests) < 2.5 * design.reach
    source.requests.clear()
    stream.read(750_100, 751_000)
    assert len(source.requests) == 1


def test_neither_threads_nor_what_is_remembered_change_a_bit(random, monkeypatch):
    values, starts = drifting(random, 2, 30_000), range(0, 30_000, 3000)

    def chain():
        data = ops.filter(ops.detrend(continuous(values, 100)), highpass=0.1, design="butterworth")
        return ops.filter(data, highpass=0.2, design="butterworth").recordings[0].streams[0]

    first, second = chain(), pickle.loads(pickle.dumps(chain()))
    expected = [first.read(start, start + 3000) for start in starts]
    monkeypatch.setattr(far_streams, "_REMEMBERED_BYTES", 20_000)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda start: second.read(start, start + 3000), starts[::-1]))
    np.testing.assert_array_equal(found[::-1], expected)


def test_the_notch_is_the_same_with_either_design():
    data = erpflow.from_mne(make_raw(rate=250))
    both = ops.filter(data, highpass=1, notch=50, design="butterworth")
    in_turn = ops.filter(ops.filter(data, highpass=1, design="butterworth"), notch=50)
    np.testing.assert_array_equal(in_pieces(both, 9000), in_pieces(in_turn, 9000))
    assert re.search("Butterworth.*notch at 50 Hz.*FIR", both.attrs["history"][-1])


def test_a_narrow_band_is_warned_of_until_the_order_is_raised():
    data, band = erpflow.from_mne(make_raw()), {"highpass": 8, "lowpass": 12}
    with pytest.warns(ErpflowWarning, match="more than 37% of its amplitude. Raise `order`"):
        ops.filter(data, design="butterworth", **band)
    assert not ops.filter(data, design="butterworth", order=12, **band).attrs.get("warnings")


@pytest.mark.parametrize(
    ("band", "transition", "widths"),
    [
        ((1, 30), 0.5, (0.5, 0.5)),
        ((1, 30), ["0.5 Hz", 10], (0.5, 10)),
        ((None, 20), 3, ("auto", 3)),
    ],
)
def test_transition_widths_match_mne(band, transition, widths):
    options = {"highpass": band[0], "lowpass": band[1], "transition": transition}
    theirs = {"l_trans_bandwidth": widths[0], "h_trans_bandwidth": widths[1]}
    raw, epochs = make_raw(), make_epochs()
    ours = in_pieces(ops.filter(erpflow.from_mne(raw), **options), 1000)
    np.testing.assert_allclose(ours, 1e6 * raw.filter(*band, **theirs).get_data(), atol=1e-9)
    ours = ops.filter(erpflow.from_mne(epochs), **options).signal.values
    np.testing.assert_allclose(ours, 1e6 * epochs.filter(*band, **theirs).get_data(), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message", "remedy"),
    [
        ({"lowpass": 20, "order": 4}, "Add `design: butterworth`", {"design": "butterworth"}),
        ({"lowpass": 20, "design": "butterworth", "order": 3}, "Double", {"order": 6}),
        ({"lowpass": 20, "design": "butterworth", "order": 0}, "from 2 to 24", {"order": 2}),
        ({"lowpass": 50, "design": "butterworth"}, "Nyquist", {"lowpass": 49}),
        ({"lowpass": 20, "design": "butterworth", "transition": 2}, "Remove", {"transition": None}),
        ({"notch": 30, "design": "butterworth"}, "Remove `design`", {"design": "fir"}),
        ({"notch": 30, "transition": 2}, "not to the notch", {"transition": None}),
        ({"lowpass": 20, "transition": [1, 2]}, "Give one width", {"transition": 2}),
        ({"lowpass": 45, "transition": 6}, "at most 5 Hz", {"transition": 5}),
        ({"lowpass": 45, "transition": 1e-6}, "Widen", {"transition": 1}),
        ({"highpass": 1, "lowpass": 20, "transition": 5}, "two widths", {"transition": [1, 5]}),
    ],
)
def test_mistakes_name_a_remedy_that_works(options, message, remedy):
    data = erpflow.from_mne(make_epochs())
    with pytest.raises(ErpflowError, match=message):
        ops.filter(data, **options)
    ops.filter(data, **options | remedy)


def response(operator, rate, /, **options):
    """Return the history's sentence, and the gain as a function of frequency, from impulses."""
    n, period = 2**15, 4
    impulses = np.zeros((period, n))
    impulses[range(period), n // 2 + np.arange(period)] = 1
    result = operator(continuous(impulses, rate), **options)
    out, new_rate = in_pieces(result, 4 * n), result.recordings[0].rate
    lags = np.arange(out.shape[1]) / new_rate - (n // 2 + np.arange(period))[:, None] / rate

    def gain(frequency):
        return abs((out * np.cos(2 * np.pi * frequency * lags)).sum()) * rate / new_rate / period

    return result.attrs["history"][-1], gain


def decibels_per_octave(gain, frequency):
    return abs(20 * np.log10(gain(frequency * 2**1e-5) / gain(frequency)) / 1e-5)


def figures(pattern, text):
    return [float(each) for each in re.findall(pattern.replace("#", r"([\d.]+)"), text)]


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        (ops.filter, {"highpass": 0.1, "lowpass": 30}),
        (ops.filter, {"highpass": 2, "transition": 0.5}),
        (ops.filter, {"lowpass": 20, "transition": 12}),
        (ops.resample, {"rate": 64}),
        (ops.resample, {"rate": 192}),
        (ops.resample, {"rate": 512}),
    ],
)
def test_the_stated_figures_of_fir_filters_are_the_measured_ones(operator, options):
    text, gain = response(operator, 256, **options)
    cutoffs = figures(r"half-amplitude \(−6 dB\) cut-off at # Hz", text)
    widths, slopes = figures("transition band of # Hz", text), figures("# dB/octave", text)
    assert len(cutoffs) == len(options.keys() - {"transition"})
    for cutoff, width, slope in zip(cutoffs, widths, slopes, strict=True):
        assert gain(cutoff) == pytest.approx(0.5, abs=0.01)
        assert decibels_per_octave(gain, cutoff) == pytest.approx(slope, rel=0.05)
        ends = sorted(gain(cutoff + side * width / 2) for side in (-1, 1))
        assert ends == pytest.approx([0, 1], abs=0.01)


def test_the_stated_figures_of_notches_are_the_measured_ones():
    text, gain = response(ops.filter, 256, notch=[100, 50])
    cutoffs = figures(r"(\d+\.\d+)", text.partition("cut-offs at")[2])
    assert [gain(each) for each in cutoffs] == pytest.approx([0.5] * 4, abs=0.01)
    slopes = [decibels_per_octave(gain, each) for each in cutoffs]
    stated = figures("was # to", text) + figures("# dB/octave", text)
    assert [min(slopes), max(slopes)] == pytest.approx(stated, rel=0.06)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(("edge", "cutoff", "far"), [("highpass", 8, 1), ("lowpass", 1, 8)])
def test_the_stated_figures_of_butterworth_filters_are_the_measured_ones(order, edge, cutoff, far):
    text, gain = response(ops.filter, 256, design="butterworth", order=order, **{edge: cutoff})
    assert gain(*figures(r"\(−6 dB\) cut-off at # Hz", text)) == pytest.approx(0.5, abs=1e-6)
    assert [decibels_per_octave(gain, far)] == pytest.approx(figures("# dB/octave", text), rel=0.02)


def test_the_history_tells_recordings_of_different_rates_apart():
    slow, fast = (continuous(np.ones((1, 999)), rate) for rate in (100, 200))
    data = ops.resample(replace(slow, recordings=slow.recordings + fast.recordings), rate=100)
    assert re.match(
        "Left the recordings of 100 Hz .* We resampled the recordings of 200 Hz to 100 Hz",
        data.attrs["history"][-1],
    )


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        (ops.filter, {"lowpass": 10}),
        (ops.filter, {"lowpass": 10, "design": "butterworth"}),
        (ops.resample, {"rate": 50}),
        (ops.detrend, {}),
    ],
)
def test_averages_lose_their_standard_errors_with_a_note(operator, options):
    trials = erpflow.from_mne(make_epochs())
    late, early = operator(ops.average(trials), **options), ops.average(operator(trials, **options))
    assert "standard_error" not in late
    assert "before `average`" in late.attrs["notes"][-1]
    assert "standard_error" in early
    np.testing.assert_allclose(late.signal, early.signal, atol=1e-10)


@pytest.mark.parametrize("kind", ["linear", "constant"])
def test_detrending_matches_scipy(random, kind, monkeypatch):
    monkeypatch.setattr(far_streams, "PIECE", 900)
    values = drifting(random, 3, 5000)
    data = ops.detrend(continuous(values, 100, [1200, 1201]), kind=kind)
    pieces = [signal.detrend(each, type=kind) for each in np.split(values, [1200, 1201], axis=1)]
    np.testing.assert_allclose(in_pieces(data, 700), np.hstack(pieces), atol=1e-8)
    epochs = values.reshape(50, 3, 100)
    found = ops.detrend(dataset(epochs), kind=kind).signal
    np.testing.assert_allclose(found, signal.detrend(epochs, type=kind), atol=1e-8)


def test_detrending_leaves_missing_samples_out_and_fits_once(random):
    values = drifting(random, 2, 300)
    values[0, 40:150] = values[1] = np.nan
    times, present = np.arange(300), np.isfinite(values[0])
    expected = values - np.polyval(np.polyfit(times[present], values[0, present], 1), times)
    stream = Detrended(source := Held(values), linear=True)
    found = np.hstack([stream.read(0, 100), stream.read(100, 300)])
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert sum(source.requests) == 600
    np.testing.assert_allclose(ops.detrend(dataset(values[None])).signal[0], expected, atol=1e-8)


def test_a_single_sample_is_not_detrended():
    with pytest.raises(ErpflowError, match="before `measure`"):
        ops.detrend(dataset(np.ones((2, 2, 1))), kind="constant")


@pytest.mark.parametrize("ratio", ["1/4", "32/125", "125/128", "5/2", "3"])
@pytest.mark.parametrize("padding", ["reflect", "edge"])
def test_resampling_equals_scipy_at_any_length_and_with_missing_samples(random, ratio, padding):
    ratio = Fraction(ratio)
    spoilt = np.where(np.arange(300) == 150, np.nan, 1.0)[None]
    for values in (*(drifting(random, 2, 2, n) for n in (2, 7, 1001)), spoilt):
        expected, gain = (
            signal.resample_poly(each, *ratio.as_integer_ratio(), -1, padtype=padding)
            for each in (values, np.ones_like(values))
        )
        np.testing.assert_allclose(fir.resample(values, ratio, padding), expected / gain, 1e-13)


@pytest.mark.parametrize("rate", [250, 1000, 2048])
def test_resampling_leaves_no_ripple_of_an_electrode_offset(rate):
    offset = dataset(np.full((1, 1, 2048), 30_000.0), rate=1024)
    np.testing.assert_allclose(ops.resample(offset, rate=rate).signal, 30_000, rtol=0, atol=1e-8)
