"""Python raises Ctrl-C between any two steps of the main thread, also where it does harm or gets lost."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DEADLINE_SIGNAL: int | None = getattr(signal, "SIGURG", None)
"""Tells the main thread that a deadline has passed. Hardly any program uses it, and a stray one does nothing."""

_SIGNALS = [number for number in (signal.SIGINT, getattr(signal, "SIGALRM", None), DEADLINE_SIGNAL) if number]
"""Those whose handlers raise errors: Ctrl-C, the user's own alarm, and a deadline."""

AGAIN_AFTER = 0.05
"""Seconds after which a lost Ctrl-C is repeated. At once, it would be lost in the same place."""


@contextmanager
def interrupts_put_off() -> Iterator[None]:
    """Ctrl-C and a deadline wait until the block ends.

    Futures and queues take their locks in Python code. An interrupt just after that leaves the lock held, and the
    executor's own thread, which a shutdown waits for, then waits for the lock for ever.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: handler for number in _SIGNALS if callable(handler := signal.getsignal(number))}
    arrived: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda received, _: arrived.append(received))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in arrived:
            signal.raise_signal(received)


@contextmanager
def ctrl_c_never_lost() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a destructor or a weak reference's callback, where Python would drop it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = sys.unraisablehook

    def repeat(dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(AGAIN_AFTER, _thread.interrupt_main).start()
        else:
            before(dropped)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = before
