"""Observations that do not fit are resampled from disk, with the same result."""

import os

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import erpflow
from erpflow import ErpflowError, ops
from erpflow.core.computing import compute
from erpflow.core.resources import Resources, use_resources
from tests.support import dataset, make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.mark.parametrize(
    "options", [{"contrast": "a"}, {"contrast": "a - c"}, {"contrast": "a - b", "welch": True}]
)
@pytest.mark.parametrize(
    "chunks", [None, {"observation": 17}, {"observation": 50, "channel": 3, "time": 7}]
)
def test_streaming_from_disk_changes_nothing(random, tmp_path, monkeypatch, options, chunks):
    signal = random.normal(0.1, 1, (120, 10, 30))
    signal[:, 4] = 0
    data = dataset(signal, subject="s", condition=["a", "b", "c"])
    data["rejected"] = ("observation", random.random(120) < 0.1)

    def corrected(data):
        return ops.correct(ops.ttest(data, **options), methods=["tmax", "cluster"], resamples=600)

    expected = corrected(data)
    os.utime(tmp_path, (0, 0))
    monkeypatch.setattr(
        "erpflow.ops.inference.null_distributions.fits_in_memory", lambda *observations: False
    )
    with (
        use_resources(Resources(10**9, 2, worker_bytes=400_000)),
        dask.config.set(temporary_directory=str(tmp_path)),
    ):
        streamed = corrected(data.chunk(chunks) if chunks else data)
    np.testing.assert_array_equal(streamed.p_adjusted, expected.p_adjusted)
    xr.testing.assert_allclose(streamed, expected, rtol=1e-9)
    assert tmp_path.stat().st_mtime > 0  # the disk was used
    assert not list(tmp_path.iterdir())


def test_a_null_distribution_that_cannot_fit_is_refused(random):
    test = ops.ttest(dataset(random.standard_normal((40, 2, 3))), contrast="a")
    with use_resources(Resources(10**9, 2)), pytest.raises(ErpflowError, match="fewer `resamples`"):
        ops.correct(test, resamples=10**9)


def test_masks_are_cut_first_and_blocks_are_read_in_order_so_that_nothing_waits_in_memory():
    names = []
    with use_resources(Resources(10**9, 1, worker_bytes=3_000_000)):
        trials = ops.epoch(erpflow.from_mne(make_raw(seconds=600)), window=[-0.2, 0.8])
        trials = ops.reject(ops.baseline(trials), peak_to_peak="70 uV")
        trials["rejected"] = trials["rejected"] | (np.arange(trials.sizes["observation"]) < 5)
        with Callback(pretask=lambda key, *_: names.append(str(key))):
            compute(ops.average(trials), what="Averaging")
    cuts = [place for place, name in enumerate(names) if "rechunk-split" in name]
    reads = [place for place, name in enumerate(names) if "epoch" in name]
    assert len(cuts) > 1 and max(cuts) < min(reads)
    blocks = [int(name.rpartition(" ")[2][:-1]) for name in names if name.startswith("('block-")]
    assert len(blocks) > 1 and blocks == sorted(blocks)
