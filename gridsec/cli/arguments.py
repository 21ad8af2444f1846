"""From the texts of flags, and from the table of values for each bus, to the library's keywords."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from gridsec.adapters.files.bus_table import read_bus_table
from gridsec.cli.flags import BUS_COLUMNS, Constraints, ConstraintsOrTarget, Limits, ScenarioFlags, Sites, flag_of
from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses
from gridsec.grid.groups import group_of
from gridsec.grid.naming import PREFIX, SETS, Directory, Meant, is_number, level_of
from gridsec.grid.schema import is_graph
from gridsec.notes import listing
from gridsec.options import OPTIONS, Form
from gridsec.problem import arguments
from gridsec.problem.circuit_labels import labels_with_name
from gridsec.text.wording import circuit_key

MAX_POINTS = 100_000
"""Frequencies in one range. Each takes a factorisation, and a row of every result."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def items(texts: Iterable[str]) -> list[str]:
    """Split at commas, but not within the brackets of a graph's node such as ``(0, 1)``."""
    return [item.strip() for text in texts for item in re.split(r",(?![^()]*\))", text) if item.strip()]


def whole_numbers(flag: str, text: str) -> list[int]:
    """Return the numbers in a list such as ``10-20,50``."""
    numbers: list[int] = []
    for item in items([text]):
        found = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise GridsecError(f"{flag}: {item!r} is no whole number or rising range; write such as 10-20,50")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def frequencies(text: str, points: int) -> list[float]:
    """Return the frequencies in a list such as ``0.25,0.5-2``. A range has so many points, on a log scale."""
    if not 2 <= points <= MAX_POINTS:
        raise GridsecError(f"--points must lie between 2 and {MAX_POINTS:,}, not {points}")
    hz: list[float] = []
    for item in items([text]) or [""]:
        found = re.fullmatch(rf"({_NUMBER})(?:\s*-\s*({_NUMBER}))?", item)
        if not found or (found[2] and not 0 < float(found[1]) < float(found[2]) < np.inf):
            raise GridsecError(f"--hz: {item!r} is no frequency or rising range above 0; write such as 0.25 or 0.1-2")
        hz += np.geomspace(float(found[1]), float(found[2]), points).tolist() if found[2] else [float(found[1])]
    return list(dict.fromkeys(hz))


def band(flag: str, text: str) -> tuple[float, float] | list[tuple[float, float]]:
    """Return the two frequencies in ``0.1,2`` or ``0.1-2``, or the bands in ``0.15-1,1-3``."""
    found = re.fullmatch(rf"\s*({_NUMBER})(?:\s*[-,:]\s*|\s+)({_NUMBER})\s*", text)
    if found:
        return float(found[1]), float(found[2])
    several = [re.fullmatch(rf"\s*({_NUMBER})\s*[-:]\s*({_NUMBER})\s*", item) for item in text.split(",")]
    if not all(several):
        raise GridsecError(
            f"{flag}: {text!r} is not two frequencies in Hz; write the lowest and the highest, as 0.1,2, or several "
            "bands, as 0.15-1,1-3"
        )
    return [(float(each[1]), float(each[2])) for each in several if each]


def by_band(flag: str, text: str) -> float | list[float]:
    """Return the one number in a flag, or its number for each band, as in ``4,2``."""
    try:
        values = [float(item) for item in text.split(",")]
    except ValueError:
        raise GridsecError(f"{flag}: {text!r} is not a number; give one, or one for each band, as 4,2") from None
    return values[0] if len(values) == 1 else values


def bus_list(flag: str, texts: Iterable[str], grid: xr.Dataset) -> list[Hashable]:
    """Return the labels of the buses in a flag that may be repeated, and may list several."""
    buses = Buses(grid)
    found = _meant(flag, texts, buses)
    singles = [meant for meant in found if meant.kind not in SETS]
    at_levels = {position for meant in found if meant.kind in SETS for position in meant.positions}
    at_levels -= {meant.positions[0] for meant in singles}
    # A bus that is given twice, or by the label of a fused one, stays so: the library says if that is a mistake.
    labels = [given if given in buses.directory.nodes else buses.labels[at[0]] for given, _, at in singles]
    return [*labels, *buses.labels_at(sorted(at_levels))]


def _area(flag: str, texts: Iterable[str], grid: xr.Dataset) -> list[Hashable]:
    """Return the items of the area's flag, with each zone or level as it was typed, so that the result can name it."""
    buses = Buses(grid)
    return [
        meant.given if meant.kind in SETS else buses.labels[meant.positions[0]] for meant in _meant(flag, texts, buses)
    ]


def _meant(flag: str, texts: Iterable[str], buses: Buses) -> list[Meant]:
    typed = [item for text in texts for item in _split(text, buses.directory)]
    return buses.find(_one_numbering(flag, typed, buses.directory), flag)


def one_bus(flag: str, text: str, grid: xr.Dataset) -> Hashable:
    """Return the label of the bus in a flag that takes one."""
    labels = bus_list(flag, [text], grid)
    if len(labels) != 1:
        raise GridsecError(f"{flag}: {text!r} names {len(labels)} buses; give one")
    return labels[0]


def circuit_list(flag: str, texts: list[str], grid: xr.Dataset) -> str | list[tuple[Hashable, ...]]:
    """Return the labels of the circuits in a flag, or ``"n-1"`` for all."""
    circuits = items(texts)
    if [circuit.lower() for circuit in circuits] == ["n-1"]:
        return "n-1"
    return [_circuit(flag, circuit, grid) for circuit in circuits or [""]]


def _split(text: str, directory: Directory) -> list[str]:
    """Split a list of buses. A name may hold a comma, and a prefix holds for the rest, as in ``name:8,16``."""
    parts = items([text])
    whole = PREFIX.fullmatch(text)
    if directory.named(whole[2] if whole else text) and not all(part in directory.spelt for part in parts):
        return [text.strip()]
    prefix = ""
    for i, part in enumerate(parts):
        if part not in directory.spelt and (found := PREFIX.fullmatch(part)):
            prefix = "" if found[1].lower() in SETS else f"{found[1]}:"
        elif not level_of(part) and (directory.named(part) or not group_of(part)):
            parts[i] = prefix + part
    return parts


def _one_numbering(flag: str, typed: list[str], directory: Directory) -> list[Any]:
    """Read bare numbers as labels, unless one is no label and all are names. A table's are read in the same way."""
    numbers = [text for text in typed if is_number(text)]
    strays = [text for text in numbers if text not in directory.spelt]
    if strays and all(map(directory.named, numbers)):
        warn(
            f"the numbers in {flag} are read as the buses' names, as all are names and {strays[0]} is no label. Write "
            f"{flag} name:{','.join(numbers)} to confirm that. Numbers in other flags stay labels."
        )
        return [f"name:{text}" if is_number(text) else text for text in typed]
    return [directory.spelt.get(text, f"label:{text}" if is_number(text) else text) for text in typed]


def _circuit(flag: str, text: str, grid: xr.Dataset) -> tuple[Hashable, ...]:
    parts = [part.strip() for part in text.split(":")]
    has_edges = is_graph(grid)
    if len(parts) == 2 and has_edges:
        return tuple(bus_list(flag, parts, grid))
    if len(parts) == 2 and re.fullmatch(r"-?\d{1,18}", parts[1]):
        return parts[0].lower(), int(parts[1])
    named = [circuit_key(label) for label in labels_with_name(text, grid)]
    if named:
        raise GridsecError(f"{flag}: {text!r} is a name; give the circuit as {listing(named)}")
    example = "each circuit's two buses, such as 1:2,2:3" if has_edges else "circuits such as line:7,trafo:2"
    every = "n-1 alone, or " if flag == flag_of("outages") else ""
    raise GridsecError(f"{flag}: {text!r} names no circuit; give {every}{example}")


Column = dict[Hashable, float]
"""A column of the table of buses, by label."""


def limit_keywords(limits: Limits) -> dict[str, Any]:
    """Return the keywords for the flags that were given, as far as those can be read without a grid."""
    keywords = dict(limits.given)
    for name, text in limits.given.items():
        if OPTIONS[name].form is Form.BAND:
            keywords[name] = band(flag_of(name), text)
        elif OPTIONS[name].by_band:
            keywords[name] = by_band(flag_of(name), text)
    return keywords


def keywords_for(grid: xr.Dataset, scenario: ScenarioFlags, sites: Sites | None = None) -> dict[str, Any]:
    """Return the scenario keywords and, for a command that chooses monitors, the placement constraints."""
    columns = {} if scenario.bus_table is None else read_bus_table(scenario.bus_table, grid, BUS_COLUMNS)
    keywords = limit_keywords(scenario)
    for name, option in OPTIONS.items():
        flag = flag_of(name)
        value = keywords.get(name)
        if name == "area":
            keywords[name] = _area(flag, value, grid) if value else None
        elif option.form is Form.BUSES:
            keywords[name] = _marked(flag, value, name, columns.pop(name, None), grid)
        elif option.form is Form.CIRCUITS:
            keywords[name] = circuit_list(flag, value, grid) if value else None
        elif option.form is Form.NUMBER and name in columns:
            keywords[name] = _filled_in(name, value, columns.pop(name), Buses(grid))
        elif name in columns:
            keywords[name] = _either(flag, value, name, columns.pop(name))

    why_unused = "by this command"
    if sites is not None:
        keywords["candidates"] = _marked(
            "--candidates", sites.candidates, "candidate", columns.pop("candidate", None), grid
        )
        keywords["installed"] = _marked(
            "--installed", sites.installed, "installed", columns.pop("installed", None), grid
        )
    if isinstance(sites, Constraints):
        keywords |= {"n_monitors": sites.n_monitors, "budget": sites.budget}
        why_unused = "without --budget"
    if isinstance(sites, ConstraintsOrTarget):
        keywords["max_impact"] = sites.max_impact
        why_unused = "without --budget or --max-impact"
    if keywords.get("budget") is not None or keywords.get("max_impact") is not None:
        keywords["cost"] = columns.pop("cost", None)
    for column in columns:
        warn(f"the column {column!r} of {scenario.bus_table} is not used {why_unused}")
    return {name: value for name, value in keywords.items() if value is not None}


def _either(flag: str, from_flag: Any, column: str, from_table: Any) -> Any:
    """Return the value that a flag or a column gives, and refuse both at once."""
    if from_flag is not None and from_table is not None:
        raise GridsecError(f"{flag} and the column {column!r} of --bus-table say the same thing; give one of them")
    return from_table if from_flag is None else from_flag


def _marked(
    flag: str, texts: list[str] | None, name: str, column: Column | None, grid: xr.Dataset
) -> list[Hashable] | None:
    """Return the buses that a flag lists, or that the column of this name marks with yes."""
    listed = bus_list(flag, texts, grid) if texts else None
    marked = None if column is None else [bus for bus, yes in column.items() if yes]
    return _either(flag, listed, name, marked)


def _filled_in(name: str, everywhere: Any, column: Column, buses: Buses) -> Any:
    """Return a column with the flag's value at the buses that it leaves empty, or such a column for each band."""
    if everywhere is None:
        return column
    if isinstance(everywhere, list):
        return [_filled_in(name, in_band, column, buses) for in_band in everywhere]
    value = arguments.number(flag_of(name), everywhere, infinite=OPTIONS[name].may_be_infinite)
    return dict.fromkeys(buses.labels_at(buses.visible), value) | column
