"""Texts and errors say what was done in a study of regions, sessions, sides and lost subjects."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from erpflow import ops
from erpflow.core.errors import ErpflowError
from erpflow.engine.store import as_tree
from erpflow.ops.overview import add_loss_warnings, with_overview
from erpflow.report.accounts import _concerns_by_subject
from erpflow.report.figures.waveforms import conditions_panel
from erpflow.report.methods_text import _describe_rejections, methods_text
from erpflow.report.number_format import two_places
from erpflow.report.prose import nearest_path, with_starting_point
from erpflow.report.summary import summarise_signal, summarise_test
from tests.examples import example_input

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
REGIONS = {"f": ["Fz"], "p": ["Pz"]}
CELLS = ["subject", "session", "condition"]
SIDES = {"by": "side", "left": "left", "right": "right", "pairs": ["C3/C4"]}


@pytest.fixture(scope="module")
def trials():
    """Seven subjects in two groups, of whom the last lacks the session post."""
    levels = [list("1234567"), ["pre", "post"], ["a", "b"], ["left", "right"]]
    rows = pd.MultiIndex.from_product(levels, names=[*CELLS, "side"]).to_frame(index=False)[:-4]
    rows["group"] = np.where(rows["subject"] < "4", "ctl", "pat")
    data = example_input("", "epochs")[["signal"]].isel(observation=np.arange(len(rows)) % 40)
    noise = np.random.default_rng(0).normal(size=data["signal"].shape)
    labels = {name: ("observation", own.to_numpy(object)) for name, own in rows.items()}
    return data.assign(signal=(data["signal"].dims, noise)).assign_coords(labels)


def methods(result: xr.Dataset) -> str:
    tree = as_tree({"step": result.compute()}, {"steps": ["step"]})
    return methods_text(tree, {"erpflow": "", "versions": {}}).paragraphs[0]


def test_a_test_of_regions_says_which(trials):
    scores = ops.measure(trials, regions=REGIONS)
    pooled = ops.ttest(ops.average(scores), contrast="a - b")
    assert "in that measure on the mean of regions f, p" in methods(pooled)
    one = ops.ttest(ops.select(scores, where={"region": "p"}), contrast="a - b")
    assert "at region p" in methods(one) and list(one.channel) == ["region p"]
    stored = with_overview(scores).compute()
    assert summarise_signal("", stored).topic.endswith("2 conditions of 7 subjects at 2 regions")
    assert "/f" not in _describe_rejections(stored)


def test_errors_on_regions_say_how_to_keep_them(trials):
    scores = ops.measure(trials, regions=REGIONS)
    with pytest.raises(ErpflowError, match=r"within: \[condition, region\]"):
        ops.anova(scores, within="condition")
    with pytest.raises(ErpflowError, match="To test each region"):
        ops.ttest(scores, contrast="a - b")


def test_a_missing_session_is_named_once(trials):
    scores = ops.measure(trials, regions=REGIONS, by=CELLS)
    result = ops.anova(scores, within=["session", "condition", "region"], between="group").compute()
    assert "subject 7 lacks session post." in result.warnings[0]
    none = pd.DataFrame(columns=["subject", "concern", "used"])
    assert _concerns_by_subject(result, none) == ["Subject 7: lacks session post."]
    text = methods(result)
    assert "It left out subject 7 (no trials in session post)." in text
    assert "by subject, session and condition" in text and "/a/f" not in text


def test_a_pooled_label_gets_a_remedy_that_works(trials):
    waves = {"P3": "a - b"}
    with pytest.raises(ErpflowError, match=r"by: \[subject, condition, session\]\}` before"):
        ops.measure(ops.difference(trials, waves=waves), by=["subject", "session"])
    kept = ops.average(trials, by=["subject", "condition", "session"])
    ops.measure(ops.difference(kept, waves=waves), by=["subject", "session"])
    sides = ops.lateralise(trials, **SIDES)
    with pytest.raises(ErpflowError, match=r"by: \[subject, laterality\].*by: laterality"):
        ops.ttest(ops.measure(sides), contrast="contra - ipsi")
    scores = ops.measure(sides, by=["subject", "laterality"])
    ops.ttest(scores, contrast="contra - ipsi", by="laterality")


def test_a_test_of_only_bad_channels_claims_nothing(trials):
    bad = (trials["subject"] == "3") & (trials["channel"] == "C3")
    sides = ops.lateralise(trials.assign(bad=bad), **SIDES)
    wave = ops.difference(sides, waves={"N2pc": "contra - ipsi"}, label="laterality")
    result = ops.ttest(ops.measure(wave), contrast="a - b").compute()
    assert "before `lateralise`" in " ".join(result.warnings)
    text = methods(result)
    assert "We could not test a - b" in text and "Cohen" not in text and "was over" not in text
    assert summarise_test("", result).verdicts[0].method == "No test"
    panel = conditions_panel(with_overview(wave).compute(), 0, ())[0]
    assert panel.title == "Conditions (N2pc = contra − ipsi) at C3/C4"


def test_the_jackknife_leaves_a_subject_out_and_rejects_nothing(trials):
    scores = ops.measure(trials, channels="Pz", jackknife=True, by=CELLS)
    result = add_loss_warnings(ops.ttest(ops.average(scores), contrast="a - b").compute())
    assert len(result.warnings) == 1 and "7 lacks session post." in result.warnings[0]
    text = methods(result)
    assert "were left out (subject left out of the jackknife: 4), leaving 4 in a" in text
    assert "in that measure at Pz" in text


def test_a_branch_names_its_trials_and_does_not_repeat_them():
    first = ["Read data.", "Cut epochs from -400 to 400 ms."]
    second = ["Read data.", "Cut epochs from -200 to 800 ms.", "Rejected some.", "Measured it."]
    paths = [first, second]
    assert nearest_path([*second[:3], "Averaged them."], paths) == second
    text = with_starting_point("We averaged them.", second, 3, True, paths)
    assert text.startswith("In the same trials from -200 to 800 ms, after their rejection")
    assert with_starting_point("We cut more.", first, 1) == "In the same recordings, we cut more."


def test_an_effect_size_has_a_true_minus():
    assert (two_places(-0.03), two_places(-0.001)) == ("−0.03", "0.00")
