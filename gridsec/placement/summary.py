"""A placement in a planner's words.

A placement as a notebook shows it.
"""

import textwrap
from collections.abc import Hashable, Iterable
from html import escape

import numpy as np
import xarray as xr

from gridsec.grid.buses import numbering_note
from gridsec.grid.schema import is_physical
from gridsec.impact.engine import unwatched_islands
from gridsec.notes import listing
from gridsec.placement.alternatives import close_buses
from gridsec.placement.answer import Answer
from gridsec.placement.oscillation import Oscillation, oversize_notice
from gridsec.problem.problem import Problem
from gridsec.runtime.terminal import printable
from gridsec.search.separation import Solution, WorstCase
from gridsec.text.figures import three_digits, with_unit

WIDTH, MARGIN = 100, 14

LINEAR = "The model is linear: it holds for small swings, with no protection and no loss of synchronism."


def notices_for(problem: Problem, solution: Solution, floor: float, *, optimal: bool) -> tuple[str, ...]:
    """What the reader of a result should know beside its figures."""
    worst, notices = solution.worst, []
    if worst.lower == np.inf:
        n_attacked = len(worst.scenario.attacked) if worst.scenario else 1
        lost = problem.scenario.lost_monitors
        bare = unwatched_islands(problem.engine, problem.attackable, n_attacked, worst.monitors, lost)
        notices.append(
            f"The impact is infinite, as an attacker is not seen at all on an island with no monitor left. Add a "
            f"monitor among buses {problem.describe_islands(bare)}."
            if bare
            else "The impact is infinite, as these monitors see nothing of the worst attack. Add a monitor near it."
        )
    elif worst.upper > worst.lower * (1 + problem.scenario.tolerance):
        notices.append(
            f"The time ran out before every attack on these buses was checked. The worst one found does "
            f"{with_unit(worst.lower, problem.unit)}; one that was not checked may do more."
        )
    notices += oversize_notice(problem, worst)
    notices += problem.sensor.notices(worst, floor, optimal=optimal)
    notices += problem.premises
    return (*notices, *skipped_notice(problem), *solution.notices)


def skipped_notice(problem: Problem) -> list[str]:
    """The outages that ``"n-1"`` passed over, if any."""
    skipped = listing(outage.description for outage in problem.skipped_outages)
    return [f"Outages skipped, as they split the grid: {skipped}."] if skipped else []


def target_notices(problem: Problem, worst: WorstCase, target: float | None, *, finished: bool) -> tuple[str, ...]:
    """Where a search for the fewest monitors falls short of its target."""
    if target is None or worst.upper <= target:
        return ()
    if finished:
        return (
            f"These monitors meet the target of {with_unit(target, problem.unit)} to within rounding: it lies between "
            f"the bounds on their impact, which are {worst.upper / worst.lower - 1:.1e} of it apart.",
        )
    return (
        f"The time ran out before any monitors were proved to meet the target of {with_unit(target, problem.unit)}.",
    )


def proof(placement: Answer) -> str:
    """What is known of other placements."""
    if placement.lower_bound is None or placement.gap is None:
        chosen = "These buses were given" if placement.status == "evaluated" else f"Chosen by {placement.method}"
        return f"None. {chosen}, and other buses may do better."
    opening = "Optimal." if placement.status == "optimal" else "Stopped early, so other buses may do better."
    gap = f" (gap {placement.gap:.2%})" if placement.gap < np.inf else ""
    if placement.max_impact is not None:
        less, same = ("fewer", "number") if placement.cost is None else ("cheaper", "cost")
        target = f"meet the target of {with_unit(placement.max_impact, placement.unit)}"
        lowest = f"{with_unit(placement.lower_bound, placement.unit)}{gap}"
        if placement.status == "optimal":
            return f"Optimal. No {less} monitors {target}, and no others of this {same} get below {lowest}."
        return f"Stopped early, so {less} or better monitors may {target}."
    return f"{opening} No placement gets below {with_unit(placement.lower_bound, placement.unit)}{gap}."


def facts(placement: Answer) -> list[tuple[str, str]]:
    """The headings and texts of the summary, without the notices and assumptions."""
    problem = placement._problem

    def named(labels: Iterable[Hashable]) -> str:
        positions = problem.buses.positions(list(labels), "buses")
        return f"bus{'es' * (len(positions) != 1)} {problem.buses.describe(positions, most=len(positions))}"

    monitors = named(placement.buses) if placement.buses else "none"
    if placement.installed:
        new = [bus for bus in placement.buses if bus not in placement.installed]
        monitors = f"new at {named(new)}" if new else "no new one"
        monitors += f"; installed at {named(placement.installed)}"
    if placement.cost is not None:
        monitors += f"; cost {placement.cost:g}"
    attack = named(placement.worst_attack)
    if (
        placement._worst
        and placement._worst.scenario
        and (outage := problem.outage(placement._worst.scenario.condition))
    ):
        attack += f", with {outage.description} out"
    if placement.worst_lost:
        attack += f", with the monitor{'s' * (len(placement.worst_lost) > 1)} at {named(placement.worst_lost)} lost"
    swing = []
    if placement._worst and (oscillation := Oscillation.of(problem, placement._worst)):
        size = f"{three_digits(oscillation.source_mw)} {placement.unit}".strip()
        attack += f": a source of {size}, mostly at {oscillation.hz:.3g} Hz"
        swing = [("Worst circuit", oscillation.describe_circuit(problem))]
    condition = []
    if None not in problem.grids:
        condition = [("Worst state", f"{placement.worst_state!r} (the states are {listing(map(repr, problem.grids))})")]
    unproved = placement.impact == np.inf and placement.status == "time_limit"
    return [
        ("Monitors", monitors),
        *condition,
        ("Worst attack", attack),
        *swing,
        ("Impact", "no bound proved yet" if unproved else with_unit(placement.impact, placement.unit)),
        ("", problem.sensor.meaning(placement.impact, len(placement.worst_attack))),
        ("Proof", proof(placement)),
    ]


def model_clause(result: xr.Dataset) -> str:
    """Which model a grid or a study has, unless it is the flat one."""
    own = {"full": ", with full dynamics", "state_space": ", with its own linear model"}
    around = ", around its power flow" if result.attrs.get("operating_point") == "power_flow" else ""
    return own.get(result.attrs.get("dynamics", ""), around)


def title(placement: Answer) -> str:
    """The grid, its states, its model and the time taken."""
    problem = placement._problem
    name = problem.grid.attrs.get("grid_name") or "Grid"
    conditions = "" if None in problem.grids else f" in {len(problem.grids)} state{'s' * (len(problem.grids) > 1)}"
    models = {model_clause(grid) for grid in problem.grids.values()}
    model = models.pop() if len(models) == 1 else ", with different models"
    return f"{name}: {len(problem.buses.visible):,} buses{conditions}{model}, {placement.seconds:.2f} s"


def rows(placement: Answer) -> list[tuple[str, str]]:
    """The headings and texts of the summary, up to the assumptions."""
    buses = placement._problem.buses
    shown = buses.positions([*placement.buses, *placement.worst_attack], "buses", distinct=False)
    numbering = numbering_note(buses.labels_at(shown), (buses.names[i] for i in shown))
    return [
        *facts(placement),
        *(("" if i else "Alternatives", text) for i, text in enumerate(close_buses(placement))),
        *([("Numbering", numbering)] if numbering else []),
        *([("Limits", LINEAR)] if is_physical(placement._problem.grid) else []),
        *(("Note", notice) for notice in placement.notices),
    ]


def summarise(placement: Answer) -> str:
    """The text that a placement prints as."""
    last = [("" if i else "Assumed", f"- {sentence}") for i, sentence in enumerate(placement.assumptions)]
    lines = [
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=heading.ljust(MARGIN),
            subsequent_indent=" " * (MARGIN + 2 * text.startswith("- ")),
            break_on_hyphens=False,
        )
        for heading, text in rows(placement) + last
    ]
    return printable("\n".join([title(placement), "", *lines]))


_LIST = 'style="margin: 0; padding-left: 1em"'
_HEADING = 'style="text-align: left; vertical-align: top; white-space: nowrap"'
_CELL = 'style="text-align: left; vertical-align: top"'


def notebook_view(placement: Answer) -> str:
    """The summary as a table, with the assumptions below it. The classes keep a name with $ from becoming a formula."""
    body = "".join(
        f"<tr><th {_HEADING}>{escape(heading)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for heading, text in rows(placement)
    )
    if placement.assumptions:
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in placement.assumptions)
        body += f"<tr><th {_HEADING}>Assumed</th><td {_CELL}><ul {_LIST}>{items}</ul></td></tr>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">'
        f"<p><strong>{escape(title(placement))}</strong></p><table>{body}</table></div>"
    )
