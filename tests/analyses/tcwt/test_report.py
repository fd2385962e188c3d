"""The report and tables of t-CWT, of the scores that it gives, and of reject_pca."""

import base64

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow import plot
from erpflow.analyses.tcwt.findings import summarise_tcwt
from erpflow.analyses.tcwt.tables import classes_of, classifiers, has_equal_priors
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit
from erpflow.report import figures, listings
from erpflow.report.figures.packing import set_arrays_aside
from erpflow.report.figures.pictures import saved_files
from erpflow.report.look import look
from tests.report.reading import csv, figure, layer, point_at

RARE = "=<b>$$rare$$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    effect = {"latency": "300 ms", "width": "100 ms", "amplitude": {"odd": "30 uV"}}
    simulate = {
        "subjects": 3,
        "trials": {"odd": 16, "usual": 24},
        "montage": "biosemi16",
        "rate": 125,
        "window": ["-100 ms", "500 ms"],
        "artefacts": 0.05,
        "components": {"p3": effect | {"position": ["0 cm", "0 cm", "4 cm"]}},
    }
    own = {"contrast": "odd - usual", "validate": {"folds": 3}, "resamples": 19}
    pooled = {"contrast": "odd - usual", "validate": {"leave_out": "subject"}, "resamples": 0}
    zero = {"contrast": "usual", "group": True, "validate": "split_half", "resamples": 0}
    steps = {
        "trials": [{"select": {"channels": ["Fz", "Cz", "Pz"]}}, "reject_pca"],
        "own": [{"from": "trials"}, {"tcwt": own}],
        "pooled": [{"from": "trials"}, {"tcwt": pooled | {"priors": "observed"}}],
        "zero": [{"from": "trials"}, {"tcwt": zero | {"stepdown_alpha": 1e-6}}],
        "scored": [{"from": "trials"}, {"tcwt": {"model": "own"}}, "average"],
        "test": [{"from": "scored"}, {"ttest": {"contrast": "odd - usual"}}],
    }
    folder = tmp_path_factory.mktemp("tcwt") / "out"
    recipe = {"erpflow": 1, "data": {"simulate": simulate}, "steps": steps}
    erpflow.run(recipe, out=folder, cache=False)
    return folder


@pytest.mark.parametrize("step", ["own", "pooled"])
def test_each_subjects_rates_follow_from_the_table_of_trials(folder, step):
    subjects = csv(folder, f"{step}_subjects").set_index("subject")
    trials = csv(folder, f"{step}_scores")
    assert len(trials) == 120
    assert list(subjects.index) == ["all subjects"] * (step == "pooled") + ["01", "02", "03"]
    trials = trials.dropna(subset="score")
    trials["wrong"] = (1 - np.sign(trials["score"]) * np.where(trials["class"] == "odd", 1, -1)) / 2
    for name, own in trials.groupby("subject"):
        row = subjects.loc[name]
        assert row["n_scored"] == len(own)
        assert row["error_rate"] == pytest.approx(own["wrong"].mean())
        assert row["error_rate: odd"] == pytest.approx(own["wrong"][own["class"] == "odd"].mean())


def test_findings_rest_on_held_out_trials_and_mark_the_biased_rate(results):
    held_out, *_, biased = summarise_tcwt("pooled", results["pooled"]).verdicts
    assert held_out.evidence
    assert f"AUC is {float(results['pooled']['auc']):.3f}" in held_out.text
    assert "binomial p" in held_out.text
    assert "biased" in biased.text
    assert not biased.evidence
    assert "of 3 subjects" in summarise_tcwt("own", results["own"]).verdicts[0].text


def test_selecting_no_component_is_a_normal_result(results):
    verdicts = summarise_tcwt("zero", results["zero"]).verdicts
    assert "no component was selected" in verdicts[0].text
    assert not any(verdict.evidence for verdict in verdicts)
    assert "tmax" not in listings.classifier_tests(results["zero"], "zero").html


def test_results_from_before_priors_were_stored_keep_their_meaning(results):
    for step, class_chance, equal in (("own", 0.5, True), ("pooled", 0.4, False)):
        earlier = results[step].drop_attrs().assign(class_chance_rate=class_chance)
        assert has_equal_priors(earlier) is equal


def test_labels_stay_text(results):
    result = results["own"].assign_coords(level=[RARE, "usual"])
    named = np.where(classes_of(results["own"]) == 0, RARE, "usual")
    result = result.assign_coords(score_level=("observation", named))
    assert "<b>" not in listings.classification(result, "own").html
    for drawn in (figures.scores(result), figures.features(result)):
        assert "rare" not in str(drawn._document())


def test_many_subjects_and_channels_are_capped_and_the_caption_says_so(results):
    many = results["own"].isel(subject=np.arange(27) % 3, channel=np.arange(64) % 3)
    drawn = figures.features(many.assign_coords(subject=[f"s{i}" for i in range(27)]))
    assert f"first {len(drawn.data['fits'])} of 27 subjects" in drawn.caption
    arrays = {}
    set_arrays_aside(drawn.data, arrays)
    assert sum(map(len, arrays.values())) < 1_500_000


def test_the_page_follows_its_pickers_and_shows_scores_as_tables(folder, results, visit):
    page = visit(folder)
    one = classifiers(results["own"])["02"]
    features, at = figure(page, "features"), one.sel(channel="Pz")
    features.get_by_label("Subject").select_option(label="02")
    features.get_by_label("Channel").select_option(label="Pz")
    extrema = at.isel(vertex=at["extremum"].values)
    assert layer(features, "extrema", "x") == pytest.approx(1000 * extrema["vertex_time"], abs=0.1)
    assert layer(features, "discriminant lines", "ys")[0] == pytest.approx(at["discriminant"], 1e-3)
    image = np.array(layer(features, "scalogram", "image"))
    assert np.abs(image).max() == pytest.approx(float(abs(at["scalogram"]).max()), rel=0.1)
    point_at(features, "scalogram", 200, 2)
    expect(page.locator(".ef-tip")).to_contain_text("scale")

    scores = figure(page, "scores")
    scores.get_by_label("Subject").select_option(label="02")
    x, y = (np.array(layer(scores, "roc", axis)[0]) for axis in ("xs", "ys"))
    assert np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(float(one["auc"]), abs=1e-3)

    screened = figure(page, "distances", 3)
    screened.get_by_label("Subject").select_option(label="03")
    own = results["own"]["screened_subject"].values == "03"
    distance = results["own"]["screened_distance"].values[own]
    assert min(layer(screened, "trials", "y")) == pytest.approx(np.nanmin(distance), 1e-3)

    assert page.locator('figure[data-behaviour="explorer"]').count() == 0
    expect(page.get_by_text("It tests the t-CWT score")).to_have_count(1)


def test_a_saved_figure_of_a_pooled_model_is_of_all_subjects(results, monkeypatch):
    monkeypatch.setattr(look, "formats", ("svg",))
    svg = base64.b64decode(saved_files(figures.scores(results["pooled"]))["files"]["svg"])
    assert b">All subjects<" in svg


def test_plots_of_a_model_hold_the_chosen_subject_and_channel(results):
    stored = classifiers(results["own"])["02"].sel(channel="Fz")
    own, chosen = results.tree["own"], {"subject": "02", "channel": "Fz"}
    for draw, name in (
        (plot.discriminant, "discriminant"),
        (plot.t_curve, "t_curve"),
        (plot.filtered_erps, "erp"),
    ):
        lines = [line.dimension_values(1) for line in kit.find(draw(own, **chosen), "lines")]
        np.testing.assert_allclose(np.squeeze(lines), stored[name], rtol=1e-6)
    drawing = plot.scalogram(own, **chosen)
    (image,), (dots,) = kit.find(drawing, "scalogram"), kit.find(drawing, "extrema")
    np.testing.assert_allclose(dots["t"], stored["scalogram"][stored["extremum"].values])
    dots = dots.select(time=image.range("time"))
    beneath = [image[x, y] for x, y in zip(dots["time"], dots["log_scale"], strict=True)]
    # A pixel's centre is not the vertex, so the two differ by less than neighbouring pixels do.
    pixels = image.dimension_values(2, flat=False)
    for value, x, y, t in zip(beneath, dots["time"], dots["log_scale"], dots["t"], strict=True):
        row, column = image.sheet2matrixidx(x, y)
        around = pixels[::-1][max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        assert abs(value - t) <= np.nanmax(around) - np.nanmin(around)


def test_plots_of_scores_agree_with_the_stored_auc_and_errors(results):
    (curves,) = kit.find(plot.roc(results["own"]), "roc")
    areas = [np.trapezoid(line["hits"], line["false_alarms"]) for line in curves.split()]
    np.testing.assert_allclose(areas, results["own"]["auc"])
    steps = kit.find(plot.classifier_scores(results["own"], subject="02"), "steps")[0]
    left, shares = steps["score"][1:-1:2], steps["share"][1:-1:2]
    stored = results["own"]["class_error_rate"].sel(subject="02", level="odd")
    assert shares[left < 0].sum() == pytest.approx(100 * stored)


@pytest.mark.parametrize("step", ["own", "scored"])
def test_distances_are_of_training_or_else_of_reject_pca(results, step):
    result = results[step]
    names = (
        ("distance", "score_subject")
        if step == "own"
        else ("screened_distance", "screened_subject")
    )
    stored = result[names[0]].values[result[names[1]].values == "03"]
    found = np.full(stored.size, np.nan)
    for dots in kit.find(plot.trial_distances(result, subject="03"), "trials"):
        found[dots["trial"] - 1] = dots["distance"]
    np.testing.assert_allclose(found, stored)


def test_plots_refuse_what_the_result_does_not_hold(results):
    for step, options, words in (
        ("test", {}, "no t-CWT model"),
        ("own", {"subject": "09"}, "no subject"),
        ("own", {"channel": ["Cz", "Pz"]}, "one channel"),
        ("pooled", {"subject": "01"}, "all subjects together"),
    ):
        with pytest.raises(ErpflowError, match=words):
            plot.scalogram(results[step], **options)
