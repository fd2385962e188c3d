"""Messages and progress bars. Users' text is never read as markup."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from erpflow.core.progress import Advance, listening

if TYPE_CHECKING:
    from rich.console import Console

_STYLES = {"error": "bold red", "warning": "bold yellow", "note": "bold"}
_SECONDS_BETWEEN_LINES = 10  # of progress, where there is no terminal to draw a bar in


@cache
def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")  # µ and − in a legacy code page
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def say(text: str, level: str = "") -> None:
    """A message on standard error."""
    from rich.text import Text

    label = Text(f"{level}: " if level else "", _STYLES.get(level, ""))
    console(stderr=True).print(Text.assemble(label, text), soft_wrap=True)


def show(text: str) -> None:
    """A result on standard output."""
    console().print(text, soft_wrap=True)


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _bar(what: str) -> Iterator[Advance]:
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
def _lines(what: str) -> Iterator[Advance]:
    last = time.monotonic()

    def advance(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{what}: {share:.0%}")

    yield advance


@contextmanager
def narrating() -> Iterator[None]:
    """Show the log and the progress of the work inside."""
    log, handler = logging.getLogger("erpflow"), _Log()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with listening(_bar if console(stderr=True).is_terminal else _lines):
            yield
    finally:
        log.removeHandler(handler)
