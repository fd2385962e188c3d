"""The report and tables of random-field tests."""

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow.analyses.rft import peaks, tables
from erpflow.analyses.rft.display.voxels import voxels_of
from erpflow.analyses.rft.findings import summarise_rft
from erpflow.plot.kit import in_scalp_order
from erpflow.report import figures
from erpflow.report.summary import summarise_test
from tests.report.reading import csv, figure, layer, point_at
from tests.report.studies import literal

ODD = "=<b>$$odd$$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    p1 = {"latency": "100 ms", "width": "60 ms", "position": ["3 cm", "-5 cm", "1 cm"]}
    simulate = {
        "subjects": 1,
        "trials": {"seen": 60, "blank": 60},
        "montage": "biosemi16",
        "rate": 100,
        "window": ["0 ms", "200 ms"],
        "components": {"p1": p1 | {"amplitude": {"seen": "40 uV"}}},
    }
    test = {"contrast": "seen - blank", "resamples": 39, "montage": {literal(ODD): "O1 - O2"}}
    steps = {
        "seen": [{"rft": test}, {"rft_sources": {"spacing": "25 mm", "at": "significant"}}],
        "less": [
            {"from": "data"},
            {"ttest": {"contrast": "blank - seen", "tail": "less"}},
            {"correct": {"methods": ["rft"]}},
        ],
    }
    folder = tmp_path_factory.mktemp("rft") / "out"
    erpflow.run(
        {"erpflow": 1, "data": {"simulate": simulate}, "steps": steps}, out=folder, cache=False
    )
    return folder


def said(result):
    return " ".join(summarise_rft("seen", result).sentences())


def test_tables_hold_the_stored_values(folder, results):
    result = results["seen"]
    stored = {"samples": "t2", "sensors": "t2_channel", "leads": "t2_lead", "sources": "t2_source"}
    for name, variable in stored.items():
        table, marks = csv(folder, f"seen_{name}"), result[variable.replace("t2", "significant")]
        np.testing.assert_allclose(table["t2"], result[variable].values.ravel(), 1e-6)
        assert list(table["significant"]) == list(marks.values.ravel())
    intervals = csv(folder, "seen_intervals")
    assert intervals["n_samples"].sum() == result["significant"].sum() > 1
    assert round(1000 * float(result["peak_time"])) in set(intervals["peak_ms"])
    assert set(csv(folder, "seen_leads")["lead"]) == {f"'{ODD}"}
    assert csv(folder, "seen_trials")["kept"].sum() == 120


def test_findings_claim_no_more_than_was_tested(results):
    result = results["seen"]
    assert "not that there is a current at that place" in said(result)
    assert "only a sphere" in said(result)
    assert "only a sphere" not in said(result.assign_attrs(head_model="given"))
    assert "within 3 principal components" in said(result.assign_attrs(components=3))
    assert "timing and sensors" not in said(result.assign_attrs(components=3))
    assert "It disagrees" in said(result.assign(p_permutation=result["p"] * 0 + 1))
    assert "It agrees" in said(result.assign(p_permutation=result["p_adjusted"]))
    unmarked = result.assign(significant_channel=result["significant_channel"] & False)
    assert "No single channel" in said(unmarked)
    nothing = summarise_rft("seen", result.assign(significant=result["significant"] & False))
    assert not any(verdict.evidence for verdict in nothing.verdicts)


def test_the_method_of_correct_is_drawn_as_a_threshold(results):
    result = results["less"]
    assert "parametric" in summarise_test("less", result).verdicts[0].claim
    line = figures.butterfly(result).panels[0].plot.select_one({"name": "critical"})
    height = line.data_source.data["statistic"][0]
    assert ((result["statistic"] <= height) == result["significant"].squeeze()).all()


def test_scattered_sources_are_binned_and_times_capped(results, monkeypatch):
    voxels = voxels_of(np.array([[0.0, 0, 0], [2, 1, 0], [21, 0, 0]]), 0)
    assert voxels.largest(np.array([[1.0], [5], [2]])).tolist() == [[5, 2]]
    result = results["seen"]
    monkeypatch.setitem(figures.slices.__globals__, "MOST_VALUES", 1)
    turned = result.assign_coords(source_x=result["source_x"] + 0.3 * result["source_y"])
    drawn = figures.slices(turned)
    assert "do not lie on a grid" in drawn.caption
    assert len(drawn.data["times"]) <= 2
    assert round(1000 * float(result["peak_time"])) in drawn.data["times"]
    assert drawn.data["t2"].max() == result["t2_source"].max()
    assert "no scalp map" in figures.detection(result.drop_vars(["x", "y", "z"])).caption


def test_maps_and_slices_follow_the_reader(folder, results, visit):
    page, result = visit(folder), in_scalp_order(results["seen"])
    expect(page.get_by_role("cell", name=ODD, exact=True)).to_be_visible()
    detection, slices = figure(page, "detection"), figure(page, "slices", 1)
    expect(detection.locator("output")).to_have_text(f"{1000 * float(result['peak_time']):.0f} ms")
    assert layer(detection, "t2 line", "y") == pytest.approx(result["t2"].values, 1e-3)
    page.mouse.click(*point_at(detection, "t2", 120, 20))
    expect(detection.locator("output")).to_have_text("120 ms")
    at = result.isel(time=12)
    for panel, name in (("tests", "t2_channel"), ("estimate", "estimate")):
        assert layer(detection, f"{panel} dots", "fill_color") == pytest.approx(
            at[name].values, 1e-3
        )
    dark = [colour != "white" for colour in layer(detection, "tests sensors", "fill_color")]
    assert dark == list(at["significant_channel"].values)

    def check_slice(z, time):
        own = sources[np.isclose(sources["z_mm"], z) & (sources["time_ms"] == time)]
        own = own.sort_values(["y_mm", "x_mm"])
        for name, rows in (("all", own), ("marked", own[own["significant"]])):
            image = np.array(layer(slices, f"axial {name}", "image")[0], dtype=float)
            assert image[np.isfinite(image)] == pytest.approx(rows["t2"].to_numpy(), 1e-3)

    sources = tables.sources_table(result)
    best = peaks.main_peak(result)
    power = np.array(layer(figure(page, "slices"), "axial marked", "image")[0], dtype=float)
    assert np.nanmax(power) == pytest.approx(best["standardised"], 1e-3)
    check_slice(best["z_mm"], best["time_ms"])
    other = sources[sources["z_mm"] != best["z_mm"]].iloc[-1]
    page.mouse.click(*point_at(slices, "coronal", other["x_mm"], other["z_mm"]))
    expect(slices.locator("output").nth(2)).to_have_text(
        f"{other['z_mm']:.1f} mm".replace("-", "−")
    )
    slices.locator('[name="time"]').fill("0")
    check_slice(other["z_mm"], sources["time_ms"].min())
