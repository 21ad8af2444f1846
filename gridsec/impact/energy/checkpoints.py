"""How far a reduced model is from the full equations, at the outputs that decide.

A far bus, or a monitor in a quiet corner, sees a tiny part of a response, so a model that is close overall can be
wrong there. A solve with the transpose gives one output's true response to every attack at once. Against such tables,
at frequencies over the whole spectrum, each model's error costs no solve of its own.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.model import Model, Spectrum
from gridsec.impact.energy.signals import responses

SAFETY = 2.0
"""The error between the frequencies, and on all rows, is taken to be at most this many times that which is seen."""

SKETCH_ROWS = 8
"""Random mixtures of many rows that stand for them all."""

PER_DECADE, MOST_AMONG_SWINGS = 3, 20
"""Frequencies over the whole spectrum, and further ones where the machines swing."""

KEPT_TABLES = 64


def sketched(rows: sparse.csr_array | np.ndarray) -> np.ndarray:
    """A few dense rows with about the same |rows z| for any one z."""
    rows = sparse.csr_array(rows)[np.flatnonzero(abs(rows).sum(axis=1))]
    if rows.shape[0] <= SKETCH_ROWS:
        return rows.toarray()
    return np.random.default_rng(0).standard_normal((SKETCH_ROWS, rows.shape[0])) @ rows / np.sqrt(SKETCH_ROWS)


class Table(NamedTuple):
    """Rows over the buses' angles, and what each truly sees of each input: an array (input, exponent, row)."""

    rows: np.ndarray
    seen: np.ndarray


class Checkpoints:
    """The full equations of one state of the grid, at a fixed set of exponents."""

    def __init__(self, model: Model, spectrum: Spectrum) -> None:
        slow, fast = spectrum.slowest / 8, spectrum.fastest * 4
        ladder = np.geomspace(slow, fast, int(np.clip(PER_DECADE * np.log10(fast / slow), 10, 30)))
        swings = np.linspace(spectrum.slowest, spectrum.fastest, min(spectrum.n_swings // 3, MOST_AMONG_SWINGS))
        self.exponents = 1j * np.r_[ladder, 1.03 * swings]
        self._transfers = [model.transfer(s) for s in self.exponents]
        self._tables: dict[Hashable, Table] = {}

    def table(self, key: Hashable, make_rows: Callable[[], np.ndarray]) -> Table:
        """That of the rows which go by this key."""
        if key not in self._tables:
            rows = make_rows()
            if len(self._tables) >= KEPT_TABLES:
                self._tables.clear()
            self._tables[key] = Table(rows, np.stack([each.transposed(rows) for each in self._transfers], axis=1))
        return self._tables[key]

    def compare(self, response: Response, power: np.ndarray, tables: list[Table]) -> tuple[np.ndarray, np.ndarray]:
        """What the tables' rows truly see of each column of ``power``, and the error: each (exponent, row, signal)."""
        at = np.flatnonzero(power.any(axis=1))
        true = np.concatenate([table.seen[at] for table in tables], axis=2).transpose(1, 2, 0) @ power[at]
        rows = np.vstack([table.rows for table in tables]) @ response.angles
        return true, (rows @ responses(response, self.exponents)).T - true
