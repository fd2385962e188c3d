"""A plain MNE script that averages two subjects at a time, as a peer for the benchmarks.

python -m benchmarks.mne_averages FOLDER RESULT.npy
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import mne
import numpy as np


def averages(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    mne.set_log_level("error")
    raw.filter(0.1, 30)
    raw.set_eeg_reference("average")
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, baseline=(-0.2, 0), reject={"eeg": 100e-6})
    return [1e6 * epochs[condition].average().data for condition in sorted(epochs.event_id)]


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.vhdr"))
    with Pool(2) as pool:
        each = pool.map(averages, paths, 1)
    np.save(sys.argv[2], np.concatenate(each))
