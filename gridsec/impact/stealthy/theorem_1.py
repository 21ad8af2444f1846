"""Theorem 1 of Nguyen, Hertzberg and Teixeira (2024) as published, with feedthrough added, on cvxpy."""

import cvxpy as cp
import numpy as np
from scipy import linalg

from gridsec.errors import GridsecError, suggestion
from gridsec.impact.stealthy.plant import Plant
from gridsec.runtime.settings import warnings_ignored

MAX_STATES = 120
"""An interior-point solver needs memory for the fourth power of the states, and time for the sixth."""

SDP_SOLVERS = ("CLARABEL", "MOSEK", "SCS", "CVXOPT", "SDPA", "COPT")

_LICENCE_WORDS = ("licen", "flexlm")
"""One of these is in each of MOSEK's errors about a licence. FLEXlm is its licence manager."""


def dissipation(plant: Plant, gamma: cp.Expression, beta: cp.Expression, until_damage: bool) -> list[cp.Constraint]:
    """Theorem 1's constraints on the multipliers of the plant's sensors and signals, with r_m a sensor's row:

    [[AᵀP + PA, PB], [BᵀP, -β I]] + [C F]ᵀ[C F] - Σ γ_m r_mᵀ r_m ⪯ 0,    P ⪰ 0.
    """
    a, b, rows = plant.a, plant.b, plant.sensors
    p = cp.Variable(a.shape, symmetric=True)
    matrix = cp.bmat([[a.T @ p + p @ a, p @ b], [b.T @ p, -cp.diag(beta)]]) + plant.damage.T @ plant.damage
    if len(rows):
        matrix = matrix - rows.T @ cp.diag(gamma) @ rows
    return [matrix << 0, p >> 0] if until_damage else [matrix << 0]


def theorem_1(plant: Plant, until_damage: bool, solver: str, scale: float) -> float:
    """The impact: min A_e β + δ Σ γ_m, where the plant's scaling has made A_e and δ 1.

    ``scale`` is the impact's order of magnitude, which a solver needs taken out.
    """
    gamma, beta = cp.Variable(len(plant.sensors), nonneg=True), cp.Variable(plant.b.shape[1], nonneg=True)
    constraints = dissipation(well_scaled(plant, scale), gamma, beta, until_damage)
    return scale * solve(cp.Problem(cp.Minimize(cp.sum(beta) + cp.sum(gamma)), constraints), solver)


def well_scaled(plant: Plant, scale: float) -> Plant:
    """The same plant with its damage divided by ``scale``, and states and time of about the right size."""
    a, b, n = plant.a, plant.b, len(plant.a)
    basis = np.eye(n)
    if np.sum(~a.any(axis=0)) > b.shape[1] and (stuck := linalg.null_space(np.hstack([a, b]).T)).size:
        basis = linalg.null_space(stuck.T)  # one signal cannot move two islands' drifts apart
        a, b = basis.T @ a @ basis, basis.T @ b
    rows = np.vstack([plant.damage / np.sqrt(scale), plant.sensors])
    rows = np.hstack([rows[:, :n] @ basis, rows[:, n:]])
    n = len(a)
    # Balancing the system matrix evens out each state's part in a, b and the outputs.
    system = np.block([[a, np.linalg.norm(b, axis=1)[:, None]], [np.linalg.norm(rows[:, :n], axis=0), 0]])
    sizes = linalg.lapack.dgebal(system, scale=1)[3]
    sizes = sizes[:n] / sizes[n]
    rows[:, :n] *= sizes
    a, b = a * sizes / sizes[:, None], b / sizes[:, None]
    return Plant(a, b, rows[: len(plant.damage)], rows[len(plant.damage) :], np.empty((rows.shape[1], 0)))


def check_states(n: int) -> None:
    """Refuse a model that is too large for the published program."""
    if n > MAX_STATES:
        raise GridsecError(
            f"the published program on {n} states would not fit a general solver, whose limit here is {MAX_STATES}; "
            "use the default solver and method"
        )


def check_solver(solver: object) -> str:
    """The name of a cvxpy solver that is installed and takes semidefinite programs."""
    name = solver.upper() if isinstance(solver, str) else None
    if name not in SDP_SOLVERS:
        raise GridsecError(
            f"solver={solver!r} is unknown or takes no semidefinite programs; use 'riccati' or one of "
            f"{', '.join(SDP_SOLVERS)}.{suggestion(solver, ('riccati', *SDP_SOLVERS))}"
        )
    if name not in cp.installed_solvers():
        how = "install the extra gridsec[mosek] and get a licence from mosek.com" if name == "MOSEK" else "install it"
        raise GridsecError(f"solver {name} is not installed; {how}, or use solver='CLARABEL', which is free")
    return name


def solve(problem: cp.Problem, solver: str, **options: object) -> float:
    """The optimal value, or an error that says what to do. The solver is always named, as cvxpy prefers MOSEK."""
    try:
        with warnings_ignored("Solution may be inaccurate"):
            problem.solve(solver=solver, **options)
    except BaseException as error:
        # MOSEK raises its own errors, and a panic in Clarabel is not even an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if solver == "MOSEK" and any(word in str(error).lower() for word in _LICENCE_WORDS):
            raise GridsecError(
                f"MOSEK has no valid licence. It says: {str(error).strip().rstrip('.')}. Put a current mosek.lic in "
                "~/mosek, check the licence server if you use one, or use solver='CLARABEL', which is free"
            ) from error
        raise GridsecError(f"{solver} failed on this program ({error}); use the default solver and method") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise GridsecError(f"{solver} ended with the status {problem.status!r}; use the default solver and method")
    return float(problem.value)
