"""The response is located by a standardised estimate among the significant sources."""

import mne
import numpy as np
import pytest
from scipy.linalg import null_space

import erpflow
from erpflow import ErpflowError, ops, plot
from erpflow.analyses.rft import peaks
from erpflow.analyses.rft.findings import summarise_rft
from erpflow.analyses.rft.maths import standardised
from erpflow.plot import kit

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
TRUE, DIRECTION = 37, np.array([2, 1, -2]) / 3


@pytest.fixture(scope="module")
def study():
    """Three types of sensor, a projector, and one dipole in a uniform sphere."""
    random, centre = np.random.default_rng(0), np.array([0, 0, 0.04])
    info = mne.create_info(48, 100, ["mag"] * 16 + ["grad"] * 16 + ["eeg"] * 16)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    outward = random.standard_normal((48, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    for channel, up in zip(info["chs"], outward, strict=True):
        channel["loc"][:] = [*(centre + 0.11 * up), *null_space(up[None]).T.ravel(), *up]
    for channel, up in zip(info["chs"][32:], outward[32:], strict=True):
        channel["loc"][:] = [*(centre + 0.09 * up), *np.zeros(9)]
    sphere = mne.make_sphere_model(tuple(centre), None)
    sphere.update(  # This is Berg's approximation for one layer, which MNE would take long to fit.
        {"layers": [{"rad": 0.09, "rel_rad": 1.0, "sigma": 0.33}], "nfit": 1},
        **{"mu": np.ones(1), "lambda": np.ones(1) / 0.33},
    )
    grid = centre + 0.025 * (np.indices((4, 4, 3)).reshape(3, -1).T - [1.5, 1.5, 0.5])
    space = mne.setup_volume_source_space(
        pos={"rr": grid, "nn": np.tile(DIRECTION, (len(grid), 1))}
    )
    to_head = mne.transforms.Transform("mri", "head", mne.transforms.translation(0, 0.002, 0))
    forward, cov = (
        mne.make_forward_solution(info, to_head, space, sphere),
        mne.make_ad_hoc_cov(info),
    )
    field = forward["sol"]["data"][:, 3 * TRUE : 3 * TRUE + 3] @ (3e-8 * DIRECTION)
    noise = np.sqrt(cov.data)[:, None] * random.standard_normal((40, 48, 3))
    epochs = mne.EpochsArray(noise + np.outer(field, [0, 1, 0.5]), info, event_id={"a": 1})
    vector = {"nrow": 1, "ncol": 16, "row_names": None, "col_names": info.ch_names[:16]}
    epochs.add_proj(mne.Projection(data=vector | {"data": np.full((1, 16), 0.25)}))
    epochs.set_eeg_reference(projection=True).apply_proj()
    return ops.rft(erpflow.from_mne(epochs), contrast="a", components=8), epochs.info, forward, cov


def test_any_dipole_without_noise_is_its_own_peak_and_the_formula_is_sloretas(random):
    gain, root = random.standard_normal((12, 30, 3)), random.standard_normal((12, 12))
    maps, noise = np.einsum("cso,so->sc", gain, random.standard_normal((30, 3))), root @ root.T
    power = standardised.standardised_power(gain, noise, maps)
    assert power.argmax(axis=0).tolist() == list(range(30))
    k, noise = gain.reshape(12, -1), noise + 0.1 * noise.trace() / 12 * np.eye(12)
    inverse = k.T @ np.linalg.inv(k @ k.T + np.linalg.solve(noise, k @ k.T).trace() / 12 * noise)
    plain = [
        (rows @ maps[0]) @ np.linalg.solve(rows @ gain[:, s], rows @ maps[0])
        for s, rows in enumerate(inverse.reshape(30, 3, 12))
    ]
    np.testing.assert_allclose(power[:, 0], plain / max(plain))


def test_only_a_significant_source_is_the_peak_but_all_count_for_its_radius():
    power, places = np.array([1, 0.8, 0.4, 0.3]), np.outer([0, 3, 7, 50], [1, 0, 0])
    assert standardised.find_peak(power, power < 1, places) == (1, pytest.approx(np.sqrt(25 / 3)))
    assert standardised.find_peak(power, power > 1, places)[0] == -1


def test_an_inverse_operator_and_its_forward_solution_find_the_same_peak(study):
    result, info, forward, cov = study
    ours = ops.rft_sources(result, inverse="minimum_norm", forward=forward)
    inverse = mne.minimum_norm.make_inverse_operator(info, forward, cov)
    theirs = ops.rft_sources(result, inverse=inverse)
    assert ours.peak_source == theirs.peak_source == TRUE
    np.testing.assert_allclose(theirs.standardised, ours.standardised, atol=1e-3)
    np.testing.assert_allclose(theirs.source_y - theirs.source_mri_y, 0.002, atol=1e-6)
    meg = mne.pick_info(info, mne.pick_types(info, meg=True))
    fewer = mne.minimum_norm.make_inverse_operator(meg, forward, cov)
    assert ops.rft_sources(result, inverse=fewer).peak_source == TRUE
    fixed = mne.minimum_norm.make_inverse_operator(info, forward, cov, fixed=True)
    assert ops.rft_sources(result, inverse=fixed).peak_source == TRUE


def test_an_inverse_operator_says_what_it_ignores_and_what_it_lacks(study):
    result, info, forward, cov = study
    inverse = mne.minimum_norm.make_inverse_operator(info, forward, cov)
    with pytest.warns(erpflow.ErpflowWarning, match="forward solution .* was not used"):
        assert (
            "forward" not in ops.rft_sources(result, inverse=inverse, forward=forward).history[-1]
        )
    epochs = mne.EpochsArray(np.random.default_rng(0).standard_normal((9, 48, 2)), info)
    epochs.info["bads"] = ["20"]
    data = erpflow.from_mne(epochs)
    with pytest.raises(erpflow.ErpflowError, match=r"channels 20, .* marked bad"):
        ops.rft_sources(ops.rft(data, contrast="1", components=4), inverse=inverse)
    with pytest.raises(erpflow.ErpflowError, match=r"\[mag, grad\]"):
        ops.rft(data, contrast="1", types="meg")


def test_the_peak_is_reported_and_results_without_one_still_are(study):
    result = ops.rft_sources(study[0], inverse="minimum_norm", forward=study[2], at="significant")
    peak = peaks.main_peak(result)
    assert peak["source"] == TRUE + 1
    assert f"radius of {peak['radius_mm']:.0f} mm" in " ".join(
        summarise_rft("s", result).sentences()
    )
    image = kit.find(plot.source_slices(result, quantity="standardised", view="axial"), "marked")[0]
    assert np.nanmax(image.dimension_values(2)) == 1
    old = result.drop_vars(["standardised", "peak_source", "peak_radius"])
    assert peaks.peaks_table(old).empty
    assert "standardised" not in " ".join(summarise_rft("s", old).sentences())
    with pytest.raises(ErpflowError, match="Run its recipe again"):
        plot.source_slices(old, quantity="standardised")
