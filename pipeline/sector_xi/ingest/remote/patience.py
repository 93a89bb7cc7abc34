"""A time limit on a service's silence that holds for any driver, on any system."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

_LOOK_EVERY = 0.05


class NoAnswerError(Exception):
    """A service was silent for too long."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"no answer within {seconds:g} seconds")


class Patience:
    """Runs work in a thread, and leaves it behind when it has made no progress for too long."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._last_progress = time.monotonic()
        self._is_over = False

    def run(self, work: Callable[[], T]) -> T:
        """The result of `work`, which calls `renew` as it goes. Raises `NoAnswerError`."""
        outcome: Future[T] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        # A daemon, so that a driver that never returns cannot keep the process alive.
        thread = threading.Thread(target=attempt, daemon=True)
        self.renew()
        thread.start()
        try:
            while not outcome.done():
                if time.monotonic() - self._last_progress > self._seconds:
                    raise NoAnswerError(self._seconds)
                thread.join(_LOOK_EVERY)
        finally:
            self._is_over = True
        return outcome.result()

    def renew(self, seconds: float | None = None) -> None:
        """Start the clock again. Work that was left behind gets an error here, and so stops."""
        if self._is_over:
            raise NoAnswerError(self._seconds)
        self._last_progress = time.monotonic()
        self._seconds = seconds or self._seconds
