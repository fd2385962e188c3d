"""Compare the compiled convolution with SciPy's, and the design of kernels with MNE's."""

import itertools

import mne
import numpy as np
import pytest
from scipy.signal import fftconvolve

from erpflow.io.streams import Filtered
from erpflow.methods import fir


class Samples:
    def __init__(self, values):
        self.values = values
        self.n_channels, self.n_samples = values.shape

    def read(self, start, stop):
        return self.values[:, start:stop].copy()


@pytest.mark.parametrize(
    ("taps", "length", "n_in"),
    [(1, 256, 512), (255, 256, 300), (101, 1024, 1948), (101, 1024, 1949), (16897, 4**8, 120_001)],
)
def test_the_compiled_convolution_equals_scipy_in_place_and_keeps_rows_apart(taps, length, n_in):
    random = np.random.default_rng(0)
    kernel = random.normal(size=taps) / taps
    scales = np.array([1, 1e-13, 0, 1e9, 1, 1])[:, None]
    rows = (random.normal(size=(6, n_in)) + 30) * scales
    expected = fftconvolve(rows, kernel[None], "valid", axes=1)
    fir.LongConvolution(kernel, length).apply(rows, rows)
    assert (abs(rows[:, : n_in - taps + 1] - expected) <= 1e-13 * scales).all()


@pytest.mark.parametrize("missing", [None, np.nan, np.inf])
def test_a_long_recording_is_filtered_as_a_short_one_in_any_pieces(monkeypatch, missing):
    random = np.random.default_rng(0)
    values = 10 * random.normal(size=(7, 40_000)) + 30_000 + np.linspace(0, 5000, 40_000)
    if missing is not None:
        values[5, 20_000] = missing
    stream = Filtered(Samples(values), fir.hamming_kernel(256.0, (1.0, 1.0), (30.0, 7.5)))
    expected = stream.read(0, 40_000)
    assert np.isnan(expected).sum() == (0 if missing is None else stream.kernel.size)
    monkeypatch.setattr(fir, "_LONG_RECORDING", 0)
    assert isinstance(fir.convolution_for(stream.kernel, 40_000, (7, 40_000)), fir.LongConvolution)
    for step in (40_000, 13_001, 5000):
        pieces = [stream.read(i, min(i + step, 40_000)) for i in range(0, 40_000, step)]
        np.testing.assert_allclose(np.hstack(pieces), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate", [100.0, 250.0, 512.0, 600.614990234375, 1000.0])
def test_kernels_are_those_of_mne_to_the_last_bit(rate):
    lows = [None, (0.1, 0.1), (0.3, 0.3), (1.0, 0.55), (8.0, 2.0), (20.0, 16.5)]
    highs = [None, (30.0, 7.5), (40.0, 10.0), (22.0, 0.33), (rate / 2 - 3, 3.0)]
    for low, high in list(itertools.product(lows, highs))[1:]:
        edges, widths = zip(low or (None, "auto"), high or (None, "auto"), strict=True)
        expected = mne.filter.create_filter(None, rate, *edges, "auto", *widths, verbose="error")
        np.testing.assert_array_equal(fir.hamming_kernel(rate, low, high), expected)
