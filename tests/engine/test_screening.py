"""A run names the channels and subjects that stand out, once, with a remedy that works."""

import re
import warnings

import numpy as np
import pytest
import yaml

import erpflow
from erpflow import ops, plot
from erpflow.core.dataset import standardise
from erpflow.ops.quality.stored import compute_quality, ranked_cells
from erpflow.ops.quality.wording import is_outlier_warning, outlier_warnings
from erpflow.plot import kit
from erpflow.report import figures, listings, quality
from tests.support import NAMES, dataset, make_epochs, write_recipe

SUBJECTS = ["01", "02", "03", "04"]


@pytest.fixture
def samples(random):
    """Trials as (subject, condition, trial, channel, time)."""
    return random.normal(size=(4, 2, 6, 10, 30))


def trials(samples):
    labels = {"subject": np.repeat(SUBJECTS, 12), "condition": np.repeat(["a", "b"], 6)}
    return standardise(dataset(samples.reshape(-1, 10, 30), start=-0.1, **labels))


def cells_of(data):
    return ranked_cells(compute_quality(data))


def errors_of(samples):
    return samples.std(axis=2, ddof=1) / np.sqrt(6)


def test_the_map_has_the_size_and_the_noise_of_trials_and_of_averages(samples):
    means = samples.mean(axis=2)
    averages = ops.average(trials(samples))
    cases = [
        (trials(samples), "size", means.var(axis=3)),
        (trials(samples), "noise", (errors_of(samples) ** 2).mean(axis=3)),
        (averages, "noise", (errors_of(samples) ** 2).mean(axis=3)),
        (averages.drop_vars("standard_error"), "noise", means[..., :10].var(axis=3)),
    ]
    for data, measure, squares in cases:
        (image,) = kit.find(plot.channel_quality(data, measure=measure), "cells")
        np.testing.assert_allclose(image.data, np.sqrt(squares.mean(axis=1)))
        assert image.vdims[0].unit == "µV"


@pytest.mark.parametrize(
    ("where", "factor", "named"),
    [
        (np.s_[:], 1, []),
        (np.s_[1, ..., 4, :], 30, [("02", "Cz")]),
        (np.s_[1, ..., 4, :], 0, [("02", "Cz")]),
        (np.s_[1, ..., 4, :], 1 / 30, [("02", "Cz")]),
        (np.s_[2], 30, [("03", "")]),
        (np.s_[2], 0, [("03", "")]),
        (np.s_[..., 4, :], 30, [("", "Cz")]),
        (np.s_[..., 4, :], 0, []),  # the reference
    ],
)
def test_each_fault_is_named_once_and_its_remedy_ends_the_warning(samples, where, factor, named):
    samples[where] *= factor
    data = trials(samples)
    cells = cells_of(data)
    assert [cell.key for cell in cells] == named
    for text in outlier_warnings(cells, NAMES, "erps"):
        ((name, options),) = yaml.safe_load(re.search("`(.*?)`", text)[1]).items()
        for remedy in {name, name.replace("interpolate", "mark_bad")}:
            assert not cells_of(getattr(ops, remedy)(data, **options))


def test_channels_in_another_unit_are_judged_on_their_own(samples):
    samples[..., 5:, :] *= 1000
    samples[0, ..., 7, :] *= 30
    kinds = {"channel_type": ["eeg", "mag"], "unit": ["µV", "fT"]}
    coords = {key: ("channel", np.repeat(two, 5).astype(object)) for key, two in kinds.items()}
    data = trials(samples).assign_coords(coords)
    assert [(cell.key, cell.unit) for cell in cells_of(data)] == [(("01", "CP2"), "fT")]
    (frames,) = kit.find(plot.channel_quality(data), "outliers")
    assert frames.dframe().values.tolist() == [[1.5, -0.5, 2.5, 0.5, "01", "CP2"]]
    with pytest.raises(erpflow.ErpflowError, match="colour scale"):
        plot.channel_quality(data, channels=["Fz", "Oz"])


def test_lost_trials_and_errors_are_drawn_by_subject_and_condition(samples):
    (dots,) = kit.find(plot.measurement_error(trials(samples), conditions="b"), "errors")
    expected = np.sqrt((errors_of(samples)[:, 1] ** 2).mean(axis=(1, 2)))
    np.testing.assert_allclose(dots["standard_error"], expected)

    values = ops.measure(trials(samples), kind="mean_amplitude", window=[-0.1, 0.19])
    dots = kit.find(plot.measurement_error(values, channel="Cz"), "errors")[0]
    np.testing.assert_allclose(dots["sme"], errors_of(samples.mean(axis=4))[:, 0, 4])
    assert list(dots["name"]) == SUBJECTS

    samples[2, 1, :3, 0, 5] = 500
    (bars,) = kit.find(plot.trials_lost(ops.reject(trials(samples), peak_to_peak="100 uV")), "lost")
    facts = bars.dframe()[["subject", "condition", "reason", "trials", "share"]]
    assert facts.values.tolist() == [["03", "b", "peak-to-peak", 3, 50]]


def test_a_run_that_stores_only_tests_warns_once_and_keeps_the_waveform(tmp_path):
    for subject in SUBJECTS:
        epochs = make_epochs(int(subject))
        if subject == "03":
            broken = epochs.apply_function(lambda x: 30 * x, picks="Oz").get_data("Oz")
        epochs.save(tmp_path / f"sub-{subject}-epo.fif")
    step = "[average, ttest: {contrast: a - b, channels: [Fz]}]"
    text = (
        f"erpflow: 1\ndata:\n  files: sub-{{subject}}-epo.fif\nsteps: {{one: {step}, two: {step}}}"
    )
    with warnings.catch_warnings(action="ignore", category=erpflow.ErpflowWarning):
        erpflow.run(write_recipe(tmp_path, text), out=tmp_path / "out", report=False, cache=False)
    results = erpflow.open_results(tmp_path / "out")
    (warning,) = (t for n in results for t in results[n].attrs["warnings"] if is_outlier_warning(t))
    assert "Oz of subject 03" in warning
    assert listings.quality_steps(results, "channel_quality") == ["one"]
    anchor = quality.warning_links(results)[warning]
    assert anchor in listings.quality_heading("Noise and size in one").html
    flagged = results.table("one", "quality").query("outlier != ''")
    assert flagged[["subject", "channel", "outlier"]].values.tolist() == [["03", "Oz", "large"]]
    shown = figures.channel_quality(results["one"]).data
    own = shown["waves"][shown["cells"][0]["lines"][0]]
    np.testing.assert_allclose(own, 1e6 * broken.mean(axis=0)[0], atol=1e-3)
