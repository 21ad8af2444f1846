"""Starts and stops this machine's worker processes, so that neither Ctrl-C nor a dead worker can hang the program.

Python raises Ctrl-C between any two steps of the main thread, also where it does harm or gets lost. The context
managers at the end guard those places.
"""

import _thread
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker
from typing import Any

THREAD_END = 1.0
"""Seconds to wait for a thread that served the workers. It has nothing left to do, so it needs far less."""

AGAIN_AFTER = 0.05
"""Seconds after which a lost Ctrl-C is repeated. At once, it would be lost in the same place."""

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # or loky takes a worker's caches for a leak, and replaces it with a warning
}


class Processes:
    """A pool of worker processes, each of which runs ``prepare(*arguments)`` first. They start in the background."""

    def __init__(self, count: int, prepare: Callable[..., None], *arguments: Any) -> None:
        import loky
        from loky.backend import get_context, reduction

        self.count = count
        self._other_threads = set(threading.enumerate())
        # The arguments go through a pipe of their own. loky would write them as it starts a process, and wait for ever
        # if that process died before it had read them all.
        try:
            preparation = bytes(reduction.dumps((prepare, arguments)))
        except Exception as error:  # a user's function may hold a lock, an open file or anything else
            raise pickle.PicklingError(str(error)) from error
        context = get_context("loky")
        self._reader, writer = context.Pipe(duplex=False)
        self._sender = threading.Thread(target=_send, args=(writer, preparation, count), daemon=True)
        # Unlike multiprocessing's, loky's processes start afresh without running the user's script again.
        self.executor = loky.ProcessPoolExecutor(
            count, context=context, initializer=_begin, initargs=(self._reader, context.Lock()), env=_ENVIRONMENT
        )
        with _ctrl_c_blocked():
            try:
                self._first_task = self.executor.submit(os.getpid)
            except OSError:
                for process in self.executor._processes.values():
                    process.terminate()
                raise
            self._sender.start()
        self._workers = list(self.executor._processes.values())

    def are_ready(self) -> bool:
        """Return whether at least one worker has started."""
        with interrupts_put_off():
            return bool(self._first_task.done())

    def check_alive(self) -> None:
        """Raise ``BrokenExecutor`` if a worker has died. loky misses one that dies halfway through sending a result."""
        if self._has_lost_worker():
            raise BrokenExecutor("a worker process has died")

    def stop(self) -> None:
        """Stop the workers at once, whatever they are doing."""
        if self._has_lost_worker():
            # loky waits for the rest of a half-sent result until no process can write to that pipe any more.
            for process in self._workers:
                process.terminate()
            self.executor._result_queue._writer.close()
        self.executor.shutdown(wait=True, kill_workers=True)
        self._reader.close()
        self._sender.join(timeout=THREAD_END)
        # loky's feeder frees the semaphores as it ends. If Python exits first, the user is warned of a leak.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(timeout=THREAD_END)

    def _has_lost_worker(self) -> bool:
        return bool(connection.wait([process.sentinel for process in self._workers], timeout=0))


def _send(writer: Any, preparation: bytes, count: int) -> None:
    """Write one copy of the preparation for each worker, or as many as are read before the workers are stopped."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})  # the user may have set it to end the program
    with writer, suppress(OSError):
        for _ in range(count):
            writer.send_bytes(preparation)


def _begin(reader: Any, lock: Any) -> None:
    """Read one copy of the preparation in a new worker, and run it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with lock, reader:
        preparation = reader.recv_bytes()
    prepare, arguments = pickle.loads(preparation)
    prepare(*arguments)


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Block Ctrl-C, so that the processes that are started in this block inherit that and never get it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def interrupts_put_off() -> Iterator[None]:
    """Make Ctrl-C wait until this brief block ends, and also the handler of the user's own alarm, if there is one.

    Futures and queues take their locks in Python code. An exception just after that leaves the lock held, and the
    executor's own thread, which a shutdown waits for, then waits for the lock for ever. An alarm's handler mostly
    raises, as a timeout does. The alarm's timer is left alone.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGALRM] if hasattr(signal, "SIGALRM") else [signal.SIGINT]
    handlers = {number: signal.getsignal(number) for number in numbers if callable(signal.getsignal(number))}
    arrived: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda received, _: arrived.append(received))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in arrived:
            signal.raise_signal(received)


@contextmanager
def ctrl_c_never_lost() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a destructor or a weak reference's callback, where Python would drop it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = sys.unraisablehook

    def repeat(dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(AGAIN_AFTER, _thread.interrupt_main).start()
        else:
            before(dropped)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = before
