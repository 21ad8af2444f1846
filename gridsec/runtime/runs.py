"""Shares out whole studies, each of which could use every core by itself."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from gridsec.runtime.workers import STARTING, TaskFunction, Workers, usable_cores


def map_runs(function: TaskFunction, shared: Any, tasks: Sequence[Any], executor: Any) -> Iterator[Any]:
    """Yield ``function(shared, task)`` for each task in order, and take no longer than a plain loop would.

    A worker does a whole run on one core, which would leave cores idle if there were few runs. So without an executor,
    the first runs are plain calls, until the rest divide evenly among the cores. Their time also shows whether workers
    are worth starting.
    """
    if isinstance(executor, ProcessPoolExecutor):
        from loky import wrap_non_picklable_objects

        # Unlike Dask and loky, Python's own pool cannot send a lambda or a notebook's function by itself.
        shared, *tasks = (wrap_non_picklable_objects(each, keep_wrapper=False) for each in (shared, *tasks))
    n_plain = 0 if executor is not None else 1 + (len(tasks) - 1) % usable_cores()
    seconds = 0.0
    for task in tasks[:n_plain]:
        started = time.perf_counter()
        result = function(shared, task)
        seconds = time.perf_counter() - started
        yield result
    rest = tasks[n_plain:]
    # This process can do short runs while the others start. A long run would keep it from handing out the next.
    with Workers(executor, shared, takes_part=seconds < STARTING) as workers:
        workers.expect(seconds * len(rest))
        yield from workers.map(function, rest)
