"""t-CWT with sessions, unequal variances, and channels of unlike sizes."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.tcwt.checks import inflation_of
from erpflow.analyses.tcwt.design import comparison_of
from erpflow.analyses.tcwt.findings import summarise_tcwt
from erpflow.analyses.tcwt.maths import cross_validation
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.analyses.tcwt.tables import subjects_table
from tests.error_rates import likely_rates
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
QUICK = {"contrast": "a - b", "cutoff": 10, "points_per_scale": 4, "resamples": 39, "validate": 2}
GRID = LogGrid(Fourier(30, 100.0, 10.0, 0.02, 0.1), 4)
SESSION = np.arange(80) // 40
CLASSES = ((np.arange(80) % 5 == 0) != SESSION).astype(int)  # 32 v 8, and then 8 v 32


def sessions(random, effect=0.0):
    signal = random.standard_normal((80, 2, 30)) + random.standard_normal((2, 2, 30))[SESSION]
    signal[CLASSES == 0, :, 8:16] += effect
    return signal


def labelled(signal, classes=CLASSES, **labels):
    return dataset(signal, condition=np.array(["a", "b"])[classes], **{"subject": 0} | labels)


def test_the_scalogram_is_the_t_of_a_linear_model_with_blocks(random):
    space = Space.of(sessions(random, 1) @ GRID.fourier.forward, Settings(GRID), None, SESSION)
    everyone, rows = np.ones(80, bool), np.arange(80) % 7 > 0
    sums = space.update_sums(space.sums(CLASSES, everyone), CLASSES, everyone, rows)
    waves = space.scores @ space.axes[:, 0] @ GRID.transform
    design = np.column_stack([1 - CLASSES, SESSION, everyone])[rows].astype(float)
    expected = [sm.OLS(wave, design).fit().tvalues[0] for wave in waves[rows].T[::9]]
    np.testing.assert_allclose(space.fit(sums).scalogram[0, ::9], expected, atol=1e-8)


def test_within_blocks_every_test_holds_its_level_and_gains_power_with_the_effect(random):
    settings, folds = Settings(GRID), cross_validation.consecutive_folds(CLASSES, 2, SESSION)

    def study(effect, seed):
        values = sessions(random, effect) @ GRID.fourier.forward
        scores = cross_validation.held_out_scores(values, CLASSES, folds, settings, None, SESSION)
        space = Space.of(values, settings, None, SESSION)
        null = cross_validation.randomisation_null(space, CLASSES, None, 19, seed)
        return (
            cross_validation.area_under_roc(scores, CLASSES, SESSION),
            cross_validation.error_rates(scores, CLASSES, True, True, SESSION).p[-1],
            cross_validation.hotelling(space, CLASSES, SESSION)[1],
            *(null >= null[:, :1]).mean(axis=1),
        )

    null, weak, strong = (
        np.array([study(effect, seed) for seed in range(n)])
        for effect, n in ((0, 100), (0.4, 15), (1.2, 15))
    )
    assert null[:, 0].mean() == pytest.approx(0.5, abs=0.02)
    for p in null.T[1:]:
        assert np.mean(p[np.isfinite(p)] <= 0.05) <= likely_rates(np.isfinite(p).sum())[1]
    rates = [(each[:, 1:] <= 0.05).mean(axis=0) for each in (weak, strong)]
    assert (rates[0] < rates[1]).all()
    assert rates[1].min() > 0.8


def test_a_model_that_only_knows_the_session_is_at_chance():
    scores = 1.0 - 2 * SESSION
    assert cross_validation.area_under_roc(scores, CLASSES) == pytest.approx(0.8)
    assert cross_validation.area_under_roc(scores, CLASSES, SESSION) == 0.5
    rates = cross_validation.error_rates(scores, CLASSES, True, blocks=SESSION)
    np.testing.assert_allclose(rates.error, 0.5)


def test_a_confound_is_warned_of_and_blocks_remove_it(random):
    data = labelled(sessions(random), session=SESSION, run=np.arange(80) // 20)
    confounded = ops.tcwt(data, **QUICK)
    assert confounded.tmax_p <= 0.05
    assert "`blocks: session`" in confounded.attrs["warnings"][0]
    assert "confounded with session" in summarise_tcwt("model", confounded).basis[-1]
    for options in ({"blocks": "session"}, {"validate": {"leave_out": "run"}}):
        result = ops.tcwt(data, **QUICK | options)
        assert not result.attrs.get("doubts")
        assert min(result.tmax_p, result.randomisation_p, result.error_p) > 0.05
        assert abs(result.t_curve).max() < 4 < abs(confounded.t_curve).max()


def test_opposite_confounds_in_two_subjects_do_not_hide_each_other(random):
    signal, classes = np.vstack([sessions(random), sessions(random)]), np.r_[CLASSES, 1 - CLASSES]
    data = labelled(signal, classes, subject=np.arange(160) // 80, session=SESSION)
    assert ops.tcwt(data, **QUICK).attrs["doubts"] == ["condition is confounded with session"]
    table = subjects_table(ops.tcwt(data, group=True, blocks="session", **QUICK))
    assert table["auc"][0] == pytest.approx(table["auc"][1:].mean())


@pytest.mark.parametrize("n_runs", [4, 10])
def test_runs_of_one_class_are_relabelled_whole(random, n_runs):
    run = np.arange(80) * n_runs // 80
    signal = random.standard_normal((80, 2, 30)) + random.standard_normal((n_runs, 2, 30))[run]
    data = labelled(signal, run % 2, run=run)
    with pytest.raises(ErpflowError, match="leave_out: run"):
        ops.tcwt(data, blocks="run", **QUICK)
    result = ops.tcwt(data, **QUICK | {"validate": {"leave_out": "run"}})
    assert np.isnan([result.hotelling_p, result.error_p]).all()
    assert np.isnan(result.tmax_p) if n_runs == 4 else result.tmax_p > 0.05
    texts = [verdict.text for verdict in summarise_tcwt("model", result).verdicts]
    assert sum("could not" in text for text in texts) == (4 if n_runs == 4 else 2)


@pytest.mark.parametrize(("ratio", "warned"), [(1.5, True), (0.6, False)])
def test_a_noisier_rare_class_is_warned_of(random, ratio, warned):
    signal, classes = random.standard_normal((100, 2, 30)), (np.arange(100) % 5 > 0) * 1
    signal[classes == 0] *= ratio
    data = labelled(signal, classes)
    assert bool(ops.tcwt(data, **QUICK).attrs.get("doubts")) == warned
    if warned:
        assert (ops.ttest(data, contrast="a - b", welch=True).p <= 0.05).mean() < 0.15


@pytest.mark.parametrize(("n_models", "most"), [(1, 0.08), (20, 0.01)])
def test_equal_variances_are_seldom_warned_of(random, n_models, most):
    classes, outlier = (np.arange(100) % 5 > 0) * 1, np.zeros(100, bool)
    comparison = comparison_of(classes, np.zeros(100), {}, {}, "")
    studies = random.standard_normal((300, 100, 2, 5))
    found = [inflation_of(each, classes, comparison, outlier, n_models) for each in studies]
    assert np.isfinite(found).mean() <= most


@pytest.mark.parametrize("fault", ["noisy", "sometimes noisy", "units"])
def test_large_channels_do_not_hide_an_effect(random, fault):
    signal, classes = random.standard_normal((120, 4, 30)), np.arange(120) % 2
    signal[classes == 0, :2, 8:16] += 1
    if fault == "units":
        signal[:, 2:] *= 100
    else:
        signal[: 120 if fault == "noisy" else 50, 3] *= 100
    data, options = labelled(signal, classes), QUICK | {"resamples": 0, "validate": "leave_one_out"}
    if fault == "units":
        data = data.assign_coords(
            unit=("channel", ["µV", "µV", "fT", "fT"]),
            channel_type=("channel", ["eeg", "eeg", "mag", "mag"]),
        )
        options["types"] = ["eeg", "mag"]
    scaled, paper = ops.tcwt(data, **options), ops.tcwt(data, scale="none", **options)
    assert paper.auc < 0.7 < 0.9 < scaled.auc
    assert ("scale: auto" in str(paper.attrs.get("warnings"))) == (fault == "units")
    np.testing.assert_allclose(ops.tcwt(data, model=scaled).score, scaled.score_biased, atol=1e-7)
    features = erpflow.TCWTFeatures(rate=100, cutoff=10, points_per_scale=4)
    pipeline = make_pipeline(features, LinearDiscriminantAnalysis("lsqr", "auto"))
    assert cross_val_score(pipeline, signal, classes, cv=3, scoring="roc_auc").mean() > 0.85


def test_ordinary_channels_give_the_papers_model_and_a_flat_one_does_no_harm(random):
    signal = random.standard_normal((80, 4, 30)) * np.array([1, 1.5, 0.7, 0])[:, None]
    signal[CLASSES == 0, 0, 8:16] += 1
    auto, paper, equal = (
        ops.tcwt(labelled(signal), scale=scale, **QUICK) for scale in ("auto", "none", "channels")
    )
    np.testing.assert_array_equal(auto.score, paper.score)
    assert equal.auc > 0.8
