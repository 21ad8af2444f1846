"""Deadlines use no signal: they work in any thread and on any system, and leave the caller's own alarm alone."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import gridsec
from gridsec.runtime.deadline import (
    NO_DEADLINE,
    AbandonedError,
    Deadline,
    current_deadline,
    give_up_if_late,
    interrupt_as_time_limit,
    time_is_up,
)
from gridsec.runtime.workers import Workers

pytestmark = pytest.mark.all_cores

PROMPTLY = 5.0
"""Seconds that are ample on a busy machine, and far fewer than the work would take."""

needs_alarms = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no alarms")


def nap(_, seconds):
    time.sleep(seconds)


def in_another_thread(function):
    with ThreadPoolExecutor(1) as executor:
        return executor.submit(function).result()


def check_both_kinds_of_deadline():
    graph = nx.grid_2d_graph(7, 7)
    assert gridsec.place_monitors(graph, 12, 2, time_limit=0.01).status == "time_limit"
    started = time.perf_counter()
    with pytest.raises(AbandonedError), Deadline(0.05, strict=True):
        gridsec.place_monitors(graph, 12, 3)
    assert time.perf_counter() - started < PROMPTLY


def test_the_innermost_deadline_of_this_thread_counts():
    with Deadline(0):
        assert time_is_up()
        assert not in_another_thread(time_is_up)
        with Deadline():
            assert not time_is_up()
        give_up_if_late()
    assert current_deadline() is NO_DEADLINE


def test_a_strict_deadline_holds_within_any_other():
    made_before = Deadline()
    with pytest.raises(AbandonedError), Deadline(0, strict=True), made_before:
        give_up_if_late()
    assert not made_before.expired()


def test_a_share_is_a_part_of_the_time_left():
    assert 20 < Deadline(100).share(0.25).remaining() <= 25
    assert Deadline(0).share(0.5).expired()
    assert not Deadline().share(0.5).expired()


def test_ctrl_c_ends_a_share_at_once_and_a_deadline_after_its_grace():
    whole = Deadline()
    share = whole.share(0.5)
    with interrupt_as_time_limit():
        signal.raise_signal(signal.SIGINT)
        assert share.expired()
        assert 0 < whole.remaining() <= 3
        assert NO_DEADLINE.remaining() == float("inf")


def test_deadlines_work_in_a_thread():
    in_another_thread(check_both_kinds_of_deadline)


def test_deadlines_work_on_a_system_without_alarms(monkeypatch):
    for name in ("SIGALRM", "alarm", "setitimer", "getitimer"):
        monkeypatch.delattr(signal, name, raising=False)
    check_both_kinds_of_deadline()
    with ThreadPoolExecutor(1) as executor, Workers(executor, 2) as workers:
        assert list(workers.map(pow, [3], Deadline(60))) == [8]


def test_workers_stop_at_the_current_deadline_or_at_one_that_is_passed():
    with Workers(None, 2) as workers:
        assert list(workers.map(pow, [1, 2], Deadline(0))) == []
        with Deadline(0):
            assert list(workers.map(pow, [1, 2])) == []
            assert list(workers.map(pow, [1, 2], NO_DEADLINE)) == [2, 4]


def test_a_strict_deadline_ends_a_busy_worker_process():
    with pytest.raises(AbandonedError), Workers(None, "import time; time.sleep(1000)") as workers:
        workers.start(1)
        (process,) = workers._processes._workers
        list(workers.map(max, [""]))  # so that it has started
        started = time.perf_counter()
        with Deadline(0.1, strict=True):
            list(workers.map(exec, [{}], NO_DEADLINE))
    assert time.perf_counter() - started < PROMPTLY
    assert not process.is_alive()


@pytest.fixture
def alarms():
    """The moments at which the handler of the user's own alarm has run."""
    moments = []
    before = signal.signal(signal.SIGALRM, lambda *_: moments.append(time.perf_counter()))
    yield moments
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


@needs_alarms
def test_the_users_alarm_fires_on_time_while_workers_are_awaited(alarms):
    with Deadline(60, strict=True), ThreadPoolExecutor(1) as executor, Workers(executor) as workers:
        started = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        list(workers.map(nap, [0.6]))
    (fired,) = alarms
    assert 0.05 <= fired - started < 0.5


@needs_alarms
def test_the_users_alarm_and_handler_outlast_deadlines(alarms):
    handler = signal.getsignal(signal.SIGALRM)
    signal.setitimer(signal.ITIMER_REAL, 100)
    check_both_kinds_of_deadline()
    assert 80 < signal.getitimer(signal.ITIMER_REAL)[0] < 100
    assert signal.getsignal(signal.SIGALRM) is handler
    assert not alarms
