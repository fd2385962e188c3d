"""`decode` gives a signal that later operators take, and accounts for untidy studies."""

import numpy as np
import pytest
import xarray as xr
from mne.decoding import SlidingEstimator, cross_val_multiscore
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut

from erpflow import ErpflowError, ErpflowWarning, ops, plot
from erpflow.analyses.robustness import sweep_tables
from erpflow.analyses.robustness.sweep import run_sweep
from erpflow.core.computing import NeedsSamples, rehearsal
from erpflow.core.kinds import details_of
from erpflow.core.resources import Resources, use_resources
from erpflow.io.merge import merge
from erpflow.ops.tally import FATES
from erpflow.plot.measured import _title
from erpflow.recipe.plan import load_plan
from tests.support import dataset, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
AB = {"contrast": "a - b"}


def study(n_subjects=2):
    """Each subject has 48 trials in 4 runs and 2 sessions. `a` stands out at the last 2 samples."""
    n = 48 * n_subjects
    signal = np.random.default_rng(0).normal(size=(n, 5, 4))
    signal[::3, 1, 2:] += 2
    place = np.arange(48)
    labels = {"condition": list("abc"), "run": place // 12, "session": place // 24}
    return dataset(signal, subject=np.arange(n) // 48, **labels)


def fates(result):
    return {fate: n for fate, n in zip(FATES, result["tally"].values.sum(0), strict=True) if n}


def test_leaving_out_runs_equals_mne_without_rejected_trials_and_bad_channels():
    data = study(1)
    data["signal"][0], data["signal"][4, 2, 1], data["signal"][:, 3] = np.nan, np.nan, np.nan
    data["rejected"] = ("observation", np.arange(48) == 0)
    data["bad"] = (("observation", "channel"), np.tile(np.arange(5) == 3, (48, 1)))
    with pytest.warns(ErpflowWarning, match="without the channels that are marked bad"):
        result = ops.decode(data, **AB, validate={"leave_out": "run"}).compute()
    rows = (data["condition"] != "c").values & ~np.isin(np.arange(48), [0, 4])
    used = data.isel(observation=rows, channel=[0, 1, 2, 4])
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    expected = cross_val_multiscore(
        SlidingEstimator(lda, scoring="roc_auc", verbose=False),
        *(used[name].values for name in ("signal", "condition", "run")),
        cv=LeaveOneGroupOut(),
    )
    np.testing.assert_allclose(result["signal"][0, 0], expected.mean(axis=0) - 0.5, atol=1e-12)
    lost = {"missing values": 1, "marked beforehand": 1, "not in the contrast": 16}
    assert fates(result) == {"used": 30} | lost
    assert result["decoding_pattern"].isnull().any("time").values.ravel().tolist() == [
        0,
        0,
        0,
        1,
        0,
    ]


def test_a_subject_does_not_depend_on_the_others_or_on_the_order_of_the_classes():
    data = study()
    both, alone = ops.decode(data, **AB), ops.decode(data.isel(observation=slice(48, None)), **AB)
    np.testing.assert_array_equal(both["signal"][1], alone["signal"][0])
    turned = ops.decode(data, contrast="b - a")
    np.testing.assert_allclose(turned["signal"], both["signal"], atol=1e-12)
    np.testing.assert_allclose(turned["decoding_pattern"], -both["decoding_pattern"], atol=1e-9)


def test_tests_and_measures_take_the_scores():
    scores = ops.decode(study(6), classes={"x": "a", "y": ["b", "c"]}, per="session").compute()
    assert scores["condition"].values.tolist() == ["x vs y"] * 12
    test = ops.correct(ops.ttest(ops.average(scores), tail="greater"), methods="tmax")
    assert test["significant"].values.ravel().tolist() == [False, False, True, True]
    assert fates(test) == {"used": 288}
    assert ops.ttest(scores, contrast="1 - 0", by="session")["df"] == 5
    means = ops.measure(ops.average(scores), window=[0.02, 0.03])
    assert _title(means, "", "mean_amplitude", 0, None, 0) == "Mean score at decoding"
    np.testing.assert_allclose(means["value"].mean(), scores["signal"][..., 2:].mean())


def test_a_one_sided_test_promises_no_error_rate_after_more_than_two_folds():
    def doubts(tail, **options):
        test = ops.ttest(ops.decode(study(3), **AB, **options).compute(), tail=tail)
        return [doubt for doubt in test.attrs.get("doubts", ()) if "folds" in doubt]

    assert doubts("greater", validate=5)
    assert doubts("greater", validate={"leave_out": "run"})
    assert not doubts("both", validate=5)
    assert not doubts("greater")


def test_the_diagonal_of_a_generalisation_is_the_plain_decoding():
    options = {"classes": ["a", "b", "c"], "validate": {"folds": 3, "repeats": 2}}
    plain, whole = (ops.decode(study(), **options, generalise=g) for g in (False, True))
    assert whole["signal"].dims == ("observation", "channel", "training_time", "time")
    np.testing.assert_allclose(np.einsum("octt->oct", whole["signal"].values), plain["signal"])
    assert plot.decoding_patterns(whole) is not None


@pytest.mark.parametrize("how", ["absent", "rejected"])
def test_a_subject_without_a_class_is_left_out_and_counted(how):
    data = study(3)
    lost = ((data["subject"] == 1) & (data["condition"] == "b")).values
    data = data.assign(rejected=("observation", lost))
    result = ops.decode(data.isel(observation=~lost) if how == "absent" else data, **AB).compute()
    assert result["rejected"].values.tolist() == [False, True, False]
    assert how == "rejected" or "Subject 1 was not decoded" in result.attrs["warnings"][0]
    test = ops.ttest(result).compute()
    assert test["df"] == 1
    assert (fates(test)["used"], fates(test)["subject left out of the test"]) == (64, 16)


@pytest.mark.parametrize("generalise", [False, True])
def test_trials_that_do_not_fit_in_memory_give_the_same_result(generalise):
    data = study(1).assign(rejected=("observation", np.arange(48) == 3))
    expected = ops.decode(data, **AB, generalise=generalise).compute()
    with use_resources(Resources(10**9, 1, worker_bytes=12_000)):
        with no_computing(), rehearsal(), pytest.raises(NeedsSamples) as stop:
            ops.decode(data, **AB, generalise=generalise)
        assert stop.value.args[0].sizes == expected.sizes
        xr.testing.assert_allclose(
            ops.decode(data, **AB, generalise=generalise).compute(), expected
        )


def test_patterns_are_matched_by_name_when_subjects_are_joined():
    data = study()
    parts = [data.isel(observation=slice(48)), data.isel(observation=slice(48, None))]
    parts[1] = parts[1].isel(channel=slice(None, None, -1))
    joined = merge([ops.decode(part, **AB) for part in parts], ["0", "1"]).compute()
    xr.testing.assert_allclose(
        joined["decoding_pattern"], ops.decode(data, **AB)["decoding_pattern"]
    )
    assert plot.decoding_patterns(joined, subject="1") is not None


def test_the_report_finds_the_patterns_of_a_step_that_left_them_in_the_store():
    loaded = ops.decode(study(1), **AB).drop_dims("observation")
    assert [details.variable for details in details_of(loaded)] == ["pattern_class"]


def test_it_warns_of_classes_that_go_with_the_run_or_come_in_stretches():
    data = study(1)
    assert not ops.decode(data, **AB).attrs["warnings"]
    data["condition"] = ("observation", np.repeat(["a", "b"], 24))
    with pytest.warns(ErpflowWarning, match="different shares of the sessions"):
        ops.decode(data, **AB)
    with pytest.warns(ErpflowWarning, match="come in stretches"):
        scores = ops.decode(data.drop_vars(["run", "session"]), **AB)
    assert scores.attrs["doubts"] == ["the decoded classes come in stretches"]
    with pytest.raises(ErpflowError, match="no run of subject 0 has two classes"):
        ops.decode(data, **AB, validate={"leave_out": "run"})


def test_a_test_is_doubted_if_a_slight_imbalance_is_common_to_the_subjects():
    random = np.random.default_rng(0)
    orders = [random.permutation(["a"] * n + ["b"] * (40 - n)) for n in (26, 14) * 8]
    place = np.arange(640)
    signal = random.normal(size=(640, 3, 2))
    signal[place // 40 % 2 == 1, 0] += 4
    labels = {"condition": np.concatenate(orders), "session": place // 40 % 2}
    data = dataset(signal, subject=place // 80, **labels)
    parts = [ops.decode(data.isel(observation=place // 80 == i), **AB) for i in range(8)]
    assert not any(part.attrs["warnings"] for part in parts)
    scores = merge(parts, list("01234567")).compute()
    for tested in (scores, ops.measure(scores, window=[0, 0.01])):
        doubts = ops.ttest(tested).attrs["doubts"]
        assert "the decoded classes are confounded with session" in doubts

    apart = ops.decode(data, **AB, per="session").compute()
    assert not ops.ttest(ops.average(apart)).attrs.get("doubts")
    assert not ops.ttest(apart, contrast="1 - 0", by="session").attrs.get("doubts")
    data["condition"] = ("observation", random.permutation(labels["condition"]))
    assert not ops.ttest(ops.decode(data, **AB)).attrs.get("doubts")


@pytest.fixture(scope="module")
def confounded_scores():
    """Each of 8 subjects has 2 tasks in 2 sessions. Only in group g do classes go with sessions."""
    random, place = np.random.default_rng(0), np.arange(1280)
    shares = (26, 14) * 8 + (20, 20) * 8
    orders = [random.permutation(["a"] * n + ["b"] * (40 - n)) for n in shares]
    labels = {"session": place // 40 % 2, "task": np.array(["x", "y"])[place // 80 % 2]}
    labels |= {
        "subject": place // 160,
        "age": 20.0 + place // 160,
        "group": ["g"] * 640 + ["h"] * 640,
    }
    data = dataset(random.normal(size=(1280, 3, 2)), condition=np.concatenate(orders), **labels)
    scores = ops.decode(data.isel(observation=random.random(1280) > 0.05), **AB, per="task")
    assert not scores.attrs["warnings"]
    return scores.compute()


GROUP_TESTS = {
    "ttest": lambda scores: ops.ttest(scores, contrast="y - x", by="task"),
    "anova": lambda scores: ops.correct(ops.anova(scores, within="task"), methods="holm"),
    "regress": lambda s: ops.regress(ops.average(s, by="subject"), formula="age", test="age"),
    "glm": lambda scores: ops.ttest(ops.glm(scores, formula="1"), contrast="Intercept"),
    "lmm": lambda scores: ops.lmm(scores, formula="task + (1 | subject)"),
    "measure": lambda scores: ops.anova(
        ops.measure(scores, window=[0, 0.01], by=["subject", "task"]), within="task"
    ),
}


@pytest.mark.parametrize("name", GROUP_TESTS)
def test_every_test_is_doubted_if_its_own_subjects_are_confounded(confounded_scores, name):
    with pytest.warns(ErpflowWarning, match="different shares of the sessions"):
        doubts = GROUP_TESTS[name](confounded_scores).attrs["doubts"]
    assert "the decoded classes are confounded with session" in doubts
    balanced = GROUP_TESTS[name](ops.select(confounded_scores, where={"group": "h"}))
    assert "decoded classes" not in str(balanced.attrs.get("doubts"))


def test_a_sweep_says_that_its_estimates_are_above_chance():
    steps = {"test": [{"decode": AB | {"seed": "$draw"}}, "ttest"]}
    recipe = {"erpflow": 1, "data": {"simulate": {}}, "steps": steps}
    plan = load_plan(recipe | {"parameters": {"draw": 0}, "sweep": {"draw": [0, 1]}}, {})
    tests = {"test": ops.ttest(ops.decode(study(3), **AB)).compute()}
    (finding,) = sweep_tables.findings(run_sweep(plan, tests, lambda _: tests)["test-sweep"])
    assert set(sweep_tables.variants_table(finding)["unit"]) == {"AUC above chance"}


def test_the_advice_for_a_subject_with_one_session_keeps_the_sessions_apart():
    with pytest.raises(ErpflowError, match="`per: session` in place of"):
        ops.decode(study().isel(observation=slice(72)), **AB, validate={"leave_out": "session"})


def test_the_scores_of_one_subject_are_not_tested_as_trials():
    with pytest.raises(ErpflowError, match="only one subject"):
        ops.ttest(ops.decode(study(1), **AB, per="run"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of `contrast` and `classes`"),
        ({"contrast": "a"}, "must be `a - b`"),
        ({"classes": ["a"]}, "fewer than two"),
        ({"classes": ["a", "d"]}, "no condition 'd'"),
        ({"classes": {"x": ["a", "b"], "y": "b"}}, "b is named twice"),
        (AB | {"per": "condition"}, "decoded separately"),
        (AB | {"validate": "leave_one_out"}, "one trial is too few"),
        (AB | {"validate": {"leave_out": "subject"}}, "within one subject"),
        ({"contrast": "0 - 1", "by": "group"}, "only one group"),
        (AB | {"validate": {"leave_out": "run", "repeats": 2}}, "cannot be repeated"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ErpflowError, match=message):
        ops.decode(study().assign_coords(group=study()["subject"].variable), **options)


def test_it_needs_trials_and_nothing_may_move_its_zero():
    with pytest.raises(ErpflowError, match="needs single trials"):
        ops.decode(ops.average(study()), **AB)
    scores = ops.decode(study(), **AB)
    for name, options in {"baseline": {}, "detrend": {}, "filter": {"highpass": 20}}.items():
        with pytest.raises(ErpflowError, match="zero stands for chance"):
            getattr(ops, name)(scores, **options)
