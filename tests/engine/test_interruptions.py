"""Kills, full disks and company."""

import errno
import os
import signal
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import erpflow
from erpflow import ErpflowError
from erpflow.engine import cache_entries, publishing
from erpflow.engine.store import open_results
from tests.support import RECIPE, cli, snapshot, start_cli, write_recipe

SLOW = """
parameters: {resamples: 200}
data: {simulate: {subjects: 30, trials: {a: 40, b: 40}, montage: biosemi16}}
steps:
  erps: [{filter: {lowpass: 30 Hz}}, average]
  test: [{from: erps}, {ttest: {contrast: a - b}}, {correct: {methods: cluster, resamples: $resamples}}]
"""


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def places(tmp_path):
    return "-o", tmp_path / "out", "--cache", tmp_path / "cache", "--no-report"


@pytest.mark.parametrize("n_subjects", [3])
@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_killed_runs_leave_results_whole_and_the_next_resumes(recipe, tmp_path):
    erpflow.run(recipe, out=tmp_path / "out", report=False)
    before, slow = snapshot(tmp_path / "out"), write_recipe(tmp_path, SLOW)
    for moment in ("cache/entries/*", "out/.erpflow-*/new/results.zarr/erps"):
        process = start_cli("run", slow, *places(tmp_path))
        wait_for(lambda moment=moment: any(tmp_path.glob(moment)), process)
        process.kill()
        process.communicate()
        assert snapshot(tmp_path / "out") == before
    outcome = cli("run", slow, *places(tmp_path))
    assert outcome.status == 0, outcome.err
    assert "reused" in outcome.err
    assert "computing" not in outcome.err
    assert not [*tmp_path.glob("out/.*"), *tmp_path.glob("cache/scratch/*")]
    expected = erpflow.run(slow, out=tmp_path / "clean", cache=False, report=False)
    xr.testing.assert_identical(open_results(tmp_path / "out").load(), expected)


@pytest.mark.parametrize("renames", [0, 1, 4])
@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.parametrize("n_subjects", [3])
@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_a_kill_while_files_are_swapped_in_is_finished_by_the_next_command(
    recipe, tmp_path, monkeypatch, renames, can_exchange
):
    out = tmp_path / "out"
    erpflow.run(recipe, out=out, report=False)
    if not can_exchange:
        monkeypatch.setattr(publishing, "_exchange", lambda *folders: False)
    with monkeypatch.context() as patch:
        replace, allowed = Path.replace, iter(range(renames))

        def dying(path, target):
            if (
                ".erpflow-" not in str(target)
                and out in Path(target).parents
                and next(allowed, None) is None
            ):
                patch.setattr(
                    "shutil.rmtree", lambda *arguments, **options: None
                )  # the dead tidy nothing
                raise SystemExit
            return replace(path, target)

        patch.setattr(Path, "replace", dying)
        with pytest.raises(SystemExit):
            erpflow.run(recipe, {"alpha": 0.2}, out, report=False)
    publishing.finish_interrupted(out)
    assert open_results(out)["effect"].attrs["alpha"] == 0.2
    assert "alpha: 0.2" in (out / "recipe.yaml").read_text()
    assert '"alpha": 0.2' in (out / "provenance.json").read_text()
    assert not list(out.glob(".*"))


@pytest.mark.parametrize("where", ["cache", "store"])
def test_a_full_disk_is_explained_and_the_next_run_resumes(recipe, tmp_path, monkeypatch, where):
    cli("run", recipe, *places(tmp_path))
    before, arguments = (
        snapshot(tmp_path / "out"),
        ("run", recipe, "-p", "lowpass=9", *places(tmp_path)),
    )
    room, replacing = iter(range(20)), cache_entries.replacing

    def filling(path):
        if where == "store" or next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replacing(path)

    with monkeypatch.context() as patch:
        patch.setattr(
            "zarr.consolidate_metadata"
            if where == "store"
            else "erpflow.engine.cache_entries.replacing",
            filling,
        )
        outcome = cli(*arguments)
    assert outcome.status == 1
    assert "the disk is full" in outcome.err
    assert snapshot(tmp_path / "out") == before
    assert cli(*arguments).status == 0
    expected = erpflow.run(recipe, {"lowpass": 9}, tmp_path / "clean", cache=False, report=False)
    xr.testing.assert_identical(open_results(tmp_path / "out").load(), expected)


def test_two_runs_may_share_a_cache_and_a_folder(tmp_path):
    slow = write_recipe(tmp_path, SLOW.replace("subjects: 30", "subjects: 12"))
    processes = [start_cli("run", slow, *places(tmp_path)) for _ in range(2)]
    for process in processes:
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    assert len(list(tmp_path.glob("cache/entries/*"))) == 13
    expected = erpflow.run(slow, out=tmp_path / "clean", cache=False, report=False)
    xr.testing.assert_identical(open_results(tmp_path / "out").load(), expected)


@pytest.mark.parametrize("scheduler", [[], ["--scheduler", "local", "--workers", "2"]])
def test_ctrl_c_stops_a_long_run_and_leaves_no_process(tmp_path, scheduler):
    slow = write_recipe(tmp_path, SLOW.replace("a: 40, b: 40", "a: 4, b: 4"))
    process = start_cli(
        "run", slow, "-p", "resamples=2e7", *places(tmp_path), *scheduler, start_new_session=True
    )
    wait_for(lambda: len(list(tmp_path.glob("cache/entries/*"))) == 30, process)
    time.sleep(2)
    children = psutil.Process(process.pid).children(recursive=True)
    assert children or not scheduler
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    errors = process.communicate(timeout=60)[1]  # the run itself would take many minutes
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert all(
        child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, 10)[1]
    )
    assert not [*tmp_path.glob("out"), *tmp_path.glob("cache/scratch/*")]


@pytest.mark.parametrize("n_subjects", [3])
@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_other_files_in_the_folder_are_left_alone(recipe, tmp_path):
    mine = {Path(name): b"mine" for name in ("notes.txt", "tables/mine.csv", "figures/a.png")}
    for name, content in mine.items():
        (tmp_path / "out" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "out" / name).write_bytes(content)
    erpflow.run(recipe, out=tmp_path / "out", report=False)
    erpflow.run(
        write_recipe(recipe.parent, RECIPE.replace("effect:", "other:")),
        out=tmp_path / "out",
        report=False,
    )
    assert mine.items() <= snapshot(tmp_path / "out").items()
    assert not list(tmp_path.glob("out/tables/effect_*"))


@pytest.mark.parametrize(
    "name", ["recipe.yaml", "report.html", "results.zarr/x", "tables/erps_trials.csv", "tables"]
)
@pytest.mark.parametrize("n_subjects", [3])
@pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")
def test_a_file_of_someone_elses_is_never_replaced(recipe, tmp_path, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_bytes(b"mine")
    with pytest.raises(ErpflowError, match="another folder"):
        erpflow.run(recipe, out=tmp_path / "out", report=name == "report.html")
    assert snapshot(tmp_path / "out") == {Path(name): b"mine"}
