"""The wiring list: which circuits each new PMU must measure, for the impact to stay within 1 %.

What costs money is a circuit's current transformers, which give both its MW and its Mvar. The bus's frequency and
voltage come with any PMU. So this chooses circuits, as the search for monitors chooses buses:

1. Wire the fewest circuits with which every known signal triggers an alarm before it does more than the impact.
2. Look for signals that beat that wiring. If there are any, they become known, and step 1 follows.
3. Otherwise verify the wiring against every attack, in every operating condition and after every loss of monitors.

Where no circuit can be spared, the same search chooses among the single channels.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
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
from gridsec.problem.channels import ChannelRow, channel_frame, check_lost_one_by_one
from gridsec.problem.problem import Problem
from gridsec.problem.sensors import SENSORS
from gridsec.problem.sensors.base import Hearing, Wirable
from gridsec.runtime.caches import cached_method
from gridsec.runtime.deadline import Deadline, OutOfTimeError, time_is_up
from gridsec.search.feasible import FeasibleSet, solve_cover
from gridsec.search.search import Search
from gridsec.search.separation import MANY_TESTS, worst_loss
from gridsec.search.verification import VERIFICATION_SHARE

WITHIN = 0.01
"""The share by which the needed channels alone may raise the impact."""

HEARD_AT = 0.007
BEATEN_AT = 0.0085
PROVED_AT = 0.009
"""A signal beats a wiring if it does the second share more than the impact, and must be heard by the first. What lies
between them covers the interpolation's error. A proof must reach the third, so that a later evaluation of the list
stays ``WITHIN`` with its own gap too."""

LOOSEST_TOLERANCE = 1e-3
"""With a looser one, the gap of the proof would not fit between those shares."""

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
                    at_bus[row.route] = bool(is_needed) or at_bus.get(row.route, False)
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
    if solved.problem.scenario.lost_monitors:
        check_lost_one_by_one(solved.answer.buses, solved.problem.grids, solved.problem.buses)
    found = None
    with suppress(OutOfTimeError), Deadline(time_limit) as deadline:
        found = _WiringSearch(solved, deadline, executor, by_channel=False).run()
        if found.needed.all():
            found = _WiringSearch(solved, deadline, executor, by_channel=True).run()
    return found


def with_needed_rows(problem: Problem, rows: Sequence[ChannelRow], needed: np.ndarray) -> Problem:
    """Return the problem in which the PMUs have only those of these channels that are marked as needed."""
    kept = [row for row, is_needed in zip(rows, needed, strict=True) if is_needed]
    return replace(problem, sensor=_sensor_of(problem).rewired(kept))


class _WiringSearch:
    """Finds the needed parts of the new PMUs, which it knows by number: their circuits, or ``by_channel`` channels."""

    def __init__(self, solved: Solved, deadline: Deadline, executor: Any, *, by_channel: bool) -> None:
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
        numbers: dict[tuple[Hashable, ...], int] = {}
        self._part = np.full(len(self._rows), -1)
        """Each row's part, or -1 for a row that is kept in any case."""
        for place, row in enumerate(self._rows):
            if not self._installed[place] and (by_channel or row.route is not None):
                key = (row.bus, row.route, row.quantity if by_channel else "")
                self._part[place] = numbers.setdefault(key, len(numbers))
        self._n_parts = len(numbers)
        self._cuts = list(self._cuts_for_passing_back())
        """Sets of parts, of each of which one must be wired. Each known signal adds those that hear it."""
        self._troublesome: dict[AttackScenario, None] = {}
        self._verified: tuple[np.ndarray, np.ndarray] | None = None
        """The last wiring that was verified, and each attack scenario's upper bound against it."""
        self._hearing = cached_method(self._new_hearing, KEPT_CONDITIONS)

    def run(self) -> WiringList:
        """Return the first wiring that passes the verification."""
        impact = self._solved.answer.impact
        free_time = self._deadline.share(FREE_SHARE)
        wired = np.zeros(self._n_parts, dtype=bool)
        n_rounds = 0
        while True:
            n_rounds += 1
            wired = self._fewest(wired, may_remove=n_rounds <= FREE_ROUNDS and not free_time.expired())
            needed = np.append(wired, True)[self._part]
            if wired.all():
                return WiringList(self._solved, tuple(self._rows), needed, self._installed, impact)
            with self._search(needed) as search:
                signals = list(self._signals(search, self._suspects(search)))
                if not signals:
                    proved, beating = self._verify(search, wired)
                    if proved <= (1 + PROVED_AT) * impact:
                        bound = max(proved, impact)
                        return WiringList(self._solved, tuple(self._rows), needed, self._installed, bound)
                    signals = list(self._signals(search, beating))
            if time_is_up():
                raise OutOfTimeError
            self._troublesome |= dict.fromkeys(signal.scenario for signal in signals)
            cuts = [cut for cut in map(self._cut, signals) if cut.any() and not (cut & wired).any()]
            self._cuts += cuts or [~wired]  # where rounding leaves a signal in doubt, wire some further part

    @property
    def _beaten_at(self) -> float:
        return max((1 + BEATEN_AT) * self._solved.answer.impact, np.finfo(float).tiny ** 0.25)

    def _search(self, needed: np.ndarray) -> Search:
        problem = with_needed_rows(self._problem, self._rows, needed)
        return problem.search(self._solved.n_attacked, executor=self._executor, deadline=self._deadline)

    def _fewest(self, before: np.ndarray, *, may_remove: bool) -> np.ndarray:
        """Return the fewest parts that hear every known signal. Among equals, those of the last round stay."""
        size = self._n_parts
        kept = np.zeros(size, dtype=bool) if may_remove else before
        open_cuts = [cut for cut in self._cuts if not (cut & kept).any()]
        if not open_cuts:
            return kept
        any_set = FeasibleSet(np.empty(0, int), np.arange(size), np.ones((1, size)), np.array([float(size)]), [])
        cost = size + 1.0 - before
        chosen = solve_cover(any_set, np.array(open_cuts), np.ones(len(open_cuts), int), cost, self._deadline)
        assert chosen is not None
        return kept | np.isin(np.arange(size), chosen)

    def _suspects(self, search: Search) -> list[AttackScenario]:
        """Return the attacks that look worst against a wiring, and those that have lately beaten another."""
        separation = search.verifier().separation
        by_score = np.argsort(-separation.scores(self._monitors), kind="stable")[:MOST_TRIED]
        earlier = list(self._troublesome)[::-1][:MOST_TRIED]
        return list(dict.fromkeys([*(separation.scenarios[number] for number in by_score), *earlier]))

    def _verify(self, search: Search, wired: np.ndarray) -> tuple[float, list[AttackScenario]]:
        """Return an upper bound on the impact with a wiring, and the attacks that beat it."""
        verifier = search.verifier()
        known = np.full(len(verifier.scenarios), np.inf)
        if self._verified is not None and wired[self._verified[0]].all():  # a further channel never helps an attack
            known = self._verified[1]
        bounds, beating = verifier.try_level(self._monitors, self._beaten_at, known)
        self._verified = wired, bounds
        return float(bounds.max()), [verifier.scenarios[number] for number in beating]

    def _signals(self, search: Search, scenarios: list[AttackScenario]) -> Iterator[_Beating]:
        """Yield a signal that beats a wiring, from each of the first few of these attacks that have one."""
        tolerance = VERIFICATION_SHARE * search.tolerance
        n_found = 0
        for scenario in scenarios:
            if n_found == MOST_SIGNALS or time_is_up():
                return
            attack = search.engine.attack(scenario, self._monitors)
            level = self._beaten_at
            cutoffs = {"lower_cutoff": level, "upper_cutoff": level}
            bounds, left = worst_loss(attack, self._monitors, search.lost, tolerance, tests=MANY_TESTS, **cutoffs)
            if bounds.lower >= level and bounds.signal.tones is not None:
                n_found += 1
                yield _Beating(scenario, left, bounds.signal.tones)

    def _cut(self, signal: _Beating) -> np.ndarray:
        """Return whether each part's alarms, at the monitors that are left, stop a signal in time."""
        shares = self._hearing(signal.scenario.condition)(signal.scenario, signal.tones)
        hears = shares * (1 + HEARD_AT) * self._solved.answer.impact >= 1
        hears &= np.isin(self._bus, signal.left)
        if hears[self._part < 0].any():  # it beats the wiring only by the interpolation's error
            return np.zeros(self._n_parts, dtype=bool)
        return np.isin(np.arange(self._n_parts), self._part[hears])

    def _new_hearing(self, condition: int) -> Hearing:
        """Return what weighs the signals of one operating condition, which it takes in the whole problem's numbers."""
        local, point, local_condition = self._problem.within(condition)
        hearing = _sensor_of(local).hearing(self._rows, point.conditions, local.exposure)

        def shares(scenario: AttackScenario, tones: Tones) -> np.ndarray:
            return hearing(AttackScenario(tuple(point.numbering.nodes(scenario.attacked)), local_condition), tones)

        return shares

    def _cuts_for_passing_back(self) -> Iterator[np.ndarray]:
        """Yield the sets of parts of which one must stay, for the needed rows to pose the same question.

        A PMU with no row would have all channels. And an Mvar or voltage alarm of the user's table may be all that has
        a flat grid linearised.
        """
        linearises = np.array([_sensor_of(self._problem).linearises(row) for row in self._rows], dtype=bool)
        for rows in (linearises, *(self._bus == bus for bus in self._monitors)):
            if rows.any() and (self._part[rows] >= 0).all():
                yield np.isin(np.arange(self._n_parts), self._part[rows])


def _sensor_of(problem: Problem) -> Wirable:
    return cast(Wirable, problem.sensor)
