"""`deconvolve` against known responses, MNE and Unfold's test cases."""

from dataclasses import replace

import holoviews as hv
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import erpflow
from erpflow import ErpflowError, ops, plot
from erpflow.analyses.overlap.maths.regression import Expansion, Sums
from erpflow.analyses.overlap.maths.splines import cardinal_basis
from erpflow.analyses.overlap.tables import time_table, time_text
from erpflow.io.continuous import Continuous
from erpflow.io.streams import Recorded
from tests.support import info

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
RATE, WINDOW = 50.0, [-0.1, 0.6]
TIMES = np.arange(-5, 31) / RATE
RULES = {"s": {"event": "s", "next": {"event": "r", "delay": "rt"}}, "r": "r"}


def bump(at, width=0.07, times=TIMES):
    return np.exp(-0.5 * ((times - at) / width) ** 2)


def make_raw(samples, onsets, names, rate=RATE):
    """The samples are in µV, and the onsets count samples."""
    samples = np.atleast_2d(samples)
    raw = mne.io.RawArray(1e-6 * samples, info(["Cz", "Pz"][: len(samples)], rate))
    return raw.set_annotations(mne.Annotations(np.asarray(onsets) / rate, 0, list(names)))


def task(seed=0, delays=(10, 26), gain=lambda rt: 4.0, noise=0.0):
    """Sixty stimuli `s`, whose size may depend on the response time, and their responses `r`."""
    rng = np.random.default_rng(seed)
    stimuli = 20 + np.cumsum(rng.integers(30, 50, 60))
    responses = stimuli + rng.integers(*delays, 60)
    samples = noise * rng.standard_normal((2, 2700))
    for s, r in zip(stimuli, responses, strict=True):
        samples[:, s - 5 : s + 31] += gain((r - s) / RATE) * bump(0.3)
        samples[:, r - 5 : r + 31] -= 3 * bump(0.05)
    return make_raw(samples, [*stimuli, *responses], "s" * 60 + "r" * 60)


def wave(result, name, variable="signal"):
    return result[variable].values[result["condition"].values == name, 0].squeeze()


def assert_recovered(result):
    assert_allclose(wave(result, "s"), 4 * bump(0.3), atol=1e-9)
    assert_allclose(wave(result, "r"), -3 * bump(0.05), atol=1e-9)


@pytest.mark.parametrize(
    ("case", "formula", "heights"),
    [
        ("1b", None, [2]),
        ("2b", "conditionA", [2, 3]),
        ("3b", "conditionA + continuousA", [2, 3, 4]),
        ("4b", None, [2, 3]),
    ],
)
def test_it_recovers_unfolds_cases(shared, case, formula, heights):
    stem = shared / "data" / "unfold_cases" / f"test_case_{case}"
    events = pd.read_csv(f"{stem}_events.csv").sort_values("latency", kind="stable")
    samples = np.loadtxt(f"{stem}_data.csv", delimiter=",").ravel()[:-1]
    events = events[events["latency"] <= samples.size]
    data = erpflow.from_mne(make_raw(samples, events["latency"] - 1, events["type"], 20.0))
    columns = {name: events[name].to_numpy() for name in events.columns[3:]}
    data = data.map(lambda r: replace(r, events=r.events.assign(**columns)))
    result = ops.deconvolve(data, window=[-0.25, 1.2], formula=formula)
    box = np.isin(np.arange(-5, 25), np.arange(20))
    assert_allclose(result["signal"][:, 0], np.outer(heights, box), atol=1e-8)


@pytest.mark.parametrize(("subject", "limit"), [(1, None), (5, 150)])
def test_it_equals_mne_on_a_speller(shared, subject, limit):
    raw = mne.io.read_raw(shared / "data" / "gtec_p300" / f"sub-{subject}_raw.fif", preload=True)
    raw.filter(0.5, 30)
    events, ids = mne.events_from_annotations(raw)
    reject = limit and {"eeg": limit * 1e-6}
    expected = mne.stats.linear_regression_raw(raw, events, ids, -0.2, 0.8, reject=reject)
    result = ops.deconvolve(
        erpflow.from_mne(raw), window=[-0.2, 0.8], reject=limit and f"{limit} uV"
    )
    for name, signal in zip(result["condition"].values, result["signal"].values, strict=True):
        assert_allclose(signal, 1e6 * expected[name].data, atol=1e-8)
    assert (time_table(result)["peak-to-peak (s)"][0] > 0) == bool(limit)


def test_it_removes_the_false_effect_of_response_time_in_erp_cores_flankers(shared):
    table = pd.read_csv(shared / "data" / "erp_core_events" / "events.csv.gz")
    table = table[(table["task"] == "flankers") & (table["subject"] <= 16)]
    rng, raws = np.random.default_rng(0), {}
    for subject, events in table.groupby("subject"):
        onsets = np.round(events["onset"].to_numpy() * RATE).astype(int) + 10
        names = np.select(
            [events["value"].isin([11, 12]), events["value"].isin([21, 22])],
            ["compatible", "incompatible"],
            "response",
        )
        samples = 3 * rng.standard_normal((2, onsets.max() + 50))
        for onset, name in zip(onsets, names, strict=True):
            samples[:, onset - 5 : onset + 31] += 6 * bump(0.05 if name == "response" else 0.3)
            samples[1, onset - 5 : onset + 31] += 2 * bump(0.2) * (name == "incompatible")
        raws[str(subject)] = make_raw(samples, onsets, names)
    data = erpflow.from_mne(raws)

    def corrected(waves):
        test = ops.ttest(ops.baseline(waves), contrast="incompatible - compatible")
        return ops.correct(test, methods="tmax", resamples=499)["significant"].values[0]

    fitted = ops.deconvolve(data, window=WINDOW)
    assert corrected(ops.average(ops.epoch(data, window=WINDOW)))[0].sum() > 5
    found = corrected(fitted)
    assert not found[0].any() and found[1, TIMES == 0.2]
    difference = wave(fitted, "incompatible") - wave(fitted, "compatible")
    assert 0.5 < np.mean(stats.ttest_1samp(difference, 0).statistic ** 2) < 2


def test_the_plain_average_is_that_of_epochs_and_follows_the_baseline():
    data = erpflow.from_mne(task(noise=1))
    result = ops.baseline(ops.deconvolve(data, window=WINDOW))
    averages = ops.baseline(ops.average(ops.epoch(data, window=WINDOW)))
    assert_allclose(wave(result, "s", "plain_average"), wave(averages, "s"), atol=1e-9)
    assert "plain_average" not in ops.reference(result)


@pytest.mark.parametrize("formula", ["0 + condition + scale(size)", "condition * size"])
def test_without_overlap_it_equals_glm(formula):
    rng = np.random.default_rng(0)
    raw = make_raw(rng.standard_normal((2, 2000)), np.arange(1, 41) * 45, "ab" * 20)
    x = rng.standard_normal(40)
    data = erpflow.from_mne(raw).map(lambda r: replace(r, events=r.events.assign(size=x)))
    result = ops.deconvolve(data, window=WINDOW, formula=formula)
    expected = ops.glm(ops.epoch(data, window=WINDOW), formula=formula).compute()
    assert_allclose(result["signal"], expected["signal"], atol=1e-10)
    for name in ("term", "condition", "coefficient_kind", "n_trials", "tally"):
        np.testing.assert_array_equal(result[name], expected[name])


def test_marked_missing_and_large_stretches_are_left_out_and_counted():
    raw = task()
    raw._data[:, 500:700] += 20e-6
    raw.annotations.append(10, 4, "BAD_movement")
    raw._data[0, 1000:1010], raw._data[1, 1520] = np.nan, 1e-3
    result = ops.deconvolve(erpflow.from_mne(raw), window=WINDOW, reject="100 uV")
    assert_recovered(result)
    row = time_table(result).iloc[0]
    assert row["recorded (s)"] == pytest.approx(54)
    assert list(row.iloc[4:7]) == pytest.approx([4, 0.2, 1], abs=0.11)
    onsets = raw.annotations.onset[raw.annotations.description != "BAD_movement"]
    inside = np.sum((onsets - 0.1 > 9.999) & (onsets + 0.6 < 13.999))
    assert result["n_rejected"].sel(reason="in a stretch marked bad").sum() == inside > 0
    assert result["tally"].sum() == 120
    assert "left out" in time_text(ops.average(result))


def test_a_bad_channel_costs_no_samples():
    raw = task()
    raw._data[1, ::7], raw._data[1, 3::7], raw.info["bads"] = np.nan, 1e-3, ["Pz"]
    result = ops.deconvolve(erpflow.from_mne(raw), window=WINDOW, reject="100 uV")
    assert_recovered(result)
    assert result["bad"][:, 1].all() and result["signal"][:, 1].isnull().all()


def test_no_response_reaches_across_a_gap():
    samples = np.zeros(400)
    samples[45:81], samples[185:200] = bump(0.1), bump(0.1)[:15]
    data = erpflow.from_mne(make_raw(samples, [50, 190], "ss"))
    source = data.recordings[0].streams[0].source
    streams = Recorded(source, 0, 200), Recorded(source, 200, 200)
    data = data.map(lambda r: replace(r, streams=streams, starts=np.array([0, 4.0])))
    result = ops.deconvolve(data, window=WINDOW)
    assert_allclose(wave(result, "s"), bump(0.1), atol=1e-9)
    assert result["deconvolved_partial"] == 1


def test_sessions_share_a_model_unless_they_are_asked_for_apart():
    recordings = []
    for session, size in (("pre", 2), ("post", 6)):
        (r,) = erpflow.from_mne(task(gain=lambda rt, size=size: size)).recordings
        labels = r.labels | {"session": session}
        recordings.append(replace(r, labels=labels, events=r.events.assign(session=session)))
    data = Continuous(tuple(recordings))
    assert_recovered(ops.deconvolve(data, window=WINDOW))
    apart = ops.deconvolve(data, window=WINDOW, by="session")
    assert_allclose(wave(apart, "s"), np.outer([2, 6], bump(0.3)), atol=1e-9)
    assert list(apart["session"].values) == ["pre", "pre", "post", "post"]


def test_each_condition_may_have_its_own_window():
    result = ops.deconvolve(erpflow.from_mne(task()), window={"s": [-0.2, 0.6], "r": [-0.1, 0.7]})
    assert_allclose(wave(result, "r")[5:41], -3 * bump(0.05), atol=1e-9)
    assert np.isnan(wave(result, "r")[:5]).all() and np.isnan(wave(result, "s")[41:]).all()


def test_the_spline_basis_spans_the_natural_cubic_splines():
    """The truncated powers are those of Hastie, Tibshirani and Friedman (2009), equation 5.4."""
    x, knots = np.linspace(-1, 6, 50), np.array([0, 1, 2.5, 5])

    def natural(x):
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([x**0, x, d[:, :-1] - d[:, -1:]])

    assert_allclose(cardinal_basis(x, knots) @ natural(knots), natural(x), atol=1e-10)


def test_a_spline_means_the_same_in_subjects_whose_covariates_differ():
    def gain(rt):
        return (cardinal_basis(np.array([rt]), [0.2, 0.35, 0.5]) @ [1, 5, 2])[0]

    data = erpflow.from_mne({"1": task(1, (8, 22), gain), "2": task(2, (12, 28), gain)})
    formula = {"s": "spline(rt, 0.2, 0.35, 0.5)"}
    result = ops.deconvolve(data, window=WINDOW, conditions=RULES, formula=formula)
    for name, height in (("s", 5), ("condition[s]:spline(rt)[T.0.5]", -3)):
        assert_allclose(wave(result, name), [height * bump(0.3)] * 2, atol=1e-7)
    curves = plot.predicted_waves(result, values=[0.2, 0.4]).traverse(specs=[hv.Curve])
    heights = [curve.dimension_values(1).max() for curve in curves if len(curve)]
    assert heights == pytest.approx([1, gain(0.4)])


@pytest.mark.parametrize("term", ["rt", "center(rt)", "scale(rt)"])
def test_predictions_do_not_depend_on_how_a_covariate_is_scaled(term):
    data = erpflow.from_mne(task(gain=lambda rt: 10 * rt))
    result = ops.deconvolve(data, window=WINDOW, conditions=RULES, formula={"s": term})
    curves = plot.predicted_waves(result, values=[0.3]).traverse(specs=[hv.Curve])
    assert_allclose(curves[-1].dimension_values(1), 3 * bump(0.3), atol=1e-7)


def test_group_tests_and_measures_follow():
    raws = {str(i): task(i, gain=lambda rt: 20 * rt, noise=0.5) for i in range(6)}
    result = ops.deconvolve(
        erpflow.from_mne(raws), window=WINDOW, conditions=RULES, formula={"s": "center(rt)"}
    )
    slope = ops.ttest(result, contrast="condition[s]:center(rt)").compute()
    assert slope["estimate"].sel(time=0.3)[0] == pytest.approx(20, rel=0.1)
    assert slope["tally"][:, 0].sum() == 360
    means = ops.select(result, where={"coefficient_kind": "mean"})
    waves = ops.difference(means, waves={"d": "s - r"})
    assert ops.ttest(ops.measure(waves, window=[0.2, 0.4], channels="Cz"), contrast="d")["p"] < 0.01
    assert ops.anova(means, within="condition")["p"].min() < 0.001
    assert len(plot.overlap_waves(result).traverse(specs=[hv.Curve])) >= 4


def test_responses_at_a_fixed_interval_are_refused_by_name():
    with pytest.raises(ErpflowError, match=r"\[r\] \(-100 to 300 ms\).*\[s\] \(200 to 600 ms\)"):
        ops.deconvolve(erpflow.from_mne(task(delays=(15, 16))), window=WINDOW)


def test_an_interval_that_varies_once_is_refused_too():
    onsets = 50 * np.arange(1, 301)
    raw = make_raw(
        np.zeros(15100), [*onsets, onsets[0] + 16, *onsets[1:] + 15], "s" * 300 + "r" * 300
    )
    with pytest.raises(ErpflowError, match="nearly singular"):
        ops.deconvolve(erpflow.from_mne(raw), window=WINDOW)


def test_an_offset_is_warned_of():
    raw = task(noise=1)
    raw._data += 1e-4
    assert "highpass" in ops.deconvolve(erpflow.from_mne(raw), window=WINDOW).attrs["warnings"][-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "spline(rt, 5)"}, "three or more rising knots"),
        ({"formula": "exp(rt)"}, "cannot hold"),
        ({"formula": "rt"}, "one formula per condition"),
        ({"formula": {"s": "rt + center(rt)"}}, "determine each other"),
        ({"formula": {"x": "rt"}}, "no condition 'x'"),
        ({"window": {"s": WINDOW}}, "no window for r"),
        ({"window": {"s": WINDOW, "r": [0, 0.2]}, "formula": "condition"}, "windows differ"),
        ({"window": [-100, 600]}, "in seconds"),
        ({"reject": "100 fT"}, "cannot be used"),
        ({"reject": "1e-12 uV"}, "no sample"),
        ({"by": "session"}, "no label"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(ErpflowError, match=message):
        options = {"window": WINDOW, "conditions": RULES} | options
        ops.deconvolve(erpflow.from_mne(task(noise=1)), **options)


def test_the_sums_equal_least_squares_on_the_full_design():
    """Events share samples and pass the ends, windows differ, and samples are left out."""
    rng = np.random.default_rng(0)
    starts, is_long = rng.integers(-8, 300, 120), rng.random(120) < 0.5
    matrix = np.column_stack([is_long, is_long * 1e6 * rng.standard_normal(120), ~is_long])
    event_lags = np.where(is_long[:, None], [0, 12], [3, 9])
    lags = np.array([np.isin(range(12), range(*span)) for span in ([0, 12], [0, 12], [3, 9])])
    samples, usable = rng.standard_normal((2, 300)), rng.random(300) < 0.9
    expansion = Expansion(matrix, event_lags, lags)
    sums = Sums(expansion, 2)
    for low in range(0, 300, 50):
        block = slice(low, low + 50)
        sums.add(
            expansion.cover(np.arange(120), starts - low, 50), samples[:, block], usable[block]
        )
    at = np.arange(300)[:, None, None] == starts[:, None] + np.arange(12)
    design = np.einsum("tel,ep->tpl", at, matrix)[:, lags][usable]
    sizes = np.linalg.norm(design, axis=0)
    expected = np.linalg.lstsq(design / sizes, samples.T[usable])[0] / sizes[:, None]
    assert_allclose(sums.solve(4).coefficients.swapaxes(1, 2)[lags], expected, rtol=1e-9)
