"""Microstates: python -m benchmarks.microstates [paper | speed | memory | rates]...

All of those use simulated data. `speed FOLDER` adds the recording that the recipe `rest` names.
`peak_memory` and `dynamics` check back-fitting at peaks, and the tests of entropy and transitions.
`sampling FOLDER` and `agreement FOLDER` measure that recording at several rates, and with a peer.
`speed` and `agreement` need pycrostates, of the extra `benchmarks`.
"""

import sys
import tempfile
from dataclasses import replace
from functools import cache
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
from erpflow.analyses.microstates.compare import StateTest
from erpflow.analyses.microstates.inputs import StateStudy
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


PEAKS = {"backfit": "peaks"}
TIDY = {"min_duration": "30 ms", "edge_segments": "drop"}


def rest(folder, lowpass=20, seconds=None):
    raw = mne.io.read_raw(Path(folder, "test.edf")).crop(0, seconds).load_data()
    return raw.filter(2 if lowpass == 20 else 1, lowpass)


def durations_by_rate(raw, model, refit=False, **options):
    """The mean durations in ms (rate, state) from 125 to 1,000 Hz, in the order of `model`."""

    def durations(rate):
        data = erpflow.from_mne(raw.copy().resample(rate))
        maps = {"states": 4, "fit_on": "peaks"} if refit else {"model": model}
        result = ops.microstates(data, **maps, **options)
        order = optimize.linear_sum_assignment(-np.abs(model.maps.values @ result.maps.values.T))[1]
        return 1000 * result.duration.values[0, order]

    return np.array([durations(rate) for rate in (125, 250, 500, 1000)])


def sampling(folder):
    def rows(lowpass):
        raw = rest(folder, lowpass)
        model = ops.microstates(erpflow.from_mne(raw), states=4, fit_on="peaks")
        for name, options in {
            "Default": {},
            "`half_width: 12 ms`": {"smoothing": {"half_width": "12 ms"}},
            "`backfit: peaks`": PEAKS,
            "The same, with maps fitted at each rate": PEAKS | {"refit": True},
            "Peaks, 30 ms, without edges": PEAKS | TIDY,
        }.items():
            found = durations_by_rate(raw, model, **options)
            worst = (found.max(axis=0) / found.min(axis=0)).max() - 1
            means = (f"{each:.1f} ms" for each in found.mean(axis=1))
            yield f"{lowpass} Hz", name, *means, f"{worst:.1%}"

    header = ["Low-pass", "Labels", "125 Hz", "250 Hz", "500 Hz", "1,000 Hz", "Worst state"]
    table(header, (row for lowpass in (20, 30) for row in rows(lowpass)))


def peer_measures(raw, maps, labels):
    """What pycrostates measures for these labels of a recording with the average reference."""
    from pycrostates.segmentation import RawSegmentation

    names = [str(state) for state in range(len(maps))]
    peer = RawSegmentation(labels.astype(int), raw, maps, names)
    found, power = peer.compute_parameters(), raw.get_data().var(axis=0)
    keys = {
        "duration": "meandurs",
        "coverage": "timecov",
        "occurrence": "occurrences",
        "gev": "gev",
    }
    values = {ours: np.array([found[f"{n}_{key}"] for n in names]) for ours, key in keys.items()}
    values["gev"] *= power.sum() / power[labels >= 0].sum()  # it counts unlabelled samples too
    return values | {
        "transition": peer.compute_transition_matrix(),
        "transition_count": peer.compute_transition_matrix("count"),
        "transition_expected": peer.compute_expected_transition_matrix(),
        "entropy": peer.entropy(),
    }


def agreement(folder):
    raw = rest(folder).set_eeg_reference("average")
    raw.set_annotations(mne.Annotations([20, 100], [3, 0.5], "BAD"))
    model = ops.microstates(erpflow.from_mne(raw), states=4, fit_on="peaks")

    def differences(options):
        ours = ops.microstates(erpflow.from_mne(raw), model=model, **options)
        theirs = peer_measures(raw, ours.maps.values, ours.label.values[0])
        return {name: f"{np.abs(ours[name].values[0] - v).max():.0e}" for name, v in theirs.items()}

    cases = {"Default": {}, "Peaks": PEAKS, "30 ms, no edges": TIDY, "All three": PEAKS | TIDY}
    found = {name: differences(options) for name, options in cases.items()}
    table(["Largest difference", *found["Default"]], ((k, *v.values()) for k, v in found.items()))


def peak_memory(minutes=(15, 60)):
    """Recordings of 8 channels at 1,000 Hz, whose white noise has a peak in every third sample."""
    steps = "backfit: peaks, min_duration: 4 ms, edge_segments: drop"
    rule = segmentation.Rule(7, True, at_peaks=True, shortest=4, drop_edges=True)

    def row(length):
        signal = np.random.default_rng(0).standard_normal((8, 60_000 * length), np.float32) * 1e-5
        with tempfile.TemporaryDirectory() as name:
            path = Path(name, "long_raw.fif")
            mne.io.RawArray(signal, mne.create_info(NAMES[:8], 1000, "eeg")).save(path)
            step = f"microstates: {{states: 4, restarts: 2, {steps}}}"
            cost = run_recipe(Path(name), f"data: {{files: {path}}}\nsteps: {{states: [{step}]}}")
            result = xr.open_dataset(Path(name, "out/results.zarr"), engine="zarr", group="states")
            samples = rule.free_of_reference(signal[None])
            whole = segmentation.back_fit_each(samples, result.maps.values, rule).label
            return f"{whole.size:,}", *cost.cells(), int((whole != result.label.values).sum())

    table(["Samples", "Time", "Peak memory", "Labels unlike the unchunked"], map(row, minutes))


def chain_tallies(random, n, segments=200, cycle=0.0, stretch=1.0):
    """Tallies of n random sequences of four states. `cycle` favours A → B → C → D → A, and
    `stretch` lengthens the segments of A.
    """
    steps = random.choice([1, 2, 3], (n, segments), p=np.array([1 + cycle, 1, 1 - cycle]) / 3)
    states = (random.integers(4, size=(n, 1)) + steps.cumsum(axis=1)) % 4
    lengths = random.geometric(1 / np.where(states == 0, 4 * stretch, 4))
    labels = np.full((n, lengths.sum(axis=1).max()), -1, np.int8)
    for row, own, repeats in zip(labels, states, lengths, strict=True):
        row[: repeats.sum()] = np.repeat(own, repeats)
    ones = np.ones((*labels.shape, 4))
    return segmentation.tally_labels(ones, 2 * ones[..., 0].copy(), labels, signed=False).sums


@cache
def planned_test(paired, n):
    subjects = np.arange(2 * n) % (n if paired else 2 * n)
    labels = {"subject": subjects, "condition": np.repeat(["a", "b"], n)}
    data = dataset(np.zeros((2 * n, 6, 2)), NAMES[:6], POSITIONS[:6], **labels)
    data = data.assign_coords(channel_type=("channel", ["eeg"] * 6), unit=("channel", ["µV"] * 6))
    study = StateStudy.from_data(data, "condition", lambda _: np.arange(6), None)
    return study, StateTest.plan(study, "a - b", "condition", 19, 0.05, 0, None)


def dynamics_test(seed, paired=True, n=10, resamples=19, **second):
    """The test of two sides of `chain_tallies`, of which the second has these settings."""
    random, (study, test) = np.random.default_rng(seed), planned_test(paired, n)
    cell_of, _, levels = study.cells()
    sums = segmentation.empty_tally(levels.size, 4)
    sums[cell_of] = np.r_[chain_tallies(random, n), chain_tallies(random, n, **second)]
    return replace(test, resamples=resamples, seed=seed).run(study, sums, None, False)


def dynamics(n_studies=1000):
    def row(name, paired, settings, n):
        tests = [dynamics_test(seed, paired, **settings) for seed in range(n)]
        ps = [
            (t.entropy_p, t.excess_p.min(), min(t.entropy_p_joint, t.excess_p_joint.min()))
            for t in tests
        ]
        doubted = np.mean([bool(t.entropy_doubt) for t in tests])
        return name, n, *(f"{100 * x:.1f}" for x in (*(np.array(ps) <= 0.05).mean(axis=0), doubted))

    cases = [
        ("No difference, paired", True, {}, n_studies),
        ("No difference, groups", False, {}, n_studies),
        ("No difference, a quarter of the data", True, {"segments": 50}, n_studies // 10),
        ("A cycle of 0.15", True, {"cycle": 0.15}, n_studies // 10),
        ("A cycle of 0.3", True, {"cycle": 0.3}, n_studies // 10),
        ("A lasts 1.5 times as long", True, {"stretch": 1.5}, n_studies // 10),
    ]
    header = ["Truth", "Studies", "Entropy", "Excess", "Joint", "Entropy doubted"]
    table(header, (row(*case) for case in cases))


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
    every |= {case.__name__: case for case in (peak_memory, dynamics)}
    if len(sys.argv) == 3 and sys.argv[2] not in every:
        {case.__name__: case for case in (speed, sampling, agreement)}[sys.argv[1]](sys.argv[2])
    else:
        for name in sys.argv[1:] or every:
            every[name]()
