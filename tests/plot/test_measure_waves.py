"""The waveforms behind a measure: what is kept, and what is drawn."""

import numpy as np
import pytest

import erpflow
from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.io.merge import merge
from erpflow.plot import kit
from tests.support import NAMES, RECIPE, dataset, no_computing, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")
PEAK = {"window": [0.1, 0.3], "polarity": "positive", "resamples": 0}


@pytest.fixture
def trials(random):
    signal = random.standard_normal((32, 3, 40))
    return dataset(signal, subject=np.repeat(np.arange(4), 8), condition=np.repeat(["a", "b"], 4))


def averages(trials):
    """The shape is (subject, condition, channel, time)."""
    return trials["signal"].values.reshape(4, 2, 4, 3, 40).mean(axis=2)


def thin_lines(drawing, place=0):
    return np.array(
        [one.dimension_values(1) for one in kit.find(drawing, "subjects")[place].split()]
    )


@pytest.mark.parametrize("kind", ["peak_amplitude", "peak_latency"])
def test_each_subjects_peak_is_marked_on_the_wave(trials, kind):
    with no_computing():
        measured = ops.measure(
            trials.assign(signal=trials["signal"].variable.chunk(8)), kind=kind, **PEAK
        )
    drawing, waves = plot.measure_waves(measured, channel=NAMES[1]), averages(trials)[:, 1, 1]
    np.testing.assert_allclose(thin_lines(drawing, 1), waves, atol=1e-6)
    marks, inside = kit.find(drawing, "marks")[1], waves[:, 10:31]
    np.testing.assert_allclose(marks["time"], 100 + 10 * inside.argmax(axis=1))
    np.testing.assert_allclose(marks["amplitude"], inside.max(axis=1), atol=1e-6)
    assert kit.find(drawing, "window")[0].array().tolist() == [[100, 300]]


def test_regions_and_difference_waves_keep_their_own_waves(trials):
    regions = {"one": NAMES[:2], "two": NAMES[2:3]}
    measured = ops.measure(trials, kind=["mean", "peak"], regions=regions, contrast="a - b", **PEAK)
    difference = averages(trials)[:, 0] - averages(trials)[:, 1]
    drawing = plot.measure_waves(measured, measure="peak_amplitude")
    np.testing.assert_allclose(thin_lines(drawing, 0), difference[:, :2].mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(thin_lines(drawing, 1), difference[:, 2], atol=1e-6)
    assert not kit.find(plot.measure_waves(measured), "marks")


def test_a_jackknife_shows_the_grand_averages_that_it_measured(trials):
    drawing = plot.measure_waves(ops.measure(trials, kind="peak", jackknife=True, **PEAK))
    own = averages(trials)[:, 0, 0]
    others = (own.sum(axis=0) - own) / 3
    np.testing.assert_allclose(thin_lines(drawing), others, atol=1e-6)
    np.testing.assert_allclose(kit.find(drawing, "marks")[0]["amplitude"], others[:, 10:31].max(1))


def test_a_test_shows_only_the_subjects_that_it_used(trials):
    trials["rejected"] = "observation", np.arange(32) < 4
    test = ops.ttest(ops.measure(trials, **PEAK), contrast="a - b")
    drawing = plot.measure_waves(test, channel=NAMES[2])
    np.testing.assert_allclose(thin_lines(drawing, 1), averages(trials)[1:, 1, 2], atol=1e-6)


def test_waves_are_not_kept_where_they_would_mislead_or_be_large(trials):
    measured = ops.measure(trials, **PEAK)
    assert "measured_wave" in ops.select(measured, where={"condition": "a"})
    longer = ops.measure(trials.isel(time=slice(35)), **PEAK)
    for without in (
        ops.measure(trials, by="trial"),
        ops.average(measured, by="condition"),
        ops.reference(measured, to="average"),
        merge([measured, longer], ["one", "other"]),
    ):
        with pytest.raises(ErpflowError, match="does not hold its waveforms"):
            plot.measure_waves(without)


def test_a_run_stores_the_waves_and_the_filters(tmp_path):
    write_study(tmp_path, 3)
    steps = """\
  peaks: [{from: erps}, {measure: {kind: peak, window: [0.2, 0.3], channels: Cz}}]
  test: [{from: peaks}, {ttest: {contrast: a - b}}, {correct: {methods: holm}}]
"""
    recipe = write_recipe(tmp_path, RECIPE.partition("  effect:")[0] + steps)
    tree = erpflow.run(recipe, out=tmp_path / "out", report=False)
    results = erpflow.open_results(tmp_path / "out")
    expected = tree["erps"]["signal"].sel(channel="Cz").values[::2]
    for step in ("peaks", "test"):
        np.testing.assert_allclose(
            thin_lines(plot.measure_waves(results[step])), expected, atol=1e-5
        )
        (response,) = kit.find(plot.spectra(results[step]), "responses")
        assert response.label == "low-pass 30 Hz (FIR)"
