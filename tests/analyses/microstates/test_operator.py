import itertools

import mne
import numpy as np
import pytest
import xarray as xr

import erpflow
from benchmarks.microstates import null_erps, paper_simulation
from erpflow import ErpflowError, ops
from erpflow.analyses.microstates.maths import segmentation
from erpflow.core.resources import Resources, use_resources
from tests.support import dataset, groups, make_raw, no_computing, paired, shifted

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TINY = Resources(10**9, 2, worker_bytes=300_000)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("noise", [0.05, 0.1, 0.2])
def test_the_papers_simulation(noise, correlated):
    found = paper_simulation(0, noise, correlated)
    assert (found.modified, found.generalised == 3) == (3, not correlated)
    assert found.correlation > 0.975
    assert found.errors <= 6


def test_resting_eeg_is_explained_as_well_as_by_pycrostates(shared):
    result = ops.microstates(erpflow.read(shared / "data/rest/test.edf"), states=4)
    assert round(result.r2.item(), 4) >= 0.6827
    assert result.label.shape == (1, 48000)
    assert result.r2_backfit == pytest.approx(result.gev.sum())


def test_erps_are_segmented_measured_and_compared(random):
    a, b = shifted(random)
    result = ops.microstates(paired(a, b), states=[2, 5], restarts=5, contrast="a - b")
    assert result.n_states == 3
    np.testing.assert_allclose(result.onset[:2], [[0, 0.28, 0.4], [0, 0.2, 0.4]])
    np.testing.assert_allclose(
        result.measure_estimate.sel(measure="onset"), [0, 0.08, 0], atol=0.005
    )
    assert result.measure_p_overall.sel(measure="onset", state=1) <= 0.05
    assert (result.measure_p_overall >= result.measure_p).all()
    assert (result.measure_p * 128 % 1 == 0).all()  # each relabelling ties with its mirror image
    np.testing.assert_allclose(result.gfp[:8], a.std(axis=1), rtol=1e-6)
    own = result.maps.values[result.label.values[0]]
    np.testing.assert_allclose(result.intensity[0], (own.T * a[0]).sum(axis=0), rtol=1e-5)
    assert (result.intensity > 0).all()
    between = ops.microstates(groups(a, b), states=3, restarts=5, contrast="a - b", resamples=39)
    assert between.measure_p.sel(measure="coverage", state=1) == 1 / 40


def test_polarity_makes_two_states_of_one_map(random):
    signal = np.outer(random.standard_normal(10), np.repeat([1, -1], 30))
    data = dataset(signal + 0.1 * random.standard_normal((1, 10, 60)))
    assert ops.microstates(data, states=[1, 3]).n_states == 1
    signed = ops.microstates(data, states=[1, 3], polarity="keep")
    np.testing.assert_array_equal(signed.label[0], np.repeat([0, 1], 30))


def test_neither_the_reference_nor_the_seed_changes_order_or_sign(random):
    data = paired(*shifted(random))
    other = ops.microstates(ops.reference(data, to="Cz"), states=3, seed=5)
    xr.testing.assert_allclose(ops.microstates(data, states=3), other, atol=1e-6)


@pytest.mark.parametrize("fit_on", ["samples", "peaks"])
def test_a_recording_in_blocks_equals_the_whole(fit_on):
    raw = make_raw(seconds=40).filter(None, 15)
    options = {"states": 3, "restarts": 3, "fit_on": fit_on, "max_samples": 500}
    whole = ops.microstates(erpflow.from_mne(raw), **options)
    with use_resources(TINY):
        xr.testing.assert_allclose(ops.microstates(erpflow.from_mne(raw), **options), whole)
    rule = segmentation.Rule(9, True, False, 3, 5.0)
    plain = segmentation.segment(
        rule.free_of_reference(raw.get_data()[None]), whole.maps.values, rule
    )
    np.testing.assert_array_equal(whole.label, plain.label)
    assert "500 evenly spaced" in whole.attrs["history"][-1]


def test_no_segment_runs_across_a_gap_a_bad_stretch_or_a_flat_sample(random):
    raw = make_raw(seconds=10)
    raw._data[:] = 1e-5 * random.standard_normal((10, 1))
    raw._data[:, 700] = 1e-5
    raw._data[3, 850] = np.nan
    raw.set_annotations(mne.Annotations([2, 5], [1, 0], ["BAD_movement", "EDGE boundary"]))
    result = ops.microstates(erpflow.from_mne(raw), states=1)
    assert np.flatnonzero(result.label < 0).tolist() == [*range(200, 300), 700, 850]
    assert result.gap_sample.values.tolist() == [500]
    assert result.duration.item() == pytest.approx(8.98 / 5)


def test_rejected_trials_have_no_part_and_no_label(random):
    data = dataset(np.concatenate(shifted(random)), subject=0)
    marked = data.assign(rejected=("observation", np.arange(16) < 4))
    for fit_on in ("averages", "peaks"):
        result = ops.microstates(marked, states=3, fit_on=fit_on)
        rest = ops.microstates(data.isel(observation=slice(4, None)), states=3, fit_on=fit_on)
        np.testing.assert_allclose(result.maps, rest.maps, atol=1e-9)
        np.testing.assert_allclose(result.coverage, rest.coverage)
        assert (result.label[:4] == -1).all()


def test_stored_maps_are_applied_to_other_data(tmp_path):
    for subject in (1, 2):
        make_raw(subject, seconds=9 + subject).save(tmp_path / f"sub-{subject}_raw.fif")

    def run(name, **options):
        data = {"files": str(tmp_path / "sub-{subject}_raw.fif")}
        recipe = {"data": data, "steps": {"states": [{"microstates": options}]}}
        return erpflow.run(recipe, out=tmp_path / name, report=False)["states"]

    fitted = run("first", states=3, group=False, polarity="keep")
    assert fitted.maps.dims == ("subject", "state", "channel")
    assert (fitted.label[0, 1000:] == -1).all()
    np.testing.assert_array_equal(
        run("second", model=str(tmp_path / "first/states")).label, fitted.label
    )
    backwards = make_raw(1, seconds=10)
    backwards.reorder_channels(backwards.ch_names[::-1])
    np.testing.assert_array_equal(
        ops.microstates(erpflow.from_mne(backwards), model=fitted).label[0], fitted.label[0, :1000]
    )
    with pytest.raises(ErpflowError, match="other channels"):
        ops.microstates(erpflow.from_mne(backwards.pick(range(8))), model=fitted)


@pytest.mark.parametrize(("is_paired", "n"), [(True, 4), (False, 3)])
def test_p_values_are_those_of_repeating_the_whole_analysis_for_every_relabelling(is_paired, n):
    """So the test holds its level exactly. Keeping the maps of the observed labels would not."""
    data = null_erps(0, is_paired, n)
    if is_paired:
        swaps = itertools.product([0, n], repeat=n)
        orders = [(np.arange(2 * n) + np.tile(swap, 2)) % (2 * n) for swap in swaps]
    else:
        firsts = itertools.combinations(range(2 * n), n)
        orders = [[*first, *sorted(set(range(2 * n)) - set(first))] for first in firsts]

    def analyse(order, resamples):
        relabelled = data.assign(signal=data.signal.variable[order])
        return ops.microstates(
            relabelled, states=3, restarts=1, contrast="a - b", resamples=resamples
        )

    each, result = [analyse(order, 1) for order in orders], analyse(orders[0], len(orders))
    measures = np.array([abs(one.measure_t).fillna(0).max("state") for one in each])
    moves = np.array([abs(one.transition_t).fillna(0).max() for one in each])
    overall = np.maximum(measures.max(axis=1), moves)
    for name, t, null in (
        ("measure_p", result.measure_t, measures[:, :, None]),
        ("measure_p_overall", result.measure_t, overall[:, None, None]),
        ("transition_p", result.transition_t, moves[:, None, None]),
        ("transition_p_overall", result.transition_t, overall[:, None, None]),
    ):
        expected = (null * (1 + 1e-9) >= abs(t.values)).mean(axis=0)
        np.testing.assert_allclose(result[name], np.where(t.isnull(), np.nan, expected))
    assert np.unique(result.measure_p).size > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": 9}, "10 channels allow at most 8 states"),
        ({"states": [5, 2]}, "low end first"),
        ({"contrast": "a - b", "group": False}, "share no states"),
        ({"contrast": "a"}, "two levels"),
        ({"smoothing": {"width": 3}}, "half_width"),
    ],
)
def test_unsound_requests_are_named(random, options, message):
    with no_computing(), pytest.raises(ErpflowError, match=message):
        ops.microstates(paired(*shifted(random)), **options)


def test_flat_data_and_needless_states_are_named(random):
    with pytest.raises(ErpflowError, match="flat, missing or rejected"):
        ops.microstates(dataset(np.ones((2, 10, 30))), states=2)
    one_map = dataset(np.outer(random.standard_normal(10), np.arange(1, 31))[None])
    assert ops.microstates(one_map).n_states == 1
    assert "No sample belongs" in ops.microstates(one_map, states=3).attrs["warnings"][0]


def test_biased_tests_are_warned_of(random):
    data, options = paired(*shifted(random)), {"contrast": "a - b", "resamples": 19}
    applied = ops.microstates(data, model=ops.microstates(data, states=3))
    assert ops.microstates(data, model=applied, **options).biased
    uneven = data.assign(n_trials=("observation", np.repeat([10, 40], 8)))
    result = ops.microstates(uneven, states=3, fit_on="peaks", **options)
    assert "unequal numbers of trials" in " ".join(result.warnings)
