"""Time twelve BrainVision recordings from files to averages, against a script that uses MNE.

    python -m benchmarks.files_to_averages [number of recordings]

It writes 1.9 GB of files to $ERPFLOW_BENCHMARK_DATA or the temporary folder. Both programs use two
cores and read files that the system holds in memory. erpflow starts from an empty cache.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import table
from benchmarks.large_files import FOLDER, NAMES, RATE
from benchmarks.processes import measure, run_recipe

RECIPE = """
data: {files: 'sub-{subject}.vhdr'}
steps:
  erps:
    - filter: {highpass: 0.1 Hz, lowpass: 30 Hz}
    - reference
    - epoch: {window: [-200 ms, 800 ms]}
    - baseline: {window: [-200 ms, 0 ms]}
    - reject: {peak_to_peak: 100 uV}
    - average
"""
MINUTES = 20


def recording(subject):
    """Return a recording of 157 MB with offsets, drifts, blinks and an event every 1.2 s."""
    folder, name = FOLDER / "brainvision", f"sub-{subject:02d}"
    if (header := folder / f"{name}.vhdr").exists():
        return header
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(subject)
    offsets, phases = random.uniform(-30_000, 30_000, 64), random.uniform(0, 6, 64)
    with (folder / f"{name}.eeg").open("wb") as file:
        for minute in range(MINUTES):
            samples = 10 * random.standard_normal((60 * RATE, 64), np.float32)
            angles = (60 * minute + np.arange(60 * RATE) / RATE) / 50
            waves = 500 * np.column_stack([np.sin(angles), np.cos(angles)])
            samples += offsets + waves @ [np.cos(phases), np.sin(phases)]
            for blink in random.integers(0, 59 * RATE, 5):
                samples[blink : blink + 150, :3] += 200 * np.hanning(150)[:, None]
            samples.tofile(file)
    starts = range(2 * RATE, (60 * MINUTES - 2) * RATE, 614)
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={name}.eeg"]
    lines = [
        *("Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"),
        *(f"Mk{i + 1}=Stimulus,S  {1 + i % 2},{start},1,0" for i, start in enumerate(starts)),
    ]
    header.with_suffix(".vmrk").write_text("\n".join(lines) + "\n")
    lines = [
        *("Brain Vision Data Exchange Header File Version 1.0", *common),
        *(f"MarkerFile={name}.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"),
        *("NumberOfChannels=64", f"SamplingInterval={1e6 / RATE}"),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{i + 1}={channel},,1,uV" for i, channel in enumerate(NAMES)),
    ]
    header.write_text("\n".join(lines) + "\n")
    return header


def link(folder, n):
    """Link the first `n` recordings into a folder, and read them so that the system holds them."""
    for subject in range(n):
        for ending in (".vhdr", ".vmrk", ".eeg"):
            path = recording(subject).with_suffix(ending)
            (folder / path.name).symlink_to(path)
            with path.open("rb") as file:
                while file.read(2**20):
                    pass


def with_processor_time(work):
    before = os.times()
    cost, after = work(), os.times()
    return cost, sum(after[2:4]) - sum(before[2:4])


def main(n):
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        link(folder := Path(name), n)
        peer = ("-m", "benchmarks.mne_averages", folder, folder / "mne.npy")
        theirs, their_work = with_processor_time(lambda: measure(*peer))
        ours, our_work = with_processor_time(lambda: run_recipe(folder, RECIPE))
        stored = xr.open_datatree(folder / "out" / "results.zarr")["erps"]
        difference = float(abs(stored["signal"] - np.load(folder / "mne.npy")).max())
        assert difference < 1e-6, difference
        assert stored["n_rejected"].sum() > 0
    table(
        [f"{n} recordings, {0.157 * n:.1f} GB", "Time", "Peak memory", "Processor time"],
        [
            ("MNE, two processes", *theirs.cells(), f"{their_work:.1f} s"),
            ("erpflow, two threads", *ours.cells(), f"{our_work:.1f} s"),
            (
                "erpflow ÷ MNE (the aim for time is 0.5)",
                f"{ours.seconds / theirs.seconds:.2f}",
                f"{ours.megabytes / theirs.megabytes:.2f}",
                f"{our_work / their_work:.2f}",
            ),
        ],
    )
    print(f"\nThe averages differ by at most {difference:.1g} µV.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
