"""A grid's own equations as a :class:`~gridsec.dynamics.model.Model`."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from gridsec.dynamics.descriptor.equations import Condensed, Equations
from gridsec.dynamics.descriptor.island import (
    ZERO,
    DescriptorIsland,
    Rest,
    is_moved,
)
from gridsec.dynamics.descriptor.reduction import RICHEST, Reducer
from gridsec.dynamics.descriptor.stability import CREEPING_MODE, creeping_assumption, creeping_modes, stability_problems
from gridsec.dynamics.model import Response, Spectrum, check_dense
from gridsec.dynamics.transfer import Transfer
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.schema import assumptions_of, has_own_model, note_attrs, with_variables
from gridsec.notes import Note

MAX_EXACT_STATES = 100
"""An island with more states is reduced, as a reduced model has about as many."""

MAX_REPLAYING_STATES = 300
"""Up to here, a signal goes through the exact model faster than through a sparse solve for each of its exponents."""

MAX_LAST_RESORT_STATES = 300
"""Past the richest truncated model comes the exact one, up to this size. A test on a larger one takes too long."""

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
    """Its inputs are the buses. It holds for the intact grid alone, so a question refuses outages on it."""

    def __init__(self, equations: Equations, known_poles: dict[int, np.ndarray]) -> None:
        self.equations, self.network, self._poles = equations, equations.network, known_poles
        self.n_inputs, self.n_readings = self.network.n_buses, len(equations.readings)
        self.drifts = np.bincount(self.network.island, equations.drift[equations.readings[: self.n_inputs]] != 0) > 0
        self._island = cache(lambda number: DescriptorIsland(equations, number))
        self._leaders = cache(lambda number: self._island(number).leaders(self._poles_of(number)))
        self._reducer = cache(lambda number: Reducer(self._island(number), self._poles_of(number)))

    @classmethod
    def of(cls, grid: xr.Dataset) -> "DescriptorModel":
        """With the poles that the grid holds, unless its equations have changed since."""
        equations, known = Equations.of(grid), {}
        if grid.attrs.get("poles_of") == equations.digest:
            poles = grid["pole_real"].values + 1j * grid["pole_imag"].values
            island = equations.network.island[Buses(grid).positions_in("pole_bus")]
            known = {number: poles[island == number] for number in np.unique(island).tolist()}
        return cls(equations, known)

    def __reduce__(self) -> tuple[Any, ...]:
        return DescriptorModel, (self.equations, self._poles)

    def _numbers(self, buses: np.ndarray) -> list[int]:
        return np.unique(self.network.island[buses]).tolist()

    def _poles_of(self, number: int) -> np.ndarray:
        if number not in self._poles:
            try:
                matrix = self._island(number).matrix()
            except RuntimeError as error:
                raise GridsecError(_SINGULAR, keywords=["loads"]) from error
            self._poles[number] = linalg.eigvals(matrix, overwrite_a=True, check_finite=False)
        return self._poles[number]

    @cached_property
    def _condensed(self) -> Condensed:
        return Condensed(self.equations)

    def transfer(self, s: complex) -> Transfer:
        return self._condensed.transfer(complex(s))

    def is_stiff(self, s: complex) -> bool:
        return False

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        return np.ones(len(self.network.ends), dtype=bool)

    def response(self, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex] = ()) -> Response:
        numbers = self._numbers(np.flatnonzero(power.any(axis=1)))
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
        return _with_drift(island, rest, island.weights @ force, at_once, self._moves(number, force))

    def _moves(self, number: int, force: np.ndarray) -> np.ndarray:
        return is_moved(self._leaders(number), force, UNMOVED)

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        return bool(self._moves(island, self._island(island).inject(power[:, None])[0]).any())

    def reduces(self, buses: np.ndarray, model_order: int) -> bool:
        return any(_is_reduced(self._island(number), model_order) for number in self._numbers(buses))

    def n_states(self, buses: np.ndarray) -> int:
        islands = map(self._island, self._numbers(buses))
        return sum(island.size if _is_reduced(island, 0) else island.n_exact for island in islands)

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        if not len(poles := self.nearest_poles(buses)):
            return Spectrum(0.1, 1.0, 0, 0.0)
        swinging = poles[(poles.imag > 0) & (-poles.real < SWINGING * np.abs(poles))]
        swings, decay = swinging.imag, float(np.median(-swinging.real)) if len(swinging) else 0.0
        fastest = float(swings.max() if len(swings) else np.abs(poles).max())
        slowest = max(np.abs(poles).min(), SLOWEST_SHARE * fastest) if len(swings) else np.abs(poles).min()
        return Spectrum(float(slowest), fastest, len(swings), decay)

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray:
        poles = np.concatenate([self._poles_of(number) for number in self._numbers(buses)])
        return poles[np.abs(poles) > ZERO * np.abs(poles).max(initial=0)]

    def strengths(self, rows: Any, exponents: np.ndarray) -> None:
        return None

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[Note]:
        if self.equations.ties_islands:
            yield _TIED_ISLANDS
            return
        for number in range(len(self.drifts)):
            island, poles = self._island(number), self._poles_of(number)
            yield from stability_problems(self.equations, island, poles, must_decay=must_decay, may_creep=may_creep)
        if (may_creep or not must_decay) and (note := self.creeping_note()):
            warn(note)

    def creeping_note(self) -> Note | None:
        """Names the modes that grow, but are a problem only where every mode must decay. None if there are none."""
        islands = range(len(self.drifts))
        modes = [mode for n in islands for mode in creeping_modes(self.equations, self._island(n), self._poles_of(n))]
        return creeping_assumption(modes) if modes else None

    def poles(self) -> list[np.ndarray]:
        return [self._poles_of(number) for number in range(len(self.drifts))]

    def written_out(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[str]]:
        """The states are the dynamic entries of x, island by island."""
        n, islands = self.n_inputs, [self._island(number) for number in range(len(self.drifts))]
        check_dense(sum(island.size for island in islands), "states")
        blocks, b, c, feedthrough = [], [], [], np.zeros((n, n))
        for island in islands:
            force, feedthrough[island.buses] = island.inject(np.eye(n))
            c.append(np.zeros((n, island.size)))
            rates, c[-1][island.buses] = island.rates_and_angles(np.eye(island.size))
            blocks.append(rates)
            b.append(force)
        states = [str(name) for island in islands for name in self.equations.names[island.entries[: island.size]]]
        return linalg.block_diag(*blocks), np.vstack(b), np.hstack(c), feedthrough, states


def with_poles(grid: xr.Dataset) -> xr.Dataset:
    """The grid with the poles of its own model, if it has one, so that no later call has to find them again."""
    if not has_own_model(grid):
        return grid
    model = DescriptorModel.of(grid)
    if grid.attrs.get("poles_of") == model.equations.digest or model.equations.ties_islands:
        return grid
    by_island, firsts = model.poles(), np.unique(model.network.island, return_index=True)[1]
    poles, buses = np.concatenate(by_island), np.repeat(firsts, [len(each) for each in by_island])
    values = {"pole_real": poles.real, "pole_imag": poles.imag, "pole_bus": Buses(grid).labels_at(buses)}
    notes = [*(note for note in assumptions_of(grid) if note.code != CREEPING_MODE), model.creeping_note()]
    attrs = note_attrs("assumptions", filter(None, notes))
    return with_variables(grid, values, poles_of=model.equations.digest, **attrs)


def _is_reduced(island: DescriptorIsland, model_order: int) -> bool:
    return island.size > (MAX_LAST_RESORT_STATES if model_order > RICHEST else MAX_EXACT_STATES)


def _with_drift(
    island: DescriptorIsland, rest: Rest, push: np.ndarray, at_once: np.ndarray, moves: np.ndarray
) -> Response:
    """Put the drift, if the island has one, before the other states.

    ``push`` is the force on it, and ``moves`` says which signals leave it moved for good. In a directed network, those
    that reach no leader do not.
    """
    p, first = len(push), int(island.drifts)
    n = first + len(rest.a)
    a, b, angles, drift = (
        np.zeros((n, n)),
        np.zeros((n, p)),
        np.zeros((island.n_grid_buses, n + p)),
        np.zeros((n + p, p)),
    )
    a[first:, first:], b[first:] = rest.a, rest.b
    angles[island.buses, first:] = np.hstack([rest.rows[1:], at_once])
    if not island.drifts:
        return Response(a, b, angles, drift, [], rest.rounding)
    follows = np.linalg.solve(rest.a.T, rest.rows[0])
    if moves.any():
        a[0, 1:], b[0], angles[island.buses, 0] = rest.rows[0], push, 1
        drift[0] = (push - follows @ rest.b) * moves
    else:
        # The other states then tell the common angle. An idle state keeps its place, which the engines rely on.
        a[0, 0] = np.diag(rest.a).min(initial=0) or -1.0
        angles[island.buses, 1:n] += follows
    return Response(a, b, angles, drift, [0], rest.rounding)
