"""Images of trials, spectra, and the pages of `browse`."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import panel
import pytest
from bokeh.models import Plot
from scipy import signal as scipy_signal

import erpflow
from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.io.streams import Recorded
from erpflow.plot import kit, trial_rows
from erpflow.plot.pages import extremes
from tests.support import NAMES, dataset, make_raw

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")


@pytest.fixture
def trials(random):
    labels = {"subject": 1, "condition": ["a", "b"], "rt": random.uniform(0.1, 0.3, 12)}
    data = dataset(random.standard_normal((12, 3, 40)), **labels)
    return data.assign(rejected=("observation", np.arange(12) == 3))


@pytest.fixture(scope="module")
def raw():
    return make_raw(seconds=64, names=NAMES[:4])


def image(drawing):
    return kit.find(drawing, "trials")[0].dimension_values(2, flat=False)


def view(browser, **changes):
    return browser[tuple(changes.get(each.name, each.default) for each in browser.kdims)]


@pytest.mark.parametrize("factor", [1, 1000])
def test_trials_are_sorted_under_the_line_of_their_times(trials, factor):
    good = trials.drop_isel(observation=3).sortby("rt")
    drawing = plot.trials(
        trials.assign_coords(rt=trials.rt * factor), channel=NAMES[:2], sort_by="rt"
    )
    np.testing.assert_allclose(image(drawing), good["signal"][:, :2].mean("channel"), atol=1e-12)
    np.testing.assert_allclose(kit.find(drawing, "sorted by")[0]["time"], 1000 * good["rt"])
    assert "1 rejected" in kit.title_of(drawing)


def test_smoothing_stays_within_a_condition_and_rejected_trials_can_be_marked(trials):
    drawing = plot.trials(trials, channel=NAMES[0], sort_by="condition", smooth=3, rejected="mark")
    waves = trials["signal"].values[:, 0]
    np.testing.assert_allclose(image(drawing)[5], waves[[8, 10]].mean(axis=0))
    np.testing.assert_allclose(image(drawing)[7], waves[[1, 3, 5]].mean(axis=0))
    assert kit.find(drawing, "rejected")[0]["trial"].tolist() == [8]


def test_many_trials_are_averaged_into_rows_batch_by_batch(random, monkeypatch):
    monkeypatch.setattr(trial_rows, "BATCH", 2000)
    waves, size = random.standard_normal((3000, 1, 4)), random.permutation(3000)
    drawing = plot.trials(dataset(waves, subject=1, size=size), channel=NAMES[0], sort_by="size")
    expected = waves[np.argsort(size)].reshape(1000, 3, 4).mean(axis=1)
    np.testing.assert_allclose(image(drawing), expected, atol=1e-10)
    assert not kit.find(drawing, "sorted by")


def test_a_spectrum_is_welchs_and_the_filters_response_explains_the_change(raw):
    before = erpflow.from_mne(raw)
    after = ops.filter(ops.filter(before, lowpass=20), highpass=2, design="butterworth")
    first, second = kit.find(plot.spectra(before, after), "spectra")
    frequencies, power = scipy_signal.welch(1e6 * raw.get_data(), 100, nperseg=800, noverlap=0)
    np.testing.assert_allclose(first["frequency"], frequencies[1:])
    np.testing.assert_allclose(first["power"], 10 * np.log10(power.mean(axis=0)[1:]), atol=1e-4)
    test = ops.ttest(ops.epoch(after, window=[0, 0.1]), contrast="a - b")
    total = kit.find(plot.spectra(test), "responses")[-1]
    gain = np.interp(first["frequency"], total["frequency"], total["gain"])
    np.testing.assert_allclose(
        10 ** ((second["power"] - first["power"])[4:] / 20), gain[4:], atol=0.04
    )


def test_the_spectrum_of_trials_leaves_out_the_rejected(trials):
    (line,) = kit.find(plot.spectra(trials), "spectra")
    kept = np.delete(trials["signal"].values, 3, axis=0)
    power = scipy_signal.periodogram(kept, 100, "hann")[1].mean(axis=(0, 1))
    np.testing.assert_allclose(line["power"], 10 * np.log10(power[1:]))


def test_decimation_keeps_every_extreme(random):
    values = random.standard_normal((2, 95))
    values[0, 3], values[1, 10:20] = np.nan, np.nan
    kept = extremes(np.arange(95), values, 10)[1].reshape(2, 10, 2)
    runs = np.ma.masked_invalid(np.pad(values, ((0, 0), (0, 5)), "edge").reshape(2, 10, 10))
    np.testing.assert_array_equal(kept.min(axis=2), runs.min(axis=2).filled(np.nan))
    np.testing.assert_array_equal(kept.max(axis=2), runs.max(axis=2).filled(np.nan))


def test_a_view_reads_only_its_own_samples(raw, monkeypatch):
    reads, read = [], Recorded.read
    monkeypatch.setattr(Recorded, "read", lambda *a: reads.append(a[1:]) or read(*a))
    data = ops.mark_bad(erpflow.from_mne(raw), channels=[NAMES[1]])
    page = view(plot.browse(data, scale="50 uV"), start=20.0, duration=5.0)
    assert reads == [(0, 1000), (2000, 2500)]
    samples = 1e6 * raw.get_data()[1, 2000:2500]
    (drawn,) = kit.find(page, "bad traces")[0].split(datatype="array")
    expected = np.column_stack([20 + np.arange(500) / 100, (samples - np.median(samples)) / 50 - 1])
    np.testing.assert_allclose(drawn[np.isfinite(drawn[:, 1])], expected, atol=1e-5)
    assert kit.find(page, "events")[0]["time"].tolist() == [20, 21.5, 23, 24.5]
    assert kit.find(page, "event names")[0]["name"].tolist() == ["a", "b", "a", "b"]


def test_the_controls_move_the_view(raw):
    pane = panel.pane.HoloViews(plot.browse(erpflow.from_mne(raw)), backend="bokeh")
    figure = pane.get_root().select_one({"type": Plot})
    pane.widget_box[1].value = 30.0
    assert (figure.x_range.start, figure.x_range.end) == (30, 40)


def test_gaps_and_bad_stretches_are_marked(raw):
    def broken(one):
        parts = {"streams": one.streams * 2, "starts": np.array([0, 66.0])}
        return replace(one, **parts, bad_spans=np.array([[61, 62.0]]))

    page = view(plot.browse(erpflow.from_mne(raw).map(broken), start="60 s"))
    assert kit.find(page, "unused")[0].array()[:, [0, 2]].tolist() == [[61, 62], [64, 66]]
    x, y = kit.find(page, "traces")[0].split(datatype="array")[0].T
    assert not np.isfinite(y[(x >= 64) & (x < 66)]).any()


def test_trials_show_why_they_were_rejected_and_the_axes_follow(trials):
    trials["signal"][6, 0, 5] = 500
    marked = ops.reject(trials, absolute={"limit": "100 uV", "name": "spike"})
    reasons = kit.find(view(plot.browse(marked), first=4), "reasons")[0]
    assert reasons["name"].tolist() == ["rejected: marked beforehand", "rejected: spike"]
    shown = hv.renderer("bokeh").get_plot(browser := plot.browse(marked.compute()))
    shown.update(("1", "rejected", 1, browser.kdims[3].default, "20"))
    assert list(shown.state.xaxis[0].major_label_overrides.values()) == ["4", "7"]
    assert "20 µV apart" in shown.state.yaxis[0].axis_label


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("trials", {"sort_by": "rr"}, "no label 'rr'"),
        ("trials", {"smooth": 0}, "whole number"),
        ("browse", {"start": "3 s"}, "continuous recording"),
        ("browse", {"scale": "3 fT"}, "positive amplitude in µV"),
        ("spectra", {"channels": "Q"}, "no channel 'Q'"),
        ("measure_waves", {}, "no measure"),
    ],
)
def test_mistakes_are_explained(trials, name, arguments, message):
    with pytest.raises(ErpflowError, match=message):
        getattr(plot, name)(trials, **arguments)
