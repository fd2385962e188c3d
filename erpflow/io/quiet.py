"""Keeps MNE from printing, without touching the logging level that other threads rely on."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne.utils

_thread = threading.local()
_warnings_lock = threading.RLock()  # Python's warning filters belong to the whole process


def _audible(record: logging.LogRecord) -> bool:
    return not getattr(_thread, "quiet", False)


mne.utils.logger.addFilter(_audible)


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop what MNE logs on this thread."""
    before, _thread.quiet = getattr(_thread, "quiet", False), True
    try:
        yield
    finally:
        _thread.quiet = before


@contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Drop what MNE logs, and collect its warnings."""
    with (
        _warnings_lock,
        unlogged(),
        mne.utils.use_log_level("warning"),
        warnings.catch_warnings(record=True) as heard,
    ):
        warnings.simplefilter("always")
        yield heard
