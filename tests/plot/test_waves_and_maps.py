import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from scipy import stats

from erpflow import ops, plot
from erpflow.core.errors import ErpflowError, ErpflowWarning
from erpflow.plot import kit
from erpflow.plot.kit.scalp import interpolate
from erpflow.report import figures
from erpflow.report.figures import displaying, plots
from erpflow.report.paper_figures.styling import thin_row_names

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4", "Fz", "Pz"]
PLACES = np.array([(-4, 5), (4, 5), (-6, 0), (6, 0), (-4, -5), (4, -5), (0, 6), (0, -6)]) / 100


@pytest.fixture(scope="module")
def averages():
    """Eight subjects, with an effect at Pz from 300 ms, and one subject's F3 broken."""
    signal = np.random.default_rng(0).normal(size=(8, 2, 8, 6))
    signal[:, 1, 7, 3:] += 6
    signal[2, :, 0] *= 300
    coords = {
        "subject": ("observation", np.repeat(list("12345678"), 2)),
        "condition": ("observation", ["a", "$b$"] * 8),
        "channel": NAMES,
        "time": np.arange(6) / 10,
        "x": ("channel", PLACES[:, 0]),
        "y": ("channel", PLACES[:, 1]),
        "z": ("channel", np.sqrt(0.09**2 - (PLACES**2).sum(axis=1))),
    }
    return xr.Dataset(
        {"signal": (("observation", "channel", "time"), signal.reshape(16, 8, 6))}, coords
    )


@pytest.fixture(scope="module")
def tested(averages):
    return ops.ttest(ops.average(averages), contrast={"$b$": 1, "a": -1})


def values(drawing, name, dimension):
    return [one.dimension_values(dimension) for one in kit.find(drawing, name)]


def drawn(drawing):
    axes = kit.new_canvas(4, 3).add_subplot()
    kit.draw_on(axes, drawing)
    return axes


def test_the_mean_of_channels_has_the_band_of_that_mean(averages):
    drawing = plot.waveforms(averages.chunk(), channel=["P3", "Pz"], conditions="a")
    own = averages["signal"].values[::2, [4, 7]].mean(axis=1)
    half = stats.t.ppf(0.975, 7) * stats.sem(own)
    np.testing.assert_allclose(values(drawing, "lines", 1)[0], own.mean(axis=0))
    np.testing.assert_allclose(values(drawing, "bands", "upper")[0], own.mean(axis=0) + half)


def test_waveforms_open_on_the_effect_and_not_on_a_broken_channel(averages, tested):
    assert kit.title_of(plot.waveforms(averages)) == kit.title_of(plot.waveforms(tested)) == "Pz"


def test_a_bad_channel_of_one_subject_is_left_out(averages):
    bad = np.zeros((16, 8), bool)
    bad[4:6, 0] = True
    marked = averages.assign(bad=(("observation", "channel"), bad))
    drawing = plot.waveforms(marked, channel="F3", conditions="a")
    sound = averages["signal"].values[(averages["condition"].values == "a") & ~bad[:, 0], 0]
    np.testing.assert_allclose(values(drawing, "lines", 1)[0], sound.mean(axis=0), atol=1e-5)
    assert "marked bad" in kit.title_of(drawing)
    assert len(kit.find(plot.scalp_map(marked, subject="3", conditions="a"), "dots")[0]) == 7


def test_a_map_averages_its_window_and_marks_significant_sensors(averages, tested):
    signal = averages["signal"].values
    expected = (signal[1::2] - signal[::2])[..., 3:5].mean(axis=(0, 2))
    window = ["300 ms", "400 ms"]
    of_test = plot.scalp_map(tested, window=window)
    of_means = plot.scalp_map(averages, window=window, contrast={"$b$": 1, "a": -1})
    for drawing in (of_test, of_means):
        np.testing.assert_allclose(values(drawing, "dots", "value")[0], expected)
    p = tested["p"].values
    assert list(values(of_test, "sensors", "marked")[0]) == list((p[:, 3:5] <= 0.05).any(axis=1))


def test_each_row_of_a_raster_has_its_own_name(tested):
    drawing = plot.raster(tested, window=["100 ms", "500 ms"])
    names = [name for _, name in kit.option(drawing, "yticks")]
    statistic = tested["statistic"].sel(channel=names).values[:, 1:]
    np.testing.assert_allclose(kit.find(drawing, "all")[0].data, statistic)
    assert figures.explorer(tested).data["channels"] == names


def test_the_order_of_channels_does_not_depend_on_how_often_they_are_sorted():
    data = xr.Dataset(coords={"channel": np.arange(40), "channel_type": ("channel", ["eeg"] * 40)})
    x, z = np.random.default_rng(1).uniform(0.02, 0.09, (2, 40))
    data = data.assign_coords(
        x=("channel", x), y=("channel", np.linspace(-1, 1, 40) ** 9 / 10), z=("channel", z)
    )
    once = kit.in_scalp_order(data)
    assert once.identical(kit.in_scalp_order(once))


def test_matplotlib_gets_our_colours_and_the_users_text(averages):
    axes = drawn(plot.waveforms(averages, conditions="$b$", colours="red", shade=[0.1, 0.2]))
    assert to_hex(axes.collections[-1].get_facecolor()[0]) == "#ff0000"
    assert to_hex(axes.patches[0].get_facecolor()) == kit.GREY
    assert b">$b$</text>" in kit.file_of(axes.figure, "svg")


def test_the_users_options_win_in_both_backends(averages):
    drawing = plot.waveforms(averages, positive="down") * hv.HLine(1)
    assert drawn(drawing).yaxis_inverted()
    drawing.opts(width=900, ylim=(-1, 2), invert_yaxis=False, title="Mine")
    drawing.opts(hv.opts.Curve(color="green"))
    page, axes = hv.render(drawing, backend="bokeh"), drawn(drawing)
    assert (page.width, page.title.text, axes.get_title()) == (900, "Mine", "Mine")
    assert (page.y_range.start, page.y_range.end) == axes.get_ylim() == (-1, 2)
    assert {line.glyph.line_color for line in page.select({"name": "lines"})} == {"green"}
    assert sum(line.get_color() == "green" for line in axes.lines) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data: plot.waveforms(data, channel="Pzz"), "Pz"),
        (lambda data: plot.waveforms(data, conditions="c"), "no condition 'c'"),
        (lambda data: plot.waveforms(data, subject="9"), "no subject '9'"),
        (lambda data: plot.scalp_map(data, time=400), "with its unit"),
        (lambda data: plot.scalp_map(data.drop_vars(["x", "y", "z"])), "position"),
        (lambda data: plot.raster(data), "no test"),
        (lambda data: plot.raster([data]), "Choose a step"),
    ],
)
def test_a_mistake_comes_with_a_remedy(averages, call, words):
    with pytest.raises(ErpflowError, match=words):
        call(averages)


def test_any_panel_displays_and_those_from_holoviews_have_a_picture(still_pictures):
    old = plots.draw([hv.Curve([0, 1])], (0, 1), (0, 1), ("x", "y"), 100)
    bare = hv.render(hv.Curve([0, 1]), backend="bokeh")
    bundles = [
        figures.Figure([figures.Panel("a", one)], "")._repr_mimebundle_()[0] for one in (old, bare)
    ]
    assert ["image/png" in bundle for bundle in bundles] == [True, False]
    frames = hv.DynamicMap(lambda k: hv.Curve([0, k]), kdims="k").redim.values(k=[3, 4])
    assert [panel.title for panel in displaying.figure_of(frames).panels] == ["k: 3"]


@pytest.fixture(scope="module")
def without_p3(averages):
    bad = np.zeros((16, 8), bool)
    bad[2:4, 4] = True
    marked = averages.assign(bad=(("observation", "channel"), bad))
    with pytest.warns(ErpflowWarning, match="marked bad"):
        return ops.ttest(ops.average(marked), contrast={"$b$": 1, "a": -1}, window=[0.2, 0.5])


def test_an_untested_sensor_is_a_cross_and_its_subject_is_named(without_p3):
    drawing = plot.scalp_map(without_p3)
    assert list(values(drawing, "missing", "channel")[0]) == ["P3"]
    assert "P3" not in values(drawing, "sensors", "channel")[0]
    assert len(kit.find(plot.scalp_series(without_p3, times=[0.2, 0.3]), "missing")) == 2
    warning = "P3: marked bad in subject 2, so not tested. `interpolate` repairs it."
    assert warning in without_p3.attrs["warnings"]


def test_a_map_closes_a_small_gap_but_not_a_large_one():
    ring = 0.8 * np.exp(2j * np.pi * np.arange(7) / 7)
    group = {"x": [*ring.real, 0], "y": [*ring.imag, 0], "reach": 0.6}
    whole, one, three = (
        np.isfinite(interpolate(group, np.where(np.arange(8) < n, np.nan, 1), 1)).sum()
        for n in (0, 1, 3)
    )
    assert whole == one > three


def test_a_window_beyond_a_test_does_not_blame_the_epoch(without_p3):
    with pytest.raises(ErpflowError, match="tested window") as caught:
        plot.scalp_map(without_p3, window=["0 ms", "400 ms"])
    assert "epoch" not in str(caught.value)


def test_an_interaction_may_be_named_as_the_report_writes_it(averages):
    grouped = averages.assign_coords(group=("observation", np.repeat(["x", "y"], 8)))
    result = ops.anova(ops.average(grouped), within="condition", between="group")
    for name in ("condition x group", "group × condition", "condition:group"):
        assert kit.one_family(result, name).attrs["family"] == "group:condition"


@pytest.mark.parametrize("first, second", [("up", "down"), ("down", "up")])
def test_an_overlay_is_inverted_only_if_its_axis_says_so(tested, first, second):
    both = plot.waveforms(tested, positive=first) * plot.waveforms(tested, positive=second)
    axes, figure = drawn(both), hv.render(both, backend="bokeh")
    assert axes.yaxis_inverted() == ("down" in axes.get_ylabel()) == (first == "down")
    inverted = figure.y_range.start > figure.y_range.end
    assert inverted == ("down" in figure.yaxis[0].axis_label) == (first == "down")


def test_a_colour_bar_has_an_arrow_where_values_lie_beyond_it(tested):
    axes = drawn(plot.raster(tested, limit=8))
    assert [image.colorbar.extend for image in axes.images if image.colorbar] == ["max"]


def test_crowded_row_names_shrink_before_any_is_dropped():
    axes = kit.new_canvas(3, 1.7, None).add_subplot()
    axes.set_yticks(range(16), list("abcdefghijklmnop"), size=8)
    thin_row_names(axes)
    assert len(axes.get_yticks()) == 16
    assert 5 <= axes.get_yticklabels()[0].get_fontsize() < 8
