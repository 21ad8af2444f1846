"""The buses that tie with a placement's, or come close.

The buses that tie with a placement's or come close, in words.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.placement.answer import Answer
from gridsec.problem import arguments
from gridsec.runtime.deadline import Deadline
from gridsec.search.feasible import FeasibleSet
from gridsec.search.ties import Swap, close_swaps

if TYPE_CHECKING:
    import pandas as pd


CLOSE = 0.05
"""The share of the impact within which another bus comes close."""


def alternatives(placement: Answer, within: Any) -> "pd.DataFrame":
    """The swaps as a table in the user's labels."""
    import pandas as pd

    swaps, buses = swaps_of(placement, arguments.number("within", within, zero=True))[0], placement._problem.buses
    table = pd.DataFrame(
        {
            "monitor": list(buses.labels_at(swap.monitor for swap in swaps)),
            "bus": list(buses.labels_at(swap.bus for swap in swaps)),
            "impact": np.array([swap.impact for swap in swaps], dtype=float),
        }
    )
    table.attrs["units"] = placement.unit
    return table


def swaps_of(
    placement: Answer, within: float = CLOSE, *, time_limit: float | None = None, executor: Any = None
) -> tuple[list[Swap], bool]:
    """The swaps within this share, the best first, and whether those are all. A complete list is kept."""
    worst, problem = placement._worst, placement._problem
    assert worst is not None
    if within not in placement._swaps:
        # A set that ties is proved only to the tolerance, as is this one.
        most = min(placement.impact * (1 + max(within, problem.scenario.tolerance)), np.finfo(float).max / 2)
        with problem.search(len(placement.worst_attack), executor=executor, deadline=Deadline(time_limit)) as search:
            found = close_swaps(search, _feasible(placement), worst.monitors, placement.impact, most)
            swaps = sorted(found, key=lambda swap: (swap.impact, swap))
            if search.deadline.expired():
                return swaps, False
        placement._swaps[within] = swaps
    return placement._swaps[within], True


def _feasible(placement: Answer) -> FeasibleSet:
    """What the new monitors may be moved within. Given ones are all new, and may go anywhere."""
    constraints, visible = placement._constraints, placement._problem.buses.visible
    if constraints is None:
        return FeasibleSet(np.empty(0, int), visible, np.ones((1, len(visible))), np.array([len(placement.buses)]), [])
    if constraints.max_impact is not None and placement.cost is not None:
        return replace(constraints.feasible, budgets=np.array([placement.cost]))
    return constraints.feasible


PATIENCE = 3.0
"""Seconds that printing a placement may spend on them. That is too short for it to start processes."""

SLOW = 10.0
"""After a search of so many seconds, it does not try."""

MOST_MONITORS, MOST_BUSES = 8, 6

_ALL = "alternatives(), or gridsec place --alternatives,"


def close_buses(placement: Answer) -> list[str]:
    """A sentence for each new monitor that could move. Only an optimum has them, as other sets may simply be beaten."""
    if placement.status != "optimal" or len(placement.buses) == len(placement.installed):
        return []
    if placement.seconds > SLOW and CLOSE not in placement._swaps:
        return [f"Other buses may do as well; {_ALL} lists them."]
    swaps, complete = swaps_of(placement, time_limit=PATIENCE)
    moving = sorted({swap.monitor for swap in swaps})
    sentences = [
        _sentence(placement, [swap for swap in swaps if swap.monitor == monitor]) for monitor in moving[:MOST_MONITORS]
    ]
    if len(moving) > 1:
        sentences.append("Move only one: two such moves together may do worse.")
    if not complete or len(moving) > MOST_MONITORS:
        sentences.append(f"{'More' if swaps else 'Other'} buses may do as well; {_ALL} lists them.")
    return sentences or [f"None: no monitor can move without adding over {CLOSE:.0%} to the impact."]


def _sentence(placement: Answer, swaps: list[Swap]) -> str:
    problem = placement._problem
    tie = placement.impact * (1 + problem.scenario.tolerance)
    tied, close = sorted(swap.bus for swap in swaps if swap.impact <= tie), [s for s in swaps if s.impact > tie]

    def named(buses: list[int], verb: str) -> str:
        listed = problem.buses.describe(buses, MOST_BUSES)
        return f"buses {listed} {verb}" if len(buses) > 1 else f"bus {listed} {verb}s"

    parts = [named(tied, "tie")] if tied else []
    if close:
        least, most = (f"{swap.impact / placement.impact - 1:.1%}" for swap in (close[0], close[-1]))
        parts.append(f"{named([swap.bus for swap in close], 'add')} {least if least == most else f'{least} to {most}'}")
    return f"In place of bus {problem.buses.describe([swaps[0].monitor])}: {'; '.join(parts)}."
