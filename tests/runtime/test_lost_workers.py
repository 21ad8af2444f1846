"""Workers and clusters that fail."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from distributed import Client, LocalCluster

import gridsec
from gridsec.runtime.workers import Workers

pytestmark = pytest.mark.all_cores

HUNG = 60
"""Seconds after which a process is taken to hang."""

KILLED_AS_IT_STARTS = """
from loky.backend import fork_exec
start = fork_exec.fork_exec

def start_and_kill(*arguments, **keywords):
    pid = start(*arguments, **keywords)
    os.kill(pid, signal.SIGKILL)
    return pid

fork_exec.fork_exec = start_and_kill

def task(shared, number):
    return number
"""

KILLED_AS_IT_ANSWERS = """
home = os.getpid()

def send_half(connection, data):
    os.write(connection.fileno(), len(data).to_bytes(4, "big") + bytes(data[: len(data) // 2]))
    os.kill(os.getpid(), signal.SIGKILL)

def task(shared, number):
    if os.getpid() != home:
        multiprocessing.connection.Connection._send_bytes = send_half
    return number
"""

SCRIPT = """
import multiprocessing.connection, os, signal
from gridsec.runtime.workers import Workers
{failure}
with Workers(None, bytes(10_000_000)) as workers:  # far more than a pipe holds
    workers.start(2)
    print(list(workers.map(task, range(5))), workers._processes)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it kills by a signal")
@pytest.mark.parametrize("failure", [KILLED_AS_IT_STARTS, KILLED_AS_IT_ANSWERS], ids=["starting", "answering"])
def test_the_work_goes_on_when_a_worker_is_killed(failure):
    script = SCRIPT.format(failure=failure)
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=HUNG)
    assert (ended.stdout.strip(), ended.returncode) == ("[0, 1, 2, 3, 4] None", 0), ended.stderr


def nap(_, seconds):
    time.sleep(seconds)


def test_an_executor_that_cancels_its_tasks_is_an_error():
    executor = ThreadPoolExecutor(1)
    with pytest.raises(gridsec.GridsecError, match="cancelled"), Workers(executor) as workers:
        for _ in workers.map(nap, [0.02] * 50):
            executor.shutdown(cancel_futures=True)


@pytest.fixture
def client():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster, timeout=2, set_as_default=False) as connected,
    ):
        yield connected


def test_a_closed_dask_client_is_an_error(client):
    client.close()
    for study in (gridsec.place_monitors, gridsec.compare, gridsec.bus_study):
        with pytest.raises(gridsec.GridsecError, match="the Dask client is closed"):
            study(nx.path_graph(12), executor=client)


@pytest.mark.parametrize("lost", ["client", "cluster"])
def test_a_dask_cluster_that_is_lost_halfway_is_an_error(client, lost):
    closing = threading.Thread(target=client.close if lost == "client" else client.cluster.close)
    with pytest.raises(gridsec.GridsecError, match="lost its scheduler"), Workers(client) as workers:
        results = workers.map(nap, [0.1] * 100)
        next(results)
        closing.start()
        list(results)
    closing.join()


def test_a_tasks_own_error_passes_through_dask(client):
    with pytest.raises(ZeroDivisionError), Workers(client, 1) as workers:
        list(workers.map(divmod, [0]))
