"""Following the advice in a draft's comments gives the analysis that the comment promises."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import yaml

import erpflow
from tests.io.small_studies import put
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

NAMES = ["Fz", "Cz", "Pz", "C3", "C4"]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trials(names=NAMES, kind="eeg", change=lambda microvolts: None):
    """Return 40 trials, in which `a` adds 5 µV and the left side 2 µV, from 100 ms on."""
    values = 0.1 * np.random.default_rng(0).standard_normal((40, len(names), 30))
    codes, sides = np.tile([1, 2], 20), np.tile(["left", "left", "right", "right"], 10)
    values[:, :, 20:] += (5 * (codes == 1) + 2 * (sides == "left"))[:, None, None]
    change(values)
    events = np.column_stack([100 * np.arange(1, 41), 0 * codes, codes])
    info, labels = mne.create_info(names, 100, kind), pd.DataFrame({"side": sides})
    return mne.EpochsArray(1e-6 * values, info, events, -0.1, {"a": 1, "b": 2}, metadata=labels)


def draft(*arguments):
    """Return the draft's comments as one text, and its content."""
    outcome = cli("new", "r.yaml", "--from", *arguments)
    assert outcome.status == 0, outcome.err
    text = Path("r.yaml").read_text("utf-8")
    Path("r.yaml").unlink()
    return " ".join(text.replace("#", " ").split()), yaml.safe_load(text)


def options_of(recipe, operator):
    calls = (call for step in recipe["steps"].values() for call in step if isinstance(call, dict))
    return next(call[operator] for call in calls if operator in call)


def late(values):
    return values.sel(time=slice(0.11, None))


def test_another_label_can_be_compared_with_one_method():
    put(Path("s1-epo.fif"), trials())
    comments, recipe = draft("s1-epo.fif")
    assert "add `by: side`" in comments and "Keep one method" in comments
    options_of(recipe, "ttest").update(contrast="left - right", by="side")
    options_of(recipe, "correct").update(methods=["tmax"], resamples=99)
    effect = erpflow.run(recipe)["effect"]
    np.testing.assert_allclose(late(effect["estimate"]), 2, atol=0.15)
    assert effect["method"].values.tolist() == ["tmax"]


def test_a_montage_lets_clusters_span_channels():
    names = [f"E{i}" for i in (1, 2, 3, 4, 5)]
    put(Path("s1-epo.fif"), trials(names))
    assert "see `montage`" in draft("s1-epo.fif")[0]
    comments, recipe = draft("s1-epo.fif", "-d", "montage=GSN-HydroCel-32")
    assert "see `montage`" not in comments
    options_of(recipe, "correct").update(methods=["cluster"], resamples=99)
    labels = late(erpflow.run(recipe)["effect"]["cluster_label"])
    assert labels.sizes["channel"] == 5 and len(np.unique(labels)) == 1 and labels.all()


def test_reject_can_be_added_once_the_broken_channel_is_excluded():
    def spoil(values):
        values[:, 0, 15] += 5000
        values[0, 1, 15] += 300

    put(Path("s1-epo.fif"), trials(change=spoil))
    comments, recipe = draft("s1-epo.fif")
    assert "then add `- reject: {peak_to_peak: 100 uV}`" in comments
    recipe["data"]["exclude"] = ["Fz"]
    recipe["steps"]["trials"].append({"reject": {"peak_to_peak": "100 uV"}})
    del recipe["steps"]["effect"]
    assert erpflow.run(recipe)["erps"]["n_trials"].values.tolist() == [19, 20]


def test_channel_types_give_a_draft_with_a_test():
    put(Path("s1-epo.fif"), trials(kind="eog"))
    assert "see `channel_types`" in draft("s1-epo.fif")[0]
    types = ", ".join(f"{name}: eeg" for name in NAMES)
    _, recipe = draft("s1-epo.fif", "-d", f"channel_types={{{types}}}")
    options_of(recipe, "correct").update(methods=["holm"])
    np.testing.assert_allclose(late(erpflow.run(recipe)["effect"]["estimate"]), 5, atol=0.15)


def test_the_labels_of_a_guessed_pattern_can_be_exchanged():
    for name in ("1_1", "1_2", "2_1", "2_2", "3_1", "3_2"):
        put(Path(f"{name}-epo.fif"), trials())
    comments, recipe = draft("*.fif")
    assert "of 3 subjects" in comments and "exchange {subject} and {run}" in comments
    assert recipe["data"]["files"] == "{subject}_{run}-epo.fif"
    _, recipe = draft("{run}_{subject}-epo.fif")
    recipe["steps"].pop("effect", None)
    assert erpflow.run(recipe)["erps"]["n_trials"].values.tolist() == [60] * 4
