"""The outlier simulation of Pernet et al.: python -m benchmarks.outliers

200 simulated trials of 500 ms at 250 Hz, with a P1 and an N1 of 100 ms each in background activity.
The paper gives neither its spectrum nor the size of the added noise. Here the background is a sum
of 50 sinusoids with an amplitude spectrum like the EEG's, and the noise has its standard deviation
times NOISE.
"""

import numpy as np

from benchmarks.common import table
from erpflow.methods import weights

REPEATS, TRIALS, RATE, NOISE = 60, 200, 250, 1.0
TIMES = np.arange(125) / RATE
BURST = (TIMES >= 0.05) & (TIMES < 0.25)
ONES = np.ones((TRIALS, 1))


def peak(centre):
    return np.where(np.abs(TIMES - centre) < 0.05, np.cos(np.pi * (TIMES - centre) / 0.1), 0)


def waves(random, frequencies, amplitudes=1.0):
    phases = random.uniform(0, 2 * np.pi, frequencies.shape)
    total = (
        np.atleast_1d(amplitudes)[..., None]
        * np.sin(2 * np.pi * frequencies[..., None] * TIMES + phases[..., None])
    ).sum(axis=1)
    return total / total.std()


def background(random, n):
    frequencies = np.cumsum(random.uniform(0, 4, (n, 50)), axis=1)
    return waves(random, frequencies, 1 / (1 + (frequencies / 10) ** 2))


def added(random, kind, n):
    if isinstance(kind, float):
        return (1 - kind) * 2 * peak(0.2)
    frequencies = np.tile(np.arange(1.0, 125), (n, 1))
    noise = {
        "white": lambda: random.standard_normal((n, TIMES.size)),
        "pink": lambda: waves(random, frequencies, 1 / frequencies),
        "alpha": lambda: waves(random, random.uniform(8, 12, (n, 3))),
        "gamma": lambda: waves(random, random.uniform(30, 80, (n, 3))),
    }[kind]()
    return NOISE * BURST * noise


def once(seed, kind, share):
    random, outlying = np.random.default_rng(seed), np.arange(TRIALS) < share * TRIALS
    trials = background(random, TRIALS) + 2 * (peak(0.1) - peak(0.2))
    truth = trials[~outlying].mean(axis=0)
    trials[outlying] += added(random, kind, outlying.sum())
    fits = [weights.FITS[method](ONES, trials) for method in ("ols", "wls", "irls")]
    flagged = fits[1].weights[:, 0] < 0.25
    matthews = np.corrcoef(flagged, outlying)[0, 1] if flagged.any() else 0
    return matthews, *(np.corrcoef(fit.coefficients[0], truth)[0, 1] for fit in fits)


def row(kind):
    found = np.array(
        [
            np.median([once(seed, kind, share) for seed in range(REPEATS)], axis=0)
            for share in (0.1, 0.2, 0.3, 0.4, 0.5)
        ]
    )
    name = f"N1 × {kind}" if isinstance(kind, float) else kind
    return (
        name,
        *(f"{value:.2f}" for value in found[:, 0]),
        *(f"{value:.4f}" for value in found[2, 1:]),
    )


if __name__ == "__main__":
    header = [
        "Outliers",
        *(f"MCC, {share}%" for share in range(10, 60, 10)),
        "r OLS",
        "r WLS",
        "r IRLS",
    ]
    table(header, map(row, ["white", "alpha", "gamma", "pink", 0.5, 1.5]))
