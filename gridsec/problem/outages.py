"""The single circuits that may be out during an attack, and which of them would split the grid."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.grid.buses import Buses
from gridsec.grid.check import describe_branch
from gridsec.grid.schema import bus_values
from gridsec.numbering import components
from gridsec.problem.circuit_labels import CircuitLabel, branches_among, circuit_label, named_circuits


class Outage(NamedTuple):
    """The loss of one circuit."""

    label: CircuitLabel
    description: str
    branches: np.ndarray
    """Its rows in the grid. A three-winding transformer has three."""
    share: np.ndarray
    """The part of each row that is lost, which is below 1 where a row stands for parallel circuits."""

    @property
    def identity(self) -> Hashable:
        """What tells it from any other outage. The label does not, as a graph's parallel edges share theirs."""
        return self.label, self.branches.tobytes()


def circuits(grid: xr.Dataset, buses: Buses, network: Network) -> list[Outage]:
    """Return the outage of one circuit of each of the grid's elements. A three-winding transformer goes out whole."""
    rows_of: dict[tuple[str, int], list[int]] = {}
    elements = zip(grid["branch_table"].values.tolist(), grid["branch_index"].values.tolist(), strict=True)
    for row, element in enumerate(elements):
        rows_of.setdefault(element, []).append(row)
    share = 1 / grid["circuits"].values
    outages = []
    for rows in rows_of.values():
        label = circuit_label(grid, buses, network.ends, rows[0])
        outages.append(Outage(label, _describe(grid, buses, network, rows), np.array(rows), share[rows]))
    return outages


def _describe(grid: xr.Dataset, buses: Buses, network: Network, rows: list[int]) -> str:
    """Return a text such as ``line 7 from bus 4 to 5``. A graph's edge is known by its ends already."""
    text = describe_branch(grid, rows[0])
    ends = [buses.labels[bus] for bus in network.ends[rows].ravel() if not buses.hidden[bus]]
    if grid["branch_table"].values[rows[0]] == "edge" or not ends:
        return text
    if len(ends) == 1:
        return f"{text} at bus {ends[0]}"
    return f"{text} from bus {ends[0]} to {' and '.join(map(str, ends[1:]))}"


def splitting(grid: xr.Dataset, network: Network, outages: Sequence[Outage]) -> list[bool]:
    """Return whether each outage cuts a bus or a machine off from the rest of its island."""
    is_real = ~grid["hidden"].values.astype(bool) | (grid["inertia"].values > 0) | (grid["damping"].values > 0)
    is_real |= bus_values(grid, "infinite_bus_susceptance") > 0
    is_bridge = _bridges(network)
    n_islands = len(np.unique(network.island[is_real]))

    def splits(lost: np.ndarray) -> bool:
        if len(lost) <= 1 and not is_bridge[lost].any():
            return False
        if len(lost) == 1 and is_real[network.ends[lost]].all():
            return True
        # What is cut off may be a star point or an open line end alone.
        kept = network.susceptance != 0
        kept[lost] = False
        return len(np.unique(components(network.ends[kept], network.n_buses)[is_real])) > n_islands

    return [splits(outage.branches[outage.share == 1]) for outage in outages]


def _bridges(network: Network) -> np.ndarray:
    """Return whether each branch is the only way between its ends."""
    is_live = network.susceptance != 0
    pairs = [(first, second) for first, second in np.sort(network.ends[is_live], axis=1).tolist()]
    n_branches = Counter(pairs)
    only_ways = {(min(pair), max(pair)) for pair in nx.bridges(nx.Graph(list(n_branches)))}
    is_bridge = np.zeros(len(is_live), dtype=bool)
    is_bridge[is_live] = [pair in only_ways and n_branches[pair] == 1 for pair in pairs]
    return is_bridge


def listed_outages(wanted: Any, grid: xr.Dataset, buses: Buses) -> str | list[CircuitLabel] | None:
    """Return the keyword ``outages`` as None, as ``"n-1"``, or as the labels of circuits that the grid has."""
    if wanted is None or (isinstance(wanted, str) and wanted.lower() == "n-1"):
        return wanted
    return named_circuits("outages", wanted, grid, buses)


def wanted_outages(grid: xr.Dataset, network: Network, wanted: str | Sequence[CircuitLabel]) -> list[Outage]:
    """Return the outages of all circuits for ``"n-1"``, or else of those with these labels that the grid has."""
    buses = Buses(grid)
    outages = circuits(grid, buses, network)
    if isinstance(wanted, str):
        return outages
    is_wanted = branches_among(wanted, grid, buses)
    return [outage for outage in outages if is_wanted[outage.branches[0]]]
