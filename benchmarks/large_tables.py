"""Time and memory of a run on a long text table of 200 MB, under `--memory 1GB`.

The table is written to a temporary folder and removed afterwards. The arguments may give another
size in MB and another limit, as in `20 500MB`.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import cap
from benchmarks.processes import run_recipe

NAMES, _ = cap(32)
TIMES = np.arange(-200, 800, 4)
SUBJECTS = 10
RECIPE = """
data: {files: long.csv}
steps:
  erps: [baseline, average]
  effect: [{from: erps}, {ttest: {contrast: a - b}}, {correct: {methods: [tmax]}}]
"""


def write_table(path, megabytes):
    """Write trials until the file has this size, and return their number and the right averages."""
    random = np.random.default_rng(0)
    points = [f"{name},{time}" for name in NAMES for time in TIMES]
    sums, trial = np.zeros((SUBJECTS, 2, len(NAMES), TIMES.size)), 0
    with path.open("w", encoding="utf-8") as file:
        file.write("subject,condition,trial,channel,time_ms,value\n")
        while file.tell() < megabytes * 1e6:
            for subject, condition in np.ndindex(SUBJECTS, 2):
                values = random.normal(0, 10, sums.shape[2:]).round(4)
                sums[subject, condition] += values
                labels = f"S{subject:02d},{'ab'[condition]},{2 * trial + condition + 1}"
                rows = zip(points, values.ravel().tolist(), strict=True)
                file.write("".join(f"{labels},{point},{value}\n" for point, value in rows))
            trial += 1
    averages = sums.reshape(-1, *sums.shape[2:]) / trial
    return 2 * SUBJECTS * trial, averages - averages[..., TIMES <= 0].mean(axis=-1, keepdims=True)


def main(megabytes="200", memory="1GB"):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        n_trials, expected = write_table(folder / "long.csv", float(megabytes))
        cost = run_recipe(folder, RECIPE, "--memory", memory)
        found = xr.open_datatree(folder / "out/results.zarr", engine="zarr")["erps"].signal
        found = found.sortby(["subject", "condition"]).transpose("observation", "channel", "time")
        figures = {
            "Table": f"{(folder / 'long.csv').stat().st_size / 1e6:.0f} MB",
            "Rows": f"{n_trials * len(NAMES) * TIMES.size:,}",
            "Trials": n_trials,
            "Time and memory": ", ".join(cost.cells()),
            "Processor time": f"{os.times().children_user + os.times().children_system:.1f} s",
            "Largest error": f"{np.abs(found.values - expected).max():.1e} µV",
        }
    print(pd.Series(figures).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
