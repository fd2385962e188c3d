"""Difference waves, subjects' waves, grids, series of maps and the figures of tests."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from erpflow import ops, plot
from erpflow.core.dataset import standardise
from erpflow.core.errors import ErpflowError
from erpflow.ops.overview import with_overview
from erpflow.plot import kit, sampled

CHANNELS = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4"]
X, Y = np.array([[0, -5, 0, 5, -4, 0, 4], [5, 0, 0, 0, -5, -5, -5]]) / 100
TIMES = np.arange(-10, 30) / 100
WINDOW = ["100 ms", "250 ms"]
pytestmark = pytest.mark.filterwarnings("ignore:No trial is left")


@pytest.fixture(scope="module")
def averages():
    """Simulated averages of ten subjects, of whom the last has lost condition b."""
    signal = np.random.default_rng(0).normal(size=(20, 7, 40))
    signal[::2, 5, 25:30] += 6
    coords = {
        "subject": ("observation", np.repeat([f"s{i}" for i in range(10)], 2)),
        "condition": ("observation", ["a", "b"] * 10),
        "channel": CHANNELS,
        "time": TIMES,
        "x": ("channel", X),
        "y": ("channel", Y),
        "z": ("channel", np.sqrt(0.01 - X**2 - Y**2)),
    }
    variables = {
        "signal": (("observation", "channel", "time"), signal),
        "rejected": ("observation", np.arange(20) == 19),
    }
    return standardise(xr.Dataset(variables, coords))


@pytest.fixture(scope="module")
def test(averages):
    tested = ops.ttest(averages, contrast="a - b", window=WINDOW)
    return ops.correct(tested, methods=["tmax", "cluster"], resamples=200).compute()


def stored(signal, test):
    steps = {"erps": with_overview(signal).compute(), "test": test}
    return xr.DataTree.from_dict(steps)["test"]


def differences(averages, channels):
    signal = averages["signal"].sel(channel=channels).mean("channel").values
    return signal[:18:2] - signal[1:18:2]


def band(drawing):
    (area,) = kit.find(drawing, "bands")
    return area.dimension_values(1), area.dimension_values(2)


def line(drawing, name="lines"):
    return kit.find(drawing, name)[0].dimension_values(1)


@pytest.mark.parametrize("channels", [["Pz"], ["Cz", "Pz"]])
@pytest.mark.parametrize("source", ["averages", "stored", "earlier release"])
def test_a_difference_has_the_paired_band_over_the_epoch(averages, test, source, channels):
    old = test.drop_vars(["epoch_estimate", "epoch_estimate_ci"])
    data = (
        averages if source == "averages" else stored(averages, test if source == "stored" else old)
    )
    drawing = plot.difference_wave(data, channel=channels, contrast="a - b")
    own = differences(averages, channels)
    np.testing.assert_allclose(line(drawing), own.mean(axis=0), atol=1e-5)
    expected = stats.ttest_1samp(own, 0).confidence_interval()
    np.testing.assert_allclose(band(drawing), expected, atol=1e-5)


def test_a_test_alone_has_one_channels_band_and_says_that_it_lacks_a_means(averages, test):
    expected = stats.ttest_1samp(differences(averages, ["Pz"]), 0).confidence_interval()
    np.testing.assert_allclose(band(plot.difference_wave(test)), expected, atol=1e-5)
    other = averages.assign(signal=2 * averages["signal"])
    unlinked = test.drop_encoding()
    for data in (unlinked, stored(other, unlinked)):
        drawing = plot.difference_wave(data, channel=["Cz", "Pz"])
        assert not kit.find(drawing, "bands") + kit.find(drawing, "significant")
        assert "no band" in kit.title_of(drawing)


def test_the_window_and_the_significant_times_are_the_tests(test):
    drawing = plot.difference_wave(test, correction="tmax")
    assert kit.find(drawing, "window")[0].array().tolist() == [[95, 255]]
    assert kit.find(drawing, "significant")[0].dimension_values(0)[:2].tolist() == [145, 195]
    assert not kit.find(plot.difference_wave(test, contrast="b - a"), "significant")


def test_trimmed_means_are_not_continued_by_plain_ones(averages):
    test = ops.ttest(averages, contrast="a - b", window=WINDOW, trim=0.2).compute()
    drawn = line(plot.difference_wave(stored(averages, test), channel="Pz"))
    np.testing.assert_allclose(drawn[np.isfinite(drawn)], test["estimate"].sel(channel="Pz"))


def test_groups_keep_welchs_band(averages):
    groups = averages.assign_coords(subject=("observation", [f"s{i}" for i in range(20)]))
    test = ops.ttest(groups, contrast="a - b", welch=True).compute()
    signal = groups["signal"].sel(channel=["Cz", "Pz"]).mean("channel").values
    expected = stats.ttest_ind(signal[::2], signal[1:18:2], equal_var=False).confidence_interval()
    drawing = plot.difference_wave(stored(groups, test), channel=["Cz", "Pz"])
    np.testing.assert_allclose(band(drawing), expected, atol=1e-5)


def test_weights_are_read_back_from_a_contrasts_text():
    weights = {"a - b": -1 / 3, "2 × c": -2 / 3, "d": 1.0}
    test = xr.Dataset(coords={"level": list(weights)})
    test.attrs["contrast"] = "- 0.3333 × a - b - 0.6667 × 2 × c + d"
    assert sampled.tested_weights(test) == weights


def test_each_subject_has_a_line_unless_rejected(averages, test):
    (lines,) = kit.find(plot.subject_waves(stored(averages, test)), "subjects")
    drawn = [one.dimension_values(1) for one in lines.split()]
    np.testing.assert_allclose(drawn, differences(averages, ["Pz"]), atol=1e-5)
    means = kit.find(plot.subject_waves(averages, channel="Pz"), "lines")
    assert [mean.label for mean in means] == ["a (n = 10)", "b (n = 9)"]


@pytest.mark.parametrize(("positive", "sign"), [("up", 1), ("down", -1)])
def test_the_grid_follows_the_head_and_its_scale(averages, positive, sign):
    drawing = plot.channel_grid(averages, conditions="a", positive=positive)
    names = kit.find(drawing, "names")[0].dframe().set_index("text")
    assert names["x"]["C3"] < names["x"]["C4"]
    assert names["y"]["Fz"] > names["y"]["Cz"]
    zero = kit.find(drawing, "axes")[0].array()[::2, 1]
    _, bottom, _, top = kit.find(drawing, "scale")[0].array()[1]
    text = kit.find(drawing, "scale text")[0].dimension_values(2)[0]
    size = float(text.split()[0].replace("−", "-"))
    assert np.sign((top - bottom) / size) == sign
    drawn = (line(drawing).reshape(7, -1)[:, :-1] - zero[:, None]) * size / (top - bottom)
    np.testing.assert_allclose(drawn[2], averages["signal"][::2, 2].mean("observation"), atol=1e-4)


def test_a_broken_channel_does_not_set_the_grids_scale(averages):
    gain = xr.Variable("channel", [1, 300, 1, 1, 1, 1, 1])
    broken = averages.assign(signal=averages["signal"] * gain).drop_vars(["x", "y", "z"])
    assert "C3*" in kit.find(plot.channel_grid(broken), "names")[0].dimension_values(2)


def test_a_series_of_maps_shares_its_scale(test):
    drawing = plot.scalp_series(test, windows=[["100 ms", "140 ms"], ["150 ms", "190 ms"]])
    expected = test["estimate"].values[:, :10].reshape(7, 2, 5).mean(axis=2).T
    np.testing.assert_allclose([d.dimension_values(2) for d in kit.find(drawing, "dots")], expected)
    assert len({kit.option(image, "clim") for image in kit.find(drawing, "map")}) == 1


def test_the_figures_of_a_test_hold_its_numbers(test):
    critical = test["critical"].values[0]
    butterfly = plot.butterfly(test, correction="tmax")
    assert line(butterfly, "critical")[[0, 3]].tolist() == [critical, -critical]
    null = plot.null_distribution(test)
    assert kit.find(null, "critical")[0].dimension_values(0)[0] == critical
    values = kit.find(plot.estimates(test, time="150 ms"), "values")[0].dimension_values(0)
    np.testing.assert_allclose(values, test["estimate"][:, 5])
    links = test["neighbours"].values.astype(bool)
    assert len(kit.find(plot.neighbours(test), "edges")[0]) == np.triu(links, 1).sum()


def test_the_values_of_a_test_are_those_that_it_used(averages):
    measured = ops.measure(averages, window=WINDOW, channels=["Cz", "Pz"]).compute()
    own = measured["signal"].values[:, -1, 0]
    test = ops.ttest(measured, contrast="a - b").compute()
    channel = str(measured["channel"].values[-1])
    for data, last in ((measured, 20), (stored(measured, test), 18)):
        means = kit.find(plot.values(data, channel=channel), "means")[0].dimension_values(0)
        np.testing.assert_allclose(means, [own[:last:2].mean(), own[1:18:2].mean()], 1e-5)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("difference_wave", {}, "no contrast"),
        ("difference_wave", {"contrast": "a - c"}, "no condition 'c'"),
        ("difference_wave", {"contrast": "a - b", "correction": "tmax"}, "not tested"),
        ("scalp_series", {"windows": ["100 ms", "200 ms"]}, "not a window"),
        ("values", {}, "no measure"),
        ("null_distribution", {}, "no test"),
        ("neighbours", {}, "no graph"),
    ],
)
def test_mistakes_are_explained(averages, name, arguments, message):
    with pytest.raises(ErpflowError, match=message):
        getattr(plot, name)(averages, **arguments)
