"""Editors, type checkers and `help` see the real signatures."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest

import erpflow
from erpflow import ops
from erpflow.api.stubs import PACKAGE, stubs
from erpflow.ops.registry import operators
from tests.examples import EXAMPLES

PROGRAM = """\
import numpy as np
import erpflow
from erpflow import ops

data = erpflow.read("a.fif", conditions={"a": [1, 2], "b": "S 3"}, log={"file": "a.csv"})
test = ops.ttest(data, contrast="a - b", window=["100 ms", "900 ms"])
ops.ttest(ops.filter(test, lowpass=30), contrast={"a": 1, "b": -1}, window=np.array([0.1, 0.9]))
ops.correct(test, methods=["tmax", {"cluster": {"p": 0.01}}])["p_adjusted"].sel(correction="tmax")
erpflow.calibrate("oddball", "p3", studies=10, effect=["1 uV"], time="400 ms")
ops.ttest(data, contrast="a", contrsat="a")  # wrong
ops.tetst  # wrong
ops.ttest(data, contrast="a", tail="two")  # wrong
ops.epoch(data)  # wrong
ops.reject(data, peak_to_peak=100)  # wrong
erpflow.read("a.fif", montag="biosemi64")  # wrong
erpflow.calibrate("oddball", "p3", studys=10)  # wrong
erpflow.run("oddball", worker=2)  # wrong
erpflow.batch("oddball", each="trial")  # wrong
"""


def test_the_stubs_are_up_to_date():
    pytest.importorskip("ruff")
    for path, text in stubs().items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


def test_mypy_flags_the_mistakes_and_accepts_the_rest(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    calls = [f"ops.{name}(data, {_keywords(options)})" for name, options in EXAMPLES.items()]
    (tmp_path / "program.py").write_text(PROGRAM + "\n".join(calls))
    monkeypatch.chdir(PACKAGE.parent)
    # Only the stubs are checked here; following the package's own imports would take a minute.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\n[mypy-erpflow,erpflow.ops]\nfollow_imports = normal\n"
    )
    options = ["--config-file", str(tmp_path / "mypy.ini"), "--cache-dir", str(tmp_path / "cache")]
    report = mypy.run([*options, str(tmp_path / "program.py")])[0]
    flagged = {int(line) for line in re.findall(r"program.py:(\d+): error", report)}
    lines = enumerate(PROGRAM.splitlines(), start=1)
    assert flagged == {number for number, line in lines if line.endswith("# wrong")}, report


def _keywords(options):
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


@pytest.mark.parametrize(
    "function",
    [getattr(ops, name) for name in operators()]
    + [getattr(erpflow, name) for name in ("read", "run", "calibrate", "batch", "from_mne")],
    ids=lambda function: function.__name__,
)
def test_help_explains_every_parameter_and_the_result(function):
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert re.search(rf"^    {name} : \S.*\n        \S", text, re.MULTILINE), name
    assert "    Returns\n    -------\n" in text
    assert "Annotated" not in text


def test_operators_are_listed_and_a_misspelt_one_gets_a_hint():
    assert dir(ops) == ops.__all__ == sorted(operators())
    with pytest.raises(AttributeError, match="Did you mean 'ttest'"):
        ops.tetst  # noqa: B018


def test_no_module_hides_an_operator():
    assert not {path.stem for path in Path(ops.__file__).parent.iterdir()} & set(operators())
