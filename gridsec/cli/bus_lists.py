"""Buses and circuits as a flag lists them."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from gridsec.cli.numbers import items
from gridsec.errors import GridsecError, listing, warn
from gridsec.grid.labels import Buses
from gridsec.grid.levels import level_of
from gridsec.grid.naming import PREFIX, Directory, is_number
from gridsec.question.outages import circuits_named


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
