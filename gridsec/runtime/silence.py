"""Keeps a library's warnings and log messages from the user, in one thread alone.

``warnings.catch_warnings`` and ``logging.disable`` cannot do this. They silence every thread, and where two threads use
them at once, the second to finish puts back the first one's silence for good.
"""

import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_NO_MESSAGE = re.compile("(?!)")

_BELOW_EVERY_LEVEL = logging.NOTSET - 1
"""No handler takes a record of this level."""


class _PatternInOneThread(threading.local):
    """The message pattern of a warning filter. It matches nothing, except in a thread that has set its own ``match``.

    ``match`` must not be Python code. That would let the filter be removed while another thread is going through the
    list, and that thread would then skip one of the user's filters.
    """

    match: Callable[[str], Any] = _NO_MESSAGE.match
    pattern = _NO_MESSAGE.pattern

    def __reduce__(self) -> tuple[Any, ...]:
        """Some libraries pickle the filters for their own workers."""
        return re.compile, (self.pattern,)


@contextmanager
def warnings_ignored(start: str = "") -> Iterator[None]:
    """Ignore this thread's warnings: all of them, or those whose message has this start."""
    pattern = _PatternInOneThread()
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    try:
        pattern.match = re.compile(re.escape(start)).match
        filters.insert(0, entry)
        yield
    finally:
        pattern.match = _NO_MESSAGE.match
        # Another thread may have put a copy of the list in its place, with catch_warnings.
        current_filters: Any = warnings.filters
        for holder in (filters, current_filters):
            with suppress(ValueError):
                holder.remove(entry)


class _MutingFactory:
    """Makes log records as the ``users`` factory does, but lowers the level of those from muted threads."""

    def __init__(self, users: Callable[..., logging.LogRecord]) -> None:
        self.users = users

    def __call__(self, *arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = self.users(*arguments, **keywords)
        if threading.get_ident() in _muted_threads:
            record.levelno = _BELOW_EVERY_LEVEL
        return record


_muted_threads: list[int] = []
"""One entry for each open block of :func:`logging_muted`."""

_factory_lock = threading.RLock()


@contextmanager
def logging_muted() -> Iterator[None]:
    """Drop this thread's log messages, whichever logger they go to."""
    _muted_threads.append(threading.get_ident())
    try:
        _update_factory()
        yield
    finally:
        _muted_threads.remove(threading.get_ident())
        _update_factory()


def _update_factory() -> None:
    """Keep the muting factory in place for as long as some thread is muted."""
    with _factory_lock:
        factory = logging.getLogRecordFactory()
        if isinstance(factory, _MutingFactory):
            if not _muted_threads:
                logging.setLogRecordFactory(factory.users)
        elif _muted_threads:
            logging.setLogRecordFactory(_MutingFactory(factory))
