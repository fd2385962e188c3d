"""Simulate the error rate and the power of jackknife tests of latencies.

Run `python -m benchmarks.jackknife [studies]`. It prints the share of studies with p < 0.05.
"""

import sys

import numpy as np
from scipy import signal, stats

from erpflow.methods.jackknife import retrieved_scores, subaverages
from erpflow.methods.measures import Measure

TIMES = np.arange(0.1, 0.7, 1 / 128)
DESIGNS = ("paired", "groups", "welch", "F")


def waves(random, studies, n, delay=0.0, height=1.0, own=0.0):
    """Return averages (subject, study, time): a component of 5 µV in smooth noise of 1 µV."""
    centre = 0.4 + delay + own + 0.015 * random.standard_normal((n, studies, 1))
    size = 5 * height * random.lognormal(0, 0.25, centre.shape)
    kernel = signal.windows.gaussian(13, 2)
    white = random.standard_normal((n, studies, TIMES.size + 12))
    noise = np.lib.stride_tricks.sliding_window_view(white, 13, -1) @ (
        kernel / np.linalg.norm(kernel)
    )
    return size * np.exp(-0.5 * ((TIMES - centre) / 0.06) ** 2) + noise


def rejections(
    kind, design, studies, delay=0.0, height=1.0, seed=0, jackknife=True, interpolate=True
):
    """Return the share of significant studies. `delay` and `height` change the first cell only."""
    random = np.random.default_rng(seed)
    rule = Measure(kind, TIMES, "positive", interpolate=interpolate)
    sizes = {"paired": (16, 16), "F": (16, 16, 16)}.get(design, (10, 24))
    shared = 0.02 * random.standard_normal((max(sizes), studies, 1))
    scores = []
    for cell, n in enumerate(sizes):
        own = shared if len(set(sizes)) == 1 else 0.02 * random.standard_normal((n, studies, 1))
        each = waves(random, studies, n, *((delay, height) if cell == 0 else (0, 1)), own=own)
        scores.append(retrieved_scores(rule(subaverages(each))) if jackknife else rule(each))
    if design == "F":
        return np.mean(_repeated_f(np.array(scores)) < 0.05)
    if design == "paired":
        return np.mean(stats.ttest_rel(*scores).pvalue < 0.05)
    return np.mean(stats.ttest_ind(*scores, equal_var=design == "groups").pvalue < 0.05)


def _repeated_f(scores):
    """Return p of the repeated-measures F of scores (cell, subject, study)."""
    k, n, _ = scores.shape
    centred = scores - scores.mean(axis=0)
    effect = centred.mean(axis=1, keepdims=True)
    error = ((centred - effect) ** 2).sum(axis=(0, 1)) / (n - 1)
    return stats.f.sf(n * (effect**2).sum(axis=(0, 1)) / error, k - 1, (k - 1) * (n - 1))


def main(studies=2000):
    cases = {
        "null": {},
        "amplitude x 1.5": {"height": 1.5},
        "10 ms": {"delay": 0.01},
        "25 ms": {"delay": 0.025},
        "25 ms, no jackknife": {"delay": 0.025, "jackknife": False},
    }
    print("measure | design |", " | ".join(cases))
    for kind in ("onset_latency", "fractional_area_latency", "peak_latency"):
        for design in DESIGNS:
            shares = (rejections(kind, design, studies, **case) for case in cases.values())
            print(kind, "|", design, "|", " | ".join(f"{share:.3f}" for share in shares))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
