"""Measure two-level clustering of microstates, and compare its criteria with pycrostates.

Run `python -m benchmarks.microstate_maps`. The comparison is left out without pycrostates.
"""

import time
import tracemalloc
import warnings

import dask.array as da
import mne
import numpy as np
import xarray as xr

from erpflow import ops
from erpflow.analyses.microstates.maths import criteria, kmeans, matching
from erpflow.core.resources import Resources, use_resources

N_CHANNELS = 32
TRUE = matching.unit_maps(np.random.default_rng(0).standard_normal((4, N_CHANNELS)), True)


def samples_of(random, maps, n):
    """Return noisy samples (sample, channel) of these maps, with random strengths and signs."""
    clean = maps[random.integers(len(maps), size=n)] * random.standard_normal((n, 1))
    samples = clean + 0.05 * random.standard_normal(clean.shape)
    return samples - samples.mean(axis=1, keepdims=True)


def alignment(studies=100, subjects=20):
    """Count wrongly aligned subjects and outliers, when each subject's states are shuffled."""
    for spread in (0.05, 0.1, 0.15):
        random, wrong, false, found, likeness = np.random.default_rng(1), 0, 0, 0, []
        for _ in range(studies):
            noise = random.standard_normal((subjects, *TRUE.shape))
            own = matching.unit_maps(TRUE + spread * noise, True)
            sets = np.array([random.permutation(maps) for maps in own])
            sets *= random.choice([-1, 1], (subjects, 4, 1))
            group = matching.group_maps(sets, 5, 0, False)
            order = np.abs(TRUE @ group.maps.T).argmax(axis=1)
            wrong += (
                (np.abs((group.aligned[:, order] * own).sum(axis=2)) < 0.9999).any(axis=1).sum()
            )
            similarity = matching.correlation_with_others(group.aligned).mean(axis=1)
            false += (similarity < matching.outlier_limit(similarity)).any()
            likeness.append((own * TRUE).sum(axis=2).mean())
            sets[0] = matching.unit_maps(random.standard_normal(TRUE.shape), True)
            aligned = matching.group_maps(sets, 5, 0, False).aligned
            similarity = matching.correlation_with_others(aligned).mean(axis=1)
            found += similarity[0] < matching.outlier_limit(similarity)
        print(
            f"r = {np.mean(likeness):.2f} with the true maps: {wrong} of {studies * subjects} subjects "
            f"misaligned; false outliers in {false} and the true one found in {found} of {studies} studies"
        )


def memory(n=10_000):
    """Print the peak of allocated memory for more and more subjects, whose data is made lazily."""

    def subject(block_id):
        return samples_of(np.random.default_rng(block_id[0]), TRUE, n).T[None]

    for subjects in (2, 20, 80):  # The first run only loads the compiled code.
        chunks = ((1,) * subjects, (N_CHANNELS,), (n,))
        signal = da.map_blocks(subject, chunks=chunks, meta=np.empty((0, 0, 0)))
        coords = {"subject": ("observation", np.arange(subjects)), "time": np.arange(n) / 250}
        coords["channel"] = [f"E{i}" for i in range(N_CHANNELS)]
        data = xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords)
        tracemalloc.start()
        start = time.process_time()
        with use_resources(Resources(10**9, 1, worker_bytes=12_000_000)):
            ops.microstates(data, states=4, restarts=3, levels=2, fit_on="peaks", smoothing=False)
        print(
            f"{subjects} subjects, {signal.nbytes / 1e6:.0f} MB of samples: peak "
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB, {time.process_time() - start:.1f} s"
        )
        tracemalloc.stop()


def against_pycrostates():
    """Compare the indices for the same maps, and the group's maps for the same subjects' maps."""
    from pycrostates import metrics
    from pycrostates.cluster import ModKMeans
    from pycrostates.io import ChData

    def fitted(samples):
        data = ChData(samples.T, mne.create_info(N_CHANNELS, 250.0, "eeg"))
        model = ModKMeans(4, n_init=10, random_state=0, tol=1e-12)
        model.fit(data, verbose="error")
        return model

    random = np.random.default_rng(2)
    model = fitted(samples := samples_of(random, TRUE, 800))
    ours = criteria.cluster_criteria(samples, [model.cluster_centers_], False, N_CHANNELS - 1)
    print(
        "Caliński–Harabasz:", ours["calinski_harabasz"][0], metrics.calinski_harabasz_score(model)
    )
    apart = np.maximum(1 / np.abs(np.corrcoef(samples)) - 1, 0)
    labels = np.abs(samples @ model.cluster_centers_.T).argmax(axis=1)
    for name in ("silhouette", "dunn"):
        both = getattr(criteria, name)(apart, labels), getattr(metrics, f"{name}_score")(model)
        print(f"{name}, with the distance of pycrostates:", *both)
    own = matching.unit_maps(TRUE + 0.1 * random.standard_normal((20, *TRUE.shape)), True)
    sets = np.array([kmeans.fit_maps(samples_of(random, m, 500), 4, 5, 0, False).maps for m in own])
    r = (
        matching.group_maps(sets, 20, 0, False).maps
        @ fitted(np.concatenate(sets)).cluster_centers_.T
    )
    print("lowest correlation between the two programs' group maps:", np.abs(r).max(axis=1).min())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    alignment()
    memory()
    try:
        against_pycrostates()
    except ImportError:
        print("pycrostates is not installed.")
