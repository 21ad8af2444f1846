"""A grid with a linear model from any other tool."""

import re
from numbers import Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.conditions import model_of
from gridsec.dynamics.descriptor.equations import Equations
from gridsec.dynamics.model import check_dense
from gridsec.dynamics.network import Network, laplacian
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.buses import Buses
from gridsec.grid.power_flow import admittance_matrix, branch_admittances, shunt_admittances, voltages
from gridsec.grid.schema import (
    assumptions_of,
    has_power_flow,
    note_attrs,
    why_no_power_flow,
    with_assumptions,
    with_variables,
    without_own_model,
)
from gridsec.notes import Note, listing
from gridsec.problem.inputs import as_grid, stable
from gridsec.runtime.settings import with_default_float_errors

if TYPE_CHECKING:
    import control

ROUNDING = 1e-12
"""A state is the drift if it misses its equations by less than this share of their terms."""

NEARLY_AT_REST = 1e-9
"""Up to this share it is taken for the drift only if the model is refused otherwise, and a note says so."""

_NAMES_A_BUS = re.compile(r"(power|angle|voltage)\[.*\]", re.DOTALL)

_OWN = Note("own_model", "The dynamics are the given state-space model. Machine data play no part in them.")


@with_default_float_errors
def from_state_space(system: "control.StateSpace", network: Any) -> xr.Dataset:
    """Return the grid of ``network`` with a linear model of your own.

    Parameters
    ----------
    system
        In continuous time, from each bus's MW to each bus's angle in degrees, in the order that
        :func:`gridsec.state_space` gives. Each bus's voltage magnitude in pu may follow as further outputs. Signals
        that are named ``power[bus]``, ``angle[bus]`` and ``voltage[bus]`` may come in any order. It may have a
        feedthrough, and must be stable but for a common drift of an island's angles, which it need not have.
    network
        A net, a graph or a grid, which gives the labels, the islands and the branches' flows. A graph may be directed:
        two buses then have one branch, with the mean weight of the edges between them.

    Returns
    -------
    xarray.Dataset
        The grid with that model in place of its swing equations. Every function takes it as its ``network``.

    Examples
    --------
    >>> import control, gridsec, networkx as nx
    >>> chain = control.ss([[-1, 0], [1, -1]], [[1, 0], [0, 1]], [[1, 0], [0, 1]], 0)
    >>> grid = gridsec.from_state_space(chain, nx.DiGraph([(0, 1)]))
    >>> round(gridsec.attack_impact(grid, monitors=[0], attacked=[0], threshold=0.5, attack_energy=9).value, 2)
    1.0
    """
    a, b, c, d = _matrices(system)
    has_voltages = len(c) == 2 * b.shape[1]
    grid = without_own_model(as_grid(_undirected(network), solve=has_voltages))
    buses = Buses(grid)
    n_shown = len(buses.visible)
    if b.shape[1] != n_shown or len(c) not in (n_shown, 2 * n_shown):
        raise GridsecError(
            f"system has {b.shape[1]} inputs and {len(c)} outputs, but the network has {n_shown} buses; give one "
            "input for each bus, and as outputs each bus's angle, or the angles and then the voltages"
        )
    inputs, outputs = _bus_order(system, buses)
    in_order = [a, b[:, inputs], c[outputs], d[np.ix_(outputs, inputs)]]

    classical = assumptions_of(grid)
    notes = [_OWN, *(note for note in classical if note.code != "graph_machine_default")]
    if has_voltages and has_power_flow(grid):
        grid = grid.assign_attrs(operating_point="power_flow")
    elif has_voltages:
        template = "Flows follow from the angles alone, as {reason}."
        notes.append(Note("flows_without_power_flow", template, reason=why_no_power_flow(grid)))
    elif grid.attrs["operating_point"] == "power_flow":
        template = "The model has no voltage outputs, so flows are those at constant voltage magnitudes."
        notes.append(Note("flows_at_constant_voltages", template))

    variables = _model_variables(grid, in_order, system.state_labels, has_voltages)
    grid = with_variables(grid, variables, dynamics="state_space", **note_attrs("classical_assumptions", classical))
    equations = Equations.of(grid)
    grid = with_variables(grid, {"state_drift": _drift(equations, ROUNDING)[0]})
    near_drift, leak = _drift(equations, NEARLY_AT_REST)
    if leak > ROUNDING and any(model_of(grid).problems(grid, must_decay=True)):
        grid = with_variables(grid, {"state_drift": near_drift})
        template = "The angles' common drift is taken as exact, though it misses its equations by {leak:.1g} of them."
        notes.append(Note("drift_taken_as_exact", template, leak=float(leak)))
    return stable(with_assumptions(grid, dict.fromkeys(notes)))


def _model_variables(
    grid: xr.Dataset, matrices: list[np.ndarray], state_names: list[str], has_voltages: bool
) -> dict[str, Any]:
    """Return A, B, C and D as the variables of a grid's own equations E x' = A x + B u.

    The outputs become further unknowns: x holds the states, then every node's angle, and then any voltages.
    """
    a, b, c, d = matrices
    buses = Buses(grid)
    shown = buses.visible
    kinds = ("angle", "voltage") if has_voltages else ("angle",)
    n_nodes = len(buses.labels)
    n_states = len(a)
    n_readings = n_nodes * len(kinds)

    # A reading is either an output of the system, or belongs to a hidden node and follows from its balance.
    outputs = np.r_[shown, n_nodes + shown][: len(c)]
    to_readings = sparse.eye_array(n_readings, format="csr")[:, outputs]
    if has_voltages and "voltage" in grid:
        to_readings = sparse.diags_array(np.r_[np.ones(n_nodes), 1 / grid["voltage"].values]) @ to_readings
    is_output = np.isin(np.arange(n_readings), outputs).astype(float)
    on_readings = sparse.diags_array(1 - is_output) @ _balance(grid, n_readings) - sparse.diags_array(is_output)
    whole_a = sparse.block_array(
        [[sparse.coo_array(a), None], [to_readings @ sparse.coo_array(c), on_readings]], format="coo"
    )
    whole_b = sparse.vstack([sparse.coo_array(b), to_readings @ sparse.coo_array(d)], format="coo")
    whole_a.eliminate_zeros()
    whole_b.eliminate_zeros()
    return {
        "state_name": [*state_names, *(f"{kind}[{label}]" for kind in kinds for label in buses.labels)],
        "state_owner": [""] * (n_states + n_readings),
        "state_mass": np.arange(n_states + n_readings) < n_states,
        "state_drift": np.zeros(n_states + n_readings),
        "a_row": whole_a.row,
        "a_column": whole_a.col,
        "a_value": whole_a.data,
        "b_row": whole_b.row,
        "b_bus": buses.labels_at(shown[whole_b.col]),
        "b_value": whole_b.data,
        "angle_state": n_states + np.arange(n_nodes),
        "voltage_state": n_states + n_nodes + np.arange(n_nodes) if has_voltages else np.full(n_nodes, -1),
    }


def signal_names(buses: Buses) -> list[str]:
    """Return each bus's label as it stands in the name of a python-control signal, such as ``power[3]``."""
    # python-control takes no dot in a name, and would merge two equal names.
    names = [str(label).replace(".", "_") for label in buses.labels]
    if len(set(names)) < len(names):
        names = [f"{name}#{position}" for position, name in enumerate(names)]
    return names


def _bus_order(system: "control.StateSpace", buses: Buses) -> tuple[list[int], list[int]]:
    """Return the system's inputs and outputs in the order of the buses: by their names, if those name buses."""
    names = signal_names(buses)
    shown = [names[bus] for bus in buses.visible]
    inputs = _places(system.input_labels, [f"power[{name}]" for name in shown], "inputs")
    wanted = [f"{kind}[{name}]" for kind in ("angle", "voltage") for name in shown]
    outputs = _places(system.output_labels, wanted[: system.noutputs], "outputs")
    named = [order for order in (inputs, outputs) if order is not None]
    if len(named) == 1 and named[0] != sorted(named[0]):
        raise GridsecError(
            "system names the buses of its inputs or its outputs, in another order than the network's, but not of "
            "both; name the inputs power[bus] and the outputs angle[bus]"
        )
    return inputs or list(range(system.ninputs)), outputs or list(range(system.noutputs))


def _places(labels: list[str], wanted: list[str], what: str) -> list[int] | None:
    """Return where each wanted signal is among the labels, or None if those name no buses."""
    place = {label: number for number, label in enumerate(labels) if _NAMES_A_BUS.fullmatch(label)}
    if not place:
        return None
    if all(label == wanted[number] for label, number in place.items()):
        return list(range(len(wanted)))
    missing = [label for label in wanted if label not in place]
    if missing:
        raise GridsecError(
            f"system's {what} are named for other buses than the network's: it lacks {listing(missing, 5)}. Pass the "
            "network that it was made for, or rename its signals with system.update_names"
        )
    return [place[label] for label in wanted]


def _matrices(system: Any) -> list[np.ndarray]:
    """Return the system's A, B, C and D, once they are known to be a model in continuous time."""
    import control

    if not isinstance(system, control.StateSpace):
        raise GridsecError(
            f"system must be a control.StateSpace, not a {type(system).__name__}; make one with control.ss(A, B, C, D)"
        )
    check_dense(system.nstates, "states")
    matrices = [np.array(matrix, dtype=float) for matrix in (system.A, system.B, system.C, system.D)]
    problems = [
        f"its matrix {name} is not finite; correct it"
        for name, matrix in zip("ABCD", matrices, strict=True)
        if not np.isfinite(matrix).all()
    ]
    if system.isdtime(strict=True):
        problems.append("it is in discrete time; give the model in continuous time")
    if not system.nstates:
        problems.append("it has no states; give a model with dynamics")
    raise_problems("system", problems)
    return matrices


def _undirected(network: Any) -> Any:
    """Return a directed graph with one edge, of the mean weight, for each pair of buses. Others stay as they are."""
    if not (isinstance(network, nx.Graph) and network.is_directed()):
        return network
    edges = nx.MultiGraph()
    edges.add_edges_from(network.edges(data=True))
    graph = nx.Graph(network)
    for start, end, data in graph.edges(data=True):
        weights = [each["weight"] for each in edges[start][end].values() if "weight" in each]
        if weights and all(isinstance(weight, Real) for weight in weights):
            data["weight"] = float(np.mean(weights))
    return graph


def _balance(grid: xr.Dataset, n_readings: int) -> sparse.csr_array:
    """Return, for each reading, a row that is zero where no current leaves its node."""
    network = Network.of(grid)
    n = network.n_buses
    if n_readings == n or grid.attrs["operating_point"] == "flat":
        flat = laplacian(network.ends, network.susceptance, n)
        return sparse.csr_array(sparse.block_diag([flat] * (n_readings // n)))
    admittance = admittance_matrix(network.ends, branch_admittances(grid), shunt_admittances(grid))
    voltage = voltages(grid)
    by_magnitude = admittance @ sparse.diags_array(voltage)
    current = sparse.diags_array(voltage.conj()) @ sparse.hstack([by_magnitude * 1j * np.pi / 180, by_magnitude])
    return sparse.csr_array(sparse.vstack([current.real, current.imag]))


def _drift(equations: Equations, allowed: float) -> tuple[np.ndarray, float]:
    """Return the x with A x = 0 and all angles at 1 on each island that has one, and the share by which it misses."""
    leak = 0.0
    drift = np.zeros(len(equations.mass))
    island = equations.network.island
    for number in range(island.max() + 1):
        members = equations.members(number)
        angles = equations.readings[: len(island)][island == number]
        free = np.setdiff1d(members, angles)
        rows = equations.a[members]
        # At equal size, a slow state's equation counts as much as a fast one's.
        by_row = np.maximum(abs(rows).max(axis=1).toarray().ravel(), np.finfo(float).tiny)
        terms = rows[:, free].toarray() / by_row[:, None]
        target = -rows[:, angles].sum(axis=1) / by_row
        found = linalg.lstsq(terms, target, cond=allowed)[0] if len(free) else np.zeros(0)
        missed = np.abs(terms @ found - target).max()
        size = np.max(np.abs(terms) @ np.abs(found))
        if missed <= allowed * size:
            drift[free] = found
            drift[angles] = 1
            leak = max(leak, missed / size)
    return drift, leak
