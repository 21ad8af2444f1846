"""A grid's own equations as a :class:`~gridsec.dynamics.model.GridModel`: G(s) = readings (s E - A)⁻¹ B."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.descriptor.equations import Condensed, Equations
from gridsec.dynamics.descriptor.island import DescriptorIsland, Rest, is_moved, nonzero_poles
from gridsec.dynamics.descriptor.poles import Poles, all_poles, checked_poles
from gridsec.dynamics.descriptor.reduction import HIGHEST_ORDER, Reducer
from gridsec.dynamics.descriptor.stability import CREEPING_MODE, creeping_assumption, creeping_modes, stability_problems
from gridsec.dynamics.model import ACTIVE_POWER, REACTIVE_POWER, Injection, Response, Spectrum, StateSpace, check_dense
from gridsec.dynamics.transfer import Transfer
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.schema import assumptions_of, has_own_model, with_assumptions, with_variables
from gridsec.notes import Note
from gridsec.runtime.caches import cached_method

MAX_EXACT_STATES = 100
"""An island with more states is reduced, as a reduced model has about as many."""

MAX_REPLAYING_STATES = 300
"""Up to so many states, a signal goes through the exact model faster than through a solve for each of its exponents."""

MAX_LAST_RESORT_STATES = 300
"""Past the highest model order comes the exact model, up to so many states. A test on a larger one takes too long."""

SWINGING = 0.3
"""A mode with a lower damping ratio makes a peak in the response."""

SLOWEST_SHARE = 1e-3
"""A pole below this share of the fastest swing belongs to some controller's reset, and needs no samples of its own."""

UNMOVED = 1e-12
"""A force that turns the drift by less than this share of the terms that add up to that, does so by rounding alone."""

_SINGULAR = Note(
    "singular_algebraic_equations",
    "the grid's algebraic equations have no single solution, as at the point of a voltage collapse",
    advice='ease the dispatch, or use loads="impedance"',
)

_TIED_ISLANDS = Note(
    "model_ties_islands",
    "its linear model joins buses that no path of branches joins",
    advice="add the branches to the network",
)


class DescriptorModel:
    """The model of a grid that holds its own equations. They hold for the intact grid alone, so it has no outages."""

    def __init__(self, equations: Equations, known_poles: dict[int, np.ndarray]) -> None:
        n_buses = equations.network.n_buses
        self.equations = equations
        self.network = equations.network
        self.n_inputs = equations.b.shape[1]
        by_kind = np.arange(self.n_inputs).reshape(-1, n_buses)
        self.inputs: Mapping[Injection, np.ndarray] = dict(zip((ACTIVE_POWER, REACTIVE_POWER), by_kind, strict=False))
        self.n_readings = len(equations.readings)
        angle_drifts = equations.drift[equations.readings[:n_buses]] != 0
        self.drifts = np.bincount(self.network.island, angle_drifts) > 0
        self._known_poles = known_poles
        self._island = cached_method(self._build_island, None)
        self._checked_poles = cached_method(self._find_checked_poles, None)
        self._reducer = cached_method(self._build_reducer, None)
        self._leaders = cached_method(self._find_leaders, None)

    @classmethod
    def of(cls, grid: xr.Dataset) -> "DescriptorModel":
        """Return the model of a grid. It takes the poles that the grid holds, unless its equations have changed."""
        equations = Equations.of(grid)
        known_poles = {}
        if grid.attrs.get("poles_of") == equations.digest:
            poles = grid["pole_real"].values + 1j * grid["pole_imag"].values
            island = equations.network.island[Buses(grid).positions_in("pole_bus")]
            known_poles = {number: poles[island == number] for number in range(equations.network.island.max() + 1)}
        return cls(equations, known_poles)

    def __reduce__(self) -> tuple[Any, ...]:
        return DescriptorModel, (self.equations, self._known_poles)

    def _island_numbers(self, buses: np.ndarray) -> list[int]:
        return np.unique(self.network.island[buses]).tolist()

    def _build_island(self, number: int) -> DescriptorIsland:
        return DescriptorIsland(self.equations, number)

    def _build_reducer(self, number: int) -> Reducer:
        return Reducer(self._island(number), self._poles_of(number))

    def _find_leaders(self, number: int) -> np.ndarray:
        return self._island(number).leaders(self._poles_of(number))

    # The full equations, one frequency at a time

    def transfer(self, s: complex) -> Transfer:
        return self._condensed.transfer(complex(s))

    @cached_property
    def _condensed(self) -> Condensed:
        return Condensed(self.equations)

    def is_stiff(self, s: complex) -> bool:
        """Return False, as the angles are entries of x, and no other rows would keep more of a flow's digits."""
        return False

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        """Return True for every branch, as a load or a shunt may take up power anywhere."""
        return np.ones(len(self.network.ends), dtype=bool)

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray) -> np.ndarray | None:
        """Ask for a solve at each bus. A selected inversion swaps no rows, and these equations may need that."""
        return None

    # Dense models of one attack

    def response(self, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex] = ()) -> Response:
        numbers = self._island_numbers(np.flatnonzero(power.any(axis=1)) % self.network.n_buses)
        return Response.side_by_side([self._response(number, power, model_order, exact_at) for number in numbers])

    def _response(
        self, number: int, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex]
    ) -> Response:
        island = self._island(number)
        force, at_once = island.inject(power)
        if model_order is None or not _is_reduced(island, 0 if len(exact_at) else model_order):
            rest = island.exact(force)
        elif len(exact_at):
            is_large = island.size > MAX_REPLAYING_STATES and force.any()
            rest = self._reducer(number).matching(force, exact_at) if is_large else island.exact(force)
        else:
            rest = self._reducer(number).model(force, model_order)
            if len(rest.a) + island.drifts >= island.size:
                rest = island.exact(force)
        moves_drift = is_moved(self._leaders(number), force, UNMOVED)
        return _with_drift(island, rest, island.weights @ force, at_once, moves_drift)

    def reduces(self, buses: np.ndarray, model_order: int) -> bool:
        return any(_is_reduced(self._island(number), model_order) for number in self._island_numbers(buses))

    def n_states(self, buses: np.ndarray) -> int:
        islands = map(self._island, self._island_numbers(buses))
        return sum(island.size if _is_reduced(island, 0) else island.n_exact for island in islands)

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        force, _ = self._island(island).inject(power[:, None])
        return bool(is_moved(self._leaders(island), force, UNMOVED).any())

    # Where the poles are

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        poles = self.nearest_poles(buses)
        if not len(poles):
            return Spectrum(slowest=0.1, fastest=1.0, n_swings=0, decay=0.0)
        rates = np.abs(poles)
        swings = poles[(poles.imag > 0) & (-poles.real < SWINGING * rates)]
        if not len(swings):
            return Spectrum(slowest=float(rates.min()), fastest=float(rates.max()), n_swings=0, decay=0.0)
        fastest = float(swings.imag.max())
        slowest = float(max(rates.min(), SLOWEST_SHARE * fastest))
        return Spectrum(slowest, fastest, n_swings=len(swings), decay=float(np.median(-swings.real)))

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray:
        return nonzero_poles(np.concatenate([self._poles_of(number) for number in self._island_numbers(buses)]))

    def _poles_of(self, number: int) -> np.ndarray:
        """Return all poles of an island. Of a large one, only the lasting poles are known until this is called."""
        if number not in self._known_poles or len(self._known_poles[number]) < self._island(number).n_states:
            self._find(all_poles, number)
        return self._known_poles[number]

    def _find_checked_poles(self, number: int) -> Poles:
        if number in self._known_poles:
            return Poles.of(self._island(number), self._known_poles[number])
        return self._find(checked_poles, number)

    def _find(self, find: Callable[[DescriptorIsland], Poles], number: int) -> Poles:
        try:
            poles = find(self._island(number))
        except RuntimeError as error:
            raise GridsecError(_SINGULAR, keywords=["loads"]) from error
        self._known_poles[number] = poles.values
        return poles

    def checked_poles(self) -> list[Poles]:
        """Return, for each island, the poles that say whether it is stable."""
        return [self._checked_poles(number) for number in range(len(self.drifts))]

    # The checks and views of the grid

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[Note]:
        """Yield what keeps the model from being stable, and warn of the creeping modes that are allowed."""
        if self.equations.ties_islands:
            yield _TIED_ISLANDS
            return
        of_units = grid.attrs.get("dynamics") == "full"
        for number in range(len(self.drifts)):
            island = self._island(number)
            poles = self._checked_poles(number)
            yield from stability_problems(
                self.equations, island, poles, must_decay=must_decay, may_creep=may_creep, of_units=of_units
            )
        if may_creep or not must_decay:
            note = self.creeping_note()
            if note is not None:
                warn(note)

    def creeping_note(self) -> Note | None:
        """Return the note on the modes that grow too slowly to matter to a forced oscillation, if there are any."""
        modes = []
        for number in range(len(self.drifts)):
            modes += creeping_modes(self.equations, self._island(number), self._checked_poles(number))
        return creeping_assumption(modes) if modes else None

    def is_sparsely_checked(self) -> bool:
        return any(len(poles) < self._island(number).n_states for number, poles in self._known_poles.items())

    def poles(self) -> list[np.ndarray]:
        return [self._poles_of(number) for number in range(len(self.drifts))]

    def written_out(self, names: list[str]) -> StateSpace:
        """Return the exact model, whose states are the dynamic entries of x under their own names, island by island."""
        n_buses = self.network.n_buses
        islands = [self._island(number) for number in range(len(self.drifts))]
        check_dense(sum(island.size for island in islands), "states")
        a_blocks = []
        b_blocks = []
        c_blocks = []
        feedthrough = np.zeros((self.n_readings, n_buses))
        of_entries = sparse.eye_array(len(self.equations.mass), format="csr")[self.equations.readings]
        active_power = np.eye(self.n_inputs, n_buses)
        states = []
        for island in islands:
            force, _ = island.inject(active_power)
            rates, _ = island.rates_and_angles(np.eye(island.size))
            readings = of_entries[:, island.entries]
            a_blocks.append(rates)
            b_blocks.append(force)
            c_blocks.append(readings @ island.extend(np.eye(island.size)))
            feedthrough += readings @ island.moved_at_once(active_power)
            states += [str(name) for name in self.equations.names[island.entries[: island.size]]]
        return StateSpace(linalg.block_diag(*a_blocks), np.vstack(b_blocks), np.hstack(c_blocks), feedthrough, states)


def with_poles(grid: xr.Dataset) -> xr.Dataset:
    """Return the grid with the checked poles of its own model, if it has one, so that they are found just once."""
    if not has_own_model(grid):
        return grid
    model = DescriptorModel.of(grid)
    if grid.attrs.get("poles_of") == model.equations.digest or model.equations.ties_islands:
        return grid
    by_island = model.checked_poles()
    poles = np.concatenate([each.values for each in by_island])
    first_buses = np.unique(model.network.island, return_index=True)[1]
    pole_buses = np.repeat(first_buses, [len(each.values) for each in by_island])
    values = {"pole_real": poles.real, "pole_imag": poles.imag, "pole_bus": Buses(grid).labels_at(pole_buses)}

    assumptions = [note for note in assumptions_of(grid) if note.code != CREEPING_MODE]
    creeping = model.creeping_note()
    if creeping is not None:
        assumptions.append(creeping)
    return with_assumptions(with_variables(grid, values, poles_of=model.equations.digest), assumptions)


def _is_reduced(island: DescriptorIsland, model_order: int) -> bool:
    return island.size > (MAX_LAST_RESORT_STATES if model_order > HIGHEST_ORDER else MAX_EXACT_STATES)


def _with_drift(
    island: DescriptorIsland, rest: Rest, push: np.ndarray, at_once: np.ndarray, moves_drift: np.ndarray
) -> Response:
    """Return an island's response, with its drift, if it has one, before the other states.

    Parameters
    ----------
    push
        Each signal's force on the drift.
    at_once
        The island's angles that each signal moves at once.
    moves_drift
        Which signals shift the drift permanently. In a directed network, those that reach no leader do not.
    """
    n_signals = len(push)
    first = int(island.drifts)
    n_states = first + len(rest.a)
    a = np.zeros((n_states, n_states))
    b = np.zeros((n_states, n_signals))
    angles = np.zeros((island.n_grid_buses, n_states + n_signals))
    drift = np.zeros((n_states + n_signals, n_signals))
    a[first:, first:] = rest.a
    b[first:] = rest.b
    angles[island.buses, first:] = np.hstack([rest.rows[1:], at_once])
    if not island.drifts:
        return Response(a, b, angles, drift, [], rest.rounding)

    follows = np.linalg.solve(rest.a.T, rest.rows[0])
    if moves_drift.any():
        a[0, 1:] = rest.rows[0]
        b[0] = push
        angles[island.buses, 0] = 1
        drift[0] = (push - follows @ rest.b) * moves_drift
    else:
        # The other states then tell the common angle. An idle state keeps its place, which the engines rely on.
        a[0, 0] = np.diag(rest.a).min(initial=0) or -1.0
        angles[island.buses, 1:n_states] += follows
    return Response(a, b, angles, drift, [0], rest.rounding)
