"""The one way in which gridsec stops on time.

Long work asks :func:`time_is_up` between its steps. The answer comes from the innermost ``with Deadline(seconds)``
block of this thread, and outside any such block it is always no. Nothing is interrupted from outside, so this works on
every system and in every thread, and leaves the caller's own alarms and signal handlers alone.

Engines keep what they have found when the time is up, however incomplete. So enter a deadline only around work that
ends with it. Where just one step must end sooner, pass that step a :meth:`Deadline.share` as an argument.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import Self

GRACE = 3.0
"""Seconds that a search still gets after Ctrl-C, to bound the best set that it has."""

_interrupted_at: list[float] = []
"""The moment of Ctrl-C within :func:`interrupt_as_time_limit`, if there has been one."""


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
        is complete, so the next look at the time raises :class:`AbandonedError`. Within a strict deadline's block, a
        look at any other deadline does so too.
    grace
        The seconds that are left at most after Ctrl-C within :func:`interrupt_as_time_limit`. None for ``GRACE``.
    """

    def __init__(self, seconds: float | None = None, *, strict: bool = False, grace: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = inf if seconds is None else seconds
        self._abandon_at = self._start + self._limit if strict else inf
        self._grace = grace

    def __enter__(self) -> Self:
        _entered.set((*_entered.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _entered.set(_entered.get()[:-1])

    def elapsed(self) -> float:
        """Return the seconds since the start."""
        return time.perf_counter() - self._start

    def remaining(self) -> float:
        """Return the seconds until the limit, or until the grace after Ctrl-C ends."""
        limit = self._limit
        if _interrupted_at:
            grace = GRACE if self._grace is None else self._grace
            limit = min(limit, _interrupted_at[0] + grace - self._start)
        return limit - self.elapsed()

    def expired(self) -> bool:
        """Return whether the time is up, or raise :class:`AbandonedError` if a strict deadline has passed."""
        is_up = self.remaining() <= 0  # first, so that a strict deadline is never taken for an ordinary one
        now = time.perf_counter()
        for deadline in (self, *_entered.get()):
            if now >= deadline._abandon_at:
                raise AbandonedError
        return is_up

    def share(self, fraction: float) -> "Deadline":
        """Return the deadline for one step that may take this fraction of the time now left.

        Ctrl-C ends it at once, so that the grace is left for the steps that bound the result.
        """
        return Deadline(fraction * self.remaining(), grace=0.0)


NO_DEADLINE = Deadline(grace=inf)
"""For a step that must have an answer, however late. Only a strict deadline around it ends it."""

_entered: ContextVar[tuple[Deadline, ...]] = ContextVar("gridsec's deadlines, innermost last", default=(NO_DEADLINE,))


def current_deadline() -> Deadline:
    """Return the innermost deadline that this thread has entered, or ``NO_DEADLINE``."""
    return _entered.get()[-1]


def time_is_up() -> bool:
    """Return whether this thread's innermost deadline has passed."""
    return current_deadline().expired()


def give_up_if_late() -> None:
    """Raise :class:`AbandonedError` if a strict deadline has passed. It is for work that has no partial answer."""
    time_is_up()


@contextmanager
def interrupt_as_time_limit() -> Iterator[None]:
    """Let Ctrl-C end a search as its time limit would, within this block. A second Ctrl-C raises as usual.

    Only the command line uses it, as that owns its process.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def record(*_: object) -> None:
        _interrupted_at.append(time.perf_counter())
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, record)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        _interrupted_at.clear()


def was_interrupted() -> bool:
    """Return whether Ctrl-C has been pressed within :func:`interrupt_as_time_limit`."""
    return bool(_interrupted_at)
