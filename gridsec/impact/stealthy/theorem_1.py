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
    √δ. That makes A_e = δ = 1. :mod:`.scaling` then brings the numbers near 1 for the solver. Neither changes J.
Options
    Independent signals have one β each. An attack that must always stay hidden drops P ⪰ 0.

The program runs on cvxpy, for a caller who names a ``solver`` or asks for the program itself, and within Theorem 2
(``placement/theorem_2.py``). By default :mod:`.cutting_planes` finds the same J without P.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from gridsec.errors import GridsecError
from gridsec.impact.stealthy.plant import Plant
from gridsec.impact.stealthy.scaling import MAX_STATES, well_scaled, with_signals_in
from gridsec.impact.stealthy.solvers import Solver


def theorem_1(plant: Plant, until_damage: bool, solver: Solver, scale: float) -> float:
    """Return the impact J of the plant's attack against all its sensors, by the paper's (11).

    Parameters
    ----------
    until_damage
        True for the paper's attack, which need only stay hidden until the damage is done.
    scale
        The impact's order of magnitude, which a solver needs taken out.
    """
    plant = _with_some_sensor(plant)
    gamma = cp.Variable(len(plant.sensors), nonneg=True)
    beta = cp.Variable(plant.b.shape[1], nonneg=True)
    objective = cp.Minimize(cp.sum(beta) + cp.sum(gamma))  # A_e β + δ Σ γ_m, with A_e = δ = 1
    constraints = dissipation(well_scaled(plant, scale), gamma, beta, until_damage)
    return scale * solver.solve(cp.Problem(objective, constraints))


def program(plant: Plant, until_damage: bool, scale: float, threshold: np.ndarray, attack_energy: float) -> cp.Problem:
    """Return the paper's (11) unsolved, with J, γ and β in the user's units. Only the constraints are scaled.

    ``threshold`` is the δ of each of the plant's sensors, and ``scale`` is the impact's order of magnitude.
    """
    plant = _with_some_sensor(plant)
    threshold = threshold if len(threshold) else np.ones(1)
    gamma = cp.Variable(len(plant.sensors), nonneg=True, name="gamma")
    beta = cp.Variable(plant.b.shape[1], nonneg=True, name="beta")
    objective = cp.Minimize(attack_energy * cp.sum(beta) + threshold @ gamma)
    # A solver stalls if the multipliers' coefficients are far from 1. So the damage keeps its own size, and the signals
    # get a unit that shares A_e evenly between β and B.
    plant = well_scaled(with_signals_in(plant, np.full(beta.size, attack_energy**-0.25)), scale)
    plant = replace(plant, damage=plant.damage * np.sqrt(scale))
    constraints = dissipation(plant, cp.multiply(threshold, gamma), np.sqrt(attack_energy) * beta, until_damage, "P")
    return cp.Problem(objective, constraints)


def _with_some_sensor(plant: Plant) -> Plant:
    """Give a plant with no sensor one that reads nothing, as cvxpy 1.6 takes no variable of length 0."""
    return plant if len(plant.sensors) else replace(plant, sensors=np.zeros((1, plant.damage.shape[1])))


def dissipation(
    plant: Plant, gamma: cp.Expression, beta: cp.Expression, until_damage: bool, name: str | None = None
) -> list[cp.Constraint]:
    """Return the constraints of the paper's (11) on the multipliers γ of the sensors and β of the signals."""
    A = plant.a
    B = plant.b
    P = cp.Variable(A.shape, symmetric=True, name=name)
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


def check_states(n: int) -> None:
    """Raise an error if a model of ``n`` states is too large for the published program."""
    if n > MAX_STATES:
        raise GridsecError(
            f"the published program on {n} states would not fit a general solver, whose limit here is {MAX_STATES}; "
            "use the default solver and method",
            keywords=["solver", "method"],
        )
