"""Integer programs in binary unknowns, on HiGHS."""

import threading
from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.runtime.clock import OutOfTimeError

POLL = 0.02
"""Seconds between two looks at whether HiGHS should stop."""


def solve_binary(
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    highest: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
    largest: np.ndarray | None = None,
) -> list[int] | None:
    """The ones of a binary x with lowest ≤ rows x ≤ highest, of least cost. None proves that there is no such x.

    The proof needs ``rows`` to hold whole numbers of a few digits, as HiGHS works to a tolerance. Prices go through
    :func:`~gridsec.search.choice.solve_affordable`. An unknown may count past 1, up to its entry in ``largest``.
    """
    matrix = sparse.csr_array(rows, dtype=float)
    n = matrix.shape[1]
    if not n:
        return [] if np.all(lowest <= 0) and np.all(highest >= 0) else None
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0, "threads": 1}.items():
        solver.setOptionValue(option, value)
    columns = np.arange(n, dtype=np.int32)
    solver.addVars(n, np.zeros(n), np.ones(n) if largest is None else largest)
    solver.changeColsIntegrality(n, columns, np.ones(n, dtype=np.uint8))
    if cost is not None:
        solver.changeColsCost(n, columns, cost)
    solver.addRows(len(lowest), lowest, highest, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    stopped = _run(solver, stop or (lambda: False))
    status, known = solver.getModelStatus(), highspy.HighsModelStatus
    if status == known.kOptimal:
        return np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5).tolist()
    if stopped and status in (known.kInterrupt, known.kTimeLimit, known.kInfeasible):
        # A search that was cut short proves nothing, whatever it says.
        raise OutOfTimeError(solver.modelStatusToString(status))
    if status == known.kInfeasible:
        return None
    raise GridsecError(
        f"the integer solver HiGHS failed with '{solver.modelStatusToString(status)}' on {len(lowest):,} rows and "
        f"{n:,} unknowns; name fewer candidates, or try another version of highspy"
    )


def _run(solver: highspy.Highs, stop: Callable[[], bool]) -> bool:
    """Solve, and say whether HiGHS was told to stop.

    HiGHS gets a thread of its own. Python raises Ctrl-C in the main thread, and there it would be raised inside
    HiGHS's callback, which swallows it.
    """
    stopped = stop()
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopped))
    running = threading.Lock()  # a join that Ctrl-C breaks takes the thread for ended, before Python 3.13
    running.acquire()

    def run() -> None:
        try:
            solver.run()
        finally:
            running.release()

    def halt() -> None:
        nonlocal stopped
        stopped = True
        solver.setOptionValue("time_limit", 0.0)  # presolve calls no callback, but it reads this as it goes

    try:
        threading.Thread(target=run, name="HiGHS").start()
        while not running.acquire(timeout=POLL):
            if stop():
                halt()
    except BaseException:
        halt()  # the thread ends on its own, and Python waits for it before it exits
        raise
    return stopped
