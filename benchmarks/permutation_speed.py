"""Permutation tests against MNE's, on simulated data: python -m benchmarks.permutation_speed"""

import tracemalloc
from unittest import mock

import dask
import mne
import numpy as np
from scipy import sparse, stats

from benchmarks.common import (
    best_time,
    cap,
    dataset,
    processor_time,
    smooth_noise,
    table,
    user_time,
)
from erpflow import ops
from erpflow.ops.inference import null_distributions

RESAMPLES, SAMPLES = 5000, 250
NAMES, POSITIONS = cap(64)


def ours(data, contrast, method, resamples=RESAMPLES):
    return ops.correct(ops.ttest(data, contrast=contrast), methods=[method], resamples=resamples)


def mne_clusters(groups, result, resamples):
    options = {
        "threshold": stats.t.isf(0.025, float(result.df)),
        "adjacency": sparse.coo_array(result.neighbours.values),
        "n_permutations": resamples,
        "tail": 0,
        "seed": 0,
    }
    groups = [group.transpose(0, 2, 1) for group in groups]
    if len(groups) == 1:
        t, members, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(groups[0], **options)
    else:
        options["stat_fun"] = mne.stats.ttest_ind_no_p
        t, members, p, _ = mne.stats.spatio_temporal_cluster_test(groups, **options)
    mass = np.array([t[points].sum() for points in members])
    order = np.argsort(-np.abs(mass))
    np.testing.assert_allclose(result.cluster_mass, mass[order], rtol=1e-9)
    # For two groups MNE's null holds positive clusters only, so its p-values are not ours.
    return np.abs(result.cluster_p.values - p[order]).max() if len(groups) == 1 else 0


def mne_tmax(groups, result, resamples):
    t, p, _ = mne.stats.permutation_t_test(groups[0].reshape(len(groups[0]), -1), resamples, seed=0)
    np.testing.assert_allclose(result.statistic.values.ravel(), t, rtol=1e-8, atol=1e-10)
    return np.abs(result.p_adjusted.values.ravel() - p).max()


def on_threads(*case, repeats=5):
    """The processor time on one thread, its serial part, the gain from a second, and the result."""
    runs, tasks, resample = [], [], null_distributions._resample

    def timed_task(*arguments):
        seconds, nulls = processor_time(lambda: resample(*arguments))
        tasks.append(seconds)
        return nulls

    with mock.patch.object(null_distributions, "_resample", timed_task):
        for _ in range(repeats):
            tasks.clear()
            wall, (seconds, result) = best_time(lambda: processor_time(lambda: ours(*case)), 1)
            runs.append((wall, seconds, seconds - sum(tasks)))
    wall, one, serial = np.min(runs, axis=0)
    with dask.config.set(num_workers=2):
        two, again = best_time(lambda: ours(*case), repeats)
    assert result.identical(again)
    return one, serial, wall / two, result


def compare(name, data, contrast, method, peer):
    groups = [data.signal.values[data.condition.values == c] for c in contrast.split(" - ")]
    peer(groups, ours(data, contrast, method, 9), 9)  # warms up both
    one, serial, gain, result = on_threads(data, contrast, method, repeats=10 // len(groups) ** 2)
    if len(groups) == 1:
        runs = [
            processor_time(lambda: user_time(lambda: peer(groups, result, RESAMPLES)))
            for _ in range(3)
        ]
        whole, (theirs, gap) = min(each[0] for each in runs), min(each[1] for each in runs)
        assert gap < 0.04  # the two draw different resamples
    else:
        few, more = (processor_time(lambda n=n: peer(groups, result, n))[0] for n in (10, 110))
        whole = theirs = few + (more - few) * (RESAMPLES - 10) / 100
    times = f"{theirs:.2f} s ({whole:.2f} s)", f"{one:.3f} s"
    ratios = f"{theirs / one:.0f}× ({whole / one:.0f}×)"
    return name, *times, ratios, f"{serial:.3f} s", f"{gain:.2f}×"


def peak_megabytes(data, resamples):
    tracemalloc.start()
    ours(data, "a", "cluster", resamples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"


def main():
    random = np.random.default_rng(0)

    def study(n, width, **labels):
        signal = smooth_noise(random, n, POSITIONS, SAMPLES, width) if width else None
        signal = random.standard_normal((n, 64, SAMPLES)) if signal is None else signal
        signal[: min(n, 200), 20:32, 100:150] += 3 / np.sqrt(min(n, 200))
        return dataset(signal, NAMES, POSITIONS, **labels)

    subjects = {"subject": np.arange(30), "condition": "a"}
    smooth, white = study(30, 3, **subjects), study(30, 0, **subjects)
    trials = study(400, 3, subject="1", condition=np.repeat(["a", "b"], 200))
    cases = [
        ("Cluster, 30 subjects", smooth, "a", "cluster", mne_clusters),
        ("The same, white noise", white, "a", "cluster", mne_clusters),
        ("tmax, 30 subjects", smooth, "a", "tmax", mne_tmax),
        ("Cluster, 2 × 200 trials (MNE extrapolated)", trials, "a - b", "cluster", mne_clusters),
    ]
    header = [
        "Test",
        f"MNE {mne.__version__} (with system time)",
        "erpflow",
        "Ratio",
        "Serial part",
    ]
    table([*header, "Gain from a second thread"], (compare(*case) for case in cases))
    rows = (
        (n, peak_megabytes(smooth, n), f"{on_threads(smooth, 'a', 'tmax', n)[2]:.2f}×")
        for n in (5000, 50000)
    )
    table(["Resamples", "Peak allocation, cluster", "Gain from a second thread, tmax"], rows)


if __name__ == "__main__":
    main()
