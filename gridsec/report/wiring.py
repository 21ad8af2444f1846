"""The PMUs' wiring on the page: what each new one must measure, and what the installed ones do."""

from collections.abc import Hashable, Mapping

from gridsec.grid.circuits import Circuits, Route
from gridsec.notes import count
from gridsec.placement.answer import Solved
from gridsec.placement.wiring import WITHIN, WiringList
from gridsec.problem.sensors.pmu_alarms import CHANNEL_OF
from gridsec.report.wording import Wording
from gridsec.text.columns import Table, filled, words
from gridsec.text.wording import and_list, bus_or_buses

MOST_NAMED = 6
"""A sentence counts the PMUs if there are more."""


def needed_in_short(circuits: Mapping[Route, bool]) -> str:
    """Return the needed circuits of one PMU by their far buses, such as ``4004, 4006 (ckt 2)``."""
    far_buses = [route.to_bus for route in circuits]
    texts = []
    for route, is_needed in circuits.items():
        if is_needed and route.to_bus is not None and far_buses.count(route.to_bus) == 1:
            texts.append(str(route.to_bus))
        elif is_needed:
            ckts = [other.ckt for other in circuits if other.to_bus == route.to_bus]
            which = f"ckt\N{NO-BREAK SPACE}{route.ckt}" if route.ckt and ckts.count(route.ckt) == 1 else _element(route)
            texts.append(which if route.to_bus is None else f"{route.to_bus}\N{NO-BREAK SPACE}({which})")
    return ", ".join(texts) or "none: only the bus itself"


def wiring_sentence(wiring: WiringList, say: Wording) -> str:
    """Return how many circuits are needed, and what is proved of them."""
    marks = [is_needed for at_bus in wiring.circuits.values() for is_needed in at_bus.values()]
    if all(marks):
        return f"The list needs every circuit at the new PMUs, {len(marks):,} in all."
    return (
        f"With {sum(marks):,} of the {count(len(marks), 'circuit')} at the new PMUs wired, the impact is proved to "
        f"stay within {WITHIN:.0%}"
        + ("." if say.is_unseen(wiring.impact) else f": at most {say.impact(wiring.impact)}.")
    )


def _element(route: Route) -> str:
    return "{} {}".format(*route.label) if route.label else "edge"


def _named(bus: Hashable, say: Wording) -> str:
    return say.buses([bus]) if bus in say.positions else f"bus {bus}"


def _place(bus: Hashable, route: Route | None, say: Wording) -> str:
    """Return where a PMU measures: at its bus, or in a circuit such as ``line 7 to bus 5 ("North"), ckt 2``."""
    if route is None:
        return f"{_named(bus, say)} itself"
    far_bus = "" if route.to_bus is None else f" to {_named(route.to_bus, say)}"
    return _element(route) + far_bus + (f", ckt {route.ckt}" if route.ckt else "")


def _quantities(quantities: Mapping[str, None]) -> str:
    return ", ".join(CHANNEL_OF[quantity].unit for quantity in quantities)


def _table(title: str, rows: list[tuple[Hashable, Route | None, str]], heading: str, say: Wording) -> Table:
    """Return rows of a PMU's bus, a circuit or None for the bus itself, and a last cell under this heading."""
    columns = [
        words("PMU", (bus for bus, _, _ in rows)),
        words("Where", (_place(bus, route, say) for bus, route, _ in rows)),
        words(heading, (cell for _, _, cell in rows)),
    ]
    return Table(title, filled(columns))


def new_wiring_table(wiring: WiringList, say: Wording) -> Table:
    """Return every circuit at each new PMU, the needed ones first."""
    measured: dict[Hashable, dict[Route | None, dict[str, None]]] = {bus: {} for bus in wiring.circuits}
    for row, is_needed, is_installed in zip(wiring.rows, wiring.needed, wiring.installed, strict=True):
        if not is_installed and row.alarm != float("inf"):
            quantities = measured[row.bus].setdefault(row.route, {})
            if is_needed:
                quantities[row.quantity] = None
    rows = []
    for bus, at_bus in measured.items():
        for route in sorted(at_bus, key=lambda route: (route is not None, not at_bus[route])):
            rows.append((bus, route, _quantities(at_bus[route]) or "not needed"))
    table = _table("the wiring of the new PMUs", rows, "Measure", say)
    return table._replace(findings=[wiring_sentence(wiring, say)])


def installed_wiring_table(solved: Solved, say: Wording) -> Table:
    """Return every circuit at each installed PMU that has rows in ``channels``, with what is measured there."""
    problem = solved.problem
    finders = [Circuits(grid) for grid in problem.grids.values()]
    given = problem.scenario.channels.rows if problem.scenario.channels else ()
    nodes = problem.buses.directory.nodes
    rows: list[tuple[Hashable, Route | None, str]] = []
    with_all = []
    n_wired = n_circuits = 0
    for bus in solved.answer.installed:
        own = [row for row in given if nodes[row.bus] == nodes[bus]]
        if not own:
            with_all.append(bus)
            continue
        measured: dict[Route | None, dict[str, None]] = {None: {}}
        measured |= {finder.route_of(circuit): {} for finder in finders for circuit in finder.at(bus)}
        for row in own:
            routes: list[Route | None] = [None]
            if row.route is not None:
                routes = [finder.route_of(each) for finder in finders for each in finder.fitting(row.bus, row.route)]
            for route in routes:
                measured.setdefault(route, {})[row.quantity] = None
        for route in sorted(measured, key=lambda route: (route is not None, not measured[route])):
            rows.append((bus, route, _quantities(measured[route]) or "not wired"))
        n_wired += sum(1 for route, quantities in measured.items() if route and quantities)
        n_circuits += len(measured) - 1
    findings = []
    if rows:
        wired = [bus for bus in solved.answer.installed if bus not in with_all]
        findings.append(f"At {_short(wired)}, {n_wired:,} of {count(n_circuits, 'circuit')} are wired.")
    if with_all:
        findings.append(f"No wiring was given for {_short(with_all)}, so every circuit there counts as measured.")
    return _table("the wiring of the installed PMUs", rows, "Measured", say)._replace(findings=[" ".join(findings)])


def _short(buses: list[Hashable]) -> str:
    if len(buses) > MOST_NAMED:
        return f"{len(buses):,} buses"
    return f"{bus_or_buses(len(buses))} {and_list(buses)}"
