"""The XML documents in a zip, a folder or a single file, within the size limit.

Putting a model together from its profiles and its boundary set, and naming what is missing.
"""

import io
import re
import zipfile
from pathlib import Path, PurePosixPath

from gridsec.adapters.files.cgmes.model import CimModel, Description, parse_document
from gridsec.adapters.files.perunit.case import Findings
from gridsec.adapters.files.text import check_file_size, read_bytes, refuse_foreign_parts
from gridsec.errors import GridsecError
from gridsec.notes import listing

MAX_NESTING = 3
"""A model is often a zip of one zip for each profile."""


def read_documents(path: Path) -> list[tuple[str, bytes]]:
    """The name and the content of each document. The size limit holds for all of them together, once unpacked."""
    reader = _Reader(path)
    for file in _files(path) if path.is_dir() else [path]:
        data = read_bytes(file)
        reader.charge(len(data))
        reader.add(file.name, data, 0)
    if not reader.documents:
        refuse_foreign_parts(
            path, reader.other_stems | ({file.stem for file in path.iterdir()} if path.is_dir() else set())
        )
        kind = "a folder" if path.is_dir() else "a zip"
        raise GridsecError(f"{path} is {kind} with no CGMES .xml files; give a grid file in it, unpacked, by its name")
    return reader.documents


def _is_wanted(name: str) -> bool:
    """macOS packs a hidden copy of each file's attributes, under the same suffix."""
    file = PurePosixPath(name)
    return file.suffix.lower() in (".xml", ".zip") and not file.name.startswith(".")


def _files(folder: Path) -> list[Path]:
    """Those in a folder or, where it has none, those one level down, as unpacking a zip often leaves them."""
    try:
        found = [file for file in folder.iterdir() if _is_wanted(file.name) and file.is_file()]
        return sorted(found or (file for file in folder.glob("[!.]*/*") if _is_wanted(file.name) and file.is_file()))
    except OSError as error:
        raise GridsecError(f"cannot read {folder}: {error.strerror}") from error


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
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
    """No more than the member states as its size. Only these two methods let the reading stop there."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is not packed by the usual method, deflate")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


_BOUNDARY_NAME = re.compile(r"boundary|(?<![a-z])(eq|tp)?_?bd(?![a-z])", re.I)
_TO_BOUNDARY = ("ConnectivityNode", "TopologicalNode", "BaseVoltage")
"""The references that may lead into the boundary set."""


def assemble_model(path: Path, boundary: Path | None, findings: Findings) -> CimModel:
    """The whole model. With no ``boundary``, one that it needs is looked for beside it."""
    model = CimModel(findings)
    for source in [path, boundary] if boundary else [path]:
        for name, descriptions in _parsed(source):
            model.add(descriptions, name)
    _check_profiles(model, path)
    if boundary is None and _missing(model):
        findings.note(
            "boundary_beside", "The boundary set is taken from beside the model", _add_boundary_beside(model, path)
        )
    if missing := _missing(model):
        where = (
            f"{boundary} does not hold them; name the right one" if boundary else "put it beside the model, or name it"
        )
        raise GridsecError(
            f"{path} lacks its boundary set (EQ_BD and TP_BD), as it refers to nodes or base voltages that it does not "
            f"hold, such as {listing(sorted(missing), 2)}; {where} as boundary"
        )
    return model


def _parsed(path: Path) -> list[tuple[str, list[Description]]]:
    return [
        (name, parse_document(data, str(path) if name == path.name else f"{path}: {name}"))
        for name, data in read_documents(path)
    ]


def _check_profiles(model: CimModel, path: Path) -> None:
    """Judge by the content, as names and headers are often wrong."""
    if not model.items:
        raise GridsecError(f"{path} is not a CGMES model, as it holds no RDF; export the grid as CGMES 2.4.15 or 3.0")
    # A boundary set has junctions, whose terminals say nothing of the model's own profiles.
    terminals = [
        item for item in model.of("Terminal") if (on := item.link("ConductingEquipment")) and on.kind != "Junction"
    ]

    def some_have(*attributes: str) -> bool:
        return any(name in terminal.values for terminal in terminals for name in attributes)

    if not terminals and _BOUNDARY_NAME.search(path.name):
        raise GridsecError(f"{path} is a boundary set and no model; give the model, and this as its boundary")
    if not terminals:
        lacking = ["EQ (equipment)"]
    else:
        lacking = [] if some_have("connected") else ["SSH (steady state hypothesis)"]
        lacking += [] if some_have("TopologicalNode", "ConnectivityNode") else ["TP (topology)"]
    if lacking:
        raise GridsecError(
            f"{path} lacks the profile {' and '.join(lacking)}; put the EQ, SSH and TP files into one zip or folder, "
            "and give that"
        )


def _missing(model: CimModel) -> set[str]:
    return {key for attribute in _TO_BOUNDARY for key in model.referring(attribute) if key not in model.items}


def _add_boundary_beside(model: CimModel, path: Path) -> list[str]:
    """Add the neighbours that are named like a boundary set and hold something that is missing, and return them."""
    try:
        named = [other for other in path.absolute().parent.iterdir() if _BOUNDARY_NAME.search(other.name)]
    except OSError:
        return []
    candidates = {}
    # Names start with their date, so the newest comes first.
    for other in sorted(named, reverse=True):
        if other.name != path.name and (other.is_dir() or other.suffix.lower() in (".zip", ".xml")):
            try:
                parsed = _parsed(other)
            except GridsecError:  # It may have nothing to do with this model.
                continue
            # A whole other model may have the word in its name too.
            if not any(each.kind in ("ACLineSegment", "SvVoltage") for _, found in parsed for each in found):
                candidates[other.name] = parsed
    used: list[str] = []
    while missing := _missing(model):
        fitting = (
            name for name, parsed in candidates.items() if any(d.key in missing for _, found in parsed for d in found)
        )
        if (name := next(fitting, None)) is None:
            break
        for document, found in candidates.pop(name):
            model.add(found, document)
        used.append(name)
    return used
