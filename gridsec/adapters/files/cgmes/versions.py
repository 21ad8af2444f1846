"""Noticing that two documents are versions of one profile, of which neither may win in silence.

Names and headers are often wrong, so this goes by what the documents say.
"""

import math
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from gridsec.errors import GridsecError

STATE = ("p", "q", "step", "sections", "open", "connected", "TopologicalNode")
"""Two files that differ in one of these describe two states of the grid."""

_CONNECTIONS = ("ConnectivityNode", "ConductingEquipment", "Terminal")
_REMARKS = {"name", "shortName", "aliasName", "description", "mRID", "energyIdentCodeEic"}
_SOLVED_FOR = ("TopologicalNode", "Terminal", "TapChanger", "ShuntCompensator", "ConductingEquipment")


class Description(NamedTuple):
    """What one document says of one object. A reference holds the other's key, and a choice its last word."""

    key: str
    kind: str
    values: dict[str, str]
    is_definition: bool = False
    """Whether the document brings the object in. Others may describe it under one of its base classes."""


class Versions:
    """What each document has said so far."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._names: list[str] = []
        self._sizes: list[int] = []
        self._said: dict[Hashable, list[tuple[int, Description]]] = {}

    def check(self, descriptions: list[Description], name: str) -> None:
        """Refuse a document that contradicts another, or repeats most of one but not all. A plain copy passes."""
        this, size = len(self._names), 0
        self._names.append(name)
        shared, differing = Counter[int](), set[int]()
        for new in descriptions:
            if new.kind == "FullModel" or not new.key:
                continue
            attributes = new.values.keys() - _REMARKS
            size += len(attributes)
            earlier = self._said.setdefault(_topic(new), [])
            for document, old in earlier:
                common = attributes & old.values.keys()
                shared[document] += len(common)
                changed = [each for each in sorted(common) if _value(old.values[each]) != _value(new.values[each])]
                if changed:
                    differing.add(document)
                # The solutions of two neighbours both have a voltage for the nodes on their border.
                if old.key == new.key and (decisive := [each for each in changed if _is_decisive(each, new)]):
                    raise self._contradiction(document, old, new, decisive[0])
            if not earlier or earlier[-1] != (this, new):
                earlier.append((this, new))
        self._sizes.append(size)
        for document, count in shared.items():
            larger = max(size, self._sizes[document])
            if document != this and 2 * count > larger and (document in differing or count < larger):
                raise GridsecError(
                    f"{self._subject} holds two versions of one profile, {self._names[document]} and {name}; "
                    "remove the one that does not count"
                )

    def _contradiction(self, document: int, old: Description, new: Description, attribute: str) -> GridsecError:
        item = f'{old.kind} "{old.values.get("name", old.key)}"'
        values = f"{attribute} = {old.values[attribute][:40]} and {new.values[attribute][:40]}"
        if document == len(self._names) - 1:
            return GridsecError(f"{self._subject}: {self._names[-1]} has {item} twice, with {values}; remove one")
        both = f"as {self._names[document]} and {self._names[-1]} give {item} {values}"
        if attribute in STATE:
            return GridsecError(
                f"{self._subject} holds more than one state of the grid, {both}; keep the SSH, TP and SV files of one "
                "time"
            )
        return GridsecError(
            f"{self._subject} holds two versions of one profile, {both}; remove the one that does not count"
        )


def _topic(description: Description) -> Hashable:
    """Each solution gives its values new identifiers, so these go by what they are solved for."""
    if description.kind.startswith("Sv"):
        for attribute in _SOLVED_FOR:
            if attribute in description.values:
                return description.kind, description.values[attribute]
    return description.key


def _value(text: str) -> float | str:
    """Return a value in a form in which 400 equals 400.0, and true equals 1."""
    try:
        number = float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text
    return "nan" if math.isnan(number) else number


def _is_decisive(attribute: str, description: Description) -> bool:
    """Neighbours may describe a shared object, such as a region, each in their own words, but not in other numbers."""
    return attribute in (*STATE, *_CONNECTIONS) or isinstance(_value(description.values[attribute]), float)
