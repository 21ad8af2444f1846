"""The buses that tie with a placement's, or come close: the search for them, and their table and sentences."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.placement.answer import Solved
from gridsec.runtime.deadline import Deadline
from gridsec.search.feasible import FeasibleSet
from gridsec.search.ties import Swap, close_swaps

CLOSE = 0.05
"""The share of the impact within which another bus comes close."""

MOST_MONITORS = 8
MOST_BUSES = 6
"""How many monitors the sentences name, and how many buses for each."""


class Swaps(NamedTuple):
    """The ways to move one new monitor that were found, the best first."""

    swaps: list[Swap]
    complete: bool
    """Whether those are all, or the time ran out."""


def swaps_of(solved: Solved, within: float = CLOSE, *, time_limit: float | None = None, executor: Any = None) -> Swaps:
    """Find the swaps of one monitor that add at most this share to the impact."""
    problem = solved.problem
    if not problem.can_be_bounded:
        return Swaps([], complete=False)
    impact = solved.answer.impact
    # A set that ties is proved only to the tolerance, as is this one.
    most = min(impact * (1 + max(within, problem.scenario.tolerance)), np.finfo(float).max / 2)
    with problem.search(solved.n_attacked, executor=executor, deadline=Deadline(time_limit)) as search:
        found = close_swaps(search, _allowed_moves(solved), solved.worst.monitors, impact, most)
        swaps = sorted(found, key=lambda swap: (swap.impact, swap))
        return Swaps(swaps, complete=not search.deadline.expired())


def _allowed_moves(solved: Solved) -> FeasibleSet:
    """Return the sets that the new monitors may be moved within. Given ones may go anywhere in the area."""
    constraints = solved.constraints
    if constraints is None:
        sites = np.union1d(solved.problem.area.sites(solved.problem.buses), solved.worst.monitors)
        n_monitors = np.array([len(solved.answer.buses)])
        return FeasibleSet(np.empty(0, int), sites, np.ones((1, len(sites))), n_monitors, [])
    if constraints.max_impact is not None and solved.answer.cost is not None:
        return replace(constraints.feasible, budgets=np.array([solved.answer.cost]))
    return constraints.feasible


def swap_table(solved: Solved, swaps: list[Swap]) -> pd.DataFrame:
    """Return swaps as a table in the user's labels."""
    buses = solved.problem.buses
    table = pd.DataFrame(
        {
            "monitor": list(buses.labels_at(swap.monitor for swap in swaps)),
            "bus": list(buses.labels_at(swap.bus for swap in swaps)),
            "impact": np.array([swap.impact for swap in swaps], dtype=float),
        }
    )
    table.attrs["units"] = solved.answer.unit
    return table


def has_alternatives(solved: Solved) -> bool:
    """Return whether a summary should speak of other buses. Only an optimum's does, as other sets may be beaten."""
    return solved.answer.status == "optimal" and bool(solved.new_buses)


def swap_sentences(solved: Solved, found: Swaps, lister: str) -> list[str]:
    """Return a sentence for each new monitor that could move. ``lister`` names what lists any further ones."""
    moving = sorted({swap.monitor for swap in found.swaps})
    sentences = []
    for monitor in moving[:MOST_MONITORS]:
        sentences.append(_sentence(solved, [swap for swap in found.swaps if swap.monitor == monitor]))
    if len(moving) > 1:
        sentences.append("Move only one: two such moves together may do worse.")
    if not found.complete or len(moving) > MOST_MONITORS:
        sentences.append(f"{'More' if found.swaps else 'Other'} buses may do as well; {lister} lists them.")
    return sentences or [f"None: no monitor can move without adding over {CLOSE:.0%} to the impact."]


def _sentence(solved: Solved, swaps: list[Swap]) -> str:
    """Return the sentence on the swaps of one monitor."""
    buses = solved.problem.buses
    impact = solved.answer.impact
    tie = impact * (1 + solved.problem.scenario.tolerance)
    tied = sorted(swap.bus for swap in swaps if swap.impact <= tie)
    close = [swap for swap in swaps if swap.impact > tie]

    def clause(positions: list[int], verb: str) -> str:
        listed = buses.describe(positions, MOST_BUSES)
        return f"buses {listed} {verb}" if len(positions) > 1 else f"bus {listed} {verb}s"

    clauses = [clause(tied, "tie")] if tied else []
    if close:
        least = f"{close[0].impact / impact - 1:.1%}"
        most = f"{close[-1].impact / impact - 1:.1%}"
        added = least if least == most else f"{least} to {most}"
        clauses.append(f"{clause([swap.bus for swap in close], 'add')} {added}")
    return f"In place of bus {buses.describe([swaps[0].monitor])}: {'; '.join(clauses)}."
