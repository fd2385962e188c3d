"""The outlier simulation of Pernet et al.: python -m benchmarks.outliers

200 simulated trials of 500 ms at 250 Hz hold a P1 and an N1 in background activity. The paper does
not give their sizes; as in the authors' scripts, the peaks are 2/3 and 3/2 of the background's usual
maximum, and an added oscillation has the response's range as its amplitude. The background is ours:
50 sinusoids whose amplitudes fall above 10 Hz. White noise has the oscillations' power, and pink
noise that or a hundredth of it.
"""

import numpy as np

from benchmarks.common import table
from erpflow.analyses.linear_models.maths import weights

REPEATS, TRIALS, RATE = 40, 200, 250
TIMES = np.arange(125) / RATE
BURST = (TIMES >= 0.12) & (TIMES < 0.32)
ONES = np.ones((TRIALS, 1))
P1, N1 = (
    2.7 * size * np.cos(np.clip(30 * np.pi * (TIMES - peak), -np.pi / 2, np.pi / 2))
    for peak, size in ((0.14, 2 / 3), (0.18, -3 / 2))
)


def waves(random, frequencies, amplitudes):
    """(trial, time) of unit variance, from (trial, sinusoid)."""
    phases = random.uniform(0, 2 * np.pi, (*frequencies.shape, 1))
    sinusoids = np.sin(2 * np.pi * frequencies[..., None] * TIMES + phases)
    total = np.einsum("ns,nst->nt", np.broadcast_to(amplitudes, frequencies.shape), sinusoids)
    return total / total.std()


def added(random, kind, n):
    if isinstance(kind, float):
        return (kind - 1) * N1
    every = np.tile(np.arange(1.0, 125), (n, 1))
    frequencies, amplitudes = {
        "white": (every, 1),
        "alpha": (np.full((n, 1), 10), 1),
        "gamma": (np.full((n, 1), 40), 1),
        "pink": (every, every**-0.5),
    }[kind.removeprefix("weak ")]
    size = np.ptp(P1 + N1) / np.sqrt(2) * (0.1 if kind.startswith("weak") else 1)
    return size * BURST * waves(random, frequencies, amplitudes)


def once(seed, kind, share):
    random, outlying = np.random.default_rng(seed), np.arange(TRIALS) < share * TRIALS
    frequencies = np.cumsum(random.uniform(0, 4, (TRIALS, 50)), axis=1)
    trials = waves(random, frequencies, 1 / (1 + (frequencies / 10) ** 2)) + P1 + N1
    truth = trials[~outlying].mean(axis=0)
    trials[outlying] += added(random, kind, outlying.sum())
    flagged = weights.wls(ONES, trials).weights[:, 0] < 0.25
    fits = weights.FITS.values() if share == 0.3 else ()
    likeness = [np.corrcoef(fit(ONES, trials).coefficients[0], truth)[0, 1] for fit in fits]
    return np.corrcoef(flagged, outlying)[0, 1], *likeness


def row(kind):
    shares = (0.1, 0.2, 0.3, 0.4, 0.5)
    found = [np.median([once(seed, kind, s) for seed in range(REPEATS)], axis=0) for s in shares]
    name = f"N1 × {kind}" if isinstance(kind, float) else kind
    return name, *(f"{each[0]:.2f}" for each in found), *(f"{r:.4f}" for r in found[2][1:])


if __name__ == "__main__":
    header = ["Outliers", *(f"{share}%" for share in range(10, 60, 10)), "OLS", "WLS", "IRLS"]
    table(header, map(row, ["white", "alpha", "gamma", "pink", "weak pink", 0.5, 0.8, 1.2, 1.5]))
