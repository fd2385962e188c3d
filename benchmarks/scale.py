"""Time and memory on simulated studies larger than the memory allowed.

    python -m benchmarks.scale [study | recording | classic | trials | weighted]...

It writes 9 GB of files to $ERPFLOW_BENCHMARK_DATA or the temporary folder, and needs 12 GB more.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks import large_files
from benchmarks.common import table
from benchmarks.processes import run_recipe

CLEAN = "{baseline: {window: [-200 ms, 0 ms]}}, {reject: {peak_to_peak: 100 uV}}"
CUT = "{filter: {highpass: 0.1 Hz, lowpass: 30 Hz}}, {epoch: {window: [-200 ms, 800 ms]}}"
STUDY = f"""
parameters: {{alpha: 0.05}}
data: {{files: 'FILES'}}
steps:
  erps: [{{filter: {{lowpass: 30 Hz}}}}, {CLEAN}, average]
  test: [{{from: erps}}, {{ttest: {{contrast: a - b}}}}, {{correct: {{methods: cluster, alpha: $alpha}}}}]
"""
CLASSIC = """
data: {files: 'FILE'}
steps:
  erps:
    - filter: {highpass: 0.1 Hz, design: butterworth, order: 2}
    - ica: {remove: [1], components: 12}
    - epoch: {window: [-200 ms, 800 ms], bins: bins.txt}
    - baseline
    - reject:
        absolute: 52 uV
        moving_window: {limit: 88 uV, width: 500 ms, every: 100 ms}
        step_function: {limit: 14 uV, width: 100 ms, every: 10 ms}
    - average
"""


def linked(folder, n, name="sub"):
    """The first subjects of the epoched study, in a folder of their own."""
    for i, path in enumerate(sorted(large_files.epoched_study().glob("*.fif"))[:n]):
        (folder / f"{name}-{i}-epo.fif").symlink_to(path)


def study(folder):
    for n in (4, 40):
        (part := folder / str(n)).mkdir()
        linked(part, n)
        recipe = STUDY.replace("FILES", "sub-{subject}-epo.fif")
        if n == 4:  # compiles the kernels
            run_recipe(part, recipe, "--cache", folder / "warm-up")
        yield f"{n} subjects × 1,000 trials, {0.131 * n:.1f} GB", *run_recipe(part, recipe).cells()
    yield "The same, with another alpha", *run_recipe(part, recipe, "-p", "alpha=0.01").cells()


def recording(folder):
    recipe = f"data: {{files: '{large_files.long_recording()}'}}\nsteps: {{erps: [{CUT}, {CLEAN}, average]}}"
    yield "One continuous recording to averages, 4.0 GB", *run_recipe(folder, recipe).cells()


def classic(folder):
    recipe = CLASSIC.replace("FILE", str(large_files.long_recording()))
    (folder / "bins.txt").write_text("bin 1\none\n{2}.{1}\nbin 2\ntwo\n.{2}{t<200-1500>1}\n")
    yield (
        "The same through Butterworth, ICA, bins and artefact tests",
        *run_recipe(folder, recipe).cells(),
    )
    first = xr.open_datatree(folder / "out" / "results.zarr")["erps"].load()
    again = run_recipe(
        folder, recipe, "--memory", "3GB", "--workers", "1", "--cache", folder / "other"
    )
    second = xr.open_datatree(folder / "out" / "results.zarr")["erps"]
    np.testing.assert_array_equal(first["n_rejected"], second["n_rejected"])
    difference = float(abs(first["signal"] - second["signal"]).max())
    yield (
        f"The same in other chunks (3 GB, one thread), which differs by {difference:.1g} µV",
        *again.cells(),
    )


def trials(folder):
    linked(folder, 16, "run")
    test = "{ttest: {contrast: a - b}}, {correct: {methods: [cluster, tmax], resamples: 1000}}"
    recipe = f"data: {{files: 'run-{{run}}-epo.fif'}}\nsteps: {{test: [{CLEAN}, {test}]}}"
    yield "1,000 permutations of 16,000 trials, 2.1 GB", *run_recipe(folder, recipe).cells()


def weighted(folder):
    linked(folder, 40)
    recipe = STUDY.replace("FILES", "sub-{subject}-epo.fif").replace(
        "average]", "{glm: {formula: 0 + condition, method: wls}}]"
    )
    yield "The 5.2 GB study, by two-level WLS", *run_recipe(folder, recipe).cells()


def rows(cases):
    large_files.FOLDER.mkdir(parents=True, exist_ok=True)
    for case in cases:
        with tempfile.TemporaryDirectory(dir=large_files.FOLDER) as folder:
            yield from case(Path(folder))


if __name__ == "__main__":
    every = {case.__name__: case for case in (study, recording, classic, trials, weighted)}
    table(
        ["Simulated data", "Time", "Peak memory"],
        rows(every[name] for name in sys.argv[1:] or every),
    )
