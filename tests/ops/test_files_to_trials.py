"""The short cuts between a file and its trials change no number."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.core import buffers
from erpflow.core.computing import compute
from erpflow.core.resources import LIBRARY_BYTES, Resources, use_resources
from erpflow.io import streams
from erpflow.io.formats.multiplexed import channel_rows
from erpflow.ops.preprocessing import epoch
from tests.ops.test_filters import Held

RATE = 100


def drifting(onsets):
    """Return ten minutes with offsets of 30 mV and slow drifts. The third channel is no EEG."""
    random, times = np.random.default_rng(0), np.arange(600 * RATE) / RATE
    values = 10 * random.standard_normal((5, times.size)) + 30_000 * random.choice([-1, 1], (5, 1))
    values += 2000 * np.sin(times / 40 + random.uniform(0, 6, (5, 1)))
    info = mne.create_info(5, RATE, ["eeg", "eeg", "eog", "eeg", "eeg"])
    raw = mne.io.RawArray(1e-6 * values, info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, "a"))


@pytest.mark.parametrize("n", [0, 1, 127, 128, 300])
@pytest.mark.parametrize("kind", ["<f4", ">i2", "<u2", ">i4"])
def test_tiles_give_the_plain_transpose(n, kind):
    stored = np.random.default_rng(n).uniform(0, 30_000, (n, 4)).astype(kind).T[:3]
    scale = np.array([[0.1], [1e-6], [-3]])
    rows = channel_rows(stored, scale)
    np.testing.assert_array_equal(rows, stored.astype(float) * scale)
    assert rows.flags.c_contiguous


@pytest.mark.parametrize(("workers", "task_bytes"), [(1, 10**9), (3, 4_000_000)])
def test_trials_equal_mne_despite_offsets_pauses_and_reused_memory(
    workers, task_bytes, monkeypatch
):
    monkeypatch.setattr(buffers, "_LEAST_VALUES", 1)
    monkeypatch.setattr(streams, "PIECE", 5000)
    monkeypatch.setattr(epoch, "_REQUEST_COST", 0)
    raw = drifting([0.3, *np.arange(100, 300, 0.7), 400, 500, 599])
    with use_resources(Resources(LIBRARY_BYTES, workers, worker_bytes=task_bytes)):
        clean = ops.reference(ops.filter(erpflow.from_mne(raw), highpass=0.1, lowpass=30))
        (ours,) = compute(ops.epoch(clean, window=[-0.2, 0.8]), what="Testing")
    with mne.use_log_level("error"):
        raw.filter(0.1, 30, picks="all").set_eeg_reference("average")
        theirs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, baseline=None).get_data()
    np.testing.assert_allclose(ours["signal"], 1e6 * theirs, rtol=0, atol=1e-9)


def test_a_long_pause_between_trials_is_not_read():
    raw = drifting([10, 12, 590])
    source = Held(raw.get_data())
    data = erpflow.from_mne(raw).map(lambda recording: replace(recording, streams=(source,)))
    trials = ops.epoch(data, window=[0, 1])["signal"].values
    assert source.requests == [301, 101]
    np.testing.assert_array_equal(trials[2], source.values[:, 59_000:59_101])
