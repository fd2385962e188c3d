"""Measure the time, memory and reading that Butterworth filters take on a long recording.

The recording is made as it is read: 64 channels at 1024 Hz for 4.5 hours, which is 4.2 GB as
float32. It has an offset of 30 mV. Trials are cut from ten minutes in its middle, within the limits
of `--memory 1GB --workers 2`. One channel is compared with filtering it whole.
"""

import resource
import time
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

import erpflow
from erpflow import ops
from erpflow.core.resources import Resources, use_resources
from erpflow.io.continuous import Continuous

RATE, SECONDS, CHANNELS = 1024, 16_200, 64
ONSETS = np.arange(8000, 8600, 1.5)
NOISE = 3e4 + 20 * np.random.default_rng(0).standard_normal(100_003)


class Made:
    """A stream of noise and drift, which counts the samples that are read."""

    n_samples, margin = RATE * SECONDS, 0

    def __init__(self, n_channels: int) -> None:
        self.n_channels, self.n_read = n_channels, 0

    def footprint(self, n_samples: int) -> int:
        """Return the peak memory of a request, in bytes."""
        return 8 * (self.n_channels + 3) * n_samples

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return samples of shape (channel, time)."""
        self.n_read += stop - start
        samples = np.arange(start, stop)
        return np.tile(NOISE[samples % NOISE.size] + samples / 1e4, (self.n_channels, 1))


def recording(stream: Made) -> Continuous:
    """Return a recording of this stream, with an event at each of the onsets."""
    info = mne.create_info(stream.n_channels, RATE, "eeg")
    data = erpflow.from_mne(mne.io.RawArray(np.ones((stream.n_channels, 9)), info, verbose=False))
    events = pd.DataFrame({"subject": "1", "condition": "a"}, index=ONSETS)
    return data.map(lambda each: replace(each, streams=(stream,), events=events, timeline=None))


def main() -> None:
    """Print one line per filter."""
    found = {}
    for rate, cutoff, order in [(1024, 0.1, 2), (1024, 0.01, 2), (1024, 0.01, 8), (256, 0.1, 2)]:
        options = {"highpass": cutoff, "design": "butterworth", "order": order}
        source, start = Made(CHANNELS), time.process_time()
        with use_resources(Resources(10**9, 2)):
            data = ops.filter(ops.resample(recording(source), rate=rate), **options)
            average = ops.average(ops.epoch(data, window=[0, 1])).signal.values[0, 0]
        print(
            f"{cutoff} Hz, order {order}, at {rate} Hz: {time.process_time() - start:.1f} CPU s, "
            f"{source.n_read / RATE:.0f} s of signal read, "
            f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
        )
        found[rate, cutoff, order] = options, average
    for (rate, *_), (options, average) in found.items():
        data = ops.filter(ops.resample(recording(Made(1)), rate=rate), **options)
        stream = data.recordings[0].streams[0]
        whole = stream.read(0, stream.n_samples)[0]
        trials = whole[(ONSETS * rate).astype(int)[:, None] + np.arange(rate + 1)]
        print(f"{options}: differs by {np.abs(trials.mean(axis=0) - average).max():.1g} µV")


if __name__ == "__main__":
    main()
