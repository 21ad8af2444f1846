"""The linear model ``E x' = A x + B u`` of a started system, with every limiter as a small signal finds it.

x keeps only the unknowns that lie between the buses' power and their angles. Those of ANDES are its states, and then
its algebraic variables.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from gridsec.adapters.andes.library import BASE_MVA
from gridsec.adapters.andes.system import StartedSystem
from gridsec.errors import GridsecError

STEP = 1e-6
"""The step of the central differences, in per unit and radians. It is small beside the drop on a plant's short line."""

ON_LIMIT = 1e-7
"""A value this near a limit, in per unit, is on it."""

AT_REST = 1e-6
"""An equation that is off by more than this, in per unit, has not started at rest."""

TURNS_FREELY = 1e-6
"""Turning all angles together may leave this share of an equation's terms, from the central differences."""


class NotAtRestError(Exception):
    """Some units did not start at the power flow."""

    def __init__(self, models: dict[str, str]) -> None:
        self.models = models
        """For each such unit, the first of its models to fail."""


class Linear(NamedTuple):
    """A linear model."""

    values: dict[str, Any]
    """The grid's ``MODEL_VARIABLES``."""
    held: dict[str, set[str]]
    """For each unit that is held at a limit, the models that are."""


class _Labels(NamedTuple):
    """Each unknown's name, and the unit and the model that it belongs to."""

    name: np.ndarray
    unit: np.ndarray
    model: np.ndarray


class _Limiter(NamedTuple):
    """A limiter of one model of ANDES, and which of that model's devices are on its limit."""

    model: Any
    block: Any
    is_on_limit: np.ndarray

    @property
    def is_anti_windup(self) -> bool:
        """True if the limiter stops a state, and False if it clips a signal."""
        return _is_kind(self.block, "AntiWindup")


class _Loop(NamedTuple):
    """The part of a system that the buses both move and are moved by."""

    rows: np.ndarray
    """Its equations."""
    columns: np.ndarray
    """Its unknowns, in rising order."""
    feeding: np.ndarray
    """All equations that move a bus, within the loop or outside it."""


def linearise(started: StartedSystem, grid: xr.Dataset) -> Linear:
    """Return the linear model of a started system. Raise :class:`NotAtRestError` if any unit is not at rest."""
    system = started.system
    dae = system.dae
    labels = _labels(started)
    residual = np.r_[dae.f, dae.g]
    mass = np.r_[dae.Tf, np.zeros(dae.m)]
    angles = _address(system, system.Bus.a)
    _refuse(labels, ~np.isfinite(residual + np.r_[dae.x, dae.y]))
    open_empty_dead_bands(system)
    limiters = list(_reached_limiters(system))
    a = jacobian(system)
    _refuse(labels, ~np.isfinite(abs(a).sum(axis=1)))

    # With every limiter released, the unknowns that matter show which limits and which residuals do.
    released = a
    clipping = [limiter for limiter in limiters if not limiter.is_anti_windup]
    if clipping:
        _let_through(clipping, 1)
        released = jacobian(system)
        _let_through(clipping, 0)
        a = jacobian(system)
    loop = _loop_through_buses(released, mass, angles, labels)
    is_off = np.isin(np.arange(len(mass)), loop.feeding) & (np.abs(residual) > AT_REST)
    _refuse(labels, is_off)
    if is_off.any():
        raise GridsecError(f"ANDES does not start at the power flow, at {labels.name[is_off][0]}; check the net there")
    held = _held_models(started, limiters, loop)

    # A state that its limiter stops gets the equation 0 = -x.
    is_free = np.ones(len(mass))
    for limiter in limiters:
        if limiter.is_anti_windup:
            is_free[_address(system, limiter.block.u)[limiter.is_on_limit]] = 0
    a = sparse.diags_array(is_free) @ a - sparse.diags_array(1 - is_free)
    a.eliminate_zeros()
    return Linear(_model_variables(system, grid, a, mass * is_free, labels), held)


def _model_variables(
    system: Any, grid: xr.Dataset, a: sparse.csr_array, mass: np.ndarray, labels: _Labels
) -> dict[str, Any]:
    """Return the grid's variables for the loop through the buses, in the grid's units."""
    angles = _address(system, system.Bus.a)
    magnitudes = _address(system, system.Bus.v)
    rows, columns, _ = _loop_through_buses(a, mass, angles, labels)
    drift = _drift(system, len(mass))
    if (abs(a @ drift) > TURNS_FREELY * np.maximum(abs(a) @ drift, 1))[rows].any():
        raise GridsecError("the equations of ANDES depend on the absolute angle, as no grid's do; check its version")

    # The buses' equations come to MW and Mvar, their angles to degrees, and their voltages to relative changes.
    row_scale = np.ones(len(mass))
    row_scale[np.r_[angles, magnitudes]] = -BASE_MVA
    column_scale = np.ones(len(mass))
    column_scale[angles] = np.pi / 180
    column_scale[magnitudes] = system.Bus.v.v
    scaled = (sparse.diags_array(row_scale) @ a @ sparse.diags_array(column_scale)).tocsr()
    entries = scaled[rows][:, columns].tocoo()
    n_buses = grid.sizes["bus"]
    return {
        "state_name": labels.name[columns],
        "state_owner": labels.unit[columns],
        "state_mass": np.where(rows == columns, mass[columns], 0),
        "state_drift": (drift / column_scale * np.pi / 180)[columns],
        "a_row": entries.row,
        "a_column": entries.col,
        "a_value": entries.data,
        "b_row": np.searchsorted(columns, angles[:n_buses]),
        "b_bus": grid["bus"].values,
        "b_value": np.ones(n_buses),
        "angle_state": np.searchsorted(columns, angles[:n_buses]),
        "voltage_state": np.searchsorted(columns, magnitudes[:n_buses]),
    }


def _loop_through_buses(a: sparse.csr_array, mass: np.ndarray, buses: np.ndarray, labels: _Labels) -> _Loop:
    """Return the equations and the unknowns that the unknowns ``buses`` both move and are moved by.

    Each unknown is given an equation of its own. A path that is switched off then lies outside every loop through the
    buses. So does the derivative that a second-order filter with no time constants would take of its input.
    """
    pattern = sparse.csr_array((abs(a) + sparse.diags_array(np.abs(mass))) > 0).astype(np.int8)
    pattern.indices = pattern.indices.astype(np.int32)
    pattern.indptr = pattern.indptr.astype(np.int32)
    equation = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    is_loose = equation < 0
    if is_loose.any():
        equation[is_loose] = np.setdiff1d(np.arange(len(mass)), equation)
    component = csgraph.connected_components(pattern[equation], connection="strong")[1]
    columns = np.flatnonzero(np.isin(component, component[buses]))
    # An unknown that no equation settles does harm only if something that matters depends on it.
    _refuse(labels, is_loose & (abs(a)[equation[columns]].sum(axis=0) > 0))
    # Wherever it can, an unknown keeps the place of its own equation, which keeps E diagonal.
    rows = columns.copy()
    has_own = np.isin(columns, equation[columns])
    rows[~has_own] = np.setdiff1d(equation[columns], columns)
    moves_a_bus = np.isfinite(csgraph.dijkstra(pattern[equation], indices=buses, min_only=True))
    return _Loop(rows, columns, equation[moves_a_bus])


def _drift(system: Any, size: int) -> np.ndarray:
    """Return the change of every unknown when all angles turn by one radian."""
    drift = np.zeros(size)
    for variable in (system.Bus.a, system.GENCLS.delta, system.GENROU.delta, system.BusFreq.L_y, system.BusFreq.WO_x):
        drift[_address(system, variable)] = 1
    return drift


def _labels(started: StartedSystem) -> _Labels:
    system = started.system
    labels = _Labels(*np.full((3, system.dae.n + system.dae.m), "", dtype=object))
    for model in (system.Bus, *_device_models(system)):
        for name, variable in (model.states | model.algebs).items():
            places = _address(system, variable)
            labels.unit[places] = [started.owners.get(idx, "") for idx in model.idx.v]
            labels.name[places] = [f"{model.class_name}_{name}[{idx}]".replace(".", "_") for idx in model.idx.v]
            labels.model[places] = model.class_name
    return labels


def _refuse(labels: _Labels, failing: np.ndarray) -> None:
    """Raise :class:`NotAtRestError` if any of the marked unknowns belongs to a unit."""
    failing = failing & (labels.unit != "")
    if failing.any():
        # In reverse order, each unit's first failing model is written last, and stays.
        raise NotAtRestError(dict(zip(labels.unit[failing][::-1], labels.model[failing][::-1], strict=True)))


def _reached_limiters(system: Any) -> Iterator[_Limiter]:
    """Yield each limiter on a variable at which some device is on a limit."""
    for model in _device_models(system):
        for block in model.discrete.values():
            if _is_kind(block, "Limiter") and not _is_kind(block, "DeadBand") and block.allow_adjust:
                is_on_limit = np.zeros(model.n, dtype=bool)
                if not block.no_upper:
                    is_on_limit |= block.u.v >= block.upper.v * block.sign_upper.v - ON_LIMIT
                if not block.no_lower:
                    is_on_limit |= block.u.v <= block.lower.v * block.sign_lower.v + ON_LIMIT
                if is_on_limit.any():
                    yield _Limiter(model, block, is_on_limit)


def _let_through(limiters: list[_Limiter], share: int) -> None:
    """Have the devices that are on a limit pass their signal on (1), or block it (0)."""
    for limiter in limiters:
        limiter.block.zi[limiter.is_on_limit] = share


def _held_models(started: StartedSystem, limiters: list[_Limiter], loop: _Loop) -> dict[str, set[str]]:
    """Return, for each unit, its models in which a limit holds an unknown of the loop."""
    held = defaultdict(set)
    for model, block, is_on_limit in limiters:
        if block.no_warn and model.class_name == "REGCA1":
            continue
        places = _address(started.system, block.u)[is_on_limit]
        devices = np.array(model.idx.v, dtype=object)[is_on_limit]
        for place, device in zip(places, devices, strict=True):
            if place in loop.columns:
                held[started.owners[device]].add(model.class_name)
    return held


def open_empty_dead_bands(system: Any) -> None:
    """Put each signal outside its dead band if that has no width. At rest it counts as inside, and would be blocked."""
    for model in _device_models(system):
        for block in model.discrete.values():
            if _is_kind(block, "DeadBand"):
                is_empty = np.broadcast_to(block.lower.v == block.upper.v, model.n)
                block.zu[is_empty] = 1
                block.zl[is_empty] = 0
                block.zi[is_empty] = 0


def jacobian(system: Any) -> sparse.csr_array:
    """Return the Jacobian of all equations, with the limiters' flags as they stand."""
    dae = system.dae
    system.j_update(models=system.exist.pflow_tds)
    blocks = [[_to_scipy(dae.fx), _to_scipy(dae.fy)], [_to_scipy(dae.gx), _to_scipy(dae.gy)]]
    total = sparse.block_array(blocks, format="csr")
    for model in _device_models(system):
        if model.services_var:
            total = total + _through_services(system, model)
    total.eliminate_zeros()
    return total


def _to_scipy(matrix: Any) -> sparse.coo_array:
    values, rows, columns = (np.array(part).ravel() for part in (matrix.V, matrix.I, matrix.J))
    return sparse.coo_array((values.astype(float), (rows.astype(int), columns.astype(int))), shape=matrix.size)


def _through_services(system: Any, model: Any) -> sparse.coo_array:
    """Return the part of a model's Jacobian that ANDES leaves out, by central differences.

    That part is a variable's effect through the services, the quantities that are worked out anew at each step.
    """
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
    residuals(variables[0], 0.0)  # puts the services back at rest
    rows = np.tile(np.concatenate([_address(system, variable) for variable in equations]), len(variables))
    columns = np.concatenate([np.tile(_address(system, variable), len(equations)) for variable in variables])
    size = system.dae.n + system.dae.m
    return sparse.coo_array((values, (rows, columns)), shape=(size, size))


def _address(system: Any, variable: Any) -> np.ndarray:
    """Return where a variable's entries are among all unknowns."""
    return np.asarray(variable.a, dtype=int) + (system.dae.n if variable.v_code == "y" else 0)


def _device_models(system: Any) -> list[Any]:
    """Return the models in use that are not part of the network."""
    return [model for model in system.exist.tds.values() if model.n and not model.flags.pflow]


def _is_kind(item: Any, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(item).__mro__)
