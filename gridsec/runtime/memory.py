"""Frees the factors of earlier searches. Caches hold them in cycles, and Python does not see how large they are."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

PATIENCE = 8.0
"""Searches may run so many times longer than a collection takes, before the next one."""


@dataclass
class _Seconds:
    searched: float = 0.0
    last_collection: float = 0.1


_seconds = _Seconds()


def free_earlier_work() -> None:
    """Collect the garbage, if enough searching has been done since the last time."""
    if _seconds.searched > PATIENCE * _seconds.last_collection:
        started = time.thread_time()
        gc.collect()
        _seconds.searched, _seconds.last_collection = 0.0, time.thread_time() - started


@contextmanager
def level_memory() -> Iterator[None]:
    """Run a search in this block, so that a loop of searches takes no more memory than two or three of them."""
    free_earlier_work()
    started = time.thread_time()
    try:
        yield
    finally:
        _seconds.searched += time.thread_time() - started
