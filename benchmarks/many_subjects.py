"""How a run grows with the number of subjects, from files to a corrected group test.

    python -m benchmarks.many_subjects [threads | local | tiny]...

`threads` and `local` run 20 and 200 recordings of 102 MB on that scheduler, and compare the results
if both are given. `tiny` runs 20, 200 and 1,000 recordings of 8 s, where only the costs per subject
are left. It writes 21 GB of files to $ERPFLOW_BENCHMARK_DATA or the temporary folder.
"""

import json
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import table
from benchmarks.large_files import FOLDER, NAMES, RATE
from benchmarks.processes import measure

RECIPE = """
data:
  files: sub-{subject}.vhdr
  conditions: {a: S  1, b: S  2}
steps:
  erps:
    - filter: {highpass: HIGHPASS, lowpass: 30 Hz}
    - reference: {to: average}
    - epoch: {window: [-200 ms, 800 ms]}
    - baseline: {window: [-200 ms, 0 ms]}
    - reject: {peak_to_peak: 100 uV}
    - average
  test:
    - from: erps
    - ttest: {contrast: a - b}
    - correct: {methods: [cluster, tmax], resamples: 1000}
"""
LONG, TINY = 780, 8
"""The lengths of the recordings, in seconds."""


@cache
def _noise(seconds):
    return 7 * np.random.default_rng(0).standard_normal((2 * seconds * RATE, 64), np.float32)


def write_subject(header, number, seconds):
    """Write a BrainVision recording. Its noise is the sum of two stretches of one long noise."""
    n = seconds * RATE
    first, second = np.random.default_rng(number).choice(n, 2, replace=False)
    samples = _noise(seconds)[first : first + n] + _noise(seconds)[second : second + n, ::-1]
    starts = range(2 * RATE, n - 2 * RATE, 614)
    for start in starts[::2]:
        samples[start + 150 : start + 200, 20:32] += 0.3
    samples.tofile(header.with_suffix(".eeg"))
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={header.stem}.eeg"]
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    lines += [f"Mk{i + 1}=Stimulus,S  {1 + i % 2},{at + 1},1,0" for i, at in enumerate(starts)]
    header.with_suffix(".vmrk").write_text("\n".join(lines) + "\n")
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        *(f"MarkerFile={header.stem}.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *("NumberOfChannels=64", f"SamplingInterval={1e6 / RATE}"),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{i + 1}={name},,1,uV" for i, name in enumerate(NAMES)),
    ]
    header.write_text("\n".join(lines) + "\n")


def study(n, seconds):
    """Return the recipe of the first `n` subjects, which are linked into a folder of their own."""
    files, folder = (FOLDER / f"subjects-{seconds}s" / name for name in ("files", str(n)))
    files.mkdir(parents=True, exist_ok=True)
    folder.mkdir(exist_ok=True)
    for number in range(n):
        if not (header := files / f"sub-{number:04d}.vhdr").exists():
            write_subject(header, number, seconds)
        for path in map(header.with_suffix, (".eeg", ".vmrk", ".vhdr")):
            if not (folder / path.name).exists():
                (folder / path.name).hardlink_to(path)
    _noise.cache_clear()
    recipe = folder / "recipe.yaml"
    recipe.write_text(RECIPE.replace("HIGHPASS", "0.1 Hz" if seconds == LONG else "1 Hz"))
    return recipe


def run(recipe, folder, scheduler="threads"):
    """Run a recipe from an empty cache on two workers, and return what it cost."""
    # Each of the two further processes loads the libraries, so the chunks are the same size.
    allowed = 1760 if scheduler == "local" else 1000
    limits = [
        "--memory",
        f"{allowed}MB",
        *(["--scheduler", "local"] if scheduler == "local" else []),
    ]
    folder.mkdir()
    cost = measure(
        *("-m", "benchmarks.run_costs", folder / "costs.json", "run", recipe, "--no-report"),
        *("-o", folder / "out", "--cache", folder / "cache", "--workers", "2", *limits),
        every=0.1,  # Looking more often would take processor time from the run.
    )
    return json.loads((folder / "costs.json").read_text()) | cost._asdict() | {"allowed": allowed}


def check_equal(first, second):
    """Check that two runs stored the same values, to the last bit."""
    one, other = (xr.open_datatree(each / "out" / "results.zarr") for each in (first, second))
    for step in ("erps", "test"):
        xr.testing.assert_equal(one[step].to_dataset(), other[step].to_dataset())


def show(costs):
    rows = {
        "Wall time": lambda c: f"{c['seconds']:.1f} s",
        "Processor time": lambda c: f"{c['processor']:.1f} s",
        "Of that, in the operating system": lambda c: f"{c['system']:.1f} s",
        "Page faults": lambda c: f"{c['page_faults']:,}",
        "Peak memory, all processes": lambda c: f"{c['megabytes']:.0f} of {c['allowed']} MB",
        "Peak memory, the largest process": lambda c: f"{c['largest_process']:.0f} MB",
        "Tasks": lambda c: f"{c['tasks']:,}",
        "Tasks in the largest graph": lambda c: f"{c['most_tasks']:,}",
        "Graphs, pickled": lambda c: f"{c['bytes'] / 1e6:.1f} MB",
        "The largest graph, pickled": lambda c: f"{c['most_bytes'] / 1e6:.1f} MB",
        "The scheduler's processor time": lambda c: (
            f"{c['scheduler']:.1f} s ({c['scheduler'] / c['processor']:.0%})"
        ),
    }
    for stage in next(iter(costs.values()))["stages"]:
        rows[f"Main thread: {stage}"] = lambda c, stage=stage: f"{c['stages'][stage]:.1f} s"
    table(["", *costs], ([name, *map(cell, costs.values())] for name, cell in rows.items()))


def main(cases, folder):
    run(study(3, TINY), folder / "warm-up")  # This compiles the kernels.
    for case in cases:
        sizes, seconds = ((20, 200, 1000), TINY) if case == "tiny" else ((20, 200), LONG)
        costs = {
            f"{case}, {n:,} subjects, {n * seconds * RATE * 256 / 1e9:.2f} GB": run(
                study(n, seconds), folder / f"{case}-{n}", case
            )
            for n in sizes
        }
        show(costs)
        tenth, whole, *_ = costs.values()
        print(
            f"\n200 subjects take {whole['seconds'] / tenth['seconds']:.1f} times as long as 20, "
            f"and {whole['processor'] / tenth['processor']:.1f} times the processor time."
        )
    if {"threads", "local"} <= set(cases):
        for n in (20, 200):
            check_equal(folder / f"threads-{n}", folder / f"local-{n}")
        print("Both schedulers stored the same values.")


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as temporary:
        main(sys.argv[1:] or ["threads"], Path(temporary))
