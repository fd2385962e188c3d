import hashlib
import json
import warnings

import numpy as np
import pytest
import xarray as xr

import erpflow
from erpflow import ErpflowError, ops
from tests.support import RECIPE, make_epochs, snapshot, write_recipe


def test_a_recipe_equals_its_operators_in_memory_and_in_plain_xarray(recipe, tmp_path):
    data = ops.filter(erpflow.read(recipe.parent / "sub-{subject}-epo.fif"), lowpass=30)
    erps = ops.average(ops.reject(ops.baseline(data, window=[-0.1, 0]), peak_to_peak="200 uV"))
    test = ops.ttest(erps, contrast="a - b", window=[0, 0.4], channels=["Fz", "FC1", "FC2", "Cz"])
    expected = ops.correct(test, methods=["tmax", "cluster", "fdr_bh"], neighbours="7 cm")
    erpflow.run(recipe, out=tmp_path / "out", report=False)
    with warnings.catch_warnings(action="error"):
        stored = xr.open_datatree(tmp_path / "out" / "results.zarr")
    for tree in (stored, erpflow.run(recipe, cache=False)):
        xr.testing.assert_allclose(tree["effect"].to_dataset(), expected)
        np.testing.assert_allclose(tree["erps"].signal, erps.signal)
        assert list(tree["effect"].attrs["history"][1:]) == expected.attrs["history"][1:]


def test_provenance_and_the_resolved_recipe_repeat_the_run(recipe, tmp_path):
    first = erpflow.run(recipe, {"alpha": 0.2}, tmp_path / "one", report=False)
    provenance = json.loads((tmp_path / "one" / "provenance.json").read_text())
    checksum = hashlib.sha256((recipe.parent / "sub-01-epo.fif").read_bytes()).hexdigest()
    assert (provenance["format"], provenance["seed"], len(provenance["inputs"])) == (1, 0, 6)
    assert provenance["inputs"][0]["sha256"] == checksum
    xr.testing.assert_identical(
        erpflow.run(
            tmp_path / "one" / "recipe.yaml", out=tmp_path / "two", report=False, cache=False
        ),
        first,
    )


def test_trials_are_stored_only_if_asked_for_or_read_by_no_step(recipe, tmp_path):
    text = RECIPE.replace("    - average\n", "  means: [{from: erps}, average]\n").replace(
        "- from: erps", "- from: means"
    )
    assert list(erpflow.run(write_recipe(recipe.parent, text)).children) == ["means", "effect"]
    saved = erpflow.run(
        write_recipe(recipe.parent, text + "save: erps"), out=tmp_path / "out", report=False
    )
    assert saved["erps"].signal.shape == (120, 10, 60)
    np.testing.assert_allclose(saved["erps"].erp, saved["means"].erp)


def test_long_and_odd_labels_and_empty_results_are_stored_whole(tmp_path):
    names = {"é <b>": 1, "a very long name of a condition / with more": 2}
    make_epochs(event_id=names).save(tmp_path / "x-epo.fif")
    steps = {
        "s": [
            {"ttest": {"contrast": dict(zip(names, (1, -1), strict=True))}},
            {"correct": {"methods": {"cluster": {"t": 99}}}},
        ]
    }
    tree = erpflow.run(
        {"data": {"files": tmp_path / "x-epo.fif"}, "steps": steps},
        out=tmp_path / "out",
        report=False,
    )
    assert tree["s"]["level"].values.tolist() == list(names)
    assert tree["s"].sizes["cluster"] == 0


@pytest.mark.parametrize("stage", ["computing", "storing"])
@pytest.mark.parametrize("n_subjects", [3])
@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_a_failed_run_leaves_the_previous_results_whole(recipe, tmp_path, monkeypatch, stage):
    erpflow.run(recipe, out=tmp_path / "out", report=False)
    before = snapshot(tmp_path / "out")

    def fail(*arguments):
        raise ErpflowError("failed on purpose")

    if stage == "computing":
        write_recipe(recipe.parent, RECIPE.replace("200 uV", "2 uV"))
    else:
        monkeypatch.setattr("erpflow.engine.running.write_step_tables", fail)
    with pytest.raises(
        ErpflowError, match="after rejection" if stage == "computing" else "on purpose"
    ):
        erpflow.run(recipe, {"alpha": 0.2}, tmp_path / "out")
    assert snapshot(tmp_path / "out") == before
