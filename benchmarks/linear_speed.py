"""TFCE, repeated measures and WLS against peers, on simulated data: python -m benchmarks.linear_speed"""

import mne
import numpy as np
import tfce
from scipy import sparse

from benchmarks.common import cap, dataset, in_turn, processor_time, smooth_noise, table
from erpflow import ops

NAMES, POSITIONS = cap(64)
SAMPLES = 250


def line(name, theirs, ours):
    return name, f"{1000 * theirs:.3g} ms", f"{1000 * ours:.3g} ms", f"{theirs / ours:.3g}×"


def a_resample(run, few, many, repeats=1):
    """The time of one more resample, which leaves out what a peer does only once."""
    run(few)
    return (
        processor_time(lambda: run(many), repeats)[0] - processor_time(lambda: run(few), repeats)[0]
    ) / (many - few)


def enhancement(random):
    signal = smooth_noise(random, 30, POSITIONS, SAMPLES)
    data = dataset(signal, NAMES, POSITIONS, subject=np.arange(30), condition="a")

    def ours(n):
        return ops.correct(ops.ttest(data, contrast="a"), methods="tfce", resamples=n)

    result = ours(9)
    along = sparse.eye(SAMPLES, k=1) + sparse.eye(SAMPLES, k=-1)
    graph = (
        sparse.kron(result.neighbours.values * 1.0, sparse.eye(SAMPLES))
        + sparse.kron(sparse.eye(64), along)
    ).tocsr()
    graph.eliminate_zeros()
    flipped = random.choice([-1, 1], (100, 30, 1)) * signal.reshape(30, -1)
    maps = np.asfortranarray(
        (flipped.mean(axis=1) / flipped.std(axis=1, ddof=1) * 30**0.5).T, np.float32
    )
    np.testing.assert_allclose(
        result.tfce.values.ravel(),
        tfce.tfce(result.statistic.values.ravel(), adjacency=graph),
        rtol=1e-3,
        atol=1e-5,
    )
    peer, each = in_turn(lambda: tfce.tfce(maps, adjacency=graph), lambda: ours(1000)) / [100, 1000]
    yield line("TFCE resample; the tfce package's transform", peer, each)
    options = {
        "threshold": {"start": 0, "step": 0.2},
        "adjacency": sparse.coo_array(result.neighbours.values),
    }

    def theirs(n):
        return mne.stats.spatio_temporal_cluster_1samp_test(
            signal.transpose(0, 2, 1), n_permutations=n, **options
        )

    yield line("TFCE resample; MNE, step 0.2", a_resample(theirs, 3, 40), each)


def repeated_measures(random):
    signal = smooth_noise(random, 90, POSITIONS, SAMPLES)
    data = dataset(
        signal,
        NAMES,
        POSITIONS,
        subject=np.repeat(range(30), 3),
        condition=np.tile(list("abc"), 30),
    )
    seconds, result = processor_time(
        lambda: ops.correct(ops.anova(data, within="condition"), methods="cluster"), 2
    )

    def f(*conditions):
        return mne.stats.f_mway_rm(np.swapaxes(conditions, 0, 1), [3], "A", return_pvals=False)[0]

    def theirs(n):
        return mne.stats.spatio_temporal_cluster_test(
            [signal[i::3].transpose(0, 2, 1) for i in range(3)],
            threshold=result.cluster_threshold.item(),
            n_permutations=n,
            tail=1,
            stat_fun=f,
            adjacency=sparse.coo_array(result.neighbours.values),
        )

    statistic, clusters, *_ = theirs(2)
    np.testing.assert_allclose(
        result.cluster_mass, sorted((statistic[c].sum() for c in clusters), reverse=True)
    )
    yield line("Repeated-measures cluster resample; MNE", a_resample(theirs, 3, 40), seconds / 5000)


def weighting(random):
    signal = smooth_noise(random, 400, POSITIONS, SAMPLES) + 0.1 * random.standard_normal(
        (400, 64, SAMPLES)
    )
    data = dataset(signal, NAMES, POSITIONS, subject="1", condition=np.resize(list("abc"), 400))
    bare, ours = in_turn(
        lambda: [np.linalg.eigh(x.T @ x) for x in signal.swapaxes(0, 1)],
        lambda: ops.glm(data, formula="0 + condition", method="wls").compute(),
    )
    yield line("WLS of 400 trials; one eigendecomposition a channel", bare, ours)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    rows = (row for part in (enhancement, repeated_measures, weighting) for row in part(random))
    table(["Work; peer", "Peer", "erpflow", "Ratio"], rows)
