"""The log says truly how much was reused."""

import logging

import erpflow
from tests.support import make_epochs, write_recipe

RECIPE = "data: {files: '{subject}_{session}-epo.fif'}\nsteps: {erps: [baseline, average]}\n"


def test_a_subject_with_a_changed_session_is_not_counted_as_reused(tmp_path, caplog):
    for seed, name in enumerate(["1_a", "1_b", "2_a", "2_b", "3_a", "3_b"]):
        make_epochs(seed).save(tmp_path / f"{name}-epo.fif")
    recipe = write_recipe(tmp_path, RECIPE)
    erpflow.run(recipe, cache=tmp_path / "cache")
    make_epochs(9).save(tmp_path / "3_b-epo.fif", overwrite=True)
    with caplog.at_level(logging.INFO, "erpflow"):
        erpflow.run(recipe, cache=tmp_path / "cache")
    assert "erps: 2 subjects: reused" in caplog.text


def test_a_recording_that_is_not_cached_is_named_beside_those_that_are(tmp_path, caplog):
    for seed, name in enumerate(["1_a", "1_b", "2_a"]):
        make_epochs(seed).save(tmp_path / f"{name}-epo.fif")
    steps = RECIPE.replace("erps: [baseline,", "trials: [baseline], erps: [{from: trials},")
    with caplog.at_level(logging.INFO, "erpflow"):
        erpflow.run(write_recipe(tmp_path, steps), cache=tmp_path / "cache")
    assert "trials: 1_a-epo.fif, 1_b-epo.fif: computing" in caplog.text
    assert "trials: 2_a-epo.fif: not cached itself" in caplog.text
