"""How a HiGHS solve ends when it is not left to finish."""

import signal
import threading

import highspy
import numpy as np
import pytest

import gridsec
from gridsec.runtime.deadline import AbandonedError, Deadline, OutOfTimeError
from gridsec.search.feasible import FeasibleSet, solve_affordable, solve_binary


def market_split():
    """The rows and their sums in a problem that would take HiGHS days."""
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    return rows, (rows.sum(axis=1) // 2).astype(float)


def endless(deadline=None):
    rows, half = market_split()
    return solve_binary(rows, half, half, deadline=deadline)


@pytest.fixture(autouse=True)
def highs_has_ended():
    yield
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join(timeout=10)
            assert not thread.is_alive()


def test_the_current_deadline_ends_the_solve():
    with pytest.raises(OutOfTimeError), Deadline(0.05):
        endless()


def test_a_deadline_that_is_passed_ends_the_solve():
    with pytest.raises(OutOfTimeError), Deadline(1000) as outer:
        endless(outer.share(5e-5))


@pytest.mark.parametrize("passed", [None, Deadline()], ids=["current", "passed"])
def test_a_strict_deadline_abandons_the_solve(passed):
    with pytest.raises(AbandonedError), Deadline(0.05, strict=True):
        endless(passed)


def test_a_solve_that_must_have_an_answer_ends_only_at_a_strict_deadline():
    rows, half = market_split()
    any_set = FeasibleSet(np.empty(0, dtype=int), np.arange(60), np.ones((1, 60)), np.array([60.0]), [])
    with pytest.raises(AbandonedError), Deadline(0.2, strict=True), Deadline(0):
        solve_affordable(any_set, np.vstack([rows, -rows]), np.r_[half, -half], np.zeros(60))


def test_ctrl_c_is_raised():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            endless()
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("seconds", [None, 0])
def test_a_failure_is_not_a_lack_of_time(monkeypatch, seconds):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    with pytest.raises(gridsec.GridsecError, match="HiGHS failed with 'Solve error'"):
        solve_binary(np.ones((1, 2)), np.ones(1), np.ones(1), deadline=Deadline(seconds))
