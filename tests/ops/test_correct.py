import dask
import mne
import numpy as np
import pytest
from scipy import sparse, stats

from erpflow import ErpflowError, ErpflowWarning, ops
from erpflow.methods import p_adjustment
from erpflow.methods.relabel import Draws, shuffles, sign_flips
from tests.error_rates import false_positives, likely_rates
from tests.support import NAMES, dataset, groups, paired

TAILS = {"twotail": "both", "uppertail": "greater", "lowertail": "less"}
EVERY = ["tmax", "cluster", "fdr_bh", "fdr_by", "fdr_bky", "gfwer", "bonferroni", "holm"]
pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def corrected(data, contrast="a", tail="both", **options):
    return ops.correct(ops.ttest(data, contrast=contrast, tail=tail), **options)


def toolbox_data(stored, samples):
    if samples == "one":
        return dataset(stored["one_data"].transpose(2, 0, 1)), "a"
    return groups(*(stored[f"two_data_{g}"].transpose(2, 0, 1) for g in "ab")), "a - b"


def test_table_1_of_groppe():
    a = np.array([[2.9, 2.9], [1.1, 0.9], [3.2, 3.0]])[:, :, None]
    b = np.array([[1.1, 1.2], [0.2, 0.3], [1.2, 1.5]])[:, :, None]
    with pytest.warns(ErpflowWarning, match="smallest p.*0.25"):
        result = corrected(paired(a, b), "a - b", methods="tmax")
    np.testing.assert_allclose(result.statistic.values.ravel(), [4.63, 3.74], atol=0.005)
    np.testing.assert_allclose(
        np.sort(result.null[0]), np.repeat([0.28, 0.32, 1.18, 4.63], 2), atol=0.006
    )
    assert (result.p_adjusted == 0.25).all()
    assert (corrected(paired(a, b), "a - b", "greater").p_adjusted == 0.125).all()


@pytest.mark.parametrize("samples", ["one", "two"])
def test_tmax_matches_the_toolbox(reference, samples):
    stored = reference("mut_tmax")
    result = corrected(*toolbox_data(stored, samples))
    np.testing.assert_allclose(result.statistic, stored[f"{samples}_t"], atol=1e-10)
    np.testing.assert_allclose(result.p_adjusted[0], stored[f"{samples}_twotail_p"], atol=1e-12)
    # The toolbox interpolates its critical value in the same null distribution.
    interpolated = np.quantile(result.null, 0.95, method="hazen")
    assert interpolated == pytest.approx(stored[f"{samples}_twotail_crit"][1], rel=1e-8)
    beyond = abs(result.statistic) > result.critical.item()
    np.testing.assert_array_equal(beyond, stored[f"{samples}_twotail_p"] <= 0.05)


@pytest.mark.parametrize("tail", TAILS.values())
def test_tmax_matches_scipys_exact_test_on_each_side(random, tail):
    values = random.normal(0.3, 1, (8, 2, 3))

    def extreme(x, axis):
        t = stats.ttest_1samp(x, 0, axis=axis).statistic
        return {"both": np.abs(t), "greater": t, "less": -t}[tail].max(axis=-1)

    signs = stats.permutation_test(
        (np.ones(8),), lambda s: extreme(s * values.reshape(8, -1).T, 1), permutation_type="samples"
    )
    result = corrected(dataset(values), tail=tail)
    np.testing.assert_allclose(np.sort(result.null[0]), np.sort(signs.null_distribution), atol=1e-8)
    assert np.sign(result.critical.item()) == (-1 if tail == "less" else 1)


@pytest.mark.parametrize("samples", ["one", "two"])
@pytest.mark.parametrize("tail", TAILS)
def test_clusters_match_the_toolbox(reference, samples, tail):
    stored = reference("mut_cluster")
    data, contrast = toolbox_data(stored, samples)
    data = data.assign_coords(
        {a: ("channel", stored["chan_xyz"][:, i] / 100) for i, a in enumerate("xyz")}
    )
    result = corrected(data, contrast, TAILS[tail], methods="cluster", neighbours="1.01 cm")
    np.testing.assert_array_equal(result.neighbours | np.eye(6, dtype=bool), stored["neighbours"])
    seen = 0
    for key in (f"{samples}_{tail}_{sign}_clust" for sign in ("pos", "neg")):
        for number, mass in enumerate(stored.get(f"{key}_mass", ()), 1):
            members, seen = stored[f"{key}_ids"] == number, seen + 1
            ours = result.sel(cluster=result.cluster_label.values[members][0])
            np.testing.assert_array_equal(result.cluster_label == ours.cluster, members)
            assert ours.cluster_mass == pytest.approx(mass)
            theirs = stored[f"{key}_pval"][number - 1]
            if tail == "twotail":  # the toolbox doubles a one-sided p; we take either sign
                assert theirs / 2 <= ours.cluster_p <= theirs * (1 + 0.5 * (samples == "two"))
            else:
                assert ours.cluster_p == pytest.approx(theirs)
    assert seen == result.sizes["cluster"]


def test_gfwer_matches_the_toolbox(reference):
    stored = reference("mut_gfwer")
    methods = [{"gfwer": {"u": u, "name": f"u{u}"}} for u in (0, 1, 3)]
    result = corrected(dataset(stored["data"].transpose(2, 0, 1)), methods=methods)
    np.testing.assert_allclose(result.p, stored["p_raw"], atol=1e-12)
    for name in result.method.values:
        np.testing.assert_allclose(result.p_adjusted.sel({"method": name}), stored[f"{name}_p_adj"])


def test_clusters_match_mnes_on_the_same_neighbours(random):
    values = random.normal(0.4, 1, (10, 10, 30))
    result = corrected(dataset(values), methods="cluster")
    t, members, p, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        values.transpose(0, 2, 1),
        n_permutations="all",
        adjacency=sparse.coo_array(result.neighbours.values),
        out_type="mask",
    )
    assert len(members) == result.sizes["cluster"] > 10
    for mask, theirs in zip(members, p, strict=True):
        ours = result.sel(cluster=result.cluster_label.values[mask.T][0])
        np.testing.assert_array_equal(result.cluster_label == ours.cluster, mask.T)
        assert ours.cluster_mass == pytest.approx(t[mask].sum())
        assert ours.cluster_p == pytest.approx(theirs, abs=1 / 512)


@pytest.mark.parametrize("sizes", [(12,), (30,), (12, 20)])
def test_null_studies_hold_alpha(random, sizes):
    """benchmarks/error_rates.py has the long version."""
    data = groups(*(random.standard_normal((n, 4 * 1000, 12)).cumsum(axis=2) for n in sizes))
    test = ops.ttest(data, contrast="a" if len(sizes) == 1 else "a - b")
    (counts, _), (low, high) = false_positives(test, EVERY, 4), likely_rates(1000)
    rates = {name: np.mean(counts[name] > (1 if name == "gfwer" else 0)) for name in EVERY}
    assert max(rates.values()) <= high
    assert min(rates["tmax"], rates["cluster"], rates["gfwer"]) >= low


@pytest.mark.parametrize("sizes", [(12,), (30,), (12, 20)])
def test_a_sampled_null_is_that_of_the_relabelled_data(random, sizes):
    data = groups(*(random.normal(0.3, 1, (n, 2, 5)) for n in sizes))
    values, draws = data.signal.values.reshape(-1, 10), Draws(100, False, 3)
    if len(sizes) == 1:
        contrast, signs = "a", sign_flips(sizes[0], draws, 0, 100)
        t = stats.ttest_1samp(signs[..., None] * values, 0, axis=1).statistic
    else:
        contrast, dealt = "a - b", shuffles(np.repeat([0, 1], sizes), draws, 0, 100)
        t = np.array([stats.ttest_ind(values[g == 0], values[g == 1]).statistic for g in dealt])
    result, p = corrected(data, contrast, methods=EVERY, resamples=99, seed=3), {}
    p["tmax"] = (abs(t).max(axis=1)[:, None] >= abs(t[0])).mean(axis=0)
    raw = result.p.values.ravel()
    p["bonferroni"], p["holm"] = np.minimum(10 * raw, 1), p_adjustment.holm(raw)
    p["fdr_bh"], p["fdr_by"] = (stats.false_discovery_control(raw, method=m) for m in ("bh", "by"))
    p["fdr_bky"] = p_adjustment.benjamini_krieger_yekutieli(raw, 0.05)
    for name, expected in p.items():
        np.testing.assert_allclose(result.p_adjusted.sel(correction=name).values.ravel(), expected)


def test_the_observed_labelling_counts_so_that_p_is_never_zero(random):
    result = corrected(
        dataset(random.normal(50, 1, (40, 4, 9))), methods=["tmax", "cluster"], resamples=99
    )
    assert result.p_adjusted.min(["channel", "time"]).values.tolist() == [0.01, 0.01]
    assert result.attrs["smallest_p"] == 0.01


def test_results_depend_on_the_seed_but_not_on_threads_chunks_or_other_methods(random):
    data = dataset(random.normal(0.2, 1, (30, 10, 200)))
    with dask.config.set(num_workers=1):
        one = corrected(data, methods=EVERY)
    with dask.config.set(num_workers=3):
        many = corrected(data.chunk(observation=7, channel=3), methods=EVERY)
    np.testing.assert_array_equal(one.null[:, 1:], many.null[:, 1:])
    np.testing.assert_array_equal(one.significant, many.significant)
    np.testing.assert_array_equal(corrected(data).null[0], one.null[0])
    assert not np.array_equal(corrected(data, seed=1).null[0], one.null[0])


@pytest.mark.parametrize("tail", TAILS.values())
@pytest.mark.parametrize("fault", ["zero", "constant", "residue", "levels", "nan", "inf"])
def test_flat_and_missing_channels_are_left_out_of_the_family(random, fault, tail):
    values = random.normal(0.5, 1, (26, 5, 12))
    expected = corrected(
        dataset(values[:, :4]), tail=tail, methods=EVERY, neighbours="6 cm", resamples=200
    )
    if fault in ("nan", "inf"):
        values[3, 4] = float(fault)
    else:
        levels = random.normal(5, 1, (26, 1))
        values[:, 4] = {
            "zero": 0,
            "constant": 3.3,
            "residue": 1e-15 * (5 + values[:, 4]),
            "levels": levels,
        }[fault]
    with pytest.warns(ErpflowWarning, match="Not tested.*Cz"):
        result = corrected(
            dataset(values), tail=tail, methods=EVERY, neighbours="6 cm", resamples=200
        )
    assert not result.significant.sel(channel="Cz").any()
    np.testing.assert_array_equal(result.p_adjusted[:, :4], expected.p_adjusted)
    np.testing.assert_array_equal(result.null, expected.null)


def test_no_cluster_is_a_normal_result(random):
    result = corrected(dataset(random.standard_normal((8, 3, 4))), methods=[{"cluster": {"t": 50}}])
    assert result.sizes["cluster"] == 0
    assert (result.p_adjusted == 1).all()


def test_two_cluster_methods_share_one_numbering(random):
    methods = ["cluster", "holm", {"cluster": {"statistic": "size", "name": "size"}}]
    result = corrected(dataset(random.normal(0.5, 1, (8, 5, 20))), methods=methods)
    assert set(result.cluster_method.values) == {"cluster", "size"}
    for cluster in result.cluster.values:
        one = result.sel(cluster=cluster)
        members = result.cluster_label.sel(correction=one.cluster_method.item()) == cluster
        assert members.sum() == one.cluster_size == (result.cluster_label == cluster).sum()


def test_a_subset_keeps_the_neighbours_of_the_full_montage(random):
    data = dataset(random.standard_normal((8, 10, 4)))
    full = corrected(data, methods="cluster").neighbours
    picks = ["Oz", "Fz", "FC1", "C4"]
    part = corrected(ops.select(data, channels=picks), methods="cluster").neighbours
    np.testing.assert_array_equal(part, full.sel(channel=picks, neighbour=picks))
    assert part.sum() == 2


def test_neighbours_can_be_listed_where_there_are_no_positions(random):
    data = dataset(random.standard_normal((8, 3, 4)), positions=False)
    with pytest.raises(ErpflowError, match="positions"):
        corrected(data, methods="cluster")
    linked = corrected(data, methods="cluster", neighbours={NAMES[0]: NAMES[2]}).neighbours
    assert np.argwhere(linked.values).tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result.isel(time=slice(2)), "sliced"),
        (lambda result: result.isel(channel=[2, 1, 0]), "sliced"),
        (lambda result: result.drop_encoding(), "lost"),
        (lambda result: result.assign(statistic=-result.statistic), "changed"),
        (ops.correct, "lost"),
    ],
)
def test_a_result_that_was_altered_is_refused(random, spoil, message):
    result = ops.ttest(dataset(random.normal(1, 1, (8, 3, 4))), contrast="a")
    with pytest.raises(ErpflowError, match=message):
        ops.correct(spoil(result))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([{"cluster": {"t": 0.05}}], "write `p: 0.05`"),
        ([{"cluster": {"t": 3, "p": 0.01}}], "both"),
        ([{"cluster": {"p": 2.3}}], "less than"),
        (["cluster", {"cluster": {"p": 0.01}}], "name"),
        ([{"gfwer": {"u": 12}}], "only 12 points"),
        (["fdr"], "Did you mean"),
    ],
)
def test_mistaken_methods_are_refused(random, methods, message):
    with pytest.raises(ErpflowError, match=message):
        corrected(dataset(random.standard_normal((8, 3, 4))), methods=methods)


def test_welchs_extremes_hold_alpha_when_the_small_group_varies_more(random):
    data = groups(random.normal(5, 3, (8, 2 * 600, 100)), random.normal(5, 1, (24, 2 * 600, 100)))
    test = ops.ttest(data, contrast="a - b", welch=True)
    low, high = likely_rates(600)
    assert low <= np.mean(false_positives(test, ["tmax"], 2)[0]["tmax"] > 0) <= high
    one = ops.ttest(data.isel(channel=[0, 1]), contrast="a - b", welch=True)
    default, flipped = (ops.correct(one, resamples=39, scheme=s).null for s in ("auto", "flip"))
    np.testing.assert_array_equal(default, flipped)


def test_small_welch_groups_are_shuffled_with_a_warning(random):
    test = ops.ttest(groups(*random.standard_normal((2, 5, 2, 3))), contrast="a - b", welch=True)
    with pytest.warns(ErpflowWarning, match="scheme: flip"):
        assert ops.correct(test).attrs["n_resamples"] == 252
    assert ops.correct(test, scheme="flip").attrs["n_resamples"] == 2**10
