import numpy as np
import pytest
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats import multivariate

from erpflow import ErpflowError, ops
from erpflow.analyses.tcwt.hotelling import hotelling_test
from erpflow.analyses.tcwt.stored_test_findings import headlines, hotelling_table, summarise
from erpflow.engine.cache_entries import read_entry, write_entry
from erpflow.engine.evidence import findings_of
from tests.storing import write_store
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
QUICK = {"contrast": "a - b", "cutoff": 10, "points_per_scale": 5, "resamples": 0, "validate": 2}


def trials(seed, n=60, subjects=("new",), effect=1.0):
    signal = np.random.default_rng(seed).standard_normal((n * len(subjects), 3, 50))
    signal[::2, :2, 15:25] += effect
    runs = np.arange(len(signal)) % n * 3 // n
    return dataset(signal, subject=np.repeat(subjects, n), condition=list("ab"), run=runs)


@pytest.fixture(scope="module")
def model():
    return ops.tcwt(trials(0, subjects=["old"]), stepdown_alpha=0.99, **QUICK)


def components(data, model):
    return np.tensordot(data["signal"].values, model["component_weights"].values, ((1, 2), (1, 2)))


def test_trials_are_tested_as_statsmodels_tests_them(model):
    data = trials(1, effect=0.3)
    data["rejected"] = ("observation", np.arange(60) == 4)
    data["signal"][7] = np.nan
    values = components(data, model)
    a, b = np.delete(values[::2], 2, axis=0), np.delete(values[1::2], 3, axis=0)
    assert values.shape[1] > 1
    for contrast, expected in (
        ("a - b", multivariate.test_mvmean_2indep(a, b)),
        ("a", multivariate.test_mvmean(a)),
    ):
        result = ops.tcwt_test(data, model=model, contrast=contrast)
        np.testing.assert_allclose(
            [result.hotelling_t2, result.hotelling_p, result.n_tested, result.hotelling_df],
            [expected.t2, expected.pvalue, *expected.df],
        )
        assert findings_of(result)[0].p == hotelling_table(result).hotelling_p[0]
        assert "T² = " in headlines(result)[0].text
        assert not result.attrs.get("warnings")


def test_subjects_are_tested_as_pairs_or_as_groups(model):
    erps = ops.average(trials(2, 4, [f"s{k:02}" for k in range(30)], 0.3)).compute()
    values, is_a = components(erps, model), (erps.condition == "a").values
    result = ops.tcwt_test(erps, model=model, contrast="a - b")
    expected = multivariate.test_mvmean(values[is_a] - values[~is_a])
    assert result.hotelling_p == pytest.approx(expected.pvalue)
    assert "30 subjects" in summarise("x", result).basis[0]
    groups = erps.isel(observation=is_a).assign_coords(g=("observation", ["x"] * 12 + ["y"] * 18))
    result = ops.tcwt_test(groups, model=model, contrast="x - y", by="g")
    expected = multivariate.test_mvmean_2indep(values[is_a][:12], values[is_a][12:])
    assert result.hotelling_p == pytest.approx(expected.pvalue)


def test_blocks_have_their_own_means_as_in_a_manova(model):
    data = trials(3, effect=0.2)
    data["signal"] += data.run
    design = np.column_stack([np.arange(60) % 2, np.eye(3)[data.run.values.astype(int)]])
    fit = MANOVA(components(data, model), design).mv_test([("class", np.eye(4)[:1])])
    result = ops.tcwt_test(data, model=model, contrast="a - b", blocks="run")
    assert result.hotelling_p == pytest.approx(fit["class"]["stat"]["Pr > F"].iloc[0])


def test_a_shrinkage_model_gives_the_t_test_of_its_scores():
    model, data = ops.tcwt(trials(0), classifier="shrinkage", **QUICK), trials(1, effect=0.2)
    scores = ops.tcwt(data, model=model).score.values
    result = ops.tcwt_test(data, model=model, contrast="a - b")
    assert result.hotelling_p == pytest.approx(stats.ttest_ind(scores[::2], scores[1::2]).pvalue)


def test_each_subject_is_tested_with_its_own_stored_model(tmp_path):
    data = trials(4, 90, ["p", "q", "r"])
    first, later = (data.isel(observation=(data.run == 2).values == side) for side in (False, True))
    model = ops.tcwt(first, **QUICK)
    write_store({"model": model}, {}, tmp_path / "results.zarr")
    later["rejected"] = (later.subject == "r") & (later.condition == "a")
    result = ops.tcwt_test(later, model=str(tmp_path / "model"), contrast="a - b")
    alone = ops.tcwt_test(
        later.isel(observation=(later.subject == "q").values),
        model=ops.tcwt(first.isel(observation=(first.subject == "q").values), **QUICK),
        contrast="a - b",
    )
    assert result.hotelling_t2.sel(subject="q") == pytest.approx(float(alone.hotelling_t2))
    assert [finding.evidence for finding in findings_of(result)] == [True, True, False]
    assert "could not run for subject r" in " ".join(result.attrs["warnings"])
    assert "trained" not in " ".join(result.attrs["warnings"])
    assert "2 of 2 subjects" in headlines(result)[0].text
    with pytest.raises(ErpflowError, match="other components"):
        ops.tcwt_test(ops.average(later), model=model, contrast="a - b")


def test_the_test_of_a_stored_model_can_be_cached(model, tmp_path):
    write_store({"model": model}, {}, tmp_path / "results.zarr")
    result = ops.tcwt_test(trials(1), model=str(tmp_path / "model"), contrast="a - b")
    write_entry(result, tmp_path / "entry", tmp_path).compute()
    assert read_entry(tmp_path / "entry")["channel"].values.tolist() == list(model.channel.values)


def test_the_training_data_are_refused_or_warned_of(model):
    renamed = trials(0).isel(observation=slice(20))
    with pytest.raises(ErpflowError, match="knows 20 trials"):
        ops.tcwt_test(renamed, model=model, contrast="a - b")
    changed = ops.detrend(trials(0, subjects=["old"]))
    assert "trained" in ops.tcwt_test(changed, model=model, contrast="a - b").attrs["warnings"][0]
    group = trials(5, 12, list("pqrstu"))
    with pytest.raises(ErpflowError, match="knows 12 averages"):
        ops.tcwt_test(
            ops.average(group), model=ops.tcwt(group, group=True, **QUICK), contrast="a - b"
        )


def test_too_few_units_and_unusable_models_are_explained(model):
    few = ops.tcwt_test(ops.average(trials(6, 2, list("pqr"))), model=model, contrast="a - b")
    assert few.n_tested == 2 < few.n_available
    assert "two subjects per component" in few.attrs["warnings"][0]
    with pytest.raises(ErpflowError, match="too few trials"):
        ops.tcwt_test(trials(6, 3), model=model, contrast="a - b")
    with pytest.raises(ErpflowError, match="earlier version"):
        ops.tcwt_test(trials(6), model=model.drop_vars("component_weights"), contrast="a")
    empty = ops.tcwt(trials(0, effect=0), stepdown_alpha=1e-12, **QUICK)
    with pytest.raises(ErpflowError, match="no component"):
        ops.tcwt_test(trials(6), model=empty, contrast="a")


def test_a_noisier_small_class_and_a_confound_raise_doubts(model):
    data = trials(7, 120, effect=0).isel(observation=np.r_[0:30:2, 1:120:2])
    data["signal"][:15] *= 3
    doubts = ops.tcwt_test(data, model=model, contrast="a - b").attrs["doubts"]
    assert set(doubts) == {"the groups' variances differ", "condition is confounded with run"}


@pytest.mark.parametrize("design", ["one-sample", "two-sample", "blocks"])
def test_the_error_rate_holds_and_power_grows(model, design):
    random, weights = np.random.default_rng(8), model["component_weights"].values
    weights = weights.reshape(len(weights), -1)
    inside = weights[0] / np.linalg.norm(weights[0])
    outside = random.standard_normal(150)
    outside -= np.linalg.pinv(weights) @ weights @ outside
    classes = None if design == "one-sample" else (np.arange(24) % 3 == 0).astype(int)
    blocks = (np.arange(24) % 6 < 2).astype(int) if design == "blocks" else None

    def rate(effect, n):
        signal = np.outer(np.ones(24) if classes is None else classes, effect)
        signal += 0 if blocks is None else 3 * blocks[:, None]
        studies = (signal + random.standard_normal((n, 24, 150))) @ weights.T
        return np.mean(
            [hotelling_test(each, classes, blocks).hotelling_p < 0.05 for each in studies]
        )

    low, high = stats.binom.interval(0.999, 800, 0.05)
    assert low <= 800 * rate(0 * inside, 800) <= high
    assert low <= 800 * rate(outside, 800) <= high
    assert 0.05 < rate(0.6 * inside, 150) < rate(2.5 * inside, 150) > 0.9


def test_components_that_repeat_others_do_not_count(random):
    values = random.standard_normal((30, 3))
    repeated = np.column_stack([values, values[:, 0] - values[:, 1], np.zeros(30)])
    np.testing.assert_allclose(hotelling_test(repeated), hotelling_test(values))
