import logging

from erpflow.methods import compiling

SOURCE = """
from erpflow.methods.compiling import compiled

@compiled()
def used(x):
    return x + 1

@compiled()
def unused(x):
    return x - 1
"""


def test_only_a_kernel_that_is_called_is_compiled_and_that_is_said(tmp_path, monkeypatch, caplog):
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setattr(compiling, "_QUIET_SECONDS", -1)
    caplog.set_level(logging.INFO, "erpflow")
    for is_first in (True, False):
        caplog.clear()
        names = {"__name__": "erpflow.methods.compiling"}
        exec(compile(SOURCE, tmp_path / "kernels.py", "exec"), names)
        assert names["used"](1) == 2
        assert not names["unused"].signatures
        assert ("Compiling" in caplog.text) == is_first
