"""The impact of the recommended buses when the grid's data are off.

The errors are the sensitivity study's variations of those data. The monitors stay where they are, so this takes no
search for others, and there is time for it on a grid where there is none for that study.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

from gridsec.errors import GridsecError
from gridsec.placement.answer import Solved
from gridsec.placement.wiring import WiringList, with_needed_rows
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
    """The worst comes first."""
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
    """Prove the impact under each error with every circuit wired, and then with those of the wiring list alone.

    Each of the two passes has so many seconds, and keeps what it has done by then.
    """
    planned = _each_kind_in_turn([each for each in variations(solved.problem, SEED) if each.parameter in KINDS])
    unanswered = {}

    def impacts_under(tried: Sequence[Variation], listed: WiringList | None) -> dict[str, float]:
        impacts = {}
        with suppress(AbandonedError), progress_bar(progress) as report, Deadline(seconds, strict=True):
            for number, variation in enumerate(tried):
                report("errors in the grid's data", number, len(tried))
                try:
                    problem = variation.pose()
                    if listed is not None:
                        problem = with_needed_rows(problem, listed.rows, listed.needed)
                    with problem.search(solved.n_attacked, executor=executor) as search:
                        impacts[variation.name] = float(search.evaluate(solved.worst.monitors).worst.upper)
                except GridsecError as error:  # the base case has an answer, so this is the variation's own doing
                    unanswered[variation.description] = error.cause
        return impacts

    impacts = impacts_under(planned, None)
    late = [each.description for each in planned if each.name not in impacts and each.description not in unanswered]
    worst_first = sorted((each for each in planned if each.name in impacts), key=lambda each: -impacts[each.name])
    wired = {} if wiring is None or wiring.needed.all() else impacts_under(worst_first, wiring)
    trials = [Trial(each, impacts[each.name], wired.get(each.name)) for each in worst_first]
    return DataErrors(trials, unanswered, late)


def _each_kind_in_turn(tried: Sequence[Variation]) -> list[Variation]:
    """Return one variation of each parameter before a second of any, so that a short run is not one-sided."""
    by_parameter = [[each for each in tried if each.parameter == parameter] for parameter in KINDS]
    return [each for turn in zip_longest(*by_parameter) for each in turn if each is not None]
