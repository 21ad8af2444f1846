"""Noticing that two documents are versions of one profile, of which neither may win in silence.

Names and headers are often wrong, so this goes by what the documents say.

The objects of a CIM model, read from RDF/XML as data alone.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.text import decode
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


_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_READ_SCHEMAS = re.compile(r"CIM-schema-cim16|CIM100", re.I)
_OLD_SCHEMA = re.compile(r"CIM-schema-(cim\d+)", re.I)

_RANGE = (1e-30, 1e30)
"""No quantity but 0 lies outside, and inside no conversion to per unit overflows."""


def parse_document(data: bytes, subject: str) -> list[Description]:
    """The descriptions in a document, or none if it is not RDF. A document type, and so any entity, is refused."""
    try:
        try:
            return _Parser(subject).run(data)
        except (expat.ExpatError, LookupError, ValueError):
            # An editor may save the file in another encoding than the one that it declares.
            return _Parser(subject).run(decode(data).lstrip())
    except (expat.ExpatError, ValueError) as error:
        raise GridsecError(f"{subject} is cut off, damaged or no XML ({error}); export or copy it again") from error


def _key(reference: str) -> str:
    """An object is called #_x, _x or urn:uuid:x, depending on the place and the version."""
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_").strip()


class _Parser:
    def __init__(self, subject: str) -> None:
        self.subject, self.depth, self.is_rdf = subject, 0, False
        self.found: list[Description] = []
        self.text: list[str] = []

    def run(self, content: bytes | str) -> list[Description]:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self.refuse_document_type
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.text.append
        parser.Parse(content, True)
        return self.found if self.is_rdf else []

    def refuse_document_type(self, *_: object) -> None:
        raise GridsecError(f"{self.subject} has a DOCTYPE, which CGMES has no use for and gridsec refuses; remove it")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self.text.clear()
        schema, _, name = tag.rpartition(" ")
        if self.depth == 1:
            self.is_rdf = schema == _RDF
        elif self.depth == 2:
            if name == "DifferenceModel":
                raise GridsecError(f"{self.subject} holds only changes to another model; export the full model")
            if (old := _OLD_SCHEMA.search(schema)) and not _READ_SCHEMAS.search(schema):
                raise GridsecError(f"{self.subject} is of the schema {old[1]}; export it as CGMES 2.4.15 or 3.0")
            identity = attributes.get(f"{_RDF} ID") or attributes.get(f"{_RDF} about", "")
            self.found.append(Description(_key(identity), name, {}, f"{_RDF} ID" in attributes))
        elif self.depth == 3 and (target := attributes.get(f"{_RDF} resource")) is not None:
            is_choice = target.startswith("http") and "." in target.rpartition("#")[2]
            self.text.append(target.rpartition(".")[2] if is_choice else _key(target))

    def end(self, tag: str) -> None:
        if self.depth == 3 and (text := "".join(self.text).strip()):
            self.found[-1].values[tag.rpartition(".")[2]] = text
        self.depth -= 1


@dataclass(eq=False)
class Item:
    """An object, with the attributes from all profiles under their short names."""

    model: "CimModel"
    key: str
    kind: str
    values: dict[str, str] = field(default_factory=dict)
    is_defined: bool = False

    def __str__(self) -> str:
        return f'{self.kind} "{self.name}"'

    @property
    def name(self) -> str:
        return " ".join(self.values.get("name", self.key).split())

    def refuse(self, cause: str) -> None:
        """Record a problem with this object, once."""
        self.model.refuse(f"{self} {cause}")

    def number(self, attribute: str, default: float | None = None) -> float:
        """An attribute's value, or the default if it is missing or NaN. Any other bad one is a problem, and gives 1."""
        text = self.values.get(attribute)
        if text is None and default is not None:
            return default
        if text and text.lower().lstrip("+-") == "nan" and default is not None:
            self.model.unknown_values[f"{attribute} of {self}"] = None
            return default
        try:
            value = float(text or "")
        except ValueError:
            value = math.nan
        # Some programs write their largest number for a value that they do not know.
        if abs(value) >= _RANGE[1] and default is not None:
            return default
        if abs(value) < _RANGE[1]:
            return value if abs(value) > _RANGE[0] else 0.0
        self.refuse(
            f"has {attribute} = {text[:20]}; give a number" if text else f"lacks {attribute}; {_hint(attribute)}"
        )
        return 1.0

    def positive(self, attribute: str) -> float:
        """A number that others are divided by."""
        if (value := self.number(attribute)) > 0:
            return value
        self.refuse(f"has {attribute} = {value:g}; give a number above 0")
        return 1.0

    def flag(self, attribute: str, default: bool) -> bool:
        """An attribute that is true or false."""
        text = self.values.get(attribute, str(default)).lower()
        if text not in ("true", "false", "1", "0"):
            self.refuse(f"has {attribute} = {text[:20]}; give true or false")
        return text in ("true", "1")

    def link(self, attribute: str) -> "Item | None":
        """The object that an attribute refers to, if the model has it."""
        return self.model.items.get(self.values.get(attribute, ""))

    def linked_from(self, attribute: str) -> list["Item"]:
        """The objects whose attribute refers to this one."""
        return self.model.referring(attribute).get(self.key, [])

    def partner(self, kind: str, attribute: str) -> "Item | None":
        """The object of a class that refers to this one, such as the SvVoltage of a node."""
        return next((item for item in self.linked_from(attribute) if item.kind == kind), None)

    def solved_or_set(self, kind: str, link: str, solved: str, set_point: str) -> float:
        """The attribute ``solved`` of this object's SV partner of that kind, or else its own ``set_point``."""
        partner = self.partner(kind, link)
        value = partner.number(solved, math.nan) if partner else math.nan
        return self.number(set_point) if math.isnan(value) else value


def _hint(attribute: str) -> str:
    return "add the SSH profile that it belongs to" if attribute in (*STATE, "activePower") else "give it"


class CimModel:
    """The objects of all documents."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.items: dict[str, Item] = {}
        self._referring: dict[str, dict[str, list[Item]]] = {}
        self._refused: set[str] = set()
        self._versions = Versions(findings.subject)
        self.unknown_values: dict[str, None] = {}
        """The optional values that were read and found to be NaN, in order."""

    def add(self, descriptions: list[Description], document: str) -> None:
        """Merge a document in."""
        self._versions.check(descriptions, document)
        self._referring.clear()
        for key, kind, values, is_definition in descriptions:
            item = self.items.setdefault(key, Item(self, key, kind))
            # The SSH profile may describe an object under one of its base classes.
            if is_definition or (not item.is_defined and ("name" in values or item.kind == "Equipment")):
                item.kind = kind
            item.is_defined |= is_definition
            item.values.update(values)

    def refuse(self, problem: str) -> None:
        """Record a problem, once."""
        if problem not in self._refused:
            self._refused.add(problem)
            self.findings.problems.append(problem)

    def of(self, *kinds: str) -> list[Item]:
        """The objects of these classes, in the order of their names."""
        return sorted((item for item in self.items.values() if item.kind in kinds), key=by_name)

    def referring(self, attribute: str) -> dict[str, list[Item]]:
        """For each key, the objects whose attribute holds it."""
        if attribute not in self._referring:
            index = defaultdict(list)
            for item in self.items.values():
                if attribute in item.values:
                    index[item.values[attribute]].append(item)
            self._referring[attribute] = dict(index)
        return self._referring[attribute]


def by_name(item: Item) -> tuple[str, str]:
    """An order of objects that does not depend on that of the files."""
    return item.name, item.key
