"""The peer of benchmarks.erp_core_speed: ERP CORE's P3 chain in MNE, two subjects at a time.

MNE has no bins and none of ERPLAB's artefact tests, so these are written with NumPy. The resampling
and the filter are given the options with which they compute what erpflow does.
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

RATE = 256
EYES = ["HEOG_left", "HEOG_right", "VEOG_lower"]
BIPOLAR = {"HEOG": ("HEOG_left", "HEOG_right"), "VEOG": ("VEOG_lower", "FP2")}


def correct_trials(path):
    """Return MNE's events for the letters with a correct response: 1 if frequent and 2 if rare."""
    table = pd.read_csv(str(path).replace("_eeg.set", "_events.tsv"), sep="\t")
    is_letter = table["value"].between(11, 55)
    onsets = table["onset"] + is_letter * 26 / 1024
    answered = (table["value"].shift(-1) == 201) & (onsets.shift(-1) - onsets).between(0.2, 1)
    events = [np.round(onsets * RATE), 0 * onsets, 1 + (table["value"] % 11 == 0)]
    return np.column_stack(events)[is_letter & answered].astype(int)


def windows(signal, width, every):
    return sliding_window_view(signal, width, axis=-1)[..., ::every, :]


def steps(signal):
    each = windows(signal, 25, 2)
    return np.abs(each[..., 13:].mean(axis=-1) - each[..., :13].mean(axis=-1)).max(axis=-1)


def has_artefact(epochs):
    signal, names = epochs.get_data(copy=False), epochs.ch_names
    heog, veog = (
        signal[:, names.index(a)] - signal[:, names.index(b)] for a, b in BIPOLAR.values()
    )
    return (
        (np.abs(signal).max(axis=(1, 2)) >= 200e-6)
        | (np.ptp(windows(signal[:, : -len(EYES)], 128, 25), axis=-1).max(axis=(1, 2)) > 125e-6)
        | (np.ptp(windows(veog[:, 45:110], 44, 2), axis=-1).max(axis=1) > 150e-6)
        | (steps(heog) > 64e-6)
        | (steps(heog[:, 38:116]) > 32e-6)
    )


def averages(path):
    raw = mne.io.read_raw_eeglab(path, preload=True).resample(RATE, method="polyphase")
    raw.set_eeg_reference(["P9", "P10"]).drop_channels(["P9", "P10"])
    raw.filter(0.1, None, method="iir", iir_params={"order": 1, "ftype": "butter", "padlen": 3})
    epochs = mne.Epochs(
        raw, correct_trials(path), {"frequent": 1, "rare": 2}, -0.2, 0.797, preload=True
    )
    epochs.drop(has_artefact(epochs))
    return [epochs[condition].average() for condition in ("frequent", "rare")]


mne.set_log_level("error")
threadpool_limits(1)

if __name__ == "__main__":
    with Pool(2) as pool:
        each = pool.map(averages, sorted(Path(sys.argv[1]).rglob("*.set")), 1)
    evoked = [average for pair in each for average in pair]
    np.savez(
        sys.argv[2],
        averages=[1e6 * average.data for average in evoked],
        n_trials=[average.nave for average in evoked],
        channels=[name.replace("FP", "Fp") for name in evoked[0].ch_names],
    )
