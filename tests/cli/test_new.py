"""Every draft here is run unedited, on simulated recordings."""

from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from erpflow.recipe.document import parse_document
from erpflow.recipe.draft_files import find_source
from erpflow.recipe.draft_text import flow_yaml
from erpflow.recipe.parameters import substitute
from erpflow.recipe.plan import load_plan
from tests.support import NAMES, cli, make_epochs, make_raw, write_study


@pytest.fixture
def drafted(tmp_path, monkeypatch):
    """Drafts in one folder and runs from another; gives the recipe's text and the results."""

    def draft_and_run(*arguments):
        monkeypatch.chdir(tmp_path)
        outcome = cli("new", "my recipes/draft.yaml", *arguments)
        assert outcome.status == 0, outcome.err
        (tmp_path / "elsewhere").mkdir()
        monkeypatch.chdir(tmp_path / "elsewhere")
        recipe = tmp_path / "my recipes/draft.yaml"
        outcome = cli("run", recipe, "--no-report", "-o", "out")
        assert outcome.status == 0, outcome.err
        tree = xr.open_datatree(tmp_path / "elsewhere/out/results.zarr", engine="zarr")
        return recipe.read_text(encoding="utf-8"), tree

    return draft_and_run


def test_without_recordings_the_draft_is_simulated_and_is_never_overwritten(tmp_path):
    recipe = tmp_path / "draft.yaml"
    assert cli("new", recipe).status == 0
    assert load_plan(recipe).keys.data.simulate.subjects == 12
    recipe.write_text("mine")
    outcome = cli("new", recipe)
    assert (outcome.status, recipe.read_text()) == (2, "mine")
    assert "never overwritten" in outcome.err


def test_a_folder_of_subjects_with_differing_and_bad_channels(tmp_path, drafted):
    folder = write_study(tmp_path / "my $data", 4)
    make_epochs(5, names=NAMES[:-1]).save(folder / "sub-05-epo.fif")
    marked = make_epochs(6)
    marked.info["bads"] = ["Cz"]
    marked.save(folder / "sub-06-epo.fif")
    text, tree = drafted("--from", "my $data", "-d", "exclude=Fz")
    assert '"../my $$data/sub-{subject}-epo.fif"' in text
    assert "exclude: [Fz, Oz]" in text
    assert "- interpolate" in text
    assert (tree["effect"].attrs["design"], tree["effect"].attrs["contrast"]) == ("paired", "a - b")
    assert tree["effect"]["statistic"].notnull().all()


def test_files_that_a_shell_expanded_are_the_only_ones_used(tmp_path, drafted):
    files = sorted(write_study(tmp_path / "study", 4).iterdir())
    text, tree = drafted("--from", *files[:2])
    assert set(tree["erps"]["subject"].values) == {"01", "02"}
    assert list(tree.children) == ["erps"]
    assert "No test" in text


def test_a_slow_short_noisy_recording_with_awkward_labels(tmp_path, drafted):
    labels = ["07", "no", "a: b", "$x", "c - d"]
    raw = make_raw(seconds=30, rate=50.0).apply_function(lambda samples: 4 * samples)
    onsets = np.linspace(1, 28, 60)
    raw.set_annotations(mne.Annotations(onsets, 0, np.resize([*labels, "Response/R  1"], 60)))
    raw.save(tmp_path / "one_raw.fif")
    text, tree = drafted("--from", "one_raw.fif")
    assert set(tree["erps"]["level"].values) == set(labels)
    assert "highpass: 0.5 Hz, lowpass: 17 Hz" in text
    assert "peak_to_peak: 300 uV" in text
    assert tree["erps"]["n_kept"].sum() >= 40
    assert tree["effect"].attrs["sampling_unit"] == "trial"


def test_a_star_is_a_label_like_any_other(tmp_path, drafted):
    raw = make_raw(seconds=20)
    raw.annotations.rename({"a": "*", "b": "x - y"})
    raw.save(tmp_path / "one_raw.fif")
    _, tree = drafted("--from", "*.fif")
    assert dict(zip(tree["effect"]["level"].values, tree["effect"]["n"].values, strict=True)) == {
        "*": 6,
        "x - y": 5,
    }


def test_one_condition_of_meg_without_positions_or_a_baseline(tmp_path, drafted):
    info = mne.create_info(list("ABCD"), 100, ["mag", "mag", "grad", "grad"])
    samples = 1e-13 * np.random.default_rng(0).standard_normal((8, 4, 20))
    mne.EpochsArray(samples, info, event_id={"tone": 1}).save(tmp_path / "meg-epo.fif")
    text, tree = drafted("--from", "meg-epo.fif")
    assert "No baseline" in text
    for kind in ("mag", "grad"):
        test = tree[f"effect_{kind}"]
        assert set(test["channel_type"].values) == {kind}
        assert test.attrs["design"] == "one-sample"
        assert not test["neighbours"].any()


def test_subjects_at_different_rates_are_brought_to_one(tmp_path, drafted):
    for subject, rate in enumerate((100.0, 200.0, 100.0)):
        make_raw(subject, 20, rate).save(tmp_path / f"p{subject}_raw.fif")
    _, tree = drafted("--from", "p{subject}_raw.fif")
    assert np.diff(tree["effect"]["time"]) == pytest.approx(0.01)


def test_a_recording_without_events_is_refused(tmp_path):
    make_raw(seconds=10).set_annotations(None).save(tmp_path / "rest_raw.fif")
    outcome = cli("new", tmp_path / "draft.yaml", "--from", tmp_path / "rest_raw.fif")
    assert outcome.status == 2
    assert "no events in rest_raw.fif" in outcome.err
    assert not (tmp_path / "draft.yaml").exists()


def test_a_table_finds_its_design(shared, drafted):
    _, tree = drafted("--from", shared / "data/attention_shifting")
    assert (tree["effect"].attrs["by"], tree["effect"].attrs["design"]) == ("visibility", "paired")


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("sub-01.set sub-02.set", "sub-{subject}.set"),
        ("n400_p9.set n400_p10.set", "n400_p{subject}.set"),
        ("run-1.set run-2.set", "run-{run}.set"),
        ("anna.set bo_li.set", "{subject}.set"),
        ("s1_1.set s1_2.set s2_1.set s2_2.set", "s{subject}_{run}.set"),
        ("S001R01.edf S001R02.edf S002R01.edf", "S{subject}R{run}.edf"),
        ("AAS010R01.edf AAS010R02.edf AAS011R01.edf", "AAS{session}R{run}.edf"),
        ("01/01_eeg.set 02/02_eeg.set", "{subject}/{subject}_eeg.set"),
        ("old_1.set old_2.set young_3.set", "{group}_{subject}.set"),
        ("s1_face.set s1_car.set s2_face.set s2_car.set", "s{subject}_{part}.set"),
    ],
)
def test_the_subject_is_found_in_the_names(tmp_path, names, pattern):
    paths = [tmp_path / name for name in names.split()]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    (line,) = find_source([str(path) for path in paths], {}).lines
    assert line.value == str(tmp_path / pattern)
    assert line.comment.startswith("Assumed")


@given(st.text() | st.text("aN0 $:#*{}[],'\"\\-~.\xa0\n") | st.sampled_from(["null", "no", "07"]))
def test_any_text_reads_back_as_it_was(text):
    value = {text: [text]}
    assert substitute(parse_document(flow_yaml(value), "draft", Path()).content, {}) == value
