import numpy as np
import pytest
import xarray as xr
from scipy import stats

import erpflow
from erpflow import ErpflowError, ops
from erpflow.analyses.robustness.calibration import Calibration, Settings
from erpflow.analyses.robustness.calibration_findings import summarise_calibration
from erpflow.analyses.robustness.null_studies import Relabelling
from erpflow.analyses.robustness.question import Question
from erpflow.recipe.plan import load_plan
from tests.analyses.robustness.spellings import calibrated, calibration, question_of
from tests.support import cli, dataset

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
PLACED = {"effect": "1 uV", "time": 0.1, "channels": "Oz"}
STRONG = {"latency": "100 ms", "amplitude": {"a": "20 uV"}}


def simulated(*calls, subjects=10, trials=4):
    study = {"subjects": subjects, "trials": dict.fromkeys("abc", trials), "montage": "biosemi16"}
    study |= {"rate": 100, "window": [0, 0.2], "components": {"effect": STRONG}}
    return {"data": {"simulate": study}, "steps": {"test": list(calls)}}


def test_a_real_effect_is_shuffled_away_and_a_planted_one_is_found():
    calls = {"ttest": {"contrast": "a - b"}}, {"correct": {"methods": ["tmax", "fdr_bh"]}}
    study = simulated(*calls, subjects=1, trials=40)
    planted = {
        "effect": ["0 uV", "10 uV", "40 uV"],
        "time": 0.1,
        "channels": "Oz",
        "trials": [10, 40],
    }
    result = erpflow.calibrate(study, "test", studies=80, power_studies=10, **planted)
    assert result.finding_method.values.tolist() == ["tmax", "fdr_bh", "uncorrected"]
    assert result.rate[0] <= 11 / 80  # the 99.9th percentile
    assert result.rate[2] > 0.5
    interval = stats.binomtest(round(80 * result.rate[0].item()), 80).proportion_ci()
    assert (result.rate_lower[0], result.rate_upper[0]) == pytest.approx(interval)
    power = result.power[0].values
    assert power[0, 1] <= 0.1 < power[1, 1] <= power[2, 1] == 1
    assert power[1, 0] < power[1, 1]


def test_it_shows_the_bias_of_peaks_in_unequal_numbers_of_trials():
    """Only shuffling the trials, upstream of the averages, can."""
    peaks = {"measure": {"kind": "peak", "polarity": "positive", "channels": "Oz", "resamples": 0}}
    study = simulated(peaks, {"ttest": {"contrast": "a - b"}}, subjects=8)
    study["data"]["simulate"] |= {"trials": {"a": 2, "b": 30}, "components": {}}
    assert erpflow.calibrate(study, "test", studies=8).rate_lower > 0.05


@pytest.mark.parametrize(("by_condition", "first"), [(True, "reject_pca"), (False, "average")])
def test_labels_are_changed_upstream_of_all_that_sees_them(by_condition, first):
    screen = {"reject_pca": {"by_condition": by_condition}}
    plan = load_plan(simulated("baseline", screen, "average", {"ttest": {"contrast": "a - b"}}))
    assert Calibration.of(plan, "test", Settings()).rerun[0].operator.name == first


def test_each_design_is_relabelled_as_it_allows(random):
    labels = {
        "subject": np.arange(24) // 3,
        "condition": list("abc"),
        "group": np.repeat(list("xy"), 12),
    }
    data = ops.select(dataset(random.standard_normal((24, 2, 3)), **labels))

    def null(data, **test):
        return Relabelling(question_of(data, [{"ttest": test}])).null(random)

    paired = null(data, contrast="a - b")
    xr.testing.assert_equal(paired.signal.variable, data.signal.variable)
    assert {"".join(own) for own in paired.condition.values.reshape(8, 3)} == {"abc", "bac"}
    for contrast in ("a", {"a": 1, "b": 1}, {"a": 1, "b": 1, "c": -1}):
        assert set((null(data, contrast=contrast).signal / data.signal).values.ravel()) == {-1, 1}
    one_each = data.isel(observation=slice(None, None, 3))
    groups = null(one_each, contrast="x - y", by="group").group.values
    assert sorted(groups) == list("xxxxyyyy") != list(groups)
    weighted = null(data, contrast={"a": 1, "b": 1, "c": -2})
    xr.testing.assert_equal(weighted.signal.variable, data.signal.variable)


def test_labels_stay_in_their_blocks(random):
    labels = {"condition": np.repeat(list("abab"), [15, 5, 5, 15])}
    data = dataset(
        random.standard_normal((40, 1, 1)), subject=1, session=np.repeat([1, 2], 20), **labels
    )
    calls = [{"ttest": {"contrast": "a - b", "blocks": "session"}}]
    relabelling = Relabelling(question_of(data, calls))
    null = relabelling.null(random)
    np.testing.assert_array_equal(null.session, data.session)
    assert (null.condition[:20] == "a").sum() == 15 > (null.condition[:15] == "a").sum()
    assert relabelling.text.endswith("within each session")

    data = data.assign_coords(subject=("observation", np.arange(40)))
    null = Relabelling(question_of(data, calls)).null(random)
    assert (null.condition[:20] == "a").sum() == 15 > (null.condition[:15] == "a").sum()


@pytest.mark.parametrize("per_run", [1, 2])
def test_left_out_runs_are_blocks_unless_each_has_one_condition(per_run, random):
    conditions = np.repeat(list("ab" * 4 * per_run), 4 // per_run)
    data = dataset(np.zeros((32, 1, 1)), subject=1, run=np.arange(32) // 4, condition=conditions)
    calls = calibration([{"tcwt": {"contrast": "a - b", "validate": {"leave_out": "run"}}}]).rerun
    result = xr.Dataset(
        coords={"level": ["a", "b"]}, attrs={"by": "condition", "contrast": "a - b"}
    )
    null = Relabelling(Question.read(data, calls, data, result)).null(random).condition.values
    assert list(null) != list(conditions)
    assert {len(set(run)) for run in null.reshape(8, 4)} == {per_run}


def test_it_says_what_null_studies_cannot_show(random):
    conditions = np.repeat(["a", "b"], [10, 30])
    signal = random.standard_normal((40, 2, 20)) * np.where(conditions == "a", 3, 1)[:, None, None]
    result = calibrated(dataset(signal, condition=conditions), [{"ttest": {"contrast": "a - b"}}])
    assert "does not lift that doubt" in result.warnings[0]
    assert "removes any confound" in " ".join(summarise_calibration("test", result).basis)


def test_the_command_prints_and_stores_the_rates(recipe, tmp_path):
    outcome = cli(
        "calibrate", recipe, "effect", "--studies", 3, "--no-report", "-o", tmp_path / "out"
    )
    assert outcome.status == 0, outcome.err
    stored = xr.open_datatree(tmp_path / "out/results.zarr", engine="zarr")["effect"]
    assert stored.rate_studies.values.tolist() == [3] * 4
    assert "3 null studies" in (tmp_path / "out/methods.txt").read_text()


@pytest.mark.parametrize(
    ("step", "settings", "message"),
    [
        ("tset", {}, "Did you mean 'test'"),
        ("test", {"effect": "1 uV"}, "no time"),
        ("test", {"time": 0.1}, "no effect"),
        ("test", {"effect": "1 uV", "time": 0.1}, "no place"),
        ("test", PLACED | {"time": 400}, "outside the epoch"),
        ("test", PLACED | {"effect": "1 fT"}, "their unit"),
        ("test", PLACED | {"subjects": 5}, "only 3 subjects"),
    ],
)
def test_unsound_requests_are_named(step, settings, message):
    study = simulated("average", {"ttest": {"contrast": "a - b"}}, subjects=3)
    with pytest.raises(ErpflowError, match=message):
        erpflow.calibrate(study, step, **settings)
