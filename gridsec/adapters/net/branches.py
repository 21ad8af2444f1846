"""The grid's branches: their ends, ratings and DC parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsec.adapters.net.in_service import BRANCH_ENDS, NetTables, names_of, numbers
from gridsec.adapters.net.options import solver_options
from gridsec.adapters.net.ppc import Matrices, assemble_net
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.errors import GridsecError

PLACEHOLDER_MVA = 1e5
"""From here on, a limit in MW or MVA stands for 'no limit'."""

SHUNT_OWNER = ["branch_table", "branch_index", "branch_end"]
"""The columns by which a file's reader marks a shunt as part of a branch, at its first end (0) or its second (1)."""


@dataclass(frozen=True)
class Branches:
    """The branches from one table. Each winding of a three-winding transformer is one, with its ``winding`` number."""

    table: str
    frame: pd.DataFrame
    winding: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def index(self) -> np.ndarray:
        return self.frame.index.to_numpy(dtype=np.int64)


def find_branches(tables: NetTables, topology: Topology) -> list[Branches]:
    """The branches that join nodes of the model, table by table."""
    found = []
    for table, ends in topology.ends.items():
        if table == "trafo3w":
            rows, winding = np.nonzero(ends != NOWHERE)
            star, terminal = len(topology.bus) + np.searchsorted(topology.stars, rows), ends[rows, winding]
            # As in pandapower, power flows from the high-voltage side through the star point to the other two.
            start, end = np.where(winding == 0, terminal, star), np.where(winding == 0, star, terminal)
        else:
            rows = np.flatnonzero(topology.joining(table))
            winding, (start, end) = np.zeros_like(rows), ends[rows].T
        if len(rows):
            found.append(Branches(table, tables[table].iloc[rows], winding, start, end))
    return found


def passive_matrices(tables: NetTables, topology: Topology) -> Matrices:
    """pandapower's model of the branches and shunts alone, so that no fault in the dispatch can stop it."""
    rows = {table: topology.joining(table) for table in BRANCH_ENDS if table != "tcsc"}
    rows["shunt"] = topology.node[tables.ends("shunt")[:, 0]] != NOWHERE
    try:
        return Matrices.build(assemble_net(tables, rows), solver_options(tables))
    except Exception as error:  # pandapower raises anything from UserWarning to KeyError.
        raise GridsecError(
            f"pandapower cannot build the net's branches and shunts ({type(error).__name__}: {error}); "
            "check the tap changers and net.user_pf_options, or run pandapower.diagnostic"
        ) from error


def branch_variables(tables: NetTables, groups: list[Branches], matrices: Matrices) -> dict[str, list]:
    """The grid's variables over ``branch``, with nodes in place of labels."""
    keys = ("from_bus", "to_bus", "susceptance", "phase_shift", "circuits", "rating")
    values: dict[str, list] = {key: [] for key in (*keys, "branch_table", "branch_index", "branch_name")}
    for group in groups:
        size = len(group.frame)
        if group.table == "tcsc":
            firing_angle = numbers(group.frame, "thyristor_firing_angle_degree")
            susceptance, shift = np.radians(tcsc_susceptance(tables, group, firing_angle)), np.zeros(size)
        else:
            susceptance, shift = matrices.dc_branches(group.table, group.index, group.winding)
        circuits = numbers(group.frame, "parallel") if group.table in ("line", "trafo") else np.ones(size)
        rating = _rating(tables, group) * circuits
        rating[~((rating > 0) & (rating < PLACEHOLDER_MVA))] = np.nan
        for key, array in zip(keys, (group.start, group.end, susceptance, shift, circuits, rating), strict=True):
            values[key] += array.tolist()
        values["branch_table"] += [group.table] * size
        values["branch_index"] += group.index.tolist()
        values["branch_name"] += names_of(group.frame)
    return values


def own_shunts(tables: NetTables, group: Branches) -> np.ndarray:
    """The admittance in MVA, at each branch's two ends, of the shunts that go out with it."""
    shunts, admittance = tables["shunt"], np.zeros((len(group.frame), 2), dtype=complex)
    if set(SHUNT_OWNER) <= set(shunts.columns):
        shunts = shunts[shunts["branch_table"] == group.table]
        first = np.flatnonzero(group.winding == 0)
        found = pd.Index(group.index[first]).get_indexer(numbers(shunts, "branch_index"))
        end = (numbers(shunts, "branch_end") == 1).astype(int)
        values = numbers(shunts, "p_mw") - 1j * numbers(shunts, "q_mvar")
        np.add.at(admittance, (first[found[found >= 0]], end[found >= 0]), values[found >= 0])
    return admittance


def tcsc_susceptance(tables: NetTables, group: Branches, firing_angle_degree: np.ndarray) -> np.ndarray:
    """1/x in MVA of a capacitor beside a reactor that conducts for the share (2(π - α) + sin 2α) / π of the time."""
    angle = np.radians(firing_angle_degree)
    share = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    siemens = share / numbers(group.frame, "x_l_ohm") + 1 / numbers(group.frame, "x_cvar_ohm")
    return siemens * _rated_voltage(tables, group) ** 2


def _rated_voltage(tables: NetTables, group: Branches) -> np.ndarray:
    return numbers(tables["bus"], "vn_kv")[group.frame[BRANCH_ENDS[group.table][0]]]


def _rating(tables: NetTables, group: Branches) -> np.ndarray:
    """Of one circuit, in MVA."""
    frame = group.frame
    derating = np.nan_to_num(numbers(frame, "df"), nan=1.0)
    if group.table == "trafo":
        return numbers(frame, "sn_mva") * derating
    if group.table == "trafo3w":
        return np.choose(group.winding, [numbers(frame, f"sn_{side}_mva") for side in ("hv", "mv", "lv")])
    # An impedance has no current limit, and its sn_mva is only the base of its per-unit values.
    current = numbers(frame, "in_ka" if group.table == "switch" else "max_i_ka")
    return np.sqrt(3) * _rated_voltage(tables, group) * current * derating
