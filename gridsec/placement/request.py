"""What every way to choose monitors is asked."""

from typing import NamedTuple

import numpy as np

from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.search.search import Search
from gridsec.search.separation import Solution


class Request(NamedTuple):
    """A question, its running search, and what may be bought."""

    problem: Problem
    search: Search
    constraints: PlacementConstraints
    weighted: bool = False
    seed: int = 0

    def best(self) -> Solution:
        """The set with the least impact."""
        return self.search.best(self.constraints.feasible)

    def highest_scoring(self, scores: np.ndarray) -> Solution:
        """The set with the highest total of these scores, by position; of tied sets, that with the least impact."""
        return self.search.best(self.constraints.highest_scoring(self.problem, scores))
