"""Groups of buses that one text names: an area, a zone, an owner, a country or a region, or all plants or loads."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridsec.errors import GridsecError, suggestion
from gridsec.notes import listing

NUMBERED_KINDS = ("area", "zone", "owner")
"""The kinds of group in a PSS/E or MATPOWER file. Each group has a number, and may have a name."""

GEOGRAPHICAL_KINDS = ("country", "region", "subregion")
"""The kinds of group in a UCTE or CGMES file, which have names alone."""

STORED_KINDS = (*NUMBERED_KINDS, *GEOGRAPHICAL_KINDS)

PLANTS = "plants"
LOADS = "loads"
"""The two groups that follow from a grid's machines and loads."""

_GROUP = re.compile(rf"({'|'.join(STORED_KINDS)})(?:\s*[:=]\s*|\s+|(?=\d))(.+)|({PLANTS}|{LOADS})", re.IGNORECASE)

MOST_LISTED = 30
"""How many groups an error lists."""


class Group(NamedTuple):
    """One area, zone or other group, with its buses."""

    kind: str
    number: str
    name: str
    """Either of the two may be empty."""
    labels: list[Hashable]
    """Its buses in the input, those that are fused or left out included."""

    @property
    def title(self) -> str:
        """Its number and its name, such as ``11 ("OREGON")``."""
        if self.number and self.name not in ("", self.number):
            return f'{self.number} ("{self.name}")'
        return self.number or self.name


class Wanted(NamedTuple):
    """What a text asks for: a kind of group, and its number or name."""

    kind: str
    key: str


def folded(name: str) -> str:
    """Return a name without the differences of letter case and spacing."""
    return " ".join(name.casefold().split())


def group_of(text: str) -> Wanted | None:
    """Return the group that a text such as ``zone 11`` or ``plants`` asks for, if it has that form."""
    found = _GROUP.fullmatch(text.strip())
    if not found:
        return None
    return Wanted(found[3].lower(), "") if found[3] else Wanted(found[1].lower(), found[2].strip("'\" "))


def find_groups(groups: Sequence[Group], wanted: Wanted) -> list[Group]:
    """Return the groups that are asked for. They are several where operating conditions name one group differently.

    A UCTE or CGMES grid has no areas or zones, so there those words find a country or a region too.
    """
    kinds = [wanted.kind]
    has_own_kind = any(group.kind == wanted.kind for group in groups)
    if wanted.kind in GEOGRAPHICAL_KINDS or (wanted.kind in ("area", "zone") and not has_own_kind):
        kinds += GEOGRAPHICAL_KINDS
    for kind in kinds:
        found = _matching([group for group in groups if group.kind == kind], wanted)
        if found:
            return found
    raise GridsecError(_why_unknown(groups, wanted, kinds))


def _matching(groups: list[Group], wanted: Wanted) -> list[Group]:
    """Return those of one kind's groups that have the wanted number, or else the wanted name."""
    key = folded(wanted.key)
    number = (key.lstrip("0") or "0") if key.isdigit() else key
    numbered = [group for group in groups if group.number == number]
    if numbered and (number or wanted.kind in (PLANTS, LOADS)):
        return numbered
    # In many nets the zones are called "Zone 1" and so on.
    named = [group for group in groups if key and folded(group.name) in (key, f"{wanted.kind} {key}")]
    if len({group.number for group in named}) > 1:
        titles = listing((group.title for group in named), MOST_LISTED)
        raise GridsecError(f"{wanted.key!r} is the name of the {_plural(wanted.kind)} {titles}; give their numbers")
    return named


def _why_unknown(groups: Sequence[Group], wanted: Wanted, kinds: list[str]) -> str:
    """Return the problem with a group that the grid lacks, and those that it has."""
    opening = f"there is no {wanted.kind} {wanted.key!r}"
    known = [group for group in groups if group.kind in kinds]
    if known:
        hint = "" if wanted.key.isdigit() else suggestion(wanted.key, [group.name for group in known if group.name])
        if "," in wanted.key:
            hint = f" Give several as a list, such as ['{wanted.kind} 1', '{wanted.kind} 2']."
        return f"{opening}; {_listed(known)}.{hint}"
    others = [group for group in groups if group.kind in STORED_KINDS]
    if others:
        return f"{opening}, as this grid holds no {_plural(wanted.kind)}; {_listed(others)}"
    return (
        f"{opening}, as this grid holds no areas, zones or owners; name the buses, fill in net.bus.zone, or load a "
        "grid that an earlier release saved again from its source"
    )


def _listed(groups: Sequence[Group]) -> str:
    """Return a clause for each kind, such as ``the zones are 1 ("ALBERTA"), 2``."""
    titles: dict[str, dict[str, None]] = {}
    for group in groups:
        titles.setdefault(group.kind, {})[group.title] = None
    return "; ".join(f"the {_plural(kind)} are {listing(own, MOST_LISTED)}" for kind, own in titles.items())


def _plural(kind: str) -> str:
    return "countries" if kind == "country" else f"{kind}s"


# How a grid stores its groups.


def group_variables(groups: Iterable[Group]) -> dict[str, list[Any]]:
    """Return the grid's variables over ``bus_group`` and ``member``. Groups that agree in all but buses become one."""
    members: dict[tuple[str, str, str], dict[Hashable, None]] = {}
    for kind, number, name, labels in groups:
        members.setdefault((kind, number, name), {}).update(dict.fromkeys(labels))
    keys = sorted(members, key=lambda key: (key[0], len(key[1]), key[1], key[2]))
    return {
        "group_kind": [kind for kind, _, _ in keys],
        "group_number": [number for _, number, _ in keys],
        "group_name": [name for _, _, name in keys],
        "member_label": [label for key in keys for label in members[key]],
        "member_group": [row for row, key in enumerate(keys) for _ in members[key]],
    }


def stored_groups(grid: xr.Dataset, member_labels: list[Hashable]) -> list[Group]:
    """Return the groups that a grid holds, given its variable ``member_label`` as labels."""
    if "group_kind" not in grid:
        return []
    columns = (grid[name].values.tolist() for name in ("group_kind", "group_number", "group_name"))
    groups = [Group(kind, number, name, []) for kind, number, name in zip(*columns, strict=True)]
    rows = grid["member_group"].values.tolist() if member_labels else []
    for label, row in zip(member_labels, rows, strict=True):
        groups[row].labels.append(label)
    return groups


def has_plant(grid: xr.Dataset, machine_buses: np.ndarray) -> np.ndarray:
    """Return whether each bus has a machine or any generation. ``machine_buses`` holds the machines' positions."""
    is_plant = (grid["generation"].values != 0) | (grid["inertia"].values > 0)
    is_plant[machine_buses] = True
    return is_plant
