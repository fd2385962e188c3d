import logging
import subprocess
import sys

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


FIRST_IMPORT = """
import sys
from erpflow.methods.compiling import compiled

class Stop:
    def find_spec(self, name, path, target=None):
        if name == "numba":
            sys.exit()

def note(event, details):
    if event == "import" and details[0].startswith("numba."):
        print(details[0])

sys.meta_path.insert(0, Stop())
sys.addaudithook(note)
compiled()(lambda: None)()
sys.exit("numba was imported earlier, or not at all")
"""


def test_no_part_of_numba_is_asked_for_before_the_whole():
    """A thread that held a part while it waited for the whole could block another for ever."""
    done = subprocess.run([sys.executable, "-c", FIRST_IMPORT], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
