"""The derivatives of a started system's equations, with every limiter as a small signal finds it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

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
