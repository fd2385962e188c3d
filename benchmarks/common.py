"""What the benchmarks share."""

import os
import sys
import time
import warnings

import dask
import mne
import numpy as np
import xarray as xr
from scipy import ndimage

if "pytest" not in sys.modules:  # the tests borrow some simulations
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    dask.config.set(num_workers=1)

CALIBRATED = (0.028, 0.072)
"""The error rates allowed over 1,000 null data sets at alpha 0.05."""


def best_time(work, repeats=3):
    """The shortest of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def processor_time(work, repeats=1):
    """The least processor time of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def user_time(work):
    """The processor time of one run, without the system's share, and its result.

    A virtual machine can take much longer to supply a large array than a program takes to fill it.
    """
    started = os.times().user
    result = work()
    return os.times().user - started, result


def in_turn(*works, repeats=3):
    """The least processor time of each work. They take turns, as a machine's speed can drift."""
    return np.min([[processor_time(work)[0] for work in works] for _ in range(repeats)], axis=0)


def cap(n_channels=64):
    """Names and positions of a BioSemi cap."""
    places = mne.channels.make_standard_montage(f"biosemi{n_channels}").get_positions()["ch_pos"]
    return list(places), np.array(list(places.values()))


def smooth_noise(random, n, positions, n_samples, width=3.0):
    """Simulated (observation, channel, time) of unit variance, smooth over scalp and time."""
    closeness = np.exp(-((np.linalg.norm(positions[:, None] - positions, axis=2) / 0.04) ** 2))
    noise = closeness @ random.standard_normal((n, len(positions), n_samples))
    noise = ndimage.gaussian_filter1d(noise, width, axis=2, mode="wrap") if width else noise
    return noise / noise.std()


def dataset(signal, names, positions, rate=250.0, **labels):
    coords = {key: ("observation", np.broadcast_to(v, len(signal))) for key, v in labels.items()}
    coords |= {axis: ("channel", positions[:, i]) for i, axis in enumerate("xyz")}
    coords |= {"channel": names, "time": np.arange(signal.shape[2]) / rate}
    return xr.Dataset({"signal": (("observation", "channel", "time"), signal)}, coords)


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def rate_cell(errors, conservative=False):
    """An error rate as a percentage, marked if it is outside the allowed band."""
    rate = np.mean(errors)
    fine = rate <= CALIBRATED[1] and (conservative or rate >= CALIBRATED[0])
    return f"{100 * rate:.1f}" + ("" if fine else " (!)")
