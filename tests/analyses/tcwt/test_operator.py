from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import yaml
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.tcwt.findings import evidence, summarise_tcwt
from erpflow.analyses.tcwt.maths import cross_validation
from erpflow.analyses.tcwt.maths.discriminant import Settings, Space
from erpflow.analyses.tcwt.maths.fourier import Fourier
from erpflow.analyses.tcwt.maths.wavelets import LogGrid
from erpflow.core.resources import resources, use_resources
from erpflow.methods.relabel import Draws, shuffles
from tests.storing import write_store
from tests.support import dataset, no_computing, write_recipe, write_study

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
QUICK = {"contrast": "a - b", "cutoff": 10, "points_per_scale": 5, "resamples": 39}


def trials(random, n=60, n_subjects=1, effect=1.0):
    signal = random.standard_normal((n * n_subjects, 3, 50))
    signal[::2, :2, 15:25] += effect
    subject = np.repeat(range(n_subjects), n)
    return dataset(signal, subject=subject, condition=list("ab"), run=[1, 1, 2, 2, 3, 3])


@pytest.mark.parametrize("classifier", ["stepdown", "shrinkage"])
@pytest.mark.parametrize(
    "validate", ["leave_one_out", "split_half", {"folds": 4}, {"leave_out": "run"}]
)
def test_an_effect_is_found_where_it_is(random, classifier, validate):
    result = ops.tcwt(trials(random), classifier=classifier, validate=validate, **QUICK)
    assert result.auc > 0.85
    assert max(result.error_p, result.hotelling_p, result.randomisation_p, result.tmax_p) <= 0.025
    assert result.discriminant[:2, 15:25].mean() > 0
    assert result.score.count() == (30 if validate == "split_half" else 60)


def test_a_held_out_run_has_no_part_in_its_model(random):
    data = trials(random)
    data["signal"][:, 2] *= 10 * data.run  # The scaling must not see the held-out run either.
    held = (data.run == 1).values
    result = ops.tcwt(data, validate={"leave_out": "run"}, **QUICK)
    scored = ops.tcwt(
        data.isel(observation=held),
        model=ops.tcwt(data.isel(observation=~held), blocks="run", **QUICK),
    )
    np.testing.assert_allclose(result.score[held], scored.score, atol=1e-9)


def test_without_an_effect_the_p_values_are_those_that_test_maths_calibrates(random):
    data = trials(random, 40, effect=0)
    result = ops.tcwt(data, validate={"folds": 2}, **QUICK)
    classes, scores = np.arange(40) % 2, result.score.values
    assert result.auc == pytest.approx(roc_auc_score(1 - classes, scores))
    assert result.error_p == cross_validation.error_rates(scores, classes, True, True).p[-1]
    grid = LogGrid(Fourier(50, 100.0, 10.0, 0.5 / 30, 0.5 / 3), 5)
    space = Space.of(data.signal.values @ grid.fourier.forward, Settings(grid))
    assert result.hotelling_p == pytest.approx(cross_validation.hotelling(space, classes)[1])
    null = cross_validation.randomisation_null(space, classes, None, 39, 0)
    expected = (null >= null[:, :1]).mean(axis=1)
    np.testing.assert_allclose([result.randomisation_p, result.tmax_p], expected)
    assert min(result.hotelling_p, *expected) < 1


def test_without_a_selected_component_hotellings_test_is_missing(random):
    result = ops.tcwt(trials(random, effect=0), stepdown_alpha=1e-12, **QUICK)
    assert (result.n_selected, result.auc, result.error_rate) == (0, 0.5, 0.5)
    assert np.isnan([result.hotelling_t2, result.hotelling_p]).all()
    released = result.assign(hotelling_t2=0.0, hotelling_p=1.0)
    for each in (result, released):
        assert "could not run" in summarise_tcwt("model", each).verdicts[1].text
        assert np.isnan(evidence(each)[2].p)


def test_subjects_are_modelled_apart_or_together_under_any_chunking(random):
    data = trials(random, 30, 3)
    apart = ops.tcwt(data.chunk(observation=7, channel=2), **QUICK)
    alone = ops.tcwt(data.isel(observation=slice(30, 60)), **QUICK)
    np.testing.assert_allclose(apart.score[30:60], alone.score, atol=1e-7)
    np.testing.assert_allclose(ops.tcwt(data, model=apart).score, apart.score_biased, atol=1e-7)
    together = ops.tcwt(data, validate={"leave_out": "subject"}, **QUICK)
    assert together.discriminant.dims == ("channel", "time")
    assert together.auc > 0.85
    assert ops.tcwt(data, **QUICK | {"contrast": "a"}).auc.min() > 0.85


def test_a_model_is_applied_from_its_step_and_from_its_store(tmp_path):
    def run(name, **steps):
        recipe = {"data": {"files": "sub-{subject}-epo.fif"}, "steps": steps}
        path = write_recipe(tmp_path, yaml.safe_dump(recipe, sort_keys=False))
        return erpflow.run(path, out=tmp_path / name, report=False)

    def tested(model):
        return [
            {"from": "data"},
            {"tcwt": {"model": model}},
            "average",
            {"ttest": {"contrast": "a - b"}},
        ]

    write_study(tmp_path, 3)
    first = run("first", fitted=[{"tcwt": QUICK | {"group": True}}], scores=tested("fitted"))
    second = run("second", scores=tested("first/fitted"))
    assert first["scores"].estimate.item() > 1
    assert second["scores"].statistic.item() == pytest.approx(first["scores"].statistic.item())


def test_a_run_sets_each_subjects_maps_aside_and_stores_them_whole(random, tmp_path):
    data = trials(random, 30, 3)
    with use_resources(replace(resources(), scratch=tmp_path)):
        aside = ops.tcwt(data, **QUICK)
    assert aside.scalogram.chunks[0] == aside.erp.chunks[0] == (1, 1, 1)
    write_store({"model": aside}, {}, tmp_path / "results.zarr")
    stored = xr.open_dataset(tmp_path / "results.zarr", engine="zarr", group="model")
    xr.testing.assert_equal(stored, ops.tcwt(data, **QUICK))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.isel(channel=[0, 1]), "other channels"),
        (lambda d: d.isel(time=slice(5, None)), "other times"),
        (lambda d: d.isel(time=slice(None, None, 2)), "other times"),
        (
            lambda d: d.assign_coords(
                unit=("channel", ["fT"] * 3), channel_type=("channel", ["mag"] * 3)
            ),
            "other units",
        ),
    ],
)
def test_a_model_refuses_other_data(random, change, message):
    data = trials(random)
    with pytest.raises(ErpflowError, match=message):
        ops.tcwt(change(data), model=ops.tcwt(data, **QUICK))


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (9, {}, "subject 0 has 5 of a, 4 of b"),
        (60, {"cutoff": 60}, "Nyquist"),
        (60, {"validate": {"leave_out": "subject"}}, "has one subject"),
        (60, {"priors": {"a": 0.5, "b": 0.2}}, "must sum to 1"),
    ],
)
def test_unsound_requests_are_named(random, n, options, message):
    with no_computing(), pytest.raises(ErpflowError, match=message):
        ops.tcwt(trials(random, n), **QUICK | options)


def test_the_features_work_in_a_pipeline(random):
    data = trials(random)
    features = erpflow.TCWTFeatures(rate=100, cutoff=10, points_per_scale=5)
    pipeline = make_pipeline(features, LinearDiscriminantAnalysis("lsqr", "auto"))
    assert cross_val_score(pipeline, data.signal.values, data.condition.values, cv=3).mean() > 0.8


@pytest.mark.parametrize("variance", [0.99, "average"])
def test_planted_artefacts_are_rejected(random, variance):
    data, t = trials(random, 200), np.arange(50) / 100
    data["signal"][0] += 8 * np.exp(-(((t - 0.25) / 0.05) ** 2))  # a blink
    data["signal"][1, 1] += 6 * (t > 0.2)  # an electrode's pop
    data["signal"][2] += 15 * t  # drift
    data["signal"][3] += 4 * np.sin(2 * np.pi * 10 * t)  # an alpha burst
    data["signal"][4] *= 4  # muscle
    data["signal"][5, 0, 7] = np.nan
    result = ops.reject_pca(data.chunk(observation=33), variance=variance).compute()
    assert result.rejected[:6].all()
    assert result.rejected[6:].mean() < 0.05
    assert ops.average(result).n_trials.sum() == (~result.rejected).sum()


def test_an_outlying_subject_is_rejected_whole(random):
    data = trials(random, 20, 20)
    data["signal"][:14] *= 6
    rejected = ops.reject_pca(data, pooled=True).rejected.values
    assert rejected[:20].all()
    assert rejected[20:].mean() < 0.05


def test_filtering_with_every_component_is_the_fourier_filter(random):
    data, options = trials(random), {"cutoff": 5, "fade_in": 0.02, "fade_out": 0.1}
    filtered = ops.reject_pca(data, variance=1, filter=True, **options)
    np.testing.assert_allclose(filtered.signal, ops.dft_filter(data, **options).signal, atol=1e-9)


@pytest.mark.parametrize("priors", [{"a": 0.5, "b": 0.5}, {"a": 0.55, "b": 0.45}])
def test_priors_do_not_make_noise_beat_chance(random, priors):
    data = dataset(random.standard_normal((140, 3, 50)), subject=0, condition=list("abbbbbb"))
    result = ops.tcwt(data, **QUICK | {"contrast": "b - a"}, priors=priors, validate=2)
    assert result.chance_rate == pytest.approx(0.5 if priors["a"] == 0.5 else 1 / 7)
    assert result.error_p > 0.05


def test_subjects_do_not_pass_for_classes(random):
    own = np.repeat(random.standard_normal((8, 3, 50)), 20, axis=0)
    signal, subject = own + random.standard_normal(own.shape), np.repeat(range(8), 20)
    uneven = np.where((np.arange(160) % 4 == 0) == subject % 2, "a", "b")
    result = ops.tcwt(
        dataset(signal, subject=subject, condition=uneven), group=True, validate=2, **QUICK
    )
    assert result.attrs["blocks"] == ["subject"]
    assert result.auc == pytest.approx(0.5, abs=0.12)
    assert not np.fmin.reduce([result.error_p, result.hotelling_p, result.randomisation_p]) <= 0.05

    signal[subject % 2 == 0, :, 15:25] += 5
    groups = dataset(signal, subject=subject, condition=np.where(subject % 2, "b", "a"))
    with pytest.raises(ErpflowError, match="leave_out: subject"):
        ops.tcwt(groups, group=True, **QUICK)
    result = ops.tcwt(groups, validate={"leave_out": "subject"}, **QUICK | {"resamples": 199})
    assert np.isnan(result.hotelling_p)
    # Of the 70 ways to split the subjects, only the observed one and its mirror image reach its t.
    dealt = shuffles(np.arange(8) % 2, Draws(200, False, 0), 0, 200)
    as_observed = np.ptp(dealt ^ dealt[0], axis=1) == 0
    assert as_observed.sum() > 1  # shuffling trials would leave only the first
    assert result.tmax_p == pytest.approx(as_observed.mean())


def test_scoring_the_subjects_who_trained_a_model_is_warned_of(random):
    model = ops.tcwt(data := trials(random), **QUICK)
    assert "also trained" in ops.tcwt(data, model=model).attrs["warnings"][0]
    others = data.assign_coords(subject=data.subject + 1)
    assert ops.tcwt(others, model=model, window=[0, 0.1]).attrs["warnings"] == [
        "With `model`, these options have no effect: window."
    ]
