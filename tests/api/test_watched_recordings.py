"""Every file that belongs to a recording is watched, although the recipe names only the header."""

import os

import numpy as np
import pytest

from erpflow.api.watched_files import WatchedFiles
from erpflow.core.errors import ErpflowError
from erpflow.core.files import noting_inputs
from erpflow.engine.cache import Cache
from erpflow.engine.rehearsing import open_recordings
from erpflow.recipe.plan import load_plan
from tests.io.event_files import NAMES, write_vhdr
from tests.support import write_recipe

RECIPE = """\
data: {files: a.vhdr, conditions: {tone: S 1}}
steps:
  erps: [{epoch: {window: [0 ms, 100 ms]}}, average]
"""


@pytest.fixture
def recipe(tmp_path):
    write_vhdr(tmp_path / "a.vhdr", np.ones((len(NAMES), 100)), ["Stimulus,S  1,10,1,0"])
    for path in tmp_path.glob("a.*"):  # The header of a very new file is not remembered.
        os.utime(path, (1, 1))
    return write_recipe(tmp_path, RECIPE)


@pytest.mark.parametrize("name", ["a.vmrk", "a.eeg"])
def test_a_companion_is_watched_when_the_header_comes_from_the_cache(recipe, name):
    cache, files = Cache(recipe.parent / "cache"), WatchedFiles()
    open_recordings(load_plan(recipe), cache)
    with noting_inputs(files.add):
        open_recordings(load_plan(recipe), cache)
    recipe.with_name(name).touch()
    assert files.changed() == [recipe.with_name(name)]


def test_a_missing_companion_is_noticed_when_it_is_put_back(recipe):
    markers, files = recipe.with_name("a.vmrk"), WatchedFiles()
    away = markers.rename(recipe.with_name("away"))
    with noting_inputs(files.add), pytest.raises(ErpflowError, match="is missing"):
        open_recordings(load_plan(recipe), None)
    away.rename(markers)
    assert files.changed() == [markers]
