"""Name each private part of MNE that erpflow uses, since any release of MNE may change these.

Before raising the upper bound on MNE in pyproject.toml, run this file and tests/io with the new
release. The tests of each format check what these parts hold.
"""

import ast
import importlib
import inspect
from pathlib import Path

import mne
import numpy as np
import pytest

import erpflow

FUNCTIONS = {
    "mne._fiff.open.fiff_open": ["fname"],
    "mne._fiff.open._get_next_fname": ["fid", "fname", "tree"],
    "mne._fiff.tag.find_tag": ["fid", "node", "findkind"],
    "mne._fiff.tree.dir_tree_find": ["tree", "kind"],
    "mne.io.ctf.res4._read_res4": ["dsdir"],
    "mne.io.edf.edf.RawBDF": ["input_fname"],
    "mne.io.edf.edf.RawEDF": ["input_fname"],
    "mne.io.eeglab.eeglab._check_load_mat": ["fname", "uint16_codec", "preload"],
    "mne.io.eeglab.eeglab._get_info": ["eeg", "eog", "montage_units"],
    "mne_icalabel.iclabel.features._eeg_autocorr": ["raw", "ica", "icaact"],
    "mne_icalabel.iclabel.features._eeg_autocorr_fftw": ["epochs", "ica", "icaact"],
    "mne_icalabel.iclabel.features._eeg_autocorr_welch": ["raw", "ica", "icaact"],
    "mne_icalabel.iclabel.features._eeg_rpsd": ["inst", "ica", "icaact"],
    "mne_icalabel.iclabel.features._eeg_topoplot": ["inst", "icawinv", "picks"],
}
RAW_ATTRIBUTES = ["_raw_extras", "_orig_units"]
NOT_OF_MNE = ("_replace", "_asdict", "_fields", "_meta")  # of named tuples and dask


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_function_still_takes_our_arguments(name):
    module, _, last = name.rpartition(".")
    parameters = inspect.signature(getattr(importlib.import_module(module), last)).parameters
    assert list(parameters)[: len(FUNCTIONS[name])] == FUNCTIONS[name]


def test_the_attributes_still_exist():
    info = mne.create_info(["Cz"], 100, "eeg")
    raw = mne.io.RawArray(np.zeros((1, 4)), info)
    assert [name for name in RAW_ATTRIBUTES if not hasattr(raw, name)] == []
    assert mne.utils.Bunch(a=1).a == 1  # It is not private, but neither is it documented.


def private_names(tree):
    """Yield what a module imports from MNE's inner modules, and others' private attributes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] == "mne":
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                if "._" in name or name.count(".") > 3:
                    yield name
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
            is_own = ast.unparse(node.value) in ("self", "cls", "super()")
            if not is_own and node.attr not in NOT_OF_MNE:
                yield node.attr


def test_no_other_private_name_is_used():
    known = {*FUNCTIONS, *RAW_ATTRIBUTES}
    known |= {name.rpartition(".")[2] for name in FUNCTIONS}
    package = Path(erpflow.__file__).parent
    sources = {path: path.read_text(encoding="utf-8") for path in package.rglob("*.py")}
    unlisted = {
        f"{path.name}: {name}"
        for path, source in sources.items()
        if "import mne" in source or "from mne" in source or path.parent.name == "formats"
        for name in private_names(ast.parse(source))
        if name not in known
    }
    assert not unlisted
