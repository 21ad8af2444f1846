"""The union of several operating conditions of one grid: every bus and branch that any has, matched by label.

Buses that closed switches join in every condition are one bus of the union. Any others are kept apart.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses, LabelCodec
from gridsec.grid.groups import group_variables
from gridsec.grid.matching import has_identifiers
from gridsec.grid.schema import OPTIONAL_VARIABLES, POWER_FLOW_VARIABLES, VARIABLES, is_physical
from gridsec.notes import Note, listing
from gridsec.numbering import Numbering, origin_of

_SPECS = {name: spec for name, spec in (VARIABLES | OPTIONAL_VARIABLES).items() if name not in POWER_FLOW_VARIABLES}
"""The variables that a union may hold."""


class Union(NamedTuple):
    """The buses and branches of all operating conditions together."""

    grid: xr.Dataset
    """Each bus and branch as the first condition that has it gives it. It serves to name and draw, not to compute."""
    numberings: list[Numbering]
    """One for each condition."""
    notices: tuple[Note, ...]
    """Signs that the conditions are not numbered alike."""


class _HiddenNode(NamedTuple):
    """A hidden node, known by its branches, as its label means nothing in another condition."""

    branches: frozenset[tuple[str, int]]


_Nodes = dict[Hashable, int]
"""The position in one condition of each label or hidden node, the labels of fused buses included."""


class _BranchKey(NamedTuple):
    """What makes a branch the same in two conditions."""

    table: str
    number: int | None
    """The index in its table, or None for a graph's edge, whose index does not last."""
    ends: tuple[int, ...]
    """Its buses in the union, in ascending order."""
    repeat: int
    """A count among the branches that agree in all else."""


class _Source(NamedTuple):
    """Where a bus, branch or machine of the union is taken from."""

    condition: int
    position: int


def unite(grids: Mapping[Hashable, xr.Dataset]) -> Union:
    """Return the union of operating conditions whose labels agree, as :func:`gridsec.grid.matching.matched` gives."""
    conditions = list(grids.values())
    if len(conditions) == 1:
        grid = conditions[0]
        return Union(grid, [Numbering.same(grid.sizes["bus"], grid.sizes["branch"])], ())
    _check_kinds(grids)
    nodes = [_nodes(grid) for grid in conditions]
    _check_overlap(list(grids), nodes)

    members, places = _united_buses(nodes)
    labels = _labels(members, nodes)
    branches, rows = _united_branches(conditions, places)
    numberings = list(map(Numbering, places, rows))

    sources = _sources(conditions, numberings)
    values = _gathered_variables(conditions, numberings, sources, labels)
    values["susceptance"][_joined_earlier(branches, sources["branch"])] = 0
    values |= _other_labels(conditions, members, labels)
    values |= _input_buses(conditions)
    values |= group_variables(group for grid in conditions for group in Buses(grid).groups)
    names = _united_names(conditions)
    values["bus_name"] = [names.get(label, "") for label in labels]
    values["alias_name"] = [names.get(label, "") for label in values["alias_label"]]
    return Union(_dataset(conditions, labels, values), numberings, tuple(_numbering_notices(grids)))


def _stored(grid: xr.Dataset, name: str) -> list[Any]:
    """Return the values of a variable with its labels decoded, or none if the grid lacks it."""
    if name not in grid.variables:
        return []
    holds_labels = name == "bus" or _SPECS[name].kind is Hashable
    return LabelCodec.of(grid).decode(grid[name].values) if holds_labels else grid[name].values.tolist()


def _nodes(grid: xr.Dataset) -> _Nodes:
    buses = Buses(grid)
    ends = buses.ends
    elements = list(zip(_stored(grid, "branch_table"), _stored(grid, "branch_index"), strict=True))
    nodes: _Nodes = {}
    for i, key in enumerate(buses.labels):
        if buses.hidden[i]:
            rows = np.flatnonzero((ends == i).any(axis=1))
            key = _HiddenNode(frozenset(elements[row] for row in rows))
        if key in nodes:  # Two hidden nodes have the same branches.
            key = _HiddenNode(frozenset([("node", i)]))
        nodes[key] = i
    return nodes | dict(zip(_stored(grid, "alias_label"), buses.positions_in("alias_bus").tolist(), strict=True))


def _united_buses(nodes: list[_Nodes]) -> tuple[list[list[Hashable]], list[np.ndarray]]:
    """Return the labels that each bus of the union stands for, and each condition's :attr:`Numbering.place`."""
    members_at: dict[tuple[int, ...], list[Hashable]] = {}
    for key in dict.fromkeys(key for own in nodes for key in own):
        positions = tuple(own.get(key, -1) for own in nodes)
        members_at.setdefault(positions, []).append(key)
    return list(members_at.values()), list(np.array(list(members_at)).T)


def _labels(members: list[list[Hashable]], nodes: list[_Nodes]) -> list[Hashable]:
    """Return the label of each bus of the union: its first member's, or for a hidden node a number below all others."""
    numbers = [key for own in nodes for key in own if isinstance(key, int)]
    lowest = min([0, *numbers])
    return [lowest - 1 - i if isinstance(keys[0], _HiddenNode) else keys[0] for i, keys in enumerate(members)]


def _united_branches(
    conditions: list[xr.Dataset], places: list[np.ndarray]
) -> tuple[list[_BranchKey], list[np.ndarray]]:
    """Return the branches of the union, and each condition's :attr:`Numbering.rows`."""
    row_of: dict[_BranchKey, int] = {}
    rows = []
    for grid, place in zip(conditions, places, strict=True):
        own_rows = [row_of.setdefault(key, len(row_of)) for key in _branch_keys(grid, origin_of(place))]
        rows.append(np.array(own_rows, dtype=int))
    return list(row_of), rows


def _branch_keys(grid: xr.Dataset, origin: np.ndarray) -> Iterator[_BranchKey]:
    seen = Counter[Any]()
    ends = np.sort(origin[Buses(grid).ends], axis=1).tolist()
    for table, index, pair in zip(_stored(grid, "branch_table"), _stored(grid, "branch_index"), ends, strict=True):
        identity = (table, None if table == "edge" else index, tuple(pair))
        seen[identity] += 1
        yield _BranchKey(*identity, repeat=seen[identity])


def _sources(conditions: list[xr.Dataset], numberings: list[Numbering]) -> dict[str, list[_Source]]:
    """Return the sources of the union's entries, by dimension. A bus brings the machines of its own source."""
    places = np.array([numbering.place for numbering in numberings])
    first_with_bus = (places >= 0).argmax(axis=0)
    buses = [_Source(first, int(places[first, bus])) for bus, first in enumerate(first_with_bus.tolist())]
    branches: dict[int, _Source] = {}
    machines: list[_Source] = []
    for condition, (grid, numbering) in enumerate(zip(conditions, numberings, strict=True)):
        for position, row in enumerate(numbering.rows.tolist()):
            if row not in branches:
                branches[row] = _Source(condition, position)
        machine_buses = numbering.origin[Buses(grid).positions_in("machine_bus")]
        own = np.flatnonzero(first_with_bus[machine_buses] == condition)
        machines += [_Source(condition, position) for position in own.tolist()]
    return {"bus": buses, "branch": list(branches.values()), "machine": machines}


def _gathered_variables(
    conditions: list[xr.Dataset],
    numberings: list[Numbering],
    sources: Mapping[str, list[_Source]],
    labels: list[Hashable],
) -> dict[str, Any]:
    """Return the union's values of each variable of buses, branches or machines that all conditions hold."""
    gathered: dict[str, Any] = {}
    for name, spec in _SPECS.items():
        if len(spec.dims) > 1 or spec.dims[0] not in sources or any(name not in grid for grid in conditions):
            continue
        columns = []
        for grid, numbering in zip(conditions, numberings, strict=True):
            if spec.kind is Hashable:
                buses = numbering.origin[Buses(grid).positions_in(name)]
                columns.append([labels[bus] for bus in buses.tolist()])
            else:
                columns.append(grid[name].values.tolist())
        values = [columns[condition][position] for condition, position in sources[spec.dims[0]]]
        gathered[name] = values if spec.kind in (Hashable, str) else np.array(values, dtype=spec.kind)
    return gathered


def _joined_earlier(branches: list[_BranchKey], sources: list[_Source]) -> list[bool]:
    """Return whether an earlier condition joins each branch's buses. It may be the same circuit under another index."""
    first_to_join: dict[tuple[int, ...], int] = {}
    for branch, source in zip(branches, sources, strict=True):
        first_to_join.setdefault(branch.ends, source.condition)
    return [first_to_join[branch.ends] != source.condition for branch, source in zip(branches, sources, strict=True)]


def _other_labels(
    conditions: list[xr.Dataset], members: list[list[Hashable]], labels: list[Hashable]
) -> dict[str, Any]:
    """Return the variables of the buses that every condition fuses into another, or leaves out."""
    aliases = {key: label for keys, label in zip(members, labels, strict=True) for key in keys[1:]}
    present = {key for keys in members for key in keys}
    left_out = {}
    for grid in reversed(conditions):  # The first condition's reason counts.
        for label, reason in zip(_stored(grid, "left_out_label"), _stored(grid, "left_out_reason"), strict=True):
            if label not in present:
                left_out[label] = reason
    return {
        "alias_label": list(aliases),
        "alias_bus": list(aliases.values()),
        "left_out_label": list(left_out),
        "left_out_reason": list(left_out.values()),
    }


def _input_buses(conditions: list[xr.Dataset]) -> dict[str, Any]:
    """Return the variables that list every bus of the user's nets in their order, if all conditions hold them."""
    variables = ("input_label", "input_name", "input_kv")
    rows: dict[Hashable, tuple[Any, ...]] = {}
    if all("input_label" in grid for grid in conditions):
        for grid in conditions:
            for row in zip(*(_stored(grid, name) for name in variables), strict=True):
                rows.setdefault(row[0], row)
    return {name: [row[i] for row in rows.values()] for i, name in enumerate(variables)}


def _names(grid: xr.Dataset) -> dict[Hashable, str]:
    """Return the names of the user's own buses, by label."""
    shown = zip(_stored(grid, "bus"), _stored(grid, "bus_name"), _stored(grid, "hidden"), strict=True)
    fused = zip(_stored(grid, "alias_label"), _stored(grid, "alias_name"), strict=True)
    return {label: name for label, name, hidden in shown if not hidden} | dict(fused)


def _united_names(conditions: list[xr.Dataset]) -> dict[Hashable, str]:
    """Return each bus's name in the first condition that gives it one."""
    names: dict[Hashable, str] = {}
    for grid in reversed(conditions):
        names |= {label: name for label, name in _names(grid).items() if name}
    # A CGMES model has one name for the nodes that it joins, so a condition that has a bus on its own knows better.
    for grid in filter(has_identifiers, reversed(conditions)):
        fused = set(_stored(grid, "alias_label"))
        names |= {label: name for label, name in _names(grid).items() if name and label not in fused}
    return names


def _dataset(conditions: list[xr.Dataset], labels: list[Hashable], values: dict[str, Any]) -> xr.Dataset:
    codec = LabelCodec.fitting([*labels, *values["alias_label"], *values["left_out_label"]])
    variables = {
        name: (_SPECS[name].dims, _SPECS[name].array(raw, codec))
        for name, raw in values.items()
        if len(raw) or name in VARIABLES
    }
    grid_names = {grid.attrs.get("grid_name", "") for grid in conditions}
    grid_name = grid_names.pop() if len(grid_names) == 1 else ""
    attrs = conditions[0].attrs | {"labels": codec.kind, "grid_name": grid_name, "content": "union"}
    return xr.Dataset(variables, coords={"bus": codec.encode(labels)}, attrs=attrs)


def _check_kinds(grids: Mapping[Hashable, xr.Dataset]) -> None:
    graphs = [key for key, grid in grids.items() if not is_physical(grid)]
    nets = [key for key, grid in grids.items() if is_physical(grid)]
    if graphs and nets:
        raise GridsecError(
            f"the operating conditions mix a graph with a net: {graphs[0]!r} is a graph, which has no units, and "
            f"{nets[0]!r} is a net in MW and degrees, so their impacts cannot be compared; give graphs alone, or nets "
            "alone"
        )


def _check_overlap(keys: list[Hashable], nodes: list[_Nodes]) -> None:
    """Refuse a condition that is not tied to the first by buses in common, if need be through other conditions."""
    labels = [[key for key in own if not isinstance(key, _HiddenNode)] for own in nodes]
    known = set(labels[0])
    apart = list(range(1, len(keys)))
    while apart:
        joining = [condition for condition in apart if not known.isdisjoint(labels[condition])]
        if not joining:
            other = apart[0]
            raise GridsecError(
                f"the operating conditions {keys[0]!r} and {keys[other]!r} have no bus in common: the one has "
                f"{listing(map(repr, labels[0]), 4)}, and the other {listing(map(repr, labels[other]), 4)}. "
                "Buses are matched by their labels, so give operating conditions of one grid, numbered alike"
            )
        for condition in joining:
            known.update(labels[condition])
            apart.remove(condition)


def _numbering_notices(grids: Mapping[Hashable, xr.Dataset]) -> Iterator[Note]:
    """Yield a note for each condition that may not be numbered like the first."""
    first, *others = grids
    first_names = _names(grids[first])
    for key in others:
        names = _names(grids[key])
        shared = [label for label in names if label in first_names]
        renamed = [label for label in shared if first_names[label] and names[label] not in ("", first_names[label])]
        if renamed and not (has_identifiers(grids[first]) and has_identifiers(grids[key])):
            more = ", and {n_more} more {n_more:bus differs|buses differ}." if len(renamed) > 1 else "."
            yield Note(
                "bus_names_differ",
                'Bus {label} is named "{first_name}" in the operating condition {first} and "{name}" in {other}' + more,
                advice="Buses are matched by their labels, so check that the operating conditions are numbered alike.",
                label=str(renamed[0]),
                first_name=first_names[renamed[0]],
                name=names[renamed[0]],
                first=repr(first),
                other=repr(key),
                n_more=len(renamed) - 1,
            )
        elif 2 * len(shared) < max(len(first_names), len(names)):
            yield Note(
                "few_shared_buses",
                "The operating conditions {first} and {other} share only {n_shared} of their {n_first} and {n_other} "
                "buses.",
                advice="Check that these are operating conditions of one grid.",
                first=repr(first),
                other=repr(key),
                n_shared=len(shared),
                n_first=len(first_names),
                n_other=len(names),
            )
