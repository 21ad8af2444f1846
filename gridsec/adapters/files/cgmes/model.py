"""The objects of a CIM model, read from RDF/XML as data alone."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.text import decode
from gridsec.errors import GridsecError

CONDITION_ATTRIBUTES = ("p", "q", "step", "sections", "open", "connected", "TopologicalNode")
"""Two files that differ in one of these attributes describe two operating conditions."""

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_READ_SCHEMAS = re.compile(r"CIM-schema-cim16|CIM100", re.I)
_OLD_SCHEMA = re.compile(r"CIM-schema-(cim\d+)", re.I)
_SMALLEST, _LARGEST = 1e-30, 1e30
"""No quantity but 0 lies outside this range, and inside it no conversion to per unit overflows."""


class Description(NamedTuple):
    """What one document says of one object. A reference holds the other's key, and a choice its last word."""

    key: str
    kind: str
    values: dict[str, str]
    is_definition: bool = False
    """True if the document brings the object in. Others may describe it under one of its base classes."""


def parse_document(data: bytes, subject: str) -> list[Description]:
    """Return the descriptions in a document, or none if it is not RDF. A DOCTYPE, and so any entity, is refused."""
    try:
        try:
            return _Parser(subject).run(data)
        except (expat.ExpatError, LookupError, ValueError):
            # An editor may save the file in another encoding than the one that it declares.
            return _Parser(subject).run(decode(data).lstrip())
    except (expat.ExpatError, ValueError) as error:
        raise GridsecError(f"{subject} is cut off, damaged or no XML ({error}); export or copy it again") from error


def _key(reference: str) -> str:
    """Return the key of an object, which is called #_x, _x or urn:uuid:x, depending on the place and the version."""
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_").strip()


class _Parser:
    """Collects a document's descriptions. The root is at depth 1, the objects at 2, and their attributes at 3."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.depth = 0
        self.is_rdf = False
        self.found: list[Description] = []
        self.text: list[str] = []

    def run(self, content: bytes | str) -> list[Description]:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self.refuse_document_type
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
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
            old = _OLD_SCHEMA.search(schema)
            if old and not _READ_SCHEMAS.search(schema):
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
        """Return an attribute's value, or the default if it is missing or unknown.

        Any other bad value is a problem. It gives 1, so that the reading can go on and find further problems.
        """
        text = self.values.get(attribute)
        if text is None and default is not None:
            return default
        try:
            value = float(text or "")
        except ValueError:
            value = math.nan
        if abs(value) < _LARGEST:
            return value if abs(value) > _SMALLEST else 0.0
        if default is not None:
            if text and text.lower().lstrip("+-") == "nan":
                self.model.unknown_values[f"{attribute} of {self}"] = None
                return default
            # Some programs write their largest number for a value that they do not know.
            if abs(value) >= _LARGEST:
                return default
        if text:
            self.refuse(f"has {attribute} = {text[:20]}; give a number")
        elif attribute in (*CONDITION_ATTRIBUTES, "activePower"):
            self.refuse(f"lacks {attribute}; add the SSH profile that it belongs to")
        else:
            self.refuse(f"lacks {attribute}; give it")
        return 1.0

    def positive(self, attribute: str) -> float:
        """Return an attribute that must be above 0, as others are divided by it."""
        value = self.number(attribute)
        if value > 0:
            return value
        self.refuse(f"has {attribute} = {value:g}; give a number above 0")
        return 1.0

    def flag(self, attribute: str, default: bool) -> bool:
        """Return an attribute that is true or false."""
        text = self.values.get(attribute, str(default)).lower()
        if text not in ("true", "false", "1", "0"):
            self.refuse(f"has {attribute} = {text[:20]}; give true or false")
        return text in ("true", "1")

    def link(self, attribute: str) -> "Item | None":
        """Return the object that an attribute refers to, if the model has it."""
        return self.model.items.get(self.values.get(attribute, ""))

    def linked_from(self, attribute: str) -> list["Item"]:
        """Return the objects whose attribute refers to this one."""
        return self.model.referring(attribute).get(self.key, [])

    def partner(self, kind: str, attribute: str) -> "Item | None":
        """Return the object of a class that refers to this one, such as the SvVoltage of a node."""
        return next((item for item in self.linked_from(attribute) if item.kind == kind), None)

    def solved_or_set(self, kind: str, link: str, solved: str, set_point: str) -> float:
        """Return the attribute ``solved`` of this object's SV partner, or else its own attribute ``set_point``.

        The partner is of the class ``kind``, and refers to this object by its attribute ``link``.
        """
        partner = self.partner(kind, link)
        value = partner.number(solved, math.nan) if partner else math.nan
        return self.number(set_point) if math.isnan(value) else value


class CimModel:
    """The objects of all documents."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.items: dict[str, Item] = {}
        self._referring: dict[str, dict[str, list[Item]]] = {}
        self._refused: set[str] = set()
        self.unknown_values: dict[str, None] = {}
        """The optional values that were read and found to be NaN, in order."""

    def add(self, descriptions: list[Description]) -> None:
        """Merge a document in."""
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
        """Return the objects of these classes, in the order of their names."""
        return sorted((item for item in self.items.values() if item.kind in kinds), key=by_name)

    def referring(self, attribute: str) -> dict[str, list[Item]]:
        """Return for each key the objects whose attribute holds it."""
        if attribute not in self._referring:
            index = defaultdict(list)
            for item in self.items.values():
                if attribute in item.values:
                    index[item.values[attribute]].append(item)
            self._referring[attribute] = dict(index)
        return self._referring[attribute]


def by_name(item: Item) -> tuple[str, str]:
    """Return the key for an order of objects that does not depend on that of the files."""
    return item.name, item.key
