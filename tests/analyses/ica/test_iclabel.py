import numpy as np
import pytest
from scipy.io import loadmat

import erpflow
from erpflow import ops
from erpflow.analyses.ica import components_table
from erpflow.analyses.ica.options import CLASSES
from erpflow.core.errors import ErpflowError, ErpflowWarning


@pytest.mark.parametrize("kind", ["raw", "epo"])
def test_the_probabilities_are_matlabs(shared, kind):
    folder = shared / "data/iclabel_matlab"
    data = erpflow.read(path := folder / f"sample-{kind}.set")
    with pytest.warns(ErpflowWarning, match="No component was removed from"):
        data = ops.ica(data, decomposition=path, highpass=0, remove={"heart": 0.9999})
    expected = loadmat(folder / f"iclabel-output-{kind}.mat")["labels"]
    np.testing.assert_allclose(components_table(data)[list(CLASSES)], expected, atol=1e-5)
    assert "trained on 1–100 Hz" in " ".join(data.attrs["notes"])


@pytest.fixture(scope="module")
def sample(shared):
    return erpflow.read(
        shared / "data/eeglab_sample/eeglab_data.set",
        channel_types={"EOG1": "eog", "EOG2": "eog"},
        conditions={"square": "square"},
    )


def test_the_blinks_go_and_the_p3_stays(sample):
    def p3_and_blinks(data):
        trials = ops.baseline(ops.epoch(data, window=[-0.2, 0.8]))
        p3 = trials["signal"].sel(channel="Pz", time=slice(0.3, 0.5)).mean()
        seconds = data.recordings[0].streams[0].read(0, 238 * 128)[0].reshape(-1, 128)
        return float(p3), int((np.ptp(seconds, axis=1) > 250).sum())

    cleaned = ops.ica(sample, components=12)
    (before, blinks), (after, left) = p3_and_blinks(sample), p3_and_blinks(cleaned)
    assert after == pytest.approx(before, abs=0.5) and after == pytest.approx(17, abs=1.5)
    assert blinks >= 10 and left == 0
    with pytest.warns(ErpflowWarning, match="for brain activity"):
        brain = components_table(cleaned).query("brain > 0.9")["component"].iloc[0]
        ops.ica(sample, components=12, remove=brain)


def test_the_blink_is_found_with_a_frontal_reference_too(sample):
    table = components_table(ops.ica(ops.reference(sample, to="Fpz"), components=12))
    assert table.query("removed")["eye"].max() > 0.9


def test_too_few_positions_are_refused(sample):
    with pytest.raises(ErpflowError, match="ICLabel needs scalp maps"):
        ops.ica(ops.select(sample, channels=["Fz", "Cz", "Pz"]))
