"""Settings that gridsec shares with the user's program: numpy's errors, BLAS's threads and the warning filters."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
Result = TypeVar("Result")

LONGEST_WAIT = 20.0
"""Seconds after which a thread goes ahead out of turn, so that a file that never answers holds up no other."""

_turn = threading.RLock()
_blas_lock = threading.Lock()


def _renew_locks() -> None:
    """A forked process lacks the threads that held the locks."""
    global _turn, _blas_lock
    _turn = threading.RLock()
    _blas_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


def default_float_errors() -> AbstractContextManager[Any]:
    """Treat floating-point errors in this thread as numpy does by default, whatever the user gave ``np.seterr``."""
    import numpy as np  # the command line's help must not wait for it

    return np.errstate(divide="warn", over="warn", invalid="warn", under="ignore")


def with_default_float_errors(function: Callable[P, Result]) -> Callable[P, Result]:
    """Run a public function under :func:`default_float_errors`. A transient that dies out underflows, for one."""

    @wraps(function)
    def shielded(*arguments: P.args, **keywords: P.kwargs) -> Result:
        with default_float_errors():
            return function(*arguments, **keywords)

    return shielded


def in_turn(function: Callable[P, Result]) -> Callable[P, Result]:
    """Make a function wait until no other thread is in one that is marked like this.

    pandas calls ``warnings.catch_warnings`` hundreds of times for each net, and two threads that do so at once can
    leave its filters in force for good. matplotlib cannot draw in two threads either. Such work holds Python's global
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
    """One controller for each library, as numpy and scipy may each bring their own."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread, which is faster on matrices this small.

    Most libraries have one limit for the whole process. A limit that is 1 already may be the work of another thread,
    which will put the user's back. So it is left alone: to restore it afterwards would make that 1 last for good.
    """
    with ExitStack() as limits:
        with _blas_lock:
            for library in _blas_libraries():
                if library.lib_controllers[0].get_num_threads() != 1:
                    limits.enter_context(library.limit(limits=1))
        yield
