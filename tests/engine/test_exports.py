"""Exported files hold the stored numbers, as pandas, MNE and erpflow read them back."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

import erpflow
from erpflow import ErpflowError, ops
from erpflow.engine.exports import observations
from erpflow.engine.rehearsing import rehearse
from erpflow.recipe.plan import load_plan
from tests.support import cli, dataset, make_epochs, no_computing

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")

RECIPE = """\
data:
  simulate: {subjects: 3, trials: {a: 6, b: 9}, rate: 50, artefacts: 0.2}
steps:
  trials:
    - reject: {peak_to_peak: 100 uV}
  erps:
    - from: trials
    - average
  scores:
    - from: trials
    - measure: {by: trial, window: [300 ms, 500 ms], channels: [Cz, Pz]}
  test:
    - from: erps
    - ttest: {contrast: a - b}
export:
"""


def recipe_with(folder, *lines):
    (folder / "r.yaml").write_text(RECIPE + "".join(f"  {line}\n" for line in lines))
    return folder / "r.yaml"


def read_fif(path):
    return mne.read_evokeds(path, verbose="error")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    lines = "erps: [csv, fif]", "trials: {layout: wide}", "scores: csv"
    tree = erpflow.run(recipe_with(folder, *lines), out=folder / "out", report=False)
    return tree, folder / "out" / "exports"


@pytest.fixture
def untidy():
    """Return averages of subjects with awkward names, a bad channel and a rejected average."""
    subjects = np.repeat(["a/b", "A..b", "a..B", "NUL"], 2)
    data = dataset(
        np.random.default_rng(0).standard_normal((8, 4, 5)),
        start=-0.013,
        subject=subjects,
        condition=["=1+1", 'très, "α"'] * 4,
        group=np.repeat(["old", "young"], 4),
    )
    bad = np.zeros((8, 4), bool)
    bad[:2, 1] = True
    data = data.assign(
        bad=(("observation", "channel"), bad), rejected=("observation", np.arange(8) == 7)
    )
    return ops.average(data).compute()


def test_the_long_table_holds_every_sample_with_its_labels(run):
    tree, folder = run
    table, erps = pd.read_csv(folder / "erps_waveforms.csv", dtype={"subject": str}), tree["erps"]
    shape = erps["signal"].shape
    np.testing.assert_allclose(table["value"].to_numpy().reshape(shape), erps["signal"], rtol=1e-7)
    np.testing.assert_allclose(table["time_ms"][: shape[2]], 1000 * erps["time"])
    for name in ("subject", "condition", "n_trials"):
        assert list(table[name][:: shape[1] * shape[2]]) == list(erps[name].values)
    assert set(table["unit"]) == {"uV"}
    assert (folder / "erps_waveforms.csv").read_bytes().startswith(b"subject,condition,")


def test_the_wide_table_keeps_rejected_trials_as_missing_with_their_reason(run):
    tree, folder = run
    table, trials = pd.read_csv(folder / "trials_waveforms.csv"), tree["trials"]
    expected = trials["signal"].sel(channel="Pz").where(~trials["rejected"])
    np.testing.assert_allclose(table["Pz"], expected.values.ravel(), rtol=1e-7)
    assert set(table["reason"][table["rejected"]]) == {"peak-to-peak"}
    assert not (folder / "trials_grand_average.csv").exists()


def test_mne_and_erpflow_read_the_averages_back(run):
    tree, folder = run
    erps = tree["erps"].to_dataset()
    a, b = read_fif(folder / f"erps_sub-{erps['subject'].values[0]}-ave.fif")
    assert [a.comment, b.comment, a.nave, b.nave] == ["a", "b", *erps["n_trials"].values[:2]]
    np.testing.assert_allclose(b.data, 1e-6 * erps["signal"][1], rtol=1e-6)
    np.testing.assert_allclose(b.times, erps["time"], atol=1e-7)
    back = erpflow.read(folder / "erps_sub-{subject}-ave.fif")
    for name in ("signal", "x", "y", "z", "n_trials"):
        np.testing.assert_allclose(back[name], erps[name], rtol=1e-6, atol=1e-8)
    assert list(back["subject"].values) == list(erps["subject"].values)


def test_grand_averages_equal_those_of_mne(run):
    _, folder = run
    each = [read_fif(path)[1] for path in folder.glob("erps_sub-*")]
    ours, theirs = read_fif(folder / "erps_grand_average-ave.fif")[1], mne.grand_average(each)
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-11)
    assert (ours.comment, ours.nave) == ("b", theirs.nave)
    table = pd.read_csv(folder / "erps_grand_average.csv").query("condition == 'b'")
    error = np.std([evoked.data for evoked in each], axis=0, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(table["value"], 1e6 * theirs.data.ravel(), atol=1e-5)
    np.testing.assert_allclose(table["standard_error"], 1e6 * error.ravel(), atol=1e-5)


def test_awkward_names_are_safe_and_every_average_is_listed(untidy, tmp_path, caplog):
    paths = erpflow.export(untidy, tmp_path, formats="fif")
    assert set(paths) == set(tmp_path.iterdir())
    files = pd.read_csv(tmp_path / "data_fif_files.csv")
    assert files["file"].str.casefold().nunique() == 4
    assert list(files["condition"][:2]) == ["'=1+1", 'très, "α"']
    assert files["file"].isna().tolist() == [False] * 7 + [True]
    assert files["reason"][7] == "no trials left" and "lack the rejected" in caplog.text
    first, second = (read_fif(tmp_path / name) for name in files["file"][[0, 2]])
    assert [evoked.comment for evoked in first] == ["=1+1", 'très, "\\u03b1"']
    assert (first[0].info["bads"], second[0].info["bads"]) == ([untidy["channel"][1]], [])
    np.testing.assert_allclose(first[0].times, untidy["time"], atol=1e-7)


def test_grand_averages_leave_out_what_is_bad_or_rejected_and_count_the_rest(untidy, tmp_path):
    erpflow.export(untidy, tmp_path, groups="group")
    table = pd.read_csv(tmp_path / "data_grand_average.csv")
    n, value = (table[name].to_numpy().reshape(4, 4, 5) for name in ("n_subjects", "value"))
    assert n[:, :, 0].tolist() == [[2, 1, 2, 2], [2, 1, 2, 2], [2] * 4, [1] * 4]
    np.testing.assert_allclose(value[0, 1], untidy["signal"][2, 1], rtol=1e-7)
    np.testing.assert_allclose(value[3], untidy["signal"][5], rtol=1e-7)
    assert list(table["group"][::20]) == ["old", "old", "young", "young"]


def test_sessions_name_the_waves_of_one_subject(tmp_path):
    labels = {"subject": list("11112222"), "condition": list("ab") * 4, "session": [1, 1, 2, 2] * 2}
    data = ops.average(dataset(np.ones((8, 3, 4)), **labels), by=list(labels))
    del data.attrs["averaged_by"]
    erpflow.export(data, tmp_path, formats="fif")
    for name in ("data_sub-2-ave.fif", "data_grand_average-ave.fif"):
        assert [e.comment for e in read_fif(tmp_path / name)] == ["a/1", "a/2", "b/1", "b/2"]


def test_meg_keeps_its_units_and_positions(tmp_path):
    info = mne.create_info(["MEG 0111", "MEG 0112", "EOG"], 100, ["mag", "grad", "eog"])
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    for channel in info["chs"][:2]:
        channel["loc"][:3] = 0.03, 0.05, 0.06
    evoked = mne.EvokedArray(np.ones((3, 4)) * [[2e-13], [3e-12], [4e-5]], info, 0, "a", 7)
    data = erpflow.from_mne(evoked, "1")
    erpflow.export(data, tmp_path, formats="fif")
    (back,) = read_fif(tmp_path / "data_sub-1-ave.fif")
    np.testing.assert_allclose(back.data, evoked.data, rtol=1e-6)
    assert back.get_channel_types() == ["mag", "grad", "eog"]
    again = erpflow.read(tmp_path / "data_sub-1-ave.fif")
    np.testing.assert_allclose(again["z"], data["z"], rtol=1e-6)


def test_coefficients_are_exported_by_their_names(tmp_path):
    trials = erpflow.from_mne({name: make_epochs(name) for name in (1, 2)})
    model = ops.glm(trials, formula="condition")
    erpflow.export(model, tmp_path, formats=["csv", "fif"])
    waves = read_fif(tmp_path / "data_grand_average-ave.fif")
    expected = model["signal"].values.reshape(2, len(waves), *waves[0].data.shape).mean(axis=0)
    np.testing.assert_allclose([1e6 * wave.data for wave in waves], expected, atol=1e-4)


def test_blocks_do_not_change_the_files(untidy, tmp_path, monkeypatch):
    whole = erpflow.export(untidy, tmp_path / "whole")
    monkeypatch.setattr(type(observations.resources()), "chunks", lambda *_: (1, 1))
    parts = erpflow.export(untidy.chunk(observation=3), tmp_path / "parts")
    assert [path.read_bytes() for path in whole] == [path.read_bytes() for path in parts]


def test_files_are_replaced_only_on_request(untidy, tmp_path):
    erpflow.export(untidy, tmp_path)
    with pytest.raises(ErpflowError, match="overwrite=True"):
        erpflow.export(untidy, tmp_path)
    erpflow.export(untidy, tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("lines", "message", "remedied"),
    [
        (["erp: csv"], "Did you mean 'erps'", "erps: csv"),
        (["formats: csv"], "Name the step first", "trials: [csv]"),
        (["erps: [csv, mat]"], "'csv' or 'fif'", "erps: fif"),
        (["trials: fif"], "Use the format csv", "trials: csv"),
        (["scores: fif"], "holds measures", "scores: csv"),
        (["test: csv"], "Export the step that it reads", "erps: csv"),
        (["erps:", "  layout: wide", "  groups: grop"], "no label 'grop'", "erps: csv"),
        (["trials:", "  grand_average: true"], "Remove `grand_average`", "trials: {}"),
    ],
)
def test_a_mistake_is_found_at_its_line_without_computing(tmp_path, lines, message, remedied):
    with no_computing():
        with pytest.raises(ErpflowError, match=message) as caught:
            rehearse(load_plan(recipe_with(tmp_path, *lines)))
        assert caught.value.where.endswith(f":{RECIPE.count(chr(10)) + len(lines)}")
        rehearse(load_plan(recipe_with(tmp_path, remedied)))


def test_continuous_data_is_refused_at_the_export():
    recipe = {
        "data": {"simulate": {"subjects": 1, "continuous": True}},
        "steps": {"raw": [], "erps": [{"from": "raw"}, {"epoch": {"window": [0, 0.5]}}]},
        "export": {"raw": "csv"},
    }
    with pytest.raises(ErpflowError, match=r"export\.raw: raw holds continuous data"):
        rehearse(load_plan(recipe))


def test_the_command_exports_stored_steps_and_the_next_run_removes_its_files(tmp_path):
    recipe, out = recipe_with(tmp_path, "erps: fif"), tmp_path / "out"
    erpflow.run(recipe, out=out, report=False)
    assert "name it under `export` or `save`" in cli("export", out, "trials").err
    assert cli("export", out, "erps", "scores").status == 0
    assert cli("export", out, "erps", "-o", tmp_path / "mine").status == 0
    table = out / "exports" / "erps_waveforms.csv"
    assert table.read_bytes() == (tmp_path / "mine" / table.name).read_bytes()
    assert (
        "exports/scores_measures.csv" in json.loads((out / "provenance.json").read_text())["files"]
    )
    table.write_text("edited")
    erpflow.run(out / "recipe.yaml", out=out, report=False)
    assert {path.name for path in table.parent.glob("*.csv")} == {
        "erps_fif_files.csv",
        "erps_waveforms.edited-1.csv",
    }


def test_only_the_main_analysis_of_a_sweep_is_exported(tmp_path):
    path = recipe_with(tmp_path, "trials: csv")
    sweep = "parameters: {limit: 100}\nsweep: {limit: [80, 100]}\n"
    path.write_text(sweep + path.read_text().replace("100 uV", "$limit uV"))
    plan = load_plan(path)
    assert "trials" in rehearse(plan).stored
    assert "trials" not in rehearse(plan.variants[0][1]).stored


def test_single_trials_get_one_column_per_measure_and_all_their_labels(tmp_path):
    signal = np.zeros((3, 4, 6))
    signal[:, :, 2] = np.arange(1, 13).reshape(3, 4)
    signal[2, 0, 0] = 500
    labels = {"subject": ["01"] * 3, "rt": [0.4123456789, np.nan, 0.5], "mean": ["-1", "", "@b"]}
    trials = ops.reject(dataset(signal, condition=list("aba"), **labels), absolute="200 uV")
    first, second = trials["channel"].values[:2]
    measures = {
        "mean": {"channels": [first, second]},
        "top": {"kind": "peak_latency", "channels": second},
    }
    (path,) = erpflow.export(ops.measure(trials, by="trial", measures=measures), tmp_path)
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert list(table["channel"]) == [first, second] * 3
    assert list(table["subject"]) == ["01"] * 6
    assert list(table["rt"][::2]) == ["0.4123456789", "NA", "0.5"]
    assert list(table["mean_"][::2]) == ["-1", "NA", "'@b"]
    assert list(table["rejected"][::2]) == ["FALSE", "FALSE", "TRUE"]
    assert list(table["reason"][::2]) == ["NA", "NA", "absolute limit"]
    np.testing.assert_allclose(table["mean"][:4].astype(float), np.array([1, 2, 5, 6]) / 6)
    assert list(table["top"]) == ["NA", "20", "NA", "20", "NA", "NA"]
    assert (table["mean_unit"][1], table["top_unit"][1]) == ("uV", "ms")


def test_regions_get_a_row_each(tmp_path):
    trials = dataset(np.random.default_rng(0).random((2, 4, 5)), subject=["1"] * 2)
    names = list(trials["channel"].values)
    measured = ops.measure(trials, by="trial", regions={"front": names[:2], "back": names[2:]})
    table = pd.read_csv(erpflow.export(measured, tmp_path)[0]).query("region == 'back'")
    np.testing.assert_allclose(table["value"], trials["signal"][:, 2:].mean(axis=(1, 2)))
    assert "channel" not in table


def test_derived_waves_reach_mne_with_their_names_and_units(run, tmp_path):
    erps = run[0]["erps"].to_dataset()
    lateral = ops.lateralise(erps, by="condition", left="a", right="b")
    cases = {
        "csd": (ops.csd(erps), ["a", "b"], 1e-2),
        "roi": (ops.derive(erps, channels={"ROI": ["Cz", "Pz"]}), ["a", "b"], 1e-6),
        "lateral": (lateral, ["contra", "ipsi"], 1e-6),
        "wave": (ops.difference(lateral, waves={"N2pc": "contra - ipsi"}), ["N2pc"], 1e-6),
    }
    for name, (data, comments, to_si) in cases.items():
        erpflow.export(data, tmp_path, name, formats=["csv", "fif"])
        path = tmp_path / f"{name}_sub-{data['subject'].values[0]}-ave.fif"
        waves = read_fif(path)
        assert [wave.comment for wave in waves] == comments
        assert waves[0].ch_names == list(data["channel"].values)
        np.testing.assert_allclose(waves[0].data[-1], to_si * data["signal"][0, -1], rtol=1e-6)
        back = erpflow.read(path)
        expected = data["signal"][0] * np.where(back["unit"] == "a.u.", to_si, 1)[:, None]
        np.testing.assert_allclose(back["signal"][0], expected, rtol=1e-6)
