"""Keep MNE from printing, without changing the logging level that other threads rely on."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne.utils

_thread = threading.local()
_warnings_lock = threading.RLock()  # Python's warning filters belong to the whole process


def _should_log(record: logging.LogRecord) -> bool:
    return not getattr(_thread, "quiet", False)


mne.utils.logger.addFilter(_should_log)


@contextmanager
def mute_mne_log() -> Iterator[None]:
    """Discard what MNE logs on this thread within the `with` block."""
    before, _thread.quiet = getattr(_thread, "quiet", False), True
    try:
        yield
    finally:
        _thread.quiet = before


@contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Discard what MNE logs within the `with` block, and yield a list that collects warnings."""
    with (
        _warnings_lock,
        mute_mne_log(),
        mne.utils.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        yield caught
