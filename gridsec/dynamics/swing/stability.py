"""Checks that the swing equations have a solution that settles, as every impact presumes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.swing.island import Island
from gridsec.errors import listing
from gridsec.grid.check import describe_branch
from gridsec.grid.labels import Buses
from gridsec.limits import MAX_DENSE_SIZE

ZERO = 1e-11
"""An eigenvalue, or a real part, below this share of the largest eigenvalue is zero to rounding."""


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
            island = Island(equations, number)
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
            poles = np.linalg.eigvals(island.full_model().a)
            growth = np.delete(poles, np.abs(poles).argmin()).real.max(initial=-np.inf)
            if growth > np.sqrt(ZERO) * 1e-2 * np.abs(poles).max():
                yield _UNSTABLE_POINT
            elif must_decay and growth > -ZERO * np.abs(poles).max():
                idle = np.unique(equations.at_bus[members & equations.dynamic & (equations.damping == 0)])
                yield f"a swing never dies down; give damping to the machines at {Buses(grid).describe(idle)}"


_UNSTABLE_POINT = (
    "the operating point of its power flow is unstable: a swing around it grows; "
    "ease the dispatch, correct the machine data, or use the flat model (operating_point='flat')"
)


def _island(grid: xr.Dataset, members: np.ndarray) -> str:
    buses = Buses(grid)
    return f"the island of buses {buses.describe(buses.visible[members[buses.visible]], most=5)}"


def _culprits(equations: Equations, island: Island, negative: np.ndarray) -> np.ndarray:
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
