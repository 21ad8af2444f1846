"""What can be measured of a grid, as rows over a model's readings. A further quantity is one more row of a table.

:data:`OUTPUTS` lists what a monitor watches, or what counts as damage, under a stealthy attack. :data:`CHANNELS` lists
what a PMU measures of a forced oscillation.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from gridsec.dynamics.network import Network, incidence
from gridsec.grid.power_flow import branch_admittances, voltages
from gridsec.grid.schema import is_physical

METER_TIME_CONSTANT = 0.05
"""Seconds. A frequency meter reads s / (0.05 s + 1) applied to the angle."""

CANCELLED = 1e-13
"""A flow below this share of the terms that make it up is rounding noise, as on a line to nowhere."""


def meter(s: complex | np.ndarray) -> complex | np.ndarray:
    """Return what a frequency meter reads of an angle e^(s t)."""
    return 1 / (METER_TIME_CONSTANT + 1 / s)


def branch_weights(weight: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the mean weight of each pair of buses. A hidden node has the weight NaN, and does not count."""
    is_known = ~np.isnan(weight[ends])
    mean = np.nansum(weight[ends], axis=1) / np.maximum(is_known.sum(axis=1), 1)
    return np.where(is_known.any(axis=1), mean, 1.0)


class Weights(NamedTuple):
    """How much each bus and each branch counts in the damage."""

    buses: np.ndarray
    """It is NaN at hidden nodes."""
    branches: np.ndarray

    @classmethod
    def of(cls, weight: np.ndarray, ends: np.ndarray) -> "Weights":
        """Return the weights where all of a grid counts, so that each branch has the mean weight of its ends."""
        return cls(weight, branch_weights(weight, ends))


class Output(NamedTuple):
    """One quantity that is watched, or counted as damage, under a stealthy attack."""

    rows: Callable[..., sparse.csr_array]
    """From the angles to the outputs, each times the root of its weight, before any meter."""
    metered: bool
    """Whether the rows pass through :func:`meter`."""
    sees_drift: bool
    """Whether the output changes when all angles of an island drift together."""
    at_buses: bool
    """Whether there is one output for each bus, or else one for each pair of joined buses."""
    quantity: str
    """What messages call the quantity, such as "voltage angle"."""
    everywhere: str
    """What messages call the quantity when they speak of the whole grid."""
    unit: str


def _weighted_angles(network: Network, weight: np.ndarray, branch_weight: np.ndarray | None = None) -> sparse.csr_array:
    return sparse.diags_array(np.sqrt(np.nan_to_num(weight))).tocsr()


def _weighted_flows(network: Network, weight: np.ndarray, branch_weight: np.ndarray | None = None) -> sparse.csr_array:
    if branch_weight is None:
        branch_weight = branch_weights(weight, network.ends)
    return replace(network, susceptance=network.susceptance * np.sqrt(branch_weight)).flows[1]


OUTPUTS = {
    "angle": Output(
        rows=_weighted_angles,
        metered=False,
        sees_drift=True,
        at_buses=True,
        quantity="voltage angle",
        everywhere="angle at every bus",
        unit="degree",
    ),
    "flow": Output(
        rows=_weighted_flows,
        metered=False,
        sees_drift=False,
        at_buses=False,
        quantity="power flow",
        everywhere="flow on every branch",
        unit="MW",
    ),
    "frequency": Output(
        rows=_weighted_angles,
        metered=True,
        sees_drift=False,
        at_buses=True,
        quantity="frequency",
        everywhere="frequency at every bus",
        unit="Hz",
    ),
}
"""The outputs of a stealthy attack, by the names that the keywords ``sensor`` and ``damage`` take."""


class Channel(NamedTuple):
    """One quantity that a PMU measures, with an alarm on its RMS."""

    keyword: str
    """The scenario keyword that sets its alarm."""
    unit: str
    rows: Callable[[xr.Dataset], sparse.csr_array]
    """From a model's readings to the quantity, with a row for each circuit end or for each bus."""
    on_circuits: bool
    """Whether a PMU measures it on each circuit at its bus, or else once at the bus."""
    metered: bool
    """Whether the rows pass through :func:`meter`."""
    is_damage: bool
    """Whether it is the very flow whose swing counts as damage, so that its alarm caps that circuit's swing."""
    needs_voltages: bool
    """Whether the flat model lacks it. It is then off by default, unless the source has reactive power."""
    default_alarm: float
    load_share: float | None
    """On a small grid the default alarm is this share of the total load, if that is less."""
    sensitivity_factors: tuple[float, ...]
    """The multiples of its alarm that :func:`gridsec.sensitivity` tries."""
    name: str
    measured: str
    """What a PMU at a bus measures of it."""
    place: str
    """Where one alarm listens."""


def circuit_rows(grid: xr.Dataset) -> sparse.csr_array:
    """Return the active power that enters one circuit at each branch end, as rows over the angles and the voltages.

    Row 2 i is the first end of branch i, and row 2 i + 1 its second. A branch's parallel circuits share its flow.
    In the flat model a flow is b (θi − θj). Otherwise it is P = Re(V_i conj(Y_ii V_i + Y_ij V_j)), linearised.
    """
    if grid.attrs["operating_point"] != "flat":
        return _power_rows(grid, np.real)
    network = Network.of(grid)
    across = incidence(np.column_stack([network.ends.ravel(), network.ends[:, ::-1].ravel()]), 2 * network.n_buses)
    return _per_circuit(grid, sparse.diags_array(np.repeat(network.susceptance, 2)) @ across)


def reactive_rows(grid: xr.Dataset) -> sparse.csr_array:
    """Return the reactive power that enters one circuit at each branch end, around the grid's power flow."""
    return _power_rows(grid, np.imag)


def _power_rows(grid: xr.Dataset, part: Callable[[np.ndarray], np.ndarray]) -> sparse.csr_array:
    """Return the real or the imaginary ``part`` of S = V_i conj(Y_ii V_i + Y_ij V_j) at each branch end, linearised."""
    network = Network.of(grid)
    near = network.ends.ravel()
    far = network.ends[:, ::-1].ravel()
    across = incidence(np.column_stack([near, far]), 2 * network.n_buses)
    voltage = voltages(grid)
    admittance = branch_admittances(grid)
    own = np.abs(voltage[near]) ** 2 * np.conj(admittance[:, [0, 3]].ravel())
    mutual = voltage[near] * np.conj(admittance[:, [1, 2]].ravel() * voltage[far])
    places = np.tile(np.arange(len(near)), 2), network.n_buses + np.r_[near, far]
    by_magnitude = sparse.csr_array((part(np.r_[2 * own + mutual, mutual]), places), shape=across.shape)
    return _per_circuit(grid, sparse.diags_array(np.radians(part(1j * mutual))) @ across + by_magnitude)


def _per_circuit(grid: xr.Dataset, rows: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(1 / np.repeat(grid["circuits"].values, 2)) @ rows)


def voltage_rows(grid: xr.Dataset) -> sparse.csr_array:
    """Return a row for each bus that gives its voltage magnitude in per unit, around the grid's power flow."""
    n_buses = grid.sizes["bus"]
    return sparse.csr_array(sparse.diags_array(grid["voltage"].values, offsets=n_buses, shape=(n_buses, 2 * n_buses)))


def frequency_rows(grid: xr.Dataset) -> sparse.csr_array:
    """Return a row for each bus that gives its frequency in mHz, once it has passed through :func:`meter`."""
    n_buses = grid.sizes["bus"]
    mhz = 1000 / 360 if is_physical(grid) else 1000.0
    return sparse.csr_array(mhz * sparse.eye_array(n_buses, 2 * n_buses))


CHANNELS = (
    Channel(
        keyword="alarm_mw",
        unit="MW",
        rows=circuit_rows,
        on_circuits=True,
        metered=False,
        is_damage=True,
        needs_voltages=False,
        default_alarm=10.0,
        load_share=0.01,
        sensitivity_factors=(),  # only the ratio of the alarms decides the placement, so the others' factors cover it
        name="flows",
        measured="each circuit's flow",
        place="a circuit",
    ),
    Channel(
        keyword="alarm_mhz",
        unit="mHz",
        rows=frequency_rows,
        on_circuits=False,
        metered=True,
        is_damage=False,
        needs_voltages=False,
        default_alarm=5.0,
        load_share=None,
        sensitivity_factors=(0.1, 0.3, 3.0, 10.0),
        name="frequency",
        measured="the bus's frequency",
        place="its bus's frequency",
    ),
    Channel(
        keyword="alarm_mvar",
        unit="Mvar",
        rows=reactive_rows,
        on_circuits=True,
        metered=False,
        is_damage=False,
        needs_voltages=True,
        default_alarm=5.0,
        load_share=0.005,
        sensitivity_factors=(0.3, 3.0),
        name="reactive flows",
        measured="each circuit's reactive power",
        place="a circuit",
    ),
    Channel(
        keyword="alarm_pu",
        unit="pu",
        rows=voltage_rows,
        on_circuits=False,
        metered=False,
        is_damage=False,
        needs_voltages=True,
        default_alarm=0.001,
        load_share=None,
        sensitivity_factors=(0.3, 3.0),
        name="voltage",
        measured="the bus's voltage",
        place="its bus's voltage",
    ),
)
"""What a PMU can measure. A further quantity is a row here, and a row for its keyword in ``options.py``."""
