import numpy as np
import pandas as pd
import pytest

from erpflow.plot import kit
from erpflow.plot.kit import head, scalp
from erpflow.report import figures
from erpflow.report.results import Results
from erpflow.report.table import Column, table


@pytest.fixture(scope="module")
def n400(large):
    return Results(large)["n400"]


def test_channels_run_front_to_back_over_left_midline_and_right(n400):
    chosen = n400.sel(channel=["O2", "Pz", "Fp1", "F4", "O1", "Fz"])
    ordered = head.in_scalp_order(chosen)["channel"].values
    assert list(ordered) == ["Fp1", "O1", "Fz", "Pz", "F4", "O2"]


def test_the_map_has_the_nose_up_and_passes_through_the_sensors(n400):
    layout = scalp.sensor_layout(n400)
    group, radius = layout["groups"]["eeg"], layout["radius"]
    at = list(n400["channel"].values).index("F3")
    assert group["x"][at] < 0 < group["y"][at]
    image = scalp.interpolate(group, np.eye(64)[at], radius)
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    peak = radius * ((2 * np.array([column, row]) + 1) / scalp.PIXELS - 1)
    np.testing.assert_allclose(peak, [group["x"][at], group["y"][at]], atol=0.03)
    assert np.nanmax(image) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "channels", [["C3", "Cz", "Pz"], ["Fpz", "Fz", "FCz", "Cz", "CPz", "Pz", "Oz"]]
)
def test_too_few_sensors_or_a_line_of_them_are_not_interpolated(n400, channels):
    assert scalp.sensor_layout(n400.sel(channel=channels))["groups"]["eeg"]["reach"] == 0


def test_a_one_sided_test_has_its_critical_values_on_that_side(awkward):
    drawing = figures.butterfly(Results(awkward)["less"]).panels[0].drawing
    heights = [line.dimension_values(1)[::3] for line in kit.find(drawing, "critical")]
    assert len(heights) == 3
    assert all(len(height) == 1 and height[0] < 0 for height in heights)


def test_gfwers_null_is_compared_with_the_first_point_that_is_not_rejected_outright(n400):
    third = np.sort(np.abs(n400["statistic"].values), axis=None)[-3]
    tmax, cluster, gfwer = figures.nulls(n400).panels
    assert f"observed {third:.2f}" in gfwer.keys[1].label
    assert f"observed {abs(n400['statistic']).max().item():.2f}" in tmax.keys[1].label
    assert f"observed {abs(n400['cluster_mass']).max().item():,.2f}" in cluster.keys[1].label


def test_of_many_conditions_a_few_are_ticked_and_the_omission_is_stated(n400):
    many = n400.isel(level=np.arange(40) % 2).assign_coords(level=[f"c{i}" for i in range(40)])
    figure = figures.erps(many)
    assert [key.ticked for key in figure.panels[0].keys] == [True] * 6 + [False] * 10
    assert "16 of 40 conditions" in figure.caption


def test_a_condition_keeps_its_colour_from_step_to_step(large, n400):
    results = Results(large)
    everywhere = figures.erps(results["erps"], results.levels).panels[0].keys
    reordered = figures.erps(n400.isel(level=[1, 0]), results.levels).panels[0].keys
    assert [key.colour for key in reordered] == [everywhere[1].colour, everywhere[0].colour]


def test_a_long_table_is_cut_short_but_keeps_every_method():
    frame = pd.DataFrame({"method": ["fdr"] * 5000 + ["cluster"] * 3})
    html = table(frame, [Column("method", "Method")], source="all.csv", share_by="method").html
    assert html.count("<td>cluster</td>") == 3
    assert "Showing 1,000 of 5,003 rows" in html
