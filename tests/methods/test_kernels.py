"""Each fast kernel against a plain twin, on generated inputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components

from erpflow.methods.clusters import LargestCluster, Lattice
from erpflow.methods.design import Scale
from erpflow.methods.moments import moments
from erpflow.methods.permutation import critical_value, share_at_least, summarise_resamples
from erpflow.methods.relabel import Draws, shuffles, sign_flips
from erpflow.methods.t_designs import t_design
from erpflow.methods.tmax import RankedExtreme

seeds, tails = st.integers(0, 10_000), st.sampled_from([0, 1, -1])


def plain_clusters(t, neighbours, threshold, tail, least):
    n_channels, n_samples = t.shape
    touch = np.kron(neighbours, np.eye(n_samples)) + np.kron(
        np.eye(n_channels), np.eye(n_samples, k=1)
    )
    found = []
    for sign in [tail] if tail else [1, -1]:
        beyond = sign * t >= threshold
        while (lonely := beyond & (neighbours.astype(int) @ beyond < least)).any():
            beyond &= ~lonely
        points = np.flatnonzero(beyond)
        n, labels = connected_components(touch[np.ix_(points, points)], directed=False)
        found += [points[labels == label] for label in range(n)]
    return found


@given(seeds, tails, st.integers(0, 2), st.booleans(), st.integers(1, 7), st.integers(1, 12))
def test_clusters_equal_connected_components(seed, tail, least, by_size, n_channels, n_samples):
    random = np.random.default_rng(seed)
    neighbours = np.triu(random.random((n_channels, n_channels)) < 0.5, 1)
    neighbours |= neighbours.T
    tested = random.random((n_channels, n_samples)) < 0.9
    tested[0, 0] = True
    maps = np.where(tested, 2 * random.standard_normal((3, *tested.shape)), np.nan)
    rule = LargestCluster(Lattice.build(tested, neighbours), 1.0, tail, least, by_size)
    largest = rule(np.ascontiguousarray(maps[:, tested]), Scale())
    for t, value in zip(maps, largest, strict=True):
        expected = plain_clusters(t, neighbours, 1.0, tail, least)
        strengths = [len(c) if by_size else abs(t.ravel()[c].sum()) for c in expected]
        assert value == pytest.approx(max(strengths, default=0))
        found = rule.clusters(t[tested])
        members = [np.flatnonzero(tested)[found.labels == k + 1] for k in range(found.mass.size)]
        assert {tuple(c) for c in members} == {tuple(c) for c in expected}
        np.testing.assert_allclose(found.mass, [t.ravel()[c].sum() for c in members])
        np.testing.assert_allclose(found.strength, sorted(strengths, reverse=True))


@given(
    seeds,
    tails,
    st.sampled_from([(5,), (26,), (61,), (100,), (4, 6), (15, 20), (30, 90)]),
    st.booleans(),
)
def test_null_distributions_equal_scipys_t_on_relabelled_data(seed, tail, sizes, welch):
    random = np.random.default_rng(seed)
    groups = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = random.standard_normal((groups.size, 600)) + 100 * (len(sizes) - 1)
    design = t_design(groups, np.array([1.0, -1.0][: len(sizes)]), welch, "permutation")
    draws = Draws(12, False, seed)
    if len(sizes) == 1:
        t = [
            stats.ttest_1samp(s[:, None] * values, 0)[0]
            for s in sign_flips(groups.size, draws, 0, 12)
        ]
    else:
        dealt = shuffles(groups, draws, 0, 12)
        t = [stats.ttest_ind(values[g == 0], values[g == 1], equal_var=not welch)[0] for g in dealt]
    ranked = -np.sort(-(tail * np.array(t) if tail else np.abs(t)))
    extremes = [RankedExtreme(1, tail), RankedExtreme(3, tail)]
    cluster = LargestCluster(
        Lattice.build(np.ones((1, 600), bool), np.zeros((1, 1), bool)), 1.5, tail
    )

    def null(summaries, width, batch):
        blocks = [design.prepare(values[:, i : i + width]) for i in range(0, 600, width)]
        return np.array(summarise_resamples(design, blocks, 600, summaries, draws, (0, 12), batch))

    alone, together = null(extremes, 600, 64), null([*extremes, cluster], 70, 5)
    tolerance = 1e-4 if design.dtype is np.float32 else 1e-8
    np.testing.assert_allclose(alone, ranked.T[[0, 2]], rtol=tolerance)
    assert (alone >= ranked.T[[0, 2]]).all()  # rounding never loses a tie
    np.testing.assert_array_equal(together[:2], alone)
    np.testing.assert_allclose(together[2], cluster(np.array(t), Scale()), rtol=10 * tolerance)


@given(seeds, st.integers(1, 29))
def test_moments_merge_in_any_split_and_under_an_offset(seed, cut):
    values = 1e6 + np.random.default_rng(seed).standard_normal((30, 2, 3))
    merged = moments(values, np.arange(cut)).merge(moments(values, np.arange(cut, 30)))
    np.testing.assert_allclose(merged.mean, values.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(merged.squares, 30 * values.var(axis=0), rtol=1e-8)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=60), st.sampled_from([0.01, 0.05, 0.3]))
def test_exceeding_the_critical_value_is_the_same_as_significance(null, alpha):
    null, observed = np.array(null, float), np.arange(-1, 11, 0.5)
    significant = share_at_least(null, observed) <= alpha
    np.testing.assert_array_equal(significant, observed > critical_value(null, alpha))


def test_an_infinite_score_makes_the_largest_cluster():
    lattice = Lattice.build(np.ones((1, 4), bool), np.zeros((1, 1), bool))
    rule = LargestCluster(lattice, 1.0, 0, 0, False)
    assert rule(np.array([[0, np.inf, 0, 3]]), Scale()) == np.inf
