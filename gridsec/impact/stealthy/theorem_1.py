"""Theorem 1 of Nguyen, Hertzberg and Teixeira (2024): the impact of a stealthy attack as a semidefinite program.

The paper's network is x' = -L x + B(𝒜) ζ, its (4). The damage counts y_i = e_iᵀ x at every vertex i of 𝒱, its (5) and
(6), and the monitors ℳ see y_m = e_mᵀ x, its (7). The worst-case attack impact (10) is then given by (11):

    J(𝒜, ℳ) = min  A_e β + δ Σ_{m ∈ ℳ} γ_m      over P = Pᵀ ⪰ 0,  β > 0,  γ_m > 0

    such that   ⎡ -L P - P L   P B(𝒜) ⎤  +  Σ_{i ∈ 𝒱} ⎡ e_i ⎤ [e_iᵀ 0]  -  Σ_{m ∈ ℳ} γ_m ⎡ e_m ⎤ [e_mᵀ 0]  ⪯  0.
                ⎣ B(𝒜)ᵀ P      -β     ⎦               ⎣  0  ⎦                            ⎣  0  ⎦

gridsec solves it for any linear system x' = A x + B ζ, so that -L P - P L becomes Aᵀ P + P A, and adds:

Feedthrough
    An output may be y = C x + F ζ, as the angle of a bus with no dynamics of its own is. So the rows of [C F] take the
    place of [e_iᵀ 0]. They are ``plant.damage`` for the damage and ``plant.sensors`` for the monitors.
Scaling
    A :class:`~gridsec.impact.stealthy.plant.Plant` has B multiplied by √A_e, and each monitor's row divided by its own
    √δ. That makes A_e = δ = 1. :func:`well_scaled` then brings the numbers near 1 for the solver. Neither changes J.
Options
    Independent signals have one β each. An attack that must always stay hidden drops P ⪰ 0.

The program runs on cvxpy, for a caller who names a ``solver``, and within Theorem 2 (``placement/theorem_2.py``). By
default :mod:`.cutting_planes` finds the same J without P.
"""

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


def theorem_1(plant: Plant, until_damage: bool, solver: str, scale: float) -> float:
    """Return the impact J of the plant's attack against all its sensors, by the paper's (11).

    Parameters
    ----------
    until_damage
        True for the paper's attack, which need only stay hidden until the damage is done.
    solver
        The name of a cvxpy solver.
    scale
        The impact's order of magnitude, which a solver needs taken out.
    """
    gamma = cp.Variable(len(plant.sensors), nonneg=True)
    beta = cp.Variable(plant.b.shape[1], nonneg=True)
    objective = cp.Minimize(cp.sum(beta) + cp.sum(gamma))  # A_e β + δ Σ γ_m, with A_e = δ = 1
    constraints = dissipation(well_scaled(plant, scale), gamma, beta, until_damage)
    return scale * solve(cp.Problem(objective, constraints), solver)


def dissipation(plant: Plant, gamma: cp.Expression, beta: cp.Expression, until_damage: bool) -> list[cp.Constraint]:
    """Return the constraints of the paper's (11) on the multipliers γ of the sensors and β of the signals."""
    A = plant.a
    B = plant.b
    P = cp.Variable(A.shape, symmetric=True)
    matrix = cp.bmat(
        [
            [A.T @ P + P @ A, P @ B],
            [B.T @ P, -cp.diag(beta)],
        ]
    )
    matrix = matrix + plant.damage.T @ plant.damage  # the sum over 𝒱
    if len(plant.sensors):
        matrix = matrix - plant.sensors.T @ cp.diag(gamma) @ plant.sensors  # the sum over ℳ
    if until_damage:
        return [matrix << 0, P >> 0]
    return [matrix << 0]


def well_scaled(plant: Plant, scale: float) -> Plant:
    """Return the plant with its damage divided by ``scale``, and with states of about equal size."""
    a, b, basis = _without_stuck_drifts(plant.a, plant.b)
    rows = np.vstack([plant.damage / np.sqrt(scale), plant.sensors])
    rows = np.hstack([rows[:, : len(basis)] @ basis, rows[:, len(basis) :]])

    # Balancing the system matrix evens out each state's part in a, b and the outputs.
    n = len(a)
    driven = np.linalg.norm(b, axis=1)[:, None]
    seen = np.linalg.norm(rows[:, :n], axis=0)
    sizes = linalg.lapack.dgebal(np.block([[a, driven], [seen, 0]]), scale=1)[3]
    sizes = sizes[:n] / sizes[n]
    rows[:, :n] *= sizes
    return Plant(
        a=a * sizes / sizes[:, None],
        b=b / sizes[:, None],
        damage=rows[: len(plant.damage)],
        sensors=rows[len(plant.damage) :],
        drift=np.empty((rows.shape[1], 0)),
    )


def _without_stuck_drifts(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a and b without the drifts that no signal moves, and the basis of the states that are left.

    One signal cannot move the drifts of two islands apart.
    """
    n_drifts = np.sum(~a.any(axis=0))
    if n_drifts > b.shape[1]:
        stuck = linalg.null_space(np.hstack([a, b]).T)
        if stuck.size:
            basis = linalg.null_space(stuck.T)
            return basis.T @ a @ basis, basis.T @ b, basis
    return a, b, np.eye(len(a))


def check_states(n: int) -> None:
    """Raise an error if a model of ``n`` states is too large for the published program."""
    if n > MAX_STATES:
        raise GridsecError(
            f"the published program on {n} states would not fit a general solver, whose limit here is {MAX_STATES}; "
            "use the default solver and method",
            keywords=["solver", "method"],
        )


def check_solver(solver: object) -> str:
    """Return cvxpy's name for a solver, or raise an error unless it is installed and takes semidefinite programs."""
    name = solver.upper() if isinstance(solver, str) else None
    if name not in SDP_SOLVERS:
        raise GridsecError(
            f"solver={solver!r} is unknown or takes no semidefinite programs; use 'riccati' or one of "
            f"{', '.join(SDP_SOLVERS)}.{suggestion(solver, ('riccati', *SDP_SOLVERS))}",
            keywords=["solver"],
        )
    if name not in cp.installed_solvers():
        how = "install the extra gridsec[mosek] and get a licence from mosek.com" if name == "MOSEK" else "install it"
        raise GridsecError(
            f"solver {name} is not installed; {how}, or use solver='CLARABEL', which is free", keywords=["solver"]
        )
    return name


def solve(problem: cp.Problem, solver: str, **options: object) -> float:
    """Return a program's optimal value, or raise an error that says what to do.

    The solver is always named, as cvxpy would prefer MOSEK, licensed or not.
    """
    try:
        with warnings_ignored("Solution may be inaccurate"):
            problem.solve(solver=solver, **options)
    except BaseException as error:
        # MOSEK raises its own errors, and a panic in Clarabel is not even an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise _solver_error(solver, error) from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise GridsecError(
            f"{solver} ended with the status {problem.status!r}; use the default solver and method",
            keywords=["solver", "method"],
        )
    return float(problem.value)


def _solver_error(solver: str, error: BaseException) -> GridsecError:
    if solver == "MOSEK" and any(word in str(error).lower() for word in _LICENCE_WORDS):
        return GridsecError(
            f"MOSEK has no valid licence. It says: {str(error).strip().rstrip('.')}. Put a current mosek.lic in "
            "~/mosek, check the licence server if you use one, or use solver='CLARABEL', which is free",
            keywords=["solver"],
        )
    return GridsecError(
        f"{solver} failed on this program ({error}); use the default solver and method", keywords=["solver", "method"]
    )
