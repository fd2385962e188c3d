"""Resampling by a whole factor, which has a kernel of its own."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from erpflow.methods import fir


@pytest.mark.parametrize("padding", ["reflect", "edge"])
@pytest.mark.parametrize("down", [2, 3, 4, 25])
@pytest.mark.parametrize("n", [2, 37, 2047, 2048, 2049, 26_001])
def test_a_whole_factor_matches_scipy(random, n, down, padding):
    values = 3e4 + 20 * random.standard_normal((2, n))
    expected = signal.resample_poly(values, 1, down, axis=1, padtype=padding)
    found = fir.resample(values, Fraction(1, down), padding)
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_the_place_of_a_sample_in_its_piece_changes_no_bit(random):
    values, ratio = 3e4 + 20 * random.standard_normal((2, 9000)), Fraction(1, 4)
    whole = fir.resample(values, ratio, "reflect")
    for start, n in [(1, 21), (3, 26), (510, 1027)]:
        piece = fir.resample(values[:, 4 * start : 4 * (start + n)], ratio, "reflect")
        np.testing.assert_array_equal(piece[:, 10:-10], whole[:, start + 10 : start + n - 10])
