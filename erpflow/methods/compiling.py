"""Compile kernels with numba, and keep the compiled code wherever that is possible.

numba is imported when the first kernel is called. A process that calls none, such as the one that
draws a report, is spared its time and its memory.
"""

import functools
import importlib
import logging
import pkgutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from erpflow.core.files import private_temporary_folder

log = logging.getLogger("erpflow")

_QUIET_SECONDS = 60  # Kernels that are compiled so soon after another share its message.
_waiting: list["_Kernel"] = []
_lock = threading.Lock()


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function, so that threads can run it side by side.

    `options` are those of `numba.njit`.
    """
    return functools.partial(_Kernel, options=options)


class _Kernel:
    """This stands for a function until numba's compiled form of it is needed."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.function, self.options = function, options
        self.dispatcher: Any = None
        self.is_ready = False
        _waiting.append(self)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not self.is_ready:
            _hand_over_to_numba()
        return self.dispatcher(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{self.function.__module__}:{self.function.__qualname__}",)


def _hand_over_to_numba() -> None:
    """Put numba's functions in place of all stand-ins, because kernels call each other by name."""
    # Threads must all begin with the package itself. If one began with a part of it while another
    # imported the whole, each would wait for the other.
    importlib.import_module("numba")
    with _lock:
        _announce_compiling()
        kernels = list(_waiting)  # They stay listed until the end, in case of an interruption.
        for kernel in kernels:
            kernel.dispatcher = _dispatcher(kernel.function, kernel.options)
        for kernel in kernels:
            names = kernel.function.__globals__
            for name, value in list(names.items()):
                if isinstance(value, _Kernel) and value.dispatcher is not None:
                    names[name] = value.dispatcher
        for kernel in kernels:
            kernel.is_ready = True
        del _waiting[: len(kernels)]


@functools.cache
def _announce_compiling() -> None:
    """Make numba log a message when it compiles a kernel, but not when it loads a kept one."""
    from numba.core import event

    class Announcer(event.Listener):
        last = float("-inf")

        def on_start(self, begun: Any) -> None:
            if not str(begun.data["dispatcher"].py_func.__module__).startswith("erpflow."):
                return
            if time.monotonic() - self.last > _QUIET_SECONDS:
                log.info(
                    "Compiling the numerical code that this analysis uses. That takes some "
                    "seconds, and later runs reuse it."
                )
            self.last = time.monotonic()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return numba's form of a function.

    numba keeps compiled code beside the source or in the user's home, and raises an error if both
    are read-only. Then a temporary folder is used, or else every process compiles for itself.
    """
    import numba

    # No kernel is called through a C pointer, so the wrapper for that need not be compiled.
    options = {"nogil": True, "no_cfunc_wrapper": True} | options
    with suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    if folder := private_temporary_folder():
        settings: Any = numba.config
        before, settings.CACHE_DIR = settings.CACHE_DIR, str(folder / "numba")
        try:
            with suppress(RuntimeError):
                return numba.njit(cache=True, **options)(function)
        finally:
            settings.CACHE_DIR = before
    return numba.njit(**options)(function)
