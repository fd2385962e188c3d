"""Results and caches on disks with other rules, in read-only homes, and after the user's changes."""

import json
import os
import re
import shutil
import tempfile
import tomllib
from pathlib import Path

import mne
import numba
import numpy as np
import pytest
import xarray as xr
from numba.core import caching

import erpflow
from erpflow.api.rendering import render_again
from erpflow.core.errors import ErpflowError
from erpflow.core.files import is_unchanged, private_temporary_folder, stamp
from erpflow.core.stored_names import safe_names
from erpflow.engine import cache as cache_module
from erpflow.engine.cache import Cache, cache_at
from erpflow.engine.store import open_results
from erpflow.io.header import Header
from erpflow.io.options import FormatOptions
from erpflow.methods.compiling import compiled
from tests.storing import write_store

AWKWARD = [
    "Condition",
    "Time",
    "Signal",
    "Correct?",
    "Correct*",
    "con",
    "NUL.x",
    "rt.",
    "zarr.json",
]


def recipe(trials=3, step="erps"):
    study = {"subjects": 1, "trials": {"a": trials}, "montage": "biosemi16", "rate": 20}
    return {"data": {"simulate": study}, "steps": {step: ["average"]}}


def run(out, **changes):
    return erpflow.run(recipe(**changes), out=out, report=False, cache=False, workers=1)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("run") / "out")
    return folder


@pytest.fixture
def out(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "out")


def assert_portable(folder):
    paths = [path.relative_to(folder) for path in folder.rglob("*")]
    assert len({str(path).casefold() for path in paths}) == len(paths)
    refused = re.compile(r'[<>:"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
    assert not [path for path in paths if refused.search(path.name)]
    assert max(len(str(path)) for path in paths) <= 125


def test_awkward_names_are_stored_safely_and_come_back(tmp_path):
    names = ["condition", *AWKWARD, "é", "e\u0301", "long" * 70, "reaction time"]
    labels = {name: ("observation", [i, -i]) for i, name in enumerate(names)}
    data = xr.Dataset({"signal": (("observation", "time"), np.eye(2))}, labels | {"time": [0, 1]})
    steps = {"aux": data, "s" * 100: data[["time"]]}
    write_store(steps, {"format": 1, "steps": list(steps)}, tmp_path / "results.zarr")
    assert_portable(tmp_path)
    tree = open_results(tmp_path)
    assert list(tree.children) == list(steps)
    xr.testing.assert_identical(tree["aux"].to_dataset(), data)
    plain = xr.open_dataset(tmp_path / "results.zarr", engine="zarr", group="aux_")
    assert {"signal", "time", "condition", "Condition_"} <= set(plain.variables)


def test_a_safe_name_is_never_taken_from_its_owner():
    assert safe_names(["con", "con_", "Größe", "a-b"]) == {"con": "con_2"}


def test_a_step_may_have_the_name_of_a_windows_device(tmp_path):
    assert "signal" in run(tmp_path, step="con")["con"]
    assert_portable(tmp_path)


def test_a_rerun_keeps_edited_files_and_only_those(out, caplog):
    edited = ["methods.txt", f"tables/{min((out / 'tables').iterdir()).name}"]
    for name in edited:
        (out / name).write_text("mine")
    provenance = json.loads((out / "provenance.json").read_bytes())
    (out / "provenance.json").write_text(json.dumps(provenance | {"remark": "mine"}))
    run(out, step="other")
    copies = sorted(out.rglob("*.edited-*"))
    assert ["mine" in path.read_text() for path in copies] == [True] * 3
    assert all(str(path) in caplog.text for path in copies)
    assert (out / "methods.txt").read_text(encoding="utf-8").startswith("METHODS")
    (out / "methods.txt").write_text("again")
    run(out)
    assert set(out.rglob("*.edited-*")) == {*copies, out / "methods.edited-2.txt"}


def test_results_without_checksums_are_kept_once(out, caplog):
    provenance = json.loads((out / "provenance.json").read_bytes())
    del provenance["file_checksums"]
    (out / "provenance.json").write_text(json.dumps(provenance))
    (out / "methods.txt").write_text("mine")
    for trials in (4, 5):
        run(out, trials=trials)
    assert [path.name for path in out.glob("earlier-*")] == ["earlier-1"]
    assert (out / "earlier-1/methods.txt").read_text() == "mine"
    assert "earlier-1" in caplog.text


def test_rendering_again_keeps_an_edited_notebook(out, monkeypatch):
    versions = iter("123")

    def build(folder, *_, **__):
        (folder / "report.ipynb").write_text(next(versions))
        return ["report.ipynb"]

    monkeypatch.setattr("erpflow.report.build.build", build)
    (out / "methods.txt").write_text("mine")
    render_again(out)
    render_again(out)
    assert not list(out.glob("*edited*"))
    (out / "report.ipynb").write_text("my cells")
    render_again(out)
    assert [path.read_text() for path in out.glob("*edited*")] == ["my cells"]
    run(out)
    assert (out / "methods.edited-1.txt").read_text() == "mine"


def test_a_batch_keeps_an_edited_index(tmp_path):
    options = {"each": "subject", "out": tmp_path, "report": False, "cache": False, "workers": 1}
    erpflow.batch(recipe(), **options)
    assert not list(tmp_path.glob("*edited*"))
    mine = (tmp_path / "index.html").read_bytes() + b"mine"
    (tmp_path / "index.html").write_bytes(mine)
    erpflow.batch(recipe(), **options)
    assert [path.read_bytes() for path in tmp_path.rglob("*edited*")] == [mine]


def swap(one, other):
    aside = one.rename(one.with_name("aside"))
    other.rename(one)
    aside.rename(other)


@pytest.mark.parametrize("whole_folders", [False, True])
def test_swapped_files_of_one_size_and_date_miss_the_cache(tmp_path, whole_folders):
    paths = [tmp_path / subject / "x-epo.fif" for subject in "12"]
    for value, path in enumerate(paths, 1):
        path.parent.mkdir()
        values = np.full((1, 1, 4), value * 1e-6)
        mne.EpochsArray(values, mne.create_info(["Cz"], 100, "eeg")).save(path)
        os.utime(path, (1e9, 1e9))
    study = {"data": {"files": f"{tmp_path}/{{subject}}/x-epo.fif"}, "steps": {"erps": ["average"]}}
    for expected in ([1, 2], [2, 1]):
        tree = erpflow.run(study, cache=tmp_path / "cache", workers=1)
        np.testing.assert_allclose(tree["erps"]["signal"][:, 0, 0], expected, rtol=1e-6)
        swap(*(path.parent if whole_folders else path for path in paths))


def test_new_permissions_do_not_stop_a_run(tmp_path):
    (path := tmp_path / "a").write_text("1")
    before = stamp([path])
    path.chmod(0o600)
    assert is_unchanged([path], before)
    path.write_text("22")
    assert not is_unchanged([path], before)


@pytest.mark.parametrize(
    ("name", "added"), [("a.cnt", "A.evt"), ("a.ds", "a.ds/MarkerFile.mrk"), ("a.vhdr", "b.vmrk")]
)
def test_a_companion_that_is_added_later_is_noticed(tmp_path, monkeypatch, name, added):
    path, reads = tmp_path / name, []
    path.mkdir() if name.endswith(".ds") else path.touch()
    os.utime(path, (1e9, 1e9))
    header = Header("continuous", 1, 1, [], [], [], [], absent=[str(tmp_path / "b.vmrk")])
    monkeypatch.setattr(cache_module, "read_header", lambda *_: reads.append(1) or header)
    cache = Cache(tmp_path / "cache")
    for _ in range(2):
        cache.header(path, FormatOptions())
    assert len(reads) == 1
    (tmp_path / added).touch()
    cache.header(path, FormatOptions())
    assert len(reads) == 2


def test_a_home_that_cannot_be_written_to_only_turns_the_cache_off(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.delenv("ERPFLOW_CACHE", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: tmp_path / "file/cache")
    assert cache_at(True) is None
    assert "ERPFLOW_CACHE" in caplog.text
    monkeypatch.setenv("ERPFLOW_CACHE", str(tmp_path / "other"))
    assert cache_at(True).root == cache_at(tmp_path / "other").root == tmp_path / "other"


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_kernels_compile_where_numba_cannot_write(tmp_path, monkeypatch, has_temporary_folder):
    def refuse(_):
        raise PermissionError

    for locator in (caching.InTreeCacheLocator, caching.UserWideCacheLocator):
        monkeypatch.setattr(locator, "ensure_cache_path", refuse)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "file").touch()
    monkeypatch.setattr(
        tempfile, "tempdir", str(tmp_path / ("" if has_temporary_folder else "file"))
    )
    assert compiled()(lambda x: x + 1)(1) == 2
    assert any(tmp_path.rglob("*.nbi")) == has_temporary_folder


@pytest.mark.skipif(os.name == "nt", reason="Windows gives each user a temporary folder")
def test_compiled_code_is_not_kept_where_others_can_change_it(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    private_temporary_folder().chmod(0o777)
    assert private_temporary_folder() is None


@pytest.mark.parametrize(
    "study",
    [
        {"trials": {"a": 10**10}},
        {"trials": {"a": 10**400}},
        {"subjects": 10**10},
        {"rate": 10**10},
        {"window": [0, 10**10]},
        {"continuous": True, "interval": 10**10},
        {"continuous": True, "components": {"a": {"latency": 10**10, "amplitude": "1 uV"}}},
        {"subjects": 1000, "trials": {"a": 10_000}, "rate": 1000},
    ],
)
def test_an_impossible_simulation_is_refused_at_once(study):
    with pytest.raises(ErpflowError, match=r"at most .* can be simulated"):
        erpflow.read(simulate=study)


def test_every_lower_bound_is_a_version_that_is_tested():
    project = Path(__file__).parents[2]
    pins = (project / "constraints.txt").read_text().lower().replace("_", "-").splitlines()
    for wanted in tomllib.loads((project / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]:
        name, lowest = re.match(r"([\w.-]+)(?:\[.*\])?>=([^,]+)", wanted).groups()
        assert f"{name}=={lowest}" in pins
