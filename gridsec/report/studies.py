"""The studies behind the page. Each has a time limit, and one that cannot be made says why."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, collected_warnings
from gridsec.grid.schema import has_power_flow
from gridsec.notes import Note
from gridsec.options import FORCED_OSCILLATION, ScenarioKeywords
from gridsec.placement.alternatives import Swaps, swaps_of
from gridsec.placement.answer import Solved
from gridsec.placement.api import evaluate_monitors
from gridsec.placement.blind_spots import ALWAYS_WHOLE, placement_map
from gridsec.placement.wiring import WiringList, wiring_of
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.report.data_errors import DataErrors, data_errors
from gridsec.report.wording import with_full_stop
from gridsec.runtime.deadline import AbandonedError, Deadline
from gridsec.runtime.settings import warnings_ignored
from gridsec.studies.budget import budget_curve
from gridsec.studies.compare import compare
from gridsec.studies.datasets import gaps
from gridsec.studies.sensitivity import sensitivity_of
from gridsec.studies.signal import replay, worst_signal

FURTHER_MONITORS = 3
"""How far the budget curve goes past the recommendation."""

SEARCHES_IN_A_STUDY = 4
"""The comparison, the budget curve and the sensitivity each take at least so many times the search itself."""

IN_TIME = 0.75
"""The share of their time after which the swaps and the sensitivity stop, so that what they have found is kept."""

NO_OPTIMUM = Note("no_optimum", "It starts from the optimum, and the search was stopped before it proved one.")
NO_MONITOR = Note("no_monitor", "The target is met with no monitor, so there is no choice of buses to judge.")
NO_NEW_MONITOR = Note("no_new_monitor", "There is no new PMU, so there is nothing to wire.")
NO_FINITE_IMPACT = Note("no_finite_impact", "It needs a finite impact to keep, and none is proved.")
OUTAGES_LEFT = Note("outages_left", "The time ran out before every outage was solved.")
NO_SIGNAL = Note("no_worst_signal", "It needs the worst signal, which is missing.")

_RUNNING = ("executor", "progress")
"""The keywords that say how a study runs, and not what it finds."""

T = TypeVar("T")


class Outcome(NamedTuple, Generic[T]):
    """A study with the warnings that it gave, or the reason why there is none."""

    result: T | None
    missing: Note | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Studies:
    """The further studies of one recommendation. Each is made when it is first asked for."""

    solved: Solved
    keywords: Mapping[str, Any]
    """The arguments of ``place_monitors`` that gave the recommendation."""
    seconds: float
    """The time that each study may take."""

    @property
    def is_for_an_operator(self) -> bool:
        """Whether PMUs guard the user's own area or circuits. The page then has their wiring and the data errors."""
        problem = self.solved.problem
        return problem.sensor.threat == FORCED_OSCILLATION and not problem.area.is_whole

    @cached_property
    def wiring(self) -> Outcome[WiringList]:
        """The circuits that each new PMU must measure."""
        if not self.solved.new_buses:
            return Outcome(None, NO_NEW_MONITOR)
        if self.solved.answer.impact == np.inf:
            return Outcome(None, NO_FINITE_IMPACT)

        def study() -> WiringList:
            found = wiring_of(self.solved, time_limit=self.seconds, **self._given("executor"))
            if found is None:
                raise AbandonedError
            return found

        return self._in_time(study, command="")

    @cached_property
    def data_errors(self) -> DataErrors:
        """The impact of the recommended buses under errors in the grid's data, as far as the time goes."""
        wiring = self.wiring.result
        with collected_warnings(), warnings_ignored():
            return data_errors(self.solved, wiring, self.seconds, **self._given(*_RUNNING))

    @cached_property
    def impacts(self) -> xr.Dataset:
        """The impact of an attack at each bus. On a large grid, those that the time does not allow are NaN."""
        is_small = len(self.solved.problem.buses.visible) <= ALWAYS_WHOLE
        return placement_map(self.solved, time_limit=None if is_small else self.seconds, **self._given(*_RUNNING))

    @cached_property
    def before(self) -> Outcome[float]:
        """The impact with no new monitor."""
        solved = self.solved
        if not solved.new_buses:
            return Outcome(solved.answer.impact)
        problem = solved.problem
        if not problem.can_be_bounded:
            return Outcome(None, OUTAGES_LEFT)
        installed = problem.buses.positions(list(solved.answer.installed), "installed")
        if len(installed) <= problem.scenario.lost_monitors:  # all of them may be lost
            problem = problem.with_keywords(lost_monitors=0)
            installed = []

        def study() -> float:
            with problem.search(solved.n_attacked, **self._given("executor")) as search:
                return search.evaluate(installed).worst.upper

        return self._in_time(study, command="evaluate")

    @cached_property
    def swaps(self) -> Outcome[Swaps]:
        """The moves of one monitor that tie or come close."""

        def study() -> Swaps:
            return swaps_of(self.solved, time_limit=IN_TIME * self.seconds, **self._given("executor"))

        return self._from_optimum(study, n_searches=0)

    @cached_property
    def moves(self) -> dict[Hashable, dict[Hashable, float]]:
        """For each new monitor, the buses that it could move to and the impact then. Those that tie come first."""
        solved = self.solved
        labels = solved.problem.buses.labels
        found = self.swaps.result.swaps if self.swaps.result else []
        moves: dict[Hashable, dict[Hashable, float]] = {bus: {} for bus in solved.new_buses}
        for swap in sorted(found, key=lambda swap: (max(swap.impact, self.tie), swap.bus)):
            moves[labels[swap.monitor]][labels[swap.bus]] = swap.impact
        return moves

    @property
    def tie(self) -> float:
        """The largest impact that the proof cannot tell from the recommendation's."""
        return self.solved.answer.impact * (1 + self.solved.problem.scenario.tolerance)

    @cached_property
    def comparison(self) -> Outcome[xr.Dataset]:
        """The rules of thumb beside the recommendation."""

        def study() -> xr.Dataset:
            found = compare(self._network, **self._scenario("n_attacked", *_RUNNING), **self._constraints())
            found = self._with_recommended(found, {"rule": "optimal"})
            impact = np.maximum(found["impact"].values, self.solved.answer.impact)
            return found.assign(impact=found["impact"].copy(data=impact), gap=("rule", gaps(impact, impact[0])))

        return self._from_optimum(study, command="compare")

    @cached_property
    def budget(self) -> Outcome[xr.Dataset]:
        """The best placement for each number of monitors, up to a few more than are recommended."""
        answer = self.solved.answer
        n_new = len(self.solved.new_buses)
        keywords = self._scenario("n_attacked", "candidates", "installed", *_RUNNING)
        if "cost" in self.keywords:  # a bus with no price gets no monitor
            keywords.setdefault("candidates", arguments.keys_of(self.keywords["cost"]))

        def study() -> xr.Dataset:
            curve = budget_curve(self._network, n_new + FURTHER_MONITORS, **keywords)
            if answer.cost is None and n_new in curve["n_monitors"]:
                curve = self._with_recommended(curve, {"n_monitors": n_new}).assign_attrs(recommended=n_new)
            if answer.max_impact:
                curve = curve.assign_attrs(max_impact=answer.max_impact)
            return curve

        return self._from_optimum(study, command="budget-curve")

    @cached_property
    def sensitivity(self) -> Outcome[xr.Dataset]:
        """The recommended buses under other assumptions."""
        solved = self.solved
        problem = solved.problem
        if not solved.answer.buses:
            return Outcome(None, NO_MONITOR)

        def study() -> xr.Dataset:
            recommended = tuple(sorted(problem.buses.positions(list(solved.answer.buses), "buses")))
            constraints = PlacementConstraints.of(problem, n_attacked=solved.n_attacked, **self._constraints())
            running: dict[str, Any] = {"time_limit": IN_TIME * self.seconds, **self._given(*_RUNNING)}
            shown = sensitivity_of(problem, constraints, solved.n_attacked, recommended, **running).copy(deep=True)
            for name in ("impact", "impact_today"):  # a second search of the base case may differ in the last digit
                shown[name][0] = solved.answer.impact
            return shown

        return self._from_optimum(study, command="sensitivity")

    @cached_property
    def around_power_flow(self) -> float | None:
        """The impact around the power flow of buses that were chosen in the flat model, if there is such a one.

        It takes no search, so there may be time for it where there is none for the sensitivity.
        """
        grids = self.solved.problem.grids
        if not all(grid.attrs["operating_point"] == "flat" and has_power_flow(grid) for grid in grids.values()):
            return None
        network = as_network({key: grid.assign_attrs(operating_point="power_flow") for key, grid in grids.items()})
        monitors = list(self.solved.answer.buses)
        keywords = self._scenario("n_attacked", *_RUNNING)
        return self._in_time(lambda: evaluate_monitors(network, monitors, **keywords).impact, command="evaluate").result

    @cached_property
    def signal(self) -> Outcome[xr.Dataset]:
        """The worst attack over time."""
        answer = self.solved.answer

        def study() -> xr.Dataset:
            return worst_signal(self._network, list(answer.buses), list(answer.worst_attack), **self._scenario())

        return self._in_time(study, command="worst-signal")

    @cached_property
    def replay(self) -> Outcome[xr.Dataset] | None:
        """The worst signal in the nonlinear equations, or None for a grid that has none."""
        grid = self.solved.problem.grids[self.solved.answer.worst_state]
        if grid.attrs.get("dynamics") != "full":
            return None
        signal = self.signal.result
        if signal is None:
            return Outcome(None, NO_SIGNAL)
        return self._in_time(lambda: replay(grid, signal), command="replay")

    # The arguments of a study.

    @property
    def _network(self) -> Any:
        return as_network(self.solved.problem.grids)

    def _given(self, *names: str) -> dict[str, Any]:
        """Return those of the named keywords that the user has given."""
        return {name: self.keywords[name] for name in names if name in self.keywords}

    def _scenario(self, *others: str) -> dict[str, Any]:
        """Return the scenario keywords that the user has given, and these others."""
        return self._given(*ScenarioKeywords.__annotations__, *others)

    def _constraints(self) -> dict[str, Any]:
        """Return the placement constraints. A target gives way to the number or the cost that it took to meet it."""
        answer = self.solved.answer
        n_new = len(self.solved.new_buses)
        given = self._given("candidates", "installed", "n_monitors", "cost", "budget")
        if answer.max_impact is None:
            return given
        if "cost" in given and n_new:
            return given | {"budget": answer.cost}
        given.pop("cost", None)
        return given | {"n_monitors": n_new}

    def _with_recommended(self, study: xr.Dataset, row: dict[str, Any]) -> xr.Dataset:
        """Return a copy of a study with the recommended buses in a row, whose search may have ended on a tie."""
        answer = self.solved.answer
        shown = study.drop_vars("buses").copy(deep=True)
        labels = self.solved.problem.buses.codec.decode(shown["bus"].values)
        shown["monitor"].loc[row] = [label in answer.buses for label in labels]
        shown["impact"].loc[row] = answer.impact
        return shown

    # Running a study. ``command`` is the one that makes it on its own, if any does.

    def _from_optimum(
        self, study: Callable[[], T], *, command: str = "", n_searches: int = SEARCHES_IN_A_STUDY
    ) -> Outcome[T]:
        """Run a study that starts from the optimum, unless the time would not hold so many searches."""
        answer = self.solved.answer
        if answer.status != "optimal":
            return Outcome(None, NO_OPTIMUM)
        if n_searches * answer.seconds > self.seconds:
            template = "It repeats a search of {search:g} s many times, and would take"
            return Outcome(None, self._too_slow(template, command, search=answer.seconds))
        return self._in_time(study, command=command)

    def _in_time(self, study: Callable[[], T], *, command: str) -> Outcome[T]:
        """Run a study, and give it up once its time has run out."""
        try:
            with collected_warnings() as messages, warnings_ignored(), Deadline(self.seconds, strict=True):
                result = study()
        except GridsecError as error:
            reason = with_full_stop(str(error))
            return Outcome(None, Note("study_failed", "It could not be worked out: {reason}", reason=reason))
        except AbandonedError:
            return Outcome(None, self._too_slow("It took", command))
        further = [message for message in dict.fromkeys(messages) if message not in self.solved.notices]
        return Outcome(result, warnings=tuple(further))

    def _too_slow(self, opening: str, command: str, **facts: float) -> Note:
        advice = "Raise section_time (--section-time)"
        advice += ", or run “gridsec {command}”." if command else "."
        template = opening + " longer than the {allowed:g} s allowed."
        return Note("study_too_slow", template, advice=advice, allowed=float(self.seconds), command=command, **facts)


def as_network(grids: Mapping[Hashable, xr.Dataset]) -> Any:
    """Return grids as the public functions take them: the only one, or all of them by their operating condition."""
    return grids.get(None, grids)
