"""Plots draw the cells of any labels, and say what they average over."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from erpflow import ops, plot
from erpflow.core.errors import ErpflowError
from erpflow.engine.tables.reading import load_step
from erpflow.ops.overview import with_overview
from erpflow.plot import kit

# The simulated axes are subject, session, condition, trial, channel and time.
SIGNAL = np.random.default_rng(0).normal(size=(7, 2, 2, 3, 2, 5))
MEANS = SIGNAL.mean(axis=3)[..., 0, :]
COMPLETE = [0, 1, 3, 4, 5, 6]
BY = ["subject", "session", "condition"]
pytestmark = pytest.mark.filterwarnings("ignore::erpflow.core.errors.ErpflowWarning")


@pytest.fixture(scope="module")
def steps():
    """Subjects 0 to 4 are controls. Subject 2 lacks post/b, and P3 is bad in subject 1's pre."""
    subject, session, condition, _ = np.indices(SIGNAL.shape[:4]).reshape(4, -1)
    labels = {
        "subject": np.char.add("s", subject.astype(str)),
        "session": np.array(["pre", "post"])[session],
        "condition": np.array(["a", "b"])[condition],
        "group": np.where(subject < 5, "ctl", "pat"),
    }
    bad = np.outer((subject == 1) & (session == 0), [False, True])
    trials = xr.Dataset(
        {
            "signal": (("observation", "channel", "time"), SIGNAL.reshape(-1, 2, 5)),
            "bad": (("observation", "channel"), bad),
        },
        {name: ("observation", values) for name, values in labels.items()}
        | {"channel": ["Pz", "P3"], "time": np.arange(5) / 100},
    ).isel(observation=~((subject == 2) & (session == 1) & (condition == 1)))
    cells, amp = ops.average(trials, by=BY), ops.measure(trials, window=[0, 0.04], by=BY)
    design = {"within": ["session", "condition"], "between": "group"}
    found = {"cells": with_overview(cells), "mixed": ops.anova(cells, **design)}
    found |= {"amp": with_overview(amp), "amp_test": ops.anova(amp, **design)}
    tree = xr.DataTree.from_dict({name: step.compute() for name, step in found.items()})
    return {name: load_step(tree, name) for name in found}


def lines(drawing):
    return {one.label: one.dimension_values(1) for one in kit.find(drawing, "lines")}


def title(drawing):
    return kit.title_of(drawing).replace("\n", " ")


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_pooling_and_a_missing_cell_are_named(steps):
    for draw, step in [
        (plot.waveforms, "cells"), (plot.subject_waves, "cells"), (plot.channel_grid, "cells"),
        (plot.values, "amp"), (plot.measure_waves, "amp"),
    ]:  # fmt: skip
        own = {} if draw is plot.channel_grid else {"channel": "Pz"}
        assert "mean over session; s2 lacks post/b" in title(draw(steps[step], **own))
        assert "session is pre" in title(draw(steps[step], by="group", where={"session": "pre"}))
    errors = kit.find(plot.measurement_error(steps["amp"]), "errors")
    assert [one.label for one in errors] == ["post/a", "post/b", "pre/a", "pre/b"]
    one = plot.waveforms(steps["cells"], channel="Pz", subject="s0")
    assert "over averages, not trials" in title(one)


def test_a_contrast_leaves_out_a_subject_who_lacks_a_cell(steps):
    for draw in (plot.difference_wave, plot.subject_waves):
        drawing = draw(steps["cells"], channel="Pz", contrast="a - b")
        close(*lines(drawing).values(), (MEANS[:, :, 0] - MEANS[:, :, 1])[COMPLETE].mean((0, 1)))
        assert "without s2" in title(drawing)


def test_by_and_where_choose_the_cells(steps):
    chosen = {"channel": "Pz", "by": ["group", "condition"], "where": {"session": "pre"}}
    close(lines(plot.waveforms(steps["cells"], **chosen))["pat/b"], MEANS[5:, 0, 1].mean(0))
    (means,) = kit.find(plot.values(steps["amp"], **chosen), "means")
    close(means.dimension_values(0)[3], MEANS[5:, 0, 1].mean())
    with pytest.raises(ErpflowError, match='by="group"'):
        plot.difference_wave(steps["cells"], contrast="ctl - pat")
    with pytest.raises(ErpflowError, match='by="session"'):
        plot.waveforms(steps["cells"], conditions=["pre"])
    with pytest.raises(ErpflowError, match='by="condition"'):
        plot.difference_wave(steps["mixed"], contrast="a - b")


def test_an_effect_has_its_marginal_means(steps):
    controls = MEANS[[0, 1, 3, 4]]
    drawing = plot.waveforms(steps["mixed"], channel="Pz", family="group")
    own = controls.mean((1, 2))
    close(lines(drawing)["ctl"], own.mean(0))
    upper = kit.find(drawing, "bands")[0].dimension_values(2)
    close(upper, own.mean(0) + stats.sem(own) * stats.t.ppf(0.975, 3))
    marginal = (controls.mean((0, 1)) + MEANS[5:].mean((0, 1))) / 2
    (means,) = kit.find(plot.values(steps["amp_test"], family="condition"), "means")
    close(means.dimension_values(0), marginal.mean(1))
    drawing = plot.difference_wave(
        steps["mixed"], channel="Pz", family="condition", contrast="a - b"
    )
    (wave,), (band,) = lines(drawing).values(), kit.find(drawing, "bands")
    close(wave, marginal[0] - marginal[1])
    t = wave / (band.dimension_values(2) - wave) * stats.t.ppf(0.975, 4)
    f = steps["mixed"]["statistic"].sel(effect="condition", channel="Pz")
    np.testing.assert_allclose(t**2, f, rtol=1e-3)


def test_a_subject_with_a_bad_channel_is_left_out_and_named(steps):
    expected = np.delete(SIGNAL, 1, axis=0)[:, :, 0, :, 1].mean((0, 1, 2))
    drawing = plot.waveforms(steps["cells"], channel="P3")
    close(lines(drawing)["a"], expected)
    assert "without s1" in title(drawing)
    (means,) = kit.find(plot.values(steps["amp"], channel="P3"), "means")
    close(means.dimension_values(0)[0], expected.mean())


def test_an_operators_test_has_the_band_of_a_mean_of_channels(steps):
    post = ops.select(steps["cells"], where={"session": "post"})
    test = ops.ttest(post, contrast="a - b")
    own = SIGNAL[COMPLETE, 1].mean((2, 3))
    own = own[:, 0] - own[:, 1]
    (band,) = kit.find(plot.difference_wave(test, channel=["Pz", "P3"]), "bands")
    close(band.dimension_values(2), own.mean(0) + stats.sem(own) * stats.t.ppf(0.975, 5))


def test_a_measure_has_no_waveforms(steps):
    with pytest.raises(ErpflowError, match="measure_waves"):
        plot.waveforms(steps["amp"])


def test_operators_take_a_loaded_step(steps):
    assert "signal" not in steps["cells"]
    pre = ops.select(steps["cells"].sel(channel=["Pz"]), where={"session": "pre"})
    close(pre["signal"].values[:, 0], MEANS[:, 0].reshape(-1, 5))
    with pytest.raises(ErpflowError, match=r"results\.tree"):
        ops.average(steps["cells"].sel(level=["a"]))
