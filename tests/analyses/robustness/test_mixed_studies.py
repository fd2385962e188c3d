"""Null studies and power for mixed models, judged by the classical quasi-F of Clark (1973)."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import erpflow
from erpflow import ops
from erpflow.analyses.robustness.calibration import Calibration
from erpflow.analyses.robustness.mixed_design import MixedDesign
from erpflow.analyses.robustness.mixed_noise import MixedNoise
from erpflow.analyses.robustness.mixed_nulls import Exchange
from erpflow.analyses.robustness.question import Question
from erpflow.analyses.robustness.settings import Settings
from erpflow.recipe.plan import load_plan
from tests.analyses.robustness.spellings import calibrated

SUBJECTS, ITEMS, POINTS = 16, 20, 60
FORMULA = "condition * group + length + (1 + condition | subject) + (1 | item)"


def design_of(test, subject_slope=0.0, item_slope=0.0, formula=FORMULA):
    """Return a crossed study with unit noise and a large real effect, and its design."""
    random = np.random.default_rng(1)
    subject, item, code = np.indices((SUBJECTS, ITEMS, 2)).reshape(3, -1)

    def by(levels):
        return random.standard_normal((levels.max() + 1, POINTS))[levels]

    slopes = 3 + subject_slope * by(subject) + item_slope * by(item)
    signal = 5 + by(subject) + by(item) + slopes * (code[:, None] - 0.5) + by(np.arange(code.size))
    labels = {
        "subject": subject.astype(str),
        "item": item.astype(str),
        "condition": np.array(["a", "b"])[code],
        "group": np.array(["x", "y"])[subject % 2],
        "length": item / 2,
    }
    data = xr.Dataset(
        {"signal": (("observation", "channel", "time"), signal[:, None])},
        {name: ("observation", values) for name, values in labels.items()},
    )
    used = np.ones(code.size, bool)
    question = Question(data, subject, used, ["group"], [], [], [], [], {}, True, False, True, True)
    call = SimpleNamespace(
        options=SimpleNamespace(model_dump=lambda: {"formula": formula, "test": test})
    )
    result = xr.Dataset(attrs={"grouping_factors": ["subject", "item"]})
    return MixedDesign.read(question, call, result)


def analyse(study):
    """Return the variances of slopes by subject and item, and the p of quasi-F and of F1."""
    cells = study.signal.values.reshape(SUBJECTS, ITEMS, 2, POINTS)
    d = cells[:, :, 1] - cells[:, :, 0]
    by_subject, by_item, mean = d.mean(axis=1), d.mean(axis=0), d.mean(axis=(0, 1))
    subjects, items = ITEMS * by_subject.var(axis=0, ddof=1), SUBJECTS * by_item.var(axis=0, ddof=1)
    df = (SUBJECTS - 1) * (ITEMS - 1)
    error = ((d - by_subject[:, None] - by_item + mean) ** 2).sum(axis=(0, 1)) / df
    effect = SUBJECTS * ITEMS * mean**2
    top = (effect + error) ** 2 / (effect**2 + error**2 / df)
    bottom = (subjects + items) ** 2 / (subjects**2 / (SUBJECTS - 1) + items**2 / (ITEMS - 1))
    return (
        (subjects - error) / ITEMS,
        (items - error) / SUBJECTS,
        stats.f.sf((effect + error) / (subjects + items), top, bottom),
        stats.f.sf(effect / subjects, 1, SUBJECTS - 1),
    )


def null_results(design):
    noise, random = MixedNoise.of(design), np.random.default_rng(2)
    return np.stack([analyse(noise.null(random)) for _ in range(150)], axis=1)


@pytest.mark.parametrize(
    ("test", "owner"),
    [
        ("length", "item"),
        ("group[T.y]", "subject"),
        ("y - x", "subject"),
        ({"x": 1, "y": 1}, None),
        ("condition", None),
        ("condition:group", None),
        ("Intercept", None),
    ],
)
def test_a_predictor_is_exchanged_only_if_it_belongs_to_one_factor(test, owner):
    assert design_of(test).owner == owner


def test_means_that_are_tested_against_zero_are_not_exchanged():
    design = design_of("group", formula="0 + group + (1 | subject) + (0 + length | item)")
    assert design.owner is None
    assert not MixedNoise.of(design).common.any()
    assert design_of("group", formula="group + (0 + length | subject) + (1 | item)").owner


@pytest.mark.parametrize(("label", "factor"), [("length", "item"), ("group", "subject")])
def test_whole_items_or_subjects_exchange_their_labels(label, factor):
    design = design_of(label)
    real, null = design.question.data, Exchange(design, factor).null(np.random.default_rng(0))
    assert len(set(zip(null[factor].values, null[label].values, strict=True))) == len(
        set(real[factor].values)
    )
    assert sorted(null[label].values) == sorted(real[label].values)
    assert (null[label] != real[label]).any()
    assert null.drop_vars(label).identical(real.drop_vars(label))


def test_null_studies_keep_both_slopes_and_expose_a_test_that_ignores_one():
    subjects, items, quasi_f, by_subjects = null_results(design_of("condition", 0.7, 1.0))
    assert (subjects.mean(), items.mean()) == pytest.approx((0.49, 1.0), rel=0.15)
    assert 0.03 < (quasi_f < 0.05).mean() < 0.07
    assert (by_subjects < 0.05).mean() > 0.15


def test_a_real_effect_and_noise_do_not_become_slopes():
    subjects, items, _, by_subjects = null_results(design_of("condition"))
    assert max(subjects.mean(), items.mean()) < 0.03
    assert (by_subjects < 0.05).mean() < 0.075


def test_null_studies_do_not_depend_on_chunks():
    design = design_of("condition", 1, 1)
    whole = MixedNoise.of(design).null(np.random.default_rng(0))
    data = design.question.data
    data["signal"] = data["signal"].chunk({"observation": 301, "time": 41})
    pieces = MixedNoise.of(design).null(np.random.default_rng(0))
    np.testing.assert_allclose(pieces.signal, whole.signal, atol=1e-8)


def test_power_for_a_slope_is_refused():
    with pytest.raises(erpflow.ErpflowError, match="covariate_slope"):
        design_of("length").refuse_power_for_a_slope()


SMALL = {"subjects": 8, "trials": {"a": 10, "b": 10}, "montage": "biosemi16", "rate": 20}
PLANTED = {"time": 0.1, "width": 0.2, "channels": "Cz", "power_studies": 3, "subjects": 8}


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
@pytest.mark.parametrize(
    ("design", "made_by"), [("between", "whole levels of item"), ("within", "random signs")]
)
def test_a_mixed_model_is_calibrated(design, made_by):
    study = SMALL | {"items": {"number": 20, "design": design}, "window": [0, 0.1]}
    model = {"formula": "condition + (1 + condition | subject) + (1 | item)", "channels": "Cz"}
    result = calibrated(
        erpflow.read(simulate=study),
        [{"lmm": model | {"test": "a - b"}}, {"correct": {"methods": ["tmax"]}}],
        **PLANTED | {"studies": 3, "effect": "30 uV", "where": {"condition": "a"}},
    )
    assert made_by in result.attrs["relabelling"]
    assert (result.rate_studies == 3).all()
    assert (result.power == 1).all()


@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_deconvolution_runs_once_and_its_coefficients_are_shuffled():
    steps = [{"deconvolve": {"window": [0, 0.3]}}, {"ttest": {"contrast": "a - b"}}]
    recipe = {"data": {"simulate": SMALL | {"continuous": True}}, "steps": {"test": steps}}
    calibration = Calibration.of(
        load_plan(recipe), "test", Settings(studies=3, effect="50 uV", **PLANTED)
    )
    assert [call.operator.name for call in calibration.rerun] == ["ttest"]
    coefficients = ops.deconvolve(erpflow.read(**recipe["data"]), window=[0, 0.3])
    result = calibration({"test": coefficients}, None)["test"]
    assert (result.rate_studies == 3).all()
    assert (result.power == 1).all()
