"""Dense first-order models: of an island under any force, and of a grid under one attack.

What a linear model of a grid answers. The engines know a model by this alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from gridsec.dynamics.network import Network
from gridsec.dynamics.transfer import Transfer
from gridsec.errors import GridsecError
from gridsec.limits import MAX_DENSE_SIZE
from gridsec.notes import Note


def check_dense(size: int, what: str) -> None:
    """Refuse so many buses, machines or states."""
    if size > MAX_DENSE_SIZE:
        raise GridsecError(
            Note(
                "too_large_for_dense_model",
                "the grid has {size:,} {what}, and a dense model is limited to {limit:,}",
                advice="study one region of it",
                size=size,
                what=what,
                limit=MAX_DENSE_SIZE,
            )
        )


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """``x' = a x + b force``, ``angles = c x``, where ``force`` acts on an island."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    drift: np.ndarray
    """The state with every angle at 1, which ``a`` maps to zero."""

    def with_drift_first(self) -> "FirstOrder":
        """The same model with the drift as its first state, and the other angles taken relative to the first."""
        ratio = self.drift / self.drift[0]
        ratio[0] = 0
        a, c = self.a - np.outer(ratio, self.a[0]), self.c.copy()
        a[:, 0], c[:, 0] = 0, 1 / self.drift[0]
        return FirstOrder(a, self.b - np.outer(ratio, self.b[0]), c, np.eye(len(a))[0] * self.drift[0])

    def triangular(self) -> "FirstOrder":
        """The same model with ``a`` in real Schur form and the drift as its first state.

        The drift is split off first, so its eigenvalue is exactly zero, however stiff the rest.
        """
        # A state that is the drift itself has a column of rounding noise, which balancing would blow up.
        is_drift = np.abs(self.drift) > 0.999 * np.linalg.norm(self.drift)
        scale = linalg.lapack.dgebal(np.where(is_drift, 0, self.a), scale=1)[3]
        a = self.a * scale / scale[:, None]
        drift = self.drift / scale
        length = np.linalg.norm(drift)
        mirror = drift / length
        sign = -1.0 if mirror[0] > 0 else 1.0
        mirror[0] -= sign
        basis = np.eye(len(a)) - np.outer(mirror, mirror) * (2 / (mirror @ mirror))
        a = basis @ a @ basis
        a[:, 0] = 0
        if len(a) > 1:
            a[1:, 1:], rotation = linalg.schur(a[1:, 1:], check_finite=False)
            a[0, 1:] = a[0, 1:] @ rotation
            basis[:, 1:] = basis[:, 1:] @ rotation
        first = np.zeros(len(a))
        first[0] = sign * length
        return FirstOrder(a, (basis.T / scale) @ self.b, self.c @ (basis * scale[:, None]), first)


class Response(NamedTuple):
    """``x' = a x + b u`` under the signals u of one attack, with rows that act on ``z = (x, u)``."""

    a: np.ndarray
    b: np.ndarray
    angles: np.ndarray
    """A row for each bus of the grid."""
    drift: np.ndarray
    """For each signal, the z at which it can bring the system to rest for next to no energy."""
    drift_states: list[int]
    """Those that are an island's drift alone, all its angles together. Each is the first of its island."""
    rounding: float = 0.0
    """The share by which rounding in these matrices may have changed an energy, where that is not negligible."""

    @classmethod
    def side_by_side(cls, parts: list["Response"]) -> "Response":
        """Several islands under the same signals."""
        if len(parts) == 1:
            return parts[0]
        sizes, p = [len(part.a) for part in parts], parts[0].b.shape[1]
        at_once = sum(part.angles[:, -p:] for part in parts)
        return cls(
            linalg.block_diag(*(part.a for part in parts)),
            np.vstack([part.b for part in parts]),
            np.hstack([*(part.angles[:, :-p] for part in parts), at_once]),
            np.vstack([*(part.drift[:-p] for part in parts), np.zeros((p, p))]),
            [sum(sizes[:i]) + state for i, part in enumerate(parts) for state in part.drift_states],
            max(part.rounding for part in parts),
        )


OSCILLATING = 1e-6
"""Rounding splits a double real pole into a pair, but by less than this share of the largest pole."""


class Spectrum(NamedTuple):
    """A rough picture of some islands' poles. It only places samples, and no bound relies on it."""

    slowest: float
    fastest: float
    n_swings: int
    decay: float
    """That of a typical swing."""


class Model(Protocol):
    """y(s) = G(s) u(s), from the active power u that is injected to the readings y.

    The inputs are the buses, followed by any inner nodes of the model's own. The readings are the
    buses' angles and then, where the model has them, the changes of their voltages' magnitudes over those magnitudes.
    G is rational, and stable but, as a rule, for a pole at 0: the drift of all angles of an island together.

    A model may keep factorisations. A copy of it, or a worker, gets the equations alone.
    """

    network: Network
    n_inputs: int
    n_readings: int
    drifts: np.ndarray
    """For each island, whether it has that pole."""

    def transfer(self, s: complex) -> Transfer:
        """G(s) and its transpose."""

    def is_stiff(self, s: complex) -> bool:
        """Whether flows at this s keep their digits only through :meth:`Transfer.also_reading`."""

    def carrying(self, buses: np.ndarray) -> np.ndarray:
        """For each branch, whether power from these buses may flow on it. Where this says no, its flow is exactly 0."""

    def response(self, power: np.ndarray, model_order: int | None, exact_at: Sequence[complex] = ()) -> Response:
        """A stable model of the islands that these columns over the inputs enter, with ``a`` in real Schur form.

        It may be reduced, and is then closer at each step of richness, from -1 on.
        None gives the exact one, in any form.
        With ``exact_at`` it gives G(s) itself at those s, and need not be stable.
        """

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        """Whether a signal with these gains at the inputs moves an island's drift. In a directed network it may not."""

    def reduces(self, buses: np.ndarray, model_order: int) -> bool:
        """Whether the response to power at one of these buses may be a reduced one."""

    def n_states(self, buses: np.ndarray) -> int:
        """Those of the exact model of the islands that these buses are on."""

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        """That of the islands that these buses are on."""

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray | None:
        """The poles of the islands that these buses are on, but for the drift. None where that would take too long.

        Other points may stand for them, if those are as near to every frequency and the largest is as large.
        """

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray) -> np.ndarray | None:
        """|rows G(s) e|² over (bus, s), for rows over the angles. None where it takes a solve for each bus."""

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[Note]:
        """What keeps it from being stable, in the grid's labels. Undamped swings count where they ``must_decay``.

        A controller's mode that does not oscillate and hardly grows then counts too, unless it ``may_creep``.
        """

    def poles(self) -> list[np.ndarray]:
        """Each island's, other than the drift."""

    def written_out(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[str]]:
        """Dense A, B, C and D from each bus's power to each bus's angle, and the states' names from the buses'."""
