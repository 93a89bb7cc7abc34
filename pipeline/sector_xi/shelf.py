"""Put large intermediate results aside, so that a run's memory does not grow with its history."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import IO, Any, TypeVar

from sector_xi.errors import StoreError

T = TypeVar("T")

_BYTES_IN_MEMORY = 100_000_000


class Shelf:
    """The first values stay in memory. Later ones go to a nameless file, which no crash leaves."""

    def __init__(self) -> None:
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, value: T, size: int) -> Callable[[], T]:
        """The function that gives the value back. What it gives must not be changed."""
        self._bytes += size
        if self._bytes <= _BYTES_IN_MEMORY:
            return lambda: value
        try:
            return partial(self._read, self._write(value))
        except OSError as error:
            raise StoreError(
                f"Cannot write temporary data to {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None

    def _write(self, value: object) -> int:
        with self._lock:
            if self._file is None:
                # It must outlive this call, and is closed with the shelf.
                self._file = tempfile.TemporaryFile(prefix="sector-xi-", buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            with open(self._file.fileno(), "wb", closefd=False) as stream:
                pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)
            return offset

    def _read(self, offset: int) -> Any:
        assert self._file is not None
        with self._lock, open(self._file.fileno(), "rb", closefd=False) as stream:
            stream.seek(offset)
            return pickle.load(stream)
