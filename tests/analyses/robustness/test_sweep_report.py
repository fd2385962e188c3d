"""The report of a sweep, with a measure's figure and the methods on the same page."""

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow import plot
from erpflow.analyses.robustness.display.sweep_plots import FOUND, NO_RESULT
from erpflow.analyses.robustness.sweep_findings import summarise_sweep, tally
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.engine.tables import plane
from erpflow.plot import kit
from erpflow.report import figures
from erpflow.report.methods_text import methods_text
from tests.report import small_studies
from tests.report.reading import csv, figure, layer, point_at
from tests.report.small_studies import ODD


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept") / "out"
    with pytest.warns(ErpflowWarning, match="of the sweep (failed|have warnings)"):
        erpflow.run(small_studies.sweep(), out=folder, cache=False)
    return folder


def drawn(figure, name):
    plots = (panel.plot for panel in figure.panels)
    return next(one for plot in plots for one in plot.select({"name": name})).data_source.data


def heights(drawing):
    points = np.vstack([dots.array([0, 1]) for dots in kit.find(drawing, "variants")]).astype(float)
    return points[points[:, 0].argsort(), 1]


def test_tables_hold_the_stored_values(folder, results):
    result, table = results["p3-sweep"], csv(folder, "p3-sweep_variants")
    for name in ("smallest_p", "estimate"):
        np.testing.assert_allclose(table[name], result[name].values.ravel(), 1e-6)
    failed = table["failure"].notna()
    assert set(table.loc[failed, "setting: reference"]) == {f"'{ODD}"}
    assert list(table["significant"].isna()) == list(failed)
    choices = csv(folder, "p3-sweep_choices").groupby("parameter")
    assert set(choices["n_significant"].sum()) == {int(result["evidence"].sum())}
    assert set(choices["n_tested"].sum()) == {8}
    shares = plane(result["share"])
    np.testing.assert_allclose(csv(folder, "p3-sweep_shares")["share"], shares[np.isfinite(shares)])


def test_a_sweep_is_never_evidence(results):
    summary = summarise_sweep("p3-sweep", results["p3-sweep"])
    assert results["p3-sweep"]["evidence"].any()
    assert not any(verdict.evidence for verdict in summary.verdicts)
    assert "voids their p-values" in summary.verdicts[0].text
    assert "of 4 variants with a result" in summary.verdicts[1].text
    assert "tend to be too large" in summary.verdicts[1].text
    bare = results["p3-sweep"].isel(finding=0).assign_coords(finding_method="uncorrected")
    assert "shows nothing" in tally(bare)


def test_the_curve_is_sorted_by_estimate_or_else_by_p(results):
    one = results["p3-sweep"].isel(finding=0)
    curve = figures.specification_curve(one)
    estimates = np.sort(one["estimate"].dropna("variant"))
    np.testing.assert_allclose(heights(plot.specification_curve(results["p3-sweep"])), estimates)
    colours = drawn(curve, "choices")["fill_color"]
    assert (colours.count(FOUND), colours.count(NO_RESULT)) == (2 * one["evidence"].sum(), 4)
    by_p = plot.specification_curve(one.assign(estimate=one["estimate"] * np.nan))
    p = np.sort(one["smallest_p"].dropna("variant"))[::-1]
    np.testing.assert_allclose(10 ** -heights(by_p), p)


def test_the_page(folder, results, visit):
    page = visit(folder)
    expect(page.locator(".ef-finding", has_text="voids their p-values")).to_have_count(1)
    expect(page.locator(".ef-losses", has_text="voids their p-values")).to_have_count(1)
    expect(page.locator("td", has_text="failed: there is no channel")).to_have_count(2)
    expect(page.get_by_role("cell", name=ODD, exact=True).first).to_be_visible()
    expect(page.locator("b")).to_have_count(0)

    one = kit.in_scalp_order(results["p3-sweep"].isel(finding=0))
    image = np.array(layer(figure(page, "shares"), "share", "image")[0], float)
    np.testing.assert_allclose(image, 100 * plane(one["share"])[::-1].ravel(), 1e-3)
    point_at(
        page.locator('figure:has([data-panel="curve"])').first, "curve", 1, one["estimate"].min()
    )
    expect(page.get_by_text("reference = ")).to_be_visible()

    values = figure(page, "measures")
    values.locator("select").select_option(label="Fz")
    stored = results["latency"].sel(channel="Fz")
    np.testing.assert_allclose(
        sorted(layer(values, "dots", "x")), np.sort(1000 * stored["value"]), 1e-3
    )
    np.testing.assert_allclose(layer(values, "means", "x"), 1000 * stored["erp"][:, 0], 1e-3)

    methods = methods_text(results.tree, results.provenance)
    expect(page.get_by_text(methods.paragraphs[0])).to_be_visible()
    assert page.locator("pre", has_text="@article").text_content() == methods.bibtex


def test_plots_hold_each_variants_choices_and_the_shares(results):
    result = results["p3-sweep"]
    one = kit.in_scalp_order(result.isel(finding=-1))
    correction = one["finding_method"].item()
    drawing = plot.variant_choices(result, correction=correction)
    names, (dots,) = dict(kit.option(drawing, "yticks")), kit.find(drawing, "choices")
    for variant, row in zip(dots["variant"], dots["row"], strict=True):
        assert names[row].replace("\u2060", "") in one["setting"].sel(variant=variant).values
    (image,) = kit.find(plot.variant_shares(result, correction=correction), "share")
    values = image.dimension_values("share", flat=False)[::-1]
    np.testing.assert_allclose(values, 100 * plane(one["share"]))
    with pytest.raises(ErpflowError, match="no sweep"):
        plot.specification_curve(results["p3"])
