"""The voltages that Newton's method starts from. Which root of the power flow it finds depends on them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridsec.adapters.net.branches import Branches
from gridsec.adapters.net.in_service import CONVERTER_TABLES, NetTables, numbers
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.stored_solution import stored_voltages
from gridsec.adapters.net.topology import NOWHERE, Topology

_HELD = 1e6
"""How much more a voltage set point weighs than all branches at its bus."""

_LOOSE = 1e-9
"""The same for the pull towards 1 per unit, which settles an island with no set point."""


class Start(NamedTuple):
    """The keywords for ``runpp``, and the voltages of the buses and the star points that ``"results"`` stands for."""

    keywords: dict[str, Any]
    results: tuple[np.ndarray, pd.Series] | None = None


def starts(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> Iterator[Start]:
    """The net's own solution if it has one, the unloaded grid, pandapower's start, and a flat one."""
    stored = stored_voltages(tables)
    known = None if stored is None else np.nan_to_num(stored, nan=1.0)
    unloaded = _unloaded_voltages(tables, topology, groups, passive)
    at_buses = np.where(topology.node == NOWHERE, 1.0, unloaded[topology.node])
    # pandapower starts a star point at its first bus's voltage. With a tap between them, a stiff winding diverges.
    if len(topology.stars) and not any(len(tables[table]) for table in ("ssc", *CONVERTER_TABLES)):
        stars = tables["trafo3w"].index[topology.stars]
        if known is not None:
            at_stars = pd.Series(_star_voltages(known, topology, groups, passive), stars)
            yield Start({"init": "results"}, (known, at_stars))
        yield Start({"init_vm_pu": "results"}, (at_buses, pd.Series(unloaded[len(topology.bus) :], stars)))
    # pandapower compares these with a text, so they must be lists and not arrays.
    if known is not None:
        yield Start({"init_vm_pu": np.abs(known).tolist(), "init_va_degree": np.angle(known, deg=True).tolist()})
    yield Start({"init_vm_pu": at_buses.tolist()})
    setpoints = np.concatenate([numbers(tables[table], "vm_pu") for table in ("ext_grid", "gen")])
    usable = setpoints[setpoints > 0]
    yield Start({"init_vm_pu": float(usable.mean()) if len(usable) else 1.0})
    yield Start({"init": "flat"})


def _star_voltages(at_buses: np.ndarray, topology: Topology, groups: list[Branches], passive: Matrices) -> np.ndarray:
    """The mean of each one's terminal voltages, seen through the windings' ratios and weighted by their stiffness."""
    group = next(group for group in groups if group.table == "trafo3w")
    rows, is_first = (group.table, group.index, group.winding), group.winding == 0
    (impedance, ratio), (_, shift) = passive.series_branches(*rows), passive.dc_branches(*rows)
    star, terminal = np.where(is_first, [group.end, group.start], [group.start, group.end])
    seen = at_buses[topology.bus[terminal]] * (ratio * np.exp(1j * np.radians(shift))) ** np.where(is_first, -1, 1)
    total = np.zeros(topology.n_nodes, dtype=complex)
    np.add.at(total, star, seen / impedance)
    return total[len(topology.bus) :] / np.bincount(star, 1 / impedance)[len(topology.bus) :]


def _unloaded_voltages(tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices) -> np.ndarray:
    """Each node's voltage magnitude as the set points and the tap ratios alone give it.

    A flat start across a stiff transformer with a tap drives a current so large that Newton's method ends at a
    collapsed root. This is a DC power flow in log V, with the logarithm of each ratio in place of a phase shift.
    """
    size = topology.n_nodes
    laplacian, drive = coo_array((size, size)).tocsr(), np.zeros(size)
    for group in groups:
        if group.table != "tcsc":
            impedance, ratio = passive.series_branches(group.table, group.index, group.winding)
            weight = 1 / impedance
            rows = np.tile(np.arange(len(weight)), 2)
            signs, nodes = np.repeat([1.0, -1.0], len(weight)), np.concatenate([group.start, group.end])
            incidence = coo_array((signs, (rows, nodes)), shape=(len(weight), size))
            laplacian += incidence.T @ diags_array(weight) @ incidence
            drive += incidence.T @ (weight * np.log(ratio))
    setpoint = np.full(size, np.nan)
    for table in ("gen", "ext_grid"):
        nodes, values = topology.node[tables.ends(table)[:, 0]], numbers(tables[table], "vm_pu")
        usable = (nodes != NOWHERE) & (values > 0)
        setpoint[nodes[usable]] = values[usable]
    pull = (laplacian.diagonal() + 1) * np.where(setpoint > 0, _HELD, _LOOSE)
    logarithm = spsolve((laplacian + diags_array(pull)).tocsc(), drive + pull * np.nan_to_num(np.log(setpoint)))
    return np.exp(np.nan_to_num(np.atleast_1d(logarithm)))
