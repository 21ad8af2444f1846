"""What every way to choose monitors is asked."""

from typing import NamedTuple

import numpy as np

from gridsec.question.purchase import Purchase
from gridsec.question.question import Question
from gridsec.search.search import Search
from gridsec.search.solution import Solution


class Request(NamedTuple):
    """A question, its running search, and what may be bought."""

    question: Question
    search: Search
    purchase: Purchase
    weighted: bool = False
    seed: int = 0

    def best(self) -> Solution:
        """The set with the least impact."""
        return self.search.best(self.purchase.choice)

    def highest_scoring(self, scores: np.ndarray) -> Solution:
        """The set with the highest total of these scores, by position; of tied sets, that with the least impact."""
        return self.search.best(self.purchase.highest_scoring(self.question, scores))
