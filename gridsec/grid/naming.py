"""Voltage levels as people write them, such as ``220 kV and up``.

Which buses the user means: by label, by name or by voltage level.

A label always comes first, and any other text is a name or a level. ``"label:"``, ``"name:"`` or ``"level:"`` before
it says which is meant.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsec.errors import GridsecError, suggestion, warn
from gridsec.notes import listing

_KV = r"(\d+(?:\.\d+)?) ?kv"
_ONE_SIDED = {
    "from": rf"(?:>=|≥|from|at least) ?{_KV}|{_KV} ?(?:\+|(?:and|or) (?:up|above|higher|more|over))",
    "above": rf"(?:>|above|over) ?{_KV}",
    "up to": rf"(?:<=|≤|up to|at most) ?{_KV}|{_KV} (?:and|or) (?:down|below|lower|less|under)",
    "below": rf"(?:<|below|under) ?{_KV}",
    "at": _KV,
}
_RANGE = rf"(?:from )?(\d+(?:\.\d+)?)(?: ?kv)? ?(?:-|–|to) ?{_KV}"

ROUNDING = 1e-6
"""Voltages this close are one level, as some files hold them in single precision."""

EXAMPLES = "'220 kV', '220 kV and up', 'below 110 kV' or '110-220 kV'"


class Level(NamedTuple):
    """The nominal voltages from ``low`` to ``high``, in kV."""

    low: float
    high: float

    def holds(self, kv: np.ndarray) -> np.ndarray:
        """Whether each voltage belongs to it. NaN belongs to none."""
        return (kv >= self.low) & (kv <= self.high)


def level_of(text: str) -> Level | None:
    """The level that a text spells, if any."""
    text = " ".join(text.lower().split())
    if found := re.fullmatch(_RANGE, text):
        low, high = sorted(map(float, found.groups()))
        return Level(low * (1 - ROUNDING), high * (1 + ROUNDING))
    for side, pattern in _ONE_SIDED.items():
        if found := re.fullmatch(pattern, text):
            kv = float(next(filter(None, found.groups())))
            under, over = kv * (1 - ROUNDING), kv * (1 + ROUNDING)
            ends = {"from": (under, np.inf), "above": (over, np.inf), "up to": (0, over), "below": (0, under)}
            return Level(*ends.get(side, (under, over)))
    return None


PREFIX = re.compile(r"\s*(label|name|level)\s*:(.*)", re.IGNORECASE | re.DOTALL)


def is_number(text: object) -> bool:
    """Whether a label or a name reads as a bus number."""
    return bool(re.fullmatch(r"-?[0-9]+", str(text)))


class Meant(NamedTuple):
    """What the user gave, whether it is a ``"label"``, a ``"name"`` or a ``"level"``, and its buses' positions."""

    given: Any
    kind: str
    positions: list[int]


@dataclass(frozen=True)
class Directory:
    """Every bus of the input by its label, those that are fused or left out included."""

    nodes: Mapping[Hashable, int]
    """The position of each that the model has."""
    left_out: Mapping[Hashable, str]
    """Why it lacks each of the others."""
    names: Mapping[Hashable, str]
    kv: np.ndarray | None
    """By position; NaN at hidden nodes."""

    def find(self, items: Iterable[Any], argument: str) -> list[Meant]:
        """The buses of each item of one list, whose numbers must be all labels or all names."""
        found = [self.one(item, argument) for item in items]
        self._check_numbering(found, argument)
        return found

    def named(self, name: str) -> list[Hashable]:
        """The labels of the buses with this name, or else with one that differs only in case and spacing."""
        alike = self._by_name.get(_folded(name), [])
        return [label for label in alike if self.names[label] == name.strip()] or alike

    @cached_property
    def spelt(self) -> dict[str, Hashable]:
        """The labels by their text."""
        return {str(label): label for label in (*self.nodes, *self.left_out)}

    @cached_property
    def _by_name(self) -> dict[str, list[Hashable]]:
        index: dict[str, list[Hashable]] = {}
        for label, name in self.names.items():
            if name.strip():
                index.setdefault(_folded(name), []).append(label)
        return index

    def one(self, item: Any, argument: str) -> Meant:
        """The buses of one label, name or level."""
        if not isinstance(item, str) or self._is_label(item):
            return Meant(item, "label", [self._by_label(item, argument)])
        kind, text = _split(item)
        if kind == "label":
            return Meant(item, kind, [self._by_label(self.spelt.get(text, text), argument)])
        labels = [] if kind == "level" else self.named(text)
        level = None if kind == "name" else level_of(text)
        if labels and level and self.kv is not None:
            at_level = np.flatnonzero(level.holds(self.kv)).tolist()
            if at_level and set(at_level) != {self.nodes.get(label) for label in labels}:
                raise GridsecError(
                    f"{argument}: {text!r} is a voltage level, and also the name of bus {listing(labels)}; "
                    f"write 'level:{text}' or 'name:{text}'"
                )
        if level and (not labels or len({self.nodes.get(label) for label in labels}) > 1):
            return Meant(item, "level", self._at_level(level, text, argument))
        if labels:
            return Meant(item, "name", [self._by_names(labels, text, argument)])
        raise GridsecError(f"{argument}: {self._why_no_name(text, kind)}")

    def _is_label(self, label: Any) -> bool:
        try:
            return not isinstance(label, bool) and (label in self.nodes or label in self.left_out)
        except TypeError:
            return False

    def _by_label(self, label: Any, argument: str) -> int:
        if not self._is_label(label):
            hint = ""
            if isinstance(label, bool):
                hint = " Give the buses themselves, such as net.bus.index[mask], and not True or False for each."
            elif named := self.named(str(label)):
                hint = f" It is the name of bus {named[0]}; to go by names, write 'name:{label}'."
            raise GridsecError(f"{argument}: there is no bus {label!r}; {self._known()}{hint}")
        if label in self.left_out:
            raise GridsecError(
                f"{argument}: bus {label} is not in the model, as {self.left_out[label]}; choose another bus"
            )
        return self.nodes[label]

    def _by_names(self, labels: list[Hashable], name: str, argument: str) -> int:
        if len(labels) > 1 and len({self.nodes.get(label) for label in labels}) > 1:
            raise GridsecError(f"{argument}: {name!r} is the name of buses {listing(labels)}; give one by its label")
        return self._by_label(labels[0], argument)

    def _at_level(self, level: Level, text: str, argument: str) -> list[int]:
        if self.kv is None:
            raise GridsecError(
                f"{argument}: {text!r} is a voltage level, but this grid holds no voltages; name the buses, or load "
                "a saved grid again from its source"
            )
        unknown = listing(label for label, position in self.nodes.items() if np.isnan(self.kv[position]))
        lacking = f"the level of bus {unknown} is unknown, as the file gives no base voltage there"
        levels = listing(f"{kv:g}" for kv in np.unique(self.kv[np.isfinite(self.kv)])[::-1])
        if not levels:
            raise GridsecError(f"{argument}: {text!r} is a voltage level, but {lacking}; name the buses, or add it")
        if not level.holds(self.kv).any():
            besides = f", and {lacking}" if unknown else ""
            raise GridsecError(f"{argument}: no bus is at {text!r}; the grid's levels are {levels} kV{besides}")
        if unknown:
            warn(f"{argument}: {lacking}, so {text!r} leaves it out; add the base voltage, or name the bus too.")
        return np.flatnonzero(level.holds(self.kv)).tolist()

    def _known(self) -> str:
        return f"the buses are {listing(self.nodes)}."

    def _why_no_name(self, text: str, kind: str) -> str:
        if kind == "level":
            return f"{text!r} is no voltage level; write such as {EXAMPLES}"
        names = [name for name in self.names.values() if name]
        hint = "" if is_number(text) else suggestion(text, names)
        if text in self.spelt:
            hint = f" For the bus with that label, give {self.spelt[text]!r}, or 'label:{text}'."
        elif not hint and re.search(r"\d\s*kv", text, re.IGNORECASE):
            hint = f" A voltage level is written as {EXAMPLES}."
        if kind == "name":
            known = f"the names are {listing(map(repr, names))}" if names else "the buses have no names"
            return f"there is no bus named {text!r}; {known}.{hint}"
        return f"there is no bus {text!r}; {self._known()}{hint}"

    def _check_numbering(self, found: Sequence[Meant], argument: str) -> None:
        """A name that is also its own bus's label belongs to both numberings."""
        names = [
            meant
            for meant in found
            if meant.kind == "name"
            and is_number(text := _split(meant.given)[1])
            and self.nodes.get(self.spelt.get(text)) != meant.positions[0]
        ]
        labels = [meant for meant in found if meant.kind == "label" and is_number(_split(str(meant.given))[1])]
        if names and labels:
            raise GridsecError(
                f"{argument} mixes two numberings, as {labels[0].given!r} is a bus's label and {names[0].given!r} is "
                "a bus's name; give all by label, or all by name"
            )
        if rivals := [meant.given for meant in names if meant.given.strip() in self.spelt]:
            name = rivals[0].strip()
            warn(
                f"{argument}: a text is read as a bus's name, so {name!r} is the bus with the label "
                f"{self.named(name)[0]}, and not bus {name}. Write 'name:{name}' to confirm that, or {name} with no "
                "quotes for the label."
            )


def _split(text: str) -> tuple[str, str]:
    """The kind that a prefix names, if any, and the rest."""
    found = PREFIX.fullmatch(text)
    return (found[1].lower(), found[2].strip()) if found else ("", text.strip())


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
