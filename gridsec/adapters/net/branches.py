"""The grid's branches: their ends, ratings and DC parameters, with every tap at the position that the net means.

pandapower looks a tap table up by its identifier alone, so transformers that share a table all get one row of it. It
also passes over a tap that lacks a value, in silence. So the taps and step tables are first put into a form that it
applies rightly. That changes only the private copy of the tables.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsec.adapters.net.checks import Problem, element_problem
from gridsec.adapters.net.in_service import BRANCH_ENDS, TAP_TABLE, NetTables, names_of, numbers
from gridsec.adapters.net.ppc import BranchRows, Matrices, assemble_net, solver_options
from gridsec.adapters.net.topology import NOWHERE, Topology
from gridsec.errors import GridsecError

PLACEHOLDER_MVA = 1e5
"""From here on, a limit in MW or MVA stands for 'no limit'."""

SHUNT_OWNER = ["branch_table", "branch_index", "branch_end"]
"""The columns by which a file's reader marks a shunt as part of a branch, at its first end (0) or its second (1)."""

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_SHORT_CIRCUIT_VOLTAGES = {
    "trafo": ["vk_percent", "vkr_percent"],
    "trafo3w": [f"{name}_{side}_percent" for side in _SIDES["trafo3w"] for name in ("vk", "vkr")],
}


@dataclass(frozen=True)
class Branches:
    """The branches from one table, each from the node ``start`` to the node ``end``.

    Each winding of a three-winding transformer is one branch, with its ``winding`` number. Any other has the number 0.
    """

    table: str
    frame: pd.DataFrame
    winding: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def index(self) -> np.ndarray:
        """Each branch's index in its table."""
        return self.frame.index.to_numpy(dtype=np.int64)

    @property
    def rows(self) -> BranchRows:
        """The key to these branches in pandapower's matrices."""
        return BranchRows(self.table, self.index, self.winding)


def find_branches(tables: NetTables, topology: Topology) -> list[Branches]:
    """Return the branches that join nodes of the model, in one group for each table."""
    groups = []
    for table, ends in topology.ends.items():
        if table == "trafo3w":
            rows, winding = np.nonzero(ends != NOWHERE)
            star = len(topology.bus) + np.searchsorted(topology.stars, rows)
            terminal = ends[rows, winding]
            # As in pandapower, power flows from the high-voltage side through the star point to the other two.
            start = np.where(winding == 0, terminal, star)
            end = np.where(winding == 0, star, terminal)
        else:
            rows = np.flatnonzero(topology.joining(table))
            winding = np.zeros_like(rows)
            start, end = ends[rows].T
        if len(rows):
            groups.append(Branches(table, tables[table].iloc[rows], winding, start, end))
    return groups


def passive_matrices(tables: NetTables, topology: Topology) -> Matrices:
    """Return pandapower's model of the branches and shunts alone, which no fault in the dispatch can stop."""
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
    """Return the grid's variables over ``branch``, with nodes in place of labels."""
    keys = ("from_bus", "to_bus", "susceptance", "phase_shift", "circuits", "rating")
    values: dict[str, list] = {key: [] for key in (*keys, "branch_table", "branch_index", "branch_name")}
    for group in groups:
        size = len(group.frame)
        if group.table == "tcsc":
            firing_angle = numbers(group.frame, "thyristor_firing_angle_degree")
            susceptance = np.radians(tcsc_susceptance(tables, group, firing_angle))
            shift = np.zeros(size)
        else:
            susceptance, shift = matrices.dc_branches(group.rows)
        circuits = numbers(group.frame, "parallel") if group.table in ("line", "trafo") else np.ones(size)
        rating = _circuit_rating(tables, group) * circuits
        rating[~((rating > 0) & (rating < PLACEHOLDER_MVA))] = np.nan
        values["from_bus"] += group.start.tolist()
        values["to_bus"] += group.end.tolist()
        values["susceptance"] += susceptance.tolist()
        values["phase_shift"] += shift.tolist()
        values["circuits"] += circuits.tolist()
        values["rating"] += rating.tolist()
        values["branch_table"] += [group.table] * size
        values["branch_index"] += group.index.tolist()
        values["branch_name"] += names_of(group.frame)
    return values


def own_shunts(tables: NetTables, group: Branches) -> np.ndarray:
    """Return the admittance in MVA, at each branch's two ends, of the shunts that go out of service with it."""
    shunts = tables["shunt"]
    admittance = np.zeros((len(group.frame), 2), dtype=complex)
    if set(SHUNT_OWNER) <= set(shunts.columns):
        shunts = shunts[shunts["branch_table"] == group.table]
        first_windings = np.flatnonzero(group.winding == 0)
        owner = pd.Index(group.index[first_windings]).get_indexer(numbers(shunts, "branch_index"))
        is_owned = owner >= 0
        end = (numbers(shunts, "branch_end") == 1).astype(int)
        values = numbers(shunts, "p_mw") - 1j * numbers(shunts, "q_mvar")
        np.add.at(admittance, (first_windings[owner[is_owned]], end[is_owned]), values[is_owned])
    return admittance


def tcsc_susceptance(tables: NetTables, group: Branches, firing_angle_degree: np.ndarray) -> np.ndarray:
    """Return 1/x in MVA of thyristor-controlled series capacitors.

    Each is a capacitor beside a reactor, which at the firing angle α counts with the share (2(π - α) + sin 2α) / π.
    """
    angle = np.radians(firing_angle_degree)
    share = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    siemens = share / numbers(group.frame, "x_l_ohm") + 1 / numbers(group.frame, "x_cvar_ohm")
    return siemens * _rated_voltage(tables, group) ** 2


def _rated_voltage(tables: NetTables, group: Branches) -> np.ndarray:
    return numbers(tables["bus"], "vn_kv")[group.frame[BRANCH_ENDS[group.table][0]]]


def _circuit_rating(tables: NetTables, group: Branches) -> np.ndarray:
    """Return the rating in MVA of one circuit of each branch."""
    frame = group.frame
    derating = np.nan_to_num(numbers(frame, "df"), nan=1.0)
    if group.table == "trafo":
        return numbers(frame, "sn_mva") * derating
    if group.table == "trafo3w":
        return np.choose(group.winding, [numbers(frame, f"sn_{side}_mva") for side in _SIDES["trafo3w"]])
    # An impedance has no current limit, and its sn_mva is only the base of its per-unit values.
    current = numbers(frame, "in_ka" if group.table == "switch" else "max_i_ka")
    return np.sqrt(3) * _rated_voltage(tables, group) * current * derating


class _NoSuchStepError(Exception):
    """An element's step table has no usable row for its position."""


class _StepTable:
    """One of the net's characteristic tables, which give an element's values at each position of its steps."""

    def __init__(self, net: Any, name: str, columns: list[str]) -> None:
        frame = net.get(name)
        frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        self._name = name
        self._values = np.column_stack([numbers(frame, column) for column in columns])
        self._rows: dict[float, dict[float, list[int]]] = {}
        keys = zip(numbers(frame, "id_characteristic"), numbers(frame, "step"), strict=True)
        for row, (identifier, step) in enumerate(keys):
            self._rows.setdefault(identifier, {}).setdefault(step, []).append(row)

    def values_at(self, identifier: float, column: str, step: float) -> np.ndarray:
        """Return the row for one position. ``column`` is the element's name for that position."""
        if identifier not in self._rows:
            raise _NoSuchStepError(
                f"id_characteristic_table = {identifier:g}, which net.{self._name} does not hold; add its rows"
            )
        place = f"characteristic {identifier:g} of net.{self._name}"
        if step not in self._rows[identifier]:
            raise _NoSuchStepError(f"{column} = {step:g}, for which {place} has no row; add one, or correct {column}")
        first, *others = self._values[self._rows[identifier][step]]
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            raise _NoSuchStepError(f"{column} = {step:g}, for which {place} has rows that differ; keep one")
        return first


def apply_step_tables(tables: NetTables) -> list[Problem]:
    """Give each transformer and shunt with a step table the row of its position, and return the problems."""
    problems = _apply_shunt_tables(tables)
    own_rows: list[dict[str, float]] = []
    for table in _SIDES:
        problems += _apply_tap_tables(tables, table, own_rows)
    if own_rows:
        tables.tables[TAP_TABLE] = pd.DataFrame(own_rows)
    return problems


def _apply_tap_tables(tables: NetTables, table: str, own_rows: list[dict[str, float]]) -> list[Problem]:
    """Add a tap table of one row for each transformer to ``own_rows``, and point the transformer to it."""
    frame = tables[table]
    has_table = numbers(frame, "tap_dependency_table") == 1
    if not has_table.any():
        return []
    vk_columns = _SHORT_CIRCUIT_VOLTAGES[table]
    steps = _StepTable(tables.net, TAP_TABLE, ["voltage_ratio", "angle_deg", *vk_columns])
    identifiers = numbers(frame, "id_characteristic_table")
    positions = numbers(frame, "tap_pos")
    vk = np.column_stack([numbers(frame, column) for column in vk_columns])
    problems = []
    for row in np.flatnonzero(has_table):
        try:
            ratio, angle, *vk_at_tap = steps.values_at(identifiers[row], "tap_pos", positions[row])
            if not 0 < ratio < np.inf or np.isinf(angle):
                raise _NoSuchStepError(
                    f"voltage_ratio = {ratio:g} and angle_deg = {angle:g} at its tap in net.{TAP_TABLE}; "
                    "give a ratio above 0 and a finite angle"
                )
        except _NoSuchStepError as reason:
            problems.append(element_problem(table, frame, row, f"{reason}, or set tap_dependency_table to False"))
            has_table[row] = False
            continue
        vk[row] = np.where(np.isnan(vk_at_tap), vk[row], vk_at_tap)
        identifiers[row] = len(own_rows)
        own_rows.append(
            {
                "id_characteristic": identifiers[row],
                "step": positions[row],
                "voltage_ratio": ratio,
                "angle_deg": np.nan_to_num(angle),
                **dict(zip(vk_columns, vk[row], strict=True)),
            }
        )
    frame[vk_columns] = vk
    frame["id_characteristic_table"] = identifiers
    frame["tap_dependency_table"] = has_table
    return problems


def _apply_shunt_tables(tables: NetTables) -> list[Problem]:
    """Turn each shunt with a step table into one of a single step."""
    frame = tables["shunt"]
    has_table = numbers(frame, "step_dependency_table") == 1
    if not has_table.any():
        return []
    steps = _StepTable(tables.net, "shunt_characteristic_table", ["p_mw", "q_mvar"])
    identifiers = numbers(frame, "id_characteristic_table")
    positions = numbers(frame, "step")
    columns = ["p_mw", "q_mvar", "step"]
    values = np.column_stack([numbers(frame, column) for column in columns])
    problems = []
    for row in np.flatnonzero(has_table):
        try:
            p_mw, q_mvar = steps.values_at(identifiers[row], "step", positions[row])
            values[row] = np.nan_to_num(p_mw), q_mvar, 1
        except _NoSuchStepError as reason:
            # A shunt at step 0 is switched off, so its table needs no such row.
            if positions[row] != 0:
                text = f"{reason}, or set step_dependency_table to False"
                problems.append(element_problem("shunt", frame, row, text))
            values[row] = 0
    frame[columns] = values
    frame["step_dependency_table"] = False
    return problems


class IdleTaps(NamedTuple):
    """Transformers whose tap stands off its neutral position, but cannot be applied."""

    table: str
    rows: np.ndarray
    """A mask of the table's rows."""
    lacking: str
    """What they lack, such as ``a tap_neutral``."""
    fix: str


def complete_taps(tables: NetTables) -> tuple[list[IdleTaps], list[Problem]]:
    """Fill in what a tap changer can do without. Switch off and return the taps that lack more, with any problems."""
    idle: list[IdleTaps] = []
    problems: list[Problem] = []
    for table in _SIDES:
        for tap in ("tap", "tap2"):
            if len(tables[table]) and f"{tap}_pos" in tables[table]:
                idle += _complete_tap(tables, table, tap, problems)
    frame = tables["trafo3w"]
    if len(frame) and "tap_at_star_point" in frame:
        # A shift of the phase alone is the same at either end of a winding, and pandapower has it only at the terminal.
        is_ideal = _text(frame, "tap_changer_type") == "Ideal"
        frame["tap_at_star_point"] &= ~is_ideal | (numbers(frame, "tap_dependency_table") == 1)
        frame["tap_step_degree"] = np.nan_to_num(numbers(frame, "tap_step_degree"))
    return idle, problems


def _complete_tap(tables: NetTables, table: str, tap: str, problems: list[Problem]) -> list[IdleTaps]:
    """Leave a type only on the tap changers that can be applied. ``tap`` is the columns' prefix, tap or tap2."""
    frame = tables[table]
    kind = _changer_types(frame, tap)
    is_ideal = kind == "Ideal"
    is_ratio = np.isin(kind, ["Ratio", "Symmetrical"])
    percent = numbers(frame, f"{tap}_step_percent")
    degree = numbers(frame, f"{tap}_step_degree")
    has_percent = np.abs(percent) > 0
    has_degree = np.abs(degree) > 0
    has_step = has_percent | has_degree
    # Only the first tap changer can have a table, as an element has one identifier.
    has_table = (numbers(frame, "tap_dependency_table") == 1) & (tap == "tap")
    frame.drop(columns="tap2_dependency_table", errors="ignore", inplace=True)

    is_stepped = _is_off_neutral(frame, tap) & ~has_table
    acts = is_stepped & (is_ideal | is_ratio) & has_step
    lacks_type = has_step & ~is_ideal & ~is_ratio
    lacks_step = is_ratio & ~has_percent & (has_degree | np.isnan(percent))
    lacks_step |= is_ideal & np.isnan(percent) & np.isnan(degree)
    lacks_neutral = np.isnan(numbers(frame, f"{tap}_neutral"))
    lacks_side = ~np.isin(_text(frame, f"{tap}_side"), _SIDES[table])
    needs_side = acts | (has_table & _is_off_nominal(tables, frame))
    sides = " or ".join(f'"{side}"' for side in _SIDES[table])
    set_type = f'set {tap}_changer_type to "Ratio", "Symmetrical" or "Ideal"'
    reasons = [
        (is_stepped & (kind == "Tabular"), "a tap table", f"give it one, or {set_type}"),
        (is_stepped & lacks_type, f"a {tap}_changer_type", set_type),
        (is_stepped & lacks_step, f"a {tap}_step_percent", "give the size of a step"),
        (acts & lacks_neutral, f"a {tap}_neutral", "give the neutral position"),
        (needs_side & lacks_side, f"a {tap}_side", f"set {tap}_side to {sides}"),
    ]
    idle = []
    is_idle = np.zeros(len(frame), dtype=bool)
    for rows, lacking, fix in reasons:
        idle.append(IdleTaps(table, rows & ~is_idle, lacking, fix))
        is_idle |= rows

    is_ambiguous = is_ideal & has_percent & has_degree
    text = f'{tap}_step_percent and {tap}_step_degree, but an "Ideal" tap changer takes one; set the other to NaN'
    problems += [element_problem(table, frame, row, text) for row in np.flatnonzero(acts & ~is_idle & is_ambiguous)]
    is_applied = acts & ~is_idle & ~is_ambiguous
    frame[f"{tap}_changer_type"] = pd.Series(kind, frame.index, object).where(is_applied).mask(has_table, "Tabular")
    return idle


def _is_off_neutral(frame: pd.DataFrame, tap: str) -> np.ndarray:
    """Return whether each tap stands, or may stand, off its neutral position."""
    position = numbers(frame, f"{tap}_pos")
    neutral = numbers(frame, f"{tap}_neutral")
    is_moved = np.abs(position - np.nan_to_num(neutral)) > 0
    # With no neutral position, 0 is taken for it only where the taps do not start from there.
    may_be_moved = np.isnan(neutral) & (numbers(frame, f"{tap}_min") >= 0)
    return (is_moved | may_be_moved) & np.isfinite(position)


def _changer_types(frame: pd.DataFrame, tap: str) -> np.ndarray:
    """Return each tap changer's type. A net from before pandapower 3 says only whether it shifts the phase."""
    if f"{tap}_changer_type" not in frame and f"{tap}_phase_shifter" in frame:
        return np.where(numbers(frame, f"{tap}_phase_shifter") == 1, "Ideal", "Ratio")
    return _text(frame, f"{tap}_changer_type")


def _is_off_nominal(tables: NetTables, frame: pd.DataFrame) -> np.ndarray:
    """Return whether each transformer's own row of the tap table changes its ratio or its angle."""
    own_rows = tables.tables.get(TAP_TABLE, pd.DataFrame())
    changes = (numbers(own_rows, "voltage_ratio") != 1) | (numbers(own_rows, "angle_deg") != 0)
    return np.isin(numbers(frame, "id_characteristic_table"), np.flatnonzero(changes))


def _text(frame: pd.DataFrame, column: str) -> np.ndarray:
    return frame[column].to_numpy().astype(str) if column in frame else np.full(len(frame), "")
