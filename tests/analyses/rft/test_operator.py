import mne
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats
from statsmodels.stats import multivariate

import erpflow
from erpflow import ErpflowError, ops
from erpflow.core.resources import Resources, use_resources
from tests.error_rates import likely_rates
from tests.support import NAMES, dataset, groups, info, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def smooth(random, n=40, effect=0.0, n_samples=40):
    signal = 4 * ndimage.gaussian_filter1d(
        random.standard_normal((n, 10, n_samples)), 3, mode="wrap"
    )
    signal[:, 8:, 15:25] += effect
    return signal


@pytest.fixture(scope="module")
def forward():
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09, sigmas=(1, 0.02), relative_radii=(0.9, 1))
    space = mne.setup_volume_source_space(pos=25.0, sphere=sphere)
    return mne.make_forward_solution(info(), None, space, sphere)


def test_t2_matches_spm1d_and_the_papers_own_formulas(reference):
    known = reference("rft")
    result = ops.rft(dataset(x := known["data"]), contrast="a")
    np.testing.assert_allclose(result.t2, known["data_T2"], rtol=1e-8)
    inverse, mean = np.linalg.inv(np.cov(x[:, :, 7].T, ddof=0)), x[:, :, 7].mean(axis=0)
    d = mean - (inverse @ mean).sum() / inverse.sum()  # the generalised average reference
    assert result.t2[7] == pytest.approx(39 * d @ inverse @ d)
    x = x - x.mean(axis=1, keepdims=True)
    tau = stats.pearsonr(x[..., 1:], x[..., :-1]).statistic
    assert result.resels == pytest.approx(np.sqrt(2 * (1 - tau) / (4 * np.log(2))).sum() / 6)
    np.testing.assert_allclose(result.t2_channel, stats.ttest_1samp(x, 0).statistic ** 2)


@pytest.mark.parametrize("n_channels", [120, 256])
def test_t2_stays_accurate_with_many_correlated_channels_and_an_offset(random, n_channels):
    x = random.standard_normal((400, n_channels, 2)).cumsum(axis=1) + 1e4
    data = xr.Dataset(
        {"signal": (("observation", "channel", "time"), x)},
        {"subject": "s", "condition": "a", "channel": range(n_channels), "time": [0, 1]},
    )
    expected = multivariate.test_mvmean(np.diff(x[:, :, 0]))
    result = ops.rft(data, contrast="a")
    assert (result.t2[0], result.p[0]) == pytest.approx((expected.t2, expected.pvalue), rel=1e-7)


def test_two_samples_pairs_and_meg_agree_with_statsmodels(random):
    a, b = smooth(random, 30, 1), smooth(random, 30)
    expected = multivariate.test_mvmean_2indep(np.diff(a[:, :, 20]), np.diff(b[:22, :, 20]))
    result = ops.rft(groups(a, b[:22]), contrast="a - b")
    assert (result.t2[20], result.p[20]) == pytest.approx((expected.t2, expected.pvalue))
    meg = paired(a, b).assign_coords(channel_type=("channel", ["mag"] * 10))
    result = ops.rft(meg, contrast="a - b")
    assert result["rank"] == 10
    assert result.t2[20] == pytest.approx(multivariate.test_mvmean((a - b)[:, :, 20]).t2)
    with pytest.raises(ErpflowError, match="Give a `forward`"):
        ops.rft_sources(result)


@pytest.mark.parametrize("components", [None, 4])
def test_nothing_depends_on_the_reference_or_exceeds_t2(random, forward, components):
    def analyse(data):
        options = {"montage": ["Oz - Fz", "Pz"], "components": components, "resamples": 99}
        result = ops.rft(data, contrast="a", **options)
        return ops.rft_sources(result, forward=forward, at="significant")

    data = dataset(signal := smooth(random, effect=2.0))
    result = analyse(data)
    for to in ("average", "Cz", ["C3", "C4"]):
        xr.testing.assert_allclose(
            analyse(ops.reference(data, to=to)), result, rtol=1e-6, atol=1e-9
        )
    np.testing.assert_array_equal(np.flatnonzero(result.significant), range(15, 25))
    np.testing.assert_array_equal(result.significant, result.t2 >= result.threshold)
    assert result.t2_source.max() < result.t2.max()
    assert (result.t2_channel < result.t2).all()
    assert (result.t2_lead < result.t2).all()
    assert (result.t2_source.values < result.t2.values[15:25]).all()
    if not components:
        bipolar = stats.ttest_1samp(signal[:, 9] - signal[:, 0], 0).statistic ** 2
        np.testing.assert_allclose(result.t2_lead[0], bipolar)


def test_the_true_rank_sets_the_degrees_of_freedom(random):
    signal = smooth(random)
    signal[:, 4] = signal[:, [1, 2, 6, 7]].mean(axis=1)  # as interpolation does
    result = ops.rft(dataset(signal.astype(np.float32)), contrast="a")
    without = ops.rft(dataset(np.delete(signal, 4, axis=1)), contrast="a")
    assert result["rank"] == 8
    np.testing.assert_allclose(result.p, without.p, rtol=1e-4)


def test_flat_and_missing_samples_are_left_untested_and_batches_do_not_matter(random):
    signal = smooth(random, 200, effect=1.0)
    signal[:, :, 0], signal[3, 2, 30], signal[7] = 0, np.nan, np.nan
    data = dataset(signal).assign(rejected=("observation", np.arange(200) == 7))
    result = ops.rft(data, contrast="a", at="peak", montage="laplacian")
    assert np.flatnonzero(np.isnan(result.t2)).tolist() == [0, 30]
    assert result.significant_channel.any("channel").sum() == 1
    long = xr.concat([data] * 9, "observation").assign_coords(subject=("observation", [0] * 1800))
    with use_resources(Resources(10**8, 1)):
        batched = ops.rft(long.chunk(observation=333), contrast="a")
    xr.testing.assert_allclose(batched, ops.rft(long, contrast="a"))


@pytest.mark.parametrize("components", [None, 3])
def test_the_threshold_holds_its_level_and_agrees_with_flipped_signs(random, components):
    n, options = 8 if components else 30, {"contrast": "a", "components": components}
    # One long test stands for 500 studies of 40 samples, with the threshold of a short one.
    short = ops.rft(dataset(smooth(random, n)), **options)
    results = [ops.rft(dataset(smooth(random, n, n_samples=2000)), **options) for _ in range(10)]
    largest = np.reshape([result.t2 for result in results], (500, 40)).max(axis=1)
    assert np.mean([result.p <= 0.05 for result in results]) == pytest.approx(0.05, abs=0.012)
    assert 0.01 <= np.mean(largest >= short.threshold.item()) <= likely_rates(500)[1]
    errors = [ops.rft(dataset(smooth(random, n)), **options).significant.any() for _ in range(100)]
    assert sum(errors) <= 12  # the 99.9th percentile
    result = ops.rft(dataset(smooth(random, 60)), resamples=2000, **options)
    assert result.permutation_threshold == pytest.approx(result.threshold.item(), rel=0.12)
    assert 0.025 <= (result.null >= result.threshold).mean() <= 0.072


def test_a_simulated_occipital_dipole_is_found_and_no_response_is_not():
    tree = erpflow.run("pattern_reversal")
    assert not tree["none"].significant.any()
    for result in (tree["high"], tree["low"]):
        assert result.peak_time == pytest.approx(0.125, abs=0.01)
        assert result.t2_channel.sel(time=result.peak_time).idxmax() in ("Oz", "O2", "POz", "PO4")
        best = result.isel(source=result.t2_source.values.argmax())
        place = np.array([best.source_x, best.source_y, best.source_z]) - result.sphere_centre
        assert best.significant_source
        assert np.linalg.norm(place - [0.01, -0.055, 0.01]) <= 0.02
        assert "only a sphere" in result.notes[-1]


def test_mnes_own_inverses_give_the_t2_of_their_single_trials(random, forward, tmp_path):
    signal = smooth(random, effect=2.0)
    result = ops.rft(dataset(signal), contrast="a")
    epochs = mne.EpochsArray(1e-6 * signal, info()).set_eeg_reference(projection=True)
    peak = np.nanargmax(result.t2.values)
    operator = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, mne.make_ad_hoc_cov(epochs.info)
    )
    mne.minimum_norm.write_inverse_operator(tmp_path / "own-inv.fif", operator)
    filters = mne.beamformer.make_lcmv(
        epochs.info,
        forward,
        mne.compute_covariance(epochs, method="empirical"),
        pick_ori="vector",
        weight_norm=None,
    )
    for options, trials in (
        (
            {"inverse": tmp_path / "own-inv.fif"},
            mne.minimum_norm.apply_inverse_epochs(
                epochs, operator, 1 / 9, "MNE", pick_ori="vector"
            ),
        ),
        (
            {"inverse": filters, "forward": forward},
            mne.beamformer.apply_lcmv_epochs(epochs, filters),
        ),
    ):
        ours = ops.rft_sources(result, **options)
        currents = np.array([trial.data[:, :, peak] for trial in trials])
        expected = [multivariate.test_mvmean(each).t2 for each in currents.swapaxes(0, 1)]
        np.testing.assert_allclose(ours.t2_source, expected, rtol=1e-4)
        np.testing.assert_allclose(
            ours.current, 1e9 * np.linalg.norm(currents.mean(axis=0), axis=1), rtol=1e-4
        )
        np.testing.assert_allclose(ours.source_y, forward["source_rr"][:, 1], atol=1e-6)


def test_what_sources_cannot_be_found_from_is_named(random, forward, tmp_path):
    result = ops.rft(dataset(signal := smooth(random), positions=False), contrast="a")
    with pytest.raises(ErpflowError, match="there is none for Fz, FC1"):
        ops.rft_sources(result)
    with pytest.raises(ErpflowError, match="lacks the channels Pz, Oz"):
        ops.rft_sources(result, forward=mne.pick_channels_forward(forward, NAMES[:8]))
    with pytest.raises(ErpflowError, match="does not exist"):
        ops.rft_sources(result, forward=tmp_path / "no-fwd.fif")
    with pytest.raises(ErpflowError, match="lost the covariances"):
        ops.rft_sources(result.isel(time=slice(9)), forward=forward)
    with pytest.raises(ErpflowError, match="no tested channel 'O1'"):
        ops.rft(dataset(signal), contrast="a", montage="O1 - Oz")


def test_too_few_subjects_are_named_and_components_make_it_work(shared):
    data = erpflow.read(shared / "data/n400_sentences/sentence_n400_{subject}-ave.fif")
    data = ops.select(
        data, where={"condition": ["Violation", "Control"]}, window=[0.3, 0.7]
    ).compute()
    with pytest.raises(
        ErpflowError, match=r"(?s)64 channels of rank 63, and there are 26.*`components"
    ):
        ops.rft(data, contrast="Violation - Control")
    assert ops.rft(data, contrast="Violation - Control", components=3).significant.any()


def test_one_channels_field_gives_the_threshold_of_the_t2_field(random):
    signal = smooth(random, effect=1.0)
    lead = ops.correct(
        ops.ttest(dataset(signal[:, :1] - signal[:, 9:]), contrast="a"), methods="rft"
    )
    whole = ops.rft(dataset(signal[:, [0, 9]]), contrast="a", reference="average")
    np.testing.assert_allclose(lead.p_adjusted[0, 0], whole.p_adjusted)
    assert lead.critical[0] ** 2 == pytest.approx(whole.threshold)


def test_random_fields_correct_t_and_f_maps_alike_in_memory_or_not(random):
    data = groups(smooth(random, 12, 2.0), smooth(random, 12))
    t = ops.correct(ops.ttest(data, contrast="a - b"), methods=["rft", "tmax", "bonferroni"])
    f = ops.correct(ops.anova(data, between="condition"), methods="rft")
    np.testing.assert_allclose(f.p_adjusted.squeeze(), t.p_adjusted[0])
    assert t.critical[0] == pytest.approx(t.critical[1].item(), rel=0.05)
    assert (t.p_adjusted[0] <= t.p_adjusted[2] * (1 + 1e-9)).all()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("erpflow.ops.inference.null_distributions.fits_in_memory", lambda *_: False)
        with use_resources(Resources(10**9, 1, worker_bytes=100_000)):
            spilled = ops.correct(ops.ttest(data, contrast="a - b"), methods=["rft", "tmax"])
    np.testing.assert_allclose(spilled.p_adjusted, t.p_adjusted[:2])
    with pytest.raises(ErpflowError, match="Use `tmax`"):
        ops.correct(ops.ttest(data, contrast="a - b", trim=0.2), methods="rft")


def test_fast_sensor_noise_beside_slow_rhythms_sets_the_roughness(random):
    slow = ndimage.gaussian_filter1d(random.standard_normal((60, 2, 100)), 10, mode="wrap")
    signal = random.standard_normal((10, 2)) @ slow / slow.std() + 0.05 * random.standard_normal(
        (60, 10, 100)
    )
    result = ops.rft(dataset(signal), contrast="a", resamples=2000)
    assert result.resels_used > 3 * result.resels
    assert (result.null >= result.threshold).mean() <= 0.072
    plain = ops.rft(dataset(smooth(random)), contrast="a")
    assert plain.resels_used == plain.resels


def test_one_sample_does_not_hide_that_there_are_too_few_subjects(random):
    with pytest.raises(ErpflowError, match="rank 9, and there are 5"):
        ops.rft(dataset(smooth(random, 5)), contrast="a", window=[0.05, 0.05])
