"""Plots of decoding say AUC, and those of one more axis put every value in its place."""

import numpy as np
import pytest

from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.plot import kit
from erpflow.report import figures
from tests.plot.axis_studies import TIMES, corrected, decoding, power


@pytest.fixture(scope="module")
def general():
    return corrected(decoding(generalise=True))


@pytest.fixture(scope="module")
def spectral():
    return corrected(power(), ["tmax"], contrast="a - b")


def line(drawing):
    return kit.find(drawing, "lines")[0].dimension_values(1)


def corners(drawing):
    edges = kit.find(drawing, "outlines")[0].array()
    return [edges[:, ::2].min(), edges[:, ::2].max(), edges[:, 1::2].min(), edges[:, 1::2].max()]


@pytest.mark.parametrize("name", ["waveforms", "difference_wave", "subject_waves"])
def test_a_time_course_is_an_upright_auc_with_chance_marked(name):
    drawing = getattr(plot, name)(data := decoding(), positive="down")
    np.testing.assert_allclose(
        line(drawing), data["signal"].mean("observation")[0] + 0.5, atol=1e-6
    )
    assert kit.option(drawing, "ylabel") == "AUC" and not kit.option(drawing, "invert_yaxis")
    assert kit.find(drawing, "chance")[0].data == 0.5


def test_a_difference_of_two_aucs_is_not_shifted():
    data = decoding(conditions=("pre", "post"))
    expected = np.subtract(*data["signal"].values.reshape(2, -1, TIMES.size).mean(axis=1))
    waves = ops.difference(data, waves={"change": "pre - post"})
    for given in (ops.ttest(data, contrast="pre - post"), waves, ops.ttest(waves)):
        drawing = plot.difference_wave(given)
        np.testing.assert_allclose(line(drawing), expected, atol=1e-6)
        assert kit.option(drawing, "ylabel") != "AUC" and not kit.find(drawing, "chance")


def test_the_image_has_training_time_upwards_and_outlines_the_effect(general):
    drawing = plot.time_image(general, correction="tmax")
    image, mean = kit.find(drawing, "image")[0], general["estimate"].values[0] + 0.5
    assert image[400, 200] == pytest.approx(mean[6, 10]) and mean[6, 10] > 0.7
    assert image[200, 400] == pytest.approx(mean[10, 6]) and mean[10, 6] < 0.55
    np.testing.assert_allclose(corners(drawing), [225, 425, 175, 325])
    assert kit.find(drawing, "diagonal") and kit.option(drawing, "data_aspect") == 1
    assert np.mean(kit.option(image, "clim")) == pytest.approx(0.5)


def test_uneven_frequencies_become_named_rows_at_the_strongest_channel(spectral):
    drawing = plot.time_image(spectral)
    assert kit.title_of(drawing) == "a − b at Pz (tmax)"
    assert kit.option(drawing, "yticks") == [(0, "4"), (1, "8"), (2, "16"), (3, "32")]
    np.testing.assert_allclose(corners(drawing), [75, 225, 0.5, 2.5])
    assert not len(kit.find(plot.time_image(spectral, channel="Fz"), "outlines")[0])
    assert not kit.find(plot.time_image(spectral, channel=["Cz", "Pz"]), "outlines")


def test_at_takes_a_row_and_by_default_the_diagonal(general):
    mean = general["estimate"].values[0] + 0.5
    for data in (general, decoding(generalise=True)):
        for draw in (plot.waveforms, plot.difference_wave):
            np.testing.assert_allclose(line(draw(data)), np.diag(mean), atol=1e-6)
            np.testing.assert_allclose(line(row := draw(data, at="210 ms")), mean[6], atol=1e-6)
            assert "training time 200 ms" in kit.title_of(row)


def test_mistakes_get_a_remedy(general, spectral):
    for call, words in [
        (lambda: plot.waveforms(general, at="2 s"), "outside the training times"),
        (lambda: plot.waveforms(spectral), "frequencies from 4 to 32 Hz"),
        (lambda: plot.waveforms(decoding(), at="200 ms"), "Leave out `at`"),
        (lambda: plot.time_image(decoding()), "plot.waveforms"),
        (lambda: plot.time_image(power(), correction="tmax"), "is no test"),
        (lambda: plot.scalp_map(decoding()), "one AUC for all sensors"),
        (lambda: plot.raster(spectral), r'data.sel\(frequency=16, method="nearest"\)'),
    ]:
        with pytest.raises(ErpflowError, match=words):
            call()
    assert "frequency 16 Hz" in kit.title_of(
        plot.raster(spectral.sel(frequency=16, method="nearest"))
    )


def test_every_shared_plot_draws_such_data_or_refuses_it(general, spectral):
    shared = [name for name, module in plot.function_modules().items() if ".plot." in module]
    for name in shared:
        for data in (spectral, decoding(generalise=True)):
            try:
                getattr(plot, name)(data)
            except ErpflowError as error:
                assert error.remedy, name


def test_the_page_holds_each_image_once_and_only_the_menus_that_it_needs(general):
    for data, menus, shape in [
        (general, ["method", "row"], (1, 1, 12, 12)),
        (power(), ["condition", "channel", "row"], (2, 3, 4, 12)),
    ]:
        figure = figures.time_image(data)
        assert [control.name for control in figure.controls] == menus
        assert figure.data["course"]["mean"].shape == shape
    assert figure.controls[1].chosen == 2
