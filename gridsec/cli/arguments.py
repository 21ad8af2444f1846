"""Numbers, and lists and ranges of them, as a flag spells them.

Buses and circuits as a flag lists them.

From flags and the table of values per bus to the library's keywords.
"""

import re
from collections.abc import Hashable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.cli.flags import Constraints, ConstraintsOrTarget, Limits, Sites, Threat
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.naming import PREFIX, Directory, is_number, level_of
from gridsec.notes import listing
from gridsec.problem import arguments
from gridsec.problem.outages import circuits_named

MAX_POINTS = 100_000
"""Frequencies in one range. Each takes a factorisation, and a row of every result."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def items(texts: Iterable[str]) -> list[str]:
    """Split at commas, but not within the brackets of a graph's node such as ``(0, 1)``."""
    return [item.strip() for text in texts for item in re.split(r",(?![^()]*\))", text) if item.strip()]


def whole_numbers(flag: str, text: str) -> list[int]:
    """The numbers in a list such as ``10-20,50``."""
    numbers: list[int] = []
    for item in items([text]):
        found = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise GridsecError(f"{flag}: {item!r} is no whole number or rising range; write such as 10-20,50")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def frequencies(text: str, points: int) -> list[float]:
    """Those in a list such as ``0.25,0.5-2``. A range has so many points, each the same factor above the last."""
    if not 2 <= points <= MAX_POINTS:
        raise GridsecError(f"--points must lie between 2 and {MAX_POINTS:,}, not {points}")
    hz: list[float] = []
    for item in items([text]) or [""]:
        found = re.fullmatch(rf"({_NUMBER})(?:\s*-\s*({_NUMBER}))?", item)
        if not found or (found[2] and not 0 < float(found[1]) < float(found[2]) < np.inf):
            raise GridsecError(f"--hz: {item!r} is no frequency or rising range above 0; write such as 0.25 or 0.1-2")
        hz += np.geomspace(float(found[1]), float(found[2]), points).tolist() if found[2] else [float(found[1])]
    return list(dict.fromkeys(hz))


def band(text: str | None) -> tuple[float, float] | None:
    """The two frequencies in ``0.1,2`` or ``0.1-2``."""
    if text is None:
        return None
    if not (found := re.fullmatch(rf"\s*({_NUMBER})(?:\s*[-,:]\s*|\s+)({_NUMBER})\s*", text)):
        raise GridsecError(f"--band: {text!r} is not two frequencies in Hz; write the lowest and the highest, as 0.1,2")
    return float(found[1]), float(found[2])


def bus_list(flag: str, texts: Iterable[str], grid: xr.Dataset) -> list[Hashable]:
    """The labels of the buses in a flag that may be repeated, and may list several."""
    buses = Buses(grid)
    typed = [item for text in texts for item in _split(text, buses.directory)]
    found = buses.find(_one_numbering(flag, typed, buses.directory), flag)
    singles = [meant for meant in found if meant.kind != "level"]
    at_levels = {position for meant in found if meant.kind == "level" for position in meant.positions}
    at_levels -= {meant.positions[0] for meant in singles}
    # A bus that is given twice, or by the label of a fused one, stays so: the library says if that is a mistake.
    labels = [given if given in buses.directory.nodes else buses.labels[at[0]] for given, _, at in singles]
    return [*labels, *buses.labels_at(sorted(at_levels))]


def one_bus(flag: str, text: str, grid: xr.Dataset) -> Hashable:
    """The label of the bus in a flag that takes one."""
    if len(labels := bus_list(flag, [text], grid)) != 1:
        raise GridsecError(f"{flag}: {text!r} names {len(labels)} buses; give one")
    return labels[0]


def outage_list(texts: list[str] | None, grid: xr.Dataset) -> Any:
    """The keyword ``outages``."""
    if not texts:
        return None
    circuits = items(texts)
    if [circuit.lower() for circuit in circuits] == ["n-1"]:
        return "n-1"
    return [_circuit(circuit, grid) for circuit in circuits or [""]]


def _split(text: str, directory: Directory) -> list[str]:
    """A name may hold a comma. A prefix holds for the rest of its list, as in ``name:8,16``."""
    parts, whole = items([text]), PREFIX.fullmatch(text)
    if directory.named(whole[2] if whole else text) and not all(part in directory.spelt for part in parts):
        return [text.strip()]
    prefix = ""
    for i, part in enumerate(parts):
        if part not in directory.spelt and (found := PREFIX.fullmatch(part)):
            prefix = f"{found[1]}:" * (found[1].lower() != "level")
        elif not level_of(part):
            parts[i] = prefix + part
    return parts


def _one_numbering(flag: str, typed: list[str], directory: Directory) -> list[Any]:
    """Bare numbers are labels, unless one is no label and all are names. A table's are read in the same way."""
    numbers = [text for text in typed if is_number(text)]
    strays = [text for text in numbers if text not in directory.spelt]
    if strays and all(map(directory.named, numbers)):
        warn(
            f"the numbers in {flag} are read as the buses' names, as all are names and {strays[0]} is no label. Write "
            f"{flag} name:{','.join(numbers)} to confirm that. Numbers in other flags stay labels."
        )
        return [f"name:{text}" if is_number(text) else text for text in typed]
    return [directory.spelt.get(text, f"label:{text}" if is_number(text) else text) for text in typed]


def _circuit(text: str, grid: xr.Dataset) -> tuple[Hashable, ...]:
    parts, from_graph = [part.strip() for part in text.split(":")], bool((grid["branch_table"] == "edge").all())
    if len(parts) == 2 and from_graph:
        return tuple(bus_list("--outages", parts, grid))
    if len(parts) == 2 and re.fullmatch(r"-?\d{1,18}", parts[1]):
        return parts[0].lower(), int(parts[1])
    if named := circuits_named(text, grid):
        raise GridsecError(
            f"--outages: {text!r} is a name; give the circuit as {listing(f'{t}:{i}' for t, i in named)}"
        )
    example = "each circuit's two buses, such as 1:2,2:3" if from_graph else "circuits such as line:7,trafo:2"
    raise GridsecError(f"--outages: {text!r} names no circuit; give n-1 alone, or {example}")


ALARMS = ("threshold", "alarm_mw", "alarm_mhz")
COLUMNS = (*ALARMS, "exposure", "weight", "attackable", "candidate", "installed", "cost")

Columns = dict[str, dict[Hashable, float]]


def limit_keywords(limits: Limits) -> dict[str, Any]:
    """The keywords that need no grid."""
    return _given({field.name: getattr(limits, field.name) for field in fields(Limits)} | {"band": band(limits.band)})


def keywords_for(grid: xr.Dataset, threat: Threat, sites: Sites | None = None) -> dict[str, Any]:
    """The scenario keywords and, for a command that chooses monitors, those on what may be bought."""
    buses = Buses(grid)
    columns = {} if threat.bus_table is None else read_bus_table(threat.bus_table, grid, COLUMNS)
    keywords = limit_keywords(threat) | {
        **{name: _alarms(name, getattr(threat, name), columns.pop(name, None), buses) for name in ALARMS},
        "exposure": _either("--exposure", threat.exposure, "exposure", columns.pop("exposure", None)),
        "weight": columns.pop("weight", None),
        "attackable": _marked("--attackable", threat.attackable, "attackable", columns, grid),
        "outages": outage_list(threat.outages, grid),
    }
    if sites is not None:
        keywords["candidates"] = _marked("--candidates", sites.candidates, "candidate", columns, grid)
        keywords["installed"] = _marked("--installed", sites.installed, "installed", columns, grid)
    if isinstance(sites, Constraints):
        keywords |= {"n_monitors": sites.n_monitors, "budget": sites.budget}
    if isinstance(sites, ConstraintsOrTarget):
        keywords["max_impact"] = sites.max_impact
    if _given(keywords).keys() & {"budget", "max_impact"}:
        keywords["cost"] = columns.pop("cost", None)
    for column in columns:
        why = "without --budget" if isinstance(sites, Constraints) else "by this command"
        why += " or --max-impact" * isinstance(sites, ConstraintsOrTarget)
        warn(f"the column {column!r} of {threat.bus_table} is not used {why}")
    return _given(keywords)


def _given(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def _either(flag: str, from_flag: Any, column: str, from_table: Any) -> Any:
    if from_flag is not None and from_table is not None:
        raise GridsecError(f"{flag} and the column {column!r} of --bus-table say the same thing; give one of them")
    return from_table if from_flag is None else from_flag


def _marked(
    flag: str, texts: list[str] | None, column: str, columns: Columns, grid: xr.Dataset
) -> list[Hashable] | None:
    """The buses that a flag lists, or that a column marks with yes."""
    marked = [bus for bus, yes in columns.pop(column).items() if yes] if column in columns else None
    return _either(flag, bus_list(flag, texts, grid) if texts else None, column, marked)


def _alarms(name: str, everywhere: float | None, by_bus: dict[Hashable, float] | None, buses: Buses) -> Any:
    """The flag holds at the buses that the table gives no value."""
    if everywhere is None or by_bus is None:
        return everywhere if by_bus is None else by_bus
    value = arguments.number(f"--{name.replace('_', '-')}", everywhere, infinite=name != "threshold")
    return dict.fromkeys(buses.labels_at(buses.visible), value) | by_bus
