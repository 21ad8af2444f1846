"""Runs tasks that share one large argument: in this process, on the machine's cores, or on the user's executor.

Results come back in the order of the tasks, and a task's result depends on its arguments alone. So the answer is the
same however many workers there are, and when one is lost.
"""

import concurrent.futures
import copy
import multiprocessing
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from typing import Any, Protocol, Self

from gridsec.errors import GridsecError, collected_warnings, warn
from gridsec.runtime.deadline import give_up_if_late
from gridsec.runtime.processes import Processes, ctrl_c_never_lost, interrupts_put_off
from gridsec.runtime.settings import default_float_errors, one_thread

PATIENCE = 1.0
"""Seconds of work ahead that make it worth starting processes."""

STARTING = 4.0
"""Seconds that must be left of a time limit. Processes take one or two to start, which nothing cuts short."""

MAX_PROCESSES = 8
"""Each holds its own factors of the grid. For more, pass an executor."""

POLL = 0.02
"""Seconds between two looks at the clock, and at Ctrl-C, while a worker is busy."""

DASK_POLL = 0.005
"""Seconds between two looks at a Dask task. Nothing ends this wait early, so it is shorter."""

_held = threading.local()


def usable_cores() -> int:
    """Those that this process may spread its work over."""
    import loky

    return int(min(loky.cpu_count(), MAX_PROCESSES))


class _MissingError(Exception):
    """The worker has not been sent the shared argument yet."""


def _hold(key: str, shared: Any) -> None:
    _held.key, _held.shared = key, shared


def _run(function: Callable[[Any, Any], Any], key: str, parcel: tuple[Any] | None, task: Any) -> tuple[Any, list[str]]:
    """Run a task in a worker. Return its result, and its warnings, which belong to the thread that asked for it."""
    if getattr(_held, "key", None) != key:
        if parcel is None:
            raise _MissingError
        _hold(key, copy.copy(parcel[0]))  # so that threads share no caches
    with collected_warnings() as messages:
        return _as_task(function, _held.shared, task), messages


def _delivered(outcome: tuple[Any, list[str]]) -> Any:
    """Raise the warnings that a task gave in a worker, and return its result."""
    result, messages = outcome
    for message in messages:
        warn(message)
    return result


def _as_task(function: Callable[[Any, Any], Any], shared: Any, task: Any) -> Any:
    """While a task runs, no further processes are started: its siblings have the other cores."""
    before, _held.busy = getattr(_held, "busy", False), True
    try:
        with one_thread(), default_float_errors():
            return function(shared, task)
    finally:
        _held.busy = before


def _lacked_shared(future: Any) -> bool:
    """Whether the task has failed because its worker has not been sent the shared argument."""
    return future.done() and not future.cancelled() and isinstance(future.exception(), _MissingError)


def _do_nothing(shared: Any, task: Any) -> None:
    pass


def _parcel(shared: Any) -> tuple[Any]:
    return (shared,)


@contextmanager
def _cluster_errors(client: Any) -> Iterator[None]:
    """Turn a failure of a Dask client or its cluster into a :class:`GridsecError`. A task's own error passes."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise GridsecError(
            "executor: the Dask workers die on a task, again and again; look at their logs, and give them more memory"
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, concurrent.futures.CancelledError | CommClosedError):
            raise
        raise _lost_cluster(client) from error


def _lost_cluster(client: Any) -> GridsecError:
    if client.status in ("closed", "closing"):
        cause = "is closed, or has lost its scheduler"
    else:
        cause = "has lost its scheduler, or its tasks were cancelled"
    return GridsecError(f"executor: the Dask client {cause}; connect a new client, or leave executor out")


class Mapper(Protocol):
    """All that is needed of :class:`Workers` by code that neither starts nor stops them."""

    def map(
        self, function: Callable[[Any, Any], Any], tasks: Sequence[Any], stop: Callable[[], bool] = ...
    ) -> Iterator[Any]:
        """Yield the results in order. They end early once ``stop()`` is true."""


class Workers:
    """Maps ``function(shared, task)`` over tasks. Each worker gets ``shared`` once and keeps it, with its caches.

    With no executor, tasks run in this process until it is clear that more cores would pay. If it ``takes_part``,
    it then goes on as one of the workers. That suits short tasks, for which its caches are already filled.
    """

    def __init__(
        self,
        executor: Any,
        shared: Any = None,
        time_left: Callable[[], float] = lambda: inf,
        *,
        takes_part: bool = False,
    ) -> None:
        self._dask = hasattr(executor, "scheduler_info")
        if not (executor is None or self._dask or isinstance(executor, concurrent.futures.Executor)):
            raise GridsecError(
                f"executor={executor!r} is neither a concurrent.futures executor nor a dask.distributed.Client"
            )
        if self._dask and executor.asynchronous:
            raise GridsecError("executor: the Dask client is asynchronous; pass one made with asynchronous=False")
        if self._dask and executor.status in ("closed", "closing"):
            raise _lost_cluster(executor)
        self._executor, self._shared, self._key = executor, shared, uuid.uuid4().hex
        self._processes: Processes | None = None
        self._takes_part = takes_part and executor is None
        self._parcel: Any = None
        self._unsupplied: int = getattr(executor, "_max_workers", 0)
        self._seconds, self._tasks, self._time_left = 0.0, 0, time_left
        nested = getattr(_held, "busy", False) or multiprocessing.current_process().daemon
        self._may_start = executor is None and not nested
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(ctrl_c_never_lost())
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._stop_processes()
        self._parcel = None

    def _stop_processes(self) -> None:
        if self._processes:
            self._processes.stop()
            self._processes = self._executor = None

    def map(
        self, function: Callable[[Any, Any], Any], tasks: Sequence[Any], stop: Callable[[], bool] = lambda: False
    ) -> Iterator[Any]:
        """Yield the results in order. They end early once ``stop()`` is true."""
        done = 0
        while done < len(tasks) and not stop():
            give_up_if_late()
            if len(tasks) - done > 1:
                self.expect(self._seconds / max(self._tasks, 1) * (len(tasks) - done) + self._seconds / 2)
            if self._executor is None:
                yield self._here(function, tasks[done])
                done += 1
                continue
            try:
                for result in (self._side_by_side if self._takes_part else self._remote)(function, tasks[done:], stop):
                    done += 1
                    yield result
            except concurrent.futures.BrokenExecutor as error:
                if not self._processes:
                    raise GridsecError(f"the executor has lost a worker ({error}); pass a new one") from error
                self._stop_processes()  # this process can still finish the work

    def expect(self, seconds: float) -> None:
        """Start processes if so much work makes it worth it. They get ready while this one goes on."""
        if not (self._may_start and seconds > PATIENCE and self._time_left() > STARTING):
            return
        self._may_start = False
        if (cores := usable_cores()) > 1:
            self.start(cores - self._takes_part)

    def start(self, n_processes: int) -> None:
        """Run all further tasks in processes. Unlike a task in this one, theirs can be given up halfway."""
        if multiprocessing.current_process().daemon:
            return  # it may have no children
        self._may_start = False
        # Where the system allows no more processes or pipes, this process does the work.
        with interrupts_put_off(), suppress(OSError):
            self._processes = Processes(n_processes, _hold, self._key, self._shared)
            self._executor = self._processes.executor

    def wait_until_ready(self) -> None:
        """Give each worker of the user's executor an empty task, so that it starts and loads the shared argument."""
        if self._executor is None or self._processes:
            return
        n_workers = self._unsupplied
        if self._dask:
            with _cluster_errors(self._executor):
                n_workers = sum(self._executor.nthreads().values())
        list(self.map(_do_nothing, range(max(n_workers, 1))))

    def _here(self, function: Callable[[Any, Any], Any], task: Any) -> Any:
        started = time.perf_counter()
        result = _as_task(function, self._shared, task)
        self._seconds, self._tasks = self._seconds + time.perf_counter() - started, self._tasks + 1
        return result

    def _side_by_side(
        self, function: Callable[[Any, Any], Any], tasks: Sequence[Any], stop: Callable[[], bool]
    ) -> Iterator[Any]:
        """This process takes the next task whenever the others have enough."""
        assert self._processes
        waiting, results, away = deque(range(len(tasks))), dict[int, Any](), dict[int, Any]()
        for due in range(len(tasks)):
            if due in results and stop():
                return
            while due not in results:
                if stop():
                    return
                give_up_if_late()
                self._processes.check_alive()
                count = self._processes.count * self._processes.are_ready()
                # Each has a second task at hand, but for the last few, of which one stays here.
                while len(waiting) > 1 and len(away) < count * (1 + (len(waiting) > 2 * count)):
                    number = waiting.popleft()
                    away[number] = self._submit(function, tasks[number])
                if waiting:
                    number = waiting.popleft()
                    results[number] = (self._here(function, tasks[number]), [])
                with interrupts_put_off():
                    if not waiting and due in away:
                        concurrent.futures.wait([away[due]], timeout=POLL)
                    results |= {number: away.pop(number).result() for number in list(away) if away[number].done()}
            yield _delivered(results.pop(due))

    def _submit(self, function: Callable[[Any, Any], Any], task: Any, with_shared: bool = False) -> Any:
        try:
            if not self._dask:
                parcel = (self._shared,) if with_shared else None
                with interrupts_put_off():
                    return self._executor.submit(_run, function, self._key, parcel, task)
            with _cluster_errors(self._executor):
                if self._parcel is None:
                    # A task, unlike scattered data, is computed again if every worker that held its result is lost.
                    self._parcel = self._executor.submit(_parcel, self._shared, pure=False)
                return self._executor.submit(_run, function, self._key, self._parcel, task, pure=False)
        except concurrent.futures.BrokenExecutor:
            raise
        except RuntimeError as error:
            raise GridsecError(f"the executor takes no tasks ({error}); pass one that is running") from error

    def _remote(
        self, function: Callable[[Any, Any], Any], tasks: Sequence[Any], stop: Callable[[], bool]
    ) -> Iterator[Any]:
        # A plain executor cannot address a worker, so the first tasks carry the shared argument, one for each.
        carriers, self._unsupplied = self._unsupplied, max(0, self._unsupplied - len(tasks))
        futures = [self._submit(function, task, with_shared=i < carriers) for i, task in enumerate(tasks)]
        try:
            done = 0
            while done < len(tasks) and not stop():
                give_up_if_late()
                if not self._has_finished(futures[done]):
                    continue
                try:
                    outcome = self._outcome(futures[done])
                except _MissingError:
                    with interrupts_put_off():
                        for i in range(done, len(tasks)):
                            if _lacked_shared(futures[i]):
                                futures[i] = self._submit(function, tasks[i], with_shared=i == done)
                    continue
                done += 1
                yield _delivered(outcome)
        finally:
            if not self._processes:
                # A Dask client that has lost its scheduler can cancel nothing, and need not.
                with suppress(Exception) if self._dask else interrupts_put_off():
                    for future in futures:
                        future.cancel()

    def _has_finished(self, future: Any) -> bool:
        """Wait a moment for a task, and say whether it has ended in any way."""
        if self._dask:
            # Dask's own timeout can cancel it halfway through fetching a result, which it does not survive.
            if future.done():
                return True
            if self._executor.status != "running":
                raise _lost_cluster(self._executor)
            time.sleep(DASK_POLL)
            return False
        if self._processes:
            self._processes.check_alive()
        with interrupts_put_off():
            concurrent.futures.wait([future], timeout=POLL)
            return bool(future.done())

    def _outcome(self, future: Any) -> tuple[Any, list[str]]:
        """Return the result and the warnings of a task that has ended, or raise its error."""
        try:
            with _cluster_errors(self._executor) if self._dask else interrupts_put_off():
                return future.result()
        except concurrent.futures.CancelledError as error:
            raise GridsecError(
                "the executor has cancelled its tasks, as it does when it is shut down; pass one that keeps running"
            ) from error
