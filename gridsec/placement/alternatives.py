"""The buses that tie with a placement's, or come close."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsec.placement.answer import Answer
from gridsec.question import arguments
from gridsec.runtime.clock import Clock
from gridsec.search.alternatives import Swap, close_swaps
from gridsec.search.choice import Choice

if TYPE_CHECKING:
    import pandas as pd

CLOSE = 0.05
"""The share of the impact within which another bus comes close."""


def alternatives(placement: Answer, within: Any) -> "pd.DataFrame":
    """The swaps as a table in the user's labels."""
    import pandas as pd

    swaps, buses = swaps_of(placement, arguments.number("within", within, zero=True))[0], placement._question.buses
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
    worst, question = placement._worst, placement._question
    assert worst is not None
    if within not in placement._swaps:
        # A set that ties is proved only to the tolerance, as is this one.
        most = min(placement.impact * (1 + max(within, question.scenario.tolerance)), np.finfo(float).max / 2)
        with question.search(len(placement.worst_attack), executor=executor, clock=Clock(time_limit)) as search:
            found = close_swaps(search, _choice(placement), worst.monitors, placement.impact, most)
            swaps = sorted(found, key=lambda swap: (swap.impact, swap))
            if search.clock.expired():
                return swaps, False
        placement._swaps[within] = swaps
    return placement._swaps[within], True


def _choice(placement: Answer) -> Choice:
    """What the new monitors may be moved within. Given ones are all new, and may go anywhere."""
    purchase, visible = placement._purchase, placement._question.buses.visible
    if purchase is None:
        return Choice(np.empty(0, int), visible, np.ones((1, len(visible))), np.array([len(placement.buses)]), [])
    if purchase.max_impact is not None and placement.cost is not None:
        return replace(purchase.choice, budgets=np.array([placement.cost]))
    return purchase.choice
