"""The command line. It prints, and nothing else does."""

import gc
import os
import signal
import sys

from erpflow.cli.commands import app
from erpflow.cli.terminal import say
from erpflow.core.errors import ErpflowError, RunFailure


def main() -> None:
    """Exits with 2 for a user's mistake, 1 for a failure of the machine, 130 when interrupted."""
    gc.set_threshold(50_000)  # the default spends a second on the libraries' own objects
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except ErpflowError as error:
        say(str(error), "error")
        sys.exit(1 if isinstance(error, RunFailure) else 2)
    except SystemExit as leaving:
        if leaving.code != 130:
            gc.freeze()  # so that leaving does not go through them either
            raise
        say("Interrupted. Earlier results are whole, and the next run resumes.")
        sys.stdout.flush()
        os._exit(130)  # all is cleaned up; do not wait for tasks that are still running
