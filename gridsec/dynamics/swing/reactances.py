"""How far power at a bus moves that bus's angle at once."""

import heapq
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.swing.equations import swing_equations
from gridsec.dynamics.transfer import factor

LEAST_PIVOT = 0.1
"""A node is eliminated only if its own entry is this share of its largest. Negative reactances can upset that."""

MOST_NEIGHBOURS = 24
"""Eliminating a node takes the square of its neighbours in steps. Past this many, a sparse solve is faster."""

BLOCK = 32
"""Right-hand sides solved at a time, to bound the memory."""

_Rows = list[dict[int, float]]
"""A sparse symmetric matrix: for each row, its entries by column."""


class _Star(NamedTuple):
    """An eliminated node. Its angle is power / pivot + Σ share × the neighbour's angle."""

    node: int
    pivot: float
    shares: list[tuple[int, float]]


def self_reactances(grid: xr.Dataset) -> np.ndarray:
    """F_ii of each visible bus: how far power there moves its angle at once, while the machines' angles stand still.

    It is the flat model's at any operating point, so that both answer the same question.
    """
    equations = swing_equations(grid, "flat")
    algebraic = np.flatnonzero(~equations.dynamic & np.isin(equations.island, equations.island[equations.dynamic]))
    result = np.zeros(len(equations.at_bus))
    result[algebraic] = inverse_diagonal(equations.stiffness[:, algebraic][algebraic])
    return result[: equations.network.n_buses][~grid["hidden"].values.astype(bool)]


def inverse_diagonal(matrix: sparse.sparray) -> np.ndarray:
    """The diagonal of Z = matrix⁻¹, for a symmetric matrix, by selected inversion.

    Nodes are eliminated by star-mesh transforms, and then put back in reverse. Each needs Z only among its neighbours:
    Z_ij = Σ_k share_k Z_kj, and Z_ii = 1 / pivot + Σ_k share_k Z_ik.
    """
    entries = sparse.coo_array(matrix)
    rows: _Rows = [{i: 0.0} for i in range(matrix.shape[0])]
    for i, j, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        rows[i][j] = value
        rows[j].setdefault(i, 0.0)
    stars = _eliminate(rows)
    inverse = _invert_rest(rows)
    for node, pivot, shares in reversed(stars):
        own = 1 / pivot
        for j, share_j in shares:
            known, mutual = inverse[j], 0.0
            for k, share in shares:
                mutual += share * known[k]
            inverse[node][j] = known[node] = mutual
            own += share_j * mutual
        inverse[node][node] = own
    return np.array([row[i] for i, row in enumerate(inverse)])


def _eliminate(rows: _Rows) -> list[_Star]:
    """Empty the row of every node that is cheap and safe to eliminate, those with the fewest neighbours first."""
    stars, queue = [], sorted((len(row), node) for node, row in enumerate(rows))
    while queue and queue[0][0] <= MOST_NEIGHBOURS + 1:
        size, node = heapq.heappop(queue)
        row = rows[node]
        if size != len(row) or abs(row[node]) <= LEAST_PIVOT * max(map(abs, row.values())):
            continue  # it is queued again whenever a neighbour goes
        pivot, rows[node] = row.pop(node), {}
        shares = [(j, -value / pivot) for j, value in row.items()]
        for j, value in row.items():
            mesh = rows[j]
            del mesh[node]
            for k, share in shares:
                mesh[k] = mesh.get(k, 0.0) + value * share
            heapq.heappush(queue, (len(mesh), j))
        stars.append(_Star(node, pivot, shares))
    return stars


def _invert_rest(rows: _Rows) -> _Rows:
    """The inverse of the rows that are left, wherever they have an entry."""
    inverse: _Rows = [{} for _ in rows]
    left = [node for node, row in enumerate(rows) if row]
    if not left:
        return inverse
    place = {node: i for i, node in enumerate(left)}
    i, j, values = zip(*((place[a], place[b], value) for a in left for b, value in rows[a].items()), strict=True)
    lu = factor(sparse.coo_array((values, (i, j))))
    for start in range(0, len(left), BLOCK):
        block = left[start : start + BLOCK]
        for node, column in zip(block, lu.solve(np.eye(len(left), len(block), -start)).T, strict=True):
            inverse[node] = {other: float(column[place[other]]) for other in rows[node]}
    return inverse
