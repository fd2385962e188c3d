"""Compile kernels with numba, and keep the compiled code wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from erpflow.core.files import private_temporary_folder


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function, so that threads can run it side by side.

    numba keeps compiled code beside the source or in the user's home, and raises an error if both
    are read-only. Then a temporary folder is used, or else every process compiles for itself.
    `options` are those of `numba.njit`.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        with suppress(RuntimeError):
            return numba.njit(cache=True, nogil=True, **options)(function)
        if folder := private_temporary_folder():
            settings: Any = numba.config
            before, settings.CACHE_DIR = settings.CACHE_DIR, str(folder / "numba")
            try:
                with suppress(RuntimeError):
                    return numba.njit(cache=True, nogil=True, **options)(function)
            finally:
                settings.CACHE_DIR = before
        return numba.njit(nogil=True, **options)(function)

    return decorate
