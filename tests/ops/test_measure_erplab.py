"""Measures agree with ERPLAB's own outputs."""

import numpy as np
import pytest

from erpflow import ops
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture(scope="module")
def erplab(reference):
    return dict(reference("erplab_measures"))


def measured(erplab, windows, cases, **shared):
    """The values (case, wave), with times in ms."""
    data = dataset(erplab["waves"][:, None].astype(float)).assign_coords(
        time=erplab["times"] / 1000
    )
    named = {
        str(k): {"window": w / 1000} | own
        for k, (w, own) in enumerate(zip(windows, cases, strict=True))
    }
    result = ops.measure(data, measures=named, by="trial", ends="nearest", **shared)
    return result.value.values.T * (1000 if "latency" in shared.get("kind", "") else 1)


def peaks(erplab, **shared):
    cases = [
        {"polarity": "positive" if sign > 0 else "negative", "local": int(n)}
        for sign, n in zip(erplab["peak_sign"], erplab["peak_neighbours"], strict=True)
    ]
    return measured(erplab, erplab["peak_window"], cases, **shared)


def test_means_with_the_nearest_ends(erplab):
    means = measured(erplab, [*erplab["mean_window"], erplab["baseline"]], [{}] * 7)
    np.testing.assert_allclose(means[:-1], erplab["mean"], atol=1e-9, rtol=0)
    np.testing.assert_allclose(means[:-1] - means[-1], erplab["mean_baselined"], atol=1e-9, rtol=0)


@pytest.mark.parametrize("kind", ["peak_amplitude", "peak_latency"])
@pytest.mark.parametrize(("no_peak", "suffix"), [("nan", "_nan"), ("extreme", "")])
def test_local_peaks(erplab, kind, no_peak, suffix):
    found = peaks(erplab, kind=kind, no_peak=no_peak)
    np.testing.assert_allclose(found, erplab[kind + suffix], atol=1e-9, rtol=0)


def test_onsets(erplab):
    found, target = peaks(erplab, kind="onset_latency", no_peak="extreme"), erplab["onset_target"]
    np.testing.assert_allclose(found[target], erplab["onset"][target], atol=1e-9, rtol=0)


def test_areas_and_their_latencies(erplab):
    sides = [kind if kind in ("positive", "negative") else "both" for kind in erplab["area_kind"]]
    cases = [
        {"polarity": side, "kind": "rectified_area" if kind == "rectified" else "area"}
        for side, kind in zip(sides, erplab["area_kind"], strict=True)
    ]
    np.testing.assert_allclose(
        measured(erplab, erplab["area_window"], cases), erplab["area"], rtol=1e-6
    )
    cases = [
        {"polarity": s, "fraction": f} for s, f in zip(sides, erplab["area_fraction"], strict=True)
    ]
    found = measured(erplab, erplab["area_window"], cases, kind="fractional_area_latency")
    offered = erplab["area_kind"] != "signed"
    np.testing.assert_allclose(
        found[offered],
        erplab["area_latency"][offered],
        atol=0.999999 * 1000 / erplab["rate"],
        rtol=0,
    )
