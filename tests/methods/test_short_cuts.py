"""The short cuts of the kernels give what the plain computations give."""

import numpy as np
import pytest
from scipy import stats

from erpflow.analyses.linear_models.maths.weights import _robust_scores
from erpflow.methods import assumptions
from erpflow.methods.clusters import LargestCluster, Lattice
from erpflow.methods.design import Scale
from erpflow.methods.tfce import Tfce
from erpflow.methods.tmax import update_top_signed_sums


@pytest.mark.parametrize("tail", [0, 1, -1])
@pytest.mark.parametrize(
    ("n", "n_points"), [(2, 5), (7, 40), (23, 600), (24, 1), (30, 513), (31, 1100), (90, 600)]
)
def test_coarse_tables_find_the_exact_extremes(n, n_points, tail):
    dtype, largest_sum = (np.float32, 2**24) if n > 23 else (np.float64, 2**52)
    random = np.random.default_rng(n)
    signs = random.choice([-1, 1], (60, n)).astype(dtype)
    signs[:2] = [[1], [-1]]
    # The smaller spreads make points that differ by less than the tables can show.
    for spread in (0, 1e-4, 1e-2, 10):
        values = 1 + spread * random.standard_normal((n, n_points))
        values = np.trunc(values * largest_sum / np.abs(values).sum(axis=0)).astype(dtype)
        sums = signs.astype(float) @ values
        expected = -np.sort(-(tail * sums if tail else np.abs(sums)))
        for rank in {1, min(4, n_points)}:
            top = np.full((len(signs), rank), -np.inf)
            for block in np.array_split(values, min(2, n_points), axis=1):
                update_top_signed_sums(signs, np.ascontiguousarray(block), tail, top)
            np.testing.assert_array_equal(top, expected[:, :rank])


@pytest.mark.parametrize("tail", [0, 1, -1])
def test_tfce_is_the_same_in_single_precision_with_ties_and_gaps(tail):
    random = np.random.default_rng(0)
    neighbours = np.triu(random.random((7, 7)) < 0.4, 1)
    tested = random.random((7, 20)) < 0.9
    rule = Tfce(Lattice.build(tested, neighbours | neighbours.T), tail)
    maps = random.integers(-6, 7, (20, tested.sum())) / 2
    maps[:, 3] = np.nan
    np.testing.assert_array_equal(rule(maps.astype(np.float32), Scale()), rule(maps, Scale()))


@pytest.mark.parametrize("threshold", [2.1, 2.2, 2.5])
def test_a_threshold_is_not_rounded_to_the_precision_of_the_scores(threshold):
    near = np.float32(threshold)
    scores = np.array([[np.nextafter(near, np.float32(to))] for to in (0, near, 9)])
    rule = LargestCluster(
        Lattice.build(np.ones((1, 1), bool), np.zeros((1, 1), bool)), threshold, 0
    )
    for sign in (1, -1):
        passed = rule(sign * scores, Scale()) > 0
        np.testing.assert_array_equal(passed, scores[:, 0].astype(float) >= threshold)


def test_the_check_of_skew_is_the_same_without_rounds_and_blocks(monkeypatch):
    random = np.random.default_rng(0)
    cases = []
    for i in range(90):
        noise = random.gamma(random.choice([1, 10, 30, 1000]), size=(20, 40))
        noise *= np.resize([1, -1], 40) if i % 2 else 1
        noise[0, :17] = np.nan if i % 5 == 0 else noise[0, :17]
        design = (np.arange(20) // 14, np.array([1.0, -1])) if i % 4 == 0 else None
        cases.append((noise, *(design or (np.zeros(20, int), np.ones(1))), i % 3 - 1, 300))
    monkeypatch.setattr(assumptions, "_BLOCK_VALUES", 1)
    short = [assumptions.harmful_skewness(*case) for case in cases]
    monkeypatch.setattr(assumptions, "_BLOCK_VALUES", 10**6)
    monkeypatch.setattr(assumptions, "_FLIP_ROUNDS", (slice(None),))
    np.testing.assert_allclose(short, [assumptions.harmful_skewness(*case) for case in cases])
    assert 10 < np.isnan(short).sum() < 80


@pytest.mark.parametrize("n", [2, 3, 10, 11, 40])
def test_one_sort_gives_the_median_absolute_deviation(n):
    rows = np.random.default_rng(n).exponential(size=(30, n)).round(1)
    spread = stats.median_abs_deviation(rows, axis=1, keepdims=True)
    varies = spread[:, 0] > 0
    expected = (rows - np.median(rows, axis=1, keepdims=True))[varies] / (1.4826 * spread[varies])
    np.testing.assert_array_equal(_robust_scores(rows), expected)
