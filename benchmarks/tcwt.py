"""t-CWT and PCA outlier rejection: python -m benchmarks.tcwt [speed | memory | rates | alarms]...

All of those use simulated data. `p300 FOLDER` and `uci FOLDER` take the public recordings that the
recipes bci2003_p300 and uci_alcoholism name.
"""

import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import erpflow
from benchmarks.common import best_time, cap, dataset, rate_cell, smooth_noise, table
from benchmarks.processes import run_recipe
from erpflow import ops
from erpflow.analyses.tcwt.maths import cross_validation
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.selection import step_down
from erpflow.analyses.tcwt.maths.wavelets import LogGrid

NAMES, POSITIONS = cap(64)
TEN = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "P3", "P4", "PO7", "PO8"]


def oddball(random, n, n_channels, n_samples, effect=0.7):
    """One trial in seven is a deviant, class 0."""
    signal = smooth_noise(random, n, POSITIONS[:n_channels], n_samples, n_samples / 50)
    classes = (np.arange(n) % 7 > 0).astype(int)
    signal[classes == 0] += effect * np.exp(-((np.linspace(-6, 9, n_samples)) ** 2))
    return signal, classes


def plain_refit(space, classes, trial):
    """One fold as the paper has it: the other trials are transformed, tested and decomposed."""
    rows = space.training(classes, np.arange(classes.size) != trial)
    grid, y = space.settings.grid, classes[rows]
    filtered = np.tensordot(space.scores[[*np.flatnonzero(rows), trial]], space.axes, 1)
    waves = (filtered.reshape(-1, filtered.shape[2]) @ grid.transform).reshape(
        y.size + 1, len(filtered[0]), -1
    )
    a, b = waves[:-1][y == 0], waves[:-1][y == 1]
    spread = np.sqrt(len(a) * a.var(axis=0) + len(b) * b.var(axis=0))
    features = waves[:, *grid.extrema((a.mean(axis=0) - b.mean(axis=0)) / spread)]
    features -= features[:-1].mean(axis=0)
    _, lengths, axes = np.linalg.svd(features[:-1], full_matrices=False)
    q = np.searchsorted(np.cumsum(lengths**2), 0.99 * (lengths**2).sum()) + 1
    components = features @ axes[:q].T
    shares = np.corrcoef(y, components[:-1].T)[0, 1:] ** 2
    components = components[:, step_down(shares, y.size - 2, 0.3)]
    means = np.array([components[:-1][y == k].mean(axis=0) for k in (0, 1)])
    residuals = components[:-1] - means[y]
    direction = np.linalg.solve(residuals.T @ residuals / (y.size - 2), means[0] - means[1])
    return (components[-1] - means.mean(axis=0)) @ direction


def speed():
    from threadpoolctl import threadpool_limits

    signal, classes = oddball(np.random.default_rng(0), 27 * 280, 9, 300)
    labels = {"subject": np.repeat(range(27), 280), "condition": np.array(["a", "b"])[classes]}
    data = dataset(signal, NAMES[:9], POSITIONS[:9], 500.0, **labels)
    ops.tcwt(data.isel(observation=slice(70)), contrast="a - b", resamples=0)  # compiles
    grid = LogGrid(Fourier(300, 500.0, 25.0, 0.02, 0.2), 15)
    with threadpool_limits(1):
        ours, result = best_time(lambda: ops.tcwt(data, contrast="a - b", resamples=0), 1)
        space = Space.of(signal[:280] @ grid.fourier.forward, Settings(grid))
        plain, scores = best_time(
            lambda: [plain_refit(space, classes[:280], i) for i in range(20)], 1
        )
    np.testing.assert_allclose(result.score[:20], scores, atol=1e-6)
    plain *= 27 * 280 / 20
    table(
        ["Plain refitting", "erpflow", "Ratio"],
        [(f"{plain:.0f} s", f"{ours:.0f} s", f"{plain / ours:.0f}×")],
    )


def memory():
    recipe = (
        "data: {files: 'sub-{subject}-epo.fif'}\nsteps: {model: [{tcwt: {contrast: a - b, "
        "cutoff: 20 Hz, validate: {folds: 2}, resamples: 9}}]}"
    )
    rows, random = [], np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        for n in range(1, 17):
            signal, classes = oddball(random, 1000, 64, 250)
            events = np.column_stack([np.arange(1000) * 300, 0 * classes, classes + 1])
            info, names = mne.create_info(NAMES, 250, "eeg"), {"a": 1, "b": 2}
            epochs = mne.EpochsArray(1e-5 * signal, info, events, event_id=names)
            epochs.save(Path(name, f"sub-{n}-epo.fif"))
            if n in (2, 8, 16):
                rows.append((n, *run_recipe(Path(name), recipe).cells()))
    table(["Subjects", "Time", "Peak memory"], rows)


def null_study(seed, classifier, n_a):
    grid = LogGrid(Fourier(50, 100.0, 10.0, 0.02, 0.15), 5)
    signal, _ = oddball(np.random.default_rng(seed), 70, 3, 50, 0)
    classes, against_zero = (np.arange(70) % (70 // n_a) > 0).astype(int), n_a == 70
    coefficients = signal @ grid.fourier.forward
    space = Space.of(coefficients, Settings(grid, classifier=classifier, against_zero=against_zero))
    folds = cross_validation.consecutive_folds(classes, 2) - 1
    half = cross_validation.held_out_scores(coefficients, classes, folds, space.settings, None)
    each, null = (
        cross_validation.leave_one_out(space, classes),
        cross_validation.randomisation_null(space, classes, None, 19, seed),
    )
    return (
        cross_validation.area_under_roc(each, classes),
        *(
            cross_validation.error_rates(scores, classes, True, scores is each).p[-1]
            for scores in (half, each)
        ),
        cross_validation.hotelling(space, classes)[1],
        *(null >= null[:, :1]).mean(axis=1),
    )


def rates():
    def row(classifier, n_a):
        auc, *ps = np.transpose([null_study(seed, classifier, n_a) for seed in range(1000)])
        cells = (rate_cell(p[np.isfinite(p)] <= 0.05, conservative=i < 3) for i, p in enumerate(ps))
        return classifier, f"{n_a} v {70 - n_a or 'zero'}", f"{auc.mean():.3f}", *cells

    tests = [
        "Binomial, split half",
        "Binomial, leave one out",
        "Hotelling",
        "Randomisation",
        "tmax",
    ]
    cases = [("stepdown", 35), ("stepdown", 10), ("shrinkage", 10), ("stepdown", 70)]
    table(["Classifier", "Trials", "AUC", *tests], (row(*case) for case in cases))


def alarms():
    def share(n, n_channels, variance):
        signal = smooth_noise(np.random.default_rng(n), 4000, POSITIONS[:n_channels], 150)
        labels = {"subject": np.arange(4000) // n, "condition": np.resize(["a", "b"], 4000)}
        data = dataset(signal, NAMES[:n_channels], POSITIONS[:n_channels], **labels)
        return f"{ops.reject_pca(data, variance=variance).rejected.values.mean():.1%}"

    sizes = [(40, 9), (250, 9), (250, 32)]
    rows = ((*size, share(*size, 0.99), share(*size, "average")) for size in sizes)
    table(["Trials", "Channels", "`variance: 0.99`", "`variance: average`"], rows)


def p300(folder):
    conditions = {"target": "target/*", "nontarget": "nontarget/*"}
    raw = ops.filter(
        erpflow.read(f"{folder}/AAS{{run}}_raw.fif", conditions=conditions), highpass=0.5
    )

    def cut(data, channels):
        data = ops.baseline(ops.epoch(data, window=[-0.1, 0.6]), window=[-0.1, 0])
        return ops.select(data, window=[0, 0.6], channels=channels).compute()

    def auc(data, **options):
        result = ops.tcwt(
            data,
            contrast="target - nontarget",
            validate={"leave_out": "run"},
            resamples=0,
            **options,
        )
        return f"{result.auc.item():.3f}"

    def row(name, data, **options):
        return name, *(auc(data, classifier=each, **options) for each in ("stepdown", "shrinkage"))

    ten, slow = cut(raw, TEN), cut(ops.filter(raw, lowpass=10), TEN)
    samples, target = (
        slow.signal.values[..., ::8].reshape(len(slow.signal), -1),
        slow.condition == "target",
    )
    lda, runs = LinearDiscriminantAnalysis("lsqr", "auto"), slow.run.values
    scores = cross_val_predict(
        lda, samples, target, groups=runs, cv=LeaveOneGroupOut(), method="decision_function"
    )
    shuffled = ("observation", np.random.default_rng(0).permutation(ten.condition.values))
    rows = (
        lambda: (
            "Plain samples below 10 Hz, 10 channels",
            "",
            f"{roc_auc_score(target, scores):.3f}",
        ),
        lambda: row("t-CWT, 10 channels", ten),
        lambda: row("The same, `cutoff: 10 Hz`", ten, cutoff=10),
        lambda: row("The same, labels shuffled", ten.assign_coords(condition=shuffled), cutoff=10),
        lambda: row("64 channels, `cutoff: 10 Hz`", cut(raw, None), cutoff=10),
    )
    table(["Features", "Step-down", "Shrinkage"], (each() for each in rows))


def uci(folder):
    data = ops.baseline(erpflow.read(f"{folder}/sub-{{subject}}-epo.fif"), window=[0, 0.05])
    data = ops.select(data, types="eeg").compute()
    large = np.abs(data.signal.values).max(axis=(1, 2)) > 100
    found = {
        pooled: ops.reject_pca(data, pooled=pooled).rejected.values for pooled in (False, True)
    }
    rows = (
        (pooled, f"{r.sum()} of {r.size}", f"{r[large].sum()} of {large.sum()}")
        for pooled, r in found.items()
    )
    table(["`pooled`", "Rejected", "Of those over 100 µV"], rows)


if __name__ == "__main__":
    every = {case.__name__: case for case in (speed, memory, rates, alarms)}
    if len(sys.argv) == 3 and sys.argv[1] in ("p300", "uci"):
        {"p300": p300, "uci": uci}[sys.argv[1]](sys.argv[2])
    else:
        for name in sys.argv[1:] or every:
            every[name]()
