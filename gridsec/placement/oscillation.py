"""The worst oscillation in a planner's terms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gridsec.grid.check import describe_branch
from gridsec.grid.schema import is_physical
from gridsec.impact.engine import AttackScenario
from gridsec.impact.forced.engine import ForcedEngine
from gridsec.problem.problem import Problem
from gridsec.search.separation import WorstCase
from gridsec.text.figures import three_digits


class Oscillation(NamedTuple):
    """The branch that swings most, the tone that carries most of that, and the RMS at the most exposed bus."""

    branch: int
    hz: float
    source_mw: float

    @classmethod
    def of(cls, problem: Problem, worst: WorstCase) -> "Oscillation | None":
        """None for another sensor, and where no source is the worst."""
        if (tones := worst.tones) is None or worst.scenario is None or not 0 < worst.lower < np.inf:
            return None
        size = worst.lower * np.sqrt(tones.mean_square.sum()) * problem.gains(worst.scenario).max()
        return cls(tones.branch, tones.main_hz, float(size))

    def circuit(self, problem: Problem) -> tuple[Hashable, Hashable]:
        """As ``outages`` names it, such as ``("line", 7)``."""
        table, index = (problem.grid[name].values[self.branch].item() for name in ("branch_table", "branch_index"))
        first, second = problem.buses.labels_at(problem.network.ends[self.branch])
        return (first, second) if table == "edge" else (table, index)

    def describe_circuit(self, problem: Problem) -> str:
        """With its ends."""
        text, ends = describe_branch(problem.grid, self.branch), problem.network.ends[self.branch]
        shown = [problem.buses.describe([bus]) for bus in ends if not problem.buses.hidden[bus]]
        if text.startswith("edge") or not shown:
            return text
        return f"{text}, between buses {shown[0]} and {shown[1]}" if len(shown) == 2 else f"{text}, at bus {shown[0]}"


def what_it_moves(problem: Problem, worst: WorstCase) -> tuple[np.ndarray, np.ndarray]:
    """The RMS in one circuit of each branch, at the end where it is larger, and the share of each bus's alarm."""
    assert worst.scenario is not None
    assert worst.tones is not None
    own, part, condition = problem.within(worst.scenario.condition)
    engine, case = own.engine, AttackScenario(tuple(part.numbering.nodes(worst.scenario.attacked)), condition)
    assert isinstance(engine, ForcedEngine)
    rows, omega, mean_square = part.numbering.rows, 2 * np.pi * worst.tones.hz, worst.lower**2 * worst.tones.mean_square
    readings, swings = engine.exactly(case, omega), np.zeros(problem.grid.sizes["branch"])
    flows = engine.wiring(condition).circuits @ readings
    swings[rows] = np.sqrt(np.abs(flows) ** 2 @ mean_square).reshape(-1, 2).max(axis=1)
    swings[rows[engine.conditions[condition].network.susceptance == 0]] = 0
    return swings, part.numbering.spread(engine.use(case, readings, omega, mean_square)[:-1])


def oversize_notice(problem: Problem, worst: WorstCase) -> list[str]:
    """Says so where the worst source is larger than all that its bus has."""
    if (oscillation := Oscillation.of(problem, worst)) is None or not is_physical(problem.grid):
        return []
    assert worst.scenario is not None
    problem, part, _ = problem.within(worst.scenario.condition)
    grid, buses = problem.grid, np.array(part.numbering.nodes(worst.scenario.attacked))
    plant = np.abs(grid["generation"].values)
    if "sn_mva" in grid:
        plant = np.maximum(
            plant, np.bincount(problem.buses.positions_in("machine_bus"), grid["sn_mva"].values, len(plant))
        )
    size = oscillation.source_mw * problem.exposure[buses] / problem.exposure[buses].max()
    there = (np.abs(grid["load"].values) + plant)[buses]
    if (size <= there).all():
        return []
    i = int((size - there).argmax())
    has = (
        f"more than its load and plant together, {three_digits(there[i])} MW"
        if there[i]
        else "which has no load and no plant"
    )
    return [
        f"The worst source swings {three_digits(size[i])} MW RMS at bus {problem.buses.describe([buses[i]])}, {has}. "
        "To limit it, set source_mw, with exposure='load' to scale it by each bus's load, or name the buses at risk in "
        "attackable."
    ]
