"""The swing equations as a :class:`~gridsec.dynamics.model.GridModel`: G(s) = (K + s D + s² M)⁻¹.

Two things keep the flat model's flows right where its branches differ vastly in strength. Angles are then measured
from each other (:func:`relative_equations`), and the topology says which flows are exactly 0 (:class:`Meshes`).
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.inversion import squared_columns
from gridsec.dynamics.model import (
    ABSORBED,
    ACTIVE_POWER,
    REACTIVE_POWER,
    Injection,
    Response,
    Spectrum,
    StateSpace,
    check_dense,
)
from gridsec.dynamics.network import Outages, incidence
from gridsec.dynamics.swing.equations import Equations, swing_equations
from gridsec.dynamics.swing.island import FirstOrder, SwingIsland, nearest_poles, poles_of
from gridsec.dynamics.swing.reduction import Reducer
from gridsec.dynamics.swing.stability import doubtful_outages, stability_problems
from gridsec.dynamics.transfer import Pencil, Ports, Transfer, Transfers
from gridsec.notes import Note
from gridsec.numbering import components

MAX_EXACT_STATES = 64
"""An island with more states is reduced, as a reduced model has about 45."""

MAX_CONFIRMING_STATES = 100
"""Up to so many states, any model order above 0 gives the exact model."""

MAX_REPLAYING_STATES = 600
"""Up to so many states, a signal goes through the exact model faster than through a solve for each of its exponents."""

HIGHEST_ORDER = 3
"""At this model order, a reduced model holds all that rounding leaves."""

MAX_LAST_RESORT_STATES = 1500
"""Past the highest model order comes the exact model, up to so many states."""

STIFF = 1e7
"""A branch this many times stronger than what holds its group in place loses about 7 of its flow's 16 digits."""

STEP = 10.0
"""The ratio of the strengths that tie a group of nodes together to those that tie it into the next larger one."""


class SparseForm(NamedTuple):
    """G(s) = readings pencil(s)⁻¹ inputs, in some choice of unknowns."""

    pencil: Pencil
    ports: Ports


class SwingModel:
    """The model of a grid with classical machines. It has an input for each unknown of its equations."""

    def __init__(self, equations: Equations) -> None:
        n_buses = equations.network.n_buses
        self.equations = equations
        self.network = equations.network
        self.n_inputs = len(equations.at_bus)
        self.inputs: Mapping[Injection, np.ndarray] = {ACTIVE_POWER: np.arange(n_buses)}
        self.n_readings = n_buses
        if not equations.is_laplacian:  # the equation of a bus's voltage magnitude is its balance of Mvar
            magnitudes = np.arange(equations.n_angles, self.n_inputs)
            reactive = np.full(n_buses, ABSORBED)
            reactive[equations.at_bus[magnitudes]] = magnitudes
            self.inputs = {**self.inputs, REACTIVE_POWER: reactive}
            self.n_readings = 2 * n_buses
        self.drifts = ~equations.held
        self._reducers: dict[int, Reducer] = {}
        self._forms_by_decade: dict[int, SparseForm] = {}
        self._transfers: dict[SparseForm, Transfers] = {}

    @classmethod
    def of(cls, grid: xr.Dataset) -> "SwingModel":
        """Return the model of a grid at its own operating point."""
        return cls(swing_equations(grid))

    def __reduce__(self) -> tuple[Any, ...]:
        return SwingModel, (self.equations,)

    # The full equations, one frequency at a time

    def transfer(self, s: complex) -> Transfer:
        form = self._form_near(s)
        if form not in self._transfers:
            self._transfers[form] = Transfers(form.ports)
        return self._transfers[form].of(form.pencil.at(complex(s)))

    def is_stiff(self, s: complex) -> bool:
        return self._form_near(s) is not self._plain_form

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        if self.equations.is_laplacian:
            return self._meshes.carrying(buses)
        return np.ones(len(self.network.ends), dtype=bool)

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray) -> np.ndarray | None:
        if self.is_stiff(np.abs(exponents).min()):
            return None
        pencil, ports = self._plain_form
        squares = squared_columns(pencil.at, exponents, rows @ ports.readings[: rows.shape[1]])
        return None if squares is None else squares[: self.network.n_buses]

    @cached_property
    def _plain_form(self) -> SparseForm:
        """The equations in their own unknowns."""
        equations = self.equations
        n_buses = self.network.n_buses
        stiffness = equations.stiffness + sparse.diags_array(equations.idle.astype(float))  # pins the idle nodes
        pencil = Pencil(stiffness, sparse.diags_array(equations.damping), sparse.diags_array(equations.inertia))
        magnitudes = np.arange(equations.n_angles, self.n_inputs)
        rows = np.r_[:n_buses, n_buses + equations.at_bus[magnitudes]]
        columns = np.r_[:n_buses, magnitudes]
        scale = np.r_[np.ones(n_buses), np.full(len(magnitudes), np.pi / 180)]
        readings = sparse.csr_array((scale, (rows, columns)), shape=(self.n_readings, self.n_inputs))
        return SparseForm(pencil, Ports(sparse.eye_array(self.n_inputs, format="csr"), readings))

    def _form_near(self, s: complex) -> SparseForm:
        """Return the equations in unknowns that keep their digits at this s. As a rule, those are the angles."""
        decade = int(np.floor(np.log10(abs(s))))
        if decade not in self._forms_by_decade:
            self._forms_by_decade[decade] = relative_equations(self.equations, 10.0**decade) or self._plain_form
        return self._forms_by_decade[decade]

    @cached_property
    def _meshes(self) -> "Meshes":
        return Meshes(self.equations)

    # Dense models of one attack

    def response(self, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex] = ()) -> Response:
        numbers = np.unique(self.equations.island[power.any(axis=1)]).tolist()
        return Response.side_by_side([self._response(number, power, model_order, exact_at) for number in numbers])

    def _response(
        self, number: int, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex]
    ) -> Response:
        reducer = self._reducer(number)
        island = reducer.island
        force, at_once = island.inject(power[island.unknowns])
        if not island.n_states:
            # Infinite buses alone give a response with no state. The engines need one, so it is an idle one.
            model = FirstOrder(-np.ones((1, 1)), np.zeros((1, 0)), np.zeros((len(island.buses), 1)), np.zeros(1))
        elif model_order is None:
            model = island.full_model().with_drift_first()
        elif len(exact_at) and island.n_states > MAX_REPLAYING_STATES and force.any():
            model = reducer.matching(force, exact_at)
        elif not len(exact_at) and _is_reduced(island, model_order) and force.any():
            model = reducer.model(force, model_order)
        else:
            model = island.triangular_model

        angles = np.hstack([model.c, at_once])
        if len(angles) < self.network.n_buses:
            on_island = angles
            angles = np.zeros((self.network.n_buses, on_island.shape[1]))
            angles[island.buses] = on_island
        n_signals = power.shape[1]
        drift = np.vstack([np.outer(model.drift, island.drift_rate @ force), np.zeros((n_signals, n_signals))])
        return Response(model.a, model.b @ force, angles, drift, drift_states=[0] * island.n_drifts)

    def reduces(self, buses: np.ndarray, model_order: int) -> bool:
        return any(_is_reduced(island, model_order) for island in self._islands(buses))

    def n_states(self, buses: np.ndarray) -> int:
        return sum(island.n_states for island in self._islands(buses))

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        if not self.drifts[island]:
            return False
        if self.equations.is_laplacian:
            return bool(power[self.equations.island == island].sum())
        part = self._reducer(island).island
        force, _ = part.inject(power[part.unknowns, None])
        return bool((part.drift_rate @ force).any())

    def _reducer(self, number: int) -> Reducer:
        if number not in self._reducers:
            self._reducers[number] = Reducer(SwingIsland(self.equations, number))
        return self._reducers[number]

    def _islands(self, unknowns: np.ndarray) -> list[SwingIsland]:
        """Return the islands of these unknowns. A star point that an outage has cut off is none."""
        numbers = np.unique(self.equations.island[unknowns][~self.equations.idle[unknowns]])
        return [self._reducer(number).island for number in numbers.tolist()]

    # Where the poles are

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        islands = self._islands(buses)
        rates = np.array([island.rates for island in islands])
        damping = np.concatenate([island.damping[: island.n_inertial] for island in islands])
        inertia = np.concatenate([island.inertia[: island.n_inertial] for island in islands])
        decay = float(np.median(damping / inertia)) / 2 if len(inertia) else 0.0
        return Spectrum(slowest=rates.min(), fastest=rates.max(), n_swings=len(inertia), decay=decay)

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray | None:
        by_island = [nearest_poles(self.equations, island) for island in self._islands(buses)]
        found = [poles for poles in by_island if poles is not None]
        return np.concatenate(found) if len(found) == len(by_island) else None

    # The checks and views of the grid

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[Note]:
        """Yield what keeps the model from being stable. It has no controllers, so no mode of it creeps."""
        return stability_problems(grid, self.equations, must_decay=must_decay)

    def is_sparsely_checked(self) -> bool:
        return bool(self.equations.sparsely_checked)

    def poles(self) -> list[np.ndarray]:
        islands = self._islands(np.flatnonzero(self.equations.sources))
        check_dense(max(island.n_dynamic for island in islands), "machines on one island")
        return [poles_of(self.equations, island) for island in islands]

    def written_out(self, names: list[str]) -> StateSpace:
        """Return the exact model, whose states are the machines' angles and speeds, island by island."""
        n_buses = self.network.n_buses
        a_blocks = []
        b_blocks = []
        c_blocks = []
        feedthrough = np.zeros((self.n_readings, n_buses))
        states = []
        for island in self._islands(np.flatnonzero(self.equations.sources)):
            model = island.full_model()
            # The island's own states are scaled by the root of their mass.
            unscale = np.r_[island.mass, island.mass[: island.n_inertial]] ** -0.5
            power = (island.unknowns[:, None] == np.arange(n_buses)).astype(float)
            force, _ = island.inject(power)
            readings = self._plain_form.ports.readings[:, island.unknowns]
            a_blocks.append(model.a * unscale[:, None] / unscale)
            b_blocks.append(unscale[:, None] * (model.b @ force))
            c_blocks.append(readings @ island.extend(np.eye(island.n_dynamic, island.n_states)))
            feedthrough += readings @ island.moved_at_once(power)
            machines = [names[bus] for bus in self.equations.at_bus[island.unknowns[: island.n_dynamic]]]
            states += [f"machine_angle[{name}]" for name in machines]
            states += [f"machine_speed[{name}]" for name in machines[: island.n_inertial]]
        return StateSpace(linalg.block_diag(*a_blocks), np.vstack(b_blocks), np.hstack(c_blocks), feedthrough, states)

    # Outages, in the flat model

    def without(self, branches: np.ndarray, share: np.ndarray) -> "SwingModel":
        """Return the flat model once these branches have lost the given share of their susceptance."""
        return SwingModel(self.equations.without(branches, share))

    def doubtful_outages(self, outages: Outages) -> Iterable[int]:
        """Return the numbers of the outages that may leave this stable flat model unstable."""
        return doubtful_outages(self.equations, outages)


def _is_reduced(island: SwingIsland, model_order: int) -> bool:
    if model_order > HIGHEST_ORDER and island.n_states <= MAX_LAST_RESORT_STATES:
        return False
    return island.n_states > (MAX_CONFIRMING_STATES if model_order > 0 else MAX_EXACT_STATES)


def relative_equations(equations: Equations, rate: float) -> SparseForm | None:
    """Return the flat equations in unknowns that keep their digits near an angular frequency, or None if angles do.

    The flow on a closed switch is a huge susceptance times the difference of two angles that agree to the last digit.
    So the nodes are grouped by how strongly they are tied together, and each angle is measured from the head of its
    group. The differences that matter are then unknowns themselves, and keep their digits.
    """
    if not equations.is_laplacian:
        return None
    links = sparse.coo_array(sparse.triu(equations.stiffness, 1))
    ends = np.column_stack([links.row, links.col])
    strength = np.abs(links.data)
    admittance = rate * equations.damping + rate**2 * equations.inertia + equations.idle + equations.grounding
    weakest = strength.min(initial=admittance[equations.sources].min())
    if strength.max(initial=0) * STEP < STIFF * weakest:
        return None

    measured_from, held_by = _groups(ends, strength, admittance)
    if np.all(strength < STIFF * held_by[ends].max(axis=1)):
        return None
    angles = _sums_along_chains(measured_from)
    across = incidence(ends, len(admittance)) @ angles  # whole numbers, so that nothing is rounded before it cancels
    stiffness = across.T @ sparse.diags_array(-links.data) @ across
    stiffness += angles.T @ sparse.diags_array(equations.idle + equations.grounding) @ angles
    damping = angles.T @ sparse.diags_array(equations.damping) @ angles
    inertia = angles.T @ sparse.diags_array(equations.inertia) @ angles
    ports = Ports(inputs=sparse.csr_array(angles.T), readings=angles[: equations.network.n_buses])
    return SparseForm(Pencil(stiffness, damping, inertia), ports)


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


class Meshes:
    """Says which branches of the flat model can carry power that is injected at a bus.

    All of that power ends in some machine's inertia or damping, or in an infinite bus. So a line to a dead end carries
    exactly nothing, where a solve leaves rounding noise. Tie each of those to one further node, the ground. The
    biconnected components, or meshes, then hang on each other as a tree, and power from a bus flows only through those
    between it and the ground.
    """

    def __init__(self, equations: Equations) -> None:
        network = equations.network
        ground = network.n_buses
        graph = nx.Graph(network.ends[network.susceptance != 0].tolist())
        graph.add_edges_from((bus, ground) for bus in equations.at_bus[equations.sources].tolist())
        mesh_of: dict[tuple[int, int], int] = {}
        for mesh, edges in enumerate(nx.biconnected_component_edges(graph)):
            for start, end in edges:
                mesh_of[start, end] = mesh_of[end, start] = mesh
        self._of_branch = np.array([mesh_of.get((start, end), -1) for start, end in network.ends.tolist()], dtype=int)

        self._first_mesh: dict[int, int] = {}
        """For each bus, the first mesh on its way to the ground."""
        self._exit: dict[int, int] = {}
        """For each mesh, its node that is nearest to the ground."""
        for nearer, bus in nx.bfs_edges(graph, ground):
            self._first_mesh[bus] = mesh_of[nearer, bus]
            self._exit.setdefault(mesh_of[nearer, bus], nearer)

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        """Return, for each branch, whether power from one of these buses can flow on it."""
        passed = set()
        for node in buses.tolist():
            while node in self._first_mesh:
                mesh = self._first_mesh[node]
                passed.add(mesh)
                node = self._exit[mesh]
        return np.isin(self._of_branch, list(passed))
