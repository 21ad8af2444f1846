"""The solves at a list of frequencies, compiled and by SuperLU, against dense algebra."""

import sys
from unittest.mock import patch

import numpy as np
import pytest
from scipy import sparse

from gridsec.dynamics import sweep
from gridsec.dynamics.transfer import Ports, Transfer, factor

SIZE = 90


def random_sparse(rng, n_rows, n_columns, density):
    return sparse.csr_array(rng.standard_normal((n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < density))


def random_transfers(rng):
    """Return transfers whose matrices are not symmetric and need rows swapped, and each one's dense G."""
    ports = Ports(random_sparse(rng, SIZE, 70, 0.02), random_sparse(rng, 60, SIZE, 0.02))
    transfers, dense = [], []
    for _ in range(3):
        diagonal = sparse.diags_array(np.where(rng.random(SIZE) < 0.2, 0.02, 2) * np.exp(6j * rng.random(SIZE)))
        matrix = diagonal + random_sparse(rng, SIZE, SIZE, 0.015) + 1j * random_sparse(rng, SIZE, SIZE, 0.01)
        transfers.append(Transfer(factor(matrix), ports))
        dense.append(ports.readings @ np.linalg.solve(matrix.toarray(), ports.inputs.toarray()))
    assert any((lu.perm_r != lu.perm_c).any() for lu, _ in transfers)
    return transfers, np.array(dense)


@pytest.mark.parametrize("fewest_compiled", [0, np.inf], ids=["compiled", "SuperLU"])
@pytest.mark.parametrize(("n_rows", "n_columns"), [(50, 1), (50, 3), (50, 45), (2, 45), (40, 65), (0, 5), (5, 0)])
def test_both_solves_give_the_dense_answer(fewest_compiled, n_rows, n_columns):
    rng = np.random.default_rng([n_rows, n_columns])
    transfers, dense = random_transfers(rng)
    rows = random_sparse(rng, n_rows, 60, 0.05)
    power = random_sparse(rng, 70, n_columns, 0.1)
    with patch.object(sweep, "FEWEST_COMPILED", fewest_compiled):
        solver = sweep.Sweep(transfers)
    assert (solver.factors[0] is transfers[0].lu) == bool(fewest_compiled)

    expected = rows.toarray() @ dense @ power.toarray()
    close = {"rtol": 0, "atol": 1e-11 * np.abs(dense).max()}
    response = solver.under(power)
    np.testing.assert_allclose(response.read(rows), expected, **close)
    np.testing.assert_allclose(response.read(), dense @ power.toarray(), **close)
    if n_columns:
        np.testing.assert_allclose(response.peaks(rows), np.abs(expected).max(axis=2), **close)
    np.testing.assert_allclose(response.read(rows, np.array([2, 0])), expected[[2, 0]], **close)


def test_without_numba_superlu_does_the_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "gridsec.dynamics.compiled", raising=False)
    monkeypatch.delattr("gridsec.dynamics.compiled", raising=False)
    monkeypatch.setattr(sweep, "_compiled_module", sweep._compiled_module.__wrapped__)
    monkeypatch.setattr(sweep, "FEWEST_COMPILED", 0)
    transfers, dense = random_transfers(np.random.default_rng(0))
    solver = sweep.Sweep(transfers)
    assert solver.factors[0] is transfers[0].lu
    np.testing.assert_allclose(solver.under(np.eye(70)).read(), dense, atol=1e-11 * np.abs(dense).max())


def test_a_function_is_compiled_where_no_folder_can_keep_its_code():
    from gridsec.dynamics import compiled

    source = {}
    exec("def twice(x):\n    return 2 * x", source)  # it has no file, so numba finds no place for it
    assert compiled._compiled(source["twice"])(4) == 8
