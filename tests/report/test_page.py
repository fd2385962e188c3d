"""report.html in Chromium. The `visit` fixture checks that it is offline and silent."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from erpflow.engine.tables import plane
from erpflow.plot.kit import head, scalp
from erpflow.report.results import Results
from tests.pages import visiting
from tests.report import studies
from tests.report.reading import figure, layer, point_at


@pytest.fixture(scope="module")
def page(browser, large):
    """Loading is slow, so tests share this page. Each sets the controls that it depends on."""
    with visiting(browser) as open_report:
        yield open_report(large)


def test_every_figure_is_drawn_and_every_link_of_the_contents_leads_somewhere(page):
    assert page.locator("figure[data-ready]").count() == page.locator("figure").count() == 10
    assert page.title() == page.locator("h1").inner_text() == "Sentences (simulated data)"
    targets = page.locator("nav a").evaluate_all(
        "links => links.map(link => document.getElementById(link.hash.slice(1)).textContent)"
    )
    assert targets == page.locator("h2, h3").all_inner_texts()


def test_the_first_screen_shows_a_finding_with_its_figure(page):
    page.evaluate("scrollTo(0, 0)")
    answer = page.locator(".ef-answer").first
    expect(answer).to_contain_text("there is evidence of an effect")
    assert answer.locator("img").evaluate("picture => picture.naturalWidth") > 0
    box = answer.bounding_box()
    assert box["y"] + box["height"] <= 768


def test_caveats_are_one_click_away_and_printing_opens_every_fold(page):
    caveat = page.get_by_text("A cluster's p does not establish where or when the effect occurs.")
    expect(caveat).to_be_hidden()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("main details:not([open])").count() == 0
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    expect(caveat).to_be_hidden()
    page.get_by_role("link", name="Caveats").first.click()
    expect(caveat).to_be_visible()


def test_hovering_the_raster_tells_the_stored_values(page, large):
    result = head.in_scalp_order(Results(large)["n400"])
    explorer = figure(page, "explorer")
    point_at(explorer, "raster", 400, 0)
    tip = explorer.page.locator(".ef-tip:visible")
    expect(tip).to_contain_text(f"{result['channel'].values[0]}, ")
    time, t = re.search(r", ([\d.]+) ms\n.* t = (\S+)", tip.inner_text().replace("−", "-")).groups()
    stored = result["statistic"].isel(channel=0).sel(time=float(time) / 1000, method="nearest")
    assert float(time) == pytest.approx(400, abs=5)
    assert float(t) == pytest.approx(float(stored), abs=0.01)


def test_clicking_the_raster_moves_the_waveforms_and_the_map(page, large):
    result = head.in_scalp_order(Results(large)["n400"])
    explorer = figure(page, "explorer")
    explorer.page.mouse.click(*point_at(explorer, "raster", 700, -3))
    name = result["channel"].values[3]
    expect(explorer.locator('[data-panel="contrast"] .ef-title')).to_have_text(f"a - b at {name}")
    expect(explorer.locator('[data-panel="head"] .ef-title')).to_have_text(re.compile("at (69|70)"))
    drawn = layer(explorer, "contrast lines", "ys")
    np.testing.assert_allclose(drawn, plane(result["estimate"])[3:4], rtol=1e-4)
    drawn = layer(explorer, "conditions lines", "ys")
    np.testing.assert_allclose(drawn, result["erp"].isel(channel=3), rtol=1e-4)


def test_the_slider_redraws_the_map_as_python_would(page, large):
    result = head.in_scalp_order(Results(large)["n400"])
    explorer = figure(page, "explorer")
    explorer.locator('[name="time"]').fill("99")
    explorer.locator('[name="time"]').press("ArrowRight")
    layout = scalp.sensor_layout(result)
    values = plane(result["estimate"])[:, 100]
    expected = scalp.interpolate(layout["groups"]["eeg"], values, layout["radius"])
    np.testing.assert_allclose(layer(explorer, "map", "image")[0], expected.ravel(), atol=0.01)


def test_the_method_picker_marks_that_methods_points(page, large):
    result = head.in_scalp_order(Results(large)["n400"])
    explorer = figure(page, "explorer")
    for method in ("fdr_bh", "cluster"):
        explorer.locator('[name="method"]').select_option(label=method)
        marked = np.isfinite(layer(explorer, "marked", "image")[0]).reshape(64, -1)[::-1]
        assert marked.any()
        assert (marked == plane(result["significant"].sel({"method": method}))).all()


def test_sensors_and_tick_boxes_choose_the_erps(page, large):
    result = head.in_scalp_order(Results(large)["erps"])
    erps = figure(page, "erps")
    erps.page.mouse.click(*point_at(erps, "head", 0, 0))
    expect(erps.locator(".ef-title").first).to_have_text("Conditions at Cz")
    erps.get_by_role("checkbox").first.uncheck()
    expected = result.sel(channel="Cz").isel(level=slice(1, None))
    np.testing.assert_allclose(layer(erps, "conditions lines", "ys"), expected["erp"], rtol=1e-4)
    upper = np.squeeze(layer(erps, "conditions bands", "ys"))[:, : result.sizes["epoch_time"]]
    np.testing.assert_allclose(upper, expected["erp"] + expected["erp_ci"], atol=0.01)


def test_tables_sort_by_value_and_filter(page):
    table = page.locator(".ef-table", has_text="n400_effects.csv")
    column = table.locator("th").all_inner_texts().index("Peak t") + 1

    def values():
        texts = table.locator(f"td:nth-child({column})").all_inner_texts()
        return [float(text.replace("−", "-")) for text in texts]

    unsorted = values()
    assert unsorted != sorted(unsorted)
    table.get_by_role("button", name="Peak t").click()
    assert values() == sorted(unsorted)
    table.get_by_role("button", name="Peak t").click()
    assert values() == sorted(unsorted, reverse=True)
    table.get_by_label("Filter rows").fill("outright")
    assert set(table.locator("tr:visible td:first-child").all_inner_texts()) == {"gfwer"}


def test_nothing_sticks_out_of_a_narrow_window(visit, large):
    page = visit(large, width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_labels_that_look_like_code_stay_text(visit, awkward):
    page = visit(awkward)
    assert page.title() == page.locator("h1").inner_text() == studies.TITLE
    explorer = figure(page, "explorer")
    row = int(explorer.locator('[name="channel"]').input_value())
    point_at(explorer, "raster", 150, -row)
    expect(page.locator(".ef-tip:visible")).to_contain_text(studies.ODD_CHANNEL)
    point_at(explorer, "conditions", 150, 0)
    expect(page.locator(".ef-tip:visible")).to_contain_text(studies.FIRST)
    assert page.locator("main b, main u, main img:not(.ef-glance)").count() == 0
    assert page.evaluate("window.broken") is None


def test_every_channel_and_method_of_awkward_results_can_be_chosen(visit, awkward):
    page = visit(awkward)
    assert page.locator("figure[data-ready]").count() == page.locator("figure").count()
    assert page.locator('figure[data-behaviour="explorer"]').count() == 4
    page.locator("figure select").evaluate_all(
        """async (menus) => {
            for (const menu of menus) for (const {value} of menu.options) {
                menu.closest("figure").view.choose({[menu.name]: value});
                await new Promise(requestAnimationFrame);
            }
        }"""
    )
    expect(page.get_by_text("No cluster formed.", exact=True).first).to_be_visible()


def test_an_axis_has_the_unit_of_its_channel_and_brain_channels_come_first(visit, awkward):
    erps = figure(visit(awkward), "erps")
    assert erps.locator("option").all_inner_texts()[-3:] == ["MEG1", "MEG2", "VEOG"]
    for channel, unit in (("MEG1", "fT"), ("Cz", "µV")):
        erps.locator("select").select_option(label=channel)
        label = erps.evaluate("figure => figure.view.plots.conditions.left[0].axis_label")
        assert label == f"Amplitude ({unit})"
