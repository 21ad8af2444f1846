"""A private copy of a pandapower net's tables: only the rows in service, with buses numbered by position."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.buses import describe_bus
from gridsec.grid.check import check_size
from gridsec.notes import listing

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "tcsc": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
"""The tables that tie buses together. ``switch`` holds the closed bus-bus switches alone."""

MACHINE_TABLES = ("ext_grid", "gen", "sgen")
OPTIONAL_TABLES = ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
"""Converters that only some versions of pandapower have: the last two came in 3.2, and became the first two in 3.4."""

CONVERTER_TABLES = ("vsc", *OPTIONAL_TABLES)
ONE_BUS_TABLES = (
    *MACHINE_TABLES,
    *CONVERTER_TABLES,
    *("load", "asymmetric_load", "asymmetric_sgen", "motor", "storage", "ward", "xward", "shunt", "svc", "ssc"),
)
BUS_COLUMNS = {**BRANCH_ENDS, "dcline": ("from_bus", "to_bus"), **dict.fromkeys(ONE_BUS_TABLES, ("bus",))}
"""For each table of elements, its columns that hold a bus."""

DC_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc")
TAP_TABLE = "trafo_characteristic_table"
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
"""What a switch's ``et`` stands for, unless it is ``b`` for a bus."""


@dataclass(frozen=True)
class NetTables:
    """The user's net, which is only read, and the copies of its tables that the conversion works on.

    In the copies, a column of buses holds positions in ``net.bus``, and not labels.
    """

    net: Mapping[str, Any]
    tables: dict[str, pd.DataFrame]
    open_switches: pd.DataFrame
    """The open switches at the ends of lines and transformers in service."""
    labels: np.ndarray
    """Each bus's index in the user's net."""
    names: list[str]
    """Each bus's name, or an empty text."""
    in_service: np.ndarray
    """For each bus, whether it is in service. Unlike the other tables, ``bus`` keeps all its rows."""

    def __getitem__(self, table: str) -> pd.DataFrame:
        return self.tables[table]

    def ends(self, table: str) -> np.ndarray:
        """Return the positions of each row's buses, with one column for each end."""
        frame = self[table]
        columns = BUS_COLUMNS[table]
        if not len(frame):
            return np.zeros((0, len(columns)), dtype=int)
        return np.column_stack([frame[column].to_numpy(dtype=int) for column in columns])

    def rows_at(self, buses: np.ndarray) -> dict[str, np.ndarray]:
        """Return, for each table, a mask of the rows that have an end at a bus of the mask ``buses``."""
        return {"bus": buses} | {table: buses[self.ends(table)].any(axis=1) for table in BUS_COLUMNS}

    def describe_bus(self, position: int | np.integer) -> str:
        """Return a bus as messages show it, such as ``7 ("North")``."""
        return describe_bus(self.labels[position], self.names[position])

    def describe_buses(self, positions: Iterable[int]) -> list[str]:
        """Return several buses as messages show them."""
        return [self.describe_bus(position) for position in positions]

    def describe_rows(self, table: str, rows: np.ndarray) -> list[str]:
        """Return the elements of a table that the mask ``rows`` marks, as messages show them."""
        return [describe(table, self[table], row) for row in np.flatnonzero(rows)]


def text_of(name: Any) -> str:
    """Return a name as text. A column with gaps turns the name 4 into 4.0, which is undone here."""
    if pd.api.types.is_scalar(name) and pd.isna(name):
        return ""
    text = str(int(name) if isinstance(name, float) and name.is_integer() else name)
    # netCDF holds neither a null character nor half a surrogate pair.
    return text.replace("\0", "").encode(errors="replace").decode().strip()


def names_of(frame: pd.DataFrame) -> list[str]:
    """Return each row's name, or an empty text."""
    return [text_of(name) for name in frame["name"].tolist()] if "name" in frame else [""] * len(frame)


def describe(table: str, frame: pd.DataFrame, row: int | np.integer) -> str:
    """Return the element in a row as messages show it, such as ``line 7 ("North tie")``."""
    name = text_of(frame["name"].iloc[row]) if "name" in frame else ""
    return f"{table} {describe_bus(frame.index[row], name)}"


def numbers(frame: pd.DataFrame, column: str) -> np.ndarray:
    """Return a column as floats, with NaN for whatever is missing or no number."""
    if not len(frame) or column not in frame:
        return np.full(len(frame), np.nan)
    values = frame[column]
    if values.dtype.kind not in "fiub":
        return np.array([_as_float(value) for value in values.tolist()])
    return values.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def copy_tables(net: Any) -> tuple[NetTables, list[str]]:
    """Return the private copy of a net's tables, and a problem for each row that cannot be placed in the grid."""
    _check_layout(net)
    problems: list[str] = []
    bus = net["bus"]
    in_service = _flags("bus", bus, "in_service", problems)
    tables = {"bus": bus.copy()}
    for table, columns in BUS_COLUMNS.items():
        frame = _table_of(net, table)
        if table != "switch":
            live = frame[_flags(table, frame, "in_service", problems)] if len(frame) else frame
            tables[table] = _by_position(table, live, columns, bus.index, problems)

    switch = net["switch"]
    is_closed = _flags("switch", switch, "closed", problems)
    kinds = switch["et"].astype(str)
    problems += [
        f"{describe('switch', switch, row)} has et = {kinds.iloc[row]!r}; give 'b', 'l', 't' or 't3'"
        for row in np.flatnonzero(~kinds.isin(["b", *SWITCHED_TABLES]))
    ]
    couplers = _by_position("switch", switch[is_closed & (kinds == "b")], BRANCH_ENDS["switch"], bus.index, problems)
    tables["switch"] = couplers.assign(z_ohm=np.nan_to_num(numbers(couplers, "z_ohm"), posinf=np.inf), closed=True)
    opened = _by_position("switch", switch[~is_closed & kinds.isin(SWITCHED_TABLES)], ("bus",), bus.index, problems)
    if len(opened):
        opened = _on_live_branches(opened.assign(closed=False), tables, problems)
    return NetTables(net, tables, opened, bus.index.to_numpy(dtype=np.int64), names_of(bus), in_service), problems


def _table_of(net: Mapping[str, Any], table: str) -> Any:
    if table in OPTIONAL_TABLES and table not in net:
        return pd.DataFrame({"bus": [], "in_service": []}, index=pd.RangeIndex(0))
    return net.get(table)


def _check_layout(net: Any) -> None:
    """Raise an error unless the net has the tables, columns and indices that the conversion relies on."""
    if not (isinstance(net, Mapping) and isinstance(net.get("bus"), pd.DataFrame)):
        raise GridsecError(f"expected a pandapower net, not a {type(net).__name__}")
    if not len(net["bus"]):
        raise GridsecError("the net is empty, as it has no buses; add buses, branches and an ext_grid or a gen")
    check_size(len(net["bus"]), "the net")
    problems = []
    for table, columns in {"bus": (), **BUS_COLUMNS}.items():
        frame = _table_of(net, table)
        needed = (*columns, *(("et", "closed") if table == "switch" else ("in_service",)))
        if not isinstance(frame, pd.DataFrame):
            problems.append(f"the table {table} is missing; update the net with pandapower.convert_format")
        elif lacking := [column for column in needed if column not in frame]:
            problems.append(f"the table {table} lacks {listing(lacking)}; add what is missing")
        elif not frame.columns.is_unique:
            problems.append(f"the table {table} has two columns of one name; remove one")
        elif not frame.index.is_unique:
            twice = frame.index[frame.index.duplicated()].unique()
            problems.append(f"the table {table} has the index {listing(twice)} more than once; give each row its own")
        elif not _is_whole(frame.index):
            problems.append(f"the table {table} has an index that is not whole numbers; number its rows")
    for key in ("f_hz", "sn_mva"):
        value: Any = net.get(key)
        if not (isinstance(value, Real) and 0 < _as_float(value) < np.inf):
            problems.append(f"net.{key} is {value!r}; give a number above 0")
    raise_problems("the net", problems)


def _is_whole(index: pd.Index) -> bool:
    if index.dtype.kind == "i":
        return not index.hasnans
    return all(isinstance(i, Real) and abs(_as_float(i)) < 2**53 and float(i).is_integer() for i in index)


def _flags(table: str, frame: pd.DataFrame, column: str, problems: list[str]) -> np.ndarray:
    """Return a column of True and False, and add a problem for each other value."""
    values = numbers(frame, column)
    problems += [
        f"{describe(table, frame, row)} has {column} = {frame[column].iloc[row]}; give True or False"
        for row in np.flatnonzero((values != 0) & (values != 1))
    ]
    return values == 1


def _by_position(
    table: str, frame: pd.DataFrame, columns: tuple[str, ...], buses: pd.Index, problems: list[str]
) -> pd.DataFrame:
    """Return a copy with positions in its bus columns. A row at an unknown bus is dropped, as a problem."""
    if not len(frame):
        return frame.copy(deep=False)
    frame = frame.copy()
    placed = np.ones(len(frame), dtype=bool)
    for column in columns:
        given = frame[column]
        positions = buses.get_indexer(given if given.dtype.kind in "iu" else numbers(frame, column))
        problems += [
            f"{describe(table, frame, row)} has {column} = {given.iloc[row]}, but there is no such bus; "
            f"correct it, or remove the {table}"
            for row in np.flatnonzero(positions < 0)
        ]
        frame[column] = positions
        placed &= positions >= 0
    if table != "switch":
        frame["in_service"] = True
    return frame if placed.all() else frame[placed].copy()


def _on_live_branches(switches: pd.DataFrame, tables: dict[str, pd.DataFrame], problems: list[str]) -> pd.DataFrame:
    """Return the open switches whose branch is in service. The others change nothing."""
    keep = np.zeros(len(switches), dtype=bool)
    rows = zip(switches["bus"], numbers(switches, "element"), switches["et"], strict=True)
    for row, (bus, element, kind) in enumerate(rows):
        table = SWITCHED_TABLES[kind]
        if element not in tables[table].index:
            continue
        keep[row] = any(tables[table].at[element, end] == bus for end in BRANCH_ENDS[table])
        if not keep[row]:
            problems.append(
                f"{describe('switch', switches, row)} is open, but its bus is no end of {table} {element:.0f}; "
                "correct its bus or its element"
            )
    return switches[keep].astype({"element": int})
