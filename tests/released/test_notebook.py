"""The notebooks that earlier releases stored still run, as they would in a user's JupyterLab."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
import zmq
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import erpflow
from tests.released import stored

# The notebooks use these attributes, or the manual offers them to users' own cells.
LAST_CELL = """
assert results.folder.is_dir() and results.simulated and results.provenance["format"] == 1
assert set(results.names) == set(results.tree.children) and isinstance(results.levels, list)
for name in results.names:
    assert results.kind(name) == results[name].attrs["kind"]
"""


class ThisPython(AsyncKernelManager):
    """Start this very Python, since the kernel that is named python3 may be another."""

    @property
    def kernel_spec(self):
        return KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
            language="python",
            metadata={"supported_encryption": ["curve"]},
        )


@pytest.mark.parametrize("name", [*stored.FOLDERS, *stored.LATER_FOLDERS])
def test_the_stored_notebook_runs_in_a_fresh_kernel(name, tmp_path):
    folder = stored.unpack(name, tmp_path)
    notebook = nbformat.read(folder / "report.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(LAST_CELL))
    manager = ThisPython(
        ip="127.0.0.1",
        connection_file=str(tmp_path / "kernel.json"),
        transport_encryption="auto" if zmq.has("curve") else "disabled",
    )
    environment = os.environ | {
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "PYTHONPATH": str(Path(erpflow.__file__).parents[1]),
    }
    client = NotebookClient(
        notebook, km=manager, timeout=300, startup_timeout=300, shutdown_kernel="immediate"
    )
    client.execute(cwd=str(folder), env=environment, cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    # IPython reports a failure to display an object as an output, and lets the cell succeed.
    assert [output for output in outputs if output.output_type == "error"] == []
    shown = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    steps = stored.open_tree(folder).attrs["steps"]
    assert [step for step in steps if f'id="step-{step}"' not in shown] == []
