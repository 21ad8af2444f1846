"""Giving the states of one grid the same labels, where their files identify buses and branches but number none.

The labels of a CGMES or UCTE file are only counts, so one more node shifts all that follow it. The first state keeps
its labels. A later one takes those of the buses and branches that it shares with an earlier one.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, warn
from gridsec.grid.buses import Buses, LabelCodec
from gridsec.grid.schema import ALL_VARIABLES, MACHINES_BY, assumptions_of, with_assumptions
from gridsec.notes import listing

_BY_IDENTIFIER = "The buses and branches of the states are matched by the files' own identifiers."
_BY_NAME = "The states share few identifiers, so buses and branches are also matched by their names."

_TABLE_BY_LABEL = (
    "The machine table of the state {0!r} gives buses by label, and that file numbers its machines' buses otherwise "
    "than {1!r}. If one table is for both, give the buses by name, or start from the table of 'gridsec machines'."
)

_Place = dict[Hashable, int]
"""One bus of all states together: for each state that has it, its label in that state's own numbering."""

_Branch = tuple[str, int]
"""A branch's table and index."""


def has_identifiers(grid: xr.Dataset) -> bool:
    """Whether the grid holds its file's own identifiers of buses."""
    return "node_identifier" in grid


def matched(grids: Mapping[Hashable, xr.Dataset]) -> dict[Hashable, xr.Dataset]:
    """Return the states with one label for each bus and one index for each branch. A second call changes nothing."""
    if len(grids) == 1 or not any(map(has_identifiers, grids.values())):
        return dict(grids)
    by_name = not _mostly_shared([_nodes(grid, by_name=False) for grid in grids.values()])
    reference = _nodes(next(grid for grid in grids.values() if has_identifiers(grid)), by_name)
    nodes = {key: _nodes(grid, by_name) for key, grid in grids.items() if grid.attrs.get("labels") == "integer"}
    # A net, or a grid that an earlier release saved, has no identifiers. It keeps its labels unless its names fit.
    nodes = {key: own for key, own in nodes.items() if has_identifiers(grids[key]) or _mostly_shared([reference, own])}
    if len(nodes) < 2:
        return dict(grids)
    _check_overlap(nodes)
    places, place_of = _places(nodes)
    first = next(iter(nodes))
    labels = _labels(places, list(nodes), grids[first])
    unused = count(max([*labels, *_all_labels(grids[first])]) + 1)
    indices = _branch_indices({key: grids[key] for key in nodes}, by_name)
    result = dict(grids)
    for key, own in nodes.items():
        new_labels = {identifier: labels[place_of[identifier]] for identifier in own}
        grid = _with_labels(grids[key], own, new_labels, iter(()) if key == first else unused)
        result[key] = _with_notes(_with_indices(grid, indices[key]), grids[key], first, by_name)
        if MACHINES_BY in grid.attrs and _column(grid, "unit_bus") != _column(grids[key], "unit_bus"):
            warn(_TABLE_BY_LABEL.format(key, first))
    return result


def _column(grid: xr.Dataset, name: str) -> list[Any]:
    return grid[name].values.tolist() if name in grid.variables else []


def _unique_names(names: Iterable[str], values: Iterable[Any]) -> dict[str, Any]:
    """Each value under its name, in the form of an identifier. A name that two values share identifies neither."""
    pairs = list(dict.fromkeys(zip(names, values, strict=True)))
    counts = Counter(name for name, _ in pairs)
    return {f"name:{name}": value for name, value in pairs if name and counts[name] == 1}


def _nodes(grid: xr.Dataset, by_name: bool) -> dict[str, int]:
    """The label of the bus that each identifier belongs to."""
    nodes = dict(zip(_column(grid, "node_identifier"), _column(grid, "node_label"), strict=True))
    if by_name:
        names = Buses(grid).directory.names
        nodes |= _unique_names(names.values(), names)
    return nodes


def _mostly_shared(nodes: list[dict[str, int]]) -> bool:
    """Whether each state shares half its buses with those before it, or they half of theirs with it."""
    known = set(nodes[0])
    fewest = len(set(nodes[0].values()))
    for own in nodes[1:]:
        shared = {label for identifier, label in own.items() if identifier in known}
        fewest = min(fewest, len(set(own.values())))
        if not shared or 2 * len(shared) < fewest:
            return False
        known.update(own)
    return True


def _check_overlap(nodes: Mapping[Hashable, dict[str, int]]) -> None:
    counts = Counter(identifier for own in nodes.values() for identifier in own)
    for key, own in nodes.items():
        if all(counts[identifier] == 1 for identifier in own):
            others = listing(repr(other) for other in nodes if other != key)
            raise GridsecError(
                f"the state {key!r} has no bus in common with {others}, by the files' own identifiers or by name; "
                "give states of one grid"
            )


def _places(nodes: Mapping[Hashable, dict[str, int]]) -> tuple[list[_Place], dict[str, int]]:
    """The buses of all states together, and for each identifier the position of its own among them.

    Two identifiers are one bus if some state has them at the same bus, and no state has them apart.
    """
    seen: dict[str, _Place] = {}
    for key, own in nodes.items():
        for identifier, label in own.items():
            seen.setdefault(identifier, {})[key] = label
    places: list[_Place] = []
    place_of: dict[str, int] = {}
    places_at: dict[tuple[Hashable, int], list[int]] = {}
    # Those that most states have come first, as they tell best which buses are apart.
    for identifier in sorted(seen, key=lambda each: -len(seen[each])):
        place = seen[identifier]
        near = (position for bus in place.items() for position in places_at.get(bus, []))
        position = next((each for each in near if _agree(places[each], place)), len(places))
        if position == len(places):
            places.append({})
        for key in place.keys() - places[position].keys():
            places[position][key] = place[key]
            places_at.setdefault((key, place[key]), []).append(position)
        place_of[identifier] = position
    return places, place_of


def _agree(first: _Place, second: _Place) -> bool:
    return all(first.get(key, label) == label for key, label in second.items())


def _labels(places: list[_Place], keys: list[Hashable], first: xr.Dataset) -> list[int]:
    """For each bus, its label in the first state that has it, or a new one if another bus has taken that."""
    earliest = [next(state for state, key in enumerate(keys) if key in place) for place in places]
    wanted = [place[keys[state]] for place, state in zip(places, earliest, strict=True)]
    # A bus of the first state that nothing identifies keeps its label too.
    taken = set(_all_labels(first)) - {place.get(keys[0]) for place in places}
    highest = max([*wanted, *taken])
    labels = list(wanted)
    for position in sorted(range(len(places)), key=earliest.__getitem__):
        if labels[position] in taken:
            highest += 1
            labels[position] = highest
        taken.add(labels[position])
    return labels


def _all_labels(grid: xr.Dataset) -> list[Any]:
    """Those of the input's buses, with the fused and the left-out ones."""
    return list(Buses(grid).directory.names)


def _with_labels(grid: xr.Dataset, old: Mapping[str, int], new: Mapping[str, int], unused: Iterator[int]) -> xr.Dataset:
    """The grid with the new label of each identifier. A bus that nothing identifies takes one of the ``unused``."""
    present = set(_all_labels(grid))
    parts: dict[int, list[int]] = {}
    for identifier, label in old.items():
        if label in present:
            parts.setdefault(label, []).append(new[identifier])
    # A bus keeps its own label where that is among those of its parts.
    renamed = {label: label if label in own else own[0] for label, own in parts.items()}
    renamed |= {label: next(unused, label) for label in _all_labels(grid) if label not in renamed}
    values = {
        name: [renamed.get(label, label) for label in _column(grid, name)]
        for name, spec in ALL_VARIABLES.items()
        if spec.kind is Hashable and name in grid
    }
    if has_identifiers(grid):
        values["node_label"] = [new[identifier] for identifier in _column(grid, "node_identifier")]
    buses = np.array([renamed.get(label, label) for label in _column(grid, "bus")])
    grid = _with_values(grid.assign_coords(bus=buses), values)
    further = {part: renamed[label] for label, own in parts.items() for part in own if part != renamed[label]}
    return _with_fused_buses(grid, further) if further else grid


def _with_fused_buses(grid: xr.Dataset, further: Mapping[int, int]) -> xr.Dataset:
    """Add the buses that another state has apart. ``further`` gives the bus here that each is a part of."""
    buses = Buses(grid)
    directory = buses.directory
    kv = buses.by_label("input_label", "input_kv")
    rows: list[dict[str, Any]] = []
    for label, whole in further.items():
        name = directory.names[whole]
        if whole in kv:
            rows.append({"input_label": label, "input_name": name, "input_kv": kv[whole]})
        if whole in directory.left_out:
            rows.append({"left_out_label": label, "left_out_reason": directory.left_out[whole]})
        else:
            rows.append({"alias_label": label, "alias_bus": buses.labels[directory.nodes[whole]], "alias_name": name})
    values: dict[str, list[Any]] = {}
    for row in rows:
        for variable, value in row.items():
            if variable not in values:
                values[variable] = _column(grid, variable)
            values[variable].append(value)
    return _with_values(grid, values)


def _with_values(grid: xr.Dataset, values: Mapping[str, list[Any]]) -> xr.Dataset:
    codec = LabelCodec.of(grid)
    variables = {name: ALL_VARIABLES[name].holding(raw, codec) for name, raw in values.items()}
    return grid.drop_vars(list(values), errors="ignore").assign(variables)


def _branch(table: str, index: int) -> _Branch:
    """A three-winding transformer with one winding switched off is a ``trafo``, and both tables share one count."""
    return "trafo" if table == "trafo3w" else table, index


def _branches(grid: xr.Dataset, prefix: str) -> list[_Branch]:
    """The branches of the model for the prefix ``branch``, and all of the file for ``input_branch``."""
    return list(map(_branch, _column(grid, f"{prefix}_table"), _column(grid, f"{prefix}_index")))


def _branch_indices(grids: Mapping[Hashable, xr.Dataset], by_name: bool) -> dict[Hashable, dict[_Branch, int]]:
    """For each state, the index that each of its branches has in all states."""
    known: dict[tuple[str, str], int] = {}
    taken: set[_Branch] = set()
    highest = max([0, *(index for grid in grids.values() for _, index in _identified_branches(grid, by_name))])
    indices: dict[Hashable, dict[_Branch, int]] = {}
    for key, grid in grids.items():
        indices[key] = {}
        given: set[_Branch] = set()
        for (table, own), identifiers in _identified_branches(grid, by_name).items():
            index = next((known[table, each] for each in identifiers if (table, each) in known), None)
            if index is None and (table, own) not in taken:
                index = own
            elif index is None or (table, index) in given:
                highest += 1
                index = highest
            for identifier in identifiers:
                known.setdefault((table, identifier), index)
            indices[key][table, own] = index
            given.add((table, index))
            taken.add((table, index))
    return indices


def _identified_branches(grid: xr.Dataset, by_name: bool) -> dict[_Branch, list[str]]:
    """Every branch with what identifies it, those that are switched off included."""
    pairs = list(zip(_column(grid, "input_branch_identifier"), _branches(grid, "input_branch"), strict=True))
    if by_name:
        pairs += _unique_names(_column(grid, "branch_name"), _branches(grid, "branch")).items()
    found: dict[_Branch, list[str]] = {branch: [] for branch in _branches(grid, "branch")}
    for identifier, branch in pairs:
        found.setdefault(branch, []).append(identifier)
    return found


def _with_indices(grid: xr.Dataset, indices: Mapping[_Branch, int]) -> xr.Dataset:
    prefixes = [prefix for prefix in ("branch", "input_branch") if f"{prefix}_index" in grid]
    values = {f"{prefix}_index": [indices[branch] for branch in _branches(grid, prefix)] for prefix in prefixes}
    return _with_values(grid, values)


def _with_notes(grid: xr.Dataset, given: xr.Dataset, first: Hashable, by_name: bool) -> xr.Dataset:
    """Say how the state was matched, and which numbering counts if its own has changed."""
    notes = [*assumptions_of(grid), _BY_NAME if by_name else _BY_IDENTIFIER]
    if any(_column(grid, name) != _column(given, name) for name in ("bus", "branch_index")):
        notes.append(
            f"Its file is numbered otherwise than the state {first!r}, whose labels hold in all keywords and results. "
            "Only the notes on this file, and its machine table, go by its own."
        )
    return with_assumptions(grid, dict.fromkeys(notes))
