"""The findings and the methods text claim only what holds."""

import numpy as np
import pytest

import erpflow
from erpflow import ops
from erpflow.engine.evidence import findings_of
from erpflow.report.summary import summarise_test
from tests.support import dataset, groups, make_epochs

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


def words(result):
    return " ".join(summarise_test("step", result).sentences())


@pytest.fixture
def strong(random):
    return dataset(random.normal(3, 1, (12, 10, 6)))


@pytest.mark.parametrize(
    ("channels", "times", "wrong", "right"),
    [
        (slice(None), slice(None), {"min_neighbours": 9}, {"min_neighbours": 2}),
        ([0], [0], {"statistic": "size"}, {"statistic": "mass"}),
    ],
)
def test_a_cluster_test_that_could_not_run_is_missing(strong, channels, times, wrong, right):
    test = ops.ttest(strong.isel(channel=channels, time=times), contrast="a")
    with pytest.warns(erpflow.ErpflowWarning, match=f"could not be run.*`{next(iter(wrong))}: "):
        result = ops.correct(test, methods=[{"cluster": wrong}, "tmax"])
    assert result["p_adjusted"].sel(correction="cluster").isnull().all()
    assert "could not be tested" in words(result)
    assert "No evidence" not in words(result)
    assert [np.isnan(finding.p) for finding in findings_of(result)] == [True, False]
    assert ops.correct(test, methods={"cluster": right})["significant"].any()


def test_too_few_relabellings_are_no_null_finding(strong):
    result = ops.correct(ops.ttest(strong.isel(observation=slice(4)), contrast="a"))
    assert "too few relabellings" in words(result)
    assert "No evidence" not in words(result)
    assert np.isnan(findings_of(result)[0].p)


def test_doubts_withdraw_the_guarantee(strong):
    result = ops.correct(ops.ttest(strong, contrast="a"), methods=["tmax", "fdr_bh"])
    assert "held to 5%" in words(result)
    assert "is exact if" in words(result)
    doubted = words(result.assign_attrs(doubts=["the groups' variances differ"]))
    assert "not assured, because the groups' variances differ" in doubted
    assert not any(claim in doubted for claim in ("held to", "exact", "up to 5%"))


@pytest.fixture(scope="module")
def methods(tmp_path_factory):
    """Six patients who vary three times as much as twelve controls. One has a bad channel."""
    folder = tmp_path_factory.mktemp("claims")
    for subject in range(18):
        epochs = make_epochs(subject, n=4).apply_function(
            lambda x, s=subject: x * (3 if s < 6 else 1)
        )
        epochs.info["bads"] = ["Oz"] if subject == 0 else []
        epochs.save(folder / f"{'pat' if subject < 6 else 'ctl'}_{subject}-epo.fif")
    groups = {"ttest": {"contrast": "pat - ctl", "by": "group"}}
    steps = {
        "zclean": ["baseline"],
        "zerps": [{"from": "zclean"}, "average"],
        "zgroups": [{"from": "zerps"}, {"average": {"by": "subject"}}, groups, "correct"],
        "zp3": [{"from": "zclean"}, {"measure": {"window": [0.2, 0.3], "channels": "Pz"}}],
        "zpaired": [{"from": "zp3"}, {"ttest": {"contrast": "a - b"}}],
        "zfit": [{"from": "zclean"}, {"glm": {"formula": "0 + condition"}}],
    }
    recipe = {"data": {"files": folder / "{group}_{subject}-epo.fif"}, "steps": steps}
    erpflow.run(recipe, out=folder / "out", report=False, cache=False)
    return (folder / "out/methods.txt").read_text(encoding="utf-8")


def test_the_methods_text_names_no_step_but_says_which_data_each_analysis_uses(methods):
    assert not any(name in methods for name in ("zclean", "zerps", "zgroups", "zp3", "step “"))
    assert "In the same averages, we took the mean of those averages by subject" in methods
    assert "In the same trials, taken before the averaging, we measured" in methods
    paragraph = next(text for text in methods.split("\n\n") if "we measured" in text)
    assert "by a paired t test" in paragraph
    assert paragraph.endswith("This is analysis 2 of the results.")
    assert "Analysis 2: a - b, in the mean amplitude" in methods


def test_the_methods_text_has_the_warnings_and_counts_only_tested_channels(methods):
    text, _, rest = methods.partition("WARNINGS")
    assert "at 9 channels (all but Oz)" in text
    assert "on 9 channels" in rest
    assert "is not assured, because" in text
    assert "welch: true" in rest
    assert "held to 5%" not in methods


def test_a_lazy_test_warns_once_whether_the_user_or_correct_computes_it(random):
    data = groups(random.normal(0, 3, (8, 4, 20)), random.normal(0, 1, (24, 4, 20)))
    test = ops.ttest(data.assign(signal=data["signal"].chunk()), contrast="a - b")
    for finish in (lambda: test.compute(), lambda: ops.correct(test, resamples=99)):
        with pytest.warns(erpflow.ErpflowWarning, match="welch: true") as caught:
            finish()
        assert len(caught) == 1
