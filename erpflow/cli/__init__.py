"""Provide the command line, which is the only part of erpflow that prints."""

import gc
import os
import signal
import sys

from erpflow.cli.commands import app
from erpflow.cli.terminal import print_message
from erpflow.core.errors import ErpflowError, RunFailure


def main() -> None:
    """Run the `erpflow` command.

    The exit status is 2 for a user's mistake, 1 for a failure of the machine, and 130 after an
    interruption.
    """
    # With its default threshold, garbage collection spends a second on the libraries' objects.
    gc.set_threshold(50_000)
    # If this is installed, nbformat spends a second importing it, for a check that it never makes.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except ErpflowError as error:
        print_message(str(error), "error")
        sys.exit(1 if isinstance(error, RunFailure) else 2)
    except SystemExit as exit_request:
        if exit_request.code != 130:
            gc.freeze()  # Garbage collection then skips those objects at exit too.
            raise
        print_message("Interrupted. Earlier results are intact, and the next run resumes.")
        sys.stdout.flush()
        os._exit(130)  # Everything is cleaned up, so do not wait for tasks that still run.
