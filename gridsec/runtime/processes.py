"""Starts and stops this machine's worker processes."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

from gridsec.runtime.interrupts import interrupts_put_off

_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or loky takes a worker's caches for a leak, and replaces it with a warning
}


class Processes:
    """Each runs ``prepare(*arguments)`` first. They get ready while this process goes on."""

    def __init__(self, count: int, prepare: Callable[..., None], *arguments: Any) -> None:
        import loky

        self.count, self._other_threads = count, set(threading.enumerate())
        # Unlike multiprocessing's, loky's processes start afresh without running the user's script again.
        self.executor = loky.ProcessPoolExecutor(
            count, initializer=_begin, initargs=(prepare, *arguments), env=_ENVIRONMENT
        )
        with _ctrl_c_blocked():
            self._first = self.executor.submit(os.getpid)

    def are_ready(self) -> bool:
        """Whether one of them has started."""
        with interrupts_put_off():
            return bool(self._first.done())

    def stop(self) -> None:
        """At once, whatever they are doing."""
        self.executor.shutdown(wait=True, kill_workers=True)
        # loky's feeder frees the semaphores as it ends. If Python exits first, the user is warned of a leak.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=1)


def _begin(prepare: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    prepare(*arguments)


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Processes started in this block inherit the blocked signal, and never get it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
