"""Time `deconvolve` against MNE's `linear_regression_raw`, and compare their results.

The recording has 64 channels, 20 minutes at 250 Hz and 3,000 events. Two designs have 3,012 columns
each: twelve conditions, and two conditions with five covariates each. Both programs use one thread,
and processor time is measured.

    python benchmarks/overlap_speed.py
"""

import time
import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import erpflow
from erpflow import ops

RATE, N_EVENTS, WINDOW = 250.0, 3000, (-0.2, 0.8)


def compare(n_conditions: int, n_covariates: int, n_channels: int = 64) -> str:
    """Time both programs on one design, and return the result in words."""
    rng = np.random.default_rng(0)
    samples = 1e-5 * rng.standard_normal((n_channels, int(1200 * RATE)))
    onsets = np.sort(rng.choice(np.arange(500, samples.shape[1] - 500), N_EVENTS, replace=False))
    codes = rng.integers(n_conditions, size=N_EVENTS)
    values = pd.DataFrame({f"x{i}": rng.standard_normal(N_EVENTS) for i in range(n_covariates)})
    raw = mne.io.RawArray(
        samples, mne.create_info([f"E{i}" for i in range(n_channels)], RATE, "eeg")
    )
    raw.set_annotations(mne.Annotations(onsets / RATE, 0, [f"c{code}" for code in codes]))
    columns = {name: column.to_numpy() for name, column in values.items()}
    data = erpflow.from_mne(raw).map(lambda r: replace(r, events=r.events.assign(**columns)))

    start = time.process_time()
    ours = ops.deconvolve(data, window=WINDOW, formula=" + ".join(["1", *columns])).compute()
    our_time = time.process_time() - start

    ids = {f"condition[c{code}]": code for code in range(n_conditions)}
    slopes = {f"{c}:{x}": v * (codes == i) for c, i in ids.items() for x, v in columns.items()}
    events = np.column_stack([onsets, 0 * onsets, codes])
    start = time.process_time()
    theirs = mne.stats.linear_regression_raw(raw, events, ids, *WINDOW, covariates=slopes or None)
    their_time = time.process_time() - start

    expected = 1e6 * np.array([theirs[term].data for term in ours["term"].values])
    difference = np.abs(ours["signal"].values - expected).max()
    assert difference < 1e-9
    return (
        f"{n_conditions} conditions, {n_covariates} covariates, {expected[:, 0].size} columns: "
        f"erpflow {our_time:.2f} s, MNE {their_time:.2f} s, {their_time / our_time:.1f} times as "
        f"fast; largest difference {difference:.1e} µV"
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore", erpflow.ErpflowWarning)
    with threadpool_limits(1):
        compare(1, 1, n_channels=1)  # Both programs import libraries when they are first called.
        print(compare(2, 5))
        print(compare(12, 0))
