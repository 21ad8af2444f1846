"""What a linear model of a grid answers. The engines know a model by this alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.first_order import Response
from gridsec.dynamics.network import Network
from gridsec.dynamics.transfer import Transfer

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

    def response(self, power: np.ndarray, richness: int | None, exact_at: Sequence[complex] = ()) -> Response:
        """A stable model of the islands that these columns over the inputs enter, with ``a`` in real Schur form.

        It may be reduced, and is then closer at each step of richness, from -1 on.
        None gives the exact one, in any form.
        With ``exact_at`` it gives G(s) itself at those s, and need not be stable.
        """

    def moves_drift(self, power: np.ndarray, island: int) -> bool:
        """Whether a signal with these gains at the inputs moves an island's drift. In a directed network it may not."""

    def reduces(self, buses: np.ndarray, richness: int) -> bool:
        """Whether the response to power at one of these buses may be a reduced one."""

    def n_states(self, buses: np.ndarray) -> int:
        """Those of the exact model of the islands that these buses are on."""

    def spectrum(self, buses: np.ndarray) -> Spectrum:
        """That of the islands that these buses are on."""

    def nearest_poles(self, buses: np.ndarray) -> np.ndarray | None:
        """The poles of the islands that these buses are on, but for the drift. None where that would take too long.

        Other points may stand for them, if those are as near to every frequency and the largest is as large.
        """

    def strengths(self, rows: sparse.csr_array, exponents: np.ndarray, stop: Callable[[], bool]) -> np.ndarray | None:
        """|rows G(s) e|² over (bus, s), for rows over the angles. None where it takes a solve for each bus."""

    def without(self, branches: np.ndarray, share: np.ndarray) -> "Model":
        """The model once these branches have lost the given share of their circuits."""

    def doubtful_outages(self, outages: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterable[int]:
        """The numbers of those after which a stable model may not be, as far as that is quick to tell."""

    def problems(self, grid: xr.Dataset, *, must_decay: bool, may_creep: bool = False) -> Iterator[str]:
        """What keeps it from being stable, in the grid's labels. Undamped swings count where they ``must_decay``.

        A controller's mode that does not oscillate and hardly grows then counts too, unless it ``may_creep``.
        """

    def poles(self) -> list[np.ndarray]:
        """Each island's, other than the drift."""

    def written_out(self, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[str]]:
        """Dense A, B, C and D from each bus's power to each bus's angle, and the states' names from the buses'."""
