"""Settings that gridsec shares with the user's program: numpy's errors, BLAS's threads, warnings and logging.

Each is changed only within a block, and for one thread alone where the library allows it. ``warnings.catch_warnings``
and ``logging.disable`` cannot do that. They silence every thread, and where two threads use them at once, the second to
finish puts back the first one's silence permanently.
"""

import logging
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from gridsec.errors import collected_warnings

P = ParamSpec("P")
Result = TypeVar("Result")

LONGEST_WAIT = 20.0
"""Seconds after which a thread goes ahead out of turn, so that a file that never answers holds up no other."""

_turn = threading.RLock()
_blas_lock = threading.Lock()


def _renew_locks() -> None:
    """Make the locks anew in a forked process, which lacks the threads that held them."""
    global _turn, _blas_lock
    _turn = threading.RLock()
    _blas_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


# Floating-point errors and threads


def default_float_errors() -> AbstractContextManager[Any]:
    """Treat floating-point errors in this thread as numpy does by default, whatever the user gave ``np.seterr``."""
    import numpy as np  # the command line's help must not wait for it

    return np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")


def with_default_float_errors(function: Callable[P, Result]) -> Callable[P, Result]:
    """Make a public function run under :func:`default_float_errors`, as even a transient's decay underflows."""

    @wraps(function)
    def shielded(*arguments: P.args, **keywords: P.kwargs) -> Result:
        with default_float_errors():
            return function(*arguments, **keywords)

    return shielded


def in_turn(function: Callable[P, Result]) -> Callable[P, Result]:
    """Make a function wait until no other thread is in one that is marked like this.

    pandas calls ``warnings.catch_warnings`` hundreds of times for each net, and two threads that do so at once can
    leave its filters in force forever. matplotlib cannot draw in two threads either. Such work holds Python's global
    lock anyway, so taking turns costs no time.
    """

    @wraps(function)
    def waiting(*arguments: P.args, **keywords: P.kwargs) -> Result:
        turn = _turn
        has_turn = turn.acquire(timeout=LONGEST_WAIT)
        try:
            return function(*arguments, **keywords)
        finally:
            if has_turn:
                turn.release()

    return waiting


@cache
def _blas_libraries() -> list[ThreadpoolController]:
    """Return one controller for each BLAS library, as numpy and scipy may each bring their own."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread, which is faster on matrices this small.

    Most libraries have one limit for the whole process. A limit that is 1 already may be the work of another thread,
    which will put the user's back. So it is left alone: to restore it afterwards would make that 1 permanent.
    """
    with ExitStack() as limits:
        with _blas_lock:
            for library in _blas_libraries():
                if library.lib_controllers[0].get_num_threads() != 1:
                    limits.enter_context(library.limit(limits=1))
        yield


# Silencing a library

_NO_MESSAGE = re.compile("(?!)")
"""A pattern that matches nothing."""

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
        # Some libraries pickle the filters for their own workers.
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
    """Makes log records as the ``original`` factory does, but lowers the level of those from muted threads."""

    def __init__(self, original: Callable[..., logging.LogRecord]) -> None:
        self.original = original

    def __call__(self, *arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = self.original(*arguments, **keywords)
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
                logging.setLogRecordFactory(factory.original)
        elif _muted_threads:
            logging.setLogRecordFactory(_MutingFactory(factory))


@contextmanager
def quiet() -> Iterator[None]:
    """Silence this thread's logs and warnings, gridsec's too, around a library whose results are checked afterwards."""
    import numpy as np  # the command line's help must not wait for it

    with logging_muted(), warnings_ignored(), collected_warnings(), np.errstate(all="ignore"):
        yield
