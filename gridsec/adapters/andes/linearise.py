"""The derivatives of a started system's equations, with every limiter as a small signal finds it.

From a started system to ``E x' = A x + B u``, with only the unknowns between the buses' power and angles.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.system import Started
from gridsec.errors import GridsecError

STEP = 1e-6
"""Of the central differences, in per unit and radians. It must be small beside the drop on a plant's short line."""

ON_LIMIT = 1e-7
"""A value this near a limit, in per unit, is on it."""


def address(system: Any, variable: Any) -> np.ndarray:
    """Where a variable's entries are among all unknowns: the states, then the algebraic ones."""
    return np.asarray(variable.a, dtype=int) + (system.dae.n if variable.v_code == "y" else 0)


def device_models(system: Any) -> list[Any]:
    """The models in use that are not part of the network."""
    return [model for model in system.exist.tds.values() if model.n and not model.flags.pflow]


def _is_kind(item: Any, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(item).__mro__)


def limiters(system: Any) -> Iterator[tuple[Any, Any, np.ndarray]]:
    """Each limiter on a variable, its model, and which of the devices are on a limit."""
    for model in device_models(system):
        for item in model.discrete.values():
            if _is_kind(item, "Limiter") and not _is_kind(item, "DeadBand") and item.allow_adjust:
                value, on_limit = item.u.v, np.zeros(model.n, dtype=bool)
                if not item.no_upper:
                    on_limit |= value >= item.upper.v * item.sign_upper.v - ON_LIMIT
                if not item.no_lower:
                    on_limit |= value <= item.lower.v * item.sign_lower.v + ON_LIMIT
                yield model, item, on_limit


def is_anti_windup(item: Any) -> bool:
    """Whether a limiter stops a state, where another clips a signal."""
    return _is_kind(item, "AntiWindup")


def open_empty_dead_bands(system: Any) -> None:
    """A signal at rest counts as inside a dead band of no width, which would block it. Put it outside."""
    for model in device_models(system):
        for item in model.discrete.values():
            if _is_kind(item, "DeadBand"):
                empty = np.broadcast_to(item.lower.v == item.upper.v, model.n)
                item.zu[empty], item.zl[empty], item.zi[empty] = 1, 0, 0


def jacobian(system: Any) -> sparse.csr_array:
    """That of all equations, with the limiters' flags as they stand."""
    dae = system.dae
    system.j_update(models=system.exist.pflow_tds)
    blocks = [[_to_scipy(dae.fx), _to_scipy(dae.fy)], [_to_scipy(dae.gx), _to_scipy(dae.gy)]]
    total = sparse.block_array(blocks, format="csr")
    for model in device_models(system):
        if model.services_var:
            total = total + _through_services(system, model)
    total.eliminate_zeros()
    return total


def _to_scipy(matrix: Any) -> sparse.coo_array:
    values, rows, columns = (np.array(part).ravel() for part in (matrix.V, matrix.I, matrix.J))
    return sparse.coo_array((values.astype(float), (rows.astype(int), columns.astype(int))), shape=matrix.size)


def _through_services(system: Any, model: Any) -> sparse.coo_array:
    """What ANDES leaves out: the effect of a variable through the quantities that are worked out anew at each step."""
    variables = [variable for variable in model.cache.all_vars.values() if len(variable.a) == model.n]
    equations = [variable for variable in variables if variable.e_str is not None]

    def residuals(moved: Any, step: float) -> np.ndarray:
        rest = moved.v.copy()
        moved.v += step
        model.s_update_var()
        moved.v[:] = rest
        for variable in equations:
            variable.e[:] = 0
        model.f_update()
        model.g_update()
        return np.concatenate([variable.e for variable in equations])

    values = np.concatenate([(residuals(each, STEP) - residuals(each, -STEP)) / (2 * STEP) for each in variables])
    residuals(variables[0], 0.0)
    rows = np.tile(np.concatenate([address(system, variable) for variable in equations]), len(variables))
    columns = np.concatenate([np.tile(address(system, variable), len(equations)) for variable in variables])
    size = system.dae.n + system.dae.m
    return sparse.coo_array((values, (rows, columns)), shape=(size, size))


AT_REST = 1e-6
"""An equation that is off by more than this, in per unit, has not started at rest."""

TURNS_FREELY = 1e-6
"""Turning all angles together may leave this share of an equation's terms, from the central differences."""


class NotAtRest(Exception):
    """Some units did not start at the power flow."""

    def __init__(self, models: dict[str, str]) -> None:
        self.models = models
        """For each such unit, the first of its models to fail."""


class Linear(NamedTuple):
    """The grid's variables of the linear model, and for each unit that is held at a limit, the models that are."""

    values: dict[str, Any]
    held: dict[str, set[str]]


class _Labels(NamedTuple):
    """For each unknown."""

    name: np.ndarray
    unit: np.ndarray
    model: np.ndarray


def linearise(started: Started, grid: xr.Dataset) -> Linear:
    """Raises :class:`NotAtRest` if any unit is not."""
    system, n = started.system, grid.sizes["bus"]
    dae, labels = system.dae, _labels(started)
    residual, mass = np.r_[dae.f, dae.g], np.r_[dae.Tf, np.zeros(dae.m)]
    angles, magnitudes = address(system, system.Bus.a), address(system, system.Bus.v)
    _refuse(labels, ~np.isfinite(residual + np.r_[dae.x, dae.y]))
    open_empty_dead_bands(system)
    on_limits = [each for each in limiters(system) if each[2].any()]
    a = jacobian(system)
    _refuse(labels, ~np.isfinite(abs(a).sum(axis=1)))

    # With every limiter released, the unknowns that matter show which limits and which residuals do.
    released = a
    if clipping := [(item, on) for _, item, on in on_limits if not is_anti_windup(item)]:
        for item, on in clipping:
            item.zi[on] = 1
        released = jacobian(system)
        for item, on in clipping:
            item.zi[on] = 0
        a = jacobian(system)
    _, columns, feeding = _between_buses(released, mass, angles, labels)
    held, is_free = defaultdict(set), np.ones(len(mass))
    for model, item, on in on_limits:
        places = address(system, item.u)[on]
        is_free[places] *= not is_anti_windup(item)
        for place, name in zip(places, np.array(model.idx.v, dtype=object)[on], strict=True):
            if place in columns and not (item.no_warn and model.class_name == "REGCA1"):
                held[started.owners[name]].add(model.class_name)
    off = np.isin(np.arange(len(mass)), feeding) & (np.abs(residual) > AT_REST)
    _refuse(labels, off)
    if off.any():
        raise GridsecError(f"ANDES does not start at the power flow, at {labels.name[off][0]}; check the net there")

    a, mass = sparse.diags_array(is_free) @ a - sparse.diags_array(1 - is_free), mass * is_free
    a.eliminate_zeros()
    rows, columns, _ = _between_buses(a, mass, angles, labels)
    drift = _drift(system, len(mass))
    if (abs(a @ drift) > TURNS_FREELY * np.maximum(abs(a) @ drift, 1))[rows].any():
        raise GridsecError("the equations of ANDES depend on the absolute angle, as no grid's do; check its version")

    # The buses' equations come to MW and Mvar, their angles to degrees, and their voltages to relative changes.
    by_row, by_column = np.ones(len(mass)), np.ones(len(mass))
    by_row[np.r_[angles, magnitudes]] = -BASE_MVA
    by_column[angles], by_column[magnitudes] = np.pi / 180, system.Bus.v.v
    a = (sparse.diags_array(by_row) @ a @ sparse.diags_array(by_column)).tocsr()[rows][:, columns].tocoo()
    values = {
        "state_name": labels.name[columns],
        "state_owner": labels.unit[columns],
        "state_mass": np.where(rows == columns, mass[columns], 0),
        "state_drift": (drift / by_column * np.pi / 180)[columns],
        "a_row": a.row,
        "a_column": a.col,
        "a_value": a.data,
        "b_row": np.searchsorted(columns, angles[:n]),
        "b_bus": grid["bus"].values,
        "b_value": np.ones(n),
        "angle_state": np.searchsorted(columns, angles[:n]),
        "voltage_state": np.searchsorted(columns, magnitudes[:n]),
    }
    return Linear(values, held)


def _labels(started: Started) -> _Labels:
    system = started.system
    labels = _Labels(*np.full((3, system.dae.n + system.dae.m), "", dtype=object))
    for model in (system.Bus, *device_models(system)):
        for name, variable in (model.states | model.algebs).items():
            places = address(system, variable)
            labels.unit[places] = [started.owners.get(idx, "") for idx in model.idx.v]
            labels.name[places] = [f"{model.class_name}_{name}[{idx}]".replace(".", "_") for idx in model.idx.v]
            labels.model[places] = model.class_name
    return labels


def _refuse(labels: _Labels, failing: np.ndarray) -> None:
    failing = failing & (labels.unit != "")
    if failing.any():
        raise NotAtRest(dict(zip(labels.unit[failing][::-1], labels.model[failing][::-1], strict=True)))


def _between_buses(
    a: sparse.csr_array, mass: np.ndarray, buses: np.ndarray, labels: _Labels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The equations and the unknowns, in rising order, that a bus both moves and is moved by; and all that move one.

    Each unknown is given an equation of its own. A path that is switched off then lies outside every loop through the
    buses. So does the derivative that a second-order filter with no time constants would take of its input.
    """
    size = len(mass)
    pattern = sparse.csr_array((abs(a) + sparse.diags_array(np.abs(mass))) > 0).astype(np.int8)
    pattern.indices, pattern.indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
    equation = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    if (loose := equation < 0).any():
        # An unknown that no equation settles does harm only if something that matters depends on it.
        equation[loose] = np.setdiff1d(np.arange(size), equation)
    loop = csgraph.connected_components(pattern[equation], connection="strong")[1]
    columns = np.flatnonzero(np.isin(loop, loop[buses]))
    _refuse(labels, loose & (abs(a)[equation[columns]].sum(axis=0) > 0))
    # Wherever it can, an unknown keeps the place of its own equation, which keeps E diagonal.
    rows, has_own = columns.copy(), np.isin(columns, equation[columns])
    rows[~has_own] = np.setdiff1d(equation[columns], columns)
    moves_a_bus = np.isfinite(csgraph.dijkstra(pattern[equation], indices=buses, min_only=True))
    return rows, columns, equation[moves_a_bus]


def _drift(system: Any, size: int) -> np.ndarray:
    """The change of every unknown when all angles turn by one radian."""
    drift = np.zeros(size)
    for variable in (system.Bus.a, system.GENCLS.delta, system.GENROU.delta, system.BusFreq.L_y, system.BusFreq.WO_x):
        drift[address(system, variable)] = 1
    return drift
