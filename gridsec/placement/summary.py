"""A placement in a planner's words, for a terminal and for a notebook. Nothing here computes an impact."""

import textwrap
from collections.abc import Hashable, Iterable
from html import escape
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.grid.buses import numbering_note
from gridsec.grid.check import describe_branch
from gridsec.grid.schema import is_physical
from gridsec.notes import Note, Quantity, count, listing
from gridsec.placement.alternatives import Swaps, has_alternatives, swap_sentences
from gridsec.placement.answer import Solved
from gridsec.problem.area import COVERED_AREA
from gridsec.problem.problem import Problem
from gridsec.runtime.terminal import printable
from gridsec.text.figures import three_digits
from gridsec.text.threats import SOURCE_PARTS
from gridsec.text.wording import and_list

WIDTH = 100
MARGIN = 14
"""The characters in a line of the summary, and those that its headings take."""

LINEAR = "The model is linear: small swings, with no protection and no loss of synchronism."

OTHER_DATA = {"case14": "The paper has its own data for this system, which is the case 'paper14'."}
"""For a grid's name, what to tell a user who may be looking for the paper's figures."""


class Row(NamedTuple):
    """One entry of a summary. A text with figures is a note, so that a report can round them."""

    heading: str
    """Empty if the entry goes on from the one above."""
    text: str


def summarise(solved: Solved, alternatives: list[str] | None = None) -> str:
    """Return the text that a placement prints as. ``alternatives`` is as in :func:`rows`."""
    lines = []
    for heading, text in rows(solved, alternatives):
        lines.append(_wrapped(heading, text, MARGIN))
    for heading, text in _under("Assumed", _assumptions(solved)):
        lines.append(_wrapped(heading, f"- {text}", MARGIN + 2))
    return printable("\n".join(lines))


def _wrapped(heading: str, text: str, indent: int) -> str:
    first = heading.ljust(MARGIN)
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=" " * indent, break_on_hyphens=False)


def _under(heading: str, texts: Iterable[str]) -> list[Row]:
    return [Row("" if number else heading, text) for number, text in enumerate(texts)]


def _assumptions(solved: Solved) -> list[str]:
    """Return the assumptions, with one sentence for the alarms where more than two are the usual ones at every bus."""
    alarms = [note for note in solved.assumptions if note.code == "default_alarm"]
    if len(alarms) <= 2 or any("share" in note.facts or "n_lacking" in note.facts for note in alarms):
        return list(solved.assumptions)
    levels = and_list("{level:.4g} {unit} RMS in {place}".format(**note.facts) for note in alarms)
    keywords = and_list(note.facts["keyword"] for note in alarms)
    together = f"A PMU triggers at any of {levels}; set {keywords} to your control room's values."
    return list(dict.fromkeys(together if note in alarms else note for note in solved.assumptions))


def notebook_view(solved: Solved) -> str:
    """Return the summary as an HTML table. Its classes keep a name with a dollar sign from becoming a formula."""
    heading_style = 'style="text-align: left; vertical-align: top; white-space: nowrap"'
    cell_style = 'style="text-align: left; vertical-align: top"'
    cells = [(heading, escape(text)) for heading, text in rows(solved)]
    if solved.assumptions:
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in _assumptions(solved))
        cells.append(("Assumed", f'<ul style="margin: 0; padding-left: 1em">{items}</ul>'))
    body = "".join(f"<tr><th {heading_style}>{name}</th><td {cell_style}>{cell}</td></tr>" for name, cell in cells)
    return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em"><table>{body}</table></div>'


def _subject(solved: Solved) -> str:
    """Return what the answer is about: the grid, its operating conditions, its model and the time taken."""
    problem = solved.problem
    name = problem.grid.attrs.get("grid_name")
    opening = f"{name}: " if name else ""
    conditions = "" if None in problem.grids else f" in {count(len(problem.grids), 'operating condition')}"
    models = {model_clause(grid) for grid in problem.grids.values()}
    model = models.pop() if len(models) == 1 else ", with different models"
    size = count(len(problem.buses.visible), "bus", "buses")
    return f"{opening}{size}{conditions}{model}, {solved.answer.seconds:.2f} s"


def model_clause(result: xr.Dataset) -> str:
    """Return a clause on which model a grid or a study has, unless it is the flat one."""
    own = {"full": ", with full dynamics", "state_space": ", with its own linear model"}
    around = ", around its power flow" if result.attrs.get("operating_point") == "power_flow" else ""
    return own.get(result.attrs.get("dynamics", ""), around)


def rows(solved: Solved, alternatives: list[str] | None = None) -> list[Row]:
    """Return the summary up to the assumptions. The answer comes first.

    ``alternatives`` are sentences on the buses that tie, from a caller who has searched for those. Without them, the
    summary points to the method that does.
    """
    buses = solved.problem.buses
    found = facts(solved)
    if has_alternatives(solved):
        pointer = swap_sentences(solved, Swaps([], complete=False), "alternatives()")
        found += _under("Alternatives", alternatives or pointer)
    found.append(Row("Grid", _subject(solved)))
    name = solved.problem.grid.attrs.get("grid_name")
    if name in OTHER_DATA:
        found.append(Row("", OTHER_DATA[name]))
    shown = buses.positions([*solved.answer.buses, *solved.answer.worst_attack], "buses", distinct=False)
    numbering = numbering_note(buses.labels_at(shown), (buses.names[bus] for bus in shown))
    if numbering:
        found.append(Row("Numbering", numbering))
    if is_physical(solved.problem.grid):
        found.append(Row("Limits", LINEAR))
    shown_already = {row.text for row in found}
    return found + [Row("Note", notice) for notice in solved.notices if notice not in shown_already]


def facts(solved: Solved) -> list[Row]:
    """Return the answer itself: the monitors, the worst case, the impact and the proof."""
    problem = solved.problem
    answer = solved.answer
    found = [Row("Monitors", _monitors(solved))]
    if None not in problem.grids:
        found.append(Row("Worst in", f"{answer.worst_state!r} (of {listing(map(repr, problem.grids))})"))
    found.append(Row("Worst attack", _worst_attack(solved)))
    found += [Row("", notice) for notice in solved.notices if notice.code == SOURCE_PARTS]
    oscillation = problem.oscillation(solved.worst)
    if oscillation:
        found.append(Row("Worst circuit", _circuit_with_ends(problem, oscillation.branch)))
    if answer.impact == np.inf and (answer.status == "time_limit" or solved.worst.lower < np.inf):
        found.append(Row("Impact", "no bound proved yet"))
    elif solved.unseen_source and solved.is_from_unseen_source(answer.impact):
        found.append(Row("Impact", solved.unseen_source))
    elif _is_too_loose(solved):
        found.append(Row("Impact", "no bound proved yet that is below the grid's whole load"))
    else:
        found.append(Row("Impact", Note("impact", "{impact}", impact=Quantity(answer.impact, answer.unit))))
    if not solved.is_from_unseen_source(answer.impact):
        found.append(Row("", problem.sensor.meaning(answer.impact, solved.n_attacked)))
    found += [Row("Covers", notice) for notice in solved.notices if notice.code == COVERED_AREA]
    found.append(Row("Proof", _proof(solved)))
    return found


def _is_too_loose(solved: Solved) -> bool:
    """Return whether the time ran out with an upper bound that is too large for any grid to carry."""
    return solved.answer.status == "time_limit" and solved.problem.is_beyond_the_load(solved.answer.impact)


def _named(problem: Problem, labels: Iterable[Hashable]) -> str:
    positions = problem.buses.positions(list(labels), "buses")
    return problem.buses.in_words(positions, most=len(positions))


def _monitors(solved: Solved) -> str:
    problem = solved.problem
    answer = solved.answer
    if answer.installed:
        new = f"new at {_named(problem, solved.new_buses)}" if solved.new_buses else "no new one"
        installed = problem.buses.positions(list(answer.installed), "buses")
        text = f"{new}; installed at {problem.buses.in_words(installed)}"
    else:
        text = _named(problem, answer.buses) if answer.buses else "none"
    return text if answer.cost is None else f"{text}; cost {answer.cost:g}"


def _worst_attack(solved: Solved) -> str:
    problem = solved.problem
    answer = solved.answer
    assert solved.worst.scenario is not None
    text = _named(problem, answer.worst_attack)
    outage = problem.outage(solved.worst.scenario.condition)
    if outage:
        text += f", with {outage.description} out"
    if answer.worst_lost:
        monitors = "monitors" if len(answer.worst_lost) > 1 else "monitor"
        text += f", with the {monitors} at {_named(problem, answer.worst_lost)} lost"
    if solved.unseen_source or any(notice.code == SOURCE_PARTS for notice in solved.notices):
        text += f": a source mostly at {answer.worst_hz:.3g} Hz"
    elif answer.worst_source_mw is not None:
        size = f"{three_digits(answer.worst_source_mw)} {answer.unit}".strip()
        text += f": a source of {size}, mostly at {answer.worst_hz:.3g} Hz"
    return text


def _circuit_with_ends(problem: Problem, branch: int) -> str:
    text = describe_branch(problem.grid, branch)
    ends = [problem.buses.describe([bus]) for bus in problem.network.ends[branch] if not problem.buses.hidden[bus]]
    if problem.grid["branch_table"].values[branch] == "edge" or not ends:  # an edge is known by its ends already
        return text
    return f"{text}, between buses {ends[0]} and {ends[1]}" if len(ends) == 2 else f"{text}, at bus {ends[0]}"


def _proof(solved: Solved) -> str:
    """Return what is known of other placements."""
    answer = solved.answer
    if answer.lower_bound is None or answer.gap is None:
        chosen = "These buses were given" if answer.status == "evaluated" else f"Chosen by {answer.method}"
        return f"None. {chosen}, and other buses may do better."
    is_beyond = solved.is_from_unseen_source(answer.lower_bound)
    lowest = "the whole load" if is_beyond else Quantity(answer.lower_bound, answer.unit)
    gap = f" (gap {answer.gap:.2%})" if answer.gap < np.inf and not _is_too_loose(solved) else ""
    if answer.max_impact is None:
        opening = "Optimal." if answer.status == "optimal" else "Stopped early, so other buses may do better."
        return Note(
            "proof", "{opening} No placement gets below {lowest}{gap}.", opening=opening, lowest=lowest, gap=gap
        )
    if answer.status == "optimal":
        template = (
            "Optimal. No {less} monitors meet the target of {target}, and no others of this {same} get below "
            "{lowest}{gap}."
        )
    else:
        template = "Stopped early, so {less} or better monitors may meet the target of {target}."
    return Note(
        "proof",
        template,
        less="fewer" if answer.cost is None else "cheaper",
        same="number" if answer.cost is None else "cost",
        target=Quantity(answer.max_impact, answer.unit),
        lowest=lowest,
        gap=gap,
    )
