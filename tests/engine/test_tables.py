import codecs

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import erpflow
from erpflow.engine.tables.effects import CLUSTERS, EFFECTS
from erpflow.engine.tables.reading import load_step
from erpflow.ops.overview import with_overview
from tests.storing import write_tables

CONTRAST = {"contrast": {"=1+1": 1, "@home": -1}}


@pytest.fixture(scope="module")
def tree():
    effect = {"latency": "300 ms", "width": "150 ms", "amplitude": {"=1+1": "-10 uV"}}
    simulate = {
        "subjects": 10,
        "trials": {"=1+1": 12, "@home": 12},
        "components": {"n3": effect},
        "rate": 100,
        "artefacts": 0.2,
    }
    strict = {"cluster": {"name": "strict", "p": 0.001}}
    methods = ["tmax", "fdr_bh", {"gfwer": {"u": 3}}, "cluster", strict]
    steps = {
        "erps": [{"reject": {"peak_to_peak": "100 uV"}}, "average"],
        "found": [{"from": "erps"}, {"ttest": CONTRAST}, {"correct": {"methods": methods}}],
        "none": [
            {"from": "erps"},
            {"ttest": CONTRAST | {"window": [-0.2, -0.15]}},
            {"correct": {"methods": [{"cluster": {"p": 1e-9}}]}},
        ],
        "plain": [{"from": "erps"}, {"ttest": CONTRAST}],
    }
    return erpflow.run({"erpflow": 1, "data": {"simulate": simulate}, "steps": steps}, cache=False)


@pytest.fixture(scope="module")
def written(tree, tmp_path_factory):
    return {path.stem: path for path in write_tables(tree, tmp_path_factory.mktemp("tables"))}


def test_each_step_has_its_tables_with_a_byte_order_mark(written):
    kinds = ("trials", "effects", "clusters", "methods", "points", "accounting")
    tests = {f"{step}_{kind}" for step in ("found", "none", "plain") for kind in kinds}
    assert set(written) == {"erps_trials", "erps_accounting", "erps_quality", *tests}
    assert all(path.read_bytes().startswith(codecs.BOM_UTF8) for path in written.values())


def test_every_trial_is_accounted_for_with_its_reason(written):
    trials = pd.read_csv(written["erps_trials"])
    assert len(trials) == 20
    assert (trials["kept"] + trials["dropped"] == 12).all()
    assert trials["dropped"].sum() == trials.filter(like="dropped: ").sum().sum() > 0


def test_labels_are_not_formulas_and_negative_numbers_stay_numbers(written):
    assert set(pd.read_csv(written["erps_trials"])["condition"]) == {"'=1+1", "'@home"}
    assert pd.read_csv(written["found_points"])["time_ms"].min() == -200


@pytest.mark.parametrize("method", ["tmax", "fdr_bh", "gfwer"])
def test_runs_cover_each_significant_point_once(tree, written, method):
    result = load_step(tree, "found").sel({"method": method})
    times = np.round(1000 * result["time"])
    covered = 0 * result["significant"]
    for run in pd.read_csv(written["found_effects"]).query("method == @method").itertuples():
        inside = (
            (result["channel"] == run.channels) & (times >= run.start_ms) & (times <= run.end_ms)
        )
        covered = covered + inside
        assert abs(run.statistic) == pytest.approx(abs(result["statistic"]).where(inside).max())
        assert run.p_adjusted == pytest.approx(result["p_adjusted"].where(inside).min())
    assert covered.any()
    assert (covered == result["significant"]).all()


def test_outright_rejections_stand_apart(written):
    effects = pd.read_csv(written["found_effects"])
    assert effects.query("outright")["n_points"].sum() == 3
    assert (effects["outright"] == (effects["p_adjusted"] == 0)).all()
    assert pd.read_csv(written["found_points"])["outright_gfwer"].sum() == 3
    assert (pd.read_csv(written["found_methods"])["smallest_p_adjusted"] > 0).all()


def test_clusters_of_several_methods_keep_their_own_points(tree, written):
    clusters = pd.read_csv(written["found_clusters"])
    assert list(clusters["n_points"]) == list(tree["found"]["cluster_size"].values)
    assert set(clusters.query("significant")["method"]) == {"cluster", "strict"}
    listed = pd.read_csv(written["found_effects"])["cluster"].dropna()
    assert list(listed) == list(clusters.query("significant")["cluster"])


def test_points_are_the_stored_values(tree, written):
    points, result = pd.read_csv(written["found_points"]), load_step(tree, "found")
    np.testing.assert_allclose(points["statistic"], result["statistic"].values.ravel(), rtol=1e-7)
    stored = result["p_adjusted"].sel({"method": "fdr_bh"}).values.ravel()
    np.testing.assert_allclose(points["p_adjusted_fdr_bh"], stored, rtol=1e-7)


@pytest.mark.parametrize("step", ["none", "plain"])
def test_empty_tables_keep_their_headers(written, step):
    for kind, columns in (("effects", EFFECTS), ("clusters", CLUSTERS)):
        table = pd.read_csv(written[f"{step}_{kind}"])
        assert (list(table), len(table)) == (columns, 0)


@pytest.mark.parametrize(("label", "heading"), [("self", "self"), ("=1+1", "'=1+1")])
def test_any_label_can_head_a_column(tmp_path, label, heading):
    trials = erpflow.read(simulate={"subjects": 1, "trials": {"a": 4}, "rate": 100})
    measured = erpflow.ops.measure(trials, kind="mean", window=[0.1, 0.2])
    labels = np.full(measured.sizes["observation"], "@me", dtype=object)
    step = with_overview(measured).assign_coords({label: ("observation", labels)})
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"steps": ["p1"]}), "p1": step})
    write_tables(tree, tmp_path)
    assert set(pd.read_csv(tmp_path / "p1_values.csv")[heading]) == {"'@me"}
