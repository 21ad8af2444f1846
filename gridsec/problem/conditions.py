"""The single circuits that may be out during an attack.

The sets of equations that one question ranges over: the user's states, and each outage around a power flow.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.dynamics.conditions import FlatOutages, OperatingConditions, model_of
from gridsec.dynamics.network import Network
from gridsec.errors import GridsecError, raise_problems
from gridsec.grid.buses import Buses, plain
from gridsec.grid.check import describe_branch
from gridsec.grid.matching import matched
from gridsec.grid.power_flow import after_outage
from gridsec.grid.schema import has_own_model
from gridsec.grid.union import Union
from gridsec.limits import MAX_SOLVED_BUSES
from gridsec.notes import listing
from gridsec.numbering import Numbering, components
from gridsec.problem.inputs import as_grid, is_net


class Outage(NamedTuple):
    """One circuit: its label for the user, its rows in the grid, and its share of each."""

    label: tuple[Hashable, Hashable]
    description: str
    branches: np.ndarray
    share: np.ndarray


def circuits(grid: xr.Dataset, buses: Buses, network: Network) -> list[Outage]:
    """One circuit of each of the grid's elements. A three-winding transformer goes out whole."""
    rows: dict[tuple[str, int], list[int]] = {}
    keys = zip(grid["branch_table"].values.tolist(), grid["branch_index"].values.tolist(), strict=True)
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    share = 1 / grid["circuits"].values
    return [
        Outage(
            (buses.labels[network.ends[at[0], 0]], buses.labels[network.ends[at[0], 1]]) if key[0] == "edge" else key,
            _describe(grid, buses, network, at),
            np.array(at),
            share[at],
        )
        for key, at in rows.items()
    ]


def _describe(grid: xr.Dataset, buses: Buses, network: Network, rows: list[int]) -> str:
    """Such as ``line 7 from bus 4 to 5``. A graph's edge is known by its ends already."""
    text = describe_branch(grid, rows[0])
    ends = [buses.labels[bus] for bus in network.ends[rows].ravel() if not buses.hidden[bus]]
    if text.startswith("edge") or not ends:
        return text
    return (
        f"{text} from bus {ends[0]} to {' and '.join(map(str, ends[1:]))}" if ends[1:] else f"{text} at bus {ends[0]}"
    )


def splitting(grid: xr.Dataset, network: Network, outages: Sequence[Outage]) -> list[bool]:
    """Whether each outage cuts a bus or a machine off from the rest of its island."""
    real = ~grid["hidden"].values.astype(bool) | (grid["inertia"].values > 0) | (grid["damping"].values > 0)
    bridge, n_islands = _bridges(network), len(np.unique(network.island[real]))

    def splits(lost: np.ndarray) -> bool:
        if len(lost) <= 1 and not bridge[lost].any():
            return False
        if len(lost) == 1 and real[network.ends[lost]].all():
            return True
        # What is cut off may be a star point or an open line end alone.
        kept = network.susceptance != 0
        kept[lost] = False
        return len(np.unique(components(network.ends[kept], network.n_buses)[real])) > n_islands

    return [splits(outage.branches[outage.share == 1]) for outage in outages]


def _bridges(network: Network) -> np.ndarray:
    """Whether each branch is the only way between its ends."""
    live = network.susceptance != 0
    pairs = [(u, v) for u, v in np.sort(network.ends[live], axis=1).tolist()]
    branches = Counter(pairs)
    only_ways = {(min(pair), max(pair)) for pair in nx.bridges(nx.Graph(list(branches)))}
    bridge = np.zeros(len(live), dtype=bool)
    bridge[live] = [pair in only_ways and branches[pair] == 1 for pair in pairs]
    return bridge


def wanted_outages(grid: xr.Dataset, buses: Buses, network: Network, wanted: Any) -> tuple[list[Outage], list[Any]]:
    """The circuits that the keyword ``outages`` stands for, and the labels in it that this grid lacks."""
    known = circuits(grid, buses, network)
    if isinstance(wanted, str):
        return known, []
    by_label: dict[Any, list[Outage]] = {}
    for outage in known:
        edge = grid["branch_table"].values[outage.branches[0]] == "edge"
        for label in {outage.label, outage.label[::-1]} if edge else [outage.label]:
            by_label.setdefault(label, []).append(outage)
    found = {int(outage.branches[0]): outage for label in wanted for outage in _find(by_label, label)}
    return [found[row] for row in sorted(found)], [label for label in wanted if not _find(by_label, label)]


def listed(wanted: Any, grid: xr.Dataset, buses: Buses) -> str | list[Any] | None:
    """The keyword ``outages`` as ``"n-1"`` or a list, also where it names one circuit or can be read only once."""
    if wanted is None or isinstance(wanted, str):
        return wanted
    if not isinstance(wanted, Iterable):
        raise GridsecError(f"outages must be 'n-1' or a list such as [('line', 7)], not {wanted!r}")
    labels = list(wanted)
    if len(labels) == 2:
        is_plain = not any(isinstance(label, tuple | list | np.ndarray) for label in labels)
        if is_plain or wanted_outages(grid, buses, Network.of(grid), [labels])[0]:
            labels = [tuple(labels)]
    return [_by_labels(edge, buses) for edge in labels] if (grid["branch_table"] == "edge").all() else labels


def _by_labels(edge: Any, buses: Buses) -> Any:
    """A graph's edge, whose ends may be given by name."""
    if not isinstance(edge, tuple | list) or len(edge) != 2 or not any(isinstance(end, str) for end in edge):
        return edge
    try:
        ends = buses.directory.find(map(plain, edge), "outages")
    except GridsecError as error:
        why = str(error).removeprefix("outages: ")
        raise GridsecError(f"outages: {edge!r} is no circuit, which on a graph is a pair of buses: {why}") from None
    return tuple(buses.labels[end.positions[0]] for end in ends)


def circuits_named(name: Any, grid: xr.Dataset) -> list[tuple[str, int]]:
    """The labels of the circuits with this name, for a hint."""
    if not (isinstance(name, str) and name):
        return []
    rows = np.flatnonzero(grid["branch_name"].values == name)
    return list(dict.fromkeys((str(grid["branch_table"].values[i]), int(grid["branch_index"].values[i])) for i in rows))


def unknown_outage(label: Any, grid: xr.Dataset, buses: Buses) -> GridsecError:
    """The error for a circuit that no state of the grid has."""
    for name in label if isinstance(label, tuple) and all(isinstance(part, str) for part in label) else [label]:
        if named := circuits_named(name, grid):
            return GridsecError(f"outages: {name!r} is a name; give the circuit as {listing(named)}")
    known = listing((outage.label for outage in circuits(grid, buses, Network.of(grid))), 6)
    return GridsecError(f"outages: {label!r} is no circuit in service here; the circuits are {known}")


def _find(by_label: dict[Any, list[Outage]], label: Any) -> list[Outage]:
    try:
        return by_label.get(plain(tuple(label)), []) if isinstance(label, tuple | list) else []
    except TypeError:
        return []


Grids = Mapping[Hashable, xr.Dataset]
"""The user's states by their keys. A single grid has the key None."""


@dataclass(frozen=True, eq=False)
class Part:
    """One grid at one operating point. In the flat model, its outages are further states of the same equations."""

    key: Hashable
    grid: xr.Dataset
    conditions: OperatingConditions
    outages: tuple[Outage | None, ...]
    """What is out in each of the states, by its rows in this grid."""
    numbering: Numbering

    def local(self, name: str, values: np.ndarray, buses: Buses) -> np.ndarray:
        """A keyword's values at the buses here, from those at the question's ``buses``."""
        place, origin = self.numbering.place, self.numbering.origin
        twins = np.where(place >= 0, origin[place], np.arange(len(values)))
        if len(differing := np.flatnonzero((values != values[twins]) & ~buses.hidden)):
            both = buses.describe([twins[differing[0]], differing[0]])
            raise GridsecError(
                f"{name} differs between buses {both}, but they are one node in the state {self.key!r}, joined by "
                "closed switches; give both the same value"
            )
        return values[origin]

    def in_question(self, outage: Outage) -> Outage:
        """One of its circuits, by its rows in the question's grid."""
        return outage._replace(branches=self.numbering.rows[outage.branches])


class OmittedOutage(NamedTuple):
    """An outage that is not studied. A ``reason`` says why it has no operating point; without, it splits the grid."""

    outage: Outage
    key: Hashable
    reason: str = ""


def as_grids(network: Any, *, solve: bool = False) -> Grids:
    """The grids of one net, graph or grid, or of a mapping or a list of them."""
    if isinstance(network, list | tuple):
        network = dict(enumerate(network))
    elif is_net(network) or isinstance(network, xr.Dataset) or not isinstance(network, Mapping):
        return {None: as_grid(network, solve=solve)}
    if not network:
        raise GridsecError("network holds no state; give a net, or several such as {'summer': net_a, 'winter': net_b}")
    grids = {}
    for key, each in network.items():
        with naming_state(key):
            grids[key] = as_grid(each, solve=solve)
    return matched(grids)


@contextmanager
def naming_state(key: Hashable) -> Iterator[None]:
    """Have an error say which of several states it is about."""
    try:
        yield
    except GridsecError as error:
        if key is None:
            raise
        raise GridsecError(f"in the state {key!r}, {error}") from None


def parts_of(
    grids: Grids, union: Union, wanted: str | Sequence[Any] | None, *, may_creep: bool
) -> tuple[tuple[Part, ...], tuple[OmittedOutage, ...]]:
    """The parts for these states with the ``wanted`` outages, once each intact state is known to be stable."""
    parts: list[Part] = []
    omitted: list[OmittedOutage] = []
    unknown = [] if wanted is None or isinstance(wanted, str) else list(wanted)
    for (key, grid), numbering in zip(grids.items(), union.numberings, strict=True):
        with naming_state(key):
            model = model_of(grid)
            raise_problems("the grid", list(model.problems(grid, must_decay=True, may_creep=may_creep)))
            intact = Part(key, grid, OperatingConditions(model), (None,), numbering)
            chosen, lacking = wanted_outages(grid, Buses(grid), model.network, wanted) if wanted else ([], [])
            unknown = [label for label in unknown if any(label is each for each in lacking)]
            parts += _with_outages(intact, _not_splitting(intact, chosen, omitted, isinstance(wanted, str)), omitted)
    if unknown:
        raise unknown_outage(unknown[0], union.grid, Buses(union.grid))
    return tuple(parts), tuple(omitted)


def _not_splitting(part: Part, chosen: list[Outage], omitted: list[OmittedOutage], may_skip: bool) -> list[Outage]:
    splits = splitting(part.grid, part.conditions.intact.network, chosen) if chosen else []
    skipped = [outage for outage, split in zip(chosen, splits, strict=True) if split]
    if skipped and not may_skip:
        raise GridsecError(
            f"outages: the loss of {listing(outage.description for outage in skipped)} splits the grid; "
            "take it out of the net and study the parts as islands"
        )
    omitted += [OmittedOutage(part.in_question(outage), part.key) for outage in skipped]
    return [outage for outage, split in zip(chosen, splits, strict=True) if not split]


def _with_outages(intact: Part, outages: list[Outage], omitted: list[OmittedOutage]) -> list[Part]:
    grid = intact.grid
    if not outages:
        return [intact]
    if has_own_model(grid):
        raise GridsecError(
            "outages cannot be studied with full dynamics or a model of your own, as each would need every device "
            "started anew; load the grid once for each outage and pass those as states, or use dynamics='classical'"
        )
    if grid.attrs["operating_point"] == "flat":
        conditions = FlatOutages.of(grid, [(outage.branches, outage.share) for outage in outages])
        return [replace(intact, conditions=conditions, outages=(None, *outages))]
    if len(outages) > (most := MAX_SOLVED_BUSES // grid.sizes["bus"]):
        raise GridsecError(
            f"outages: each of the {len(outages):,} needs a power flow of its own, and on a grid of this size the "
            f"limit is {most:,}; name fewer, or use the flat model (operating_point='flat')"
        )
    parts = [intact]
    for outage in outages:
        if isinstance(part := _solved(intact, outage), str):
            omitted.append(OmittedOutage(intact.in_question(outage), intact.key, part))
        else:
            parts.append(part)
    return parts


def _solved(intact: Part, outage: Outage) -> Part | str:
    """The grid around its power flow after an outage, or why it has no stable one."""
    if isinstance(grid := after_outage(intact.grid, outage.branches, outage.share), str):
        return grid
    model = model_of(grid)
    if next(model.problems(grid, must_decay=True), None):
        return "the grid is not stable at its power flow"
    return replace(intact, grid=grid, conditions=OperatingConditions(model), outages=(outage,))


def unstable_outage(parts: Sequence[Part]) -> tuple[str, list[str]] | None:
    """The first outage in the flat model that leaves its grid unstable, and its problems."""
    for part in parts:
        for number in part.conditions.doubtful():
            problems, outage = part.conditions[number].problems(part.grid, must_decay=True), part.outages[number]
            if outage and (found := list(problems)):
                where = "the grid" if part.key is None else f"the state {part.key!r}"
                return f"{where} without {outage.description}", list(found)
    return None


def omission_notices(omitted: Sequence[OmittedOutage]) -> tuple[str, ...]:
    """A sentence that lists every outage with no operating point."""
    if not (unsolved := [each for each in omitted if each.reason]):
        return ()
    named = (
        f"{outage.description}{'' if key is None else f' in the state {key!r}'} ({reason})"
        for outage, key, reason in unsolved
    )
    return (
        "The answer does not cover these outages, as no operating point was found after them. They may be the most "
        f"dangerous, so study them apart: {listing(named, most=len(unsolved))}.",
    )
