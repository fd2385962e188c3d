"""The report of linear models: several families, F, TFCE, cluster depth, and weights."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow import plot
from erpflow.analyses.linear_models.display.design import MOST_FITS, MOST_TRIALS
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables import plane
from erpflow.plot import kit
from erpflow.report import figures, quality
from erpflow.report.summary import summarise_signal, summarise_test
from tests.report import studies
from tests.report.reading import csv, figure, layer, point_at

EFFECTS = ["kind", "turn", "kind:turn"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linear") / "out"
    erpflow.run(studies.linear(), out=folder, cache=False)
    return folder


def test_each_effect_has_its_own_findings_and_f_has_no_direction(results):
    summary = summarise_test("group", results["group"])
    titles = [family.topic for family in summary.families]
    assert titles == ["Effect of kind", "Effect of turn", "Interaction kind × turn"]
    found = results["group"]["significant"].any(["channel", "time"]).transpose("effect", "method")
    assert found[0].all()
    assert [[v.evidence for v in f.verdicts] for f in summary.families] == found.values.tolist()
    text = " ".join(summary.sentences())
    assert "Each of the 3 effects is corrected on its own" in text
    assert text.count("F has 1 and 7 degrees of freedom") == text.count("is exact") == 1
    assert not any(words in text for words in ("one-sided", "positive effects", "is positive"))


def test_cluster_depth_claims_timing_and_tfce_does_not(results):
    _, tfce, depth = summarise_test("group", results["group"]).claims
    assert "does not establish exactly where or when" in tfce
    assert "supports claims about timing" in depth


def test_a_regression_states_its_size_correlation_and_approximate_resampling(results):
    text = " ".join(summarise_test("slope", results["slope"]).sentences())
    assert f"(n = {results['slope']['n_kept'].sum().item()})" in text
    assert "partial r = " in text
    assert f"({results['slope'].attrs['scheme_text']}) is approximate" in text


def test_of_many_subjects_a_few_are_described_and_all_are_tabled(results, folder):
    summary = summarise_test("each", results["each"])
    assert [family.topic for family in summary.families] == [f"Subject 0{i}" for i in range(1, 5)]
    assert summary.basis[0] == results["each"].attrs["design_text"]
    assert summary.families[1].basis[0] == f"n = {results['each']['n_kept'][1].item()}."
    assert "first 4 of 8 subjects" in " ".join(summary.basis)
    methods = csv(folder, "each_methods")
    assert methods.columns[0] == "subject"
    found = results["each"]["significant"].sum(["method", "channel", "time"])
    assert methods["n_significant"].tolist() == found.values.tolist()


def test_tables_lead_with_the_effect(results, folder):
    for name in ("effects", "clusters", "methods", "points"):
        assert csv(folder, f"group_{name}").columns[0] == "effect"
    points, group = csv(folder, "group_points"), results["group"]
    assert points["effect"].unique().tolist() == EFFECTS
    assert "estimate" not in points
    np.testing.assert_allclose(points["statistic"], plane(group["statistic"]).ravel(), rtol=1e-6)
    np.testing.assert_allclose(points["score_tfce"], plane(group["tfce"]).ravel(), rtol=1e-6)
    clusters = csv(folder, "group_clusters")
    assert clusters["effect"].tolist() == group["cluster_effect"].values.tolist()
    assert clusters["n_points"].tolist() == group["cluster_size"].values.tolist()


def test_weight_metrics_are_tabled_where_there_are_weights(results, folder):
    metrics, fits = csv(folder, "fits_weight_metrics"), results["fits"]
    power = metrics[metrics["metric"] == "power"]
    assert power["subject"].tolist() == fits["fit_subject"].values.tolist()
    assert power["channel"].tolist() == fits["channel"].values[fits["fit_channel"]].tolist()
    np.testing.assert_allclose(power["upper"], fits["metric_upper"].sel(metric="power"), rtol=1e-6)
    assert not (folder / "tables/each_weight_metrics.csv").exists()


def test_a_trial_is_counted_once_however_many_coefficients_it_bears_on(results):
    kept = results["group"]["n_kept"].sum().item()
    assert kept < 320 < results["fits"]["n_kept"].sum()
    summary = summarise_signal("fits", results["fits"])
    assert summary.topic.startswith("3 coefficients of 8 subjects")
    assert summary.basis[0].startswith(f"{kept} trials kept, {320 - kept} ")
    text = "".join(block.html for block in quality.trials(results))
    assert f"Steps fits, group, each: of 320 trials found, {kept} were used" in text


def test_weights_of_every_sample_are_not_loaded(results):
    assert "time" in results.tree["fits"]["weight"].dims
    assert "weight" not in results["fits"]


def test_the_tfce_null_is_compared_with_the_largest_score(results):
    result = results["slope"]
    (key,) = figures.nulls(result).panels[1].keys
    assert key.label.startswith(f"observed {abs(result['tfce']).max().item():,.2f}")


def test_many_trials_and_subjects_are_cut_short_and_that_is_said(results):
    fits = results["fits"]
    long = figures.model(fits.isel(trial=np.arange(5000) % 40))
    assert long.data["fits"][0]["weights"].shape == (16, MOST_TRIALS)
    assert "Of up to 5,000 trials, a random 600" in long.caption
    names = np.arange(100).astype(str)
    many = fits.isel(trial=np.arange(4000) % 40, fit=[0] * 100).assign_coords(
        trial_subject=("trial", names.repeat(40)), fit_subject=("fit", names)
    )
    wide = figures.model(many)
    assert len(wide.data["fits"]) == MOST_FITS
    assert "first 24 of 100 subjects" in wide.caption


def test_the_notebook_printed_nothing(folder):
    cells = json.loads((folder / "report.ipynb").read_bytes())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert outputs
    assert [output for output in outputs if "data" not in output] == []


def test_the_page_draws_each_effect_and_each_subjects_weights(visit, folder, results):
    page = visit(folder)
    assert page.locator("figure[data-ready]").count() == page.locator("figure").count()
    assert page.locator('figure[data-behaviour="explorer"]').count() == 3 + 4 + 1
    assert page.locator("main a").evaluate_all(
        "links => links.length > 0 && links.every(link => document.getElementById(link.hash.slice(1)))"
    )
    assert page.locator("main u").count() == 0

    explorer = figure(page, "explorer", 1)
    explorer.locator('[name="channel"]').select_option(label="Cz")
    expected = results["group"]["statistic"].sel(effect="turn", channel="Cz")
    np.testing.assert_allclose(layer(explorer, "contrast lines", "ys")[0], expected, rtol=1e-4)
    expect(explorer.locator('[data-panel="head"] .ef-title')).to_contain_text("F at")
    scale = explorer.evaluate(
        "f => { const m = f.view.model('map').glyph.color_mapper; return [m.low, m.palette] }"
    )
    assert scale == [0, kit.SEQUENTIAL]

    model, fits = figure(page, "model"), results["fits"]
    model.locator("select").select_option(label="03")
    own = kit.in_scalp_order(fits).isel(trial=fits["trial_subject"].values == "03")
    drawn = np.reshape(layer(model, "weights", "image")[0], (16, -1))[::-1]
    np.testing.assert_allclose(drawn, own["mean_weight"].T, atol=0.006)
    drawn = np.reshape(layer(model, "matrix", "image")[0], (3, -1))[::-1]
    np.testing.assert_array_equal(drawn, own["design_matrix"].T)
    np.testing.assert_allclose(layer(model, "classes lines", "ys"), own["weight_erp"][2], rtol=1e-4)
    channel = fits["channel"].values[fits["fit_channel"][2]]
    expect(model.locator('[data-panel="classes"] .ef-title')).to_contain_text(f"at {channel}")
    point_at(model, "matrix", 7, -1)
    tip = page.locator(".ef-tip:visible")
    expect(tip).to_contain_text(f"{fits['coefficient'].values[1]}, trial 7")


def test_plots_hold_the_chosen_subjects_design_and_weights(results):
    fits = results["fits"]
    own = fits.isel(trial=fits["trial_subject"].values == "03")
    (matrix,) = kit.find(plot.design_matrix(fits, subject="03"), "matrix")
    values = matrix.dimension_values("value", flat=False)[::-1]
    np.testing.assert_array_equal(values, own["design_matrix"].T)
    drawing = plot.trial_weights(results.tree["fits"], subject="03", channels=["Pz", "Fz"])
    values = kit.find(drawing, "weights")[0].dimension_values("weight", flat=False)[::-1]
    np.testing.assert_array_equal(values, own["mean_weight"].sel(channel=["Pz", "Fz"]).T)
    assert kit.option(drawing, "yticks") == [(0, "Pz"), (-1, "Fz")]
    lines = kit.find(plot.weight_waves(fits, subject="03"), "lines")
    np.testing.assert_allclose([line["amplitude"] for line in lines], fits["weight_erp"][2])
    with pytest.raises(ErpflowError, match="method: wls"):
        plot.trial_weights(results["each"])
