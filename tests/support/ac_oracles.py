"""Sources of P and Q on classical machines, straight from the AC equations. It shares no code with the package."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from oracles import METER
from scipy.optimize import linprog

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


def in_band(alarm, number):
    return alarm[number] if isinstance(alarm, list) else alarm


def program(grid, monitors, attacked, hz, band_of_hz, *, injection="p", signals="shared", source_mw=np.inf, **alarms):
    """Return the circuits' rows over (frequency, end, input), and each limit's matrix at each frequency."""
    found = responses(grid, [(bus, kind) for bus in attacked for kind in injection], hz)
    if signals == "shared":
        found = Responses(*(each.reshape(*each.shape[:2], -1, len(injection)).sum(axis=2) for each in found))
    at_monitor = np.isin(ends_of(grid).ravel(), monitors)
    forms = []
    for name, values in found._asdict().items():
        rows = values[:, at_monitor if name in ("mw", "mvar") else list(monitors)]
        for number in np.unique(band_of_hz):
            alarm = in_band(alarms.get(f"alarm_{name}", np.inf), number)
            if alarm < np.inf:
                listening = rows * (band_of_hz == number)[:, None, None] / alarm
                forms += list(np.einsum("fci,fcj->cfij", listening.conj(), listening))
    n_inputs = found.mw.shape[2]
    if source_mw < np.inf:
        for own in np.eye(n_inputs // len(injection)).repeat(len(injection), axis=1):
            forms.append(np.broadcast_to(np.diag(own) / source_mw**2, (len(hz), n_inputs, n_inputs)))
    return found.mw, np.array(forms)


def swept_impact(grid, monitors, attacked, band=((0.1, 2.0),), count=1500, rounds=25, **scenario):
    """Return a lower bound: the most that mixes of a sweep's tones do, by linear programs for each circuit."""
    hz = np.concatenate([np.linspace(low, high, count // len(band)) for low, high in band])
    band_of_hz = np.arange(len(band)).repeat(count // len(band))
    circuits, forms = program(grid, monitors, attacked, hz, band_of_hz, **scenario)

    def best_mixes(multipliers, rows):
        weighted = np.tensordot(multipliers / multipliers.sum(), forms, 1)
        mixes = np.linalg.solve(weighted, rows.conj().swapaxes(1, 2))
        return np.einsum("fli,fil->lf", rows, mixes).real, mixes

    ceiling = best_mixes(np.ones(len(forms)), circuits)[0].max(axis=1)
    best = 0.0
    for end in np.argsort(-ceiling):
        multipliers = np.ones(len(forms)) / len(forms)
        uses = np.empty((len(forms), 0))
        for _ in range(rounds):
            (ratio,), mixes = best_mixes(multipliers, circuits[:, [end]])
            if min(ratio.max(), ceiling[end]) <= best * 1.0005:
                break
            padded = np.pad(ratio, 1)
            peaks = np.flatnonzero((ratio >= padded[:-2]) & (ratio >= padded[2:]))
            peaks = np.union1d(
                peaks[np.argsort(-ratio[peaks])[:12]], np.flatnonzero(np.diff(band_of_hz))[:, None] + [0, 1]
            )
            tones = mixes[peaks, :, 0]
            swing = np.abs(np.einsum("fi,fi->f", circuits[peaks, end], tones)) ** 2
            uses = np.hstack([uses, np.einsum("fi,cfij,fj->cf", tones.conj(), forms[:, peaks], tones).real / swing])
            worth = 1 / uses.max(axis=0)
            solved = linprog(-worth / worth.max(), A_ub=uses * worth, b_ub=np.ones(len(forms)))
            best = max(best, worth @ solved.x / (uses * worth @ solved.x).max())
            dual = np.maximum(-solved.ineqlin.marginals, 0)
            multipliers = 0.3 * multipliers + 0.7 * dual / dual.sum() + 1e-9
        if len(uses.T):
            ceiling = np.minimum(ceiling, best_mixes(multipliers, circuits)[0].max(axis=1))
    return np.sqrt(best)


def lightly_damped_case(seed):
    """Return a random grid, and a question on it with a source of P and Q, or with two sources."""
    rng = np.random.default_rng([seed, 12])
    grid = random_grid(seed)
    n = grid.sizes["bus"]
    question = {
        "injection": "pq",
        "monitors": rng.choice(n, rng.integers(1, 4), replace=False).tolist(),
        "attacked": rng.choice(n, rng.choice([1, 1, 1, 2]), replace=False).tolist(),
        "alarm_mw": 2.0,
        "alarm_mhz": float(10 ** rng.uniform(0, 2)),
        "alarm_mvar": float(rng.choice([0.5, 2.0, np.inf])),
        "alarm_pu": float(rng.choice([0.001, 0.01, np.inf])),
        "source_mw": float(rng.choice([np.inf, np.inf, 20.0])),
    }
    if len(question["attacked"]) > 1 and rng.random() < 0.7:
        question |= {"signals": "independent", "injection": str(rng.choice(["p", "pq"]))}
    if question["injection"] == "pq" and "signals" in question:  # few PMUs hear all four inputs
        question["source_mw"] = 20.0
    if rng.random() < 0.3:
        question |= {"band": [(0.15, 1.0), (1.0, 3.0)], "alarm_mw": [4.0, 1.0]}
    return grid, question
