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
