"""The speed of the wavelet transform beside MNE's, and the memory of a large study.

    python -m benchmarks.time_frequency [speed | memory | trials]...

`speed` transforms 200 trials × 64 channels × 500 samples at 30 frequencies, on one thread. `memory`
runs 50 recordings of 102 MB under `--memory 1GB`, and `trials` runs 4 of them with the power of
single trials. They write their files to $ERPFLOW_BENCHMARK_DATA or the temporary folder.
"""

import os
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

from benchmarks.common import cap, dataset, in_turn, table
from benchmarks.large_files import FOLDER
from benchmarks.many_subjects import LONG, study
from benchmarks.processes import measure
from erpflow import ops

RECIPE = """
data:
  files: sub-{subject}.vhdr
  conditions: {a: S  1, b: S  2}
steps:
  power:
    - epoch: {window: [-600 ms, 800 ms]}
    - reject: {peak_to_peak: 100 uV}
    - time_frequency:
        frequencies: {from: 6 Hz, to: 40 Hz, number: 10}
        baseline: [-350 ms, -150 ms]
        decimate: 16
OPTIONS
  test:
    - from: power
    - ttest: {contrast: a - b}
    - correct: {methods: [cluster, tmax], resamples: 1000}
"""
PER_TRIAL = "        scale: percent\n        average: false\n    - average"


def compare(values, kind, output, decimate):
    """Return the table's row for one kind of result."""
    data = dataset(values, *cap(), subject="s", condition="a")
    options = {"frequencies": {"from": 4, "to": 40, "number": 30}, "decimate": decimate}
    first = ops.time_frequency(data.isel(observation=[0, 1]), kind=kind, **options).compute()
    wavelets = first["frequency"].values, first["wavelet_cycles"].values
    results, user = {}, {}

    def timed(name, work):
        def run():
            started = os.times().user
            results[name] = work()
            user[name] = min(user.get(name, np.inf), os.times().user - started)

        return run

    ours, theirs = in_turn(
        timed("ours", lambda: ops.time_frequency(data, kind=kind, **options)["signal"].values[0]),
        timed(
            "mne",
            lambda: mne.time_frequency.tfr_array_morlet(
                values, 250.0, *wavelets, zero_mean=True, output=output, decim=decimate
            ),
        ),
        repeats=2 if (kind, decimate) == ("total", 1) else 1,
    )
    return (
        f"{kind}, decimate {decimate}",
        f"{ours:.2f} s ({user['ours']:.2f} s)",
        f"{theirs:.1f} s ({user['mne']:.1f} s)",
        f"{theirs / ours:.1f} ({user['mne'] / user['ours']:.1f})",
        f"{np.nanmax(abs(results['ours'] - results['mne'])) / results['mne'].mean():.0e}",
    )


def speed():
    values = np.random.default_rng(0).standard_normal((200, 64, 500))
    values -= values.mean(axis=2, keepdims=True)
    cases = ("total", "avg_power", 1), ("itc", "itc", 1)
    table(
        ["", "erpflow (user time)", "MNE (user time)", "Ratio", "Largest difference / mean"],
        (compare(values, *case) for case in cases),
    )


def memory(n, options):
    recipe = study(n, LONG).with_name("time-frequency.yaml")
    recipe.write_text(RECIPE.replace("OPTIONS", options))
    size = sum(path.stat().st_size for path in recipe.parent.glob("*.eeg"))
    before = os.times()
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        cost = measure(
            *("-m", "erpflow", "run", recipe, "--no-report", "--memory", "1GB", "--workers", "2"),
            *("-o", Path(folder) / "out", "--cache", Path(folder) / "cache"),
            every=0.1,
        )
    processor = sum(os.times()[2:4]) - sum(before[2:4])
    print(
        f"{n} recordings, {size / 1e9:.1f} GB: {cost.megabytes:.0f} MB at the peak, "
        f"{processor:.0f} s of processor time, {cost.seconds:.0f} s of wall time."
    )


if __name__ == "__main__":
    CASES = {
        "speed": speed,
        "memory": lambda: memory(50, ""),
        "trials": lambda: memory(4, PER_TRIAL),
    }
    for case in sys.argv[1:] or ["speed"]:
        CASES[case]()
