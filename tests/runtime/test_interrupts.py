"""Ctrl-C at the worst moments. Each runs in a process of its own, as the failure is a hang."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.all_cores

HUNG = 60
"""Seconds after which a process is taken to hang."""

START = """
import signal, sys, time
from gridsec.runtime.workers import Workers
signal.signal(signal.SIGINT, signal.default_int_handler)
"""

WITH_A_LOCK_JUST_TAKEN = """
def press(frame, event, _):
    if (event, frame.f_code.co_name) == ("c_return", "__enter__") and frame.f_back.f_code.co_name == {caller!r}:
        sys.setprofile(None)
        signal.raise_signal(signal.{name})

with Workers(None, 2) as workers:
    workers.start(1)
    sys.setprofile(press)
    list(workers.map(pow, range(50)))
"""

IN_A_DESTRUCTOR = """
class Pressing:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

with Workers(None):
    Pressing()
    for _ in range(2000):
        time.sleep(0.01)
"""

WHILE_A_WORKER_STARTS = """
def blocks_ctrl_c(*_):
    return signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, [])

with Workers(None) as workers:
    workers.start(1)
    assert list(workers.map(blocks_ctrl_c, [0])) == [True] and not blocks_ctrl_c()
"""

A_TIMEOUT_OF_THE_USER = """
def time_out(*_):
    raise TimeoutError

signal.signal(signal.SIGALRM, time_out)
"""

posix_only = pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs POSIX signals")


def run(script):
    return subprocess.run([sys.executable, "-c", START + script], capture_output=True, text=True, timeout=HUNG)


@pytest.mark.parametrize(
    "script",
    [
        WITH_A_LOCK_JUST_TAKEN.format(caller="result", name="SIGINT"),
        WITH_A_LOCK_JUST_TAKEN.format(caller="put", name="SIGINT"),
        IN_A_DESTRUCTOR,
    ],
    ids=["a future's lock", "a queue's lock", "a destructor"],
)
def test_ctrl_c_ends_the_work(script):
    ended = run(script)
    assert ended.returncode != 0
    assert ended.stderr.splitlines()[-1] == "KeyboardInterrupt"


@posix_only
def test_an_alarm_whose_handler_raises_ends_the_work():
    ended = run(A_TIMEOUT_OF_THE_USER + WITH_A_LOCK_JUST_TAKEN.format(caller="put", name="SIGALRM"))
    assert ended.stderr.splitlines()[-1] == "TimeoutError"


@posix_only
def test_ctrl_c_cannot_hit_a_worker_that_is_still_starting():
    # Only the first pool of a process has to start Python's resource tracker, which lifts the block.
    ended = run(WHILE_A_WORKER_STARTS)
    assert ended.returncode == 0, ended.stderr
