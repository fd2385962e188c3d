import dataclasses
import logging
import os
import pickletools
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import io

import erpflow
from erpflow.engine.cache import Cache
from erpflow.ops.registry import operators
from tests.support import RECIPE, cli, make_epochs, make_raw, snapshot, write_recipe

pytestmark = pytest.mark.filterwarnings("ignore::erpflow.ErpflowWarning")


@pytest.fixture
def run(recipe, tmp_path, files_read, caplog):
    """Runs on one cache. Returns the results, the files that were read, and the log."""

    def run(**params):
        files_read.clear()
        caplog.clear()
        with caplog.at_level(logging.INFO, "erpflow"):
            tree = erpflow.run(recipe, params, cache=tmp_path / "cache")
        return tree, set(files_read), caplog.text

    return run


def fresh(recipe, **params):
    return erpflow.run(recipe, params, cache=False)


def test_a_new_alpha_opens_no_recording(run, recipe, monkeypatch):
    assert len(run()[1]) == 6
    with monkeypatch.context() as patch:
        for name in (
            "erpflow.engine.cache.read_header",
            "erpflow.engine.checksums.Checksums._read_through",
        ):
            patch.setattr(name, None)
        tree, read, log = run(alpha=0.2)
    assert not read
    assert "erps: 6 recordings: reused" in log
    assert "effect: computing, because correct's alpha changed" in log
    xr.testing.assert_identical(tree, fresh(recipe, alpha=0.2))


def test_changing_a_setting_back_is_a_hit_and_entries_never_change(run, tmp_path):
    first = run()[0]
    entries = snapshot(tmp_path / "cache" / "entries")
    other, read, log = run(lowpass="10 Hz")
    assert len(read) == 6
    assert "filter's lowpass changed" in log
    assert not other["effect"].statistic.equals(first["effect"].statistic)
    again, read, log = run(lowpass="0.03 kHz")
    assert not read
    assert "computing" not in log
    xr.testing.assert_identical(again, first)
    assert entries.items() <= snapshot(tmp_path / "cache" / "entries").items()


@pytest.mark.parametrize(
    ("subject", "why"), [("03", "the recording changed"), ("07", "it was not computed")]
)
@pytest.mark.parametrize("n_subjects", [3])
def test_editing_or_adding_a_subject_computes_that_subject_alone(run, recipe, subject, why):
    run()
    make_epochs(99).save(recipe.parent / f"sub-{subject}-epo.fif", overwrite=True)
    tree, read, log = run()
    assert read == {f"sub-{subject}-epo.fif"}
    assert f"sub-{subject}-epo.fif: computing, because {why}" in log
    xr.testing.assert_identical(tree, fresh(recipe))


@pytest.mark.parametrize("n_subjects", [3])
def test_a_touched_file_is_known_by_its_content(run, recipe):
    run()
    os.utime(recipe.parent / "sub-02-epo.fif", (1e9, 1e9))
    assert not run()[1]


@pytest.mark.parametrize("n_subjects", [3])
def test_editing_one_run_of_a_subject_reads_that_run_alone(run, recipe):
    text = RECIPE.replace("{subject}", "{run}").replace(
        "    - average\n", "    - average: {by: [subject, run, condition]}\n"
    )
    write_recipe(recipe.parent, text)
    run()
    make_epochs(99).save(recipe.parent / "sub-02-epo.fif", overwrite=True)
    tree, read, _ = run()
    assert read == {"sub-02-epo.fif"}
    xr.testing.assert_allclose(tree["effect"].dataset, fresh(recipe)["effect"].dataset)


@pytest.mark.parametrize("companion", ["x.eeg", "x.vmrk", "x.fdt"])
def test_keys_cover_companion_files(run, recipe, tmp_path, companion):
    folder, header = recipe.parent, "x.set" if companion == "x.fdt" else "x.vhdr"
    other = make_raw(2)
    other.annotations.onset += 0.3
    for raw, place in ((make_raw(1), folder), (other, tmp_path)):
        save_with_companions(raw, place / header)
    write_recipe(
        folder,
        f"data: {{files: {header}}}\nsteps: {{s: [{{epoch: {{window: [0, 0.2]}}}}, average]}}",
    )
    before = run()[0]
    shutil.copy(tmp_path / companion, folder)
    after = run()[0]
    assert not np.allclose(after["s"].signal, before["s"].signal)
    xr.testing.assert_identical(after, fresh(recipe))


def save_with_companions(raw, path):
    raw.export(path)
    if path.suffix == ".set":
        content = io.loadmat(path)
        content["data"].astype("<f4").T.tofile(path.with_suffix(".fdt"))
        io.savemat(path, {k: v for k, v in content.items() if k[0] != "_"} | {"data": "x.fdt"})


@pytest.mark.parametrize(
    "edit",
    [
        ("title:", "seed: 5\ntitle:"),
        ("epo.fif\n", "epo.fif\n  conditions: {a: b, b: a}\n"),
        ("epo.fif\n", "epo.fif\n  units: mV\n"),
        ("epo.fif\n", "epo.fif\n  montage: biosemi64\n"),
        ("epo.fif\n", "epo.fif\n  channel_types: {Oz: eog}\n"),
    ],
)
@pytest.mark.parametrize("n_subjects", [3])
def test_keys_cover_the_seed_and_the_options_of_data(run, recipe, edit):
    before = run()[0]
    write_recipe(recipe.parent, RECIPE.replace(*edit))
    after = run()[0]
    assert not after.identical(before)
    xr.testing.assert_identical(after, fresh(recipe))


def test_keys_cover_an_operators_version(run, monkeypatch):
    run()
    monkeypatch.setitem(
        operators(), "reject", dataclasses.replace(operators()["reject"], version=2)
    )
    _, read, log = run()
    assert len(read) == 6
    assert "the operator reject changed" in log


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [flip_a_bit, os.remove, lambda path: os.truncate(path, 3)])
@pytest.mark.parametrize("files", ["entries/*/0-*.bin", "entries/*/manifest.json", "[chr]*/*.json"])
@pytest.mark.parametrize("n_subjects", [3])
def test_damage_is_recomputed_and_never_read(run, tmp_path, n_subjects, damage, files):
    first = run()[0]
    damaged = list((tmp_path / "cache").glob(files))
    for path in damaged:
        damage(path)
    assert len(damaged) > n_subjects
    xr.testing.assert_identical(run()[0], first)
    assert not run()[1]


@pytest.mark.parametrize("n_subjects", [3])
def test_nothing_stored_is_a_pickle(recipe, tmp_path):
    erpflow.run(recipe, out=tmp_path / "out", cache=tmp_path / "cache", report=False)
    cached, stored = snapshot(tmp_path / "cache"), snapshot(tmp_path / "out")
    assert cached and stored
    for content in (*cached.values(), *stored.values()):
        assert not content.startswith(b"\x93NUMPY")  # which could hold one
        if content.startswith(b"\x80"):
            with pytest.raises(ValueError, match=r"."):
                list(pickletools.genops(content))


def test_pruning_spares_the_latest_results_and_other_peoples_files(run, tmp_path):
    cache = Cache(tmp_path / "cache")
    run(lowpass="10 Hz")
    for item in cache.entries():
        os.utime(item.path, (1e9, 1e9))
    run()
    (cache.root / "entries" / "notes.txt").write_text("mine")
    assert "in 14 results" in cli("cache", "--cache", cache.root).out
    assert "in 7 results" in cli("cache", "prune", "--older-than", 30, "--cache", cache.root).out
    assert not run()[1]
    cli("cache", "prune", "--keep", "100kB", "--cache", cache.root)
    assert 0 < sum(item.size for item in cache.entries()) <= 100_000
    assert "0 kB in 0 results" in cli("cache", "prune", "--cache", cache.root).out
    assert (cache.root / "entries" / "notes.txt").exists()


@pytest.mark.parametrize("n_subjects", [3])
def test_no_cache_leaves_nothing_behind(recipe, tmp_path, monkeypatch):
    monkeypatch.setenv("ERPFLOW_CACHE", str(tmp_path / "cache"))
    assert cli("run", recipe, "-o", tmp_path / "out", "--no-cache", "--no-report").status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"data", "out"}
    assert not list((tmp_path / "out").glob(".*"))
