"""The swing equations as a :class:`~gridsec.dynamics.model.Model`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.first_order import Response, check_dense
from gridsec.dynamics.model import Spectrum
from gridsec.dynamics.strengths import squared_columns
from gridsec.dynamics.swing.dead_ends import Meshes
from gridsec.dynamics.swing.equations import Equations, swing_equations
from gridsec.dynamics.swing.island import Island
from gridsec.dynamics.swing.poles import nearest_poles, poles_of
from gridsec.dynamics.swing.reduction import Reducer
from gridsec.dynamics.swing.stability import doubtful_outages, stability_problems
from gridsec.dynamics.swing.stiff import relative_equations
from gridsec.dynamics.transfer import Pencil, Ports, Transfer, factor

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
        self._reducer = cache(lambda number: Reducer(Island(equations, number)))
        self._by_decade: dict[int, tuple[Pencil, Ports]] = {}

    @classmethod
    def of(cls, grid: xr.Dataset) -> "SwingModel":
        """At the grid's own operating point."""
        return cls(swing_equations(grid))

    def __reduce__(self) -> tuple[Any, ...]:
        return SwingModel, (self.equations,)

    def _islands(self, inputs: np.ndarray) -> list[Island]:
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

    def response(self, power: np.ndarray, richness: int | None, exact_at: Sequence[complex] = ()) -> Response:
        numbers = np.unique(self.equations.island[power.any(axis=1)]).tolist()
        return Response.side_by_side(
            [self._response(self._reducer(each), power, richness, exact_at) for each in numbers]
        )

    def _response(
        self, reducer: Reducer, power: np.ndarray, richness: int | None, exact_at: Sequence[complex]
    ) -> Response:
        island, p = reducer.island, power.shape[1]
        force, at_once = island.inject(power[island.unknowns])
        if richness is None:
            model = island.full_model().with_drift_first()
        elif len(exact_at) and island.n_states > MAX_REPLAYING_STATES and force.any():
            model = reducer.matching(force, exact_at)
        elif not len(exact_at) and _is_reduced(island, richness) and force.any():
            model = reducer.model(force, richness)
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

    def reduces(self, buses: np.ndarray, richness: int) -> bool:
        return any(_is_reduced(island, richness) for island in self._islands(buses))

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

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray, stop: Callable[[], bool]) -> np.ndarray | None:
        if self.is_stiff(np.abs(exponents).min()):
            return None
        pencil, ports = self._sparse
        squares = squared_columns(pencil.at, exponents, rows @ ports.readings[: rows.shape[1]], stop)
        return None if squares is None else squares[: self.network.n_buses]

    def without(self, branches: np.ndarray, share: np.ndarray) -> "SwingModel":
        return SwingModel(self.equations.without(branches, share))

    def doubtful_outages(self, outages: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterable[int]:
        return doubtful_outages(self.equations, outages)

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[str]:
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


def _is_reduced(island: Island, richness: int) -> bool:
    if richness > RICHEST and island.n_states <= MAX_LAST_RESORT_STATES:
        return False
    return island.n_states > (MAX_CONFIRMING_STATES if richness > 0 else MAX_EXACT_STATES)
