import mne
import numpy as np
import pytest

from erpflow.analyses.ica import iclabel
from erpflow.analyses.ica.maths import infomax
from erpflow.ops import remembered
from tests.support import NAMES, info

BLINK_MAP = np.array([1, 0.7, 0.7, 0.35, 0.4, 0.35, 0.2, 0.2, 0.1, 0.02])


@pytest.fixture
def blinking():
    """Make a recording of ten sources, of which the largest blinks, and its values without blinks."""

    def make(seed=0, seconds=60, rate=100.0):
        random, times = np.random.default_rng(seed), np.arange(int(seconds * rate)) / rate
        mixing = np.random.default_rng(99).standard_normal((len(NAMES), len(NAMES) - 1))
        clean = mixing @ random.laplace(size=(len(NAMES) - 1, times.size))
        peaks = np.arange(1, seconds - 1, 2.3) + random.uniform(0, 0.5)
        blinks = 200 * np.exp(-(((times - peaks[:, None]) / 0.08) ** 2)).sum(axis=0)
        raw = mne.io.RawArray(1e-6 * (clean + np.outer(BLINK_MAP, blinks)), info(rate=rate))
        onsets = np.arange(2, seconds - 2, 1.5)
        marks = mne.Annotations(onsets, 0, np.resize(["a", "b"], onsets.size))
        return raw.set_annotations(marks), clean

    return make


@pytest.fixture
def unlabelled(monkeypatch):
    """Act as if ICLabel were not installed, which also saves its time."""
    monkeypatch.setattr(iclabel, "is_installed", lambda: False)


@pytest.fixture
def fits(monkeypatch):
    """List the shape of the samples of each fit that is really made."""
    made, decompose = [], infomax.decompose
    remembered._in_memory.clear()
    monkeypatch.setattr(
        infomax, "decompose", lambda x, *more: made.append(x.shape) or decompose(x, *more)
    )
    return made
