"""An edit to any code that a result depends on misses the cache."""

import importlib
import shutil
import sys
import types

import pytest

import erpflow
from erpflow.core import source
from erpflow.engine import code_digests
from erpflow.ops import registry

NOTEBOOK = '''
import functools
import threading
import numpy as np
from erpflow.plugins import operator

GAIN = 2.0
WEIGHTS = {"all": np.ones(1)}

def shifted(x, by=0.0):
    return x + by

class Scaler:
    power = 1
    def __init__(self, size):
        self.size = size
    def __call__(self, x):
        return x * self.size**self.power

def make(factor):
    return lambda x: x * factor

@functools.cache
def offset():
    return 0.0

scaler, triple = Scaler(1.0), make(3.0)

@operator(scope="recording")
def rectify(data):
    """Rectify the signal."""
    parts = [np.negative(each) for each in [np.abs(data["signal"])]]
    return data.assign(signal=triple(scaler(shifted(parts[0]))) * GAIN * WEIGHTS["all"][0] + offset())
'''
RECIPE = {
    "data": {"simulate": {"subjects": 1, "trials": {"a": 2}, "rate": 20, "montage": "biosemi16"}},
    "steps": {"erps": ["rectify", "average"]},
}


@pytest.fixture
def run_cell(monkeypatch):
    """Runs code as a notebook does: in a `__main__` that has no file."""
    monkeypatch.setattr(registry, "_registered", dict(registry.operators()))
    monkeypatch.setitem(sys.modules, "__main__", main := types.ModuleType("__main__"))
    return lambda code: exec(code, vars(main))


def digest():
    return code_digests.operator_digest(registry.operators()["rectify"])


def test_an_edited_notebook_operator_gives_the_new_result(run_cell, tmp_path):
    def result(**options):
        return erpflow.run(RECIPE, **options)["erps"]["signal"]

    run_cell(NOTEBOOK)
    first = result(cache=tmp_path)
    run_cell(NOTEBOOK.replace("np.abs", "np.square"))
    assert not result(cache=tmp_path).equals(first)
    assert result(cache=tmp_path).equals(result(cache=False))
    run_cell(NOTEBOOK)
    run_cell("GAIN = 4.0")
    assert result(cache=tmp_path).equals(2 * first)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("np.abs", "np.square"),
        ("np.negative", "np.positive"),
        ("GAIN = 2.0", "GAIN = 3.0"),
        ("np.ones(1)", "np.zeros(1)"),
        ("x + by", "x - by"),
        ("by=0.0", "by=1.0"),
        ("power = 1", "power = 2"),
        ("Scaler(1.0)", "Scaler(2.0)"),
        ("x * self.size", "x / self.size"),
        ("make(3.0)", "make(4.0)"),
        ("return 0.0", "return 1.0"),
        ("* GAIN", "* GAIN * bool(LOCK)"),
    ],
)
def test_every_edit_in_a_notebook_changes_the_key(run_cell, old, new):
    run_cell(NOTEBOOK)
    before = digest()
    run_cell(f"\n\n{NOTEBOOK}\nUNRELATED = 1")
    assert digest() == before
    run_cell(NOTEBOOK.replace(old, new) + "LOCK = threading.Lock()")
    assert digest() != before


@pytest.mark.parametrize(
    ("setup", "use"),
    [
        ("@operator()\ndef inner(data):\n    return data * {}", "erpflow.ops.inner(data)"),
        ("LIMIT = {}", "data.query('a < @LIMIT')"),
        ("LIMIT = {}", "globals()['LIMIT']"),
        ("def helper(): pass\nhelper.k = {}", "helper.k"),
        ("table = collections.defaultdict(lambda: {})", "table['a']"),
        ("class P(typing.NamedTuple):\n  a: int\n  def f(self): return {}\np = P(1)", "p.f()"),
        ("f = functools.singledispatch(abs)\nf.register(int, lambda x: {})", "f(1)"),
    ],
)
def test_indirect_references_are_followed(run_cell, setup, use):
    digests = []
    for value in (2, 2, 3):
        run_cell(
            "import collections, functools, typing, erpflow\nfrom erpflow.plugins import operator"
        )
        run_cell(f"{setup.format(value)}\n@operator()\ndef rectify(data):\n    return {use}")
        digests.append(digest())
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    "code",
    [
        "import lab_tools\n{head}    return lab_tools.scaled(data)",
        "from lab_tools import scaled\n{head}    return scaled(data)",
        "{head}    from lab_tools import scaled\n    return scaled(data)",
    ],
)
def test_an_edit_to_a_module_beside_the_notebook_changes_the_key(
    run_cell, code, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    digests = []
    for factor in ("2", "3.5"):
        (tmp_path / "lab_tools.py").write_text(f"def scaled(data):\n    return data * {factor}")
        monkeypatch.delitem(sys.modules, "lab_tools", raising=False)
        importlib.invalidate_caches()
        head = "from erpflow.plugins import operator\n@operator()\ndef rectify(data):\n"
        run_cell(code.format(head=head))
        digests.append(digest())
    assert digests[0] != digests[1]


def test_an_edit_to_erpflow_changes_the_key_unless_it_only_shows_results(tmp_path, monkeypatch):
    package = shutil.copytree(
        source.PACKAGE, tmp_path / "erpflow", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(
        code_digests, "first_source_digests", lambda: source.source_digests(package)
    )

    def changed_by(name):
        before = code_digests.code_digest.__wrapped__()
        (package / name).write_bytes((package / name).read_bytes() + b"\n")
        return code_digests.code_digest.__wrapped__() != before

    assert changed_by("analyses/microstates/maths/kmeans.py")
    assert changed_by("analyses/rft/operator.py")
    assert changed_by("ops/preprocessing/filter.py")
    assert changed_by("plugins.py")
    assert not changed_by("analyses/rft/display/t2.py")
    assert not changed_by("report/blocks.py")
