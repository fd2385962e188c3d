"""Results of release 0.1.0 still open, their models still apply, and their numbers still hold."""

import json

import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow.core.holds import channels_hold
from erpflow.engine.tables.accounting import accounting_table
from tests.released import stored
from tests.support import cli

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

KINDS = {
    "signal": ["erps", "amplitude", "strength", "coefficients", "scores"],
    "test": ["points", "factorial", "shape", "amplitude_test", "strength_test", "scores_test"],
    "tcwt": ["classifier"],
    "microstates": ["states"],
    "rft": ["sources"],
}
TESTING = [step for kind, steps in KINDS.items() if kind != "signal" for step in steps]
WORDING = {"failure", "method_text", "metric", "reason", "scheme_text", "trace_subject"}
# What docs/upgrading.md lists as corrected, and the options that it names for the old numbers.
CORRECTED_STEPS = {"strength", "strength_test", "shape", "sources"}
OLD_OPTIONS = {
    "- gfp\n": "- gfp: {reference: average}\n",
    "- tanova: {": "- tanova: {reference: average, welch: false, ",
    "- rft: {": "- rft: {reference: average, ",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return stored.unpack("run", tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def tree(folder):
    return stored.open_tree(folder).load()


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return stored.open_tree(
        stored.unpack("calibration", tmp_path_factory.mktemp("released"))
    ).load()


def assert_same_values(now, before, step, corrected=()):
    """Compare the variables that the release stored. Later releases may add others."""
    for name, expected in before[step].variables.items():
        where = f"{name} of the step {step}"
        assert name in now[step].variables, where
        actual = now[step].variables[name]
        if "reason" in expected.dims:  # Later releases add reasons at the end.
            added = actual.isel(reason=slice(expected.sizes["reason"], None))
            assert name == "reason" or not added.any(), where
            actual = actual.isel(reason=slice(expected.sizes["reason"]))
        assert (actual.dims, actual.shape) == (expected.dims, expected.shape), where
        if name in corrected:
            continue
        if (step, name) == ("coefficients", "standard_error"):
            assert actual.mean() > expected.mean(), where  # the release's were too small
        elif expected.dtype.kind == "f":
            # What is zero but for rounding has no relative precision.
            scale = np.abs(expected.values[np.isfinite(expected.values)]).max(initial=0)
            np.testing.assert_allclose(
                actual, expected, rtol=1e-6, atol=1e-9 * scale, err_msg=where
            )
        elif name == "channel_type" and channels_hold(now[step].dataset) != "waveform":
            assert set(actual.values) <= {"gfp", "score"}, where  # the release called these EEG
        elif name not in WORDING:
            assert actual.values.tolist() == expected.values.tolist(), where


def test_the_stored_run_opens_whole(tree):
    kinds = {step: kind for kind, steps in KINDS.items() for step in steps}
    kinds |= {f"{step}-sweep": "sweep" for step in TESTING}
    assert {step: tree[step].attrs["kind"] for step in tree.attrs["steps"]} == kinds
    assert tree.attrs["format"] == 1 and tree.attrs["simulated"]
    values = [
        (tree["amplitude"]["value"].mean(), 3.0641086),
        (tree["coefficients"]["weight"].mean(), 0.7074498),
        (tree["points"]["statistic"].max(), 14.162694),
        (tree["points"]["cluster_mass"][0], 259.08971),
        (tree["factorial"]["statistic"].max(), 180.45316),
        (tree["classifier"]["auc"], 0.8434898),
        (tree["states"]["r2"], 0.9877719),
        (tree["sources"]["threshold"], 239.10830),
    ]
    for value, expected in values:
        assert float(value) == pytest.approx(expected)


def test_the_stored_calibration_opens_whole(calibration):
    assert calibration.attrs["simulated"]
    assert calibration["points"].attrs["kind"] == "calibration"
    assert calibration["points"]["rate"].values.tolist() == [0.05, 0.05, 0, 1]
    assert calibration["points"]["power"].shape == (4, 2, 2)


def test_stored_models_give_what_they_gave(folder):
    expected = json.loads((stored.HERE / "applied.json").read_text(encoding="utf-8"))
    actual = stored.apply_models(folder)
    for step, variables in expected.items():
        for name, values in variables.items():
            np.testing.assert_allclose(actual[step][name], values, rtol=1e-6, err_msg=name)


def test_the_stored_recipe_gives_the_stored_numbers(folder, tree):
    again = erpflow.run(folder / "recipe.yaml")
    for step in {step for steps in KINDS.values() for step in steps} - CORRECTED_STEPS:
        assert_same_values(again, tree, step)
    for step in CORRECTED_STEPS:
        assert set(tree[step].variables) <= set(again[step].variables)


def test_the_old_options_give_all_stored_numbers_of_the_sweep(tree, tmp_path):
    text = stored.RECIPE.read_text(encoding="utf-8")
    for plain, with_options in OLD_OPTIONS.items():
        text = text.replace(plain, with_options)
    (tmp_path / "old.yaml").write_text(text, encoding="utf-8")
    again = erpflow.run(tmp_path / "old.yaml")
    for step in tree.attrs["steps"]:
        assert_same_values(again, tree, step)


@pytest.mark.parametrize("name", stored.LATER_FOLDERS)
def test_a_later_release_gives_its_stored_tables_from_its_results_and_its_recipe(name, tmp_path):
    folder = stored.unpack(name, tmp_path)
    erpflow.run(folder / "recipe.yaml", out=tmp_path / "again", report=False)
    tree = stored.open_tree(folder)
    for path in (folder / "tables").iterdir():
        before, now = pd.read_csv(path), pd.read_csv(tmp_path / "again/tables" / path.name)
        pd.testing.assert_frame_equal(now[before.columns], before, obj=path.name)
        if path.stem.endswith("_accounting"):
            reopened = accounting_table(tree[path.stem.removesuffix("_accounting")].to_dataset())
            counts = list(before.select_dtypes("int").columns.drop("subject", errors="ignore"))
            assert reopened[counts].values.tolist() == before[counts].values.tolist()


def test_calibrating_gives_the_stored_numbers(calibration, tmp_path):
    outcome = cli("calibrate", stored.RECIPE, *stored.CALIBRATION, "--no-report", "-o", tmp_path)
    assert outcome.status == 0, outcome.err
    again = stored.open_tree(tmp_path)
    assert_same_values(
        again, calibration, "points", corrected={"power", "power_lower", "power_upper"}
    )
    weak, strong = again["points"]["power"].transpose("effect_size", ...).values
    assert (strong >= weak).all() and strong.mean() > 0.8
