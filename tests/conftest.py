import gc
import signal

import mne
import numpy as np
import pytest
from hypothesis import settings

from tests.support import write_recipe, write_study

pytest_plugins = ["tests.pages", "tests.shared_data"]

mne.set_log_level("error")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# These start first and in this order, so that no worker is left alone with a long file at the end.
SLOWEST = [
    "tests/released/test_notebook.py",
    "tests/report/test_page.py",
    "tests/test_plugins.py",
    "tests/test_erp_core.py",
    "tests/plot/test_every_plot.py",
    "tests/released/test_report.py",
    "tests/analyses/linear_models/test_operator.py",
    "tests/engine/test_cache.py",
    "tests/engine/test_interruptions.py",  # has deadlines, so not while kernels first compile
    "tests/report/test_custom.py",
    "tests/report/test_jupyterlab.py",
    "tests/report/test_render.py",
    "tests/engine/test_cluster.py",
    "tests/test_known_results.py",
    "tests/released/test_results.py",
    "tests/analyses/tcwt/test_report.py",
    "tests/analyses/linear_models/test_report.py",
    "tests/analyses/rft/test_report.py",
    "tests/analyses/microstates/test_report.py",
    "tests/test_packaging.py",  # borrows the kernels that the others have compiled
    "tests/cli/test_tutorial.py",
    "tests/ops/test_correct.py",
]


def pytest_configure(config):
    if gone := [name for name in SLOWEST if not (config.rootpath / name).exists()]:
        raise pytest.UsageError(f"SLOWEST in tests/conftest.py names missing files: {gone}")
    config.option.loadscopereorder = False  # xdist would start the files with the most tests first
    gc.set_threshold(50_000)  # as the command does
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        # A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    rank = {name: place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: rank.get(item.nodeid.partition("::")[0], len(rank)))


def pytest_collection_finish():
    gc.freeze()  # so that no collection goes through the libraries' own objects


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERPFLOW_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("ERPFLOW_STILL_PICTURES", "0")  # They are slow; see `still_pictures`.
        yield


@pytest.fixture
def still_pictures(monkeypatch):
    """Let figures draw their still pictures, as they do for users."""
    monkeypatch.delenv("ERPFLOW_STILL_PICTURES")


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def n_subjects():
    """A test that does not depend on the number may parametrize it, to run faster."""
    return 6


@pytest.fixture
def recipe(tmp_path, n_subjects):
    return write_recipe(write_study(tmp_path / "data", n_subjects))
