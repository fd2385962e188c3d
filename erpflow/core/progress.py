"""Let long computations report their progress to a listener, such as a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
"""This function is called with the share of the work that is done, from 0 to 1."""
Listener = Callable[[str], AbstractContextManager[Advance]]
"""A listener takes the name of a piece of work, and gives a context that yields an `Advance`."""

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def send_progress_to(listener: Listener | None) -> Iterator[None]:
    """Send the progress of all work inside the `with` block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def working_on(what: str) -> Iterator[Advance]:
    """Announce a piece of work named `what`, and yield the function that reports its progress.

    That function does nothing if there is no listener.
    """
    listener = _listener.get()
    if listener is None:
        yield lambda share: None
    else:
        with listener(what) as advance:
            yield advance
