"""The swing equations of a grid, flat or around its power flow.

How far power at a bus moves that bus's angle at once.
"""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.network import Network, laplacian
from gridsec.dynamics.transfer import factor
from gridsec.grid.power_flow import admittance_matrix, branch_admittances, shunt_admittances, voltages


@dataclass(frozen=True, eq=False)
class Equations:
    """``M z'' + D z' + K z = u`` with diagonal M and D.

    The unknowns are the angles of the grid's buses in order, then those of the rotors, and around a power flow the
    voltage magnitudes. K is zero on the drift of an island: all its angles equal.
    """

    inertia: np.ndarray
    damping: np.ndarray
    stiffness: sparse.csc_array
    at_bus: np.ndarray
    """The bus that each unknown belongs to."""
    network: Network
    n_angles: int
    is_laplacian: bool
    """Whether K is the Laplacian of the branches and the rotors' ties, as it is in the flat model."""

    @cached_property
    def island(self) -> np.ndarray:
        """The island of each unknown."""
        return self.network.island[self.at_bus]

    @cached_property
    def dynamic(self) -> np.ndarray:
        """Which unknowns have inertia or damping. The others are algebraic."""
        return (self.inertia > 0) | (self.damping > 0)

    @cached_property
    def idle(self) -> np.ndarray:
        """Which unknowns are on an island with no machine. They are hidden nodes that an outage has cut off."""
        return ~np.isin(self.island, self.island[self.dynamic])

    @cached_property
    def poles(self) -> dict[int, np.ndarray]:
        """Those of each island that have been found so far."""
        return {}

    def without(self, branches: np.ndarray, share: np.ndarray) -> "Equations":
        """The flat equations once these branches have lost the given share of their susceptance."""
        # Assembled anew, as subtracting a very strong branch would leave its rounding behind as a shunt.
        network = self.network.without(branches, share)
        rotors = np.arange(network.n_buses, len(self.at_bus))
        ends = np.vstack([network.ends, np.column_stack([self.at_bus[rotors], rotors])])
        stiffness = laplacian(ends, np.r_[network.susceptance, self.stiffness.diagonal()[rotors]], len(self.at_bus))
        stiffness.eliminate_zeros()
        return replace(self, stiffness=stiffness, network=network)


def swing_equations(grid: xr.Dataset, operating_point: str | None = None) -> Equations:
    """Assemble ``M z'' + D z' + K z = u``, at the grid's own operating point unless another is named.

    A machine with a transient reactance gets a rotor: a further node, tied to its bus by 1/x'd, that carries M and D.
    """
    network = Network.of(grid)
    n, ends, susceptance = network.n_buses, network.ends, network.susceptance
    inertia, damping, reactance = (
        grid[name].values.astype(float) for name in ("inertia", "damping", "transient_reactance")
    )
    machine = (inertia > 0) | (damping > 0)
    behind = np.flatnonzero(machine & (reactance > 0))
    ties = np.column_stack([behind, n + np.arange(len(behind))])
    at_bus = np.concatenate([np.arange(n), behind])
    carrier = np.concatenate([machine & (reactance == 0), np.ones(len(behind), dtype=bool)])

    is_flat = (operating_point or grid.attrs["operating_point"]) == "flat"
    if is_flat:
        stiffness = laplacian(np.vstack([ends, ties]), np.r_[susceptance, 1 / reactance[behind]], len(at_bus))
    else:
        if "flat_voltage" in grid:
            reactance = reactance * grid["flat_voltage"].values ** 2
        stiffness = _ac_jacobian(grid, ends, ties, np.radians(reactance[behind]), free=~carrier)
        at_bus = np.concatenate([at_bus, at_bus[~carrier]])
        carrier = np.pad(carrier, (0, len(at_bus) - len(carrier)))
    inertia = inertia[at_bus] * carrier
    damping = damping[at_bus] * carrier
    return Equations(inertia, damping, stiffness, at_bus, network, n + len(behind), is_laplacian=is_flat)


def _ac_jacobian(
    grid: xr.Dataset, ends: np.ndarray, ties: np.ndarray, reactance: np.ndarray, free: np.ndarray
) -> sparse.csc_array:
    """∂(P, Q)/∂(θ, |V|) of the power S = V conj(Y V) that leaves each node, with every machine's |V| held.

    With the terms S_ij = V_i conj(Y_ij V_j), ∂S/∂θ = j (diag(S) - S_ij) and ∂S/∂ln|V| = diag(S) + S_ij. The
    magnitudes are scaled like the angles, which changes nothing as they are hidden.
    """
    n, size = grid.sizes["bus"], len(free)
    shunts, voltage = (np.pad(values, (0, size - n)) for values in (shunt_admittances(grid), voltages(grid)))
    admittance = sparse.csr_array(admittance_matrix(ends, branch_admittances(grid), shunts))
    terminal, rotor = ties.T
    voltage[rotor] = voltage[terminal] + 1j * reactance * (admittance @ voltage)[terminal]
    admittance = admittance + laplacian(ties, 1 / (1j * reactance), size)

    terms = sparse.diags_array(voltage) @ admittance.conj() @ sparse.diags_array(voltage.conj())
    power = sparse.diags_array(terms.sum(axis=1))
    by_angle, by_magnitude = sparse.csr_array(1j * (power - terms)), sparse.csr_array(power + terms)[:, free]
    blocks = [[by_angle.real, by_magnitude.real], [by_angle.imag[free], by_magnitude.imag[free]]]
    return sparse.block_array(blocks, format="csc") * (np.pi / 180)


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
