"""Theorem 1 in a researcher's hands: as a cvxpy problem, and as a certificate that anyone can check."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, warn
from gridsec.grid.schema import as_json
from gridsec.impact.engine import AttackScenario
from gridsec.impact.stealthy.attack import HIGHEST_ORDER
from gridsec.impact.stealthy.certificate import Certificate, certify
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.impact.stealthy.plant import Plant, Plants
from gridsec.impact.stealthy.scaling import MAX_STATES
from gridsec.options import ScenarioKeywords
from gridsec.problem.attrs import result_attrs
from gridsec.problem.problem import Problem, scenario_of
from gridsec.problem.scenario import takes_scenario
from gridsec.problem.sensors import SENSORS

if TYPE_CHECKING:
    import cvxpy

ENGINE_SHARE = 0.25
"""The share of a certificate's gap that the search for the multipliers may use. The rest becomes its margin."""

WIDEST_GAP = 0.1
"""Where rounding spoils a certificate, its gap is doubled, up to this share of the impact."""

ROUNDED_UP = 1e-12
"""The share by which the bound is raised, so that it holds in whatever order its terms are added."""

QUIET_GAP = 2.5
"""A certificate whose gap is more than so many times the tolerance comes with a warning."""


@takes_scenario
def impact_program(
    network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], **scenario: Unpack[ScenarioKeywords]
) -> "cvxpy.Problem":
    """Return the paper's Theorem 1 as an unsolved cvxpy problem, whose optimal value is the impact.

    It covers a stealthy attack on one grid of up to 120 states, with no ``outages`` and no ``lost_monitors``. Name the
    solver, as cvxpy prefers MOSEK wherever that is installed, licensed or not. On a very stiff network a solver may
    fail or be inaccurate, so compare its value with :func:`gridsec.attack_impact`.

    Parameters
    ----------
    network
        A net, a graph or a grid.
    monitors, attacked
        The buses that have a monitor, and those at which the signal enters.

    Returns
    -------
    cvxpy.Problem
        It minimises ``attack_energy * sum(beta) + threshold @ gamma``. In its ``var_dict``, ``gamma`` has an entry for
        each monitor and ``beta`` one for each signal, in the order given and in the units of the impact over their
        limit. With no monitor, ``gamma`` has one idle entry. ``P`` is over states that are scaled for the solver; for a
        P together with its matrices, use :func:`gridsec.certificate`. The first constraint is the matrix inequality,
        and the second is P ⪰ 0, which ``stealth="always"`` drops.

    Examples
    --------
    >>> import gridsec
    >>> program = gridsec.impact_program(gridsec.load("case9"), [4], [2], threshold=1, attack_energy=1e4)
    >>> round(float(program.solve(solver="CLARABEL")), 1)
    49.6
    >>> sorted(program.var_dict)
    ['P', 'beta', 'gamma']
    """
    from gridsec.impact.stealthy.theorem_1 import program  # cvxpy is slow to import

    attack = _Attack.of("impact_program", network, monitors, attacked, scenario)
    terms = attack.plants.terms
    return program(attack.plant(None), terms.until_damage, attack.impact, attack.threshold, terms.attack_energy)


@takes_scenario
def certificate(
    network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], **scenario: Unpack[ScenarioKeywords]
) -> xr.Dataset:
    """Return matrices and multipliers that prove an upper bound on the impact, by the paper's Theorem 1.

    Checking them takes two eigenvalue problems, and neither gridsec nor a solver. They hold with a margin that is wider
    than rounding, and are checked before they are returned. They cover a stealthy attack on one grid of up to 120
    states, with no ``outages`` and no ``lost_monitors``.

    Parameters
    ----------
    network
        A net, a graph or a grid.
    monitors, attacked
        The buses that have a monitor, and those at which the signal enters.

    Returns
    -------
    xarray.Dataset
        ``A`` and ``B`` are the system x' = A x + B u of the attacked islands, in scaled states. u is the signal in MW,
        or with ``signals="independent"`` that of each exposed bus, and B includes the exposure. The rows of ``damage``
        and ``sensors`` act on z = (x, u). ``damage`` has a row for each bus, or under ``damage="flow"`` for each pair
        of joined buses, times the root of its weight. With ``P``, ``gamma`` and ``beta`` they satisfy::

            [[AᵀP + PA, PB], [BᵀP, -diag(beta)]] + damageᵀ damage - sensorsᵀ diag(gamma) sensors ≺ 0

        P is positive definite unless the attribute ``stealth`` is ``"always"``. No attack then does more damage than
        ``bound`` = ``attack_energy`` × Σ ``beta`` + Σ ``threshold`` × ``gamma``. As a rule the bound is within
        ``tolerance`` of the impact, and a warning says where rounding needs much more. The attribute ``lower_bound``
        is the damage of a known attack, which the certificate does not prove.

    Examples
    --------
    >>> import gridsec
    >>> proof = gridsec.certificate(gridsec.load("paper14"), monitors=[2], attacked=[2])
    >>> round(proof["bound"].item(), 1), proof["P"].shape
    (14.0, (28, 28))
    """
    attack = _Attack.of("certificate", network, monitors, attacked, scenario)
    terms = attack.plants.terms
    tolerance = attack.problem.scenario.tolerance
    exact = attack.plant(None)
    planes = CuttingPlanes(attack.plant(HIGHEST_ORDER), terms.until_damage)  # exact too, and in Schur form
    gap = min(tolerance, WIDEST_GAP)
    while gap <= WIDEST_GAP:
        bracket = planes.bound(range(len(attack.monitors)), ENGINE_SHARE * gap)
        spare = bracket.lower * (1 + gap) - bracket.upper
        if bracket.multipliers is not None and spare > 0:
            # Half of the room goes to all multipliers alike, so that one that is next to 0 gains some too.
            multipliers = bracket.multipliers * (1 + spare / 2 / bracket.upper) + spare / 2 / len(bracket.multipliers)
            found = certify(exact, multipliers, terms.until_damage, attack.threshold, terms.attack_energy)
            if found is not None:
                if gap > QUIET_GAP * tolerance:
                    warn(f"the certificate's bound is up to {100 * gap:.2g} % above the impact, to outweigh rounding")
                return _dataset(attack, found, bracket.lower)
        gap *= 2
    raise GridsecError(
        "no certificate was found that holds beyond rounding, as this grid's time scales or the limits on the attack "
        "lie too far apart; attack_impact bounds the impact without one"
    )


@dataclass(frozen=True, eq=False)
class _Attack:
    """One attack against given monitors, which one instance of Theorem 1 covers. Buses are positions."""

    problem: Problem
    plants: Plants
    monitors: list[int]
    attacked: list[int]
    impact: float

    @classmethod
    def of(
        cls, name: str, network: Any, monitors: Iterable[Hashable], attacked: Iterable[Hashable], keywords: Any
    ) -> "_Attack":
        """Pose the attack, or say why the function of this ``name`` does not cover it."""
        _check_keywords(name, keywords)
        problem = Problem.of(network, keywords).attacked_at(attacked)
        _check_one_grid(name, problem)
        watched = problem.buses.positions(monitors, "monitors")
        entered = problem.buses.positions(attacked, "attacked")
        exposed = np.array([bus for bus in entered if problem.exposure[bus]], dtype=int)
        if not len(exposed):
            raise GridsecError(
                "exposure is 0 at every attacked bus, so no signal enters; attack a bus that is exposed",
                keywords=["exposure"],
            )
        plants = problem.published_plants(name)
        n_states = plants.conditions.intact.n_states(exposed)
        if n_states > MAX_STATES:
            raise GridsecError(
                f"{name} is limited to {MAX_STATES} states, and the attacked part of this grid has {n_states:,}; "
                "attack_impact has no such limit"
            )
        problem.check_sensor()
        with problem.search(len(entered)) as search:
            impact = search.evaluate(watched).worst.upper
        _check_impact(problem, impact)
        return cls(problem, plants, watched, entered, impact)

    @property
    def threshold(self) -> np.ndarray:
        """The δ of each monitor."""
        return self.plants.terms.threshold[self.monitors]

    @property
    def exposed(self) -> list[int]:
        """The attacked buses at which a signal enters, in the user's order."""
        return [bus for bus in self.attacked if self.problem.exposure[bus]]

    def plant(self, model_order: int | None) -> Plant:
        """Return the plant with every row of the damage, and with the monitors and the signals in the user's order."""
        power = self.plants.power(AttackScenario(attacked=tuple(self.exposed), condition=0))
        return self.plants.observed(self.plants.response(power, 0, model_order), 0, self.monitors, compress=False)


def _check_keywords(name: str, keywords: Any) -> None:
    scenario = scenario_of(keywords)
    reason = SENSORS[scenario.sensor].why_not_published
    if reason:
        raise GridsecError(
            f"{name} cannot be used with sensor={scenario.sensor!r}, as {reason}; attack_impact gives its bounds",
            keywords=["sensor"],
        )
    if scenario.lost_monitors:
        raise GridsecError(
            f"{name} cannot take lost_monitors, as each loss has a program of its own; call it for each set of "
            "monitors that is left, and take the largest value",
            keywords=["lost_monitors"],
        )


def _check_one_grid(name: str, problem: Problem) -> None:
    if len(problem.grids) > 1:
        raise GridsecError(
            f"{name} cannot take several operating conditions, as each has a program of its own; call it for each "
            "with the same threshold and attack_energy, and take the largest value",
            keywords=["threshold", "attack_energy"],
        )
    if problem.outages:
        raise GridsecError(
            f"{name} cannot take outages, as each has a program of its own; call it on the network without that "
            "circuit, with the same threshold and attack_energy",
            keywords=["outages", "threshold", "attack_energy"],
        )


def _check_impact(problem: Problem, impact: float) -> None:
    attacked = problem.buses.describe(problem.attackable)
    if impact == np.inf:
        raise GridsecError(
            f"monitors: the impact of an attack at {attacked} is infinite, so the program has no solution; add a "
            "monitor on each attacked island"
        )
    if not impact:
        raise GridsecError(
            f"attacked: no signal at {attacked} does any damage that counts, so the impact is 0 and needs no program; "
            "attack other buses, or give the buses that it moves a weight"
        )


def _dataset(attack: _Attack, found: Certificate, lower: float) -> xr.Dataset:
    problem = attack.problem
    buses = problem.buses
    terms = attack.plants.terms
    damage = found.damage[buses.visible] if terms.damage.at_buses else found.damage
    bound = (terms.attack_energy * found.beta.sum() + attack.threshold @ found.gamma) * (1 + ROUNDED_UP)
    variables = {
        "A": (("state", "state_column"), found.a),
        "B": (("state", "signal"), found.b),
        "damage": (("output", "z"), damage),
        "sensors": (("monitor", "z"), found.sensors),
        "P": (("state", "state_column"), found.p),
        "gamma": ("monitor", found.gamma),
        "beta": ("signal", found.beta),
        "threshold": ("monitor", attack.threshold),
        "attack_energy": ((), terms.attack_energy),
        "bound": ((), bound, {"units": problem.unit or "1"}),
    }
    coords = {"monitor": buses.codec.encode(buses.labels_at(attack.monitors))}
    if terms.independent:
        coords["signal"] = buses.codec.encode(buses.labels_at(attack.exposed))
    attacked = as_json(buses.labels_at(attack.attacked))
    attrs = result_attrs(
        problem, "certificate", attacked_buses=attacked, n_attacked=len(attack.attacked), lower_bound=lower
    )
    return xr.Dataset(variables, coords, attrs)
