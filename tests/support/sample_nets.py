"""Small pandapower nets, and power flows computed from a grid alone, for the adapters' tests."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from gridsec.grid.schema import assumptions_of
from gridsec.runtime.settings import quiet

IS_PANDAPOWER_3_1 = pp.__version__.startswith("3.1.")
LINE = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 10.0, "max_i_ka": 0.5}


@cache
def _built(name):
    with quiet():
        own = {"ring": _ring, "ordered ring": lambda: _ring(0, 1, 2, 3), "mixed": _mixed}
        return own[name]() if name in own else getattr(pn, name)()


def sample(name):
    """Return a fresh copy of "ring", "ordered ring", "mixed" or a net of pandapower.networks."""
    return copy.deepcopy(_built(name))


def add_line(net, start, end, length=20.0, **more):
    return pp.create_line_from_parameters(net, start, end, length, **LINE, **more)


def _ring(north=30, east=7, south=12, west=5):
    """Four 110 kV buses, labelled out of order, with an ext_grid in the north and a gen in the east."""
    net = pp.create_empty_network(name="ring", f_hz=50.0, sn_mva=100.0, add_stdtypes=False)
    for label, name in ((north, "North"), (east, "East"), (south, "South"), (west, "West")):
        pp.create_bus(net, 110.0, name=name, index=label)
    for start, end, length in ((north, east, 10.0), (east, south, 20.0), (south, west, 30.0), (west, north, 40.0)):
        add_line(net, start, end, length, name=f"{start}-{end}")
    pp.create_ext_grid(net, north, vm_pu=1.02, va_degree=5.0)
    pp.create_gen(net, east, 34.0, vm_pu=1.01, name="Hydro")
    pp.create_load(net, south, 40.0, 10.0)
    pp.create_load(net, west, 20.0, 5.0)
    return net


def _mixed():
    """The ring with one of nearly every element that a DC power flow knows."""
    net = sample("ring")
    for label, kv in ((40, 20.0), (41, 10.0), (42, 110.0), (43, 110.0), (44, 110.0), (45, 110.0)):
        pp.create_bus(net, kv, index=label)
    pp.create_transformer3w_from_parameters(
        net, 12, 40, 41, 110, 20, 10, 60, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1, 30, 150,
        tap_side="mv", tap_neutral=0, tap_pos=2, tap_step_percent=1.5, tap_changer_type="Ratio", index=9,
    )  # fmt: skip
    pp.create_transformer_from_parameters(
        net, 30, 42, 100, 110, 110, 0.3, 12, 40, 0.1, shift_degree=3.0, parallel=2, index=4,
        tap_side="lv", tap_neutral=0, tap_pos=-3, tap_step_percent=1.0, tap_step_degree=60, tap_changer_type="Ratio",
    )  # fmt: skip
    add_line(net, 42, 12, parallel=2, index=70)
    pp.create_impedance(net, 7, 5, 0.02, 0.2, 50.0, bf_pu=0.01)
    pp.create_switch(net, 5, 43, "b")
    pp.create_switch(net, 12, 44, "b", z_ohm=2.0)
    pp.create_switch(net, 5, add_line(net, 7, 5), "l", closed=False)
    add_line(net, 7, 45)
    add_line(net, 30, 12, in_service=False)
    net.bus.loc[45, "in_service"] = False
    pp.create_load(net, 40, 10.0, 2.0, scaling=0.8)
    pp.create_load(net, 7, 6.0, 3.0)
    pp.create_load(net, 45, 99.0)
    pp.create_sgen(net, 41, 4.0, 1.0)
    pp.create_sgen(net, 7, 3.0, 1.0)
    pp.create_motor(net, 43, 2.0, 0.9, efficiency_percent=95.0, loading_percent=80.0)
    pp.create_storage(net, 44, 1.5, 10.0)
    pp.create_shunt(net, 43, -4.0, p_mw=0.2, step=2, max_step=3, vn_kv=100.0)
    pp.create_ward(net, 44, 1.0, 0.5, 0.4, 0.2)
    pp.create_xward(net, 42, 2.0, 1.0, 0.3, 0.1, 1.0, 30.0, 1.0)
    # pandapower 3.1, the tests' reference, has a reversed link's losses wrong.
    pp.create_dcline(net, *((5, 44, 5.0) if IS_PANDAPOWER_3_1 else (44, 5, -5.0)), 2.0, 0.1, 1.0, 1.0)
    return net


def facts_of(grid, code):
    """Return the facts of the grid's one assumption with this code."""
    (note,) = (note for note in assumptions_of(grid) if note.code == code)
    return note.facts


def positions(grid, variable):
    return grid.indexes["bus"].get_indexer(grid[variable].values)


def dc_flows(grid):
    """Return the MW on each branch."""
    size, rows = grid.sizes["bus"], np.arange(grid.sizes["branch"])
    start, end = (
        sp.csr_array((np.ones(len(rows)), (rows, positions(grid, key))), shape=(len(rows), size))
        for key in ("from_bus", "to_bus")
    )
    incidence, b, shift = start - end, grid["susceptance"].values, grid["phase_shift"].values
    laplacian = (incidence.T @ sp.diags_array(b) @ incidence).tocsr()
    angle, free = grid["slack_angle"].values * grid["slack"].values, ~grid["slack"].values
    power = grid["injection"].values + incidence.T @ (b * shift) - laplacian @ angle
    angle[free] = spsolve(laplacian[free][:, free], power[free])
    return b * (incidence @ angle - shift)


def pandapower_flows(net, grid):
    """Return the MW of a solved net on each of the grid's branches."""
    flows = []
    for table, index, start, end in zip(
        *(grid[key].values for key in ("branch_table", "branch_index", "from_bus", "to_bus")), strict=True
    ):
        results = net[f"res_{table}"]
        if table == "trafo3w" and grid["hidden"].sel(bus=start):
            side = "mv" if net.bus.vn_kv[end] == net.bus.vn_kv[net.trafo3w.mv_bus[index]] else "lv"
            flows.append(-results.at[index, f"p_{side}_mw"])
        else:
            flows.append(results.at[index, "p_hv_mw" if table.startswith("trafo") else "p_from_mw"])
    return np.array(flows)


def voltages(grid):
    return grid["voltage"].values * np.exp(1j * np.radians(grid["voltage_angle"].values))


def admittance_matrix(grid):
    start, end = positions(grid, "from_bus"), positions(grid, "to_bus")
    corners = (grid["ac_conductance"].values + 1j * grid["ac_susceptance"].values).T.ravel()
    where = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    shunts = sp.diags_array(grid["shunt_conductance"].values + 1j * grid["shunt_susceptance"].values)
    return sp.csr_array((corners, where), shape=shunts.shape) + shunts


def model_of(grid, relabel=None):
    """Return the flat model by label, with parallel branches added up, to compare two grids."""
    label = (relabel or {}).get
    model = {
        (key, label(bus, bus)): value
        for key in ("inertia", "damping", "transient_reactance", "load", "injection")
        for bus, value in zip(grid["bus"].values.tolist(), grid[key].values, strict=True)
    }
    for start, end, b in zip(
        *(grid[key].values.tolist() for key in ("from_bus", "to_bus", "susceptance")), strict=True
    ):
        pair = frozenset((label(start, start), label(end, end)))
        model[pair] = model.get(pair, 0.0) + b
    return model
