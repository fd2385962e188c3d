import os
import threading
import types

import pytest

from erpflow.api.watched_files import LoadedCode, WatchedFiles


def watching(*paths):
    files = WatchedFiles()
    for path in paths:
        files.add(path)
    return files


@pytest.fixture
def file(tmp_path):
    (tmp_path / "a[1].yaml").write_text("one")
    os.utime(tmp_path / "a[1].yaml", ns=(1, 1))
    return tmp_path / "a[1].yaml"


def rename_over(path):
    draft = path.with_name("draft")
    draft.write_text("two")
    os.utime(draft, ns=(1, 1))  # Even the size and the time are the same.
    draft.replace(path)


@pytest.mark.parametrize("save", [lambda p: p.write_text("two"), rename_over, os.remove])
def test_each_way_of_saving_is_noticed(file, save):
    files = watching(file, file.parent)
    file.with_name(".a.yaml.swp").touch()
    assert files.changed() == []
    save(file)
    files.add(file)  # The run may read it a second time.
    assert files.changed() == [file]


def test_a_save_within_the_same_second_is_noticed_on_a_coarse_disk(file, monkeypatch):
    status = types.SimpleNamespace(
        st_mode=file.stat().st_mode, st_size=3, st_mtime_ns=10**9, st_ctime_ns=10**9, st_ino=1
    )
    with monkeypatch.context() as patch:
        patch.setattr(type(file), "stat", lambda _: status)
        files = watching(file)
        file.write_text("two")
        changed = files.changed()
    assert changed == [file]


def test_waiting_lasts_until_a_removed_file_is_back(file):
    files = watching(file)
    file.unlink()
    threading.Timer(0.01, file.write_text, ["two"]).start()
    assert files.wait() == [file]
    assert file.exists()


def test_missing_files_and_new_matches_of_a_pattern_are_noticed(tmp_path):
    files = watching(tmp_path / "people.csv", tmp_path / "log-{subject}.txt")
    for name in ("people.csv", "log-01.txt", "other.txt"):
        (tmp_path / name).touch()
    assert files.changed() == [tmp_path / "log-01.txt", tmp_path / "people.csv"]


def test_what_a_run_writes_itself_is_no_change(file, tmp_path):
    (draft := tmp_path / ".erpflow-1").mkdir()
    files = watching(tmp_path / "*.yaml", draft / "copy.py")
    for path in (tmp_path / "recipe.yaml", draft / "copy.py", file):
        path.write_text("two")
    files.accept([tmp_path / "recipe.yaml"])
    assert files.changed() == [file]


def test_an_edit_of_a_loaded_module_is_noticed(file, monkeypatch):
    monkeypatch.setattr("erpflow.api.watched_files._PACKAGE", file.parent)
    module = types.SimpleNamespace(__file__=str(file))
    code = LoadedCode()
    with monkeypatch.context() as patch:
        patch.setattr("erpflow.api.watched_files.sys", types.SimpleNamespace(modules={"a": module}))
        code.note_new_modules()
    assert code.changed_file() is None
    file.write_text("two")
    assert code.changed_file() == str(file)
