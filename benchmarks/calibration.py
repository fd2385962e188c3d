"""Calibration against analytic power, and on real averages.

python -m benchmarks.calibration [STUDIES]   every spelling of each design, against the noncentral t
python -m benchmarks.calibration depth       the power of cluster_depth, by the number of resamples
python -m benchmarks.calibration FOLDER      the public recordings that the recipe n400 names
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import table
from benchmarks.processes import measure
from tests.analyses.robustness import spellings
from tests.support import paired

PLANTED = "--effect 1uV,2uV,4uV --time 450ms --width 200ms --channels Cz,CPz,Pz,CP1,CP2,C1,C2,P1,P2"


def calibrated(folder, options=""):
    with tempfile.TemporaryDirectory() as name:
        places = "-p", f"data={folder}", "-o", Path(name, "out"), "--cache", Path(name, "cache")
        cost = measure("-m", "erpflow", "calibrate", "n400", "n400", *places, *options.split())
        return cost, xr.load_dataset(Path(name, "out/results.zarr"), engine="zarr", group="n400")


def against_analytic(studies):
    """20 subjects, who differ in level and in effect. The data also holds large real effects."""
    data = spellings.trials()
    for question, own in spellings.SPELLINGS.items():
        sizes, truths = zip(*(spellings.analytic(data, question, d) for d in (1.2, 3)), strict=True)
        rows = []
        for name in own:
            found = spellings.power_of(data, question, name, sizes, power_studies=studies)
            parts = found.power.values, found.power_lower.values, found.power_upper.values
            cells = [
                f"{power:.1%} ({low:.1%}–{high:.1%}) for {truth:.1%}"
                + ("" if low <= truth <= high else ", OUTSIDE")
                for power, low, high, truth in zip(*parts, truths, strict=True)
            ]
            rows.append((name, *cells))
        table([question.capitalize(), "Small effect: power for analytic", "Large effect"], rows)


def cluster_depth(studies=20):
    """20 subjects, and one channel of 200 samples of smooth noise with an SD of 1 µV."""
    white = np.random.default_rng(0).standard_normal((2, 20, 1, 229))
    data = paired(*np.lib.stride_tricks.sliding_window_view(white, 30, -1).sum(-1) / 30**0.5)
    calls = [{"ttest": {"contrast": "a - b"}}, {"correct": {"methods": "cluster_depth"}}]
    planted = {
        "effect": "1.4 uV",
        "time": 1,
        "width": 0.4,
        "subjects": 20,
        "power_studies": studies,
    }
    found = {n: spellings.calibrated(data, calls, resamples=n, **planted) for n in (199, None)}
    table(
        ["Resamples", "Power"],
        ((str(n or "default"), f"{one.power[0].item():.0%}") for n, one in found.items()),
    )


def on_real_averages(folder):
    cost, null = calibrated(folder)
    print(*cost.cells())
    power = calibrated(folder, f"{PLANTED} --subjects 26 --studies 1 --no-report")[1].power.values[
        ..., 0
    ]
    rows = zip(
        null.finding_method.values,
        null.rate.values,
        null.rate_lower.values,
        null.rate_upper.values,
        power,
        strict=True,
    )
    table(
        ["Method", "False positives (95% interval)", "Power at 1 µV", "2 µV", "4 µV"],
        (
            (m, f"{r:.1%} ({low:.1%}–{high:.1%})", *(f"{p:.0%}" for p in ps))
            for m, r, low, high, ps in rows
        ),
    )


if __name__ == "__main__":
    argument = sys.argv[1] if sys.argv[1:] else "400"
    if argument.isdigit():
        against_analytic(int(argument))
    elif argument == "depth":
        cluster_depth()
    else:
        on_real_averages(argument)
