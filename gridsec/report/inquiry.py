"""The studies behind the page. Each has a time limit, and one that cannot be made says why."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, collected_warnings
from gridsec.grid.schema import CONVERGED
from gridsec.options import ScenarioKeywords
from gridsec.placement.alternatives import Swaps, swaps_of
from gridsec.placement.answer import Solved
from gridsec.placement.api import evaluate_monitors
from gridsec.placement.blind_spots import ALWAYS_WHOLE, placement_map
from gridsec.problem.constraints import PlacementConstraints
from gridsec.runtime.deadline import AbandonedError, Deadline
from gridsec.runtime.settings import warnings_ignored
from gridsec.studies.budget import budget_curve
from gridsec.studies.compare import compare
from gridsec.studies.datasets import gaps
from gridsec.studies.sensitivity import sensitivity_of
from gridsec.studies.signal import replay, worst_signal
from gridsec.text.figures import figure, trimmed

FURTHER_MONITORS = 3
"""How far the budget curve goes past the recommendation."""

SEARCHES_IN_A_STUDY = 4
"""The comparison, the budget curve and the sensitivity each take at least so many times the search itself."""

IN_TIME = 0.75
"""The share of their time after which the alternatives and the sensitivity stop, so that what they found is kept."""

_RUNNING = ("executor", "progress")

T = TypeVar("T")


class Outcome(NamedTuple, Generic[T]):
    """A study with the warnings that it gave, or the reason why there is none."""

    result: T | None
    missing: str = ""
    warnings: tuple[str, ...] = ()


class Alternatives(NamedTuple):
    """For each new monitor, the buses that it could move to and their impact, best first; and whether those are all."""

    moves: dict[Hashable, dict[Hashable, float]]
    complete: bool


@dataclass(frozen=True)
class Inquiry:
    """The recommendation, the arguments of ``place_monitors`` that gave it, and the seconds that a study may take."""

    placement: Solved
    keywords: Mapping[str, Any]
    seconds: float

    @property
    def network(self) -> Any:
        """The grid, or its states."""
        return _network(self.placement.problem.grids)

    @property
    def new(self) -> list[Hashable]:
        """The buses that get a monitor."""
        return [bus for bus in self.placement.answer.buses if bus not in self.placement.answer.installed]

    @cached_property
    def impacts(self) -> xr.Dataset:
        """That of an attack at each bus."""
        small = len(self.placement.problem.buses.visible) <= ALWAYS_WHOLE
        return placement_map(self.placement, time_limit=None if small else self.seconds, **self._given(*_RUNNING))

    @cached_property
    def before(self) -> Outcome[float]:
        """The impact with no new monitor."""
        placement, problem = self.placement, self.placement.problem
        held = problem.buses.positions(list(placement.answer.installed), "installed")
        if len(held) <= problem.scenario.lost_monitors:  # all of them may be lost
            problem, held = problem.with_keywords(lost_monitors=0), []

        def study() -> float:
            with problem.search(len(placement.answer.worst_attack), **self._given("executor")) as search:
                return search.evaluate(held).worst.upper

        return self._made("evaluate", study) if self.new else Outcome(placement.answer.impact)

    @cached_property
    def swaps(self) -> Outcome[Swaps]:
        """The moves of one monitor that tie or come close."""
        running = {"time_limit": IN_TIME * self.seconds, **self._given("executor")}
        return self._searched("", lambda: swaps_of(self.placement, **running), 0)

    @cached_property
    def alternatives(self) -> Outcome[Alternatives]:
        """The swaps, by the monitor that moves."""
        found = self.swaps.result
        if found is None:
            return Outcome(None, self.swaps.missing)
        labels = self.placement.problem.buses.labels
        moves: dict[Hashable, dict[Hashable, float]] = {bus: {} for bus in self.new}
        tie = self.placement.answer.impact * (1 + self.placement.problem.scenario.tolerance)
        for swap in sorted(found.swaps, key=lambda swap: (max(swap.impact, tie), swap.bus)):
            moves[labels[swap.monitor]][labels[swap.bus]] = swap.impact
        return Outcome(Alternatives(moves, found.complete))

    @cached_property
    def comparison(self) -> Outcome[xr.Dataset]:
        """The rules of thumb."""

        def study() -> xr.Dataset:
            result = compare(self.network, **self._scenario("n_attacked", *_RUNNING), **self._constraints())
            result = self._with_recommended(result, {"rule": "optimal"})
            impact = np.maximum(result["impact"].values, self.placement.answer.impact)
            return result.assign(impact=result["impact"].copy(data=impact), gap=("rule", gaps(impact, impact[0])))

        return self._searched("compare", study, SEARCHES_IN_A_STUDY)

    @cached_property
    def budget(self) -> Outcome[xr.Dataset]:
        """The best placement for each number of monitors."""
        keywords, placement = self._scenario("n_attacked", "candidates", "installed", *_RUNNING), self.placement
        if "cost" in self.keywords:
            keywords.setdefault("candidates", list(dict(self.keywords["cost"])))  # a bus with no price gets no monitor

        def study() -> xr.Dataset:
            curve = budget_curve(self.network, len(self.new) + FURTHER_MONITORS, **keywords)
            if placement.answer.cost is None and len(self.new) in curve["n_monitors"]:
                curve = self._with_recommended(curve, {"n_monitors": len(self.new)})
                curve.attrs["recommended"] = len(self.new)
            return curve.assign_attrs(
                {"max_impact": placement.answer.max_impact} if placement.answer.max_impact else {}
            )

        return self._searched("budget-curve", study, SEARCHES_IN_A_STUDY)

    @cached_property
    def sensitivity(self) -> Outcome[xr.Dataset]:
        """The recommended buses under other assumptions."""
        placement, problem = self.placement, self.placement.problem

        def study() -> xr.Dataset:
            today = tuple(sorted(problem.buses.positions(list(placement.answer.buses), "buses")))
            constraints = PlacementConstraints.of(
                problem, n_attacked=len(placement.answer.worst_attack), **self._constraints()
            )
            running: dict[str, Any] = {"time_limit": IN_TIME * self.seconds, **self._given(*_RUNNING)}
            result = sensitivity_of(problem, constraints, len(placement.answer.worst_attack), today, **running)
            for name in ("impact", "impact_today"):  # a second search may differ in the last digit
                result[name][0] = placement.answer.impact
            return result

        if not placement.answer.buses:
            return Outcome(None, "The target is met with no monitor, so there is no choice of buses to judge.")
        return self._searched("sensitivity", study, SEARCHES_IN_A_STUDY)

    @cached_property
    def around_power_flow(self) -> float | None:
        """The impact there of buses that were chosen in the flat model. It takes no search, unlike the sensitivity."""
        grids, buses = self.placement.problem.grids, list(self.placement.answer.buses)
        if any(
            (grid.attrs["operating_point"], grid.attrs["power_flow"]) != ("flat", CONVERGED) for grid in grids.values()
        ):
            return None
        solved = _network({key: grid.assign_attrs(operating_point="power_flow") for key, grid in grids.items()})
        keywords = self._scenario("n_attacked", *_RUNNING)
        return self._made("evaluate", lambda: evaluate_monitors(solved, buses, **keywords).impact).result

    @cached_property
    def signal(self) -> Outcome[xr.Dataset]:
        """The worst attack over time."""
        monitors, attacked = list(self.placement.answer.buses), list(self.placement.answer.worst_attack)
        return self._made("worst-signal", lambda: worst_signal(self.network, monitors, attacked, **self._scenario()))

    @cached_property
    def replay(self) -> Outcome[xr.Dataset] | None:
        """That signal in the nonlinear equations, for a grid that has them."""
        grid = self.placement.problem.grids[self.placement.answer.worst_state]
        if grid.attrs.get("dynamics") != "full":
            return None
        if (signal := self.signal.result) is None:
            return Outcome(None, "It needs the worst signal, which is missing.")
        return self._made("replay", lambda: replay(grid, signal))

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.keywords[name] for name in names if name in self.keywords}

    def _scenario(self, *others: str) -> dict[str, Any]:
        return self._given(*ScenarioKeywords.__annotations__, *others)

    def _constraints(self) -> dict[str, Any]:
        """``candidates``, ``installed`` and what may be bought. A target gives way to what it took."""
        given = self._given("candidates", "installed", "n_monitors", "cost", "budget")
        if self.placement.answer.max_impact is None:
            return given
        if not self.new:
            given.pop("cost", None)
        return given | ({"budget": self.placement.answer.cost} if "cost" in given else {"n_monitors": len(self.new)})

    def _with_recommended(self, study: xr.Dataset, row: dict[str, Any]) -> xr.Dataset:
        """The row that answers the page's own question gets its buses, as a search may end on others that tie."""
        study, placement = study.copy(deep=True), self.placement
        labels = placement.problem.buses.codec.decode(study["bus"].values)
        study["monitor"].loc[row] = [label in placement.answer.buses for label in labels]
        study["impact"].loc[row] = placement.answer.impact
        return study.drop_vars("buses")

    def _searched(self, command: str, study: Callable[[], T], searches: int) -> Outcome[T]:
        """A study that starts from the optimum, and takes as long as so many searches at least."""
        if self.placement.answer.status != "optimal":
            return Outcome(None, "It starts from the optimum, and the search was stopped before it proved one.")
        if searches * self.placement.answer.seconds > self.seconds:
            why = f"It repeats a search of {figure(self.placement.answer.seconds)} s many times, and would take"
            return Outcome(None, self._too_slow(why, command))
        return self._made(command, study)

    def _made(self, command: str, study: Callable[[], T]) -> Outcome[T]:
        try:
            with collected_warnings() as messages, warnings_ignored(), Deadline(self.seconds, strict=True):
                result = study()
        except GridsecError as reason:
            return Outcome(None, f"It could not be worked out: {str(reason).rstrip('.')}.")
        except AbandonedError:
            return Outcome(None, self._too_slow("It took", command))
        said = dict.fromkeys(messages)
        return Outcome(result, warnings=tuple(text for text in said if text not in self.placement.notices))

    def _too_slow(self, why: str, command: str) -> str:
        allowed = f"{why} longer than the {trimmed(self.seconds)} s allowed."
        return f"{allowed} Raise section_time (--section-time){f', or run “gridsec {command}”' * bool(command)}."


def _network(grids: Mapping[Hashable, xr.Dataset]) -> Any:
    return grids.get(None, grids)
