import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import erpflow
from erpflow import ErpflowError, ops, plot
from erpflow.analyses.tcwt.findings import summarise_tcwt
from erpflow.analyses.tcwt.headlines import headlines
from erpflow.plot import kit
from erpflow.report import figures
from tests.storing import write_store
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
QUICK = {"contrast": "a - b", "cutoff": 10, "points_per_scale": 5, "resamples": 0, "validate": 2}
KINDS = {"filters": {"spatial_filters": 2}, "combined": {"classifier": "combined"}}


def trials():
    signal = np.random.default_rng(0).standard_normal((96, 8, 50))
    signal[::2, 2, 15:25] += 1.5
    signal[5] = np.nan
    return dataset(signal, subject=list("ppqq"), condition=list("ab"))


@pytest.fixture(scope="module")
def models():
    return {name: ops.tcwt(trials(), **QUICK, **options) for name, options in KINDS.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_model_gives_its_own_trials_their_scores_in_any_chunks(models, kind, tmp_path):
    write_store({"model": models[kind]}, {}, tmp_path / "results.zarr")
    data, path = trials(), str(tmp_path / "model")
    data["signal"] = data["signal"].variable.chunk({"observation": 17, "channel": 3, "time": 30})
    np.testing.assert_allclose(ops.tcwt(data, model=path).score, models[kind].score_biased)
    with pytest.raises(ErpflowError, match="knows 95 trials"):
        ops.tcwt_test(data, model=path, contrast="a - b")


def test_a_combined_model_says_what_it_is_and_refuses_averages(models):
    model = models["combined"]
    assert "by t-CWT for" not in model.attrs["history"][-1]
    assert "Barachant" in str(model.attrs["references"])
    assert "no evidence that the ERPs differ" in " ".join(summarise_tcwt("x", model).basis)
    assert "combined classifier" in headlines(model)[0].text
    assert "takes no wavelet features" in figures.features(model).caption
    with pytest.raises(ErpflowError, match="single trials"):
        ops.tcwt(ops.average(trials()), model=model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": "a", "classifier": "combined"}, "two classes"),
        ({"contrast": "a", "spatial_filters": 2}, "two classes"),
        ({"spatial_filters": 9}, "8 channels cannot give 9"),
    ],
)
def test_impossible_filters_are_refused(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.tcwt(trials(), **QUICK | options)


def test_the_patterns_show_the_channel_and_the_time_of_the_effect(models):
    model = models["filters"]
    head = plot.pattern_map(model, subject="q")
    assert 150 <= float(kit.title_of(head).split()[-2]) <= 250
    for drawing in (head, plot.pattern_map(model, subject="q", filter=1)):
        dots = next(one for one in drawing if one.group == "dots")
        assert dots.dimension_values(2).argmax() == 2
    assert [len(figure.panels) for figure in figures.patterns(model)] == [2, 4]
    assert figures.patterns(model.drop_vars("pattern")) == []
    with pytest.raises(ErpflowError, match="has 2 spatial filters"):
        plot.pattern_waves(model, filter=3)


def test_the_transformer_has_the_filters_of_the_operator(models):
    own = trials().isel(observation=np.arange(96) % 4 > 1)
    x, y = own["signal"].values, own["condition"].values
    features = erpflow.TCWTFeatures(100, cutoff=10, points_per_scale=5, spatial_filters=2)
    np.testing.assert_allclose(features.fit(x, y).filters_, models["filters"].spatial_filter[1])
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    assert cross_val_score(make_pipeline(features, lda), x, y, cv=2).mean() > 0.8
