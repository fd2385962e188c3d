"""Another package's tests get corrections, sweeps, calibration and reports from `erpflow.plugins`."""

import ast
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from erpflow import ErpflowError, ops, plugins
from erpflow.ops import registry
from tests.support import dataset, groups, install_example, paired

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

OWN_KIND = '''
from pathlib import Path

import xarray as xr
from scipy import stats

from erpflow import plugins


@plugins.operator(gives="result", lazy=False)
def overall(data: xr.Dataset, *, contrast: plugins.Contrast, window: plugins.Window) -> xr.Dataset:
    """Test the mean of all channels in a window."""
    data, samples = plugins.tested_part(data, window=window)
    layout = plugins.read_layout(data, contrast, "condition")
    (values,) = plugins.compute(layout.units(data["signal"].data[:, :, samples]), what="Testing")
    p = stats.ttest_1samp(values.mean(axis=(1, 2)), 0).pvalue
    axes = {"channel": data["channel"].values, "time": data["time"].values[samples]}
    maps = {"statistic": (list(axes), values.mean(axis=0))}
    return plugins.as_result(xr.Dataset({"p": p} | maps, axes), "overall", of=data)


def evidence(result):
    maps = xr.Dataset({"statistic": result["statistic"], "significant": result["statistic"] > 9})
    return [plugins.Finding("", "mean", float(result["p"]), 0.05, maps)]


script = Path(__file__).with_name("own.js")
script.write_text('window.ranksWasHere = "</script>";')
plugins.result_kind(
    "overall",
    evidence=evidence,
    scripts=[script],
)
'''
RECIPE = """
title: Ranks
parameters: {window: [200 ms, 500 ms]}
data:
  simulate:
    subjects: 10
    trials: {a: 4, b: 4}
    rate: 25 Hz
    montage: biosemi16
    components: {P3: {latency: 400 ms, width: 200 ms, amplitude: {a: 30 uV}}}
steps:
  erps: [{select: {channels: [Cz, Pz, P3, P4]}}, average]
  ranks:
    - from: erps
    - signed_rank: {contrast: a - b, window: $window}
    - correct: {methods: [tmax, fdr_bh, cluster], neighbours: none}
  mean: [{from: erps}, {overall: {contrast: a - b, window: $window}}]
sweep:
  window: [[200 ms, 500 ms], [-200 ms, 0 ms]]
"""
PROGRAM = """
import erpflow

erpflow.run("r.yaml", out="run")
effect = {"effect": "100 uV", "time": "400 ms", "channels": "Pz", "subjects": 10}
erpflow.calibrate("r.yaml", "ranks", out="ranks", report=False, studies=100, power_studies=10, **effect)
erpflow.calibrate("r.yaml", "mean", out="mean", report=False, studies=100)
"""


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    """The results of a process in which the package is installed."""
    home = tmp_path_factory.mktemp("outside")
    install_example(home / "site", "ranks", own=OWN_KIND)
    (home / "r.yaml").write_text(RECIPE)
    environment = os.environ | {"PYTHONPATH": str(home / "site")}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=home, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    def step(folder, name):
        return xr.open_dataset(home / folder / "results.zarr", engine="zarr", group=name).load()

    return SimpleNamespace(home=home, step=step)


def test_the_package_imports_nothing_of_erpflow_but_the_interface(outside):
    imported = set()
    for path in (outside.home / "site/ranks").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("erpflow"):
                imported |= {f"{node.module}.{name.name}" for name in node.names}
    assert {".".join(name.split(".")[:2]) for name in imported} == {"erpflow.plugins"}


def test_its_corrected_p_values_equal_scipys(outside):
    erps, result = outside.step("run", "erps"), outside.step("run", "ranks")
    waves = erps["signal"].sel(time=result["time"]).values
    values = (waves[erps["condition"] == "a"] - waves[erps["condition"] == "b"]).reshape(10, -1)

    def z(sample):
        wilcoxon = stats.wilcoxon(sample, alternative="greater", method="asymptotic")
        return wilcoxon.zstatistic

    np.testing.assert_allclose(result["statistic"].values.ravel(), z(values))
    signs = 1 - 2 * ((np.arange(1024)[:, None] >> np.arange(10)) & 1)
    ranks = np.sign(values) * stats.rankdata(abs(values), axis=0)
    largest = abs(signs @ ranks).max(axis=1)
    expected = (largest[:, None] >= abs(ranks.sum(axis=0))).mean(axis=0)
    np.testing.assert_allclose(result["p_adjusted"].sel(correction="tmax").values.ravel(), expected)
    np.testing.assert_allclose(
        result["p_adjusted"].sel(correction="fdr_bh").values.ravel(),
        stats.false_discovery_control(stats.wilcoxon(values, method="asymptotic").pvalue),
    )
    assert result["significant"].any(["channel", "time"]).all()


@pytest.mark.parametrize("step", ["ranks", "mean"])
def test_its_tests_are_swept(outside, step):
    evidence = outside.step("run", f"{step}-sweep")["evidence"]
    assert evidence.sel(variant=1).all()
    assert not evidence.sel(variant=2).any()


def test_its_tests_are_calibrated(outside):
    rates = pd.read_csv(outside.home / "ranks/tables/ranks_rates.csv").set_index("method")
    assert list(rates.index) == ["tmax", "fdr_bh", "cluster", "uncorrected"]
    assert (rates["against_alpha"] == "above").tolist() == [False, False, False, True]
    assert outside.step("ranks", "ranks")["power"].isel(finding=1).item() == 1  # of FDR
    own = outside.step("mean", "mean")
    assert own["rate_studies"].item() == 100
    assert own["rate_lower"] < 0.05 < own["rate_upper"]


def test_its_report_has_findings_figures_tables_and_its_script(outside):
    page = (outside.home / "run/report.html").read_text(encoding="utf-8")
    assert "Signed-rank test over subjects, two-sided (n = 10)." in page
    assert "Critical z" in page
    assert 'window.ranksWasHere = "<\\/script>";' in page
    assert len(pd.read_csv(outside.home / "run/tables/ranks_effects.csv")) > 0
    assert "signed-rank test" in (outside.home / "run/methods.txt").read_text(encoding="utf-8")


@pytest.fixture
def declare(monkeypatch):
    """`operator`, whose declarations end with the test."""
    monkeypatch.setattr(registry, "_registered", dict(registry.operators()))
    return plugins.operator


def welch_t(values, group):
    return stats.ttest_ind(values[group == 0], values[group == 1], equal_var=False).statistic


def run_own_test(data, resampling=True):
    data = ops.select(data, types="eeg")  # an operator gets its data with all labels filled in
    layout = plugins.read_layout(data, "a - b", "condition")
    values, keep = layout.units(data["signal"].data), layout.kept_units(plugins.kept(data))
    t = welch_t(values[keep], layout.groups[keep])
    maps = {"statistic": t, "p": 2 * stats.norm.sf(abs(t))}
    result = plugins.result_of_test(data, layout, maps, name="Own test", statistic_name="t")
    if not resampling:
        return result
    design = plugins.permutation_design(layout, welch_t)
    return plugins.attach_hypothesis(result, plugins.Hypothesis(values, keep, design))


@pytest.fixture
def two_groups(random):
    data = groups(random.normal(2, 1, (5, 3, 4)), random.normal(0, 1, (4, 3, 4)))
    data["rejected"] = ("observation", np.arange(9) == 0)
    data["bad"] = (("observation", "channel"), np.arange(27).reshape(9, 3) == 5)
    return data


def test_groups_are_shuffled_without_rejected_observations_or_bad_channels(two_groups):
    data = two_groups
    result = ops.correct(run_own_test(data))
    values = data["signal"].values[1:, :2].reshape(8, -1)
    null = stats.permutation_test(
        (np.arange(4), np.arange(4, 8)),
        lambda a, b: abs(stats.ttest_ind(values[a], values[b], equal_var=False).statistic).max(),
        vectorized=False,
    ).null_distribution
    observed = abs(welch_t(values, np.arange(8) // 4))
    p = result["p_adjusted"].sel(correction="tmax").values
    np.testing.assert_allclose(p[:2].ravel(), (null[:, None] >= observed - 1e-12).mean(axis=0))
    assert np.isnan(p[2]).all()
    assert any("marked bad" in text for text in result.attrs["warnings"])


def test_clusters_of_a_test_without_critical_values_take_a_threshold(two_groups):
    test = run_own_test(two_groups)
    with pytest.raises(ErpflowError, match=r"cluster: \{t: 2\}"):
        ops.correct(test, methods="cluster", neighbours="none")
    result = ops.correct(test, methods={"cluster": {"t": 2}}, neighbours="none")
    assert result["cluster_threshold"].item() == 2


def test_a_test_without_relabellings_takes_corrections_of_its_p_values_only(random):
    test = run_own_test(
        groups(random.normal(1, 1, (9, 2, 5)), random.normal(0, 1, (9, 2, 5))), False
    )
    result = ops.correct(test, methods=["bonferroni", "holm", "fdr_bh"])
    adjusted = result["p_adjusted"].sel(correction="bonferroni")
    np.testing.assert_allclose(adjusted, np.minimum(10 * test["p"], 1))
    for method in ("tmax", "rft"):
        with pytest.raises(ErpflowError, match=r"(?s)gives only p-values.*fdr_bh"):
            ops.correct(test, methods=method)


def test_a_statistic_that_is_not_centred_and_a_second_tail_are_refused(random):
    data = ops.select(groups(*random.normal(size=(2, 6, 2, 3))), types="eeg")
    layout, values = plugins.read_layout(data, "a - b", "condition"), data["signal"].values

    def u(values, group):
        return stats.mannwhitneyu(values[group == 0], values[group == 1], method="asymptotic")[0]

    maps = {"statistic": u(values, layout.groups), "p": np.ones((2, 3))}
    result = plugins.result_of_test(data, layout, maps, name="U test", statistic_name="U")
    hypothesis = plugins.Hypothesis(values, design=plugins.permutation_design(layout, u))
    with pytest.raises(ErpflowError, match="does not lie around zero"):
        ops.correct(plugins.attach_hypothesis(result, hypothesis))
    with pytest.raises(ErpflowError, match="has the tail 'both', but its hypothesis 'less'"):
        plugins.attach_hypothesis(result, plugins.Hypothesis(tail="less"))


def test_a_map_of_the_wrong_shape_is_refused(random):
    data = paired(*random.normal(size=(2, 5, 2, 3)))
    layout = plugins.read_layout(data, "a - b", "condition")
    maps = {"statistic": np.zeros((3, 2)), "p": np.ones((2, 3))}
    with pytest.raises(ErpflowError, match=r"'statistic' has the shape \(3, 2\)"):
        plugins.result_of_test(data, layout, maps, name="A test", statistic_name="t")


def test_an_operator_may_take_the_result_of_rft_by_either_name(declare, random):
    result = ops.rft(dataset(random.normal(size=(20, 3, 8)), subject="s"), contrast="a")
    for name in ("rft", "field"):

        @declare(takes=(name,), gives="result")
        def largest_t2(data):
            return plugins.as_result(xr.Dataset({"top": data["t2"].max()}), "top", of=data)

        assert largest_t2(result)["top"] == result["t2"].max()
        with pytest.raises(ErpflowError, match="needs the result of `rft`"):
            largest_t2(dataset(np.zeros((2, 1, 2))))


@pytest.mark.parametrize("kind", ["test", "microstates", "epochs", "methods"])
def test_a_kind_that_is_taken_is_refused(kind):
    with pytest.raises(ErpflowError, match="is taken"):
        plugins.result_kind(kind)
