"""The sets that differ from a given one by one monitor, and do nearly as well.

A signal that refutes one swap refutes most others too, so only a few are verified against every attack scenario. And a
scenario that is harmless without a monitor stays so whichever bus takes its place.
"""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gridsec.search.feasible import FeasibleSet
from gridsec.search.loop import MARGIN
from gridsec.search.search import Search

WORTH_A_PASS = 2
"""After so many swaps of one monitor have held, the scenarios that do not depend on it are dismissed once for all."""

LONG_RUN = 4
"""After so many swaps in a row have held, the next is verified at once, as separation would mostly be wasted."""

LEAST_LEVEL = 1e-150
"""The level where the impact is 0. No damage at all stays below it, and its square is still a float."""


class Swap(NamedTuple):
    """The monitor that goes, the bus that takes its place, and the proven impact then."""

    monitor: int
    bus: int
    impact: float


def close_swaps(
    search: Search, feasible: FeasibleSet, monitors: tuple[int, ...], impact: float, most: float
) -> Iterator[Swap]:
    """Yield the feasible swaps whose impact is at most ``most``, until the search's time is up.

    ``impact`` is that of the monitors as they are. Every monitor gets its first few swaps before any gets the rest, as
    one may tie at hundreds of buses.
    """
    chosen = feasible.positions(monitors)
    uses: list[np.ndarray] = []
    by_monitor = [_swaps_of_one(search, feasible, chosen, going, uses, impact, most) for going in chosen]
    first_few = [islice(swaps, WORTH_A_PASS) for swaps in by_monitor]
    return chain(*first_few, *by_monitor)


def _swaps_of_one(
    search: Search,
    feasible: FeasibleSet,
    chosen: list[int],
    going: int,
    uses: list[np.ndarray],
    impact: float,
    most: float,
) -> Iterator[Swap]:
    """Yield the close swaps of the candidate that is ``going``. Each signal that is met adds its use to ``uses``."""
    verifier = search.verifier()
    level = max(most * MARGIN, LEAST_LEVEL)
    staying = [position for position in chosen if position != going]
    kept = feasible.monitors(staying)
    pending = np.setdiff1d(feasible.candidates[feasible.fits_beside(staying)], feasible.monitors(chosen))
    n_held = 0
    n_in_a_row = 0
    while True:
        pending = _not_refuted(pending, kept, uses, search.lost, level)
        if not len(pending) or search.deadline.expired():
            return
        bus = int(pending[0])
        pending = pending[1:]

        swapped = tuple(sorted([*kept, bus]))
        worst = verifier.verify(swapped, level) if n_in_a_row >= LONG_RUN else verifier.refute_or_verify(swapped, level)
        if worst.lower >= level:
            worst = worst.confirmed()
            if worst.lower < level:  # a reduced model had overrated the attack
                worst = verifier.verify(swapped)
        if worst.signals:
            uses.append(worst.signals[-1].confirmed().use)

        if worst.upper > most:
            n_in_a_row = 0
            continue
        n_in_a_row += 1
        n_held += 1
        yield Swap(int(feasible.candidates[going]), bus, float(worst.upper))
        if n_held == WORTH_A_PASS:
            verifier.dismiss_for_supersets(kept, impact / (1 + search.tolerance))


def _not_refuted(
    buses: np.ndarray, kept: tuple[int, ...], uses: list[np.ndarray], lost: int, level: float
) -> np.ndarray:
    """Return the buses that keep every known signal below the level when they join ``kept``, the best first."""
    least_use = np.full(len(buses), np.inf)  # 1 over the damage of the worst signal
    for use in uses:
        # The alarm that decides is the most used one that is not lost. The new bus may take that place.
        descending = np.r_[np.inf, np.sort(use[list(kept)])[::-1], np.zeros(lost + 1)]
        deciding = np.clip(use[buses], descending[lost + 1], descending[lost])
        least_use = np.minimum(least_use, np.maximum(deciding, use[-1]))
    order = np.argsort(-least_use, kind="stable")
    return buses[order][least_use[order] * level > 1]
