"""Integer programs in binary unknowns, on HiGHS."""

from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

SLACK = 1e-9
"""The share by which a sum of prices may pass the budget, so that 0.1 + 0.2 fits into 0.3."""


class OutOfTimeError(Exception):
    """The integer program was stopped before it had an answer."""


def solve_binary(
    rows: np.ndarray | sparse.sparray,
    lowest: np.ndarray,
    highest: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[int] | None:
    """The ones of a binary x with lowest ≤ rows x ≤ highest, of least cost. None proves that there is no such x."""
    matrix = sparse.csr_array(rows, dtype=float)
    n = matrix.shape[1]
    if not n:
        return [] if np.all(lowest <= 0) and np.all(highest >= 0) else None
    solver = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": SLACK}
    for option, value in options.items():
        solver.setOptionValue(option, value)
    columns = np.arange(n, dtype=np.int32)
    solver.addVars(n, np.zeros(n), np.ones(n))
    solver.changeColsIntegrality(n, columns, np.ones(n, dtype=np.uint8))
    if cost is not None:
        solver.changeColsCost(n, columns, cost)
    solver.addRows(len(lowest), lowest, highest, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if stop is not None:
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop()))
    solver.run()
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise OutOfTimeError(solver.modelStatusToString(status))
    return np.flatnonzero(np.array(solver.getSolution().col_value) > 0.5).tolist()
