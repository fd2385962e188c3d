"""The bundled recipes on real recordings, against published and independently measured figures."""

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy import stats

import erpflow
from erpflow import ops
from erpflow.recipe.plan import bundled_recipes

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def significant_clusters(result, method):
    """Sign, first and last millisecond, and size of each."""
    labels = (
        result.cluster_label.sel({"method": method})
        if "method" in result.cluster_label.dims
        else result.cluster_label
    )
    found = []
    for cluster in result.cluster.values[
        (result.cluster_method == method) & (result.cluster_p <= 0.05)
    ]:
        times = 1000 * result.time.values[(labels == cluster).any("channel")]
        one = result.sel(cluster=cluster)
        found.append(
            (
                np.sign(one.cluster_mass.item()),
                round(times[0]),
                round(times[-1]),
                one.cluster_size.item(),
            )
        )
    return found


def test_the_figures_of_groppe_et_al(shared):
    tree = erpflow.run("groppe2011", {"data": shared / "data/groppe_oddball"})
    result = tree["oddball"].to_dataset()
    assert (result.statistic.size, result.attrs["n_resamples"]) == (5226, 256)
    critical = result.critical.sel({"method": ["tmax", "fdr_bh", "fdr_by", "gfwer"]})
    np.testing.assert_allclose(critical, [8.73, 3.00, 5.65, 7.06], atol=0.005)
    assert tree["early"].critical.item() == pytest.approx(4.04, abs=0.005)
    beyond = result.significant.sel({"method": "tmax"})
    assert beyond.sum() == (abs(result.statistic) > critical[0]).sum() == 166
    assert result.time[beyond.sel(channel="MiCe")][0] == pytest.approx(0.252)
    assert result.neighbours.sum() / 26 == pytest.approx(3.85, abs=0.005)
    assert [c[:3] for c in significant_clusters(result, "cluster")] == [(1, 208, 752)]
    assert result.cluster_mass[0] == pytest.approx(10899.64, abs=0.005)
    assert result.cluster_p[0] == 2 / 256
    strict = significant_clusters(result, "cluster_strict")
    assert {c[:3] for c in strict[:4]} == {
        (1, 248, 588),
        (1, 632, 680),
        (-1, 668, 700),
        (-1, 732, 804),
    }
    assert [c[3] for c in strict[4:]] == [4, 4]


def test_the_window_analysis_of_groppe_et_al(shared):
    data = ops.select(
        erpflow.read(shared / "data/groppe_oddball/sub-{subject}-ave.fif"), window=[0.3, 0.6]
    )
    means = data.signal.mean(["channel", "time"]).expand_dims(channel=["all"], time=[0.45])
    result = ops.ttest(means.to_dataset(), contrast="case_target - case_standard")
    assert result.statistic.values.item() ** 2 == pytest.approx(56.14, abs=0.005)


def test_the_n400(shared, tmp_path):
    result = erpflow.run("n400", {"data": shared / "data/n400_sentences"}, tmp_path)[
        "n400"
    ].to_dataset()
    assert (tmp_path / "report.html").stat().st_size < 6e6
    effect = result.estimate.sel(channel=["Cz", "CPz", "Pz"], time=slice(0.4, 0.6)).mean()
    assert effect == pytest.approx(-2, abs=0.3)
    ((sign, first, last, _),) = significant_clusters(result, "cluster")
    assert sign == -1
    assert (first, last) == pytest.approx((350, 670), abs=10)


def test_the_p3_of_the_eeglab_sample(shared):
    data = erpflow.read(
        shared / "data/eeglab_sample/eeglab_data.set", conditions={"square": "square"}
    )
    erp = ops.average(ops.baseline(ops.epoch(data, window=[-0.2, 0.8]), window=[-0.2, 0]))
    # The known figure was measured from the sample nearest to 300 ms, which lies before it.
    assert ops.select(
        erp, channels="Pz", window=[0.296, 0.5]
    ).signal.mean().values == pytest.approx(17.1, abs=0.1)
    response = erpflow.run("eeglab_sample", {"data": shared / "data/eeglab_sample"})["response"]
    assert response.significant.sel({"channel": "Pz", "method": "tmax"}).sel(
        time=0.43, method="nearest"
    )
    assert response.sizes["channel"] == 30


def test_the_simulated_oddball_finds_what_was_planted():
    result = erpflow.run("oddball")["p3"].to_dataset()
    ((sign, first, last, _),) = significant_clusters(result, "cluster")
    assert sign == 1
    assert 150 < first < 400 < last < 650


def window_test(name, folder, *chain):
    """A bundled recipe's data and a chain, up to subjects' averages in a window."""
    recipe = YAML(typ="safe").load(bundled_recipes()[name]) | {"steps": {"s": list(chain)}}
    return erpflow.run(recipe, {"data": folder})["s"].signal.mean(["channel", "time"]).values


def test_the_visibility_effect_in_attention_shifting(shared):
    chain = {"average": {"by": ["subject", "visibility"]}}, {"select": {"window": [0.15, 0.25]}}
    brief, long = (
        window_test("attention_shifting", shared / "data/attention_shifting", *chain)
        .reshape(15, 2)
        .T
    )
    assert np.mean(long - brief) == pytest.approx(-3.19, abs=0.005)
    assert stats.ttest_rel(long, brief).statistic == pytest.approx(-6.13, abs=0.005)


def test_the_mismatch_effect_in_uci_alcoholism(shared):
    window = {"select": {"window": [0.22, 0.26], "channels": ["P7", "P8", "PO7", "PO8"]}}
    means = window_test(
        "uci_alcoholism",
        shared / "data/uci_alcoholism",
        {"baseline": {"window": [0, 0.05]}},
        "average",
        window,
    )
    _, match, mismatch = means.reshape(20, 3).T
    assert np.mean(mismatch - match) == pytest.approx(3.7, abs=0.15)
    assert stats.ttest_rel(mismatch, match).statistic == pytest.approx(4.1, abs=0.15)


def test_faces_against_houses_from_a_headset(shared):
    result = erpflow.run("muse_n170", {"data": shared / "data/muse_n170"})["n170"]
    assert (result.n_kept.sum() + result.n_dropped.sum(), result.sizes["channel"]) == (1174, 4)
    assert (
        result.significant.sel({"method": "cluster", "channel": "TP10"})
        .sel(time=slice(0.15, 0.3))
        .any()
    )
