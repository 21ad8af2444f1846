"""Ctrl-C at the worst moments. Each runs in a process of its own, as the failure is a hang."""

import subprocess
import sys

import pytest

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
        signal.raise_signal(signal.SIGINT)

import loky
loky.cpu_count = lambda: 2
with Workers(None, 2) as workers:
    workers.expect(1e9)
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


@pytest.mark.parametrize(
    "script",
    [WITH_A_LOCK_JUST_TAKEN.format(caller="result"), WITH_A_LOCK_JUST_TAKEN.format(caller="put"), IN_A_DESTRUCTOR],
    ids=["a future's lock", "a queue's lock", "a destructor"],
)
def test_ctrl_c_ends_the_work(script):
    ended = subprocess.run([sys.executable, "-c", START + script], capture_output=True, text=True, timeout=HUNG)
    assert ended.returncode != 0
    assert ended.stderr.splitlines()[-1] == "KeyboardInterrupt"
