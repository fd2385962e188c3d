"""ERP CORE's seven recipes on simulated signals, beside the components that were planted.

    python -m benchmarks.erp_core [SUBJECTS] [RECIPE]...

The signals lie on the whole streams of events of the first subjects; see `erp_core_study.py`.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import erpflow
from benchmarks.common import table
from benchmarks.erp_core_study import COMPONENTS, planted_wave, write_study

SHARED = Path(os.environ.get("ERPFLOW_TEST_DATA", Path(__file__).parents[2] / "shared"))
TIMES = np.arange(-256, 256) / 256


def read_streams(shared=SHARED):
    return pd.read_csv(shared / "data/erp_core_events/events.csv.gz")


def planted(name):
    """Return the planted wave's mean amplitude in µV, and its 50% area latency and onset in ms."""
    component = COMPONENTS[name]
    first, last = (np.abs(TIMES - end).argmin() for end in component.window)
    fine = np.linspace(TIMES[first], TIMES[last], 10_001)
    area = np.abs(planted_wave(name, fine)).cumsum()
    return (
        planted_wave(name, TIMES[first : last + 1]).mean(),
        1000 * fine[np.searchsorted(area, area[-1] / 2)],
        1000 * (component.latency - component.width * np.sqrt(2 * np.log(2))),
    )


def recovered(folder):
    """Return the same three figures from a run's tables, as means over the subjects."""
    scores, onsets = (
        pd.read_csv(folder / f"tables/{step}_values.csv").query("not rejected")
        for step in ("scores", "onset")
    )
    means = scores.groupby("measure")["value"].mean()
    return means["mean_amplitude"], means["fractional_area_latency"], onsets["value"].mean()


def rows(folder, n_subjects, names):
    streams = read_streams()
    for name in names:
        task = COMPONENTS[name].task
        if not (root := folder / task).exists():
            write_study(root, streams, task, range(1, n_subjects + 1), noise=2.0)
        parameters, out = {"data": str(root)}, folder / f"results-{name}"
        erpflow.run(f"erp_core_{name}", parameters, out=out, cache=folder / "cache", report=False)
        amplitude, *latencies = zip(planted(name), recovered(out), strict=True)
        yield (
            name,
            "{:.2f}, {:.2f}".format(*amplitude),
            *(f"{a:.0f}, {b:.0f}" for a, b in latencies),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(
            ["Planted, recovered", "Mean amplitude (µV)", "50% area latency (ms)", "Onset (ms)"],
            rows(
                Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 4, sys.argv[2:] or COMPONENTS
            ),
        )
