"""The report and tables of microstates, and of tests of whole maps."""

import numpy as np
import pytest
from playwright.sync_api import expect

import erpflow
from erpflow.analyses.microstates import tables
from erpflow.analyses.microstates.findings import summarise_microstates
from erpflow.core.errors import ErpflowWarning
from erpflow.plot.kit import in_scalp_order
from erpflow.report import figures, state_listings
from erpflow.report.summary import summarise_test
from tests.report.reading import csv, figure, layer, point_at

ODD = "=<b>$$odd$$</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    n1 = {"latency": "100 ms", "amplitude": {"*": "-20 uV"}, "position": ["0 cm", "-5 cm", "1 cm"]}
    p3 = {"latency": "300 ms", "amplitude": {"odd": "30 uV"}, "position": ["2 cm", "2 cm", "4 cm"]}
    simulate = {
        "subjects": 8,
        "trials": {"odd": 4, "usual": 4},
        "montage": "biosemi16",
        "rate": 100,
        "window": ["0 ms", "400 ms"],
        "components": {"n1": n1 | {"width": "80 ms"}, "p3": p3 | {"width": "120 ms"}},
    }
    test = {"contrast": "odd - usual", "resamples": 39}
    unscaled = test | {"normalise": False}  # only one condition has a P3, so it has no other shape
    steps = {
        "states": ["average", {"microstates": {"states": [1, 2], "restarts": 2} | test}],
        "own": [{"microstates": {"states": 2, "restarts": 2, "group": False, "fit_on": "peaks"}}],
        "shape": ["average", {"tanova": unscaled}, {"correct": {"methods": ["tmax"]}}],
    }
    steps = {name: [{"from": "data"}, *operators] for name, operators in steps.items()}
    folder = tmp_path_factory.mktemp("microstates") / "out"
    with pytest.warns(ErpflowWarning, match="an end of the range"):
        erpflow.run(
            {"erpflow": 1, "data": {"simulate": simulate}, "steps": steps}, out=folder, cache=False
        )
    return folder


def test_tables_hold_the_stored_values_with_times_in_milliseconds(folder, results):
    result = results["states"]
    assert not {"label", "gfp", "intensity"} & set(result.variables)
    measures, tests = csv(folder, "states_measures"), csv(folder, "states_tests")
    assert list(measures["subject"][::2]) == list(result["cell_subject"].values)
    np.testing.assert_allclose(measures["onset_ms"], 1000 * result["onset"].values.ravel())
    durations, stored = tests[tests["measure"] == "duration"], result.sel(measure="duration")
    np.testing.assert_allclose(durations["estimate"], 1000 * stored["measure_estimate"])
    np.testing.assert_allclose(durations["p_overall"], stored["measure_p_overall"])
    np.testing.assert_allclose(durations["p_within_measure"], stored["measure_p"])
    moves = csv(folder, "states_transitions").query("state == 'A'")
    np.testing.assert_allclose(moves["probability"], result["transition"][:, 0, 1])
    assert list(csv(folder, "states_criteria")["chosen"]) == [False, True]
    maps = csv(folder, "own_maps").query("subject == '03' and state == 'B'")
    np.testing.assert_allclose(maps["value"], results["own"]["maps"].sel(subject="03")[1], 1e-6)
    assert csv(folder, "own_tests").empty
    assert csv(folder, "own_trials")["kept"].sum() == 64


def test_evidence_rests_on_the_overall_p(results):
    def verdicts(overall):
        names = ("measure_p", "measure_p_overall", "transition_p_overall")
        changed = {
            name: results["states"][name] * 0 + p
            for name, p in zip(names, (0.01, overall, 1), strict=True)
        }
        return summarise_microstates("states", results["states"].assign(changed)).verdicts

    assert not any(verdict.evidence for verdict in verdicts(0.2))
    assert any("only if the measure was chosen before" in each.text for each in verdicts(0.2))
    assert verdicts(0.02)[0].evidence
    assert "names the state only descriptively" in verdicts(0.02)[0].text


def test_states_are_averaged_only_over_subjects_who_share_them(results):
    own = tables.measures_table(results["states"]).query("condition == 'odd' and state == 'A'")
    cell = f"{own['duration_ms'].mean():.1f} ±\N{NO-BREAK SPACE}{own['duration_ms'].std():.1f}"
    assert cell in state_listings.measures(results["states"], "states").html
    assert "±" not in state_listings.measures(results["own"], "own").html


def test_tanova_speaks_of_samples(folder, results):
    text = " ".join(summarise_test("shape", results["shape"]).sentences())
    assert "of 41 samples are significant" in text
    assert not any(words in text for words in ("point", "1 channel", "at GFP"))
    stored = results["shape"]["dissimilarity"][0]
    np.testing.assert_allclose(csv(folder, "shape_points")["dissimilarity"], stored, 1e-6)


def test_labels_stay_text_and_gaps_and_unplaced_sensors_are_drawn(results):
    result = results["states"].drop_vars(["x", "y", "z"]).assign_attrs(by=ODD, contrast=ODD)
    for name in ("trace_level", "cell_level"):
        result = result.assign_coords({name: result[name].where(result[name] != "odd", ODD)})
    result["trace_label"] = result["trace_label"].where(abs(result["trace_time"] - 0.2) > 0.025, -1)
    for listing in (state_listings.measures, state_listings.transitions, state_listings.tests):
        assert "<b>" not in listing(result, "states").html
    drawn = figures.segments(result)
    assert "odd" not in str(drawn._document())
    assert "Gaps have no state" in drawn.caption
    assert "a bar for each channel" in drawn.caption
    areas = drawn.panels[2].plot.select_one({"name": "trace0 areas"}).data_source.data["xs"]
    assert not any(175.1 < x < 224.9 for area in areas for x in np.ravel(area))


def test_the_maps_follow_the_cursor_and_the_subject(folder, results, visit):
    def scaled(values):
        return pytest.approx((values / abs(values).max()).values, abs=1e-3)

    page, result = visit(folder), in_scalp_order(results["states"])
    segments, trace = figure(page, "segments"), result.isel(trace=1)
    heights = [y for area in layer(segments, "trace1 areas", "ys") for y in area[0][0][2:-2]]
    assert heights == pytest.approx(trace["trace_gfp"].values, 1e-3)
    page.mouse.click(*point_at(segments, "trace1", 300, 0))
    expect(segments.locator('[data-panel="seen"] .ef-title')).to_have_text("Map at 300 ms")
    at = trace.isel(trace_time=30)
    state = result.isel(state=int(at["trace_label"]))
    assert layer(segments, "seen dots", "fill_color") == scaled(at["trace_signal"])
    assert layer(segments, "state dots", "fill_color") == scaled(
        state["maps"] * at["trace_intensity"]
    )
    title = segments.locator('[data-panel="state"] .ef-title')
    expect(title).to_contain_text(f"State {state['state_name'].item()}")

    own, maps, segments = (
        in_scalp_order(results["own"]),
        figure(page, "states", 1),
        figure(page, "segments", 1),
    )
    for each in (maps, segments):
        each.get_by_label("Subject").select_option(label="03")
    assert layer(maps, "state1 dots", "fill_color") == scaled(own["maps"].sel(subject="03")[1])
    expect(segments.locator('[data-panel="trace0"] .ef-title')).to_contain_text("subject 03")

    explorer = figure(page, "explorer")
    page.mouse.click(*point_at(explorer, "raster", 100, 0))
    expect(explorer.locator("output")).to_have_text("100 ms")
    expect(explorer).not_to_contain_text("at GFP")
