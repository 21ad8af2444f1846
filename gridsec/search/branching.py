"""A set cover with a few monitors, by trying each monitor of the shortest row in turn.

It is exact, and on a hundred rows many times faster than HiGHS, which takes over where it gives up.
"""

from functools import reduce
from operator import and_

import numpy as np

from gridsec.search.shrink import as_bits

FEW = 8
"""The most monitors for which it is worth a try."""

MOST_WORK = 500_000
"""The rows that it looks at over all its branches, before it gives up. That takes about a tenth of a second."""


class TooManyBranchesError(Exception):
    """The search was given up, and proves nothing."""


def few_that_cover(hits: np.ndarray, most: int) -> list[int] | None:
    """Up to ``most`` columns with a hit in every row. None proves that there are none."""
    order = np.argsort(-hits.sum(axis=0), kind="stable")  # the lowest bit is the column that meets most rows
    work = 0

    def cover(rows: list[int], room: int) -> list[int] | None:
        nonlocal work
        if not rows:
            return []
        if (work := work + len(rows)) > MOST_WORK:
            raise TooManyBranchesError
        rows.sort(key=int.bit_count)
        if not rows[0] or _apart(rows) > room:
            return None
        options, allowed = rows[0] if room > 1 else reduce(and_, rows), -1
        while options:
            bit = options & -options
            if (rest := cover([row & allowed for row in rows if not row & bit], room - 1)) is not None:
                return [int(order[bit.bit_length() - 1]), *rest]
            options, allowed = options & ~bit, allowed & ~bit  # every set that holds it has now been tried
        return None

    found = cover([as_bits(row) for row in hits[:, order]], most)
    return None if found is None else sorted(found)


def _apart(rows: list[int]) -> int:
    """The size of some group of rows that share no column, and so need a monitor each."""
    taken = count = 0
    for row in rows:
        if not row & taken:
            taken, count = taken | row, count + 1
    return count
