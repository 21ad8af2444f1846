"""The keyword ``channels``: PMUs as they are wired, matched to the buses and circuits of the user's grids.

A row keeps labels, and no positions. So the same rows serve every operating condition, and a result can store them.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gridsec.adapters.files.bus_table import BusFinder
from gridsec.adapters.files.channel_table import ON_CIRCUITS, RECORDED, WITH_ALARM, Band, ChannelTable, Entry, as_pair
from gridsec.adapters.files.table import Row
from gridsec.errors import GridsecError, raise_problems, warn_of_cautions
from gridsec.grid.buses import Buses
from gridsec.grid.circuits import Circuits, Route
from gridsec.grid.naming import PREFIX
from gridsec.grid.schema import is_graph, json_attr
from gridsec.notes import Note, listing
from gridsec.problem.conditions import Grids


class ChannelRow(NamedTuple):
    """One quantity that the PMU at a bus measures."""

    bus: Hashable
    quantity: str
    route: Route | None = None
    """The circuit, if it is a flow."""
    band: Band | None = None
    """None if the row holds in every band."""
    alarm: float | None = None
    """None if the keyword sets it."""
    place: str = ""
    """Where the user wrote it, for messages."""

    def record(self) -> dict[str, Any]:
        """Return the cells of the row that are not empty, by their columns."""
        label, to_bus, ckt = self.route or Route()
        low, high = self.band or (None, None)
        cells = {
            "bus": self.bus,
            "quantity": self.quantity,
            "circuit": label and f"{label[0]} {label[1]}",
            "to_bus": to_bus,
            "ckt": ckt or None,
            "low_hz": low,
            "high_hz": high,
            "alarm": self.alarm,
        }
        return {column: cell for column, cell in cells.items() if cell is not None}


@dataclass(frozen=True)
class Channels:
    """The rows of all PMUs that have some. A PMU at any other bus has every channel."""

    rows: tuple[ChannelRow, ...] = ()
    subject: str = "channels"
    """The table's name in messages."""
    is_mapping: bool = False
    """Whether the user named circuits alone, so that the rows' quantities are implied."""
    notices: tuple[Note, ...] = ()

    @classmethod
    def of(cls, table: ChannelTable, grids: Grids, buses: Buses) -> "Channels":
        """Find each row's bus among the ``buses`` of all grids, and its circuit in at least one of them."""
        matcher = _Matcher(table, grids, buses)
        rows = []
        places: dict[str, list[str]] = {}  # of each fault, as one wrong bus stands in many rows
        of_table = list(dict.fromkeys(matcher.problems))
        for entry in table.entries:
            try:
                rows.append(matcher.row(entry))
            except GridsecError as error:
                place = entry.place if str(error).startswith(entry.place) else ""
                fault = str(error).removeprefix(place)
                if fault not in places:
                    matcher.problems.append(str(error))
                places.setdefault(fault, []).append(place)
        of_rows = [listing(dict.fromkeys(where), 2) + fault for fault, where in places.items()]
        raise_problems(table.subject, [*of_table, *of_rows])
        warn_of_cautions(matcher.notes)
        notices = (*matcher.notes, *_unneeded_notices(table), *_joined_notices(rows, matcher.circuits, grids, buses))
        return cls(tuple(rows), table.subject, table.source is None, notices)

    @classmethod
    def stored_in(cls, result: xr.Dataset) -> "Channels":
        """Return the rows in a result's attributes. One from a release that did not know the keyword has none."""
        rows = []
        for cells in json_attr(result, "channels") or []:
            route = Route(as_pair(cells.get("circuit")), cells.get("to_bus"), cells.get("ckt", ""))
            band = (cells["low_hz"], cells["high_hz"]) if "low_hz" in cells else None
            is_flow = cells["quantity"] in ON_CIRCUITS
            alarm = float(cells["alarm"]) if "alarm" in cells else None
            rows.append(ChannelRow(cells["bus"], cells["quantity"], route if is_flow else None, band, alarm))
        return cls(tuple(rows))

    @property
    def buses(self) -> list[Hashable]:
        """The labels of the buses that have rows."""
        return list(dict.fromkeys(row.bus for row in self.rows))

    def scaled(self, quantity: str, factor: float) -> "Channels":
        """Return the rows with their own alarms on one quantity multiplied."""
        rows = (
            row._replace(alarm=factor * row.alarm) if row.quantity == quantity and row.alarm else row
            for row in self.rows
        )
        return replace(self, rows=tuple(rows))

    def keyword(self) -> Any:
        """Return the keyword in plain Python values, which no later change to the user's file or table alters."""
        if not self.is_mapping:
            return [row.record() for row in self.rows] or None
        circuits: dict[Hashable, list[Any]] = {bus: [] for bus in self.buses}
        for row in self.rows:
            if row.route and row.quantity == WITH_ALARM[0]:
                circuits[row.bus].append(row.route.label or (row.bus, row.route.to_bus))
        return circuits or None


def routes_at(bus: Hashable, circuits: Sequence[Circuits]) -> list[Route]:
    """Return a route for each circuit that a bus has in any of these grids."""
    routes: list[Route] = []
    for of_grid in circuits:
        covered = [circuit for route in routes for circuit in of_grid.fitting(bus, route)]
        for circuit in of_grid.at(bus):
            if circuit in covered:
                continue
            route = of_grid.route_of(circuit)
            # Two PSS/E files number their circuits by their own order, and only the identifier lasts.
            unlabelled = route._replace(label=None)
            found = [other.fitting(bus, unlabelled) for other in circuits]
            is_renumbered = len({each.label for fitting in found for each in fitting}) > 1
            routes.append(unlabelled if route.ckt and is_renumbered and max(map(len, found)) == 1 else route)
    return routes


def all_rows(bus: Hashable, circuits: Sequence[Circuits], quantities: Iterable[str]) -> list[ChannelRow]:
    """Return the rows of a PMU that measures these quantities at its bus, and on every circuit there."""
    quantities = list(quantities)
    rows = [ChannelRow(bus, quantity) for quantity in quantities if quantity not in ON_CIRCUITS]
    for route in routes_at(bus, circuits):
        rows += [ChannelRow(bus, quantity, route) for quantity in quantities if quantity in ON_CIRCUITS]
    return rows


def channel_frame(rows: Sequence[ChannelRow], buses: Buses) -> pd.DataFrame:
    """Return rows as a table of channels, with the names of the buses beside their labels if they have any."""
    names = buses.directory.names
    records = [row.record() for row in rows]
    columns = {}
    for column in ("bus", "quantity", "circuit", "to_bus", "ckt", "low_hz", "high_hz", "alarm"):
        cells = [record.get(column) for record in records]
        is_number = column in ("low_hz", "high_hz", "alarm")
        columns[column] = pd.Series(cells, dtype=float if is_number else None if column == "bus" else object)
        if column.endswith("bus") and any(names.values()):
            columns[f"{column}_name"] = pd.Series([names.get(label) or None for label in cells], dtype=object)
    return pd.DataFrame(columns)


class _Matcher:
    """Turns the rows as they were written into rows with the grid's labels."""

    def __init__(self, table: ChannelTable, grids: Grids, buses: Buses) -> None:
        self.circuits = [Circuits(grid) for grid in grids.values()]
        self.problems: list[str] = []
        self.notes: list[Note] = []
        self._buses = buses
        self._is_graph = all(is_graph(grid) for grid in grids.values())
        directory = buses.directory
        self._labels = [*directory.nodes, *directory.left_out]
        self._finder = None
        if table.source is not None:
            # The far buses share the numbering of the PMUs' own.
            far = [
                Row(row.place, {"bus": row.cells["to_bus"], "bus_name": row.cells.get("to_bus_name")})
                for row in table.source.rows
                if "to_bus" in row.cells
            ]
            both = replace(table.source, rows=[*table.source.rows, *far], problems=self.problems)
            self._finder = BusFinder(self._labels, [directory.names.get(label, "") for label in self._labels], both)
            self.notes = [*table.source.notes, *self._finder.notes]

    def row(self, entry: Entry) -> ChannelRow:
        """Return one row, or raise an error that names it."""
        if entry.quantity in RECORDED:
            raise GridsecError(
                f"{entry.place}: {entry.quantity} is a quantity of a recording, and no alarm listens to it as it is; "
                f"write {RECORDED[entry.quantity]} in its place, or remove the row"
            )
        bus = self._bus(entry.bus, entry.place if self._finder else "")
        route = None
        if entry.quantity in ON_CIRCUITS:
            route = self._route(bus, entry)
            if problem := self._route_problem(bus, route):
                raise GridsecError(f"{entry.place}: {problem}")
            if route.ckt:  # as the grid spells it, where a spreadsheet has made it 1.0
                found = next(each for of_grid in self.circuits for each in of_grid.fitting(bus, route))
                route = route._replace(ckt=found.ckt or route.ckt)
        return ChannelRow(bus, entry.quantity, route, entry.band, entry.alarm, entry.place)

    def _bus(self, cell: Any, place: str) -> Hashable:
        """Return the label of the bus in a cell, which may be one that a closed switch joins to another."""
        if self._finder is None or PREFIX.fullmatch(str(cell)):
            position = self._buses.position(cell, place or f"bus {cell!r}")
            return cell if cell in self._buses.directory.nodes else self._buses.labels[position]
        problems = [""] * len(self.problems)  # the finder stops its slow suggestions once there are many
        found = self._finder.find(Row(place, {"bus": cell}), problems)
        if found is None:
            raise GridsecError(problems[-1])
        self._buses.position(self._labels[found], place)  # it refuses a bus that the model lacks
        return self._labels[found]

    def _route(self, bus: Hashable, entry: Entry) -> Route:
        to_bus = None if entry.to_bus is None else self._bus(entry.to_bus, f"{entry.place}, to_bus")
        if entry.circuit is None:
            return Route(None, to_bus, entry.ckt)
        if self._is_graph:
            return Route(None, self._far_end(bus, entry, to_bus), entry.ckt)
        at_bus = [circuit for of_grid in self.circuits for circuit in of_grid.at(bus)]
        pair = as_pair(entry.circuit)
        label = None
        if pair and isinstance(pair[0], str) and type(pair[1]) is int:
            label = (pair[0].lower(), pair[1])
        if label is None or not any(of_grid.has(label) for of_grid in self.circuits):
            named = {circuit.label for circuit in at_bus if circuit.name.casefold() == str(entry.circuit).casefold()}
            if len(named) != 1:
                problem = "is the name of several circuits" if named else "is no circuit in service here"
                raise GridsecError(f"{entry.place}: {entry.circuit!r} {problem}; {self._choice(bus)}")
            label = named.pop()
        return Route(label, to_bus, entry.ckt)

    def _far_end(self, bus: Hashable, entry: Entry, to_bus: Hashable | None) -> Hashable:
        """Return the other bus of a graph's edge, which is written as a pair, or as ``1:2``."""
        parts = [part.strip() for part in entry.circuit.split(":")] if isinstance(entry.circuit, str) else []
        pair = parts if len(parts) == 2 else as_pair(entry.circuit)
        if pair is None:
            raise GridsecError(f"{entry.place}: {entry.circuit!r} is no pair of buses; {self._choice(bus)}")
        spelt = self._buses.directory.spelt
        ends = [self._bus(spelt.get(end, end) if pair is parts else end, f"{entry.place}, circuit") for end in pair]
        far = ends[1] if ends[0] == bus else ends[0]
        if bus not in ends:
            raise GridsecError(f"{entry.place}: the edge {entry.circuit} is not at bus {bus}; {self._choice(bus)}")
        if to_bus not in (None, far):
            raise GridsecError(f"{entry.place}: the edge {entry.circuit} does not go to bus {to_bus}; correct to_bus")
        return far

    def _route_problem(self, bus: Hashable, route: Route) -> str:
        """Return why a route does not single out one circuit at a bus, or nothing if it does."""
        found = max((of_grid.fitting(bus, route) for of_grid in self.circuits), key=len)
        if len(found) == 1:
            return ""
        if found:
            has_identifiers = len({circuit.ckt for circuit in found} - {""}) == len(found)
            advice = "say which in ckt or circuit" if has_identifiers else "say which in the column circuit"
            lacks = "" if found[0].ckt or not route.ckt else ", and the grid has no PSS/E identifiers for ckt to go by"
            choice = self._choice(bus, Route(to_bus=route.to_bus))
            return f"{len(found)} circuits go from bus {bus} to bus {route.to_bus}{lacks}; {advice}: {choice}"

        def fits(part: Route) -> bool:
            return any(of_grid.fitting(bus, part) for of_grid in self.circuits)

        name = f"{route.label[0]} {route.label[1]}" if route.label else ""
        nodes = self._buses.directory.nodes
        if not fits(Route(route.label)) and name:
            problem = f"{name} is not at bus {bus}"
        elif nodes.get(route.to_bus) == nodes[bus]:
            problem = f"to_bus is {route.to_bus}, which is the PMU's own node, and the model has no flow within a node"
        elif not fits(route._replace(ckt="")):
            problem = f"{name} does not go" if name else "no circuit in service goes"
            problem += f" from bus {bus} to bus {route.to_bus}"
        elif any(circuit.ckt for of_grid in self.circuits for circuit in of_grid.at(bus)):
            problem = f"{name} does not have" if name else f"no circuit in service to bus {route.to_bus} has"
            problem += f" the ckt {route.ckt!r}"
        else:
            problem = f"ckt is {route.ckt!r}, but the grid has no PSS/E identifiers; name it in the column circuit"
        return f"{problem}; {self._choice(bus)}"

    def _choice(self, bus: Hashable, among: Route | None = None) -> str:
        """Return a clause that lists the circuits at a bus, or those that fit a route."""
        routes = [
            of_grid.route_of(each) for of_grid in self.circuits for each in of_grid.fitting(bus, among or Route())
        ]
        return f"bus {bus} has {listing(map(route_in_words, dict.fromkeys(routes)), 20) or 'no circuit'}"


def route_in_words(route: Route) -> str:
    """Return a circuit as a message shows it, such as ``line 7 to bus 5 (ckt 2)``."""
    words = [f"{route.label[0]} {route.label[1]}" if route.label else "the circuit"]
    if route.to_bus is not None:
        words.append(f"to bus {route.to_bus}")
    if route.ckt:
        words.append(f"(ckt {route.ckt})")
    return " ".join(words)


def unused_row_notices(channels: Channels, monitors: Iterable[int], buses: Buses) -> Iterator[Note]:
    """Yield a notice on the buses that have rows but are not among the monitors, as they are easily forgotten."""
    watched = set(monitors)
    unused = [bus for bus in channels.buses if buses.directory.nodes[bus] not in watched]
    if unused:
        yield Note(
            "wired_buses_without_pmu",
            "The rows of channels for {count:bus|buses} {buses} do not count, as this result has no PMU there.",
            count=len(unused),
            buses=listing(unused),
        )


def _unneeded_notices(table: ChannelTable) -> Iterator[Note]:
    """Yield a notice if a wiring list is passed back with rows that it does not mark as needed."""
    marks = [row.cells.get("needed", "") for row in table.source.rows] if table.source else []
    n_unneeded = sum(mark.lower() in ("false", "no", "n", "0", "0.0") for mark in marks)
    if n_unneeded:
        yield Note(
            "unneeded_rows_count",
            "Every row of the table of channels counts as wired, also the {count:,} that {count:is|are} not marked as "
            "needed.",
            advice="Remove a row to leave it out.",
            count=n_unneeded,
        )


def check_lost_one_by_one(wired: Sequence[Hashable], grids: Grids, buses: Buses) -> None:
    """Refuse ``lost_monitors`` where some operating condition joins two of these buses, whose PMUs have own channels.

    The model has one set of channels on each node, so it would keep those of a PMU that is lost.
    """
    for key, grid in grids.items():
        nodes = Buses(grid).directory.nodes
        first_on_node: dict[int, Hashable] = {}
        for label in wired:
            other = first_on_node.setdefault(nodes[label], label) if label in nodes else label
            if buses.directory.nodes[other] != buses.directory.nodes[label]:
                raise GridsecError(
                    f"in the operating condition {key!r}, closed switches join buses {other} and {label}, so their "
                    "PMUs' channels cannot be lost one without the other; leave lost_monitors out, or study the "
                    "operating conditions one at a time with each PMU's rows removed in turn",
                    keywords=["lost_monitors"],
                )


def _joined_notices(rows: list[ChannelRow], circuits: list[Circuits], grids: Grids, buses: Buses) -> Iterator[Note]:
    """Yield a notice if closed switches join a bus that has rows to another, in only some operating conditions."""
    labels = buses.labels_at(buses.visible)
    for key, of_grid in zip(grids, circuits, strict=True):
        wired = {of_grid.node(row.bus) for row in rows} - {None}
        on_node: dict[int | None, list[Hashable]] = {}
        for label in labels:
            if of_grid.node(label) in wired:
                on_node.setdefault(of_grid.node(label), []).append(label)
        joined = [label for together in on_node.values() if len(together) > 1 for label in together]
        if joined:
            yield Note(
                "wired_buses_joined",
                "In the operating condition {key!r}, closed switches join buses {buses}. There, a PMU on such a node "
                "is taken to have the rows that channels gives to any bus of the node, and no others. So if one of "
                "these buses has no PMU, the impact there may be higher than stated.",
                key=key,
                buses=listing(joined),
            )
