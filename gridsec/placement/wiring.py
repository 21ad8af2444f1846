"""The wiring list: which circuits each new PMU must measure, for the impact to stay within 1 %.

What costs money is a circuit's current transformers, which give both its MW and its Mvar. The bus's frequency and
voltage come with any PMU. So this chooses circuits, as the search for monitors chooses buses:

1. Wire the fewest circuits with which every known signal triggers an alarm before it does more than the impact.
2. Look for signals that beat that wiring. If there are any, they become known, and step 1 follows.
3. Otherwise verify the wiring against every attack, in every operating condition and after every loss of monitors.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from gridsec.errors import GridsecError
from gridsec.grid.circuits import Route
from gridsec.impact.engine import AttackScenario, Tones
from gridsec.notes import Note, Quantity
from gridsec.options import FORCED_OSCILLATION
from gridsec.placement.answer import Solved
from gridsec.problem.channels import ChannelRow, channel_frame
from gridsec.problem.problem import Problem
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.base import Hearing, Wirable
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import Deadline, OutOfTimeError, time_is_up
from gridsec.search.feasible import FeasibleSet, solve_cover
from gridsec.search.search import Search
from gridsec.search.separation import MANY_TESTS, worst_loss

WITHIN = 0.01
"""The share by which the needed channels alone may raise the impact."""

BEATEN_AT = 0.0085
HEARD_AT = 0.007
"""A signal beats a wiring if it does the first share more than the impact, and must be heard by the second. What lies
between them covers the interpolation's error. What is left of ``WITHIN`` covers the gap of the proof."""

LOOSEST_TOLERANCE = 1e-3
"""With a looser one, the gap of the proof would not fit."""

ROUGH = 0.01
"""The tolerance to which a signal is sought. One that is nearly the worst rules out as many wirings."""

MOST_SIGNALS = 12
MOST_TRIED = 24
"""One round takes at most so many signals, from at most so many of the likeliest attacks and those that beat before."""

FREE_ROUNDS = 40
FREE_SHARE = 0.5
"""After so many rounds, or this share of a time limit, circuits are only added. That ends soon, with a few more."""

KEPT_CONDITIONS = 4
"""The equations of so many operating conditions are kept for weighing signals."""


@dataclass(frozen=True, eq=False)
class WiringList:
    """The channels of a placement's PMUs, with those that are needed."""

    solved: Solved
    rows: tuple[ChannelRow, ...]
    needed: np.ndarray
    installed: np.ndarray
    """For each row, whether it is needed, and whether its PMU was there before. Such a PMU keeps all its rows."""
    impact: float
    """The proven upper bound with the needed rows alone."""

    @property
    def circuits(self) -> dict[Hashable, dict[Route, bool]]:
        """For each new PMU's bus, whether each of its circuits is needed."""
        circuits: dict[Hashable, dict[Route, bool]] = {}
        for row, is_needed, is_installed in zip(self.rows, self.needed, self.installed, strict=True):
            if not is_installed:
                at_bus = circuits.setdefault(row.bus, {})
                if row.route is not None:
                    at_bus[row.route] = bool(is_needed)
        return circuits

    @property
    def finding(self) -> Note:
        """A sentence on how many circuits are needed, and on what is proved of them."""
        marks = [is_needed for at_bus in self.circuits.values() for is_needed in at_bus.values()]
        if not self.circuits:
            return Note("nothing_to_wire", "There is no new PMU, so there is nothing to wire.")
        return Note(
            "needed_circuits",
            "With {n_needed:,} of their {n_circuits:,} circuits wired, the new PMUs are proved to keep the impact to "
            "{impact}, which is within {within:.0%} of that with all.",
            n_needed=sum(marks),
            n_circuits=len(marks),
            impact=Quantity(self.impact, self.solved.answer.unit),
            within=WITHIN,
        )

    def table(self) -> pd.DataFrame:
        """Return the list as a table of channels, with the further columns ``installed`` and ``needed``."""
        table = channel_frame(self.rows, self.solved.problem.buses).assign(installed=self.installed, needed=self.needed)
        table.attrs = {"impact": self.impact, "units": self.solved.answer.unit}
        return table


class _Beating(NamedTuple):
    """A signal that does too much against a wiring, once only some monitors are ``left``."""

    scenario: AttackScenario
    left: tuple[int, ...]
    tones: Tones


def check_has_channels(sensor: str) -> None:
    """Refuse a wiring list for monitors that have no channels."""
    if sensor in SENSORS and SENSORS[sensor].threat != FORCED_OSCILLATION:
        raise GridsecError(
            f"a wiring list says which circuits PMUs measure, and with sensor={sensor!r} the monitors measure none; "
            "set sensor='pmu'",
            keywords=["sensor"],
        )


def wiring_of(solved: Solved, *, time_limit: float | None = None, executor: Any = None) -> WiringList | None:
    """Return the wiring list of a placement with PMUs, or None if the time ran out before one was proved.

    Raise a :class:`GridsecError` if the impact is infinite, as no wiring is then better than another.
    """
    check_has_channels(solved.problem.scenario.sensor)
    if solved.answer.impact == np.inf:
        raise GridsecError(
            "a wiring list needs a finite impact to keep, and none is proved for these PMUs; add PMUs, limit the "
            "source with source_mw, or give the search more time",
            keywords=["source_mw"],
        )
    try:
        with Deadline(time_limit) as deadline:
            return _WiringSearch(solved, deadline, executor).run()
    except OutOfTimeError:
        return None


class _WiringSearch:
    """Finds the needed circuits. It knows each circuit of a new PMU by a number."""

    def __init__(self, solved: Solved, deadline: Deadline, executor: Any) -> None:
        problem = solved.problem
        self._solved = solved
        self._problem = problem.with_keywords(tolerance=min(problem.scenario.tolerance, LOOSEST_TOLERANCE))
        self._deadline = deadline
        self._executor = executor
        self._monitors = solved.worst.monitors
        self._rows = _sensor_of(problem).rows_of(self._monitors, problem.grids)

        self._bus = np.array([problem.buses.directory.nodes[row.bus] for row in self._rows], dtype=int)
        installed = solved.constraints.feasible.installed if solved.constraints else problem.wired_buses
        self._installed = np.isin(self._bus, installed)
        numbers: dict[tuple[Hashable, Route], int] = {}
        circuit_of_row = [
            -1 if row.route is None or is_installed else numbers.setdefault((row.bus, row.route), len(numbers))
            for row, is_installed in zip(self._rows, self._installed, strict=True)
        ]
        self._circuit = np.array(circuit_of_row, dtype=int)
        """Each row's circuit, or -1 for a row that is kept in any case."""
        self._n_circuits = len(numbers)
        self._cuts: list[np.ndarray] = []
        """For each known signal, which circuits hear it. One of them must be wired."""
        self._troublesome: dict[AttackScenario, None] = {}
        self._hearing = cached_method(self._new_hearing, KEPT_CONDITIONS)

    def run(self) -> WiringList:
        """Return the first wiring that passes the verification."""
        impact = self._solved.answer.impact
        free_time = self._deadline.share(FREE_SHARE)
        wired = np.zeros(self._n_circuits, dtype=bool)
        self._cuts += self._cuts_for_voltages()
        n_rounds = 0
        while True:
            n_rounds += 1
            wired = self._fewest(wired, may_remove=n_rounds <= FREE_ROUNDS and not free_time.expired())
            needed = np.append(wired, True)[self._circuit]
            if wired.all():
                return WiringList(self._solved, tuple(self._rows), needed, self._installed, impact)
            with self._search(needed) as search:
                signals = list(self._likely_signals(search))
                if not signals:
                    worst = search.verifier().verify(self._monitors, self._beaten_at)
                    if worst.upper <= (1 + WITHIN) * impact:
                        return WiringList(self._solved, tuple(self._rows), needed, self._installed, worst.upper)
                    if worst.scenario is not None and worst.tones is not None:
                        signals = [_Beating(worst.scenario, worst.left, worst.tones)]
            if time_is_up():
                raise OutOfTimeError
            self._troublesome |= dict.fromkeys(signal.scenario for signal in signals)
            cuts = [cut for cut in map(self._cut, signals) if cut.any() and not (cut & wired).any()]
            self._cuts += cuts or [~wired]  # where rounding leaves a signal in doubt, wire some further circuit

    @property
    def _beaten_at(self) -> float:
        return max((1 + BEATEN_AT) * self._solved.answer.impact, np.finfo(float).tiny ** 0.25)

    def _search(self, needed: np.ndarray) -> Search:
        rows = [row for row, is_needed in zip(self._rows, needed, strict=True) if is_needed]
        problem = replace(self._problem, sensor=_sensor_of(self._problem).rewired(rows))
        return problem.search(self._solved.n_attacked, executor=self._executor, deadline=self._deadline)

    def _fewest(self, before: np.ndarray, *, may_remove: bool) -> np.ndarray:
        """Return the fewest circuits that hear every known signal. Among equals, those of the last round stay."""
        size = self._n_circuits
        kept = np.zeros(size, dtype=bool) if may_remove else before
        open_cuts = [cut for cut in self._cuts if not (cut & kept).any()]
        if not open_cuts:
            return kept
        any_set = FeasibleSet(np.empty(0, int), np.arange(size), np.ones((1, size)), np.array([float(size)]), [])
        cost = size + 1.0 - before
        chosen = solve_cover(any_set, np.array(open_cuts), np.ones(len(open_cuts), int), cost, self._deadline)
        assert chosen is not None
        return kept | np.isin(np.arange(size), chosen)

    def _likely_signals(self, search: Search) -> Iterator[_Beating]:
        """Yield signals that beat a wiring, from the attacks that look worst and those that have beaten another."""
        separation = search.verifier().separation
        by_score = np.argsort(-separation.scores(self._monitors), kind="stable")[:MOST_TRIED]
        earlier = list(self._troublesome)[::-1][:MOST_TRIED]
        n_found = 0
        for scenario in dict.fromkeys([*(separation.scenarios[number] for number in by_score), *earlier]):
            if n_found == MOST_SIGNALS or time_is_up():
                return
            attack = search.engine.attack(scenario, self._monitors)
            level = self._beaten_at
            cutoffs = {"lower_cutoff": level, "upper_cutoff": level}
            bounds, left = worst_loss(attack, self._monitors, search.lost, ROUGH, tests=MANY_TESTS, **cutoffs)
            if bounds.lower >= level and bounds.signal.tones is not None:
                n_found += 1
                yield _Beating(scenario, left, bounds.signal.tones)

    def _cut(self, signal: _Beating) -> np.ndarray:
        """Return whether each circuit's alarms, at the monitors that are left, stop a signal in time."""
        shares = self._hearing(signal.scenario.condition)(signal.scenario, signal.tones)
        hears = shares * (1 + HEARD_AT) * self._solved.answer.impact >= 1
        hears &= np.isin(self._bus, signal.left)
        if hears[self._circuit < 0].any():  # it beats the wiring only by the interpolation's error
            return np.zeros(self._n_circuits, dtype=bool)
        return np.isin(np.arange(self._n_circuits), self._circuit[hears])

    def _new_hearing(self, condition: int) -> Hearing:
        """Return what weighs the signals of one operating condition, which it takes in the whole problem's numbers."""
        local, point, local_condition = self._problem.within(condition)
        hearing = _sensor_of(local).hearing(self._rows, point.conditions, local.exposure)

        def shares(scenario: AttackScenario, tones: Tones) -> np.ndarray:
            return hearing(AttackScenario(tuple(point.numbering.nodes(scenario.attacked)), local_condition), tones)

        return shares

    def _cuts_for_voltages(self) -> list[np.ndarray]:
        """Keep some Mvar alarm of the user's table, as it may be all that has a flat grid linearised."""
        sensor = _sensor_of(self._problem)
        linearises = np.array([sensor.linearises(row) for row in self._rows], dtype=bool)
        if not linearises.any() or linearises[self._circuit < 0].any():
            return []
        return [np.isin(np.arange(self._n_circuits), self._circuit[linearises])]


def _sensor_of(problem: Problem) -> Wirable:
    return cast(Wirable, problem.sensor)
