"""Measure how trials of high and low weight differ.

This follows the section "High vs. low weight trials" of Pernet et al.
"""

import numpy as np

from erpflow.methods.compiling import compiled

METRICS = ("temporal SD", "power", "autocorrelation lag")
_BOOTSTRAPS = 1000


def trial_metrics(trials: np.ndarray) -> np.ndarray:
    """Return the `METRICS` of trials (trial, sample), in the shape (metric, trial).

    The lag is that of the first trough of the autocorrelation, in samples.
    """
    n, metrics = trials.shape[1], np.zeros((3, len(trials)))
    centred = np.ascontiguousarray(trials - trials.mean(axis=1, keepdims=True))
    metrics[0] = np.sqrt(np.einsum("ts,ts->t", centred, centred) / max(n - 1, 1))
    metrics[1] = np.einsum("ts,ts->t", trials, trials) / n
    _first_troughs(centred, metrics[2])
    return metrics


@compiled(fastmath={"reassoc"})
def _first_troughs(centred: np.ndarray, lags: np.ndarray) -> None:
    """Fill `lags` (trial,) with the last lag before each trial's autocorrelation stops falling."""
    n = centred.shape[1]
    for trial in range(len(centred)):
        before = np.inf
        for lag in range(n):
            product = 0.0
            for i in range(n - lag):
                product += centred[trial, i] * centred[trial, np.uint64(i + lag)]
            if not product < before:
                break
            before, lags[trial] = product, lag


def _trimmed_mean(values: np.ndarray) -> np.ndarray:
    """Return the 20% trimmed mean along the last axis."""
    cut = int(0.2 * values.shape[-1])
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def compare(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Compare the metrics of trials of high and low weight, each of shape (metric, trial).

    The result has the shape (5, metric). Its rows are the 20% trimmed means of `high` and of `low`,
    the difference low minus high, and the lower and upper ends of the difference's 95% percentile
    bootstrap interval.
    """
    random = np.random.default_rng(0)
    means = _trimmed_mean(high), _trimmed_mean(low)
    resampled = [
        _trimmed_mean(x[:, random.integers(x.shape[1], size=(_BOOTSTRAPS, x.shape[1]))])
        for x in (high, low)
    ]
    return np.array(
        [
            *means,
            means[1] - means[0],
            *np.quantile(resampled[1] - resampled[0], [0.025, 0.975], axis=1),
        ]
    )
