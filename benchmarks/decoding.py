"""`decode` against MNE, and its group tests in null studies.

python -m benchmarks.decoding [speed] [errors] [drift] [memory]
"""

import sys
import time
import tracemalloc

import dask.array as da
import numpy as np
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from scipy import ndimage, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold
from threadpoolctl import threadpool_limits

from benchmarks.common import cap, dataset, rate_cell, smooth_noise, table
from erpflow import ops
from erpflow.analyses.decoding.maths.folds import random_folds
from erpflow.analyses.decoding.maths.scoring import cross_validate
from erpflow.core.resources import Resources, use_resources
from tests import support
from tests.error_rates import false_positives

STUDIES, SUBJECTS, SAMPLES = 1000, 12, 12


def timed(work, *arguments, **options):
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result


def speed():
    """Time the whole operator on 200 trials, 64 channels and 100 samples, in five folds."""
    random, (names, positions) = np.random.default_rng(0), cap(64)
    classes, runs = random.permutation(np.arange(200) % 2), np.arange(200) // 40
    signal = smooth_noise(random, 200, positions, 100) + 0.3 * random.normal(size=(200, 64, 100))
    signal[classes == 1, 20:30, 40:70] += 0.3
    data = dataset(signal, names, positions, subject="1", condition=classes, run=runs)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")

    def ours(generalise):
        options = {"validate": {"leave_out": "run"}, "generalise": generalise}
        return ops.decode(data, contrast="1 - 0", **options).compute()["signal"].values[0, 0]

    def rows():
        for kind in (SlidingEstimator, GeneralizingEstimator):
            runs_of_ours = [timed(ours, kind is GeneralizingEstimator) for _ in range(3)]
            own, found = min(seconds for seconds, _ in runs_of_ours), runs_of_ours[0][1]
            warm = kind(lda, scoring="roc_auc")  # The first call imports and compiles.
            warm.fit(signal[:, :, :2], classes).score(signal[:, :, :2], classes)
            peer, expected = timed(
                cross_val_multiscore,
                *(kind(lda, scoring="roc_auc"), signal, classes, runs),
                cv=LeaveOneGroupOut(),
            )
            gap = np.abs(found + 0.5 - expected.mean(axis=0)).max()
            yield kind.__name__, f"{peer:.2f}", f"{own:.3f}", f"{peer / own:.0f}", f"{gap:.1g}"

    table(["MNE", "MNE (s)", "decode (s)", "Ratio", "Largest difference in AUC"], rows())


def scores(trials, classes, folds, generalise=False):
    def read(samples):
        return trials[samples]

    shape = (trials.shape[2], len(trials))
    return cross_validate(read, shape, classes, classes.max() + 1, folds, generalise)[0]


def null_subjects(random, sizes, n_folds=2, repeats=5):
    """Return the scores (subject, study, time) of 4 correlated channels of smooth noise."""
    found = []
    for _ in range(SUBJECTS):
        classes = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
        noise = random.standard_normal((STUDIES, SAMPLES, classes.size, 4), np.float32)
        noise = ndimage.gaussian_filter1d(noise, 1, axis=1, mode="wrap")
        trials = noise.reshape(-1, classes.size, 4) @ random.normal(size=(4, 4))
        folds = random_folds(classes, n_folds, repeats, random)
        found.append(scores(trials, classes, folds).reshape(STUDIES, SAMPLES))
    return np.array(found)


def errors():
    """Count the null studies in which a group test finds anything."""
    random = np.random.default_rng(1)
    sizes = {"30 and 30": (30, 30), "10 and 50": (10, 50), "10, 20 and 30": (10, 20, 30)}
    nulls = {f"30 and 30, `validate: {k}`": null_subjects(random, (30, 30), k, 1) for k in (5, 2)}
    nulls |= {name: null_subjects(random, own) for name, own in sizes.items()}

    def row(name, tested, values, condition="a", **options):
        data = support.dataset(values, positions=False, condition=condition)
        counts, p = false_positives(ops.ttest(data, **options), ["tmax", "cluster", "holm"], 1, 199)
        rates = [rate_cell(np.array(n) > 0, method == "holm") for method, n in counts.items()]
        moments = f"{values.mean() + 0.5:.4f}", f"{stats.skew(values, axis=None):.2f}"
        return name, tested, *moments, rate_cell(np.ravel(p) < 0.05), *rates

    def rows():
        for name, values in nulls.items():
            yield row(name, "Above chance", values, tail="greater")
            yield row(name, "Two-sided", values)
        both = np.concatenate([nulls["30 and 30"], nulls["10 and 50"]])
        groups = np.repeat(["a", "b"], SUBJECTS)
        yield row(
            "30 and 30; 10 and 50", "Two groups, Welch", both, groups, contrast="a - b", welch=True
        )

    header = ["Trials", "Test", "Mean AUC", "Skew", "Uncorrected, per sample"]
    table([*header, "tmax", "Cluster", "Holm"], rows())


def drift():
    """Compare ways to make folds if the signal drifts, and 30 + 30 trials come in a random order."""
    random, found = np.random.default_rng(2), []
    for _ in range(2000):
        classes = random.permutation(np.arange(60) % 2)
        trials = random.normal(size=(1, 60, 4))
        trials[..., 0] += np.linspace(-5, 5, 60)
        held_out = (rows for _, rows in StratifiedKFold(5).split(classes, classes))
        consecutive = np.array([np.isin(np.arange(60), rows) for rows in held_out])
        ways = (random_folds(classes, 5, 1, random), consecutive)
        found.append([scores(trials, classes, folds)[0] + 0.5 for folds in ways])
    names = ("Random (decode)", "Consecutive within each class")
    figures = zip(names, np.mean(found, axis=0), stats.sem(found), strict=True)
    table(["Folds", "Mean AUC", "SE"], [(n, f"{m:.3f}", f"{e:.3f}") for n, m, e in figures])


def memory():
    """Measure the peak of the arrays with 100 MB for a worker, as the trials grow."""
    names, positions = cap(64)

    def rows():
        for n in (500, 2000, 8000):
            signal = da.random.default_rng(0).standard_normal((n, 64, 100), chunks=(200, -1, -1))
            classes = np.random.default_rng(0).permutation(np.arange(n) % 2)
            data = dataset(signal, names, positions, subject="1", condition=classes)
            tracemalloc.start()
            with use_resources(Resources(10**9, 1, worker_bytes=100_000_000)):
                ops.decode(data, contrast="1 - 0").compute()
            yield n, f"{signal.nbytes / 1e6:.0f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"
            tracemalloc.stop()

    table(["Trials", "Signal (MB)", "Peak (MB)"], rows())


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (speed, errors, drift, memory):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
