"""The time that a search has left, and the progress that it shows."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

GRACE = 3.0
"""Seconds that an interrupted search still gets, to bound the best set that it has."""

_interrupted_at: list[float] = []


class OutOfTimeError(Exception):
    """A step was stopped before it had an answer."""


@contextmanager
def interrupt_as_time_limit() -> Iterator[None]:
    """Within this block Ctrl-C ends a search as its time limit would. A second Ctrl-C raises as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(*_: object) -> None:
        _interrupted_at.append(time.perf_counter())
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        _interrupted_at.clear()


def was_interrupted() -> bool:
    """Whether Ctrl-C has been pressed within :func:`interrupt_as_time_limit`."""
    return bool(_interrupted_at)


class Clock:
    """Counts down to a time limit, if there is one."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = inf if limit is None else limit

    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.perf_counter() - self._start

    def remaining(self) -> float:
        """Seconds until the limit, or until the grace after Ctrl-C ends."""
        limit = min(self._limit, _interrupted_at[0] + GRACE - self._start) if _interrupted_at else self._limit
        return limit - self.elapsed()

    def expired(self) -> bool:
        """Whether the time is up."""
        return self.remaining() <= 0

    def share(self, fraction: float) -> Callable[[], bool]:
        """A test of whether this fraction of the time now left has passed, or Ctrl-C was pressed."""
        end = self.elapsed() + fraction * self.remaining()
        return lambda: was_interrupted() or self.elapsed() >= end
