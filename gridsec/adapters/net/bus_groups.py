"""The areas, zones, owners, countries and regions of a net's buses, from the columns of ``net.bus``.

The column ``zone`` holds a number or a name. Beside a number, ``zone_name`` may hold the name. The other kinds of group
go alike, and the readers of files fill these columns in.
"""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from gridsec.adapters.net.in_service import text_of
from gridsec.grid.groups import NUMBERED_KINDS, STORED_KINDS, Group, group_variables
from gridsec.grid.naming import is_number

GROUP_COLUMNS = (*STORED_KINDS, *(f"{kind}_name" for kind in NUMBERED_KINDS))


def bus_group_variables(bus: pd.DataFrame, labels: list[Hashable]) -> dict[str, list[Any]]:
    """Return the grid's variables on the groups of a bus table, whose rows have these labels."""
    members: dict[tuple[str, str, str], list[Hashable]] = {}
    for kind in STORED_KINDS:
        for label, value, name in zip(labels, _texts(bus, kind), _texts(bus, f"{kind}_name"), strict=True):
            if kind in NUMBERED_KINDS and is_number(value):
                number = (value.lstrip("0") or "0") if value.isdigit() else value
                members.setdefault((kind, number, name), []).append(label)
            elif value:
                members.setdefault((kind, "", value), []).append(label)
    return group_variables(Group(*key, own) for key, own in members.items())


def _texts(bus: pd.DataFrame, column: str) -> list[str]:
    return [text_of(value) for value in bus[column].tolist()] if column in bus else [""] * len(bus)
