"""Print messages and progress bars. Text from users is never read as markup."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from erpflow.core.progress import Advance, send_progress_to

if TYPE_CHECKING:
    from rich.console import Console

_STYLES = {"error": "bold red", "warning": "bold yellow", "note": "bold"}
_SECONDS_BETWEEN_LINES = 10  # Without a terminal, progress is printed as lines, not as a bar.


@cache
def console(stderr: bool = False) -> "Console":
    """Return the console that writes to standard output, or to standard error."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")  # An old code page may lack µ and −.
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def print_message(text: str, level: str = "") -> None:
    """Print a message on standard error, after its level ("error", "warning" or "note"), if any."""
    from rich.text import Text

    label = Text(f"{level}: " if level else "", _STYLES.get(level, ""))
    console(stderr=True).print(Text.assemble(label, text), soft_wrap=True)


def print_result(text: str) -> None:
    """Print a result on standard output."""
    console().print(text, soft_wrap=True)


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_message(record.getMessage())


@contextmanager
def _progress_bar(what: str) -> Iterator[Advance]:
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console(stderr=True), transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)


@contextmanager
def _progress_lines(what: str) -> Iterator[Advance]:
    last = time.monotonic()

    def advance(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print_message(f"{what}: {share:.0%}")

    yield advance


@contextmanager
def show_progress() -> Iterator[None]:
    """Show the log messages and the progress of the work inside the `with` block."""
    log, handler = logging.getLogger("erpflow"), _Log()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with send_progress_to(
            _progress_bar if console(stderr=True).is_terminal else _progress_lines
        ):
            yield
    finally:
        log.removeHandler(handler)
