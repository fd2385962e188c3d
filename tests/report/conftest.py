import os
import shutil

import pytest
from filelock import FileLock

import erpflow
from erpflow.core.errors import ErpflowWarning
from tests.report import studies


def once(tmp_path_factory, name, run):
    """The results that `run` writes to `out` in a folder, shared by xdist's workers. Only read them."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "done").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            run(folder)
            (folder / "done").touch()
    return folder / "out"


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    def run(folder):
        erpflow.run(studies.large(), out=folder / "out", cache=False)

    return once(tmp_path_factory, "large", run)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    def run(folder):
        with (
            pytest.warns(ErpflowWarning, match=studies.FLAT),
            pytest.MonkeyPatch.context() as patch,
        ):
            patch.delenv("ERPFLOW_STILL_PICTURES")
            erpflow.run(studies.awkward(folder), out=folder / "out", cache=False)

    return once(tmp_path_factory, "awkward", run)
