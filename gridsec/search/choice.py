"""The sets of monitors that may be chosen."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import sparse

from gridsec.errors import GridsecError
from gridsec.limits import MAX_LOSSES
from gridsec.search.binary import SLACK, solve_binary

PRICE_SCALE = 1e3
"""A budget as the integer solver sees it, so that its absolute tolerance is well inside that slack."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The sets of monitors that may be chosen: ``installed``, and candidates x with ``prices`` x ≤ ``budgets``."""

    installed: np.ndarray
    candidates: np.ndarray
    prices: np.ndarray
    """One row for each budget. The first is what a monitor costs, or 1 where monitors are counted."""
    budgets: np.ndarray
    start: list[int]
    """One such set, by positions among the candidates."""

    def monitors(self, chosen: Iterable[int]) -> tuple[int, ...]:
        """The buses of a set that is given by positions among the candidates."""
        return tuple(sorted([*self.installed.tolist(), *self.candidates[list(chosen)].tolist()]))

    def room(self, chosen: list[int]) -> np.ndarray:
        """What is left of each budget."""
        return self.budgets + SLACK * np.abs(self.budgets) - self.prices[:, chosen].sum(axis=1)


def check_losses(lost: int, n_monitors: int) -> None:
    """Refuse a loss that leaves no monitor, or that can happen in too many ways to try."""
    if comb(n_monitors, lost) > MAX_LOSSES:
        raise GridsecError(
            f"lost_monitors = {lost} of {n_monitors} monitors can happen in over {MAX_LOSSES:,} ways, which is the "
            "limit; lower lost_monitors"
        )
    if lost >= n_monitors:
        raise GridsecError(
            f"lost_monitors is {lost}, which leaves none of the {n_monitors} monitor{'s' * (n_monitors != 1)}; "
            "have more monitors, or lose fewer"
        )


def solve_cover(
    choice: Choice,
    hits: np.ndarray,
    needed: np.ndarray,
    cost: np.ndarray | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[int] | None:
    """An affordable set with ``needed`` candidates among each row's ``hits``, or None if there is none."""
    room = choice.room([])
    scale = np.where(room != 0, np.abs(room), 1.0)
    rows = sparse.vstack(
        [sparse.csr_array(hits, dtype=float), sparse.csr_array(choice.prices * (PRICE_SCALE / scale[:, None]))]
    )
    lowest = np.r_[needed, np.full(len(scale), -np.inf)]
    highest = np.r_[np.full(len(needed), np.inf), room / scale * PRICE_SCALE]
    chosen = solve_binary(rows, lowest, highest, cost, stop)
    if chosen is not None and np.any(choice.room(chosen) < -SLACK * scale):
        raise GridsecError("the prices in cost differ too widely to add up exactly; round the smallest to 0")
    return chosen
