"""The one way in which gridsec stops on time.

Long work asks :func:`time_is_up` between its steps. The answer comes from the innermost ``with Deadline(seconds)``
block of this thread, and outside any such block it is always no. Nothing is interrupted from outside, so this works on
every system and in every thread, and leaves the caller's own alarms and signal handlers alone.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, Token
from math import inf
from typing import Self

GRACE = 3.0
"""Seconds that a search still gets after Ctrl-C, to bound the best set that it has."""

_current: ContextVar["Deadline | None"] = ContextVar("gridsec's innermost deadline", default=None)
_interrupted_at: list[float] = []


class OutOfTimeError(Exception):
    """A step was stopped before it had an answer. The search goes on with what it knew before."""


class AbandonedError(BaseException):
    """Work was given up at a strict deadline. Like Ctrl-C, this passes every ``except Exception``."""


class Deadline:
    """A time limit, which counts from the moment that it is made.

    Parameters
    ----------
    seconds
        None for no limit.
    strict
        At an ordinary deadline, a search returns the best that it has. At a strict one the work is of no use unless it
        is complete, so the next look at the time raises :class:`AbandonedError`. That also holds within the blocks of
        further deadlines that are made inside its own.
    """

    def __init__(self, seconds: float | None = None, *, strict: bool = False) -> None:
        self._start = time.perf_counter()
        self._limit = inf if seconds is None else seconds
        outer = _current.get()
        self._abandon_at: float = outer._abandon_at if outer else inf
        if strict:
            self._abandon_at = min(self._abandon_at, self._start + self._limit)
        self._tokens: list[Token[Deadline | None]] = []

    def __enter__(self) -> Self:
        self._tokens.append(_current.set(self))
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._tokens.pop())

    def elapsed(self) -> float:
        """Return the seconds since the start."""
        return time.perf_counter() - self._start

    def remaining(self) -> float:
        """Return the seconds until the limit, or until the grace after Ctrl-C ends."""
        limit = self._limit
        if _interrupted_at:
            limit = min(limit, _interrupted_at[0] + GRACE - self._start)
        return limit - self.elapsed()

    def expired(self) -> bool:
        """Return whether the time is up."""
        is_up = self.remaining() <= 0
        if time.perf_counter() >= self._abandon_at:
            raise AbandonedError
        return is_up

    def share(self, fraction: float) -> Callable[[], bool]:
        """Return a test of whether this fraction of the time now left has passed, or Ctrl-C was pressed."""
        end = self.elapsed() + fraction * self.remaining()
        return lambda: was_interrupted() or self.elapsed() >= end


def time_is_up() -> bool:
    """Return whether this thread's innermost deadline has passed."""
    deadline = _current.get()
    return deadline is not None and deadline.expired()


def give_up_if_late() -> None:
    """Raise :class:`AbandonedError` if a strict deadline has passed. It is for work that has no partial answer."""
    time_is_up()


@contextmanager
def interrupt_as_time_limit() -> Iterator[None]:
    """Within this block Ctrl-C ends a search as its time limit would. A second Ctrl-C raises as usual.

    Only the command line uses it, as that owns its process.
    """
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
    """Return whether Ctrl-C has been pressed within :func:`interrupt_as_time_limit`."""
    return bool(_interrupted_at)
