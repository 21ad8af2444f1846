"""What the search has found, in the user's own labels and with the notices that go with it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gridsec.grid.schema import is_physical
from gridsec.impact.engine import unwatched_islands
from gridsec.notes import Note, Quantity
from gridsec.placement.far_circuit import area_notices
from gridsec.problem.circuit_labels import CircuitLabel
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem
from gridsec.search.separation import Solution, WorstCase
from gridsec.text.figures import three_digits
from gridsec.text.threats import SOURCE_PARTS, UNSEEN_SOURCE, WORDS, unseen_source_note


@dataclass(frozen=True, repr=False)
class Answer:
    """The fields of a :class:`~gridsec.Placement`, whose docstring says what they mean."""

    buses: tuple[Hashable, ...]
    worst_attack: tuple[Hashable, ...]
    impact: float
    lower_bound: float | None
    gap: float | None
    status: str
    seconds: float = field(compare=False)
    assumptions: tuple[str, ...]
    notices: tuple[str, ...]
    method: str
    unit: str
    installed: tuple[Hashable, ...]
    worst_outage: CircuitLabel | None
    worst_lost: tuple[Hashable, ...]
    skipped_outages: tuple[CircuitLabel, ...]
    cost: float | None
    floor: float
    reduced: bool
    worst_circuit: CircuitLabel | None
    worst_hz: float | None
    worst_source_mw: float | None
    max_impact: float | None
    worst_state: Hashable | None


@dataclass(frozen=True, eq=False)
class Solved:
    """A problem together with its answer. Summaries, maps, the commands and the report all work from this."""

    problem: Problem
    constraints: PlacementConstraints | None
    """None if the monitors were the user's own."""
    worst: WorstCase
    """The worst case against the monitors, by position."""
    answer: Answer
    """The figures and the buses, by their labels."""
    assumptions: tuple[Note, ...]
    """The answer's assumptions, with their codes."""
    notices: tuple[Note, ...]
    """The answer's notices, with their codes."""

    @property
    def new_buses(self) -> list[Hashable]:
        """The buses that get a monitor, and had none before."""
        return [bus for bus in self.answer.buses if bus not in self.answer.installed]

    @property
    def n_attacked(self) -> int:
        """How many buses are attacked at once."""
        return len(self.answer.worst_attack)

    @property
    def unseen_source(self) -> Note | None:
        """The notice that the worst source is larger than the grid's whole load, so that its size means nothing."""
        return next((notice for notice in self.notices if notice.code == UNSEEN_SOURCE), None)

    def is_from_unseen_source(self, impact: float) -> bool:
        """Return whether both the worst source and a finite impact, weighted or not, are larger than the whole load."""
        return self.unseen_source is not None and self.problem.total_load_mw < impact < np.inf


def solved_from(
    problem: Problem,
    solution: Solution,
    constraints: PlacementConstraints | None,
    *,
    method: str,
    proves: bool,
    seconds: float,
    finished: bool = True,
) -> Solved:
    """Put the user's labels on a solution, and work out its status and its notices.

    A method ``proves`` if its lower bound holds for every feasible set. A search for the fewest monitors is
    ``finished`` once it has shown that no fewer can do.
    """
    worst = solution.worst
    if not problem.can_be_bounded:
        worst = replace(worst, upper=np.inf)
        finished = False
    assert worst.scenario is not None
    lower_bound = None
    gap = None
    status = "heuristic" if constraints else "evaluated"
    if proves:
        lower_bound = float(solution.lower)
        gap = _gap(lower_bound, worst.upper)
        status = "optimal" if finished and gap <= problem.scenario.tolerance else "time_limit"
    cost = None
    if constraints and constraints.priced:
        feasible = constraints.feasible
        cost = float(feasible.prices[0] @ np.isin(feasible.candidates, worst.monitors))
    target = constraints.max_impact if constraints else None
    floor = problem.floor(worst)
    of_source = list(_oversize_notices(problem, worst))
    # The parts of a source that no grid could carry would mean nothing.
    left_out = SOURCE_PARTS if any(notice.code == UNSEEN_SOURCE for notice in of_source) else ""
    of_sensor = problem.sensor_notices(worst, floor, optimal=status == "optimal")
    assumptions = problem.assumptions + (constraints.assumptions if constraints else ())
    notices = (
        *problem.notices,
        *_bound_notices(problem, worst),
        *of_source,
        *area_notices(problem, constraints, worst),
        *(notice for notice in of_sensor if notice.code != left_out),
        *problem.premises,
        *problem.splitting_notices,
        *solution.notices,
        *_target_notices(problem, worst, target, finished=finished),
    )
    buses = problem.buses
    outage = problem.outage(worst.scenario.condition)
    oscillation = problem.oscillation(worst)
    answer = Answer(
        buses=buses.labels_at(worst.monitors),
        worst_attack=buses.labels_at(worst.scenario.attacked),
        impact=float(worst.upper),
        lower_bound=lower_bound,
        gap=gap,
        status=status,
        seconds=seconds,
        assumptions=tuple(map(str, assumptions)),
        notices=tuple(map(str, notices)),
        method=method,
        unit=problem.unit,
        installed=buses.labels_at(constraints.feasible.installed) if constraints else (),
        worst_outage=outage.label if outage else None,
        worst_lost=buses.labels_at(bus for bus in worst.monitors if bus not in worst.left),
        skipped_outages=tuple(dict.fromkeys(each.outage.label for each in problem.omitted)),
        cost=cost,
        floor=floor,
        reduced=problem.reduced,
        worst_circuit=oscillation.circuit if oscillation else None,
        worst_hz=oscillation.hz if oscillation else None,
        worst_source_mw=oscillation.source_mw if oscillation else None,
        max_impact=target,
        worst_state=problem.key(worst.scenario.condition),
    )
    return Solved(problem, constraints, worst.without_models(), answer, assumptions, notices)


def _gap(lower: float, upper: float) -> float:
    if lower:
        return upper / lower - 1
    return np.inf if upper else 0.0


def _bound_notices(problem: Problem, worst: WorstCase) -> Iterator[Note]:
    """Yield a notice if the impact is infinite, or if its bounds have not met."""
    assert worst.scenario is not None
    if worst.lower == np.inf:
        yield why_infinite(problem, worst)
    elif worst.upper > worst.lower * (1 + problem.scenario.tolerance):
        is_beyond = problem.is_beyond_the_load(worst.lower)
        yield Note(
            "not_every_attack_checked",
            "The time ran out before every attack on these buses was checked. The worst one found does {damage}; one "
            "that was not checked may do more.",
            damage="more than the grid's whole load" if is_beyond else Quantity(worst.lower, problem.unit),
        )


def why_infinite(problem: Problem, worst: WorstCase) -> Note:
    """Return the notice that says why a worst case has an infinite impact, and what would make it finite."""
    assert worst.scenario is not None
    n_attacked = len(worst.scenario.attacked)
    lost = problem.scenario.lost_monitors
    bare = unwatched_islands(problem.engine, problem.attackable, n_attacked, worst.monitors, lost)
    or_limit = WORDS[problem.sensor.threat].or_limit_the_attack
    if bare:
        return Note(
            "unwatched_island",
            "The impact is infinite, as an attacker is not seen at all on an island with no monitor left.",
            advice="Add a monitor among buses {islands}{or_limit}.",
            or_limit=or_limit,
            islands=problem.describe_islands(bare),
        )
    return Note(
        "unseen_attack",
        "The impact is infinite, as these monitors see nothing of the worst attack.",
        advice="Add a monitor near it{or_limit}.",
        or_limit=or_limit,
    )


def unseen_source(problem: Problem, worst: WorstCase) -> Note | None:
    """Return a notice if the worst source that gets past some PMUs is larger than the grid's whole load."""
    oscillation = problem.oscillation(worst)
    if oscillation is None or not (worst.monitors and 0 < problem.total_load_mw < oscillation.source_mw):
        return None
    assert worst.scenario is not None
    return unseen_source_note(problem.buses.in_words(worst.scenario.attacked), problem.total_load_mw)


def _oversize_notices(problem: Problem, worst: WorstCase) -> Iterator[Note]:
    """Yield a notice if the worst source is larger than the grid's whole load, or than all that is at its bus."""
    oscillation = problem.oscillation(worst)
    if oscillation is None or not is_physical(problem.grid):
        return
    assert worst.scenario is not None
    unseen = unseen_source(problem, worst)
    if unseen:
        yield unseen
        return
    local, point, _ = problem.within(worst.scenario.condition)
    grid = local.grid
    attacked = np.sort(point.numbering.nodes(worst.scenario.attacked))
    plant = np.abs(grid["generation"].values)
    if "sn_mva" in grid:
        ratings = np.bincount(local.buses.positions_in("machine_bus"), grid["sn_mva"].values, len(plant))
        plant = np.maximum(plant, ratings)
    source_mw = oscillation.at_buses
    present_mw = (np.abs(grid["load"].values) + plant)[attacked]
    if (source_mw <= present_mw).all():
        return
    most = int((source_mw - present_mw).argmax())
    has = (
        "more than its load and plant together, {present} MW" if present_mw[most] else "which has no load and no plant"
    )
    yield Note(
        "source_larger_than_bus",
        "The worst source swings {source} MW RMS at bus {bus}, " + has + ".",
        advice="To limit it, set source_mw, with exposure='load' to scale it by each bus's load, or name the buses at "
        "risk in attackable.",
        source=three_digits(source_mw[most]),
        bus=local.buses.describe([attacked[most]]),
        present=three_digits(present_mw[most]),
        source_mw=float(source_mw[most]),
        present_mw=float(present_mw[most]),
    )


def _target_notices(problem: Problem, worst: WorstCase, target: float | None, *, finished: bool) -> Iterator[Note]:
    """Yield a notice if a search for the fewest monitors falls short of its target."""
    if target is None or worst.upper <= target:
        return
    if finished:
        yield Note(
            "target_within_rounding",
            "These monitors meet the target of {target} to within rounding: it lies between the bounds on their "
            "impact, which are {apart} of it apart.",
            target=Quantity(target, problem.unit),
            apart=f"{worst.upper / worst.lower - 1:.1e}",
            gap=worst.upper / worst.lower - 1,
        )
    else:
        template = "The time ran out before any monitors were proved to meet the target of {target}."
        yield Note("target_not_proved", template, target=Quantity(target, problem.unit))
