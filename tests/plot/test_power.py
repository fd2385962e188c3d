"""Plots of power, coherence and spectra average the right values, and name and colour them."""

import numpy as np
import pytest
from scipy import stats

from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit
from erpflow.plot.kit.frames import own_options
from erpflow.report import figures
from tests.plot.axis_studies import SUBJECTS, corrected, power

BAND = ["7 Hz", "20 Hz"]  # It holds 8 and 16 Hz.


def wavelets(unit="dB", holds="power", baseline=True):
    data = power().assign_attrs({"holds": holds} | ({"tf_baseline": [0, 0.05]} if baseline else {}))
    data["signal"] = data["signal"] if baseline else abs(data["signal"]) + 1
    data["signal"][:, :, :2, 0] = np.nan
    places = {"x": [0.0, 0.0, 0.0], "y": [0.06, 0.0, -0.06], "z": [0.07, 0.09, 0.07]}
    places["unit"] = np.array([unit] * 3, object)
    return data.assign_coords({name: ("channel", values) for name, values in places.items()})


def spectra():
    return wavelets(holds="spectrum", baseline=False).isel(time=[5])


def values(drawing, name, dimension=1):
    return kit.find(drawing, name)[0].dimension_values(dimension)


def test_a_band_has_the_mean_and_interval_of_the_subjects_band_means():
    data = wavelets()
    own = data["signal"].values[:SUBJECTS, 2, 1:3].mean(axis=1)
    drawing = plot.waveforms(data, channel="Pz", at=BAND, positive="down")
    np.testing.assert_allclose(values(drawing, "lines"), own.mean(axis=0), atol=1e-5)
    upper = own.mean(axis=0) + stats.t.ppf(0.975, SUBJECTS - 1) * stats.sem(own)
    np.testing.assert_allclose(values(drawing, "bands", 2), upper[1:], atol=1e-5)
    assert "mean of 8 to 16 Hz" in kit.title_of(drawing)
    assert not kit.option(drawing, "invert_yaxis")


def test_a_band_of_a_test_has_no_interval_and_says_what_its_marks_mean():
    test = corrected(wavelets(), ["tmax"], contrast="a - b")
    drawing = plot.difference_wave(test, channel="Pz", at=BAND, positive="down")
    expected = test["estimate"].values[2, 1:3].mean(axis=0)
    np.testing.assert_allclose(values(drawing, "lines"), expected, atol=1e-5)
    assert not kit.find(drawing, "bands") and not kit.option(drawing, "invert_yaxis")
    assert "at any frequency" in " ".join(kit.title_of(drawing).split())
    with pytest.raises(ErpflowError, match="not tested"):
        plot.butterfly(test, at=BAND)


def test_a_map_averages_a_band_and_a_window():
    test = corrected(wavelets(), ["tmax"], contrast="a - b")
    drawing = plot.scalp_map(test, at=BAND, window=["100 ms", "200 ms"])
    expected = test["estimate"].values[:, 1:3, 4:7].mean(axis=(1, 2))
    np.testing.assert_allclose(values(drawing, "dots", 2), expected, atol=1e-5)
    assert values(drawing, "sensors", "marked").tolist() == [0, 0, 1]
    with pytest.raises(ErpflowError, match="4 to 32 Hz"):
        plot.scalp_map(test, at=["9 Hz", "12 Hz"])


@pytest.mark.parametrize(
    ("unit", "holds", "baseline", "label", "low"),
    [
        ("%", "power", True, "Change in power (%)", -1),
        ("µV²", "power", False, "Power (µV²)", 0),
        ("dB", "power", False, "Power (dB)", 1),
        ("ITC", "itc", False, "Inter-trial coherence", 0),
    ],
)
def test_colours_diverge_only_from_a_baseline(unit, holds, baseline, label, low):
    drawing = plot.time_image(wavelets(unit, holds, baseline))
    style = own_options(kit.find(drawing, "image")[0], "bokeh")
    assert style["clabel"] == label and np.sign(style["clim"][0]) == low
    assert "edge of the epoch" in kit.title_of(drawing)


def test_a_spectrum_is_drawn_over_frequency_with_its_significant_stretch():
    test = corrected(spectra(), ["tmax"], contrast="a - b")
    drawing = plot.power_spectrum(test)
    np.testing.assert_allclose(values(drawing, "lines", 0), [4, 8, 16, 32])
    np.testing.assert_allclose(values(drawing, "lines"), test["estimate"][2, :, 0], atol=1e-5)
    assert kit.find(drawing, "marked frequencies")[0].array().tolist() == [[6, 24]]
    with pytest.raises(ErpflowError, match="power_spectrum"):
        plot.time_image(test)


@pytest.mark.parametrize("make", [wavelets, spectra])
def test_the_figure_of_a_signal_and_of_a_test_has_a_map(make):
    for data in (make(), ops.ttest(make(), contrast="a - b")):
        assert "head" in [panel.name for panel in figures.time_image(data).panels]
