"""Sources of P and Q on classical machines, straight from the AC equations. It shares no code with the package."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from oracles import METER

import gridsec


@cache
def random_grid(seed):
    """Return a meshed grid around its power flow, whose machines have damping ratios down to about 0.05 %."""
    rng = np.random.default_rng([seed, 11])
    n = int(rng.integers(5, 13))
    net = pp.create_empty_network(f_hz=50.0, sn_mva=100.0, add_stdtypes=False)
    pp.create_buses(net, n, 220.0)
    pairs = {(int(rng.integers(bus)), bus) for bus in range(1, n)}
    pairs |= {tuple(sorted(rng.choice(n, 2, replace=False).tolist())) for _ in range(n // 3)}
    starts, ends = zip(*sorted(pairs), strict=True)
    pp.create_lines_from_parameters(net, starts, ends, rng.uniform(20, 90, len(pairs)), 0.05, 0.4, 9.0, 1.0)
    plants = [0, *rng.choice(range(1, n), rng.integers(1, 4), replace=False).tolist()]
    load = rng.uniform(0, 50, n) * (rng.random(n) < 0.7)
    pp.create_loads(net, range(n), load, 0.3 * load)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_gens(net, plants[1:], load.sum() / len(plants), 1.02)
    machines = {
        "bus": plants,
        "sn_mva": rng.uniform(150, 400, len(plants)),
        "h_s": rng.uniform(3, 8, len(plants)),
        "xd_transient_pu": rng.uniform(0.2, 0.35, len(plants)),
        "damping_pu": 10 ** rng.uniform(-1, 0.5) * rng.uniform(0.7, 1.4, len(plants)),
    }
    return gridsec.from_pandapower(net, machines=pd.DataFrame(machines), operating_point="power_flow")


class Responses(NamedTuple):
    """Each is over (frequency, circuit end or bus, input)."""

    mw: np.ndarray
    mvar: np.ndarray
    mhz: np.ndarray
    pu: np.ndarray


def ends_of(grid):
    return np.column_stack([grid["from_bus"], grid["to_bus"]])


def responses(grid, inputs, hz):
    """Return the responses to 1 at each input, such as ``(3, "q")``. The buses' labels must be 0, 1, 2, …"""
    n = grid.sizes["bus"]
    ends = ends_of(grid)
    corners = (grid["ac_conductance"] + 1j * grid["ac_susceptance"]).values.reshape(-1, 2, 2)
    plants = np.flatnonzero(grid["inertia"].values)
    reactance = np.radians(grid["transient_reactance"].values[plants])
    size = n + len(plants)

    y = np.zeros((size, size), complex)
    y[range(n), range(n)] = grid["shunt_conductance"] + 1j * grid["shunt_susceptance"]
    for pair, block in zip(ends, corners, strict=True):
        y[np.ix_(pair, pair)] += block
    v = (grid["voltage"] * np.exp(1j * np.radians(grid["voltage_angle"]))).values
    v = np.r_[v, v[plants] + 1j * reactance * (y[:n, :n] @ v)[plants]]
    for rotor, (bus, x) in enumerate(zip(plants, reactance, strict=True), n):
        y[np.ix_([bus, rotor], [bus, rotor])] += np.array([[1, -1], [-1, 1]]) / (1j * x)

    # The unknowns are all angles in degrees, and the buses' magnitudes. Power is a product of V and a current.
    moves = np.hstack([np.diag(1j * v * np.pi / 180), np.diag(v / np.abs(v))[:, :n]])
    balance = moves * np.conj(y @ v)[:, None] + v[:, None] * np.conj(y @ moves)
    current = np.einsum("bij,bj->bi", corners, v[ends])
    flows = moves[ends] * current.conj()[..., None] + v[ends][..., None] * np.conj(corners @ moves[ends])
    flows = (flows / grid["circuits"].values[:, None, None]).reshape(-1, size + n)

    s = 2j * np.pi * np.asarray(hz)[:, None, None]
    inertia, damping = (np.diag(np.pad(grid[name].values[plants], n)) for name in ("inertia", "damping"))
    matrices = np.vstack([balance.real, balance.imag[:n]]) + s * damping + s**2 * inertia
    power = np.eye(size + n)[:, [bus if kind == "p" else size + bus for bus, kind in inputs]]
    x = np.linalg.solve(matrices, power[None])
    return Responses(flows.real @ x, flows.imag @ x, x[:, :n] * s / (METER * s + 1) * 1000 / 360, x[:, size:])
