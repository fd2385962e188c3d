"""Compute the SHA-256 of the input files in the background, while the recipe is being checked."""

import hashlib
import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

import numpy as np

from erpflow.core.files import is_stamp_reliable, stamp
from erpflow.core.progress import working_on
from erpflow.core.resources import resources
from erpflow.engine.cache import Cache
from erpflow.io.formats import report_file_errors


class Checksums:
    """Compute checksums of files on background threads.

    If there is a cache, each checksum is remembered by the file's path and `stamp`.
    """

    def __init__(self, cache: Cache | None) -> None:
        self._cache = cache
        self._pool = ThreadPoolExecutor(resources().workers)
        self._started: dict[Path, Future[str]] = {}
        self._abandoned = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._abandoned.set()
        self._pool.shutdown(cancel_futures=True)

    def start(self, paths: Iterable[Path]) -> None:
        """Start computing the checksums of these files, and return without waiting."""
        for path in paths:
            if path not in self._started:
                self._started[path] = self._pool.submit(self._checksum, path)

    def wait_for(self, paths: list[Path]) -> dict[Path, str]:
        """Wait for the checksums of these files, and return them by path."""
        self.start(paths)
        found = {}
        with working_on("Checksums") as advance:
            for path in paths:
                found[path] = self._started[path].result()
                advance(len(found) / len(paths))
        return found

    def _checksum(self, path: Path) -> str:
        with report_file_errors(path):
            started, current = time.time_ns(), stamp([path])
            memo = self._cache.recall("checksums", str(path)) if self._cache else None
            if memo and memo["stamp"] == current:
                return memo["sha256"]
            checksum = self._read_through(path)
            if self._cache and is_stamp_reliable(path, started) and not self._abandoned.is_set():
                self._cache.remember("checksums", str(path), {"stamp": current, "sha256": checksum})
        return checksum

    def _read_through(self, path: Path) -> str:
        # The pieces are large, because after each one this thread must wait for the GIL again.
        digest, piece = hashlib.sha256(), np.empty(min(path.stat().st_size + 1, 2**23), "u1").data
        with path.open("rb", buffering=0) as file:
            while not self._abandoned.is_set() and (n := file.readinto(piece)):
                digest.update(piece[:n])
        return digest.hexdigest()
