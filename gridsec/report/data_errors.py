"""The impact of the recommended buses when the grid's data are off.

The errors are the sensitivity study's variations of those data. The monitors stay where they are, so this takes no
search for others, and there is time for it on a grid where there is none for that study.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple, cast

from gridsec.errors import GridsecError
from gridsec.placement.answer import Solved
from gridsec.placement.wiring import WiringList
from gridsec.problem.problem import Problem
from gridsec.problem.sensors.base import Wirable
from gridsec.runtime.deadline import AbandonedError, Deadline
from gridsec.runtime.terminal import progress_bar
from gridsec.studies.variations import MACHINE_PARAMETERS, REACTANCE_ERROR, Variation, variations

SEED = 0
"""That of the sensitivity study's draws, so that the two show the same ones."""

KINDS = {
    "reactances": f"reactances off by up to {REACTANCE_ERROR:.0%}",
    "loads": "other load models",
    "machines": "other machine data",
    **{parameter.name: "other machine data" for parameter in MACHINE_PARAMETERS},
}
"""The parameters of the variations that are errors in the grid's data, each with the words for its kind."""


class Trial(NamedTuple):
    """The proven impact under one variation."""

    variation: Variation
    impact: float
    wired_impact: float | None = None
    """The same with only the needed circuits of the wiring list, if there is one and the time allowed it."""


class DataErrors(NamedTuple):
    """The variations that were tried, and those that were not."""

    trials: list[Trial]
    unanswered: dict[str, str]
    """The reason why a variation has no answer, by its description."""
    late: list[str]
    """The descriptions of the variations for which no time was left."""

    @property
    def kinds(self) -> list[str]:
        """The kinds of error that were tried, in words."""
        return list(dict.fromkeys(KINDS[trial.variation.parameter] for trial in self.trials))


def data_errors(
    solved: Solved, wiring: WiringList | None, seconds: float, *, executor: Any = None, progress: bool = False
) -> DataErrors:
    """Prove the impact under each error in turn, and keep what is done when the time is up."""
    planned = _each_kind_in_turn([each for each in variations(solved.problem, SEED) if each.parameter in KINDS])
    trials: list[Trial] = []
    unanswered = {}

    def impact_in(problem: Problem) -> float:
        with problem.search(solved.n_attacked, executor=executor) as search:
            return float(search.evaluate(solved.worst.monitors).worst.upper)

    try:
        with progress_bar(progress) as report, Deadline(seconds, strict=True):
            for number, variation in enumerate(planned):
                report("errors in the grid's data", number, len(planned))
                try:
                    problem = variation.pose()
                    trials.append(Trial(variation, impact_in(problem)))
                except GridsecError as error:  # the base case has an answer, so this is the variation's own doing
                    unanswered[variation.description] = error.cause
                    continue
                if wiring is not None:
                    wired = trials[-1].impact if wiring.needed.all() else impact_in(_as_listed(problem, wiring))
                    trials[-1] = trials[-1]._replace(wired_impact=wired)
    except AbandonedError:
        pass
    late = planned[len(trials) + len(unanswered) :]
    return DataErrors(trials, unanswered, [variation.description for variation in late])


def _each_kind_in_turn(tried: Sequence[Variation]) -> list[Variation]:
    """Return one variation of each parameter before a second of any, so that a short run is not one-sided."""
    by_parameter = [[each for each in tried if each.parameter == parameter] for parameter in KINDS]
    return [each for turn in zip_longest(*by_parameter) for each in turn if each is not None]


def _as_listed(problem: Problem, wiring: WiringList) -> Problem:
    """Return the problem in which the PMUs have only the needed channels."""
    rows = [row for row, is_needed in zip(wiring.rows, wiring.needed, strict=True) if is_needed]
    return replace(problem, sensor=cast(Wirable, problem.sensor).rewired(rows))
