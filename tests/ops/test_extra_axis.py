"""Operators on signals that have one more axis between the channels and time."""

import dask.array as da
import mne
import numpy as np
import pytest
import xarray as xr
from scipy import sparse, stats

from erpflow import ErpflowError, ops
from erpflow.core.axes import extra_axis, fold, unfold
from erpflow.core.computing import compute, rehearsal
from erpflow.core.dataset import standardise
from erpflow.methods.permutation import summarise_resamples
from erpflow.methods.relabel import Draws
from erpflow.methods.t_designs import t_design
from erpflow.ops.inference.correction_base import Family
from erpflow.ops.inference.correction_methods import METHODS
from erpflow.ops.overview import with_overview
from tests.support import NAMES, dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

DIMS = ("observation", "channel", "frequency", "time")
HERTZ = [4.0, 6.0, 9.0, 13.0]


def with_axis(signal, values=HERTZ, name="frequency", **labels):
    dims = (*DIMS[:2], name, "time")
    plain = dataset(signal[:, :, 0], **labels).drop_vars("signal")
    return plain.assign(signal=(dims, signal)).assign_coords({name: values[: signal.shape[2]]})


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def trials(n_samples=5, lazy=False):
    """Six subjects with 12 trials each. One trial is rejected, and one subject has a bad channel."""
    signal = noise(72, 4, 3, n_samples)
    signal += np.repeat(noise(12, 4, 3, n_samples, seed=1), 6, axis=0)
    labels = {"subject": np.arange(72) // 12, "condition": list("aaaaaabbbbbb")}
    data = with_axis(signal, **labels, age=np.repeat([3.0, 1, 4, 1, 5, 9], 12))
    bad = np.outer(np.arange(72) < 12, np.arange(4) == 1)
    data = data.assign(rejected=("observation", np.arange(72) == 7), bad=(DIMS[:2], bad))
    if lazy:
        data["signal"] = DIMS, da.from_array(signal, (30, 3, 2, -1))
    return data


def averaged(test, **options):
    return lambda data: test(ops.average(data), **options)


PICKS = {"channels": [NAMES[2], NAMES[1], NAMES[0]]}
CHAINS = {
    "average": ops.average,
    "difference": lambda data: ops.difference(data, waves={"effect": "a - b"}),
    "overview": lambda data: with_overview(standardise(data)),
    "ttest": averaged(ops.ttest, contrast="a - b", **PICKS),
    "yuen": averaged(ops.ttest, contrast="a - b", trim=0.2),
    "anova": averaged(ops.anova, within="condition", **PICKS),
    "regress": averaged(ops.regress, formula="age", contrast="a - b", **PICKS),
    "glm": lambda data: ops.glm(
        data.isel(observation=slice(24)), formula="condition", method="irls", **PICKS
    ),
    "glm test": lambda data: ops.glm(
        data.isel(observation=slice(24)), formula="condition", test="a - b"
    ),
    "lmm": lambda data: ops.lmm(data, formula="condition + (1 + condition | subject)", **PICKS),
}


@pytest.mark.parametrize(
    ("name", "n_samples", "lazy"),
    [(name, 1, False) for name in CHAINS] + [("ttest", 3, True)],
)
def test_each_value_of_the_axis_gets_what_it_would_get_alone(name, n_samples, lazy):
    data = trials(n_samples, lazy)
    whole, alone = compute(
        CHAINS[name](data), CHAINS[name](data.isel(frequency=1, drop=True)), what=""
    )
    main = whole["statistic" if "statistic" in whole else "signal"]
    assert main.dims[-3:] == DIMS[1:]
    assert whole["unit"].dims == whole["x"].dims == ("channel",)
    assert "bad" not in whole or whole["bad"].dims == DIMS[:2]
    part = whole.isel(frequency=1, drop=True)
    assert list(part["channel"].values) == list(alone["channel"].values)
    for key in part.data_vars:
        if part[key].dtype.kind in "fib" and not key.startswith("pending"):
            np.testing.assert_allclose(part[key], alone[key], rtol=1e-4, atol=1e-6, err_msg=key)
    remarks = " ".join([*whole.attrs.get("history", ()), *whole.attrs.get("warnings", ())])
    assert " at 4 Hz" not in remarks
    if "statistic" in whole:
        corrected = ops.correct(whole, methods=["tmax", "cluster"], resamples=20)
        assert corrected["p_adjusted"].dims[-3:] == DIMS[1:]
        assert (corrected["p_adjusted"].isnull() == main.isnull()).all()


@pytest.mark.parametrize("shape", [(2, 3, 4, 5), (1, 1, 1, 1), (2, 1, 4, 1), (2, 3, 1, 5)])
def test_folding_can_be_undone(shape):
    data = with_axis(noise(*shape), frequency_=1.0).assign(
        gain=("channel", noise(shape[1])),
        edge=(DIMS[2:], noise(*shape[2:]) > 0),
    )
    data = data.assign_coords(cycles=("frequency", noise(shape[2])))
    xr.testing.assert_identical(unfold(fold(data)), data)
    folded = fold(data.chunk(channel=2, frequency=3)).chunk(channel=5)
    xr.testing.assert_identical(unfold(folded).compute(), data)


def test_a_label_or_a_side_variable_is_not_taken_for_the_axis():
    plain = dataset(noise(4, 2, 3), frequency=[1.0, 2.0])
    assert extra_axis(plain) is None
    assert extra_axis(dataset(noise(4, 2, 3)).assign(psd=("frequency", [1.0]))) is None
    with pytest.raises(ErpflowError, match="no axis of frequencies") as error:
        ops.select(plain, frequency=[1, 2])
    assert "`where`" in error.value.remedy
    both = with_axis(noise(4, 2, 2, 3), [0.0, 0.1], "training_time", frequency=[1.0, 2.0])
    assert ops.ttest(both)["p"].dims == ("channel", "training_time", "time")


def test_other_operators_refuse_the_axis_without_reading_a_sample():
    with no_computing(), rehearsal(), pytest.raises(ErpflowError, match="axis of freq") as error:
        ops.baseline(trials(lazy=True), window=[0, 0.02])
    assert "`measure`" in error.value.remedy


@pytest.mark.parametrize("method", ["rft", "cluster_depth"])
def test_corrections_over_time_alone_refuse_the_axis(method):
    with pytest.raises(ErpflowError, match="over time alone"):
        ops.correct(ops.ttest(with_axis(noise(6, 2, 3, 9))), methods=method)


def test_select_takes_a_range_of_the_axis():
    data = with_axis(noise(2, 3, 4, 5))
    chosen = ops.select(data, frequency=["6 Hz", "10 Hz"], channels=NAMES[2])
    np.testing.assert_array_equal(chosen["signal"], data["signal"][:, 2:, 1:3])
    for band, problem in ([7, 8], "holds none"), ([6, 30], "reaches outside"), ([9, 6], "above"):
        with pytest.raises(ErpflowError, match=problem):
            ops.select(data, frequency=band)


def test_measure_averages_its_band_and_leaves_bad_channels_out_of_a_region():
    data = trials(lazy=True)
    bands = {"low": {"frequency": [4, 6]}, "high": {"frequency": [9, 9]}}
    found = ops.measure(data, measures=bands, regions={"front": NAMES[:3]}, window=[0.01, 0.03])
    signal = data["signal"].values[..., 1:4]
    expected = [signal[:6, [0, 2], :2].mean(), signal[:6, [0, 2], 2].mean()]
    np.testing.assert_allclose(found["value"][0], expected)
    np.testing.assert_allclose(found["value"][2, 0], signal[12:18, :3, :2].mean())
    assert extra_axis(found) is None
    assert "averaged over 2 frequencies (4 to 6 Hz)" in found.attrs["history"][-1]


def test_a_spectrum_has_one_weight_per_trial_and_channel():
    signal = noise(30, 2, 4, 1)
    labels = {"subject": 1, "condition": ["a", "b"]}
    options = {"formula": "condition", "method": "wls", "test": "a - b"}
    spectrum = ops.glm(with_axis(signal, **labels), **options)
    course = ops.glm(dataset(signal[..., 0], **labels), **options)
    spectrum, course = (ops.correct(test, resamples=50) for test in (spectrum, course))
    for name in ("statistic", "p_adjusted", "erp"):
        np.testing.assert_allclose(spectrum[name].values[..., 0], course[name])
    np.testing.assert_allclose(spectrum["weight"].isel(frequency=3), course["weight"])


@pytest.mark.parametrize("shape", [(6, 4, 7), (6, 4, 1), (1, 4, 7)])
def test_clusters_and_tfce_equal_those_of_mne(shape):
    signal = noise(8, *shape) + 0.5
    methods = [{"cluster": {"t": 2}}, "tfce"]
    result = ops.correct(ops.ttest(with_axis(signal)), methods=methods, resamples=256)
    linked = sparse.coo_array(result["neighbours"].values * 1.0)
    shared = {"adjacency": mne.stats.combine_adjacency(linked, *shape[1:]), "out_type": "mask"}
    t, masks, p, _ = mne.stats.permutation_cluster_1samp_test(signal, 2, "all", **shared)
    np.testing.assert_allclose(result["statistic"], t)
    assert len(masks) == result.sizes["cluster"] > 1
    for mask, their_p in zip(masks, p, strict=True):
        (number,) = np.unique(result["cluster_label"].values[mask])
        np.testing.assert_array_equal(result["cluster_label"] == number, mask)
        # MNE may count the observed labelling twice among its 128 relabellings.
        assert result["cluster_p"].sel(cluster=number) == pytest.approx(their_p, abs=1.01 / 128)
    steps = {"start": 0, "step": 0.02}
    enhanced = mne.stats.permutation_cluster_1samp_test(signal, steps, 1, **shared)[0]
    large = abs(t) > 2
    np.testing.assert_allclose(abs(result["tfce"].values[large]), abs(enhanced[large]), rtol=0.03)


def test_adjacent_values_do_not_count_as_neighbouring_channels():
    signal = 0.01 * noise(8, 3, 4, 1)
    signal[:, 0] += 1
    signal[:, 1, 0] += 1
    chain = {NAMES[0]: NAMES[1], NAMES[1]: NAMES[2]}
    method = {"cluster": {"t": 20, "min_neighbours": 1}}
    result = ops.correct(ops.ttest(with_axis(signal)), methods=[method], neighbours=chain)
    assert np.argwhere(result["cluster_label"].values).tolist() == [[0, 0, 0], [1, 0, 0]]


def test_points_that_are_always_missing_are_in_no_correction():
    signal = noise(8, 3, 4, 6) + 0.8
    padded = np.full((8, 3, 4, 10), np.nan)
    padded[:, :, 1:, 2:8] = signal[:, :, 1:]
    methods = ["tmax", "cluster", "tfce", "fdr_bh", "bonferroni", "holm", "gfwer"]
    found, expected = (
        ops.correct(ops.ttest(with_axis(each)), methods=methods)["p_adjusted"]
        for each in (padded, signal[:, :, 1:])
    )
    np.testing.assert_allclose(found[:, :, 1:, 2:8], expected)
    assert found.count() == expected.size


def rejections(size, n_studies):
    """Return where each correction finds an effect that lies at the first value of the axis."""
    design, draws = t_design(np.zeros(8, int), np.ones(1), False, "auto"), Draws(256, True, 0)
    methods, found = [METHODS[name]() for name in ("tmax", "cluster", "fdr_bh")], []
    tested, linked = np.ones((2 * 4, 3), bool), ~np.eye(2, dtype=bool)
    for values in noise(n_studies, 8, 2, 4, 3, seed=3):
        values[:, :, 0] += size
        values = values.reshape(8, -1)
        t = values.mean(axis=0) / values.std(axis=0, ddof=1) * np.sqrt(8)
        family = Family(tested, t, 2 * stats.t.sf(abs(t), 7), 0, 0.05, design, linked, n_values=4)
        summaries, blocks = [m.summary(family) for m in methods[:2]], [design.prepare(values)]
        nulls = summarise_resamples(design, blocks, t.size, summaries, draws, (0, 256), 256)
        found.append(
            [m.conclude(family, n).p for m, n in zip(methods, [*nulls, None], strict=True)]
        )
    return np.reshape(found, (n_studies, 3, 2, 4, 3)) <= 0.05


def test_errors_are_controlled_over_the_whole_axis_and_power_grows():
    low, high = stats.binom.ppf([0.001, 0.999], 1000, 0.05)
    errors = rejections(0, 1000).any(axis=(2, 3, 4)).sum(axis=0)
    assert ((low <= errors) & (errors <= high)).all()
    weak, strong = rejections(0.5, 100), rejections(2, 100)
    hits = [each[:, :, :, 0].mean(axis=(0, 2, 3)) for each in (weak, strong)]
    assert (hits[1] > hits[0] + 0.3).all()
    assert strong[:, 0, :, 1:].any(axis=(1, 2, 3)).sum() <= stats.binom.ppf(0.999, 100, 0.05)
