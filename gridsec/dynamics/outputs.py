"""What can be read from the buses' angles, as damage or by a monitor. A new output is one more entry in the table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsec.dynamics.network import Network

METER_TIME_CONSTANT = 0.05
"""Seconds. A frequency meter reads s / (0.05 s + 1) applied to the angle."""

CANCELLED = 1e-13
"""A flow below this share of the terms that make it up is rounding noise, as on a line to nowhere."""


def meter(s: complex | np.ndarray) -> complex | np.ndarray:
    """What a frequency meter reads of an angle e^(s t)."""
    return 1 / (METER_TIME_CONSTANT + 1 / s)


def branch_weights(weight: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The mean weight of each pair of buses. A hidden node has NaN, and does not count."""
    known = ~np.isnan(weight[ends])
    return np.where(known.any(axis=1), np.nansum(weight[ends], axis=1) / np.maximum(known.sum(axis=1), 1), 1.0)


def _at_buses(network: Network, weight: np.ndarray) -> sparse.csr_array:
    return sparse.diags_array(np.sqrt(np.nan_to_num(weight))).tocsr()


def _on_branches(network: Network, weight: np.ndarray) -> sparse.csr_array:
    pairs, flows = network.flows
    return sparse.csr_array(flows * np.sqrt(branch_weights(weight, pairs))[:, None])


class Output(NamedTuple):
    """One kind of output, with its words."""

    rows: Callable[[Network, np.ndarray], sparse.csr_array]
    """From the angles to the outputs, each times the root of its weight, before any meter."""
    metered: bool
    sees_drift: bool
    at_buses: bool
    quantity: str
    everywhere: str
    unit: str


OUTPUTS = {
    "angle": Output(_at_buses, False, True, True, "voltage angle", "angle at every bus", "degree"),
    "flow": Output(_on_branches, False, False, False, "power flow", "flow on every branch", "MW"),
    "frequency": Output(_at_buses, True, False, True, "frequency", "frequency at every bus", "Hz"),
}
