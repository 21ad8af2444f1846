"""The usual way to place PMUs, for observability.

A PMU observes its own bus and, through the branch currents, that bus's neighbours.
"""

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
    """Return the fewest buses whose PMUs observe the whole grid, by integer programming.

    This is the usual placement for state estimation, in which a PMU observes its own bus and the neighbours. It does
    not look at any attack: pass its buses to :func:`gridsec.evaluate_monitors` for that.

    Parameters
    ----------
    network
        A net, a graph or a grid.
    zero_injection
        Whether Kirchhoff's law at a bus with no load and no generator may give one more voltage among that bus and
        its neighbours.
    time_limit
        Seconds after which to give up with an error.

    Returns
    -------
    tuple
        The labels of the buses.

    Examples
    --------
    >>> import gridsec
    >>> len(gridsec.pmu_placement(gridsec.load("paper14")))
    4
    """
    zero_injection = arguments.flag("zero_injection", zero_injection)
    deadline = Deadline(arguments.time_limit(time_limit))
    grid = as_grid(network)
    buses = Buses(grid)
    passive = np.flatnonzero(grid["zero_injection"].values & zero_injection)
    rows, lowest = _observation_rows(_sight(Network.of(grid)), buses, passive)
    n_buses = len(buses.visible)
    cost = (np.arange(rows.shape[1]) < n_buses).astype(float)
    try:
        ones = solve_binary(rows, lowest, np.full(len(lowest), np.inf), cost, deadline)
    except OutOfTimeError as error:
        message = f"the fewest PMUs were not proved in time ({error}); raise time_limit"
        raise GridsecError(message, keywords=["time_limit"]) from error
    assert ones is not None  # a PMU at every bus would do
    return buses.labels_at(buses.visible[i] for i in ones if i < n_buses)


def _sight(network: Network) -> sparse.csr_array:
    """Return a matrix with 1 where two nodes are the same or are joined by a branch."""
    ends = network.ends[network.susceptance != 0]
    links = _ones_at(ends[:, 0], ends[:, 1], (network.n_buses, network.n_buses))
    return sparse.csr_array((links + links.T + sparse.eye_array(network.n_buses)) > 0, dtype=float)


def _ones_at(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _observation_rows(sees: sparse.csr_array, buses: Buses, passive: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the rows of the integer program, and the lowest value of each.

    Its unknowns are a PMU at each bus, and then each pair of a ``passive`` bus's current law and a voltage in it. Every
    bus is observed, and each law gives one voltage at most. A hidden node need be observed only where a law that holds
    its voltage is used.
    """
    n_buses = len(buses.visible)
    law, node = sees[passive].nonzero()
    pairs = np.arange(len(law))
    given = _ones_at(node, pairs, (sees.shape[0], len(pairs)))
    observed = sparse.hstack([sees[:, buses.visible], given], format="csr")
    used = _ones_at(law, n_buses + pairs, (len(passive), n_buses + len(pairs)))
    is_hidden = buses.hidden[node]
    observed_where_used = observed[node[is_hidden]] - used[law[is_hidden]]
    rows = sparse.vstack([observed[buses.visible], -used, observed_where_used], format="csr")
    return rows, np.r_[np.ones(n_buses), -np.ones(len(passive)), np.zeros(is_hidden.sum())]


def widest_view(problem: Problem, constraints: PlacementConstraints) -> tuple[int, ...]:
    """Return the feasible set whose PMUs observe the most buses. Of such sets, it is one that sees them most often.

    Only the area's buses count. The program's unknowns are a PMU at each candidate, and then whether each bus is
    observed.
    """
    feasible = constraints.feasible
    sees = _sight(problem.network)[problem.area.sites(problem.buses)]
    by_new = sees[:, feasible.candidates]
    by_installed = sees[:, feasible.installed].sum(axis=1)
    n_buses = len(by_installed)
    on_island, needed = constraints.island_rows(problem)
    rows = sparse.block_array([[by_new, -sparse.eye_array(n_buses)], [sparse.csr_array(on_island, dtype=float), None]])
    sightings = by_new.sum(axis=0)
    # One more observed bus outweighs all sightings together.
    cost = -np.r_[sightings, np.full(n_buses, sightings.sum() + 1)]
    chosen = solve_affordable(feasible, rows, np.r_[-by_installed, needed], cost)
    assert chosen is not None  # the constraints are known to be feasible
    return feasible.monitors(chosen)
