"""Dense first-order models: of an island under any force, and of a grid under one attack."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gridsec.errors import GridsecError
from gridsec.limits import MAX_DENSE_SIZE


def check_dense(size: int, what: str) -> None:
    """Refuse so many buses, machines or states."""
    if size > MAX_DENSE_SIZE:
        raise GridsecError(
            f"the grid has {size:,} {what}, and a dense model is limited to {MAX_DENSE_SIZE:,}; study one region of it"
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
