"""Workers, and a process that works beside them."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridsec.runtime.deadline import Deadline
from gridsec.runtime.workers import Workers

pytestmark = pytest.mark.all_cores

TASKS = range(40)


def where(_, task):
    time.sleep(0.005)
    return task, os.getpid()


def slow_away_from_home(home, task):
    time.sleep(0.3 * (os.getpid() != home))
    return task, os.getpid()


def ends_its_worker(home, task):
    if os.getpid() != home:
        os._exit(1)
    return where(home, task)


@pytest.fixture
def workers():
    with Workers(None, os.getpid(), takes_part=True) as pool:
        pool.start(1)
        while not pool._processes.are_ready():
            time.sleep(0.02)
        yield pool


def test_both_take_tasks_and_the_results_keep_their_order(workers):
    tasks, processes = zip(*workers.map(where, TASKS), strict=True)
    assert tasks == tuple(TASKS)
    assert len(set(processes)) == 2
    assert os.getpid() in processes


def test_it_finishes_the_tasks_of_a_lost_worker(workers):
    assert list(workers.map(ends_its_worker, TASKS)) == [(task, os.getpid()) for task in TASKS]


@pytest.mark.parametrize("function", [where, slow_away_from_home])
def test_results_that_were_given_up_do_not_come_back_with_the_next(workers, function, monkeypatch):
    seen = []
    deadline = Deadline()
    monkeypatch.setattr(deadline, "expired", lambda: len(seen) >= 3)
    for task, _ in workers.map(function, TASKS, deadline):
        seen.append(task)
    assert seen == [0, 1, 2]
    assert [task for task, _ in workers.map(where, range(100, 110))] == list(range(100, 110))


class Counted:
    copies = 0

    def __copy__(self):
        Counted.copies += 1
        return self


def test_each_worker_gets_the_shared_argument_once():
    with ThreadPoolExecutor(3) as executor, Workers(executor, Counted()) as pool:
        for _ in range(3):
            results = list(pool.map(lambda _, task: (task, threading.get_ident()), TASKS))
            assert [task for task, _ in results] == list(TASKS)
    assert 1 <= Counted.copies <= 3
