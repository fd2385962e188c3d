"""Show the runs of `erpflow run --watch`, and their mistakes, until the user presses Ctrl-C."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from erpflow.cli.terminal import print_message, show_progress
from erpflow.core.errors import ErpflowError, listing

if TYPE_CHECKING:
    from erpflow.api.watching import Watch


def keep_running(watch: "Watch", show: Callable[[Any, Any], None]) -> None:
    """Run a recipe now and after each save. `show` prints the outcome from a plan and its results."""
    # The notebook's static pictures are slow to draw, and the page does not use them.
    os.environ.setdefault("ERPFLOW_STILL_PICTURES", "0")
    with show_progress(), watch:
        while True:
            _run_once(watch, show)
            try:
                watch.prepare()
                print_message("Waiting for you to save a change. Press Ctrl-C to stop.")
                saved = watch.wait()
            except KeyboardInterrupt:
                break
            names = listing([path.name for path in saved], 3)
            verb = "changed" if any(path.exists() for path in saved) else "disappeared"
            print_message(f"\n{time.strftime('%H:%M:%S')} Running again, because {names} {verb}.")
    print_message("Stopped watching.")


def _run_once(watch: "Watch", show: Callable[[Any, Any], None]) -> None:
    try:
        show(*watch.run())
    except ErpflowError as error:
        print_message(str(error), "error")
    except Exception:  # An operator from another package can raise any error.
        print_message(traceback.format_exc().rstrip(), "error")
    sys.stdout.flush()
