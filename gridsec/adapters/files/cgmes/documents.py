"""Putting a CGMES model together from the XML documents of its profiles and its boundary set.

The documents come from a zip, a folder or a single file. Their names and headers are often wrong, so it is their
content that shows whether a profile is missing, or is there in two versions of which neither may win in silence.
"""

import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Hashable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gridsec.adapters.files.cgmes.model import CONDITION_ATTRIBUTES, CimModel, Description, parse_document
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.text import check_file_size, read_bytes, refuse_foreign_parts
from gridsec.errors import GridsecError
from gridsec.notes import listing

MAX_NESTING = 3
"""The most zips within each other. A model is often a zip of one zip for each profile."""

_BOUNDARY_NAME = re.compile(r"boundary|(?<![a-z])(eq|tp)?_?bd(?![a-z])", re.I)

_TO_BOUNDARY = ("ConnectivityNode", "TopologicalNode", "BaseVoltage")
"""The references that may lead into the boundary set."""

_CONNECTIONS = ("ConnectivityNode", "ConductingEquipment", "Terminal")

_REMARKS = {"name", "shortName", "aliasName", "description", "mRID", "energyIdentCodeEic"}
"""The attributes that do not bear on the grid, in which two documents may differ."""

_SOLVED_FOR = ("TopologicalNode", "Terminal", "TapChanger", "ShuntCompensator", "ConductingEquipment")
"""The references by which a value of the SV profile names what it belongs to."""


class _Document(NamedTuple):
    name: str
    descriptions: list[Description]


def assemble_model(path: Path, boundary: Path | None, findings: Findings) -> CimModel:
    """Return the whole model. With no ``boundary``, a boundary set that it needs is looked for beside it."""
    model = CimModel(findings)
    versions = _VersionCheck(findings.subject)

    def add(documents: list[_Document]) -> None:
        for document in documents:
            versions.check(document)
            model.add(document.descriptions)

    add(_parse_documents(path))
    if boundary is not None:
        add(_parse_documents(boundary))
    _check_profiles(model, path)
    if boundary is None and _missing_keys(model):
        used = []
        candidates = _boundary_sets_beside(path)
        # One part of a boundary set may refer to another, so each addition can make something else missing.
        while name := _first_that_describes(candidates, _missing_keys(model)):
            add(candidates.pop(name))
            used.append(name)
        findings.note("boundary_beside", "The boundary set is taken from beside the model", used)
    if missing := _missing_keys(model):
        fix = (
            f"{boundary} does not hold them; name the right one" if boundary else "put it beside the model, or name it"
        )
        raise GridsecError(
            f"{path} lacks its boundary set (EQ_BD and TP_BD), as it refers to nodes or base voltages that it does not "
            f"hold, such as {listing(sorted(missing), 2)}; {fix} as boundary",
            keywords=["boundary"],
        )
    return model


def _check_profiles(model: CimModel, path: Path) -> None:
    """Refuse a model that lacks its equipment, its steady state hypothesis or its topology."""
    if not model.items:
        raise GridsecError(f"{path} is not a CGMES model, as it holds no RDF; export the grid as CGMES 2.4.15 or 3.0")
    terminals = []
    for terminal in model.of("Terminal"):
        equipment = terminal.link("ConductingEquipment")
        # A boundary set has junctions, whose terminals say nothing of the model's own profiles.
        if equipment and equipment.kind != "Junction":
            terminals.append(terminal)
    if not terminals and _BOUNDARY_NAME.search(path.name):
        raise GridsecError(
            f"{path} is a boundary set and no model; give the model, and this as its boundary", keywords=["boundary"]
        )
    attributes = {name for terminal in terminals for name in terminal.values}
    lacking = []
    if not terminals:
        lacking.append("EQ (equipment)")
    else:
        if "connected" not in attributes:
            lacking.append("SSH (steady state hypothesis)")
        if not attributes & {"TopologicalNode", "ConnectivityNode"}:
            lacking.append("TP (topology)")
    if lacking:
        raise GridsecError(
            f"{path} lacks the profile {' and '.join(lacking)}; put the EQ, SSH and TP files into one zip or folder, "
            "and give that"
        )


def _missing_keys(model: CimModel) -> set[str]:
    """Return the keys of the nodes and base voltages that the model refers to and does not hold."""
    return {key for attribute in _TO_BOUNDARY for key in model.referring(attribute) if key not in model.items}


def _boundary_sets_beside(path: Path) -> dict[str, list[_Document]]:
    """Return by name the boundary sets in the model's folder, the newest first."""
    try:
        named = [other for other in path.absolute().parent.iterdir() if _BOUNDARY_NAME.search(other.name)]
    except OSError:
        return {}
    found = {}
    for other in sorted(named, reverse=True):  # names start with their date
        if other.name == path.name or not (other.is_dir() or other.suffix.lower() in (".zip", ".xml")):
            continue
        try:
            documents = _parse_documents(other)
        except GridsecError:  # It may have nothing to do with this model.
            continue
        # A whole other model may have the word in its name too.
        kinds = {description.kind for document in documents for description in document.descriptions}
        if not kinds & {"ACLineSegment", "SvVoltage"}:
            found[other.name] = documents
    return found


def _first_that_describes(candidates: dict[str, list[_Document]], keys: set[str]) -> str | None:
    """Return the name of the first boundary set that describes one of these objects, if any does."""
    for name, documents in candidates.items():
        if any(description.key in keys for document in documents for description in document.descriptions):
            return name
    return None


class _VersionCheck:
    """Remembers what each document has said, to notice two versions of one profile."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._names: list[str] = []
        self._sizes: list[int] = []
        """How many attributes each document has."""
        self._said: dict[Hashable, list[tuple[int, Description]]] = {}
        """For each topic, its descriptions, each with the position of its document."""

    def check(self, document: _Document) -> None:
        """Refuse a document that contradicts another, or repeats most of one but not all. A plain copy passes."""
        this = len(self._names)
        self._names.append(document.name)
        size = 0
        n_shared = Counter[int]()
        differing: set[int] = set()
        for new in document.descriptions:
            if new.kind == "FullModel" or not new.key:
                continue
            attributes = new.values.keys() - _REMARKS
            size += len(attributes)
            earlier = self._said.setdefault(_topic(new), [])
            for other, old in earlier:
                common = attributes & old.values.keys()
                n_shared[other] += len(common)
                changed = [name for name in sorted(common) if _value(old.values[name]) != _value(new.values[name])]
                if changed:
                    differing.add(other)
                for attribute in changed:
                    # The solutions of two neighbours both have a voltage for a node on their border, under two keys.
                    if old.key == new.key and _is_decisive(attribute, new):
                        raise self._contradiction(other, old, new, attribute)
            if not earlier or earlier[-1] != (this, new):
                earlier.append((this, new))
        self._sizes.append(size)
        for other, count in n_shared.items():
            larger = max(size, self._sizes[other])
            is_copy = count >= larger and other not in differing
            if other != this and 2 * count > larger and not is_copy:
                raise GridsecError(
                    f"{self._subject} holds two versions of one profile, {self._names[other]} and {document.name}; "
                    "remove the one that does not count"
                )

    def _contradiction(self, other: int, old: Description, new: Description, attribute: str) -> GridsecError:
        item = f'{old.kind} "{old.values.get("name", old.key)}"'
        values = f"{attribute} = {old.values[attribute][:40]} and {new.values[attribute][:40]}"
        if other == len(self._names) - 1:
            return GridsecError(f"{self._subject}: {self._names[-1]} has {item} twice, with {values}; remove one")
        both = f"as {self._names[other]} and {self._names[-1]} give {item} {values}"
        if attribute in CONDITION_ATTRIBUTES:
            return GridsecError(
                f"{self._subject} holds more than one operating condition, {both}; keep the SSH, TP and SV files of "
                "one time"
            )
        return GridsecError(
            f"{self._subject} holds two versions of one profile, {both}; remove the one that does not count"
        )


def _topic(description: Description) -> Hashable:
    """Return what a description is about. Each solution has new keys, so its values go by what they belong to."""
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
    """Return whether two documents must agree on an attribute.

    Neighbours may describe a shared object, such as a region, each in their own words, but not in other numbers.
    """
    is_number = isinstance(_value(description.values[attribute]), float)
    return is_number or attribute in CONDITION_ATTRIBUTES or attribute in _CONNECTIONS


def _parse_documents(path: Path) -> list[_Document]:
    documents = []
    for name, data in _read_documents(path):
        subject = str(path) if name == path.name else f"{path}: {name}"
        documents.append(_Document(name, parse_document(data, subject)))
    return documents


def _read_documents(path: Path) -> list[tuple[str, bytes]]:
    """Return the name and the content of each document. The size limit holds for all together, once unpacked."""
    unpacker = _Unpacker(path)
    for file in _files(path) if path.is_dir() else [path]:
        data = read_bytes(file)
        unpacker.charge(len(data))
        unpacker.add(file.name, data, 0)
    if not unpacker.documents:
        in_folder = {file.stem for file in path.iterdir()} if path.is_dir() else set()
        refuse_foreign_parts(path, unpacker.other_stems | in_folder)
        kind = "a folder" if path.is_dir() else "a zip"
        raise GridsecError(f"{path} is {kind} with no CGMES .xml files; give a grid file in it, unpacked, by its name")
    return unpacker.documents


def _is_wanted(name: str) -> bool:
    """Return whether a file is a document or a zip, and not the hidden copy of one's attributes that macOS packs."""
    file = PurePosixPath(name)
    return file.suffix.lower() in (".xml", ".zip") and not file.name.startswith(".")


def _files(folder: Path) -> list[Path]:
    """Return the wanted files in a folder or, where it has none, one level down, as unpacking often leaves them."""
    try:
        found = [file for file in folder.iterdir() if _is_wanted(file.name) and file.is_file()]
        return sorted(found or (file for file in folder.glob("[!.]*/*") if _is_wanted(file.name) and file.is_file()))
    except OSError as error:
        raise GridsecError(f"cannot read {folder}: {error.strerror}") from error


class _Unpacker:
    """Gathers the documents in zips within zips, and counts their bytes against the size limit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self.documents: list[tuple[str, bytes]] = []
        self.other_stems: set[str] = set()

    def charge(self, size: int) -> None:
        self.size += size
        check_file_size(self.size, f"{self.path}, once unpacked,")

    def add(self, name: str, data: bytes, depth: int) -> None:
        if not name.lower().endswith(".zip"):
            self.documents.append((name, data))
            return
        subject = self.path if name == self.path.name else f"{self.path}: {name}"
        if depth >= MAX_NESTING:
            raise GridsecError(f"{subject} is a zip within {MAX_NESTING} others; unpack them")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self.other_stems |= {PurePosixPath(member).stem for member in archive.namelist()}
                members = [member for member in archive.infolist() if _is_wanted(member.filename)]
                self.charge(sum(member.file_size for member in members))
                contents = {member.filename: _unpacked(archive, member) for member in members}
        except GridsecError:
            raise
        except Exception as error:  # A damaged archive can raise anything.
            raise GridsecError(
                f"{subject} is cut off, damaged, locked by a password or no zip ({error}); copy or pack it again"
            ) from error
        for member in sorted(contents):
            self.add(member, contents[member], depth + 1)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return a member, up to the size that it states. Only the two methods allowed here let the reading stop there."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is not packed by the usual method, deflate")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
