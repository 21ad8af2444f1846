"""The buses and branches of several states of one grid, matched by their labels."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.buses import Buses, LabelCodec
from gridsec.grid.matching import has_identifiers, matched
from gridsec.grid.schema import OPTIONAL_VARIABLES, POWER_FLOW_VARIABLES, VARIABLES, is_physical
from gridsec.notes import listing
from gridsec.numbering import Numbering, origin_of

_SPECS = {name: spec for name, spec in (VARIABLES | OPTIONAL_VARIABLES).items() if name not in POWER_FLOW_VARIABLES}


class Union(NamedTuple):
    """A grid with all that any state has, as the first state that has it gives it. It names and draws, and no more."""

    grid: xr.Dataset
    numberings: list[Numbering]
    """One for each state."""
    notices: tuple[str, ...]


def unite(grids: Mapping[Hashable, xr.Dataset]) -> Union:
    """Buses that closed switches join in every state are one bus of the union. Others are kept apart."""
    grids = matched(grids)
    states = list(grids.values())
    if len(states) == 1:
        return Union(states[0], [Numbering.same(states[0].sizes["bus"], states[0].sizes["branch"])], ())
    _check_kinds(grids)
    nodes = [_nodes(grid) for grid in states]
    _check_overlap(list(grids), nodes)
    fused: dict[tuple[int, ...], list[Hashable]] = {}
    for key in dict.fromkeys(key for each in nodes for key in each):
        fused.setdefault(tuple(each.get(key, -1) for each in nodes), []).append(key)
    places = list(np.array(list(fused)).T)
    labels = _labels([keys[0] for keys in fused.values()], nodes)

    origins = [origin_of(place) for place in places]
    branches = [list(_branch_keys(grid, origin)) for grid, origin in zip(states, origins, strict=True)]
    row_of = {key: row for row, key in enumerate(dict.fromkeys(key for each in branches for key in each))}
    rows = [np.array([row_of[key] for key in each], dtype=int) for each in branches]

    taken = _first_entries(states, places, origins, rows)
    values = {name: _gathered(states, name, taken, origins, labels) for name in _shared_variables(states, taken)}
    values["susceptance"][_repeated(taken["branch"], [key[-1] for key in row_of])] = 0
    names = {label: name for grid in states[::-1] for label, name in _names(grid).items() if name}
    names |= _names_of_split_buses(states)
    values["bus_name"] = [names.get(label, "") for label in labels]
    values |= _other_labels(states, list(fused.values()), labels)
    values["alias_name"] = [names.get(label, "") for label in values["alias_label"]]
    values |= _input_buses(states)
    return Union(_dataset(states, labels, values), list(map(Numbering, places, rows)), tuple(_doubts(grids)))


class _Star(NamedTuple):
    """Stands for a hidden node, whose label means nothing in another state."""

    branches: frozenset[tuple[str, int]]


def _stored(grid: xr.Dataset, name: str) -> list[Any]:
    if name not in grid.variables:
        return []
    holds_labels = name == "bus" or _SPECS[name].kind is Hashable
    return LabelCodec.of(grid).decode(grid[name].values) if holds_labels else grid[name].values.tolist()


def _nodes(grid: xr.Dataset) -> dict[Hashable, int]:
    """The position of each label, those of fused buses included."""
    buses = Buses(grid)
    ends = buses.ends
    elements = list(zip(_stored(grid, "branch_table"), _stored(grid, "branch_index"), strict=True))
    nodes: dict[Hashable, int] = {}
    for i, label in enumerate(buses.labels):
        if buses.hidden[i]:
            label = _Star(frozenset(elements[row] for row in np.flatnonzero((ends == i).any(axis=1))))
        nodes[_Star(frozenset([("node", i)])) if label in nodes else label] = i
    return nodes | dict(zip(_stored(grid, "alias_label"), buses.positions_in("alias_bus").tolist(), strict=True))


def _labels(keys: list[Hashable], nodes: list[dict[Hashable, int]]) -> list[Hashable]:
    """A hidden node gets a number below those of all buses."""
    lowest = min([0, *(key for each in nodes for key in each if isinstance(key, int))])
    return [lowest - 1 - i if isinstance(key, _Star) else key for i, key in enumerate(keys)]


def _branch_keys(grid: xr.Dataset, origin: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """A graph's edges have no index that lasts, so they are counted between their ends."""
    seen = Counter[Any]()
    ends = np.sort(origin[Buses(grid).ends], axis=1)
    for table, index, pair in zip(_stored(grid, "branch_table"), _stored(grid, "branch_index"), ends, strict=True):
        key = table, None if table == "edge" else index, tuple(pair.tolist())
        seen[key] += 1
        yield seen[key], *key


_Entries = list[tuple[int, int]]
"""For each entry of a dimension of the union: the state that it is taken from, and its position there."""


def _first_entries(
    states: list[xr.Dataset], places: list[np.ndarray], origins: list[np.ndarray], rows: list[np.ndarray]
) -> dict[str, _Entries]:
    state_of_bus = (np.array(places) >= 0).argmax(axis=0)
    branches: dict[int, tuple[int, int]] = {}
    machines: _Entries = []
    for state, grid in enumerate(states):
        for position, row in enumerate(rows[state].tolist()):
            branches.setdefault(row, (state, position))
        at = origins[state][Buses(grid).positions_in("machine_bus")]
        machines += [(state, position) for position in np.flatnonzero(state_of_bus[at] == state).tolist()]
    return {
        "bus": [(state, int(places[state][bus])) for bus, state in enumerate(state_of_bus.tolist())],
        "branch": list(branches.values()),
        "machine": machines,
    }


def _shared_variables(states: list[xr.Dataset], taken: dict[str, _Entries]) -> list[str]:
    return [
        name
        for name, spec in _SPECS.items()
        if len(spec.dims) == 1 and spec.dims[0] in taken and all(name in grid for grid in states)
    ]


def _gathered(
    states: list[xr.Dataset], name: str, taken: dict[str, _Entries], origins: list[np.ndarray], labels: list[Hashable]
) -> Any:
    spec = _SPECS[name]
    if spec.kind is Hashable:
        at = [origin[Buses(grid).positions_in(name)] for grid, origin in zip(states, origins, strict=True)]
        return [labels[at[state][position]] for state, position in taken[spec.dims[0]]]
    columns = [grid[name].values.tolist() for grid in states]
    values = [columns[state][position] for state, position in taken[spec.dims[0]]]
    return values if spec.kind is str else np.array(values, dtype=spec.kind)


def _repeated(branches: _Entries, pairs: list[tuple[int, int]]) -> list[bool]:
    """Whether an earlier state joins the same two buses. It may be the same circuit under another index."""
    first: dict[tuple[int, int], int] = {}
    return [first.setdefault(pair, state) != state for (state, _), pair in zip(branches, pairs, strict=True)]


def _other_labels(states: list[xr.Dataset], fused: list[list[Hashable]], labels: list[Hashable]) -> dict[str, Any]:
    """The buses that are fused into another in every state, and those that every state leaves out."""
    aliases = [(key, label) for keys, label in zip(fused, labels, strict=True) for key in keys[1:]]
    present = {key for keys in fused for key in keys}
    left_out = {
        label: reason
        for grid in states[::-1]
        for label, reason in zip(_stored(grid, "left_out_label"), _stored(grid, "left_out_reason"), strict=True)
        if label not in present
    }
    return {
        "alias_label": [key for key, _ in aliases],
        "alias_bus": [label for _, label in aliases],
        "left_out_label": list(left_out),
        "left_out_reason": list(left_out.values()),
    }


def _input_buses(states: list[xr.Dataset]) -> dict[str, Any]:
    """Every bus of the users' nets, in their order."""
    columns, rows = ("input_label", "input_name", "input_kv"), dict[Hashable, tuple[Any, ...]]()
    for grid in states if all(columns[0] in grid for grid in states) else ():
        for row in zip(*(_stored(grid, name) for name in columns), strict=True):
            rows.setdefault(row[0], row)
    return {name: [row[i] for row in rows.values()] for i, name in enumerate(columns)}


def _names(grid: xr.Dataset) -> dict[Hashable, str]:
    """Those of the user's own buses."""
    shown = zip(_stored(grid, "bus"), _stored(grid, "bus_name"), _stored(grid, "hidden"), strict=True)
    fused = zip(_stored(grid, "alias_label"), _stored(grid, "alias_name"), strict=True)
    return {label: name for label, name, hidden in shown if not hidden} | dict(fused)


def _names_of_split_buses(states: list[xr.Dataset]) -> dict[Hashable, str]:
    """A CGMES model has one name for the nodes that it joins, so a bus is named by a state that has it on its own."""
    names: dict[Hashable, str] = {}
    for grid in filter(has_identifiers, reversed(states)):
        fused = set(_stored(grid, "alias_label"))
        names |= {label: name for label, name in _names(grid).items() if name and label not in fused}
    return names


def _dataset(states: list[xr.Dataset], labels: list[Hashable], values: dict[str, Any]) -> xr.Dataset:
    codec = LabelCodec.fitting([*labels, *values["alias_label"], *values["left_out_label"]])
    variables = {
        name: (_SPECS[name].dims, _SPECS[name].array(raw, codec))
        for name, raw in values.items()
        if len(raw) or name in VARIABLES
    }
    titles = {grid.attrs.get("grid_name", "") for grid in states}
    attrs = states[0].attrs | {"labels": codec.kind, "grid_name": titles.pop() if len(titles) == 1 else ""}
    return xr.Dataset(variables, coords={"bus": codec.encode(labels)}, attrs=attrs | {"content": "union"})


def _check_kinds(grids: Mapping[Hashable, xr.Dataset]) -> None:
    graphs = [key for key, grid in grids.items() if not is_physical(grid)]
    if 0 < len(graphs) < len(grids):
        net = next(key for key in grids if key not in graphs)
        raise GridsecError(
            f"the states mix a graph with a net: {graphs[0]!r} is a graph, which has no units, and {net!r} is a net "
            "in MW and degrees, so their impacts cannot be compared; give graphs alone, or nets alone"
        )


def _check_overlap(keys: list[Hashable], nodes: list[dict[Hashable, int]]) -> None:
    """Every state must be tied to the first by buses in common, if need be through other states."""
    labels = [[label for label in each if not isinstance(label, _Star)] for each in nodes]
    known, apart = set(labels[0]), list(range(1, len(keys)))
    while joining := [state for state in apart if not known.isdisjoint(labels[state])]:
        known.update(label for state in joining for label in labels[state])
        apart = [state for state in apart if state not in joining]
    if apart:
        first, other = (listing(map(repr, labels[state]), 4) for state in (0, apart[0]))
        raise GridsecError(
            f"the states {keys[0]!r} and {keys[apart[0]]!r} have no bus in common: the one has {first}, and the other "
            f"{other}. Buses are matched by their labels, so give states of one grid, numbered alike"
        )


def _doubts(grids: Mapping[Hashable, xr.Dataset]) -> Iterator[str]:
    """Signs that the states are not numbered alike."""
    (first, known), *others = ((key, _names(grid)) for key, grid in grids.items())
    for key, names in others:
        shared = [label for label in names if label in known]
        renamed = [label for label in shared if known[label] and names[label] not in ("", known[label])]
        if renamed and not (has_identifiers(grids[first]) and has_identifiers(grids[key])):
            label = renamed[0]
            yield (
                f'Bus {label} is named "{known[label]}" in the state {first!r} and "{names[label]}" in {key!r}'
                + (f", and {len(renamed) - 1} more buses differ" if len(renamed) > 1 else "")
                + ". Buses are matched by their labels, so check that the states are numbered alike."
            )
        elif 2 * len(shared) < max(len(known), len(names)):
            yield (
                f"The states {first!r} and {key!r} share only {len(shared)} of their {len(known)} and {len(names)} "
                "buses. Check that these are states of one grid."
            )
