"""Which branches of the flat model can carry power that is injected at a bus.

All of that power ends in some machine's inertia or damping. So it flows only on branches that lie on a path, without a
loop, from the bus to a machine. A line to a dead end carries exactly nothing, where a solve leaves rounding noise.

Flat swing equations whose branches differ so much in strength that plain angles would lose the flows.

The flow on a closed switch is a huge susceptance times the difference of two angles that agree to the last digit. So
the nodes are grouped by how strongly they are tied together, and each angle is measured from the head of its group.
The differences that matter are then unknowns themselves, and keep their digits.

The swing equations as a :class:`~gridsec.dynamics.model.Model`.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.model import Response, Spectrum, check_dense
from gridsec.dynamics.network import incidence
from gridsec.dynamics.swing.equations import Equations, swing_equations
from gridsec.dynamics.swing.island import SwingIsland, nearest_poles, poles_of
from gridsec.dynamics.swing.reduction import Reducer
from gridsec.dynamics.swing.stability import doubtful_outages, stability_problems
from gridsec.dynamics.transfer import Pencil, Ports, Transfer, factor, squared_columns
from gridsec.notes import Note
from gridsec.numbering import components


class Meshes:
    """The network's biconnected components, once every machine is tied to one further node, the ground.

    They hang on each other as a tree. Power from a bus flows through those between it and the ground, and no others.
    """

    def __init__(self, equations: Equations) -> None:
        network = equations.network
        self._ground = network.n_buses
        graph = nx.Graph(network.ends[network.susceptance != 0].tolist())
        graph.add_edges_from((bus, self._ground) for bus in equations.at_bus[equations.dynamic].tolist())
        mesh_of: dict[tuple[int, int], int] = {}
        for number, edges in enumerate(nx.biconnected_component_edges(graph)):
            for start, end in edges:
                mesh_of[start, end] = mesh_of[end, start] = number
        self._of_branch = np.array([mesh_of.get((start, end), -1) for start, end in network.ends.tolist()], dtype=int)

        self._of_bus: dict[int, int] = {}
        self._exit: dict[int, int] = {}
        for nearer, bus in nx.bfs_edges(graph, self._ground):
            self._of_bus[bus] = mesh_of[nearer, bus]
            self._exit.setdefault(mesh_of[nearer, bus], nearer)

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        """Return, for each branch, whether power from one of these buses can flow on it."""
        passed = set()
        for bus in buses.tolist():
            while bus in self._of_bus:
                passed.add(self._of_bus[bus])
                bus = self._exit[self._of_bus[bus]]
        return np.isin(self._of_branch, list(passed))


STIFF = 1e7
"""A branch this many times stronger than what holds its group in place loses about 7 of its flow's 16 digits."""

STEP = 10.0
"""The ratio of the strengths that tie a group together to those that tie it into the next larger one."""


class RelativeEquations(NamedTuple):
    """``pencil(s) z = anglesᵀ u``, where the nodes' angles are ``angles z``."""

    pencil: Pencil
    angles: sparse.csr_array


def relative_equations(equations: Equations, rate: float) -> RelativeEquations | None:
    """Return the equations in unknowns that keep their digits near this angular frequency, or None if angles do."""
    if not equations.is_laplacian:
        return None
    links = sparse.coo_array(sparse.triu(equations.stiffness, 1))
    ends = np.column_stack([links.row, links.col])
    strength = np.abs(links.data)
    admittance = rate * equations.damping + rate**2 * equations.inertia + equations.idle
    if strength.max(initial=0) * STEP < STIFF * strength.min(initial=admittance[equations.dynamic].min()):
        return None

    measured_from, held_by = _groups(ends, strength, admittance)
    if np.all(strength < STIFF * held_by[ends].max(axis=1)):
        return None
    angles = _sums_along_chains(measured_from)
    across = incidence(ends, len(admittance)) @ angles  # whole numbers, so that nothing is rounded before it cancels
    stiffness = across.T @ sparse.diags_array(-links.data) @ across
    stiffness += angles.T @ sparse.diags_array(equations.idle.astype(float)) @ angles
    damping = angles.T @ sparse.diags_array(equations.damping) @ angles
    inertia = angles.T @ sparse.diags_array(equations.inertia) @ angles
    return RelativeEquations(Pencil(stiffness, damping, inertia), angles)


def _groups(ends: np.ndarray, strength: np.ndarray, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the node that each angle is measured from, or -1, and the strength with which each node is held in place.

    Groups merge as ever weaker branches count. A group is held once its machines' admittance is as strong as those.
    """
    size = len(admittance)
    measured_from = np.full(size, -1)
    held_by = np.zeros(size)
    level = strength.max()
    while not held_by.all():
        level /= STEP
        group = components(ends[strength >= level], size)
        is_held = np.bincount(group, admittance)[group] >= level
        held_by[is_held & (held_by == 0)] = level
        head = np.unique(group, return_index=True)[1][group]
        joins = ~is_held & (measured_from < 0) & (head != np.arange(size))
        measured_from[joins] = head[joins]
    return measured_from, held_by


def _sums_along_chains(measured_from: np.ndarray) -> sparse.csr_array:
    """Return the matrix that adds up each node's angle from its own unknown and those of its chain of heads."""
    size = len(measured_from)
    nodes = np.flatnonzero(measured_from >= 0)
    step = sparse.csr_array((np.ones(len(nodes)), (nodes, measured_from[nodes])), shape=(size, size))
    total = sparse.eye_array(size, format="csr")
    while step.nnz:  # each round doubles the length of the chains
        total = total + step @ total
        step = step @ step
    return sparse.csr_array(total)


MAX_EXACT_STATES = 64
"""An island with more states is reduced, as a reduced model has about 45."""

MAX_CONFIRMING_STATES = 100
"""Up to here, any richer model than the first is the exact one."""

MAX_REPLAYING_STATES = 600
"""Up to here, a signal goes through the exact model faster than through a sparse solve for each of its exponents."""

RICHEST, MAX_LAST_RESORT_STATES = 3, 1500
"""At this richness a reduced model holds all that rounding leaves. Past it comes the exact one, up to this size."""


class SwingModel:
    """Its inputs are all the unknowns of the equations."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.network = equations, equations.network
        self.n_inputs = len(equations.at_bus)
        self.n_readings = self.network.n_buses * (1 + (equations.n_angles < self.n_inputs))
        self.drifts = np.ones(self.network.island.max() + 1, dtype=bool)
        self._reducer = cache(lambda number: Reducer(SwingIsland(equations, number)))
        self._by_decade: dict[int, tuple[Pencil, Ports]] = {}

    @classmethod
    def of(cls, grid: xr.Dataset) -> "SwingModel":
        """At the grid's own operating point."""
        return cls(swing_equations(grid))

    def __reduce__(self) -> tuple[Any, ...]:
        return SwingModel, (self.equations,)

    def _islands(self, inputs: np.ndarray) -> list[SwingIsland]:
        return [self._reducer(number).island for number in np.unique(self.equations.island[inputs]).tolist()]

    @cached_property
    def _sparse(self) -> tuple[Pencil, Ports]:
        equations, n = self.equations, self.network.n_buses
        stiffness = equations.stiffness + sparse.diags_array(equations.idle.astype(float))
        magnitudes = np.arange(equations.n_angles, self.n_inputs)
        places = np.r_[:n, n + equations.at_bus[magnitudes]], np.r_[:n, magnitudes]
        scale = np.r_[np.ones(n), np.full(len(magnitudes), np.pi / 180)]
        readings = sparse.csr_array((scale, places), shape=(self.n_readings, self.n_inputs))
        return (
            Pencil(stiffness, sparse.diags_array(equations.damping), sparse.diags_array(equations.inertia)),
            Ports(sparse.eye_array(self.n_inputs, format="csr"), readings),
        )

    def _sparse_near(self, s: complex) -> tuple[Pencil, Ports]:
        """The equations in unknowns that keep their digits at this s. As a rule, those are the angles."""
        decade = int(np.floor(np.log10(abs(s))))
        if decade not in self._by_decade:
            relative = relative_equations(self.equations, 10.0**decade)
            if relative is None:
                self._by_decade[decade] = self._sparse
            else:
                ports = Ports(sparse.csr_array(relative.angles.T), relative.angles[: self.n_readings])
                self._by_decade[decade] = relative.pencil, ports
        return self._by_decade[decade]

    def transfer(self, s: complex) -> Transfer:
        pencil, ports = self._sparse_near(s)
        return Transfer(factor(pencil.at(complex(s))), ports)

    def is_stiff(self, s: complex) -> bool:
        return self._sparse_near(s) is not self._sparse

    @cached_property
    def _meshes(self) -> Meshes:
        return Meshes(self.equations)

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        if self.equations.is_laplacian:
            return self._meshes.carrying(buses)
        return np.ones(len(self.network.ends), dtype=bool)

    def response(self, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex] = ()) -> Response:
        numbers = np.unique(self.equations.island[power.any(axis=1)]).tolist()
        return Response.side_by_side(
            [self._response(self._reducer(each), power, model_order, exact_at) for each in numbers]
        )

    def _response(
        self, reducer: Reducer, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex]
    ) -> Response:
        island, p = reducer.island, power.shape[1]
        force, at_once = island.inject(power[island.unknowns])
        if model_order is None:
            model = island.full_model().with_drift_first()
        elif len(exact_at) and island.n_states > MAX_REPLAYING_STATES and force.any():
            model = reducer.matching(force, exact_at)
        elif not len(exact_at) and _is_reduced(island, model_order) and force.any():
            model = reducer.model(force, model_order)
        else:
            model = island.triangular_model
        angles = on_island = np.hstack([model.c, at_once])
        if len(on_island) < self.network.n_buses:
            angles = np.zeros((self.network.n_buses, on_island.shape[1]))
            angles[island.buses] = on_island
        drift = np.vstack([np.outer(model.drift, island.drift_rate @ force), np.zeros((p, p))])
        return Response(model.a, model.b @ force, angles, drift, [0])

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        if self.equations.is_laplacian:
            return bool(power[self.equations.island == island].sum())
        part = self._reducer(island).island
        return bool((part.drift_rate @ part.inject(power[part.unknowns, None])[0]).any())

    def reduces(self, buses: np.ndarray, model_order: int) -> bool:
        return any(_is_reduced(island, model_order) for island in self._islands(buses))

    def n_states(self, buses: np.ndarray) -> int:
        return sum(island.n_states for island in self._islands(buses))

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        islands = self._islands(buses)
        rates = np.array([island.rates for island in islands])
        decays = np.concatenate([each.damping[: each.n_inertial] / each.inertia[: each.n_inertial] for each in islands])
        decay = float(np.median(decays)) / 2 if len(decays) else 0.0
        return Spectrum(rates.min(), rates.max(), len(decays), decay)

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray | None:
        found = [nearest_poles(self.equations, island) for island in self._islands(buses)]
        known = [each for each in found if each is not None]
        return np.concatenate(known) if len(known) == len(found) else None

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray) -> np.ndarray | None:
        if self.is_stiff(np.abs(exponents).min()):
            return None
        pencil, ports = self._sparse
        squares = squared_columns(pencil.at, exponents, rows @ ports.readings[: rows.shape[1]])
        return None if squares is None else squares[: self.network.n_buses]

    def without(self, branches: np.ndarray, share: np.ndarray) -> "SwingModel":
        return SwingModel(self.equations.without(branches, share))

    def doubtful_outages(self, outages: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterable[int]:
        return doubtful_outages(self.equations, outages)

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[Note]:
        return stability_problems(grid, self.equations, must_decay=must_decay)

    def poles(self) -> list[np.ndarray]:
        islands = self._islands(np.flatnonzero(self.equations.dynamic))
        check_dense(max(island.n_dynamic for island in islands), "machines on one island")
        return [poles_of(self.equations, island) for island in islands]

    def written_out(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[str]]:
        """The states are the machines' angles and speeds, island by island."""
        n = self.network.n_buses
        blocks, b, c, states = [], [], [], []
        feedthrough = np.zeros((n, n))
        for island in self._islands(np.flatnonzero(self.equations.dynamic)):
            model, size = island.full_model(), np.r_[island.mass, island.mass[: island.n_inertial]] ** -0.5
            force, at_once = island.inject((island.unknowns[:, None] == np.arange(n)).astype(float))
            feedthrough[island.buses] = at_once
            blocks.append(model.a * size[:, None] / size)
            b.append(size[:, None] * (model.b @ force))
            c.append(np.zeros((n, len(size))))
            c[-1][island.buses] = model.c / size
            machines = [names[bus] for bus in self.equations.at_bus[island.unknowns[: island.n_dynamic]]]
            states += [f"machine_angle[{name}]" for name in machines]
            states += [f"machine_speed[{name}]" for name in machines[: island.n_inertial]]
        return linalg.block_diag(*blocks), np.vstack(b), np.hstack(c), feedthrough, states


def _is_reduced(island: SwingIsland, model_order: int) -> bool:
    if model_order > RICHEST and island.n_states <= MAX_LAST_RESORT_STATES:
        return False
    return island.n_states > (MAX_CONFIRMING_STATES if model_order > 0 else MAX_EXACT_STATES)
