"""Phasor measurement units. One at a bus observes that bus and, through the branch currents, its neighbours."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.inputs import as_grid
from gridsec.problem.problem import Problem
from gridsec.runtime.deadline import Deadline, OutOfTimeError
from gridsec.runtime.settings import with_default_float_errors
from gridsec.search.feasible import solve_affordable, solve_binary


@with_default_float_errors
def pmu_placement(
    network: Any, *, zero_injection: bool = False, time_limit: float | None = None
) -> tuple[Hashable, ...]:
    """The fewest buses whose PMUs observe the whole grid, by integer programming.

    Parameters
    ----------
    zero_injection
        Whether Kirchhoff's law at a bus with no load and no generator may give one more voltage among that bus and
        its neighbours.
    time_limit
        Seconds after which to give up with an error.

    Examples
    --------
    >>> import gridsec
    >>> len(gridsec.pmu_placement(gridsec.load("paper14")))
    4
    """
    zero_injection = arguments.flag("zero_injection", zero_injection)
    deadline = Deadline(arguments.time_limit(time_limit))
    grid = as_grid(network)
    buses, sees = Buses(grid), _sight(Network.of(grid))
    rows, lowest = _observation_rows(sees, buses, np.flatnonzero(grid["zero_injection"].values & zero_injection))
    n = len(buses.visible)
    cost = (np.arange(rows.shape[1]) < n).astype(float)
    try:
        ones = solve_binary(rows, lowest, np.full(len(lowest), np.inf), cost, deadline)
    except OutOfTimeError as error:
        raise GridsecError(f"the fewest PMUs were not proved in time ({error}); raise time_limit") from error
    assert ones is not None  # a PMU at every bus would do
    return buses.labels_at(buses.visible[i] for i in ones if i < n)


def _sight(network: Network) -> sparse.csr_array:
    """1 where two nodes are the same or are joined by a branch."""
    ends, n = network.ends[network.susceptance != 0], network.n_buses
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(n, n))
    return sparse.csr_array((links + links.T + sparse.eye_array(n)) > 0, dtype=float)


def _observation_rows(sees: sparse.csr_array, buses: Buses, passive: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows that are at least ``lowest``, over the PMUs and then the pairs of a passive bus and a voltage that it gives.

    Every bus is observed, and each passive bus gives one voltage at most. A hidden node need be observed only where an
    equation that holds its voltage is used.
    """
    law, node = sees[passive].nonzero()
    pairs, n = np.arange(len(law)), len(buses.visible)
    given = sparse.csr_array((np.ones(len(pairs)), (node, pairs)), shape=(sees.shape[0], len(pairs)))
    observed = sparse.hstack([sees[:, buses.visible], given], format="csr")
    used = sparse.csr_array((np.ones(len(pairs)), (law, n + pairs)), shape=(len(passive), n + len(pairs)))
    hidden = buses.hidden[node]
    rows = sparse.vstack([observed[buses.visible], -used, observed[node[hidden]] - used[law[hidden]]], format="csr")
    return rows, np.r_[np.ones(n), -np.ones(len(passive)), np.zeros(hidden.sum())]


def widest_view(problem: Problem, constraints: PlacementConstraints) -> tuple[int, ...]:
    """The set that may be chosen whose PMUs observe the most buses; of such sets, one that sees them most often."""
    feasible = constraints.feasible
    sees = _sight(problem.network)[problem.buses.visible]
    new, held = sees[:, feasible.candidates], sees[:, feasible.installed].sum(axis=1)
    hits, needed = constraints.island_rows(problem)
    rows = sparse.block_array([[new, -sparse.eye_array(len(held))], [sparse.csr_array(hits, dtype=float), None]])
    sightings = new.sum(axis=0)
    cost = -np.r_[sightings, np.full(len(held), sightings.sum() + 1)]
    chosen = solve_affordable(feasible, rows, np.r_[-held, needed], cost)
    assert chosen is not None  # the purchase is known to be possible
    return feasible.monitors(chosen)
