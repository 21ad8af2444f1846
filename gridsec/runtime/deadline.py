"""Gives up on a study that has no time limit of its own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gridsec.runtime.interrupts import DEADLINE_SIGNAL, interrupts_put_off

REPEAT = 2.0
"""Seconds after which the error is raised again, as Python drops one that lands in a destructor."""


class DeadlineError(BaseException):
    """The time is up. Like Ctrl-C it passes every ``except Exception``, and workers are stopped on the way out."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise :class:`DeadlineError` in the block after so long. On Windows, or in another thread, it never does.

    A thread keeps the time, as the process has only one alarm, and that is the user's.
    """
    if DEADLINE_SIGNAL is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    number = DEADLINE_SIGNAL
    users_handler = signal.getsignal(number)
    if users_handler is None:  # it was not set from Python, so it could not be put back
        yield
        return
    main_thread = threading.get_ident()
    is_due = threading.Event()
    has_ended = threading.Event()
    is_running = True

    def keep_time() -> None:
        delay = min(seconds, threading.TIMEOUT_MAX)
        while not has_ended.wait(delay):
            is_due.set()
            signal.pthread_kill(main_thread, number)
            delay = REPEAT

    def give_up(received: int, frame: FrameType | None) -> None:
        if not is_due.is_set():
            if callable(users_handler):
                users_handler(received, frame)
        elif is_running:
            raise DeadlineError

    timer = threading.Thread(target=keep_time, daemon=True)
    try:
        signal.signal(number, give_up)
        with interrupts_put_off():
            timer.start()
        yield
    finally:
        is_running = False
        has_ended.set()
        if timer.is_alive():
            timer.join()
        signal.signal(number, users_handler)
