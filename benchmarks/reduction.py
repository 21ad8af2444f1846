"""How far the reduced models are from the full one.

python benchmarks/reduction.py
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from oracles import sparse_impact

import gridsec
from gridsec.dynamics.swing.model import HIGHEST_ORDER
from gridsec.impact.engine import AttackScenario
from gridsec.impact.stealthy.cutting_planes import CuttingPlanes
from gridsec.impact.stealthy.plant import Plants
from gridsec.problem.problem import Problem
from gridsec.runtime.workers import Workers

TOLERANCE = 1e-5


def difference(plants: Plants, task: tuple[int, list[int]]) -> float:
    """The reduced model's impact over the exact one's, less 1. Past the richest reduced model comes the exact one."""
    bus, monitors = task
    reduced, exact = (plants.plant(AttackScenario((bus,)), model_order) for model_order in (0, HIGHEST_ORDER + 1))
    assert len(exact.a) == plants.conditions.intact.n_states(np.array([bus]))
    return (
        CuttingPlanes(reduced, True).bound(monitors, TOLERANCE).upper
        / CuttingPlanes(exact, True).bound(monitors, TOLERANCE).upper
        - 1
    )


def main() -> None:
    """Print the largest difference over every attacked bus, and the check on a grid of over 1,000 buses."""
    for case, point in (("case118", "flat"), ("case300", "flat"), ("case118", "power_flow")):
        grid = gridsec.load(case, operating_point=point)
        question = Problem.of(grid, {})
        monitors = question.buses.positions(gridsec.place_monitors(grid, 3).buses, "monitors")
        with Workers(None, question.engine) as workers:
            differences = list(workers.map(difference, [(int(bus), monitors) for bus in question.attackable]))
        print(f"{case}, {point}, 3 monitors: the largest difference over all buses is {np.abs(differences).max():.1e}")

    grid = gridsec.load("case1354pegase")
    placement = gridsec.place_monitors(grid)
    scenario = placement.to_dataset().attrs
    full = sparse_impact(
        grid, *placement.buses, *placement.worst_attack, scenario["threshold"], scenario["attack_energy"]
    )
    print(
        f"case1354pegase: the impact is {placement.impact:.7g}, and sparse solves on the full network give {full:.7g}"
    )


if __name__ == "__main__":
    main()
