"""Without the test data, tests skip and say so. With only a part of it, they fail."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
NEEDED = (TESTS / "shared_files.txt").read_text(encoding="utf-8").splitlines()


@pytest.fixture
def run_tests(tmp_path):
    """Runs a project of two tests that need the data, with CI set as .ci/run sets it."""
    tests = tmp_path / "project/tests"
    tests.mkdir(parents=True)
    shutil.copy(TESTS / "shared_data.py", tests / "conftest.py")
    (tests / "shared_files.txt").write_text("data/study/sub-1.fif\ndata/study/sub-2.fif\n")
    (tests / "test_it.py").write_text("def test_a(shared): ...\ndef test_b(reference): ...\n")
    own = {k: v for k, v in os.environ.items() if not k.startswith(("ERPFLOW", "PYTEST"))}
    own |= {"CI": "true", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

    def run(**variables):
        command = [sys.executable, "-m", "pytest"]
        done = subprocess.run(
            command, cwd=tests.parent, env=own | variables, capture_output=True, text=True
        )
        return done.returncode, done.stdout

    return run


def test_without_the_folder_the_last_lines_say_what_was_skipped(run_tests):
    status, out = run_tests()
    assert status == 0
    assert re.search(r"\nTests skipped: 2\n  2: no \.\./shared.*test-data\.md\)\n\Z", out)


def test_a_named_folder_must_exist(run_tests, tmp_path):
    status, out = run_tests(ERPFLOW_TEST_DATA=str(tmp_path / "absent"))
    assert status == 1
    assert "absent lacks 2 of the files" in out


def test_a_folder_fails_until_it_is_complete(run_tests, tmp_path):
    study = tmp_path / "shared/data/study"
    (tmp_path / "shared").mkdir()
    assert run_tests()[0] == 1
    study.mkdir(parents=True)
    (study / "sub-1.fif").touch()
    status, out = run_tests()
    assert status == 1
    assert "such as data/study/sub-2.fif" in out
    (study / "sub-2.fif").touch()
    status, out = run_tests()
    assert status == 0
    assert out.endswith("Tests skipped: 0\n")


def test_what_tests_ask_for_is_listed_and_documented_and_comes_from_the_fixture():
    own = {"shared_data.py", Path(__file__).name}
    code = "".join(p.read_text(encoding="utf-8") for p in TESTS.rglob("*.py") if p.name not in own)
    assert not re.findall(r"""ERPFLOW_TEST_DATA|/shared\b|["']shared["'/]""", code)
    folders = set(re.findall(r'shared / "data/(?:formats/)?(\w+)', code))
    arrays = set(re.findall(r'(?<![\w.])reference\("(\w+)"\)', code))
    assert folders and arrays
    assert folders <= {part for name in NEEDED for part in name.split("/")}
    assert {f"reference/{name}.npz" for name in arrays} <= set(NEEDED)
    page = (TESTS.parent / "docs/test-data.md").read_text(encoding="utf-8")
    # The page describes the simulated cases together, and each other source by its name.
    sources = {"cases" if name.startswith("cases/") else name.split("/")[1] for name in NEEDED}
    assert {name for name in sources if f"`{name}`" not in page} == set()
