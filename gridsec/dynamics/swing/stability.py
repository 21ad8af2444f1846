"""Checks that the swing equations have a solution that settles, as every impact presumes."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.swing.island import SwingIsland, poles_of
from gridsec.dynamics.transfer import factor
from gridsec.grid.buses import Buses
from gridsec.grid.check import describe_branch
from gridsec.limits import MAX_DENSE_SIZE
from gridsec.notes import listing

ZERO = 1e-11
"""An eigenvalue, or a real part, below this share of the largest eigenvalue is zero to rounding."""

CLEAR = 1e-6
"""Where more than this share of a circuit's flow can take another way, rounding cannot turn that share's sign."""


def stability_problems(grid: xr.Dataset, equations: Equations, *, must_decay: bool) -> Iterator[str]:
    """What keeps each island from being stable. Undamped swings are a question only where they ``must_decay``."""
    flat, network = grid.attrs["operating_point"] == "flat", equations.network
    for number in range(network.island.max() + 1):
        members = equations.island == number
        negative = np.flatnonzero((network.susceptance < 0) & members[network.ends[:, 0]])
        undamped = must_decay and (members & equations.dynamic & (equations.damping == 0)).any()
        if not equations.dynamic[members].any():
            if not grid["hidden"].values[members[: network.n_buses]].all():
                yield f"{_island(grid, members)} has no inertia or damping; give a bus there some, or remove them"
            continue
        if must_decay and not equations.damping[members].any():
            yield f"{_island(grid, members)} has no damping, so a swing never dies down; give a machine there some"
            continue
        if flat and not len(negative) and not undamped:
            continue  # a Laplacian with damping at every machine
        try:
            island = SwingIsland(equations, number)
        except RuntimeError:
            yield _unstable_branches(grid, negative) if flat else _UNSTABLE_POINT
            continue
        if island.n_dynamic > MAX_DENSE_SIZE:
            yield (
                f"{_island(grid, members)} has {island.n_dynamic:,} machines, and the check of its stability is "
                f"limited to {MAX_DENSE_SIZE:,}; merge the small ones"
            )
        elif flat and len(negative) and len(culprits := _culprits(equations, island, negative)):
            yield _unstable_branches(grid, culprits)
        elif not flat or undamped:
            poles = poles_of(equations, island)
            growth, largest = poles.real.max(initial=-np.inf), np.abs(poles).max(initial=0)
            if growth > np.sqrt(ZERO) * 1e-2 * largest:
                yield _UNSTABLE_POINT
            elif must_decay and growth > -ZERO * largest:
                idle = np.unique(equations.at_bus[members & equations.dynamic & (equations.damping == 0)])
                yield f"a swing never dies down; give damping to the machines at {Buses(grid).describe(idle)}"


def doubtful_outages(equations: Equations, outages: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterator[int]:
    """Which outages of stable flat equations need the full check. Each is given by its branches and their lost shares.

    None may split the grid. With damping at every machine, an island is stable while the stiffness between its machines
    is positive. That stiffness has as many negative eigenvalues as K, less those of K with the machines held. So it
    stays positive if an outage changes both counts alike, which takes one sparse solve with each.
    """
    if not outages:
        return
    network, island, dynamic = equations.network, equations.island, equations.dynamic
    undamped = set(island[dynamic & (equations.damping == 0)].tolist())
    compensated = set(island[network.ends[network.susceptance < 0, 0]].tolist()) & set(island[dynamic].tolist())
    members = np.flatnonzero(np.isin(island, list(compensated)))
    references = members[np.unique(island[members], return_index=True)[1]]
    if compensated:
        whole, held = (
            _Detours(equations, np.setdiff1d(members, references)),
            _Detours(equations, members[~dynamic[members]]),
        )
    degree = np.bincount(network.ends.ravel(), minlength=network.n_buses)
    for i, (branches, share) in enumerate(outages):
        touched = set(island[network.ends[branches, 0]].tolist())
        if touched & undamped:
            yield i
        elif touched & compensated:
            lost, ends = network.susceptance[branches] * share, network.ends[branches]
            # A star point or an open end that is cut off would make K singular. Left on one branch, it changes nothing.
            for node in np.unique(ends):
                at_node = np.flatnonzero((ends == node).any(axis=1) & (share == 1))
                if len(at_node) == degree[node]:
                    lost[at_node[0]] = 0
            count = whole.n_negative(ends[lost != 0], lost[lost != 0])
            if count is None or count != held.n_negative(ends[lost != 0], lost[lost != 0]):
                yield i


class _Detours:
    """The stiffness K among some free unknowns, with the others held."""

    def __init__(self, equations: Equations, free: np.ndarray) -> None:
        self._free, self._size = free, len(equations.at_bus)
        self._lu = factor(equations.stiffness[:, free][free]) if len(free) else None

    def n_negative(self, ends: np.ndarray, lost: np.ndarray) -> int | None:
        """The negative eigenvalues of diag(1 / lost) - Eᵀ K⁻¹ E, with E the branches' incidence; None if unclear.

        K - E diag(lost) Eᵀ has that many more than K, less one for each negative entry of ``lost``.
        """
        transfers, columns, size = np.zeros((self._size, len(lost))), np.arange(len(lost)), np.sqrt(np.abs(lost))
        transfers[ends[:, 0], columns] += size
        transfers[ends[:, 1], columns] -= size
        transfers = transfers[self._free]
        carried = transfers.T @ self._lu.solve(transfers) if self._lu else 0.0
        values = np.linalg.eigvalsh(np.diag(np.sign(lost)) - carried)
        return int(np.sum(values < 0)) if np.all(np.abs(values) > CLEAR * np.abs(values).max(initial=1)) else None


_UNSTABLE_POINT = (
    "the operating point of its power flow is unstable: a swing around it grows; "
    "ease the dispatch, correct the machine data, or use the flat model (operating_point='flat')"
)


def _island(grid: xr.Dataset, members: np.ndarray) -> str:
    buses = Buses(grid)
    return f"the island of buses {buses.describe(buses.visible[members[buses.visible]], most=5)}"


def _culprits(equations: Equations, island: SwingIsland, negative: np.ndarray) -> np.ndarray:
    """The negative branches that a mode without restoring force leans on, most first; none if there is no such mode."""
    stiffness = island.restoring(island.extend(np.eye(island.n_dynamic)))
    size = np.abs(island.stiffness.diagonal()[: island.n_dynamic]).max() or 1.0
    values, shapes = np.linalg.eigh(stiffness + size / island.n_dynamic)  # lifts the drift alone
    if values[0] > ZERO * size:
        return negative[:0]
    angles = np.zeros(len(equations.at_bus))
    angles[island.unknowns] = island.extend(shapes[:, :1])[:, 0]
    share = -equations.network.susceptance[negative] * np.diff(angles[equations.network.ends[negative]])[:, 0] ** 2
    order = np.argsort(-share)
    return negative[order[share[order] >= 0.01 * share.max()]]


def _unstable_branches(grid: xr.Dataset, branches: np.ndarray) -> str:
    return (
        f"the model is unstable, as the negative reactance of {listing(describe_branch(grid, i) for i in branches)} "
        "outweighs the rest of its path; correct the value, or merge it with the line that it compensates"
    )
