"""The report of a calibration, which is its only group."""

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow import plot
from erpflow.analyses.robustness.calibration_findings import summarise_calibration
from erpflow.analyses.robustness.calibration_tables import power_table, rates_table
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit
from tests.report import small_studies
from tests.report.reading import csv, layer


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated") / "out"
    erpflow.calibrate(
        small_studies.plain(), "p3", out=folder, cache=False, studies=6,
        effect="20 uV", time="200 ms", channels="Pz", subjects=[4, 7], power_studies=2,
    )  # fmt: skip
    return folder


def test_tables_hold_the_stored_values(folder, results):
    result = results["p3"]
    for name, variable in (("rates", "rate"), ("power", "power")):
        table = csv(folder, f"p3_{name}")
        np.testing.assert_allclose(table[variable], result[variable].values.ravel(), 1e-6)
        np.testing.assert_allclose(table["upper"], result[f"{variable}_upper"].values.ravel(), 1e-6)
    assert list(table["sample_size"]) == [4, 7, 4, 7]
    assert power_table(result.drop_dims("effect_size")).empty


@pytest.mark.parametrize(
    ("lower", "upper", "side", "words"),
    [
        (0.051, 0.2, "above", "lies above alpha"),
        (0.01, 0.2, "about", "includes alpha"),
        (0.0, 0.049, "below", "lies below alpha"),
    ],
)
def test_the_interval_is_set_against_alpha(results, lower, upper, side, words):
    result = results["p3"].assign(
        rate_lower=("finding", [lower] * 2), rate_upper=("finding", [upper] * 2)
    )
    verdict = summarise_calibration("p3", result).verdicts[0]
    assert set(rates_table(result)["against_alpha"]) == {side}
    assert words in verdict.text
    assert ("its power is" in verdict.text) == (side != "above")
    assert not verdict.evidence


def test_the_page(folder, results, visit):
    page = visit(folder, 420)
    power = page.locator('figure:has([data-panel="power0"])')
    np.testing.assert_allclose(
        layer(power, "values", "y"), 100 * results["p3"]["power"].values.ravel()
    )
    expect(page.get_by_text("A calibration keeps no")).to_have_count(3)
    assert page.evaluate("document.documentElement.scrollWidth") <= 420


def test_plots_hold_the_stored_rates_and_power(results):
    result = results["p3"]
    found = {
        method: rate
        for dots in kit.find(plot.false_positives(result), "values")
        for method, rate in zip(dots["method"], dots["rate"], strict=True)
    }
    assert found == dict(
        zip(result["finding_method"].values, 100 * result["rate"].values, strict=True)
    )
    drawing = plot.power_curves(result, effect="20uV", corrections="uncorrected")
    (dots,) = kit.find(drawing, "values")
    assert list(dots["n"]) == [4, 7]
    np.testing.assert_allclose(dots["lower"], 100 * result["power_lower"][-1].values.ravel())
    with pytest.raises(ErpflowError, match="no effect of 20 mV"):
        plot.power_curves(result, effect="20 mV")
