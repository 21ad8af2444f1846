"""Which buses the user means: by label, by name, by a voltage level such as ``220 kV and up``, or by a group.

A label always comes first. Any other text is a name or a level, and failing that a group such as ``zone 11``.
``"label:"``, ``"name:"``, ``"level:"`` or ``"group:"`` before it says which is meant.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsec.errors import GridsecError, suggestion, warn
from gridsec.grid.groups import LOADS, PLANTS, Group, Wanted, find_groups, folded, group_of
from gridsec.notes import listing

PREFIX = re.compile(r"\s*(label|name|level|group)\s*:(.*)", re.IGNORECASE | re.DOTALL)
"""A text that says itself whether it is a label, a name, a level or a group."""

SETS = ("level", "group")
"""The kinds of text that stand for any number of buses."""

_KV = r"(\d+(?:\.\d+)?) ?kv"
_RANGE = rf"(?:from )?(\d+(?:\.\d+)?)(?: ?kv)? ?(?:-|–|to) ?{_KV}"
_ONE_SIDED = {
    "from": rf"(?:>=|≥|from|at least) ?{_KV}|{_KV} ?(?:\+|(?:and|or) (?:up|above|higher|more|over))",
    "above": rf"(?:>|above|over) ?{_KV}",
    "up to": rf"(?:<=|≤|up to|at most) ?{_KV}|{_KV} (?:and|or) (?:down|below|lower|less|under)",
    "below": rf"(?:<|below|under) ?{_KV}",
    "at": _KV,
}

_KV_TOLERANCE = 1e-6
"""Voltages within this share of each other are one level, as some files hold them in single precision."""

_LEVEL_EXAMPLES = "'220 kV', '220 kV and up', 'below 110 kV' or '110-220 kV'"
_GROUP_EXAMPLES = "'area 3', 'zone OREGON', 'owner 2', 'country FR', 'plants' or 'loads'"


class Level(NamedTuple):
    """The nominal voltages from ``low`` to ``high``, in kV."""

    low: float
    high: float

    def holds(self, kv: np.ndarray) -> np.ndarray:
        """Return whether each voltage belongs to the level. NaN belongs to none."""
        return (kv >= self.low) & (kv <= self.high)


def level_of(text: str) -> Level | None:
    """Return the voltage level that a text spells, if any."""
    text = " ".join(text.lower().split())
    if found := re.fullmatch(_RANGE, text):
        low, high = sorted(map(float, found.groups()))
        return Level(low * (1 - _KV_TOLERANCE), high * (1 + _KV_TOLERANCE))
    for side, pattern in _ONE_SIDED.items():
        if found := re.fullmatch(pattern, text):
            kv = float(next(filter(None, found.groups())))
            just_under = kv * (1 - _KV_TOLERANCE)
            just_over = kv * (1 + _KV_TOLERANCE)
            return {
                "from": Level(just_under, np.inf),
                "above": Level(just_over, np.inf),
                "up to": Level(0, just_over),
                "below": Level(0, just_under),
                "at": Level(just_under, just_over),
            }[side]
    return None


def is_number(text: object) -> bool:
    """Return whether a label or a name reads as a bus number."""
    return bool(re.fullmatch(r"-?[0-9]+", str(text)))


def argument_error(argument: str, problem: str) -> GridsecError:
    """Return the error for a problem with the buses that the user gave in an argument."""
    return GridsecError(f"{argument}: {problem}", keywords=[argument])


class Meant(NamedTuple):
    """The buses that one item of the user's stands for."""

    given: Any
    kind: str
    """``"label"``, ``"name"``, ``"level"`` or ``"group"``."""
    positions: list[int]


@dataclass(frozen=True)
class Directory:
    """Every bus of the input by its label, those that are fused or left out included.

    Where a method takes an ``argument``, that is the keyword in which the user gave the buses, for its messages.
    """

    nodes: Mapping[Hashable, int]
    """The position of each bus that the model has."""
    left_out: Mapping[Hashable, str]
    """Why the model lacks each of the other buses."""
    names: Mapping[Hashable, str]
    kv: np.ndarray | None
    """The nominal voltage at each position, with NaN at hidden nodes. None if the grid holds no voltages."""
    groups: Sequence[Group]

    @cached_property
    def spelt(self) -> dict[str, Hashable]:
        """The labels by their text."""
        return {str(label): label for label in (*self.nodes, *self.left_out)}

    @cached_property
    def _by_folded_name(self) -> dict[str, list[Hashable]]:
        index: dict[str, list[Hashable]] = {}
        for label, name in self.names.items():
            if name.strip():
                index.setdefault(folded(name), []).append(label)
        return index

    def find(self, items: Iterable[Any], argument: str) -> list[Meant]:
        """Return the buses of each item of one list, whose numbers must be all labels or all names."""
        found = [self.one(item, argument) for item in items]
        self._check_numbering(found, argument)
        return found

    def one(self, item: Any, argument: str) -> Meant:
        """Return the buses of one label, name, level or group."""
        if not isinstance(item, str) or self._is_label(item):
            return Meant(item, "label", [self._position_of(item, argument)])
        kind, text = _split_prefix(item)
        if kind == "label":
            return Meant(item, kind, [self._position_of(self.spelt.get(text, text), argument)])

        labels = [] if kind in SETS else self.named(text)
        wanted = group_of(text) if kind in ("", "group") and not labels else None
        if wanted:
            return Meant(item, "group", self._in_group(wanted, text, argument))
        named_nodes = {self.nodes.get(label) for label in labels}
        level = None if kind in ("name", "group") else level_of(text)
        if labels and level and self.kv is not None:
            at_level = set(np.flatnonzero(level.holds(self.kv)).tolist())
            if at_level and at_level != named_nodes:
                raise argument_error(
                    argument,
                    f"{text!r} is a voltage level, and also the name of bus {listing(labels)}; "
                    f"write 'level:{text}' or 'name:{text}'",
                )
        if level and len(named_nodes) != 1:
            return Meant(item, "level", self._at_level(level, text, argument))
        if not labels:
            raise argument_error(argument, self._why_unknown(text, kind))
        if len(named_nodes) > 1:
            as_group = f", or write 'group:{text}'" if group_of(text) else ""
            problem = f"{text!r} is the name of buses {listing(labels)}; give one by its label{as_group}"
            raise argument_error(argument, problem)
        return Meant(item, "name", [self._position_of(labels[0], argument)])

    def named(self, name: str) -> list[Hashable]:
        """Return the labels of the buses with this name, or else with one that differs only in case and spacing."""
        alike = self._by_folded_name.get(folded(name), [])
        return [label for label in alike if self.names[label] == name.strip()] or alike

    def _is_label(self, label: Any) -> bool:
        try:
            return not isinstance(label, bool) and (label in self.nodes or label in self.left_out)
        except TypeError:  # It cannot be hashed.
            return False

    def _position_of(self, label: Any, argument: str) -> int:
        if not self._is_label(label):
            if hasattr(label, "buses"):
                raise argument_error(argument, f"this is a whole {type(label).__name__}; give its .buses")
            hint = ""
            if isinstance(label, bool):
                hint = " Give the buses themselves, such as net.bus.index[mask], and not True or False for each."
            elif named := self.named(str(label)):
                hint = f" It is the name of bus {named[0]}; to go by names, write 'name:{label}'."
            raise argument_error(argument, f"there is no bus {label!r}; the buses are {listing(self.nodes)}.{hint}")
        if label in self.left_out:
            raise argument_error(
                argument, f"bus {label} is not in the model, as {self.left_out[label]}; choose another bus"
            )
        return self.nodes[label]

    def _at_level(self, level: Level, text: str, argument: str) -> list[int]:
        if self.kv is None:
            raise argument_error(
                argument,
                f"{text!r} is a voltage level, but this grid holds no voltages; name the buses, or load "
                "a saved grid again from its source",
            )
        unknown = listing(label for label, position in self.nodes.items() if np.isnan(self.kv[position]))
        lacking = f"the level of bus {unknown} is unknown, as the file gives no base voltage there"
        levels = listing(f"{kv:g}" for kv in np.unique(self.kv[np.isfinite(self.kv)])[::-1])
        if not levels:
            raise argument_error(argument, f"{text!r} is a voltage level, but {lacking}; name the buses, or add it")
        positions = np.flatnonzero(level.holds(self.kv)).tolist()
        if not positions:
            besides = f", and {lacking}" if unknown else ""
            raise argument_error(argument, f"no bus is at {text!r}; the grid's levels are {levels} kV{besides}")
        if unknown:
            warn(f"{argument}: {lacking}, so {text!r} leaves it out; add the base voltage, or name the bus too.")
        return positions

    def _in_group(self, wanted: Wanted, text: str, argument: str) -> list[int]:
        """Return the positions of a group's buses. Of buses that closed switches join, one in the group is enough."""
        try:
            labels = [label for group in find_groups(self.groups, wanted) for label in group.labels]
        except GridsecError as error:
            raise argument_error(argument, str(error)) from None
        positions = sorted({self.nodes[label] for label in labels if label in self.nodes})
        if positions:
            return positions
        if wanted.kind in (PLANTS, LOADS):
            raise argument_error(argument, f"the grid has no {wanted.kind}; name the buses")
        problem = f"no bus of {text!r} is in the model, as each is out of service or on an island with no machine"
        raise argument_error(argument, problem)

    def _why_unknown(self, text: str, kind: str) -> str:
        """Return the problem with a text that is no bus's name and no level, with a hint at what was meant."""
        if kind == "level":
            return f"{text!r} is no voltage level; write such as {_LEVEL_EXAMPLES}"
        if kind == "group":
            return f"{text!r} is no group of buses; write such as {_GROUP_EXAMPLES}"
        names = [name for name in self.names.values() if name]
        hint = "" if is_number(text) else suggestion(text, names)
        if text in self.spelt:
            hint = f" For the bus with that label, give {self.spelt[text]!r}, or 'label:{text}'."
        elif not hint and re.search(r"\d\s*kv", text, re.IGNORECASE):
            hint = f" A voltage level is written as {_LEVEL_EXAMPLES}."
        elif alike := [group for group in self.groups if group.name and folded(group.name) == folded(text)]:
            hint = f" For all buses of that {alike[0].kind}, write '{alike[0].kind} {text}'."
        if kind == "name":
            known = f"the names are {listing(map(repr, names))}" if names else "the buses have no names"
            return f"there is no bus named {text!r}; {known}.{hint}"
        return f"there is no bus {text!r}; the buses are {listing(self.nodes)}.{hint}"

    def _check_numbering(self, found: Sequence[Meant], argument: str) -> None:
        """Refuse a list that mixes numbers of both kinds, and warn of a name that is also another bus's label."""
        names = [meant.given for meant in found if meant.kind == "name" and self._is_other_number(meant)]
        labels = [meant.given for meant in found if meant.kind == "label" and is_number(_bare(meant))]
        if names and labels:
            raise GridsecError(
                f"{argument} mixes two numberings, as {labels[0]!r} is a bus's label and {names[0]!r} is "
                "a bus's name; give all by label, or all by name",
                keywords=[argument],
            )
        ambiguous = [name.strip() for name in names if name.strip() in self.spelt]
        if ambiguous:
            name = ambiguous[0]
            warn(
                f"{argument}: a text is read as a bus's name, so {name!r} is the bus with the label "
                f"{self.named(name)[0]}, and not bus {name}. Write 'name:{name}' to confirm that, or {name} with no "
                "quotes for the label."
            )

    def _is_other_number(self, meant: Meant) -> bool:
        """Return whether a name is a number other than its own bus's label, which would fit both numberings."""
        name = _bare(meant)
        return is_number(name) and self.nodes.get(self.spelt.get(name)) != meant.positions[0]


def _split_prefix(text: str) -> tuple[str, str]:
    """Return the kind that a text's prefix names, if any, and the rest of the text."""
    found = PREFIX.fullmatch(text)
    return (found[1].lower(), found[2].strip()) if found else ("", text.strip())


def _bare(meant: Meant) -> str:
    """Return what the user gave, as a text without its prefix."""
    return _split_prefix(str(meant.given))[1]
