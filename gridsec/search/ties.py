"""The sets that differ from a given one by one monitor, and do nearly as well.

A signal that refutes one swap refutes most others too, so only a few are checked against every case. And a case that is
harmless without a monitor stays so whichever bus takes its place.
"""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gridsec.search.feasible import FeasibleSet
from gridsec.search.search import Search
from gridsec.search.target import attacked

WORTH_A_PASS = 2
"""After so many swaps of one monitor have held, the cases that do not depend on it are dismissed once for all."""

LONG_RUN = 4
"""After so many in a row, the next is checked at once, as a search for its weak spot would mostly be wasted."""


class Swap(NamedTuple):
    """The monitor that goes, the bus that takes its place, and the proven impact then."""

    monitor: int
    bus: int
    impact: float


def close_swaps(
    search: Search, feasible: FeasibleSet, monitors: tuple[int, ...], impact: float, most: float
) -> Iterator[Swap]:
    """Those that the choice allows and whose impact is at most ``most``, until the search's time is up.

    Every monitor gets its first few before any gets the rest, as one may tie at hundreds of buses.
    """
    chosen = np.flatnonzero(np.isin(feasible.candidates, monitors)).tolist()
    uses: list[np.ndarray] = []
    each = [_swaps_of_one(search, feasible, chosen, going, uses, impact, most) for going in chosen]
    return chain(*(islice(swaps, WORTH_A_PASS) for swaps in each), *each)


def _swaps_of_one(
    search: Search,
    feasible: FeasibleSet,
    chosen: list[int],
    going: int,
    uses: list[np.ndarray],
    impact: float,
    most: float,
) -> Iterator[Swap]:
    """Those of the candidate that is ``going``. The signals met on the way join ``uses``."""
    verifier, lost, level = search.verifier(), search.lost, max(most * (1 + 1e-9), 1e-150)
    staying = [each for each in chosen if each != going]
    kept = feasible.monitors(staying)
    affordable = np.all(feasible.prices <= feasible.room(staying)[:, None], axis=0)
    pending, n_held, in_a_row = np.setdiff1d(feasible.candidates[affordable], feasible.monitors(chosen)), 0, 0
    while len(pending := _not_refuted(pending, kept, uses, lost, level)) and not search.deadline.expired():
        bus, pending = int(pending[0]), pending[1:]
        swapped = tuple(sorted([*kept, bus]))
        worst = verifier.verify(swapped, level) if in_a_row >= LONG_RUN else attacked(verifier, swapped, level)
        if worst.lower >= level and (worst := worst.confirmed()).lower < level:
            worst = verifier.verify(swapped)  # a reduced model had overrated it
        uses += [signal.confirmed().use for signal in worst.signals[-1:]]
        in_a_row = in_a_row + 1 if worst.upper <= most else 0
        if in_a_row:
            yield Swap(int(feasible.candidates[going]), bus, float(worst.upper))
            if (n_held := n_held + 1) == WORTH_A_PASS:
                verifier.dismiss_for_supersets(kept, impact / (1 + search.tolerance))


def _not_refuted(
    buses: np.ndarray, kept: tuple[int, ...], uses: list[np.ndarray], lost: int, level: float
) -> np.ndarray:
    """Those beside which no known signal does this much damage, the most promising first."""
    least = np.full(len(buses), np.inf)
    for use in uses:
        loudest = np.r_[np.inf, np.sort(use[list(kept)])[::-1], np.zeros(lost + 1)]
        # The alarm that decides is the loudest one that is not lost.
        least = np.minimum(least, np.maximum(np.clip(use[buses], loudest[lost + 1], loudest[lost]), use[-1]))
    order = np.argsort(-least, kind="stable")
    return buses[order][least[order] * level > 1]
