"""Power equals that of the noncentral t, however the question is spelled."""

import numpy as np
import pytest
from scipy import stats

from erpflow import ErpflowError, ops
from erpflow.analyses.robustness import repeating
from erpflow.analyses.robustness.planted_effect import Effect
from erpflow.analyses.robustness.power_studies import Noise, draw
from erpflow.cli.calibrating import parse_where
from tests.analyses.robustness.spellings import (
    PLACE,
    SPELLINGS,
    TRIALS,
    WHERE,
    analytic,
    calibrated,
    calibration,
    power_of,
    question_of,
    trials,
)
from tests.support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
PAIRED = ["average", {"ttest": {"contrast": "a - b"}}]
PLANTED = PLACE | {"effect": "1 uV", "power_studies": 2}


def effect_in(where):
    return Effect(np.ones((1, 1)), where, [], (0, 0))


def samples_of(study, question):
    a, b = study.signal.values.reshape(-1, TRIALS, 2).mean(axis=1).T
    values = {"groups": (a + b) / 2, "groups in one condition": a}.get(question, a - b)
    return [values] if question == "paired" else [values[::2], values[1::2]]


def p_values(studies, question):
    samples = np.array([samples_of(study, question) for study in studies]).swapaxes(0, 1)
    if question == "paired":
        return stats.ttest_1samp(samples[0], 0, axis=1).pvalue
    return stats.ttest_ind(*samples, axis=1).pvalue


@pytest.mark.parametrize("question", SPELLINGS)
@pytest.mark.parametrize("noncentrality", [0, 1.2, 3])
def test_the_studies_have_the_analytic_power(question, noncentrality, random):
    data, calls = trials(), next(iter(SPELLINGS[question].values()))[0]
    size, expected = analytic(data, question, noncentrality)
    noise, effect = Noise.of(question_of(data, calls)), effect_in(WHERE[question])
    studies = [noise.study("subjects", 20, effect, size, random) for _ in range(300)]
    hits = int((p_values(studies, question) <= 0.05).sum())
    assert stats.binomtest(hits, 300, expected).pvalue > 0.005


@pytest.mark.parametrize(
    ("question", "spelling"), [(q, name) for q, own in SPELLINGS.items() for name in own]
)
def test_every_spelling_gets_the_p_of_those_studies(question, spelling, monkeypatch):
    data, found, run = trials(6), [], repeating.Repeater.findings

    def recording(self, make_study, purpose, number):
        findings = run(self, make_study, purpose, number) if purpose == repeating.POWER else []
        found.extend(f.p for f in findings if f.family == SPELLINGS[question][spelling][1])
        return findings

    monkeypatch.setattr(repeating.Repeater, "findings", recording)
    result = power_of(data, question, spelling, [2], power_studies=1)
    noise = Noise.of(question_of(data, next(iter(SPELLINGS[question].values()))[0]))
    random = np.random.default_rng([0, repeating.POWER, 0])
    study = noise.study("subjects", 6, effect_in(WHERE[question]), 2, random)
    assert found[0] == pytest.approx(p_values([study], question)[0], 1e-4)
    assert not any("does not change" in text for text in result.warnings)


def test_one_subjects_trials_have_the_analytic_power_beside_a_covariate(random):
    rt, is_a = random.standard_normal(60), np.arange(60) % 2 == 0
    values = 5 * rt + 4 * is_a + random.standard_normal(60)
    data = dataset(values[:, None, None], subject=1, condition=["a", "b"], rt=rt)
    calls = [{"regress": {"formula": "condition + rt", "test": "condition"}}]
    noise, design = Noise.of(question_of(data, calls)), np.c_[is_a, np.ones(60), rt]
    effect, scale = effect_in({"condition": "a"}), np.linalg.inv(design.T @ design)[0, 0] / 57
    error = np.sqrt(scale * np.linalg.lstsq(design, values)[1][0])
    studies = [noise.study("trials", 30, effect, 2 * error, random).signal for _ in range(300)]
    estimates, squares = np.linalg.lstsq(design, np.array(studies)[:, :, 0, 0].T)[:2]
    critical = stats.t.isf(0.025, 57)
    hits = int((estimates[0] / np.sqrt(scale * squares) > critical).sum())
    assert stats.binomtest(hits, 300, stats.nct(57, 2).sf(critical)).pvalue > 0.005


def test_lazy_data_gives_the_same_studies():
    data, effect = trials(6), effect_in({"condition": "a"})
    plain, lazy = (
        Noise.of(question_of(each, PAIRED)).study(
            "subjects", 4, effect, 1, np.random.default_rng(0)
        )
        for each in (data, data.chunk(observation=5))
    )
    assert lazy.signal.chunks
    np.testing.assert_allclose(lazy.signal, plain.signal)


@pytest.mark.parametrize(
    "where", [{"group": ["x", "y"]}, {"subject": {"not": [2, 5, 8, 11]}}], ids=["group", "subject"]
)
def test_subjects_whom_a_later_select_drops_are_neither_counted_nor_drawn(where):
    data, calls = trials(12, groups="xyz"), [PAIRED[0], {"select": {"where": where}}, PAIRED[1]]
    settings = PLACE | {"effect": "3 uV", "power_studies": 5}
    late = calibrated(data, calls, **settings)
    early = calibrated(ops.select(data, where=where), PAIRED, **settings)
    assert late.sample_size.values.tolist() == [8]
    np.testing.assert_array_equal(late.power, early.power)
    with pytest.raises(ErpflowError, match="only 8 subjects"):
        calibrated(data, calls, subjects=9, **settings)


def test_subjects_come_evenly_from_the_compared_groups_and_trials_from_the_kept(random):
    data = trials(12, groups="xyz")
    question = question_of(data, SPELLINGS["groups"]["ttest"][0])
    drawn = question.data.group.values[draw(question, "subjects", 4, random)]
    assert sorted(drawn[:: 2 * TRIALS]) == list("xxyy")
    rejected = np.arange(72) % 6 < 2
    question = question_of(data.assign(rejected=("observation", rejected)), PAIRED)
    np.testing.assert_array_equal(draw(question, "trials", 2, random), np.flatnonzero(~rejected))


def test_an_effect_that_cancels_is_warned_of():
    calls = SPELLINGS["interaction"]["difference wave"][0]
    result = calibrated(trials(6), calls, where={"group": "x"}, **PLANTED)
    assert "does not change the test" in result.warnings[0]
    result = calibrated(trials(6), calls, where={"group": "x", "condition": "a"}, **PLANTED)
    assert not result.warnings
    assert result.effect.endswith("in group x and condition a")


def test_the_command_line_takes_several_labels():
    both = {"group": "x", "condition": "a,1"}
    assert parse_where(["group=x, condition=a,1"]) == both
    assert parse_where(["group=x", "condition=a,1"]) == both
    with pytest.raises(ErpflowError, match="two values"):
        parse_where(["group=x,group=y"])


@pytest.mark.parametrize(
    ("methods", "expected"), [("tmax", [199, 999]), (["tmax", "cluster_depth"], [5000, 5000])]
)
def test_cluster_depth_keeps_all_of_its_resamples(methods, expected):
    calls = [*PAIRED, {"correct": {"methods": methods}}]
    planned = calibration(calls)
    repeater = repeating.Repeater(planned.upstream, planned.rerun, None, None)
    purposes = repeating.NULL, repeating.POWER
    assert [repeater.resamples_of(planned.rerun[-1], each) for each in purposes] == expected
    warnings = calibration(calls, resamples=199)._resample_warnings()
    assert bool(warnings) == (methods != "tmax")


def test_a_study_whose_test_cannot_run_is_missing():
    result = calibrated(trials(6), PAIRED, subjects=[1, 6], **PLANTED)
    assert result.power_studies.values.ravel().tolist() == [0, 2]
    assert np.isnan(result.power[0, 0, 0])
    assert "could not run in 2 of 2 studies of 1 subject" in result.warnings[0]
    flat = calibrated(trials(6).assign(signal=lambda data: 0 * data.signal), PAIRED, studies=2)
    assert flat.rate_studies == 0
    assert np.isnan(flat.rate)
