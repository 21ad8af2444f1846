"""How a HiGHS solve ends when it is not left to finish."""

import signal
import threading

import highspy
import numpy as np
import pytest

import gridsec
from gridsec.runtime.deadline import DeadlineError, OutOfTimeError, deadline
from gridsec.search.feasible import solve_binary


def endless(stop=None):
    """A market split problem, which would take HiGHS days."""
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    half = (rows.sum(axis=1) // 2).astype(float)
    try:
        return solve_binary(rows, half, half, stop=stop)
    finally:
        for thread in threading.enumerate():
            if thread.name == "HiGHS":
                thread.join()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
@pytest.mark.parametrize("stop", [None, lambda: False])
def test_the_deadline_is_raised(stop):
    with pytest.raises(DeadlineError), deadline(0.2):
        endless(stop)


def test_ctrl_c_is_raised():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            endless(lambda: False)
    finally:
        signal.signal(signal.SIGINT, before)


def test_stop_ends_the_solve():
    answers = iter([False] * 3)
    with pytest.raises(OutOfTimeError):
        endless(lambda: next(answers, True))


@pytest.mark.parametrize("expired", [False, True])
def test_a_failure_is_not_a_lack_of_time(monkeypatch, expired):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    with pytest.raises(gridsec.GridsecError, match="HiGHS failed with 'Solve error'"):
        solve_binary(np.ones((1, 2)), np.ones(1), np.ones(1), stop=lambda: expired)
