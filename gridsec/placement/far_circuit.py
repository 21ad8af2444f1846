"""The notice that suggests an area, where the worst circuit lies far from every bus that may have a monitor."""

from collections.abc import Iterator

import numpy as np

from gridsec.grid.buses import Buses
from gridsec.grid.groups import STORED_KINDS
from gridsec.notes import Note
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.search.separation import WorstCase

MOST_GROUPS = 4
"""If the candidates lie in more zones than this, the notice suggests the candidates themselves."""


def area_notices(problem: Problem, constraints: PlacementConstraints | None, worst: WorstCase) -> Iterator[Note]:
    """Yield a notice if the whole grid counts, and no end of the worst circuit is at a candidate or next to one."""
    oscillation = problem.oscillation(worst)
    if constraints is None or oscillation is None or not problem.area.is_whole:
        return
    feasible = constraints.feasible
    ends = problem.network.ends
    hidden = problem.buses.hidden
    near = _with_neighbours(np.union1d(feasible.candidates, feasible.installed), ends)
    near = np.union1d(near, _with_neighbours(near[hidden[near]], ends))  # a star point is no step of its own
    circuit_ends = ends[oscillation.branch]
    circuit_ends = np.union1d(circuit_ends, _with_neighbours(circuit_ends[hidden[circuit_ends]], ends))
    if np.isin(circuit_ends, near).any():
        return
    groups = _enclosing_groups(problem.buses, feasible.candidates, circuit_ends)
    example = f'as with area={groups} (--area "{",".join(groups)}")' if groups else "such as the candidates, in area"
    yield Note(
        "worst_circuit_far_from_candidates",
        "The worst circuit is far from every candidate, so this choice guards a part of the grid that may not be "
        "yours.",
        advice="To count only your own circuits, name your buses, {example}.",
        example=example,
        area=groups,
    )


def _with_neighbours(buses: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.union1d(buses, ends[np.isin(ends, buses).any(axis=1)]).astype(int)


def _enclosing_groups(buses: Buses, candidates: np.ndarray, outside: np.ndarray) -> list[str]:
    """Return the few groups of one kind with the fewest buses that hold all candidates and no bus ``outside``."""
    nodes = buses.directory.nodes
    wanted = set(candidates.tolist())
    choices = []
    for kind in STORED_KINDS:
        names: dict[str, None] = {}
        enclosed: set[int] = set()
        for group in buses.groups:
            members = {nodes[label] for label in group.labels if label in nodes} if group.kind == kind else set()
            if members & wanted:
                names[f"{kind} {group.number or group.name}"] = None
                enclosed |= members
        if 0 < len(names) <= MOST_GROUPS and wanted <= enclosed and enclosed.isdisjoint(outside.tolist()):
            choices.append((len(enclosed), len(names), list(names)))
    return min(choices)[2] if choices else []
