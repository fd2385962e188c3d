import os
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import settings

mne.set_log_level("error")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference numbers, which is not part of the project."""
    folder = Path(os.environ.get("ERPFLOW_TEST_DATA") or Path(__file__).parents[2] / "shared")
    if not (folder / "data").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no test data in {folder}; ERPFLOW_TEST_DATA names its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: np.load(shared / "reference" / f"{name}.npz")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERPFLOW_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def random():
    return np.random.default_rng(0)
