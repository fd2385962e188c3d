"""Large files of simulated noise with a small effect, written once and kept for later runs."""

import os
import tempfile
from pathlib import Path

import mne
import numpy as np

from benchmarks.common import cap

FOLDER = Path(
    os.environ.get("ERPFLOW_BENCHMARK_DATA", Path(tempfile.gettempdir(), "erpflow-benchmarks"))
)
NAMES, _ = cap(64)
RATE = 512


def _noise(seed, *shape):
    return 10 * np.random.default_rng(seed).standard_normal(shape, np.float32)


def _info():
    return mne.create_info(NAMES, RATE, "eeg").set_montage("biosemi64")


def epoched_study(n_subjects=40):
    """Each subject has 1,000 trials × 64 channels × 512 samples: 131 MB."""
    folder = FOLDER / "epochs"
    folder.mkdir(parents=True, exist_ok=True)
    events = np.column_stack([np.arange(1000) * 600, np.zeros(1000, int), np.resize([1, 2], 1000)])
    for subject in range(n_subjects):
        if not (path := folder / f"sub-{subject:02d}-epo.fif").exists():
            trials = _noise(subject, 1000, 64, 512)
            trials[::2, 20:32, 250:300] += 0.3
            mne.EpochsArray(1e-6 * trials, _info(), events, -0.25, {"a": 1, "b": 2}).save(path)
    return folder


def long_recording(minutes=512):
    """One BrainVision recording of 4 GB, written a minute at a time."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    if (header := FOLDER / "long.vhdr").exists():
        return header
    with (FOLDER / "long.eeg").open("wb") as samples:
        for minute in range(minutes):
            _noise(minute, 60 * RATE, 64).tofile(samples)
    starts = range(2 * RATE, (60 * minutes - 2) * RATE, 614)
    markers = [f"Mk{i + 1}=Stimulus,S  {1 + i % 2},{start},1,0" for i, start in enumerate(starts)]
    common = ["[Common Infos]", "Codepage=UTF-8", "DataFile=long.eeg"]
    lines = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        *common,
        "[Marker Infos]",
        *markers,
    ]
    (FOLDER / "long.vmrk").write_text("\n".join(lines) + "\n")
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        *("MarkerFile=long.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *("NumberOfChannels=64", f"SamplingInterval={1e6 / RATE}"),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{i + 1}={name},,1,uV" for i, name in enumerate(NAMES)),
    ]
    header.write_text("\n".join(lines) + "\n")
    return header
