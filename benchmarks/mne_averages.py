"""The peer of benchmarks.scale: a plain MNE script that averages two subjects at a time."""

import sys
from multiprocessing import Pool
from pathlib import Path

import mne
import numpy as np


def averages(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    mne.set_log_level("error")
    epochs = mne.Epochs(
        raw.filter(0.1, 30), tmin=-0.2, tmax=0.8, baseline=(-0.2, 0), reject={"eeg": 100e-6}
    )
    return [1e6 * epochs[condition].average().data for condition in "ab"]


if __name__ == "__main__":
    with Pool(2) as pool:
        np.save(
            sys.argv[2],
            np.concatenate(pool.map(averages, sorted(Path(sys.argv[1]).glob("*.fif")), 1)),
        )
