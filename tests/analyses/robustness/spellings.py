"""Three questions, the ways to spell each, and their power by SciPy's noncentral t."""

import numpy as np
from scipy import stats

from erpflow.analyses.robustness.calibration import Calibration
from erpflow.analyses.robustness.question import Question, place_of_test
from erpflow.analyses.robustness.settings import Settings
from erpflow.core.dataset import standardise
from erpflow.core.options import validated
from erpflow.recipe.plan import load_plan
from tests.support import dataset

TRIALS = 3
PLACE = {"time": 0.0}
_MEASURE = {"measure": {"resamples": 0}}
_WAVE = {"measure": {"contrast": "a - b", "resamples": 0}}
_GLM = {"glm": {"formula": "0 + condition"}}
_A = {"select": {"where": {"condition": "a"}}}
_SLOPE = [{"glm": {"formula": "condition"}}, {"select": {"where": {"term": {"not": "Intercept"}}}}]
_PAIRED = {"ttest": {"contrast": "a - b"}}
_GROUPS = {"ttest": {"contrast": "x - y", "by": "group"}}
_BY_SUBJECT = {"average": {"by": "subject"}}
_MIXED = {"anova": {"within": "condition", "between": "group"}}

# Each spelling is its calls, the family of its finding, and whether it must be told `where`.
SPELLINGS = {
    "paired": {
        "ttest": (["average", _PAIRED], "", False),
        "weights": (["average", {"ttest": {"contrast": {"b": -2, "a": 2}}}], "", False),
        "anova": (["average", {"anova": {"within": "condition"}}], "condition", True),
        "regress": (["average", {"regress": {"formula": "1", "contrast": "a - b"}}], "", True),
        "measure": ([_MEASURE, _PAIRED], "", False),
        "difference wave": ([_WAVE, {"ttest": {"contrast": {"a - b": 1}}}], "", False),
        "glm": ([_GLM, _PAIRED], "", False),
        "glm's difference": (
            [_SLOPE[0], {"ttest": {"contrast": "condition[T.b]", "by": "term"}}],
            "",
            True,
        ),
    },
    "groups": {
        "ttest": ([_BY_SUBJECT, _GROUPS], "", False),
        "weights": (
            [_BY_SUBJECT, {"ttest": {"contrast": {"y": -0.5, "x": 0.5}, "by": "group"}}],
            "",
            False,
        ),
        "anova": ([_BY_SUBJECT, {"anova": {"between": "group"}}], "group", True),
        "mixed anova": (["average", _MIXED], "group", True),
        "regress": ([_BY_SUBJECT, {"regress": {"formula": "group"}}], "", True),
        "measure": ([{"measure": {"by": "subject", "resamples": 0}}, _GROUPS], "", False),
        "glm": ([{"glm": {"formula": "1"}}, _GROUPS], "", False),
    },
    "groups in one condition": {
        "ttest": (["average", _A, _GROUPS], "", False),
        "anova": (["average", _A, {"anova": {"between": "group"}}], "group", True),
        "regress": (
            ["average", {"regress": {"formula": "group", "test": "x - y", "contrast": "a"}}],
            "",
            True,
        ),
        "measure": ([_MEASURE, _A, _GROUPS], "", False),
        "glm": ([_GLM, _A, _GROUPS], "", False),
    },
    "interaction": {
        "difference wave": ([_WAVE, _GROUPS], "", False),
        "anova": (["average", _MIXED], "group:condition", True),
        "regress": (["average", {"regress": {"formula": "group", "contrast": "a - b"}}], "", True),
        "measure": ([_MEASURE, _MIXED], "group:condition", True),
        "glm": ([_GLM, _MIXED], "group:condition", True),
        "glm's difference": ([*_SLOPE, _GROUPS], "", True),
    },
}
WHERE = {
    "paired": {"condition": "a"},
    "groups": {"group": "x"},
    "groups in one condition": {"group": "x"},
    "interaction": {"group": "x", "condition": "a"},
}


def trials(n=20, seed=0, groups="xy"):
    """One sample of one channel. Subjects differ in level and in effect, and every effect is real."""
    random = np.random.default_rng(seed)
    subject, is_a = np.repeat(np.arange(n), 2 * TRIALS), np.tile([1, 0], n * TRIALS)
    group = np.resize(list(groups), n)[subject]
    level, effect = random.normal(0, [[3], [2]], (2, n))[:, subject]
    values = 10 + level + is_a * (4 + effect) + (group == "x") * (5 + 3 * is_a)
    values += random.standard_normal(subject.size)
    return dataset(values[:, None, None], subject=subject, condition=["a", "b"], group=group)


def analytic(data, question, noncentrality):
    """Return the effect in µV that has this noncentrality in the data's noise, and its power."""
    a, b = data.signal.values.reshape(-1, TRIALS, 2).mean(axis=1).T
    values = {"groups": (a + b) / 2, "groups in one condition": a}.get(question, a - b)
    in_x = data.group.values[:: 2 * TRIALS] == "x"
    parts = [values] if question == "paired" else [values[in_x], values[~in_x]]
    df = values.size - len(parts)
    variance = sum(part.size * part.var() for part in parts) / df
    error = np.sqrt(variance * sum(1 / part.size for part in parts))
    t, critical = stats.nct(df, noncentrality), stats.t.isf(0.025, df)
    return noncentrality * error, t.sf(critical) + t.cdf(-critical)


def calibration(calls, **settings):
    """Return the calibration of these calls, which can then be called on hand-made data."""
    plan = load_plan({"data": {"simulate": {}}, "steps": {"test": calls}})
    return Calibration.of(plan, "test", validated(Settings, {"studies": 1} | settings))


def calibrated(data, calls, **settings):
    return calibration(calls, **settings)({"test": data}, None)["test"]


def power_of(data, question, spelling, effects, **settings):
    """Return the calibration of one spelling's finding, with all subjects and each effect in µV."""
    calls, family, needs_where = SPELLINGS[question][spelling]
    settings |= PLACE | {"where": WHERE[question] if needs_where else None}
    n = len(set(data.subject.values))
    result = calibrated(data, calls, effect=[f"{e} uV" for e in effects], subjects=n, **settings)
    return result.isel(finding=list(result.finding_family.values).index(family), sample_size=0)


def question_of(data, calls):
    calls, data = calibration(calls).rerun, standardise(data)
    results = [data]
    for call in calls:
        results.append(call.operator.apply(results[-1], call.options))
    return Question.read(data, calls, results[place_of_test(calls)], results[-1].compute())
