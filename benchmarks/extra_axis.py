"""Time corrections of 20 subjects' maps of 64 channels × 30 frequencies × 125 samples, and MNE's.

Run it on one thread, as `OPENBLAS_NUM_THREADS=1 python benchmarks/extra_axis.py`.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import numpy as np
import xarray as xr
from scipy import ndimage, sparse, stats

from erpflow import ops

SHAPE = (20, 64, 30, 125)


def study() -> xr.Dataset:
    """Return noise that is smooth over frequency and time, as power is."""
    places = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    signal = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(SHAPE), (0, 0, 1, 2))
    coords: dict[str, Any] = {
        "subject": ("observation", np.arange(SHAPE[0])),
        "condition": "a",
        "channel": list(places),
        "frequency": 4.0 + np.arange(SHAPE[2]),
        "time": np.arange(SHAPE[3]) / 125,
    }
    coords |= {a: ("channel", [p[i] for p in places.values()]) for i, a in enumerate("xyz")}
    return xr.Dataset({"signal": (("observation", "channel", "frequency", "time"), signal)}, coords)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the processor time of some work in seconds, and its result."""
    start, result = time.process_time(), work()
    return time.process_time() - start, result


def corrected(data: xr.Dataset, method: str, resamples: int) -> xr.Dataset:
    """Test the data against zero, and correct the test."""
    return ops.correct(ops.ttest(data), methods=method, resamples=resamples)


def main() -> None:
    """Print the time of each correction, including its t test."""
    data = study()
    for method, resamples in (("tmax", 1000), ("tfce", 100), ("cluster", 1000)):
        corrected(data.isel(frequency=[0, 1], time=[0, 1]), method, 30)  # This loads the kernels.
        seconds, result = timed(partial(corrected, data, method, resamples))
        print(f"{method}, {resamples} resamples: {seconds:.2f} s")
    linked = sparse.coo_array(result["neighbours"].values * 1.0)
    theirs = partial(
        mne.stats.permutation_cluster_1samp_test,
        data["signal"].values,
        stats.t.isf(0.025, SHAPE[0] - 1),
        adjacency=mne.stats.combine_adjacency(linked, *SHAPE[2:]),
        verbose="error",
    )
    theirs(2)
    (few, _), (more, found) = timed(partial(theirs, 2)), timed(partial(theirs, 42))
    whole = few + (more - few) * 998 / 40
    print(
        f"MNE's cluster test, extrapolated from 42 to 1000: {whole:.0f} s, {whole / seconds:.1f}×"
    )
    same = sorted(len(cluster[0]) for cluster in found[1]) == sorted(result["cluster_size"].values)
    print(f"The {len(found[1]):,} clusters have the same sizes: {same}")


if __name__ == "__main__":
    main()
