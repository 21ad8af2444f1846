"""Gives up on a study that has no time limit of its own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST = 1e8
"""Seconds past which the system's timer overflows."""

REPEAT = 2.0
"""Seconds after which the error is raised again, as Python drops one that lands in a destructor."""


class DeadlineError(BaseException):
    """The time is up. Like Ctrl-C it passes every ``except Exception``, and workers are stopped on the way out."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise :class:`DeadlineError` in the block after so long. On Windows, or in another thread, it never does."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise DeadlineError

    before = signal.signal(signal.SIGALRM, give_up)
    try:
        signal.setitimer(signal.ITIMER_REAL, min(seconds, LONGEST), REPEAT)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
