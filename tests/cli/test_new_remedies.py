"""Following the remedy of a refusal of `erpflow new` gives a draft that runs on the right trials."""

import shlex
from pathlib import Path

import mne
import pytest

import erpflow
from tests.io.small_studies import put, recording
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

# Each row has the arguments at first, a part of the refusal, and the arguments that it advises.
ADVICE = [
    ("r.yaml s1.fif", "Put --from before it", "r.yaml --from s1.fif"),
    ("s1.fif/r.yaml --from s1.fif", "another place", "r.yaml --from s1.fif"),
    ("r.yaml --from s1.fif -d exclude", "KEY=VALUE", "r.yaml --from s1.fif -d exclude=Fz"),
    ("r.yaml --from s1.fif -d exlude=Fz", "'exclude'", "r.yaml --from s1.fif -d exclude=Fz"),
    ("r.yaml --from s1.fif -d files=s1.fif", "Keep one", "r.yaml --from s1.fif"),
    ("r.yaml --from s1.fif s2.fif", "files of one kind", "r.yaml --from s1.fif"),
    ("r.yaml --from s1.fif s3.fif", "files of one study", "r.yaml --from s1.fif"),
    ("r.yaml --from s1.fif s4.fif", "Leave out that recording", "r.yaml --from s1.fif"),
]


@pytest.mark.parametrize(("at_first", "message", "advised"), ADVICE)
def test_following_a_remedy_gives_a_draft(tmp_path, monkeypatch, at_first, message, advised):
    monkeypatch.chdir(tmp_path)
    raw = recording(first=2, seconds=12)
    put(Path("s1.fif"), raw)
    if "s2" in at_first:
        put(Path("s2.fif"), mne.make_fixed_length_epochs(raw))
    put(Path("s3.fif"), raw.copy().rename_channels({"Fz": "F3", "Cz": "C3", "Pz": "P3"}))
    put(Path("s4.fif"), raw.copy().crop(1.98, 2.04))
    assert message in " ".join(cli("new", *shlex.split(at_first)).err.split())
    assert cli("new", *shlex.split(advised)).status == 0
    recipe = Path("r.yaml")
    recipe.write_text(recipe.read_text("utf-8").partition("  effect:")[0], "utf-8")
    assert erpflow.run(recipe)["erps"].n_trials.values.tolist() == [2, 2]
