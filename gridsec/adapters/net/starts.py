"""The voltages that Newton's method starts from. Which root of the power flow it finds depends on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridsec.adapters.net.branches import Branches
from gridsec.adapters.net.in_service import NetTables, numbers
from gridsec.adapters.net.ppc import Matrices
from gridsec.adapters.net.stored_solution import stored_voltages
from gridsec.adapters.net.topology import NOWHERE, Topology

_HELD = 1e6
"""How much more a voltage set point weighs than all branches at its bus."""

_LOOSE = 1e-9
"""The same for the pull towards 1 per unit, which settles an island with no set point."""


def starts(
    tables: NetTables, topology: Topology, groups: list[Branches], passive: Matrices
) -> Iterator[dict[str, Any]]:
    """The keywords of each start: the net's own solution if it has one, the unloaded grid, pandapower's, and flat."""
    # pandapower compares these with a text, so they must be lists and not arrays.
    if (stored := stored_voltages(tables)) is not None:
        known = np.nan_to_num(stored, nan=1.0)
        yield {"init_vm_pu": np.abs(known).tolist(), "init_va_degree": np.angle(known, deg=True).tolist()}
    unloaded = _unloaded_voltages(tables, topology, groups, passive)
    yield {"init_vm_pu": np.where(topology.node == NOWHERE, 1.0, unloaded[topology.node]).tolist()}
    setpoints = np.concatenate([numbers(tables[table], "vm_pu") for table in ("ext_grid", "gen")])
    usable = setpoints[setpoints > 0]
    yield {"init_vm_pu": float(usable.mean()) if len(usable) else 1.0}
    yield {"init": "flat"}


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
