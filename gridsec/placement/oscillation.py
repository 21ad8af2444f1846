"""The worst oscillation in a planner's terms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gridsec.grid.check import describe_branch
from gridsec.grid.schema import is_physical
from gridsec.impact.cases import Case
from gridsec.impact.oscillation.engine import OscillationEngine
from gridsec.question.question import Question
from gridsec.question.wording import three_digits
from gridsec.search.solution import WorstCase


class Oscillation(NamedTuple):
    """The branch that swings most, the tone that carries most of that, and the RMS at the most exposed bus."""

    branch: int
    hz: float
    source_mw: float

    @classmethod
    def of(cls, question: Question, worst: WorstCase) -> "Oscillation | None":
        """None for another sensor, and where no source is the worst."""
        if (tones := worst.tones) is None or worst.case is None or not 0 < worst.lower < np.inf:
            return None
        size = worst.lower * np.sqrt(tones.mean_square.sum()) * question.gains(worst.case).max()
        return cls(tones.branch, tones.main_hz, float(size))

    def circuit(self, question: Question) -> tuple[Hashable, Hashable]:
        """As ``outages`` names it, such as ``("line", 7)``."""
        table, index = (question.grid[name].values[self.branch].item() for name in ("branch_table", "branch_index"))
        first, second = question.buses.labels_at(question.network.ends[self.branch])
        return (first, second) if table == "edge" else (table, index)

    def describe_circuit(self, question: Question) -> str:
        """With its ends."""
        text, ends = describe_branch(question.grid, self.branch), question.network.ends[self.branch]
        shown = [question.buses.describe([bus]) for bus in ends if not question.buses.hidden[bus]]
        if text.startswith("edge") or not shown:
            return text
        return f"{text}, between buses {shown[0]} and {shown[1]}" if len(shown) == 2 else f"{text}, at bus {shown[0]}"


def what_it_moves(question: Question, worst: WorstCase) -> tuple[np.ndarray, np.ndarray]:
    """The RMS in one circuit of each branch, at the end where it is larger, and the share of each bus's alarm."""
    assert worst.case is not None
    own, part, state = question.within(worst.case.state)
    engine, case = own.engine, Case(tuple(part.numbering.nodes(worst.case.attacked)), state)
    assert isinstance(engine, OscillationEngine)
    rows, omega, mean_square = part.numbering.rows, 2 * np.pi * worst.tones.hz, worst.lower**2 * worst.tones.mean_square
    readings, swings = engine.exactly(case, omega), np.zeros(question.grid.sizes["branch"])
    flows = engine.wiring(state).circuits @ readings
    swings[rows] = np.sqrt(np.abs(flows) ** 2 @ mean_square).reshape(-1, 2).max(axis=1)
    swings[rows[engine.states[state].network.susceptance == 0]] = 0
    return swings, part.numbering.spread(engine.use(case, readings, omega, mean_square)[:-1])


def oversize_notice(question: Question, worst: WorstCase) -> list[str]:
    """Says so where the worst source is larger than all that its bus has."""
    if (oscillation := Oscillation.of(question, worst)) is None or not is_physical(question.grid):
        return []
    assert worst.case is not None
    question, part, _ = question.within(worst.case.state)
    grid, buses = question.grid, np.array(part.numbering.nodes(worst.case.attacked))
    plant = np.abs(grid["generation"].values)
    if "sn_mva" in grid:
        plant = np.maximum(
            plant, np.bincount(question.buses.positions_in("machine_bus"), grid["sn_mva"].values, len(plant))
        )
    size = oscillation.source_mw * question.exposure[buses] / question.exposure[buses].max()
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
        f"The worst source swings {three_digits(size[i])} MW RMS at bus {question.buses.describe([buses[i]])}, {has}. "
        "To limit it, set source_mw, with exposure='load' to scale it by each bus's load, or name the buses at risk in "
        "attackable."
    ]
