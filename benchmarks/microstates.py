"""Microstates: python -m benchmarks.microstates [paper | speed | memory | rates]...

All of those use simulated data. `speed FOLDER` adds the recording that the recipe `rest` names.
`speed` needs pycrostates, of the extra `benchmarks`.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import xarray as xr
from scipy import optimize
from threadpoolctl import threadpool_limits

import erpflow
from benchmarks.common import best_time, cap, dataset, rate_cell, smooth_noise, table
from benchmarks.large_files import long_recording
from benchmarks.processes import run_recipe
from erpflow import ops
from erpflow.analyses.microstates.maths import segmentation

NAMES, POSITIONS = cap(64)


class Recovery(NamedTuple):
    modified: int
    generalised: int
    correlation: float
    errors: int


def paper_simulation(seed, noise, correlated):
    """Section III-A: what each criterion picks, the worst map of three, and the wrong labels."""
    random, labels = np.random.default_rng(seed), np.repeat([0, 1, 2, 1], [50, 50, 50, 106])
    maps = random.uniform(-1, 1, (3, 21))
    maps -= maps.mean(axis=1, keepdims=True)
    maps /= np.linalg.norm(maps, axis=1, keepdims=True)
    errors = noise * random.uniform(-1, 1, (21, 256))
    if correlated:
        errors = sum(np.roll(errors, step, axis=0) for step in (-1, 0, 1)) / 3
    signal = maps[labels].T * random.uniform(-1, 1, 256) + errors
    data = dataset(signal[None], NAMES[:21], POSITIONS[:21], subject=1, condition="a")
    each = ops.microstates(data, states=[1, 9])
    three = each if each.n_states == 3 else ops.microstates(data, states=3)
    alike = np.abs(three.maps.values @ maps.T)
    truth = optimize.linear_sum_assignment(-alike)[1]
    wrong = int((truth[three.label.values[0]] != labels).sum())
    picks = int(each.n_states), int(each.gcv.idxmin())
    return Recovery(*picks, alike[range(3), truth].min(), wrong)


def paper():
    def row(noise, correlated):
        modified, generalised, r, errors = np.transpose(
            [paper_simulation(seed, noise, correlated) for seed in range(100)]
        )
        return (
            *("Correlated" if correlated else "Uncorrelated", noise),
            *(f"{np.mean(picks == 3):.0%}" for picks in (modified, generalised)),
            f"{np.median(r):.4f} ({r.min():.4f})",
            f"{np.median(errors):.0f} ({errors.max():.0f})",
        )

    header = ["Noise", "β", "Modified picks 3", "Generalised picks 3", "Worst map", "Wrong labels"]
    table(header, (row(noise, kind) for kind in (False, True) for noise in (0.05, 0.1, 0.2)))


def simulated_rest():
    """64 channels × 20,000 samples: four maps in turns of 80 ms, under smooth noise."""
    random = np.random.default_rng(0)
    maps = smooth_noise(random, 4, POSITIONS, 1, 0)[:, :, 0]
    course = np.sin(2 * np.pi * 10 * np.arange(20_000) / 250) * 1.5
    signal = maps[np.repeat(random.integers(4, size=1000), 20)].T * course
    signal += smooth_noise(random, 1, POSITIONS, 20_000)[0]
    return mne.io.RawArray(1e-5 * signal, mne.create_info(NAMES, 250, "eeg"))


def speed(folder=None):
    from pycrostates.cluster import ModKMeans

    def row(name, raw):
        raw.set_eeg_reference("average")
        data = erpflow.from_mne(raw)
        with threadpool_limits(1):
            ours, result = best_time(lambda: ops.microstates(data, states=4, smoothing=False), 5)
            peer = ModKMeans(4, n_init=20, random_state=0)
            theirs, _ = best_time(lambda: peer.fit(raw, verbose="error"), 1)
        explained = (f"{r:.6f}" for r in (peer.GEV_, result.r2.item()))
        return name, f"{theirs:.2f} s", f"{ours:.2f} s", f"{theirs / ours:.0f}×", *explained

    cases = {"Simulated, 64 × 20,000": simulated_rest()}
    if folder:
        cases["Resting EEG, 30 × 48,000"] = mne.io.read_raw(Path(folder, "test.edf"), preload=True)
    header = ["Data", "pycrostates", "erpflow", "Ratio", "Its R²", "Our R²"]
    table(header, (row(*case) for case in cases.items()))


def memory():
    recipe = f"data: {{files: {long_recording()}}}\nsteps: {{states: [microstates: {{states: 4}}]}}"
    with tempfile.TemporaryDirectory() as name:
        cost = run_recipe(Path(name), recipe)
        result = xr.open_dataset(Path(name, "out/results.zarr"), engine="zarr", group="states")
        rule = segmentation.Rule(63, True, False, 3, 5.0)
        samples = np.memmap(long_recording().with_suffix(".eeg"), np.float32, "r").reshape(-1, 64)
        whole = np.empty((1, *samples.shape))  # 8 GB
        for first in range(0, len(samples), 10**5):
            whole[0, first : first + 10**5] = rule.free_of_reference(
                samples[first : first + 10**5].T
            )
        unchunked = segmentation.segment(whole, result.maps.values, rule).label
        differing = f"{int((unchunked != result.label.values).sum())} of {unchunked.size:,}"
    table(["Time", "Peak memory", "Labels unlike the unchunked"], [(*cost.cells(), differing)])


def null_erps(seed, paired=True, n=10):
    """Both conditions have the same three components, and each subject an ERP of their own."""
    random, places = np.random.default_rng(seed), POSITIONS[::5]
    courses = np.exp(-(((np.arange(50) - np.array([[10], [25], [40]])) / 6) ** 2))
    common = 1.5 * smooth_noise(random, 3, places, 1, 0)[:, :, 0].T @ courses
    subjects = np.arange(2 * n) % (n if paired else 2 * n)
    own, noise = (smooth_noise(random, 2 * n, places, 50) for _ in range(2))
    labels = {"subject": subjects, "condition": np.repeat(["a", "b"], n)}
    return dataset(common + 0.7 * own[subjects] + noise, NAMES[::5], places, 100.0, **labels)


def rates():
    def study(seed, paired):
        data = null_erps(seed, paired)
        options = {"contrast": "a - b", "resamples": 19, "seed": seed}
        refitted = ops.microstates(data, states=[2, 5], restarts=3, **options)
        fixed = ops.microstates(data, model=refitted, **options)
        tests = (
            ops.tanova(data, **options | {"resamples": 199}),
            ops.ttest(ops.gfp(data), contrast="a - b"),
        )
        corrected = (
            ops.correct(t, methods=["tmax", "cluster"], resamples=199, seed=seed) for t in tests
        )
        return (
            *refitted.measure_p.min("state").values,
            *(
                min(each.measure_p_overall.min(), each.transition_p_overall.min())
                for each in (refitted, fixed)
            ),
            *(p for each in corrected for p in each.p_adjusted.min(["channel", "time"]).values),
        )

    def row(paired):
        ps = np.transpose([study(seed, paired) for seed in range(1000)]) <= 0.05
        each = 100 * ps[:7].mean(axis=1)
        return (
            "Paired" if paired else "Groups",
            f"{each.min():.1f}–{each.max():.1f}",
            *map(rate_cell, ps[7:]),
        )

    tests = ["TANOVA, tmax", "TANOVA, cluster", "GFP, tmax", "GFP, cluster"]
    table(
        ["Design", "Each measure", "Overall", "Without refitting", *tests], map(row, (True, False))
    )


if __name__ == "__main__":
    every = {case.__name__: case for case in (paper, speed, memory, rates)}
    if len(sys.argv) == 3 and sys.argv[2] not in every:
        speed(sys.argv[2])
    else:
        for name in sys.argv[1:] or every:
            every[name]()
