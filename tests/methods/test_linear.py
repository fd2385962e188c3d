"""Linear and trimmed designs, TFCE and cluster depth, against references and plain twins."""

import numpy as np
import pytest
import statsmodels.api as sm
import tfce
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats

from erpflow.methods.cluster_depth import ClusterDepth
from erpflow.methods.clusters import Lattice
from erpflow.methods.design import Scale
from erpflow.methods.linear import LinearDesign
from erpflow.methods.relabel import Draws, bootstraps, shuffles, sign_flips
from erpflow.methods.tfce import Tfce
from erpflow.methods.trimmed import TrimmedDesign

seeds, tails = st.integers(0, 10_000), st.sampled_from([0, 1, -1])


def plain_statistic(kind, tested, nuisance, values):
    """Of (unit, contrast), from the two models' residuals."""
    full, n, q = np.c_[nuisance, tested], *values.shape
    left, reduced = (values - x @ np.linalg.pinv(x) @ values for x in (full, nuisance))
    error, k, df = left.T @ left, tested.shape[1], n - full.shape[1]
    effect = reduced.T @ reduced - error
    if kind == "t":
        return sm.OLS(values[:, 0], full).fit().tvalues[-1]
    if kind == "f":
        return np.trace(effect) / k / (np.trace(error) / df)
    s = min(k, q)
    return np.trace(np.linalg.solve(error, effect)) * (s * (df - q - 1) + 2) / (s * k * q)


@settings(max_examples=120)
@given(
    seeds,
    st.sampled_from(
        [("t", 1, 1), ("f", 2, 1), ("f", 2, 3), ("hotelling", 1, 3), ("hotelling", 2, 2)]
    ),
    st.booleans(),
    st.integers(0, 2),
    st.sampled_from(["auto", "flip", "bootstrap"]),
)
def test_linear_scores_equal_refitting_the_resampled_residuals(
    seed, shape, constant, n_others, scheme
):
    (kind, k, q), random, n = shape, np.random.default_rng(seed), 14
    scheme = "auto" if (kind, scheme) == ("hotelling", "bootstrap") else scheme
    tested, nuisance = (
        random.normal(1, 1, (n, k)),
        np.c_[np.ones((n, int(constant))), random.normal(1, 1, (n, n_others))],
    )
    values, draws = random.normal(3, 1, (n, q, 2)), Draws(5, False, seed)
    design = LinearDesign(tested, nuisance, kind, q, scheme)
    scores = np.empty((5, 2))
    design.score(design.relabel(draws, 0, 5), design.prepare(values.reshape(n * q, 2)), scores)
    observed = design.observe(values.reshape(n * q, 2)).statistic
    assert observed[1] == pytest.approx(plain_statistic(kind, tested, nuisance, values[..., 1]))
    model = np.c_[nuisance, tested] if scheme == "bootstrap" else nuisance
    residuals = values[..., 1] - model @ np.linalg.pinv(model) @ values[..., 1]
    for b in range(5):
        if scheme == "bootstrap":
            case = (
                tested,
                nuisance,
                (residuals - residuals.mean(axis=0))[bootstraps(n, draws, b, b + 1)[0]],
            )
        elif design.shuffled:
            first, kinds = design._distinct_rows
            rows = first[shuffles(kinds, draws, b, b + 1)[0]]
            case = tested[rows], nuisance[rows], residuals
        else:
            case = tested, nuisance, sign_flips(n, draws, b, b + 1).T * residuals
        assert scores[b, 1] == pytest.approx(plain_statistic(kind, *case), rel=1e-7)


@given(seeds, st.sampled_from(["one-sample", "paired", "independent"]), st.integers(5, 12))
def test_trimmed_scores_equal_the_test_of_the_relabelled_values(seed, kind, n):
    random, draws = np.random.default_rng(seed), Draws(4, False, seed)
    groups = (
        random.permutation(np.repeat([0, 1], [n, 7])) if kind == "independent" else np.zeros(n, int)
    )
    values = random.standard_normal((groups.size * (1 + (kind == "paired")), 3))
    design, scores = TrimmedDesign(kind, groups, 0.2), np.empty((4, 3))
    design.score(design.relabel(draws, 0, 4), design.prepare(values), scores)
    for b, signs in enumerate(sign_flips(n, draws, 0, 4)):
        if kind == "independent":
            dealt = shuffles(groups, draws, b, b + 1)[0]
            expected = stats.ttest_ind(
                values[dealt == 0], values[dealt == 1], equal_var=False, trim=0.2
            )[0]
        else:
            swapped = np.where(
                signs[:, None, None] > 0,
                values.reshape(n, -1, 3),
                values.reshape(n, -1, 3)[:, ::-1],
            )
            estimate, error, _ = design.observe(
                swapped.reshape(-1, 3) if kind == "paired" else signs[:, None] * values
            )
            expected = estimate / error
        np.testing.assert_allclose(scores[b], expected)


def random_map(seed):
    random = np.random.default_rng(seed)
    neighbours = np.triu(random.random((6, 6)) < 0.4, 1)
    neighbours |= neighbours.T
    along = np.eye(15, k=1) + np.eye(15, k=-1)
    touching = sparse.csr_matrix(np.kron(neighbours, np.eye(15)) + np.kron(np.eye(6), along))
    t = ndimage.gaussian_filter1d(4 * random.standard_normal((6, 15)), 1).ravel()
    return t, Lattice.build(np.ones((6, 15), bool), neighbours), touching


@given(seeds, st.sampled_from([(0.5, 2), (1, 1)]))
def test_tfce_matches_the_tfce_package(seed, powers):
    t, lattice, touching = random_map(seed)
    rule, theirs = (
        Tfce(lattice, 0, *powers),
        tfce.tfce(t, adjacency=touching, E=powers[0], H=powers[1]),
    )
    np.testing.assert_allclose(rule.transform(t), theirs, rtol=1e-4, atol=1e-6)
    assert rule(t[None], Scale()) == np.abs(rule.transform(t)).max()


@pytest.mark.parametrize("tail", [1, -1])
def test_tfce_matches_numerical_integration_also_with_ties(tail):
    t, lattice, touching = random_map(1)
    t, expected = np.round(t, 1), np.zeros(t.size)
    for height in np.arange(0.005, 8, 0.01):
        above = np.flatnonzero(tail * t > height)
        labels = sparse.csgraph.connected_components(touching[above][:, above])[1]
        expected[above] += np.bincount(labels)[labels] ** 0.5 * height**2 * 0.01
    np.testing.assert_allclose(Tfce(lattice, tail).transform(t), tail * expected, rtol=3e-3)


@settings(max_examples=25)
@given(seeds, tails)
def test_cluster_depth_equals_its_definition(seed, tail):
    maps = ndimage.gaussian_filter1d(
        3 * np.random.default_rng(seed).standard_normal((40, 2, 12)), 1
    )
    rule = ClusterDepth(
        Lattice.build(np.ones((2, 12), bool), np.zeros((2, 2), bool)), 12, 1.0, tail
    )

    def runs(one):
        found = (
            ndimage.label(sign * one >= 1, [[0] * 3, [1] * 3, [0] * 3])
            for sign in ([tail] if tail else [1, -1])
        )
        return [np.flatnonzero(labels == k + 1) for labels, n in found for k in range(n)]

    null = np.zeros((40, 2, 12))
    for b, end in np.ndindex(40, 2):
        for run in runs(maps[b]):
            heights = np.abs(maps[b].ravel()[run[:: 1 - 2 * end]])
            null[b, end, : run.size] = np.maximum(null[b, end, : run.size], heights)
    np.testing.assert_allclose(rule(maps.reshape(40, -1), Scale()), null)

    expected, ranks = np.ones((2, 24)), (null[None] >= null[:, None]).mean(axis=1)
    for run, end in ((run[:: 1 - 2 * end], end) for run in runs(maps[0]) for end in (0, 1)):
        p = (null[:, end, : run.size] >= np.abs(maps[0].ravel()[run])).mean(axis=0)
        left, so_far = list(range(12)), 0
        for depth in np.argsort(p, kind="stable"):
            expected[end, run[depth]] = so_far = max(
                so_far, np.mean(ranks[:, end, left].min(axis=1) <= p[depth])
            )
            left.remove(depth)
    np.testing.assert_allclose(rule.p_values(maps[0].ravel(), null), expected.max(axis=0))
