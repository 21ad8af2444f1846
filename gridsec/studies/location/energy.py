"""The dissipating energy flow, a second opinion that takes no dynamic model.

A source feeds energy into the grid, and all else damps the swing and so takes energy up. What leaves a bus into a
circuit is the mean of ΔP dθ/dt + ΔQ d ln V/dt. Losses and loads can mislead it, above all about an exciter.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsec.dynamics.network import Network
from gridsec.numbering import components
from gridsec.studies.location.measurements import Measurements

CLEAR_SHARE = 0.5
"""A part of the grid is a source if it sends out this share of the most that any does. The flows point nowhere
unless some part's balance is this share of the largest of them."""


class Opinion(NamedTuple):
    """Where the energy of one tone comes from."""

    flows: np.ndarray
    """For each channel of MW, the energy that leaves its bus into its circuit, in MW rad/s. Otherwise NaN."""
    origin: np.ndarray
    """Which buses are in the parts of the grid that send out most. None is, if the measured circuits enclose none."""
    main_part: np.ndarray
    """For each bus, the number of its part if what that sends out is large beside the flows too, or else -1."""


def energy_flows(measurements: Measurements, phasors: np.ndarray, hz: float) -> np.ndarray:
    """Return the energy flow at each channel of MW whose bus has an angle or a frequency, and NaN at all others."""
    quantity = measurements.quantity
    s = 2j * np.pi * hz

    def at_bus(name: str, values: np.ndarray, missing: float) -> np.ndarray:
        known = np.flatnonzero((quantity == name) & np.isfinite(values))
        by_bus = dict(zip(measurements.bus[known].tolist(), values[known].tolist(), strict=True))
        return np.array([by_bus.get(bus, missing) for bus in measurements.bus.tolist()], dtype=complex)

    turning = at_bus("voltage_angle", s * phasors * np.pi / 180, np.nan)
    turning = np.where(np.isnan(turning), at_bus("mhz", 2e-3 * np.pi * phasors, np.nan), turning)
    levels = np.where(quantity == "pu", np.nanmean(measurements.values, axis=0), 1.0)
    swelling = at_bus("pu", s * phasors / np.where(levels > 0.5, levels, 1.0), 0.0)

    # The channels of Mvar lend their part to the channel of MW at the same end of the same circuit.
    is_reactive = (quantity == "mvar") & np.isfinite(phasors)
    at_ends = measurements.ends[is_reactive]
    reactive = (at_ends.T @ (phasors * swelling.conj()).real[is_reactive]) / np.maximum(at_ends.sum(axis=0), 1)
    return np.where(quantity == "mw", (phasors * turning.conj()).real + measurements.ends @ reactive, np.nan)


def opinion_of(grid: xr.Dataset, measurements: Measurements, phasors: np.ndarray, hz: float) -> Opinion:
    """Return the energy flows of a tone, and the parts of the grid between the measured circuits that they leave."""
    flows = energy_flows(measurements, phasors, hz)
    network = Network.of(grid)
    ends = measurements.ends[np.isfinite(flows)]
    n_readings = ends.sum(axis=0).reshape(-1, 2).sum(axis=1)
    leaving = (ends.T @ flows[np.isfinite(flows)]).reshape(-1, 2)
    forwards = (leaving[:, 0] - leaving[:, 1]) / np.maximum(n_readings, 1) * grid["circuits"].values

    part = components(network.ends[n_readings == 0], network.n_buses)
    n_parts = part.max() + 1
    start, end = part[network.ends].T
    sent = np.bincount(start, forwards, n_parts) - np.bincount(end, forwards, n_parts)
    clear = CLEAR_SHARE * np.abs(forwards).max(initial=0)
    origin = (sent > CLEAR_SHARE * sent.max())[part] & (np.abs(sent).max() > clear)
    return Opinion(flows, origin, np.where(origin & (sent[part] > clear), part, -1))
