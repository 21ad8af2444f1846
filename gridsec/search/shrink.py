"""The rows and columns of a set-cover problem that matter. Leaving out the others changes no optimum."""

import numpy as np


def essential_rows(hits: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The rows that no other implies. A row implies one that has all of its hits and needs no more of them."""
    return _unbeaten(~hits, -needed[None], np.ones(len(hits), dtype=int))


def essential_columns(hits: np.ndarray, needed: np.ndarray, charges: np.ndarray, most: int) -> np.ndarray:
    """The columns that a best cover of up to ``most`` columns can do with. ``charges`` are rows of prices or costs.

    A column beats another if it has all of its hits and no higher charge. One that is beaten ``most`` times can be
    swapped for a better one. One that is beaten as often as any row needs can be swapped or else is spare, unless a
    negative charge rewards it.
    """
    spare = np.all(charges >= 0, axis=0)
    return _unbeaten(hits.T, charges, np.where(spare, min(most, int(needed.max(initial=0))), most))


def _unbeaten(sets: np.ndarray, charges: np.ndarray, enough: np.ndarray) -> np.ndarray:
    """The ``sets`` that fewer than ``enough`` others contain at no higher charges. Of equals, early ones stay."""
    charges = charges[np.any(charges != charges[:, :1], axis=1)]
    order = np.lexsort([-sets.sum(axis=1), *charges[::-1]])  # no set is beaten by a later one
    rarest_first = np.argsort(sets.sum(axis=0), kind="stable")  # these rule out the most rivals
    sets, charges = np.ascontiguousarray(sets[order].take(rarest_first, axis=1)), charges[:, order]
    holders = [as_bits(member) for member in np.ascontiguousarray(sets.T)]
    kept, kept_bits = [], 0
    for i, limit in enumerate(enough[order].tolist()):
        rivals = kept_bits  # the order has seen to the first charge
        if len(charges) > 1:
            rivals &= as_bits(np.all(charges[1:, :i] <= charges[1:, i, None], axis=0))
        for member in sets[i].nonzero()[0].data:
            rivals &= holders[member]
            if not rivals:
                break
        if rivals.bit_count() < limit:
            kept.append(i)
            kept_bits |= 1 << i
    return np.sort(order[kept])


def as_bits(flags: np.ndarray) -> int:
    """The number whose bit i is flag i. One ``&`` of two such numbers compares thousands of flags."""
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
