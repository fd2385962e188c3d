"""Run notebooks in a private Jupyter kernel that uses this Python and is stopped after use."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import zmq
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop

from erpflow.core.errors import ErpflowError
from erpflow.report.software import software_digest

if TYPE_CHECKING:
    from nbformat import NotebookNode

# Failures reach the caller as exceptions; without a handler they would also be printed.
logging.getLogger("papermill").addHandler(logging.NullHandler())

_SPEC = KernelSpec(
    argv=[
        *(sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"),
        "--IPKernelApp.exec_lines=import erpflow.report.kernel_reset as r; r.initial_state()",
    ],
    language="python",
    metadata={"supported_encryption": ["curve"]},
)


class _Client(AsyncKernelClient):
    """A connection that is opened once, and serves one notebook after another."""

    is_ready = False

    def start_channels(self, *arguments: Any, **options: Any) -> None:
        """Open the connection, unless it is open."""
        if not self.channels_running:
            super().start_channels(*arguments, **options)

    async def wait_for_ready(self, timeout: float | None = None) -> None:
        """Wait until the kernel answers for the first time."""
        if not self.is_ready:
            await self._async_wait_for_ready(timeout)
        self.is_ready = True


class _Manager(AsyncKernelManager):
    """Ignore the installed kernels, since the one named python3 may be another Python."""

    connection: Any = None

    @property
    def kernel_spec(self) -> KernelSpec:
        """Return the specification that starts the kernel with this Python."""
        return _SPEC

    def client(self, **options: Any) -> Any:
        """Return the one connection to the kernel."""
        if self.connection is None:
            self.connection = super().client(**options)
        return self.connection


def _reset_source(folder: Path, formats: Sequence[str], cached: bool) -> str:
    begin = f"kernel_reset.begin({str(folder.absolute())!r}, {list(formats)!r}, {cached})"
    return f"from erpflow.report import kernel_reset\n{begin}"


class Kernel:
    """A kernel that draws any number of reports while its `with` block lasts.

    Its process starts with `warm_up`, or else with the first notebook.

    A single thread communicates with the kernel. Ctrl-C therefore never interrupts an event loop,
    and the caller may have a running loop of its own, as a notebook does.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._manager = self._new_manager()
        self._software = ""
        self.has_run_other_code = False
        """Whether a user's or a plug-in's notebook has run, and so may have changed a library."""
        self._starting: Future[None] | None = None

    def _new_manager(self) -> _Manager:
        return _Manager(
            ip="127.0.0.1",
            client_factory=_Client,
            connection_file=str(Path(self._scratch.name) / "kernel.json"),
            transport_encryption="auto" if zmq.has("curve") else "disabled",
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        stopped = self._thread.submit(self._stop)
        # The thread may be waiting for a cell, and the kernel holds nothing worth saving.
        if process := getattr(self._manager.provisioner, "process", None):
            process.kill()
        self._thread.shutdown()
        self._scratch.cleanup()
        stopped.result()

    @property
    def is_started(self) -> bool:
        """Return whether the kernel's process has been started."""
        return self._starting is not None

    def warm_up(self) -> None:
        """Let the kernel start and import its libraries in the background, and return at once."""
        self._starting = self._thread.submit(self._start_if_needed)

    def tidy_up(self) -> None:
        """Let the kernel free what its last notebook left, in the background, and return at once.

        The next notebook would otherwise wait for that.
        """
        self._thread.submit(self._request_reset)

    def _request_reset(self) -> None:
        if (connection := self._manager.connection) is not None and connection.is_ready:
            source = _reset_source(Path(self._scratch.name), (), False)
            connection.execute(source, silent=True, stop_on_error=False)

    def execute(
        self,
        notebook: "NotebookNode",
        folder: Path,
        formats: Sequence[str] = (),
        cached: bool = False,
    ) -> "NotebookNode":
        """Run a notebook in `folder`, add the outputs to its cells, and return it.

        It stops at the first cell that fails, whose error stays in that cell's outputs. The kernel
        is first reset, so earlier notebooks have no effect. Figures are also output in `formats`.
        If `cached` is true, pictures that have not changed since an earlier notebook are not drawn.
        """
        from erpflow.report.sections import code_cell

        self.warm_up()
        assert self._starting is not None
        self._starting.result()
        source = _reset_source(folder, formats, cached)
        notebook.cells.insert(0, code_cell(source, "the start of the kernel"))
        self._run(notebook)
        if notebook.cells[1].metadata.papermill.get("start_time"):
            del notebook.cells[0]
        return notebook

    def _run(self, notebook: "NotebookNode") -> "NotebookNode":
        from nbclient.exceptions import DeadKernelError
        from papermill.engines import papermill_engines

        running = self._thread.submit(
            papermill_engines.execute_notebook_with_engine,
            None,
            notebook,
            kernel_name="python3",
            km=self._manager,
            progress_bar=False,
            start_timeout=300,
            record_timing=False,
        )
        try:
            return running.result()
        except DeadKernelError:
            return notebook
        except RuntimeError as error:
            raise ErpflowError(
                f"The Jupyter kernel that draws the report did not start: {error}",
                "Check that `python -m ipykernel --version` works in this environment.",
            ) from error

    def _start(self) -> None:
        ensure_event_loop().run_until_complete(
            self._manager.start_kernel(
                cwd=self._scratch.name,
                # An empty profile keeps the user's start-up files and history out of it.
                env=os.environ | {"IPYTHONDIR": self._scratch.name},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )

    def _start_if_needed(self) -> None:
        """Start the kernel, or start it again if it died or if its software has changed since."""
        software = software_digest()
        is_alive = ensure_event_loop().run_until_complete(self._manager.is_alive())
        if not is_alive or software != self._software:
            self._shut_down()
            self._manager, self._software = self._new_manager(), software
            self.has_run_other_code = False
            self._start()

    def _shut_down(self) -> None:
        if self._manager.connection is not None:
            self._manager.connection.stop_channels()
        if self._manager.has_kernel:
            ensure_event_loop().run_until_complete(self._manager.shutdown_kernel(now=True))

    def _stop(self) -> None:
        self._shut_down()
        ensure_event_loop().close()
