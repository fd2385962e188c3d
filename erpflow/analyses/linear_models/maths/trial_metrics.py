"""How trials of high and low weight differ (Pernet et al., "High vs. low weight trials")."""

import numpy as np
from scipy import fft

METRICS = ("temporal SD", "power", "autocorrelation lag")
_BOOTSTRAPS = 1000


def trial_metrics(trials: np.ndarray) -> np.ndarray:
    """(metric, trial). The lag, in samples, is that of the autocorrelation's first trough."""
    n = trials.shape[1]
    spectrum = fft.rfft(trials - trials.mean(axis=1, keepdims=True), 2 * n)
    rising = np.diff(fft.irfft(np.abs(spectrum) ** 2)[:, :n], append=np.inf) >= 0
    return np.array(
        [trials.std(axis=1, ddof=min(1, n - 1)), (trials**2).mean(axis=1), rising.argmax(axis=1)]
    )


def _trimmed_mean(values: np.ndarray) -> np.ndarray:
    cut = int(0.2 * values.shape[-1])
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def compare(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """From two (metric, trial): the 20% trimmed means, low minus high, and the ends of its 95%
    percentile bootstrap interval, as (5, metric).
    """
    random = np.random.default_rng(0)
    means = _trimmed_mean(high), _trimmed_mean(low)
    again = [
        _trimmed_mean(x[:, random.integers(x.shape[1], size=(_BOOTSTRAPS, x.shape[1]))])
        for x in (high, low)
    ]
    return np.array(
        [*means, means[1] - means[0], *np.quantile(again[1] - again[0], [0.025, 0.975], axis=1)]
    )
