"""A placement in a planner's words."""

import textwrap
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from gridsec.errors import listing
from gridsec.question.question import Problem
from gridsec.search.cases import drifting_islands, unwatched_islands
from gridsec.search.search import Outcome
from gridsec.search.shortlist import Verdict

if TYPE_CHECKING:
    from gridsec.placement.result import Placement

NEAR_FLOOR = 0.1
"""Within this share of the floor, little is left for a choice of buses to gain."""

LARGE_ANGLE = 15.0
"""Degrees, as an average over all buses and one second. The buses near the attack then move several times as far."""

WIDTH, MARGIN = 100, 14


def floor_of(problem: Problem, verdict: Verdict) -> float:
    """The damage of the worst island's drift, up to the threshold of its keenest monitor that is not lost."""
    game, lost, floors = problem.game, problem.scenario.lost_monitors, [0.0]
    assert verdict.case is not None
    for buses in drifting_islands(game, problem.attackable):
        thresholds = np.sort(game.threshold[np.intersect1d(verdict.monitors, buses).astype(int)])
        # A shared signal that must enter other islands too cannot move this one alone.
        alone = game.independent or np.isin(problem.attackable, buses).sum() >= len(verdict.case.attacked)
        if alone and len(thresholds) > lost:
            floors.append(float(game.weight[buses].sum() * thresholds[lost]))
    return max(floors)


def notices_for(problem: Problem, outcome: Outcome, floor: float, *, optimal: bool) -> tuple[str, ...]:
    """What the reader of a result should know beside its figures."""
    verdict, notices = outcome.verdict, []
    if verdict.lower == np.inf:
        bare = unwatched_islands(problem.game, problem.attackable, verdict.monitors, problem.scenario.lost_monitors)
        notices.append(
            f"The impact is infinite, as an attacker can shift the angles of an island with no monitor left without "
            f"limit. Add a monitor among buses {problem.describe_islands(bare)}."
        )
    elif verdict.upper > verdict.lower * (1 + problem.scenario.tolerance):
        notices.append(
            f"The time ran out before every attack on these buses was checked. The worst one found does "
            f"{with_unit(verdict.lower, problem.unit)}; one that was not checked may do more."
        )
    elif verdict.upper <= floor * (1 + NEAR_FLOOR):
        notices.append(
            f"The impact is within {NEAR_FLOOR:.0%} of the floor of {with_unit(floor, problem.unit)}, which a slow "
            f"drift of all angles together reaches wherever the monitors are. So "
            f"{'the choice among good buses hardly matters' if optimal else 'other buses can hardly do better'}, "
            "more monitors gain little, and only a lower threshold helps much."
        )
    if (
        problem.unit
        and problem.game.damage == "angle"
        and LARGE_ANGLE**2 * problem.game.weight.sum() < verdict.lower < np.inf
    ):
        notices.append(
            "Angles this large are beyond the linear model, so use the impact to compare placements, not as a "
            "forecast. The choice of buses depends on attack_energy / threshold alone."
        )
    if outcome.model_error is not None:
        notices.append(
            "The bounds were proved on reduced models of this large grid. A richer model confirmed the worst attack to "
            f"{100 * max(outcome.model_error, 1e-6):.2g}%."
        )
    if skipped := problem.skipped_outages:
        notices.append(f"Outages skipped, as they split the grid: {listing(outage.description for outage in skipped)}.")
    return tuple(notices)


def with_unit(value: float, unit: str) -> str:
    """An impact as it is shown."""
    return "infinite" if value == np.inf else f"{value:.6g} {unit}".strip()


def meaning(placement: "Placement", problem: Problem) -> str:
    """What the impact stands for."""
    game, damage = problem.game, problem.scenario.damage
    what = {"angle": "angle at every bus", "flow": "flow on every branch", "frequency": "frequency at every bus"}[
        damage
    ]
    text = f"The most that an attacker who rings no alarm can do: the squared change of the {what}, summed over time."
    total = len(game.network.flows[0]) if damage == "flow" else game.weight.sum()
    if (
        placement.unit
        and total
        and 0 < placement.impact < np.inf
        and (damage != "flow" or problem.scenario.weight is None)
    ):
        unit = {"angle": "degrees", "flow": "MW", "frequency": "Hz"}[damage]
        text += f" That is as if each were off by {np.sqrt(placement.impact / total):.3g} {unit} for one second."
    return text


def proof(placement: "Placement") -> str:
    """What is known of other placements."""
    if placement.lower_bound is None or placement.gap is None:
        chosen = "These buses were given" if placement.status == "evaluated" else f"Chosen by {placement.method}"
        return f"None. {chosen}, and other buses may do better."
    opening = "Optimal." if placement.status == "optimal" else "Stopped early, so other buses may do better."
    gap = f" (gap {placement.gap:.2%})" if placement.gap < np.inf else ""
    return f"{opening} No placement gets below {with_unit(placement.lower_bound, placement.unit)}{gap}."


def facts(placement: "Placement", problem: Problem) -> list[tuple[str, str]]:
    """The headings and texts of the summary, without the notices and assumptions."""

    def named(labels: Iterable[Hashable]) -> str:
        positions = problem.buses.positions(list(labels), "buses")
        return f"bus{'es' * (len(positions) != 1)} {problem.buses.describe(positions, most=len(positions))}"

    monitors = named(placement.buses)
    if placement.installed:
        new = [bus for bus in placement.buses if bus not in placement.installed]
        monitors = f"new at {named(new)}" if new else "no new one"
        monitors += f"; installed at {named(placement.installed)}"
    if placement.cost is not None:
        monitors += f"; cost {placement.cost:g}"
    attack = named(placement.worst_attack)
    if placement.worst_outage is not None:
        outage = next(outage for outage in problem.outages if outage.label == placement.worst_outage)
        attack += f", with {outage.description} out"
    if placement.worst_lost:
        attack += f", with the monitor{'s' * (len(placement.worst_lost) > 1)} at {named(placement.worst_lost)} lost"
    unproved = placement.impact == np.inf and placement.status == "time_limit"
    return [
        ("Monitors", monitors),
        ("Worst attack", attack),
        ("Impact", "no bound proved yet" if unproved else with_unit(placement.impact, placement.unit)),
        ("", meaning(placement, problem)),
        ("Proof", proof(placement)),
    ]


def summarise(placement: "Placement", problem: Problem) -> str:
    """The text that a placement prints as."""
    grid = problem.grid
    model = ", around its power flow" if grid.attrs["operating_point"] == "power_flow" else ""
    name = grid.attrs.get("grid_name") or "Grid"
    title = f"{name}: {len(problem.buses.visible):,} buses{model}, {placement.seconds:.2f} s"
    rows = facts(placement, problem) + [("Note", notice) for notice in placement.notices]
    rows += [("" if i else "Assumed", f"- {sentence}") for i, sentence in enumerate(placement.assumptions)]
    lines = [
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=heading.ljust(MARGIN),
            subsequent_indent=" " * (MARGIN + 2 * text.startswith("- ")),
            break_on_hyphens=False,
        )
        for heading, text in rows
    ]
    return "\n".join([title, "", *lines])
