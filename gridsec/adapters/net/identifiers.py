"""The identifiers that a CGMES or UCTE file gives its elements, on their way through the net to the grid."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_ENTRY = "gridsec_identifiers"


class Identifiers(NamedTuple):
    """What each of a file's own identifiers stands for in the net."""

    nodes: dict[str, int]
    """The index of the bus."""
    branches: dict[str, tuple[str, int]]
    """The table and the index of the branch, also where it is switched off and the net lacks it."""
    units: dict[str, int | None]
    """The index of the gen, or None for a unit that is switched off."""


def attach_identifiers(net: Any, identifiers: Identifiers) -> None:
    """Keep a file's identifiers with the net that was read from it."""
    net[_ENTRY] = identifiers


def identifiers_of(net: Mapping[str, Any]) -> Identifiers | None:
    """Return the identifiers of the net's file, if it has any."""
    found = net.get(_ENTRY)
    return found if isinstance(found, Identifiers) else None


def identifier_variables(net: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the grid's variables over ``input_node``, ``input_branch`` and ``input_gen``."""
    identifiers = identifiers_of(net)
    if identifiers is None:
        return {}
    running = {identifier: index for identifier, index in identifiers.units.items() if index is not None}
    return {
        "node_identifier": list(identifiers.nodes),
        "node_label": list(identifiers.nodes.values()),
        "input_branch_identifier": list(identifiers.branches),
        "input_branch_table": [table for table, _ in identifiers.branches.values()],
        "input_branch_index": [index for _, index in identifiers.branches.values()],
        "gen_identifier": list(running),
        "gen_index": list(running.values()),
    }
