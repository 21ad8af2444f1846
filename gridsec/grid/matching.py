"""Giving the operating conditions of one grid the same labels, where their files identify buses but number none.

The labels of a CGMES or UCTE file are only counts, so one more node shifts all that follow it. The first condition
keeps its labels. A later one takes those of the buses and branches that it shares with an earlier one.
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
from gridsec.notes import Note, listing

_BY_IDENTIFIER = Note(
    "matched_by_identifier",
    "The buses and branches of the operating conditions are matched by the files' own identifiers.",
)
_BY_NAME = Note(
    "matched_by_name",
    "The operating conditions share few identifiers, so buses and branches are also matched by their names.",
)

_Nodes = dict[str, int]
"""For each identifier in one condition, the label of the bus that it belongs to."""

_SharedBus = dict[Hashable, int]
"""One bus of all conditions together: for each condition that has it, its label in that condition's own numbering."""

_Branch = tuple[str, int]
"""A branch's table and index."""


def has_identifiers(grid: xr.Dataset) -> bool:
    """Return whether the grid holds its file's own identifiers of buses."""
    return "node_identifier" in grid


def matched(grids: Mapping[Hashable, xr.Dataset]) -> dict[Hashable, xr.Dataset]:
    """Return the conditions with one label for each bus and one index for each branch. A second call changes none."""
    if len(grids) == 1 or not any(map(has_identifiers, grids.values())):
        return dict(grids)
    by_name = not _mostly_shared([_nodes(grid, by_name=False) for grid in grids.values()])
    nodes = _nodes_to_match(grids, by_name)
    if len(nodes) < 2:
        return dict(grids)
    _check_overlap(nodes)

    first = next(iter(nodes))
    new_labels = _shared_labels(nodes, grids[first])
    unused_labels = count(max([*new_labels.values(), *_all_labels(grids[first])]) + 1)
    new_indices = _shared_indices({key: grids[key] for key in nodes}, by_name)
    result = dict(grids)
    for key, old_labels in nodes.items():
        given = grids[key]
        grid = _with_labels(given, old_labels, new_labels, None if key == first else unused_labels)
        grid = _with_indices(grid, new_indices[key])
        result[key] = _with_notes(grid, given, first, by_name)
        if MACHINES_BY in grid.attrs and _column(grid, "unit_bus") != _column(given, "unit_bus"):
            warn(
                f"The machine table of the operating condition {key!r} gives buses by label, and that file numbers "
                f"its machines' buses otherwise than {first!r}. If one table is for both, give the buses by name, or "
                "start from the table of 'gridsec machines'."
            )
    return result


def _column(grid: xr.Dataset, name: str) -> list[Any]:
    return grid.variables[name].values.tolist() if name in grid.variables else []


def _with_values(grid: xr.Dataset, values: Mapping[str, list[Any]]) -> xr.Dataset:
    codec = LabelCodec.of(grid)
    variables = {name: ALL_VARIABLES[name].holding(raw, codec) for name, raw in values.items()}
    return grid.drop_vars(list(values), errors="ignore").assign(variables)


def _names_as_identifiers(names: Iterable[str], values: Iterable[Any]) -> dict[str, Any]:
    """Return each value under its name, as an identifier. A name that two values share identifies neither."""
    pairs = list(dict.fromkeys(zip(names, values, strict=True)))
    counts = Counter(name for name, _ in pairs)
    return {f"name:{name}": value for name, value in pairs if name and counts[name] == 1}


def _all_labels(grid: xr.Dataset) -> list[Any]:
    """Return the labels of all buses of the input, with the fused and the left-out ones."""
    return list(Buses(grid).directory.names)


def _nodes(grid: xr.Dataset, by_name: bool) -> _Nodes:
    nodes = dict(zip(_column(grid, "node_identifier"), _column(grid, "node_label"), strict=True))
    if by_name:
        names = Buses(grid).directory.names
        nodes |= _names_as_identifiers(names.values(), names)
    return nodes


def _nodes_to_match(grids: Mapping[Hashable, xr.Dataset], by_name: bool) -> dict[Hashable, _Nodes]:
    """Return the nodes of each condition that takes part in the matching.

    A net, or a grid that an earlier release saved, has no identifiers. It keeps its labels unless its names fit.
    """
    reference = _nodes(next(filter(has_identifiers, grids.values())), by_name)
    nodes = {}
    for key, grid in grids.items():
        if grid.attrs.get("labels") == "integer":
            own = _nodes(grid, by_name)
            if has_identifiers(grid) or _mostly_shared([reference, own]):
                nodes[key] = own
    return nodes


def _mostly_shared(nodes: list[_Nodes]) -> bool:
    """Return whether each condition shares half its buses with those before it, or they half of theirs with it."""
    known = set(nodes[0])
    fewest = len(set(nodes[0].values()))
    for own in nodes[1:]:
        shared = {label for identifier, label in own.items() if identifier in known}
        fewest = min(fewest, len(set(own.values())))
        if not shared or 2 * len(shared) < fewest:
            return False
        known.update(own)
    return True


def _check_overlap(nodes: Mapping[Hashable, _Nodes]) -> None:
    counts = Counter(identifier for own in nodes.values() for identifier in own)
    for key, own in nodes.items():
        if all(counts[identifier] == 1 for identifier in own):
            others = listing(repr(other) for other in nodes if other != key)
            raise GridsecError(
                f"the operating condition {key!r} has no bus in common with {others}, by the files' own identifiers "
                "or by name; give operating conditions of one grid"
            )


def _shared_buses(nodes: Mapping[Hashable, _Nodes]) -> tuple[list[_SharedBus], dict[str, int]]:
    """Return the buses of all conditions together, and for each identifier the position of its bus among them.

    Two identifiers are one bus if some condition has them at the same bus, and no condition has them apart.
    """
    labels_of: dict[str, _SharedBus] = {}
    for key, own in nodes.items():
        for identifier, label in own.items():
            labels_of.setdefault(identifier, {})[key] = label
    buses: list[_SharedBus] = []
    position_of: dict[str, int] = {}
    positions_with: dict[tuple[Hashable, int], list[int]] = {}  # by a condition and a label there
    # The identifiers that most conditions have come first, as they tell best which buses are apart.
    for identifier in sorted(labels_of, key=lambda each: -len(labels_of[each])):
        labels = labels_of[identifier]
        candidates = (position for pair in labels.items() for position in positions_with.get(pair, []))
        position = next((each for each in candidates if _agree(buses[each], labels)), len(buses))
        if position == len(buses):
            buses.append({})
        for key in labels.keys() - buses[position].keys():
            buses[position][key] = labels[key]
            positions_with.setdefault((key, labels[key]), []).append(position)
        position_of[identifier] = position
    return buses, position_of


def _agree(first: _SharedBus, second: _SharedBus) -> bool:
    return all(first.get(key, label) == label for key, label in second.items())


def _shared_labels(nodes: Mapping[Hashable, _Nodes], first: xr.Dataset) -> dict[str, int]:
    """Return each identifier's label: that in the first condition that has its bus, or a new one if that is taken."""
    buses, position_of = _shared_buses(nodes)
    keys = list(nodes)
    earliest = [next(i for i, key in enumerate(keys) if key in bus) for bus in buses]
    labels = [bus[keys[i]] for bus, i in zip(buses, earliest, strict=True)]
    # A bus of the first condition that nothing identifies keeps its label too.
    taken = set(_all_labels(first)) - {bus.get(keys[0]) for bus in buses}
    highest = max([*labels, *taken])
    for position in sorted(range(len(buses)), key=earliest.__getitem__):
        if labels[position] in taken:
            highest += 1
            labels[position] = highest
        taken.add(labels[position])
    return {identifier: labels[position] for identifier, position in position_of.items()}


def _with_labels(grid: xr.Dataset, old: _Nodes, new: _Nodes, unused: Iterator[int] | None) -> xr.Dataset:
    """Return the grid with the ``new`` label of each identifier in place of the ``old``.

    A bus that nothing identifies takes one of the ``unused`` labels, or keeps its own if none are given.
    """
    all_labels = _all_labels(grid)
    present = set(all_labels)
    # A bus has several parts if another condition has its nodes apart.
    parts_of: dict[int, list[int]] = {}
    for identifier, label in old.items():
        if label in present:
            parts_of.setdefault(label, []).append(new[identifier])
    renamed = {label: label if label in parts else parts[0] for label, parts in parts_of.items()}
    if unused is not None:
        renamed |= {label: next(unused) for label in all_labels if label not in renamed}

    def relabelled(name: str) -> list[int]:
        return [renamed.get(label, label) for label in _column(grid, name)]

    values = {name: relabelled(name) for name, spec in ALL_VARIABLES.items() if spec.kind is Hashable and name in grid}
    if has_identifiers(grid):
        values["node_label"] = [new[identifier] for identifier in _column(grid, "node_identifier")]
    result = _with_values(grid.assign_coords(bus=np.array(relabelled("bus"))), values)
    whole_of: dict[int, int] = {}
    for label, parts in parts_of.items():
        whole_of |= {part: renamed[label] for part in parts if part != renamed[label]}
    return _with_fused_buses(result, whole_of) if whole_of else result


def _with_fused_buses(grid: xr.Dataset, whole_of: Mapping[int, int]) -> xr.Dataset:
    """Add the buses that another condition has apart. ``whole_of`` gives the bus here that each is a part of."""
    buses = Buses(grid)
    directory = buses.directory
    kv = buses.by_label("input_label", "input_kv")
    added: dict[str, list[Any]] = {}

    def add_row(**row: Any) -> None:
        for variable, value in row.items():
            added.setdefault(variable, []).append(value)

    for label, whole in whole_of.items():
        name = directory.names[whole]
        if whole in kv:
            add_row(input_label=label, input_name=name, input_kv=kv[whole])
        if whole in directory.left_out:
            add_row(left_out_label=label, left_out_reason=directory.left_out[whole])
        else:
            add_row(alias_label=label, alias_bus=buses.labels[directory.nodes[whole]], alias_name=name)
    return _with_values(grid, {variable: _column(grid, variable) + values for variable, values in added.items()})


def _branches(grid: xr.Dataset, dimension: str) -> list[_Branch]:
    """Return the model's branches for the dimension ``branch``, and all of the file's for ``input_branch``."""
    # A three-winding transformer with one winding switched off is a trafo, and both tables share one count.
    tables = ["trafo" if table == "trafo3w" else table for table in _column(grid, f"{dimension}_table")]
    return list(zip(tables, _column(grid, f"{dimension}_index"), strict=True))


def _branch_identifiers(grid: xr.Dataset, by_name: bool) -> dict[_Branch, list[str]]:
    """Return what identifies each branch, those that are switched off included."""
    in_model = _branches(grid, "branch")
    pairs = list(zip(_column(grid, "input_branch_identifier"), _branches(grid, "input_branch"), strict=True))
    if by_name:
        pairs += _names_as_identifiers(_column(grid, "branch_name"), in_model).items()
    found: dict[_Branch, list[str]] = {branch: [] for branch in in_model}
    for identifier, branch in pairs:
        found.setdefault(branch, []).append(identifier)
    return found


def _shared_indices(grids: Mapping[Hashable, xr.Dataset], by_name: bool) -> dict[Hashable, dict[_Branch, int]]:
    """Return, for each condition, the index that each of its branches has in all conditions."""
    identified = {key: _branch_identifiers(grid, by_name) for key, grid in grids.items()}
    highest = max([0, *(index for branches in identified.values() for _, index in branches)])
    known: dict[tuple[str, str], int] = {}  # by table and identifier
    taken: set[_Branch] = set()
    indices: dict[Hashable, dict[_Branch, int]] = {}
    for key, branches in identified.items():
        indices[key] = {}
        taken_here: set[_Branch] = set()
        for (table, own_index), identifiers in branches.items():
            index = next((known[table, each] for each in identifiers if (table, each) in known), None)
            if index is None and (table, own_index) not in taken:
                index = own_index
            elif index is None or (table, index) in taken_here:
                highest += 1
                index = highest
            for identifier in identifiers:
                known.setdefault((table, identifier), index)
            indices[key][table, own_index] = index
            taken_here.add((table, index))
            taken.add((table, index))
    return indices


def _with_indices(grid: xr.Dataset, indices: Mapping[_Branch, int]) -> xr.Dataset:
    values = {}
    for dimension in ("branch", "input_branch"):
        if f"{dimension}_index" in grid:
            values[f"{dimension}_index"] = [indices[branch] for branch in _branches(grid, dimension)]
    return _with_values(grid, values)


def _with_notes(grid: xr.Dataset, given: xr.Dataset, first: Hashable, by_name: bool) -> xr.Dataset:
    """Add the notes on how a condition was matched, and on which numbering counts if its ``given`` one has changed."""
    notes = [*assumptions_of(grid), _BY_NAME if by_name else _BY_IDENTIFIER]
    if any(_column(grid, name) != _column(given, name) for name in ("bus", "branch_index")):
        notes.append(
            Note(
                "renumbered",
                "Its file is numbered otherwise than the operating condition {first}, whose labels hold in all "
                "keywords and results. Only the notes on this file, and its machine table, go by its own.",
                first=repr(first),
            )
        )
    return with_assumptions(grid, dict.fromkeys(notes))
