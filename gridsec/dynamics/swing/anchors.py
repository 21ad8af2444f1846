"""Power at a bus with no machine divides among the machines' buses in fixed shares, after moving some angles."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridsec.dynamics.swing.equations import Equations
from gridsec.dynamics.swing.island import Island
from gridsec.dynamics.transfer import factor


class MachineAnchors:
    """The unknowns through which power at any other bus of the island reaches the machines."""

    def __init__(self, equations: Equations, island: Island) -> None:
        dynamic = island.unknowns[: island.n_dynamic]
        terminals = np.unique(equations.at_bus[dynamic])
        others = ~np.isin(island.unknowns, np.union1d(dynamic, terminals))
        # Around a power flow, a rotor feels its terminal's voltage magnitude too.
        touched = abs(island.stiffness[: island.n_dynamic]) @ others.astype(float) > 0
        self.inputs = np.union1d(terminals, dynamic[touched])
        self._equations, self._free = equations, np.setdiff1d(island.unknowns[island.n_dynamic :], self.inputs)

    @cached_property
    def _factors(self) -> tuple[SuperLU, sparse.csr_array]:
        columns = sparse.csr_array(self._equations.stiffness[:, self._free])
        return factor(columns[self._free]), columns[self.inputs]

    def divide(self, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the anchors held still: the power that each then takes, and the buses' angles."""
        (lu, coupling), free, n_buses = self._factors, self._free, self._equations.network.n_buses
        moved = lu.solve((free[:, None] == buses).astype(float))
        angles = np.zeros((n_buses, len(buses)))
        angles[free[free < n_buses]] = moved[free < n_buses]
        return -(coupling @ moved), angles
