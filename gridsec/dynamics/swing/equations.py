"""The swing equations of a grid, flat or around its power flow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.network import Network, laplacian
from gridsec.grid.phasors import admittance_matrix, branch_admittances, shunt_admittances, voltages


@dataclass(frozen=True, eq=False)
class Equations:
    """``M z'' + D z' + K z = u`` with diagonal M and D.

    The unknowns are the angles of the grid's buses in order, then those of the rotors, and around a power flow the
    voltage magnitudes. K is zero on the drift of an island: all its angles equal.
    """

    inertia: np.ndarray
    damping: np.ndarray
    stiffness: sparse.csc_array
    at_bus: np.ndarray
    """The bus that each unknown belongs to."""
    network: Network
    n_angles: int
    is_laplacian: bool
    """Whether K is the Laplacian of the branches and the rotors' ties, as it is in the flat model."""

    @cached_property
    def island(self) -> np.ndarray:
        """The island of each unknown."""
        return self.network.island[self.at_bus]

    @cached_property
    def dynamic(self) -> np.ndarray:
        """Which unknowns have inertia or damping. The others are algebraic."""
        return (self.inertia > 0) | (self.damping > 0)

    @cached_property
    def idle(self) -> np.ndarray:
        """Which unknowns are on an island with no machine. They are hidden nodes that an outage has cut off."""
        return ~np.isin(self.island, self.island[self.dynamic])

    @cached_property
    def poles(self) -> dict[int, np.ndarray]:
        """Those of each island that have been found so far."""
        return {}

    def without(self, branches: np.ndarray, share: np.ndarray) -> "Equations":
        """The flat equations once these branches have lost the given share of their susceptance."""
        # Assembled anew, as subtracting a very strong branch would leave its rounding behind as a shunt.
        network = self.network.without(branches, share)
        rotors = np.arange(network.n_buses, len(self.at_bus))
        ends = np.vstack([network.ends, np.column_stack([self.at_bus[rotors], rotors])])
        stiffness = laplacian(ends, np.r_[network.susceptance, self.stiffness.diagonal()[rotors]], len(self.at_bus))
        stiffness.eliminate_zeros()
        return replace(self, stiffness=stiffness, network=network)


def swing_equations(grid: xr.Dataset, operating_point: str | None = None) -> Equations:
    """Assemble ``M z'' + D z' + K z = u``, at the grid's own operating point unless another is named.

    A machine with a transient reactance gets a rotor: a further node, tied to its bus by 1/x'd, that carries M and D.
    """
    network = Network.of(grid)
    n, ends, susceptance = network.n_buses, network.ends, network.susceptance
    inertia, damping, reactance = (
        grid[name].values.astype(float) for name in ("inertia", "damping", "transient_reactance")
    )
    machine = (inertia > 0) | (damping > 0)
    behind = np.flatnonzero(machine & (reactance > 0))
    ties = np.column_stack([behind, n + np.arange(len(behind))])
    at_bus = np.concatenate([np.arange(n), behind])
    carrier = np.concatenate([machine & (reactance == 0), np.ones(len(behind), dtype=bool)])

    is_flat = (operating_point or grid.attrs["operating_point"]) == "flat"
    if is_flat:
        stiffness = laplacian(np.vstack([ends, ties]), np.r_[susceptance, 1 / reactance[behind]], len(at_bus))
    else:
        if "flat_voltage" in grid:
            reactance = reactance * grid["flat_voltage"].values ** 2
        stiffness = _ac_jacobian(grid, ends, ties, np.radians(reactance[behind]), free=~carrier)
        at_bus = np.concatenate([at_bus, at_bus[~carrier]])
        carrier = np.pad(carrier, (0, len(at_bus) - len(carrier)))
    inertia = inertia[at_bus] * carrier
    damping = damping[at_bus] * carrier
    return Equations(inertia, damping, stiffness, at_bus, network, n + len(behind), is_laplacian=is_flat)


def _ac_jacobian(
    grid: xr.Dataset, ends: np.ndarray, ties: np.ndarray, reactance: np.ndarray, free: np.ndarray
) -> sparse.csc_array:
    """∂(P, Q)/∂(θ, |V|) of the power S = V conj(Y V) that leaves each node, with every machine's |V| held.

    With the terms S_ij = V_i conj(Y_ij V_j), ∂S/∂θ = j (diag(S) - S_ij) and ∂S/∂ln|V| = diag(S) + S_ij. The
    magnitudes are scaled like the angles, which changes nothing as they are hidden.
    """
    n, size = grid.sizes["bus"], len(free)
    shunts, voltage = (np.pad(values, (0, size - n)) for values in (shunt_admittances(grid), voltages(grid)))
    admittance = sparse.csr_array(admittance_matrix(ends, branch_admittances(grid), shunts))
    terminal, rotor = ties.T
    voltage[rotor] = voltage[terminal] + 1j * reactance * (admittance @ voltage)[terminal]
    admittance = admittance + laplacian(ties, 1 / (1j * reactance), size)

    terms = sparse.diags_array(voltage) @ admittance.conj() @ sparse.diags_array(voltage.conj())
    power = sparse.diags_array(terms.sum(axis=1))
    by_angle, by_magnitude = sparse.csr_array(1j * (power - terms)), sparse.csr_array(power + terms)[:, free]
    blocks = [[by_angle.real, by_magnitude.real], [by_angle.imag[free], by_magnitude.imag[free]]]
    return sparse.block_array(blocks, format="csc") * (np.pi / 180)
